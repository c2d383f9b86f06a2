"""A real-time dispatch in summaries, saved files, commands, analyses and campaigns."""

import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.api.view import data_of
from agc_sim.campaigns.simulating import batches
from agc_sim.campaigns.store import Store
from agc_sim.pages.dispatch_sections import dispatch_sections
from scheduler.errors import SolverFailure
from scheduler.real_time.solver import Solver
from tests.support.acting import replay, two_buses
from tests.support.cases import unit, wind, write_events, write_study
from tests.support.histories import write_history

TABLES = ("base_points", "prices", "dispatches", "settlement")
DISPATCH = {"interval_min": 15, "lead_min": 0, "security": "none"}


def write(folder, dispatch=DISPATCH):
    """Without gen:1, the 90 MW can be served, but not with the 20 MW of reserve as well."""
    return write_study(
        folder,
        two_buses(unit(1, 100, 10), unit(2, 80, 30), load=90),
        load={"scale": [1, 1]},
        wind=[wind(2, 40, [20, 20], [-5, -5], [5, 5])],
        wind_model={"chain": "rts-gmlc"},
        schedule={"bounds": "given"},
        reserves={"up_price": 1, "down_price": 1, "requirement": [{"mw": 20}]},
        security={"outages": []},
        outages={"gen": {"rate_per_year": 1500, "repair_h": 0.5}},
        dispatch=dispatch,
    )


def scheduled(folder, **options):
    study = agc_sim.load_study(write(folder, **options))
    return study, agc_sim.schedule(study)


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    return scheduled(tmp_path_factory.mktemp("toy"))


def failing_at(*times_s):
    solve = Solver.solve

    def failing(solver, request):
        if request.starts_s[0] in times_s:
            raise SolverFailure("on purpose")
        return solve(solver, request)

    return mock.patch.object(Solver, "solve", failing)


@pytest.fixture
def troubled(toy, tmp_path):
    with failing_at(900):
        return replay(tmp_path, toy, "01:00,trip,gen:1,", "01:30,repair,gen:1,")


def test_a_replay_says_which_dispatches_fell_short_or_failed(troubled):
    table = troubled.dispatches
    assert table["status"].tolist() == [
        *("secure", "failed", "secure", "secure"),
        *("short", "short", "secure", "secure"),
    ]
    assert table.loc[3600, "up_reserve_short_mw"] == pytest.approx(10)
    assert troubled.base_points.loc[3600].tolist() == pytest.approx([0, 70])
    assert troubled.prices.query("time_s == 0")["price"].tolist() == pytest.approx([10, 10])
    assert troubled.totals[["insecure_h", "failed_dispatches"]].tolist() == [0.75, 1]
    assert "every 15 min, was insecure for 0.75 h." in repr(troubled)
    assert "The solver of the dispatch failed 1 time:" in repr(troubled)


def test_its_page_lists_each_spell_and_a_what_ifs_has_the_fork(troubled, tmp_path):
    section = dispatch_sections(data_of(troubled))[0]
    spells = section.table[["From", "To", "Status"]].to_numpy().tolist()
    assert spells == [["00:15", "00:30", "failed"], ["01:00", "01:30", "short"]]
    assert [(shade.x0, shade.x1) for shade in section.figure.layout.shapes] == [(15, 30), (60, 90)]
    page = agc_sim.report(troubled.fork("00:40", drop="trip,gen:1"), tmp_path / "page.html")
    assert "Every dispatch was secure" in page.read_text(encoding="utf-8")


def test_a_thinned_line_keeps_its_level_stretches(toy, tmp_path):
    """The base points stand still from 01:15 to 01:45."""
    errors = [f"00:{15 * n:02},wind_error,wind:1,{-3 * n}" for n in range(1, 4)]
    day = replay(tmp_path, toy, *errors, "01:35,wind_error,wind:1,-18", dynamics=True)
    with mock.patch("agc_sim.pages.charts.MAX_POINTS", 614):
        figure = dispatch_sections(data_of(day))[0].figure
    (line,) = figure.select_traces({"name": "base point"})
    assert np.interp([80, 100], line.x, line.y) == pytest.approx([79, 79], abs=1e-3)


def test_every_summary_counts_the_solvers_failures(toy):
    with failing_at(900, 1800):
        result = agc_sim.simulate(*toy, runs=3)
        comparison = agc_sim.compare(*toy, strategies=["lookup", "fixed"], runs=2)
        what_if = result.replay(0).fork("01:00", wind_error_mw=3)
        sweep = agc_sim.sweep(toy[0].source, runs=2)
    assert result.summary.set_index("metric").loc["failed_dispatches", "mean"] == 2
    assert "failed 6 times in all, in 3 runs" in repr(result)
    assert "fixed: The solver of the dispatch failed 4 times" in repr(comparison)
    assert "what if: The solver of the dispatch failed 2 times" in repr(what_if)
    assert "The solver of the dispatch failed" in repr(sweep)


def test_a_stress_test_counts_them_in_all_its_cases(toy):
    with failing_at(900, 4500):
        stress = agc_sim.stress(*toy, depth=1, hours=[1])
    assert f"The solver of the dispatch failed {2 * stress.tried} times:" in repr(stress)
    assert "failed" not in repr(agc_sim.stress(*toy, depth=1, hours=[1]))


def test_a_study_without_a_dispatch_says_nothing_of_one(demo):
    day = agc_sim.replay(*demo)
    assert "dispatch" not in (repr(day) + repr(agc_sim.simulate(*demo, runs=2))).lower()
    assert all(getattr(day, name).empty for name in TABLES)


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_saved_output_opens_as_it_was(toy, troubled, tmp_path, format):
    troubled.save(tmp_path / "day", format=format)
    opened = agc_sim.load_result(tmp_path / "day")
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(opened, name), getattr(troubled, name))
    assert repr(opened) == repr(troubled)

    result = agc_sim.simulate(*toy, runs=3)
    result.save(tmp_path / "days", format=format)
    pd.testing.assert_frame_equal(agc_sim.load_result(tmp_path / "days").runs, result.runs)


def test_the_commands_write_the_tables_and_repeat_a_saved_replay(cli, tmp_path):
    events = write_events(tmp_path, "01:00,trip,gen:1,")
    options = ("--format", "csv", "--json")
    status, out, _ = cli("replay", write(tmp_path), "--events", events, "--out", "day", *options)
    assert status == 0
    assert json.loads(out)["totals"]["insecure_h"] == 1
    assert cli("replay", "day", "--out", "again", *options)[0] == 0
    assert cli("what-if", "day", "--drop", "trip,gen:1", "--out", "pair", *options)[0] == 0
    for name in TABLES:
        texts = [(tmp_path / f / f"{name}.csv").read_text() for f in ("day", "again", "pair/base")]
        assert len(set(texts)) == 1
    assert set(pd.read_csv(tmp_path / "pair/fork/dispatches.csv")["status"]) == {"secure"}


def test_a_fork_has_its_bases_dispatches_until_they_part(toy):
    what_if = agc_sim.replay(*toy, run=1).fork("01:00", wind_error_mw=-12)
    base, fork = what_if.base.base_points, what_if.fork.base_points
    pd.testing.assert_frame_equal(fork.loc[:3599], base.loc[:3599], check_exact=True)
    assert fork.loc[3600].sum() == pytest.approx(90 - 20 + 12)


@pytest.mark.parametrize("order", [1, -1])
def test_a_study_with_a_dispatch_compares_with_one_without(toy, tmp_path, order):
    plans = dict([("with", toy[1]), ("without", scheduled(tmp_path, dispatch=None)[1])][::order])
    comparison = agc_sim.compare(None, plans, runs=4)
    assert "the real-time dispatch (o" in repr(comparison)
    assert "insecure_h" not in set(comparison.differences["metric"])
    assert comparison.summary.query("metric == 'insecure_h'")["strategy"].tolist() == ["with"]
    with pytest.raises(agc_sim.InputError, match="'insecure_h' is unknown here"):
        agc_sim.compare(None, plans, runs=4, precision=0.1, metric="insecure_h")


def test_the_events_of_a_stressful_sequence_give_its_harm(tmp_path):
    """The wind's fall reaches the dispatch only after its lead."""
    both = scheduled(tmp_path, dispatch=DISPATCH | {"lead_min": 5})
    stress = agc_sim.stress(*both, depth=1, hours=[1])
    worst = stress.sequences.iloc[0]
    (tmp_path / "worst.csv").write_text(stress.events(1))
    day = agc_sim.replay(*both, events=tmp_path / "worst.csv")
    assert (worst["sequence"], worst["wind"]) == ("gen:1", "low")
    assert worst["harm_mwh"] == pytest.approx(day.totals["deficit_mwh"])


@pytest.mark.long
def test_a_backtest_replays_its_days_with_the_dispatch(tmp_path):
    settings = {"security.outages": [], "dispatch.interval_min": 30, "dispatch.security": "none"}
    study = agc_sim.load_study("demo", settings)
    path = write_history(tmp_path / "wind.csv", days=42)
    with failing_at(5400):
        tested = agc_sim.backtest(
            study, path, train="2022-01-01..2022-02-09", test="2022-02-10..2022-02-11"
        )
    assert tested.hours.query("failed_dispatches > 0")["hour"].tolist() == [1, 1]
    assert "The solver of the dispatch failed 2 times:" in repr(tested)


def test_a_hundred_days_with_a_dispatch_are_enough_to_share_among_workers():
    study = agc_sim.load_study("control-room")
    origin = mock.Mock(study=study, dynamics=False, new_strategy=agc_sim.Strategy)
    assert len(batches(origin, range(100))) >= 16


def test_a_campaign_that_is_resumed_gives_the_same_runs(toy, tmp_path):
    put = Store.put

    def put_and_stop(store, batch, tables):
        put(store, batch, tables)
        raise KeyboardInterrupt

    whole = agc_sim.simulate(*toy, runs=12)
    assert len(batches(data_of(whole).origin, range(12))) > 1
    with mock.patch.object(Store, "put", put_and_stop), pytest.raises(KeyboardInterrupt):
        agc_sim.simulate(*toy, runs=12, out=tmp_path)
    resumed = agc_sim.simulate(*toy, runs=12, out=tmp_path, resume=True)
    pd.testing.assert_frame_equal(resumed.runs, whole.runs, check_exact=True)
    assert np.any(whole.runs["insecure_h"])


@pytest.mark.long
@pytest.mark.parametrize("security", ["table", "branches"])
def test_workers_give_the_numbers_of_one_process_and_of_a_replay(tmp_path, security):
    both = scheduled(tmp_path, dispatch={"security": security})
    alone = agc_sim.simulate(*both, runs=24)
    shared = agc_sim.simulate(*both, runs=24, workers=2)
    pd.testing.assert_frame_equal(shared.runs, alone.runs, check_exact=True)
    last = alone.runs.iloc[-1].drop(["run", "weight"])
    np.testing.assert_allclose(alone.replay(23).totals, last, atol=1e-9)
