"""With dynamics: the AGC estimates the error from the ACE, and shares it out among the units."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.injections import Ramp, ramped
from agc_sim.engine.kernels.common.records import ROUNDING_MW, Manual, PlanArrays, SetPoints
from agc_sim.engine.kernels.common.regulation import (
    Formula,
    Limits,
    add_offsets,
    add_table_correction,
    meet_need,
    new_formula,
    new_limits,
    read_set_points,
    set_allowed_limits,
    set_physical_limits,
)
from agc_sim.engine.kernels.common.storage import hold_to_energy
from agc_sim.engine.kernels.dynamic.records import JOINT, AgcInputs
from scenarios.arrays import Bools, Floats, Ints, allocating, inner, kernel
from scenarios.dynamics.kernels.arithmetic import between, clip
from scenarios.records import Record, Table


class Mode(NamedTuple):
    """How the AGC works in this second."""

    has_pi: bool
    is_joint: bool
    operator_covers_mw: float


@inner
def run_agc_cycle(settings: Record, mode: Mode, meters: Table, controllers: Table) -> None:
    """Under control by area the joint controller follows, so that it can take over smoothly."""
    has_pi, is_joint, operator_covers_mw = mode
    if not has_pi:
        return
    is_continuous = settings.agc_period_s == 0
    period_s = 1 / settings.steps_per_s if is_continuous else settings.agc_period_s
    joint = controllers[JOINT]
    if not is_joint:
        joint.integral_mw = 0.0
        joint.estimate_mw = 0.0
    total_mw = 0.0
    total_mean_mw = 0.0
    for area, meter in enumerate(meters):
        mean_mw = (meter.ace_before_mw + meter.ace_mw) / 2 if is_continuous else meter.ace_mw
        total_mw += meter.ace_mw
        total_mean_mw += mean_mw
        if not is_joint:
            _update(controllers[area], meter.ace_mw, mean_mw, period_s, 0.0)
            joint.integral_mw += controllers[area].integral_mw
            joint.estimate_mw += controllers[area].estimate_mw
    if is_joint:
        _update(joint, total_mw, total_mean_mw, period_s, operator_covers_mw)


@inner
def _update(
    controller: Record,
    ace_mw: float,
    mean_ace_mw: float,
    period_s: float,
    operator_covers_mw: float,
) -> None:
    """It does not integrate what is on its way, or while nothing can follow."""
    left_mw = mean_ace_mw + controller.coming_mw
    if left_mw > 0:
        can_follow = controller.can_fall or controller.unmet_mw > ROUNDING_MW
    else:
        can_follow = controller.can_rise or controller.unmet_mw < -ROUNDING_MW
    if controller.unmet_mw * np.sign(operator_covers_mw) > ROUNDING_MW:
        # The ACE no longer shows what the operator covers, so the integral follows that.
        controller.integral_mw += controller.unmet_mw - operator_covers_mw
    elif can_follow:
        controller.integral_mw += left_mw * period_s / controller.integral_s
    controller.estimate_mw = controller.integral_mw + controller.gain * ace_mw


class Hours(NamedTuple):
    """The set points of this hour, and of the one that it ramps from."""

    formula: Formula
    previous_formula: Formula
    limits: Limits
    previous_limits: Limits


class Requests(NamedTuple):
    """By regulating unit."""

    correction_mw: Floats
    limits: Limits  # in this second
    # Scratch space for the units of one area
    own_mw: Floats
    own_limits: Limits


@allocating
def new_requests(units: int) -> Requests:
    return Requests(np.zeros(units), new_limits(units), np.empty(units), new_limits(units))


@allocating
def read_hours(
    plan: PlanArrays, set_points: SetPoints, manual: Manual, previous_hour: int, hour: int
) -> Hours:
    units = len(plan.regulating)
    hours = Hours(new_formula(units), new_formula(units), new_limits(units), new_limits(units))
    physical = new_limits(units)
    reach = manual.status[0].reach
    for each, is_previous, formula, limits in (
        (previous_hour, True, hours.previous_formula, hours.previous_limits),
        (hour, False, hours.formula, hours.limits),
    ):
        read_set_points(set_points, plan.regulating, each, formula)
        add_offsets(manual, plan.regulating, is_previous, formula.offset_mw)
        set_physical_limits(plan, manual, each, physical)
        set_allowed_limits(
            plan, manual, each, is_previous, reach, formula.offset_mw, physical, limits
        )
    return hours


@inner
def set_limits(
    plan: PlanArrays, hours: Hours, stores: Table, is_available: Bools, ramp: Ramp, limits: Limits
) -> None:
    before = hours.previous_limits
    now = hours.limits
    for position, unit in enumerate(plan.regulating):
        lowest_mw = between(before.lowest_mw[position], now.lowest_mw[position], ramp.done)
        highest_mw = between(before.highest_mw[position], now.highest_mw[position], ramp.done)
        limits.lowest_mw[position] = lowest_mw if is_available[unit] else 0.0
        limits.highest_mw[position] = highest_mw if is_available[unit] else 0.0
    for store in stores:
        if is_available[store.unit]:
            position = plan.units[ramp.hour, store.unit].position
            hold_to_energy(store, ramped(plan.dispatch_mw, store.unit, ramp), position, limits)


@inner
def request_dispatch(units: Table, regulating: Ints, ramp: Ramp, requests: Requests) -> None:
    """With no AGC. A unit may still be started, held by the script, or shifted for the stores."""
    lowest_mw, highest_mw = requests.limits
    for position, unit in enumerate(regulating):
        shift_mw = between(units[unit].previous_steering_mw, units[unit].steering_mw, ramp.done)
        requests.correction_mw[position] = clip(shift_mw, lowest_mw[position], highest_mw[position])


@inner
def request_jointly(
    hours: Hours, inputs: AgcInputs, ramp: Ramp, known_mw: Floats, joint: Record, requests: Requests
) -> None:
    """By the table. It is given the error alone, so a loss left to the ACE is taken out."""
    unfed_mw = inputs.not_fed_forward_mw
    error_mw = joint.estimate_mw + between(
        unfed_mw[ramp.previous_hour], unfed_mw[ramp.hour], ramp.done
    )
    _apply_formula(hours, ramp, error_mw, requests.correction_mw)
    need_mw = known_mw.sum() - joint.estimate_mw
    joint.unmet_mw = meet_need(requests.correction_mw, requests.limits, need_mw)


@inner
def request_set_points(
    hours: Hours,
    areas: Table,
    by_area: Ints,
    ramp: Ramp,
    known_mw: Floats,
    controllers: Table,
    requests: Requests,
) -> None:
    """An outside controller's own. The integrators follow, so that they can take over smoothly."""
    correction_mw = requests.correction_mw
    lowest_mw, highest_mw = requests.limits
    _apply_formula(hours, ramp, 0.0, correction_mw)
    total_mw = 0.0
    for number, area in enumerate(areas):
        error_mw = known_mw[number]
        for unit in by_area[area.first : area.last]:
            correction_mw[unit] = clip(correction_mw[unit], lowest_mw[unit], highest_mw[unit])
            error_mw -= correction_mw[unit]
        _rest_at(controllers[number], error_mw)
        total_mw += error_mw
    _rest_at(controllers[JOINT], total_mw)


@inner
def _rest_at(controller: Record, error_mw: float) -> None:
    controller.integral_mw = error_mw
    controller.estimate_mw = error_mw
    controller.unmet_mw = 0.0


@inner
def _apply_formula(hours: Hours, ramp: Ramp, error_mw: float, correction_mw: Floats) -> None:
    for unit in range(len(correction_mw)):
        correction_mw[unit] = 0.0
    add_table_correction(hours.formula, error_mw, ramp.done, correction_mw)
    if ramp.done < 1:
        add_table_correction(hours.previous_formula, error_mw, 1 - ramp.done, correction_mw)


@inner
def request_by_area(
    hours: Hours,
    areas: Table,
    by_area: Ints,
    ramp: Ramp,
    known_mw: Floats,
    controllers: Table,
    requests: Requests,
) -> None:
    for number, area in enumerate(areas):
        controller = controllers[number]
        need_mw = known_mw[number] - controller.estimate_mw
        members = by_area[area.first : area.last]
        controller.unmet_mw = _request_in_area(hours, members, ramp.done, need_mw, requests)


@inner
def _request_in_area(
    hours: Hours, members: Ints, done: float, need_mw: float, requests: Requests
) -> float:
    """Its units keep their offsets, and share the rest by their participation factors.

    What those leave is spread over the area's reserves. Returns what is still missing.
    """
    before = hours.previous_formula
    now = hours.formula
    count = len(members)
    own_mw = requests.own_mw[:count]
    own = Limits(requests.own_limits.lowest_mw[:count], requests.own_limits.highest_mw[:count])
    rest_mw = need_mw
    for place, unit in enumerate(members):
        own.lowest_mw[place] = requests.limits.lowest_mw[unit]
        own.highest_mw[place] = requests.limits.highest_mw[unit]
        own_mw[place] = between(before.offset_mw[unit], now.offset_mw[unit], done)
        rest_mw -= own_mw[place]

    factors_before = before.d_up if rest_mw > 0 else before.d_down
    factors = now.d_up if rest_mw > 0 else now.d_down
    total = 0.0
    for unit in members:
        total += max(between(factors_before[unit], factors[unit], done), 0.0)
    for place, unit in enumerate(members):
        factor = max(between(factors_before[unit], factors[unit], done), 0.0)
        own_mw[place] += rest_mw * factor / total if total > 1e-9 else 0.0

    missing_mw = meet_need(own_mw, own, need_mw)
    for place, unit in enumerate(members):
        requests.correction_mw[unit] = own_mw[place]
    return missing_mw


@kernel
def corrections_by_area(
    plan: PlanArrays,
    set_points: SetPoints,
    manual: Manual,
    stores: Table,
    is_available: Bools,
    areas: Table,
    by_area: Ints,
    hour: int,
    need_mw: Floats,
) -> Floats:
    """[regulating unit] the corrections with which each area meets its need."""
    hours = read_hours(plan, set_points, manual, hour, hour)
    requests = new_requests(len(plan.regulating))
    set_limits(plan, hours, stores, is_available, Ramp(hour, hour, 1.0), requests.limits)
    for number, area in enumerate(areas):
        _request_in_area(hours, by_area[area.first : area.last], 1.0, need_mw[number], requests)
    return requests.correction_mw
