"""Play all the steps between two events."""

from typing import Any

import numpy as np

from agc_sim.engine.control_centre.telemetry import keep_recent, last_step
from agc_sim.engine.dynamics.running_machines import machines_now
from agc_sim.engine.kernels.common.ac_records import NO_AC
from agc_sim.engine.kernels.common.packing import OutputBuffer, packed
from agc_sim.engine.kernels.common.records import (
    ADDED,
    NEEDS_POWER_FLOW,
    GridArrays,
    SetPoints,
    Steps,
    Stop,
)
from agc_sim.engine.kernels.dynamic.advance import advance_dynamic
from agc_sim.engine.kernels.dynamic.records import AgcInputs, DynamicInputs, DynamicOutput
from agc_sim.engine.kernels.steady.advance import advance_steady
from agc_sim.engine.model.lookup_table import constant_set_points
from agc_sim.engine.model.power_flow import PowerFlow
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.model.topology import Connections
from agc_sim.engine.recording.log import Entry, Episodes, Log
from agc_sim.engine.recording.recorder import Stretch
from agc_sim.engine.state import Dynamics, State, end_episodes
from scenarios.arrays import Bools, Floats, Ints

_NOT_KEPT = np.empty(0)


def advance(model: Model, plan: PreparedPlan, state: State, until_s: int, log: Log) -> Stop:
    """Move ``state`` on by the kernels, and write to ``log``. It may stop early."""
    if state.episodes_out != state.grid.out:
        close_episodes(state, log)
    if state.manual:
        state.manual.status["reach"] = state.reach
    if state.dynamic and state.dynamic.has_collapsed:
        state.power_flow = None
    if state.power_flow:
        state.power_flow.connect(state.grid.connections, _is_running(model, plan, state))
        until_s = min(until_s, _end_of_hour_s(state))
    if state.dynamic is None:
        return _steady(model, plan, state, state.grid.connections, state.set_points, until_s, log)
    if state.dynamic.has_collapsed:
        nothing = constant_set_points(np.zeros(len(model.study.grid.units)))
        return _steady(model, plan, state, _blacked_out(model, state), nothing, until_s, log)
    return _dynamic(model, plan, state, state.dynamic, until_s, log)


def _move_on(state: State, stop: Stop, output: OutputBuffer, log: Log) -> None:
    """After a call of a kernel."""
    if stop.episodes_ended:
        records = output.episodes[: stop.episodes_ended].tobytes()
        log.episodes.append(Episodes(records, state.episodes_out))
    flow = state.power_flow
    if flow and stop.time_s > state.time_s and flow.is_solved != flow.was_solved:
        flow.was_solved = flow.is_solved
        log.entries.append(Entry(state.time_s, "ac_solved" if flow.is_solved else "no_ac_solution"))
    state.episodes_open = stop.episodes_open
    state.time_s = stop.time_s


def _end_of_hour_s(state: State) -> int:
    return 3600 * (state.time_s // 3600 + 1)


def _is_running(model: Model, plan: PreparedPlan, state: State) -> Bools:
    """[unit] whether it is connected or not."""
    is_on: Bools = plan.scheduled.on[model.hour_at(state.time_s)]
    return is_on | state.manual.arrays.is_started if state.manual else is_on


def close_episodes(state: State, log: Log) -> None:
    """Every episode ends when the outages change, and at the end of the run."""
    if state.episodes_open:
        log.episodes.append(Episodes(end_episodes(state.monitoring), state.episodes_out))
    state.episodes_open = 0
    state.episodes_out = state.grid.out


def _output(model: Model, state: State, log: Log) -> OutputBuffer:
    return log.buffers.keeping if log.recorder or _is_measured(model, state) else log.buffers.plain


def _is_measured(model: Model, state: State) -> bool:
    """Whether the strategy is given outputs and flows."""
    control = state.centre.control
    rows_read_meters = control.gives_rows and (model.hides_truth or not control.is_memoryless)
    is_asked = control.gives_corrections or rows_read_meters
    return control.reads_meters or (model.dynamics and is_asked)


def _inputs(
    model: Model,
    plan: PreparedPlan,
    state: State,
    grid: GridArrays,
    set_points: SetPoints,
    output: OutputBuffer,
    log: Log,
) -> tuple[Any, ...]:
    return packed(
        model=model.arrays,
        plan=plan.arrays,
        grid=grid,
        set_points=set_points,
        coverage=state.centre.coverage,
        protection=model.protection,
        prices=model.prices,
        monitoring=state.monitoring,
        stores=state.stores,
        ac=state.power_flow.arrays if state.power_flow else NO_AC,
        output=output,
        totals=log.totals,
    )


def _steady(
    model: Model,
    plan: PreparedPlan,
    state: State,
    connections: Connections,
    set_points: SetPoints,
    until_s: int,
    log: Log,
) -> Stop:
    output = _output(model, state, log)
    inputs = _inputs(model, plan, state, connections.arrays, set_points, output, log)
    manual = state.manual.arrays if state.manual and not model.dynamics else None
    script = state.script
    flow = state.power_flow
    while True:
        stored_mwh = state.stores["stored_mwh"].copy() if log.recorder else _NOT_KEPT
        times_s = state.time_s, until_s
        stop = Stop._make(
            advance_steady(inputs, manual, script.edges_s, script.errors_mw, *times_s)
        )
        if log.recorder and stop.steps_kept:
            steps = _kept_steps(output, stop)
            flows_mw = output.flows_mw[: stop.steps_kept]
            stretch = Stretch(plan, connections, connections.rating_mw, steps, flows_mw, None, flow)
            _record(state, log, stretch, stored_mwh)
        if state.centre.control.reads_meters and stop.steps_kept:
            state.recent = last_step(model, plan, state, output, stop.steps_kept - 1)
        _move_on(state, stop, output, log)
        if not (flow and stop.reason == NEEDS_POWER_FLOW):
            return stop
        flow.solve()


def _record(state: State, log: Log, stretch: Stretch, stored_mwh: Floats) -> None:
    if log.recorder:
        log.recorder.add(stretch, stored_mwh)
    if log.meters and state.manual:
        log.meters.add(stretch, state.manual.arrays.is_started)


def _kept_steps(output: OutputBuffer, stop: Stop) -> Steps:
    return Steps._make(part[: stop.steps_kept] for part in output.steps)


def _blacked_out(model: Model, state: State) -> Connections:
    """After a collapse, every unit and plant is out."""
    system = model.study.system
    units = range(system.first_unit, system.first_load)
    plants = range(system.first_plant, len(system.names))
    sources = {*units, *plants}
    grid = state.grid
    return model.connections({*grid.out, *sources}, grid.load_step_mw, grid.opened - sources)


def _dynamic(
    model: Model, plan: PreparedPlan, state: State, dynamic: Dynamics, until_s: int, log: Log
) -> Stop:
    assert state.manual is not None
    connections = state.grid.connections
    is_short_term = state.time_s < dynamic.short_term_until_s
    grid = connections.short_term_arrays if is_short_term else connections.arrays
    output = _output(model, state, log)
    inputs = _inputs(model, plan, state, grid, state.set_points, output, log)
    set_points_mw = np.empty_like(output.steps.unit_mw)
    dynamic.machines = machines_now(model, state, dynamic.steps_per_s)
    dynamics = DynamicInputs(
        first_s=dynamic.first_s,
        machines=dynamic.machines,
        agc_inputs=_agc_inputs(model, state, dynamic),
        errors_mw=dynamic.errors_mw,
        noise=dynamic.noise,
        state=dynamic.state,
        manual=state.manual.arrays,
        output=DynamicOutput(log.seconds, log.samples, set_points_mw),
    )
    stages_before = dynamic.state.watches["stage"].copy()
    stored_mwh = state.stores["stored_mwh"].copy() if log.recorder else _NOT_KEPT
    until_s = min(until_s, _end_of_hour_s(state))
    stop = Stop._make(advance_dynamic(inputs, dynamics, state.time_s, until_s))

    log.seconds_played = stop.time_s - log.first_s
    _log_stages(model, log, stages_before, state.time_s)
    if stop.steps_kept:
        kept = slice(stop.steps_kept)
        steps = _kept_steps(output, stop)
        flows_mw = output.flows_mw[kept]
        stretch = Stretch(
            plan,
            connections,
            grid.rating_mw,
            steps,
            flows_mw,
            set_points_mw[kept],
            state.power_flow,
        )
        _record(state, log, stretch, stored_mwh)
        keep_recent(model, state, stretch)
    _move_on(state, stop, output, log)
    if state.power_flow and stop.reason == NEEDS_POWER_FLOW:
        _check_in_ac(model, plan, state, state.power_flow)
    return stop


def _check_in_ac(model: Model, plan: PreparedPlan, state: State, flow: PowerFlow) -> None:
    """With dynamics. A change in the losses comes first from the rotating masses."""
    connections = state.grid.connections
    is_running = _is_running(model, plan, state) & connections.units
    interval_s = model.study.simulation.ac_interval_s
    next_s = interval_s * (state.time_s // interval_s + 1)
    flow.solve_once(model.equipment.inertia_by_bus(is_running, connections.buses), next_s)


def _agc_inputs(model: Model, state: State, dynamic: Dynamics) -> AgcInputs:
    """What an agent adds is more power in all, until the integral has undone it."""
    centre = state.centre
    knowledge = dynamic.agc_knowledge
    if state.manual and state.reach == ADDED:
        areas = model.equipment.areas
        is_running = _is_running(model, centre.plan, state)
        added_mw = state.manual.arrays.units["added_mw"] * is_running * knowledge.unit_is_available
        feed_forward_mw = knowledge.feed_forward_mw + areas.add_up(added_mw, areas.of_unit)
        knowledge = knowledge._replace(feed_forward_mw=feed_forward_mw)
    return AgcInputs(
        **knowledge._asdict(),
        is_bypassed=centre.control.replaces_agc and state.set_points is centre.correction,
        are_operators=bool(state.manual and state.manual.operator_set_points),
        has_operator=centre.control.replaces_agc or model.study.dynamics.agc,
    )


def _log_stages(model: Model, log: Log, stages_before: Ints, start_s: int) -> None:
    """When the relays shed load, or it was restored."""
    stages = log.by_second(start_s - log.first_s)["stage"]
    if not (stages_before.any() or stages.any()):
        return
    numbers = model.study.area_numbers
    changes = np.diff(stages, axis=0, prepend=stages_before[None])
    for second, area in np.argwhere(changes).tolist():
        action = "load_shed" if changes[second, area] > 0 else "load_restored"
        where = f"area:{numbers[area]} " if len(numbers) > 1 else ""
        detail = f"{where}now at stage {stages[second, area]}"
        log.entries.append(Entry(start_s + second, action, cause="frequency", detail=detail))
