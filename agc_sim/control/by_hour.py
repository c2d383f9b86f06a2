"""The plan in force by hour of the schedule, as strategies read it.

A real-time dispatch takes the place of the schedule in the present hour.
"""

import numpy as np

from agc_sim.engine.model.dispatched_plan import NOW, DispatchedPlan
from agc_sim.engine.model.lookup_table import rows_of_set_points
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.model.topology import Connections, Outages
from agc_sim.engine.run import Simulator
from scenarios.arrays import Floats
from scheduler.table import Rows


class ScheduleByHour:
    """Its arrays may be shared, so leave them as they are."""

    def __init__(self, simulator: Simulator, plan: PreparedPlan) -> None:
        self._simulator = simulator
        self._schedule = plan

    def of_units(self, name: str) -> Floats:
        """[hour, unit] that field of the plan."""
        return np.asarray(getattr(self._schedule.scheduled, name))

    def lost_mw(self, out: Outages, connections: Connections) -> Floats:
        return self._schedule.lost_mw(connections)

    def table(self, out: Outages) -> Rows:
        return rows_of_set_points(self._schedule.lookup.set_points(out))

    def site_forecast_mw(self) -> Floats:
        """[hour, site] before any cap."""
        return self._simulator.model.study.sites.forecast_mw

    def load_forecast_mw(self) -> Floats:
        """[hour, bus]"""
        return self._simulator.model.study.load_mw

    def prices(self) -> Floats:
        """[hour, bus] A new schedule after an outage has none of its own."""
        prices = self._simulator.plan.schedule.prices
        shape = self._simulator.model.study.load_mw.shape
        return prices.at_buses if prices else np.full(shape, np.nan)


class DispatchByHour(ScheduleByHour):
    def __init__(self, simulator: Simulator, plan: DispatchedPlan) -> None:
        super().__init__(simulator, simulator.prepared(plan.schedule))
        self._plan = plan
        self._request = plan.dispatch.request
        self._hour = simulator.model.hour_at(plan.dispatch.start_s)

    def _with_present(self, by_hour: Floats, present: Floats) -> Floats:
        by_hour = by_hour.copy()
        by_hour[self._hour] = present
        return by_hour

    def of_units(self, name: str) -> Floats:
        return self._with_present(super().of_units(name), getattr(self._plan.scheduled, name)[NOW])

    def lost_mw(self, out: Outages, connections: Connections) -> Floats:
        hourly = self._simulator.model.connections(out, connections.load_step_mw)
        present_mw = self._plan.unplanned_mw(connections)[NOW]
        return self._with_present(super().lost_mw(out, hourly), present_mw)

    def table(self, out: Outages) -> Rows:
        return Rows._make(map(self._with_present, super().table(out), self._plan.rows(NOW, out)))

    def site_forecast_mw(self) -> Floats:
        present_mw = self._plan.model.study.sites.forecast_mw[NOW] + self._request.errors_mw[0]
        return self._with_present(super().site_forecast_mw(), present_mw)

    def load_forecast_mw(self) -> Floats:
        request = self._request
        known = self._plan.model.connections(request.out, request.load_step_mw)
        present_mw = self._plan.model.study.load_mw[NOW] + request.load_step_mw
        present_mw += known.with_errors(NOW, request.errors_mw[0]).arrays.load_error_mw
        return self._with_present(super().load_forecast_mw(), present_mw)

    def prices(self) -> Floats:
        return self._with_present(super().prices(), self._plan.dispatch.prices)


def by_hour(simulator: Simulator, plan: PreparedPlan) -> ScheduleByHour:
    if isinstance(plan, DispatchedPlan):
        return DispatchByHour(simulator, plan)
    return ScheduleByHour(simulator, plan)
