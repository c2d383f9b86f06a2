"""The rows of a long table that ``where`` asks for, and the series among them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.errors import InputError
from scenarios.tables.files.native import cell_text
from scenarios.tables.files.table import Table
from scenarios.tables.options import ReadOptions
from scenarios.tables.series.roles import ROLES, mentions, stated_roles
from scenarios.tables.series.time_columns import find_times
from scenarios.tables.spelling.names import listed, quoted
from scenarios.tables.spelling.numbers import read_number

MOST_VALUES = 30  # of a key column, in a message


def select_rows(tables: list[Table], options: ReadOptions) -> list[Table]:
    """Apply ``where``. Of a forecast file and an actual file, only one need have each column."""
    for column, values in options.wanted.items():
        if not any(table.has(column) for table in tables):
            names = listed(tables[0].header, MOST_VALUES)
            problem = f"there is no column {quoted(column)}; use one of {names}"
            raise InputError.at(tables[0].source, "where", problem)
        tables = [_with_values(t, column, values) if t.has(column) else t for t in tables]
    return tables


def series_numbers(table: Table, options: ReadOptions) -> NDArray[np.int64]:
    """A number for each row. Rows with the same values in the ``where`` columns share it."""
    found = np.zeros(len(table.lines), np.int64)
    for column in filter(table.has, options.wanted):
        codes = value_codes(table.text(column))
        found = pd.factorize(found * len(codes) + codes)[0]
    return found


def value_codes(cells: list[str] | tuple[str, ...]) -> NDArray[np.int64]:
    """A number for each different value."""
    codes, texts = pd.factorize(np.array(cells, dtype=object))
    return pd.factorize(np.array(list(map(plain_value, texts)), dtype=object))[0][codes]


def plain_value(cell: str) -> str:
    """What two spellings of one value share, whatever their case, spacing and final full stop."""
    return " ".join(cell.casefold().split()).rstrip(".")


def split_series(
    table: Table, times_s: NDArray[np.int64] | None, options: ReadOptions
) -> tuple[list[Table], list[str]]:
    """The series to add, and a note. Series that follow each other in time stay together."""
    numbers = series_numbers(table, options)
    if not numbers.any():
        return [table], []
    groups = [rows.index.tolist() for _, rows in pd.Series(numbers).groupby(numbers)]
    columns = [table.text(column) for column in options.wanted if table.has(column)]
    for cells in columns:
        _check_one_quantity(table, list(dict.fromkeys(cells)))
    names = listed([" / ".join(cells[rows[0]] for cells in columns) for rows in groups])
    if times_s is not None and not _overlap(times_s, groups):
        return [table], [f"the rows of {names} follow each other in time, and are joined"]
    return [table.take(rows) for rows in groups], [f"the rows of {names} are added"]


def split_roles(table: Table, options: ReadOptions) -> list[Table]:
    """The rows of the forecast and of the actual, if a column says which is which. Else none."""
    are_named = names_rows(table, options)
    for position, (name, cells) in enumerate(zip(table.header, table.cells, strict=True)):
        if are_named:
            if named := _named_values(cells, options):
                return _by_role(table, name, named)
        elif stated := _stated_values(table, position, options):
            halves = [np.flatnonzero(pd.Index(cells).isin(own)).tolist() for own in stated]
            times = find_times(table, options)
            # Otherwise it may be the status of one series.
            if times and _overlap(times.stamps.moments_s, halves):
                return _by_role(table, name, stated)
    return []


def names_rows(table: Table, options: ReadOptions) -> bool:
    """Whether ``forecast_column`` and ``actual_column`` are both set, but not to columns."""
    wanted = [name for name in (options.forecast_column, options.actual_column) if name]
    return len(wanted) == 2 and not all(mentions(table, name) for name in wanted)


def _named_values(cells: tuple[str, ...], options: ReadOptions) -> list[list[str]]:
    """The values that ``forecast_column`` and ``actual_column`` name, if the cells have both."""
    present = list(dict.fromkeys(cells))
    found = [
        _matching(name or "", present) for name in (options.forecast_column, options.actual_column)
    ]
    return found if all(found) else []


def _stated_values(table: Table, position: int, options: ReadOptions) -> list[list[str]]:
    """The values of this column that say forecast, and those that say actual, if all say one."""
    cells = table.cells[position]
    if not cells or not stated_roles(cells[0]):
        return []
    present = list(dict.fromkeys(cells))
    found = [[value for value in present if stated_roles(value) == [own]] for own in ROLES[:2]]
    is_listed = position in map(table.position, options.wanted)
    is_chosen = is_listed or value_codes(present).max() == 1
    return found if is_chosen and all(found) and sum(map(len, found)) == len(present) else []


def _by_role(table: Table, column: str, values: list[list[str]]) -> list[Table]:
    return [
        _titled(_with_values(table, column, list(own)), [role])
        for role, own in zip(ROLES, values, strict=False)
    ]


def _check_one_quantity(table: Table, values: list[str]) -> None:
    """Refuse to add a forecast to an actual, where the values and not the header name them."""
    kinds = {tuple(stated_roles(value)) for value in values}
    if len(kinds) > 1 and not any(map(stated_roles, table.header)):
        problem = (
            f"{listed(values)} are different quantities, and cannot be added; give fewer, or set "
            "forecast_column and actual_column to one of them each"
        )
        raise InputError.at(table.source, "where", problem)


def _with_values(table: Table, column: str, values: list[object]) -> Table:
    if not table.lines:
        return table
    table = _filled_down(table, table.position(column))
    cells = table.text(column)
    present = list(dict.fromkeys(cells))
    kept = []
    for text in map(cell_text, values):
        if not (found := _matching(text, present)):
            problem = (
                f"no row of the {len(cells):,} has {quoted(text)} in {quoted(column)}; "
                f"use one of {listed(present, MOST_VALUES)}"
            )
            raise InputError.at(table.source, "where", problem)
        kept += found
    rows = np.flatnonzero(pd.Index(cells).isin(kept)).tolist()
    note = f"kept {len(rows):,} of {len(cells):,} rows, where {quoted(column)} is {listed(kept)}"
    if others := [cell for cell in present if cell not in kept]:
        note += f" and not {listed(others)}"
    return _titled(replace(table.take(rows), notes=(*table.notes, note)), kept)


def _matching(text: str, cells: list[str]) -> list[str]:
    """The cells with this text. Else those with this number."""
    if same := [cell for cell in cells if plain_value(cell) == plain_value(text)]:
        return same
    number = read_number(text, ".")
    return [cell for cell in cells if number is not None and read_number(cell, ".") == number]


def _filled_down(table: Table, position: int) -> Table:
    """A value that is written only once, as in merged cells, holds for the empty cells below."""
    filled = list(filter(None, table.cells[position]))
    if len(set(filled)) < len(filled):
        return table
    column = list(table.cells[position])
    for row in range(1, len(column)):
        column[row] = column[row] or column[row - 1]
    cells = list(table.cells)
    cells[position] = tuple(column)
    return replace(table, cells=tuple(cells))


def _titled(table: Table, values: list[str]) -> Table:
    """A value such as "Forecast (kW)" says of its rows what a title would."""
    return replace(table, titles=" ".join([table.titles, *values]))


def _overlap(times_s: NDArray[np.int64], groups: list[list[int]]) -> bool:
    """Whether any group of rows starts before another has ended."""
    spans_s = np.array(sorted((times_s[rows].min(), times_s[rows].max()) for rows in groups))
    return bool((spans_s[1:, 0] <= spans_s[:-1, 1]).any())
