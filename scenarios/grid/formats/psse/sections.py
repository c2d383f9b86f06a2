"""The sections of a .raw file. They come in a fixed order, and a ``0`` record ends each.

The comment beside a ``0`` is free text, and is never looked at.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from scenarios.errors import InputError
from scenarios.grid.formats.psse.lines import Line, split_line

Record = list[Line]

_VERSIONS = (32, 33, 34, 35)
_ORDER = (
    *("bus", "load", "fixed shunt", "generator", "branch", "system switching device"),
    *("transformer", "area", "two-terminal DC", "VSC DC line", "impedance correction"),
    *("multi-terminal DC", "multi-section line", "zone", "inter-area transfer", "owner"),
    *("FACTS device", "switched shunt", "GNE device", "induction machine", "substation"),
)
_WITHOUT_SWITCHES = [section for section in _ORDER if section != "system switching device"]
_SAVE_AGAIN = "save the case as version 32 to 35"
_TWELVE_RATINGS = " ".join(f"RATE{n}" for n in range(1, 13))
# The leading fields of each kind of line, as far as they are used here.
_FIELDS = {
    "header": "IC SBASE REV XFRRAT NXFRAT BASFRQ",
    "bus": "I NAME BASKV IDE AREA",
    "load": "I ID STATUS AREA ZONE PL QL IP IQ YP YQ",
    "fixed shunt": "I ID STATUS GL BL",
    "generator": "I ID PG QG QT QB VS IREG MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB",
    "branch": "I J CKT R X B",
    "system switching device": f"I J CKT X {_TWELVE_RATINGS} STAT",
    "transformer": "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT"
    " O1 F1 O2 F2 O3 F3 O4 F4 VECGRP ZCOD",
    "impedances": "R1-2 X1-2 SBASE1-2",
    "winding": "WINDV NOMV ANG RATA RATB RATC COD CONT RMA RMI VMA VMI NTP TAB",
    "area": "I ISW PDES PTOL NAME",
    "two-terminal DC": "NAME MDC RDC SETVL VSCHD",
    "converter": "I",
    "VSC DC line": "NAME MDC RDC",
    "VSC converter": "I TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX",
    "impedance correction": "I",
    "multi-terminal DC": "NAME NCONV NDCBS NDCLN MDC",
    "multi-section line": "I J ID MET",
    "zone": "I NAME",
    "inter-area transfer": "ARFROM ARTO TRID PTRAN",
    "owner": "I NAME",
    "FACTS device": "NAME I J MODE",
    "switched shunt": "I",
    "GNE device": "NAME",
    "induction machine": "I ID STAT",
    "substation": "IS NAME",
    "substation node": "NI NAME I STATUS",
    "substation switching device": "NI NJ CKT NAME TYPE STATUS",
    "substation terminal": "I NI TYPE",
}
_NAMED_BRANCH = f"I J CKT R X B NAME {_TWELVE_RATINGS} GI BI GJ BJ STAT"
_CHANGED_FIELDS = {
    34: {
        "branch": _NAMED_BRANCH,
        "winding": f"WINDV NOMV ANG {_TWELVE_RATINGS} COD CONT RMA RMI VMA VMI NTP TAB",
    },
    35: {
        "branch": _NAMED_BRANCH,
        "winding": f"WINDV NOMV ANG {_TWELVE_RATINGS} COD CONT NOD RMA RMI VMA VMI NTP TAB",
        "generator": "I ID PG QG QT QB VS IREG NREG MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB",
    },
}
# These have no further fields, so a longer line belongs to another section.
_SHORT = ("fixed shunt", "area", "zone", "inter-area transfer", "owner")


@dataclass(frozen=True)
class Substation:
    nodes: list[Line]
    switches: list[Line]
    terminals: list[Line]


@dataclass
class RawFile:
    header: Line
    version: int
    records: dict[str, list[Record]] = field(default_factory=lambda: {s: [] for s in _ORDER})
    substations: list[Substation] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def first_lines(self, section: str) -> list[Line]:
        return [record[0] for record in self.records[section]]


def split_file(path: Path, text: str) -> RawFile:
    header, lines = _header_and_data(path, text)
    if not header.holds_number("REV"):
        return _split_without_version(header, lines)
    version = header.number("REV")
    if version not in _VERSIONS:
        age = "old" if version < min(_VERSIONS) else "new"
        raise header.error(f"version {version:g} is not read, as it is too {age}; {_SAVE_AGAIN}")
    raw = RawFile(header, int(version))
    if version < 34:
        return _Splitter(raw, lines).split(_WITHOUT_SWITCHES)
    try:
        return _Splitter(raw, lines).split(list(_ORDER))
    except InputError as error:
        # Some programs write no section of switching devices. Then later records fit only so.
        try:
            return _Splitter(RawFile(header, raw.version), lines).split(_WITHOUT_SWITCHES)
        except InputError:
            raise error from None


def _split_without_version(header: Line, lines: list[Line]) -> RawFile:
    """Old files state no version. A newer one may leave it out, and is then read as version 33."""
    try:
        return _Splitter(RawFile(header, 33), lines).split(_WITHOUT_SWITCHES)
    except InputError as error:
        if _has_fixed_shunt_section(lines):
            raise
        problem = "it states no version, and its layout is of one that is too old to be read"
        raise header.error(f"{problem}; {_SAVE_AGAIN}") from error


def _has_fixed_shunt_section(lines: list[Line]) -> bool:
    """It is the third. Old versions have generators or branches there, whose lines are longer."""
    first_lines = [line for before, line in pairwise(lines) if before.ends_section]
    width = len(_FIELDS["fixed shunt"].split())
    return len(first_lines) < 2 or not any(first_lines[1].fields[width:])


def _header_and_data(path: Path, text: str) -> tuple[Line, list[Line]]:
    """The first line, and the lines of data below the two lines of title, up to any ``Q``."""
    numbered = enumerate(text.split("\n"), start=1)
    lines: Iterator[Line] = (split_line(path, place, line) for place, line in numbered)
    header = next((line for line in lines if line.fields), None)
    if header is None:
        raise InputError.at(path, "", "is empty; save the case again")
    header.names = tuple(_FIELDS["header"].split())
    if misfit := header.misfit():
        raise header.error(f"{misfit}; a .raw file begins like 0, 100.0, 33")
    for _ in range(2):
        next(numbered, None)
    data = []
    for line in lines:
        if line.fields:
            data.append(line)
        if line.ends_data:
            break
    return header, data


class _Splitter:
    """Takes lines from the top of the data, and files them under their sections."""

    def __init__(self, raw: RawFile, lines: list[Line]) -> None:
        self.raw = raw
        self.lines = deque(lines)
        self.last = raw.header
        fields = _FIELDS | _CHANGED_FIELDS.get(raw.version, {})
        self.names = {kind: tuple(names.split()) for kind, names in fields.items()}

    def split(self, order: list[str]) -> RawFile:
        self._skip_system_wide_data()
        for position, section in enumerate(order):
            if not self.lines and position > order.index("transformer"):
                if position <= order.index("FACTS device"):
                    self.raw.notes.append(
                        f"it ends before the {section} data, with no Q; check that it is whole"
                    )
                break
            while self._has_record(section):
                self.raw.records[section].append(self._record(section))
        for line in self.lines:
            if not (line.ends_section or line.ends_data):
                raise line.error("comes after the last section; remove it, or a 0 record above it")
        return self.raw

    def _skip_system_wide_data(self) -> None:
        """Solver settings, which begin with a word. From version 34 they may precede the buses."""
        while self.lines and self.lines[0].fields[0].isalpha() and not self.lines[0].ends_data:
            self.lines.popleft()
        if self.lines and self.lines[0].ends_section:
            self.lines.popleft()

    def _has_record(self, section: str) -> bool:
        """Whether the section goes on. If not, the ``0`` record that ends it is taken."""
        if not self.lines:
            raise self._cut_short(section)
        if self.lines[0].ends_section:
            self.last = self.lines.popleft()
            return False
        return not self.lines[0].ends_data

    def _record(self, section: str) -> Record:
        first = self._take(section, section)
        rest: list[str] = []
        if section == "transformer":
            windings = 3 if first.bus("K") else 2
            rest = ["impedances", *["winding"] * windings]
        elif section == "two-terminal DC":
            rest = ["converter"] * 2
        elif section == "VSC DC line":
            rest = ["VSC converter"] * 2
        elif section == "multi-terminal DC":
            count = int(sum(first.number(name) for name in ("NCONV", "NDCBS", "NDCLN")))
            rest = ["converter"] * min(max(count, 0), len(self.lines) + 1)
        elif section == "impedance correction":
            return self._correction_table(first)
        elif section == "GNE device":
            raise first.error(
                "a GNE device is not read here, and would change the flows; remove it, or write it"
                " as loads and branches"
            )
        elif section == "substation":
            self.raw.substations.append(
                Substation(
                    nodes=self._lines_of("substation node"),
                    switches=self._lines_of("substation switching device"),
                    terminals=self._lines_of("substation terminal"),
                )
            )
        return [first, *(self._take(section, kind) for kind in rest)]

    def _correction_table(self, first: Line) -> Record:
        """From version 34 a table goes on in lines of whole points, up to a point of zeros."""
        record = [first]
        while (
            self.raw.version >= 34
            and any(text.strip("0.+-Ee") for text in record[-1].fields[-3:])
            and self.lines
            and len(self.lines[0].fields) % 3 == 0
        ):
            record.append(self.lines.popleft())
        return record

    def _lines_of(self, section: str) -> list[Line]:
        lines = []
        while self._has_record(section):
            lines.append(self._take(section, section))
        return lines

    def _take(self, section: str, kind: str) -> Line:
        """The next line, which must fit its kind."""
        if not self.lines or self.lines[0].ends_data:
            raise self._cut_short(section)
        line = self.last = self.lines.popleft()
        line.names = self.names[kind]
        misfit = line.misfit()
        if kind in _SHORT and any(line.fields[len(line.names) :]):
            misfit = f"it has more than {len(line.names)} fields"
        if misfit:
            raise line.error(
                f"is in the {section} data, but {misfit}; mend it, or check that one 0 record ends"
                " each section above, also an empty one"
            )
        return line

    def _cut_short(self, section: str) -> InputError:
        return self.last.error(f"the file ends within the {section} data; save the case again")
