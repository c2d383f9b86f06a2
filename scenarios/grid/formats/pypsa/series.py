"""A PyPSA folder's time series: files ``table-attribute.csv``, with a row for each snapshot."""

from pathlib import Path

import numpy as np
import pandas as pd
from pypower import idx_bus as bs
from pypower import idx_gen as gn

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.grid.formats.parsed import Parsed
from scenarios.grid.formats.pypsa.files import numbers, read_csv
from scenarios.tables import Table
from scenarios.tables.spelling.names import quoted

_READ = ("loads-p_set", "generators-p_min_pu", "generators-p_max_pu")
# Inputs that would change flows or costs. Other series are results, or of what is left out.
_REFUSED = (
    *("generators-marginal_cost", "generators-marginal_cost_quadratic", "lines-s_max_pu"),
    *("transformers-s_max_pu", "transformers-phase_shift", "transformers-tap_ratio"),
    *("links-p_set", "links-efficiency"),
)
_INDEX_NAMES = {"", "name", "snapshot"}
_WEIGHTINGS = ("weightings", "objective", "generators")


def add_series(folder: Path, tables: dict[str, Table], parsed: Parsed) -> None:
    """Loads and units' limits by hour. The case keeps the mean load, and the widest limits."""
    for name, series in _present(folder, _REFUSED).items():
        table, _, attribute = name.partition("-")
        raise InputError.at(
            series.source,
            "",
            f"this time series is not read here; put one value in the column {attribute} of"
            f" {table}.csv, and delete this file",
        )
    present = _present(folder, _READ)
    if not present:
        return
    snapshots = _hourly_snapshots(folder)
    parsed.operation.hours = len(snapshots.lines)
    by_row = {
        name: _by_row(series, tables.get(name.partition("-")[0]), snapshots)
        for name, series in present.items()
    }
    if "loads-p_set" in by_row:
        _add_loads(parsed, by_row["loads-p_set"])
    least, most = (by_row.get(f"generators-p_{side}_pu", {}) for side in ("min", "max"))
    if least or most:
        _add_limits(parsed, tables["generators"], least, most)
    files = ", ".join(f"{name}.csv" for name in present)
    parsed.notes.append(f"{parsed.operation.hours} hour(s) are read from {files}")


def _present(folder: Path, names: tuple[str, ...]) -> dict[str, Table]:
    """The files that hold a series. Their first column names the snapshot."""
    tables = {name: read_csv(path) for name in names if (path := folder / f"{name}.csv").is_file()}
    return {name: table for name, table in tables.items() if set(table.header) - _INDEX_NAMES}


def _hourly_snapshots(folder: Path) -> Table:
    snapshots = read_csv(folder / "snapshots.csv")
    fix = "resample the network to hours, each with a weighting of 1"
    if not snapshots.lines:
        raise InputError.at(snapshots.source, "", "has no snapshot; export the network again")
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
    return snapshots


def _by_row(series: Table, elements: Table | None, snapshots: Table) -> dict[int, Floats]:
    """Each column of a series, by its element's row in the static table."""
    if series.cells[0] not in snapshots.cells[:2]:
        problem = "its first column is not the snapshots of snapshots.csv; give a row for each"
        raise InputError.at(series.source, "", f"{problem}, in the same order")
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
