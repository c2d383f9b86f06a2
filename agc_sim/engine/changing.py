"""Carry a run over to a changed system. It goes on from the very state that it has reached."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agc_sim.engine.control_centre import dispatching, handover, supervision, telemetry, transfers
from agc_sim.engine.dynamics.initial_state import readings_on_the_way, set_gains
from agc_sim.engine.events import actions, outages
from agc_sim.engine.kernels.common.records import SetPoints
from agc_sim.engine.kernels.dynamic.records import UNIT_POWERS, UNIT_STATE
from agc_sim.engine.loop import look_again, timing_of
from agc_sim.engine.manual_state import ManualState, copy_of
from agc_sim.engine.model.dispatched_plan import DispatchedPlan, InForce
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.model.script import Script, in_intervals, renumbered_event
from agc_sim.engine.run import Run
from agc_sim.engine.state import CentreState, Dispatching, Dynamics, GridState, NewPlan, Timer
from scenarios.events import INITIAL_ACTIONS, Event
from scenarios.records import Table
from scenarios.study.governors import governors_of
from scenarios.study.model import Study
from scheduler.refitting import Refitting


def change_system(run: Run, study: Study, script: Script) -> None:
    """Before any event of this second. ``script`` is the run's, with the elements of ``study``."""
    _Change(run, study).carry_over(script)


class _Change:
    def __init__(self, run: Run, study: Study) -> None:
        self._run = run
        self._before = run.simulator.model.study
        self._study = study
        self._to = Refitting(self._before, study)
        self._simulator = run.simulator.refitted(self._to)
        self._new_plans: dict[int, tuple[NewPlan, ...]] = {}  # A timer knows its own by identity.

    def carry_over(self, script: Script) -> None:
        to = self._to
        run = self._run
        before = run.state
        centre = self._centre(before.centre, script)
        state = replace(
            before,
            script=in_intervals(script, self._simulator.market) if centre.dispatching else script,
            grid=self._grid(before.grid),
            centre=centre,
            stores=self._stores(before.stores),
            episodes_out=to.elements(before.episodes_out),
            timers=self._timers(script),
            dynamic=before.dynamic and self._dynamics(before.dynamic, centre.plan),
            manual=before.manual and self._manual(before.manual, centre.plan),
        )
        if state.recent:
            state.recent = state.recent._replace(output_mw=to.by_unit(state.recent.output_mw))
        if state.power_flow and self._simulator.model.ac:
            state.power_flow.carry_over(self._simulator.model.ac)
        run.log.carry_over(to, self._simulator.buffers)
        run.go_on_from(self._simulator, state)
        if (
            state.manual
            and state.manual.transfers
            and not (centre.dispatching or centre.is_outdated)
        ):
            centre.plan = transfers.with_transfers(
                run, supervision.schedule_at(run, state.time_s).plan
            )
        run.reconnect()
        centre.is_outdated |= self._study.grid is not self._before.grid
        if self._changes_the_ratings():
            look_again(run)
        if self._before.dispatch and self._study.dispatch != self._before.dispatch:
            dispatching.take_up_settings(run, self._before.dispatch.interval_s)

    def _changes_the_ratings(self) -> bool:
        before_mw = self._before.security.full_ratings_mw
        return not np.array_equal(before_mw, self._study.security.full_ratings_mw)

    def _grid(self, grid: GridState) -> GridState:
        to = self._to
        return replace(
            grid,
            holds={to.element(element): holds for element, holds in grid.holds.items()},
            opened=to.set(grid.opened),
            switched_s={to.unit(unit): time_s for unit, time_s in grid.switched_s.items()},
        )

    def _centre(self, centre: CentreState, script: Script) -> CentreState:
        to = self._to
        dispatched = centre.dispatching and self._dispatching(centre.dispatching, script)
        switched_s = centre.switched_s
        return replace(
            centre,
            plan=self._plan_in_force(centre.plan, dispatched),
            set_points=self._set_points(centre.set_points),
            new_plans=self._plans(centre.new_plans),
            switched_s=None if switched_s is None else to.by_unit(switched_s, -np.inf),
            detected={to.element(one): to.element(seen) for one, seen in centre.detected.items()},
            believed_out=to.elements(centre.believed_out),
            correction=centre.correction and self._set_points(centre.correction),
            standing_remarks=frozenset(
                (to.element(e), topic) for e, topic in centre.standing_remarks
            ),
            dispatching=dispatched,
        )

    def _set_points(self, set_points: SetPoints) -> SetPoints:
        return set_points._replace(vectors=self._to.by_unit(set_points.vectors))

    def _plans(self, plans: tuple[NewPlan, ...]) -> tuple[NewPlan, ...]:
        carried = tuple(NewPlan(self._prepared(plan), until_s) for plan, until_s in plans)
        return self._new_plans.setdefault(id(plans), carried)

    def _prepared(self, plan: PreparedPlan) -> PreparedPlan:
        return self._simulator.prepared(self._to.plan(plan.scheduled))

    def _plan_in_force(self, plan: PreparedPlan, dispatched: Dispatching | None) -> PreparedPlan:
        if not (dispatched and isinstance(plan, DispatchedPlan)):
            prepared = self._prepared(plan)
            return prepared.with_all_units if self._run.state.manual else prepared
        before, now = (
            InForce(self._to.dispatch(dispatch), self._to.by_unit(is_running, True))
            for dispatch, is_running in plan.both
        )
        intervals = dispatched.dispatcher.intervals
        return DispatchedPlan(self._simulator.plan, intervals, (before, now), plan.transfers)

    def _dispatching(self, before: Dispatching, script: Script) -> Dispatching:
        """The dispatches that are already solved still arrive."""
        to = self._to
        dispatcher = before.dispatcher
        if self._changes_the_dispatch():
            dispatcher = dispatching.new_dispatcher(self._simulator.market, script)
        return Dispatching(
            dispatcher,
            coming=tuple(map(to.dispatch, before.coming)),
            rows={to.elements(out): to.rows(rows) for out, rows in before.rows.items()},
            rows_before={
                to.elements(out): to.rows(rows) for out, rows in before.rows_before.items()
            },
        )

    def _changes_the_dispatch(self) -> bool:
        """If not, it keeps its program: a new one might choose another of equally cheap answers."""
        parts = ["grid", "dispatch", *["dynamics"] * bool(self._study.frequency_limits)]
        return any(getattr(self._study, part) is not getattr(self._before, part) for part in parts)

    def _stores(self, before: Table) -> Table:
        stores = self._simulator.stores_at(self._run.state.time_s).copy()
        kept = stores[: len(before)]
        kept["stored_mwh"] = np.minimum(before["stored_mwh"], kept["energy_mwh"])
        for name in ("has_news", "reported_mwh"):
            kept[name] = before[name]
        return stores

    def _timers(self, script: Script) -> dict[int, Timer]:
        """The script's are set anew. They come first, as they do in any run."""
        state = self._run.state
        simulator = self._simulator
        timers = {}
        for number, event in enumerate(script.events, -len(script.events)):
            due_s, action = timing_of(event, simulator.model, simulator.start_s)
            if due_s >= state.time_s and event.action not in INITIAL_ACTIONS:
                timers[number] = Timer(due_s, action, (event,))
        for number, timer in state.timers.items():
            if timer.action not in (actions.apply, outages.apply, telemetry.falsify):
                arguments = tuple(map(self._argument, timer.arguments))
                timers[number] = timer._replace(arguments=arguments)
        return timers

    def _argument(self, argument: Any) -> Any:
        if isinstance(argument, Event):
            return renumbered_event(argument, self._to)
        if isinstance(argument, frozenset):
            return self._to.set(argument)
        if not isinstance(argument, tuple):
            return argument
        are_plans = not argument or isinstance(argument[0], NewPlan)
        return self._plans(argument) if are_plans else self._to.elements(argument)

    def _manual(self, before: ManualState, plan: PreparedPlan) -> ManualState:
        fresh = copy_of(self._simulator.initial_manual)
        arrays = before.arrays._replace(
            units=self._to.by_unit(before.arrays.units, fresh.units),
            is_started=self._to.by_unit(before.arrays.is_started),
            ranges=handover.ranges_of(plan),
            merit=fresh.merit,
            scheduled_mwh=fresh.scheduled_mwh,
        )
        set_points = before.operator_set_points and self._set_points(before.operator_set_points)
        orders = tuple(order._replace(mw=self._to.by_unit(order.mw)) for order in before.orders)
        return replace(before, arrays=arrays, orders=orders, operator_set_points=set_points)

    def _dynamics(self, before: Dynamics, plan: PreparedPlan) -> Dynamics:
        state = before.state._replace(units=self._machines(before.state.units, plan))
        set_gains(state.controllers, self._simulator.model)
        steps_per_s = max(before.steps_per_s, self._simulator.steps_per_s)
        if self._study.dynamics.is_continuous and steps_per_s != before.steps_per_s:
            readings = readings_on_the_way(self._simulator.model, state.meters, steps_per_s)
            state = state._replace(on_the_way=readings)
        is_available = self._to.by_unit(before.agc_knowledge.unit_is_available, True)
        knowledge = before.agc_knowledge._replace(unit_is_available=is_available)
        return replace(before, state=state, steps_per_s=steps_per_s, agc_knowledge=knowledge)

    def _machines(self, before: Table, plan: PreparedPlan) -> Table:
        """A turbine of another model starts at rest, at the power that the old one gave."""
        units = np.zeros(len(self._before.grid.units), UNIT_STATE)
        units[self._run.state.centre.plan.regulating] = before
        units = self._to.by_unit(units, np.zeros((), UNIT_STATE))
        is_replaced = self._to.by_unit(_models(self._before), "") != _models(self._study)
        for name in UNIT_POWERS:
            units[name][is_replaced] = units["power_mw"][is_replaced]
        return units[plan.regulating]


def _models(study: Study) -> NDArray[np.str_]:
    governors = governors_of(study.source, study.dynamics, study.grid.units)
    return np.array([governor.model for governor in governors])
