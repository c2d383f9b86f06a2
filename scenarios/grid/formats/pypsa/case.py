"""A PyPSA network as a case."""

import tempfile
from pathlib import Path

import numpy as np
from pypower import idx_brch as br
from pypower import idx_bus as bs

from scenarios.errors import InputError
from scenarios.grid.formats.parsed import Parsed, parse
from scenarios.grid.formats.pypsa import (
    files,
    generators,
    links,
    ratings,
    series,
    standard_types,
    storage,
    unread,
)
from scenarios.grid.formats.pypsa.attributes import READ
from scenarios.grid.formats.pypsa.files import Export
from scenarios.grid.names import by_id
from scenarios.tables import Table

_FOR_POWERIO = ("buses", "lines", "transformers", "generators", "loads", "shunt_impedances")
# PyPSA leaves out a column that holds only its default. powerio needs these.
_DEFAULTS = {
    "buses": {"v_nom": 1.0},
    "transformers": {"s_nom": 0.0},
    "generators": {"marginal_cost": 0.0},
}
_ELECTRIC = ("", "ac", "electricity")


def read(export: Export, dispatches_links: bool = False) -> Parsed:
    unread.refuse_scenarios(export)
    tables = _static_tables(export)
    unread.refuse(export, tables)
    if "lines" in tables:
        tables["lines"] = standard_types.typed_lines(export, tables["lines"])
    if "transformers" in tables:
        tables["transformers"] = standard_types.typed_transformers(export, tables["transformers"])
    if "generators" in tables:
        tables["generators"] = generators.in_mw(tables["generators"])
    if dispatches_links and "lines" in tables:
        tables["lines"] = _with_dc_flows(tables["lines"], tables["buses"])
    parsed = _converted(export, tables)
    numbers = parsed.case.bus[:, bs.BUS_I].astype(int).tolist()
    number_of = dict(zip(tables["buses"].text("name"), numbers, strict=True))
    branches = [tables[name] for name in ("lines", "transformers") if name in tables]
    _leave_out_other_carriers(parsed, tables["buses"], dispatches_links)
    ratings.rate(parsed, branches)
    _name_and_place(parsed, tables, branches, number_of)
    series.add_hours_and_loads(export, tables, parsed)
    if "generators" in tables:
        generators.complete(export, tables["generators"], parsed)
    if "links" in tables:
        links.add_links(export, tables["links"], number_of, parsed, dispatches_links)
    if "storage_units" in tables:
        tables["storage_units"] = storage.without_idle(export, tables["storage_units"], parsed)
        storage.add_stores(tables["storage_units"], number_of, parsed)
    parsed.notes += unread.notes(export, tables)
    return parsed


def _static_tables(export: Export) -> dict[str, Table]:
    tables = {}
    for name in READ:
        if table := export.table(name, () if name == "snapshots" else ("name",)):
            tables[name] = series.with_constant_series(export, name, table)
    if "buses" not in tables:
        problem = f"has no {export.label('buses')}; give a PyPSA network, RTS-GMLC, or a grid file"
        raise InputError.at(export.source, "", problem)
    return tables


def _converted(export: Export, tables: dict[str, Table]) -> Parsed:
    with tempfile.TemporaryDirectory() as static:
        (Path(static) / "network.csv").write_text("name\ngrid\n", encoding="utf-8")
        for name in tables.keys() & _FOR_POWERIO:
            files.write_checked(tables[name], Path(static) / f"{name}.csv", _DEFAULTS.get(name, {}))
        parsed = parse(export.source, Path(static), "pypsa-csv")
    parsed.notes.append(
        f"buses are numbered by their row in {export.label('buses')}, unless all their names are"
        " numbers; lines come before transformers"
    )
    return parsed


def _with_dc_flows(lines: Table, buses: Table) -> Table:
    """Between DC buses the flows divide by resistance, as they do elsewhere by reactance."""
    is_dc_bus = np.char.lower(files.texts(buses, "carrier")) == "dc"
    is_dc = np.isin(files.texts(lines, "bus0"), np.array(buses.text("name"))[is_dc_bus])
    if not is_dc.any():
        return lines
    return files.with_numbers(lines, is_dc, {"x": files.numbers(lines, "r", 0)})


def _leave_out_other_carriers(parsed: Parsed, buses: Table, keeps_dc: bool) -> None:
    """Buses such as those of heat or hydrogen, and DC buses. Their links keep their flows."""
    case = parsed.case
    carriers = np.char.lower(files.texts(buses, "carrier"))
    if keeps_dc:
        carriers = np.where(carriers == "dc", "ac", carriers)
    has_branch = np.isin(case.bus[:, bs.BUS_I], case.branch[:, [br.F_BUS, br.T_BUS]])
    is_other = (carriers == "dc") | ~(has_branch | np.isin(carriers, _ELECTRIC))
    if is_other.all() and len(set(carriers)) == 1 and carriers[0] != "dc":
        return  # That is the network's own word for electricity.
    case.bus[is_other, bs.BUS_TYPE] = bs.NONE
    if is_other.any():
        names = ", ".join(sorted(set(carriers[is_other]))[:6])
        parsed.notes.append(f"{is_other.sum()} bus(es) of other carriers are left out: {names}")


def _name_and_place(
    parsed: Parsed, tables: dict[str, Table], branches: list[Table], number_of: dict[str, int]
) -> None:
    parsed.names |= by_id("bus", [(number, name) for name, number in number_of.items()])
    of_branches = [name for table in branches for name in table.text("name")]
    parsed.names |= by_id("branch", enumerate(of_branches, 1))
    if loads := tables.get("loads"):
        at_bus = zip(files.buses_of(loads, "bus", number_of), loads.text("name"), strict=True)
        parsed.names |= by_id("load", at_bus)
    east = files.numbers(tables["buses"], "x", 0)
    north = files.numbers(tables["buses"], "y", 0)
    if east.any() or north.any():
        parsed.positions = dict(zip(number_of.values(), zip(east, north, strict=True), strict=True))
