"""Rows of different regions or sites are not joined into one series."""

import datetime
from pathlib import Path

import pytest

from scenarios.errors import InputError
from scenarios.tables import ReadOptions, read_history, read_profile

REGIONS = Path(__file__).parents[2] / "cases" / "tables" / "region_changes.csv"
UTC = ReadOptions(timezone="UTC")


def changing(name, before, after):
    rows = [f"2024-01-13T0{h}:00Z,{h},{h},{before if h < 4 else after}\n" for h in range(8)]
    return f"time,forecast,actual,{name}\n" + "".join(rows)


def test_the_column_is_named_and_the_advice_works(write):
    words = "line 10, column 'REGION': the rows are of 'Area A', 'Area B'"
    with pytest.raises(InputError, match=words):
        read_history(REGIONS, options=UTC)
    kept = [line for line in REGIONS.read_text().splitlines() if "Area B" not in line]
    frame = read_history(write("\n".join(kept)), options=UTC).frame
    assert (len(frame), frame["forecast_mw"].sum()) == (8, 828)


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("REGIONID", "R1", "R2"),
        ("Bidding zone", "N", "S"),
        ("site_id", 1, 2),
        ("Area", 10, 11),
        ("DUID", "A", "B"),
    ],
)
def test_other_key_columns(write, name, before, after):
    path = write(changing(name, before, after))
    with pytest.raises(InputError, match=f"line 6, column '{name}'"):
        read_history(path)
    with pytest.raises(InputError, match=f"line 6, column '{name}'"):
        read_profile(path, kind="forecast")


def test_numbered_hours_of_two_sites(write):
    with pytest.raises(InputError, match="column 'site'"):
        read_profile(write("hour,load,site\n0,1,A\n1,1,A\n2,1,B\n"), kind="load")


@pytest.mark.parametrize("after", ["north", ""])
def test_one_region_in_another_case_or_stated_once(write, after):
    assert len(read_history(write(changing("region", "North", after))).frame) == 8


@pytest.mark.parametrize("name", ["Time zone", "Data source", "Nature", "Type", "Source", "State"])
def test_other_text_that_changes_gets_a_note(write, name):
    notes = read_history(write(changing(name, "first", "second"))).notes
    assert f"rows are one series, though '{name}' has 'first', 'second'" in notes


def test_a_zone_that_is_a_time_zone_is_no_key(write):
    assert len(read_history(write(changing("Zone", "CET", "CEST"))).frame) == 8


def test_only_the_day_that_is_read_counts(write):
    day = datetime.date(2021, 1, 14)
    text = "time,load,area\n" + "".join(
        f"2021-01-{d} {h}:00,{d},Z{d}\n" for d in (14, 15) for h in range(24)
    )
    assert read_profile(write(text), kind="load", date=day).values.tolist() == [14] * 24
