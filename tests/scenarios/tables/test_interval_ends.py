"""Times that are the ends of their intervals, and zones that a name states."""

from pathlib import Path

import pandas as pd
import pytest

from scenarios.tables import ReadOptions, read_history

SAMPLES = Path(__file__).parents[2] / "cases" / "tables"
CHICAGO = "America/Chicago"


def start_of(path, **options):
    return str(read_history(path, options=ReadOptions(**options)).frame.index[0].tz_localize(None))


def test_a_zone_in_the_name_wins_over_the_option():
    options = ReadOptions(timezone=CHICAGO, time_column="GMTIntervalEnd", forecast_column="STWF")
    frame = read_history(SAMPLES / "gmt_interval_end.csv", options=options).frame
    assert frame.index[0] == pd.Timestamp("2021-07-20 15:00Z")
    assert frame.sum().tolist()[:2] == [5076, 2676]


@pytest.mark.parametrize(
    ("name", "hour"),
    [
        ("UTCTime", 12),
        ("datetimeutc", 12),
        ("GMTINTERVALEND", 11),
        ("hourending", 17),
        ("MGMT", 18),
    ],
)
def test_words_that_run_together(write, name, hour):
    path = write(f"{name},forecast\n2024-01-13 12:00,1\n2024-01-13 13:00,2\n")
    assert start_of(path, timezone=CHICAGO) == f"2024-01-13 {hour}:00:00"


@pytest.mark.parametrize("options", [{}, {"time_column": "Local time", "timezone": CHICAGO}])
def test_hours_numbered_from_1_show_that_times_are_ends(options):
    path = SAMPLES / "hour_end_unnamed.csv"
    assert start_of(path, actual_column="NG: WND", **options) == "2021-07-20 05:00:00"


@pytest.mark.parametrize(
    ("name", "first_clock", "first_number", "start"),
    [("time", 1, 1, 0), ("time", 0, 1, 0), ("time", 0, 0, 0), ("start", 1, 1, 1)],
    ids=["hour 1 at 01:00", "hour 1 at 00:00", "hour 0 at 00:00", "named as the start"],
)
def test_only_numbers_that_match_the_clock_move_it(write, name, first_clock, first_number, start):
    stamps = pd.date_range(f"2024-01-13 {first_clock}:00", periods=24, freq="h")
    rows = [f"{at},{first_number + i},5\n" for i, at in enumerate(stamps)]
    path = write(f"{name},hour,forecast\n" + "".join(rows))
    assert start_of(path, timezone="UTC") == f"2024-01-13 0{start}:00:00"


@pytest.mark.parametrize("number", ["2.0", "2e0", "", "inf"])
def test_one_odd_number_does_not_hide_it(write, number):
    text = (SAMPLES / "hour_end_unnamed.csv").read_text().replace("-20,2,", f"-20,{number},")
    assert start_of(write(text), actual_column="NG: WND") == "2021-07-20 05:00:00"


def test_times_that_equal_a_column_of_ends_are_ends():
    path = SAMPLES / "gmt_interval_end.csv"
    assert start_of(path, timezone=CHICAGO, forecast_column="STWF") == "2021-07-20 15:00:00"


def test_a_midnight_that_closes_its_date(write):
    rows = [
        f"2024-01-{d},{h % 24:02}:00,{24 * (d - 13) + h}\n" for d in (13, 14) for h in range(1, 25)
    ]
    path = write("date,time,forecast\n" + "".join(rows))
    frame = read_history(path, options=ReadOptions(timezone="UTC")).frame
    assert frame.index[0] == pd.Timestamp("2024-01-13 00:00Z")
    assert frame["forecast_mw"].tolist() == list(range(1, 49))
