"""Each action, on systems small enough to work out by hand."""

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim import Action
from tests.support.acting import Scripted, at, logged, planned, replay, three_units, two_buses
from tests.support.cases import case, line, unit, wind


@pytest.fixture(scope="module")
def simple(tmp_path_factory):
    """gen:3 is off from hour 1, takes 10 minutes to start, and then gives at least 20 MW."""
    return planned(
        tmp_path_factory.mktemp("simple"),
        two_buses(unit(1, 120, 10), unit(2, 60, 30), unit(2, 80, 50, least=20)),
        hours=8,
        wind=[wind(2, 40, [20] * 8, [-5] * 8, [5] * 8)],
        schedule={"bounds": "given"},
        units={
            "on": {"gen:3": [1] + [0] * 7},
            "start_time_min": 10,
            "min_up_h": 2,
            "min_down_h": 2,
            "startup_cost": 700,
            "shutdown_cost": 30,
        },
    )


def outputs(day, time_s):
    return at(day.generation, time_s).tolist()


def test_a_correction_goes_beyond_the_reserves_until_the_next_action(simple):
    actions = {3600: Action(correction_mw=[-40, 40, 0]), 10800: Action()}
    day = agc_sim.replay(*simple, strategy=Scripted(actions))
    assert outputs(day, 3600) == outputs(day, 7200) == pytest.approx([40, 40, 0, 20])
    assert outputs(day, 10800) == pytest.approx([80, 0, 0, 20])
    assert [element for _, element, _ in logged(day, "correction")] == ["gen:1", "gen:2"]
    quiet = agc_sim.replay(*simple).totals["operating_cost"]
    assert day.totals["operating_cost"] == pytest.approx(quiet + 2 * 40 * (30 - 10))


def test_the_old_correction_is_still_held_to_the_reserves(simple):
    class Old(agc_sim.Strategy):
        def correction(self, now):
            return np.array([-40.0, 40, 5])

    day = agc_sim.replay(*simple, strategy=Old)
    assert abs(at(day.generation, 3600)["gen:2"]) <= 5
    assert logged(day, "refused") == [[3600, "gen:3", "correction +5.0 MW: it is off"]]


def test_what_a_unit_cannot_do_is_refused_once_with_the_reason(simple, tmp_path):
    class Greedy(agc_sim.Strategy):
        def act(self, now):
            return Action(correction_mw=[-90, 90, 10]) if now.time_s >= 3600 else Action()

    day = replay(tmp_path, simple, "03:00,trip,gen:2,", strategy=Greedy)
    assert logged(day, "refused") == [
        [3600, "gen:3", "correction +10.0 MW: it is off"],
        [3600, "gen:1", "correction -90.0 MW: its minimum is 0.0 MW"],
        [3600, "gen:2", "correction +90.0 MW: its maximum is 60.0 MW"],
        [10800, "gen:2", "correction +90.0 MW: it is out of service"],
    ]
    assert outputs(day, 3600) == pytest.approx([20, 60, 0, 20])
    assert set(day.events.query("action == 'refused'")["cause"]) == {"Greedy"}


def test_shedding_is_deficit_and_no_more_than_the_load(simple):
    actions = {
        3600: Action(correction_mw=[-30, 0, 0], shed_mw={"load:2": 30}),
        7200: Action(correction_mw=[-80, 0, 0], shed_mw={"load:2": 500}, cap_mw={"wind:1": 0}),
        10800: Action(),
    }
    day = agc_sim.replay(*simple, strategy=Scripted(actions))
    assert day.steps["deficit_mw"].tolist() == pytest.approx([0, 30, 100, 0, 0, 0, 0, 0])
    assert outputs(day, 3600) == pytest.approx([50, 0, 0, 20])
    assert day.totals["unserved_mwh"] == pytest.approx(130)
    assert logged(day, "refused") == [[7200, "load:2", "shed 500.0 MW: its load is only 100.0 MW"]]
    assert logged(day, "shed")[-1] == [10800, "load:2", "lifted"]


def test_a_cap_curtails_only_what_is_above_it(simple, tmp_path):
    strategy = Scripted({3600: Action(cap_mw={"wind:1": 18})})
    rows = ("02:00,wind_error,wind:1,4", "03:00,wind_error,wind:1,-4", "04:00,wind_error,wind:1,0")
    day = replay(tmp_path, simple, *rows, strategy=strategy)
    assert day.generation["wind:1"].tolist()[:5] == pytest.approx([20, 18, 18, 16, 18])
    assert day.steps["curtailment_mw"].tolist()[:5] == pytest.approx([0, 2, 6, 0, 2])
    assert day.steps["error_mw"].tolist()[:5] == pytest.approx([0, 0, 4, -4, 0])
    assert day.totals["deficit_mwh"] == 0


def test_a_start_keeps_the_start_time_and_both_minimum_times(simple, tmp_path):
    rows = [
        "02:00,start,gen:3,",  # It stopped at 01:00.
        "02:50,start,gen:3,",
        "03:00,correction,gen:1,-20",
        "04:00,stop,gen:3,",
        "05:00,stop,gen:3,",
        "05:00,correction,gen:1,",
        "06:00,start,gen:3,",
        "06:00,start,gen:1,",
        "06:00,stop,gen:1,",
    ]
    day = replay(tmp_path, simple, *rows)
    assert [detail for *_, detail in logged(day, "refused")] == [
        "start: its minimum down time lasts until 03:00",
        "stop: its minimum up time lasts until 05:00",
        "start: its minimum down time lasts until 07:00",
        "start: it is already running",
        "stop: the schedule has it on",
    ]
    assert [at(day.generation, t)["gen:3"] for t in (10799, 10800, 17999, 18000)] == [0, 20, 20, 0]
    quiet = agc_sim.replay(*simple).totals["operating_cost"]
    assert day.totals["operating_cost"] == pytest.approx(quiet + 700 + 30 + 2 * 20 * (50 - 10))


def test_a_strategy_starts_a_unit_and_then_loads_it(simple):
    class Starts(agc_sim.Strategy):
        def act(self, now):
            if now.time_s < 10800:
                return None
            return Action(correction_mw=[-50, 0, 50] if now.running[2] else None, start=["gen:3"])

    day = agc_sim.replay(*simple, strategy=Starts)
    assert logged(day, "start") == [[10800, "gen:3", "on line at 03:10"]]
    assert outputs(day, 11399) == pytest.approx([80, 0, 0, 20])
    assert outputs(day, 11400) == pytest.approx([30, 0, 50, 20])
    assert not logged(day, "refused")


@pytest.mark.parametrize("dispatch", [None, {"interval_min": 30, "security": "none"}])
@pytest.mark.parametrize(
    ("rows", "starts", "stops"),
    [
        (["00:30,start,gen:2,", "02:00,stop,gen:2,"], 0, 1),
        (["00:30,start,gen:2,", "01:00,stop,gen:2,"], 1, 2),
        (["02:00,start,gen:2,"], 1, 1),
        (["01:00,start,gen:2,"], 0, 0),
    ],
)
def test_an_order_as_the_schedule_switches_pays_for_what_the_unit_does(
    tmp_path, rows, starts, stops, dispatch
):
    units = {"on": {"gen:2": [1, 0, 1, 0]}, "startup_cost": 700, "shutdown_cost": 30}
    grid = two_buses(unit(1, 120, 10), unit(2, 60, 30))
    both = planned(tmp_path, grid, hours=4, units=units, dispatch=dispatch)
    day = replay(tmp_path, both, *rows)
    assert not logged(day, "refused")
    assert day.totals["operating_cost"] == pytest.approx(4000 + 700 * starts + 30 * stops)


def test_a_unit_that_fails_while_it_starts_does_not_come_on(simple, tmp_path):
    day = replay(tmp_path, simple, "04:00,start,gen:3,", "04:05,trip,gen:3,", "05:00,repair,gen:3,")
    assert logged(day, "refused") == [[15000, "gen:3", "start: it has gone out of service"]]
    assert not day.generation.loc[3600:, "gen:3"].any()


def test_branches_open_and_close_but_a_fault_stays(simple, tmp_path):
    actions = {
        3600: Action(open=["branch:1"]),
        7200: Action(close=["branch:1"]),
        14400: Action(close=["branch:2"]),
    }
    day = replay(tmp_path, simple, "03:00,trip,branch:2,", strategy=Scripted(actions))
    assert day.flows["branch:1"].tolist()[1:5] == pytest.approx([0, 40, 80, 80])
    assert logged(day, "refused") == [[14400, "branch:2", "close: it is out until its repair"]]


def test_closing_onto_an_overload_trips_again_and_does_not_loop(tmp_path):
    class Recloses(agc_sim.Strategy):
        def act(self, now):
            return Action(close=["branch:2"])

    system = planned(tmp_path, three_units(rating=60), protection={"instant_above": 1.2})
    day = replay(tmp_path, system, "00:30,trip,branch:1,", strategy=Recloses)
    assert logged(day, "refused")[0] == [1800, "branch:2", "close: it has only just tripped again"]
    assert len(day.events.query("cause == 'protection'")) == 3


ROWS = [
    "01:00,shed,load:2,4.5",
    "01:30,cap,wind:1,17",
    "02:00,correction,gen:2,3",
    "02:30,open,branch:1,",
    "03:00,start,gen:3,",
    "03:10,correction,gen:1,-24.5",
    "04:00,close,branch:1,",
    "04:00,shed,load:2,",
    "04:30,cap,wind:1,",
    "06:00,stop,gen:3,",
    "06:00,correction,gen:2,",
    "06:00,correction,gen:1,",
]


@pytest.mark.parametrize("dynamics", [False, True])
def test_every_action_can_be_scripted_forked_saved_and_exported(simple, tmp_path, dynamics):
    day = replay(tmp_path, simple, *ROWS, dynamics=dynamics, until="06:30")
    kinds = {"shed", "cap", "correction", "trip", "repair", "start", "on_line", "stop"}
    assert set(day.events["action"]) == kinds | ({"refused"} if dynamics else set())  # for ramps
    assert outputs(day, 10700)[1:] == pytest.approx([3, 0, 17], abs=0.01)
    assert at(day.steps, 10700)["deficit_mw"] == pytest.approx(4.5)
    assert at(day.generation, 14000)["gen:3"] == pytest.approx(20, abs=0.01)
    assert outputs(day, 23000) == pytest.approx([80, 0, 0, 20], abs=0.05)

    quiet = agc_sim.replay(*simple, dynamics=dynamics, until="06:30")
    forked = quiet.fork("01:00", add=ROWS).fork
    pd.testing.assert_frame_equal(forked.generation, day.generation, check_exact=True)
    day.save(tmp_path / "day")
    undone = agc_sim.load_result(tmp_path / "day").fork("00:30", drop=["shed,load:2"]).fork
    assert at(undone.steps, 10700)["deficit_mw"] == 0
    day.export_events(tmp_path / "again.csv")
    again = agc_sim.replay(*simple, events=tmp_path / "again.csv", dynamics=dynamics, until="06:30")
    pd.testing.assert_series_equal(again.totals, day.totals)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("01:00,shed,gen:1,5", "no load; name one as load:BUS"),
        ("01:00,shed,load:2,-5", "cannot be negative"),
        ("01:00,cap,load:2,5", "name one as wind:N or solar:N"),
        ("01:00,start,gen:3,5", "takes no value"),
        ("01:00,open,gen:1,", "no branch"),
    ],
)
def test_a_bad_row_names_its_line_and_the_fix(simple, tmp_path, row, words):
    with pytest.raises(agc_sim.InputError, match=f"events.csv.*2.*{words}"):
        replay(tmp_path, simple, row)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (Action(correction_mw=[1, 2]), r"correction_mw has shape \(2,\); give \(3,\)"),
        (Action(correction_mw=[1, np.nan, 2]), "correction_mw holds NaN"),
        (Action(correction_mw={"gen:1": 5}), "correction_mw is not numbers"),
        (
            Action(correction_mw=pd.Series(0, ["gen:2", "gen:1", "gen:3"])),
            "correction_mw has other",
        ),
        (Action(start=np.array("gen:3")), "start could not be read"),
        (Action(shed_mw=5), "shed_mw is int"),
        (Action(shed_mw={"load:9": 5}), "shed_mw: 'load:9' does not exist"),
        (Action(shed_mw={"gen:1": 5}), "shed_mw: 'gen:1' is no load"),
        (Action(shed_mw={"load:2": -1}), "shed_mw has -1 for load:2"),
        (Action(shed_mw={"load:2": 1, "Load:2": 2}), "shed_mw names load:2 twice"),
        (Action(cap_mw={"wind:1": float("nan")}), "cap_mw has nan"),
        (Action(cap_mw={"wind:1": "5"}), "cap_mw has '5'"),
        (Action(start="gen:3"), "start is str; give a list"),
        (Action(start=[3]), "start has 3; give a name"),
        (Action(stop=["branch:1"]), "stop: 'branch:1' is no gen"),
        (Action(open=["gen:1"]), "open: 'gen:1' is no branch"),
        (Action(open=["branch:1"], close=["branch:1"]), "close both name branch:1"),
        ({"shed_mw": {}}, "gave dict; return agc_sim.Action"),
    ],
)
def test_a_malformed_action_names_the_field_the_run_and_the_time(simple, action, words):
    with pytest.raises(agc_sim.StrategyError, match=f"Scripted.*run 0, at 02:00.*{words}"):
        agc_sim.simulate(*simple, runs=1, strategy=Scripted({7200: action}))


def test_a_new_strategy_lifts_the_shedding_of_the_old(simple):
    day = agc_sim.replay(*simple, strategy=Scripted({3600: Action(shed_mw={"load:2": 3})}))
    assert day.fork("03:00", strategy="lookup").fork.totals["deficit_mwh"] == pytest.approx(6)


def test_empty_actions_are_the_table():
    class Idle(agc_sim.Strategy):
        def act(self, now):
            return Action()

    study = agc_sim.load_study("congested")
    plan = agc_sim.schedule(study)
    idle = agc_sim.simulate(study, plan, runs=150, strategy=Idle).runs
    pd.testing.assert_frame_equal(idle, agc_sim.simulate(study, plan, runs=150).runs, atol=1e-7)
    assert idle["deficit_mwh"].any()


def test_the_load_sensitivity_foretells_what_shedding_does():
    class Sheds(agc_sim.Strategy):
        def act(self, now):
            self.change_mw = now.load_sensitivity[now.loads.index("load:8")]
            self.flows_mw = now.preview()[1]
            return Action(shed_mw={"load:8": 1.0})

    study = agc_sim.load_study("congested")
    strategy = Sheds()
    day = agc_sim.replay(study, agc_sim.schedule(study), strategy=strategy, until="00:01")
    assert day.flows.iloc[0].to_numpy() == pytest.approx(strategy.flows_mw + strategy.change_mw)


def test_the_timeline_marks_each_action_and_refusal(simple, tmp_path):
    day = replay(tmp_path, simple, *ROWS, "07:00,start,gen:1,")
    marks = {trace.name: trace for trace in day.plot().data if trace.hoverinfo == "text"}
    assert list(marks) == ["correction", "shed", "cap", "start, stop", "open, close", "refused"]
    assert list(marks["open, close"].x) == [2.5, 4]
    assert marks["shed"].text[0] == "01:00 shed load:2 4.5 MW (scripted)"
    assert marks["refused"].text == ("07:00 refused gen:1 start: it is already running (scripted)",)
    assert "Actions and refusals" in agc_sim.report(day, tmp_path / "page.html").read_text()


def test_a_start_keeps_a_unit_on_past_its_scheduled_stop(simple, tmp_path):
    day = replay(tmp_path, simple, "00:30,start,gen:3,", "01:00,correction,gen:1,-20")
    assert logged(day, "start") == [[1800, "gen:3", "kept on"]]
    quiet = agc_sim.replay(*simple).totals["operating_cost"]
    assert day.totals["operating_cost"] == pytest.approx(quiet - 30 + 7 * 20 * (50 - 10))


def test_cutting_a_unit_off_for_a_moment_dodges_no_start(tmp_path):
    ppc = case({1: 0, 2: 100}, [unit(2, 120, 10), unit(1, 50, 30)], [line(1, 2)])
    system = planned(tmp_path, ppc, units={"on": {"gen:2": [0, 1]}, "startup_cost": 5000})
    day = replay(tmp_path, system, "00:59:59,open,branch:1,", "01:00:01,close,branch:1,")
    assert day.totals["operating_cost"] == pytest.approx(2000 + 5000)


def test_switching_a_units_branch_keeps_its_minimum_times(tmp_path):
    ppc = case({1: 0, 2: 100}, [unit(2, 120, 30), unit(1, 50, 10)], [line(1, 2)])
    system = planned(tmp_path, ppc, hours=6, units={"min_up_h": 2, "min_down_h": 1})
    rows = ["00:30,open", "01:00,close", "01:30,close", "03:00,open", "03:30,open"]
    day = replay(tmp_path, system, *(f"{row},branch:1," for row in rows))
    assert [detail for *_, detail in logged(day, "refused")] == [
        "close: it would put back gen:2, which cannot run again until 01:30",
        "open: it would cut off gen:2, whose minimum up time lasts until 03:30",
    ]
    output_mw = [at(day.generation, t)["gen:2"] for t in (1799, 5399, 5400, 12599, 12600)]
    assert output_mw == pytest.approx([50, 0, 50, 50, 0])


def test_no_more_is_shed_than_a_load_below_its_forecast_draws(tmp_path):
    area = {"area": 1, "error_std": 0.1, "error_low_mw": [-10] * 2, "error_high_mw": [10] * 2}
    system = planned(tmp_path, three_units(), load_error=[area], schedule={"bounds": "given"})
    day = replay(tmp_path, system, "00:00,load_error,area:1,-10", "00:00,shed,load:2,100")
    assert day.steps["deficit_mw"].tolist() == pytest.approx([90, 90])
    assert day.generation.abs().max().max() < 1e-9


@pytest.mark.parametrize("dynamics", [False, True])
def test_a_trip_from_the_first_rows_disturbs_the_run_as_one_from_act_does(tmp_path, dynamics):
    class FromRows(agc_sim.Strategy):
        def rows(self, now):
            if not now.outages:
                now.trip("gen:1")
            return now.table()

    class FromAct(agc_sim.Strategy):
        def act(self, now):
            if not now.outages:
                now.trip("gen:1")

    system = planned(
        tmp_path,
        three_units(),
        hours=1,
        units={"ramp_mw_per_min": 10},
        security={"outages": ["gen:1"]},
        simulation={"control_period_s": 60},
    )
    by_rows, by_act = (
        agc_sim.replay(*system, strategy=each, dynamics=dynamics) for each in (FromRows, FromAct)
    )
    short_mw = -by_rows.steps["ace_mw"] if dynamics else by_rows.steps["deficit_mw"]
    assert short_mw.max() > 80
    assert by_rows.totals.to_dict() == pytest.approx(by_act.totals.to_dict(), nan_ok=True)
