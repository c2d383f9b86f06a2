"""The outputs of many units by time: a column for each, or a long table with a column of units."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from scenarios.errors import InputError
from scenarios.tables.files.reading import Data, read_table
from scenarios.tables.files.table import Table
from scenarios.tables.options import ReadOptions
from scenarios.tables.series import columns
from scenarios.tables.series.columns import Quantity
from scenarios.tables.series.regular import Grid, to_grid
from scenarios.tables.series.selection import select_rows
from scenarios.tables.series.time_columns import find_times, time_kinds, whole_numbers
from scenarios.tables.series.timeline import Timeline, place_rows
from scenarios.tables.spelling.names import key, listed, quoted
from scenarios.tables.spelling.stamps import DAY_S
from scenarios.tables.spelling.units import RATIOS, scale
from scenarios.tables.spelling.zones import day_start, spell, to_wall

_SECONDS = "time_s"  # as in the tables of a replay
_EPOCH = datetime.date(1970, 1, 1)
_UNIT_AT_THE_END = re.compile(r"[\s_]*[(\[]?(?<![a-z])[kmg]wh?[)\]]?$", re.IGNORECASE)


@dataclass(frozen=True)
class Wanted:
    """What a study asks of such a table."""

    id_of: Callable[[str], str]
    """The id for a unit's name. Raises ValueError with the fault and its fix."""
    ignore: Sequence[str]
    column: str | None
    """That of the values, in a long table."""
    date: datetime.date | None
    """Of hour 0."""
    usual_date: datetime.date | None
    """The same, for a table with dates where ``date`` is None."""
    horizon_s: int


class Output(NamedTuple):
    """One unit's MW, as one column. Its times count from hour 0, and its gaps are NaN."""

    source: str
    label: str  # what the table calls the unit
    grid: Grid


class _Part(NamedTuple):
    """Rows that are one series of times. ``columns`` has the values of each of the labels."""

    table: Table
    labels: list[str]
    columns: list[str]


def read_outputs(
    data: Data, name: str, options: ReadOptions, wanted: Wanted
) -> tuple[dict[str, Output], list[str]]:
    """By id, and a note on each choice. Messages call a DataFrame by ``name``."""
    (table,) = select_rows([read_table(data, options=options, name=name)], options)
    if not table.lines:
        raise InputError.at(table.source, "", "there are no rows of data; add one for each time")
    outputs: dict[str, Output] = {}
    notes = list(table.notes)
    for part in _parts(table, options, wanted):
        ids = [_id(table, label, wanted) for label in part.labels]
        grid, own_notes = _on_grid(part, options, wanted)
        notes += own_notes
        for id, label, values in zip(ids, part.labels, grid.values.T, strict=True):
            if id in outputs:
                problem = f"{listed([outputs[id].label, label])} are both {id}; ignore one of them"
                raise InputError.at(table.source, "", problem)
            outputs[id] = Output(table.source, label, replace(grid, values=values[:, None]))
    return outputs, list(dict.fromkeys(notes))


def _parts(table: Table, options: ReadOptions, wanted: Wanted) -> list[_Part]:
    names = _data_columns(table, options, wanted)
    has_units = any(_find(name, wanted) for name in names)
    of_units = [name for name in names if not has_units and _lists_units(table, name, wanted)]
    if of_units:
        return _of_long_table(table, of_units[0], names, wanted)
    if wanted.column is not None:
        problem = "is for a long table, but no column lists units of the study; remove it"
        raise InputError.at(table.source, "column", problem)
    if not names:
        raise InputError.at(table.source, "", "has no outputs; add a column for each unit")
    return [_Part(table, names, names)]


def _data_columns(table: Table, options: ReadOptions, wanted: Wanted) -> list[str]:
    """All but the times, the keys of ``where``, empty ones with no name, and the ignored."""
    named = [options.time_column] if options.time_column else []
    others = {*time_kinds(table), _SECONDS}
    others |= {name for each in named for name in columns.named_columns(table, each)}
    others |= {table.header[table.position(name)] for name in options.wanted}
    others |= {
        name for name in table.header if name.startswith("column ") and not table.sample(name)
    }
    names = [name for name in table.header if name not in others or _find(name, wanted)]
    return [name for name in dict.fromkeys(names) if not _is_ignored(name, wanted)]


def _is_ignored(label: str, wanted: Wanted) -> bool:
    return key(label) in map(key, wanted.ignore)


def _lists_units(table: Table, name: str, wanted: Wanted) -> bool:
    is_text = not columns.numeric_columns(table, set(table.header) - {name})
    cells = dict.fromkeys(table.text(name) if is_text else table.sample(name))
    return any(not _is_number(cell) and _find(cell, wanted) for cell in cells)


def _is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+\d.,\s]*", cell) is not None


def _of_long_table(table: Table, of_units: str, names: list[str], wanted: Wanted) -> list[_Part]:
    if wanted.column is None:
        found = columns.numeric_columns(table, set(table.header) - set(names))
        found = [name for name in found if not _lists_units(table, name, wanted)]
    else:
        found = columns.named_columns(table, wanted.column)
    if len(found) != 1:
        have = f"{listed(found)} have numbers" if found else "no column has numbers"
        problem = f"{quoted(of_units)} lists the units, and {have}; set column to the outputs"
        raise InputError.at(table.source, "", problem)
    labels = pd.Series(table.text(of_units))
    return [
        _Part(table.take(rows.index.tolist()), [str(label)], found)
        for label, rows in labels.groupby(labels, sort=False)
        if not _is_ignored(str(label), wanted)
    ]


def _find(label: str, wanted: Wanted) -> str | None:
    """A name may have a unit of power after it."""
    for name in (label, _UNIT_AT_THE_END.sub("", label)):
        try:
            return wanted.id_of(name)
        except ValueError:
            continue
    return None


def _id(table: Table, label: str, wanted: Wanted) -> str:
    try:
        return _find(label, wanted) or wanted.id_of(_UNIT_AT_THE_END.sub("", label) or label)
    except ValueError as error:
        place = f"column {quoted(label)}" if label in table.header else f"unit {quoted(label)}"
        problem = f"{error}. To leave it out, list it in measured.ignore"
        raise InputError.at(table.source, place, problem) from None


def _on_grid(part: _Part, options: ReadOptions, wanted: Wanted) -> tuple[Grid, list[str]]:
    """In MW, at the table's own step."""
    table = part.table
    quantity = columns.read_quantity(table, part.columns, options)
    for name, unit in zip(quantity.columns, quantity.units, strict=True):
        if unit in RATIOS:
            raise InputError.at(table.source, f"column {quoted(name)}", "is a ratio; give MW")
    line = _timeline(table, quantity, options, wanted)
    grid, grid_notes = to_grid(table, line, quantity.values, quantity.is_energy)
    to_mw = [scale(unit or "mw", grid.step_s) for unit in quantity.units]
    converted = [name for name, factor in zip(part.columns, to_mw, strict=True) if factor != 1]
    notes = [f"converted to MW: {listed(converted)}"] if converted else []
    return replace(grid, values=grid.values * to_mw), [*line.notes, *grid_notes, *notes]


def _timeline(table: Table, quantity: Quantity, options: ReadOptions, wanted: Wanted) -> Timeline:
    """The rows within the study's hours. Its ``utc_s`` count from hour 0."""
    times = None if _SECONDS in table.header else find_times(table, options)
    has_dates = times is not None and times.stamps.day.any()
    if wanted.date and not has_dates:
        problem = f"has no dates to pick {wanted.date} from; leave date out"
        raise InputError.at(table.source, "", problem)
    if times is None:
        return _within_horizon(table, _by_seconds(table), wanted.horizon_s, "00:00")
    line = place_rows(table, times, quantity.values, options)
    if options.timezone:
        zone = ZoneInfo(options.timezone)
        line = replace(line, zone=zone, wall_s=to_wall(line.utc_s, zone))
    day = _first_day(table, line, wanted) if has_dates else 0
    since = spell(day * DAY_S).removeprefix("1970-01-01 ")
    notes = [f"hour 0 begins at {since}, {line.zone or 'as the file has it'}"] if has_dates else []
    line = replace(line, utc_s=line.utc_s - _midnight_s(line, day), notes=line.notes + notes)
    return _within_horizon(table, line, wanted.horizon_s, since)


def _by_seconds(table: Table) -> Timeline:
    if _SECONDS not in table.header:
        problem = "has no times; add a column of times such as 17:05 or 2024-01-31 17:05"
        raise InputError.at(table.source, "", problem)
    times_s = whole_numbers(table, _SECONDS)
    return Timeline(np.arange(len(times_s)), times_s, times_s, None, False, [])


def _first_day(table: Table, line: Timeline, wanted: Wanted) -> int:
    """Since 1970. With no date, a last row at midnight does not count as another day."""
    if date := wanted.date or wanted.usual_date:
        return (date - _EPOCH).days
    first = int(line.wall_s.min()) // DAY_S
    days = -(-wanted.horizon_s // DAY_S)
    if line.wall_s.max() > (first + days) * DAY_S:
        problem = f"runs from {_span(line)}, which is more days than the study has"
        raise InputError.at(table.source, "", f"{problem}; set date to the day of hour 0")
    return first


def _midnight_s(line: Timeline, day: int) -> int:
    if line.zone is not None:
        return int(day_start(np.array([day]), line.zone)[0])
    nearest = np.abs(line.wall_s - day * DAY_S).argmin()
    return int(day * DAY_S + line.utc_s[nearest] - line.wall_s[nearest])


def _within_horizon(table: Table, line: Timeline, horizon_s: int, since: str) -> Timeline:
    keep = (line.utc_s >= 0) & (line.utc_s < horizon_s)
    hours = f"the study's {horizon_s // 3600} h from {since}"
    if not keep.any():
        problem = f"runs from {_span(line)}, and has nothing in {hours}"
        raise InputError.at(table.source, "", f"{problem}; set date, or give [load] more hours")
    notes = [] if keep.all() else [f"rows left out, as not in {hours}: {(~keep).sum():,}"]
    return Timeline(
        line.rows[keep],
        line.utc_s[keep],
        line.wall_s[keep],
        line.zone,
        line.is_naive,
        line.notes + notes,
    )


def _span(line: Timeline) -> str:
    return f"{spell(line.wall_s.min())} to {spell(line.wall_s.max())}".replace("1970-01-01 ", "")
