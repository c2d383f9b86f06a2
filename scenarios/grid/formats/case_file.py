"""What the reader of any format returns."""

from dataclasses import dataclass, field, replace

import numpy as np
from pypower import idx_bus as bs

from scenarios.arrays import Floats
from scenarios.grid.formats.dc_links import AS_GIVEN, DcLink, LinkRequest, like_transfer
from scenarios.grid.formats.operation import Operation
from scenarios.grid.matpower import DcLine, Join, build_grid
from scenarios.grid.model import AcCase, Grid
from scenarios.grid.names import Names


@dataclass(kw_only=True)
class CaseFile:
    """MATPOWER's tables, and what they cannot hold."""

    case: AcCase
    gencost: Floats  # NaN in the row of a unit with no cost
    dc_lines: list[DcLine] = field(default_factory=list)
    dc_links: dict[int, DcLink] = field(default_factory=dict)  # for those of them with limits
    joins: list[Join] = field(default_factory=list)
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by id, such as gen:3
    positions: dict[int, tuple[float, float]] = field(default_factory=dict)  # by bus number
    terminals: list[int] = field(default_factory=list)  # units that stand for the ends of links
    terminal_pairs: list[tuple[int, int]] = field(default_factory=list)  # the two of one link
    notes: list[str] = field(default_factory=list)
    operation: Operation = field(default_factory=Operation)

    def is_left_out(self, bus: float) -> bool:
        table = self.case.bus
        return not (table[table[:, bs.BUS_I] == bus, bs.BUS_TYPE] != bs.NONE).any()

    def grid(self, name: str, request: LinkRequest = AS_GIVEN) -> Grid:
        if request.dispatches_own:
            self._dispatch_dc_lines()
        grid = build_grid(
            name,
            self.case,
            self.gencost,
            self.dc_lines,
            self.joins,
            self.terminal_pairs,
            self._link_buses(request),
        )
        unknown = (np.nan, np.nan)
        position = [self.positions.get(number, unknown) for number in grid.buses.number.tolist()]
        return replace(
            grid,
            buses=replace(grid.buses, position=np.array(position)),
            units=replace(grid.units, is_terminal=np.isin(grid.units.number, self.terminals)),
            names=grid.names.with_more(self.names),
            notes=(*self.notes, *grid.notes),
        )

    def _dispatch_dc_lines(self) -> None:
        """One that leads out of the grid keeps its transfer."""
        fixed = []
        for position, line in enumerate(self.dc_lines):
            if self.is_left_out(line[0]) or self.is_left_out(line[1]):
                fixed.append(line)
            else:
                self.operation.links.append(self.dc_links.get(position) or like_transfer(line))
        self.dc_lines = fixed

    def _link_buses(self, request: LinkRequest) -> list[tuple[int, int]]:
        """A name that is not known is left for the study to refuse."""
        names = Names(self.names)

        def number(bus: int | str) -> int:
            if isinstance(bus, int):
                return bus
            ids = names.ids_named(bus, ["bus"])
            return int(ids[0].removeprefix("bus:")) if ids else -1

        own = [(link.from_bus, link.to_bus) for link in self.operation.links]
        return own + [(number(one), number(other)) for one, other in request.added]
