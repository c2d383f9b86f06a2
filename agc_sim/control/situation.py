"""What a strategy gets to see: all that the control centre knows, and nothing of the future."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from agc_sim.control.action import Action
from agc_sim.control.relieving import relieve
from agc_sim.engine.control_centre import commitment, supervision
from agc_sim.engine.control_centre.preview import (
    Assumptions,
    Preview,
    present_outputs_mw,
    unit_range_mw,
)
from agc_sim.engine.control_centre.telemetry import (
    AreaReadings,
    Measured,
    Readings,
    estimated_error_mw,
)
from agc_sim.engine.kernels.common.records import ASKED, RESERVES
from agc_sim.engine.model.dispatched_plan import NOW, DispatchedPlan
from agc_sim.engine.model.lookup_table import constant_set_points, rows_of_set_points
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.run import Run
from scenarios.arrays import Bools, Floats
from scenarios.events import ACTIONS, tidy_action
from scheduler.table import Rows

SIMULATOR_ACTIONS = (  # all that it writes to a run's events
    *ACTIONS,
    *("detected", "misidentified", "refused", "on_line", "full", "empty"),
    *(
        "rescheduled",
        "reschedule_failed",
        "dispatch_failed",
        "load_shed",
        "load_restored",
        "collapse",
    ),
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

    The outages are those detected so far, as they were identified.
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
        """By capacity, since the control centre does not know where an error comes from."""
        capacity_mw = self._study.sites.capacity_mw * self._connections.sites
        return np.asarray(error_mw * capacity_mw / max(capacity_mw.sum(), 1e-300))

    @property
    def time_s(self) -> int:
        self._requests.looked_at_the_moment = True
        return self._time_s

    @property
    def hour(self) -> int:
        return self._run.simulator.model.hour_at(self.time_s)

    @property
    def _plan_hour(self) -> int:
        """A real-time dispatch has its own."""
        return self._model.hour_at(self.time_s)

    def _by_hour(self, in_force: Floats, of_schedule: Callable[[PreparedPlan], Floats]) -> Floats:
        """Under real-time dispatch, the schedule's with the dispatch in the present hour."""
        if not isinstance(self._plan, DispatchedPlan):
            return in_force
        by_hour = of_schedule(self._run.simulator.prepared(self._plan.schedule)).copy()
        by_hour[self.hour] = in_force[NOW]
        return by_hour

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
    def p_mw(self) -> Floats:
        return self._of_connected(lambda plan: plan.scheduled.p_mw)

    def _of_connected(self, read: Callable[[PreparedPlan], Floats]) -> Floats:
        by_hour_mw = self._by_hour(read(self._plan), read)
        return (by_hour_mw * self._connections.units)[:, self._shown]

    @property
    def scheduled_mw(self) -> Floats:
        """[unit] the dispatch now. With dynamics it ramps from the previous hour's."""
        p_mw = (self._plan.scheduled.p_mw * self._connections.units)[:, self._shown]
        hour = self._plan_hour
        if self._readings is None:
            return np.asarray(p_mw[hour])
        before_mw = p_mw[self._model.previous_hour_of[self.time_s // 3600]]
        ramp_s = self._plan.by_area.schedule_ramp_s[hour]
        done = min((self.time_s % 3600 - self._plan.ramp_from_s + 1) / ramp_s, 1)
        return np.asarray(before_mw + done * (p_mw[hour] - before_mw))

    @property
    def reserve_up_mw(self) -> Floats:
        return self._of_connected(lambda plan: plan.scheduled.up_mw)

    @property
    def reserve_down_mw(self) -> Floats:
        return self._of_connected(lambda plan: plan.scheduled.down_mw)

    @cached_property
    def lost_mw(self) -> Floats:
        """[hour] generation lost, less load lost."""
        lost_mw = self._plan.unplanned_mw(self._connections)
        hourly_model = self._run.simulator.model
        step_mw = self._connections.load_step_mw
        return self._by_hour(
            lost_mw, lambda plan: plan.lost_mw(hourly_model.connections(self._out, step_mw))
        )

    @property
    def error_mw(self) -> float:
        """The total forecast error now, as it reaches the grid from the connected sites.

        With ``hide_truth`` it is the AGC's estimate.
        """
        expected_mw = 0.0
        if isinstance(self._plan, DispatchedPlan):
            expected_mw = float(self._plan.expected_errors_mw[NOW] @ self._connections.sites)
        if self._model.hides_truth:
            self._requests.looked_at_the_moment = True
            return self._estimate_mw - expected_mw
        errors_mw = self._plan.errors_at_grid_mw(self._plan_hour, self._errors_mw)
        return float(errors_mw @ self._connections.sites) - expected_mw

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
        plan = self._plan
        hourly = (
            self._run.simulator.prepared(plan.schedule)
            if isinstance(plan, DispatchedPlan)
            else plan
        )
        rows = rows_of_set_points(hourly.lookup.set_points(self._out))
        if isinstance(plan, DispatchedPlan):
            for by_hour, now in zip(rows, plan.rows(NOW, self._out), strict=True):
                by_hour[self.hour] = now
        return rows.of_units(self._shown)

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
        if correction_mw is not None:
            all_mw = np.zeros(len(self._study.grid.units))
            all_mw[self._shown] = correction_mw
            set_points = constant_set_points(all_mw)
            reach = ASKED if state.centre.control.gives_actions else RESERVES
        by_actor = state.manual.curtailment if state.manual else {}
        load_step_mw = supervision.believed_load_step_mw(self._run)
        curtailment = [own for actor, own in by_actor.items() if actor in ("script", "dispatch")]
        assumed = Assumptions(self._out, load_step_mw, set_points, reach, curtailment)
        return Preview(self._run, assumed, self._errors_mw)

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
