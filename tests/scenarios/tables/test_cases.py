"""Made-up files in the layouts of real portals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import agc_sim
from agc_sim.analyses.histories import read_records

CASES = Path(__file__).parents[2] / "cases" / "tables"


def read(name, **options):
    return agc_sim.read_wind(CASES / name, **options)


def check_times(frame, start, count, step):
    assert list(frame.index) == list(pd.date_range(start, periods=count, freq=step, tz="UTC"))


def test_a_region_that_changes():
    with pytest.raises(agc_sim.InputError, match="column 'REGION'.*'Area A', 'Area B'"):
        read("region_changes.csv", timezone="UTC")
    frame = read("region_changes.csv", timezone="UTC", where={"Region": "Area A"})
    assert (len(frame), frame["forecast_mw"].sum()) == (8, 828)


def test_two_key_columns():
    keys = "'TRADING_HUB': the rows are of 'H1', 'H2', and column 'RENEWABLE_TYPE' has 'Solar', 'W"
    with pytest.raises(agc_sim.InputError, match=keys):
        read("long_hub_type.csv")
    where = {"RENEWABLE_TYPE": "Wind", "TRADING_HUB": ["H1", "H2"]}
    frame = read("long_hub_type.csv", where=where, forecast_column="MW")
    check_times(frame, "2021-07-20 07:00", 4, "h")
    assert_array_equal(frame["forecast_mw"], [300, 302, 304, 306])


def test_regions_are_added():
    with pytest.raises(agc_sim.InputError, match="'Offshore/onshore'.*'Region' has 'R1', 'R2'"):
        read("layout_elia_long.csv")
    where = {"Region": ["R1", "R2"]}
    frame = read("layout_elia_long.csv", where=where, forecast_column="Day Ahead 11AM forecast")
    check_times(frame, "2021-07-19 22:00", 4, "15min")
    assert_array_equal(frame.T, [[310] * 4, [300, 302, 304, 306]])


def test_a_header_of_three_rows():
    frame = read("layout_entsoepy_multiindex.csv")
    check_times(frame, "2021-07-19 22:00", 4, "h")
    assert_array_equal(frame["actual_mw"], [110, 112, 114, 116])


def test_rows_that_begin_with_their_kind():
    with pytest.raises(agc_sim.InputError, match="column 'REGIONID'.*'R1', 'R2'"):
        read("cid_rows.csv")
    columns = {"forecast_column": "SS_WIND_UIGF", "actual_column": "SS_WIND_CLEAREDMW"}
    frame = read("cid_rows.csv", where={"REGIONID": "R1"}, timezone="UTC", **columns)
    assert_array_equal(frame.T, [range(100, 106), range(90, 96)])
    assert "left out the remark in line 15" in frame.attrs["notes"]


def test_a_load_forecast_is_not_the_winds():
    frame = read("nd_missing.xls", actual_column="Eolien", timezone="Europe/Paris")
    assert_array_equal(frame["actual_mw"], [*range(100, 106), np.nan, np.nan])
    assert frame["forecast_mw"].isna().all()


def test_nd_is_a_gap():
    frame = read("nd_missing.xls", forecast_column="Prévision J-1", timezone="Europe/Paris")
    assert_array_equal(frame["forecast_mw"], [*[9100] * 6, np.nan, np.nan])


def test_the_hours_2a_and_2b(write):
    options = {"forecast_column": "column 5", "timezone": "Europe/Vienna"}
    frame = read("hour_2A_2B.csv", **options)
    check_times(frame, "2021-10-30 22:00", 51, "15min")
    assert_array_equal(frame["forecast_mw"], 100.5 + np.arange(51))
    lines = (CASES / "hour_2A_2B.csv").read_text().splitlines()
    only_second = agc_sim.read_wind(write("\n".join(lines[12:])), **options)
    check_times(only_second, "2021-10-31 01:00", 39, "15min")


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
def test_day_ahead_among_other_forecasts_and_bounds(write, case):
    path = write(case((CASES / "camel_case_day_ahead.csv").read_text()))
    assert_array_equal(agc_sim.read_wind(path).T, [range(100, 108), range(90, 98)])


def test_a_step_that_changes():
    frame = read("layout_step_changes.csv")
    check_times(frame, "2021-07-19 22:00", 78, "h")
    assert_array_equal(frame, [[100, 90]] * 78)


def test_a_file_for_each_year():
    years = [CASES / "year_2022.csv", CASES / "year_2021.csv"]
    (record,) = read_records(years, None, 200, {})
    assert record.known.sum() == 960
    frame = agc_sim.read_wind(years)
    check_times(frame, "2021-12-11 23:00", 960, "h")
    expected = pd.concat(map(pd.read_csv, years[::-1]))
    assert_array_equal(frame, expected[["Day-ahead (MW)", "Actual (MW)"]])


def test_parquet():
    frame = read("plain.parquet")
    check_times(frame, "2021-07-20", 4, "h")
    assert_array_equal(frame.T, [range(100, 104), range(90, 94)])


def test_a_zip():
    assert_array_equal(read("one_csv.zip"), pd.read_csv(CASES / "year_2021.csv").iloc[:, 2:])


def test_html_is_named_and_its_table_is_read_once_saved(write):
    with pytest.raises(agc_sim.InputError, match="is HTML.*save it as CSV"):
        read("html_named.xls")
    rows = "".join(f"20-07-2021,0{h}\xa0-\xa00{h + 1},{100 + h}\n" for h in range(4))
    frame = agc_sim.read_wind(write(",Hours,DK1\n" + rows), actual_column="DK1", timezone="UTC")
    check_times(frame, "2021-07-20", 4, "h")
    assert_array_equal(frame["actual_mw"], range(100, 104))
