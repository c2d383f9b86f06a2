"""A study as a dict, against the same study as a file."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pypower.api import case30, ppoption, rundcopf

import agc_sim
from tests.support.cases import study_of, wind

QUARTERS = pd.date_range("2024-03-01", periods=8, freq="15min")


def document(**sections):
    return {"grid": {"case": case30()}, "load": {"scale": [1.0, 0.5]}} | sections


def test_a_pypower_case_has_pypowers_optimum():
    study = agc_sim.load_study(document(load={"scale": [1]}, security={"outages": []}))
    expected = rundcopf(case30(), ppoption(VERBOSE=0, OUT_ALL=0))["f"]
    assert agc_sim.schedule(study).objective == pytest.approx(expected)


def test_arrays_and_series_equal_lists_and_the_dict_is_not_changed(tmp_path):
    sections = {"reserves": {"up_price": pd.Series(np.arange(6.0)), "down_price": np.int64(1)}}
    sections["wind"] = [wind(np.int64(22), 40, np.array([10, 20]))]
    given = document(**sections, schedule={"epsilon": None})
    before = copy.deepcopy(given)
    study = agc_sim.load_study(given, {"wind.1.capacity_mw": 50, "load.scale": (1, 0.7)})
    assert repr(given) == repr(before)
    written = study_of(
        tmp_path,
        "case30",
        load={"scale": [1, 0.7]},
        wind=[wind(22, 50, [10, 20])],
        reserves={"up_price": [0, 1, 2, 3, 4, 5], "down_price": 1},
    )
    assert agc_sim.schedule(study).dispatch.equals(agc_sim.schedule(written).dispatch)


@pytest.mark.parametrize("index", [QUARTERS, QUARTERS.tz_localize("CET"), QUARTERS.to_period()])
def test_a_series_with_times_is_averaged_to_hours(index):
    values = pd.Series([1.0, 1, 1, 1, 0, 1, 0, 1], index, name="Load [MW]")
    study = agc_sim.load_study(document(load={"scale": values}, wind=[wind(22, 40, values)]))
    assert study.load_mw.sum(axis=1) == pytest.approx([189.2, 94.6])
    assert study.sites.forecast_mw[:, 0].tolist() == [1, 0.5]


def test_series_that_start_at_different_times_get_a_note():
    def notes(forecast_times):
        load = {"scale": pd.Series(1.0, QUARTERS.tz_localize("UTC"))}
        farm = wind(22, 40, pd.Series(9.0, forecast_times))
        return " ".join(agc_sim.load_study(document(load=load, wind=[farm])).notes)

    assert "different times" in notes(QUARTERS.tz_localize("CET"))
    assert "different times" not in notes(QUARTERS.tz_localize("UTC").tz_convert("CET"))


def test_numbers_by_name_are_refused_with_advice_that_works():
    costs = pd.Series(np.arange(6.0), list("fedcba"))
    with pytest.raises(agc_sim.InputError, match=r"units.cost_per_mwh: has labels.*to_numpy"):
        agc_sim.load_study(document(units={"cost_per_mwh": costs}))
    study = agc_sim.load_study(document(units={"cost_per_mwh": costs.sort_index().to_numpy()}))
    assert study.grid.units.slopes[:, 0].tolist() == [5, 4, 3, 2, 1, 0]


def test_a_frame_is_read_as_a_file_is():
    frame = pd.DataFrame({"zone": ["N"] * 8 + ["S"] * 8, "load_mw": [100] * 8 + [7] * 8})
    frame.index = QUARTERS.append(QUARTERS)
    study = agc_sim.load_study(document(load={"file": frame, "where": {"zone": "N"}}))
    assert study.load_mw.sum(axis=1) == pytest.approx([100, 100])


def test_where_in_a_study_file_is_what_the_error_advises(tmp_path):
    (tmp_path / "load.csv").write_text("hour,zone,load_mw\n0,N,90\n0,S,5\n1,N,80\n1,S,6\n")
    with pytest.raises(agc_sim.InputError, match="'zone'.*where"):
        study_of(tmp_path, "case30", load={"file": "load.csv"})
    study = study_of(tmp_path, "case30", load={"file": "load.csv", "where": {"zone": ["N", "S"]}})
    assert study.load_mw.sum(axis=1) == pytest.approx([95, 86])


def test_a_path_names_the_grid():
    path = Path(__file__).parents[1] / "cases" / "grids" / "pypsa_full"
    assert agc_sim.load_study({"grid": {"case": path}}).hours == 4


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (case30(), 'study: is a grid; give it within a study, as {"grid"'),
        (7, "study: is a int; give a path"),
        (document(grid={"case": [1]}), "the study: grid.case: is a list; give a name or path"),
        (document(grid={"case": {"bus": []}}), "the PYPOWER case: baseMVA: is missing"),
        (document(load={"file": 3}), "load.file: is 3; give a path in quotes, or a pandas"),
        (document(load={"scale": pd.Series([1, np.nan])}), r"load.scale\[2\]: is nan"),
        (
            document(load={"scale": pd.Series([1, np.nan, 1], QUARTERS[:3])}),
            "the study: the Series of load: ",
        ),
        (
            document(wind=[wind(22, 9, [1, 1], actual_mw=pd.Series(1, QUARTERS[[0, 1, 5]]))]),
            r"wind\[1\].actual_mw: has times out of order, or gaps",
        ),
    ],
)
def test_faults_are_named(source, words):
    with pytest.raises(agc_sim.InputError, match=words):
        agc_sim.load_study(source)


def test_a_grid_file_in_place_of_a_study_gets_advice_that_works(tmp_path):
    source = Path(__file__).parents[1] / "cases" / "grids" / "pypsa_full.nc"
    (tmp_path / "net.nc").write_bytes(source.read_bytes())
    with pytest.raises(agc_sim.InputError, match=r'the lines \[grid\] and case = "net.nc"'):
        agc_sim.load_study(tmp_path / "net.nc")
    (tmp_path / "study.toml").write_text('[grid]\ncase = "net.nc"\n')
    assert agc_sim.load_study(tmp_path).hours == 4


@pytest.mark.long
def test_a_sweep_takes_dicts():
    studies = [document(title="a"), document(load={"scale": [0.5, 0.5]})]
    table = agc_sim.sweep(studies, {"security.outages": [[]]}, runs=2).table
    costs = table.query("metric == 'cost'").set_index("study")["mean"]
    assert costs.index.tolist() == ["a", "study 2"]
    assert costs["a"] > costs["study 2"]
