"""Following the advice of a refusal gives the right values."""

import ast
import datetime
import io
import re
import shlex
import tomllib
import zipfile

import pytest

import agc_sim
from agc_sim.cli.app import where_mapping
from scenarios.errors import InputError
from scenarios.tables import ReadOptions, read_profile


def table(header, *rows, time="2024-01-13T0{h}:00Z"):
    """Rows for the hours 1 to 3, which stand in for ``{h}``."""
    lines = [f"{time};{row}\n".format(h=h, next=h + 1) for h in (1, 2, 3) for row in rows]
    return f"{header}\n" + "".join(lines)


def zipped(**files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(f"data/{name}.csv", content)
    return packed.getvalue()


def refusal(read, *arguments, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)


def forecast(path, **options):
    return agc_sim.read_wind(path, **options)["forecast_mw"].tolist()


def load(path, column=None, date=None, **options):
    options = ReadOptions(**options)
    return read_profile(
        path, kind="load", column=column, date=date, options=options
    ).values.tolist()


HEADER = "time;forecast"
GOOD = table(HEADER, "{h}")
LOCAL = "2024-01-13 0{h}:00"
SKIPPED = "2023-03-26 0{h}:00"
OPTIONS = [
    (table(HEADER, "{h}", time=LOCAL), "timezone", "UTC"),
    (GOOD.replace("Z", "", 1), "timezone", "UTC"),
    (table(HEADER, "{h}", time="01/02/2024 0{h}:00Z"), "day_first", True),
    (table(HEADER, "{h}", time="24-01-2{h} 00:00Z"), "day_first", True),
    (table(HEADER, "{h},000"), "decimal", ","),
    ("All in kW\n" + table(HEADER, "{h}000"), "unit", "kW"),
    (table("time;forecast kW or MW", "{h}"), "unit", "MW"),
    (table("a;b;forecast", "2024-01-13T0{next}:00Z;{h}"), "time_column", "a"),
    (table("x;forecast", "{h}", time="202401130{h}00Z"), "time_column", "x"),
    (table("time;a forecast;b forecast", "{h};9"), "forecast_column", "a forecast"),
    (table("time;a forecast;b forecast", "{h};0"), "forecast_column", "a forecast + b forecast"),
    (table("time;wind", "{h}"), "forecast_column", "wind"),
    (table("time;solar", "{h}"), "forecast_column", "solar"),
    (table("time;forecast %;x", "9;{h}"), "forecast_column", "x"),
    (table("time;forecast_mw;x", ";{h}"), "forecast_column", "x"),
    (table("time;load;forecast;wind", "9;9;{h}"), "forecast_column", "wind"),
    (table("time;n;forecast", "1;{h}", "2;9"), "where", {"n": 1}),
    (zipped(a=GOOD, b=table("time;price", "9")), "sheet", "data/a.csv"),
    (zipped(a=GOOD, b="%PDF\0"), "sheet", "a"),
]


@pytest.mark.parametrize(("content", "option", "value"), OPTIONS, ids=[row[1] for row in OPTIONS])
def test_the_option_that_is_named_settles_it(write, content, option, value):
    path = write(content)
    assert re.search(rf"set (\w+ or )?{option}\b", refusal(forecast, path))
    assert agc_sim.read_wind(path, **{option: value})["forecast_mw"].dropna().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "advice", "old", "new"),
    [
        (GOOD.replace(";2", ";x"), "line 3.*correct it", ";x", ";2"),
        (GOOD.replace("02:00", "02:61"), "line 3.*correct it", "02:61", "02:00"),
        (GOOD.replace("2024-01-13T02", "x"), "write it like", "x:00Z", "2024-01-13 02:00Z"),
        (GOOD + "2024-01-13T03:00Z;9", "keep one row for each time", "2024-01-13T03:00Z;9", ""),
        (GOOD.replace(";2", ";2;x"), "name every column", HEADER, HEADER + ";remark"),
        (GOOD.replace(";2", ';"2'), "line 3.*correct this line", '"', ""),
        (table(HEADER + ";forecast", "{h};9"), "its own name", "t;forecast", "t;other"),
    ],
)
def test_the_change_that_is_named_settles_it(write, text, advice, old, new):
    assert re.search(advice, refusal(forecast, write(text)))
    assert forecast(write(text.replace(old, new))) == [1, 2, 3]


def test_years_of_two_digits(write):
    text = table(HEADER, "{h}", time="24-01-1{h} 00:00Z")
    assert "write four-digit years" in refusal(forecast, write(text))
    assert forecast(write(text.replace("24-", "2024-"))) == [1, 2, 3]


def test_a_zone_in_the_file_is_not_blamed_on_the_option(write):
    text = table("time (CET/CEST);forecast", "{h}", time=SKIPPED)
    advice = "remove the name of the zone from the file, and set timezone"
    assert advice in refusal(forecast, write(text), timezone="UTC")
    plain = write(text.replace(" (CET/CEST)", ""))
    assert "; set timezone" in refusal(forecast, plain, timezone="Europe/Berlin")
    assert forecast(plain, timezone="UTC") == [1, 2, 3]
    assert "timezone" not in refusal(forecast, write(GOOD + "2024-01-13T03:00Z;9"))


LONG_ROWS = ("Süd Ost;Solar;8", "Nord;Solar;9", "Süd Ost;Wind;{h}")


@pytest.mark.parametrize("given", [None, {"Grid area": "Süd Ost"}])
def test_where_works_as_it_is_printed(write, given):
    path = write(table("time;Grid area;Type;forecast", *LONG_ROWS))
    found = re.search("where=(.*) or (--where .*);", refusal(forecast, path, where=given))
    assert forecast(path, where=ast.literal_eval(found[1])) == [1, 2, 3]
    assert forecast(path, where=where_mapping(shlex.split(found[2])[1::2])) == [1, 2, 3]


def test_where_works_as_it_is_printed_for_a_study(write):
    path = write(table("time;Grid area;Type;load", *LONG_ROWS))
    assert load(path, **tomllib.loads(re.search("where = {.*}", refusal(load, path))[0])) == [
        1,
        2,
        3,
    ]


def test_advice_on_profiles(write):
    path = write(table("time;a;b", "{h};9"))
    assert "set column to one" in refusal(load, path)
    assert load(path, column="a") == [1, 2, 3]

    path = write("load\n1\n2\n")
    assert "leave date out" in refusal(load, path, date=datetime.date(2024, 1, 13))
    assert load(path) == [1, 2]

    path = write("time,load\n" + "".join(f"2023-03-26 0{h}:00,{h}\n" for h in (0, 1, 3, 4)))
    assert "set timezone if the clocks change" in refusal(load, path)
    assert load(path, timezone="Europe/Berlin") == [0, 1, 3, 4]

    path = write("time,load\n" + "".join(f"2023-10-29 0{h}:00,{i}\n" for i, h in enumerate("1223")))
    assert "set timezone if the clocks go back" in refusal(load, path)
    assert load(path, timezone="Europe/Berlin") == [0, 1, 2, 3]

    text = "period,load\n" + "".join(f"{h},{h}\n" for h in range(48))
    assert "name the column 'hour'" in refusal(load, write(text))
    assert load(write(text.replace("period", "hour"))) == list(range(48))


def test_advice_on_two_files(write):
    first = write(table("time;wind", "{h}"), "forecast.csv")
    second = write(table("time;wind", "9"), "actual.csv")
    assert "check the order of the files" in refusal(forecast, second, actual=first)
    assert forecast(first, actual=second) == [1, 2, 3]

    first = write(table("time;onshore;offshore", "{h};5"), "forecast.csv")
    second = write(table("time;onshore", "9"), "actual.csv")
    assert "set forecast_column and actual_column" in refusal(forecast, first, actual=second)
    shores = {"forecast_column": "onshore", "actual_column": "onshore"}
    assert forecast(first, actual=second, **shores) == [1, 2, 3]

    first = write(table("a;b;wind", "2024-01-13T0{next}:00Z;{h}"), "forecast.csv")
    assert "set time_column" in refusal(forecast, first, actual=second)
    assert forecast(first, actual=second, time_column="a") == [1, 2, 3]
