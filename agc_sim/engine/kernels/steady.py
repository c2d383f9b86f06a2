"""The system without dynamics: each step is the state in which the AGC comes to rest.

``settle`` is steps 1 to 4 of "The simulator" in docs/model.md, and ``check_block`` is step 5.
"""

from typing import Any

import numpy as np

from agc_sim.engine.kernels.checking import check_block
from agc_sim.engine.kernels.flows import new_patterns, new_screen
from agc_sim.engine.kernels.injections import (
    Losses,
    Ramp,
    charge_openings,
    connected_load,
    find_losses,
    write_positive_loads,
)
from agc_sim.engine.kernels.records import (
    BLOCK_STEPS,
    CONNECTED,
    DRAWS,
    GUARANTEED,
    INFEEDS,
    LOADS,
    LOST,
    PROGRESS,
    ROUNDING_MW,
    Codes,
    GridArrays,
    ModelArrays,
    PlanArrays,
    Record,
    Steps,
    Table,
)
from agc_sim.engine.kernels.regulation import (
    Formula,
    Limits,
    add_table_correction,
    meet_need,
    new_formula,
    read_orders,
)
from agc_sim.engine.kernels.span import (
    Report,
    begin,
    clear_step,
    enter_hour,
    goes_on,
    report,
    room_for_block,
    rows_of,
    with_names,
)
from scenarios.arrays import Floats, Ints, inner, kernel


@kernel
def advance_steady(
    plain_inputs: Any, edges_s: Ints, errors_mw: Floats, start_s: int, until_s: int
) -> Report:
    """Play the steps between two times, given ``errors_mw[step, site]`` between ``edges_s``."""
    inputs = with_names(plain_inputs)
    model, plan, grid, orders, coverage, _, monitoring, output, _ = inputs
    patterns = new_patterns(len(model.buses), len(grid.rating_mw))
    screen = new_screen(len(grid.rating_mw))
    limits = Limits(np.empty(len(plan.regulating)), np.empty(len(plan.regulating)))
    formula = new_formula(len(plan.regulating))
    step_errors_mw = np.empty((BLOCK_STEPS, len(model.sites)))
    progress_table = np.empty(1, PROGRESS)
    progress = progress_table[0]
    begin(progress, start_s, monitoring, grid.branch_is_live)

    while goes_on(progress, until_s, output.steps.table, output.episodes):
        enter_hour(progress, model.run_hours, patterns.has_flows)
        hour = progress.hour
        count = _lay_out(output.steps, progress, edges_s, errors_mw, until_s, step_errors_mw)
        block = rows_of(output.steps, progress.steps_kept, count)
        block_errors_mw = step_errors_mw[:count]

        read_orders(orders, plan.regulating, hour, formula)
        settle(
            model, plan, grid, formula, hour, block_errors_mw, limits, patterns.injection_mw, block
        )
        is_covered = coverage[hour] == GUARANTEED
        is_guaranteed = is_covered and _within_bounds(plan, hour, block_errors_mw)
        check_block(inputs, block, is_guaranteed, patterns, screen, progress)

    return report(progress_table[0])  # A record alone would not keep its table alive until here.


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
    room = room_for_block(progress, steps.table)
    block_end_s = min(until_s, 3600 * (progress.run_hour + 1))
    start_s = progress.time_s
    first = _step_at(edges_s, start_s)
    count = 0
    while count < room and start_s < block_end_s:
        following = first + 1
        while edges_s[following] < block_end_s and _are_equal(errors_mw, first, following):
            following += 1
        end_s = min(edges_s[following], until_s)
        row = progress.steps_kept + count
        clear_step(steps.table[row], start_s, end_s, steps.pattern_weights[row])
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
            error_mw = errors_mw[step, site]
            within &= plan.sites[hour, site].low_mw <= error_mw
            within &= error_mw <= plan.sites[hour, site].high_mw
            total_mw += error_mw
        within &= plan.hours[hour].total_low_mw <= total_mw <= plan.hours[hour].total_high_mw
    return within


@inner
def settle(
    model: ModelArrays,
    plan: PlanArrays,
    grid: GridArrays,
    formula: Formula,
    hour: int,
    errors_mw: Floats,
    limits: Limits,
    patterns_mw: Floats,
    block: Steps,
) -> None:
    """Find what every unit, site and load does in each step of the block."""
    losses = find_losses(model, plan, grid, hour, patterns_mw[LOST])
    widest = _set_limits(plan.reserves[hour], plan.regulating, grid.unit_status, limits)
    for index in range(len(block.table)):
        step = block.table[index]
        correction_mw = block.unit_mw[index, : len(plan.regulating)]
        site_mw = block.site_mw[index]
        weights = block.pattern_weights[index]
        weights[LOST] = 1.0
        step.disconnected_mw = losses.disconnected_mw

        error_mw = _enter_errors(
            plan.sites[hour], grid.site_status, errors_mw[index], site_mw, step
        )
        for unit in range(len(correction_mw)):
            correction_mw[unit] = 0.0
        add_table_correction(formula, error_mw, 1.0, correction_mw)
        missing_mw = meet_need(correction_mw, limits, -losses.surplus_mw - error_mw)

        if missing_mw > ROUNDING_MW:
            step.deficit_mw = missing_mw
            missing_mw -= _shed(
                model, grid, hour, losses, missing_mw, site_mw, weights, patterns_mw
            )
        elif missing_mw < -ROUNDING_MW:
            step.curtailment_mw = _curtail(
                model.sites, plan.sites[hour], grid, -missing_mw, site_mw
            )
            missing_mw += step.curtailment_mw
        else:
            if abs(missing_mw) > 1e-11 and widest >= 0:
                correction_mw[widest] += missing_mw
            missing_mw = 0.0
        if abs(missing_mw) > 1e-9:  # All else that draws, or that feeds in, is turned down.
            pattern = DRAWS if missing_mw > 0 else INFEEDS
            size_mw = _write_rest(model, plan, grid, hour, correction_mw, pattern, patterns_mw)
            weights[pattern] = missing_mw / size_mw
            step.overgeneration_mw = max(-missing_mw, 0.0)

        used_mw = 0.0
        for unit in range(len(correction_mw)):
            used_mw += abs(correction_mw[unit])
        step.reserve_used_mw = used_mw
        if grid.has_openings:
            charge_openings(model, plan, grid, Ramp(hour, hour, 1.0), errors_mw[index], step)


@inner
def _set_limits(reserves: Table, regulating: Ints, unit_status: Codes, limits: Limits) -> int:
    """Returns the regulating unit with the widest range, or -1 if none has any."""
    widest = -1
    widest_mw = 0.0
    for position in range(len(regulating)):
        is_connected = unit_status[regulating[position]] == CONNECTED
        limits.lowest_mw[position] = reserves[position].lowest_mw if is_connected else 0.0
        limits.highest_mw[position] = reserves[position].highest_mw if is_connected else 0.0
        range_mw = limits.highest_mw[position] - limits.lowest_mw[position]
        if range_mw > widest_mw:
            widest = position
            widest_mw = range_mw
    return widest


@inner
def _enter_errors(
    planned: Table, site_status: Codes, errors_mw: Floats, site_mw: Floats, step: Record
) -> float:
    """Write each site's error as it reaches the grid, and return their total."""
    total_mw = 0.0
    withheld_mw = 0.0
    for site in range(len(site_mw)):
        site_mw[site] = 0.0
        if site_status[site] == CONNECTED:
            share = planned[site].share_not_curtailed
            site_mw[site] = share * errors_mw[site]
            total_mw += site_mw[site]
            withheld_mw += (1 - share) * (planned[site].forecast_mw + errors_mw[site])
    step.withheld_mw = withheld_mw
    return total_mw


@inner
def _shed(
    model: ModelArrays,
    grid: GridArrays,
    hour: int,
    losses: Losses,
    wanted_mw: float,
    site_mw: Floats,
    weights: Floats,
    patterns_mw: Floats,
) -> float:
    """From the positive loads, in proportion. Returns the MW shed."""
    if not losses.sheddable_mw:
        return 0.0
    sheddable_mw = losses.sheddable_mw
    for site in range(len(site_mw)):
        if not model.sites[site].is_plant:
            sheddable_mw -= site_mw[site]
    shed_mw = min(wanted_mw, max(sheddable_mw, 0.0))
    write_positive_loads(model.load_mw[hour], grid, patterns_mw[LOADS])
    weights[LOADS] = shed_mw / losses.sheddable_mw
    return shed_mw


@inner
def _curtail(
    sites: Table, planned: Table, grid: GridArrays, wanted_mw: float, site_mw: Floats
) -> float:
    """The connected plants, in proportion. Returns the MW curtailed."""
    available_mw = 0.0
    for site in range(len(site_mw)):
        if sites[site].is_plant and grid.site_status[site] == CONNECTED:
            available_mw += planned[site].scheduled_mw + site_mw[site]
    curtailed_mw = min(wanted_mw, available_mw)
    for site in range(len(site_mw)):
        if curtailed_mw and sites[site].is_plant and grid.site_status[site] == CONNECTED:
            output_mw = planned[site].scheduled_mw + site_mw[site]
            site_mw[site] -= output_mw * (curtailed_mw / available_mw)
    return curtailed_mw


@inner
def _write_rest(
    model: ModelArrays,
    plan: PlanArrays,
    grid: GridArrays,
    hour: int,
    correction_mw: Floats,
    pattern: int,
    patterns_mw: Floats,
) -> float:
    """Write the pattern INFEEDS or DRAWS, and return its sum."""
    sign = 1.0 if pattern == INFEEDS else -1.0
    size_mw = patterns_mw[pattern]
    for bus in range(len(size_mw)):
        size_mw[bus] = 0.0
        if grid.bus_status[bus] == CONNECTED:
            fixed_mw = model.buses[bus].transfer_mw - model.buses[bus].shunt_mw
            size_mw[bus] += max(sign * fixed_mw, 0.0)
        if pattern == INFEEDS:
            size_mw[bus] += max(-connected_load(model.load_mw[hour], grid, bus), 0.0)
    position = 0
    for unit in range(len(grid.unit_status)):
        output_mw = plan.dispatch_mw[hour, unit]
        if position < len(plan.regulating) and plan.regulating[position] == unit:
            output_mw += correction_mw[position]
            position += 1
        if grid.unit_status[unit] == CONNECTED:
            size_mw[model.unit_bus[unit]] += max(sign * output_mw, 0.0)
    total_mw = 0.0
    for bus in range(len(size_mw)):
        total_mw += size_mw[bus]
    return max(total_mw, 1e-300)
