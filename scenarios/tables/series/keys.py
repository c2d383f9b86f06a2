"""Key columns: those that say which region, site or kind of plant a row is about."""

import re

import numpy as np
from numpy.typing import NDArray

from scenarios.tables.files.header import is_value
from scenarios.tables.files.table import Table
from scenarios.tables.spelling import names
from scenarios.tables.spelling.names import listed, quoted, words
from scenarios.tables.spelling.numbers import is_missing
from scenarios.tables.spelling.zones import stated_offsets

_IDENTIFIER = names.vocabulary("id code name no nr number")
_FEW = 12  # A column with more values than this holds remarks, and no categories.


def check_one_series(table: Table, rows: NDArray[np.int64], values: list[str]) -> list[str]:
    """Refuse rows that a key column tells apart. ``values`` are the columns being read.

    Other text that changes may be a status or a weekday, so it gets only a note.
    """
    notes = []
    for name, cells in zip(table.header, table.cells, strict=True):
        if name in values:
            continue
        if _is_key(table, name):
            first_rows = _first_rows(cells, rows)
            if len(first_rows) > 1:
                problem = (
                    f"the rows are of {listed(list(first_rows))}, so they are not one series; keep"
                    " the rows of one, or remove this column if they belong together"
                )
                raise table.error(list(first_rows.values())[1], problem, name)
        elif _is_text(table, name) and 1 < len(found := _first_rows(cells, rows)) <= _FEW:
            notes.append(f"rows are one series, though {quoted(name)} has {listed(list(found))}")
    return notes


def key_values(table: Table, values: list[str]) -> list[str]:
    """What the key columns say, such as the name of the region."""
    rows = np.arange(len(table.lines))
    return [
        value
        for name, cells in zip(table.header, table.cells, strict=True)
        if name not in values and _is_key(table, name)
        for value in _first_rows(cells, rows)
    ]


def _is_key(table: Table, name: str) -> bool:
    found = {re.sub(r"(?<=..)(id|code|name)$", "", word) for word in words(name)}
    if not (found | words(name)) & names.KEY or found & names.NOT_KEY:
        return False
    if _is_text(table, name):
        return np.isnan(stated_offsets(list(table.sample(name)))).any().item()  # not time zones
    # Numbers may name sites, as in "site id", but a column "farm" may also hold its output.
    sample = table.sample(name)
    is_numbered = found <= names.KEY | _IDENTIFIER and all(map(str.isdigit, sample))
    says_so = bool(found & _IDENTIFIER) or found != words(name)
    return is_numbered and (says_so or len(set(sample)) <= len(sample) / 4)


def _is_text(table: Table, name: str) -> bool:
    sample = table.sample(name)
    return sum(map(is_value, sample)) < len(sample) / 2


def _first_rows(cells: tuple[str, ...], rows: NDArray[np.int64]) -> dict[str, int]:
    """The first row of each value, whatever its case. An empty cell says nothing."""
    first: dict[str, int] = {}
    for row in rows.tolist():
        first.setdefault(cells[row].casefold(), row)
    return {cells[row]: row for row in first.values() if not is_missing(cells[row])}
