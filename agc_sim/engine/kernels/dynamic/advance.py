"""The system with dynamics: each step is one second, and a call stays within one hour."""

from typing import Any

import numpy as np

from agc_sim.engine.kernels.common.operator import calls_for_review
from agc_sim.engine.kernels.common.packing import unpacked
from agc_sim.engine.kernels.common.progress import (
    begin,
    clear_step,
    enter_hour,
    goes_on,
    report,
    room_for_block,
    rows_of,
)
from agc_sim.engine.kernels.common.records import (
    CALLS_OPERATOR,
    COLLAPSED,
    NEEDS_POWER_FLOW,
    PROGRESS,
    REACHED,
    STORE_AT_LIMIT,
    UNDER_FREQUENCY,
    Inputs,
    Row,
)
from agc_sim.engine.kernels.common.storage import have_news
from agc_sim.engine.kernels.dynamic.agc import Hours, read_hours
from agc_sim.engine.kernels.dynamic.frequency_relays import has_collapsed, trips_a_unit
from agc_sim.engine.kernels.dynamic.loads import Unserved, describe_loads
from agc_sim.engine.kernels.dynamic.records import DynamicInputs, DynamicState
from agc_sim.engine.kernels.dynamic.second import Scratch, new_scratch, play_second
from agc_sim.engine.kernels.network.ac_steps import ask_for_injections, write_injections
from agc_sim.engine.kernels.network.flows import new_patterns, new_screen
from agc_sim.engine.kernels.network.overloads import check_block
from scenarios.arrays import allocating, apart, inner, kernel
from scenarios.dynamics.kernels.turbines import bring_to_rest
from scenarios.records import Table


@kernel
def advance_dynamic(
    packed_inputs: Any, dynamics: DynamicInputs, start_s: int, until_s: int
) -> tuple[Any, ...]:
    """Play the seconds between two times."""
    inputs = unpacked(packed_inputs)
    model = inputs.model
    plan = inputs.plan
    grid = inputs.grid
    stores = inputs.stores
    output = inputs.output
    machines = dynamics.machines
    state = dynamics.state
    settings = machines.settings[0]
    pattern_count = output.steps.pattern_weights.shape[1]
    patterns = new_patterns(pattern_count, len(model.buses), len(grid.rating_mw))
    screen = new_screen(len(grid.rating_mw))
    scratch = new_scratch(len(machines.areas), len(plan.regulating), len(model.sites))
    progress_table = np.empty(1, PROGRESS)
    progress = progress_table[0]
    begin(progress, start_s, inputs.monitoring, grid.branch_is_live)
    enter_hour(progress, model.run_hours, patterns.has_flows)

    hours = read_hours(
        plan, inputs.set_points, dynamics.manual, settings.previous_hour, settings.hour
    )
    unserved = describe_loads(inputs, machines, scratch.loads, patterns.injection_mw)
    _take_up_outages(machines.units, state.units)
    state_before = _new_like(state)
    stores_before = np.empty_like(stores)
    last_row = len(output.steps.table) - 1

    while goes_on(progress, until_s, output.steps.table, output.episodes):
        if calls_for_review(dynamics.manual.status[0], state.system[0], progress.time_s):
            progress.stop = CALLS_OPERATOR
            break
        first_s = progress.time_s
        first_row = progress.steps_kept
        end_s = min(first_s + room_for_block(progress, output.steps.table), until_s)
        needs_power_flow = False
        for status in inputs.ac.status:
            needs_power_flow = status.due_s <= first_s
            end_s = min(end_s, max(status.due_s, first_s + 1))

        _copy_state(state, state_before)
        _copy(stores, stores_before)
        count = _play(
            inputs, dynamics, hours, unserved, scratch, first_s, end_s, first_row, last_row
        )
        if not count:
            progress.stop = COLLAPSED
            break
        block = rows_of(output.steps, first_row, count)
        if needs_power_flow:
            write_injections(inputs, block, patterns.injection_mw, progress.hour)
            ask_for_injections(inputs.ac)
            progress.stop = NEEDS_POWER_FLOW
        else:
            check_block(inputs, block, False, patterns, screen, progress)
        if progress.stop != REACHED:  # The state ran on past the stop, so play up to it again.
            _copy_state(state_before, state)
            _copy(stores_before, stores)
            stop_s = progress.time_s
            spare_row = first_row + stop_s - first_s
            _play(inputs, dynamics, hours, unserved, scratch, first_s, stop_s, spare_row, spare_row)
        else:
            progress.stop = _news(stores, machines.areas, state.watches)

    return report(progress_table[0])[:]  # A record alone would not keep its table alive until here.


@apart
def _play(
    inputs: Inputs,
    dynamics: DynamicInputs,
    hours: Hours,
    unserved: Unserved,
    scratch: Scratch,
    start_s: int,
    end_s: int,
    first_row: int,
    last_row: int,
) -> int:
    """Play these seconds into the output. Returns how many passed before a reason to stop.

    Any beyond ``last_row`` overwrite that row.
    """
    steps = inputs.output.steps
    machines = dynamics.machines
    state = dynamics.state
    for count, time_s in enumerate(range(start_s, end_s)):
        has_fallen = has_collapsed(machines.settings[0], state.swings)
        if has_fallen or calls_for_review(dynamics.manual.status[0], state.system[0], time_s):
            return count
        at = min(first_row + count, last_row)
        clear_step(steps, at, time_s, time_s + 1)
        row = Row(
            step=steps.table[at],
            unit_mw=steps.unit_mw[at],
            site_mw=steps.site_mw[at],
            pattern_weights=steps.pattern_weights[at],
        )
        set_points_mw = dynamics.output.set_points_mw[at]
        play_second(inputs, dynamics, hours, unserved, scratch, row, set_points_mw)
        if _news(inputs.stores, machines.areas, state.watches) != REACHED:
            return count + 1
    return end_s - start_s


@inner
def _take_up_outages(machines: Table, units: Table) -> None:
    for position, unit in enumerate(units):
        if not machines[position].is_connected:
            unit.reference_mw = 0.0
            bring_to_rest(unit, 0.0)


@inner
def _news(stores: Table, areas: Table, watches: Table) -> int:
    if have_news(stores):
        return STORE_AT_LIMIT
    return UNDER_FREQUENCY if trips_a_unit(areas, watches) else REACHED


@allocating
def _new_like(state: DynamicState) -> DynamicState:
    return DynamicState(
        np.empty_like(state.system),
        np.empty_like(state.swings),
        np.empty_like(state.watches),
        np.empty_like(state.meters),
        np.empty_like(state.on_the_way),
        np.empty_like(state.controllers),
        np.empty_like(state.units),
    )


@inner
def _copy_state(source: DynamicState, target: DynamicState) -> None:
    _copy(source.system, target.system)
    _copy(source.swings, target.swings)
    _copy(source.watches, target.watches)
    _copy(source.meters, target.meters)
    for slot in range(len(source.on_the_way)):
        _copy(source.on_the_way[slot], target.on_the_way[slot])
    _copy(source.controllers, target.controllers)
    _copy(source.units, target.units)


@inner
def _copy(source: Table, target: Table) -> None:
    for row in range(len(source)):
        target[row] = source[row]
