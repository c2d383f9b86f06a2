"""Substations of nodes and breakers. A bus whose nodes are not all joined becomes several buses."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

from pypower import idx_bus as bs

from scenarios.grid.formats.psse.lines import Line
from scenarios.grid.formats.psse.sections import RawFile, Substation
from scenarios.grid.matpower import Join

_AT_ONE_BUS = {"L": "load", "F": "fixed shunt", "M": "generator"}
_TERMINAL_FIELDS = {"B": ("J", "ID"), "2": ("J", "ID"), "3": ("J", "K", "ID")}


class Terminal(NamedTuple):
    """One end of a piece of equipment, as a substation's terminal records name it."""

    bus: int
    kind: str
    other_buses: frozenset[int]
    id: str


class End(NamedTuple):
    """The field that holds a terminal's bus number."""

    terminal: Terminal
    line: Line
    field: str


@dataclass
class Section:
    """The nodes of one bus that closed switches join, by the equipment on them."""

    nodes: frozenset[Line]  # of other buses too, if a closed switch leads there
    in_service: bool
    terminals: list[Terminal]

    @property
    def has_generator(self) -> bool:
        return any(terminal.kind == "M" for terminal in self.terminals)


def split_buses(raw: RawFile) -> list[Join]:
    """Give each further section of a bus a new bus, and move its equipment there.

    Returns the buses that closed switches join.
    """
    buses = {line.bus("I"): line for line in raw.first_lines("bus")}
    new_bus: dict[Terminal, int] = {}
    parted: dict[int, list[int]] = {}
    number = max(buses, default=0)
    by_substation = [_sections(substation) for substation in raw.substations]
    for by_bus in by_substation:
        for bus, sections in by_bus.items():
            if bus not in buses or (len(sections) == 1 and sections[0].in_service):
                continue
            kept, *others = _by_rank(sections, is_swing=buses[bus].number("IDE") == bs.REF)
            new_bus |= dict.fromkeys(kept.terminals, bus)
            parted[bus] = []
            for section in others:
                number += 1
                parted[bus].append(number)
                new_bus |= dict.fromkeys(section.terminals, number)
                raw.records["bus"].append([_bus_line(buses[bus], number, section)])
            if not kept.in_service:
                buses[bus].set("IDE", bs.NONE)
    for terminal, line, field in _ends(raw) if parted else []:
        if terminal in new_bus:
            line.set(field, new_bus[terminal])
        elif terminal.bus in parted and terminal.kind != "S":
            raise line.error(
                f"open switches split bus {terminal.bus}, and no terminal record says on which"
                " node this is; add one to the substation data"
            )
    splits = [f"bus {bus} gives {', '.join(map(str, new))}" for bus, new in parted.items() if new]
    if splits:
        more = f"; and {len(splits) - 5} more" if len(splits) > 5 else ""
        raw.notes.append(f"open switches split off new buses: {'; '.join(splits[:5])}{more}")
    return [join for by_bus in by_substation for join in _joins(by_bus, new_bus)]


def _joins(by_bus: dict[int, list[Section]], new_bus: dict[Terminal, int]) -> list[Join]:
    on_nodes: dict[frozenset[Line], list[int]] = defaultdict(list)
    for bus, sections in by_bus.items():
        for section in sections:
            number = new_bus.get(section.terminals[0], bus) if section.terminals else bus
            on_nodes[section.nodes].append(number)
    return [(first, other) for first, *others in on_nodes.values() for other in others]


def _by_rank(sections: list[Section], is_swing: bool) -> list[Section]:
    """The first keeps the bus's number: that with the swing generator, or the most equipment."""
    return sorted(
        sections,
        key=lambda s: (s.in_service, is_swing and s.has_generator, len(s.terminals)),
        reverse=True,
    )


def _bus_line(original: Line, number: int, section: Section) -> Line:
    line = replace(original, fields=list(original.fields))
    line.set("I", number)
    if not section.in_service or original.number("IDE") == bs.NONE:
        line.set("IDE", bs.NONE)
    else:
        line.set("IDE", bs.PV if section.has_generator else bs.PQ)
    return line


def _sections(substation: Substation) -> dict[int, list[Section]]:
    """Those with equipment, by bus."""
    nodes = {line.number("NI"): line for line in substation.nodes}

    def node(line: Line, field: str) -> Line:
        if line.number(field) not in nodes:
            raise line.error(f"node {line.number(field):g} is not in this substation; add it")
        return nodes[line.number(field)]

    joined = {line: frozenset([line]) for line in substation.nodes}
    for switch in substation.switches:
        one = node(switch, "NI")
        other = node(switch, "NJ")
        if all(line.number("STATUS", 1) for line in (switch, one, other)):
            group = joined[one] | joined[other]
            joined |= dict.fromkeys(group, group)
    by_bus: dict[int, dict[frozenset[Line], Section]] = defaultdict(dict)
    for line in substation.terminals:
        own = node(line, "NI")
        empty = Section(joined[own], in_service=bool(own.number("STATUS", 1)), terminals=[])
        by_bus[line.bus("I")].setdefault(joined[own], empty).terminals.append(_terminal(line))
    for own in substation.nodes:
        is_coupled = len({line.bus("I") for line in joined[own]}) > 1
        if is_coupled and own.bus("I") not in by_bus:  # No terminal says where its equipment is.
            by_bus[own.bus("I")][joined[own]] = Section(joined[own], in_service=True, terminals=[])
    return {bus: list(sections.values()) for bus, sections in by_bus.items()}


def _terminal(line: Line) -> Terminal:
    kind = line.text("TYPE")
    line = replace(line, names=(*line.names, *_TERMINAL_FIELDS.get(kind, ("ID",))))
    if misfit := line.misfit():
        raise line.error(f"{misfit}; mend this terminal record")
    others = frozenset(line.bus(name) for name in ("J", "K") if name in line.names)
    # Switched shunts have no ID before version 35.
    return Terminal(line.bus("I"), kind, others, "" if kind == "S" else line.text("ID", "1"))


def _ends(raw: RawFile) -> list[End]:
    ends = []

    def add(line: Line, kind: str, fields: str, id: str) -> None:
        for field in fields:
            others = frozenset(line.bus(other) for other in fields if other != field)
            ends.append(End(Terminal(line.bus(field), kind, others, id), line, field))

    for kind, section in _AT_ONE_BUS.items():
        for line in raw.first_lines(section):
            add(line, kind, "I", line.text("ID", "1"))
    for line in raw.first_lines("switched shunt"):
        add(line, "S", "I", "")
    for line in raw.first_lines("branch"):
        add(line, "B", "IJ", line.text("CKT", "1"))
    for line in raw.first_lines("transformer"):
        fields = "IJK" if line.bus("K") else "IJ"
        add(line, str(len(fields)), fields, line.text("CKT", "1"))
    for first, *converters in raw.records["two-terminal DC"]:
        for converter in converters:
            add(converter, "D", "I", first.text("NAME"))
    for first, *converters in raw.records["VSC DC line"]:
        for converter in converters:
            add(converter, "V", "I", first.text("NAME"))
    for line in raw.first_lines("system switching device"):
        if line.number("STAT", 1):
            add(line, "B", "IJ", line.text("CKT", "1"))
    return ends
