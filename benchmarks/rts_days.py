"""How long RTS-GMLC takes to schedule on the 15th of each month.

To run it with another release: PYTHONPATH=THAT_FOLDER python benchmarks/rts_days.py [LIMIT_S]
"""

import sys
import time

import pandas as pd

import agc_sim


def twelve_days(limit_s=90):
    days = pd.DataFrame([_day(f"2020-{month:02}-15", float(limit_s)) for month in range(1, 13)])
    print(days.round(2).to_string(index=False))
    print(f"Median seconds: {days['seconds'].median():.0f}")


def _day(date, limit_s):
    study = agc_sim.load_study("rts-gmlc", {"grid.date": date, "schedule.time_limit_s": limit_s})
    began = time.process_time()
    try:
        plan = agc_sim.schedule(study)
        found = {"cost": plan.objective, "gap, %": 100 * plan.gap}
    except agc_sim.InfeasibleError:
        found = {}
    return {"date": date, "seconds": time.process_time() - began, **found}


if __name__ == "__main__":
    twelve_days(*sys.argv[1:2])
