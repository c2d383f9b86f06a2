"""With a control period and no dynamics: the units reach their targets at their ramp rates.

docs/actions.md gives the rules. Outputs are remembered as offsets from the original schedule, whose
own hourly steps come at once, as those of the load do.
"""

from agc_sim.engine.kernels.manual import clip
from agc_sim.engine.kernels.records import CONNECTED, Codes, Manual, PlanArrays, Record, Table
from agc_sim.engine.kernels.regulation import Limits, meet_need
from scenarios.arrays import Floats, inner


@inner
def follow_ramps(
    units: Table,
    plan: PlanArrays,
    unit_status: Codes,
    manual: Manual,
    hour: int,
    need_mw: float,
    physical: Limits,
    allowed: Limits,
    step: Record,
    correction_mw: Floats,
) -> float:
    """Hold the targets in ``correction_mw`` to the ramps. Returns what then goes missing.

    Other units make up for one that lags, as far as they are ``allowed``, which is overwritten.
    """
    status = manual.status[0]
    change_mw = _gradual_change_mw(plan, unit_status, manual, hour, need_mw, step.start_s)
    target_mw = 0.0
    is_any_ramping = False
    for position in range(len(plan.regulating)):
        unit = plan.regulating[position]
        own = manual.units[unit]
        from_mw = own.from_mw - _replanned_mw(plan, manual, hour, unit)
        rate = units[unit].ramp_mw_per_s if status.ramps_bind else float("inf")
        gradual_mw = 0.0 if own.was_ramping else rate * status.period_s
        floor_mw = physical.lowest_mw[position]
        ceiling_mw = physical.highest_mw[position]
        bottom_mw = clip(from_mw - max(rate, min(-change_mw, gradual_mw)), floor_mw, ceiling_mw)
        top_mw = clip(from_mw + max(rate, min(change_mw, gradual_mw)), floor_mw, ceiling_mw)

        wanted_mw = correction_mw[position]
        own.is_ramping = not bottom_mw - 1e-7 <= wanted_mw <= top_mw + 1e-7
        is_any_ramping |= own.is_ramping
        target_mw += wanted_mw
        lowest_mw = min(allowed.lowest_mw[position], from_mw)
        highest_mw = max(allowed.highest_mw[position], from_mw)
        allowed.lowest_mw[position] = clip(lowest_mw, bottom_mw, top_mw)
        allowed.highest_mw[position] = clip(highest_mw, bottom_mw, top_mw)

    missing_mw = 0.0
    if is_any_ramping:
        step.end_s = step.start_s + 1
        missing_mw = meet_need(correction_mw, allowed, target_mw)
    for position in range(len(plan.regulating)):
        unit = plan.regulating[position]
        offset_mw = correction_mw[position] + _replanned_mw(plan, manual, hour, unit)
        is_connected = unit_status[unit] == CONNECTED
        manual.units[unit].offset_mw = (
            offset_mw if is_connected else -manual.original_mw[hour, unit]
        )
    return missing_mw


@inner
def _replanned_mw(plan: PlanArrays, manual: Manual, hour: int, unit: int) -> float:
    return float(plan.dispatch_mw[hour, unit] - manual.original_mw[hour, unit])


@inner
def _gradual_change_mw(
    plan: PlanArrays, unit_status: Codes, manual: Manual, hour: int, need_mw: float, time_s: int
) -> float:
    """How far the need has moved since the last step, unless a sudden event moved it.

    A second that is solved again, as after a trip by protection, starts from the same outputs.
    """
    status = manual.status[0]
    if time_s != status.moved_s:
        status.moved_s = time_s
        status.need_before_mw = status.need_mw
        for unit in range(len(manual.units)):
            own = manual.units[unit]
            own.from_mw = own.offset_mw
            own.was_ramping = own.is_ramping
    status.need_mw = need_mw
    for unit in range(len(unit_status)):
        if unit_status[unit] == CONNECTED:
            status.need_mw += _replanned_mw(plan, manual, hour, unit)
    return 0.0 if time_s == status.sudden_s else float(status.need_mw - status.need_before_mw)
