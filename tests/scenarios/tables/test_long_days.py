"""The day on which the clocks go back, in a file that numbers its periods."""

import datetime
from pathlib import Path

import pytest

import agc_sim
from scenarios.errors import InputError
from scenarios.tables import ReadOptions, read_profile

PERIODS = Path(__file__).parents[2] / "cases" / "tables" / "settlement_50_periods.csv"
LONG_DAY = datetime.date(2021, 10, 31)


def load(path, date, timezone=None):
    options = ReadOptions(timezone=timezone)
    return read_profile(path, kind="load", date=date, options=options).values.tolist()


def test_a_study_has_all_25_hours():
    study = agc_sim.load_study(PERIODS.with_suffix(".toml"))
    assert study.load_mw.sum(axis=1) == pytest.approx(range(150, 175))


@pytest.mark.parametrize("timezone", [None, "Europe/London"])
def test_each_day_keeps_its_own_periods(timezone):
    days = [list(range(100, 124)), list(range(150, 175)), list(range(120, 144))]
    for offset, expected in enumerate(days, start=-1):
        assert load(PERIODS, LONG_DAY + datetime.timedelta(offset), timezone) == expected
    assert load(PERIODS, None, timezone) == [value for day in days for value in day]


def test_a_zone_in_the_header(write):
    text = PERIODS.read_text().replace("SETTLEMENT_DATE", "Date (GMT/BST)")
    assert load(write(text), LONG_DAY) == list(range(150, 175))


def test_a_zone_whose_clocks_do_not_go_back_that_day_is_refused():
    with pytest.raises(InputError, match="line 98, .*past the end of its day in UTC"):
        load(PERIODS, LONG_DAY, "UTC")


def test_hours_from_0_to_24_every_day_make_no_long_days(write):
    rows = [f"2021-10-{d},{h},{24 * (d - 30) + h}\n" for d in (30, 31) for h in range(25)]
    assert load(write("date,hour,load\n" + "".join(rows)), LONG_DAY) == list(range(24, 48))
