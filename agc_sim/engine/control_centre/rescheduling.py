"""A new plan for the grid as it is known to be, after a delay, and how the units ramp to it."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agc_sim.engine.control_centre import commitment
from agc_sim.engine.control_centre.preview import present_outputs_mw
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.run import Run
from agc_sim.engine.state import NewPlan
from scenarios.arrays import Floats
from scenarios.errors import counted
from scenarios.events import clock
from scheduler.plan import Plan
from scheduler.rescheduling.reschedule import Present


def begin(run: Run) -> None:
    ready_s = run.state.time_s + run.model.study.simulation.reschedule_delay_s
    run.at(ready_s, _finish, _known_out(run))


def _known_out(run: Run) -> frozenset[int]:
    return frozenset(run.state.centre.detected.values())


def _finish(run: Run, out: frozenset[int]) -> None:
    """A plan for a grid that has changed again meanwhile is dropped: its own is coming."""
    state = run.state
    centre = state.centre
    if out != _known_out(run) or not centre.control.reschedules:
        return
    rescheduler = run.simulator.rescheduler
    model = run.simulator.model
    this_hour = state.time_s // 3600
    present = _present(run) if rescheduler.depends_on_present else None
    hours = present.hours_ahead(model.study) if present else model.hour_of[this_hour:]
    plan = rescheduler.without(out, present)
    if plan and run.model.dynamics:
        plan = with_lead_in(plan, model.previous_hour_of[this_hour], run.schedule_hour)
    until_s = 3600 * (this_hour + len(hours))

    is_planned = plan.planned_hours[hours].tolist() if plan else [False] * len(hours)
    if plan and any(is_planned):
        earlier = [new for new in centre.new_plans if new.until_s > state.time_s]
        still_needed = [] if all(is_planned) or not out else earlier
        centre.new_plans = (*still_needed, NewPlan(run.simulator.prepared(plan), until_s))
        centre.rescheduled_s = state.time_s
        detail = f"new tables for {sum(is_planned)} of {len(hours)} hours left"
        run.note("rescheduled", detail=detail)
    is_secure = plan.secure_hours[hours].tolist() if plan else is_planned
    if not all(is_secure):
        outcome = "the nearest one is used" if all(is_planned) else "old tables kept"
        _note_failure(run, is_secure.count(False), this_hour + is_secure.index(False), outcome)

    for hour, (before, after) in enumerate(pairwise(is_planned), this_hour + 1):
        if before != after:
            run.at(3600 * hour, _choose_plan_again)
    if until_s < run.end_s:
        run.at(until_s, _renew, centre.new_plans)
    centre.is_outdated = True


def _present(run: Run) -> Present:
    state = run.state
    switched_s = commitment.last_switch_s(run)
    ready_in_s = np.full(len(switched_s), np.inf)
    for unit, start in state.manual.starts.items() if state.manual else ():
        ready_in_s[unit] = max(start.on_s - state.time_s, 0)
    return Present(
        hour=run.schedule_hour,
        left_s=3600 - state.time_s % 3600,
        output_mw=present_outputs_mw(run),
        is_running=commitment.is_running(run),
        state_h=(state.time_s - switched_s) / 3600,
        ramp_s=_ramping_s(run),
        hours_left=len(run.model.hour_of) - state.time_s // 3600,
        ready_in_s=ready_in_s,
        stored_mwh=state.stores["stored_mwh"].copy(),
    )


def _ramping_s(run: Run) -> float:
    """The delay, less any of it in which the units were following another new plan."""
    state = run.state
    free_since_s = state.centre.rescheduled_s
    if state.centre.plan.schedule is not run.simulator.plan.schedule and state.time_s % 3600:
        free_since_s = max(free_since_s, state.time_s - state.time_s % 3600)
    return min(run.model.study.simulation.reschedule_delay_s, state.time_s - free_since_s)


def _renew(run: Run, plans: tuple[NewPlan, ...]) -> None:
    """The hours that were planned have run out, unless a later plan has come since."""
    _choose_plan_again(run)
    is_back_on_schedule = run.state.centre.plan.schedule is run.simulator.plan.schedule
    if plans is run.state.centre.new_plans and (_known_out(run) or not is_back_on_schedule):
        _finish(run, _known_out(run))


def _note_failure(run: Run, hours: int, first_hour: int, outcome: str) -> None:
    detail = f"no schedule for {counted(hours, 'hour')}, first {clock(3600 * first_hour)}"
    run.note("reschedule_failed", detail=f"{detail}; {outcome}")
    run.log.failed_reschedules = (run.log.failed_reschedules or 0) + 1


def _choose_plan_again(run: Run) -> None:
    run.state.centre.is_outdated = True


def with_lead_in(plan: Plan, previous_hour: int, first_hour: int) -> Plan:
    """If it has not planned the previous hour, that is its first one with the previous load."""
    if plan.planned_hours[previous_hour] or not plan.planned_hours[first_hour]:
        return plan

    def repeated(by_hour: NDArray[Any]) -> NDArray[Any]:
        by_hour = by_hour.copy()
        by_hour[previous_hour] = by_hour[first_hour]
        return by_hour

    p_mw = plan.p_mw.copy()
    p_mw[previous_hour] = _dispatch_mw(plan, previous_hour, first_hour)
    table = plan.table
    return replace(
        plan,
        p_mw=p_mw,
        on=repeated(plan.on),
        up_mw=repeated(plan.up_mw),
        down_mw=repeated(plan.down_mw),
        table=replace(table, shift_mw=repeated(table.shift_mw), index=repeated(table.index)),
    )


def _dispatch_mw(plan: Plan, previous_hour: int, first_hour: int) -> Floats:
    """The running generators share the difference in demand, by their room."""
    study = plan.study
    left = study.system.without(plan.basis)
    is_running = plan.on[first_hour] & left.units
    least_mw = study.fleet.min_mw[previous_hour] * is_running
    most_mw = study.fleet.max_mw[previous_hour] * is_running
    dispatch_mw = plan.p_mw[first_hour].clip(least_mw, most_mw)

    demand_mw = study.load_mw @ left.loads - plan.site_mw @ left.sites
    wanted_mw = plan.p_mw[first_hour].sum() + demand_mw[previous_hour] - demand_mw[first_hour]
    missing_mw = wanted_mw - dispatch_mw.sum()
    is_generator = study.grid.units.is_generator
    room_mw = ((most_mw if missing_mw > 0 else least_mw) - dispatch_mw) * is_generator
    if room_mw.any():
        dispatch_mw += room_mw * min(missing_mw / room_mw.sum(), 1.0)
    return np.asarray(dispatch_mw)


def keep_outputs(run: Run, plan: PreparedPlan) -> None:
    """The units ramp to another plan from where they are."""
    if run.model.control_period_s:
        before_mw = run.state.centre.plan.scheduled.p_mw[run.hour]
        change_mw = before_mw - plan.scheduled.p_mw[run.hour]
        run.manual().add_to_offsets(change_mw, run.state.grid.connections.units)


def next_step_s(run: Run) -> float:
    """When ``take_hourly_step`` is due. The original plan's steps come whole, and need no call."""
    is_original = run.state.centre.plan.scheduled is run.simulator.plan.scheduled
    if is_original or not run.model.control_period_s or run.state.centre.dispatching:
        return np.inf
    return 3600 * (run.state.time_s // 3600 + 1)


def take_hourly_step(run: Run) -> None:
    """Before any event of the hour. A plan that has run out takes the original's step."""
    centre = run.state.centre
    hours = [run.model.previous_hour_of[run.state.time_s // 3600], run.hour]
    (step_mw,) = np.diff(centre.plan.scheduled.p_mw[hours], axis=0)
    (at_once_mw,) = np.diff(run.simulator.plan.scheduled.p_mw[hours], axis=0)
    if run.state.time_s < centre.plan_until_s and centre.plan.planned_hours[run.hour]:
        was_on, is_on = centre.plan.scheduled.on[hours]
        starting_mw = run.model.study.fleet.min_mw[run.hour].clip(min=0) * (is_on & ~was_on)
        is_link_end = run.model.study.grid.units.is_link_end  # A link has no ramp limit.
        at_once_mw = _at_once_mw(step_mw, np.where(is_link_end, step_mw, at_once_mw), starting_mw)
    run.manual().add_to_offsets(at_once_mw - step_mw, run.state.grid.connections.units)


def _at_once_mw(step_mw: Floats, original_mw: Floats, starting_mw: Floats) -> Floats:
    """What the original step has too, a start's minimum output, and what else meets the load.

    The rest only moves power from unit to unit.
    """
    shared_mw = step_mw.clip(original_mw.clip(max=0), original_mw.clip(min=0))
    at_once_mw = np.where(starting_mw > 0, np.maximum(shared_mw, starting_mw), shared_mw)
    rest_mw = step_mw - at_once_mw
    helps_mw = np.where(rest_mw * rest_mw.sum() > 0, rest_mw, 0.0)
    if helps_mw.any():
        at_once_mw += helps_mw * rest_mw.sum() / helps_mw.sum()
    return at_once_mw
