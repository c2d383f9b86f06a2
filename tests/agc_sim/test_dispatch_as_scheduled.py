"""With no errors, no outages and nothing to link the hours, dispatches repeat the schedule."""

import numpy as np
import pytest

import agc_sim
from tests.support.cases import random_case, random_sections, study_of, write_events
from tests.support.dispatching import Day, assert_close

HOURS = 3
SPUR = 31  # The trips of its unit and of its line bind together, so its price is not unique.
REQUIREMENTS = [
    {"largest_unit": 0.5, "wind_share": 0.2},
    {"direction": "down", "load_share": 0.1},
    {"product": "primary", "load_share": 0.05},
]


def sections_for(seed, security):
    """The schedule is made for the same security as the dispatch."""
    sections = random_sections(seed, sites=2, hours=HOURS)
    sections["dispatch"] = {"security": security, "interval_min": 20}
    sections["security"] = {"outages": ["gen", "branch"] * (security != "none")}
    sections["schedule"]["gap"] = 1e-7
    if security != "table":
        sections["schedule"]["method"] = "rule"
        sections["reserves"]["requirement"] = REQUIREMENTS
    return sections


def by_interval(table, column, values):
    return table.pivot(index="hour", columns=column, values=values).to_numpy().repeat(3, axis=0)


@pytest.mark.parametrize("security", ["table", "branches", "none"])
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_cost_the_base_points_and_the_prices_are_the_schedules(
    tmp_path, seed, quadratic, security
):
    """Random costs make the optimum unique. Tangents stand for a quadratic cost in both."""
    rating = (22, 34) if security == "none" else (33, 46)
    grid = random_case(seed, rating, quadratic)
    day = Day(
        study_of(tmp_path, grid, **sections_for(seed, security)), events=write_events(tmp_path)
    )
    plan = day.plan
    assert day.totals["operating_cost"] == pytest.approx(plan.objective, rel=1e-6)
    assert day.totals["insecure_h"] == 0
    units = plan.dispatch.query("unit.str.startswith('gen')")
    assert_close(day.base_points, by_interval(units, "unit", "p_mw"), 0.1 if quadratic else 1e-4)
    prices = by_interval(plan.prices.query("bus != @SPUR"), "bus", "price")
    assert_close(day.prices.drop(columns=SPUR), prices, 0.02 if quadratic else 1e-4)
    assert np.ptp(day.prices, axis=1).max() > 1  # A branch binds.


@pytest.mark.parametrize("security", ["table", "branches", "none"])
def test_a_schedule_made_without_a_dispatch_runs_with_one(tmp_path, security):
    sections = random_sections(1, sites=2, hours=HOURS) | {"security": {"outages": ["branch:1"]}}
    grid = random_case(1, rating=(200, 300), quadratic=False)
    agc_sim.schedule(study_of(tmp_path, grid, **sections)).save(tmp_path / "plain.zip")
    plan = agc_sim.load_schedule(tmp_path / "plain.zip")
    study = study_of(tmp_path, grid, dispatch={"security": security}, **sections)
    day = Day(study, plan, events=write_events(tmp_path))
    assert len(day.base_points) == 12 * HOURS
    assert day.totals["operating_cost"] == pytest.approx(plan.objective, rel=1e-6)

    day = Day(study, plan, events=write_events(tmp_path, "00:01,load_step,load:3,4"))
    assert_close(day.base_points.loc[600].sum() - day.base_points.loc[0].sum(), 4)
