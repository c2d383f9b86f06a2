"""A dispatched link in a run: its trips and transfers, in every mode."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.analyses.lower_bound import least_cost
from agc_sim.analyses.measured_days import Calendar
from agc_sim.api.view import data_of
from scenarios.wind.days import Day
from tests.support.acting import Scripted, at, logged, planned, replay
from tests.support.cases import case, line, store, unit, wind, write_events

LINK = {"from_bus": 1, "to_bus": 2, "max_mw": 30, "loss": 0.1}
SECURE = {"security": {"outages": ["link"]}}


def corridor(folder, hours=1, rating=40, links=(LINK,), **sections):
    """The line and the link are both full. gen:1 gives 70 MW, and gen:2 the other 33."""
    ppc = case({1: 0, 2: 100}, [unit(1, 200, 10), unit(2, 200, 50)], [line(1, 2, rating=rating)])
    ppc["bus"][1, 6] = 2
    return planned(folder, ppc, hours, link=list(links), **sections)


def state(day, time_s):
    """gen:1, gen:2, the line and the link."""
    return [mw for table in (day.generation, day.flows, day.links) for mw in at(table, time_s)]


@pytest.mark.parametrize("strategy", ["lookup", "redispatch", "relieve"])
def test_the_table_covers_its_trip(tmp_path, strategy):
    rows = ["00:10,trip,link:1,", "00:20,repair,link:1,"]
    day = replay(tmp_path, corridor(tmp_path, **SECURE), *rows, strategy=strategy)
    assert list(day.generation) == ["gen:1", "gen:2"]
    assert state(day, 600) == pytest.approx([40, 60, 40, 0])
    assert state(day, 1200) == pytest.approx([70, 33, 40, 30])
    assert day.totals[["deficit_mwh", "overload_mwh", "off_table_h"]].tolist() == [0, 0, 0]


@pytest.mark.parametrize("sections", [{}, {"simulation": {"control_period_s": 60}}])
def test_a_transfer_holds_through_the_hours_until_it_is_lifted(tmp_path, sections):
    system = corridor(tmp_path, 3, load={"scale": [1, 0.6, 1]}, **SECURE, **sections)
    day = replay(tmp_path, system, "00:10,transfer,link:1,-10", "02:10,transfer,link:1,")
    assert day.links["link:1"].loc[[0, 600, 3600, 7200, 7800]].tolist() == [30, -10, -10, -10, 30]
    assert state(day, 600) == pytest.approx([68, 33, 77, -10])  # It loses 1 MW in place of 3.
    assert logged(day, "transfer") == [[600, "link:1", "-10.0 MW"], [7800, "link:1", "lifted"]]


def test_what_it_cannot_send_is_refused(tmp_path):
    rows = ["00:10,transfer,link:1,-40", "00:20,trip,link:1,", "00:30,transfer,link:1,5"]
    day = replay(tmp_path, corridor(tmp_path, **SECURE), *rows, "00:40,repair,link:1,")
    assert day.links["link:1"].loc[[600, 1800, 2400]].tolist() == [-30, 0, 5]
    assert [detail for *_, detail in logged(day, "refused")] == [
        "transfer -40.0 MW: it can send -30.0 to 30.0 MW",
        "transfer 5.0 MW: it is out of service",
    ]


def test_a_strategy_reads_it_and_moves_it_unless_the_script_holds_it(tmp_path):
    seen = {}

    class Watching(Scripted):
        def act(self, now):
            seen[now.time_s] = (now.units, now.output_mw.shape, now.link_mw)
            return super().act(now)

    actions = {time_s: agc_sim.Action(link_mw={"link:1": 10}) for time_s in (600, 1800)}
    strategy = Watching(actions | {1200: agc_sim.Action()})
    system = corridor(tmp_path, simulation={"control_period_s": 300}, **SECURE)
    day = replay(tmp_path, system, "00:25,transfer,link:1,20", strategy=strategy)
    assert day.links["link:1"].loc[[600, 900, 1200, 1800]].tolist() == [10, 10, 30, 20]
    assert seen[900] == (("gen:1", "gen:2"), (2,), {"link:1": 10})
    assert logged(day, "refused") == [[1800, "link:1", "transfer 10.0 MW: the script holds it"]]


@pytest.mark.parametrize(
    ("link_mw", "words"),
    [
        ({"gen:1": 5}, "is no link"),
        ({"link:2": 5}, "link:1 to link:1"),
        ({"link:1": "5"}, "finite"),
    ],
)
def test_a_bad_order_names_the_fix(tmp_path, link_mw, words):
    strategy = Scripted({0: agc_sim.Action(link_mw=link_mw)})
    with pytest.raises(agc_sim.InputError, match=f"link_mw.*{words}"):
        replay(tmp_path, corridor(tmp_path), strategy=strategy)


@pytest.mark.long
@pytest.mark.parametrize("control", ["joint", "by-area"])
@pytest.mark.parametrize(("row", "sent_mw"), [("trip,link:1,", 0), ("transfer,link:1,-10", -10)])
def test_between_areas_it_is_a_tie_so_no_unit_has_to_answer_it(tmp_path, control, row, sent_mw):
    """The line takes over what a link with no losses gives up."""
    dynamics = {"areas": "grid", "control": control, "islanded": True}
    link = LINK | {"loss": 0, "min_mw": -10}
    study, plan = corridor(tmp_path, links=[link], dynamics=dynamics)
    events = write_events(tmp_path, f"00:01,{row}")
    day = agc_sim.replay(study, plan, events=events, dynamics=True, until="00:10")
    assert state(day, 599) == pytest.approx([70, 30, 70 - sent_mw, sent_mw], abs=0.05)
    assert at(day.links, 64).tolist() == pytest.approx([sent_mw], abs=0.01)
    assert day.areas["ace_mw"].iloc[-2:].tolist() == pytest.approx([0, 0], abs=0.05)
    assert day.areas["scheduled_mw"].iloc[-2] == pytest.approx(70 - sent_mw)


@pytest.mark.parametrize("sections", [{}, {"storage": [store(2, 1, 1, initial_mwh=0)]}])
def test_a_new_schedule_dispatches_the_links_that_are_left(tmp_path, sections):
    spare = LINK | {"loss": 0.2, "max_mw": 50}
    system = corridor(tmp_path, links=[LINK | {"max_mw": 70}, spare], **sections)
    day = replay(tmp_path, system, "00:10,trip,link:1,", strategy="reschedule")
    assert at(day.links, 0).tolist() == pytest.approx([60 / 0.9, 0])
    assert at(day.links, 3599).tolist() == pytest.approx([0, 50])
    assert at(day.generation, 3599)[:2].tolist() == pytest.approx([90, 20])


def test_the_operator_relieves_the_line_with_units_and_leaves_the_link(tmp_path):
    system = corridor(tmp_path, operator={"delay_s": 60})
    day = replay(tmp_path, system, "00:10,transfer,link:1,10")
    assert state(day, 3599) == pytest.approx([50, 51, 40, 10], abs=0.01)


def test_it_fails_at_random_and_the_bound_holds(tmp_path):
    outages = {"gen": {"rate_per_year": 0}, "branch": {"rate_per_year": 0}}
    outages["link"] = {"rate_per_year": 8760, "repair_h": 0.5}
    study, plan = corridor(tmp_path, 4, outages=outages, **SECURE)
    day = agc_sim.replay(study, plan, run=0, seed=1)
    assert set(day.events["element"]) == {"link:1"}
    out_h = day.steps["duration_s"] @ (day.links["link:1"] == 0) / 3600
    fuel = (4 - out_h) * 2350 + out_h * (40 * 10 + 60 * 50)
    assert day.totals["operating_cost"] == pytest.approx(fuel + 4 * 42)
    assert least_cost(study, data_of(day).recipe.script) == pytest.approx(fuel, rel=1e-4)


@pytest.mark.long
def test_a_fork_moves_it_and_is_saved(tmp_path):
    day = replay(tmp_path, corridor(tmp_path, **SECURE))
    fork = day.fork("00:30", add=["00:30,transfer,link:1,20"]).fork
    assert fork.totals["overload_mwh"] == pytest.approx(9 / 2)
    fork.save(tmp_path / "fork")
    pd.testing.assert_frame_equal(agc_sim.load_result(tmp_path / "fork").links, fork.links)


@pytest.mark.long
def test_the_ac_check_has_its_power(tmp_path):
    checked = replay(tmp_path, corridor(tmp_path)).ac_check(times=[0])
    assert checked["converged"].all()
    assert checked["largest_gap_mw"].tolist() == pytest.approx([0], abs=1e-4)


@pytest.mark.long
def test_an_agent_sees_it_as_a_link(tmp_path):
    pytest.importorskip("gymnasium")
    env = agc_sim.make_env(*corridor(tmp_path, **SECURE)).unwrapped
    observation, _ = env.reset(seed=0)
    assert env.action_space.shape == (2,)
    assert observation[env.observation_layout["links"]].tolist() == [1]
    assert observation[env.observation_layout["output"]] == pytest.approx(np.array([70, 33]) / 200)


@pytest.mark.long
def test_stress_and_assess_try_its_loss(tmp_path):
    """Unsecured, its trip leaves 3 MW of surplus, and 27 MW too much on the line."""
    study, plan = corridor(tmp_path, wind=[wind(1, 1, [0])], schedule={"overload_price": 1e3})
    causes = agc_sim.assess(study, plan, samples=4).causes
    assert {name for name in causes["outage"] if "link" in name} == {"link:1"}
    study, plan = corridor(tmp_path, outages={"link": {"rate_per_year": 5}})
    found = agc_sim.stress(study, plan, depth=1).sequences
    assert {name for name in found["sequence"] if "link" in name} == {"link:1"}


@pytest.mark.long
@pytest.mark.parametrize("links", [[], [LINK | {"loss": 0}], [LINK | {"max_mw": 40}]])
def test_a_schedule_for_other_links_is_refused_by_their_name(tmp_path, links):
    study, _ = corridor(tmp_path, links=links)
    with pytest.raises(agc_sim.InputError, match=r"link: .* another set of dispatched links"):
        agc_sim.replay(study, corridor(tmp_path)[1])


def test_islands_are_not_simulated(tmp_path):
    system = planned(tmp_path, case({1: 0, 2: 20}, [unit(1, 200)], []), link=[LINK])
    with pytest.raises(agc_sim.InputError, match="AC islands that only links join"):
        replay(tmp_path, system)


@pytest.mark.long
def test_a_new_schedules_hourly_step_comes_at_once_also_through_a_link(tmp_path):
    """With one twin line left, the 30 MW more load must come from gen:2, over the link."""
    lines = [line(1, 2, rating=60), line(1, 2, rating=60), line(3, 2, rating=1)]
    ppc = case({1: 0, 2: 100, 3: 0}, [unit(1, 200, 10), unit(3, 200, 20)], lines)
    system = planned(
        tmp_path,
        ppc,
        load={"scale": [0.6, 0.9]},
        link=[{"from_bus": 3, "to_bus": 2, "max_mw": 50}],
        units={"ramp_mw_per_min": 1},
        simulation={"control_period_s": 300},
    )
    day = replay(tmp_path, system, "00:10,trip,branch:1,", strategy="reschedule")
    assert at(day.generation, 3600).tolist() == pytest.approx([60, 30])
    assert day.totals[["deficit_mwh", "overload_mwh"]].tolist() == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("hours", [23, 25])
def test_a_backtest_has_it_on_the_days_when_the_clocks_change(tmp_path, hours):
    study, _ = corridor(tmp_path, 24, wind=[wind(2, 10, [5] * 24)])
    calm = np.zeros((hours * study.errors.steps_per_hour, 1))
    day = Day(dt.date(2024, 3, 31), np.full((hours, 1), 0.5), calm, calm[0])
    plan = agc_sim.schedule(Calendar(study, 1, None).on(day))
    assert plan.links["mw"].tolist() == pytest.approx([30] * hours)
