"""The files in a zip or gzip archive, within the limit on their unpacked size."""

import copy
import gzip
import io
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO

from scenarios.errors import InputError
from scenarios.tables.files.text import MAX_FILE_BYTES
from scenarios.tables.spelling.names import key, listed, quoted

MAX_FILES = 5_000

ZIP = b"PK\x03\x04"
_EMPTY_ZIP = b"PK\x05\x06"
_GZIP = b"\x1f\x8b"
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "META-INF/manifest.xml"}
_CHUNK_BYTES = 1 << 20


def is_archive(data: bytes, source: str) -> bool:
    """Whether this is gzip or zip. An xlsx workbook is a zip too, but does not count."""
    if not data.startswith(ZIP):
        return data.startswith((_GZIP, _EMPTY_ZIP))
    with _unpacking(source), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return not _WORKBOOK_PARTS & set(archive.namelist())


def unpack(data: bytes, source: str, wanted: str | None) -> tuple[dict[str, bytes], str | None]:
    """The files by name, and ``wanted`` again if it was not needed to choose one of them."""
    with _unpacking(source):
        if data.startswith(_GZIP):
            content = _read(gzip.GzipFile(fileobj=io.BytesIO(data)), MAX_FILE_BYTES)
            check_unpacked(source, len(content), MAX_FILE_BYTES)
            return {"": content}, wanted
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = [entry for entry in archive.infolist() if not _is_clutter(entry)]
            if wanted is not None and len(entries) > 1:
                entries = _named(entries, source, wanted)
                wanted = None
            if len({entry.filename for entry in entries}) < len(entries):
                raise InputError.at(source, "", "holds two files of one name; keep only one")
            return dict(read_entries(archive, entries, source, MAX_FILE_BYTES)), wanted


def read_entries(
    archive: zipfile.ZipFile, entries: list[zipfile.ZipInfo], source: str, limit: int
) -> Iterator[tuple[str, bytes]]:
    """Each name and content. The sizes that a zip states may be false, so the bytes are counted."""
    if len(entries) > MAX_FILES:
        problem = f"holds over {MAX_FILES:,} files; keep only what is needed"
        raise InputError.at(source, "", problem)
    check_unpacked(source, sum(entry.file_size for entry in entries), limit)
    total = 0
    for entry in entries:
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # Python unpacks these with no bound on the memory used.
            problem = "is packed by a method other than deflate; unpack it, and give the file in it"
            raise InputError.at(source, "", problem)
        unbounded = copy.copy(entry)
        unbounded.file_size = sys.maxsize
        with archive.open(unbounded) as stream:
            content = _read(stream, limit - total)
        total += len(content)
        check_unpacked(source, total, limit)
        yield entry.filename, content


def check_unpacked(source: str, size: int, limit: int) -> None:
    """Refuse a size in bytes that is over the limit."""
    if size > limit:
        problem = f"unpacks to over {limit / 1e6:,.0f} MB; keep only what is needed"
        raise InputError.at(source, "", problem)


def _read(stream: gzip.GzipFile | IO[bytes], limit: int) -> bytes:
    """All of a stream, or only as much as shows that it is over the limit."""
    content = io.BytesIO()
    while content.tell() <= limit and (chunk := stream.read(_CHUNK_BYTES)):
        content.write(chunk)
    return content.getvalue()


def _is_clutter(entry: zipfile.ZipInfo) -> bool:
    """Whether it is a folder, or a hidden file such as macOS adds."""
    return entry.is_dir() or PurePosixPath(entry.filename).name.startswith(".")


def _named(entries: list[zipfile.ZipInfo], source: str, wanted: str) -> list[zipfile.ZipInfo]:
    """The file with this name. Its folder and its extension may be left out."""
    for spelling in (str, lambda path: path.name, lambda path: path.stem):
        found = [e for e in entries if key(spelling(PurePosixPath(e.filename))) == key(wanted)]
        if len(found) == 1:
            return found
    names = listed([entry.filename for entry in entries])
    problem = f"{quoted(wanted)} does not name one file of the archive; use one of {names}"
    raise InputError.at(source, "sheet", problem)


@contextmanager
def _unpacking(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError) as error:
        problem = "is damaged, or locked with a password; get it again, or save its table as CSV"
        raise InputError.at(source, "", problem) from error
