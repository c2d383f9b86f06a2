"""DataFrames and Series go through the same reader as files."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import agc_sim
from agc_sim.analyses.histories import read_records
from scenarios.errors import InputError
from scenarios.tables import read_profile
from tests.support.histories import history, write_history

# The clocks go back among these hours.
TIMES = pd.date_range("2023-10-28 22:00", periods=6, freq="h", tz="UTC")
LOCAL = TIMES.tz_convert("Europe/Berlin")
VALUES = {"forecast": [1.234, 0.1, 1e-7, 1 / 3, 5, 6], "actual": [1, 2, np.nan, 4, 5, 6]}
WIND = pd.DataFrame(VALUES, TIMES)


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (WIND, {}),
        (WIND.set_axis(LOCAL), {}),
        (WIND.set_axis(LOCAL.tz_localize(None)), {"timezone": "Europe/Berlin"}),
        (WIND.set_axis(TIMES.tz_localize(None).to_period()), {"timezone": "UTC"}),
        (WIND.set_axis(LOCAL.astype(str)), {}),
        (WIND.set_axis(LOCAL.astype(object)), {}),
        (WIND.reset_index(names="time"), {}),
        (WIND.reset_index(names="time")[::-1], {}),
        (WIND.convert_dtypes(), {}),
        (WIND.convert_dtypes(dtype_backend="pyarrow"), {}),
        (WIND.set_axis([0, 1], axis=1), {"forecast_column": "0", "actual_column": "1"}),
        (pd.concat({"Wind": WIND, "Solar": 2 * WIND}, axis=1), {}),
        (pd.concat({"N": WIND, "S": 2 * WIND}, names=["area"]), {"where": {"area": "N"}}),
        (WIND.reset_index(names="time").melt("time"), {}),
    ],
)
def test_forms_of_one_history(frame, options):
    before = frame.copy()
    read = agc_sim.read_wind(frame, **options)
    assert list(read.index) == list(TIMES)
    assert_array_equal(read, WIND)
    pd.testing.assert_frame_equal(frame, before)


def test_forecast_and_actual_apart():
    unnamed = [WIND[name].rename(None) for name in WIND]
    assert_array_equal(agc_sim.read_wind(*unnamed), WIND)
    assert_array_equal(agc_sim.read_wind(WIND[["forecast"]], actual=WIND[["actual"]]), WIND)


def test_what_was_read_reads_again():
    read = agc_sim.read_wind(WIND)
    pd.testing.assert_frame_equal(agc_sim.read_wind(read), read)


@pytest.mark.long
def test_a_fit_and_a_backtest_equal_those_of_the_file(tmp_path):
    frame = history(40)
    path = write_history(tmp_path / "site.csv", frame)
    expected = agc_sim.fit_wind(path).match
    for given in (frame, [frame[:500], frame[500:]]):
        pd.testing.assert_frame_equal(agc_sim.fit_wind(given).match, expected)
    study = agc_sim.load_study("demo")
    periods = {"train": "2022-01-01..2022-02-05", "test": "2022-02-07..2022-02-07"}
    hours = [agc_sim.backtest(study, given, **periods).hours for given in (frame, path)]
    pd.testing.assert_frame_equal(*hours)


def test_frames_are_sites():
    records = read_records([WIND, 2 * WIND], None, [10, 20], {})
    assert [record.name for record in records] == ["total", "site-1", "site-2"]
    assert records[2].level == pytest.approx(WIND["forecast"] / 10)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (WIND.tz_localize(None), "^DataFrame: column 'index': the times name no zone"),
        (WIND.assign(actual=[1, 2, np.inf, 4, 5, 6]), "row 2, column 'actual': 'inf' is not a"),
        (WIND.set_axis([*TIMES[:5], pd.NaT]), "row 5, column 'index': the time is missing"),
        (WIND.reset_index(drop=True), "has dates"),
        (WIND.assign(extra=[[1]] * 6), "column 'extra': holds lists"),
        (pd.DataFrame(), "no columns"),
        ([WIND, WIND[:0]], "^DataFrame 2: a history needs at least two rows"),
        ([WIND, 2 * WIND], "^DataFrame 2: does not continue DataFrame 1"),
        (WIND.to_numpy(), "cannot be read from ndarray; give a path or a DataFrame"),
    ],
)
def test_refusals(history, message):
    with pytest.raises(InputError, match=message):
        agc_sim.read_wind(history)


def test_a_series_with_a_plain_index_has_a_value_for_each_hour():
    profile = read_profile(pd.Series([0.1, 1.234], dtype="float32"), kind="load")
    assert (profile.values.tolist(), profile.unit) == ([0.1, 1.234], None)
    assert read_profile(pd.Series([5, 6], [24, 25], name="solar_mw"), kind="forecast").unit == "mw"


def test_a_local_day_of_a_series_of_quarter_hours():
    times = pd.date_range("2023-10-28", periods=4 * 73, freq="15min", tz="Europe/Berlin")
    series = pd.Series(np.arange(len(times)) / 4, times)
    profile = read_profile(series, kind="load", date=datetime.date(2023, 10, 29))
    assert_array_equal(profile.values, np.arange(24, 49) + 0.375)


def test_a_gap_in_a_series_is_refused_by_its_name():
    with pytest.raises(InputError, match="^load.profile: row 1: has no value"):
        read_profile(pd.Series([1, np.nan, 3]), kind="load", name="load.profile")


@pytest.mark.parametrize(
    ("labels", "option", "value", "text"),
    [
        ([0, "actual"], "forecast_column", 0, "0"),
        ([("a", "x"), ("a", "actual")], "forecast_column", ("a", "x"), "a x"),
        (["x", "y"], "forecast_column", ["x", "y"], "x + y"),
        (["forecast", "actual"], "timezone", LOCAL.tz, "Europe/Berlin"),
    ],
)
def test_an_option_that_is_no_text_is_told_its_text(labels, option, value, text):
    frame = WIND.set_axis(pd.Index(labels), axis=1)
    with pytest.raises(InputError) as refusal:
        agc_sim.read_wind(frame, **{option: value})
    assert str(refusal.value) == f"{option}: must be text; write it as {text!r}"
    assert agc_sim.read_wind(frame, **{option: text})["forecast_mw"].notna().any()


def test_levels_of_the_index_need_no_names():
    expected = agc_sim.read_wind(WIND)
    assert_array_equal(agc_sim.read_wind(WIND.stack()), expected)
    sites = pd.concat({"North": 2 * WIND, "South": WIND})
    with pytest.raises(InputError, match='where={"index 1": "North"}'):
        agc_sim.read_wind(sites)
    assert_array_equal(agc_sim.read_wind(sites, where={"index 1": "South"}), expected)


def test_half_precision():
    halves = WIND.round().astype(np.float16)
    assert_array_equal(agc_sim.read_wind(halves), halves)
