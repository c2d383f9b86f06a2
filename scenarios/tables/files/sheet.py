"""Rows of cells as a file holds them, before any is known to be the header."""

import unicodedata
from dataclasses import dataclass

from scenarios.errors import InputError
from scenarios.tables.spelling.names import quoted

MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 25_000_000


@dataclass(frozen=True)
class Sheet:
    """A text file or one sheet of a workbook. Empty rows are left out."""

    name: str
    rows: list[list[str]]
    lines: list[int]
    decimal: str | None = None
    """The decimal mark that the separator implies."""
    kind: str = "sheet"
    """What messages call it. In an archive it is a file."""

    @property
    def label(self) -> str:
        """The sheet in a message."""
        return f"{self.kind} {quoted(self.name)}"


def tidy(cell: str) -> str:
    """Strip a cell, and give wide digits, fixed spaces and minus signs their plain forms."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u200b", "").strip()


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse a table that is too wide or too large."""
    if columns > MAX_COLUMNS:
        problem = f"has {columns:,} columns, over the limit of {MAX_COLUMNS:,}; remove some"
        raise InputError.at(source, "", problem)
    check_size(source, rows, rows * columns)


def check_size(source: str, rows: int, cells: int) -> None:
    """Refuse a table beyond the limits, before it is built."""
    for count, limit, what in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells")):
        if count > limit:
            problem = f"has {count:,} {what}, over the limit of {limit:,}; keep only what is needed"
            raise InputError.at(source, "", problem)
