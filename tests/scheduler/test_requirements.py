"""A study's own reserve requirements and products, against sums that can be done by hand."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.analyses.measured_days import Calendar
from scenarios.wind.days import Day
from scheduler import formulation
from scheduler.guarantee import BrokenGuarantee, verify
from scheduler.rescheduling.reschedule import Present, reschedule
from scheduler.solve import make_plan
from tests.support.cases import case, line, store, study_of, unit, wind, write_study

long = pytest.mark.long
BY_RULE = {"method": "rule"}
METHODS = [
    BY_RULE,
    {},
    *(
        pytest.param(settings, marks=long)
        for settings in (
            {"solver": "CLARABEL"},
            {"method": "heuristic"},
            {"vectors": "shared"},
            {"reserve_cost": "summed"},
        )
    ),
]


def grid(*units):
    """Bus 1 is area 1, with 60 MW of load. Bus 2 is area 2, with 40 MW."""
    units = units or (unit(1, 150, 10), unit(2, 50, 30), unit(2, 100, 40))
    ppc = case({1: 60, 2: 40}, units, [line(1, 2), line(1, 2)])
    ppc["bus"][1, 6] = 2
    return ppc


def sections_with(*requirements, reserves=None, **sections):
    prices = {"up_price": 1, "down_price": 0.5, "requirement": requirements}
    usual = {"security": {"outages": []}, "schedule": BY_RULE}
    return usual | sections | {"reserves": prices | (reserves or {})}


def asking(folder, *requirements, ppc=None, **sections):
    return study_of(folder, ppc or grid(), **sections_with(*requirements, **sections))


def by_hour(plan, column):
    return plan.dispatch.pivot(index="hour", columns="unit", values=column).to_numpy()


@pytest.mark.parametrize("settings", METHODS)
def test_every_method_holds_and_pays_for_each_product(tmp_path, settings):
    study = asking(
        tmp_path,
        {"area": 2, "mw": [10, 20]},
        {"product": "primary", "direction": "down", "mw": 5},
        {"product": "tertiary", "units": ["gen:1"], "mw": 60},
        reserves={"primary_price": 2, "tertiary_price": 0.25},
        load={"scale": [1, 1]},
        schedule=settings,
    )
    plan = agc_sim.schedule(study)
    assert by_hour(plan, "p_mw")[0] == pytest.approx([90, 10, 0], abs=1e-4)
    assert by_hour(plan, "reserve_up_mw")[:, 1:].sum(axis=1) == pytest.approx([10, 20], abs=1e-4)
    assert by_hour(plan, "tertiary_up_mw")[0] == pytest.approx([60, 0, 0], abs=1e-4)
    assert by_hour(plan, "primary_down_mw").sum(axis=1) == pytest.approx([5, 5], abs=1e-4)
    assert plan.hours["reserves_cost"].tolist() == pytest.approx([35, 45], abs=1e-3)
    assert plan.objective == pytest.approx(2 * 1200 + 80)


@pytest.mark.parametrize(
    ("asked", "needed_mw", "room_mw"),
    [
        ({"area": 2}, 1 + 0.1 * 40 + 0.5 * 8, [0, 50, 100]),
        (
            {"units": ["area:2"], "largest_unit": 0.25},
            1 + 0.1 * 100 + 0.5 * 28 + 0.25 * 72,
            [0, 50, 72],  # No unit may become a larger loss than gen:1 is.
        ),
    ],
)
def test_the_terms_refer_to_the_area_or_to_the_whole_system(tmp_path, asked, needed_mw, room_mw):
    terms = {"mw": 1, "load_share": 0.1, "wind_share": 0.5}
    farms = [wind(1, 50, [20]), wind(2, 50, [8])]
    plan = agc_sim.schedule(asking(tmp_path, terms | asked, wind=farms))
    assert plan.requirements["needed_mw"].tolist() == pytest.approx([needed_mw])
    spread_mw = needed_mw * np.array(room_mw) / sum(room_mw)
    assert by_hour(plan, "reserve_up_mw")[0] == pytest.approx(spread_mw)


def test_the_largest_loss_is_never_below_zero(tmp_path):
    ppc = grid(unit(1, 200), unit(2, -10, least=-30, price=50))
    asked = {"area": 2, "mw": 8, "largest_unit": 1}
    plan = agc_sim.schedule(asking(tmp_path, asked, ppc=ppc))
    assert by_hour(plan, "reserve_up_mw")[0] == pytest.approx([0, 8])


@long
def test_3_plus_5_written_out_is_the_rule():
    shares = {"load_share": 0.03, "wind_share": 0.05}
    asked = [shares, shares | {"direction": "down"}]
    own = agc_sim.load_study("demo", {"schedule": BY_RULE, "reserves.requirement": asked})
    rule = agc_sim.load_study("demo", {"schedule": BY_RULE | {"rule": "3+5"}})
    pd.testing.assert_frame_equal(*(agc_sim.schedule(each).dispatch for each in (own, rule)))


def test_spreading_leaves_room_for_another_product(tmp_path):
    asked = ({"mw": 30}, {"product": "tertiary", "units": ["gen:2"], "mw": 50})
    plan = agc_sim.schedule(asking(tmp_path, *asked))
    assert by_hour(plan, "reserve_up_mw")[0] == pytest.approx([10, 0, 20])


def test_reserves_that_another_part_holds_are_not_spread(tmp_path, monkeypatch):
    def add_to(model):
        model.add_constraint("placed", model.reserve_up_mw[:, 1] >= 30)

    monkeypatch.setattr(formulation.merit_order, "add_to", add_to)
    monkeypatch.setattr(formulation.merit_order, "holds_reserves", lambda _: True, raising=False)
    plan = agc_sim.schedule(asking(tmp_path, {"mw": 30}))
    assert by_hour(plan, "reserve_up_mw")[0] == pytest.approx([0, 30, 0])


def test_a_rule_with_nothing_to_follow_says_so(tmp_path):
    study = asking(tmp_path)
    assert "no reserve is held" in study.notes[-1]
    assert agc_sim.schedule(study).objective == pytest.approx(1000)


ALL_THERE_IS = {"mw": 1000, "shortage_price": 5}


@pytest.mark.parametrize(
    ("governor", "share"),
    [
        ({"model": "none"}, 0),
        ({"model": "lag"}, 1 - np.exp(-2)),
        ({"model": "lag", "opening_per_s": 0.01}, 0.1 / 0.192),
        (
            {"model": "reheat", "turbine_s": 0},
            1 - (7 - 2.1) / 6.8 * np.exp(-10 / 7) + (0.2 - 2.1) / 6.8 * np.exp(-50),
        ),
        (
            {"model": "hydro", "transient_droop": 0.05, "governor_s": 0.002, "water_s": 4},
            1 - 3 * np.exp(-5),
        ),
    ],
)
def test_primary_reserve_is_what_the_governor_gives_in_ten_seconds(tmp_path, governor, share):
    """At 0.5 Hz, a droop of 5% asks for 0.48/50/0.05 of the rating."""
    asked = ALL_THERE_IS | {"product": "primary", "units": ["gen:3"]}
    study = asking(tmp_path, asked, dynamics={"governor": [governor | {"units": ["gen:3"]}]})
    held_mw = by_hour(agc_sim.schedule(study), "primary_up_mw")[0]
    assert held_mw == pytest.approx([0, 0, 100 * 0.192 * share], abs=1e-3)


def test_a_store_needs_the_energy_for_all_its_products(tmp_path):
    asked = [
        ALL_THERE_IS | {"product": each, "units": ["storage"]} for each in ("primary", "tertiary")
    ]
    battery = store(1, 40, 10, efficiency=1, sustain_h=0.5)
    plan = agc_sim.schedule(asking(tmp_path, *asked, storage=[battery]))
    assert plan.requirements["held_mw"].sum() == pytest.approx(5 / 0.5)


@pytest.mark.parametrize("window", [{}, {"window_h": 1, "look_ahead_h": 1}])
@pytest.mark.parametrize(("start_time_min", "reached_mw"), [(5, 20 + 2 * 10), (15, 20), (16, 0)])
def test_a_unit_that_is_off_counts_once_it_may_start(tmp_path, start_time_min, reached_mw, window):
    study = asking(
        tmp_path,
        ALL_THERE_IS | {"product": "tertiary", "units": ["gen:2"]},
        ppc=grid(unit(1, 150, 10), unit(2, 200, 30, least=20)),
        load={"scale": [1] * 4},
        units={
            "on": {"gen:2": [1, 0, 0, 0]},
            "min_down_h": 2,
            "ramp_mw_per_min": 2,
            "start_time_min": start_time_min,
        },
        schedule=BY_RULE | window,
    )
    held_mw = by_hour(agc_sim.schedule(study), "tertiary_up_mw")[:, 1]
    assert held_mw == pytest.approx([2 * 15, 0, 0, reached_mw])


@long
def test_a_shortage_is_priced_shown_and_saved(tmp_path, cli):
    asked = {"product": "tertiary", "area": 2, "mw": [100, 170], "shortage_price": 500}
    path = write_study(tmp_path, grid(), **sections_with(asked, load={"scale": [1, 1]}))
    status, out, _ = cli("schedule", path, "--out", "a")
    assert status == 0
    assert "20 MW, for requirement:1 in hour 1" in " ".join(out.split())
    assert pd.read_csv("a/requirements.csv")["shortage_mw"].tolist() == pytest.approx([0, 20])
    assert "Reserve shortages" in Path("a/schedule.html").read_text(encoding="utf-8")
    plan = agc_sim.load_schedule("a")
    assert plan.hours["shortages_cost"].tolist() == pytest.approx([0, 20 * 500])
    assert by_hour(plan, "tertiary_up_mw")[1] == pytest.approx([0, 50, 100])


@long
def test_a_run_pays_for_what_is_held_and_not_for_shortages(tmp_path):
    asked = {"product": "tertiary", "area": 2, "mw": 170, "shortage_price": 500}
    study = asking(tmp_path, asked, outages={"rate_scale": 0})
    summary = agc_sim.simulate(study, agc_sim.schedule(study), runs=2).runs
    assert summary["operating_cost"].tolist() == pytest.approx([1000 + 150] * 2)


@pytest.mark.parametrize("settings", METHODS)
def test_a_requirement_that_cannot_be_met_is_explained(tmp_path, settings):
    asked = ({"mw": 5}, {"product": "tertiary", "area": 2, "mw": [100, 170]})
    study = asking(tmp_path, *asked, load={"scale": [1, 1]}, schedule=settings)
    with pytest.raises(agc_sim.InfeasibleError) as caught:
        agc_sim.schedule(study)
    assert "hour 1: with no outage, requirement:2 is 20 MW short of tertiary up" in str(
        caught.value
    )
    assert "a shortage_price for requirement:2" in str(caught.value)
    assert "requirement:1" not in str(caught.value)


def test_a_requirement_is_blamed_before_the_guarantee(tmp_path):
    """With each unit at a third of the load, the guarantee needs 50 MW of the 200 that are free."""
    ppc = grid(unit(1, 100), unit(2, 100), unit(2, 100))
    asked = {"product": "tertiary", "mw": 170}
    study = asking(tmp_path, asked, ppc=ppc, security={"outages": ["gen"]}, schedule={})
    with pytest.raises(agc_sim.InfeasibleError, match="requirement:1 is 20 MW short") as caught:
        agc_sim.schedule(study)
    assert "gen:" not in str(caught.value)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"mw": 1, "area": 7}, r"\[1\].area: .* has no area 7; use one of 1, 2"),
        ({"mw": 1, "units": ["area:x"]}, "has no area x; use one of 1, 2"),
        ({"mw": 1, "units": ["gen:9"]}, r"\[1\].units: 'gen:9' is no unit .* gen:1 to gen:3"),
        ({"mw": 1, "units": ["storage:1"]}, "is no store of the study; add"),
        ({"mw": 1, "units": []}, "give at least 1"),
        ({"mw": 1, "units": ["gen:1"], "area": 1}, "together with area; remove one"),
        ({"mw": [1, 2]}, r"\[1\].mw: has 2 value.* give one for each hour"),
        ({"area": 1}, "mw: is missing; add it, or largest_unit"),
        ({"mw": -1}, "at least 0"),
        ({"load_share": 3}, "at most 1"),
        ({"mw": 1, "product": "spinning"}, "use 'primary', 'secondary' or 'tertiary'"),
        ({"mw": 1, "shortage_price": 0}, "above 0"),
    ],
)
def test_a_bad_requirement_is_refused_with_its_fix(tmp_path, asked, words):
    with pytest.raises(agc_sim.InputError, match=words):
        asking(tmp_path, asked)


@pytest.mark.parametrize(
    ("held_mw", "words"),
    [
        ([0, 0, 19], "fall short of requirement:1"),
        ([0, 0, 31], "too slow"),
        ([0, 0, 25], "lacks the ramp"),
        ([0, 1, 20], "cannot be started in time"),
        ([51, 0, 20], "passes its maximum"),
    ],
)
def test_the_check_knows_the_products(tmp_path, held_mw, words):
    study = asking(
        tmp_path,
        {"product": "tertiary", "mw": 20},
        {"units": ["gen:3"], "mw": 10},
        units={"on": {"gen:2": [0]}, "start_time_min": 60, "ramp_mw_per_min": [0, 0, 2]},
    )
    changed = {"tertiary up": np.array([held_mw], dtype=float)}
    with pytest.raises(BrokenGuarantee, match=words):
        verify(replace(make_plan(study), other_reserves_mw=changed))


@pytest.mark.parametrize(
    "sections",
    [
        {"load": {"scale": [1] * 200}},
        {
            "load": {"scale": [1] * 5},
            "units": {"ramp_mw_per_min": 1},
            "schedule": BY_RULE | {"window_h": 2, "look_ahead_h": 1},
        },
    ],
    ids=["equal hours", "windows"],
)
def test_each_hour_keeps_its_own_requirement(tmp_path, sections):
    by_hour_mw = [1 + hour % 3 for hour in range(len(sections["load"]["scale"]))]
    plan = agc_sim.schedule(asking(tmp_path, {"mw": by_hour_mw}, **sections))
    assert by_hour(plan, "reserve_up_mw").sum(axis=1) == pytest.approx(by_hour_mw)


def test_caps_make_room_for_down_reserve(tmp_path):
    study = asking(
        tmp_path,
        {"product": "tertiary", "direction": "down", "mw": 15, "wind_share": 0.25},
        wind=[wind(1, 100, [90])],
        schedule=BY_RULE | {"curtailment_price": 1},
    )
    assert agc_sim.schedule(study).caps["cap_mw"].tolist() == pytest.approx([85 / 1.25])


@pytest.mark.parametrize("has_ramps", [False, True])
def test_after_an_outage_the_units_left_hold_what_they_can(tmp_path, has_ramps):
    study = asking(
        tmp_path,
        {"product": "tertiary", "area": 2, "mw": [30, 120]},
        load={"scale": [1, 1]},
        units={"ramp_mw_per_min": 10 * has_ramps},
    )
    plan = make_plan(study)
    present = Present(0, 3600, plan.p_mw[0], plan.on[0], np.full(3, np.inf), 900)
    new = reschedule(plan, [study.system.find("gen:3")], present)
    assert new.secure_hours.all()
    assert new.reserves_mw["tertiary", "up"] == pytest.approx(np.array([[0, 30, 0], [0, 50, 0]]))


def test_the_plain_dispatch_of_the_security_cost_meets_the_requirements(tmp_path):
    asked = {"direction": "down", "largest_unit": 0.5}
    study = asking(tmp_path, asked, security={"outages": ["load"]}, schedule={})
    split = agc_sim.schedule(study).security_cost()
    assert split["cost"].tolist() == pytest.approx([1000 + 0.5 * 30, 0.5 * 30, 0])


def test_only_the_reserve_that_comes_in_time_counts(tmp_path):
    """This is how a time frame of RTS-GMLC's acts."""
    study = asking(tmp_path, {"mw": 20}, reserves={"up_price": [1, 2, 2]})
    in_time = replace(study.reserves.requirements[0], counted_mw=np.array([5.0, 4.0, 12.0]))
    plan = make_plan(replace(study, reserves=replace(study.reserves, requirements=(in_time,))))
    assert plan.up_mw[0] == pytest.approx([5, 15 * 4 / 16, 15 * 12 / 16])
    assert plan.prices.of_reserves["secondary up"][0] == pytest.approx([1, 2, 2])


@pytest.mark.parametrize("settings", METHODS)
@pytest.mark.parametrize("product", ["primary", "secondary", "tertiary"])
def test_a_shortage_sets_the_price(tmp_path, product, settings):
    asked = {"product": product, "area": 2, "mw": 200, "load_share": 0.1, "shortage_price": 70}
    plan = agc_sim.schedule(asking(tmp_path, asked, schedule=settings))
    prices = plan.reserve_prices.query("product == @product and direction == 'up'")["price"]
    assert prices.tolist() == pytest.approx([0, 70, 70], abs=1e-3)
    assert plan.prices["price"].tolist() == pytest.approx([10, 10 + 0.1 * 70], abs=1e-3)
    (row,) = plan.binding.itertuples()
    assert (row.constraint, row.shadow_price) == ("requirement:1", pytest.approx(70))
    held_mw = plan.requirements["held_mw"].item()
    assert plan.payments["reserve"].sum() == pytest.approx(70 * held_mw)
    assert plan.payments["cost"].sum() == pytest.approx(1000 + held_mw)


@long
def test_a_sweep_does_not_take_the_studys_own_rule_for_the_guarantee(tmp_path):
    reserves = {"up_price": 1, "down_price": 1, "requirement": [{"mw": 5}]}
    path = write_study(tmp_path, grid(), reserves=reserves, schedule=BY_RULE)
    table = agc_sim.sweep(path, rules=True, runs=2, workers=1).table
    assert set(table["schedule.rule"]) == {"of the study", "largest-unit", "3+5", "99%"}


@long
@pytest.mark.parametrize("hours", [23, 25])
def test_requirements_and_links_follow_the_clock_on_a_measured_day(tmp_path, hours):
    study = study_of(
        tmp_path,
        grid(),
        load={"scale": [1] * 24},
        wind=[wind(2, 20, [10] * 24)],
        link=[{"from_bus": 1, "to_bus": 2, "max_mw": 10}],
        reserves={"up_price": 1, "down_price": 1, "requirement": [{"mw": list(range(24))}]},
        schedule=BY_RULE,
    )
    steps = hours * 3600 // study.errors.step_s
    day = Day(dt.date(2024, 10, 27), np.full((hours, 1), 0.5), np.zeros((steps, 1)), np.zeros(1))
    plan = agc_sim.schedule(Calendar(study, 1, None).on(day))
    assert plan.requirements.held_mw.tolist() == pytest.approx(day.clock_hours)
    assert len(plan.links) == hours
