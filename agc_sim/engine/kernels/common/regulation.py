"""From the control centre's set points to each regulating unit's correction, within its limits."""

import math
from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.records import (
    ADDED,
    ANY,
    ASKED,
    NO_ROW,
    RESERVES,
    Manual,
    PlanArrays,
    SetPoints,
)
from scenarios.arrays import Floats, Ints, allocating, inner
from scenarios.dynamics.kernels.arithmetic import clip
from scenarios.records import Record


class Limits(NamedTuple):
    """[regulating unit] the corrections that are allowed now."""

    lowest_mw: Floats
    highest_mw: Floats


@allocating
def new_limits(units: int) -> Limits:
    return Limits(np.empty(units), np.empty(units))


class Formula(NamedTuple):
    """One hour's set points as a single row, by regulating unit."""

    d_up: Floats
    d_down: Floats
    offset_mw: Floats
    shift_mw: Floats  # [1]


@allocating
def new_formula(units: int) -> Formula:
    return Formula(np.empty(units), np.empty(units), np.empty(units), np.empty(1))


@inner
def read_set_points(set_points: SetPoints, regulating: Ints, hour: int, formula: Formula) -> None:
    rows = set_points.table[min(hour, len(set_points.table) - 1)]
    formula.shift_mw[0] = 0.0
    for position in range(len(regulating)):
        formula.offset_mw[position] = 0.0
    for number in set_points.in_force[min(hour, len(set_points.in_force) - 1)]:
        if number == NO_ROW:
            break
        row = rows[number]
        formula.shift_mw[0] += row.shift_mw
        for position in range(len(regulating)):
            unit = regulating[position]
            formula.d_up[position] = set_points.vectors[row.d_up, unit]
            formula.d_down[position] = set_points.vectors[row.d_down, unit]
            formula.offset_mw[position] += set_points.vectors[row.offset, unit]


@inner
def add_table_correction(formula: Formula, error_mw: float, weight: float, out_mw: Floats) -> None:
    """Add ``weight`` times the lookup table's formula, for this total error."""
    mismatch_mw = error_mw + formula.shift_mw[0]
    participation = formula.d_up if mismatch_mw < 0 else formula.d_down
    for unit in range(len(out_mw)):
        out_mw[unit] += weight * (formula.offset_mw[unit] - participation[unit] * mismatch_mw)


@inner
def meet_need(correction_mw: Floats, limits: Limits, need_mw: float) -> float:
    """Hold each correction to its limits, and spread what is missing over the reserve left.

    Returns what is still missing, which is negative for a surplus.
    """
    lowest_mw, highest_mw = limits
    missing_mw = need_mw
    for unit in range(len(lowest_mw)):
        correction_mw[unit] = min(max(correction_mw[unit], lowest_mw[unit]), highest_mw[unit])
        missing_mw -= correction_mw[unit]
    if abs(missing_mw) < 1e-11:
        return missing_mw
    limit_mw = highest_mw if missing_mw > 0 else lowest_mw
    room_mw = 0.0
    for unit in range(len(limit_mw)):
        room_mw += limit_mw[unit] - correction_mw[unit]
    share = min(missing_mw / room_mw, 1.0) if room_mw else 0.0
    for unit in range(len(limit_mw)):
        correction_mw[unit] += share * (limit_mw[unit] - correction_mw[unit])
    return missing_mw - share * room_mw


@inner
def set_physical_limits(plan: PlanArrays, manual: Manual, hour: int, physical: Limits) -> None:
    """The corrections between each unit's minimum and maximum. One that does not run has none."""
    for position in range(len(plan.regulating)):
        unit = plan.regulating[position]
        lowest_mw = manual.ranges[hour, unit].min_mw - plan.dispatch_mw[hour, unit]
        highest_mw = manual.ranges[hour, unit].max_mw - plan.dispatch_mw[hour, unit]
        if plan.units[hour, unit].is_on:  # Its dispatch is always allowed.
            lowest_mw = min(lowest_mw, 0.0)
            highest_mw = max(highest_mw, 0.0)
        is_running = plan.units[hour, unit].is_on or manual.is_started[unit]
        physical.lowest_mw[position] = lowest_mw if is_running else 0.0
        physical.highest_mw[position] = highest_mw if is_running else 0.0


@inner
def set_allowed_limits(
    plan: PlanArrays,
    manual: Manual,
    hour: int,
    is_previous: bool,
    reach: int,
    asked_mw: Floats,
    physical: Limits,
    allowed: Limits,
) -> None:
    """The reserves, shifted by orders or widened by ``reach``. One that is held stays there."""
    if manual.status[0].needs_orders and reach != ANY:
        reach = RESERVES
    for position in range(len(plan.regulating)):
        own = manual.units[plan.regulating[position]]
        lowest_mw = plan.reserves[hour, position].lowest_mw + own.ordered_mw
        highest_mw = plan.reserves[hour, position].highest_mw + own.ordered_mw
        if not math.isnan(own.held_mw):
            lowest_mw = own.held_mw
            highest_mw = own.held_mw
        elif reach == ASKED:
            lowest_mw = min(lowest_mw, asked_mw[position])
            highest_mw = max(highest_mw, asked_mw[position])
        elif reach == ANY:
            lowest_mw = -math.inf
            highest_mw = math.inf
        else:
            added_mw = _added_mw(own, reach, is_previous)
            lowest_mw += min(added_mw, 0.0)
            highest_mw += max(added_mw, 0.0)
        floor_mw = physical.lowest_mw[position]
        ceiling_mw = physical.highest_mw[position]
        allowed.lowest_mw[position] = clip(lowest_mw, floor_mw, ceiling_mw)
        allowed.highest_mw[position] = clip(highest_mw, floor_mw, ceiling_mw)


@inner
def _added_mw(own: Record, reach: int, is_previous: bool) -> float:
    """On top of the set points, in this hour or the last: by an agent, or for the stores."""
    if reach == ANY:  # The operator's own have it in them.
        return 0.0
    steering_mw = own.previous_steering_mw if is_previous else own.steering_mw
    return float(steering_mw + own.added_mw if reach == ADDED else steering_mw)


@inner
def add_offsets(manual: Manual, regulating: Ints, is_previous: bool, offset_mw: Floats) -> None:
    for position, unit in enumerate(regulating):
        offset_mw[position] += _added_mw(manual.units[unit], manual.status[0].reach, is_previous)
