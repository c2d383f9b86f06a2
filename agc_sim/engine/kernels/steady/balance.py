"""Without dynamics: the steady state after the AGC. This is steps 1 to 4 in docs/model.md."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.accounting import scheduled_cost_per_h, unit_cost_per_h
from agc_sim.engine.kernels.common.charges import premium_per_h
from agc_sim.engine.kernels.common.injections import Losses, Ramp, find_losses, sheddable_load
from agc_sim.engine.kernels.common.operator import cover_in_merit_order
from agc_sim.engine.kernels.common.records import (
    CONNECTED,
    DRAWS,
    INFEEDS,
    LOADS,
    LOST,
    REACHED,
    ROUNDING_MW,
    Codes,
    GridArrays,
    Inputs,
    Manual,
    ModelArrays,
    PlanArrays,
    Row,
    Steps,
)
from agc_sim.engine.kernels.common.regulation import (
    Formula,
    Limits,
    add_table_correction,
    meet_need,
    new_formula,
    new_limits,
    set_allowed_limits,
    set_physical_limits,
)
from agc_sim.engine.kernels.common.stages import (
    curtail,
    find_site_outputs,
    log_site_totals,
    price_step,
    share_to_reduce,
    shed_load_error,
)
from agc_sim.engine.kernels.common.storage import limit_stores
from agc_sim.engine.kernels.network.ac_steps import losses_to_cover_mw
from agc_sim.engine.kernels.steady.ramps import follow_ramps
from scenarios.arrays import Bools, Floats, allocating, inner
from scenarios.records import Record, Table


class Regulation(NamedTuple):
    """Scratch space: what the units are asked for in this hour, and how far they can go."""

    formula: Formula
    allowed: Limits
    physical: Limits  # under manual control
    none_started: Bools  # [unit] all False


@allocating
def new_regulation(regulating: int, units: int) -> Regulation:
    formula = new_formula(regulating)
    none_started = np.zeros(units, np.bool_)
    return Regulation(formula, new_limits(regulating), new_limits(regulating), none_started)


@inner
def balance_block(
    inputs: Inputs,
    manual: Manual | None,
    regulation: Regulation,
    errors_mw: Floats,
    patterns_mw: Floats,
    block: Steps,
    progress: Record,
) -> None:
    """Find what every unit, site and load does in each step.

    Under manual control a block has one step, which the operator or the ramps may shorten.
    """
    plan = inputs.plan
    hour = progress.hour
    ramp = Ramp(hour, hour, 1.0)
    formula = regulation.formula
    allowed = regulation.allowed
    physical = regulation.physical
    is_started = regulation.none_started if manual is None else manual.is_started
    ac_losses_mw = losses_to_cover_mw(inputs.ac)
    losses = find_losses(inputs.model, plan, inputs.grid, hour, ac_losses_mw, patterns_mw[LOST])
    scheduled_per_h = scheduled_cost_per_h(plan, inputs.grid.unit_status, hour)
    _set_limits(inputs, manual, hour, regulation)
    widest = _widest_unit(allowed)

    for index in range(len(block.table)):
        row = Row(
            step=block.table[index],
            unit_mw=block.unit_mw[index, : len(plan.regulating)],
            site_mw=block.site_mw[index],
            pattern_weights=block.pattern_weights[index],
        )
        errors = errors_mw[index]
        sites = find_site_outputs(inputs, manual, ramp, errors, row.site_mw)
        log_site_totals(sites, row.step)
        missing_mw = _regulate(formula, allowed, widest, losses, sites.change_mw, row.unit_mw)
        if manual is not None:
            missing_mw = cover_in_merit_order(
                inputs, manual, errors, missing_mw, physical, allowed, row, progress
            )
            if progress.stop != REACHED:
                return
            missing_mw += follow_ramps(inputs, manual, hour, losses, errors, physical, allowed, row)
            missing_mw = _take_up_rounding(missing_mw, _widest_unit(physical), row.unit_mw)
            row.step.charges_per_h += premium_per_h(
                inputs.prices.premium, manual.units, inputs.grid.unit_status, row.step
            )
        if missing_mw:
            _shed_or_curtail(inputs, hour, losses, missing_mw, patterns_mw, row)
        _log_step(losses, scheduled_per_h, row)
        price_step(inputs, is_started, ramp, errors, row.unit_mw, row.step)


@inner
def _set_limits(inputs: Inputs, manual: Manual | None, hour: int, regulation: Regulation) -> None:
    plan = inputs.plan
    status = inputs.grid.unit_status
    limits = regulation.allowed if manual is None else regulation.physical
    if manual is not None:
        set_physical_limits(plan, manual, hour, limits)
    for position, unit in enumerate(plan.regulating):
        if status[unit] != CONNECTED:
            limits.lowest_mw[position] = 0.0
            limits.highest_mw[position] = 0.0
        elif manual is None:
            limits.lowest_mw[position] = plan.reserves[hour, position].lowest_mw
            limits.highest_mw[position] = plan.reserves[hour, position].highest_mw
    limit_stores(inputs.stores, plan, status, hour, limits)
    if manual is not None:
        asked_mw = regulation.formula.offset_mw
        reach = manual.status[0].reach
        set_allowed_limits(plan, manual, hour, False, reach, asked_mw, limits, regulation.allowed)


@inner
def _widest_unit(limits: Limits) -> int:
    """The regulating unit with the widest range, or -1 if none has any."""
    widest = -1
    widest_mw = 0.0
    for position in range(len(limits.lowest_mw)):
        range_mw = limits.highest_mw[position] - limits.lowest_mw[position]
        if range_mw > widest_mw:
            widest = position
            widest_mw = range_mw
    return widest


@inner
def _take_up_rounding(missing_mw: float, widest: int, correction_mw: Floats) -> float:
    """Returns what is missing, unless it is the solver's rounding. The widest unit takes that."""
    if abs(missing_mw) > ROUNDING_MW:
        return missing_mw
    if abs(missing_mw) > 1e-11 and widest >= 0:
        correction_mw[widest] += missing_mw
    return 0.0


@inner
def _regulate(
    formula: Formula,
    limits: Limits,
    widest: int,
    losses: Losses,
    error_mw: float,
    correction_mw: Floats,
) -> float:
    """Write the corrections within the limits. Returns what is missing."""
    for unit in range(len(correction_mw)):
        correction_mw[unit] = 0.0
    add_table_correction(formula, error_mw, 1.0, correction_mw)
    missing_mw = meet_need(correction_mw, limits, -losses.surplus_mw - error_mw)
    return _take_up_rounding(missing_mw, widest, correction_mw)


@inner
def _shed_or_curtail(
    inputs: Inputs, hour: int, losses: Losses, missing_mw: float, patterns_mw: Floats, row: Row
) -> None:
    """The last resorts, for what the units leave missing."""
    step = row.step
    weights = row.pattern_weights
    if missing_mw > 0:
        step.deficit_mw += missing_mw
        missing_mw -= _shed(inputs, hour, losses, missing_mw, patterns_mw[LOADS], row)
    else:
        curtailed_mw = curtail(inputs, hour, -missing_mw, row.site_mw)
        step.curtailment_mw += curtailed_mw
        missing_mw += curtailed_mw
    if abs(missing_mw) > 1e-9:  # All else that draws, or that feeds in, is turned down.
        model = inputs.model
        pattern = DRAWS if missing_mw > 0 else INFEEDS
        size_mw = _write_rest(
            model, inputs.plan, inputs.grid, hour, row.unit_mw, pattern, patterns_mw
        )
        weights[pattern] = missing_mw / size_mw
        step.overgeneration_mw = max(-missing_mw, 0.0)
        step.cost_per_h += _turning_down_cost_per_h(
            model.costs, inputs.plan, inputs.grid.unit_status, hour, row.unit_mw, weights
        )


@inner
def _shed(
    inputs: Inputs, hour: int, losses: Losses, wanted_mw: float, loads_mw: Floats, row: Row
) -> float:
    """The positive loads, whose pattern it writes into ``loads_mw``. Returns the MW shed."""
    sites = inputs.model.sites
    sheddable_mw = losses.sheddable_mw
    for site in range(len(sites)):
        if not sites[site].is_plant:
            sheddable_mw -= row.site_mw[site]
    share = share_to_reduce(wanted_mw, sheddable_mw)
    row.pattern_weights[LOADS] = share
    for bus in range(len(loads_mw)):
        loads_mw[bus] = sheddable_load(inputs.model.load_mw[hour], inputs.grid, bus)
    for site in range(len(sites)):
        if not sites[site].is_plant:
            shed_load_error(share, site, row.site_mw, row.step)
    return min(wanted_mw, sheddable_mw) if share else 0.0


@inner
def _log_step(losses: Losses, scheduled_per_h: float, row: Row) -> None:
    step = row.step
    row.pattern_weights[LOST] = 1.0
    step.disconnected_mw = losses.disconnected_mw
    step.deficit_mw += losses.shed_mw
    step.cost_per_h += scheduled_per_h
    used_mw = 0.0
    for correction_mw in row.unit_mw:
        used_mw += abs(correction_mw)
    step.reserve_used_mw = used_mw


@inner
def _output_mw(plan: PlanArrays, hour: int, unit: int, correction_mw: Floats) -> float:
    output_mw = plan.dispatch_mw[hour, unit]
    position = plan.units[hour, unit].position
    return float(output_mw + correction_mw[position] if position >= 0 else output_mw)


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
            fixed_mw = grid.transfer_mw[bus] - model.buses[bus].shunt_mw
            size_mw[bus] += max(sign * fixed_mw, 0.0)
        if pattern == INFEEDS and grid.load_status[bus] == CONNECTED:
            size_mw[bus] += max(-model.load_mw[hour, bus] - grid.load_step_mw[bus], 0.0)
    for unit in range(len(grid.unit_status)):
        if grid.unit_status[unit] == CONNECTED:
            output_mw = _output_mw(plan, hour, unit, correction_mw)
            as_a_whole = pattern == DRAWS and model.units[unit].is_linked  # Both ends go down.
            own_mw = -output_mw if as_a_whole else max(sign * output_mw, 0.0)
            size_mw[model.units[unit].bus] += own_mw
    total_mw = 0.0
    for bus in range(len(size_mw)):
        total_mw += size_mw[bus]
    return max(total_mw, 1e-300)


@inner
def _turning_down_cost_per_h(
    costs: Table,
    plan: PlanArrays,
    unit_status: Codes,
    hour: int,
    correction_mw: Floats,
    weights: Floats,
) -> float:
    cost = 0.0
    for unit in range(len(unit_status)):
        if unit_status[unit] == CONNECTED:
            output_mw = _output_mw(plan, hour, unit, correction_mw)
            share_left = 1 + (weights[INFEEDS] if output_mw > 0 else -weights[DRAWS])
            cost += unit_cost_per_h(costs[unit], share_left * output_mw)
            cost -= unit_cost_per_h(costs[unit], output_mw)
    return cost
