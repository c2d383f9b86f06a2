"""Tables for the terminal, which keep each word and number on one line."""

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

from scenarios.errors import printable

_GAP = 3
"""The space between two columns, which is also enough for the table's two edges."""


def as_table(frame: pd.DataFrame) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in frame.columns:
        table.add_column(Text(printable(str(name))), overflow="fold")
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    return table


def as_tables(frame: pd.DataFrame, screen_width: int) -> list[Table]:
    """Columns that do not fit go to a further table. Each table starts with the first column."""
    widths = [width + _GAP for width in _least_widths(frame)]
    parts: list[list[int]] = [[]]
    for column, width in enumerate(widths):
        used = sum(widths[earlier] for earlier in parts[-1])
        if len(parts[-1]) > 1 and used + width > screen_width:
            parts.append([0])
        parts[-1].append(column)
    return [as_table(frame.iloc[:, columns]) for columns in parts]


def _least_widths(frame: pd.DataFrame) -> list[int]:
    """Rich narrows the widest columns to one width, which must hold the table's longest word."""
    columns = [[printable(str(text)) for text in (name, *cells)] for name, cells in frame.items()]
    words = [word for texts in columns for text in texts for word in text.split()]
    longest_word = max(map(cell_len, words), default=0)
    return [min(max(map(cell_len, texts)), longest_word) for texts in columns]
