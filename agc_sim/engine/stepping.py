"""Start a run, and let it go on until its caller has to act. The caller owns the loop:

run = start_run(simulator, script)
while proceed(run, run.end_s) is not Pause.REACHED:
    ...  # centre.give_rows or centre.give_correction
"""

import operator
from enum import Enum, auto

from agc_sim.engine import centre
from agc_sim.engine.advance import advance, close_episodes
from agc_sim.engine.at_rest import at_rest
from agc_sim.engine.events import outages, protection
from agc_sim.engine.kernels.records import COLLAPSED, TRIPPED
from agc_sim.engine.log import Log
from agc_sim.engine.recorder import Recorder
from agc_sim.engine.run import Run
from agc_sim.engine.script import Script
from agc_sim.engine.simulator import Simulator
from agc_sim.engine.state import CentreState, Control, GridState, State, new_monitoring

_FOLLOWS_TABLE = Control()


class Pause(Enum):
    REACHED = auto()  # the time asked for, before any event of that time
    NEEDS_ROWS = auto()  # only if the caller gives rows
    NEEDS_CORRECTION = auto()  # only if the caller gives corrections


def start_run(
    simulator: Simulator,
    script: Script,
    start_s: int = 0,
    end_s: int | None = None,
    records: bool = False,
) -> Run:
    """With everything in service. A run with dynamics starts at time 0."""
    model = simulator.model
    plan = simulator.plan
    state = State(
        script=script,
        time_s=start_s,
        grid=GridState(model.connections(())),
        centre=CentreState(_FOLLOWS_TABLE, (plan,), plan, plan.intact_orders, plan.intact_coverage),
        monitoring=new_monitoring(len(model.study.grid.branches)),
    )
    log = Log(model, simulator.buffers, Recorder(model) if records else None)
    run = Run(simulator, state, log, 3600 * len(model.hour_of) if end_s is None else end_s)
    for event in script.events:
        run.at(event.time_s, outages.apply, event)
    return run


def proceed(run: Run, until_s: int) -> Pause:
    """Handle events and play steps in turn, up to ``until_s`` or the end of the run."""
    state = run.state
    until_s = min(operator.index(until_s), run.end_s)  # The clock is in whole seconds.
    if run.model.dynamics and state.dynamic is None:
        if _needs_rows(run):
            return Pause.NEEDS_ROWS
        state.dynamic = at_rest(run.model, state)

    while state.time_s < until_s:
        while run.next_event_s() <= state.time_s:
            run.handle_next_event()
            centre.end_step(run)
        if _needs_rows(run):
            return Pause.NEEDS_ROWS
        next_stop_s = min(until_s, run.next_event_s())
        has_collapsed = state.dynamic and state.dynamic.has_collapsed
        if state.centre.control.gives_corrections and not has_collapsed:
            if state.centre.correction_due_s <= state.time_s:
                return Pause.NEEDS_CORRECTION
            next_stop_s = min(next_stop_s, state.centre.correction_due_s)
        _play_steps(run, int(next_stop_s))

    if state.time_s == run.end_s:
        close_episodes(state, run.log)
    return Pause.REACHED


def _needs_rows(run: Run) -> bool:
    """Bring the control centre up to date, and say whether the caller must now give rows."""
    if run.state.centre.is_outdated:
        centre.update(run)
    return run.state.centre.needs_rows


def _play_steps(run: Run, until_s: int) -> None:
    state = run.state
    stop = advance(run.model, state.centre.plan, state, until_s, run.log)
    if stop.reason == TRIPPED:
        run.at(stop.time_s, protection.trip_overloaded, stop.tripped_branch, stop.tripped_loading)
    elif stop.reason == COLLAPSED and state.dynamic:
        state.dynamic.has_collapsed = True
        run.note("collapse", detail="the frequency left its limits; all load is lost")
