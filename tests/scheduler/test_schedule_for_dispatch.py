"""With [dispatch], a schedule splits the day-ahead error between secondary and tertiary reserve."""

from dataclasses import replace

import numpy as np
import pytest

import agc_sim
from agc_sim.analyses.lower_bound import least_cost
from agc_sim.engine.model.script import scripted
from scenarios.wind.process import Purpose
from scheduler.rescheduling.reschedule import Present, reschedule
from scheduler.solve import make_plan
from scheduler.uncertainty.bounds import error_bounds
from tests.support.cases import case, line, store, study_of, unit, wind

long = pytest.mark.long
UNITS = (unit(1, 150, 10), unit(2, 100, 30), unit(2, 100, 40))


def study_with(folder, units=UNITS, **sections):
    usual = {
        "load": {"scale": [1, 1]},
        "wind": [wind(1, 40, [20, 25])],
        "wind_model": {"chain": "rts-gmlc"},
        "security": {"outages": []},
        "reserves": {"up_price": 1, "down_price": 0.5, "tertiary_price": 0.1},
        "dispatch": {},
    }
    grid = case({1: 60, 2: 40}, units, [line(1, 2), line(1, 2)])
    given = {name: value for name, value in (usual | sections).items() if value is not None}
    return study_of(folder, grid, **given)


def held_mw(plan, product, direction):
    return plan.reserves_mw[product, direction].sum(axis=1)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        *(
            pytest.param(settings, marks=long)
            for settings in (
                {"solver": "CLARABEL"},
                {"method": "heuristic"},
                {"vectors": "shared"},
                {"reserve_cost": "summed"},
                {"bounds": "tight", "guarantee": "day"},
                {"bounds": "quantile"},
                {"commitment": "optimised", "window_h": 1, "look_ahead_h": 0},
            )
        ),
    ],
)
def test_the_two_reserves_add_up_to_that_without_a_dispatch(tmp_path, settings):
    plain = make_plan(study_with(tmp_path, schedule=settings, dispatch=None))
    plan = make_plan(study_with(tmp_path, schedule=settings))
    saved = 0
    for direction, price in (("up", 1), ("down", 0.5)):
        tertiary_mw = held_mw(plan, "tertiary", direction)
        both_mw = held_mw(plan, "secondary", direction) + tertiary_mw
        assert both_mw == pytest.approx(held_mw(plain, "secondary", direction), abs=1e-4)
        assert tertiary_mw.min() > 2
        saved += (price - 0.1) * tertiary_mw.sum()
    assert plain.objective - plan.objective == pytest.approx(saved, abs=1e-3)
    assert plain.reserve_costs.sum() - plan.reserve_costs.sum() == pytest.approx(saved, abs=1e-3)
    assert plan.study.requirements == ()


def test_secondary_reserve_covers_the_change_over_lead_and_interval(tmp_path):
    study = study_with(tmp_path, dispatch={"interval_min": 15, "lead_min": 10})
    plan = make_plan(study)
    paths_mw = study.errors.sample(5, range(5000), Purpose.SIMULATION)[..., 0]
    moved_mw = np.hstack([paths_mw[:, k : k + 3] - paths_mw[:, [k - 2]] for k in (12, 15, 18, 21)])
    missed = (moved_mw < -plan.up_mw[1].sum() - 1e-6) | (moved_mw > plan.down_mw[1].sum() + 1e-6)
    assert 0.06 < missed.any(axis=1).mean() < 0.11


@pytest.mark.parametrize(
    "sections",
    [
        {"wind": [wind(1, 40, [20, 25], [-5, -5], [8, 8])], "schedule": {"bounds": "given"}},
        {"wind_model": {"error_scale": 0}},
        {"wind": None, "wind_model": None},
        {"schedule": {"method": "rule", "rule": "3+5"}},
    ],
)
def test_with_nothing_to_split_the_schedule_is_the_same(tmp_path, sections):
    plan = make_plan(study_with(tmp_path, **sections))
    plain = make_plan(study_with(tmp_path, **sections, dispatch=None))
    np.testing.assert_equal(plan.reserves_mw, plain.reserves_mw)
    assert plan.objective == plain.objective


def test_the_rule_splits_its_quantiles(tmp_path):
    sections = {"schedule": {"method": "rule", "rule": "99%"}}
    plain = make_plan(study_with(tmp_path, **sections, dispatch=None))
    plan = make_plan(study_with(tmp_path, **sections))
    both_mw = held_mw(plan, "secondary", "down") + held_mw(plan, "tertiary", "down")
    assert both_mw == pytest.approx(held_mw(plain, "secondary", "down"))
    paths_mw = plan.study.errors.sample(5, range(5000), Purpose.SIMULATION)[..., 0]
    is_above = np.diff(paths_mw)[:, 11:] > held_mw(plan, "secondary", "down")[1] + 1e-6
    assert 0.003 < is_above.mean(axis=0).max() < 0.016


def test_a_shortage_is_priced_and_reported(tmp_path):
    """One unit of 90 MW gives 80 and 75 MW. A store does not count."""
    study = study_with(tmp_path, units=[unit(1, 90, 10)], storage=[store(1, 1, 10)])
    schedule = agc_sim.schedule(study)
    short_mw = schedule.requirements.query("direction == 'up'")["shortage_mw"]
    plan = make_plan(study)
    spare_mw = 90 - plan.p_mw[:, 0] + plan.up_mw[:, 1]
    assert short_mw.tolist() == pytest.approx(-schedule.hours["day_ahead_low_mw"] - spare_mw)
    assert schedule.hours["shortages_cost"].tolist() == pytest.approx(1000 * short_mw)
    assert "for up reserve for the dispatch in hour" in str(schedule)


@long
def test_curtailment_takes_the_place_of_tertiary_reserve(tmp_path):
    """The unit's minimum forces a cap far below the forecast."""
    study = study_with(
        tmp_path, units=[unit(1, 150, 10, least=90)], schedule={"curtailment_price": 1}
    )
    plan = make_plan(study)
    assert ("tertiary", "down") not in plan.reserves_mw
    lowest_mw = study.sites.forecast_mw[:, 0] + error_bounds(study).total_low_mw
    both_mw = held_mw(plan, "secondary", "up") + held_mw(plan, "tertiary", "up")
    assert (plan.site_mw <= 10 + 1e-6).all()
    assert both_mw == pytest.approx(plan.site_mw[:, 0] - lowest_mw, abs=1e-5)


def test_tertiary_reserve_has_an_hour_unless_the_study_says_otherwise(tmp_path):
    assert study_with(tmp_path).reserves.tertiary_min == 60
    for reserves in ({"tertiary_min": 15}, {"requirement": [{"product": "tertiary", "mw": 1}]}):
        assert study_with(tmp_path, reserves=reserves).reserves.tertiary_min == 15


@long
@pytest.mark.parametrize("schedule", [{}, {"curtailment_price": 50}])
@pytest.mark.parametrize("ramp_mw_per_min", [np.inf, 5.0])
def test_a_new_schedule_holds_it_too(tmp_path, schedule, ramp_mw_per_min):
    study = study_with(tmp_path, schedule=schedule)
    ramps = np.full(3, ramp_mw_per_min)
    grid = replace(study.grid, units=replace(study.grid.units, ramp_mw_per_min=ramps))
    plan = make_plan(replace(study, grid=grid))
    present = Present(1, 3600, plan.p_mw[0], plan.on[0], np.full(3, np.inf), 3600)
    new = reschedule(plan, [study.system.find("gen:1")], present)
    assert new.reserves_mw["tertiary", "up"][1, 0] == 0
    bounds = plan.uncapped_bounds or plan.bounds  # No cap comes below the forecast.
    needed_mw = bounds.total_low_mw - bounds.day_ahead.total_low_mw
    assert held_mw(new, "tertiary", "up")[1] == pytest.approx(needed_mw[1])


@long
def test_it_is_saved_priced_and_assessed(tmp_path):
    secured = {"outages": ["gen", "branch", "load"]}
    study = study_with(tmp_path, security=secured)
    agc_sim.schedule(study).save(tmp_path / "saved")
    schedule = agc_sim.load_schedule(tmp_path / "saved")
    assert schedule.requirements["needed_mw"].min() > 2
    prices = schedule.reserve_prices.query("product == 'tertiary' and direction == 'up'")
    assert prices["price"].tolist() == pytest.approx([0.1] * 6)

    with_it = agc_sim.assess(study, schedule, samples=4000)
    assert "on the short-term errors" in str(with_it)
    assert with_it.hours["p_violation"].between(0.03, 0.11).all()
    plain = study_with(tmp_path, security=secured, dispatch=None)
    without_it = agc_sim.assess(plain, schedule, samples=4000)
    assert "made for a real-time dispatch, but this study has none" in str(without_it)
    assert "promises" not in str(without_it)
    assert (without_it.hours["p_deficit"] > 3 * with_it.hours["p_deficit"]).all()


@long
def test_a_run_without_the_dispatch_says_so(tmp_path):
    schedule = agc_sim.schedule(study_with(tmp_path))
    day = agc_sim.replay(study_with(tmp_path, dispatch=None), schedule)
    assert "made for a real-time dispatch, but this study has none" in str(day)


def test_the_lower_bound_refuses_interpolated_loads(tmp_path):
    study = study_with(tmp_path, dispatch={"shape": "linear"})
    with pytest.raises(agc_sim.InputError, match=r"dispatch\.shape"):
        least_cost(study, scripted(study, []))
