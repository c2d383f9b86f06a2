"""Detect outages, and choose the plan and the lookup table's rows for what is known."""

from collections.abc import Callable

import numpy as np

from agc_sim.engine.control_centre import commitment, rescheduling, transfers
from agc_sim.engine.model.dispatched_plan import NOW, DispatchedPlan
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.model.topology import Connections
from agc_sim.engine.run import Run
from agc_sim.engine.state import AgcKnowledge, NewPlan
from scenarios.arrays import Floats


def update(run: Run) -> None:
    """Take up what has been detected: choose the plan and, unless the caller does, the rows."""
    state = run.state
    centre = state.centre
    centre.is_outdated = False
    plan = _follow_dispatch(run) if centre.dispatching else _follow_schedule(run)
    centre.plan = plan.with_all_units if state.manual else plan
    centre.believed_out = tuple(dict.fromkeys(centre.detected.values()))

    has_set_points = centre.control.gives_rows or centre.control.gives_corrections
    follows_table = not (has_set_points or state.manual) and state.grid.load_step_mw is None
    centre.coverage = plan.lookup.coverage(state.grid.out, centre.believed_out, follows_table)
    known = (centre.plan, centre.believed_out)
    has_news = known != centre.rows_basis or not run.model.hides_truth
    centre.rows_basis = known
    centre.needs_rows = centre.control.gives_rows and (has_news or centre.needs_rows)
    if not centre.control.gives_rows:
        centre.set_points = plan.lookup.set_points(centre.believed_out)
    if state.dynamic:
        feed_forward(run)


def _follow_schedule(run: Run) -> PreparedPlan:
    state = run.state
    centre = state.centre
    plan, centre.plan_until_s = schedule_at(run, state.time_s)
    if state.manual and state.manual.transfers:
        plan = transfers.with_transfers(run, plan)
    if plan.scheduled is not centre.plan.scheduled:
        rescheduling.keep_outputs(run, plan)
        has_begun = state.dynamic and state.time_s % 3600
        centre.begun_ramp_s = centre.schedule_ramp_s(state.time_s, run.hour) if has_begun else 0.0
        commitment.change_plan(run, plan)
    return plan


def _follow_dispatch(run: Run) -> PreparedPlan:
    """A new schedule comes into force with the first dispatch that follows it."""
    plan = run.state.centre.plan
    assert isinstance(plan, DispatchedPlan)
    ordered = plan.with_orders(commitment.is_running(run), transfers.standing(run))
    if ordered is not plan:
        rescheduling.keep_outputs(run, ordered)
    return ordered


def schedule_at(run: Run, time_s: int) -> NewPlan:
    """The latest plan that has a schedule for that hour."""
    for new in reversed(run.state.centre.new_plans):
        if time_s < new.until_s and new.plan.planned_hours[run.simulator.model.hour_at(time_s)]:
            return new
    return NewPlan(run.simulator.plan, np.inf)


def feed_forward(run: Run) -> None:
    """With dynamics, tell the AGC what is known to be lost or shed."""
    run.state.centre.has_new_shedding = False
    if run.state.dynamic:
        run.state.dynamic.agc_knowledge = agc_knowledge(run)


def agc_knowledge(run: Run) -> AgcKnowledge:
    """What actions shed is always fed forward."""
    centre = run.state.centre
    believed = run.model.connections(centre.believed_out, shed_mw=run.state.grid.shed_mw)
    known_mw = centre.plan.by_area.lost_mw(believed.with_errors(run.hour, run.state.errors_mw))
    unfed_mw = left_to_ace_mw(run, centre.plan)
    in_estimate_mw = unfed_mw.sum(axis=1)  # what the AGC finds, but the table is not to be given
    if isinstance(centre.plan, DispatchedPlan):
        in_estimate_mw += (centre.plan.load_steps_mw + centre.plan.loss_mw) @ believed.loads
    return AgcKnowledge(known_mw - unfed_mw, in_estimate_mw, believed.units)


def left_to_ace_mw(run: Run, plan: PreparedPlan) -> Floats:
    """[hour, area] the known losses that are not fed forward."""
    if run.model.study.dynamics.feed_forward:
        return np.zeros(plan.by_area.bias_mw_per_hz.shape)
    believed = plan.model.connections(run.state.centre.believed_out)
    lost_mw = plan.by_area.lost_mw(believed)
    if isinstance(plan, DispatchedPlan):
        lost_mw[:] = (lost_mw - plan.expected_by_area_mw(believed))[NOW]
    return lost_mw


def believed_load_step_mw(run: Run) -> Floats | None:
    """With dynamics nobody announces a load step. The ACE shows it, and later a dispatch."""
    plan = run.state.centre.plan
    if not run.model.dynamics:
        return run.state.grid.load_step_mw
    return plan.load_steps_mw[NOW] if isinstance(plan, DispatchedPlan) else None


def believed_connections(run: Run) -> Connections:
    return run.model.connections(run.state.centre.believed_out, believed_load_step_mw(run))


def notice_trip(run: Run, element: int, taken_for: int) -> None:
    _after_delay(run, _detect_trip, (element, taken_for))


def notice_repair(run: Run, element: int) -> None:
    _after_delay(run, _detect_repair, (element,))


def _after_delay(run: Run, detect: Callable[..., None], elements: tuple[int, ...]) -> None:
    delay_s = run.model.study.simulation.detection_delay_s
    if delay_s:
        run.at(run.state.time_s + delay_s, detect, elements)
    else:
        detect(run, elements)


def _detect_trip(run: Run, elements: tuple[int, int]) -> None:
    element, taken_for = elements
    study = run.model.study
    run.state.centre.detected[element] = taken_for
    if taken_for != element:
        run.note("misidentified", element, detail=f"as {study.system.names[taken_for]}")
    elif study.simulation.detection_delay_s:
        run.note("detected", element)
    _react(run)


def _detect_repair(run: Run, elements: tuple[int]) -> None:
    (element,) = elements
    del run.state.centre.detected[element]
    _react(run)


def _react(run: Run) -> None:
    centre = run.state.centre
    centre.is_outdated = True
    if centre.control.reschedules:
        rescheduling.begin(run)
