"""Numbers as people write them: either decimal mark, grouped thousands, marks for no value."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from scenarios.tables.spelling.names import quoted, vocabulary

_MISSING = vocabulary(
    "- -- – — . .. ? na n/a n.a. n/e nan null none nil missing k.a. <na> \\n "
    "#n/a #nv #value! #div/0! #ref! #num! #name? #null! #wert!"
) | {""}
# These are also names, such as North Dakota, so they count only where a number should be.
_NO_DATA = vocabulary("nd n.d. n/d")
_PLAIN = re.compile(r"[0-9.eE+-]*")
_SIGNED = re.compile(r"\((.+)\)|([^-+].*)-")
_UNIT = re.compile(r"(?i)(?<=[\d)]) ?MW$")


def _form(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+)"
    number = rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(number, re.ASCII)


_FORMS = {".": _form(".", ","), ",": _form(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


class NativeNumber(str):
    """A spreadsheet's number. Its mark is a point, whatever the text cells around it use."""

    __slots__ = ()


class CellError(ValueError):
    """A fault in one row of a column. The table adds the file and the line."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or says that there is no value."""
    return cell.lower() in _MISSING


def read_number(cell: str, decimal: str) -> float | None:
    """The value of a cell under one decimal mark, or None if it is no finite number."""
    if isinstance(cell, NativeNumber):
        decimal = "."
    if not _FORMS[decimal].fullmatch(cell):
        cell = _UNIT.sub("", cell)
        if negative := _SIGNED.fullmatch(cell):
            cell = "-" + (negative[1] or negative[2])
        if not _FORMS[decimal].fullmatch(cell):
            return None
    value = float(cell.translate(_TO_PYTHON[decimal]))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def shown_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, NativeNumber):
            point, comma = read_number(cell, "."), read_number(cell, ",")
            if (point is None) != (comma is None):
                return "." if comma is None else ","
    return None


def read_numbers(cells: Sequence[str], decimal: str | None) -> NDArray[np.float64]:
    """A column's values, with NaN for no value. With no mark, each must read the same both ways."""
    if decimal == "." and _PLAIN.fullmatch("".join(cells)):
        try:
            values = np.array([float(cell or "nan") for cell in cells])
            if not np.isinf(values).any():
                return values
        except ValueError:
            pass  # The loop below finds the cell.
    return np.array([_read_cell(row, cell, decimal) for row, cell in enumerate(cells)])


def _read_cell(row: int, cell: str, decimal: str | None) -> float:
    if is_missing(cell) or cell.lower() in _NO_DATA:
        return math.nan
    value = read_number(cell, decimal or ".")
    if value is None and is_number(cell):
        problem = (
            f"{quoted(cell)} does not fit the decimal mark {decimal!r}; use one mark throughout"
        )
        raise CellError(row, problem)
    if value is None:
        raise CellError(row, f"{quoted(cell)} is not a number; correct it")
    if decimal is None and (other := read_number(cell, ",")) != value:
        raise CellError(
            row,
            f"{quoted(cell)} could be {value:g} or {other:g}; "
            "set decimal to '.' or ',', or write one number with another count of decimals",
        )
    return value
