"""The reserve products of RTS-GMLC (DOE/NREL/ALLIANCE): reserves.csv, and their hourly series."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.grid.formats.rts_gmlc import RESERVE_CATEGORIES, listed, on_days, read_series
from scenarios.tables import read_table


@dataclass(frozen=True, eq=False)
class GridReserve:
    name: str
    direction: str
    time_s: float
    areas: frozenset[int]
    units: frozenset[str]  # the names of those in an eligible category, in any area
    mw: Floats  # [hour]


class _Row(NamedTuple):
    name: str
    direction: str
    time_s: float
    mw: float  # where there is no series
    areas: tuple[int, ...]
    categories: tuple[str, ...] = RESERVE_CATEGORIES


# The published reserves.csv. The packaged data have the series, but lack that file.
_PUBLISHED = [
    _Row("Spin_Up_R1", "up", 600, 40.413, (1,)),
    _Row("Spin_Up_R2", "up", 600, 42.851, (2,)),
    _Row("Spin_Up_R3", "up", 600, 56.666, (3,)),
    _Row("Flex_Up", "up", 1200, 96, (1, 2, 3)),
    _Row("Flex_Down", "down", 1200, 98, (1, 2, 3)),
    _Row("Reg_Up", "up", 300, 72, (1, 2, 3)),
    _Row("Reg_Down", "down", 300, 77, (1, 2, 3)),
]


def read_reserves(
    folder: Path, days: tuple[dt.date, dt.date], notes: list[str]
) -> list[GridReserve]:
    """From the first of ``days`` to the last, both included."""
    gen = read_table(folder / "SourceData" / "gen.csv")
    category_of = dict(zip(gen.text("GEN UID"), gen.text("Category"), strict=True))
    return [
        GridReserve(
            name=row.name,
            direction=row.direction,
            time_s=row.time_s,
            areas=frozenset(row.areas),
            units=frozenset(name for name, each in category_of.items() if each in row.categories),
            mw=_hourly_mw(folder, row, days, notes),
        )
        for row in _rows(folder)
    ]


def _rows(folder: Path) -> list[_Row]:
    path = folder / "SourceData" / "reserves.csv"
    if not path.is_file():
        return _PUBLISHED
    table = read_table(path)
    known_areas = set(read_table(path.with_name("bus.csv")).text("Area"))
    rows: list[_Row] = []
    for row, line in enumerate(table.lines):
        name = table.text("Reserve Product")[row]
        direction = table.text("Direction")[row].lower()
        time_s = float(table.numbers("Timeframe (sec)")[row])
        mw = float(table.numbers("Requirement (MW)")[row])
        areas = listed(table.text("Eligible Regions")[row])
        for is_wrong, problem in (
            (name in [each.name for each in rows], f"repeats {name!r}; rename one"),
            (direction not in ("up", "down"), "has an unknown Direction; write Up or Down"),
            (not 0 < time_s < np.inf, "has no Timeframe (sec) above 0; give one"),
            (not 0 <= mw < np.inf, "has no Requirement (MW) of 0 or more; give one"),
            (not set(areas) <= known_areas, "has an unknown region; use the areas of bus.csv"),
        ):
            if is_wrong:
                raise InputError.at(table.source, f"line {line}", problem)
        categories = listed(table.text("Eligible Device SubCategories")[row])
        rows.append(_Row(name, direction, time_s, mw, tuple(map(int, areas)), categories))
    return rows


def _hourly_mw(folder: Path, row: _Row, days: tuple[dt.date, dt.date], notes: list[str]) -> Floats:
    """A series has a row for each hour, or a row for each day with a column for each hour."""
    stem = f"DAY_AHEAD_regional_{row.name}"
    path = folder / "timeseries_data_files" / "Reserves" / f"{stem}.csv"
    if not path.is_file():
        notes.append(f"there is no {path.name}, so {row.name} is {row.mw:g} MW in every hour")
        return np.full(24 * ((days[1] - days[0]).days + 1), float(row.mw))
    series: pd.DataFrame = on_days(days, read_series(folder, "Reserves", stem))
    values = series.drop(columns=["Year", "Month", "Day", "Period"], errors="ignore")
    return np.asarray(values.to_numpy().ravel())
