"""A pandas DataFrame or Series as a table of text cells."""

import re
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from scenarios.errors import InputError
from scenarios.tables.files.native import cell_text
from scenarios.tables.files.sheet import check_shape
from scenarios.tables.files.table import Table

if TYPE_CHECKING:
    Frame: TypeAlias = pd.DataFrame | pd.Series[Any]
else:  # Series takes no type argument when the program runs.
    Frame = pd.DataFrame | pd.Series

_PANDAS_BLANK = re.compile(r"Unnamed: \d+(?:_level_\d+)?")


def frame_table(data: Frame, source: str) -> Table:
    """The index gives the first columns, unless it only counts rows. Rows count from 0."""
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    check_shape(source, *data.shape)
    levels = [data.index.get_level_values(level) for level in range(data.index.nlevels)]
    counts = [level for level in levels if _counts_rows(level)]
    columns = _index_columns([level for level in levels if not _counts_rows(level)])
    for position, (label, column) in enumerate(data.items(), start=1):
        if column.dtype == np.float16:  # An Index cannot hold it.
            column = column.astype(np.float32)
        columns.append((_name(label) or f"column {position}", pd.Index(column)))
    if data.columns.empty:
        raise InputError.at(source, "", "there are no columns; add the data")
    is_uneven = any(len(set(np.diff(level))) > 1 for level in counts)
    return Table(
        source,
        header=tuple(name for name, _ in columns),
        lines=tuple(range(len(data))),
        cells=tuple(_cells(values, source, name) for name, values in columns),
        notes=("the numbers in the index are not used",) if is_uneven else (),
        usual_decimal=".",
        line_word="row",
    )


def _counts_rows(level: "pd.Index[Any]") -> bool:
    return level.name is None and pd.api.types.is_integer_dtype(level)


def _index_columns(levels: "list[pd.Index[Any]]") -> "list[tuple[str, pd.Index[Any]]]":
    """A level with no name is "index". Several of them are numbered."""
    names = [_name(level.name) for level in levels]
    if names.count("") > 1:
        names = [name or f"index {number}" for number, name in enumerate(names, start=1)]
    return [(name or "index", level) for name, level in zip(names, levels, strict=True)]


def _name(label: object) -> str:
    """A column's name. The levels of a MultiIndex are joined, as the rows of a header are."""
    levels = label if isinstance(label, tuple) else (label,)
    texts = [str(level) for level in levels if pd.notna(level)]
    return " ".join(" ".join(text for text in texts if not _PANDAS_BLANK.fullmatch(text)).split())


def _cells(values: "pd.Index[Any]", source: str, name: str) -> tuple[str, ...]:
    if isinstance(values, pd.PeriodIndex):
        values = values.to_timestamp()
    if isinstance(values, pd.IntervalIndex):
        values = values.left
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        problem = "holds lists or other objects; leave this column out"
        raise InputError.at(source, f"column {name!r}", problem) from None
    # As float64, the float32 0.1 would be 0.10000000149.
    items = distinct.to_numpy() if distinct.dtype == np.float32 else distinct
    texts = [*map(cell_text, items), ""]  # A missing value has the code -1.
    return tuple(texts[code] for code in codes.tolist())
