"""A step that changes within a file, or from one file to the next."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import agc_sim
from scenarios.errors import InputError
from scenarios.tables import read_profile

HOURS = [60] * 24
QUARTERS = [15] * 96


def rising(minutes, name="time", energy=False, first=0):
    """Rows of these lengths. The power is the time in hours, so hour h has a mean of h + 0.5."""
    lengths_h = np.array(minutes) / 60
    ends_h = first + lengths_h.cumsum()
    power_mw = ends_h - lengths_h / 2
    stamps_h = ends_h if name == "end" else ends_h - lengths_h
    times = pd.Timestamp("2024-01-13", tz="UTC") + pd.to_timedelta(stamps_h, "h").round("s")
    values = {"forecast [MWh]": power_mw * lengths_h} if energy else {"forecast": power_mw}
    return pd.DataFrame({name: times, **values})


@pytest.mark.parametrize("energy", [False, True])
@pytest.mark.parametrize("name", ["time", "end"])
@pytest.mark.parametrize(
    "minutes",
    [HOURS + QUARTERS, QUARTERS + HOURS, HOURS + [30] * 24 + [15] * 24 + [10] * 36],
    ids=["finer", "coarser", "four steps"],
)
def test_rows_are_averaged_to_the_longest_step(write, minutes, name, energy):
    frame = agc_sim.read_wind(write(rising(minutes, name, energy).to_csv(index=False)))
    assert frame.index[0] == pd.Timestamp("2024-01-13", tz="UTC")
    assert frame["forecast_mw"].to_numpy() == pytest.approx(np.arange(48) + 0.5)


def test_gaps_stay_gaps():
    frame = agc_sim.read_wind(rising(HOURS + QUARTERS).drop([10, 23, 41]))
    expected = np.arange(48) + 0.5
    expected[[10, 23, 28]] = np.nan
    assert_array_equal(frame["forecast_mw"], expected)


@pytest.mark.parametrize("name", ["time", "end"])
@pytest.mark.parametrize("day", [0, 1])
def test_each_day_of_a_profile(name, day):
    date = datetime.date(2024, 1, 13 + day)
    profile = read_profile(rising(HOURS + QUARTERS, name), kind="forecast", date=date)
    assert_array_equal(profile.values, 24 * day + np.arange(24) + 0.5)


@pytest.mark.parametrize(
    "minutes",
    [QUARTERS + [30] * 6 + QUARTERS, HOURS + [1440] * 6, [20] * 9 + [15] * 8],
    ids=["lost rows", "over an hour", "no multiple"],
)
def test_what_is_no_clear_change_is_refused(minutes):
    with pytest.raises(InputError, match="keep one step in a file"):
        agc_sim.read_wind(rising(minutes))


def test_numbered_periods_that_change_their_length_are_refused(write):
    days = {13: 24, 14: 24, 15: 96}
    rows = [f"2024-01-{day},{n + 1},5\n" for day, count in days.items() for n in range(count)]
    with pytest.raises(InputError, match="days differ in the length of their periods"):
        agc_sim.read_wind(write("date,period,forecast\n" + "".join(rows)), timezone="UTC")


def test_files_of_one_site_with_different_steps():
    frame = agc_sim.read_wind([rising(QUARTERS, first=24), rising(HOURS)])
    assert_array_equal(frame["forecast_mw"], np.arange(48) + 0.5)
    assert "all are averaged to 1 h" in frame.attrs["notes"][-1]
