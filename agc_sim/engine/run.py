"""A run, with its state, SimPy clock and log; and the simulator, which many runs share."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import simpy

from agc_sim.engine.kernels.common.records import Manual
from agc_sim.engine.manual_state import ManualState, copy_of, initial_arrays
from agc_sim.engine.model.dispatched_plan import Transfers, with_transfers
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.model.stored_energy import NO_STORES, new_stores
from agc_sim.engine.recording.log import Buffers, Entry, Log
from agc_sim.engine.state import Dispatching, State, Timer
from scenarios.dynamics import integration_step
from scenarios.records import Table
from scenarios.study.model import Study
from scheduler.frequency.trips import Trips
from scheduler.plan import Plan
from scheduler.real_time.dispatcher import Market
from scheduler.refitting import Refitting
from scheduler.rescheduling.reschedule import Rescheduler

_PREPARED_HOURS = 6144  # of new plans, all together


class Simulator:
    def __init__(self, study: Study, plan: Plan, dynamics: bool, start_s: int = 0) -> None:
        """Its runs begin at ``start_s``, in the steady state of that moment."""
        self.start_s = start_s
        self.model = Model(study, dynamics, start_s // 3600)
        self.plan = PreparedPlan(self.model, plan, all_units=self.model.is_manual)
        self.as_sold = plan  # It stays as it was when a fork changes the system.
        self.buffers = Buffers(study, dynamics)
        remembering = lru_cache(min(_PREPARED_HOURS // study.hours + 1, 256))
        self.prepared: Callable[[Plan], PreparedPlan] = remembering(self._prepare)
        self.with_transfers: Callable[[Plan, Transfers], PreparedPlan] = remembering(self._transfer)

    def refitted(self, to: Refitting) -> "Simulator":
        """For a study that a fork has changed."""
        other = Simulator(to.study, to.plan(self.plan.scheduled), self.model.dynamics, self.start_s)
        other.as_sold = to.as_it_was(self.as_sold)
        return other

    @cached_property
    def initial_manual(self) -> Manual:
        """Copy it before use."""
        return initial_arrays(self.model, self._scheduled_stores["stored_mwh"])

    @cached_property
    def steps_per_s(self) -> int:
        """Of the dynamics."""
        return integration_step.steps_per_s(self.model.equipment, self.plan.scheduled.on)

    def stores_at(self, time_s: int) -> Table:
        """As the schedule has them at this time."""
        if not len(self.model.study.storage):
            return NO_STORES
        before, after = self._scheduled_stores[self.model.hour_at(time_s) :][:2]
        change_mwh = (after["stored_mwh"] - before["stored_mwh"]) * (time_s % 3600 / 3600)
        stores = np.array(before)
        stores["stored_mwh"] += change_mwh
        return stores

    @property
    def stores_at_end(self) -> Table:
        """Of a whole run, likewise."""
        stores: Table = self._scheduled_stores[self.model.hour_of[-1] + 1]
        return stores

    @cached_property
    def _scheduled_stores(self) -> Table:
        """[hour + 1, store]"""
        study = self.model.study
        return new_stores(study, self.plan.scheduled.stored_mwh.clip(0, study.storage.energy_mwh))

    @cached_property
    def trips(self) -> Trips:
        return Trips(self.model.study)

    @cached_property
    def rescheduler(self) -> Rescheduler:
        return Rescheduler(self.plan.scheduled)

    @cached_property
    def market(self) -> Market:
        """For the real-time dispatch. With dynamics, that keeps to the ramps that hold there."""
        study = self.model.study
        if self.model.dynamics:
            ramp_mw_per_min = 60 * self.model.equipment.ramp_mw_per_s
            units = replace(study.grid.units, ramp_mw_per_min=ramp_mw_per_min)
            study = study.on_same_grid(grid=replace(study.grid, units=units))
        return Market(study, self.plan.scheduled)

    def _prepare(self, plan: Plan) -> PreparedPlan:
        if plan is self.plan.scheduled:
            return self.plan
        return PreparedPlan(self.model, plan, all_units=self.model.is_manual)

    def _transfer(self, plan: Plan, transfers: Transfers) -> PreparedPlan:
        p_mw = with_transfers(self.model, plan.p_mw.copy(), transfers)
        return PreparedPlan(self.model, replace(plan, p_mw=p_mw), all_units=True)


class _Clock(simpy.Environment):
    """A subclass is made six times as fast, since SimPy then binds no methods in advance."""


class Run:
    """``loop.start_run`` makes a new one."""

    def __init__(self, simulator: Simulator, state: State, log: Log, end_s: int) -> None:
        self.log = log
        self.end_s = end_s
        self.go_on_from(simulator, state)

    def go_on_from(self, simulator: Simulator, state: State) -> None:
        self.simulator = simulator
        self.model = state.centre.plan.model  # Under real-time dispatch, it changes with the plan.
        self.state = state
        self._clock = _Clock(state.time_s)
        for number, timer in state.timers.items():
            self._start_timer(number, timer)

    def copy(self) -> "Run":
        """It goes on as this one does, and apart from it."""
        return Run(self.simulator, self.state.copy(), self.log.copy(), self.end_s)

    @property
    def hour(self) -> int:
        """Of the plan in force, and of the model. A real-time dispatch has its own two."""
        return self.model.hour_at(self.state.time_s)

    @property
    def schedule_hour(self) -> int:
        return self.simulator.model.hour_at(self.state.time_s)

    @property
    def dispatching(self) -> Dispatching:
        assert self.state.centre.dispatching
        return self.state.centre.dispatching

    def manual(self) -> ManualState:
        """The run comes under manual control, if it has not yet."""
        state = self.state
        if state.manual is None:
            state.manual = ManualState(copy_of(self.simulator.initial_manual))
            state.centre.plan = state.centre.plan.with_all_units
        return state.manual

    def reconnect(self) -> None:
        """Bring the grid's connections up to date with its outages, load steps and shedding."""
        grid = self.state.grid
        grid.out = tuple(grid.holds)
        grid.connections = self.model.connections(
            grid.out, grid.load_step_mw, grid.opened, grid.shed_mw
        )
        if grid.shed_mw is not None:
            grid.connections = grid.connections.with_errors(self.hour, self.state.errors_mw)

    def at(self, due_s: int, action: Callable[..., None], *arguments: object) -> None:
        """Have ``action(run, *arguments)`` happen. Events of one time keep their order."""
        state = self.state
        timer = Timer(due_s, action, arguments)
        state.timers[state.timers_set] = timer
        self._start_timer(state.timers_set, timer)
        state.timers_set += 1

    def _start_timer(self, number: int, timer: Timer) -> None:
        timeout = simpy.Timeout(self._clock, timer.due_s - self._clock.now)
        timeout.callbacks.append(lambda _: self._fire(number))

    def _fire(self, number: int) -> None:
        timer = self.state.timers.pop(number)
        timer.action(self, *timer.arguments)

    def next_event_s(self) -> float:
        """Infinite if there is none."""
        return self._clock.peek() if self.state.timers else math.inf

    def handle_next_event(self) -> None:
        self._clock.step()

    def note(self, action: str, element: int = -1, cause: str = "", detail: str = "") -> None:
        """Add a line to the events log."""
        self.log.entries.append(Entry(self.state.time_s, action, element, cause, detail))

    def pay(self, cost: float) -> None:
        """Add to the operating cost."""
        self.log.totals["operating_cost"][self._hour_to_book] += cost

    def charge(self, cost: float) -> None:
        """Add to the charges, which are a part of the operating cost."""
        self.log.totals["charges"][self._hour_to_book] += cost
        self.pay(cost)

    @property
    def _hour_to_book(self) -> int:
        """The very end belongs to the last hour."""
        return min(self.state.time_s // 3600, len(self.log.totals) - 1)
