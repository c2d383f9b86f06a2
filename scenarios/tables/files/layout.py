"""From sheets to a table: the header, and the rows that are data."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, zip_longest

from scenarios.errors import InputError
from scenarios.tables.files import header
from scenarios.tables.files.sheet import Sheet, check_shape
from scenarios.tables.files.table import Table
from scenarios.tables.spelling.names import is_familiar, key, listed, vocabulary, words
from scenarios.tables.spelling.numbers import is_missing
from scenarios.tables.spelling.stamps import stamp_kind

_TOTALS = vocabulary("total totals subtotal grand sum summe gesamt mean average mittelwert")
_SENTENCE = re.compile(r"[^\d:]+:(?: |$)|\D+ \D+$|\D\S*(?: \S+){4}")
_RULE = re.compile(r"[-–=_*+:]+|```\w*")


def sheets_table(sheets: list[Sheet], source: str, columns: Sequence[str]) -> Table:
    """The table in one or more sheets, whose header must have the names in ``columns``."""
    filled = [sheet for sheet in sheets if sheet.rows]
    if not filled:
        fix = f"begin it with the header {','.join(columns)}" if columns else "add the data"
        raise InputError.at(source, "", f"the file is empty; {fix}")
    kept = _with_data(filled, columns)
    places = [f"{source}: {sheet.label}" if len(kept) > 1 else source for sheet in kept]
    tables = [_table(sheet, place, columns) for sheet, place in zip(kept, places, strict=True)]
    table = _joined(tables, kept, source)
    kept_names = {sheet.name for sheet in kept}
    if others := [sheet.name for sheet in filled if sheet.name not in kept_names]:
        return replace(table, notes=(*table.notes, f"left out as remarks: {listed(others)}"))
    return table


def _with_data(sheets: list[Sheet], columns: Sequence[str]) -> list[Sheet]:
    """Leave out sheets of notes, where others have the wanted names or familiar ones."""

    def merit(sheet: Sheet) -> tuple[bool, bool]:
        top = list(chain(*sheet.rows[: header.SAMPLE_ROWS]))
        if columns:
            return set(map(key, columns)) <= set(map(header.plain_key, top)), True
        values = header.value_columns(sheet.rows)
        rows = [row for row in sheet.rows[: header.SAMPLE_ROWS] if any(map(header.is_value, row))]
        return bool(values) and len(rows) > 1, any(map(is_familiar, top)) or len(rows) > 20

    merits = list(map(merit, sheets)) if len(sheets) > 1 else [(True, True)] * len(sheets)
    best = max(merits)
    return [sheet for sheet, own in zip(sheets, merits, strict=True) if own == best]


def _table(sheet: Sheet, source: str, columns: Sequence[str]) -> Table:
    width = max(map(len, sheet.rows))
    check_shape(source, len(sheet.rows), width)
    names, titles, start = _heading(sheet, source, columns)
    body, notes = _body(sheet, start)
    cells = list(zip_longest(*(sheet.rows[i] for i in body), fillvalue=""))
    named = max((i + 1 for i, name in enumerate(names) if name), default=width)
    if any(map(any, cells[named:])):
        row = next(i for i in body if any(sheet.rows[i][named:]))
        problem = (
            f"has more cells than the header's {named}; name every column, "
            "and put quotes round a cell that holds the separator"
        )
        raise InputError.at(source, f"line {sheet.lines[row]}", problem)
    blank = ("",) * len(body)
    kept = [
        (name or f"column {i + 1}", column or blank)
        for i, (name, column) in enumerate(zip_longest(names, cells))
        if name or any(column or ())
    ]
    return Table(
        source,
        header=tuple(name for name, _ in kept),
        lines=tuple(sheet.lines[i] for i in body),
        cells=tuple(column for _, column in kept),
        titles=titles,
        notes=tuple(notes),
        usual_decimal=sheet.decimal,
    )


def _heading(sheet: Sheet, source: str, columns: Sequence[str]) -> tuple[list[str], str, int]:
    """The names, the text above them, and the first row below them."""
    rows = sheet.rows
    row: int | None
    if columns:
        row = header.find_named(rows, columns)
        start, found = row + 1, set(map(header.plain_key, rows[row])) | set(map(key, rows[row]))
        if absent := [column for column in columns if key(column) not in found]:
            problem = f"the header lacks {listed(absent)}; it needs {','.join(columns)}"
            raise InputError.at(source, f"line {sheet.lines[row]}", problem)
    else:
        row, start = header.find_header(rows)
    titles = " ".join(chain(*rows[: start if row is None else row]))
    if row is None:
        return [], titles, start
    names = [name.lstrip("#") for name in rows[row]]
    if not columns:
        names, start = _with_other_header_rows(sheet, row, names)
    names = [" ".join(name.split()) for name in names]
    if start < len(rows) and rows[start] != rows[row] and header.is_units_row(rows[start]):
        units = ["" if is_missing(unit) else unit.strip("[]()") for unit in rows[start]]
        pairs = zip_longest(names, units, fillvalue="")
        names = [f"{name} [{unit}]" if unit else name for name, unit in pairs]
        start += 1
    return names, titles, start


def _with_other_header_rows(sheet: Sheet, row: int, names: list[str]) -> tuple[list[str], int]:
    """The names joined with the rows of names below and above, and the first row after them."""
    rows = sheet.rows
    start = row + 1
    values = header.value_columns(rows[start : start + header.SAMPLE_ROWS])
    while start < len(rows) and header.is_lower_header(rows[start], names, values):
        if list(map(key, rows[start])) in [list(map(key, above)) for above in rows[:start]]:
            break  # The header is only repeated.
        names = header.with_groups(rows[start], names)
        start += 1
    while row and sheet.lines[row - 1] + 1 == sheet.lines[row]:
        row -= 1
        if not header.needs_groups(names, rows[row]):
            break
        names = header.with_groups(names, rows[row][: len(names)])
    return names, start


def _body(sheet: Sheet, start: int) -> tuple[list[int], list[str]]:
    """The rows of data: no repeated heading, comment, ruled line, total or closing remark."""
    heading = {tuple(key(cell) for cell in row if cell) for row in sheet.rows[:start]}
    values = header.value_columns(sheet.rows[start:])
    body, notes = [], []
    for i in range(start, len(sheet.rows)):
        row = sheet.rows[i]
        if row[0][:1].isdigit() or (row[0] == "" and any(cell[:1].isdigit() for cell in row[:2])):
            body.append(i)
            continue
        first = next(filter(None, row))
        if values and _is_total(row, values[0]):
            notes.append(f"left out the total in line {sheet.lines[i]}")
            continue
        is_comment = first.startswith("#") and not is_missing(first)
        # One dash alone is a missing value, and dashes across a row are a line or "no unit".
        is_rule = all(map(_RULE.fullmatch, filter(None, row))) and (len(row) > 1 or len(first) > 2)
        is_heading = key(first) in {names[0] for names in heading} and (
            tuple(key(cell) for cell in row if cell) in heading
        )
        if not (is_comment or is_rule or is_heading):
            body.append(i)
    while len(body) > 1 and values and _is_closing(sheet.rows[body[-1]], values):
        notes.append(f"left out the remark in line {sheet.lines[body.pop()]}")
    return body, notes


def _is_total(row: list[str], first_value: int) -> bool:
    """Whether a row has a word such as "Total" where the others have their time or number."""
    label = words(" ".join(row[: first_value + 1]))
    return len(row) > 1 and bool(label) and label <= _TOTALS


def _is_closing(row: list[str], values: list[int]) -> bool:
    """Whether a last row is a remark, or has words and ends before the first column of values."""
    is_short = len(values) > 2 and not any(row[values[0] :])
    return _is_remark(row, values) or (is_short and any(" " in cell for cell in row))


def _is_remark(row: list[str], values: list[int]) -> bool:
    """Whether a row is a sentence where a value or several cells should be."""
    first, *rest = filter(None, row)
    is_sentence = bool(_SENTENCE.match(first[:200])) and not header.is_value(first)
    return is_sentence and (not rest or (not any(map(header.is_value, rest)) and values[0] == 0))


def _joined(tables: list[Table], sheets: list[Sheet], source: str) -> Table:
    """Sheets with one header and dated rows are parts of one series. Others are alternatives."""
    first = tables[0]
    if len(tables) == 1:
        note = (f"read {sheets[0].label}",) if sheets[0].name else ()
        return replace(first, notes=note + first.notes)
    named = f"the {sheets[0].kind}s {listed([sheet.name for sheet in sheets])}"
    dated = any(stamp_kind(cell) in ("date", "moment") for cs in first.cells for cell in cs[:1])
    if not dated or len({tuple(map(key, table.header)) for table in tables}) > 1:
        raise InputError.at(source, "", f"{named} all hold data; set sheet, or keep only one")
    labels = [(s.label,) * len(table.lines) for s, table in zip(sheets, tables, strict=True)]
    return replace(
        first,
        source=source,
        lines=tuple(chain(*(table.lines for table in tables))),
        cells=tuple(tuple(chain(*parts)) for parts in zip(*(t.cells for t in tables), strict=True)),
        sheets=tuple(chain(*labels)),
        notes=(f"joined {named}", *chain(*(table.notes for table in tables))),
        usual_decimal=first.usual_decimal if all(t.usual_decimal for t in tables) else None,
    )
