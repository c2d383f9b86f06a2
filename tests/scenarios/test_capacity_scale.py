"""A scaled study against the same study with larger plants written into it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import agc_sim
from scenarios.wind.process import Purpose
from tests.support.cases import study_of, wind
from tests.support.histories import history, with_error, write_history

PYPSA = str(Path(__file__).parents[1] / "cases" / "grids" / "pypsa_full")
SCALE = "wind_model.capacity_scale"
OTHERS = {
    "solar": [{"bus": 5, "capacity_mw": 10, "forecast_mw": [4, 6], "error_std": 0.1}],
    "load_error": [{"area": 1, "error_std": 0.02}],
}


def two_hours(folder, farm, factor=1, **sections):
    usual = {"load": {"scale": [0.8, 0.9]}, "wind_model": {"capacity_scale": factor}}
    return study_of(folder, "case30", wind=[farm], **usual | sections)


def errors(study):
    return study.errors.sample(1, range(20), Purpose.SIMULATION)


def test_it_equals_a_larger_farm_and_leaves_solar_and_load(tmp_path):
    (tmp_path / "wind.csv").write_text("forecast_mw\n20\n40\n")
    small = {"bus": 22, "capacity_mw": 40, "file": "wind.csv"}
    small |= {"last_error_mw": -2, "actual_mw": [10, 44]}
    large = wind(22, 60, [30, 60], last_error_mw=-3, actual_mw=[15, 66])
    scaled = two_hours(tmp_path, small, 1.5, **OTHERS)
    written = two_hours(tmp_path, large, **OTHERS)
    assert replace(scaled, notes=written.notes).fingerprint == written.fingerprint


def test_given_bounds_and_their_total_are_scaled(tmp_path):
    farm = wind(22, 40, [20, 20], error_low_mw=[-4, -6], error_high_mw=[2, 8])
    given = {
        "schedule": {"bounds": "given"},
        "total_error": {"low_mw": [-2, -4], "high_mw": [2, 6]},
    }
    bounds = two_hours(tmp_path, farm, 0.5, **given).given_bounds
    assert (bounds.low_mw.tolist(), bounds.high_mw.tolist()) == ([[-2], [-3]], [[1], [4]])
    assert (bounds.total_low_mw.tolist(), bounds.total_high_mw.tolist()) == ([-1, -2], [1, 3])
    with pytest.raises(agc_sim.InputError, match=r"capacity_scale: cannot scale \[total_error\]"):
        two_hours(tmp_path, farm, 0.5, **given, **OTHERS)


def test_a_fault_is_reported_in_the_figures_that_were_written(tmp_path):
    with pytest.raises(agc_sim.InputError, match=r"is 50 MW in hour 1.*capacity_mw \(40\)"):
        two_hours(tmp_path, wind(22, 40, [20, 50]), 2)


def test_a_study_with_no_wind_is_refused():
    with pytest.raises(agc_sim.InputError, match="capacity_scale: has no wind site to scale"):
        agc_sim.load_study("demo", {"wind": [], SCALE: 1.3})


def test_the_grids_wind_is_scaled_whether_it_becomes_a_site_or_not(tmp_path):
    """Dune has 80 MW, and Hill, which is gen:4, has 20."""

    def load(table, factor):
        model = {"capacity_scale": factor}
        return study_of(tmp_path, PYPSA, load=None, wind=[table], wind_model=model)

    before = load({"carrier": "wind", "largest": 1}, 1)
    after = load({"carrier": "wind", "largest": 1}, 2)
    is_hill = after.grid.units.number == 4
    assert after.sites.capacity_mw.tolist() == [160]
    assert after.sites.forecast_mw[:, 0] == pytest.approx([144, 112, 32, 16])
    assert after.fleet.max_mw[:, is_hill].ravel() == pytest.approx([20, 20, 16, 24])
    assert np.array_equal(after.fleet.max_mw[:, ~is_hill], before.fleet.max_mw[:, ~is_hill])
    assert after.notes == before.notes
    only_dune = load({"generators": "Dune"}, 2)
    assert np.array_equal(only_dune.fleet.max_mw, before.fleet.max_mw)
    assert any("leaves out 1 generator that no [[wind]] names" in n for n in only_dune.notes)


@pytest.mark.long
def test_rts_gmlcs_farms_keep_their_correlated_errors_in_proportion():
    before = agc_sim.load_study("rts-gmlc")
    after = agc_sim.load_study("rts-gmlc", {SCALE: 1.3})
    assert after.sites.capacity_mw.sum() == pytest.approx(1.3 * 2507.9)
    assert after.sites.forecast_mw == pytest.approx(1.3 * before.sites.forecast_mw)
    assert after.actual_error_mw == pytest.approx(1.3 * before.actual_error_mw)
    assert errors(after) == pytest.approx(1.3 * errors(before))
    assert np.array_equal(after.fleet.max_mw, before.fleet.max_mw)


@pytest.mark.long
@pytest.mark.parametrize("factor", [0.25, 8])
def test_a_recent_history_is_that_of_the_farm_before_scaling(tmp_path, factor):
    frame = with_error(history(4), lambda error: 4 * error)
    frame = frame[["forecast_mw", "actual_mw"]] * 40 / frame["capacity_mw"].max()
    recent = {
        "schedule.recent_history": write_history(tmp_path / "recent.csv", frame),
        "schedule.bounds": "tight",
        "schedule.samples": 2000,
        "wind_model.error_scale": 1,
    }
    before = agc_sim.load_study("demo", recent)
    after = agc_sim.load_study("demo", recent | {SCALE: factor})
    assert before.adaptation.later > 1.2
    assert after.adaptation == before.adaptation
    assert after.notes == before.notes
