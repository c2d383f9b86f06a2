"""The DC network: flows from injections, with any set of branches out."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scenarios.arrays import Bools, Floats, Ints, inner, kernel
from scenarios.errors import InputError
from scenarios.grid.model import Grid

_ROWS_AT_ONCE = 32  # of the PTDF; few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Topology:
    """The grid with some branches out, as a low-rank change to the flows of the whole grid.

    A bridge to a dead part stays closed in the algebra: nothing is injected behind it, so it
    carries nothing, and the matrix stays regular. ``opened`` holds the other branches that are out.
    """

    live_buses: Bools
    live_branches: Bools
    opened: Ints
    lodf: Floats  # [opened, branch] flow gained per MW that the opened branch would carry

    def reroute(self, flows_mw: Floats) -> Floats:
        """Flows here, from the whole grid's flows for injections that balance on the live buses."""
        return (flows_mw + flows_mw[..., self.opened] @ self.lodf) * self.live_branches


class Network:
    """MATPOWER's DC model of a grid. The first bus is the reference.

    It holds a sparse factorisation, and works out only the rows and columns of the PTDF asked for.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        branches = grid.branches
        buses = len(grid.buses)
        rows = np.arange(len(branches))
        incidence = sparse.csc_array(
            (
                np.repeat([1.0, -1.0], len(rows)),
                (np.tile(rows, 2), np.concatenate([branches.from_bus, branches.to_bus])),
            ),
            shape=(len(rows), buses),
        )
        weighted = sparse.diags_array(branches.susceptance_mw) @ incidence
        self._flow_per_angle = sparse.csr_array(weighted[:, 1:])
        try:
            self._lu = splu(sparse.csc_array((incidence.T @ weighted)[1:, 1:]))
        except RuntimeError:
            problem = "reactances cancel, so the flows are undefined; check the negative ones"
            raise InputError.at(grid.name, "branch", problem) from None
        shifted = -branches.susceptance_mw * branches.shift_rad
        self.shifter_flows_mw: Floats = shifted - self.transfer(incidence.T @ shifted)
        self._across: Callable[[int], Floats] = lru_cache(1024)(self._transfer_across)

    def transfer(self, injections_mw: Floats) -> Floats:
        """The flows that injections [..., bus] add, with the reference bus taking their sum."""
        flat = injections_mw.reshape(-1, injections_mw.shape[-1])
        flows = self._flow_per_angle @ self._lu.solve(flat[:, 1:].T)
        return np.ascontiguousarray(flows.T).reshape(*injections_mw.shape[:-1], len(flows))

    def flows(self, injections_mw: Floats) -> Floats:
        """The whole grid's flows, phase shifters included."""
        return self.transfer(injections_mw) + self.shifter_flows_mw

    def ptdf_rows(self, buses: Ints) -> Floats:
        """[one of ``buses``, branch] flow per MW sent from that bus to the reference."""
        ptdf = np.empty((len(buses), len(self.grid.branches)))
        for start in range(0, len(buses), _ROWS_AT_ONCE):
            some = slice(start, start + _ROWS_AT_ONCE)
            one_mw = buses[some, None] == np.arange(len(self.grid.buses))
            ptdf[some] = self.transfer(one_mw.astype(float))
        return ptdf

    def ptdf_columns(self, branches: Ints) -> Floats:
        """[bus, one of ``branches``]"""
        ptdf = np.zeros((len(self.grid.buses), len(branches)))
        # The factorised matrix is symmetric.
        ptdf[1:] = self._lu.solve(self._flow_per_angle[branches].toarray().T)
        return ptdf

    def ptdf_columns_in(self, topology: Topology, branches: Ints) -> Floats:
        """[bus, one of ``branches``] with the topology's branches out."""
        ptdf = self.ptdf_columns(np.concatenate([branches, topology.opened]))
        return ptdf[:, : len(branches)] + ptdf[:, len(branches) :] @ topology.lodf[:, branches]

    def _transfer_across(self, branch: int) -> Floats:
        """[branch] flow per MW sent from one end of this branch to the other."""
        injections_mw = np.zeros(len(self.grid.buses))
        injections_mw[self.grid.branches.from_bus[branch]] += 1
        injections_mw[self.grid.branches.to_bus[branch]] -= 1
        return self.transfer(injections_mw)

    def topology(self, out: Iterable[int] = ()) -> Topology:
        """The grid without the branches at these positions."""
        branches = self.grid.branches
        out = np.array(sorted(out), dtype=np.int64)
        live_buses, live_branches, opened = split(self.grid, out)
        across = np.array([self._across(branch) for branch in opened.tolist()])
        lodf = _outage_factors(across.reshape(len(opened), len(branches)), opened)
        if len(lodf) != len(opened):
            names = ", ".join(f"branch:{n}" for n in branches.number[opened])
            problem = "without it reactances cancel and flows are undefined; check negative ones"
            raise InputError.at(self.grid.name, names, problem)
        return Topology(live_buses, live_branches, opened, lodf)


def split(grid: Grid, out: Ints) -> tuple[Bools, Bools, Ints]:
    """The buses and branches that stay energised, and those of ``out`` that are no bridges.

    The part that stays is the one with the most load in the case; then the one with the most
    capacity; then the one with the first bus.
    """
    branches = grid.branches
    units = grid.units
    return _split(
        branches.from_bus, branches.to_bus, out, grid.buses.load_mw, units.bus, units.max_mw
    )


@inner
def _root(parent: Ints, bus: int) -> int:
    while parent[bus] != bus:
        parent[bus] = parent[parent[bus]]
        bus = parent[bus]
    return bus


@inner
def _join(parent: Ints, a: int, b: int) -> bool:
    """Put two buses in one part, named by its first bus. False if they were already."""
    a = _root(parent, a)
    b = _root(parent, b)
    parent[max(a, b)] = min(a, b)
    return a != b


@kernel
def _split(
    from_bus: Ints, to_bus: Ints, out: Ints, load_mw: Floats, unit_bus: Ints, capacity_mw: Floats
) -> tuple[Bools, Bools, Ints]:
    buses = len(load_mw)
    live_branches = np.ones(len(from_bus), dtype=np.bool_)
    parent = np.arange(buses)
    sizes = np.zeros((buses, 2))
    for branch in out:
        live_branches[branch] = False
    for branch in range(len(from_bus)):
        if live_branches[branch]:
            _join(parent, from_bus[branch], to_bus[branch])
    for bus in range(buses):
        sizes[_root(parent, bus), 0] += max(load_mw[bus], 0.0)
    for unit in range(len(unit_bus)):
        sizes[_root(parent, unit_bus[unit]), 1] += capacity_mw[unit]
    best = 0
    for bus in range(buses):
        if parent[bus] == bus and (sizes[bus, 0], sizes[bus, 1]) > (sizes[best, 0], sizes[best, 1]):
            best = bus
    live_buses = np.empty(buses, dtype=np.bool_)
    for bus in range(buses):
        live_buses[bus] = _root(parent, bus) == best
    for branch in range(len(from_bus)):
        live_branches[branch] &= live_buses[from_bus[branch]]
    opened = np.empty(len(out), dtype=np.int64)
    count = 0
    for branch in out:
        if not _join(parent, from_bus[branch], to_bus[branch]):
            opened[count] = branch
            count = count + 1
    return live_buses, live_branches, opened[:count]


@kernel
def _outage_factors(across: Floats, opened: Ints) -> Floats:
    """Open the branches one by one, each a rank-one update. Empty if that is singular.

    ``across`` is [opened, branch]: the flow per MW sent from one end of it to the other.
    """
    lines = across.shape[1]
    lodf = np.empty((len(opened), lines))
    for j, branch in enumerate(opened):
        own = lodf[j]
        for line in range(lines):
            own[line] = across[j, line]
        for i in range(j):
            carried = across[j, opened[i]]
            for line in range(lines):
                own[line] += carried * lodf[i, line]
        elsewhere = 1 - own[branch]
        if abs(elsewhere) < 1e-12:
            return lodf[:0]
        for line in range(lines):
            own[line] /= elsewhere
        for i in range(j):
            gained = lodf[i, branch]
            for line in range(lines):
                lodf[i, line] += gained * own[line]
    return lodf
