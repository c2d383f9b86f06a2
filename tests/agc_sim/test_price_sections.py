"""What the schedule's page says of prices, on two buses whose prices are known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from agc_sim.pages.price_sections import price_sections
from agc_sim.results.scheduled import ScheduleData
from scheduler.plan import load_plan
from scheduler.solve import make_plan
from tests.support.cases import case, line, study_of, unit

# Bus 2 pays 30 once its load is above the line's 50 MW. Otherwise the price is 10.
GRID = case({1: 20, 2: 80}, [unit(1, 200, 10), unit(2, 100, 30)], [line(1, 2, rating=50)])


def planned(folder, scale):
    return make_plan(study_of(folder, GRID, load={"scale": scale}, security={"outages": []}))


def sections_of(plan):
    return {section.title: section for section in price_sections(ScheduleData(plan))}


def lines_of(section):
    return {trace.name: list(trace.y) for trace in section.figure.data}


def test_prices_limits_and_payments(tmp_path):
    sections = sections_of(planned(tmp_path, [0.5, 1, 1]))
    assert lines_of(sections["Costs"])["fuel: 3,700"] == pytest.approx([500, 1600, 1600])
    by_hour = lines_of(sections["Prices by hour"])
    assert by_hour["load pays"][:3] == pytest.approx([10, 26, 26])
    assert by_hour["dearest bus"][:3] == pytest.approx([10, 30, 30])
    assert sections["What binds"].table.to_numpy().tolist() == [
        ["branch:1 (bus 1 to 2)", 2, pytest.approx(20), pytest.approx(40)]
    ]
    assert sections["Payments"].table["For energy"].tolist() == [1900, 1800]


@pytest.mark.long
def test_a_year_has_a_point_a_day_and_its_map_keeps_the_one_congested_hour(tmp_path):
    scale = np.full(8760, 0.5)
    scale[4321] = 1
    sections = sections_of(planned(tmp_path, scale))
    player = sections["Prices on the grid"].player
    assert len(player["hours"]) <= 336
    assert player["times"][player["start"]] == "hour 4321"
    dearest = lines_of(sections["Prices by hour"])["dearest bus"]
    assert len(dearest) == 365 + 1
    assert np.flatnonzero(np.array(dearest) > 29).tolist() == [4321 // 24]


@pytest.mark.long
def test_hours_without_prices_are_left_out(tmp_path):
    plan = planned(tmp_path, [0.5, 1])

    def without(hours):
        energy = np.where(hours, np.nan, plan.prices.energy)
        return sections_of(replace(plan, prices=replace(plan.prices, energy=energy)))

    sections = without([True, False])
    assert sections["Prices on the grid"].player["times"] == ["hour 1"]
    assert np.isnan(lines_of(sections["Prices by hour"])["load pays"][0])
    assert "not known" in sections["Payments"].text
    assert "No hour has prices" in without([True, True])["Prices"].text


def test_a_schedule_of_an_earlier_release_says_that_it_has_none():
    saved = next((Path(__file__).parents[1] / "cases" / "format-3").rglob("schedule.zip"))
    sections = sections_of(load_plan(saved))
    assert list(sections) == ["Costs", "Prices"]
    assert "has no prices" in sections["Prices"].text
