"""With a control period and no dynamics: the units reach their targets at their ramp rates.

docs/actions.md gives the rules. Outputs are remembered as offsets from the schedule in force, whose
own hourly steps come at once, as those of the load do.
"""

import math
from typing import NamedTuple

from agc_sim.engine.kernels.common.injections import Losses, site_error
from agc_sim.engine.kernels.common.records import CONNECTED, Codes, Inputs, Manual, PlanArrays, Row
from agc_sim.engine.kernels.common.regulation import Limits, meet_need
from scenarios.arrays import Floats, inner
from scenarios.dynamics.kernels.arithmetic import clip
from scenarios.records import Table


class Gradual(NamedTuple):
    """How far the need has risen since the last step, for reasons that are not sudden."""

    by_hour_mw: float  # with the hour's loads and forecasts
    by_wind_mw: float
    wind_s: float  # the time over which that built up


@inner
def follow_ramps(
    inputs: Inputs,
    manual: Manual,
    hour: int,
    losses: Losses,
    errors_mw: Floats,
    physical: Limits,
    allowed: Limits,
    row: Row,
) -> float:
    """Hold the targets in ``row.unit_mw`` to the ramps. Returns what then goes missing.

    Other units make up for one that lags: as far as they are ``allowed``, or by staying where they
    are. ``allowed`` is overwritten.
    """
    plan = inputs.plan
    unit_status = inputs.grid.unit_status
    correction_mw = row.unit_mw
    if not manual.status[0].period_s:
        _remember_outputs(plan, unit_status, manual, hour, correction_mw)
        return 0.0
    gradual = _begin_second(inputs, manual, hour, losses.surplus_mw, errors_mw, row.step.start_s)
    target_mw = 0.0
    is_any_ramping = False
    for position in range(len(plan.regulating)):
        unit = plan.regulating[position]
        own = manual.units[unit]
        from_mw = own.from_mw
        floor_mw = physical.lowest_mw[position]
        ceiling_mw = physical.highest_mw[position]
        is_running = plan.units[hour, unit].is_on or manual.is_started[unit]
        if not is_running and unit_status[unit] == CONNECTED:  # It may still be ramping off.
            ceiling_mw = max(from_mw, 0.0)
        rate_mw_per_s = inputs.model.units[unit].ramp_mw_per_s
        fall_mw, rise_mw = _most_change_mw(rate_mw_per_s, gradual, own.was_ramping)
        bottom_mw = clip(from_mw - fall_mw, floor_mw, ceiling_mw)
        top_mw = clip(from_mw + rise_mw, floor_mw, ceiling_mw)

        target_mw += correction_mw[position]
        is_reached = bottom_mw - 1e-7 <= correction_mw[position] <= top_mw + 1e-7
        own.is_ramping = manual.status[0].ramps_bind and not is_reached
        is_any_ramping |= own.is_ramping
        lowest_mw = min(allowed.lowest_mw[position], from_mw)
        highest_mw = max(allowed.highest_mw[position], from_mw)
        allowed.lowest_mw[position] = clip(lowest_mw, bottom_mw, top_mw)
        allowed.highest_mw[position] = clip(highest_mw, bottom_mw, top_mw)

    missing_mw = 0.0
    if is_any_ramping:
        row.step.end_s = row.step.start_s + 1
        missing_mw = meet_need(correction_mw, allowed, target_mw)
    _remember_outputs(plan, unit_status, manual, hour, correction_mw)
    return missing_mw


@inner
def _begin_second(
    inputs: Inputs, manual: Manual, hour: int, surplus_mw: float, errors_mw: Floats, time_s: int
) -> Gradual:
    """A second that is solved again, as after a trip by protection, starts as it did before."""
    status = manual.status[0]
    if time_s != status.moved_s:
        if status.has_new_errors:
            status.error_changed_s = status.moved_s
        status.moved_s = time_s
        status.need_before_mw = status.need_mw
        for error in manual.errors:
            error.before_mw = error.now_mw
        for unit in range(len(manual.units)):
            own = manual.units[unit]
            own.from_mw = own.offset_mw
            own.was_ramping = own.is_ramping
    by_wind_mw = _fall_in_errors_mw(inputs, hour, errors_mw, manual.errors)
    status.has_new_errors = by_wind_mw != 0
    status.need_mw = -surplus_mw
    is_hourly = time_s % 3600 == 0 and time_s != status.sudden_s
    return Gradual(
        status.need_mw - status.need_before_mw if is_hourly else 0.0,
        by_wind_mw,
        float(min(status.period_s, time_s - status.error_changed_s)),
    )


@inner
def _fall_in_errors_mw(inputs: Inputs, hour: int, errors_mw: Floats, remembered: Table) -> float:
    """Of the sites that stay connected. An error that leaves or comes with its site is sudden."""
    fall_mw = 0.0
    for site, error in enumerate(remembered):
        change_mw, _ = site_error(inputs.plan.sites[hour, site], errors_mw[site])
        error.now_mw = change_mw if inputs.grid.site_status[site] == CONNECTED else math.nan
        if not math.isnan(error.before_mw - error.now_mw):
            fall_mw += error.before_mw - error.now_mw
    return fall_mw


@inner
def _most_change_mw(rate_mw_per_s: float, gradual: Gradual, is_busy: bool) -> tuple[float, float]:
    """Down and up: a second's ramp, or what it could have followed of a gradual change."""
    if is_busy or rate_mw_per_s == float("inf"):
        return rate_mw_per_s, rate_mw_per_s
    in_an_hour_mw = 3600 * rate_mw_per_s
    with_wind_mw = gradual.wind_s * rate_mw_per_s
    followed_mw = clip(gradual.by_hour_mw, -in_an_hour_mw, in_an_hour_mw)
    followed_mw += clip(gradual.by_wind_mw, -with_wind_mw, with_wind_mw)
    return max(rate_mw_per_s, -followed_mw), max(rate_mw_per_s, followed_mw)


@inner
def _remember_outputs(
    plan: PlanArrays, unit_status: Codes, manual: Manual, hour: int, correction_mw: Floats
) -> None:
    for position in range(len(plan.regulating)):
        unit = plan.regulating[position]
        is_connected = unit_status[unit] == CONNECTED
        offset_mw = correction_mw[position] if is_connected else -plan.dispatch_mw[hour, unit]
        manual.units[unit].offset_mw = offset_mw
