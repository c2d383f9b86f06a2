"""How long RTS-GMLC takes to schedule on the 15th of each month, and what a short limit costs.

To run it with another release: PYTHONPATH=THAT_FOLDER python benchmarks/rts_days.py guarantee
"""

import sys
import time

import pandas as pd

import agc_sim

SETTINGS = {
    "guarantee": {},
    "dispatch": {"dispatch": {"shape": "linear"}},
    "rule": {"schedule.method": "rule", "schedule.rule": "largest-unit"},
}
LIMIT_S = 90
SHORT_LIMIT_S = 20


def twelve_days(names=tuple(SETTINGS)):
    for name in names:
        days = pd.DataFrame([_day(f"2020-{month:02}-15", SETTINGS[name]) for month in range(1, 13)])
        print(f"{name}\n{days.round(2).to_string(index=False)}")
        print(f"Median seconds: {days['seconds'].median():.1f}", flush=True)


def _day(date, settings):
    best = _schedule(date, settings, LIMIT_S)
    hurried = _schedule(date, settings, SHORT_LIMIT_S)
    dearer = hurried["cost"] / best["cost"] - 1
    return {"date": date, **best, f"dearer in {SHORT_LIMIT_S} s, %": 100 * dearer}


def _schedule(date, settings, limit_s):
    limited = {"grid.date": date, "schedule.time_limit_s": limit_s}
    study = agc_sim.load_study("rts-gmlc", settings | limited)
    found = {"cost": float("nan"), "gap, %": float("nan")}
    began = time.process_time()
    try:
        plan = agc_sim.schedule(study)
    except agc_sim.InfeasibleError:
        pass
    else:
        found["cost"] = plan.objective
        if plan.gap is not None:
            found["gap, %"] = 100 * plan.gap
    return {"seconds": time.process_time() - began, **found}


if __name__ == "__main__":
    twelve_days(sys.argv[1:] or tuple(SETTINGS))
