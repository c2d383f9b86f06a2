"""Check the units' limits, ramps and minimum times."""

import numpy as np

from scenarios.arrays import Bools
from scenarios.study.model import FREE, InitialState
from scheduler.guarantee.breach import BrokenGuarantee, require
from scheduler.plan import Plan


def check_units(plan: Plan) -> None:
    _check_limits(plan)
    _check_ramps(plan)
    _check_minimum_times(plan)
    if initial := plan.study.fleet.initial:
        _check_first_ramps(plan, initial)
        _check_first_switches(plan, initial)


def _check_limits(plan: Plan) -> None:
    fleet = plan.study.fleet
    max_mw = np.where(plan.on, fleet.max_mw, 0.0)
    min_mw = np.where(plan.on, fleet.min_mw, 0.0)
    require(plan.p_mw + plan.spinning_mw("up") - max_mw, "a unit's reserve passes its maximum")
    require(min_mw - plan.p_mw + plan.spinning_mw("down"), "a unit's reserve passes its minimum")
    require(-np.minimum(plan.up_mw, plan.down_mw), "a reserve is negative")
    require(np.maximum(plan.up_mw, plan.down_mw) - fleet.reserve_limit_mw, "a reserve is too slow")
    is_switched = (fleet.status != FREE) & (fleet.status != plan.on)
    require(is_switched.astype(float), "a unit is switched")


def _was_on(plan: Plan) -> Bools:
    """[hour, unit] in the hour before. If that is not known for hour 0, nothing switches then."""
    initially_on = plan.study.fleet.initially_on
    return np.vstack([plan.on[0] if initially_on is None else initially_on, plan.on[:-1]])


def _check_ramps(plan: Plan) -> None:
    fleet = plan.study.fleet
    ramp_mw = 60 * plan.study.grid.units.ramp_mw_per_min
    switching_mw = np.maximum(ramp_mw, np.maximum(fleet.min_mw, -fleet.max_mw).max(axis=0))
    allowed_mw = np.where(plan.on[1:] == plan.on[:-1], ramp_mw, switching_mw)
    if fleet.initial:
        allowed_mw[:1] = np.inf  # See ``_check_first_ramps``.
    require(np.abs(np.diff(plan.p_mw, axis=0)) - allowed_mw, "a unit ramps too fast after this")
    excess_mw = np.abs(plan.p_mw[:1]) - switching_mw
    require(np.where(_was_on(plan)[0], 0, excess_mw), "a unit starts too fast")


def _check_first_ramps(plan: Plan, initial: InitialState) -> None:
    """Into hours 0 and 1. A unit may move as far as it must to stay within its limits."""
    fleet = plan.study.fleet
    rate_mw_per_min = plan.study.grid.units.ramp_mw_per_min
    least_mw = np.maximum(fleet.min_mw, -fleet.max_mw).max(axis=0)
    change_mw = np.abs(np.diff(plan.p_mw[:2], axis=0, prepend=initial.output_mw[None]))
    is_known = ~np.isnan(initial.output_mw)
    change_mw[0, ~is_known] = 0
    resting_mw = np.where(is_known, initial.output_mw, plan.p_mw[0])
    for hour, time_s in enumerate([initial.ramp_s, initial.first_hour_s][: len(change_mw)]):
        outside_mw = np.maximum(fleet.min_mw[hour] - resting_mw, resting_mw - fleet.max_mw[hour])
        resting_mw = np.clip(resting_mw, fleet.min_mw[hour], fleet.max_mw[hour])
        allowed_mw = np.maximum(rate_mw_per_min * max(time_s, 1e-9) / 60, outside_mw)
        switches = plan.on[hour] != _was_on(plan)[hour]
        change_mw[hour] -= np.where(switches, np.maximum(allowed_mw, least_mw), allowed_mw)
    require(change_mw, "a unit moves too fast from its initial output")


def _check_first_switches(plan: Plan, initial: InitialState) -> None:
    """The spells that are under way in hour 0 last their minimum times, by the clock."""
    units = plan.study.grid.units
    was_on = _was_on(plan)
    began_h = -initial.state_h
    for hour, unit in np.argwhere(plan.on != was_on):
        time_h = hour - 1 + initial.first_hour_s / 3600 if hour else 0.0
        length_h = units.min_up_h[unit] if was_on[hour, unit] else units.min_down_h[unit]
        is_chosen = plan.study.fleet.status[hour, unit] == FREE
        if is_chosen and time_h - began_h[unit] < length_h - 1 / 3600:
            raise BrokenGuarantee(f"hour {hour}: gen:{units.number[unit]} switches too soon")
        began_h[unit] = time_h


def _check_minimum_times(plan: Plan) -> None:
    units = plan.study.grid.units
    is_optimised = (plan.study.fleet.status == FREE).any(axis=0)
    for hour, unit in np.argwhere((plan.on != _was_on(plan)) & is_optimised):
        is_on = plan.on[hour, unit]
        length_h = units.min_up_h[unit] if is_on else units.min_down_h[unit]
        if (plan.on[hour : hour + length_h, unit] != is_on).any():
            raise BrokenGuarantee(f"hour {hour}: gen:{units.number[unit]} switches back too soon")
