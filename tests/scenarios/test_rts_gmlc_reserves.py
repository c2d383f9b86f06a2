"""RTS-GMLC's own reserve requirements, against the files published with it."""

import shutil

import numpy as np
import pandas as pd
import pytest

import agc_sim
from scenarios.grid.formats import rts_gmlc

pytestmark = pytest.mark.long
HEADER = (
    "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,"
    "Eligible Device SubCategories,Direction\n"
)
TWO_DAYS = {"reserves.from_grid": True, "grid.date": "2020-07-15..2020-07-16"}


@pytest.fixture(scope="module")
def packaged():
    pytest.importorskip("dispatches_data.packages.rts_gmlc")
    return rts_gmlc.packaged_folder()


def requirements(**overrides):
    study = agc_sim.load_study("rts-gmlc", TWO_DAYS | overrides)
    return study, {each.name: each for each in study.requirements}


def with_own_file(packaged, folder, rows):
    shutil.copytree(packaged / "SourceData", folder / "SourceData")
    (folder / "timeseries_data_files").symlink_to(packaged / "timeseries_data_files")
    (folder / "SourceData" / "reserves.csv").write_text(HEADER + rows)
    return requirements(**{"grid.case": str(folder)})


def test_the_series_regions_and_time_frames_are_the_published_ones(packaged):
    def series(name):
        path = packaged / "timeseries_data_files" / "Reserves" / f"DAY_AHEAD_regional_{name}.csv"
        days = pd.read_csv(path).query("Month == 7 and 15 <= Day <= 16")
        return days[name].to_numpy() if name in days else days.iloc[:, 3:].to_numpy().ravel()

    study, found = requirements()
    all_up = found.pop("Spin_Up_R1 + Spin_Up_R2 + Spin_Up_R3 + Reg_Up")
    assert all_up.mw == pytest.approx(sum(map(series, all_up.name.split(" + "))))
    assert len(found) == 7
    for name, each in found.items():
        assert each.mw == pytest.approx(series(name))
        assert each.product == ("tertiary" if "Flex" in name else "secondary")
        assert each.direction == ("down" if "Down" in name else "up")

    gen = pd.read_csv(packaged / "SourceData" / "gen.csv").iloc[study.grid.units.number[:-1] - 1]
    is_eligible = gen["Category"].str.contains("Gas|Oil|Coal|Solar PV").to_numpy()
    ramp = np.append(gen["Ramp Rate MW/Min"] * is_eligible, 0)  # The store is not eligible.
    in_area_2 = np.append(gen["Bus ID"] // 100 == 2, False)
    assert found["Reg_Up"].counted_mw == pytest.approx(5 * ramp)
    assert found["Spin_Up_R2"].counted_mw == pytest.approx(10 * ramp * in_area_2)
    assert study.reserves.products[0].limit_mw == pytest.approx(20 * ramp)


def test_the_published_file_gives_what_the_packaged_grid_does(packaged, data_dir):
    _, of_package = requirements()
    _, of_folder = requirements(**{"grid.case": str(data_dir / "rts_gmlc")})
    assert list(of_folder) == list(of_package)
    for name, each in of_folder.items():
        assert each.kind == of_package[name].kind
        assert np.array_equal(each.counted_mw, of_package[name].counted_mw)


def test_a_product_with_no_series_is_constant(packaged, tmp_path):
    study, found = with_own_file(packaged, tmp_path, 'FCR,30,25,"(1,3)",(Coal),Down\n')
    assert found["FCR"].kind == ("primary", "down")
    assert found["FCR"].mw.tolist() == [25] * 48
    assert any("FCR is 25 MW in every hour" in note for note in study.notes)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("A,30,25,4,(Coal),Up", "unknown region"),
        ("A,30,25,1,(Coal),Both", "write Up or Down"),
        ("A,0,25,1,(Coal),Up", "Timeframe"),
    ],
)
def test_a_bad_row_is_refused(packaged, tmp_path, row, words):
    with pytest.raises(agc_sim.InputError, match=f"reserves.csv.*line 2.*{words}"):
        with_own_file(packaged, tmp_path, row + "\n")


def test_another_grid_has_no_requirements_of_its_own():
    with pytest.raises(agc_sim.InputError, match=r"from_grid: applies only to RTS-GMLC"):
        agc_sim.load_study("demo", {"reserves.from_grid": True})
