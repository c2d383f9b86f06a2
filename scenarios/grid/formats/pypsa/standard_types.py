"""Lines and transformers that have a standard type in place of an impedance.

The figures in the two files beside this one are those of PyPSA 1.4 (MIT licence), which has most of
them from pandapower. A network's own types come before them.
"""

from pathlib import Path

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.errors import nearest
from scenarios.grid.formats.pypsa.files import Export, numbers, read_csv, texts, with_numbers
from scenarios.tables import Table
from scenarios.tables.spelling.names import quoted

# PyPSA's defaults, for the columns that are used.
_DEFAULTS = {
    "line_types": {"f_nom": 50, "r_per_length": 0, "x_per_length": 0, "c_per_length": 0},
    "transformer_types": dict.fromkeys(
        ("s_nom", "vsc", "vscr", "phase_shift", "tap_neutral", "tap_step"), 0
    ),
}


def typed_lines(export: Export, lines: Table) -> Table:
    has_type, own = _figures(export, "line_types", lines)
    length_km = numbers(lines, "length", 0)
    parallel = _parallel(lines, has_type)
    for row in np.flatnonzero(has_type & (length_km <= 0)).tolist():
        raise lines.error(row, "a line with a type needs its length; give it in km", "length")
    capacitance_f = 1e-9 * own["c_per_length"] * length_km * parallel
    columns = {
        "r": own["r_per_length"] * length_km / parallel,
        "x": own["x_per_length"] * length_km / parallel,
        "b": 2 * np.pi * own["f_nom"] * capacitance_f,
    }
    return with_numbers(lines, has_type, columns)


def typed_transformers(export: Export, transformers: Table) -> Table:
    """As in PyPSA, ``num_parallel`` divides the impedance and leaves the rating as it is."""
    has_type, own = _figures(export, "transformer_types", transformers)
    parallel = _parallel(transformers, has_type)
    steps = numbers(transformers, "tap_position", 0) - own["tap_neutral"]
    columns = {
        "r": own["vscr"] / 100 / parallel,
        "x": np.sqrt(own["vsc"] ** 2 - own["vscr"] ** 2) / 100 / parallel,
        "s_nom": own["s_nom"],
        "phase_shift": own["phase_shift"],
        "tap_ratio": 1 + steps * own["tap_step"] / 100,
    }
    return with_numbers(transformers, has_type, columns)


def _parallel(table: Table, has_type: Bools) -> Floats:
    parallel = np.where(has_type, numbers(table, "num_parallel", 1), 1)
    for row in np.flatnonzero(parallel <= 0).tolist():
        raise table.error(row, "must be above 0; mend it, or remove the row", "num_parallel")
    return parallel


def _figures(export: Export, kind: str, table: Table) -> tuple[Bools, dict[str, Floats]]:
    """Which rows have a type, and by column its figures for each row."""
    defaults = _DEFAULTS[kind]
    known = {"": np.zeros(len(defaults))}
    standard = read_csv(Path(__file__).with_name(f"{kind}.csv"))
    for types in filter(None, (standard, export.table(kind, ("name",)))):
        figures = np.column_stack([numbers(types, *pair) for pair in defaults.items()])
        known |= zip(types.text("name"), figures, strict=True)
    names = texts(table, "type")
    for row, name in enumerate(names):
        if name not in known:
            near = nearest(name, known)
            fix = f"write one such as {near!r}, or " if near else ""
            problem = f"{quoted(name)} is no known type; {fix}add it to {export.label(kind)}"
            raise table.error(row, problem, "type")
    by_row = np.reshape([known[name] for name in names], (-1, len(defaults)))
    return np.array(names) != "", dict(zip(defaults, by_row.T, strict=True))
