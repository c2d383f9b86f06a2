"""A file as named columns of text cells."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from scenarios.errors import InputError, suggest
from scenarios.tables.files.header import plain_key
from scenarios.tables.spelling.names import key, quoted
from scenarios.tables.spelling.numbers import (
    CellError,
    is_missing,
    is_number,
    read_numbers,
    shown_decimal,
)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are asked for by name, with case and spacing ignored."""

    source: str
    header: tuple[str, ...]
    lines: tuple[int, ...] = field(repr=False)
    """The line of each row in its file or sheet, from 1."""
    cells: tuple[tuple[str, ...], ...] = field(repr=False)
    """The cells, column by column."""
    sheets: tuple[str, ...] = field(default=(), repr=False)
    """The sheet of each row, such as ``sheet '2024'``, where several were joined."""
    titles: str = ""
    """The text above the header."""
    notes: tuple[str, ...] = ()
    decimal: str | None = None
    """The decimal mark that the user gave."""
    usual_decimal: str | None = None
    """The decimal mark to take where no cell shows one."""
    line_word: str = "line"
    """What messages call a row. A DataFrame has no lines."""
    packed_name: str = ""
    """The name of the file in its archive."""

    def has(self, column: str) -> bool:
        """Whether the header has this name."""
        return bool(self._matches(column))

    def position(self, column: str) -> int:
        """The place of the one column with this name."""
        matches = self._matches(column)
        if not matches:
            problem = f"there is no column {quoted(column)}; {suggest(column, self.header)}"
            raise InputError.at(self.source, "", problem)
        if any(self.cells[i] != self.cells[matches[0]] for i in matches[1:]):
            problem = f"{len(matches)} columns are named {quoted(column)}; give each its own name"
            raise InputError.at(self.source, "", problem)
        return matches[0]

    def text(self, column: str) -> list[str]:
        """A column's cells, stripped."""
        return list(map(str, self.cells[self.position(column)]))

    def numbers(self, column: str) -> NDArray[np.float64]:
        """A column's values, with NaN where a cell is empty or marked as missing."""
        position = self.position(column)
        cells = self.cells[position]
        decimal = self.decimal or shown_decimal(cells) or self._table_decimal
        try:
            return read_numbers(cells, decimal)
        except CellError as error:
            raise self.error(error.row, str(error), self.header[position]) from None

    def sample(self, column: str) -> list[str]:
        """Up to 60 filled cells from all along a column, to tell what kind it is."""
        cells = self.cells[self._matches(column)[0]]
        spread = [cell for cell in cells[:: len(cells) // 60 + 1] if not is_missing(cell)]
        return spread or [cell for cell in dict.fromkeys(cells) if not is_missing(cell)][:60]

    def place(self, row: int) -> str:
        """Where a row is in the file."""
        sheet = f"{self.sheets[row]}, " if self.sheets else ""
        return f"{sheet}{self.line_word} {self.lines[row]}"

    def take(self, rows: list[int]) -> "Table":
        """The table with only these rows, counted from 0."""
        return replace(
            self,
            lines=tuple(self.lines[row] for row in rows),
            cells=tuple(tuple(column[row] for row in rows) for column in self.cells),
            sheets=tuple(self.sheets[row] for row in rows) if self.sheets else (),
            usual_decimal=self._table_decimal,
        )

    def error(self, row: int, problem: str, column: str = "") -> InputError:
        """The error for a fault in one row, counted from 0."""
        place = self.place(row) + (f", column {quoted(column)}" if column else "")
        return InputError.at(self.source, place, problem)

    def _matches(self, column: str) -> list[int]:
        for spelling in (str, key, plain_key):
            if found := [i for i, name in enumerate(self.header) if spelling(name) == column]:
                return found
            column = key(column)
        return []

    @cached_property
    def _table_decimal(self) -> str | None:
        """The mark that the columns of numbers agree on."""
        numeric = (cells for cells in self.cells if any(map(is_number, cells[:50])))
        shown = {shown_decimal(cells) for cells in numeric} - {None}
        if shown:
            return shown.pop() if len(shown) == 1 else None
        # A comma inside a number is quoted, and could be either mark.
        if any("," in cell and is_number(cell) for cell in chain(*self.cells)):
            return None
        return self.usual_decimal
