"""What limits on the frequency cost on RTS-GMLC as an island, in money and in time."""

import time

import pandas as pd

import agc_sim

LIMITS = {"frequency_limits": {"rocof_hz_per_s": 1.5, "deviation_hz": 0.9}}
RULE = {"schedule.method": "rule", "schedule.rule": "largest-unit"}
BATTERY = {"storage": [{"bus": 313, "power_mw": 200, "energy_mwh": 400}]}
ISLAND = {"grid.date": "2020-11-26", "dynamics.islanded": True}
CASES = {
    "26 November, rule": ISLAND | RULE,
    "with the battery": ISLAND | RULE | BATTERY,
    "26 November, guarantee": ISLAND,
    "15 July, rule": ISLAND | RULE | {"grid.date": "2020-07-15"},
    "15 July, guarantee": ISLAND | {"grid.date": "2020-07-15"},
    "15 July, guarantee, interconnected": {},
}


def windy_island():
    rows = [
        {"case": name, "limits": bool(limits)} | _scheduled(keys | limits)
        for name, keys in CASES.items()
        for limits in ({}, LIMITS)
    ]
    print(pd.DataFrame(rows).round(3).to_string(index=False))


def _scheduled(keys):
    study = agc_sim.load_study("rts-gmlc", keys)
    began = time.process_time()
    plan = agc_sim.schedule(study)
    scheduled = time.process_time()
    trips = agc_sim.assess(study, plan, dynamics=True).frequency
    return {
        "cost": round(plan.objective),
        "gap": plan.gap,
        "seconds": scheduled - began,
        "assess, s": time.process_time() - scheduled,
        "shed": (trips["shed_mw"] > 0).sum(),
        "nadir": trips["nadir_hz"].min(),
        "zenith": trips["zenith_hz"].max(),
        "rocof": trips["rocof_hz_per_s"].max(),
        "largest loss": plan.hours["largest_loss_mw"].max(),
    }
