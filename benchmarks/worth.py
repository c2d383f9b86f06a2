"""What the guarantee, a real-time dispatch and the lookup table are worth on RTS-GMLC.

For a quick look with fewer runs a day: python -m benchmarks.worth RUNS
"""

import os
import sys
from pathlib import Path

import pandas as pd

import agc_sim
from agc_sim.results.estimates import from_sums, signed_mean
from benchmarks import n_minus_1

DAYS = ("2020-01-15", "2020-04-15", "2020-07-15", "2020-10-15")
RUNS_FILE = Path("out", "worth.csv")

SAME_WIND = {"wind_model.chain": "rts-gmlc-linear"}
RULE = {
    "schedule.method": "rule",
    "reserves.requirement": [
        {"largest_unit": 1, "wind_share": 0.1},
        {"direction": "down", "wind_share": 0.1},
    ],
}
DISPATCH = {"dispatch": {"interval_min": 15, "shape": "linear"}}

# The settings of each schedule, and the names of the cases that run it with each strategy.
STUDIES = (
    ({}, {"guarantee": n_minus_1.WatchedTable, "guarantee, fixed": n_minus_1.WatchedShares}),
    (RULE, {"rule": n_minus_1.WatchedTable}),
    (
        DISPATCH,
        {
            "guarantee, dispatch": n_minus_1.WatchedTable,
            "guarantee, dispatch, fixed": n_minus_1.WatchedShares,
        },
    ),
    (RULE | DISPATCH, {"rule, dispatch": n_minus_1.WatchedTable}),
)
DIFFERENCES = (
    ("guarantee", "rule"),
    ("guarantee, dispatch", "rule, dispatch"),
    ("guarantee, dispatch", "guarantee"),
    ("rule, dispatch", "rule"),
    ("guarantee", "guarantee, fixed"),
    ("guarantee, dispatch", "guarantee, dispatch, fixed"),
)
COSTS = ("operating_cost", "without_harm")
HARMS = ("unserved_mwh", "overload_mwh", "not_n_minus_1_h")
_FEW_DAYS = 10  # An estimate that rests on fewer is marked as rough.


def four_seasons(runs=432):
    RUNS_FILE.parent.mkdir(exist_ok=True)
    tables = []
    for seed, date in enumerate(DAYS, start=1):
        for settings, cases in STUDIES:
            tables += _run_cases(date, settings, cases, int(runs), seed)
            pd.concat(tables).to_csv(RUNS_FILE, index=False)
    report(pd.concat(tables))


def _run_cases(date, settings, cases, runs, seed):
    study = agc_sim.load_study("rts-gmlc", SAME_WIND | settings | {"grid.date": date})
    plan = agc_sim.schedule(study)
    about = {"scheduled_cost": plan.objective, "gap": plan.gap, "timed_out": plan.timed_out}
    for case, strategy in cases.items():
        print(date, case, about, flush=True)
        result = agc_sim.simulate(
            study, plan, runs=runs, seed=seed, strategy=strategy(), workers=os.cpu_count()
        )
        yield _by_run(study, result).assign(date=date, case=case, **about)


def _by_run(study, result):
    runs = result.runs.set_index("run")
    looks = result.events[result.events["action"] == n_minus_1.ACTION]
    is_insecure = looks["detail"] != n_minus_1.SECURE
    penalties = study.prices.lost_load * runs["unserved_mwh"]
    penalties += study.prices.overload * runs["overload_mwh"]
    return runs.assign(
        without_harm=runs["operating_cost"] - penalties,
        not_n_minus_1_h=24 * is_insecure.groupby(looks["run"]).mean(),
    ).reset_index()


def report(runs):
    """From the table that ``four_seasons`` saves."""
    by_case = {
        case: own.set_index(["date", "run"])[[*COSTS, *HARMS]]
        for case, own in runs.groupby("case", sort=False)
    }
    differences = {f"{a} - {b}": by_case[a] - by_case[b] for a, b in DIFFERENCES}
    _show("Means over the four days", {case: _means(own) for case, own in by_case.items()})
    _show("Differences", {name: _means(own, True) for name, own in differences.items()})
    for date in DAYS:
        own_day = {case: _means(own.loc[[date]]) for case, own in by_case.items()}
        _show(date, own_day)
    others = ["scheduled_cost", "gap", "outages", "withheld_mwh", "curtailment_mwh", "insecure_h"]
    print(runs.groupby("case", sort=False)[others].mean().round(4).to_string())


def _means(days, are_differences=False):
    """Runs with the same number are independent between dates, so their mean is one sample."""
    carrying = (days.abs() > 1e-6).sum()
    means = {}
    for name, values in days.groupby("run").mean().items():
        values = values.to_numpy()
        estimate = signed_mean(values)
        if name in HARMS and not are_differences:
            estimate = from_sums(values.sum(), (values**2).sum(), len(values), 0, values.max())
        is_rough = carrying[name] < _FEW_DAYS
        if name == "operating_cost":  # One day with lost load can outweigh all others.
            is_rough = carrying["unserved_mwh"] < _FEW_DAYS
        means[name] = estimate.text() + " †" * int(is_rough) if carrying[name] else "none seen"
    return means


def _show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.to_string()}")


if __name__ == "__main__":
    four_seasons(*sys.argv[1:2])
