"""Zip, gzip and Parquet, and the limits on what they unpack to."""

import gzip
import io
import random
import struct
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

import agc_sim
from scenarios.errors import InputError
from scenarios.tables import ReadOptions, read_table
from scenarios.tables.files import archive, parquet, sheet, workbook

PARQUET = Path(__file__).parents[2] / "cases" / "tables" / "plain.parquet"


def hours(*numbers):
    return "time,forecast\n" + "".join(f"2024-01-13T0{h}:00Z,{h}\n" for h in numbers)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as out:
        for name, content in files.items():
            out.writestr(name, content)
    return packed.getvalue()


def with_false_size(data):
    """The zip's directory says that the last file has 10 bytes."""
    at = data.rindex(b"PK\x01\x02") + 24
    return data[:at] + struct.pack("<I", 10) + data[at + 4 :]


def forecast(path, **options):
    return agc_sim.read_wind(path, **options)["forecast_mw"].tolist()


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(archive, "MAX_FILE_BYTES", 2_000_000)
    monkeypatch.setattr(parquet, "MAX_FILE_BYTES", 2_000_000)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 2_000_000)


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(hours(0, 1, 2, 3).encode("utf-16"), mtime=0),
        zipped({"a/": "", "a/b.csv": hours(0, 1, 2, 3), "__MACOSX/a/._b.csv": "\0"}),
        zipped({"b.csv": hours(2, 3), "a.csv": hours(0, 1), "readme.txt": "Wind data"}),
    ],
    ids=["gzip", "with hidden files", "joined"],
)
def test_archives(write, data):
    assert forecast(write(data)) == [0, 1, 2, 3]


def test_a_workbook_or_parquet_in_an_archive(write, workbook):
    book = workbook(A=[["a"], [1], [2]], B=[["a"], [3], [4]]).read_bytes()
    options = ReadOptions(sheet="B")
    assert read_table(write(zipped({"a.xlsx": book})), options=options).text("a") == ["3", "4"]
    assert forecast(write(gzip.compress(PARQUET.read_bytes()))) == [100, 101, 102, 103]


def test_the_packed_files_name_says_what_it_holds(write):
    text = hours(0, 1).replace("forecast", "wind")
    assert forecast(write(zipped({"Prognose.csv": text}), "download.zip")) == [0, 1]


def test_a_fault_names_the_file_in_the_archive(write):
    path = write(zipped({"a.csv": hours(0, 1), "b.csv": hours(2, 3).replace(",3", ",x")}))
    with pytest.raises(InputError, match="file 'b.csv', line 3, column 'forecast'"):
        forecast(path)


def test_events_in_parquet(tmp_path):
    frame = pd.DataFrame({"time": ["00:10", "00:20"], "value": [None, 1.234]})
    frame.to_parquet(tmp_path / "events.parquet")
    table = read_table(tmp_path / "events.parquet", columns=["time"])
    assert_array_equal(table.numbers("value"), frame["value"])
    with pytest.raises(InputError, match="the header lacks 'action'"):
        read_table(tmp_path / "events.parquet", columns=["time", "action"])


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda data: zipped({"a.csv": data}),
        lambda data: zipped({"a.csv": data[:1_500_000], "b.csv": data[:1_500_000]}),
        lambda data: with_false_size(zipped({"a.csv": data})),
        lambda data: with_false_size(zipped({"[Content_Types].xml": "", "xl/a.xml": data})),
    ],
    ids=["gzip", "zip", "two files", "false size", "workbook with a false size"],
)
def test_unpacking_stops_at_the_limit(write, small_limits, pack):
    with pytest.raises(InputError, match="unpacks to over 2 MB"):
        read_table(write(pack(b"1" * 4_000_000)))


def test_the_limit_on_rows_is_for_all_files_together(write, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 5)
    with pytest.raises(InputError, match="6 rows"):
        read_table(write(zipped({"a.csv": hours(0, 1), "b.csv": hours(2, 3)})))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pa.repeat("x" * 1000, 5000), "unpacks to over 2 MB"),
        (pa.nulls(2_000_001, pa.int8()), "2,000,001 rows"),
        (pa.array([[1, 2], [3]]), "column 'a': holds lists"),
    ],
    ids=["repeated text", "rows", "lists"],
)
def test_limits_of_parquet(tmp_path, small_limits, column, message):
    pq.write_table(pa.table({"a": column}), tmp_path / "a.parquet")
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "a.parquet")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (zipped({}), "is empty"),
        (zipped({"a.zip": zipped({"a.csv": hours(0, 1)})}), "holds another archive"),
        (zipped({"a.csv": hours(0, 1)}, zipfile.ZIP_BZIP2), "other than deflate"),
        (zipped({"a.csv": hours(0, 1)})[:-30], "is damaged"),
        (gzip.compress(hours(0, 1).encode())[:-9], "is damaged"),
        (PARQUET.read_bytes()[:-9], "damaged Parquet"),
    ],
    ids=["empty", "nested", "bzip2", "cut zip", "cut gzip", "cut Parquet"],
)
def test_refusals(write, data, message):
    with pytest.raises(InputError, match=message):
        read_table(write(data))


@pytest.mark.parametrize(
    "data",
    [zipped({"a.csv": hours(0, 1)}), gzip.compress(hours(0, 1).encode()), PARQUET.read_bytes()],
    ids=["zip", "gzip", "Parquet"],
)
def test_a_changed_byte_gives_a_table_or_an_input_error(write, data):
    rng = random.Random(1)
    refused = 0
    for _ in range(40):
        damaged = bytearray(data)
        damaged[rng.randrange(len(data))] = rng.randrange(256)
        try:
            read_table(write(bytes(damaged)))
        except InputError:
            refused += 1
    assert refused
