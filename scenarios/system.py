"""The grid and its sites as named elements, and what remains when some of them are out."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import nearest, suggest
from scenarios.grid.model import Grid
from scenarios.grid.names import kind_of, tidy
from scenarios.grid.network import Network, Topology

KINDS = ("branch", "gen", "storage", "link", "load", "wind", "solar")
_HOW_NAMED = {
    "branch": "its row in the case file, from 1",
    "gen": "its row in the case file, from 1",
    "storage": "its place in the study, from 1",
    "link": "its place among the dispatched links, from 1",
    "load": "the number of a bus with load",
    "wind": "its place in the study, from 1",
    "solar": "its place in the study, from 1",
}
_OR_ELSE = {"branch": ", or has no reactance", "gen": ", or is a wind or solar site"}


@dataclass(frozen=True, eq=False)
class Sites:
    """The sources of forecast error: wind plants, then solar plants, then areas' loads."""

    names: tuple[str, ...]
    bus: Ints  # -1 for an area
    area: Ints  # -1 for a plant
    capacity_mw: Floats  # an area's is its peak load
    forecast_mw: Floats  # [hour, site]; 0 for an area, whose forecast is in the bus loads
    expected_mw: Floats  # [hour, site] the forecast plus the mean error; 0 for an area
    must_take: tuple[str, ...] = ()  # the names of the plants that cannot be curtailed

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_plant(self) -> Bools:
        return self.bus >= 0

    @property
    def is_curtailable(self) -> Bools:
        is_must_take = np.array([name in self.must_take for name in self.names], dtype=bool)
        return np.asarray(self.is_plant & ~is_must_take)

    @property
    def sign(self) -> Floats:
        """Turns a change of injection into actual minus forecast, and back."""
        return np.where(self.is_plant, 1.0, -1.0)


class PostContingencyGrid(NamedTuple):
    """The topology after some outages, and what is still connected."""

    topology: Topology
    units: Bools
    sites: Bools
    loads: Bools  # by bus
    transfer_mw: Floats  # [bus] net infeed from the DC lines that still run


class System:
    """Elements are numbered in one sequence: branches, units, loads, then plants.

    A link's element is the unit at its first end. Its far end, and a gap between AC islands, have
    numbers too, but are ``auxiliary``: nobody can name them, and they never fail by themselves.
    """

    def __init__(self, grid: Grid, sites: Sites) -> None:
        self.grid = grid
        self.sites = sites
        self.network = Network(grid)
        self.load_buses = grid.load_buses
        self.names = (
            *(f"branch:{n}" for n in grid.branches.number),
            *grid.units.names,
            *(f"load:{n}" for n in grid.buses.number[self.load_buses]),
            *(name for name, plant in zip(sites.names, sites.is_plant, strict=True) if plant),
        )
        self.first_unit = len(grid.branches)
        self.first_load = self.first_unit + len(grid.units)
        self.first_plant = self.first_load + len(self.load_buses)
        self.branch_names = self.names[: self.first_unit]
        self.unit_names = self.names[self.first_unit : self.first_load]
        self.shown_unit_names = self.unit_names[grid.units.shown]
        first_ends, far_ends = (self.first_unit + grid.units.link_ends).T.tolist()
        self.link_elements: list[int] = first_ends
        self.link_names = tuple(self.names[element] for element in first_ends)
        self.auxiliary = frozenset([*np.flatnonzero(grid.branches.is_gap).tolist(), *far_ends])
        self._index = {name: e for e, name in enumerate(self.names) if e not in self.auxiliary}
        self._everything = [np.ones(len(x), dtype=bool) for x in (grid.units, sites, grid.buses)]
        self.link_buses = _link_buses(grid)  # [link, from or to]
        self.terminal_pairs = _terminal_pairs(grid)  # [link with terminals, 2] units
        self._without_branches = lru_cache(maxsize=2048)(self._cut)

    def find(self, name: str, kinds: Collection[str] = KINDS) -> int:
        """An element's number, from its id or from its name in the grid's file.

        A name is looked for among these ``kinds``. Raises ValueError with the fault and its fix.
        """
        if name in self._index:
            return self._index[name]
        id = self.grid.names.id_of(name, kinds)
        if id not in self._index:
            raise ValueError(self._not_found(name, id, kinds))
        return self._index[id]

    def _not_found(self, name: str, id: str, kinds: Collection[str]) -> str:
        names = self.grid.names
        kind = kind_of(tidy(id))
        if id not in names.of_ids and (near := nearest(name, names.of_kinds(kinds))):
            return f"{name!r} is no element; did you mean {near!r}?"
        if id in names.of_ids and id != tidy(name):
            return (
                f"{name!r} is {id}, which is out of service, cut off or merged away in the case;"
                " name another element, or none"
            )
        if kind not in KINDS:
            return f"{name!r} is no element such as gen:2; {suggest(kind, KINDS)}"
        known = [self.names[element] for element in self.of_kind(kind)]
        if not known and kind == "link":
            fix = 'add a [[link]], or set grid.links = "dispatched"'
            return f"{name!r} does not exist: the study dispatches no link; {fix}"
        if not known:
            return f"{name!r} does not exist: the study has no {kind}"
        return (
            f"{name!r} does not exist or is out of service in the case{_OR_ELSE.get(kind, '')}; "
            f"give {_HOW_NAMED[kind]} ({known[0]} to {known[-1]})"
        )

    def of_kind(self, kind: str) -> list[int]:
        if kind in ("line", "transformer"):
            wanted = self.grid.branches.is_transformer == (kind == "transformer")
            return [int(element) for element in np.flatnonzero(wanted & ~self.grid.branches.is_gap)]
        return [e for name, e in self._index.items() if name.startswith(kind + ":")]

    def select(self, name: str) -> list[int]:
        """All elements of a kind, or the one with this name."""
        return self.of_kind(name) if name in (*KINDS, "line", "transformer") else [self.find(name)]

    def label(self, element: int) -> str:
        """An element's id, its name in the grid's file, and where it is."""
        number = self.grid.buses.number
        name = self.grid.names.beside(self.names[element])
        if len(ends := self.buses_of(element)) == 2:
            return f"{name} (bus {number[ends[0]]} to {number[ends[1]]})"
        if self.first_load <= element < self.first_plant:
            return name
        return f"{name} (bus {number[self.buses_of(element)[0]]})"

    def load_at(self, bus: int) -> int:
        """The element of the load at a bus that has one."""
        return self.first_load + int(np.searchsorted(self.load_buses, bus))

    def find_among(self, name: str, *kinds: str) -> int:
        """As ``find``, for an element that must be of one of these kinds."""
        element = self.find(name, kinds)
        if kind_of(self.names[element]) not in kinds:
            forms = " or ".join("load:BUS" if kind == "load" else f"{kind}:N" for kind in kinds)
            raise ValueError(f"{name!r} is no {' or '.join(kinds)}; name one as {forms}")
        return element

    def buses_of(self, element: int) -> tuple[int, ...]:
        if element < self.first_unit:
            return self.grid.branches.from_bus[element], self.grid.branches.to_bus[element]
        if element in self.link_elements:
            return tuple(self.grid.units.bus[element - self.first_unit :][:2])
        if element < self.first_load:
            return (self.grid.units.bus[element - self.first_unit],)
        if element < self.first_plant:
            return (self.load_buses[element - self.first_load],)
        return (self.sites.bus[element - self.first_plant],)

    def without(self, out: Collection[int]) -> PostContingencyGrid:
        """The arrays of the result may be shared with others, so leave them as they are."""
        branches = frozenset([element for element in out if element < self.first_unit])
        left = self._without_branches(branches)
        if len(branches) == len(out):
            return left
        units = left.units.copy()
        sites = left.sites.copy()
        loads = left.loads.copy()
        has_lost_a_load = False
        for element in out:
            if element >= self.first_plant:
                sites[element - self.first_plant] = False
            elif element >= self.first_load:
                loads[self.load_buses[element - self.first_load]] = False
                has_lost_a_load = True
            elif element >= self.first_unit:
                units[element - self.first_unit] = False
        if has_lost_a_load:
            sites &= self._fed(loads)
        return left._replace(units=self._with_both_terminals(units), sites=sites, loads=loads)

    def _cut(self, branches: frozenset[int]) -> PostContingencyGrid:
        topology = self.network.topology(branches)
        live = topology.live_buses
        if live.all():
            units, sites, loads = self._everything
            return PostContingencyGrid(topology, units, sites, loads, self.grid.buses.transfer_mw)
        units = self._with_both_terminals(live[self.grid.units.bus])
        sites = np.where(self.sites.is_plant, live[self.sites.bus], self._fed(live))
        return PostContingencyGrid(topology, units, sites, live, self._transfer_mw(live))

    def _with_both_terminals(self, units: Bools) -> Bools:
        """Changes ``units``: an end of a link is lost with the other end."""
        if len(pairs := self.terminal_pairs):
            units[pairs] &= units[pairs].all(axis=1, keepdims=True)
        return units

    def _transfer_mw(self, live_buses: Bools) -> Floats:
        has_stopped = np.asarray(~live_buses[self.link_buses].all(axis=1))
        transfer_mw = self.grid.buses.transfer_mw - self.link_infeeds_mw(has_stopped)
        return np.asarray(transfer_mw * live_buses)

    def link_infeeds_mw(self, links: Bools | bool = True) -> Floats:
        """[bus] the constant transfers of these links, or of all."""
        ends_mw = np.array([(-link.taken_mw, link.delivered_mw) for link in self.grid.links])
        ends_mw = ends_mw.reshape(-1, 2) * np.reshape(links, (-1, 1))
        infeeds_mw = np.zeros(len(self.grid.buses))
        np.add.at(infeeds_mw, self.link_buses, ends_mw)
        return infeeds_mw

    def _fed(self, loads: Bools) -> Bools:
        """False for an area with no load left."""
        return np.concatenate(
            [self.sites.bus[self.sites.is_plant] >= 0, self._area_loads(loads).any(axis=1)]
        )

    def site_shares(self, loads: Bools) -> Floats:
        """[site, bus] where each error enters. An area's is spread over its connected loads."""
        plants = self.sites.bus[self.sites.is_plant]
        shares = np.zeros((len(self.sites), len(loads)))
        shares[np.arange(len(plants)), plants] = 1
        areas = self._area_loads(loads)
        shares[len(plants) :] = areas / areas.sum(axis=1, keepdims=True).clip(min=1e-300)
        return shares

    def _area_loads(self, loads: Bools) -> Floats:
        buses = self.grid.buses
        areas = self.sites.area[~self.sites.is_plant]
        return np.asarray((buses.area == areas[:, None]) * loads * buses.load_mw.clip(min=0))


def _link_buses(grid: Grid) -> Ints:
    ends = [(link.from_bus, link.to_bus) for link in grid.links]
    return np.array([[grid.position_of(bus) for bus in pair] for pair in ends], int).reshape(-1, 2)


def _terminal_pairs(grid: Grid) -> Ints:
    position = {number: unit for unit, number in enumerate(grid.units.number.tolist())}
    pairs = [
        [position[number] for number in link.terminals if number in position] for link in grid.links
    ]
    fixed = np.array([pair for pair in pairs if len(pair) == 2], int).reshape(-1, 2)
    return np.vstack([fixed, grid.units.link_ends])
