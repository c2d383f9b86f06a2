"""What a strategy gets to see: all that the control centre knows, and nothing of the future."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from agc_sim.control.action import Action
from agc_sim.control.by_hour import ScheduleByHour, by_hour
from agc_sim.control.relieving import relieve
from agc_sim.engine.control_centre import commitment, orders, supervision
from agc_sim.engine.control_centre.preview import (
    Assumptions,
    Preview,
    as_it_is,
    present_outputs_mw,
    ramps_mw_per_s,
    unit_range_mw,
)
from agc_sim.engine.control_centre.telemetry import (
    AreaReadings,
    Measured,
    Readings,
    estimated_error_mw,
)
from agc_sim.engine.kernels.common.records import ASKED, RESERVES
from agc_sim.engine.model.lookup_table import constant_set_points
from agc_sim.engine.model.merit_order import mean_price
from agc_sim.engine.run import Run
from scenarios.arrays import Bools, Floats
from scenarios.events import ACTIONS, tidy_action
from scheduler.table import Rows

SIMULATOR_ACTIONS = (  # all that it writes to a run's events
    *("no_ac_solution", "ac_solved", "change", "measured"),
    *ACTIONS,
    *("detected", "misidentified", "refused", "on_line", "order_arrived", "full", "empty"),
    *("rescheduled", "reschedule_failed", "dispatch_failed"),
    *("load_shed", "load_restored", "collapse"),
)


@dataclass
class Requests:
    """What a strategy did with its ``Situation``, beside giving its answer."""

    trips: list[int] = field(default_factory=list)
    remarks: list[tuple[str, str]] = field(default_factory=list)
    looked_at_the_moment: bool = False  # If so, the answer may not hold at another.
    looked_at_outputs: bool = False  # They depend on the run's past.


class Situation:
    """What the control centre knows. Arrays go by [hour, unit], in the order of ``units``.

    The outages are those detected so far, as they were identified. Under a real-time dispatch, the
    present hour holds the dispatch in force, and the other hours hold the schedule.
    """

    def __init__(self, run: Run, requests: Requests) -> None:
        state = run.state
        self._requests = requests
        self._run = run
        self._model = run.model
        self._study = run.model.study
        self._shown = self._study.grid.units.shown
        self._plan = state.centre.plan
        self._out = state.centre.believed_out
        self._connections = supervision.believed_connections(run)
        self._time_s = state.time_s
        self._errors_mw = run.state.errors_mw
        self._readings = None
        if state.dynamic and state.recent:
            is_on = self._plan.scheduled.on[run.hour]
            self._readings = Readings(run.model, state.dynamic, state.recent, is_on)
        self._estimate_mw = 0.0
        if run.model.hides_truth:
            self._estimate_mw = estimated_error_mw(state.dynamic, run.hour) if state.dynamic else 0
            self._errors_mw = self._spread_over_sites(self._estimate_mw)

    def _spread_over_sites(self, error_mw: float) -> Floats:
        """What no dispatch expects goes by capacity, since nobody knows where it comes from."""
        sites = self._connections.sites
        hour = self._run.hour
        capacity_mw = self._study.sites.capacity_mw * sites
        unexpected_mw = error_mw - self._plan.expected_errors_mw[hour] @ sites
        spread_mw = unexpected_mw * capacity_mw / max(capacity_mw.sum(), 1e-300)
        return np.asarray(self._plan.forecast_errors_mw[hour] + spread_mw)

    @property
    def time_s(self) -> int:
        self._requests.looked_at_the_moment = True
        return self._time_s

    @property
    def hour(self) -> int:
        return self._run.simulator.model.hour_at(self.time_s)

    @property
    def _plan_hour(self) -> int:
        """In the arrays of the plan in force, which a real-time dispatch numbers in its own way."""
        return self._model.hour_at(self.time_s)

    @cached_property
    def _by_hour(self) -> ScheduleByHour:
        return by_hour(self._run.simulator, self._plan)

    @property
    def measured(self) -> Measured | None:
        self._requests.looked_at_the_moment = True
        return self._readings.measured if self._readings else None

    @property
    def areas(self) -> AreaReadings | None:
        """With dynamics, the telemetry of each area."""
        self._requests.looked_at_the_moment = True
        return self._readings.areas if self._readings else None

    @property
    def units(self) -> tuple[str, ...]:
        return self._study.system.shown_unit_names

    @property
    def branches(self) -> tuple[str, ...]:
        return self._study.system.branch_names

    @property
    def outages(self) -> tuple[str, ...]:
        """The elements that are out, earliest first."""
        return tuple(self._study.system.names[element] for element in self._out)

    @property
    def connected(self) -> Bools:
        """[unit]"""
        return self._connections.units[self._shown].copy()

    @property
    def running(self) -> Bools:
        """[unit] connected, and on by the schedule or by a start."""
        self._requests.looked_at_the_moment = True
        return np.asarray(commitment.is_running(self._run)[self._shown] & self.connected)

    @property
    def output_mw(self) -> Floats:
        """[unit] under the set points that stand."""
        return self._all_outputs_mw()[self._shown]

    @property
    def link_mw(self) -> dict[str, float]:
        """By link, such as "link:1", what it sends. Positive is from its ``from_bus``."""
        sent_mw = self._study.sent_mw(self._all_outputs_mw()).tolist() if self._study.links else []
        return dict(zip(self._study.system.link_names, sent_mw, strict=True))

    def _all_outputs_mw(self) -> Floats:
        """[unit] with the ends of links."""
        self._requests.looked_at_outputs = True
        if not self._model.hides_truth:
            return present_outputs_mw(self._run)
        if self._readings:
            return self._readings.output_mw
        return np.asarray(self._plan.scheduled.p_mw[self._plan_hour] * self._connections.units)

    @property
    def range_mw(self) -> Floats:
        """[least or most, unit] while it runs. A store's is narrowed by what it holds."""
        self._requests.looked_at_the_moment = True
        return unit_range_mw(self._run)[:, self._shown]

    @property
    def ramp_mw_per_min(self) -> Floats:
        """[unit] infinite where there is no limit."""
        return 60 * ramps_mw_per_s(self._run)[self._shown]

    def cost_per_h(self, output_mw: ArrayLike) -> Floats:
        """[..., unit] of running at these outputs, with the cost at no load."""
        all_mw = self._with_link_ends(output_mw)
        return self._study.grid.units.cost(all_mw, np.array(True))[..., self._shown]

    def marginal_cost(self, output_mw: ArrayLike) -> Floats:
        """[..., unit] of the next MWh above these outputs."""
        all_mw = self._with_link_ends(output_mw)
        units = self._study.grid.units
        return mean_price(units, np.arange(len(units)), all_mw, all_mw + 1e-6)[..., self._shown]

    def _with_link_ends(self, by_unit: ArrayLike) -> Floats:
        by_all = np.zeros((*np.shape(by_unit)[:-1], len(self._study.grid.units)))
        by_all[..., self._shown] = by_unit
        return by_all

    @property
    def stored_mwh(self) -> dict[str, float]:
        """By store, such as "storage:1". The stores are the last of ``units``."""
        self._requests.looked_at_outputs = True
        stores = self._run.state.stores
        return {self.units[store["unit"]]: float(store["stored_mwh"]) for store in stores}

    @property
    def loads(self) -> tuple[str, ...]:
        system = self._study.system
        return system.names[system.first_load : system.first_plant]

    @property
    def load_mw(self) -> Floats:
        """[load] what each connected one asks for now, before any shedding."""
        load_mw = self._study.load_mw[self._plan_hour] + self._connections.load_step_mw
        return np.asarray((load_mw * self._connections.loads)[self._study.system.load_buses])

    @property
    def load_forecast_mw(self) -> Floats:
        """[hour, load]"""
        load_mw = self._by_hour.load_forecast_mw() * self._connections.loads
        return np.asarray(load_mw[:, self._study.system.load_buses])

    @property
    def plants(self) -> tuple[str, ...]:
        """Of wind and solar."""
        system = self._study.system
        return system.names[system.first_plant :]

    @property
    def plant_output_mw(self) -> Floats:
        """[plant] With ``hide_truth`` it is the forecast, and a share of the estimated error."""
        self._requests.looked_at_outputs = True
        if self._model.hides_truth:
            site_mw = self._preview(None).site_mw
        elif self._readings:
            site_mw = self._readings.site_mw
        else:
            site_mw = Preview(self._run, as_it_is(self._run)).site_mw
        return np.asarray(site_mw[self._study.sites.is_plant])

    @property
    def plant_forecast_mw(self) -> Floats:
        """[hour, plant] before any cap."""
        site_mw = self._by_hour.site_forecast_mw() * self._connections.sites
        return np.asarray(site_mw[:, self._study.sites.is_plant])

    @property
    def prices(self) -> dict[str, Floats]:
        """By unit, load and plant: [hour] the price of a MWh at its bus."""
        study = self._study
        plant_buses = study.sites.bus[study.sites.is_plant]
        buses = [*study.grid.units.bus[self._shown], *study.system.load_buses, *plant_buses]
        names = (*self.units, *self.loads, *self.plants)
        return dict(zip(names, self._by_hour.prices().T[buses], strict=True))

    @property
    def p_mw(self) -> Floats:
        return self._of_connected(self._by_hour.of_units("p_mw"))

    @property
    def reserve_up_mw(self) -> Floats:
        return self._of_connected(self._by_hour.of_units("up_mw"))

    @property
    def reserve_down_mw(self) -> Floats:
        return self._of_connected(self._by_hour.of_units("down_mw"))

    def _of_connected(self, by_unit_mw: Floats) -> Floats:
        return (by_unit_mw * self._connections.units)[..., self._shown]

    @property
    def base_points_mw(self) -> Floats:
        """[unit] those of the real-time dispatch in force, or else this hour's schedule."""
        return self._of_connected(self._plan.scheduled.p_mw[self._plan_hour])

    @property
    def scheduled_mw(self) -> Floats:
        """[unit] the base points. With dynamics, it ramps to them from the previous ones."""
        if self._readings is None:
            return self.base_points_mw
        previous_hour = self._model.previous_hour_of[self.time_s // 3600]
        before_mw = self._of_connected(self._plan.scheduled.p_mw[previous_hour])
        ramp_s = self._plan.by_area.schedule_ramp_s[self._plan_hour]
        done = min((self.time_s % 3600 - self._plan.ramp_from_s + 1) / ramp_s, 1)
        return np.asarray(before_mw + done * (self.base_points_mw - before_mw))

    @cached_property
    def lost_mw(self) -> Floats:
        """[hour] generation lost, less load lost, unless the base points make up for it."""
        return self._by_hour.lost_mw(self._out, self._connections)

    @property
    def error_mw(self) -> float:
        """The total forecast error now, as it reaches the grid from the connected sites.

        It counts from the forecast of the base points. With ``hide_truth`` the AGC estimates it.
        """
        hour = self._plan_hour
        sites = self._connections.sites
        if self._model.hides_truth:
            error_mw = self._estimate_mw
        else:
            error_mw = float(self._plan.errors_at_grid_mw(hour, self._errors_mw) @ sites)
        return float(error_mw - self._plan.expected_errors_mw[hour] @ sites)

    @property
    def ratings_mw(self) -> Floats:
        """[branch]"""
        return self._connections.rating_mw.copy()

    @property
    def sensitivity(self) -> Floats:
        """[unit, branch] the PTDF: flow per MW of a correction that sums to zero."""
        ptdf = self._model.ptdf_of(self._study.grid.units.bus[self._shown])
        return self._connections.topology.reroute(ptdf)

    @property
    def load_sensitivity(self) -> Floats:
        """[load, branch] flow per MW shed, as the units give way by their down reserves."""
        reserve_mw = self.reserve_down_mw[self.hour]
        weight = reserve_mw if reserve_mw.any() else self.p_mw[self.hour].clip(min=0)
        ptdf = self._model.ptdf_of(self._study.system.load_buses)
        of_units = weight @ self.sensitivity / max(weight.sum(), 1e-300)
        of_loads = self._connections.topology.reroute(ptdf) - of_units
        return np.asarray(of_loads * (self.load_mw > 0)[:, None])

    def table(self) -> Rows:
        """The lookup table's rows for these outages, one an hour."""
        return self._by_hour.table(self._out).of_units(self._shown)

    def preview(self, correction_mw: Floats | None = None) -> tuple[Floats, Floats]:
        """What asking for this now would settle to: the corrections given, and the flows.

        None is the table. The strategy's own shedding and caps, and the operator, are left out.
        """
        preview = self._preview(correction_mw)
        return (preview.correction_mw - preview.steering_mw)[self._shown], preview.flows_mw

    def relief(self) -> Action:
        """The cheapest action that clears the overloads that the table would leave now."""
        has_period = bool(self._model.control_period_s)
        return relieve(self._preview(None), self._all_outputs_mw() if has_period else None)

    def _preview(self, correction_mw: Floats | None) -> Preview:
        self._requests.looked_at_the_moment = True
        state = self._run.state
        set_points = self._plan.lookup.set_points(self._out)
        reach = RESERVES
        ordered_mw = orders.needed_for(self._run, None)
        if correction_mw is not None:
            all_mw = np.zeros(len(self._study.grid.units))
            all_mw[self._shown] = correction_mw
            set_points = constant_set_points(all_mw)
            reach = ASKED if state.centre.control.gives_actions else RESERVES
            ordered_mw = orders.needed_for(self._run, all_mw if reach == ASKED else None)
        by_actor = state.manual.curtailment if state.manual else {}
        load_step_mw = supervision.believed_load_step_mw(self._run)
        curtailment = [own for actor, own in by_actor.items() if actor in ("script", "dispatch")]
        assumed = Assumptions(self._out, load_step_mw, set_points, reach, curtailment)
        return Preview(self._run, assumed._replace(ordered_mw=ordered_mw), self._errors_mw)

    def trip(self, element: str) -> None:
        """Open an element. Only a branch can be closed again, by an ``Action``.

        Load that this cuts off counts as deficit, and a site's output as curtailment.
        """
        self._requests.trips.append(self._study.system.find(element))

    def log(self, action: str, detail: str = "") -> None:
        """Add a line to the run's events. An action of the simulator's own gets "log:" in front."""
        action = str(action)
        if tidy_action(action) in SIMULATOR_ACTIONS:
            action = f"log:{action}"
        self._requests.remarks.append((action, str(detail)))
