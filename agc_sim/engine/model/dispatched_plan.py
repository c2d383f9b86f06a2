"""A real-time dispatch as the plan in force. Its two "hours" are the last interval and this one.

Its sites keep their day-ahead forecasts, so that errors mean what they always do. The base points
then leave a surplus, which the expected errors take up, and the set points count from those.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.records import OFF_TABLE, ON_TABLE, Codes, SetPoints
from agc_sim.engine.model.lookup_table import Lookup, RowOrder, set_points_of_rows
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.schedule import AreaPlan, PreparedPlan
from agc_sim.engine.model.topology import Connections, Outages
from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.security_model import Bounds
from scheduler.plan import COSTS, NO_OVERLOADS, Plan
from scheduler.real_time.dispatch import Dispatch, Kind
from scheduler.real_time.intervals import Intervals
from scheduler.table import Rows

NOW = 1  # the "hour" of this interval
Transfers = tuple[tuple[int, float], ...]  # each a link, and the MW that it is to send

_COVERAGE = {code: np.full(2, code, dtype=np.int8) for code in (OFF_TABLE, ON_TABLE)}
_NOT_CURTAILED = np.ones(2)


class InForce(NamedTuple):
    """A dispatch, and the units that follow it. One that has been stopped since does not."""

    dispatch: Dispatch
    is_running: Bools


class DispatchedPlan(PreparedPlan):
    def __init__(
        self,
        original: PreparedPlan,
        intervals: Intervals,
        both: tuple[InForce, InForce],
        transfers: Transfers = (),
    ) -> None:
        self._original = original
        self._intervals = intervals
        self.both = both
        self.transfers = transfers
        self.dispatch = both[NOW].dispatch
        self.ramp_from_s = self.dispatch.start_s % 3600
        times_s = np.array([each.dispatch.start_s for each in both])
        loss_mw = np.array([each.dispatch.request.loss_mw.sum() for each in both])
        model = original.model.over(intervals.study_at(times_s, loss_mw))
        self._on = intervals.commitment(self.dispatch.request.schedule.on, times_s)
        self._hours = intervals.hours(self.dispatch.start_s + np.array([-1, 0]))  # of the schedule
        self._is_running = np.array([each.is_running for each in both])
        super().__init__(model, self._as_plan(model), all_units=True, like=original)
        self.schedule = self.dispatch.request.schedule

    @property
    def lookup(self) -> Lookup:
        return self

    def _as_plan(self, model: Model) -> Plan:
        study = model.study
        dispatches = [each.dispatch for each in self.both]
        p_mw = np.array([each.p_mw for each in dispatches]) * self._is_running
        p_mw = with_transfers(model, p_mw, self.transfers)
        up_mw, down_mw = (
            np.array([each.reserves_mw["secondary", direction] for each in dispatches])
            for direction in ("up", "down")
        )
        no_errors_mw = np.zeros((2, len(study.sites)))
        cap_mw = np.array([each.cap_mw for each in dispatches])
        costs = np.zeros((2, len(COSTS)))
        costs[NOW, COSTS.index("reserves")] = self._cost_of_reserves(model)
        return Plan(
            study=study,
            bounds=Bounds(no_errors_mw, no_errors_mw, np.zeros(2), np.zeros(2), cap_mw),
            p_mw=p_mw,
            on=self._on,
            up_mw=up_mw * self._is_running,
            down_mw=down_mw * self._is_running,
            taken=_NOT_CURTAILED,
            table=self._original.scheduled.table,  # ``set_points`` has the dispatch's own.
            accepted=NO_OVERLOADS,
            costs=costs,
            lower_bound=None,
            timed_out=False,
            trace=(),
        )

    def _cost_of_reserves(self, model: Model) -> float:
        fleet = model.study.fleet
        paid_mw = self.paid_reserves_mw()
        cost = paid_mw["secondary", "up"] @ fleet.up_price
        cost += paid_mw["secondary", "down"] @ fleet.down_price
        for product in model.study.reserves.products:
            cost += paid_mw[product.kind] @ product.price
        return float(cost)

    def paid_reserves_mw(self) -> dict[Kind, Floats]:
        """Those that it holds; and the schedule's tertiary reserve, also once that is used."""
        paid_mw = dict(self.dispatch.reserves_mw)
        bought_mw = self.dispatch.request.schedule.reserves_mw
        for product in self._original.model.study.reserves.products:
            held_mw = paid_mw.setdefault(product.kind, np.zeros(len(product.price)))
            if product.name == "tertiary" and product.kind in bought_mw:
                scheduled_mw = bought_mw[product.kind][self._hours[NOW]]
                if scheduled_mw @ product.price >= held_mw @ product.price:
                    paid_mw[product.kind] = scheduled_mw
        return paid_mw

    def _runs(self) -> Bools:
        return self._is_running

    def followed_by(self, now: InForce) -> "DispatchedPlan":
        return DispatchedPlan(
            self._original, self._intervals, (self.both[NOW], now), self.transfers
        )

    def with_orders(self, is_running: Bools, transfers: Transfers) -> "DispatchedPlan":
        """A unit that is stopped loses its base point, and a link follows its transfer."""
        before, now = self.both
        if transfers == self.transfers and not (now.is_running & ~is_running).any():
            return self
        now = now._replace(is_running=now.is_running & is_running)
        return DispatchedPlan(self._original, self._intervals, (before, now), transfers)

    @cached_property
    def forecast_errors_mw(self) -> Floats:
        return np.array([each.dispatch.request.errors_mw[0] for each in self.both])

    @cached_property
    def expected_errors_mw(self) -> Floats:
        """[hour, site] as they would reach the grid."""
        forecast_mw = self.model.study.sites.forecast_mw
        requests = [each.dispatch.request for each in self.both]
        available_mw = forecast_mw + self.forecast_errors_mw
        cap_mw = np.minimum(self.scheduled.bounds.caps_mw, [each.cap_mw for each in requests])
        return np.asarray(np.minimum(available_mw, cap_mw) - self.site_mw)

    @cached_property
    def load_steps_mw(self) -> Floats:
        """[hour, bus] that the base points cover."""
        return np.array([each.dispatch.request.load_step_mw for each in self.both])

    @cached_property
    def loss_mw(self) -> Floats:
        """[hour, bus] likewise, in AC."""
        return np.array([each.dispatch.request.loss_mw for each in self.both])

    @cached_property
    def shed_mw(self) -> Floats:
        """[hour, bus] the load that they do not cover, since it is shed."""
        shed_mw = [each.dispatch.request.shed_mw + each.dispatch.shed_mw for each in self.both]
        load_mw = self.model.study.load_mw + self.load_steps_mw
        return np.asarray(np.minimum(shed_mw, np.maximum(load_mw, 0)))

    @cached_property
    def by_area(self) -> AreaPlan:
        return _DispatchedAreas(self, self._intervals.length_s)

    def expected_by_area_mw(self, connections: Connections) -> Floats:
        """[hour, area] the injections that the base points count on, beside the forecasts."""
        areas = self.model.equipment.areas
        of_sites_mw = areas.add_up(self.expected_errors_mw * connections.sites, areas.of_site)
        of_loads_mw = (self.shed_mw - self.load_steps_mw - self.loss_mw) * connections.loads
        return np.asarray(of_sites_mw + areas.add_up(of_loads_mw, areas.of_bus))

    def set_points(self, out: Outages) -> SetPoints:
        """Only the ramps of a run with dynamics need the rows of the last interval."""
        now = self.rows(NOW, out)
        return self.set_points_of([self.rows(0, out) if self.model.dynamics else now, now], out)

    def set_points_of(self, rows: list[Rows], out: Outages) -> SetPoints:
        """From a row for each of the two hours, whose errors count from the expected ones."""
        d_up, d_down, offset_mw, shift_mw = map(np.array, zip(*rows, strict=True))
        shift_mw = shift_mw - self.expected_errors_mw @ self.model.connections(out).sites
        return set_points_of_rows(Rows(d_up, d_down, offset_mw, shift_mw))

    def rows(self, hour: int, out: Outages) -> Rows:
        """One, for these outages: from its own table, the schedule's, or the reserves' shares."""
        dispatch = self.both[hour].dispatch
        request = dispatch.request
        if dispatch.rows is not None:
            numbers = _numbers(request.out, self._original.scheduled, out)
            return _combined(Rows._make(part[numbers] for part in dispatch.rows))
        if not dispatch.keeps_rows:
            return self._in_proportion(hour, out)
        schedule_hour = int(self._intervals.hours(request.starts_s)[0])
        numbers = _numbers(request.out, request.schedule, out)
        return _combined(request.schedule.table.rows(schedule_hour, numbers))

    def _in_proportion(self, hour: int, out: Outages) -> Rows:
        step_mw = self.load_steps_mw[hour]
        connections = self.model.connections(out, step_mw if step_mw.any() else None)
        reserves_mw = np.array([self.scheduled.up_mw[hour], self.scheduled.down_mw[hour]])
        reserves_mw *= connections.units
        d_up, d_down = reserves_mw / reserves_mw.sum(axis=1, keepdims=True).clip(min=1e-300)
        return Rows(d_up, d_down, np.zeros(len(d_up)), -self.unplanned_mw(connections)[hour])

    def unplanned_mw(self, connections: Connections) -> Floats:
        expected_mw = self.expected_errors_mw @ connections.sites
        expected_mw += (self.shed_mw - self.loss_mw) @ connections.loads
        return np.asarray(self.lost_mw(connections) - expected_mw)

    def coverage(self, out: Outages, detected: Outages, follows_table: bool) -> Codes:
        basis = self.dispatch.request.out
        if out == detected and basis == frozenset(out):
            return _COVERAGE[ON_TABLE]
        first_unit = self.model.study.system.first_unit
        off = set((first_unit + np.flatnonzero(~self._is_running[NOW])).tolist())
        further = frozenset(out) - basis - off
        is_known = set(out) - off == set(detected) - off and basis - off <= set(out)
        has_row = further in self._original.scheduled.outage_rows
        return _COVERAGE[ON_TABLE if is_known and has_row else OFF_TABLE]


def _numbers(basis: frozenset[int], numbered_as: Plan, out: Outages) -> Ints:
    """Of the rows for the outages that a dispatch did not know of."""
    if basis.issuperset(out):
        return np.zeros(1, dtype=np.int64)
    return np.array(RowOrder(basis, numbered_as.outage_rows).rows_in_order(out))


def _combined(rows: Rows) -> Rows:
    """The rows add their offsets and shifts, and the last gives the participation factors."""
    return Rows(rows.d_up[-1], rows.d_down[-1], rows.offset_mw.sum(axis=0), rows.shift_mw.sum())


def with_transfers(model: Model, p_mw: Floats, transfers: Transfers) -> Floats:
    """Changes ``p_mw``: each of these links sends what is asked, as far as its limits allow."""
    links = model.study.links
    for link, mw in transfers:
        ends = model.study.grid.units.link_ends[link]
        p_mw[:, ends] = links.ends_mw(np.clip(mw, links.min_mw, links.max_mw))[:, link]
    return p_mw


class _DispatchedAreas(AreaPlan):
    """Each dispatch sets the areas' interchange anew, and the ramp to it takes the interval."""

    def __init__(self, plan: DispatchedPlan, interval_s: int) -> None:
        equipment = plan.model.equipment
        super().__init__(equipment, plan.scheduled)
        self.schedule_ramp_s = np.full(2, float(interval_s))
        exports_mw = np.empty(self._scheduled_mw.shape)
        for hour, each in enumerate(plan.both):
            known = plan.model.connections(each.dispatch.request.out)
            planned_mw = equipment.areas.exports_mw(plan.scheduled.p_mw, plan.site_mw, known.left)
            exports_mw[hour] = (planned_mw + plan.expected_by_area_mw(known))[hour]
        self._scheduled_mw = equipment.areas.balanced(exports_mw)
