"""The two-settlement of a replay, against hand values, the schedule and the run's own cost."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.api.view import data_of
from scheduler.errors import SolverFailure
from scheduler.real_time.solver import Solver
from tests.support.acting import planned, replay, two_buses
from tests.support.cases import case, line, random_case, store, unit, wind
from tests.support.mixes import FIRST_DISPATCHED, random_mix

AT_ONCE = {"interval_min": 15, "lead_min": 0, "security": "none"}
ENERGY = ["day_ahead_mwh", "deviation_mwh", "day_ahead_energy", "real_time_energy", "cost"]


def settled(day, columns):
    return day.settlement.set_index("unit")[columns].round(4).T.to_dict("list")


@pytest.fixture
def windy(tmp_path):
    """The cheap unit is marginal at 50 MW, until the wind falls by more than 10 MW."""
    grid = two_buses(unit(1, 60, 10), unit(2, 100, 30, fixed=4), load=80)
    sections = {"wind": [wind(2, 50, [30, 30], [0, 0], [0, 0])], "schedule": {"bounds": "given"}}
    return planned(tmp_path, grid, dispatch=AT_ONCE, **sections)


def test_a_plant_that_falls_short_buys_back_at_the_real_time_price(windy, tmp_path):
    day = replay(tmp_path, windy, "01:30,wind_error,wind:1,-16")
    assert settled(day, [*ENERGY, "profit"]) == {
        "gen:1": [100, 5, 1000, 5 * 30, 1050, 100],
        "gen:2": [0, 3, 0, 3 * 30, 3 * 30 + 2 * 4, -8],
        "wind:1": [60, -8, 600, -8 * 30, 0, 360],
    }


def test_a_replay_that_ends_within_an_interval_is_settled_up_to_then(windy, tmp_path):
    day = replay(tmp_path, windy, "01:30,wind_error,wind:1,-16", until="01:36")
    assert settled(day, ENERGY) == {
        "gen:1": [80, 1, 800, 30, 810],
        "gen:2": [0, 0.6, 0, 18, 18 + 1.6 * 4],
        "wind:1": [48, -1.6, 480, -48, 0],
    }


def test_a_failed_dispatch_is_settled_at_the_day_ahead_price(windy, tmp_path):
    solve = Solver.solve

    def failing(solver, request):
        if request.starts_s[0] == 6300:
            raise SolverFailure("on purpose")
        return solve(solver, request)

    with mock.patch.object(Solver, "solve", failing):
        day = replay(tmp_path, windy, "01:30,wind_error,wind:1,-16")
    assert day.dispatches["status"].tolist() == ["secure"] * 7 + ["failed"]
    assert day.settlement["real_time_energy"].tolist() == pytest.approx([100, 60, -160])


def test_a_schedule_without_prices_leaves_only_the_real_time_payments(windy, tmp_path):
    study, plan = windy
    replace(data_of(plan).plan, prices=None).save(tmp_path / "old.zip")
    old = study, agc_sim.load_schedule(tmp_path / "old.zip")
    day = replay(tmp_path, old, "01:30,wind_error,wind:1,-16")
    table = day.settlement
    assert table["real_time_energy"].tolist() == pytest.approx([150, 90, -240])
    assert table["profit"].isna().tolist() == [True, False, True]  # gen:2 had sold nothing.
    page = agc_sim.report(day, tmp_path / "day.html").read_text(encoding="utf-8")
    assert "day-ahead prices that this schedule lacks" in page


def test_a_unit_that_trips_pays_from_that_second_and_at_its_own_bus(tmp_path):
    """The line is full, so bus 1 has the price 10, and then 20. Bus 2 has 30."""
    units = [unit(1, 100, 10), unit(1, 100, 20), unit(2, 100, 30)]
    grid = case({1: 0, 2: 100}, units, [line(1, 2, rating=60)])
    day = replay(tmp_path, planned(tmp_path, grid, dispatch=AT_ONCE), "01:10,trip,gen:1,")
    assert settled(day, ENERGY) == {
        "gen:1": [120, -50, 1200, -5 * 10 - 45 * 20, 700],
        "gen:2": [0, 45, 0, 900, 900],
        "gen:3": [80, 0, 2400, 0, 2400],
    }


def test_a_unit_that_is_cut_off_gives_back_its_day_ahead_payment(tmp_path):
    grid = case({1: 0, 2: 100}, [unit(2, 150, 30), unit(1, 40, 10)], [line(1, 2)])
    day = replay(tmp_path, planned(tmp_path, grid, dispatch=AT_ONCE), "01:00,trip,branch:1,")
    assert day.prices.query("time_s >= 4500 and bus == 1")["price"].isna().all()
    assert settled(day, ENERGY)["gen:2"] == [80, -40, 2400, -1200, 400]


def test_reserve_that_moves_to_another_unit_is_settled_at_its_real_time_price(tmp_path):
    grid = two_buses(unit(1, 200, 10), unit(2, 50, 30), unit(2, 50, 40))
    reserves = {"up_price": [9, 1, 3], "down_price": 1, "requirement": [{"mw": 20}]}
    both = planned(tmp_path, grid, dispatch=AT_ONCE, reserves=reserves)
    day = replay(tmp_path, both, "01:15,trip,gen:2,")
    assert settled(day, ["day_ahead_reserve", "real_time_reserve", "cost"]) == {
        "gen:1": [0, 0, 2000],
        "gen:2": [40, -15 * 3, 25],
        "gen:3": [0, 15 * 3, 45],
    }


def test_a_fast_start_is_in_the_units_cost(tmp_path):
    grid = two_buses(unit(1, 120, 10), unit(2, 120, cost=[2, 70, 0, 3, 0, 30, 8]))
    units = {"on": {"gen:2": [0, 0]}, "start_time_min": 0}
    day = replay(
        tmp_path, planned(tmp_path, grid, dispatch=AT_ONCE, units=units), "01:00,trip,gen:1,"
    )
    assert settled(day, ENERGY)["gen:2"] == [0, 100, 0, 3000, 70 + 8 + 3000]


@pytest.mark.parametrize("days", [None, 1])
def test_with_no_errors_it_is_the_schedules_payments(tmp_path, days):
    """With storage, a lossy link, a start, and tertiary reserve."""
    grid = random_case(3)
    grid["gencost"][4, 1:3] = 37, 11
    study, plan = planned(
        tmp_path,
        grid,
        load={"scale": [0.8, 1.4, 0.8]},
        wind=[wind(4, 30, [12, 18, 15], [0] * 3, [0] * 3)],
        schedule={"bounds": "given"},
        units={"on": {"gen:5": [0, 1, 0]}},
        storage=[store(10, 5, 20, initial_mwh=10, efficiency=0.98)],
        link=[{"from_bus": 7, "to_bus": 40, "max_mw": 5, "loss": 0.03}],
        reserves={"tertiary_price": 0.2, "requirement": [{"product": "tertiary", "mw": 9}]},
        simulation={"days": days} if days else None,
        dispatch=AT_ONCE | {"interval_min": 60},
    )
    rounds = study.run_hours / 3
    table = agc_sim.replay(study, plan).settlement
    payments = plan.payments
    assert table["unit"].tolist() == payments["unit"].tolist()
    assert payments["reserve"].sum() > 0
    assert plan.storage["discharge_mw"].max() > 1
    np.testing.assert_allclose(table.filter(regex="deviation|real_time"), 0, atol=0.05)
    np.testing.assert_allclose(table["day_ahead_energy"], rounds * payments["energy"])
    np.testing.assert_allclose(table["day_ahead_reserve"], rounds * payments["reserve"])
    np.testing.assert_allclose(table["cost"], rounds * payments["cost"], atol=0.05)
    loss = (-table["profit"]).clip(lower=0)
    np.testing.assert_allclose(loss, rounds * payments["make_whole"], atol=0.05)


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[pytest.mark.long] * (n > 0)) for n in range(9)]
)
def test_in_any_mix_the_meters_add_up_to_the_runs_output_and_cost(tmp_path, seed):
    mix = random_mix(tmp_path, FIRST_DISPATCHED + seed)
    day = agc_sim.replay(mix.study, mix.plan, **mix.options())
    table = day.settlement.set_index("unit")
    prices = mix.study.prices
    penalties = pd.Series(
        {
            "unserved_mwh": prices.lost_load,
            "overload_mwh": prices.overload,
            "ace_energy_mwh": prices.imbalance,
        }
    )
    own_cost = day.totals["operating_cost"] - (penalties * day.totals).sum()
    assert table["cost"].sum() == pytest.approx(own_cost, rel=1e-6)
    metered_mwh = day.steps["duration_s"] @ day.generation / 3600
    settled_mwh = table["day_ahead_mwh"] + table["deviation_mwh"]
    np.testing.assert_allclose(settled_mwh, metered_mwh[table.index], atol=1e-6)


def test_with_dynamics_the_meters_read_the_seconds_that_are_not_recorded(tmp_path):
    grid = two_buses(unit(1, 150, 10), unit(2, 100, 30, quadratic=0.1))
    tables = []
    for record_s in (1, 600):
        both = planned(tmp_path, grid, 1, dispatch=AT_ONCE, dynamics={"record_s": record_s})
        tables.append(replay(tmp_path, both, "00:07,trip,gen:1,", dynamics=True).settlement)
    assert tables[0]["deviation_mwh"][0] == pytest.approx(-100 * 53 / 60)
    pd.testing.assert_frame_equal(*tables)


def test_a_study_without_a_dispatch_has_only_the_columns(demo, windy):
    table = agc_sim.replay(*demo).settlement
    assert table.empty
    assert table.dtypes.equals(agc_sim.replay(*windy).settlement.dtypes)
