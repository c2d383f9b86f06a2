"""The names that a grid's file gives its elements, wherever an id works or shows."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import agc_sim
from scenarios.events import read_events
from tests.support.cases import study_of, wind, write_events

SAMPLE = Path(__file__).parents[1] / "cases" / "grids" / "pypsa_full"
NASTY = "=<b>Gas</b>"


@pytest.fixture
def study(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "net")
    for name, old, new in (("generators", "\nGas,", f"\n{NASTY},"), ("lines", "\nES,", "\nCoal,")):
        path = folder / f"{name}.csv"
        path.write_text(path.read_text().replace(old, new))

    def load(**sections):
        return study_of(tmp_path, "net", **{"load": None, "security": {"outages": []}} | sections)

    return load


def test_a_study_by_names_is_the_study_by_ids(study):
    def sections(gas, line, lake, city, coal, bus):
        return {
            "security": {"outages": [gas, line, lake], "groups": {"both": [coal, line]}},
            "units": {"no_agc": [lake, coal], "on": {gas: [1, 1, 0, 1]}, "initially_off": [gas]},
            "outages": {
                line: {"rate_per_year": 7},
                "load_step": [{"element": city, "size_mw": 1, "rate_per_year": 1, "duration_h": 1}],
            },
            "dynamics": {"tie_buses": [bus], "governor": [{"units": [gas], "droop": 0.02}]},
            "wind": [wind(bus, 5, [1] * 4)],
        }

    by_id = study(**sections("gen:2", "branch:1", "storage:1", "load:3", "gen:1", 2))
    by_name = study(**sections(NASTY, "ne", "Lake", "City", "gen:Coal", "east"))
    assert by_name.fingerprint == by_id.fingerprint


def test_events_forks_and_actions_take_names(study, tmp_path):
    class Shed(agc_sim.Strategy):
        def act(self, now):
            return agc_sim.Action(shed_mw={"Town": 5})

    windy = study(wind=[{"generators": "Hill"}])
    plan = agc_sim.schedule(windy)
    rows = ("00:10,trip,NE,", "00:20,wind_error,Hill,-1", "00:30,stop,Coal,")
    day = agc_sim.replay(windy, plan, events=write_events(tmp_path, *rows), strategy=Shed)
    named = set(zip(day.events["element"], day.events["element_name"], strict=True))
    assert named >= {("branch:1", "NE"), ("gen:1", "Coal"), ("load:4", "Town")}
    assert day.fork(drop=["trip,NE"]).fork.totals["outages"] == 0


def test_a_row_takes_a_quoted_name_and_a_name_that_a_trip_is_mistaken_for(study, tmp_path):
    lines = tmp_path / "net" / "lines.csv"
    lines.write_text(lines.read_text().replace("\nNE,", '\n"North, east",'))
    named = study(replay={"events": ['00:10,trip,"North, east"']})
    plan = agc_sim.schedule(named)
    assert (
        agc_sim.replay(named, plan).fork(drop=['trip, "North, east"']).fork.totals["outages"] == 0
    )
    (by_name,) = read_events(named, write_events(tmp_path, "00:10,trip,Hill,Dune"))
    (by_id,) = read_events(named, write_events(tmp_path, "00:10,trip,gen:4,gen:3"))
    assert by_name == by_id


def test_an_accent_may_be_typed_apart_from_its_letter(study, tmp_path):
    lines = tmp_path / "net" / "lines.csv"
    lines.write_text(lines.read_text().replace("\nNE,", "\nS\u00fcd,"), encoding="utf-8")
    _, outage = study(security={"outages": ["Su\u0308d"]}).security.contingencies
    assert outage.name == "branch:1"


def test_a_named_element_that_is_out_of_service_is_called_so(study, tmp_path):
    rows = "name,bus,p_nom,active\nCoal,north,300,True\nOld,east,5,False\n"
    (tmp_path / "net" / "generators.csv").write_text(rows)
    (tmp_path / "net" / "generators-p_max_pu.csv").unlink()
    with pytest.raises(agc_sim.InputError, match="'Old' is gen:2, which is out of service"):
        study(security={"exclude": ["Old"]})


def test_tables_have_the_names_and_keep_them_when_saved(study, tmp_path):
    secured = study(security={"outages": ["NE"]}, schedule={"overload_price": 1})
    plan = agc_sim.schedule(secured)
    assert plan.dispatch["unit_name"][:2].tolist() == ["Coal", NASTY]
    assert plan.storage["store_name"][:2].tolist() == ["Lake", "Dam"]
    assert set(plan.table(0)["outage_name"]) == {"", "NE"}
    assert "NS" in set(plan.overloads["element_name"])
    assert plan.correction(0, "NE", 0).equals(plan.correction(0, "branch:1", 0))
    day = agc_sim.replay(secured, plan, events=write_events(tmp_path, "00:00,trip,NE,"))
    assert set(day.violations["element_name"]) == {"NS"}
    day.save(tmp_path / "day", format="csv")
    pd.testing.assert_frame_equal(agc_sim.load_result(tmp_path / "day").violations, day.violations)
    assert agc_sim.load_schedule(tmp_path / "day").study.names == secured.names
    plan.export(tmp_path / "plan")
    assert f"'{NASTY}" in (tmp_path / "plan" / "dispatch.csv").read_text()


@pytest.mark.long
def test_pages_show_names_as_text(study, tmp_path):
    named = study(outages={"rate_scale": 300})
    plan = agc_sim.schedule(named)
    day = agc_sim.replay(named, plan, events=write_events(tmp_path, "02:30,trip,gen:2,"))
    for value in (plan, day, agc_sim.simulate(named, plan, runs=20), agc_sim.stress(named, plan)):
        text = agc_sim.report(value, tmp_path / "a.html").read_text()
        assert "&lt;b&gt;Gas" in text.replace("\\u0026", "&")
        assert "<b>Gas" not in text
    assert any("&lt;b&gt;Gas" in (trace.name or "") for trace in plan.plot().data)


def test_a_grid_with_no_names_has_no_columns_for_them():
    assert agc_sim.load_study("demo").names == {}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"security": {"outages": ["Coal"]}}, "several meanings .* use one of branch:2, gen:1"),
        ({"security": {"outages": ["Lakes"]}}, "'Lakes' is no element; did you mean 'Lake'"),
        ({"wind": [wind("easst", 5, [1] * 4)]}, "no bus named 'easst'; did you mean 'east'"),
        ({"wind": [wind("heat", 5, [1] * 4)]}, "bus 'heat' is not in net, or is not connected"),
    ],
)
def test_a_name_in_doubt_is_refused(study, sections, words):
    with pytest.raises(agc_sim.InputError, match=words):
        study(**sections)


def test_a_number_that_is_another_buss_name_gets_a_note(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "net")
    for path in folder.glob("*.csv"):
        path.write_text(path.read_text().replace("south", "1"))
    study = study_of(tmp_path, "net", load=None, wind=[wind(1, 5, [1] * 4), wind("1", 5, [1] * 4)])
    assert study.sites.bus.tolist() == [0, 2]
    assert sum('is bus:1 "north"; for the bus whose name is 1' in n for n in study.notes) == 1
