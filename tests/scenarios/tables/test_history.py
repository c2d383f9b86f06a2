import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from scenarios.errors import InputError
from scenarios.tables import ReadOptions, read_history

NAN = np.nan
STAMPS = ["2024-01-13T12:00Z", "2024-01-13T13:00Z", "2024-01-13T14:00Z"]
BERLIN = {"timezone": "Europe/Berlin"}


def series(header, *rows, start="2024-01-13 12:00", step="1h"):
    stamps = pd.date_range(start, periods=len(rows), freq=step)
    lines = [f"{at:%Y-%m-%dT%H:%M}Z,{row}" for at, row in zip(stamps, rows, strict=True)]
    return "\n".join([f"time,{header}", *lines, ""])


def stamped(stamps, header="time"):
    rows = [f"{stamp};{i};{i + 10}" for i, stamp in enumerate(stamps)]
    return "\n".join([f"{header};forecast;actual", *rows])


def check(history, forecast, actual=None, start=STAMPS[0], step_s=3600):
    frame = history.frame
    assert list(frame) == ["forecast_mw", "actual_mw", "capacity_mw"]
    assert (frame.index.name, str(frame.index.tz)) == ("time_utc", "UTC")
    assert (frame.index[0], history.step_s) == (pd.Timestamp(start), step_s)
    assert_array_equal(frame["forecast_mw"], forecast)
    if actual is not None:
        assert_array_equal(frame["actual_mw"], actual)


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("time", "2024-01-13 {h}:00:00+01:00", {}),
        ("time", "2024-01-13T{h}:00:00.000+0100", {"timezone": "Asia/Tokyo"}),
        ("time", "2024-01-13 {west:02}:00-05:00", {}),
        ("time (UTC+1)", "2024/1/13 {h}:00", {}),
        ("time_utc", "2024-01-13 {utc}:00", BERLIN),
        ("time", "13.01.24 {h}:00", BERLIN),
        ("time", "1/13/2024 {pm}:00 PM", BERLIN),
        ("time", "Jan 13, 2024 {pm}:00 PM", BERLIN),
        ("time", "Sat, 13 January 2024 {h}:00", BERLIN),
        ("time", "13-Jan-24 {h}:00", BERLIN),
        ("time", "20240113{h}00", BERLIN),
        ("time", "{unix}", {}),
        ("time", "{unix}000", {}),
        ("time", "{serial}", BERLIN),
        ("MTU (CET/CEST)", "13.01.2024 {h}:00 - 13.01.2024 {end}:00", {}),
        ("Area;MTU", "BZN|EE;13.01.2024 {utc}:00 - 13.01.2024 {h}:00 (UTC)", {}),
        ("time", "2024-01-13 {h}:00-{end}:00", BERLIN),
        ("Datum;von;bis", "13.01.2024;{h}:00;{end}:00", BERLIN),
        ("End;Start", "2024-01-13 {end}:00;2024-01-13 {h}:00", BERLIN),
        ("Interval ending", "2024-01-13 {end}:00", BERLIN),
        ("local;utc", "2024-01-13 {h}:00;2024-01-13 {utc}:00", {}),
        ("issued;time", "2024-01-12 09:00;2024-01-13 {h}:00", BERLIN),
        ("a;b", "2024-01-13 {end}:00;2024-01-13 {h}:00", BERLIN | {"time_column": "b"}),
    ],
)
def test_spellings_of_time(write, header, form, options):
    stamps = [
        form.format(
            h=h,
            end=h + 1,
            utc=h - 1,
            west=h - 6,
            pm=h - 12,
            unix=1705100400 + 3600 * h,
            serial=round(45304 + h / 24, 8),
        )
        for h in (13, 14, 15)
    ]
    history = read_history(write(stamped(stamps, header)), options=ReadOptions(**options))
    check(history, [0, 1, 2], [10, 11, 12])


def test_day_or_month_first(write):
    path = write(stamped(["01/02/2024 00:00Z", "01/02/2024 01:00Z"]))
    with pytest.raises(InputError, match=r"line 2.*'01/02/2024'.*set day_first"):
        read_history(path)
    for day_first, start in ((True, "2024-02-01T00:00Z"), (False, "2024-01-02T00:00Z")):
        check(read_history(path, options=ReadOptions(day_first=day_first)), [0, 1], start=start)


@pytest.mark.parametrize(
    ("clocks", "forecast"),
    [
        (["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"], [0, 1, 2, 3, 4, 5]),
        (["01:30", "02:00", "02:00", "02:30", "02:30", "03:00"], [0, 1, 3, 2, 4, 5]),
        (["03:00", "02:30", "02:00", "02:30", "02:00", "01:30"], [5, 4, 3, 2, 1, 0]),
        (["01:30", "02:00", "02:30", "03:00"], [0, 1, 2, NAN, NAN, 3]),
        (["03:00", "02:00", "01:30", "02:00", "03:30"], [2, NAN, NAN, NAN, NAN, 0, 4]),
    ],
    ids=["in turn", "interleaved", "newest first", "once", "shuffled"],
)
def test_the_clocks_go_back(write, clocks, forecast):
    path = write(stamped([f"2023-10-29 {clock}" for clock in clocks]))
    history = read_history(path, options=ReadOptions(**BERLIN))
    check(history, forecast, start="2023-10-28T23:30Z", step_s=1800)


def test_the_clocks_go_back_in_ireland(write):
    path = write(stamped([f"29 October 2023 0{hour}:00" for hour in (0, 1, 1, 2)]))
    history = read_history(path, options=ReadOptions(timezone="Europe/Dublin"))
    check(history, [0, 1, 2, 3], start="2023-10-28T23:00Z")


def test_the_skipped_hour_may_be_there_only_if_blank(write):
    text = "time,forecast\n2023-03-26 01:00,1\n2023-03-26 02:00,{}\n2023-03-26 03:00,2\n"
    history = read_history(write(text.format("")), options=ReadOptions(**BERLIN))
    check(history, [1, 2], [NAN, NAN], start="2023-03-26T00:00Z")
    with pytest.raises(InputError, match="line 3: the clocks of Europe/Berlin skip 2023-03-26 02"):
        read_history(write(text.format(5)), options=ReadOptions(**BERLIN))


@pytest.mark.parametrize(
    ("header", "row", "options", "expected"),
    [
        ("FORECAST WIND(MW),  ACTUAL WIND(MW), REGION", "1,2,All", {}, [1, 2, NAN]),
        ("Load forecast,WindForecast,Wind generation,Solar", "9,1,2,9", {}, [1, 2, NAN]),
        ("Onshore Day Ahead,Offshore Day Ahead,Onshore Current", "1,2,9", {}, [3, NAN, NAN]),
        ("Onshore Day Ahead,Offshore Day Ahead", "1,n/e", {}, [1, NAN, NAN]),
        ("wind_actual,wind_onshore_actual,wind_capacity,wind_profile", "2,1,4,.5", {}, [NAN, 2, 4]),
        ("forecast_mw,actual_mw,wind forecast", "1,2,9", {}, [1, 2, NAN]),
        ("Prognose [kW],Ist [GW]", "1000,2", {}, [1, 2000, NAN]),
        ("forecast,actual [MW]", "1000,2", {"unit": "kW"}, [1, 2, NAN]),
        ("a,b,c", "1,2,4", {"forecast_column": "A + b", "actual_column": "c"}, [3, 4, NAN]),
        (
            "onshore forecast,actual_mw,onshore actual",
            "1,9,2",
            {"forecast_column": "onshore forecast"},
            [1, 2, NAN],
        ),
    ],
)
def test_columns(write, header, row, options, expected):
    history = read_history(write(series(header, row, row)), options=ReadOptions(**options))
    assert_array_equal(history.frame.iloc[0], expected)


def test_titles_groups_units_repeats_and_totals(write):
    heading = ";Forecast;;Actual;\nTime;Onshore;Offshore;Onshore;Offshore\nUTC;MW;MW;kW;kW\n"
    first, second = "13.01.2024 12:00;1,5;1;1.000;2.000\n", "13.01.2024 13:00;2;1;500;500\n"
    text = f"Wind\nExported;13.01.2024\n\n{heading}{second}\n{heading}{first}{second}Total;9;9\n"
    history = read_history(write(text))
    check(history, [2.5, 3], [3, 1])
    assert "left out the total in line 14" in history.notes
    assert "rows left out as exact repeats: 1" in history.notes


def test_energy_per_row_becomes_power(write):
    history = read_history(write(series("forecast [MWh],actual [MW]", "1,1", "2,2", step="15min")))
    check(history, [4, 8], [1, 2], step_s=900)
    assert "forecast: 'forecast [MWh]', converted from MWh per row" in history.notes


def test_gaps_are_kept_and_counted(write):
    lines = series("forecast,actual", "1,1", "2,-", "3,3", "4,4", "5,-999", "6,6").splitlines()
    history = read_history(write("\n".join(lines[:3] + lines[4:])))
    check(history, [1, 2, NAN, 4, 5, 6], [1, NAN, NAN, 4, NAN, 6])
    assert "actual: 3 of 6 steps missing, in 2 gaps from 2024-01-13 13:00 UTC" in history.notes


def test_two_files_take_the_actuals_step(write):
    hourly = write(series("wind", 1, 2, 3), "a.csv")
    halves = write(series("wind", 4, 6, 8, "", step="30min"), "b.csv")
    check(read_history(hourly, halves), [1, 1, 2, 2], [4, 6, 8, NAN], step_s=1800)
    check(read_history(halves, hourly), [5, NAN], [1, 2])


def test_two_files_that_do_not_belong_together(write):
    forecast = write(series("wind", 1, 2), "forecast.csv")
    with pytest.raises(InputError, match="check the order of the files"):
        read_history(write(series("wind", 1, 2), "actual.csv"), forecast)
    with pytest.raises(InputError, match="use the same period"):
        read_history(forecast, write(series("wind", 1, 2, start="2020-01-01")))
    with pytest.raises(InputError, match="do not line up"):
        read_history(forecast, write(series("wind", 1, 2, start="2024-01-13 12:30")))


def test_a_title_or_file_name_says_what_plain_wind_is(write):
    text = series("Wind onshore,Wind offshore,Photovoltaics and wind", "1,2,9", "2,3,9")
    check(read_history(write(text, "Prognose 2024.csv")), [3, 5], [NAN, NAN])
    check(read_history(write("Measured output\n" + text)), [NAN, NAN], [3, 5])


def test_dated_sheets_are_joined(workbook):
    def sheet(*hours):
        day = datetime.datetime(2024, 1, 13)
        rows = [[day, datetime.time(hour), hour, 1.234] for hour in hours]
        return [["Wind"], ["Date", "Time (UTC)", "forecast", "actual"], *rows]

    history = read_history(workbook(Early=sheet(12, 13), Late=sheet(14, 15)))
    check(history, [12, 13, 14, 15], [1.234] * 4)
    clash = sheet(13, 14)
    clash[2][3] = 0
    with pytest.raises(InputError, match=r"sheet 'B', line 3.*also in sheet 'A', line 4"):
        read_history(workbook(A=sheet(12, 13), B=clash))


QUARTERS = [f"2024-01-13T{h}:{m}Z" for h in (18, 19) for m in ("00", "15", "30", "45")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (stamped(["2024-01-13 12:00", "2024-01-13 13:00"]), "name no zone; set timezone"),
        (stamped(["2024-07-13 12:00", "2024-07-13 13:00"], "time (CET)"), "set timezone"),
        (stamped([*STAMPS, "2024-01-13 15:00"]), "line 5: this time has no offset"),
        (stamped([*STAMPS, STAMPS[0]]), "line 5: 2024-01-13 12:00 is also in line 2"),
        (stamped([*STAMPS, "2024-01-13T14:07Z"]), "line 5: comes 7 min after"),
        (
            stamped([f"2024-01-13T{h:02}:00Z" for h in range(6, 18, 2)] + QUARTERS),
            "one step in a file",
        ),
        (stamped([*STAMPS, "2024-02-30T00:00Z"]), "line 5.*not a date"),
        (stamped(["2O24-01-13T11:00Z", *STAMPS]), "line 2.*not a time"),
        (stamped(["24-01-13 23:00Z", "24-01-14 00:00Z"]), "may have the year first"),
        (stamped([f"{y}-01-13T00:0{m}Z" for y, m in ((2024, 0), (2024, 1), (2124, 1))]), "limit"),
        (series("north forecast,south forecast", "1,2", "1,2"), "set forecast_column"),
        (series("wind", 1, 2), "could be forecast or actual"),
        (series("solar forecast", 1, 2), "none of the columns"),
        (series("forecast [%]", 1, 2), "is a ratio"),
        (series("forecast_mw,actual_mw", "1,", "2,"), "'actual_mw' has no values"),
        (series("onshore forecast,offshore forecast,onshore actual", *["1,2,3"] * 2), "same wind"),
        ("All values in kW\n" + series("forecast", 1, 2), "set unit"),
        ("hour,forecast\n0,1\n1,2\n", "has dates"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_history(write(text))


@pytest.mark.parametrize(
    ("name", "value"), [("timezone", "Berlin"), ("decimal", ";"), ("unit", "hp")]
)
def test_bad_options(name, value):
    with pytest.raises(InputError, match=f"^{name}: "):
        ReadOptions(**{name: value})
