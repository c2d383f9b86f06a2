"""MATPOWER's .m files. powerio reads their tables, and none of their code is run."""

import io
import re
from pathlib import Path

from scenarios.errors import InputError
from scenarios.grid.formats import arrays
from scenarios.grid.formats.case_file import CaseFile
from scenarios.grid.formats.parsed import parse

_TOKEN = re.compile(
    r"""(?P<comment>[%#][^\n]*)
      | (?P<text>(?<![\w\])}.'])'(?:[^'\n]|'')*'|"[^"\n]*")
      | (?P<more>\.\.\.[^\n]*\n)
      | (?P<open>[\[{(]) | (?P<close>[\]})]) | (?P<end>[;\n,])
      | [^%#'"\[\]{}();\n,.]+ | .""",
    re.VERBOSE,
)
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|[iI]nf|NaN|nan)"
_USED = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
_UNREAD = ("convdc", "dcconv", "switch")  # of the PowerModels extensions
_HARMLESS = re.compile(
    r"(function\b|(end|endfunction|return|define_constants)$|\[[\w\s,]*\]\s*=\s*idx_\w+$)"
)
_FIX = "run the file in MATLAB or Octave, and write it out again with savecase"


def read(path: Path, text: str) -> CaseFile:
    tables, texts = _fields(path, text)
    plain = "".join(f"mpc.{key} = {value};\n" for key, value in tables.items())
    parsed = parse(path, io.StringIO("mpc.version = '2';\n" + plain), "matpower")
    parsed.notes += parsed.warnings
    arrays.add_names(parsed, texts)
    return parsed


def _fields(path: Path, text: str) -> tuple[dict[str, str], dict[str, list[str]]]:
    """The tables, a row a line, and the lists of names. Code that could change them is refused."""
    tables: dict[str, str] = {}
    texts: dict[str, list[str]] = {}
    name = "mpc"
    for line, statement in _statements(path, text):
        if function := re.match(r"function\s+(\w+)\s*=", statement):
            name = function[1]
        elif assigned := re.match(rf"{name}\.(\w+)([\w.]*)\s*=\s*(.*)", statement, re.DOTALL):
            field = assigned[1]
            value = assigned[3]
            if field == "version" and value.strip("'\"") != "2":
                raise InputError.at(path, f"line {line}", f"only case format 2 is read; {_FIX}")
            if field in _UNREAD and re.search(r"\d", value):
                problem = (
                    f"{field} is not read here, and would change the flows; write it as dcline or"
                    " branch rows"
                )
                raise InputError.at(path, f"line {line}", problem)
            if field in _USED:
                tables[field] = _literal(path, line, field, value)
            if field in arrays.TEXT_FIELDS:
                texts[field] = _first_texts(value)
        elif not _HARMLESS.match(statement):
            shown = " ".join(statement.split())
            shown = shown if len(shown) < 60 else shown[:56] + " …"
            problem = f"`{shown}` is code, which is not run here and may change the data"
            raise InputError.at(path, f"line {line}", f"{problem}; {_FIX}")
    for field in _USED[:4]:
        if field not in tables:
            raise InputError.at(
                path, f"{name}.{field}", "is missing; give a MATPOWER case of format 2"
            )
    return tables, texts


def _first_texts(cell_array: str) -> list[str]:
    """The first text of each row, or all texts where there is one row."""
    rows: list[list[str]] = [[]]
    for token in _TOKEN.finditer(cell_array):
        if token.lastgroup == "text":
            rows[-1].append(token[0][1:-1].replace("''", "'"))
        elif token[0] in (";", "\n"):
            rows.append([])
    filled = [row for row in rows if row]
    return filled[0] if len(filled) == 1 else [row[0] for row in filled]


def _literal(path: Path, line: int, field: str, value: str) -> str:
    body = value if field == "baseMVA" else value[1:-1] if value[:1] + value[-1:] == "[]" else None
    if body is None:
        raise InputError.at(path, f"line {line}", f"{field} is computed, not written out; {_FIX}")
    rows = []
    width = None
    for offset, text in enumerate(body.split("\n")):
        for cells in filter(None, (row.replace(",", " ").split() for row in text.split(";"))):
            row = " ".join(cells)
            if not re.fullmatch(rf"{_NUMBER}(?: {_NUMBER})*", row):
                cell = next(cell for cell in cells if not re.fullmatch(_NUMBER, cell))
                problem = f"{cell[:30]!r} in {field} is not a plain number; write out its value"
                raise InputError.at(path, f"line {line + offset}", problem)
            if len(cells) != (width := width or len(cells)) and field != "gencost":
                problem = (
                    f"this row of {field} has {len(cells)} values and the first {width}; mend it"
                )
                raise InputError.at(path, f"line {line + offset}", problem)
            rows.append(re.sub(r"(?<=[\d.])[dD]", "e", row))
    return (
        " ".join(rows) if field == "baseMVA" else "[\n" + "".join(f"{row};\n" for row in rows) + "]"
    )


def _statements(path: Path, text: str) -> list[tuple[int, str]]:
    """Each with the line that it starts on, without comments."""
    statements = []
    parts = list[str]()
    depth = 0
    line = 1
    start = 0
    for token in _TOKEN.finditer(_without_blocks(text) + "\n"):
        kind = token.lastgroup
        depth += (kind == "open") - (kind == "close")
        if kind == "end" and depth <= 0:
            if start:
                statements.append((start, "".join(parts).strip()))
            parts = []
            start = 0
        elif kind != "comment":
            parts.append(" " if kind == "more" else token[0])
            start = start or (line if parts[-1].strip() else 0)
        line += token[0].endswith("\n")
    if start:
        raise InputError.at(
            path, f"line {start}", "a bracket opened here is never closed; close it"
        )
    return statements


def _without_blocks(text: str) -> str:
    """Blank the lines of %{ … %} comments, which can nest."""
    lines = text.split("\n")
    depth = 0
    for number, line in enumerate(lines):
        mark = line.strip()
        depth += mark in ("%{", "#{")
        if depth:
            lines[number] = ""
            depth -= mark in ("%}", "#}")
    return "\n".join(lines)
