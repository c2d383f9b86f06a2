"""The names in a .raw file."""

from scenarios.grid.formats.psse.lines import Line
from scenarios.grid.formats.psse.sections import RawFile
from scenarios.grid.names import by_id


def names_of(raw: RawFile) -> dict[str, tuple[str, ...]]:
    """A generator has no name of its own, so it takes its bus's name and its machine id."""
    of_bus = {line.bus("I"): _name(line) for line in raw.first_lines("bus")}
    of_units = [
        of_bus[line.bus("I")] and f"{of_bus[line.bus('I')]} {line.text('ID', '1')}"
        for line in raw.first_lines("generator")
    ]
    return (
        by_id("bus", of_bus.items())
        | by_id("gen", enumerate(of_units, 1))
        | by_id("branch", enumerate(_of_branches(raw), 1))
    )


def _of_branches(raw: RawFile) -> list[str]:
    """Branches go lines, two-winding transformers, then the legs of each star in service."""
    transformers = raw.first_lines("transformer")
    names = [_name(line) for line in raw.first_lines("branch")]
    names += [_name(line) for line in transformers if not line.bus("K")]
    for line in transformers:
        if line.bus("K") and line.number("STAT", 1):
            names += [_name(line) and f"{_name(line)} winding {number}" for number in (1, 2, 3)]
    return names


def _name(line: Line) -> str:
    has_name = "NAME" in line.names and not line.holds_number("NAME")
    return " ".join(line.as_written("NAME").split()) if has_name else ""
