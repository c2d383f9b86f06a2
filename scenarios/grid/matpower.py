"""MATPOWER's tables as a Grid. Every source of grids passes through here."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_cost as ct
from pypower import idx_gen as gn

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.grid import costs, merging
from scenarios.grid.islands import with_gaps
from scenarios.grid.model import AcCase, Branches, Buses, Grid, Link, Units
from scenarios.grid.names import Names
from scenarios.grid.network import split
from scenarios.limits import MAX_BUSES

DcLine = tuple[int, int, float, float]  # from bus, to bus, MW taken, MW delivered
Join = tuple[int, int]  # two buses with a closed switch between them


def build_grid(
    name: str,
    case: AcCase,
    gencost: Floats,
    dc_lines: Sequence[DcLine] = (),
    joins: Sequence[Join] = (),
    terminal_pairs: Sequence[tuple[int, int]] = (),
    link_buses: Sequence[tuple[int, int]] = (),
) -> Grid:
    """Check the tables, and keep what is in service and connected. A cost row of NaN is no cost.

    ``link_buses`` are those of the dispatched links, which connect islands too.
    """
    if not 0 < len(case.bus) <= MAX_BUSES:
        raise InputError.at(name, "bus", f"has {len(case.bus):,} rows; give 1 to {MAX_BUSES:,}")
    if not (np.isfinite(case.base_mva) and case.base_mva > 0):
        raise InputError.at(name, "baseMVA", "must be a positive number, such as 100")
    case, names, merging_notes = _merged(name, case, joins)
    dc_lines = [
        (names.bus_number(sending), names.bus_number(receiving), taken_mw, delivered_mw)
        for sending, receiving, taken_mw, delivered_mw in dc_lines
    ]
    buses = _buses(name, case.bus, dc_lines)
    energised = case.bus[:, bs.BUS_TYPE] != bs.NONE
    branches = _branches(name, case, buses, energised)
    units, notes = _units(name, case.gen, gencost, buses, energised)
    if dc_lines:
        notes.append(f"{len(dc_lines)} DC line(s) hold the transfer that the case gives them")
    links = _links(case, dc_lines, terminal_pairs)
    grid = Grid(name, buses, branches, units, case, (*merging_notes, *notes), names, links)
    return _connected(with_gaps(grid, energised, link_buses), energised)


def stated_ramps(grid: Grid) -> Floats:
    """[unit] MW a minute, from the first of RAMP_AGC, RAMP_30 and RAMP_10 that is not 0; or 0."""
    table = grid.ac.gen[grid.units.number - 1]
    ramps = np.zeros(len(table))
    for column, minutes in ((gn.RAMP_AGC, 1), (gn.RAMP_30, 30), (gn.RAMP_10, 10)):
        if column < table.shape[1]:
            ramps = np.where(ramps == 0, table[:, column] / minutes, ramps)
    return ramps


def _refuse(name: str, kind: str, numbers: Ints, bad: Bools, problem: str) -> None:
    if bad.any():
        more = f" (and {bad.sum() - 1} more)" if bad.sum() > 1 else ""
        raise InputError.at(name, f"{kind}{numbers[bad][0]}{more}", problem)


def _positions(name: str, kind: str, buses: Buses, numbers: Floats) -> Ints:
    order = np.argsort(buses.number)
    found = order[np.searchsorted(buses.number, numbers, sorter=order).clip(max=len(order) - 1)]
    missing = buses.number[found] != numbers
    if missing.any():
        problem = f"bus {numbers[missing][0]:g} is not in the bus table; add it or mend the row"
        _refuse(name, kind, np.arange(1, len(numbers) + 1), missing, problem)
    return np.asarray(found)


def _merged(name: str, case: AcCase, joins: Sequence[Join]) -> tuple[AcCase, Names, list[str]]:
    """With one bus for each group that switches, or branches with no reactance, join."""
    buses = _buses(name, case.bus, ())
    energised = case.bus[:, bs.BUS_TYPE] != bs.NONE
    table = case.branch
    ends = _ends(name, "branch:", buses, table[:, [br.F_BUS, br.T_BUS]])
    couplers = (table[:, br.BR_X] == 0) & (table[:, br.BR_STATUS] > 0) & energised[ends].all(axis=1)
    _refuse(
        name,
        "branch:",
        np.arange(1, len(table) + 1),
        couplers & (table[:, br.SHIFT] != 0),
        "has a phase shift and zero reactance; give it a small reactance, such as 1e-5",
    )
    switches = _ends(name, "switch ", buses, np.array(joins, dtype=float).reshape(-1, 2))
    closed = switches[energised[switches].all(axis=1)]
    merged_into = merging.merged_numbers(case.bus, np.vstack([ends[couplers], closed]))
    notes = merging.merging_notes(case.bus, merged_into, couplers)
    return merging.merged_case(case, merged_into, couplers), Names(merged_into=merged_into), notes


def _ends(name: str, kind: str, buses: Buses, numbers: Floats) -> Ints:
    """[row, 2] the positions of the buses with these ``numbers`` [row, 2]."""
    return np.column_stack([_positions(name, kind, buses, end) for end in numbers.T])


def _buses(name: str, table: Floats, dc_lines: Sequence[DcLine]) -> Buses:
    rows = np.arange(1, len(table) + 1)
    used = table[:, [bs.BUS_I, bs.PD, bs.GS, bs.BUS_AREA]]
    _refuse(name, "bus row ", rows, ~np.isfinite(used.sum(axis=1)), "holds NaN or Inf; mend it")
    labels = table[:, [bs.BUS_I, bs.BUS_AREA]]
    is_odd = ((np.abs(labels) > 2**53) | (labels != labels.round())).any(axis=1)
    _refuse(name, "bus row ", rows, is_odd, "its number or area is no whole number; mend it")
    number = table[:, bs.BUS_I].astype(np.int64)
    unique, counts = np.unique(number, return_counts=True)
    _refuse(name, "bus ", unique, counts > 1, "is listed twice; give each bus its own number")
    buses = Buses(
        number=number,
        load_mw=table[:, bs.PD].copy(),
        shunt_mw=table[:, bs.GS].copy(),
        transfer_mw=np.zeros(len(table)),
        area=table[:, bs.BUS_AREA].astype(np.int64),
        position=np.full((len(table), 2), np.nan),
    )
    sending, receiving, taken, delivered = np.array(dc_lines, dtype=float).reshape(-1, 4).T
    _refuse(
        name,
        "DC line ",
        np.arange(1, len(taken) + 1),
        ~np.isfinite(taken + delivered),
        "holds NaN or Inf; mend it",
    )
    np.add.at(buses.transfer_mw, _positions(name, "DC line ", buses, sending), -taken)
    np.add.at(buses.transfer_mw, _positions(name, "DC line ", buses, receiving), delivered)
    return buses


def _links(
    case: AcCase, dc_lines: Sequence[DcLine], terminal_pairs: Sequence[tuple[int, int]]
) -> tuple[Link, ...]:
    links = [
        Link(int(sending), int(receiving), float(taken_mw), float(delivered_mw))
        for sending, receiving, taken_mw, delivered_mw in dc_lines
    ]
    for pair in terminal_pairs:
        sending, receiving = (int(case.gen[number - 1, gn.GEN_BUS]) for number in pair)
        links.append(Link(sending, receiving, terminals=pair))
    return tuple(links)


def _branches(name: str, case: AcCase, buses: Buses, energised: Bools) -> Branches:
    table = case.branch
    number = np.arange(1, len(case.branch) + 1)
    from_bus = _positions(name, "branch:", buses, table[:, br.F_BUS])
    to_bus = _positions(name, "branch:", buses, table[:, br.T_BUS])
    live = (table[:, br.BR_STATUS] > 0) & energised[from_bus] & energised[to_bus]
    reactance = table[:, br.BR_X] * np.where(table[:, br.TAP] == 0, 1.0, table[:, br.TAP])
    ratings = table[:, [br.RATE_A, br.RATE_B, br.RATE_C]]
    for bad, problem in (
        (~np.isfinite(reactance + table[:, br.SHIFT]), "holds NaN or Inf; mend it"),
        (np.abs(reactance) < 1e-30, "has a reactance too near 0 to compute with; write 0, or 1e-5"),
        (~(ratings >= 0).all(axis=1), "has a negative or NaN rating; write 0 for no limit"),
    ):
        _refuse(name, "branch:", number, bad & live, problem)
    return Branches(
        number=number,
        from_bus=from_bus,
        to_bus=to_bus,
        susceptance_mw=case.base_mva / np.where(live, reactance, 1.0),
        shift_rad=np.deg2rad(table[:, br.SHIFT]),
        ratings_mw=np.where(ratings == 0, np.inf, ratings),
        is_transformer=(table[:, br.TAP] != 0) | (table[:, br.SHIFT] != 0),
    ).take(live)


def _units(
    name: str, table: Floats, gencost: Floats, buses: Buses, energised: Bools
) -> tuple[Units, list[str]]:
    count = len(table)
    number = np.arange(1, len(table) + 1)
    bus = _positions(name, "gen:", buses, table[:, gn.GEN_BUS])
    live = (table[:, gn.GEN_STATUS] > 0) & energised[bus]
    low = table[:, gn.PMIN].copy()
    high = table[:, gn.PMAX].copy()
    _refuse(name, "gen:", number, live & ~(low <= high), "has Pmin above Pmax, or NaN; mend it")
    gencost = gencost[:count]  # Any further rows price reactive power.
    curves = [costs.NO_COST] * count
    switching = gencost[:, [ct.STARTUP, ct.SHUTDOWN]]
    startup_cost, shutdown_cost = np.nan_to_num(switching).clip(min=0).T
    for row in np.flatnonzero(live & ~np.isnan(gencost[:, 0])):
        try:
            curves[row] = costs.read_curve(gencost[row])
        except ValueError as error:
            raise InputError.at(name, f"gen:{row + 1}", str(error)) from None
    units = Units(
        number=number,
        bus=bus,
        min_mw=low,
        max_mw=high,
        quadratic=np.array([c.quadratic for c in curves]),
        slopes=costs.stack([c.slopes for c in curves]),
        intercepts=costs.stack([c.intercepts for c in curves]),
        startup_cost=startup_cost,
        shutdown_cost=shutdown_cost,
        ramp_mw_per_min=np.full(count, np.inf),
        min_up_h=np.ones(count, dtype=np.int64),
        min_down_h=np.ones(count, dtype=np.int64),
        in_agc=np.ones(count, dtype=bool),
        inertia_mws=np.full(count, np.nan),
    )
    notes = [
        f"gen:{row + 1}: its cost is {curve.hull_gap:.2%} off convex, so its convex hull is used"
        for row, curve in enumerate(curves)
        if curve.hull_gap > 1e-5
    ]
    notes += [
        f"gen:{row + 1}: its negative start-up or shutdown cost is taken as 0"
        for row in np.flatnonzero(live & (switching < 0).any(axis=1))
    ]
    return units.take(live), notes


def _connected(grid: Grid, energised: Bools) -> Grid:
    """Of a case that starts as several islands, the one with the most load."""
    buses = grid.buses
    loaded = replace(grid, buses=replace(buses, load_mw=buses.load_mw * energised))
    keep, branches, _ = split(loaded, np.arange(0))
    units = keep[grid.units.bus]
    if not units.any():
        raise InputError.at(grid.name, "gen", "no unit is in service where the load is; add one")
    notes = grid.notes
    load_mw = np.abs(buses.load_mw[~keep]).sum()
    if load_mw or not units.all():
        apart = buses.number[~keep & ~np.isin(buses.number, list(grid.names.merged_into))]
        notes += (
            f"{len(apart)} bus(es), first bus {apart[0]}, are not connected to "
            f"the rest and are left out, with {load_mw:g} MW of load and {(~units).sum()} unit(s)",
        )
    return replace(grid.part(keep, branches, units), notes=notes)
