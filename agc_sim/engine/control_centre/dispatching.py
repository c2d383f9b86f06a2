"""The real-time dispatch in a run: each one's snapshot, and then its arrival. Both are events."""

import numpy as np

from agc_sim.engine.control_centre import commitment, handover, measured_outputs, snapshot
from agc_sim.engine.control_centre.load_shedding import replace_curtailment
from agc_sim.engine.manual_state import SheddingAndCaps
from agc_sim.engine.model.dispatched_plan import NOW, DispatchedPlan, InForce
from agc_sim.engine.model.script import Script, in_intervals
from agc_sim.engine.recording.log import Cleared
from agc_sim.engine.run import Run
from agc_sim.engine.state import Dispatching
from scenarios.measured_trips import held_until_trips
from scheduler.real_time.dispatch import Dispatch
from scheduler.real_time.dispatcher import Dispatcher, Market
from scheduler.real_time.measured import MeasuredDispatcher


def begin(run: Run) -> None:
    """The first dispatch is in force from the start. It knows the errors then."""
    market = run.simulator.market
    state = run.state
    state.script = in_intervals(state.script, market)
    if measured := market.study.measured:
        measured_outputs.begin(run, measured)
    state.centre.dispatching = Dispatching(new_dispatcher(market, state.script))
    start_s = state.time_s - state.time_s % market.intervals.length_s
    _solve(run, start_s)
    _arrive(run)
    _set_snapshot(run, start_s + market.intervals.length_s)


def new_dispatcher(market: Market, script: Script) -> Dispatcher:
    if measured := market.study.measured:
        return MeasuredDispatcher(market, held_until_trips(market.study, measured, script.events))
    return Dispatcher(market)


def take_up_settings(run: Run, interval_before_s: int) -> None:
    """After a fork. With another interval, only a dispatch that arrives now still does."""
    state = run.state
    dispatching = run.dispatching
    interval_s = run.simulator.market.intervals.length_s
    if interval_s != interval_before_s:
        dispatching.coming = tuple(x for x in dispatching.coming if x.start_s == state.time_s)
    arrivals_s = [each.start_s for each in dispatching.coming]
    state.timers = {
        number: timer
        for number, timer in state.timers.items()
        if timer.action is not _take_snapshot
        and (timer.action is not _arrive or timer.due_s in arrivals_s)
    }
    run.go_on_from(run.simulator, state)
    next_s = (
        arrivals_s[-1] + interval_s if arrivals_s else state.time_s + -state.time_s % interval_s
    )
    _set_snapshot(run, next_s)


def _set_snapshot(run: Run, start_s: int) -> None:
    measured = run.model.study.measured
    if start_s < (measured.end_s if measured else 3600 * len(run.model.hour_of)):
        due_s = max(start_s - run.simulator.market.settings.lead_s, run.state.time_s)
        run.at(due_s, _take_snapshot, start_s)


def _take_snapshot(run: Run, start_s: int) -> None:
    """It comes after all other events of its second."""
    if run.next_event_s() <= run.state.time_s:
        _set_snapshot(run, start_s)
        return
    _solve(run, start_s)
    run.at(start_s, _arrive)
    _set_snapshot(run, start_s + run.simulator.market.intervals.length_s)


def _solve(run: Run, start_s: int) -> None:
    dispatching = run.dispatching
    request = snapshot.request(run, start_s)
    dispatch = dispatching.dispatcher.dispatch(request)
    dispatching.coming = (*dispatching.coming, dispatch)
    if run.model.study.measured:  # The table starts nothing, and counts on no start.
        return
    for unit in dispatch.starts:
        commitment.start(run, unit, "dispatch", "dispatch", on_s=int(request.ready_s[unit]))
    for unit, start in list(run.manual().starts.items()):
        if start.actor == "operator" and request.on[0, unit]:  # The dispatch counts on it now.
            commitment.start(run, unit, "dispatch", "dispatch")


def _arrive(run: Run) -> None:
    state = run.state
    dispatch, *later = run.dispatching.coming
    run.dispatching.coming = tuple(later)
    before = state.centre.plan
    _stop_units(run, dispatch)
    if dispatch.request.schedule is not before.schedule:
        commitment.change_plan(run, run.simulator.prepared(dispatch.request.schedule))
    now = InForce(dispatch, commitment.is_running(run))
    if isinstance(before, DispatchedPlan):
        plan = before.followed_by(now)
    else:
        plan = DispatchedPlan(run.simulator.plan, run.dispatching.dispatcher.intervals, (now, now))
    handover.put_in_force(run, before, plan)
    if run.model.study.measured:
        commitment.pay_for_measured_switches(run)
    shed_mw = {bus: dispatch.shed_mw[bus] for bus in np.flatnonzero(dispatch.shed_mw).tolist()}
    replace_curtailment(run, "dispatch", "dispatch", SheddingAndCaps(shed_mw, {}, {}))
    _log(run, plan)


def _stop_units(run: Run, dispatch: Dispatch) -> None:
    for unit in dispatch.stops:
        start = run.manual().starts.get(unit)
        if start and start.actor == "dispatch" and not commitment.why_not_stop(run, unit):
            commitment.stop(run, unit, "dispatch")


def _log(run: Run, plan: DispatchedPlan) -> None:
    dispatch = plan.dispatch
    log = run.log
    if dispatch.has_failed:
        run.note("dispatch_failed", detail="the solver failed; the last base points are kept")
        log.failed_dispatches += 1
    if not dispatch.is_secure:
        until_s = dispatch.start_s + run.simulator.market.intervals.length_s
        log.insecure_s.append((dispatch.start_s, until_s))
    if log.recorder:
        cleared = Cleared(
            time_s=dispatch.start_s,
            p_mw=plan.scheduled.p_mw[NOW],
            reserves_mw=plan.paid_reserves_mw(),
            prices=dispatch.prices,
            reserve_prices=dispatch.reserve_prices,
            shortfalls=dispatch.shortfalls,
            has_failed=dispatch.has_failed,
        )
        log.dispatches.append(cleared)
