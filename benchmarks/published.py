"""SciGRID beside PyPSA."""

import json
import os
import sys
import time
from pathlib import Path

import agc_sim
from benchmarks.common import ROOT, peer, process, say

_SCHEDULE = (
    "import agc_sim, json, sys; agc_sim.schedule(agc_sim.load_study(json.loads(sys.argv[1])))"
)


def scigrid():
    """It needs pypsa/scigrid-de.nc in the folder AGC_SIM_DATA."""
    if "AGC_SIM_DATA" not in os.environ:
        return say("SciGRID", "skipped: AGC_SIM_DATA is not set")
    path = Path(os.environ["AGC_SIM_DATA"], "pypsa", "scigrid-de.nc").resolve()
    plain = {"grid": {"case": path}, "security": {"outages": []}}
    start = time.perf_counter()
    cost = agc_sim.schedule(agc_sim.load_study(plain)).objective
    say("agc-sim", f"{cost:,.2f} in {time.perf_counter() - start:.1f} s")
    theirs, _ = peer("pypsa", "with_pypsa_file.py", path)
    say("PyPSA", f"{theirs['objective']:,.2f} in {theirs['seconds']:.1f} s")
    windy = {"wind": [{"carrier": "Wind Offshore"}], "schedule": {"curtailment_price": 0}}
    study = json.dumps(plain | windy, default=str)
    seconds, peak_mb, _ = process(sys.executable, "-c", _SCHEDULE, study, cwd=ROOT)
    name = "five wind sites with caps (targets 180 s, 2,048 MB)"
    return say(name, f"{seconds:.0f} s, {peak_mb:,.0f} MB")
