"""Published systems: RTS-GMLC beside its PLEXOS solution, and SciGRID beside PyPSA."""

import os
import time
from pathlib import Path

import agc_sim
from benchmarks.common import peer, say, timed

PLEXOS_COST = 27.01e6
PLEXOS_CURTAILED_MWH = 10_867
HOURS = 14 * 24
# From RTS-GMLC's reserves.csv: each area's spinning reserve, then flexibility and regulation.
SPINNING_MW = {1: 40.413, 2: 42.851, 3: 56.666}
UP_MW = 96 + 72
DOWN_MW = 98 + 77


def _reserves_as_load_errors():
    """Bounds on the loads' errors stand for the requirements. The areas share all but spinning."""
    return [
        {
            "area": area,
            "error_std": 0,
            "error_low_mw": [-DOWN_MW / 3] * HOURS,
            "error_high_mw": [spinning_mw + UP_MW / 3] * HOURS,
        }
        for area, spinning_mw in SPINNING_MW.items()
    ]


def plexos():
    overrides = {
        "grid.date": "2020-07-05..2020-07-18",
        "security.outages": [],
        "wind_model.error_scale": 0,
        "load_error": _reserves_as_load_errors(),
        "reserves": {"up_price": 0, "down_price": 0, "activation_min": 10},
        "units.no_agc": ["storage:1"],
        "schedule": {
            "bounds": "given",
            "commitment": "optimised",
            "gap": 0.003,
            "window_h": 24,
            "curtailment_price": 0,
        },
    }
    began = time.perf_counter()
    study = agc_sim.load_study("rts-gmlc", overrides)
    plan = agc_sim.schedule(study)
    curtailed_mwh = plan.hours["curtailed_share"] @ study.sites.forecast_mw.sum(axis=1)
    say(
        f"Cost (PLEXOS {PLEXOS_COST / 1e6} million; target within 3%)",
        f"{plan.objective / 1e6:.2f} million, {plan.objective / PLEXOS_COST - 1:+.1%}",
    )
    say(f"Wind curtailed (PLEXOS {PLEXOS_CURTAILED_MWH:,} MWh)", f"{curtailed_mwh:,.0f} MWh")
    say(
        "Start-up costs, and seconds",
        f"{plan.hours['start_up_cost'].sum():,.0f}, {time.perf_counter() - began:.0f}",
    )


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
