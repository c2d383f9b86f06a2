"""Generators as sites. Dune has 80 MW and Hill 20, and both have the carrier wind."""

from pathlib import Path

import numpy as np
import pytest

import agc_sim
from scenarios.study import plants, storage
from tests.support.cases import study_of, wind

GRIDS = Path(__file__).parents[1] / "cases" / "grids"
DUNE_MW = [72, 56, 16, 8]
HILL_MW = [10, 10, 8, 12]


@pytest.fixture
def study(tmp_path):
    def load(**sections):
        usual = {"load": None, "security": {"outages": []}}
        return study_of(tmp_path, str(GRIDS / "pypsa_full"), **usual | sections)

    return load


@pytest.mark.parametrize(
    "tables",
    [
        [{"carrier": "Wind"}],
        [{"generators": ["Dune", "gen:4"]}],
        [{"generators": "Dune"}, {"generators": "hill"}],
    ],
)
def test_their_availability_is_the_forecast(study, tables):
    windy = study(wind=tables)
    assert windy.sites.forecast_mw == pytest.approx(np.transpose([DUNE_MW, HILL_MW]))
    assert windy.sites.capacity_mw.tolist() == [80, 20]
    assert (windy.names["wind:1"], windy.names["wind:2"]) == ("Dune", "Hill")
    assert "gen:3" not in windy.system.names


def test_with_no_error_the_cost_stays_pypsas(study):
    windy = study(wind=[{"carrier": "wind"}], wind_model={"error_scale": 0})
    assert agc_sim.schedule(windy).objective == pytest.approx(18226.593365)


def test_they_equal_sites_that_are_written_out(study):
    named = study(wind=[{"carrier": "wind"}])
    written = study(wind=[wind("north", 80, DUNE_MW), wind("east", 20, HILL_MW)])
    assert named.errors.levels_mw == pytest.approx(written.errors.levels_mw)
    assert named.errors.coupling == pytest.approx(written.errors.coupling)
    assert named.sites.bus.tolist() == written.sites.bus.tolist()


def test_a_solar_site_and_a_forecast_of_ones_own(study):
    sunny = study(solar=[{"generators": "Hill", "error_std": 0.1, "forecast_mw": [0, 5, 5, 0]}])
    assert sunny.names["solar:1"] == "Hill"
    assert sunny.sites.forecast_mw[:, 0].tolist() == [0, 5, 5, 0]


def test_an_sgen_keeps_its_set_point_and_has_its_size(tmp_path):
    path = str(GRIDS / "equipment.json")
    windy = study_of(tmp_path, path, wind=[{"carrier": "WP"}], load={"scale": [1, 1]})
    assert (windy.sites.forecast_mw.tolist(), windy.sites.capacity_mw) == ([[1.5], [1.5]], [5])


def test_a_study_that_storage_makes_slow_gets_a_note_whose_advice_works(study, monkeypatch):
    monkeypatch.setattr(storage, "SLOW_UNIT_HOURS", 10)
    tables = [{"carrier": "wind"}]
    assert any("write storage = []" in note for note in study(wind=tables).notes)
    assert not any("very long" in note for note in study(wind=tables, storage=[]).notes)
    assert not any("very long" in note for note in study().notes)
    certain = study(wind=tables, wind_model={"error_scale": 0})
    assert not any("very long" in note for note in certain.notes)


def test_too_many_sites_are_refused_with_advice_that_works(study, monkeypatch):
    monkeypatch.setattr(plants, "MAX_SITES", 1)
    with pytest.raises(agc_sim.InputError, match="makes 2 sites.* add largest = "):
        study(wind=[{"carrier": "wind"}])
    names = study(wind=[{"carrier": "wind", "largest": 1}]).names
    assert (names["wind:1"], names["gen:4"]) == ("Dune", "Hill")


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ([{"carrier": "wnd"}], r"wind\[1\].carrier: .* did you mean 'wind'"),
        ([{"generators": "Dunes"}], r"wind\[1\].generators: .* did you mean 'Dune'"),
        ([{"carrier": "wind", "bus": 1}], "bus: comes from the generators"),
        ([{"carrier": "wind", "capacity_mw": 90}], "capacity_mw: is for one site"),
        ([{"carrier": "wind"}, {"generators": "Hill"}], 'gen:4 "Hill" is wind:2 already'),
        ([{"forecast_mw": [1]}], "bus: is missing; add it, or name generators"),
    ],
)
def test_faults_are_named(study, tables, words):
    with pytest.raises(agc_sim.InputError, match=words):
        study(wind=tables)
