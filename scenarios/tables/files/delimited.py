"""Text split into rows and cells, by the separator that it turns out to use."""

import csv
import re
from collections.abc import Iterable, Sequence

from scenarios.errors import InputError
from scenarios.tables.files.sheet import Sheet, check_size, tidy
from scenarios.tables.spelling.names import HOUR, key, quoted, words
from scenarios.tables.spelling.numbers import is_number
from scenarios.tables.spelling.units import UNITS

_SEPARATORS = "\t;|,"  # The comma is last, as it also occurs inside numbers and dates.
_SAMPLE_LINES = 300
_END = "\0"  # Decoded text never holds it.
_TAG = re.compile(r"\s*<[!?a-zA-Z]")
_QUOTED = re.compile(r'"[^"]*"')


def split_text(text: str, source: str, columns: Sequence[str], decimal: str | None) -> Sheet:
    """Split a text file. ``columns`` and ``decimal``, where known, help to find the separator."""
    if _TAG.match(text) and "</" in text:
        problem = "is HTML or XML, whatever its name; open it in a spreadsheet, and save it as CSV"
        raise InputError.at(source, "", problem)
    check_size(source, text.count("\n"), max(map(text.count, _SEPARATORS)))
    lines = text.split("\n")
    if declared := re.fullmatch(r'(?i)"?sep=([^"\w])"?[ ;,]*', lines[0]):
        separator, lines[0] = declared[1], ""
    else:
        sample = [line for line in lines[: 10 * _SAMPLE_LINES] if line.strip()][:_SAMPLE_LINES]
        separator = _by_header(sample, columns) or _by_count(sample)
        if separator in ("", ",") and not columns:
            separator = _one_column_or_two(sample, separator or " ", source, decimal)
    rows, numbers = _split(lines, separator or _END, source)
    return Sheet("", rows, numbers, "." if separator == "," else None)


def _split(lines: list[str], separator: str, source: str) -> tuple[list[list[str]], list[int]]:
    # A quote in a comment opens no cell.
    feed = [(line.replace('"', "") if line[:1] == "#" else line) + "\n" for line in lines]
    reader = csv.reader([*feed, _END], delimiter=separator, skipinitialspace=True)
    clean = str.strip if all(map(str.isascii, lines)) else tidy
    rows: list[list[str]] = []
    numbers: list[int] = []
    number = 1
    try:
        for cells in reader:
            if number > len(lines):
                return rows, numbers
            if cells == [""] and lines[number - 1] == '""':
                cells = ["NaN"]  # How a file of one column marks an empty cell.
            if any(row := list(map(clean, cells))):
                rows.append(row)
                numbers.append(number)
            number = reader.line_num + 1
        number = numbers[-1]
    except csv.Error:
        pass
    problem = "a quote is never closed, or a cell is far too long; correct this line"
    raise InputError.at(source, f"line {number}", problem)


def _by_header(sample: list[str], columns: Sequence[str]) -> str:
    """The separator under which some line holds all the wanted names."""
    wanted = set(map(key, columns))
    # One name among others is also what a title looks like, so it must be in the first line.
    lines = sample if len(wanted) > 1 else sample[:1]
    separators = _SEPARATORS + " " if len(wanted) > 1 else _SEPARATORS
    for line in lines if wanted else []:
        for separator in separators:
            names = line.replace('"', "").split(separator)
            if len(names) > 1 and wanted <= set(map(key, names)):
                return separator
    return ""


def _by_count(sample: list[str]) -> str:
    """The first separator that is in most lines of data, or none."""
    bare = [_QUOTED.sub("0", line).strip(" ") for line in sample if not line.startswith("#")]
    data = [line for line in bare if sum(map(str.isdigit, line)) >= sum(map(str.isalpha, line))]
    if len(data) < len(bare) / 3:
        data = bare
    counts = {mark: sum(mark in line for line in data) for mark in _SEPARATORS}
    if sum(line.count("|") - line.count(",") for line in data) < 0:
        counts["|"] = 0  # It is part of a name, such as BZN|EE.
    if _commas_part_every_line(bare):
        counts = {mark: count for mark, count in counts.items() if mark in bare[0]}
    most = max(counts.values())
    return next((mark for mark, count in counts.items() if count > most / 2), "")


def _commas_part_every_line(lines: list[str]) -> bool:
    """Whether all lines have as many commas as the first, and one that is in no number or date.

    A mark that the first line lacks is then inside cells, as in ``a,220,North;South``.
    """
    same_count = len({line.count(",") for line in lines}) == 1
    return same_count and all(re.search(r",[^\W\d]|[^\W\d],", line) for line in lines)


def _one_column_or_two(sample: list[str], mark: str, source: str, decimal: str | None) -> str:
    """``0,8`` is a number or an hour and its value, and so is ``1 800``."""
    lines = [tidy(line) for line in sample if not line.startswith("#")]
    data = [line for line in lines if re.match(r"[-+]?\d", line)]
    if not data:
        return mark.strip()
    heading = lines[: lines.index(data[0])][-1:]
    names = [name for line in heading for name in line.split(mark) if name]
    counted = _counts_hours(line.split(mark)[0] for line in data)
    counted &= any(mark in line for line in data)
    if not all(map(is_number, data)):
        if mark == "," and len(names) == 1 and sum(map(is_number, data)) > len(data) / 2:
            return mark if counted else ""
        return mark if mark == "," or counted else ""
    if mark == "," and len(names) > 1:  # Two names, unless they are one: "Load, MW".
        return "" if words(names[-1]) <= UNITS.keys() and not counted else mark
    if not counted or (mark == "," and decimal == ","):
        return ""
    if decimal == "." or len(data) > 3 or (len(names) > 1 and words(names[0]) & HOUR):
        return mark
    if len(names) == 1:
        return ""
    raise InputError.at(
        source,
        "",
        f"{quoted(data[0])} could be one number, or an hour and its value; "
        "add a header, or set decimal to ',' for one number or '.' for two",
    )


def _counts_hours(cells: Iterable[str]) -> bool:
    """Whether cells are whole numbers from 0 or 1 that rarely repeat or skip."""
    texts = [cell.strip() for cell in cells]
    if not texts or not all(re.fullmatch(r"[0-9]{1,6}", text) for text in texts):
        return False
    hours = set(map(int, texts))
    return min(hours) <= 1 and len(hours) > 0.75 * len(texts) and max(hours) <= 2 * len(texts)
