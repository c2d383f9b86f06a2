"""Spreadsheets as rows of the text that a CSV file would hold."""

import io
import re
import zipfile

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from scenarios.errors import InputError
from scenarios.tables.files.archive import ZIP, read_entries
from scenarios.tables.files.native import cell_text
from scenarios.tables.files.sheet import Sheet, check_size
from scenarios.tables.spelling.names import key, listed, quoted

MAX_UNPACKED_BYTES = 500_000_000

_OLE = b"\xd0\xcf\x11\xe0"
_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]+)(\d+)["'][^<>]*(?<!/)>""")


def is_workbook(data: bytes) -> bool:
    """Tell by the content, since portals give text files the extension xls."""
    return data.startswith((ZIP, _OLE))


def split_workbook(data: bytes, source: str, wanted: str | None) -> list[Sheet]:
    """The sheet named ``wanted``, or else every visible one."""
    try:
        if data.startswith(ZIP):
            _check_unpacked(data, source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        grids = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in _sheet_names(book, source, wanted)
        }
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust reader is no Exception.
        problem = "is a damaged or locked workbook; get it again, or save its table as CSV"
        raise InputError.at(source, "", problem) from error
    sheets = []
    for name, grid in grids.items():
        rows = {line: list(map(cell_text, row)) for line, row in enumerate(grid, start=1)}
        lines = [line for line, row in rows.items() if any(row)]
        sheets.append(Sheet(name, [rows[line] for line in lines], lines))
    return sheets


def _sheet_names(book: CalamineWorkbook, source: str, wanted: str | None) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if named := [sheet.name for sheet in sheets if key(sheet.name) == key(wanted)]:
        return named
    problem = f"there is no {quoted(wanted)}; use one of {listed(book.sheet_names)}"
    raise InputError.at(source, "sheet", problem)


def _check_unpacked(data: bytes, source: str) -> None:
    """The reader fills the rectangle up to the farthest cell, so measure that first."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        total = 0
        for _, content in read_entries(archive, archive.infolist(), source, MAX_UNPACKED_BYTES):
            height = 0
            letters = {b"A"}
            for cell in _CELL.finditer(content):
                letters.add(cell[1])
                height = max(height, int(cell[2]))
            total += height * max(map(_column_number, letters))
            check_size(source, height, total)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1][:8]))
