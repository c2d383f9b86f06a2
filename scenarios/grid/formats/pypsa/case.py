"""A PyPSA network as a case."""

import tempfile
from pathlib import Path

import numpy as np
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_gen as gn

from scenarios.errors import InputError
from scenarios.grid.formats.parsed import Parsed, parse
from scenarios.grid.formats.pypsa import files, links, series, standard_types, storage
from scenarios.grid.formats.pypsa.files import Export
from scenarios.grid.names import by_id
from scenarios.tables import Table

_FOR_POWERIO = ("buses", "lines", "transformers", "generators", "loads", "shunt_impedances")
_TABLES = (*_FOR_POWERIO, "links", "storage_units")
# PyPSA leaves out a column that holds only its default. powerio needs these.
_DEFAULTS = {
    "buses": {"v_nom": 1.0},
    "transformers": {"s_nom": 0.0},
    "generators": {"marginal_cost": 0.0},
}
_ELECTRIC = ("", "ac", "electricity")
_BY_UNIT = ("ramp_limit", "start_up", "shut_down", "min_up", "min_down")
_RESULTS = ("start_up", "shut_down")
# What is not read: table, column, the values that are harmless, and the fix.
_UNREAD = (
    ("links", "bus2", ("",), "write it as links between two buses"),
    ("links", "delay", ("", "0", "0.0"), "set it to 0"),
    ("storage_units", "sign", ("", "1", "1.0"), "set it to 1, and give the unit in MW and MWh"),
    ("loads", "sign", ("", "-1", "-1.0"), "set it to -1, and give p_set as the MW drawn"),
)


def read(export: Export) -> Parsed:
    tables = {name: table for name in _TABLES if (table := export.table(name, ("name",)))}
    if "buses" not in tables:
        problem = f"has no {export.label('buses')}; give a PyPSA network, RTS-GMLC, or a grid file"
        raise InputError.at(export.source, "", problem)
    _refuse_unread_columns(tables)
    if "lines" in tables:
        tables["lines"] = standard_types.typed_lines(export, tables["lines"])
    if "transformers" in tables:
        tables["transformers"] = standard_types.typed_transformers(export, tables["transformers"])
    if "generators" in tables:
        tables["generators"] = _in_mw(tables["generators"])
    parsed = _converted(export, tables)
    numbers = parsed.case.bus[:, bs.BUS_I].astype(int).tolist()
    number_of = dict(zip(tables["buses"].text("name"), numbers, strict=True))
    branches = [tables[name] for name in ("lines", "transformers") if name in tables]
    _leave_out_other_carriers(parsed, tables["buses"])
    _rate(parsed, branches)
    _name_and_place(parsed, tables, branches, number_of)
    series.add_series(export, tables, parsed)
    if "generators" in tables:
        _describe_units(parsed, tables["generators"])
        _note_unread_of_units(export, parsed, tables["generators"])
    if "links" in tables:
        links.add_links(export, tables["links"], number_of, parsed)
    if "storage_units" in tables:
        storage.add_stores(export, tables["storage_units"], number_of, parsed)
    _note_what_is_left_out(export, parsed, tables)
    return parsed


def _in_mw(generators: Table) -> Table:
    """``sign`` is the MW in one unit of a generator's power, such as 0.001 for kW."""
    sign = files.numbers(generators, "sign", 1)
    size = files.numbers(generators, "p_nom", 0)
    for row in np.flatnonzero(~(np.isfinite(sign) & (sign > 0))).tolist():
        fix = "for a consumer write sign 1, p_min_pu -1, p_max_pu 0, and negate marginal_cost"
        raise generators.error(row, f"must be above 0; {fix}", "sign")
    for row in np.flatnonzero(np.isinf(size)).tolist():
        raise generators.error(row, "is infinite; give a size above the total load", "p_nom")
    if (sign == 1).all():
        return generators
    columns = {
        "p_nom": size * sign,
        "marginal_cost": files.numbers(generators, "marginal_cost", 0) / sign,
        "marginal_cost_quadratic": files.numbers(generators, "marginal_cost_quadratic", 0)
        / sign**2,
    }
    return files.with_numbers(generators, sign != 1, columns)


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


def _leave_out_other_carriers(parsed: Parsed, buses: Table) -> None:
    """DC buses, and buses such as those of heat or hydrogen. Their links keep their flows."""
    case = parsed.case
    carriers = np.char.lower(files.texts(buses, "carrier"))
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


def _note_what_is_left_out(export: Export, parsed: Parsed, tables: dict[str, Table]) -> None:
    for name, table in tables.items():
        if any("extendable" in c and any(files.flags(table, c, False)) for c in table.header):
            parsed.notes.append(
                f"{export.label(name)} has extendable rows; their nominal size is used, not the"
                " optimised one"
            )
    for name in ("stores", "processes", "global_constraints"):
        if export.table(name):
            parsed.notes.append(f"{name.replace('_', ' ')} are left out")


def _refuse_unread_columns(tables: dict[str, Table]) -> None:
    for name, column, harmless, fix in _UNREAD:
        if name in tables and tables[name].has(column):
            for row, value in enumerate(tables[name].text(column)):
                if value not in harmless:
                    raise tables[name].error(row, f"{value!r} is not read here; {fix}", column)


def _describe_units(parsed: Parsed, generators: Table) -> None:
    """A generator that is not committable keeps to its limits, so it runs if they exclude 0."""
    gen = parsed.case.gen
    operation = parsed.operation
    parsed.names |= by_id("gen", enumerate(generators.text("name"), 1))
    operation.carriers = dict(enumerate(files.texts(generators, "carrier"), 1))
    operation.capacity_mw = dict(enumerate(files.numbers(generators, "p_nom", 0).tolist(), 1))
    for row, committable in enumerate(files.flags(generators, "committable", False)):
        least_mw = np.max(operation.min_mw.get(row + 1, gen[row, gn.PMIN]))
        most_mw = np.min(operation.max_mw.get(row + 1, gen[row, gn.PMAX]))
        if not committable and (least_mw > 0 or most_mw < 0):
            operation.must_run.append(row + 1)


def _note_unread_of_units(export: Export, parsed: Parsed, generators: Table) -> None:
    by_hour = [name for name in export.attributes_by_hour("generators") if name not in _RESULTS]
    attributes = dict.fromkeys([*generators.header, *by_hour])
    if unread := ", ".join(name for name in attributes if name.startswith(_BY_UNIT)):
        table = export.label("generators")
        parsed.notes.append(f"in {table} these are not read: {unread}; give them in [units]")
    if "stand_by_cost" in attributes:
        parsed.notes.append("the generators' stand_by_cost is left out of the costs")
    if limits := ", ".join(name for name in attributes if name.startswith("e_sum")):
        parsed.notes.append(f"limits on a generator's energy are not read: {limits}")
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
