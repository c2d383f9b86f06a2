"""Which row of a sheet names the columns."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from scenarios.tables.spelling.names import (
    ACTUAL,
    FORECAST,
    LOAD,
    OTHER,
    TIME,
    WIND,
    is_familiar,
    key,
    vocabulary,
    words,
)
from scenarios.tables.spelling.numbers import is_missing, is_number
from scenarios.tables.spelling.stamps import stamp_kind
from scenarios.tables.spelling.units import units_in

SAMPLE_ROWS = 200

_UNIT_WORDS = TIME | vocabulary(
    "kw mw gw kwh mwh gwh w wh pu h s m in unit units local cet cest yyyy mm dd hh ss"
)


def is_value(cell: str) -> bool:
    """Whether a cell holds a number or a time, or is a mistyped one."""
    return bool(re.fullmatch(r"[-+]?\d[\d.,]*\w?|\d[\d.,:/ -]*", cell)) or (
        is_number(cell) or stamp_kind(cell) is not None
    )


def value_columns(rows: Sequence[list[str]]) -> list[int]:
    """The columns that hold numbers or times, judged below where titles may be."""
    rows = [row for row in rows[:SAMPLE_ROWS] if any(map(is_value, row))]
    found = []
    for position, cells in enumerate(zip_longest(*rows[len(rows) // 2 :], fillvalue="")):
        filled = [cell for cell in cells if not is_missing(cell)]
        if filled and sum(map(is_value, filled)) >= len(filled) / 2:
            found.append(position)
    return found


def find_named(rows: Sequence[list[str]], columns: Sequence[str]) -> int:
    """The first row with the most of the wanted names."""
    wanted = set(map(key, columns))
    found = [len(wanted & {plain_key(cell) for cell in row}) for row in rows[:SAMPLE_ROWS]]
    return found.index(max(found))


def plain_key(name: str) -> str:
    """The key of a name without a remark in brackets, unless that is a unit other than MW."""
    return key(name if units_in(name) - {"mw"} else re.sub(r"[(\[][^(\[]*[)\]]$", "", name))


def find_header(rows: Sequence[list[str]]) -> tuple[int | None, int]:
    """The header's row, if there is one, and the first row below the titles and the header."""
    rows = rows[:SAMPLE_ROWS]
    values = value_columns(rows)
    if not values:
        widest = max(range(len(rows)), key=lambda i: sum(map(bool, rows[i])))
        return widest, widest + 1
    cells = [[row[i] if i < len(row) else "" for i in values] for row in rows]
    named = [sum(map(_is_name, row)) for row in cells]
    filled = [sum(map(is_value, row)) for row in cells]
    data = [i for i in range(len(rows)) if not named[i] and filled[i] > len(values) / 2]
    start = data[0] if data else len(rows)
    # A number that is the same in all rows, such as a version, may be in the header too.
    changing = (k for k in range(len(values)) if len({cells[i][k] for i in data}) > 1)
    first = next(changing, 0)
    candidates = [
        i
        for i in range(start)
        if named[i]
        and named[i] + filled[i] >= len(values) / 2
        and not is_value(cells[i][first])
        and not (i and named[i - 1] >= named[i] and is_units_row(rows[i]))
    ]
    if not candidates and start and _lacks_only_first_name(rows[start - 1]):
        return start - 1, start
    if not candidates:
        return None, next((i for i in range(start) if filled[i] or not named[i]), start)

    def merit(i: int) -> tuple[int, bool, int, int]:
        return named[i], not rows[i][0].startswith("#"), sum(map(is_familiar, rows[i])), i

    best = max(candidates, key=merit)
    return best, best + 1


def is_units_row(row: list[str]) -> bool:
    """Whether a row holds only units, such as ``UTC, MW, MW`` under the names."""
    return any(map(units_in, row)) and all(
        words(cell) <= _UNIT_WORDS or re.fullmatch(r"[(\[]\D*[)\]]", cell) for cell in row
    )


def is_lower_header(row: list[str], names: list[str], values: list[int]) -> bool:
    """Whether a row under ``names`` has more names, and nothing that could be data."""
    if len(values) < 2 or row[0].startswith("#") or is_units_row(row):
        return False
    if not all(_is_name(cell) for cell in row if cell):
        return False
    # pandas puts the name of the time column in a row of its own.
    return any(row[1:]) or not names[0] or bool(words(row[0]) & TIME)


def needs_groups(names: list[str], above: list[str]) -> bool:
    """Whether names need the row above to be told apart, or to say what they hold."""
    filled = [cell for cell in above if cell]
    if (len(filled) == 1 and above[0]) or above[0].startswith("#") or any(map(is_value, filled)):
        return False
    if len(set(filter(None, names))) < sum(map(bool, names)):
        return True
    return any(
        sum(bool(words(cell) & kind) for cell in above[1:]) > 1
        and not words(" ".join(names)) & kind
        for kind in (FORECAST | ACTUAL | LOAD, WIND | OTHER | LOAD)
    )


def with_groups(names: list[str], above: list[str]) -> list[str]:
    """Put the row above before the names. A group also covers the empty cells to its right."""
    joined = []
    group = ""
    for name, cell in zip_longest(names, above, fillvalue=""):
        group = cell or group
        joined.append(f"{group} {name}".strip() if name else cell)
    return joined


def _lacks_only_first_name(row: list[str]) -> bool:
    """As pandas writes a header. The named columns may be empty in the rows that were sampled."""
    return len(row) > 1 and not row[0] and all(map(_is_name, row[1:]))


def _is_name(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell) and any(map(str.isalpha, cell))
