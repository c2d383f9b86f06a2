"""SciGRID beside PyPSA."""

import os
import time
from pathlib import Path

import agc_sim
from benchmarks.common import peer, say, timed


def scigrid():
    """It needs pypsa/scigrid-de.nc in the folder AGC_SIM_DATA."""
    if "AGC_SIM_DATA" not in os.environ:
        return say("SciGRID", "skipped: AGC_SIM_DATA is not set")
    path = Path(os.environ["AGC_SIM_DATA"], "pypsa", "scigrid-de.nc").resolve()
    plain = {"grid": {"case": path}, "security": {"outages": []}}
    start = time.perf_counter()
    cost = agc_sim.schedule(agc_sim.load_study(plain)).objective
    say("agc-sim", f"{cost:,.2f} in {time.perf_counter() - start:.0f} s")
    theirs, _ = peer("pypsa", "with_pypsa_file.py", path)
    say("PyPSA", f"{theirs['objective']:,.2f} in {theirs['seconds']:.0f} s")
    windy = {"wind": [{"carrier": "Wind Offshore"}], "schedule": {"curtailment_price": 0}}
    study = agc_sim.load_study(plain | windy | {"storage": []})
    return say("five wind sites with caps, no storage", f"{timed(agc_sim.schedule, study):.0f} s")
