"""The compiled part of the operator: when it is due, and what it does where no LP is needed.

``control_centre/operator.py`` decides the rest. docs/actions.md gives the rules.
"""

import math

from agc_sim.engine.kernels.common.injections import above_cap
from agc_sim.engine.kernels.common.records import (
    ANY,
    CALLS_OPERATOR,
    CONNECTED,
    ROUNDING_MW,
    STORE_DEAD_BAND,
    Codes,
    Inputs,
    Manual,
    PlanArrays,
    Row,
)
from agc_sim.engine.kernels.common.regulation import Limits, set_allowed_limits
from scenarios.arrays import Floats, inner, kernel
from scenarios.dynamics.kernels.arithmetic import clip
from scenarios.records import Record, Table

EMERGENCY_RAMP_S = 60  # With dynamics, shedding and curtailment are brought in over this time.


@inner
def cover_in_merit_order(
    inputs: Inputs,
    manual: Manual,
    errors_mw: Floats,
    missing_mw: float,
    physical: Limits,
    allowed: Limits,
    row: Row,
    progress: Record,
) -> float:
    """Without dynamics: what the reserves leave missing, once that is due. Returns what is left.

    It calls for a review if a unit could be started, and has an overload call for one.
    """
    plan = inputs.plan
    hour = progress.hour
    status = manual.status[0]
    step = row.step
    is_due = _is_due(manual.status, missing_mw, step)
    is_watching = is_due or status.is_steering
    progress.wakes_operator = is_watching and step.start_s >= status.reviewed_until_s
    if not is_due:
        return missing_mw
    if progress.wakes_operator and missing_mw > 0 and plan.hours[hour].has_units_off:
        progress.stop = CALLS_OPERATOR
        return missing_mw

    set_allowed_limits(plan, manual, hour, False, ANY, row.unit_mw, physical, allowed)
    released_mw = _release_wind(
        plan.sites[hour],
        manual.sites,
        inputs.grid.site_status,
        errors_mw,
        max(missing_mw, 0.0),
        row.site_mw,
    )
    step.released_mw += released_mw
    step.withheld_mw -= released_mw
    left_mw = _move_by_merit(
        manual.merit, plan, hour, allowed, missing_mw - released_mw, row.unit_mw
    )
    step.operator_mw = status.covered_mw + missing_mw - left_mw
    return left_mw


@inner
def time_shortage(
    system: Record, reset_s: int, up_mw: float, down_mw: float, dropped_mw: float
) -> float:
    """With dynamics: returns the shortage beyond the reserves' margins, or below 0 the surplus.

    Spare capacity is wanted also for load that the relays have dropped and reserves cannot restore.
    """
    shortage_mw = min(down_mw, 0.0) - min(up_mw, 0.0)
    is_beyond = abs(shortage_mw) > ROUNDING_MW
    is_wanted = is_beyond or dropped_mw - up_mw > ROUNDING_MW
    system.beyond_reserves_s, system.within_reserves_s = _count_second(
        system.beyond_reserves_s, system.within_reserves_s, is_beyond, reset_s
    )
    system.operator_waits_s, system.operator_rests_s = _count_second(
        system.operator_waits_s, system.operator_rests_s, is_wanted, reset_s
    )
    return shortage_mw if is_beyond else 0.0


@inner
def _count_second(waited_s: int, break_s: int, is_waiting: bool, reset_s: int) -> tuple[int, int]:
    """Returns the first two, a second later."""
    if is_waiting:
        return waited_s + 1, 0
    return waited_s if break_s + 1 < reset_s else 0, break_s + 1


@inner
def emergency_action_mw(settings: Record, system: Record, shortage_mw: float) -> float:
    """With dynamics: the MW to shed, or below 0 to curtail, once a shortage has lasted a while."""
    waited_s = system.beyond_reserves_s - settings.operator_delay_s
    return float(shortage_mw * clip(waited_s / EMERGENCY_RAMP_S, 0.0, 1.0))


@inner
def calls_for_review(status: Record, system: Record, time_s: int) -> bool:
    """With dynamics, only a review brings in spare capacity."""
    is_due = system.operator_waits_s > status.delay_s and not system.operator_rests_s
    return bool(is_due and time_s >= status.reviewed_until_s)


@inner
def stores_need_review(manual: Manual, stores: Table, progress: Record) -> bool:
    """As an hour begins: whether one is off its schedule, or too far off to follow it."""
    status = manual.status[0]
    is_new_hour = progress.time_s % 3600 == 0 and progress.run_hour != status.steered_hour
    is_off = False
    for number in range(len(stores) if is_new_hour and status.delay_s < math.inf else 0):
        store = stores[number]
        gap_mwh = store.stored_mwh - manual.scheduled_mwh[progress.hour, number]
        end_mwh = manual.scheduled_mwh[progress.hour + 1, number] + gap_mwh
        is_off |= abs(gap_mwh) > STORE_DEAD_BAND * store.energy_mwh
        is_off |= not -1e-6 <= end_mwh <= store.energy_mwh + 1e-6
    return is_off


@kernel
def spell_since_s(statuses: Table, direction: int, time_s: int) -> float:
    """When a spell in this direction began. It goes on from the last if the break was short."""
    status = statuses[0]
    if direction == status.direction:
        return float(status.since_s)
    break_s = time_s - status.ended_s
    is_resumed = direction == status.last_direction and break_s < status.reset_s
    return float(status.last_since_s + break_s if is_resumed else time_s)


@kernel
def follow_spell(statuses: Table, direction: int, time_s: int) -> None:
    status = statuses[0]
    since_s = spell_since_s(statuses, direction, time_s)
    if status.direction and direction != status.direction:
        status.last_direction = status.direction
        status.last_since_s = status.since_s
        status.ended_s = time_s
    status.direction = direction
    status.since_s = since_s


@inner
def _is_due(statuses: Table, missing_mw: float, step: Record) -> bool:
    """Follow the spell of shortage or surplus. If the delay runs out in this step, end it there."""
    status = statuses[0]
    status.beyond_reserves_mw = missing_mw
    if status.is_engaged:
        return True
    direction = (missing_mw > 0) - (missing_mw < 0)
    if direction != status.direction:
        follow_spell(statuses, direction, step.start_s)
    if not direction:
        return False
    due_s = status.since_s + status.delay_s
    if step.start_s < due_s < step.end_s:
        step.end_s = int(due_s)
    return bool(step.start_s >= due_s)


@inner
def _release_wind(
    planned: Table,
    limits: Table,
    site_status: Codes,
    errors_mw: Floats,
    wanted_mw: float,
    site_mw: Floats,
) -> float:
    """From what the schedule withholds, in proportion and within the caps. Returns the MW."""
    room_mw = 0.0
    for site in range(len(site_mw)):
        if site_status[site] == CONNECTED:
            room_mw += _room_mw(planned[site], limits[site], errors_mw[site], site_mw[site])
    released_mw = min(wanted_mw, room_mw)
    for site in range(len(site_mw)):
        if released_mw > 0 and site_status[site] == CONNECTED:
            own_mw = _room_mw(planned[site], limits[site], errors_mw[site], site_mw[site])
            site_mw[site] += own_mw * released_mw / room_mw
    return released_mw


@inner
def _room_mw(planned: Record, limit: Record, error_mw: float, site_mw: float) -> float:
    if planned.share_not_curtailed == 1 and not above_cap(planned, error_mw):
        return 0.0
    most_mw = min(planned.forecast_mw + error_mw, limit.cap_mw)
    return float(max(most_mw - planned.scheduled_mw - site_mw, 0.0))


@inner
def _move_by_merit(
    merit: Table,
    plan: PlanArrays,
    hour: int,
    allowed: Limits,
    missing_mw: float,
    correction_mw: Floats,
) -> float:
    """Raise the cheapest units, or for a surplus lower the dearest. Returns what is left."""
    is_shortage = missing_mw > 0
    for rank in range(len(merit)):
        if not missing_mw:
            break
        piece = merit[rank if is_shortage else len(merit) - 1 - rank]
        position = plan.units[hour, piece.unit].position
        end_mw = (piece.to_mw if is_shortage else piece.from_mw) - plan.dispatch_mw[
            hour, piece.unit
        ]
        end_mw = clip(end_mw, allowed.lowest_mw[position], allowed.highest_mw[position])
        move_mw = clip(end_mw - correction_mw[position], min(missing_mw, 0.0), max(missing_mw, 0.0))
        correction_mw[position] += move_mw
        missing_mw -= move_mw
    return missing_mw
