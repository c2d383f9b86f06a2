"""Typed values of a workbook or a DataFrame, as the text that a CSV file would hold."""

import datetime
from decimal import Decimal

import numpy as np

from scenarios.tables.files.sheet import tidy
from scenarios.tables.spelling.numbers import NativeNumber


def cell_text(cell: object) -> str:
    """Times are rounded to seconds, and numbers keep all their digits."""
    match cell:
        case bool() | np.bool_():
            return str(cell).upper()
        case int() | float() | np.number() | Decimal():
            return NativeNumber(str(cell).removesuffix(".0"))
        case datetime.datetime():
            return _moment(cell)
        case datetime.date():
            return _moment(datetime.datetime.combine(cell, datetime.time()))
        case datetime.time():
            start = datetime.datetime.min
            return _clock(datetime.datetime.combine(start, cell, tzinfo=None) - start)
        case datetime.timedelta():
            return _clock(cell)
        case bytes():
            return tidy(cell.decode(errors="replace"))
    return tidy(str(cell))


def _moment(cell: datetime.datetime) -> str:
    if cell.year <= 1900:  # A time past 24:00, in a cell that is formatted as a clock.
        return _clock(cell.replace(tzinfo=None) - datetime.datetime(1899, 12, 31))
    if cell.microsecond >= 500_000 and cell.year < datetime.MAXYEAR:
        cell += datetime.timedelta(seconds=0.5)
    return cell.isoformat(" ", "seconds")


def _clock(elapsed: datetime.timedelta) -> str:
    total = round(elapsed.total_seconds())
    minutes, seconds = divmod(abs(total), 60)
    text = f"{'-' if total < 0 else ''}{minutes // 60:02}:{minutes % 60:02}"
    return f"{text}:{seconds:02}" if seconds else text
