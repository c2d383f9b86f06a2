"""A PyPSA folder as a case."""

import tempfile
from pathlib import Path

import numpy as np
from pypower import idx_brch as br
from pypower import idx_gen as gn

from scenarios.errors import InputError
from scenarios.grid.formats.parsed import Parsed, parse
from scenarios.grid.formats.pypsa import files, series
from scenarios.tables import Table, read_text

_TABLES = (
    "buses",
    "lines",
    "transformers",
    "generators",
    "loads",
    "links",
    "shunt_impedances",
    "storage_units",
)
_BY_UNIT = ("ramp_limit", "start_up", "shut_down", "stand_by", "min_up", "min_down")
# What powerio would take no notice of: table, column, the values that are harmless, and the fix.
_UNREAD = (
    ("lines", "type", ("",), "run calculate_dependent_values(), then clear the column"),
    ("transformers", "type", ("",), "run calculate_dependent_values(), then clear the column"),
    ("links", "bus2", ("",), "write it as links between two buses"),
    ("buses", "carrier", ("", "AC"), "keep only the AC grid"),
    ("loads", "sign", ("", "-1", "-1.0"), "fold it into p_set"),
    ("generators", "sign", ("", "1", "1.0"), "fold it into p_nom"),
)


def read(folder: Path) -> Parsed:
    tables = {
        name: files.read_csv(path, ("name",))
        for name in _TABLES
        if (path := folder / f"{name}.csv").is_file()
    }
    if "buses" not in tables:
        raise InputError.at(
            folder, "", "has no buses.csv; give a PyPSA folder, RTS-GMLC's, or a grid file"
        )
    _refuse_unread_columns(tables)
    with tempfile.TemporaryDirectory() as static:
        settings = folder / "network.csv"
        text = read_text(settings) if settings.is_file() else "name\ngrid\n"
        (Path(static) / settings.name).write_text(text, encoding="utf-8")
        for name, table in tables.items():
            files.write_checked(table, Path(static) / f"{name}.csv")
        parsed = parse(folder, Path(static), "pypsa-csv")
    _rate(parsed, [tables[name] for name in ("lines", "transformers") if name in tables])
    parsed.notes.append(
        "buses are numbered by their row in buses.csv, unless their names are numbers; lines come"
        " before transformers"
    )
    series.add_series(folder, tables, parsed)
    if "generators" in tables:
        _keep_running(parsed, tables["generators"])
        _note_unread_of_units(folder, parsed, tables["generators"])
    for name, table in tables.items():
        if any("extendable" in c and any(files.flags(table, c, False)) for c in table.header):
            parsed.notes.append(
                f"{name}.csv has extendable rows; their nominal size is used, not the optimised one"
            )
    if (folder / "stores.csv").is_file():
        parsed.notes.append("stores are left out")
    if (folder / "global_constraints.csv").is_file():
        parsed.notes.append("global constraints are left out")
    return parsed


def _refuse_unread_columns(tables: dict[str, Table]) -> None:
    for name, column, harmless, fix in _UNREAD:
        if name in tables and tables[name].has(column):
            for row, value in enumerate(tables[name].text(column)):
                if value not in harmless:
                    raise tables[name].error(row, f"{value!r} is not read here; {fix}", column)


def _keep_running(parsed: Parsed, generators: Table) -> None:
    """A generator that is not committable keeps to its limits, so it runs if they exclude 0."""
    gen = parsed.case.gen
    operation = parsed.operation
    for row, committable in enumerate(files.flags(generators, "committable", False)):
        least_mw = np.max(operation.min_mw.get(row + 1, gen[row, gn.PMIN]))
        most_mw = np.min(operation.max_mw.get(row + 1, gen[row, gn.PMAX]))
        if not committable and (least_mw > 0 or most_mw < 0):
            operation.must_run.append(row + 1)


def _note_unread_of_units(folder: Path, parsed: Parsed, generators: Table) -> None:
    by_hour = [path.stem.partition("-")[2] for path in sorted(folder.glob("generators-*.csv"))]
    attributes = dict.fromkeys([*generators.header, *by_hour])
    if unread := ", ".join(name for name in attributes if name.startswith(_BY_UNIT)):
        parsed.notes.append(f"in generators.csv these are not read: {unread}; give them in [units]")
    if "p_set" in attributes:
        parsed.notes.append(
            "generators are scheduled anew, and not held to p_set; to hold one, give it equal"
            " p_min_pu and p_max_pu"
        )


def _rate(parsed: Parsed, tables: list[Table]) -> None:
    """In PyPSA a rating of 0 allows no flow, and in MATPOWER any."""
    first = 0
    for table in tables:
        rows = parsed.case.branch[first : (first := first + len(table.lines))]
        rows[:, br.RATE_A] *= files.numbers(table, "s_max_pu", 1)
        for row in np.flatnonzero((rows[:, br.RATE_A] == 0) & (rows[:, br.BR_STATUS] > 0))[:1]:
            raise table.error(int(row), "has no capacity; give it s_nom, or set active to False")
