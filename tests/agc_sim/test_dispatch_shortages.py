"""The real-time dispatch by hand: reserves, shortages, fast starts and a solver that fails."""

import itertools

import numpy as np
import pytest

import agc_sim
from scheduler.errors import SolverFailure
from scheduler.lp.highs_program import RepeatedProgram
from scheduler.real_time.solver import Solver
from tests.support.cases import case, line, study_of, unit, wind
from tests.support.dispatching import assert_close, play

SECURITIES = ["table", "branches", "none"]


def two_units(*lines, cheap_mw=120, dear_mw=50):
    units = [unit(1, cheap_mw, 10), unit(2, dear_mw, 30)]
    return case({1: 0, 2: 100}, units, lines or [line(1, 2)])


def requiring(**requirement):
    return {"up_price": 1, "down_price": 0.5, "requirement": [requirement]}


@pytest.mark.parametrize("security", SECURITIES)
def test_a_shortage_of_energy_has_the_price_of_lost_load(tmp_path, security):
    steps = ("00:05,load_step,load:2,100", "00:15,load_step,load:2,-100")
    prices = {"lost_load": 3000}
    day = play(tmp_path, two_units(), *steps, prices=prices, dispatch={"security": security})
    assert_close(day.base_points.loc[:900], [[100, 0], [120, 50], [120, 50], [100, 0]])
    assert_close(day.prices.loc[:900, 2], [10, 3000, 3000, 10])
    assert_close(day.totals[["deficit_mwh", "insecure_h"]], [30 / 6, 1 / 6])


@pytest.mark.parametrize("security", SECURITIES)
@pytest.mark.parametrize("product", ["primary", "secondary", "tertiary"])
def test_reserve_on_a_full_unit_costs_the_energy_that_it_forgoes(tmp_path, product, security):
    day = play(
        tmp_path,
        two_units(),
        "00:05,load_step,load:2,30",
        reserves=requiring(product=product, units=["gen:1"], mw=2, load_share=0.1),
        dispatch={"security": security},
        until=600,
    )
    assert_close(day.base_points, [[100, 0], [105, 25]])
    assert_close(day.dispatches[300].reserves_mw[product, "up"], [15, 0])
    assert_close(
        [each.reserve_prices[product, "up"][0] for each in day.dispatches.values()], [1, 21]
    )
    assert_close(day.prices[2], [10 + 0.1 * 1, 30 + 0.1 * 21])


@pytest.mark.parametrize("term", [{"load_share": 0.1}, {"direction": "down", "largest_unit": 0.1}])
def test_a_requirement_counts_the_expected_error_of_the_load(tmp_path, term):
    day = play(
        tmp_path,
        two_units(),
        "00:01,load_error,area:1,10",
        load_error=[{"area": 1, "error_std": 0.02}],
        reserves=requiring(**term),
        dispatch={"security": "none"},
        until=600,
    )
    kind = ("secondary", term.get("direction", "up"))
    assert_close([each.reserves_mw[kind].sum() for each in day.dispatches.values()], [10, 11])


def test_down_reserve_keeps_a_dear_unit_above_its_minimum(tmp_path):
    reserves = requiring(direction="down", units=["gen:2"], load_share=0.1)
    day = play(tmp_path, two_units(), "00:05,load_step,load:2,20", reserves=reserves, until=600)
    assert_close(day.base_points, [[90, 10], [108, 12]])
    assert_close(day.prices, 10 + 0.1 * 20.5)


@pytest.mark.parametrize("security", SECURITIES)
@pytest.mark.parametrize(("own", "price"), [({}, 700), ({"shortage_price": 90}, 90)])
def test_a_shortage_of_reserve_adds_its_price_to_that_of_energy(tmp_path, own, price, security):
    day = play(
        tmp_path,
        two_units(),
        "00:05,load_step,load:2,55",
        reserves=requiring(mw=40, **own),
        prices={"reserve_shortage": 700},
        dispatch={"security": security},
        until=900,
    )
    assert_close(day.base_points.loc[300], [120, 35])
    assert_close(day.dispatches[300].shortfalls, [0, 25, 0, 0, 0])
    assert_close(day.dispatches[300].reserve_prices["secondary", "up"][1], price)
    assert_close(day.prices.loc[300], 30 + price - 1)
    assert_close(day.totals[["deficit_mwh", "insecure_h"]], [0, 1 / 6])


@pytest.mark.parametrize(("error_mw", "deficit_mw"), [(0, 10), (-5, 15)])
def test_the_guarantee_lacks_the_reserve_that_a_trip_then_shows(tmp_path, error_mw, deficit_mw):
    """gen:2 alone cannot give the 140 MW, and the 5 MW by which the wind may fall."""
    day = play(
        tmp_path,
        two_units(dear_mw=130),
        "00:05,load_step,load:2,60",
        f"00:06,wind_error,wind:1,{error_mw}",
        "00:07,trip,gen:1,",
        wind=[wind(2, 40, [20], [-5], [5])],
        schedule={"bounds": "given"},
        security={"outages": ["gen:1"]},
        prices={"reserve_shortage": 700},
        until=600,
    )
    assert_close(day.base_points, [[80, 0], [120, 20]])
    assert_close(held_up_mw(day)[:, 1], [85, 110])
    assert_close(day.dispatches[300].shortfalls, [0, 15, 0, 0, 0])
    assert_close(day.dispatches[300].reserve_prices["secondary", "up"][1], 700)
    assert_close(day.prices.loc[300], 30 + 700 - 1)
    assert_close(day.totals[["deficit_mwh", "insecure_h"]], [deficit_mw * 3 / 60, 1 / 12])


def keeping_reserve(folder, third_unit, *events, **more):
    """The schedule has 80 MW of reserve on the second unit, for the trip of the first."""
    grid = case({1: 0, 2: 100}, [unit(1, 80, 10), unit(2, 110, 20), third_unit], [line(1, 2)])
    reserves = {"up_price": [1, 1, 5], "down_price": 1}
    sections = {"security": {"outages": ["gen:1"]}, "reserves": reserves, "until": 900}
    return play(folder, grid, *events, **sections | more)


def held_up_mw(day):
    return np.array([each.reserves_mw["secondary", "up"] for each in day.dispatches.values()])


@pytest.mark.parametrize("security", ["branches", "none"])
def test_units_keep_their_day_ahead_reserve_while_they_can(tmp_path, security):
    steps = ("00:05,load_step,load:2,30", "00:10,load_step,load:2,30")
    day = keeping_reserve(tmp_path, unit(2, 40, 30), *steps, dispatch={"security": security})
    assert_close(day.base_points, [[80, 20, 0], [80, 30, 20], [80, 40, 40]])
    assert_close(held_up_mw(day)[:, 1], [80, 80, 70])
    assert_close(day.prices[2], [20, 30, 20 + 1000 - 1])
    assert_close(day.totals["insecure_h"], 1 / 12)


@pytest.mark.parametrize(
    ("third_price", "moved_mw", "price"), [(70, 0, 70), (90, 20, 20 + 100 / 2 + 5 - 1)]
)
def test_another_unit_stands_in_where_keeping_costs_more(tmp_path, third_price, moved_mw, price):
    day = keeping_reserve(
        tmp_path,
        unit(2, 100, third_price),
        "00:05,load_step,load:2,30",
        "00:11,load_step,load:2,8",
        prices={"reserve_shortage": 100},
        dispatch={"security": "branches"},
    )
    base_mw = np.array([80, 30 + moved_mw, 20 - moved_mw])
    held_mw = np.array([0, 80 - moved_mw, moved_mw])
    assert_close(day.base_points.loc[300], base_mw)
    assert_close(held_up_mw(day)[1], held_mw)
    assert_close(day.prices.loc[300], price)
    assert_close(day.at("generation", 660), base_mw + 8 * held_mw / 80)
    assert day.totals["insecure_h"] == 0


@pytest.mark.parametrize(("third_mw", "held_mw"), [(110, 80), (70, 50)])
def test_another_unit_stands_in_for_one_that_trips(tmp_path, third_mw, held_mw):
    dispatch = {"security": "branches"}
    day = keeping_reserve(tmp_path, unit(2, third_mw, 30), "00:01,trip,gen:2,", dispatch=dispatch)
    assert_close(day.base_points.loc[300], [80, 0, 20])
    assert_close(day.dispatches[300].shortfalls.up_reserve, 80 - held_mw)
    assert_close(held_up_mw(day)[1].sum(), held_mw)
    assert_close(day.totals["insecure_h"], (held_mw < 80) / 6)


@pytest.mark.parametrize("security", ["table", "branches"])
def test_no_load_is_shed_for_an_overload_that_needs_a_contingency(tmp_path, security):
    day = play(
        tmp_path,
        two_units(*[line(1, 2, rating=60)] * 2),
        "00:05,load_step,load:2,25",
        security={"outages": ["branch:1"]},
        prices={"overload": 400},
        dispatch={"security": security},
        until=600,
    )
    assert_close(day.base_points.loc[300], [75, 50])
    assert_close(day.prices.loc[300], [10, 410])
    assert_close(day.dispatches[300].shortfalls.overload, 15)
    assert_close(day.totals[["deficit_mwh", "overload_mwh", "insecure_h"]], [0, 0, 1 / 12])


@pytest.mark.parametrize("security", SECURITIES)
@pytest.mark.parametrize(("overload", "shed_mw", "price"), [(400, 0, 410), (20_000, 15, 10_000)])
def test_an_overload_or_shedding_whichever_is_cheaper(tmp_path, overload, shed_mw, price, security):
    day = play(
        tmp_path,
        two_units(line(1, 2, rating=60)),
        "00:05,load_step,load:2,25",
        "00:10,load_step,load:2,-25",
        prices={"overload": overload},
        dispatch={"security": security},
        until=900,
    )
    assert_close(day.base_points, [[60, 40], [75 - shed_mw, 50], [60, 40]])
    assert_close(day.prices.loc[300], [10, price], tolerance=0.02)
    energies = day.totals[["deficit_mwh", "overload_mwh", "insecure_h"]]
    assert_close(energies, np.array([shed_mw, 15 - shed_mw, 1]) / 12)


def with_a_peaker(folder, *events, hours=3, units=(), **more):
    """It is off in the schedule, and gives 10 to 50 MW at 30."""
    grid = case({1: 0, 2: 100}, [unit(1, 120, 10), unit(2, 50, 30, least=10)], [line(1, 2)])
    units = {"on": {"gen:2": [0] * hours}, "startup_cost": [0, 500], **dict(units)}
    return play(folder, grid, *events, load={"scale": [1] * hours}, units=units, **more)


PEAK = ("00:05,load_step,load:2,45", "00:30,load_step,load:2,-45")


@pytest.mark.parametrize(("start_time_min", "on_s"), [(0, 300), (4, 600), (10, 900)])
def test_a_fast_unit_starts_for_a_shortage(tmp_path, start_time_min, on_s):
    day = with_a_peaker(tmp_path, *PEAK, units={"start_time_min": [0, start_time_min]}, until=1800)
    assert_close(day.base_points.loc[[on_s - 300, on_s], "gen:2"], [0, 25])
    assert_close(day.at("generation", on_s), [120, 25])
    assert_close(day.prices.loc[on_s], 30)
    short_h = (on_s - 300) / 3600
    assert_close(day.totals[["deficit_mwh", "insecure_h"]], [25 * short_h, short_h])
    energy_cost = 1000 / 12 + 1200 * 5 / 12 + 25 * 30 * (1800 - on_s) / 3600
    assert_close(day.totals["operating_cost"], energy_cost + 500 + 25 * short_h * 10_000)


@pytest.mark.parametrize("min_up_h", [1, 2])
def test_it_stops_after_its_minimum_time_and_pays_for_that(tmp_path, min_up_h):
    units = {"min_up_h": [1, min_up_h], "shutdown_cost": [0, 70]}
    day = with_a_peaker(tmp_path, *PEAK, units=units)
    off_s = 300 + 3600 * min_up_h
    assert_close(day.base_points.loc[[1800, off_s - 300, off_s], "gen:2"], [10, 10, 0])
    assert_close(day.at("generation", off_s), [100, 0])
    peak_cost = (20 * 10 + 25 * 30) * 25 / 60
    idle_cost = 10 * (30 - 10) * (off_s - 1800) / 3600
    assert_close(day.totals["operating_cost"], 3000 + peak_cost + idle_cost + 500 + 70)


def test_it_starts_again_only_after_its_minimum_down_time(tmp_path):
    again = "01:20,load_step,load:2,45"
    day = with_a_peaker(tmp_path, *PEAK, again, hours=4, units={"min_down_h": [1, 2]})
    assert_close(day.base_points.loc[[3900, 10_800, 11_100], "gen:2"], [0, 0, 25])


@pytest.mark.parametrize("units", [{"start_time_min": [0, 16]}, {"startup_cost": [0, 1e6]}])
def test_a_unit_that_is_too_slow_or_too_dear_stays_off(tmp_path, units):
    reserves = {"tertiary_min": 15}
    day = with_a_peaker(tmp_path, *PEAK, units=units, reserves=reserves, until=3600)
    assert_close(day.base_points["gen:2"], 0)
    assert_close(day.totals["deficit_mwh"], 25 * 25 / 60)


@pytest.mark.parametrize("lead_min", [0, 5])
@pytest.mark.parametrize(("step_mw", "base_mw"), [(45, [120, 25]), (15, [115, 0])])
def test_a_slow_unit_is_kept_on_for_load_but_not_for_reserve(tmp_path, step_mw, base_mw, lead_min):
    day = with_a_peaker(
        tmp_path,
        f"00:30,load_step,load:2,{step_mw}",
        units={"on": {"gen:2": [1, 0, 0]}, "start_time_min": [0, 240]},
        reserves=requiring(mw=15),
        dispatch={"lead_min": lead_min},
        until=4200,
    )
    assert_close(day.base_points.loc[3600:], [base_mw] * 2)
    assert_close(day.at("steps", 3600)["deficit_mw"], 0)


def with_two_peakers(folder, *events, start_time_min, quick_mw=50, scale=(1, 1)):
    """Both are off in the schedule. The second is dearer, and no slower."""
    units = [unit(1, 120, 10), unit(2, 50, 30, least=10), unit(2, quick_mw, 80, least=5)]
    off = {"gen:2": [0, 0], "gen:3": [0, 0]}
    return play(
        folder,
        case({1: 0, 2: 100}, units, [line(1, 2)]),
        *events,
        load={"scale": scale},
        units={"on": off, "start_time_min": [0, *start_time_min]},
        until=4200,
    )


@pytest.mark.parametrize(("scale", "starts"), [((1, 0.7), []), ((1, 1), [(3000, "gen:2")])])
def test_a_shortfall_that_passes_before_a_unit_is_ready_starts_none(tmp_path, scale, starts):
    step = "00:50,load_step,load:2,45"
    day = with_two_peakers(tmp_path, step, start_time_min=[10, 10], scale=scale)
    assert day.logged("start") == starts
    assert_close(day.totals["deficit_mwh"], 25 / 6)


@pytest.mark.parametrize(("quick_min", "short_min"), [(0, 0), (5, 5), (10, 10)])
def test_a_quick_unit_bridges_the_time_until_a_slow_one_arrives(tmp_path, quick_min, short_min):
    events = ("00:05,start,gen:2,", "00:05,load_step,load:2,45")
    day = with_two_peakers(tmp_path, *events, start_time_min=[10, quick_min])
    bridges = quick_min < 10
    assert ((300, "gen:3") in day.logged("start")) == bridges
    assert_close(day.base_points.loc[600], [120, 0, 25 * bridges])
    assert_close(day.base_points.loc[900], [120, 25 - 5 * bridges, 5 * bridges])
    assert_close(day.totals["deficit_mwh"], 25 * short_min / 60)


def test_one_dispatch_starts_a_slow_unit_for_what_a_quick_one_leaves(tmp_path):
    step = "00:05,load_step,load:2,45"
    day = with_two_peakers(tmp_path, step, start_time_min=[10, 0], quick_mw=10)
    assert sorted(day.logged("start")) == [(300, "gen:2"), (300, "gen:3")]
    assert_close(day.base_points.loc[300:900], [[120, 0, 10], [120, 0, 10], [120, 20, 5]])
    assert_close(day.totals["deficit_mwh"], 15 / 6)


@pytest.mark.parametrize("product", ["primary", "secondary"])
def test_a_fast_unit_starts_for_reserve(tmp_path, product):
    reserves = requiring(product=product, mw=15)
    day = with_a_peaker(tmp_path, "00:05,load_step,load:2,15", reserves=reserves, until=600)
    assert_close(day.base_points.loc[300], [105, 10])
    assert day.totals["insecure_h"] == 0


def test_a_unit_that_is_off_holds_tertiary_reserve_until_it_trips(tmp_path):
    reserves = requiring(product="tertiary", mw=40)
    day = with_a_peaker(tmp_path, "00:06,trip,gen:2,", reserves=reserves, until=900)
    assert_close([each.shortfalls.up_reserve for each in day.dispatches.values()], [0, 0, 20])
    assert_close(day.base_points["gen:2"], 0)


def fail_at(monkeypatch, times_s):
    solve = Solver.solve

    def solve_or_fail(solver, request):
        if request.starts_s[0] in times_s:
            raise SolverFailure("no answer")
        return solve(solver, request)

    monkeypatch.setattr(Solver, "solve", solve_or_fail)


@pytest.mark.parametrize("security", SECURITIES)
@pytest.mark.parametrize(
    ("failing_s", "base_mw"),
    [([0], [100, 105, 112, 112]), ([600], [100, 105, 105, 112]), ([0, 300], [100, 100, 112, 112])],
)
def test_a_failure_keeps_the_base_points(tmp_path, monkeypatch, failing_s, base_mw, security):
    fail_at(monkeypatch, failing_s)
    day = play(
        tmp_path,
        two_units(),
        "00:05,load_step,load:2,5",
        "00:10,load_step,load:2,7",
        reserves=requiring(mw=8),
        dispatch={"security": security},
        until=1200,
    )
    assert_close(day.base_points["gen:1"], base_mw)
    assert [time_s for time_s, _ in day.logged("dispatch_failed")] == failing_s
    assert day.totals["failed_dispatches"] == len(failing_s)
    assert day.prices.loc[failing_s].isna().all(axis=None)
    assert day.totals["deficit_mwh"] == 0  # The AGC has the rest.


def test_a_batch_counts_the_failures_of_highs(tmp_path, monkeypatch):
    study = study_of(tmp_path, two_units(), security={"outages": []}, dispatch={})
    plan = agc_sim.schedule(study)
    calls = itertools.count()
    solve_again = RepeatedProgram.solve_again

    def fail_once(program):
        if next(calls) == 0:
            raise SolverFailure("no answer")
        solve_again(program)

    monkeypatch.setattr(RepeatedProgram, "solve_again", fail_once)
    result = agc_sim.simulate(study, plan, runs=2)
    assert result.runs["failed_dispatches"].tolist() == [1, 0]
    assert result.summary.set_index("metric").loc["failed_dispatches", "mean"] == 0.5


def test_after_a_collapse_every_dispatch_lacks_the_whole_load(tmp_path):
    grid = two_units(line(1, 2), line(1, 2), dear_mw=150)
    split = ("00:05,trip,branch:1,", "00:06,trip,branch:2,")
    day = play(tmp_path, grid, *split, until=1800, dynamics=True)
    assert day.totals["blackout_s"] > 1200
    assert_close(day.dispatches[600].shortfalls.energy, 100, tolerance=2e-3)
    assert_close(day.totals["insecure_h"], 1200 / 3600)
