"""The elements of a grid. Only those in service are held; ``number`` keeps their case-file row."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.grid.names import Names


@dataclass(frozen=True, eq=False)
class _Columns:
    """A table whose fields are arrays with a row for each element."""

    number: Ints

    def __len__(self) -> int:
        return len(self.number)

    def take(self, rows: Bools) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})

    def followed_by(self, more: Self) -> Self:
        names = [f.name for f in fields(self)]
        columns = {
            name: np.concatenate([getattr(self, name), getattr(more, name)]) for name in names
        }
        return replace(self, **columns)

    def __post_init__(self) -> None:
        """A column that is left out is 0. Older files lack some."""
        for f in fields(self):
            if len(self) and not len(column := getattr(self, f.name)):
                object.__setattr__(self, f.name, np.zeros(len(self), dtype=column.dtype))


@dataclass(frozen=True, eq=False)
class Buses(_Columns):
    load_mw: Floats
    shunt_mw: Floats
    transfer_mw: Floats  # net infeed from DC lines
    area: Ints
    position: Floats  # [bus, 2] east and north, NaN where unknown


@dataclass(frozen=True, eq=False)
class Branches(_Columns):
    from_bus: Ints  # positions in Buses, as is every ``bus`` below
    to_bus: Ints
    susceptance_mw: Floats  # per radian
    shift_rad: Floats
    ratings_mw: Floats  # [branch, 3] A, B and C; inf is no limit
    is_transformer: Bools
    is_gap: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))  # See ``islands``.

    def rating_mw(self, letter: str) -> Floats:
        return self.ratings_mw[:, "ABC".index(letter)]


@dataclass(frozen=True, eq=False)
class Units(_Columns):
    """A running unit costs ``quadratic·p² + max(slopes·p + intercepts)`` an hour.

    A study's stores follow the generators. They have no row in the case, and are numbered -1, -2
    and so on. The two ends of each dispatched link come last, with the number 0.
    """

    bus: Ints
    min_mw: Floats
    max_mw: Floats
    quadratic: Floats  # NaN where the case gives no cost
    slopes: Floats  # [unit, piece]
    intercepts: Floats  # [unit, piece]
    startup_cost: Floats
    ramp_mw_per_min: Floats  # inf is no limit
    min_up_h: Ints
    min_down_h: Ints
    in_agc: Bools
    inertia_mws: Floats  # stored energy at nominal speed; NaN where unknown
    shutdown_cost: Floats = field(default_factory=lambda: np.empty(0))
    start_time_min: Floats = field(default_factory=lambda: np.empty(0))  # from order to output
    # An end of a fixed link, which keeps to the link's hourly flow and does not fail.
    is_terminal: Bools = field(default_factory=lambda: np.empty(0, dtype=bool))
    # The number of the dispatched link whose end it is, or 0.
    link: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @property
    def is_link_end(self) -> Bools:
        """Of a dispatched link. Users do not see these as units."""
        return self.link > 0

    @property
    def is_generator(self) -> Bools:
        """Neither a store nor the end of a dispatched link."""
        return self.number > 0

    @property
    def link_ends(self) -> Ints:
        """[link, from or to] their positions."""
        return np.flatnonzero(self.is_link_end).reshape(-1, 2)

    @property
    def shown(self) -> slice:
        """Those that users see as units: all but the ends of links."""
        return slice(len(self) - np.count_nonzero(self.link))

    @property
    def is_store(self) -> Bools:
        return self.number < 0

    @property
    def stores(self) -> Ints:
        """Their positions."""
        return np.flatnonzero(self.is_store)

    @property
    def names(self) -> tuple[str, ...]:
        """A link's first end has the link's id, and stands for it among the elements."""
        names = [f"gen:{n}" if n > 0 else f"storage:{-n}" for n in self.number[self.shown].tolist()]
        for number in self.link[self.link_ends[:, 0]].tolist():
            names += [f"link:{number}", f"the far end of link:{number}"]
        return tuple(names)

    def cost(self, p_mw: Floats, on: Bools) -> Floats:
        """Each unit's cost for an hour at ``p_mw``, which may have leading axes."""
        # The copies put the units on the inner axis, which is several times as fast.
        pieces = self.slopes.T.copy() * p_mw[..., None, :] + self.intercepts.T.copy()
        return np.where(on, self.quadratic * p_mw**2 + pieces.max(axis=-2), 0.0)


@dataclass(frozen=True)
class Link:
    """A DC line or link with a fixed transfer, which ends with either end. Buses go by number.

    A constant transfer is part of ``Buses.transfer_mw``. One that changes by hour is the output of
    two ``terminals``, which are numbers of units.
    """

    from_bus: int
    to_bus: int
    taken_mw: float = 0.0
    delivered_mw: float = 0.0
    terminals: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class AcCase:
    """The case's MATPOWER tables, every row, for an AC power flow."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats


@dataclass(frozen=True, eq=False)
class Grid:
    name: str
    buses: Buses
    branches: Branches
    units: Units
    ac: AcCase
    notes: tuple[str, ...] = ()  # doubtful spots met in reading it
    names: Names = field(default_factory=Names)
    links: tuple[Link, ...] = ()  # those with both ends in the grid
    # Of a study's stores and links, how many came with the grid. Those are the first.
    brought: dict[str, int] = field(default_factory=dict)
    rated_alone: tuple[int, ...] = ()  # the numbers of the branches that a study rates itself
    # By the id of a plant or a store: the voltage that it holds, and the most Mvar either way.
    voltage_control: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def load_buses(self) -> Ints:
        return np.flatnonzero(self.buses.load_mw != 0)

    def position_of(self, bus_number: int) -> int:
        """Of a bus that is in the grid, or that is merged into one."""
        return int(np.flatnonzero(self.buses.number == self.names.bus_number(bus_number))[0])

    def part(self, buses: Bools, branches: Bools, units: Bools) -> "Grid":
        """The grid of just these elements."""
        position = np.cumsum(buses) - 1
        lines = self.branches
        lines = replace(lines, from_bus=position[lines.from_bus], to_bus=position[lines.to_bus])
        kept = set(self.buses.number[buses].tolist())
        return replace(
            self,
            links=tuple(link for link in self.links if {link.from_bus, link.to_bus} <= kept),
            buses=self.buses.take(buses),
            branches=lines.take(branches),
            units=replace(self.units, bus=position[self.units.bus]).take(units),
        )
