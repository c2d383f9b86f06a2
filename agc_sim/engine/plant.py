"""A schedule in the form that the kernels read, and the grid in one state of outage."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from agc_sim.engine.layout import SHAPES, Flows, Lines, Live, Schedule
from agc_sim.engine.machines import Machines, machines
from scenarios.arrays import Bools, Floats, Ints, kernel
from scenarios.study.model import Bounds, Study
from scheduler.plan import Plan
from scheduler.table import Rows

Outages = tuple[int, ...]  # the elements that are out, earliest first


class Plant:
    """The original schedule, or one made again for the grid without the elements in ``basis``.

    Arrays cover the whole grid and day either way. ``hours`` marks those that it has a plan for.
    """

    def __init__(self, study: Study, plan: Plan, dynamics: bool) -> None:
        self.study, self.basis, self._plan = study, plan.basis, plan
        self.hours = plan.planned_hours
        self.p_mw, self.on = plan.p_mw, plan.on
        self.up_mw, self.down_mw = plan.up_mw, plan.down_mw
        self.taken = np.where(study.sites.is_plant, plan.share_not_curtailed[:, None], 1.0)
        self.wind_mw = study.sites.forecast_mw * self.taken
        self._row = plan.outage_rows
        self._groups = sorted((key for key in self._row if len(key) > 1), key=len, reverse=True)
        self.table_rows: Callable[[int], Rows] = lru_cache(maxsize=512)(self._table_rows)
        self._combined: Callable[[tuple[int, ...]], Rows] = lru_cache(maxsize=512)(self._combine)
        self._alone = {
            element: k for key, k in self._row.items() if len(key) == 1 for element in key
        }
        able = (study.fleet.max_mw != 0) | (study.fleet.min_mw != 0)
        # By hour, the elements that are units which are off. Their outages change nothing.
        self._off = [
            frozenset((study.system.first_unit + np.flatnonzero(~running)).tolist())
            for running in able & self.on
        ]
        self._ever_off = frozenset[int]().union(*self._off)
        self._by_hour: Callable[[Outages], Rows] = lru_cache(maxsize=512)(self._lookup_by_hour)
        self.off_table: Callable[[Outages, Outages], Bools | None] = lru_cache(4096)(
            self._off_table
        )
        # With dynamics any unit can move, and a new schedule must keep the same columns.
        self.movers = np.flatnonzero(
            (able if dynamics else self.up_mw + self.down_mw > 0).any(axis=0)
        )
        self.schedule, self.flows = self._arrays(plan.bounds)
        # [row, hour] where the guarantee was checked, and holds without any accepted overload
        self._guaranteed = np.full(plan.table.shift_mw.T.shape, not plan.basis)
        self._guaranteed[plan.accepted.outage, plan.accepted.hour] = False
        if (study.security.ratings_mw < plan.study.security.ratings_mw).any():
            self._guaranteed[1:] = False  # It was checked against looser ratings after an outage.
        self.nowhere = np.zeros(study.hours, dtype=bool)

    def _arrays(self, bounds: Bounds) -> tuple[Schedule, Flows]:
        study, movers = self.study, self.movers
        grid, fleet, network = study.grid, study.fleet, study.system.network
        injections = grid.buses.transfer_mw - grid.buses.shunt_mw - study.load_mw
        np.add.at(injections.T, grid.units.bus, self.p_mw.T)
        np.add.at(injections.T, study.sites.bus.clip(min=0), self.wind_mw.T)
        lowest = np.maximum(-self.down_mw, fleet.min_mw * self.on - self.p_mw).clip(max=0)
        highest = np.minimum(self.up_mw, fleet.max_mw * self.on - self.p_mw).clip(min=0)
        schedule = Schedule(
            movers=movers,
            unit_bus=grid.units.bus,
            site_bus=study.sites.bus,
            p_mw=np.ascontiguousarray(self.p_mw),
            lowest_mw=np.ascontiguousarray(lowest[:, movers]),
            highest_mw=np.ascontiguousarray(highest[:, movers]),
            wind_mw=np.ascontiguousarray(self.wind_mw),
            taken=self.taken,
            forecast_mw=study.sites.forecast_mw,
            load_mw=np.ascontiguousarray(study.load_mw),
            shunt_mw=grid.buses.shunt_mw,
            transfer_mw=grid.buses.transfer_mw,
            surplus_mw=injections.sum(axis=1),
            sheddable_mw=study.load_mw.clip(min=0).sum(axis=1),
            bounds_mw=np.stack(
                [
                    np.c_[bounds.low_mw, bounds.total_low_mw],
                    np.c_[bounds.high_mw, bounds.total_high_mw],
                ],
                axis=1,
            ).copy(),
        )
        columns = np.zeros((len(movers) + len(study.sites) + len(SHAPES), len(grid.branches)))
        columns[: len(movers)] = network.ptdf[grid.units.bus[movers]]
        return schedule, Flows(network.ptdf, network.flows(injections), columns)

    @cached_property
    def machines(self) -> Machines:
        return machines(self.study, self.movers, self.p_mw, self.on)

    def _table_rows(self, row: int) -> Rows:
        return self._plan.table.rows(slice(None), row)

    def guaranteed(self, out: Sequence[int]) -> Bools | None:
        """The hours in which the guarantee covers these elements out. None if they have no row."""
        row = self._row.get(frozenset(out) - self.basis) if self.basis.issubset(out) else None
        return None if row is None else self._guaranteed[row]

    def _off_table(self, out: Outages, seen: Outages) -> Bools | None:
        """The hours in which the outages are not seen as they are, or have no row. None if none."""
        if seen == out and self.guaranteed(out) is not None:
            return None
        if self._ever_off.isdisjoint((*out, *seen, *self.basis)):
            return ~self.nowhere
        return np.array([not self._has_row(out, seen, off) for off in self._off])

    def _has_row(self, out: Outages, seen: Outages, off: frozenset[int]) -> bool:
        felt = _without(out, off)
        is_known = felt == _without(seen, off) and (self.basis - off).issubset(felt)
        return is_known and frozenset(felt) - self.basis in self._row

    def lookup(self, out: Sequence[int]) -> Rows:
        """The table's rows for elements out in this order: offsets added, the latest's vectors.

        A unit is passed over in the hours in which it is off.
        """
        if self._ever_off.isdisjoint(out) or self.guaranteed(out) is not None:
            return self._lookup(out)
        return self._by_hour(tuple(out))

    def _lookup_by_hour(self, out: Outages) -> Rows:
        rows = Rows(*(np.empty_like(part) for part in self.table_rows(0)))
        for hour, off in enumerate(self._off):
            for part, found in zip(rows, self._lookup(_without(out, off)), strict=True):
                part[hour] = found[hour]
        return rows

    def _lookup(self, out: Sequence[int]) -> Rows:
        extra = [element for element in out if element not in self.basis]
        if not self._groups:
            return self._combined(tuple([self._alone[e] for e in extra if e in self._alone]))
        keys = {element: frozenset((element,)) for element in extra}
        for group in self._groups:  # A group takes the place of its latest element.
            if group.issubset(keys) and all(len(keys[element]) == 1 for element in group):
                *others, latest = (element for element in extra if element in group)
                keys = {element: key for element, key in keys.items() if element not in others}
                keys[latest] = group
        return self._combined(tuple(self._row[key] for key in keys.values() if key in self._row))

    def _combine(self, rows: tuple[int, ...]) -> Rows:
        d_up, d_down, offset_mw, shift_mw = self.table_rows(rows[-1] if rows else 0)
        for earlier in map(self.table_rows, rows[:-1]):
            offset_mw, shift_mw = offset_mw + earlier.offset_mw, shift_mw + earlier.shift_mw
        return Rows(d_up, d_down, offset_mw, shift_mw)


def _without(out: Outages, off: frozenset[int]) -> Outages:
    return tuple(element for element in out if element not in off)


class State:
    """The grid with some elements out, in the order in which they went."""

    def __init__(self, states: "States", out: tuple[int, ...], stepped_mw: Floats) -> None:
        system = states.study.system
        self.out, self.left = out, system.without(out)
        topology, units, sites, loads = self.left
        self.live = Live(units, sites, loads, topology.live_buses, stepped_mw)
        site_flows = states.site_flows
        if states.has_areas and not loads.all():
            site_flows = system.network.transfer(system.site_shares(loads))
        rating_mw = states.ratings_mw[bool(out)]
        self.lines = Lines(
            topology.live_branches, topology.opened, topology.factors, rating_mw, site_flows
        )

    def lost_mw(self, schedule: Schedule) -> Floats:
        """[hour] what the connected part is short of, before any error or correction."""
        live, dead = self.live, ~self.live.buses
        lost = schedule.p_mw @ ~live.units + schedule.wind_mw @ ~live.sites - schedule.surplus_mw
        lost += (schedule.transfer_mw - schedule.shunt_mw) @ dead - schedule.load_mw @ ~live.loads
        return np.asarray(lost + live.stepped_mw @ live.loads)


class States:
    """Makes states, and keeps those that come up again."""

    def __init__(self, study: Study) -> None:
        system, buses = study.system, len(study.grid.buses)
        self.study, self.has_areas = study, not study.sites.is_plant.all()
        self.ratings_mw = tuple(np.ascontiguousarray(r) for r in study.security.ratings_mw)
        self.site_flows = system.network.transfer(system.site_shares(np.ones(buses, dtype=bool)))
        self._unstepped = np.zeros(buses)
        self.of: Callable[[tuple[int, ...]], State] = lru_cache(maxsize=4096)(self._make)

    def _make(self, out: tuple[int, ...]) -> State:
        return State(self, out, self._unstepped)


@kernel
def step_window(edges_s: Ints, errors_mw: Floats, start_s: int, end_s: int) -> tuple[Ints, Floats]:
    """The edges from ``start_s`` to ``end_s``, and the errors of the steps between them."""
    first, last = (
        np.searchsorted(edges_s, start_s, side="right") - 1,
        np.searchsorted(edges_s, end_s),
    )
    window = edges_s[first : last + 1].copy()
    window[0], window[-1] = start_s, end_s
    return window, errors_mw[first:last]
