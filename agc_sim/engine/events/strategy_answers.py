"""Apply a strategy's rows, corrections and actions, when the run pauses for them."""

import math
from collections.abc import Iterable

import numpy as np

from agc_sim.engine.control_centre import orders, rescheduling, supervision
from agc_sim.engine.control_centre.load_shedding import replace_curtailment
from agc_sim.engine.control_centre.transfers import replace_transfers
from agc_sim.engine.events import actions, refusals
from agc_sim.engine.events.actions import Commands
from agc_sim.engine.events.refusals import Remark
from agc_sim.engine.kernels.common.records import ADDED, ASKED, RESERVES, SetPoints
from agc_sim.engine.manual_state import NO_CURTAILMENT
from agc_sim.engine.model.dispatched_plan import NOW, DispatchedPlan
from agc_sim.engine.model.lookup_table import constant_set_points, rows_of_set_points
from agc_sim.engine.run import Run
from agc_sim.engine.state import Control
from scenarios.arrays import Floats
from scheduler.table import Rows


def hand_over(run: Run, control: Control, name: str = "") -> None:
    """Say what the caller takes on from now. What an earlier one ordered is lifted."""
    state = run.state
    centre = state.centre
    centre.control = control
    centre.is_outdated = True
    centre.rows_basis = None
    centre.correction = None
    centre.reach = RESERVES
    orders.place(run, None)
    if centre.dispatching:
        centre.dispatching.rows = {}
        centre.dispatching.rows_before = {}
    period_s = _period_s(run) or 1
    if not run.model.dynamics:
        state.recent = None
    centre.correction_due_s = period_s * math.ceil(state.time_s / period_s)
    if control.gives_actions or state.manual:
        replace_curtailment(run, "strategy", name, NO_CURTAILMENT)
        replace_transfers(run, "strategy", name, {})
    if not control.reschedules:
        centre.new_plans = ()
        return
    run.log.failed_reschedules = run.log.failed_reschedules or 0
    if centre.detected:
        rescheduling.begin(run)


def give_rows(run: Run, set_points: SetPoints) -> None:
    """By hour of the schedule. They hold until the next change that is detected, or dispatch."""
    centre = run.state.centre
    if isinstance(centre.plan, DispatchedPlan):
        by_hour = rows_of_set_points(set_points)
        rows = Rows._make(part[run.schedule_hour] for part in by_hour)
        both = [_rows_to_ramp_from(run, centre.plan, rows), rows]
        set_points = centre.plan.set_points_of(both, centre.believed_out)
        run.dispatching.rows = {centre.believed_out: rows}
    centre.set_points = set_points
    centre.needs_rows = False


def _rows_to_ramp_from(run: Run, plan: DispatchedPlan, rows: Rows) -> Rows:
    """The caller's for the last interval. After another outage, ``rows`` made to fit that one."""
    out = run.state.centre.believed_out
    if out in run.dispatching.rows_before:
        return run.dispatching.rows_before[out]
    if all(map(np.array_equal, rows, plan.rows(NOW, out))):
        return plan.rows(0, out)
    lost_before_mw, lost_mw = plan.unplanned_mw(supervision.believed_connections(run))
    return rows._replace(shift_mw=rows.shift_mw + lost_mw - lost_before_mw)


def give_correction(run: Run, correction_mw: Floats | None, name: str = "") -> None:
    """It is held to the reserves, and stands until the next answer. None follows the rows."""
    _note_new(run, name, _correct(run, correction_mw, RESERVES))
    give_nothing_new(run)


def give_commands(run: Run, commands: Commands, name: str, reach: int = ASKED) -> None:
    """Their correction, shedding, caps and transfers stand until the next commands."""
    refused = actions.carry_out(run, commands, name)
    _note_new(run, name, [*refused, *_correct(run, commands.correction_mw, reach)])
    give_nothing_new(run)


def add_to_rows(run: Run, added_mw: Floats | None) -> None:
    """A learning agent's correction. While it adds none, the run is one that follows the rows."""
    centre = run.state.centre
    if added_mw is not None:
        run.manual().arrays.units["added_mw"] = added_mw
    elif centre.reach != ADDED:
        centre.correction_due_s = run.state.time_s + _period_s(run)
        return
    centre.reach = RESERVES if added_mw is None else ADDED
    orders.place(run, added_mw)
    give_nothing_new(run)


def replace_rows(run: Run, correction_mw: Floats) -> None:
    """A learning agent's whole correction. What the units cannot do of it is not remarked on."""
    run.manual()
    run.state.centre.correction = constant_set_points(correction_mw)
    run.state.centre.reach = ASKED
    orders.place(run, correction_mw)
    give_nothing_new(run)


def _period_s(run: Run) -> int:
    """Between the questions to the caller, or 0 if it is asked at every step."""
    return run.model.asking_period_s or run.state.centre.control.period_s


def give_nothing_new(run: Run) -> None:
    """The next answer is due after a control period or an AGC cycle, or else at the next step."""
    state = run.state
    if period_s := _period_s(run):
        state.centre.correction_due_s = state.time_s + period_s
    else:
        state.centre.correction_due_s = state.script.next_edge_s(state.time_s)
    if state.manual and run.model.study.operator and not run.model.dynamics:
        state.manual.status["reviewed_until_s"] = state.time_s


def end_step(run: Run) -> None:
    """Unless it is asked at fixed times, have the caller asked for a correction again now."""
    if not _period_s(run):
        run.state.centre.correction_due_s = run.state.time_s


def _correct(run: Run, correction_mw: Floats | None, reach: int) -> Iterable[Remark]:
    centre = run.state.centre
    orders.place(run, correction_mw if reach == ASKED else None)
    if correction_mw is None:
        centre.correction = None
        centre.reach = RESERVES
        return ()
    check = refusals.of_correction if reach == ASKED else refusals.of_offline_units
    remarks = list(check(run, correction_mw))
    centre.correction = constant_set_points(correction_mw)
    centre.reach = reach
    return remarks


def _note_new(run: Run, name: str, remarks: Iterable[Remark]) -> None:
    centre = run.state.centre
    by_topic = {(remark.element, remark.topic): remark for remark in remarks}
    for topic, remark in by_topic.items():
        if topic not in centre.standing_remarks:
            run.note(remark.action, remark.element, name, remark.detail)
    centre.standing_remarks = frozenset(by_topic)
