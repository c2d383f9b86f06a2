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
    assert np.array_equal(units.in_agc, eligible[units.number - 1])


def test_a_folders_own_reserves_csv_counts(study, tmp_path):
    packaged = rts_gmlc.packaged_folder()
    shutil.copytree(packaged / "SourceData", tmp_path / "SourceData")
    (tmp_path / "timeseries_data_files").symlink_to(packaged / "timeseries_data_files")
    (tmp_path / "SourceData" / "reserves.csv").write_text(
        "Reserve Product,Requirement (MW),Eligible Device SubCategories\n"
        'Reg_Up,72,"(Nuclear,Wind)"\n'
    )
    units = agc_sim.load_study("rts-gmlc", {"grid.case": str(tmp_path)}).grid.units
    assert units.number[units.in_agc].tolist() == [NUCLEAR]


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
