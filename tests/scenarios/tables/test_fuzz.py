"""Damaged files give a result or a one-line InputError, and nothing else."""

import datetime
import io
import random
import zipfile

import numpy as np
import pytest

from scenarios.errors import InputError
from scenarios.tables import ReadOptions, read_history, read_profile, read_table

ROUNDS = 150
SAMPLES = [
    "time,forecast_mw,actual_mw\n" + "".join(f"2024-01-13T0{h}:00Z,{h}.5,3\n" for h in range(5)),
    "Wind\nDatum;von;bis;Prognose [MWh];Ist\n;;;MWh;MW\n"
    + "".join(f"29.10.23;0{h}:00;0{h + 1}:00;1.234,5;-\n" for h in (0, 1, 2, 2, 3)),
    'MTU (CET/CEST),Wind Day Ahead\n"Oct 29, 2023 1:00 AM - Oct 29, 2023 2:00 AM",4\n'
    '"Oct 29, 2023 2:00 AM - Oct 29, 2023 3:00 AM",5\n',
    "Year,Month,Day,Hour,forecast\n" + "".join(f"2023,10,29,{h},7\n" for h in range(1, 5)),
    "hour,forecast\n0,1.5\n1,2\n2,3\n",
    "0,8\n0,9\n1,0\n",
    "time,action,element,value\n00:00,wind_error,wind:1,-5\n02:30,trip,gen:2,\n",
]
# For each sample, the readers that must still load some of its damaged copies.
READERS = [
    {"history", "profile"},
    {"profile"},
    {"history", "profile"},
    {"history", "profile"},
    {"profile"},
    {"profile"},
    {"table"},
]
PIECES = [
    *(c.encode() for c in ',;\t|"\n\r #-+.:/()[]%0179eZ²٣\u2028'),
    *(b"\x00", b"\xff", b"\xff\xfe", b"1e308", b"9" * 25, b"n/a", b"24:00", b"UTC+99", b"Total"),
    *(b"\n\n", b"sep=", b"MW", b"0000", b"Europe/X"),
]
OPTIONS = [
    ReadOptions(),
    ReadOptions(timezone="Europe/Berlin"),
    ReadOptions(timezone="America/Santiago", day_first=False, decimal=",", unit="kWh"),
    ReadOptions(timezone="UTC", time_column="time", forecast_column="forecast"),
]


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        piece = rng.choice([rng.choice(PIECES), rng.choice(PIECES), b"", data[other : other + 30]])
        data = data[:at] + piece + data[at + rng.choice([0, 0, 1, 1, 4, 40, 400]) :]
    return data


def read_every_way(path, other, rng):
    """The readers that gave a result."""
    options, date = rng.choice(OPTIONS), rng.choice([None, datetime.date(2023, 10, 29)])
    readers = {
        "table": lambda: read_table(path, columns=["time", "value"]).numbers("value"),
        "history": lambda: read_history(path, rng.choice([None, other]), options).frame.to_numpy(),
        "profile": lambda: read_profile(path, kind="forecast", date=date, options=options).values,
    }
    loaded = []
    for name, read in readers.items():
        try:
            assert not np.isinf(read()).any()
        except InputError as error:
            assert "\n" not in str(error) and str(path.parent) in str(error)
        else:
            loaded.append(name)
    return loaded


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sample", range(len(SAMPLES)))
def test_damaged_text(write, sample):
    rng, other = random.Random(sample), write(SAMPLES[0], "other.csv")
    loaded = set()
    for _ in range(ROUNDS):
        loaded.update(read_every_way(write(damaged(SAMPLES[sample].encode(), rng)), other, rng))
    assert loaded >= READERS[sample]


def test_damaged_workbooks(write, workbook):
    rows = [[datetime.datetime(2024, 1, 13, hour), 1.5, "2"] for hour in range(4)]
    path, rng = workbook(Wind=[["time", "forecast", "value"], *rows]), random.Random(1)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    loaded = set()
    for _ in range(ROUNDS // 2):
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, damaged(part, rng) if "sheet1" in name else part)
        for data in (packed.getvalue(), damaged(path.read_bytes(), rng)):
            loaded.update(read_every_way(write(data, "damaged.xlsx"), path, rng))
    assert loaded == {"table", "history", "profile"}
