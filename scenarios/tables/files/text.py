"""From a path to text, whatever the encoding and the line ends."""

import codecs
import re
import stat
from pathlib import Path

from scenarios.errors import InputError

MAX_FILE_BYTES = 200_000_000

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED_BYTE = re.compile("[\udc80-\udcff]")


def read_text(path: Path) -> str:
    """The text of a file, with ``\\n`` for every line end and no byte-order mark."""
    return decode(read_bytes(path), str(path))


def read_bytes(path: Path) -> bytes:
    """The content of a regular file within the size limit."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            problem = "this is a folder; name a file in it"
        elif not stat.S_ISREG(status.st_mode):
            problem = "this is a pipe or a device; save the data to a file"
        elif status.st_size > MAX_FILE_BYTES:
            problem = (
                f"the file has {status.st_size / 1e6:,.0f} MB, over the limit of "
                f"{MAX_FILE_BYTES / 1e6:,.0f} MB; keep only the part that is needed"
            )
        else:
            return path.read_bytes()
    except FileNotFoundError:
        problem = "no such file; check the path"
    except OSError as error:
        problem = f"cannot be read ({error.strerror}); check the path and its permissions"
    except ValueError:
        problem = "this is not a valid path"
    raise InputError.at(path, "", problem)


def is_text(data: bytes) -> bool:
    """Whether bytes are text in one of the encodings that are read."""
    return b"\0" not in data or _wide_encoding(data) is not None


def decode(data: bytes, source: str) -> str:
    """Decode by the byte-order mark, else as UTF-8 with Windows-1252 for any other byte."""
    if encoding := _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            problem = f"this is damaged {encoding.upper()} text; save it again as UTF-8"
            raise InputError.at(source, "", problem) from None
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = _UNDECODED_BYTE.sub(_legacy_character, data.decode("utf-8", "surrogateescape"))
    # Files that were joined carry marks in the middle, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        problem = "holds a zero byte, so this is no text file; unpack it or save it as text"
        raise InputError.at(source, f"line {line}", problem)
    return text


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, told by the mark or by a zero in every other byte."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    most = 0.4 * min(len(data), 400)
    if odd > most > even:
        return "utf-16-le"
    return "utf-16-be" if even > most > odd else None


def _legacy_character(escaped: re.Match[str]) -> str:
    return bytes([ord(escaped[0]) - 0xDC00]).decode("cp1252", "replace")
