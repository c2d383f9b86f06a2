"""Long tables: a row for each time and each region, site or quantity."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import agc_sim
from agc_sim.cli.app import where_mapping
from scenarios.errors import InputError
from scenarios.tables import ReadOptions, read_profile


def long_table(header, *rows, hours=range(3)):
    """Each row is there for each hour, which stands in for ``{h}``."""
    lines = [f"2024-01-13T{h:02}:00Z,{row.format(h=h)}\n" for h in hours for row in rows]
    return f"time,{header}\n" + "".join(lines)


REGIONS = long_table("Region,forecast,actual", "North,1{h},1", "South,2{h},2", "All,9,9")


def load(path, **options):
    date = options.pop("date", None)
    return read_profile(path, kind="load", date=date, options=ReadOptions(**options)).values


@pytest.mark.parametrize(
    ("where", "forecast"),
    [
        ({"Region": "North"}, [10, 11, 12]),
        ({" region": "SOUTH "}, [20, 21, 22]),
        ({"Region": ["North", "South"]}, [30, 32, 34]),
        ({"Region": ("North", "north")}, [10, 11, 12]),
    ],
)
def test_one_value_chooses_and_several_add(write, where, forecast):
    assert_array_equal(agc_sim.read_wind(write(REGIONS), where=where)["forecast_mw"], forecast)


@pytest.mark.parametrize("value", [7, 7.0, "7", "7.0", "07", np.int64(7)])
def test_numbers_match_however_they_are_written(write, value):
    path = write(long_table("site_id,forecast", "7,1{h}", "17,2{h}"))
    frame = agc_sim.read_wind(path, where={"site_id": value})
    assert_array_equal(frame["forecast_mw"], [10, 11, 12])


def test_another_spelling_is_the_same_value_and_the_note_names_the_rest(write):
    frame = agc_sim.read_wind(
        write(REGIONS.replace("North", "NORTH.", 1)), where={"Region": "North"}
    )
    assert_array_equal(frame["forecast_mw"], [10, 11, 12])
    assert frame.attrs["notes"][0].endswith("is 'NORTH.', 'North' and not 'South', 'All'")


def test_the_same_text_wins_over_the_same_number(write):
    path = write(long_table("site_id,forecast", "7,1", "07,2"))
    assert_array_equal(agc_sim.read_wind(path, where={"site_id": "07"})["forecast_mw"], [2] * 3)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"Zone": "North"}, "no column 'Zone'; use one of 'time', 'Region'"),
        ({"Region": ["North", "Suoth"]}, "'Suoth' in 'Region'; use one of 'North', 'South', 'All'"),
        ({"Region": []}, "needs a value"),
        ({"Region": None}, "needs a value"),
        ("Region=North", "must give a value for a column"),
    ],
)
def test_bad_where(write, where, message):
    with pytest.raises(InputError, match=f"where: .*{message}"):
        agc_sim.read_wind(write(REGIONS), where=where)


def test_a_column_with_any_name_is_a_key_if_it_tells_repeated_times_apart(write):
    rows = ("ok,Elia,1", "ok,Dso,2")
    text = long_table("Flag,Connection,forecast", *rows).replace("ok,Dso", "bad,Dso", 1)
    with pytest.raises(InputError, match="column 'Connection': the rows are of 'Elia', 'Dso', so"):
        agc_sim.read_wind(write(text))


def test_a_flag_for_the_repeated_hour_is_no_key(write):
    rows = [
        f"2023-10-29 0{h}:00,{flag},{i}" for i, (h, flag) in enumerate(["1N", "2N", "2Y", "3N"])
    ]
    frame = agc_sim.read_wind(write("\n".join(["time,DST,forecast", *rows])), timezone="CET")
    assert_array_equal(frame["forecast_mw"], range(4))


def test_each_series_has_its_own_repeated_hour(write):
    hours = enumerate((1, 2, 2, 3))
    rows = [
        f"2023-10-29 0{h}:00,{area},{i + mw}\n"
        for i, h in hours
        for area, mw in [("N", 10), ("S", 20)]
    ]
    path = write("time,area,forecast\n" + "".join(rows))
    frame = agc_sim.read_wind(path, timezone="Europe/Berlin", where={"area": ["N", "S"]})
    assert_array_equal(frame["forecast_mw"], [30, 32, 34, 36])


def test_a_gap_in_one_series_is_a_gap_in_the_sum(write):
    path = write(REGIONS.replace("2024-01-13T00:00Z,South,20,2\n", ""))
    frame = agc_sim.read_wind(path, where={"Region": ["North", "South"]})
    assert_array_equal(frame["forecast_mw"], [np.nan, 32, 34])


def test_a_region_that_was_renamed_is_joined(write):
    later = long_table("", "New,{h}", hours=range(3, 6)).partition("\n")[2]
    path = write(long_table("zone,forecast", "Old,{h}") + later)
    frame = agc_sim.read_wind(path, where={"zone": ["Old", "New"]})
    assert_array_equal(frame["forecast_mw"], range(6))


def test_a_value_that_is_written_once_holds_for_the_rows_below(write):
    text = "area,hour,load\nN,0,1\n,1,2\nS,0,3\n,1,4\n"
    assert_array_equal(load(write(text), where={"area": "S"}), [3, 4])


def test_rows_of_forecast_and_rows_of_actual(write):
    rows = ("N,Forecast,1{h}", "N,Actual,2{h}", "S,Forecast,100", "S,Actual,200")
    path = write(long_table("area,kind,value", *rows))
    frame = agc_sim.read_wind(path, where={"area": ["N", "S"]})
    assert_array_equal(frame.T, [[110, 111, 112], [220, 221, 222]])
    frame = agc_sim.read_wind(path, where={"area": "N", "kind": "actual"})
    assert_array_equal(frame.T, [[np.nan] * 3, [20, 21, 22]])


def test_different_quantities_are_not_added(write):
    path = write(long_table("variable,value", "forecast,1", "actual,2", "capacity,5"))
    with pytest.raises(InputError, match="different quantities"):
        agc_sim.read_wind(path, where={"variable": ["forecast", "capacity"]}, actual_column="value")
    frame = agc_sim.read_wind(path, where={"variable": ["forecast", "actual"]})
    assert_array_equal(frame, [[1, 2]] * 3)


def test_codes_for_forecast_and_actual_are_named_like_columns(write):
    path = write(long_table("run,MW", "DAM,1{h}", "HASP,9", "ACTUAL,2{h}"))
    with pytest.raises(InputError, match="cannot be added.*set forecast_column and actual_column"):
        agc_sim.read_wind(path, where={"run": ["DAM", "ACTUAL"]})
    for where in (None, {"run": ["DAM", "ACTUAL"]}):
        frame = agc_sim.read_wind(path, where=where, forecast_column="DAM", actual_column="ACTUAL")
        assert_array_equal(frame.T, [[10, 11, 12], [20, 21, 22]])
    with pytest.raises(InputError, match="run"):
        agc_sim.read_wind(path, forecast_column="DAN", actual_column="ACTUAL")


def test_a_column_of_units(write):
    path = write(long_table("area,forecast,Unit", "N,1000,kW", "S,2,MW"))
    frame = agc_sim.read_wind(path, where={"area": ["N", "S"]})
    assert_array_equal(frame["forecast_mw"], [3] * 3)


def test_only_one_of_two_files_need_have_the_column(write):
    actual = write(long_table("actual", "5{h}"), "b.csv")
    frame = agc_sim.read_wind(write(REGIONS), actual, where={"Region": "North"})
    assert_array_equal(frame.T, [[10, 11, 12], [50, 51, 52]])


def test_profiles(write):
    path = write(long_table("area,load", "N,{h}", "S,100", hours=range(24)))
    day = datetime.date(2024, 1, 13)
    assert_array_equal(load(path, where={"area": "N"}), range(24))
    assert_array_equal(load(path, where={"area": ["N", "S"]}, date=day), range(100, 124))
    numbered = write("hour,area,load\n0,N,1\n0,S,10\n1,N,2\n1,S,20\n")
    assert_array_equal(load(numbered, where={"area": ["N", "S"]}), [11, 22])


def test_profiles_of_other_hours_are_not_added(write):
    path = write("hour,area,load\n0,N,1\n0,S,10\n1,N,2\n")
    with pytest.raises(InputError, match="line 3: .* covers other hours than that in line 2"):
        load(path, where={"area": ["N", "S"]})


def test_the_flag():
    pairs = ["Region=North", "Type = a=b", "Region=South"]
    assert where_mapping(pairs) == {"Region": ["North", "South"], "Type": ["a=b"]}
    assert where_mapping(None) is None
    for bad in ("North", "=North"):
        with pytest.raises(InputError, match="--where: .* is not COLUMN=VALUE"):
            where_mapping([bad])
