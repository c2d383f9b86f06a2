"""The control centre: what it believes, and how a caller gives it orders."""

from agc_sim.engine.connections import Connections
from agc_sim.engine.events import outages, rescheduling
from agc_sim.engine.kernels.records import Orders
from agc_sim.engine.orders import constant_orders
from agc_sim.engine.run import Run
from agc_sim.engine.state import Control
from scenarios.arrays import Floats


def update(run: Run) -> None:
    """Take up what has been detected: choose the plan and, unless the caller does, the rows."""
    state = run.state
    centre = state.centre
    centre.is_outdated = False
    centre.plan = centre.plans[0]
    for plan in centre.plans[1:]:
        if plan.planned_hours[run.model.hour_at(state.time_s)]:
            centre.plan = plan
    centre.believed_out = tuple(dict.fromkeys(centre.detected.values()))

    lookup = centre.plan.lookup
    has_orders = centre.control.gives_rows or centre.control.gives_corrections
    follows_table = not (has_orders or run.model.dynamics) and state.grid.load_step_mw is None
    centre.coverage = lookup.coverage(state.grid.out, centre.believed_out, follows_table)
    centre.needs_rows = centre.control.gives_rows
    if not centre.needs_rows:
        centre.orders = lookup.orders(centre.believed_out)
    if state.dynamic:
        believed = believed_connections(run)
        state.dynamic.feed_forward_mw = centre.plan.lost_mw(believed)
        state.dynamic.unit_is_available = believed.units


def believed_connections(run: Run) -> Connections:
    """With dynamics nobody announces a load step: only the ACE shows it."""
    load_step_mw = None if run.model.dynamics else run.state.grid.load_step_mw
    return run.model.connections(run.state.centre.believed_out, load_step_mw)


def errors_now_mw(run: Run) -> Floats:
    """[site]"""
    state = run.state
    if state.dynamic:
        return state.dynamic.errors_mw[state.time_s]  # type: ignore[no-any-return]
    return state.script.errors_mw[state.script.step_at(state.time_s)]  # type: ignore[no-any-return]


def hand_over(run: Run, control: Control) -> None:
    """Say what the caller takes on from now."""
    state = run.state
    centre = state.centre
    centre.control = control
    centre.is_outdated = True
    centre.correction_due_s = state.time_s
    if run.model.dynamics:
        centre.correction_due_s += -state.time_s % run.model.study.dynamics.agc_period_s
    if not control.gives_corrections:
        centre.correction = None
    if not control.reschedules:
        centre.plans = centre.plans[:1]
        return
    run.log.failed_reschedules = run.log.failed_reschedules or 0
    if centre.detected:
        rescheduling.begin(run)


def give_rows(run: Run, orders: Orders) -> None:
    """They hold until the next change that is detected."""
    run.state.centre.orders = orders
    run.state.centre.needs_rows = False


def give_correction(run: Run, correction_mw: Floats | None) -> None:
    """It holds for this step, or with dynamics for this AGC cycle. None follows the rows."""
    state = run.state
    centre = state.centre
    centre.correction = None if correction_mw is None else constant_orders(correction_mw)
    if run.model.dynamics:
        centre.correction_due_s = state.time_s + run.model.study.dynamics.agc_period_s
    else:
        centre.correction_due_s = int(state.script.edges_s[state.script.step_at(state.time_s) + 1])


def end_step(run: Run) -> None:
    """Without dynamics, have the caller asked for a correction again now."""
    if not run.model.dynamics:
        run.state.centre.correction_due_s = run.state.time_s


def open_element(run: Run, element: int, by_whom: str) -> None:
    """For the rest of the run."""
    outages.trip(run, element, "strategy", by_whom)
