"""Headers of several rows."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import agc_sim

ROWS = "".join(f"2024-01-13T0{h}:00Z,1{h},2{h},8,9\n" for h in range(3))
EXPECTED = [[10, 11, 12], [20, 21, 22]]


@pytest.mark.parametrize(
    "heading",
    [
        "time,Wind,Wind,Solar,Solar\n,Forecast,Actual,Forecast,Actual\n",
        ",Wind,,Solar,\ntime,Forecast,Actual,Forecast,Actual\n",
        "time,Forecast,Actual,Forecast,Actual\n,Wind,Wind,Solar,Solar\n",
        "time,Wind,Wind,Solar,Load\n,Day ahead,Measured,Forecast,Actual\n,MW,MW,MW,MW\n",
        "source,Wind,Wind,Solar,Solar\nkind,forecast,actual,forecast,actual\ntime,,,,\n",
        ",Wind,,Solar,\n,Forecast,Actual,Forecast,Actual\ntime,Total,Total,Total,Total\n",
        "Title\n\ntime,Wind,Wind,Solar,Solar\ntime,Forecast,Actual,Forecast,Actual\n",
    ],
)
def test_the_rows_are_joined(write, heading):
    assert_array_equal(agc_sim.read_wind(write(heading + ROWS)).T, EXPECTED)


def test_the_upper_row_says_which_column_is_not_wind(write):
    text = ",Solar,Wind\ntime,Forecast,Actual\n" + ROWS.replace(",8,9", "")
    frame = agc_sim.read_wind(write(text))
    assert frame["forecast_mw"].isna().all()
    assert_array_equal(frame["actual_mw"], EXPECTED[1])


def test_a_multiindex_as_pandas_saves_it(tmp_path):
    columns = pd.MultiIndex.from_product([["Wind", "Solar"], ["forecast", "actual"]])
    times = pd.date_range("2024-01-13", periods=3, freq="h", name="time_utc")
    frame = pd.DataFrame([[10 + h, 20 + h, 8, 9] for h in range(3)], times, columns)
    frame.to_csv(tmp_path / "a.csv")
    frame.to_excel(tmp_path / "a.xlsx")
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (frame, *tmp_path.glob("a.*")):
        assert_array_equal(agc_sim.read_wind(source).T, EXPECTED)


def test_a_first_row_with_faults_is_no_header(write):
    text = "time,forecast,actual\n2024-01-12T23:00Z,x,y\n" + ROWS.replace(",8,9", "")
    with pytest.raises(agc_sim.InputError, match="line 2, column 'forecast': 'x' is not a number"):
        agc_sim.read_wind(write(text))


@pytest.mark.parametrize("filled", [slice(30), slice(250, None)])
def test_a_header_with_no_name_for_the_times_above_many_gaps(write, filled):
    times = pd.date_range("2024-01-13", periods=300, freq="h", tz="UTC")
    frame = pd.DataFrame({"forecast": 10.0, "actual": 20.0}, times[filled]).reindex(times)
    assert_array_equal(agc_sim.read_wind(write(frame.to_csv())), frame)
