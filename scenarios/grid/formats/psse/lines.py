"""The lines of a .raw file, as fields with the names that PSS/E's manual gives them."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from scenarios.errors import InputError

# A quote closes its text only at the end of a field, so a name may hold an apostrophe.
_TOKEN = re.compile(r"""(?:'.*?'|".*?")(?=[\s,/]|$)|/.*|,|[^\s,/]+""")
_QUOTES = "'\""
_TEXT_FIELDS = {"NAME", "ID", "CKT", "TYPE", "VECGRP", "TRID"}


@dataclass(eq=False)
class Line:
    path: Path
    place: int
    """Its line number in the file, from 1."""
    fields: list[str]
    """As written, quotes included. An empty field takes its default."""
    names: tuple[str, ...] = ()
    """Of the leading fields."""

    @property
    def ends_section(self) -> bool:
        return self.fields[0] == "0"

    @property
    def ends_data(self) -> bool:
        return self.fields in (["Q"], ["q"])

    def number(self, name: str, default: float = 0.0) -> float:
        field = self._field(name)
        if field and not is_number(field):
            raise self.error(f"{name} is {field[:30]}, which is no number; mend it")
        return float(field) if field else default

    def bus(self, name: str) -> int:
        """A bus number, without the minus sign that marks a metered end."""
        return abs(int(self.number(name)))

    def text(self, name: str, default: str = "") -> str:
        return self.as_written(name).upper() or default

    def as_written(self, name: str) -> str:
        """A text, without its quotes."""
        return self._field(name).strip(_QUOTES + " ")

    def holds_number(self, name: str) -> bool:
        return is_number(self._field(name))

    def set(self, name: str, value: int) -> None:
        position = self.names.index(name)
        self.fields += [""] * (position + 1 - len(self.fields))
        self.fields[position] = str(value)

    def misfit(self) -> str | None:
        """The first field that should be a number and is not, in words."""
        for name, field in zip(self.names, self.fields, strict=False):
            if field and name not in _TEXT_FIELDS and not is_number(field):
                return f"{name} is {field[:30]}, which is no number"
        return None

    def written(self) -> str:
        """With commas between its fields, and no comment."""
        return ",".join(map(_plain, self.fields))

    def error(self, problem: str) -> InputError:
        return InputError.at(self.path, f"line {self.place}", problem)

    def _field(self, name: str) -> str:
        position = self.names.index(name)
        return self.fields[position] if position < len(self.fields) else ""


def is_number(field: str) -> bool:
    try:
        return math.isfinite(float(field))
    except ValueError:
        return False


def split_line(path: Path, place: int, text: str) -> Line:
    """Commas or blanks separate the fields, and a slash outside quotes begins a comment."""
    line = Line(path, place, [])
    if text.lstrip().startswith("@!"):
        return line
    after_comma = True
    for token in _TOKEN.findall(text):
        if token.startswith("/"):
            break
        if token[0] in _QUOTES and not token[1:].endswith(token[0]):
            raise line.error("a quote is never closed; close it")
        if token != ",":
            line.fields.append(token)
        elif after_comma:
            line.fields.append("")
        after_comma = token == ","
    return line


def _plain(field: str) -> str:
    if not field or is_number(field):
        return field
    return "'" + re.sub("['\"]", "", field) + "'"
