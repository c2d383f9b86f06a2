"""What a real-time dispatch does to costs, on days with forecast errors and no outages."""

import numpy as np
import pandas as pd

import agc_sim
from benchmarks.common import ROOT
from scenarios.grid.formats import rts_gmlc

CASE39 = ROOT / "benchmarks" / "studies" / "case39.toml"
NO_OUTAGES = {"outages.rate_scale": 0}
DISPATCHES = {
    "no dispatch": {},
    "table": {"dispatch": {"security": "table", "shape": "linear"}},
    "branches": {"dispatch": {"security": "branches", "shape": "linear"}},
}


class MeritOrder(agc_sim.Strategy):
    """Use the cheapest up reserve first, and the dearest down reserve. It ignores the network."""

    def __init__(self, cost_per_mwh):
        self.cheapest_first = np.argsort(cost_per_mwh)

    def correction(self, now):
        needed_mw = now.preview()[0].sum()
        order = self.cheapest_first if needed_mw > 0 else self.cheapest_first[::-1]
        reserve_mw = now.reserve_up_mw if needed_mw > 0 else now.reserve_down_mw
        reserve_mw = (reserve_mw[now.hour] * now.connected)[order]
        used_mw = np.diff(reserve_mw.cumsum().clip(max=abs(needed_mw)), prepend=0)
        return np.sign(needed_mw) * used_mw[np.argsort(order)]


def both_grids():
    _show({name: _merit_order_against_table(own) for name, own in DISPATCHES.items()})
    for chain in rts_gmlc.CHAINS:
        print(f"RTS-GMLC with the chain {chain}")
        _show({name: _rts_gmlc(chain, own) for name, own in DISPATCHES.items()})


def _merit_order_against_table(overrides, runs=20):
    study = agc_sim.load_study(CASE39, NO_OUTAGES | overrides)
    plan = agc_sim.schedule(study)
    merit_order = MeritOrder(study.grid.units.slopes[:, 0])
    by_table = agc_sim.simulate(study, plan, runs=runs).runs
    by_merit = agc_sim.simulate(study, plan, runs=runs, strategy=merit_order).runs
    cost = by_table["operating_cost"]
    saved_percent = 100 * (cost - by_merit["operating_cost"]) / cost.mean()
    return {
        "scheduled cost": plan.objective,
        "operating cost": cost.mean(),
        "reserve used, MWh": by_table["reserve_used_mwh"].mean(),
        "merit order saves, %": saved_percent.mean(),
        "standard error": saved_percent.sem(),
    }


def _rts_gmlc(chain, overrides, runs=10):
    study = agc_sim.load_study("rts-gmlc", NO_OUTAGES | overrides | {"wind_model.chain": chain})
    plan = agc_sim.schedule(study)
    measured = agc_sim.replay(study, plan, actual=True)
    random = agc_sim.simulate(study, plan, runs=runs).runs
    return {
        "scheduled cost": plan.objective,
        "measured wind": measured.totals["operating_cost"],
        "starts": (measured.events["action"] == "start").sum(),
        "insecure, h": measured.totals.get("insecure_h", np.nan),
        "unserved, MWh": measured.totals["unserved_mwh"],
        "random wind": random["operating_cost"].mean(),
        "unserved in it, MWh": random["unserved_mwh"].mean(),
    }


def _show(rows):
    print(pd.DataFrame(rows).T.to_string(float_format="{:,.3f}".format), flush=True)


if __name__ == "__main__":
    both_grids()
