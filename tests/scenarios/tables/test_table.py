import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from scenarios.errors import InputError
from scenarios.tables import ReadOptions, read_table

COLUMNS = ("time", "action", "element", "value")
HEADER = "time,action,element,value\n"
ROWS = "00:00,wind_error,wind:1,-5.5\n26:00:30,trip,gen:2,\n"
EVENTS = HEADER + ROWS


def check_events(table):
    assert table.text("time") == ["00:00", "26:00:30"]
    assert table.text("element") == ["wind:1", "gen:2"]
    assert_array_equal(table.numbers("value"), [-5.5, np.nan])


@pytest.mark.parametrize(
    "text",
    [
        EVENTS,
        EVENTS.replace(",\n", "\n"),
        EVENTS.replace(",", ";").replace(".", ","),
        EVENTS.replace(",", "\t"),
        EVENTS.replace(",", "|"),
        EVENTS.replace(",", " , "),
        EVENTS.replace(",", "  "),
        EVENTS.replace("\n", ",,\n"),
        EVENTS.replace("-5.5", '"−5,5"'),
        "sep=;\n" + EVENTS.replace(",", ";"),
        'Storm; day 1\n\n# a 5" pipe\n' + EVENTS + "\n,,,\nSource: control room\n",
        "TIME, Action ,element,Value (MW)\n" + ROWS,
        HEADER + "---,---,---,---\n" + ROWS.replace("\n", "\n" + HEADER, 1),
        HEADER + ",,,MW\n" + ROWS,
        HEADER + ",,,-\n" + ROWS,
    ],
)
def test_spellings_of_one_table(write, text):
    check_events(read_table(write(text), columns=COLUMNS))


def test_lines_are_the_files_own(write):
    table = read_table(write('Title\n\na,b\n1,"x\ny"\n\n2,z\n'), columns=["a", "b"])
    assert (table.header, table.lines) == (("a", "b"), (4, 7))
    assert table.has(" A") and not table.has("c")


def test_a_header_alone_is_an_empty_table(write):
    for columns in (COLUMNS, ()):
        table = read_table(write(HEADER), columns=columns)
        assert (table.header, table.text("time"), table.numbers("value").size) == (COLUMNS, [], 0)


def test_floats_round_trip(write):
    rng = np.random.default_rng(1)
    for values in ([1.234, -12.125], rng.normal(size=200) * 10.0 ** rng.integers(-20, 20, 200)):
        rows = "".join(f"00:00,wind_error,wind:1,{float(value)!r}\n" for value in values)
        assert_array_equal(
            read_table(write(HEADER + rows), columns=COLUMNS).numbers("value"), values
        )


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["0,125", "1,125"], [0.125, 1.125]),
        (["1\u00a0234,5", "1'000"], [1234.5, 1000]),
        (["(5)", "5-", "+5", "5 MW", "5E1", "\uff15"], [-5, -5, 5, 5, 50, 5]),
        (["n/e", "-", "N/A", "#N/A", "", "1"], [np.nan] * 5 + [1]),
    ],
)
def test_numbers(write, cells, values):
    path = write("a;b\n" + "".join(f"x;{cell}\n" for cell in cells))
    assert_array_equal(read_table(path, columns=["a", "b"]).numbers("b"), values)


@pytest.mark.parametrize("text", ["a;b\n1;1,234\n", 'a,b\n1,"1,234"\n'])
def test_an_ambiguous_number_needs_decimal(write, text):
    with pytest.raises(InputError, match=r"line 2, column 'b'.* 1234 or 1\.234; set decimal"):
        read_table(write(text)).numbers("b")
    for mark, value in ((".", 1234), (",", 1.234)):
        assert read_table(write(text), options=ReadOptions(decimal=mark)).numbers("b") == [value]


def test_another_column_shows_the_decimal_mark(write):
    assert read_table(write("a;b\n0,5;1.234\n")).numbers("b") == [1234]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("time,action,value\n", "line 1: the header lacks 'element'"),
        (HEADER.replace("value", "value (kW)"), "lacks 'value'"),
        (EVENTS + "03:00,wind_error,wind:1,5,5\n", "line 4: has more cells"),
        (HEADER + '03:00,"trip,gen:1\n' + ROWS, "line 2: a quote is never closed"),
        (EVENTS + '03:00,wind_error,wind:1,"5,5"\n', "line 4.*does not fit the decimal mark"),
        ("time,action,element,value,value\n00:00,a,b,1,2\n", "2 columns are named 'value'"),
        *(
            (EVENTS + f"03:00,wind_error,wind:1,{junk}\n", "line 4, column 'value'.*not a number")
            for junk in ("inf", "1e999", "1_0", "5%", "5 kW", "1.2.3", "about 5")
        ),
    ],
)
def test_faults(write, text, message):
    with pytest.raises(InputError, match=message):
        read_table(write(text), columns=COLUMNS).numbers("value")


@pytest.mark.parametrize(
    ("text", "message"),
    [("1\n" * 2_000_001, "2,000,001 rows"), ("1," * 2_000, "2,001 columns")],
    ids=["rows", "columns"],
)
def test_limits(write, text, message):
    with pytest.raises(InputError, match=message):
        read_table(write(text))


def test_a_workbook_gives_the_same_cells(workbook):
    rows = [
        ["Storm"],
        [],
        COLUMNS,
        [datetime.time(0), "wind_error", "wind:1", -5.5],
        [datetime.timedelta(hours=26, seconds=30), "trip", "gen:2"],
    ]
    table = read_table(workbook(Notes=[["made by", "me"]], Events=rows), columns=COLUMNS)
    check_events(table)
    assert table.lines == (4, 5)


def test_a_clock_cell_past_midnight(workbook):
    path = workbook(Events=[COLUMNS, [26.5 / 24, "trip", "gen:2"]])
    book = openpyxl.load_workbook(path)
    book.active["A2"].number_format = "h:mm"
    book.save(path)
    assert read_table(path, columns=COLUMNS).text("time") == ["26:30"]


def test_a_workbooks_numbers_are_never_ambiguous(workbook):
    table = read_table(workbook(Data=[["a", "b"], [1.234, 1.234], [2.125, "2,5"]]))
    assert (list(table.numbers("a")), list(table.numbers("b"))) == ([1.234, 2.125], [1.234, 2.5])


def test_sheets_without_dates_are_alternatives(workbook):
    path = workbook(Low=[["load"], [1], [2]], High=[["load"], [3], [4]])
    with pytest.raises(InputError, match="'Low', 'High' all hold data; set sheet"):
        read_table(path)
    assert list(read_table(path, options=ReadOptions(sheet="high")).numbers("load")) == [3, 4]
    with pytest.raises(InputError, match="there is no 'Mid'"):
        read_table(path, options=ReadOptions(sheet="Mid"))


def test_the_content_decides_and_not_the_extension(write):
    check_events(read_table(write(EVENTS, "events.xls"), columns=COLUMNS))


def test_a_far_away_cell_is_refused_before_the_sheet_is_built(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ100000"] = 1, 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="70,200,000 cells"):
        read_table(tmp_path / "far.xlsx")


def test_an_archive_is_no_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("events.csv", EVENTS)
    check_events(read_table(tmp_path / "data.zip", columns=COLUMNS))


@pytest.mark.parametrize("columns", [[], ["name"]])
@pytest.mark.parametrize("mark", [";", "|", "\t"])
def test_a_mark_inside_cells_is_no_separator(write, columns, mark):
    rows = "".join(f"{name},220.0,North{mark}South{mark}East\n" for name in "abcd")
    table = read_table(write(f"name,v_nom,operator\n{rows}"), columns=columns)
    assert table.numbers("v_nom").tolist() == [220] * 4
    assert table.text("operator") == [f"North{mark}South{mark}East"] * 4
