"""The reserve rules, and what the guarantee costs beside them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import agc_sim
from scenarios.wind.process import Purpose
from scheduler.guarantee import BrokenGuarantee, verify
from scheduler.solve import make_plan
from tests.support import oracle
from tests.support.acting import planned, replay, two_buses
from tests.support.cases import random_case, study_of, unit, wind, write_study

RULES = ["largest-unit", "3+5", "99%"]


def by(rule, **settings):
    return {"method": "rule", "rule": rule} | settings


def reserves(plan):
    return (
        plan.dispatch.groupby("hour")[["reserve_up_mw", "reserve_down_mw"]].sum().iloc[0].tolist()
    )


def test_3_plus_5(tmp_path):
    farm = wind(1, 100, [40, 40])
    _, plan = planned(tmp_path, two_buses(unit(1, 200)), wind=[farm], schedule=by("3+5"))
    assert reserves(plan) == pytest.approx([5, 5])
    assert "follow the rule 3+5" in repr(plan)


def test_reserves_of_one_price_are_spread_by_room(tmp_path):
    ppc = two_buses(unit(1, 120, 10), unit(1, 80, 30), unit(1, 80, 40))
    prices = {"up_price": [1, 1, 2], "down_price": 1}
    _, plan = planned(tmp_path, ppc, reserves=prices, schedule=by("3+5"))
    assert plan.dispatch["reserve_up_mw"][:3].tolist() == pytest.approx([0.6, 2.4, 0])


def test_the_largest_unit_is_covered_by_the_others(tmp_path):
    ppc = two_buses(unit(1, 200, 10), unit(1, 60, 30), unit(2, 60, 50))
    sections = {"security": {"outages": ["load"]}, "schedule": by("largest-unit")}
    _, plan = planned(tmp_path, ppc, **sections)
    assert plan.dispatch["p_mw"].tolist()[:3] == pytest.approx([100, 0, 0])
    assert plan.dispatch["reserve_up_mw"][1:3].sum() == pytest.approx(100)
    assert reserves(plan) == pytest.approx([100, 100])


def test_99_percent_of_the_errors_are_covered(tmp_path):
    ppc = two_buses(*[unit(1, 60, 10, quadratic=0.5)] * 20, load=600)
    farms = [wind(1, 200, [100, 100]), wind(2, 200, [90, 90])]
    study, plan = planned(
        tmp_path, ppc, wind=farms, wind_model={"chain": "rts-gmlc"}, schedule=by("99%")
    )
    errors = study.errors.sample(3, range(40_000), Purpose.ASSESSMENT)[:, 0].sum(axis=1)
    up_mw, down_mw = reserves(plan)
    for side, mw in ((-errors, up_mw), (errors, down_mw)):
        assert (side > mw + 1e-6).mean() < 0.012
        assert (side > mw - 1e-6).mean() > 0.008


@pytest.mark.parametrize("seed", range(3))
def test_the_dispatch_is_the_cheapest_that_pypower_finds_secure(tmp_path, seed):
    ppc = random_case(seed, (40, 70), quadratic=False)
    sections = {"reserves": {"up_price": 0, "down_price": 0}, "schedule": by("3+5")}
    plan = agc_sim.schedule(study_of(tmp_path, ppc, **sections))
    gen = ppc["gen"][ppc["gen"][:, 7] > 0]
    cost = ppc["gencost"][ppc["gen"][:, 7] > 0]
    demand = {bus: -mw for bus, mw in oracle.loads(ppc, [], 1).items()}
    matrix, room = [], []
    for out in [[], *([f"branch:{row + 1}"] for row in range(len(ppc["branch"])))]:
        if len(oracle.energised(ppc, out)) < len(ppc["bus"]):
            continue
        base, *with_a_mw = (
            np.array(list(oracle.dc_flows(ppc, out, injections)[0].values()))
            for injections in [demand, *(demand | {b: demand[b] + 1} for b in gen[:, 0])]
        )
        for sign in (1, -1):
            matrix += list(sign * (with_a_mw - base).T)
            room += list(np.where(ppc["branch"][:, 10], ppc["branch"][:, 5], 1e6) - sign * base)
    total = ppc["bus"][:, [2, 4]].sum()
    best = linprog(cost[:, 5], matrix, room, [[1] * len(gen)], [total], gen[:, [9, 8]])
    assert plan.objective == pytest.approx(best.fun + cost[:, 6].sum())


@pytest.mark.parametrize("rule", RULES)
def test_units_share_in_proportion_to_the_reserves_left(rule):
    study = agc_sim.load_study("demo", {"schedule": by(rule), "reserves.up_price": 1})
    plan = agc_sim.schedule(study)
    units = plan.dispatch.query("hour == 9").set_index("unit")
    left = units["reserve_up_mw"].mask(units.index == "gen:2", 0)
    expected = left / left.sum() * (units["p_mw"]["gen:2"] + 3)
    assert plan.correction(9, "gen:2", -3).tolist() == pytest.approx(expected.tolist())


def test_no_step_is_taken_as_safe_unchecked(tmp_path):
    """After the trip at the load, the far unit takes it all over."""
    ppc = two_buses(unit(2, 200, 10), unit(1, 200, 30), rating=30)
    both = planned(tmp_path, ppc, security={"outages": ["gen"]}, schedule=by("largest-unit"))
    causes = agc_sim.assess(*both, samples=10).causes
    assert set(causes.query("outage == 'gen:1'")["kind"]) == {"overload"}
    day = replay(tmp_path, both, "00:00,trip,gen:1,", strategy="reschedule")
    assert day.steps["overload_mw"].iloc[0] == pytest.approx(40)


def test_a_rule_caps_only_what_the_forecast_needs(tmp_path):
    farms = [wind(1, 120, [100, 10])]
    settings = by("3+5", curtailment_price=0)
    _, plan = planned(tmp_path, two_buses(unit(2, 200), rating=10), wind=farms, schedule=settings)
    assert plan.caps["cap_mw"].tolist() == pytest.approx([20, 120])


@pytest.mark.parametrize("rule", RULES)
def test_the_check_knows_the_rule(rule):
    plan = make_plan(agc_sim.load_study("demo", {"schedule": by(rule)}))
    with pytest.raises(BrokenGuarantee, match="fall short of the rule"):
        verify(replace(plan, up_mw=0.99 * plan.up_mw))


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"rule": "3+5"}, "counts only"), (by("n-1"), "use")],
)
def test_a_rule_and_its_method_go_together(settings, words):
    with pytest.raises(agc_sim.InputError, match=f"schedule.rule: .*{words}"):
        agc_sim.load_study("demo", {"schedule": settings})


def test_one_command_sets_the_rules_beside_the_guarantee(cli):
    status, out, errors = cli(
        "sweep", "congested", "--rules", "--epsilon", "0.05,0.3", "--runs", 40, "--out", "a"
    )
    assert status == 0, errors
    table = pd.read_csv("a/sweep.csv")
    risk = table.query("metric == 'p_violation'")
    assert risk["schedule.rule"].tolist() == ["guarantee", "guarantee", *RULES]
    assert risk["mean"].iloc[:2].max() < risk["mean"].iloc[2:].min()
    assert table.query("metric == 'outages'")["mean"].nunique() == 1  # the same days
    assert "nan" not in out.lower()
    assert "rule largest-unit" in Path("a/report.html").read_text(encoding="utf-8")


def test_the_cost_of_security_in_three_steps(tmp_path, cli):
    """Twin lines of 30 MW carry 60, or 30 with one out. The error then needs 10 MW of reserve."""
    path = write_study(
        tmp_path,
        two_buses(unit(2, 200), rating=30),
        wind=[wind(1, 100, [70], [-50], [10])],
        wind_model={"error_scale": 0},
        security={"outages": ["branch"]},
        schedule={"bounds": "given", "curtailment_price": 2},
    )
    status, out, _ = cli("schedule", path, "--security-cost", "--json")
    assert status == 0
    found = json.loads(out)
    split = pd.DataFrame(found["security_cost"])
    assert split["cost"].tolist() == pytest.approx([400 + 20, 300 + 60, 10])
    assert split["withheld_mwh"].tolist() == pytest.approx([10, 30, 0])
    assert "What security costs" in Path(found["report"]).read_text(encoding="utf-8")
    again = agc_sim.load_schedule(found["out"]).security_cost()
    assert again["cost"].sum() == pytest.approx(found["objective"])
    status, _, errors = cli(
        "schedule",
        path,
        "--security-cost",
        "--set",
        'schedule={method="rule",rule="3+5",bounds="given"}',
    )
    assert (status, "schedule.method" in errors) == (2, True)
