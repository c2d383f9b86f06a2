"""Calendar dates in their many spellings."""

import datetime
import re
from collections.abc import Sequence

from scenarios.tables.spelling.names import quoted, words
from scenarios.tables.spelling.numbers import CellError

FIRST_YEAR, LAST_YEAR = 1900, 2200

_MONTH_NAMES = (
    "january januar",
    "february februar",
    "march marz mrz",
    "april",
    "may mai",
    "june juni",
    "july juli",
    "august",
    "september sept",
    "october oktober",
    "november",
    "december dezember",
)
_MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for spelling in (name, name[:3])
}
_NAME = r"[^\W\d_]{3,9}\.?"
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?"
    r"|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?(?:st|nd|rd|th)?[-/. ]{{0,2}}{_NAME}[-/, ]{{0,2}}(?:\d{{4}}|\d\d)"
    rf"|{_NAME}[- ]\d\d?(?:st|nd|rd|th)?[-, ]{{1,2}}\d{{4}}"
)
"""A pattern for the dates that :func:`read_dates` takes."""


def read_dates(cells: Sequence[str], day_first: bool | None) -> tuple[list[int], list[str]]:
    """Days since 1970, and a note on the order of day and month where that was a choice."""
    rows = {cell: row for row, cell in reversed(list(enumerate(cells)))}
    readings = {
        order: {cell: _day(cell, order) for cell in rows}
        for order in (("dmy", "mdy") if day_first is None else ("dmy" if day_first else "mdy",))
    }
    faults = {
        order: [rows[cell] for cell, day in days.items() if day is None]
        for order, days in readings.items()
    }
    order = min(faults, key=lambda order: len(faults[order]))
    if faults[order]:
        row = min(faults[order])
        how = "" if day_first is None else f" with day_first = {str(day_first).lower()}"
        raise CellError(row, f"{quoted(cells[row])} is not a date{how}; correct it")
    days, notes = readings[order], []
    if day_first is None:
        differing = [cell for cell in rows if readings["dmy"][cell] != readings["mdy"][cell]]
        # No country writes the month first with dots.
        if not faults["mdy"] and not faults["dmy"] and any("." not in cell for cell in differing):
            cell = min(differing, key=rows.__getitem__)
            problem = f"{quoted(cell)} could have the day or the month first; set day_first"
            raise CellError(rows[cell], f"{problem} to true or false")
        if differing:
            notes.append(f"dates have the {'day' if order == 'dmy' else 'month'} first")
            _check_short_years(days, cells[0])
    return [days[cell] or 0 for cell in cells], notes


def _check_short_years(days: dict[str, int | None], first: str) -> None:
    """``24-01-15`` and ``24-01-16`` read well as a year apart, and are more likely a day apart."""
    chosen = [day for day in days.values() if day is not None]
    other = [day for cell in days if (day := _day(cell, "ymd")) is not None]
    if len(other) == len(chosen) and max(other) - min(other) < max(chosen) - min(chosen):
        problem = (
            f"{quoted(first)} may have the year first; write four-digit years, "
            "or set day_first if the year is last"
        )
        raise CellError(0, problem)


def _day(cell: str, order: str) -> int | None:
    """A date's number, where ``order`` applies only if the spelling leaves it open."""
    parts = re.findall(r"\d+", cell)
    if len(parts) == 2:
        months = words(re.sub(r"\d+(?:st|nd|rd|th)?", " ", cell)) & _MONTHS.keys()
        if not months:
            return None
        parts, order = [str(_MONTHS[min(months)]), *parts], "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    year, month, day = (int(parts[order.index(letter)]) for letter in "ymd")
    if len(parts[order.index("y")]) == 2:
        year += 2000 if year < 70 else 1900
    try:
        days = (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days
    except ValueError:
        return None
    return days if FIRST_YEAR <= year <= LAST_YEAR else None
