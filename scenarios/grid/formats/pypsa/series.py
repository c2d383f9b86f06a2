"""PyPSA's time series: tables named ``table-attribute``, with a row for each snapshot."""

from contextlib import suppress

import numpy as np
import pandas as pd
from pypower import idx_bus as bs
from pypower import idx_gen as gn

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.grid.formats.parsed import Parsed
from scenarios.grid.formats.pypsa.files import Export, numbers
from scenarios.tables import Table
from scenarios.tables.spelling.names import quoted

# Inputs that would change flows or costs. Other series are read, are results, or get a note.
_REFUSED = (
    *("generators-marginal_cost", "generators-marginal_cost_quadratic", "lines-s_max_pu"),
    *("transformers-s_max_pu", "transformers-phase_shift", "transformers-tap_ratio"),
)
_READ = ("loads-p_set", "generators-p_min_pu", "generators-p_max_pu")
_INDEX_NAMES = {"", "name", "snapshot"}
_WEIGHTINGS = ("weightings", "objective", "generators", "stores")


def add_series(export: Export, tables: dict[str, Table], parsed: Parsed) -> None:
    """Loads and units' limits by hour. The case keeps the mean load, and the widest limits."""
    _refuse_unread(export)
    read = {name: by_row(export, name, tables.get(name.partition("-")[0])) for name in _READ}
    if not any(read.values()):
        with suppress(InputError):  # A study that sets its own hours needs no snapshots.
            parsed.operation.snapshots = hours(export)
        return
    parsed.operation.hours = hours(export)
    loads, least, most = read.values()
    if loads:
        _add_loads(parsed, loads)
    if least or most:
        _add_limits(parsed, tables["generators"], least, most)
    names = ", ".join(export.label(name) for name, series in read.items() if series)
    parsed.notes.append(f"{parsed.operation.hours} hour(s) are read from {names}")


def _refuse_unread(export: Export) -> None:
    for name in _REFUSED:
        if series := _series(export, name):
            table, _, attribute = name.partition("-")
            fix = f"put one value in the column {attribute} of {export.label(table)}"
            problem = f"this time series is not read here; {fix}, and delete the series"
            raise InputError.at(series.source, "", problem)


def _series(export: Export, name: str) -> Table | None:
    """Its first column names the snapshot."""
    table = export.table(name)
    return table if table and set(table.header) - _INDEX_NAMES else None


def _snapshots(export: Export) -> Table:
    snapshots = export.table("snapshots")
    if snapshots is None or not snapshots.lines:
        problem = "has no snapshot; export the network again"
        raise InputError.at(export.source, export.label("snapshots"), problem)
    return snapshots


def hours(export: Export) -> int:
    """How many snapshots there are. Each must be an hour."""
    snapshots = _snapshots(export)
    fix = "resample the network to hours, each with a weighting of 1"
    if snapshots.has("period"):
        problem = "has investment periods; export the hours of one period"
        raise InputError.at(snapshots.source, "", problem)
    for column in _WEIGHTINGS:
        for row in np.flatnonzero(numbers(snapshots, column, 1) != 1).tolist():
            raise snapshots.error(row, f"this snapshot is not one hour; {fix}", column)
    for column in filter(snapshots.has, ("snapshot", "name")):
        names = pd.Series(snapshots.text(column))
        if names.str.isdigit().all():
            continue
        times = pd.to_datetime(names, errors="coerce", utc=True, format="ISO8601")
        if len(names) > 1 and times.isna().any():
            problem = "is no time; write it like 2024-01-31 13:00, or number the snapshots"
            raise snapshots.error(int(times.isna().argmax()), problem, column)
        for row in np.flatnonzero(times.diff()[1:] != pd.Timedelta(hours=1)).tolist():
            raise snapshots.error(row + 1, f"is not an hour after the one before; {fix}", column)
    return len(snapshots.lines)


def by_row(export: Export, name: str, elements: Table | None) -> dict[int, Floats]:
    """Each column of a series, by its element's row in the static table."""
    series = _series(export, name)
    if series is None:
        return {}
    if series.cells[0] not in _snapshots(export).cells[:2]:
        hours(export)  # A fault in the snapshots themselves is the likelier cause.
        problem = f"its first column is not the snapshots of {export.label('snapshots')}"
        raise InputError.at(series.source, "", f"{problem}; give a row for each, in the same order")
    rows = {name: row for row, name in enumerate(elements.text("name"))} if elements else {}
    for name in series.header[1:]:
        if name not in rows:
            problem = "has no row in the static table; add one, or remove the column"
            raise InputError.at(series.source, f"column {quoted(name)}", problem)
    return {rows[name]: numbers(series, name) for name in series.header[1:]}


def _add_loads(parsed: Parsed, series: dict[int, Floats]) -> None:
    at_bus = parsed.operation.load_mw
    for row, load in enumerate(parsed.network.loads):
        if load["in_service"]:
            own_mw = series.get(row, np.full(parsed.operation.hours, load["p"]))
            at_bus[load["bus"]] = at_bus.get(load["bus"], 0.0) + own_mw
    bus = parsed.case.bus
    for number, load_mw in at_bus.items():
        # A bus whose load is 0 in the case would count as having none.
        bus[bus[:, bs.BUS_I] == number, bs.PD] = load_mw.mean() or load_mw.max()


def _add_limits(
    parsed: Parsed, generators: Table, least: dict[int, Floats], most: dict[int, Floats]
) -> None:
    gen = parsed.case.gen
    nominal_mw = numbers(generators, "p_nom", 0)
    ones = np.ones(parsed.operation.hours)
    for row in sorted(least.keys() | most.keys()):
        if not gen[row, gn.GEN_STATUS]:
            continue
        if not np.isfinite(nominal_mw[row]):
            raise generators.error(row, "must be finite, as a series is a share of it", "p_nom")
        min_mw = least[row] * nominal_mw[row] if row in least else ones * gen[row, gn.PMIN]
        max_mw = most[row] * nominal_mw[row] if row in most else ones * gen[row, gn.PMAX]
        for hour in np.flatnonzero(min_mw > max_mw + 1e-9):
            raise generators.error(row, f"p_min_pu is above p_max_pu in hour {hour}; mend one")
        parsed.operation.min_mw[row + 1] = min_mw
        parsed.operation.max_mw[row + 1] = max_mw
        gen[row, gn.PMIN] = min_mw.min()
        gen[row, gn.PMAX] = max_mw.max()
