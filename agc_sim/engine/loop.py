"""Start a run, and let it go on until its caller has to act. The caller owns the loop:

run = start_run(simulator, script)
while proceed(run, run.end_s) is not Pause.REACHED:
    ...  # strategy_answers.give_rows, give_correction or give_commands
"""

from collections.abc import Callable
from enum import Enum, auto
from operator import index

from agc_sim.engine.advance import advance, close_episodes
from agc_sim.engine.control_centre import (
    dispatching,
    final_settlement,
    load_shedding,
    operator,
    rescheduling,
    state_of_charge,
    supervision,
    telemetry,
)
from agc_sim.engine.control_centre.preview import Preview, as_it_is
from agc_sim.engine.dynamics.initial_state import initial_dynamics
from agc_sim.engine.events import actions, outages, strategy_answers
from agc_sim.engine.kernels.common.records import (
    CALLS_OPERATOR,
    COLLAPSED,
    STORE_AT_LIMIT,
    STORE_OFF_SCHEDULE,
    TRIPPED,
)
from agc_sim.engine.model.power_flow import PowerFlow
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.script import Script
from agc_sim.engine.recording.log import Log
from agc_sim.engine.recording.recorder import Recorder
from agc_sim.engine.run import Run, Simulator
from agc_sim.engine.state import CentreState, Control, GridState, State, new_monitoring
from scenarios.errors import InputError
from scenarios.events import COMMANDS, INITIAL_ACTIONS, LOAD_STEPS, METER_ACTIONS, Event, clock

_FOLLOWS_TABLE = Control()
_LOSS_ROUNDS = 4  # between the outputs at the start and the losses that they cause


class Pause(Enum):
    REACHED = auto()  # the time asked for, before any event of that time
    NEEDS_ROWS = auto()  # only if the caller gives rows
    NEEDS_CORRECTION = auto()  # only if the caller gives corrections


def start_run(
    simulator: Simulator,
    script: Script,
    start_s: int | None = None,
    end_s: int | None = None,
    records: bool = False,
) -> Run:
    """By default at the simulator's own start. With dynamics, ``start_s`` must be that."""
    start_s = simulator.start_s if start_s is None else start_s
    model = simulator.model
    plan = simulator.plan
    state = State(
        script=script,
        time_s=0,
        grid=GridState(model.connections(())),
        centre=CentreState(_FOLLOWS_TABLE, plan, plan.intact_set_points, plan.intact_coverage),
        monitoring=new_monitoring(model.study),
        stores=simulator.stores_at(start_s),
    )
    log = Log(model, simulator.buffers, Recorder() if records else None, end_s, start_s)
    run = Run(simulator, state, log, 3600 * len(model.hour_of) if end_s is None else end_s)
    for event in script.events:
        if event.action in INITIAL_ACTIONS:
            outages.apply_before_run(run, event)
        else:
            run.at(*timing_of(event, model, start_s), event)
    if start_s:
        _catch_up(run, start_s)
    if model.is_manual:
        run.manual()
        state.is_new = True
    if model.ac:
        state.power_flow = PowerFlow(model.ac)
    if model.study.intervals:
        _estimate_losses(run)
        dispatching.begin(run)
    return run


def _estimate_losses(run: Run) -> None:
    """For the first dispatch: those of the schedule, or of the first row of measured outputs."""
    if run.state.power_flow is None:
        return
    run.state.power_flow = Preview(run, as_it_is(run)).power_flow
    for _ in range(_LOSS_ROUNDS if run.model.study.measured else 0):
        trial = run.copy()
        dispatching.begin(trial)
        supervision.update(trial)
        run.state.power_flow = Preview(trial, as_it_is(trial)).power_flow


def timing_of(event: Event, model: Model, start_s: int) -> tuple[int, Callable[..., None]]:
    """When an event of the script is due, and what carries it out."""
    if event.action in METER_ACTIONS:
        _require_dynamics(model, event)
        return max(event.time_s, start_s), telemetry.falsify
    return event.time_s, actions.apply if event.action in COMMANDS else outages.apply


def _catch_up(run: Run, start_s: int) -> None:
    """Carry out the earlier events, with no step between them. The log keeps only what stands."""
    state = run.state
    log = run.log
    while run.next_event_s() < start_s:
        state.time_s = int(run.next_event_s())
        run.handle_next_event()
    state.time_s = start_s
    earlier = log.entries
    log.entries = []
    log.totals[:] = 0
    log.trips = len(state.grid.out)
    trips = {entry.element: entry for entry in earlier if entry.action in ("trip", "out")}
    for element in state.grid.out:
        run.note("out", element, trips[element].cause, f"since {clock(trips[element].time_s)}")
    for entry in earlier:
        if entry.action in (*COMMANDS, *LOAD_STEPS):
            since = f"{entry.detail}, since {clock(entry.time_s)}".removeprefix(", ")
            run.note(entry.action, entry.element, entry.cause, since)


def _require_dynamics(model: Model, event: Event) -> None:
    if not model.dynamics:
        problem = "acts on the telemetry, which needs dynamics; turn them on, or remove the event"
        raise InputError.at("events", f"{event.action} at {clock(event.time_s)}", problem)


def proceed(run: Run, until_s: int) -> Pause:
    """Handle events and play steps in turn, up to ``until_s`` or the end of the run."""
    state = run.state
    until_s = min(index(until_s), run.end_s)  # The clock is in whole seconds.
    if state.is_new:
        if _needs_rows(run):
            return Pause.NEEDS_ROWS
        start_in_steady_state(run)

    while state.time_s < until_s:
        while run.next_event_s() <= state.time_s:
            run.handle_next_event()
            look_again(run)
        if _needs_rows(run):
            return Pause.NEEDS_ROWS
        next_stop_s: float = until_s
        has_collapsed = state.dynamic and state.dynamic.has_collapsed
        if not has_collapsed:
            next_stop_s = min(next_stop_s, state_of_charge.keep_watch(run))
        if state.centre.control.gives_corrections and not has_collapsed:
            if state.centre.correction_due_s <= state.time_s:
                return Pause.NEEDS_CORRECTION
            next_stop_s = min(next_stop_s, state.centre.correction_due_s)
        if state.manual and run.model.study.operator and not has_collapsed:
            if operator.review_due_s(run) <= state.time_s:
                _call_operator(run)
            next_stop_s = min(next_stop_s, operator.review_due_s(run))
        _play_steps(run, int(min(next_stop_s, run.next_event_s())))

    if state.time_s == run.end_s:
        close_episodes(state, run.log)
    return Pause.REACHED


def look_again(run: Run) -> None:
    """After an event, the caller and the operator look at the grid again."""
    strategy_answers.end_step(run)
    if run.state.manual:
        run.state.manual.status["reviewed_until_s"] = run.state.time_s
        run.state.manual.steering_due_s = run.state.time_s


def _needs_rows(run: Run) -> bool:
    """Bring the control centre up to date, and say whether the caller must now give rows."""
    if run.state.centre.is_outdated:
        supervision.update(run)
    return run.state.centre.needs_rows


def _play_steps(run: Run, until_s: int) -> None:
    state = run.state
    if state.centre.has_new_shedding:
        supervision.feed_forward(run)
    hourly_step_s = rescheduling.next_step_s(run)
    until_s = load_shedding.follow_load_errors(run, int(min(until_s, hourly_step_s)))
    stop = advance(run.model, state.centre.plan, state, until_s, run.log)
    final_settlement.settle(run)
    if stop.time_s == hourly_step_s < run.end_s:
        rescheduling.take_hourly_step(run)
    if state.dynamic and stop.reason != COLLAPSED:
        outages.watch_frequency(run, state.dynamic)
    if stop.reason == TRIPPED:
        run.at(stop.time_s, outages.trip_overloaded, stop.tripped_branch, stop.tripped_loading)
    elif stop.reason == CALLS_OPERATOR:
        _call_operator(run)
    elif stop.reason == STORE_OFF_SCHEDULE:
        state_of_charge.review(run)
    elif stop.reason == STORE_AT_LIMIT:
        run.at(stop.time_s, state_of_charge.report_limits)
    elif stop.reason == COLLAPSED and state.dynamic:
        state.dynamic.has_collapsed = True
        run.note("collapse", detail="the frequency left its limits; all load is lost")


def _call_operator(run: Run) -> None:
    if run.manual().status["is_steering"]:
        state_of_charge.review(run)
    operator.review(run)


def start_in_steady_state(run: Run) -> None:
    """A shortage from before the run has long been in the operator's hands."""
    model = run.model
    state = run.state
    has_a_past = model.study.simulation.start == "steady" or state.script.starts_disturbed
    has_a_past |= run.simulator.start_s > 0
    if model.has_operator and has_a_past:
        operator.review(run, before_run=True)
    state_of_charge.keep_watch(run)
    if model.dynamics:
        _bring_to_rest(run, has_a_past)
    elif model.control_period_s:
        steady = Preview(run, as_it_is(run)).manual
        arrays = run.manual().arrays
        arrays.units["offset_mw"] = steady.units["offset_mw"]
        arrays.status["need_mw"] = steady.status["need_mw"]
        arrays.errors["now_mw"] = steady.errors["now_mw"]
    state.is_new = False


def _bring_to_rest(run: Run, has_a_past: bool) -> None:
    """In AC, areas that each cover their own losses change those, so it takes some rounds."""
    state = run.state
    state.dynamic = initial_dynamics(run, has_a_past)
    is_by_area = run.model.study.dynamics.control == "by-area"
    for _ in range(_LOSS_ROUNDS if state.power_flow and is_by_area else 0):
        assert state.power_flow
        state.power_flow.arrays.status["due_s"] = 0  # The kernel then plays nothing, and solves.
        advance(run.model, state.centre.plan, state, state.time_s + 1, run.log)
        state.dynamic = initial_dynamics(run, has_a_past)
