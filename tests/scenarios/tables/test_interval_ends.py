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
