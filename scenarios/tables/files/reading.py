"""From a file of any kind, or a DataFrame, to a table. The content tells the kind."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from scenarios.errors import InputError
from scenarios.tables.files.archive import is_archive, unpack
from scenarios.tables.files.delimited import split_text
from scenarios.tables.files.frames import Frame, frame_table
from scenarios.tables.files.layout import sheets_table
from scenarios.tables.files.parquet import is_parquet, read_parquet
from scenarios.tables.files.sheet import Sheet, check_size
from scenarios.tables.files.table import Table
from scenarios.tables.files.text import decode, is_text, read_bytes
from scenarios.tables.files.workbook import is_workbook, split_workbook
from scenarios.tables.options import NO_OPTIONS, ReadOptions
from scenarios.tables.spelling.names import listed

Data = Path | Frame


def read_table(
    path: Data, *, columns: Sequence[str] = (), options: ReadOptions = NO_OPTIONS, name: str = ""
) -> Table:
    """Read a table whose header must have ``columns``. Messages call a DataFrame by ``name``."""
    if isinstance(path, pd.DataFrame | pd.Series):
        table = frame_table(path, name or type(path).__name__)
    elif is_archive(data := read_bytes(path), str(path)):
        table = _archive_table(data, str(path), columns, options)
    else:
        table = _file_table(data, str(path), columns, options)
    if absent := [column for column in columns if not table.has(column)]:
        problem = f"the header lacks {listed(absent)}; it needs {','.join(columns)}"
        raise InputError.at(table.source, "", problem)
    return replace(table, decimal=options.decimal)


def _file_table(data: bytes, source: str, columns: Sequence[str], options: ReadOptions) -> Table:
    if is_parquet(data):
        return frame_table(read_parquet(data, source), source)
    if is_workbook(data):
        sheets = split_workbook(data, source, options.sheet)
    else:
        sheets = [split_text(decode(data, source), source, columns, options.decimal)]
    return sheets_table(sheets, source, columns)


def _archive_table(data: bytes, source: str, columns: Sequence[str], options: ReadOptions) -> Table:
    """One file is read as if it were not packed. Several text files are like sheets."""
    files, sheet = unpack(data, source, options.sheet)
    if len(files) == 1:
        ((name, content),) = files.items()
        if is_archive(content, source):
            raise InputError.at(source, "", "holds another archive; unpack it, and give that one")
        table = _file_table(content, source, columns, replace(options, sheet=sheet))
        notes = (f"read file {name!r}", *table.notes) if name else table.notes
        return replace(table, notes=notes, packed_name=name)
    if not all(map(is_text, files.values())):
        problem = f"holds {listed(list(files))}; set sheet to the one to read"
        raise InputError.at(source, "", problem)
    return sheets_table(_text_sheets(files, source, columns, options), source, columns)


def _text_sheets(
    files: dict[str, bytes], source: str, columns: Sequence[str], options: ReadOptions
) -> list[Sheet]:
    """The size limits hold for all the files together."""
    sheets = []
    rows = cells = 0
    for name, content in files.items():
        place = f"{source}: file {name!r}"
        sheet = split_text(decode(content, place), place, columns, options.decimal)
        rows += len(sheet.rows)
        cells += sum(map(len, sheet.rows))
        check_size(source, rows, cells)
        sheets.append(replace(sheet, name=name, kind="file"))
    return sheets
