"""A cap for each plant and hour."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agc_sim
from scenarios.study.security_model import Bounds
from scenarios.wind.process import Purpose
from scheduler.horizon.spans import solve_horizon
from scheduler.methods.subproblem import Subproblem
from scheduler.problem import Problem
from scheduler.solve import make_plan
from scheduler.time_limit import Deadline
from scheduler.uncertainty.caps import with_caps_lowered, with_lower_caps
from tests.support import oracle
from tests.support.acting import at, replay
from tests.support.cases import case, line, random_case, random_sections, study_of, unit, wind

SHARE = Path(__file__).parents[1] / "cases" / "share"


def two_farms(folder, **sections):
    """100 MW behind a line of 20, and 300 MW at the load."""
    usual = {
        "wind": [wind(1, 120, [100]), wind(2, 360, [300])],
        "wind_model": {"error_scale": 0},
        "security": {"outages": []},
        "schedule": {"curtailment_price": 5},
    }
    ppc = case({1: 0, 2: 500}, [unit(2, 600)], [line(1, 2, rating=20)])
    study = study_of(folder, ppc, **usual | sections)
    return study, agc_sim.schedule(study)


def test_only_the_farm_behind_the_weak_line_is_capped(tmp_path):
    both = two_farms(tmp_path)
    plan = both[1]
    assert plan.caps.to_numpy().tolist() == [[0, "wind:1", pytest.approx(20)], [0, "wind:2", 360]]
    assert plan.objective == pytest.approx(180 * 10 + 80 * 5)
    assert "withhold 80 MWh" in repr(plan)
    assert agc_sim.replay(*both).totals["withheld_mwh"] == pytest.approx(80)
    assert "wind:1, MW: 80 MWh withheld" in agc_sim.report(plan, tmp_path / "a.html").read_text()


@pytest.mark.parametrize("dynamics", [False, True])
@pytest.mark.parametrize(("error", "given"), [(15, 20), (-50, 20), (-90, 10)])
def test_a_plant_gives_the_least_of_its_cap_and_what_there_is(tmp_path, error, given, dynamics):
    day = replay(
        tmp_path, two_farms(tmp_path), f"00:00,wind_error,wind:1,{error}", dynamics=dynamics
    )
    assert at(day.generation, 60)["wind:1"] == pytest.approx(given)
    assert day.totals["withheld_mwh"] == pytest.approx(100 + error - given)
    assert at(day.steps, 60)["error_mw"] == pytest.approx(given - 20)


@pytest.mark.parametrize("price", [0, 30, 300])
def test_one_cap_is_within_a_percent_of_the_best_of_many_tried(tmp_path, price):
    sections = {
        "wind": [wind(1, 100, [50], [-30], [40])],
        "wind_model": {"chain": "rts-gmlc"},
        "reserves": {"up_price": 12, "down_price": 6},
        "security": {"outages": []},
        "schedule": {"bounds": "given", "curtailment_price": price},
    }
    study = study_of(tmp_path, case({1: 0, 2: 200}, [unit(2, 400)], [line(1, 2)]), **sections)
    available = 50 + study.errors.sample(0, range(20_000), Purpose.ASSESSMENT).ravel()

    def cost(cap):
        low, scheduled, high = np.minimum([20, 50, 90], cap)
        reserves = 12 * (scheduled - low) + 6 * (high - scheduled)
        return 10 * (200 - scheduled) + reserves + price * (available - cap).clip(min=0).mean()

    def with_fuel(cap):
        """That the wind above the forecast would have saved."""
        return cost(cap) + 10 * (available - max(cap, 50)).clip(min=0).mean()

    plan = agc_sim.schedule(study)
    (cap,) = plan.caps["cap_mw"]
    assert plan.objective == pytest.approx(cost(cap), rel=0.01)
    assert with_fuel(cap) == pytest.approx(min(map(with_fuel, range(101))), rel=0.01)


def test_free_curtailment_does_not_throw_wind_away_to_save_cheap_reserve(tmp_path):
    farms = [wind(1, 120, [100]), wind(2, 360, [200])]
    settings = {"curtailment_price": 0, "bounds": "tight"}
    _, plan = two_farms(tmp_path, wind=farms, wind_model={}, schedule=settings)
    assert plan.caps["cap_mw"][1] >= 200 + plan.bounds["high_mw"][1] > 210


@pytest.mark.parametrize("seed", range(3))
def test_the_errors_given_are_withstood_through_the_caps(tmp_path, seed):
    """From the study's own bounds, so that the plan's bounds are tested too."""
    ppc = random_case(seed, (24, 40))
    sections = random_sections(seed, sites=3, hours=1)
    sections["schedule"] |= {"curtailment_price": 3}
    sections["security"] = {"outages": ["gen"]}
    sections["reserves"]["down_price"] = 12
    plan = agc_sim.schedule(study_of(tmp_path, ppc, **sections))
    oracle.assert_secure(ppc, sections, plan)
    caps = plan.caps["cap_mw"].to_numpy()
    assert (caps < 30).any()
    forecast, low, high = (
        np.array([farm[key][0] for farm in sections["wind"]])
        for key in ("forecast_mw", "error_low_mw", "error_high_mw")
    )
    totals = [sections["total_error"][key][0] for key in ("low_mw", "high_mw")]
    passed = np.minimum(forecast + oracle.corners(low, high, *totals, ()), caps)
    passed -= np.minimum(forecast, caps)
    assert plan._data.plan.bounds.contain(np.zeros(len(passed), dtype=int), passed).all()


def test_lower_caps_keep_every_error_within_the_bounds(tmp_path):
    random = np.random.default_rng(0)
    study = study_of(tmp_path, random_case(0), **random_sections(0, sites=3, hours=1))
    forecast = study.sites.forecast_mw
    low, high = np.full((1, 3), -10.0), np.full((1, 3), 8.0)
    bounds = Bounds(low, high, np.array([-14.0]), np.array([9.0]))
    errors = np.array(list(product(np.arange(-10.0, 9), repeat=3)))
    errors = errors[(errors.sum(axis=1) >= -14) & (errors.sum(axis=1) <= 9)]
    for _ in range(50):
        caps = np.where(random.random(3) < 0.8, random.uniform(0, 28, (1, 3)), np.inf)
        passed = np.minimum(forecast + errors, caps) - np.minimum(forecast, caps)
        lowered = with_lower_caps(study, bounds, caps)
        assert lowered.contain(np.zeros(len(passed), dtype=int), passed).all()
        assert lowered.total_high_mw[0] == pytest.approx(passed.sum(axis=1).max(), abs=1)


@pytest.mark.parametrize("bounds", ["scenario", "tight"])
def test_assess_finds_at_most_epsilon(tmp_path, bounds):
    farms = [wind(26, 40, [30, 12]), wind(7, 30, [10, 20])]
    settings = {"curtailment_price": 2, "bounds": bounds, "model_margin": False}
    study = study_of(
        tmp_path,
        "case30",
        load={"scale": [0.6, 0.7]},
        wind=farms,
        wind_model={"chain": "rts-gmlc"},
        schedule=settings,
    )
    plan = agc_sim.schedule(study)
    assert (plan.caps["cap_mw"] < 30).sum() >= 2
    risk = agc_sim.assess(study, plan, samples=4000).hours["p_violation"]
    assert risk.max() <= 0.1
    assert risk.max() > 0 or bounds == "scenario"


def test_the_margin_for_model_error_passes_the_caps(tmp_path):
    def low_mw(margin):
        settings = {"curtailment_price": 50, "bounds": "tight", "model_margin": margin}
        farms = [wind(1, 120, [100]), wind(2, 360, [200])]
        return two_farms(tmp_path, wind=farms, wind_model={}, schedule=settings)[1].bounds["low_mw"]

    assert low_mw(True)[0] == low_mw(False)[0] == 0  # far above its cap either way
    assert low_mw(True)[1] < low_mw(False)[1]


def test_a_load_error_stays_whole(tmp_path):
    area = {"area": 1, "error_std": 0.02, "error_low_mw": [-7], "error_high_mw": [9]}
    farms = [wind(1, 120, [100], [-30], [20])]
    settings = {"curtailment_price": 0, "bounds": "given"}
    _, plan = two_farms(tmp_path, wind=farms, load_error=[area], schedule=settings)
    assert plan.objective == pytest.approx(480 * 10 + 9 * 1.0 + 7 * 0.5)
    assert plan.caps["site"].tolist() == ["wind:1"]


def test_a_new_schedule_after_an_outage_has_its_own_caps(tmp_path):
    ppc = case({1: 0, 2: 200}, [unit(2, 300)], [line(1, 2, rating=30)] * 3)
    sections = {
        "load": {"scale": [1, 1]},
        "wind": [wind(1, 100, [80, 80], [-10, -10], [10, 10])],
        "security": {"outages": ["branch"]},
        "schedule": {"bounds": "given", "curtailment_price": 1},
    }
    for ramp in (0, 50):
        study = study_of(tmp_path, ppc, units={"ramp_mw_per_min": ramp}, **sections)
        both = study, agc_sim.schedule(study)
        day = replay(tmp_path, both, "00:10,trip,branch:1,", strategy="reschedule")
        assert day.generation["wind:1"].iloc[[0, -1]].tolist() == pytest.approx([60, 30])


def test_a_schedule_saved_with_a_share_plays_as_it_did():
    """The first release made the schedule, and the runs."""
    study = agc_sim.load_study(SHARE / "study.toml")
    plan = agc_sim.load_schedule(SHARE / "schedule.zip")
    assert plan.hours["curtailed_share"].min() > 0.1
    then = pd.read_csv(SHARE / "runs.csv")
    now = agc_sim.simulate(study, plan, runs=20).runs[then.columns]
    pd.testing.assert_frame_equal(now, then, atol=1e-8)
    assert make_plan(study).objective < plan.objective
    rescheduled = agc_sim.simulate(study, plan, runs=2, strategy="reschedule")
    assert "rescheduled" in set(rescheduled.events["action"])


def offsetting_farms(folder, price, activation_min):
    """Each errs by 30 MW, but their total by 10. A cap on one would undo that."""
    return study_of(
        folder,
        case({1: 0, 2: 200}, [unit(2, 400)], [line(1, 2)] * 2),
        wind=[wind(1, 100, [50], [-30], [30])] * 2,
        total_error={"low_mw": [-10], "high_mw": [10]},
        units={"ramp_mw_per_min": 1},
        reserves={"up_price": 1, "down_price": 50, "activation_min": activation_min},
        security={"outages": []},
        schedule={"bounds": "given"} | ({} if price is None else {"curtailment_price": price}),
    )


def test_a_new_schedule_caps_no_more_than_it_needs_to(tmp_path):
    study = offsetting_farms(tmp_path, 1000, 12)
    day = replay(
        tmp_path, (study, agc_sim.schedule(study)), "00:10,trip,branch:1,", strategy="reschedule"
    )
    assert "rescheduled" in set(day.events["action"])
    assert day.totals["withheld_mwh"] == 0


@pytest.mark.parametrize("activation_min", [12, 40])
@pytest.mark.parametrize("price", [0, 5, 1000])
def test_allowing_caps_never_costs_more(tmp_path, price, activation_min):
    without = agc_sim.schedule(offsetting_farms(tmp_path, None, activation_min)).objective
    plan = agc_sim.schedule(offsetting_farms(tmp_path, price, activation_min))
    assert plan.objective <= without + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_caps_chosen_with_a_commitment_suit_it(tmp_path, seed):
    """The model that chooses them never counts on a narrower total than the exact one has."""
    sections = random_sections(seed, sites=3, hours=2)
    sections["schedule"] |= {"curtailment_price": 1, "commitment": "optimised"}
    sections["schedule"] |= {"overload_price": 1000}
    sections["reserves"]["up_price"] = 60
    study = study_of(tmp_path, random_case(seed, (24, 40)), **sections)
    uncapped = Problem(study, study.given_bounds)
    chosen = []

    def solve(approximate):
        (solution,) = solve_horizon(approximate, Deadline(None))
        chosen.append(solution)
        return [solution]

    capped = next(with_caps_lowered(uncapped, solve, spares_commitment=True))
    assert (capped.bounds.caps_mw < study.sites.forecast_mw).any()
    for hour, assumed in enumerate(chosen[0].hours):
        assert assumed.knots_mw[0, 0] == pytest.approx(capped.bounds.total_low_mw[hour], abs=1e-5)
        exact = Subproblem(capped, hour, replace(assumed.decision, bound_shares=None))
        assert exact.need_mw[0, 0] <= assumed.decision.up_mw.sum() + 1e-5
        assert exact.solve().over_mw.sum() < 1e-3
