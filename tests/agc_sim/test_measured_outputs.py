"""A replay of measured outputs: against the table itself, PYPOWER's flows, and sums by hand."""

import json

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.api.view import data_of
from agc_sim.engine.control_centre import snapshot
from tests.support import oracle
from tests.support.cases import case, line, store, study_of, unit, wind, write_events
from tests.support.measured import GRID, INCIDENT, at, measured_study, table_of, with_times

TRIP_S = at("17:07")


def replay(folder, table, *events, sections=None, **options):
    study = measured_study(folder, table, **sections or {})
    path = write_events(folder, *events) if events else None
    return agc_sim.replay(study, agc_sim.schedule(study), events=path, **options)


def held(frame, times_s):
    return frame.reindex(times_s, method="ffill")


def remarks(day):
    return " ".join(day.events.query("action == 'measured'")["detail"])


@pytest.mark.parametrize("step_s", [60, 300, 900, 3600])
def test_generation_and_flows_are_those_of_the_table(tmp_path, step_s):
    random = np.random.default_rng(step_s)
    times_s = np.arange(at("16:00"), at("19:00"), step_s)
    table = pd.DataFrame(random.uniform(25, 70, (len(times_s), 3)), times_s, INCIDENT.columns)
    table["gen:3"] *= random.random(len(table)) < 0.6
    day = replay(tmp_path, table)
    assert (day.steps.index[0], data_of(day).end_s) == (at("16:00"), at("19:00"))
    assert set(times_s) <= set(day.generation.index)
    assert np.abs(day.generation - held(table, day.generation.index)).max(axis=None) < 1e-9
    for time_s, mw in table.iterrows():
        load_mw = np.array([0, 1 / 3, 2 / 3]) * mw.sum()
        flows_mw, _ = oracle.dc_flows(GRID, [], dict(zip((1, 2, 3), mw - load_mw, strict=True)))
        assert day.flows.loc[time_s].to_dict() == pytest.approx(flows_mw, abs=1e-8)


def test_fuel_and_each_start_are_paid_once(tmp_path):
    table = table_of("16:50", 300, [100, 50, 0], [80, 50, 20], [100, 50, 0], [70, 50, 30])
    sections = {"units": {"startup_cost": 70, "shutdown_cost": 9}}
    study = measured_study(tmp_path, table, **sections)
    plan = agc_sim.schedule(study)
    cost = (table @ [10, 20, 30]).sum() / 12 + 2 * 70 + 9
    assert plan.objective == pytest.approx(cost)
    assert agc_sim.replay(study, plan).totals["operating_cost"] == pytest.approx(cost)


@pytest.mark.parametrize("time", ["16:52", "16:55"])
def test_a_unit_that_an_event_starts_first_is_not_paid_for_again(tmp_path, time):
    table = table_of("16:50", 300, [100, 50, 0], [80, 50, 20])
    sections = {"units": {"startup_cost": 7000}}
    day = replay(tmp_path, table, f"{time},start,gen:3", sections=sections)
    assert day.totals["operating_cost"] // 7000 == 1
    assert day.generation.loc[at(time), "gen:3"] >= 10
    assert day.generation.sum(axis=1).to_numpy() == pytest.approx(150)


def test_the_running_units_share_a_step_by_their_headroom(tmp_path):
    table = table_of("17:00", 300, [110, 60, 0], [110, 60, 20])
    sections = {"units": {"ramp_mw_per_min": [100, 3, 100]}}
    sections["reserves"] = {"up_price": 1, "down_price": 1, "activation_min": 10}
    day = replay(tmp_path, table, "17:01,load_step,load:3,14", sections=sections)
    corrections_mw = day.generation - held(table, day.generation.index)
    assert corrections_mw.loc[at("17:01")].tolist() == pytest.approx([8, 6, 0])
    assert corrections_mw.loc[at("17:05")].tolist() == pytest.approx(
        np.array([40, 30, 60]) * 14 / 130
    )
    assert "counts twice" in remarks(day)


def test_a_trip_within_a_row_comes_whole_and_once(tmp_path):
    day = replay(tmp_path, INCIDENT, "17:07,trip,gen:2")
    generation = day.generation
    assert generation.loc[at("17:05")].tolist() == pytest.approx([70, 60, 20])
    assert generation.loc[TRIP_S].tolist() == pytest.approx([70 + 60 * 8 / 14, 0, 20 + 60 * 6 / 14])
    assert generation.loc[at("17:10")].tolist() == pytest.approx([110, 0, 40])
    assert day.steps["load_mw"].to_numpy() == pytest.approx(150)
    assert day.totals["deficit_mwh"] == 0
    assert not remarks(day)


def test_a_late_start_after_the_trip_has_the_same_steps(tmp_path):
    whole = replay(tmp_path, INCIDENT, "17:07,trip,gen:2")
    late = replay(tmp_path, INCIDENT, "17:07,trip,gen:2", start="17:08")
    assert (
        np.abs(late.generation - held(whole.generation, late.generation.index)).max(axis=None)
        < 1e-9
    )


@pytest.mark.parametrize("feed_forward", [True, False])
@pytest.mark.parametrize("time", ["17:05", "17:07"])
def test_the_frequency_falls_as_if_the_table_did_not_know_of_the_trip(tmp_path, time, feed_forward):
    table = INCIDENT.copy()
    if time == "17:05":
        table.loc[at(time)] = [110, 0, 40]
    unaware = table_of("16:55", 300, *[[70, 60, 20]] * len(table))
    sections = {"dynamics": {"feed_forward": feed_forward}}
    shown, plain = (
        replay(tmp_path, each, f"{time},trip,gen:2", sections=sections, dynamics=True)
        for each in (table, unaware)
    )
    before = shown.steps.loc[: at(time) - 1]
    assert (before["frequency_hz"] - 50).abs().max() < 1e-6
    assert shown.generation.loc[: at(time) - 1, "gen:2"].to_numpy() == pytest.approx(60)
    assert 50 - shown.totals["nadir_hz"] == pytest.approx(50 - plain.totals["nadir_hz"], rel=0.02)
    assert shown.totals["zenith_hz"] - 50 < 0.3 * (50 - shown.totals["nadir_hz"])
    assert shown.generation.iloc[-1].tolist() == pytest.approx([110, 0, 40], abs=1)


def test_a_plant_and_a_unit_behind_a_branch_are_held_until_their_trips(tmp_path):
    grid = case({1: 100, 2: 0}, [unit(1, 150), unit(2, 60)], [line(1, 2)])
    table = table_of("17:00", 300, [30, 40, 30], [50, 20, 30], [85, 0, 15], [100, 0, 0])
    with_times(table).set_axis(["gen:1", "gen:2", "wind:1"], axis=1).to_csv(tmp_path / "t.csv")
    sections = {"load": {"scale": [1] * 24}, "wind": [wind(1, 50, [5] * 24)]}
    study = study_of(tmp_path, grid, measured={"file": "t.csv"}, **sections)
    events = write_events(tmp_path, "17:07:30,trip,branch:1", "17:12:30,trip,wind:1")
    generation = agc_sim.replay(study, agc_sim.schedule(study), events=events).generation
    times_s = [at("17:05"), at("17:08"), at("17:10"), at("17:13")]
    expected_mw = [[30, 40, 30], [70, 0, 30], [70, 0, 30], [100, 0, 0]]
    assert held(generation, times_s).to_numpy() == pytest.approx(np.array(expected_mw))


def test_an_added_trip_is_made_up_for_and_lowers_no_load(tmp_path):
    day = replay(tmp_path, INCIDENT, "17:07,trip,gen:2")
    fork = day.fork("17:10", add=["17:12,trip,gen:1"]).fork
    assert fork.steps["load_mw"].to_numpy() == pytest.approx(150)
    assert fork.generation.loc[at("17:12") :, "gen:3"].to_numpy() == pytest.approx(80)
    assert fork.steps.loc[at("17:12") :, "deficit_mw"].to_numpy() == pytest.approx(70)
    assert "does not show the trip at 17:12" in remarks(fork)
    fork.save(tmp_path / "fork")
    again = agc_sim.load_result(tmp_path / "fork")
    pd.testing.assert_frame_equal(again.base_points, fork.base_points)
    pd.testing.assert_frame_equal(again.fork("17:15").fork.generation, fork.generation)


def test_a_fork_cannot_change_what_the_table_shows(tmp_path):
    day = replay(tmp_path, INCIDENT, "17:07,trip,gen:2")
    for change in ({"drop": ["trip,gen:2"]}, {"move": ["trip,gen:2,17:15"]}):
        with pytest.raises(agc_sim.InputError, match="gen:2 at 17:07: outputs.csv shows it"):
            day.fork("17:00", **change)
    with pytest.raises(agc_sim.InputError, match="row from 17:05; fork by then"):
        replay(tmp_path, INCIDENT).fork("17:06", add=["17:07,trip,gen:2"])


def test_a_trip_that_disagrees_with_the_table_gets_a_remark(tmp_path):
    assert "loses nothing" in remarks(replay(tmp_path, INCIDENT, "17:16,trip,gen:2"))
    back = INCIDENT.copy()
    back.loc[at("17:25")] = [80, 30, 40]
    assert "again from 17:25; add a repair" in remarks(replay(tmp_path, back, "17:07,trip,gen:2"))
    assert not remarks(replay(tmp_path, back, "17:07,trip,gen:2", "17:20,repair,gen:2"))
    unanswered = INCIDENT.assign(**{"gen:1": 70, "gen:3": 20})
    assert "falls by 60.0 MW" in remarks(replay(tmp_path, unanswered, "17:07,trip,gen:2"))


def test_stores_links_and_plants_follow_their_columns(tmp_path):
    table = table_of("16:40", 600, *[[70, 50, 20]] * 4)
    table = table.assign(**{"storage:1": [12, -6, 6, 0], "wind:1": [0, 9, 40, 3]})
    sent_mw = [10, -20, 0, 5]
    sections = {
        "storage": [store(2, 15, 10, initial_mwh=5, efficiency=1)],
        "link": [{"from_bus": 1, "to_bus": 3, "max_mw": 20, "loss": 0.1}],
        "wind": [wind(3, 40, [20] * 24, actual_mw=[33] * 24)],
    }
    with_link = table.assign(**{"link:1": sent_mw})
    day = replay(tmp_path, with_link, sections=sections, actual=True)
    assert held(day.generation, table.index).to_numpy() == pytest.approx(table.to_numpy())
    assert held(day.links, table.index)["link:1"].tolist() == pytest.approx(sent_mw)
    assert held(day.storage, table.index)["storage:1"].tolist() == pytest.approx([5, 3, 4, 3])
    load_mw = table.sum(axis=1) - 0.1 * np.abs(sent_mw)
    assert held(day.steps, table.index)["load_mw"].tolist() == pytest.approx(load_mw.tolist())
    late = replay(tmp_path, with_link, sections=sections, start="16:55")
    assert late.storage["storage:1"].iloc[0] == pytest.approx(3.5)


def test_the_losses_come_out_of_the_load(tmp_path, monkeypatch):
    request = snapshot.request
    loss_mw = np.array([0, 1.0, 2.0])
    monkeypatch.setattr(snapshot, "request", lambda *a: request(*a)._replace(loss_mw=loss_mw))
    assert replay(tmp_path, INCIDENT).steps["load_mw"].to_numpy() == pytest.approx(147)


@pytest.mark.parametrize("span", [{"start": "16:50"}, {"until": "17:31"}, {"start": "18:00"}])
def test_a_time_outside_the_table_is_refused(tmp_path, span):
    with pytest.raises(agc_sim.InputError, match="outputs.csv covers 16:55 to 17:30"):
        replay(tmp_path, INCIDENT, **span)


def test_what_needs_an_optimised_schedule_is_refused(tmp_path):
    study = measured_study(tmp_path, INCIDENT)
    plan = agc_sim.schedule(study)
    day = agc_sim.replay(study, plan)
    for name, call in {
        "assess": lambda: agc_sim.assess(study, plan),
        "stress": lambda: agc_sim.stress(study, plan),
        "sweep": lambda: agc_sim.sweep(tmp_path / "study.toml"),
        "backtest": lambda: agc_sim.backtest(study, "wind.csv", train=2023, test=2024),
        "extend": lambda: agc_sim.schedule(study, extend=print),
        "price": lambda: plan.prices,
        "strategy reschedule": lambda: agc_sim.replay(study, plan, strategy="reschedule"),
        "reschedule": lambda: day.fork("17:00", strategy="reschedule"),
    }.items():
        with pytest.raises(agc_sim.InputError, match=f"measured: .*{name} needs"):
            call()
    with pytest.raises(agc_sim.InputError, match="the run is from 00:00 to 24:00"):
        agc_sim.simulate(study, plan, runs=1)
    with pytest.raises(agc_sim.InputError, match="another table of measured outputs"):
        agc_sim.replay(measured_study(tmp_path, INCIDENT[::-1].set_axis(INCIDENT.index)), plan)


def test_nothing_claims_a_guarantee_or_a_price(tmp_path, cli):
    study = measured_study(tmp_path, INCIDENT)
    plan = agc_sim.schedule(study)
    day = agc_sim.replay(study, plan)
    assert plan.gap is None
    assert set(plan.dispatch["hour"]) == set(plan.hours["hour"]) == {16, 17}
    assert plan.dispatch.query("hour == 17")["p_mw"].tolist() == pytest.approx(
        INCIDENT.loc[at("17:00") :].mean().tolist()
    )
    assert day.prices.empty
    assert day.settlement.empty
    assert day.dispatches.empty
    assert "insecure_h" not in day.totals
    for view in (plan, day):
        lead = " ".join(data_of(view).lead())
        assert "no guarantee and there are no prices" in lead
        assert not any(word in lead for word in ("withstand", "optimum", "secure"))
        page = agc_sim.report(view, tmp_path / "page.html").read_text(encoding="utf-8")
        assert not any(f">{title}<" in page for title in ("Prices", "Settlement"))
    status, output, _ = cli("schedule", tmp_path / "study.toml", "--out", tmp_path / "p", "--json")
    assert (status, json.loads(output)["gap"]) == (0, None)
    assert cli("replay", tmp_path / "p", "--out", tmp_path / "r")[0] == 0
    assert agc_sim.load_result(tmp_path / "r").generation.equals(day.generation)


@pytest.mark.parametrize("dynamics", [False, True])
def test_in_ac_the_outputs_cover_the_losses(tmp_path, dynamics):
    pytest.importorskip("lightsim2grid")
    outputs_mw = [42, 55, 22, 32, 16, 25]
    table = pd.DataFrame([outputs_mw] * 6, columns=[f"gen:{number}" for number in range(1, 7)])
    table.insert(0, "time_s", at("17:00") + 300 * table.index)
    sections = {"measured": {"file": table}, "simulation": {"network": "ac"}}
    study = agc_sim.load_study({"grid": {"case": "case30"}} | sections)
    day = agc_sim.replay(study, agc_sim.schedule(study), dynamics=dynamics)
    assert np.abs(day.generation - outputs_mw).max(axis=None) < 0.05
    assert day.generation.iloc[-1].tolist() == pytest.approx(outputs_mw, abs=1e-3)
    assert 1 < sum(outputs_mw) - day.steps["load_mw"].iloc[-1] < 4
