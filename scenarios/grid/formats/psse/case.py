"""A .raw file as a case.

powerio goes by the comments between sections, and passes over some records. So the file is split
here, and powerio converts a copy that holds only what it reads, under the comments it expects.
"""

import io
from pathlib import Path

import numpy as np
from pypower import idx_brch as br
from pypower import idx_bus as bs

from scenarios.errors import InputError
from scenarios.grid.formats.operation import Operation
from scenarios.grid.formats.parsed import Parsed, parse
from scenarios.grid.formats.psse import corrections, naming, substations, vsc
from scenarios.grid.formats.psse.sections import RawFile, split_file
from scenarios.grid.matpower import Join

_CONVERTED = (
    *("bus", "load", "fixed shunt", "generator", "branch", "transformer"),
    *("two-terminal DC", "switched shunt"),
)
_NO_LIMIT_MW = 9999  # PSS/E's default for PT, and for -PB


def read(path: Path, text: str) -> Parsed:
    raw = split_file(path, text)
    _refuse_unread_equipment(raw)
    _check_buses(raw)
    factors = corrections.winding_factors(raw)
    # A .dyr file names each machine by the bus that it has before any is split.
    machines = [(line.bus("I"), line.text("ID", "1")) for line in raw.first_lines("generator")]
    joins = substations.split_buses(raw)
    _fill_limits(raw)
    _fill_branch_status(raw)
    _note_phase_control(raw)
    parsed = parse(path, io.StringIO(_for_powerio(raw)), "psse")
    _check_counts(path, raw, parsed)
    _correct_impedances(raw, parsed, factors)
    _add_line_shunts(raw, parsed)
    vsc.add_lines(raw, parsed)
    parsed.joins = joins + _closed_switches(raw)
    parsed.names = naming.names_of(raw)
    parsed.operation = Operation(machines=machines, frequency_hz=_base_frequency_hz(raw))
    # A missing correction table has its own note, and powerio is given no table.
    parsed.notes += raw.notes + [w for w in parsed.warnings if "impedance correction" not in w]
    return parsed


def _base_frequency_hz(raw: RawFile) -> float | None:
    return raw.header.number("BASFRQ") if raw.header.holds_number("BASFRQ") else None


def _closed_switches(raw: RawFile) -> list[Join]:
    switches = raw.first_lines("system switching device")
    return [(line.bus("I"), line.bus("J")) for line in switches if line.number("STAT", 1)]


def _refuse_unread_equipment(raw: RawFile) -> None:
    """What is in service and carries active power. A FACTS device with no bus J carries none."""
    in_service = {
        "a multi-terminal DC line": [
            r for r in raw.first_lines("multi-terminal DC") if r.number("MDC")
        ],
        "a series FACTS device": [
            r for r in raw.first_lines("FACTS device") if r.bus("J") and r.number("MODE", 1)
        ],
        "an induction machine": [
            r for r in raw.first_lines("induction machine") if r.number("STAT", 1)
        ],
    }
    for what, lines in in_service.items():
        if lines:
            raise lines[0].error(
                f"{what} is not read here, and would change the flows; remove it, or write it as"
                " loads and branches"
            )
    for line in raw.first_lines("transformer"):
        for code in ("CW", "CZ"):
            if line.number(code, 1) not in (1, 2, 3):
                raise line.error(f"{code} is {line.number(code):g}; it must be 1, 2 or 3")


def _check_buses(raw: RawFile) -> None:
    """Every bus that a record names must exist. Metered ends lose their minus signs."""
    known = {line.number("I") for line in raw.first_lines("bus")}
    sections = (*_CONVERTED[1:], "system switching device", "VSC DC line")
    lines = [line for section in sections for record in raw.records[section] for line in record]
    for line in lines:
        for name in ("I", "J", "K"):
            if name not in line.names or (name == "K" and not line.number("K")):
                continue
            if abs(line.number(name)) not in known:
                raise line.error(
                    f"bus {abs(line.number(name)):g} is not in the bus data; add it, or mend {name}"
                )
            line.set(name, line.bus(name))


def _fill_limits(raw: RawFile) -> None:
    """powerio would take a generator with no PT for one with no capacity."""
    unlimited = []
    for number, line in enumerate(raw.first_lines("generator"), start=1):
        if line.number("PT", _NO_LIMIT_MW) == _NO_LIMIT_MW:
            line.set("PT", _NO_LIMIT_MW)
        if line.number("STAT", 1) and _NO_LIMIT_MW in (line.number("PT"), -line.number("PB")):
            unlimited.append(number)
    if unlimited:
        raw.notes.append(
            f"{len(unlimited)} generator(s), first gen:{unlimited[0]}, have PSS/E's default limit"
            f" of {_NO_LIMIT_MW} MW; give the true ones as min_mw and max_mw in [units]"
        )


def _fill_branch_status(raw: RawFile) -> None:
    """powerio would take a record that stops before STAT for one of version 33, with no NAME."""
    if raw.version >= 34:
        for line in raw.first_lines("branch"):
            if not line.holds_number("NAME"):
                line.set("STAT", int(line.number("STAT", 1)))


def _note_phase_control(raw: RawFile) -> None:
    controlled = [
        winding
        for first, _, *windings in raw.records["transformer"]
        for winding in windings
        if first.number("STAT", 1) and winding.number("COD") in corrections.PHASE_CONTROLS
    ]
    if controlled:
        raw.notes.append(
            f"{len(controlled)} phase shifter(s), first in line {controlled[0].place}, keep their"
            " angle and do not control their flow"
        )


def _for_powerio(raw: RawFile) -> str:
    lines = [raw.header.written(), "", ""]
    for section in _CONVERTED:
        lines.append(f"0 / BEGIN {section.upper()} DATA")
        lines += [line.written() for record in raw.records[section] for line in record]
    return "\n".join([*lines, "0", "Q", ""])


def _check_counts(path: Path, raw: RawFile, parsed: Parsed) -> None:
    network = parsed.network
    for sections, converted in (
        (["bus"], network.n_buses),
        (["load"], network.n_loads),
        (["fixed shunt", "switched shunt"], network.n_shunts),
        (["generator"], network.n_generators),
        (["branch", "transformer"], network.n_branches + network.n_transformers_3w),
        (["two-terminal DC"], network.n_hvdc),
    ):
        written = sum(len(raw.records[section]) for section in sections)
        if converted != written:
            problem = (
                f"has {written} record(s), but {converted} could be read; save the case again, as"
                " version 33 or as a MATPOWER case"
            )
            raise InputError.at(path, f"{' and '.join(sections)} data", problem)


def _correct_impedances(raw: RawFile, parsed: Parsed, factors: list[list[complex]]) -> None:
    """Branches go lines, two-winding transformers, then the legs of each star in service."""
    transformers = list(zip(raw.first_lines("transformer"), factors, strict=True))
    two_winding = [own for line, own in transformers if not line.bus("K")]
    stars = [own for line, own in transformers if line.bus("K") and line.number("STAT", 1)]
    rows = parsed.case.branch[len(raw.records["branch"]) :]
    impedance = rows[:, br.BR_R] + 1j * rows[:, br.BR_X]
    impedance *= np.array([factor for own in two_winding + stars for factor in own])
    rows[:, br.BR_R] = impedance.real
    rows[:, br.BR_X] = impedance.imag


def _add_line_shunts(raw: RawFile, parsed: Parsed) -> None:
    """GI and GJ, the conductances at a line's ends, draw power as a bus's shunt does."""
    bus = parsed.case.bus
    for line in parsed.network.branches[: len(raw.records["branch"])]:
        for end, conductance in ((line["from_id"], line["g_fr"]), (line["to_id"], line["g_to"])):
            if line["in_service"] and conductance:
                bus[bus[:, bs.BUS_I] == end, bs.GS] += conductance * parsed.case.base_mva
