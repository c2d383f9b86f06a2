"""Replays of measured load and solar output, and which sites a run knows to be measured."""

import pytest

import agc_sim
from tests.support.acting import planned, replay, three_units

FARM = {"bus": 2, "capacity_mw": 20, "forecast_mw": [10, 10]}
FARMS = [FARM, FARM | {"actual_mw": [8, 13]}]


def two_farms(folder, **sections):
    """Only the second has a measured output."""
    return planned(folder, three_units(), wind=FARMS, wind_model={"error_scale": 0}, **sections)


def measured_sites(day):
    return day._data.recipe.script.measured_sites


def test_the_measured_sites_survive_a_fork_an_export_and_a_saved_replay(tmp_path):
    system = two_farms(tmp_path, dispatch={"security": "none"})
    day = agc_sim.replay(*system, actual=True)
    day.export_events(tmp_path / "exported.csv")
    day.save(tmp_path / "saved")
    again = [
        day.fork("01:00", add=["01:10,load_step,load:2,1"]).fork,
        agc_sim.replay(*system, events=tmp_path / "exported.csv"),
        agc_sim.load_result(tmp_path / "saved").fork("01:00").fork,
    ]
    assert [measured_sites(each) for each in (day, *again)] == [(1,)] * 4
    assert "00:00,measured_site,wind:2,\n" in (tmp_path / "exported.csv").read_text()
    with pytest.raises(agc_sim.InputError, match="holds for a whole run"):
        day.fork("00:00", add=["00:00,measured_site,wind:1"])


def test_only_a_study_with_a_dispatch_exports_its_measured_sites(tmp_path):
    agc_sim.replay(*two_farms(tmp_path), actual=True).export_events(tmp_path / "exported.csv")
    assert "measured" not in (tmp_path / "exported.csv").read_text()


def test_no_site_is_measured_in_a_random_or_a_scripted_run(tmp_path):
    system = two_farms(tmp_path)
    assert measured_sites(agc_sim.replay(*system, run=0)) == ()
    assert measured_sites(replay(tmp_path, system, "00:10,wind_error,wind:2,3")) == ()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("00:05,measured_site,wind:1,", "is for the whole run"),
        ("00:00,measured_site,wind:1,5", "is for the whole run"),
        ("00:00,measured_site,gen:1,", "is no site with a forecast error"),
    ],
)
def test_a_wrong_row_on_a_measured_site_is_refused(tmp_path, row, message):
    with pytest.raises(agc_sim.InputError, match=message):
        replay(tmp_path, two_farms(tmp_path), row)
