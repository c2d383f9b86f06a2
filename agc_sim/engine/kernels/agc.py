"""With dynamics: the AGC, from the ACE to each unit's governor reference."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.injections import Ramp, between, ramped
from agc_sim.engine.kernels.manual import clip
from agc_sim.engine.kernels.records import (
    CONNECTED,
    ROUNDING_MW,
    AgcInputs,
    Codes,
    PlanArrays,
    Record,
    Table,
)
from agc_sim.engine.kernels.regulation import Formula, Limits, add_table_correction, meet_need
from agc_sim.engine.kernels.stores import drain, hold_to_energy, least_output_mw, most_output_mw
from agc_sim.engine.kernels.swing import Governors
from scenarios.arrays import Bools, Floats, Ints, inner

COMING_S = 300  # The AGC counts on what ramps will deliver within this time.


class Following(NamedTuple):
    """How far the units are from doing what was asked."""

    coming_mw: float  # what their ramps will soon deliver
    can_rise: bool  # Some unit could go up faster and further.
    can_fall: bool


@inner
def set_limits(
    before: Limits, now: Limits, regulating: Ints, is_available: Bools, ramp: Ramp, limits: Limits
) -> None:
    """From the previous hour's and this hour's."""
    for position, unit in enumerate(regulating):
        lowest_mw = between(before.lowest_mw[position], now.lowest_mw[position], ramp.done)
        highest_mw = between(before.highest_mw[position], now.highest_mw[position], ramp.done)
        limits.lowest_mw[position] = lowest_mw if is_available[unit] else 0.0
        limits.highest_mw[position] = highest_mw if is_available[unit] else 0.0


@inner
def limit_requests_to_stores(
    stores: Table, plan: PlanArrays, is_available: Bools, ramp: Ramp, limits: Limits
) -> None:
    for store in stores:
        if is_available[store.unit]:
            position = plan.units[ramp.hour, store.unit].position
            hold_to_energy(store, ramped(plan.dispatch_mw, store.unit, ramp), position, limits)


@inner
def draw_on_stores(
    stores: Table, plan: PlanArrays, hour: int, governors: Governors, power_mw: Floats
) -> None:
    """Hold each to its energy, whatever its lag, and take this second's output from that."""
    for store in stores:
        position = plan.units[hour, store.unit].position
        least_mw = least_output_mw(store)
        most_mw = most_output_mw(store)
        power_mw[position] = clip(power_mw[position], least_mw, most_mw)
        governors.floor_mw[position] = clip(governors.floor_mw[position], least_mw, most_mw)
        governors.ceiling_mw[position] = clip(governors.ceiling_mw[position], least_mw, most_mw)
        drain(store, power_mw[position], 1)


@inner
def request_corrections(
    settings: Record,
    formula: Formula,
    previous_formula: Formula,
    inputs: AgcInputs,
    ramp: Ramp,
    dropped_mw: float,
    limits: Limits,
    system: Record,
    correction_mw: Floats,
) -> float:
    """Share the AGC's output out by the orders, within the limits. Returns what is unmet."""
    for unit in range(len(correction_mw)):
        correction_mw[unit] = 0.0
    if not (settings.agc or inputs.is_bypassed):
        _hold_to(limits, correction_mw)  # A unit may be started, or held by the script.
        return 0.0
    error_mw = system.estimate_mw
    add_table_correction(formula, error_mw, ramp.done, correction_mw)
    if ramp.done < 1:
        add_table_correction(previous_formula, error_mw, 1 - ramp.done, correction_mw)
    lost_mw = inputs.feed_forward_mw
    known_need_mw = between(lost_mw[ramp.previous_hour], lost_mw[ramp.hour], ramp.done) - dropped_mw
    if not inputs.is_bypassed:
        return meet_need(correction_mw, limits, known_need_mw - error_mw)

    _hold_to(limits, correction_mw)
    # The integrator follows, so that it can take over without a jump.
    system.integral_mw = known_need_mw - correction_mw.sum()
    system.estimate_mw = system.integral_mw
    return 0.0


@inner
def _hold_to(limits: Limits, correction_mw: Floats) -> None:
    for unit in range(len(correction_mw)):
        allowed_mw = max(correction_mw[unit], limits.lowest_mw[unit])
        correction_mw[unit] = min(allowed_mw, limits.highest_mw[unit])


@inner
def move_references(
    plan: PlanArrays,
    machines: Table,
    unit_status: Codes,
    is_started: Bools,
    start: Ramp,
    end: Ramp,
    correction_mw: Floats,
    limits: Limits,
    governors: Governors,
    reference_mw: Floats,
    set_points_mw: Floats,
) -> Following:
    """Move each reference towards its set point for one second, no faster than the unit's ramp."""
    coming_mw = 0.0
    can_rise = False
    can_fall = False
    for position, unit in enumerate(plan.regulating):
        set_points_mw[position] = 0.0
        if unit_status[unit] != CONNECTED:
            continue
        machine = machines[end.hour, position]
        is_switching = machine.is_on != machines[end.previous_hour, position].is_on
        is_running = machine.is_on or is_started[unit]
        is_unlimited = is_switching and start.done < 1 and not is_started[unit]
        most_mw = np.inf if is_unlimited else machine.ramp_mw_per_s
        start_mw = reference_mw[position]
        target_mw = ramped(plan.dispatch_mw, unit, end) + correction_mw[position]
        rise_mw = min(max(target_mw - start_mw, -most_mw), most_mw)

        set_points_mw[position] = target_mw
        reference_mw[position] = start_mw + rise_mw
        governors.start_mw[position] = start_mw
        governors.rise_mw[position] = rise_mw
        min_mw = machine.min_mw if is_running else 0.0
        max_mw = machine.max_mw if is_running else 0.0
        governors.floor_mw[position] = min(min_mw, start_mw, start_mw + rise_mw)
        governors.ceiling_mw[position] = max(max_mw, start_mw, start_mw + rise_mw)

        left_mw = target_mw - start_mw - rise_mw
        coming_mw += min(max(left_mw, -most_mw * COMING_S), most_mw * COMING_S)
        can_rise |= rise_mw < most_mw and correction_mw[position] < limits.highest_mw[position]
        can_fall |= rise_mw > -most_mw and correction_mw[position] > limits.lowest_mw[position]
    return Following(coming_mw, can_rise, can_fall)


@inner
def run_agc_cycle(
    settings: Record,
    system: Record,
    ace_mw: float,
    following: Following,
    unmet_mw: float,
    operator_covers_mw: float,
) -> None:
    """PI on the ACE. It does not integrate what is on its way, or while nothing can follow."""
    left_mw = ace_mw + following.coming_mw
    if left_mw > 0:
        can_follow = following.can_fall or unmet_mw > ROUNDING_MW
    else:
        can_follow = following.can_rise or unmet_mw < -ROUNDING_MW
    if unmet_mw * np.sign(operator_covers_mw) > ROUNDING_MW:
        # The ACE no longer shows what the operator covers, so the integral follows that.
        system.integral_mw += unmet_mw - operator_covers_mw
    elif can_follow:
        system.integral_mw += left_mw * settings.agc_period_s / settings.agc_integral_s
    system.estimate_mw = system.integral_mw + settings.agc_gain * ace_mw
