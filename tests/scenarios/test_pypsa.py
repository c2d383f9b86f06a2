"""PyPSA folders. In the sample, g1 costs 10 and g2 30, and the loads add up to 160, 180 and 200."""

import shutil
from pathlib import Path

import pytest

import agc_sim
from tests.support.cases import study_of, write_events

SAMPLE = Path(__file__).parents[1] / "cases" / "grids" / "pypsa_series"
UNITS = (
    "name,bus,p_nom,marginal_cost,p_min_pu,committable\ng1,a,300,10,0,False\ng2,b,300,30,0.1,{}\n"
)
TIMES = "name,weightings\n2024-01-01 00:00,1\n2024-01-01 01:00,1\n2024-01-01 {},1\n"


@pytest.fixture
def study(tmp_path):
    """The sample, with some files replaced or added."""

    def load(files=None, **sections):
        folder = shutil.copytree(SAMPLE, tmp_path / "net")
        for name, text in (files or {}).items():
            (folder / f"{name}.csv").write_text(text)
        return study_of(tmp_path, "net", **{"load": None, "security": {"outages": []}} | sections)

    return load


def test_loads_follow_their_series_in_schedule_and_replay(study, tmp_path):
    hourly = study(load={"scale": [1, 1, 1]})
    plan = agc_sim.schedule(hourly)
    assert plan.dispatch.groupby("hour")["p_mw"].sum().tolist() == pytest.approx([160, 180, 200])
    day = agc_sim.replay(hourly, plan, events=write_events(tmp_path))
    assert day.generation["gen:1"].round(6).unique().tolist() == [160, 180, 200]


def test_a_scale_multiplies_the_series(study):
    assert study(load={"scale": [1, 0.5, 2]}).load_mw.sum(axis=1).tolist() == [160, 90, 400]


def test_a_load_that_has_only_a_series_can_trip(study, tmp_path):
    hourly = study(security={"outages": ["load"]})
    events = write_events(tmp_path, "00:00,trip,load:4,")
    day = agc_sim.replay(hourly, agc_sim.schedule(hourly), events=events)
    assert day.generation[["gen:1", "gen:2"]].sum(axis=1).to_numpy() == pytest.approx(60)


def test_the_study_must_have_the_same_hours(study):
    with pytest.raises(agc_sim.InputError, match=r"has 2 value\(s\) but grid.case has 3"):
        study(load={"scale": [1, 1]})


def test_limits_follow_their_series(study):
    files = {
        "generators-p_max_pu": ",g1\n0,1\n1,0.5\n2,0.1\n",
        "generators-p_min_pu": ",g2\n0,0.2\n1,0\n2,0\n",
    }
    plan = agc_sim.schedule(study(files, schedule={"commitment": "optimised"}))
    cheap = plan.dispatch[plan.dispatch["unit"] == "gen:1"]
    assert cheap["p_mw"].tolist() == pytest.approx([100, 150, 30])
    assert plan.objective == pytest.approx(10 * 280 + 30 * 260)


@pytest.mark.parametrize(("committable", "cost"), [("False", 5400 + 3 * 30 * 20), ("True", 5400)])
def test_only_a_committable_generator_is_switched_off(study, committable, cost):
    hourly = study({"generators": UNITS.format(committable)}, schedule={"commitment": "optimised"})
    assert agc_sim.schedule(hourly).objective == pytest.approx(cost)


def test_snapshots_named_by_time(study):
    loads = "name,d\n2024-01-01 00:00,1\n2024-01-01 01:00,2\n2024-01-01 02:00,3\n"
    hourly = study({"snapshots": TIMES.format("02:00"), "loads-p_set": loads})
    assert hourly.load_mw.sum(axis=1).tolist() == [61, 62, 63]


def test_results_of_an_earlier_run_are_passed_over(study):
    assert study({"generators-p": ",g1\n0,1\n1,1\n2,1\n"}).hours == 3


def test_a_semicolon_inside_cells(study):
    rows = "".join(f"{bus},220.0,North;South\n" for bus in "abcd")
    assert len(study({"buses": f"name,v_nom,operator\n{rows}"}).grid.buses) == 4


def test_a_table_saved_again_from_a_spreadsheet(study):
    units = "Name;Bus;P Nom;Marginal Cost;Active;\ng1;a;300;10;FALSE;\ng2;b;250;30;TRUE;\n"
    assert study({"generators": units}).grid.units.max_mw.tolist() == [250]


def test_no_row_is_taken_for_a_total_or_a_comment(study):
    lines = (
        "name,bus0,bus1,x,s_nom,s_max_pu\nTotal,a,b,9,100,0.5\n#2,b,c,9,100,0.6\nl,a,c,9,100,1\n"
    )
    assert study({"lines": lines}).grid.branches.ratings_mw[:3, 0].tolist() == [50, 60, 100]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("generators-marginal_cost", ",g1\n0,1\n1,2\n2,3\n", "column marginal_cost of generators"),
        ("lines-s_max_pu", ",l1\n0,1\n1,1\n2,0.5\n", "this time series is not read"),
        ("loads-p_set", ",d\n0,100\n2,140\n", "first column is not the snapshots"),
        ("loads-p_set", ",d\n0,100\n1,\n2,140\n", "line 3, column 'd': has no finite value"),
        ("loads-p_set", "d\n100\n120\n140\n", "first column is not the snapshots"),
        ("loads-p_set", ",e\n0,100\n1,120\n2,140\n", "column 'e': has no row in the static"),
        ("snapshots", ",snapshot,objective\n0,0,3\n1,1,3\n2,2,3\n", "snapshot is not one hour"),
        ("snapshots", TIMES.format("05:00"), "line 4, column 'name': is not an hour after"),
        ("loads", "name,bus,p_set\nc,c,6O\nd,d,0\n", "line 2, column 'p_set': '6O' is not a"),
        ("links", "name,bus0,bus1,bus2,p_set\nk,a,b,c,5\n", "column 'bus2': 'c' is not read"),
    ],
)
def test_what_is_not_read_is_refused_by_name(study, name, text, words):
    with pytest.raises(agc_sim.InputError, match=f"{name}.csv: .*{words}"):
        study({name: text})
