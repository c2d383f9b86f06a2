"""The real-time dispatch on grids of two or three buses: ramps, congestion, storage and links."""

import numpy as np
import pytest

import agc_sim
from tests.support.cases import case, line, store, study_of, unit, wind, write_events
from tests.support.dispatching import Day, assert_close, play

SECURITIES = ["table", "branches", "none"]
SLOW_FIRST = {"ramp_mw_per_min": [2, 0]}  # 10 MW in an interval


def cheap_and_dear(*lines, cheap_mw=200):
    """100 MW of load beside the unit at 30, and a unit at 10 across the lines."""
    return case({1: 0, 2: 100}, [unit(1, cheap_mw, 10), unit(2, 200, 30)], lines or [line(1, 2)])


@pytest.mark.parametrize(("lead_min", "first_s"), [(0, 300), (5, 600), (7, 600), (10, 900)])
def test_a_slow_unit_takes_over_a_load_step_by_its_ramp(tmp_path, lead_min, first_s):
    step = "00:01,load_step,load:2,25"
    dispatch = {"lead_min": lead_min}
    day = play(tmp_path, cheap_and_dear(), step, units=SLOW_FIRST, dispatch=dispatch, until=1800)
    times_s = first_s + 300 * np.arange(-1, 3)
    assert_close(day.base_points.loc[times_s], [[100, 0], [110, 15], [120, 5], [125, 0]])
    assert_close(day.prices.loc[times_s, 2], [10, 30, 30, 10])
    assert_close(day.at("generation", first_s), [110, 15])
    assert_close(day.totals["deficit_mwh"], 25 * (first_s - 60) / 3600)


def test_the_interval_sets_the_times_and_the_ramp(tmp_path):
    step = "00:01,load_step,load:2,70"
    day = play(tmp_path, cheap_and_dear(), step, units=SLOW_FIRST, dispatch={"interval_min": 15})
    assert list(day.base_points.index) == [0, 900, 1800, 2700]
    assert_close(day.base_points["gen:1"], [100, 130, 160, 170])


@pytest.mark.parametrize(("lead_min", "base_mw"), [(0, 130), (2, 126), (5, 120)])
def test_the_ramp_counts_from_the_expected_output(tmp_path, lead_min, base_mw):
    """The AGC has the unit at 120 MW, and its base point draws it back at 2 MW a minute."""
    day = play(
        tmp_path,
        cheap_and_dear(),
        "00:01,load_step,load:2,20",
        f"00:{30 - lead_min},load_step,load:2,50",
        "00:00,correction,gen:2,0",
        units=SLOW_FIRST,
        simulation={"control_period_s": 10},
        reserves={"up_price": 1, "down_price": 1, "requirement": [{"mw": 30, "units": ["gen:1"]}]},
        dispatch={"interval_min": 30, "lead_min": lead_min},
    )
    assert_close(day.at("generation", 1200)["gen:1"], 120)
    assert_close(day.base_points.loc[1800, "gen:1"], min(170, base_mw + 50), 0.4)


def test_the_first_dispatch_ramps_from_the_initial_output(tmp_path):
    units = SLOW_FIRST | {"initial_mw": [75, 25], "initial_h": 5}
    day = play(tmp_path, cheap_and_dear(), units=units, until=900)
    assert_close(day.base_points["gen:1"], [85, 95, 100])


@pytest.mark.parametrize(
    ("look_ahead_min", "slow_mw", "prices"),
    [
        (0, [0, 0, 10, 20, 30], [10, 10, 100, 100, 100]),
        (5, [0, 10, 20, 30, 35], [10, 10, 100, 100, 20]),
        (10, [10, 20, 30, 35, 35], [10, 10, 100, 20, 20]),
    ],
)
def test_look_ahead_raises_a_slow_unit_before_the_load(tmp_path, look_ahead_min, slow_mw, prices):
    grid = case({1: 0, 2: 100}, [unit(1, 101, 10), unit(2, 99, 20), unit(2, 99, 100)], [line(1, 2)])
    day = play(
        tmp_path,
        grid,
        load={"scale": [1, 1.36]},
        units={"ramp_mw_per_min": [0, 2, 0]},
        dispatch={"look_ahead_min": look_ahead_min},
        until=4500,
    )
    assert_close(day.base_points.loc[3000:, "gen:2"], slow_mw)
    assert_close(day.prices.loc[3000:, 2], prices)


@pytest.mark.parametrize(("look_ahead_min", "price"), [(0, 10), (5, -10), (10, -30)])
def test_a_price_counts_what_a_higher_output_saves_later(tmp_path, look_ahead_min, price):
    """A MW more on the slow unit costs 10 now, and saves 30 - 10 in each interval ahead."""
    dispatch = {"look_ahead_min": look_ahead_min}
    load = {"scale": [1, 1.5]}
    day = play(tmp_path, cheap_and_dear(), load=load, units=SLOW_FIRST, dispatch=dispatch)
    assert_close(day.prices.loc[3300], price)


def test_look_ahead_lowers_a_slow_unit_before_the_load_falls(tmp_path):
    sections = {"load": {"scale": [1, 0.75]}, "units": SLOW_FIRST, "until": 4500}
    blind = play(tmp_path, cheap_and_dear(), **sections)
    assert_close(blind.base_points.loc[3300:, "gen:1"], [100, 90, 80, 75])
    assert_close(blind.prices.loc[3600], -10_000)
    assert_close(blind.totals["insecure_h"], 2 / 12)
    ahead = play(tmp_path, cheap_and_dear(), dispatch={"look_ahead_min": 10}, **sections)
    assert_close(ahead.base_points.loc[2700:3600], [[100, 0], [95, 5], [85, 15], [75, 0]])
    assert ahead.totals["insecure_h"] == ahead.totals["overgeneration_mwh"] == 0


@pytest.mark.parametrize("security", SECURITIES)
def test_congestion_in_a_triangle_gives_the_textbook_prices(tmp_path, security):
    """Line 1-3 carries 2/3 of unit 1 and 1/3 of unit 2. A MW at bus 3 takes -1 and 2 of them."""
    lines = [line(1, 2), line(2, 3), line(1, 3, rating=80)]
    grid = case({1: 0, 2: 0, 3: 90}, [unit(1, 200, 10), unit(2, 200, 30)], lines)
    step = "00:05,load_step,load:3,60"
    day = play(tmp_path, grid, step, dispatch={"security": security}, until=600)
    assert_close(day.base_points, [[90, 0], [90, 60]])
    assert_close(day.prices, [[10, 10, 10], [10, 30, 50]])
    assert_close(day.at("flows", 300)["branch:3"], 80)


@pytest.mark.parametrize(
    ("security", "rating", "sent_mw"),
    [
        ("table", "A", 60),
        ("table", "B", 75),
        ("branches", "A", 60),
        ("branches", "B", 75),
        ("none", "B", 120),
    ],
)
def test_each_security_limits_a_double_line(tmp_path, security, rating, sent_mw):
    grid = cheap_and_dear(*[line(1, 2, rating=60, b_rating=75)] * 2)
    day = play(
        tmp_path,
        grid,
        "00:05,load_step,load:2,30",
        security={"outages": ["branch"], "rating": rating},
        dispatch={"security": security},
        until=600,
    )
    assert_close(day.base_points.loc[300], [sent_mw, 130 - sent_mw])
    assert_close(day.prices.loc[300], [10, 30])
    assert day.totals["insecure_h"] == 0


@pytest.mark.parametrize("security", ["table", "branches"])
def test_a_second_line_may_trip_once_a_dispatch_knows_of_the_first(tmp_path, security):
    day = play(
        tmp_path,
        cheap_and_dear(*[line(1, 2, rating=45)] * 3),
        "00:01,trip,branch:1,",
        "00:11,trip,branch:2,",
        "00:16,repair,branch:1,",
        "00:21,repair,branch:2,",
        security={"outages": ["branch:1", "branch:2"]},
        dispatch={"security": security},
        until=1800,
    )
    assert_close(day.base_points["gen:1"], [90, 45, 45, 45, 45, 90])
    assert day.totals["overload_mwh"] == 0


def test_a_fresh_table_survives_the_trip_of_a_second_unit(tmp_path):
    units = [unit(1, 120, 10), unit(2, 120, 20), unit(2, 120, 30)]
    grid = case({1: 0, 2: 100}, units, [line(1, 2)])
    trips = ("00:01,trip,gen:1,", "00:11,trip,gen:2,")
    sections = {
        "security": {"outages": ["gen"]},
        "reserves": {"up_price": [1, 1, 2], "down_price": 1},
        "until": 900,
    }
    fresh = play(tmp_path, grid, *trips, **sections)
    assert_close(fresh.base_points, [[100, 0, 0], [0, 100, 0], [0, 100, 0]])
    assert_close(fresh.prices[2], [11, 22, 22])  # Each MW needs a MW of reserve on the next unit.
    assert_close(fresh.at("generation", 660), [0, 0, 100])
    assert fresh.totals["deficit_mwh"] == fresh.totals["off_table_h"] == 0
    kept = play(tmp_path, grid, *trips, dispatch={"security": "branches"}, **sections)
    assert_close(kept.totals["deficit_mwh"], 20 * 4 / 60)  # The second unit had 20 MW.


@pytest.mark.parametrize(("delay_s", "first_s"), [(0, 300), (240, 300), (241, 600)])
def test_a_dispatch_knows_only_the_outages_that_are_detected(tmp_path, delay_s, first_s):
    simulation = {"detection_delay_s": delay_s}
    day = play(tmp_path, cheap_and_dear(), "00:01,trip,gen:1,", simulation=simulation, until=900)
    assert_close(day.base_points.loc[[first_s - 300, first_s], "gen:2"], [0, 100])


@pytest.mark.parametrize("security", SECURITIES)
def test_wind_behind_a_full_line_is_capped_and_then_released(tmp_path, security):
    day = play(
        tmp_path,
        cheap_and_dear(line(1, 2, rating=60)),
        "00:05,wind_error,wind:1,35",
        "00:10,wind_error,wind:1,5",
        wind=[wind(1, 100, [40], [0], [0])],
        schedule={"bounds": "given", "curtailment_price": 4},
        dispatch={"security": security},
        until=900,
    )
    assert_close(day.base_points, [[20, 40], [0, 40], [15, 40]])
    assert_close([day.at("generation", s)["wind:1"] for s in (0, 300, 600)], [40, 60, 45])
    assert_close(day.prices[1], [10, -4, 10])
    assert_close(day.totals["withheld_mwh"], 15 / 12)
    assert_close(day.totals["operating_cost"], (35 * 10 + 120 * 30 + 15 * 4) / 12)
    assert day.totals["overload_mwh"] == day.totals["insecure_h"] == 0


def test_a_cap_and_shedding_from_the_script_are_dispatched_around(tmp_path):
    day = play(
        tmp_path,
        cheap_and_dear(),
        "00:01,cap,wind:1,10",
        "00:06,shed,load:2,25",
        wind=[wind(1, 100, [40], [0], [0])],
        schedule={"bounds": "given"},
        until=900,
    )
    assert_close(day.base_points["gen:1"], [60, 90, 65])
    assert_close(day.at("generation", 600), [65, 0, 10])


def with_a_store(folder, *events, efficiency=1.0, **more):
    """The schedule leaves it idle at 10 MWh, and the price is 10 up to a load of 110 MW."""
    battery = store(2, 24, 20, efficiency=efficiency, initial_mwh=10)
    return play(folder, cheap_and_dear(cheap_mw=110), *events, storage=[battery], **more)


@pytest.mark.parametrize("lead_min", [0, 5])
def test_a_store_gives_what_it_has_while_power_is_dear(tmp_path, lead_min):
    """At 80%, 24 MW take 2.5 MWh in an interval."""
    step = "00:00,load_step,load:2,50"
    day = with_a_store(tmp_path, step, efficiency=0.8, dispatch={"lead_min": lead_min})
    assert_close(day.base_points.loc[300:1800, "storage:1"], [24, 24, 24, 24, 0, 0])
    assert_close(day.base_points.loc[300:1800, "gen:2"], [16, 16, 16, 16, 40, 40])
    assert_close(day.at("storage", 1500), 0)
    assert_close(day.totals["deficit_mwh"], 50 / 12)


def test_a_store_returns_to_its_schedule_on_cheap_power_only(tmp_path):
    day = with_a_store(tmp_path, "00:05,load_step,load:2,22", "00:15,load_step,load:2,-22")
    assert_close(day.base_points.loc[:1800, "storage:1"], [0, 12, 12, -10, -10, -4, 0])
    assert_close(day.base_points["gen:2"], 0)
    assert_close(day.at("storage", 1800), 10)


@pytest.mark.parametrize(("initial_mwh", "step_mw", "found_mwh"), [(0, 0, 0), (9, 200, 4.5)])
def test_a_store_follows_a_new_schedule(tmp_path, initial_mwh, step_mw, found_mwh):
    """After the trip, the peak needs 18 MW of the store. It ends with what it has at 01:00."""
    units = [unit(1, 100, 10), unit(1, 60, 11), unit(2, 37, 12)]
    study = study_of(
        tmp_path,
        case({1: 0, 2: 100}, units, [line(1, 2)]),
        load={"scale": [0.6, 0.6, 0.6, 1.55]},
        storage=[store(2, 20, 40, efficiency=0.9, initial_mwh=initial_mwh)],
        security={"outages": []},
        dispatch={"interval_min": 15, "lead_min": 0},
    )
    steps = (f"00:00,load_step,load:2,{step_mw}", f"00:45,load_step,load:2,{-step_mw}")
    events = write_events(tmp_path, *steps[: 2 * bool(step_mw)], "00:45,trip,gen:2,")
    day = Day(study, events=events, strategy="reschedule")
    assert_close(day.at("storage", 2700), 0)
    assert_close(day.at("storage", 3600), found_mwh)
    assert_close(day.at("storage", 10_800), found_mwh + 18 / 0.9)
    assert_close(day.base_points.loc[10_800:], [[100, 0, 37, 18]] * 4)


def test_a_store_takes_a_surplus_until_it_is_full(tmp_path):
    day = with_a_store(
        tmp_path,
        "00:05,wind_error,wind:1,140",
        efficiency=0.9,
        wind=[wind(1, 200, [0], [0], [0])],
        schedule={"bounds": "given", "curtailment_price": 4},
    )
    last_mw = (10 - 5 * 1.8) * 12 / 0.9
    assert_close(day.base_points.loc[300:2100, "storage:1"], [*[-24] * 5, -last_mw, 0])
    assert_close(day.at("storage", 2100), 20)
    assert_close(day.at("generation", 2100)["wind:1"], 100)
    assert_close(day.prices.loc[300], -4)


def test_a_look_beyond_the_end_of_the_run_leaves_a_store_on_its_schedule(tmp_path):
    """The schedule charges it at its full 6 MW in its only hour."""
    battery = store(2, 6, 20, efficiency=1.0, initial_mwh=10, final_mwh=16)
    day = play(tmp_path, cheap_and_dear(), storage=[battery], dispatch={"look_ahead_min": 5})
    assert_close(day.base_points.loc[:3000, "storage:1"], -6)
    assert day.base_points.loc[3300, "storage:1"] <= 1e-4  # The last 0.5 MWh may come in either.


def with_a_link(folder, *events, **more):
    link = {"from_bus": 1, "to_bus": 2, "max_mw": 50, "loss": 0.1}
    return play(folder, cheap_and_dear(line(1, 2, rating=64)), *events, link=[link], **more)


def test_a_link_carries_what_the_line_cannot_and_its_loss_is_in_the_price(tmp_path):
    steps = ("00:05,load_step,load:2,20", "00:10,load_step,load:2,-70")
    day = with_a_link(tmp_path, *steps, until=900)
    assert_close([day.at("links", s)["link:1"] for s in (0, 300, 600)], [40, 50, 0])
    assert_close(day.base_points, [[104, 0], [114, 11], [50, 0]])
    assert_close(day.prices[2], [10 / 0.9, 30, 10])


def test_a_transfer_and_a_trip_of_a_link_are_dispatched_around(tmp_path):
    events = ("00:01,transfer,link:1,-10", "00:06,transfer,link:1,", "00:16,trip,link:1,")
    day = with_a_link(tmp_path, *events, until=1500)
    assert_close(day.base_points.loc[[300, 600, 1200]], [[55, 46], [104, 0], [64, 36]])
    assert_close([day.at("links", s)["link:1"] for s in (300, 600, 1200)], [-10, 40, 0])
    assert_close([day.at("steps", s)["deficit_mw"] for s in (300, 600, 1200)], 0)


def windy(folder, *events, **more):
    farm = wind(1, 100, [20, 50], [0, 0], [0, 0], actual_mw=[30, 30])
    sections = {"load": {"scale": [1, 1]}, "wind": [farm], "schedule": {"bounds": "given"}}
    return play(folder, cheap_and_dear(), *events, **sections | more)


def test_a_simulated_error_persists_across_the_hour(tmp_path):
    day = windy(tmp_path, "00:31,wind_error,wind:1,10", dispatch={"lead_min": 5})
    assert_close(day.base_points.loc[[2100, 2400, 3300, 3600], "gen:1"], [80, 70, 70, 40])


@pytest.mark.parametrize("shape", ["steps", "linear"])
def test_a_measured_output_persists_across_the_hour(tmp_path, shape):
    day = windy(tmp_path, actual=True, dispatch={"lead_min": 5, "shape": shape})
    assert_close(day.base_points["gen:1"], 70)
    assert_close(day.replay.generation["wind:1"], 30)


def test_a_perfect_forecast_is_the_mean_of_the_interval(tmp_path):
    dispatch = {"lead_min": 10, "forecast": "perfect"}
    day = windy(tmp_path, "00:32,wind_error,wind:1,10", dispatch=dispatch, until=2400)
    assert_close(day.base_points.loc[1500:, "gen:1"], [80, 74, 70])


def test_the_model_expects_an_error_to_fade(tmp_path):
    """A load error of 10 MW halves in an hour. The chain has few states, so only roughly."""
    day = play(
        tmp_path,
        cheap_and_dear(),
        "00:00,load_error,area:1,10",
        load={"scale": [1, 1]},
        load_error=[{"area": 1, "error_std": 0.1, "error_autocorrelation": 0.5}],
        wind_model={"chain": "rts-gmlc"},
        dispatch={"lead_min": 60, "forecast": "model", "security": "none"},
    )
    assert_close(day.base_points.loc[5400].sum(), 105, tolerance=1)


def test_a_linear_shape_joins_the_middles_of_the_hours(tmp_path):
    dispatch = {"interval_min": 15, "shape": "linear"}
    day = play(tmp_path, cheap_and_dear(), load={"scale": [1, 1.8]}, dispatch=dispatch)
    load_mw = [100, 100, 110, 130, 150, 170, 180, 180]
    assert_close(day.base_points["gen:1"], load_mw)
    assert_close([day.at("steps", s)["load_mw"] for s in range(0, 7200, 900)], load_mw)
    assert day.totals["deficit_mwh"] == 0


def test_given_bounds_reach_as_far_as_the_shaped_forecast_allows(tmp_path):
    """With an error of -15 MW, the farm has 5, 5, 10 and 20 MW to lose. Its bound is 18 MW."""
    day = play(
        tmp_path,
        cheap_and_dear(),
        "00:00,wind_error,wind:1,-15",
        load={"scale": [1, 1]},
        wind=[wind(1, 100, [20, 60], [-18, -18], [0, 0])],
        schedule={"bounds": "given"},
        dispatch={"interval_min": 15, "shape": "linear"},
        until=3600,
    )
    held_mw = [each.reserves_mw["secondary", "up"].sum() for each in day.dispatches.values()]
    assert_close(held_mw[1:], [5, 10, 18])


@pytest.mark.parametrize(
    ("dispatch", "message"),
    [
        ({"interval_min": 7}, "interval_min.*does not divide the hour"),
        ({"interval_min": 120}, "interval_min.*does not divide the hour"),
        ({"interval_min": 0}, "interval_min"),
        ({"interval_min": 1e-12}, "interval_min"),
        ({"lead_min": -1}, "lead_min"),
        ({"lead_min": 0.001}, "lead_min.*whole number of seconds"),
        ({"look_ahead_min": 7}, "look_ahead_min.*multiple of interval_min"),
        ({"security": "n-1"}, "security.*branches"),
        ({"forecast": "best"}, "forecast.*persistence"),
        ({"shape": "smooth"}, "shape.*linear"),
        ({"interval": 5}, "interval_min"),
    ],
)
def test_a_bad_key_is_refused(tmp_path, dispatch, message):
    with pytest.raises(agc_sim.InputError, match=message):
        study_of(tmp_path, cheap_and_dear(), dispatch=dispatch)
