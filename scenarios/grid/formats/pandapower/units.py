"""Limits and costs of the units. Their rows go gen, ext_grid, sgen."""

import numpy as np
import pandas as pd
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_cost as ct
from pypower import idx_gen as gn

from scenarios.arrays import Bools, Floats, Ints
from scenarios.grid.costs import PIECEWISE, POLYNOMIAL
from scenarios.grid.formats.case_file import CaseFile
from scenarios.grid.formats.pandapower.net import Net, cells, flags, numbers
from scenarios.grid.merging import groups
from scenarios.grid.names import by_id

_TABLES = ("gen", "ext_grid", "sgen")
_FREE = (POLYNOMIAL, 0, 0, 1, 0)  # the cost row of a polynomial that is 0
_TOKEN_PRICE = 0.001
_ROOM = 10  # An ext_grid with no limits may exchange this many times the case's whole power.


def complete(case_file: CaseFile, net: Net) -> None:
    tables = [net[name].assign(table=name) for name in _TABLES]
    units = pd.concat([table for table in tables if len(table)] or tables)
    is_ext_grid = (units["table"] == "ext_grid").to_numpy()
    is_controllable = np.where(
        units["table"] == "gen",
        flags(units, "controllable", True) | flags(units, "slack", False),
        flags(units, "controllable", False) | is_ext_grid,
    )
    has_no_maximum = np.isnan(numbers(units, "max_p_mw"))
    has_no_costs = np.isnan(case_file.gencost[:, 0]).all()
    _count_costs_from_zero(case_file.gencost)
    if has_no_costs:
        _price_changes(case_file, is_free=is_ext_grid | flags(units, "slack", False))
    _hold(case_file, np.flatnonzero(~is_controllable))
    _limit_generators(case_file, is_controllable & has_no_maximum & ~is_ext_grid)
    unlimited = _limit_ext_grids(case_file, is_ext_grid)
    if has_no_costs:
        _join_equal_angles(case_file, unlimited, numbers(units, "va_degree", 0))
    _join_islands(case_file, unlimited)
    _describe(case_file, units)


def _count_costs_from_zero(gencost: Floats) -> None:
    """In pandapower, the first piece of a cost lies on a line through 0 MW at no cost."""
    for row in np.flatnonzero((gencost[:, ct.MODEL] == PIECEWISE) & (gencost[:, ct.NCOST] > 1)):
        points = gencost[row, ct.COST : ct.COST + 2 * int(gencost[row, ct.NCOST])]
        mw = points[0::2]
        cost = points[1::2]
        if mw[1] > mw[0]:
            slope = (cost[1] - cost[0]) / (mw[1] - mw[0])
            cost += slope * mw[0] - cost[0]


def _price_changes(case_file: CaseFile, is_free: Bools) -> None:
    """A net with no costs is a power flow case, and its set points are the dispatch wanted."""
    rows = [
        [PIECEWISE, 0, 0, 3, mw - 1, 1, mw, 0, mw + 1, 1] for mw in case_file.case.gen[:, gn.PG]
    ]
    case_file.gencost = np.array(rows, dtype=float).reshape(-1, 10)
    case_file.gencost[is_free, : len(_FREE)] = _FREE
    price = "nothing"
    if is_free.sum() > 1:  # At no cost, they could send each other any power.
        case_file.gencost[is_free] = [PIECEWISE, 0, 0, 3, -1, _TOKEN_PRICE, 0, 0, 1, _TOKEN_PRICE]
        price = f"{_TOKEN_PRICE:g} a MWh either way"
    case_file.notes.append(
        f"it has no costs: unless units.cost_per_mwh gives some, an ext_grid costs {price}, and a"
        " generator costs 1 for each MWh away from its p_mw"
    )


def _hold(case_file: CaseFile, fixed: Ints) -> None:
    """A unit that is not controllable gives its set point in every hour."""
    gen = case_file.case.gen
    gen[fixed, gn.PMIN] = gen[fixed, gn.PG]
    gen[fixed, gn.PMAX] = gen[fixed, gn.PG]
    case_file.gencost[fixed[np.isnan(case_file.gencost[fixed, 0])], : len(_FREE)] = _FREE
    case_file.operation.must_run = (fixed + 1).tolist()
    if len(fixed):
        case_file.notes.append(
            f"{len(fixed)} generator(s) are not controllable, and keep their output"
        )


def _limit_generators(case_file: CaseFile, has_no_limit: Bools) -> None:
    """A controllable unit with no max_p_mw has no limit. The grid's whole demand stands in."""
    gen = case_file.case.gen
    in_service = gen[:, gn.GEN_STATUS] > 0
    unlimited = np.flatnonzero(has_no_limit & in_service)
    if not len(unlimited):
        return
    least_mw = gen[in_service & np.isfinite(gen[:, gn.PMIN]), gn.PMIN]
    demand_mw = case_file.case.bus[:, [bs.PD, bs.GS]].clip(min=0).sum() - least_mw.clip(max=0).sum()
    gen[unlimited, gn.PMAX] = gen[unlimited][:, [gn.PG, gn.PMIN]].max(axis=1).clip(min=demand_mw)
    case_file.notes.append(
        f"{len(unlimited)} generator(s), first gen:{unlimited[0] + 1}, have no max_p_mw, so each"
        f" may supply the case's whole demand of {demand_mw:g} MW; give the true limits in the"
        " file, or as max_mw in [units]"
    )


def _limit_ext_grids(case_file: CaseFile, is_ext_grid: Bools) -> Ints:
    """Returns the rows of those that had no limit at all."""
    gen = case_file.case.gen
    is_open = np.isinf(gen[:, [gn.PMIN, gn.PMAX]]) & (gen[:, [gn.GEN_STATUS]] > 0)
    rows = np.flatnonzero(is_ext_grid & is_open.any(axis=1))
    if not len(rows):
        return rows
    demand_mw = np.abs(case_file.case.bus[:, [bs.PD, bs.GS]]).sum()
    set_points_mw = np.abs(gen[~is_ext_grid, gn.PG]).sum()
    limit_mw = float(f"{_ROOM * max(demand_mw + set_points_mw, 1):.2g}")
    gen[rows, gn.PMIN] = np.nan_to_num(gen[rows, gn.PMIN], neginf=-limit_mw)
    gen[rows, gn.PMAX] = np.nan_to_num(gen[rows, gn.PMAX], posinf=limit_mw)
    case_file.notes.append(
        f"{len(rows)} ext_grid(s), first gen:{rows[0] + 1}, lack a limit, so each may give or take"
        f" {limit_mw:g} MW; give the true limits in the file, or as min_mw and max_mw in [units]"
    )
    return np.flatnonzero(is_ext_grid & is_open.all(axis=1))


def _join_equal_angles(case_file: CaseFile, ext_grids: Ints, angles_degree: Floats) -> None:
    """A power flow holds each ext_grid's angle. Buses at one angle act as one bus."""
    island_of = _islands(case_file)
    buses = case_file.case.gen[:, gn.GEN_BUS].astype(int)
    first_in_island: dict[int, int] = {}
    for row in ext_grids.tolist():
        first = first_in_island.setdefault(island_of[buses[row]], row)
        if buses[row] == buses[first]:
            continue
        pair = f"the ext_grids gen:{first + 1} and gen:{row + 1}"
        if angles_degree[row] == angles_degree[first]:
            case_file.joins.append((int(buses[first]), int(buses[row])))
            case_file.notes.append(f"{pair} hold the same angle, so their buses are merged")
        else:
            case_file.notes.append(
                f"{pair} do not keep their va_degree, so the schedule chooses how they share the"
                " power; give them costs or limits"
            )


def _join_islands(case_file: CaseFile, ext_grids: Ints) -> None:
    """Islands whose ext_grids have no limits and the same cost hang on one upstream grid."""
    if len(ext_grids) < 2:
        return
    case = case_file.case
    gencost = case_file.gencost
    island_of = _islands(case_file)
    first, *others = ext_grids
    first_bus = int(case.gen[first, gn.GEN_BUS])
    joined = {island_of[first_bus]}
    for row in others:
        bus = int(case.gen[row, gn.GEN_BUS])
        costs_the_same = np.array_equal(gencost[first], gencost[row], equal_nan=True)
        if costs_the_same and island_of[bus] not in joined:
            joined.add(island_of[bus])
            case_file.joins.append((first_bus, bus))
    if len(joined) > 1:
        case_file.notes.append(f"{len(joined)} islands are joined at the buses of their ext_grids")


def _islands(case_file: CaseFile) -> dict[int, int]:
    """A label for each bus number."""
    case = case_file.case
    numbers = pd.Index(case.bus[:, bs.BUS_I].astype(int))
    live = case.branch[case.branch[:, br.BR_STATUS] > 0][:, [br.F_BUS, br.T_BUS]]
    ends: Floats = np.vstack([live, np.reshape(case_file.joins, (-1, 2))])
    pairs = numbers.get_indexer(pd.Index(ends.ravel().astype(int))).reshape(-1, 2)
    energised = case.bus[:, bs.BUS_TYPE] != bs.NONE
    labels = groups(len(numbers), pairs[energised[pairs].all(axis=1)])
    return dict(zip(numbers, labels.tolist(), strict=True))


def _describe(case_file: CaseFile, units: pd.DataFrame) -> None:
    case_file.names |= by_id("gen", enumerate(cells(units, "name"), 1))
    operation = case_file.operation
    for number, carrier in enumerate(cells(units, "type"), 1):
        if isinstance(carrier, str):
            operation.carriers[number] = carrier
    sizes_mw = np.fmax(numbers(units, "sn_mva"), numbers(units, "max_p_mw"))
    sizes_mw = np.fmax(sizes_mw, numbers(units, "p_mw", 0))
    operation.capacity_mw = dict(enumerate(sizes_mw.tolist(), 1))
