"""RTS-GMLC's units against the files published with it."""

import shutil

import numpy as np
import pandas as pd
import pytest

import agc_sim
from scenarios.grid.formats import rts_gmlc

NUCLEAR = 74


@pytest.fixture(scope="module")
def study():
    pytest.importorskip("dispatches_data.packages.rts_gmlc")
    return agc_sim.load_study("rts-gmlc")


def of_nuclear(study, values):
    return values[study.grid.units.number == NUCLEAR].item()


def test_the_nuclear_unit_holds_no_reserve_and_keeps_its_ramp(study):
    assert of_nuclear(study, study.fleet.reserve_limit_mw) == 0
    assert of_nuclear(study, study.grid.units.ramp_mw_per_min) == 20


def test_the_units_in_the_agc_are_those_of_reserves_csv(study, data_dir):
    source = data_dir / "rts_gmlc" / "SourceData"
    listed = pd.read_csv(source / "reserves.csv").set_index("Reserve Product")
    regulating = listed.loc["Reg_Up", "Eligible Device SubCategories"].strip("()").split(",")
    eligible = pd.read_csv(source / "gen.csv")["Category"].isin(regulating).to_numpy()
    units = study.grid.units
    generators = ~units.is_store
    assert np.array_equal(units.in_agc[generators], eligible[units.number[generators] - 1])


def test_a_folders_own_reserves_csv_counts(study, tmp_path):
    packaged = rts_gmlc.packaged_folder()
    shutil.copytree(packaged / "SourceData", tmp_path / "SourceData")
    (tmp_path / "timeseries_data_files").symlink_to(packaged / "timeseries_data_files")
    (tmp_path / "SourceData" / "reserves.csv").write_text(
        "Reserve Product,Requirement (MW),Eligible Device SubCategories\n"
        'Reg_Up,72,"(Nuclear,Wind)"\n'
    )
    units = agc_sim.load_study("rts-gmlc", {"grid.case": str(tmp_path)}).grid.units
    assert units.number[units.in_agc & ~units.is_store].tolist() == [NUCLEAR]


def test_the_nuclear_unit_pays_for_a_cold_start(study):
    cost = of_nuclear(study, study.grid.units.startup_cost)
    assert cost == pytest.approx(63_999.8223)  # as in RTS_GMLC.m


def test_no_unit_that_burns_fuel_starts_for_free(study):
    units = study.grid.units
    burns_fuel = units.cost(units.max_mw, units.max_mw > 0) > 0
    assert burns_fuel.sum() == 73
    assert (units.startup_cost[burns_fuel] > 0).all()
    assert units.startup_cost[units.number == 3] == pytest.approx(4861.4 * 2.11399)  # a warm start


def test_start_times_are_those_of_a_warm_start(study):
    listed = pd.read_csv(rts_gmlc.packaged_folder() / "SourceData" / "gen.csv")
    units = study.grid.units
    warm_h = listed["Start Time Warm Hr"].to_numpy()[units.number - 1]
    assert np.array_equal(units.start_time_min, 60 * warm_h)


def test_the_store_is_that_of_the_published_files(study):
    assert (
        study.system.label(study.system.find("storage:1")) == 'storage:1 "313_STORAGE_1" (bus 313)'
    )
    assert study.fleet.max_mw[0, -1] == -study.fleet.min_mw[0, -1] == 50
    assert (study.storage.energy_mwh[0], study.storage.initial_mwh[0]) == (150, 75)
    assert study.storage.efficiency[0] ** 2 == pytest.approx(0.85)
    assert not len(agc_sim.load_study("rts-gmlc", {"storage": []}).storage)


def test_a_range_has_each_days_own_load_and_forecast(study, data_dir):
    published = pd.read_csv(data_dir / "rts_gmlc" / "plexos_daily.csv", index_col=0)
    days = agc_sim.load_study("rts-gmlc", {"grid.date": "2020-07-05..2020-07-18"})
    assert days.title == "RTS-GMLC, 2020-07-05 to 2020-07-18"
    for hourly, column in (
        (days.load_mw, "load_mwh"),
        (days.sites.forecast_mw, "wind_available_mwh"),
    ):
        assert hourly.reshape(14, -1).sum(axis=1) == pytest.approx(published[column], abs=1)
    assert np.array_equal(days.actual_error_mw[10 * 288 : 11 * 288], study.actual_error_mw)


@pytest.mark.parametrize(
    ("date", "words"),
    [
        ("2020-07-18..2020-07-05", "ends before it begins"),
        ("2020-12-30..2021-01-02", "2021-01-02 is not in the data"),
        ("July", "give a day, as 2020-07-15, or a range"),
    ],
)
def test_a_bad_range_is_refused(study, date, words):
    with pytest.raises(agc_sim.InputError, match=f"grid.date: .*{words}"):
        agc_sim.load_study("rts-gmlc", {"grid.date": date})
