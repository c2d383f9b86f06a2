"""The system without dynamics: each step is the state in which the AGC comes to rest.

A block of steps is laid out, balanced and checked.
"""

from typing import Any

import numpy as np

from agc_sim.engine.kernels.common.injections import through_cap, write_largest_errors
from agc_sim.engine.kernels.common.operator import stores_need_review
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
    BLOCK_STEPS,
    DRAWS,
    GUARANTEED,
    INFEEDS,
    PATTERNS,
    PROGRESS,
    REACHED,
    STORE_AT_LIMIT,
    STORE_OFF_SCHEDULE,
    Manual,
    PlanArrays,
    Steps,
)
from agc_sim.engine.kernels.common.regulation import add_offsets, read_set_points
from agc_sim.engine.kernels.common.storage import (
    are_free,
    drain_over_block,
    end_block_in_time,
    have_news,
)
from agc_sim.engine.kernels.network.ac_steps import has_power_flow
from agc_sim.engine.kernels.network.flows import new_patterns, new_screen
from agc_sim.engine.kernels.network.overloads import check_block
from agc_sim.engine.kernels.steady.balance import balance_block, new_regulation
from scenarios.arrays import Floats, Ints, inner, kernel
from scenarios.records import Record


@kernel
def advance_steady(
    packed_inputs: Any,
    manual: Manual | None,
    edges_s: Ints,
    errors_mw: Floats,
    start_s: int,
    until_s: int,
) -> tuple[Any, ...]:
    """Play the steps between two times, given ``errors_mw[step, site]`` between ``edges_s``.

    Numba compiles it apart for a ``manual`` of None, and leaves out the other branches.
    """
    inputs = unpacked(packed_inputs)
    model = inputs.model
    plan = inputs.plan
    grid = inputs.grid
    stores = inputs.stores
    steps = inputs.output.steps
    patterns = new_patterns(PATTERNS, len(model.buses), len(grid.rating_mw))
    screen = new_screen(len(grid.rating_mw))
    regulation = new_regulation(len(plan.regulating), len(model.units))
    is_ac = len(inputs.ac.status) > 0
    block_steps = BLOCK_STEPS if manual is None and not is_ac else 1
    step_errors_mw = np.empty((block_steps, len(model.sites)))
    largest_errors_mw = np.empty(len(model.sites))
    progress_table = np.empty(1, PROGRESS)
    progress = progress_table[0]
    begin(progress, start_s, inputs.monitoring, grid.branch_is_live)
    for status in inputs.ac.status:
        status.probe_mw = 0.0

    while goes_on(progress, until_s, steps.table, inputs.output.episodes):
        if enter_hour(progress, model.run_hours, patterns.has_flows):
            write_largest_errors(model, grid, progress.hour, largest_errors_mw)
            read_set_points(inputs.set_points, plan.regulating, progress.hour, regulation.formula)
            if manual is not None:
                add_offsets(manual, plan.regulating, False, regulation.formula.offset_mw)
        if manual is not None and stores_need_review(manual, stores, progress):
            progress.stop = STORE_OFF_SCHEDULE
            break
        hour = progress.hour
        count = _lay_out(steps, progress, edges_s, errors_mw, until_s, step_errors_mw)
        block = rows_of(steps, progress.steps_kept, count)
        errors = step_errors_mw[:count]
        _hold_to(largest_errors_mw, errors)

        if manual is not None:
            spell = manual.status[0].direction, manual.status[0].since_s
        balance_block(inputs, manual, regulation, errors, patterns.injection_mw, block, progress)
        if progress.stop != REACHED:
            break
        if is_ac and not has_power_flow(inputs, block, patterns.injection_mw, progress):
            if manual is not None:  # A shortage begins and ends only with the right losses.
                manual.status[0].direction, manual.status[0].since_s = spell
            continue
        if manual is None:
            is_safe = inputs.coverage[hour] == GUARANTEED and _within_bounds(plan, hour, errors)
            is_safe &= are_free(stores)
        else:
            patterns.has_flows[INFEEDS] = False  # These two change within an hour.
            patterns.has_flows[DRAWS] = False
            is_safe = _has_no_limits(grid.rating_mw)
        if len(stores):
            count = end_block_in_time(stores, plan, grid.unit_status, hour, block)
            block = rows_of(block, 0, count)
        check_block(inputs, block, is_safe, patterns, screen, progress)
        drain_over_block(stores, plan, grid.unit_status, hour, block, progress.time_s)
        if progress.stop == REACHED and have_news(stores):
            progress.stop = STORE_AT_LIMIT

    return report(progress_table[0])[:]  # A record alone would not keep its table alive until here.


@inner
def _hold_to(largest_mw: Floats, errors_mw: Floats) -> None:
    for step in range(len(errors_mw)):
        for site in range(len(largest_mw)):
            errors_mw[step, site] = min(errors_mw[step, site], largest_mw[site])


@inner
def _has_no_limits(rating_mw: Floats) -> bool:
    has_none = True
    for line in range(len(rating_mw)):
        has_none &= rating_mw[line] == np.inf
    return has_none


@inner
def _step_at(edges_s: Ints, time_s: int) -> int:
    """By bisection. NumPy's own takes long to compile."""
    low = 0
    high = len(edges_s) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if edges_s[middle] <= time_s:
            low = middle
        else:
            high = middle
    return low


@inner
def _lay_out(
    steps: Steps,
    progress: Record,
    edges_s: Ints,
    errors_mw: Floats,
    until_s: int,
    step_errors_mw: Floats,
) -> int:
    """Give the next block's steps their times and errors, within one hour. Returns their count.

    A step lasts until an error changes.
    """
    room = min(room_for_block(progress, steps.table), len(step_errors_mw))
    block_end_s = min(until_s, 3600 * (progress.run_hour + 1))
    start_s = progress.time_s
    first = _step_at(edges_s, start_s)
    count = 0
    while count < room and start_s < block_end_s:
        following = first + 1
        while edges_s[following] < block_end_s and _are_equal(errors_mw, first, following):
            following += 1
        end_s = min(edges_s[following], until_s)
        clear_step(steps, progress.steps_kept + count, start_s, end_s)
        for site in range(errors_mw.shape[1]):
            step_errors_mw[count, site] = errors_mw[first, site]
        start_s = end_s
        first = following
        count += 1
    return count


@inner
def _are_equal(errors_mw: Floats, one: int, other: int) -> bool:
    equal = True
    for site in range(errors_mw.shape[1]):
        equal &= errors_mw[one, site] == errors_mw[other, site]
    return equal


@inner
def _within_bounds(plan: PlanArrays, hour: int, errors_mw: Floats) -> bool:
    within = True
    for step in range(len(errors_mw)):
        total_mw = 0.0
        for site in range(errors_mw.shape[1]):
            error_mw = through_cap(plan.sites[hour, site], errors_mw[step, site])
            within &= plan.sites[hour, site].low_mw <= error_mw
            within &= error_mw <= plan.sites[hour, site].high_mw
            total_mw += error_mw
        within &= plan.hours[hour].total_low_mw <= total_mw <= plan.hours[hour].total_high_mw
    return within
