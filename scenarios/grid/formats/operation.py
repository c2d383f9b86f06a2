"""What a grid file says about how its elements run, beyond what MATPOWER's tables can hold."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Bools, Floats, Ints
from scenarios.grid.formats.dc_links import DcLink
from scenarios.grid.model import Grid

_T = TypeVar("_T", np.float64, np.bool_)


@dataclass(frozen=True, eq=False)
class Store:
    """One that comes with the grid. Most of its fields are keys of [[storage]]."""

    name: str
    bus: int
    power_mw: float
    energy_mwh: float
    efficiency: float  # each way
    initial_mwh: float
    final_mwh: float | None = None
    charge_mw: float | None = None
    cost_per_mwh: float = 0.0
    is_cyclic: bool = False  # The schedule chooses its start, and ends with the same energy.


@dataclass
class Operation:
    """Buses and units go by their numbers. One with no series keeps its value in every hour."""

    must_run: list[int] = field(default_factory=list)
    committable: list[int] = field(default_factory=list)  # The file lets these be switched off.
    hours: int = 0  # of each series
    snapshots: int = 0  # the hours of a file with no series, for a study that sets none
    load_mw: dict[int, Floats] = field(default_factory=dict)
    min_mw: dict[int, Floats] = field(default_factory=dict)
    max_mw: dict[int, Floats] = field(default_factory=dict)
    is_off: dict[int, Bools] = field(default_factory=dict)  # in hours in which it cannot run
    carriers: dict[int, str] = field(default_factory=dict)  # such as "wind", by unit
    capacity_mw: dict[int, float] = field(default_factory=dict)  # where it is not the most output
    stores: list[Store] = field(default_factory=list)
    links: list[DcLink] = field(default_factory=list)  # those to dispatch
    # Failures a year and hours to repair, by the element's name.
    rates: dict[str, tuple[float, float]] = field(default_factory=dict)
    credit: str = ""
    # By generator row, the bus and the machine id that the file gives it.
    machines: list[tuple[int, str]] = field(default_factory=list)
    frequency_hz: float | None = None

    def must_run_positions(self, grid: Grid) -> Ints:
        return np.flatnonzero(np.isin(grid.units.number, self.must_run))

    def off_hours(self, grid: Grid, hours: int) -> Bools:
        """[hour, unit] True where it cannot run."""
        never = np.zeros(len(grid.units), dtype=bool)
        return _by_hour(hours, grid.units.number, never, self.is_off)

    def with_fixed_units_out_of_agc(self, grid: Grid) -> Grid:
        units = grid.units
        fixed = np.isin(units.number, self.must_run) & (units.min_mw == units.max_mw)
        inertia_mws = np.where(units.is_terminal, 0.0, units.inertia_mws)
        in_agc = units.in_agc & ~fixed & ~units.is_terminal
        return replace(grid, units=replace(units, in_agc=in_agc, inertia_mws=inertia_mws))

    def loads(self, grid: Grid) -> Floats:
        """[hour, bus], or [bus] where the file has no series."""
        if not self.load_mw:
            return grid.buses.load_mw
        at_bus: dict[int, Floats] = {}
        for number, load_mw in self.load_mw.items():
            kept = grid.names.bus_number(number)
            at_bus[kept] = at_bus.get(kept, 0.0) + load_mw
        return _by_hour(self.hours, grid.buses.number, grid.buses.load_mw, at_bus)

    def limits(self, grid: Grid, hours: int) -> tuple[Floats, Floats]:
        """The least and the most output [hour, unit], within each unit's own limits."""
        units = grid.units
        least = _by_hour(hours, units.number, units.min_mw, self.min_mw)
        most = _by_hour(hours, units.number, units.max_mw, self.max_mw)
        most = np.minimum(most, units.max_mw)
        return np.minimum(np.maximum(least, units.min_mw), most), most


def _by_hour(
    hours: int, numbers: Ints, constant: NDArray[_T], series: dict[int, NDArray[_T]]
) -> NDArray[_T]:
    table = np.tile(constant, (hours, 1))
    for position, number in enumerate(numbers.tolist()):
        if number in series:
            table[:, position] = series[number]
    return table
