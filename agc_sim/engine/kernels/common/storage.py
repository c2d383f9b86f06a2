"""A store gives no more than it holds, and takes no more than it has room for.

The clock is in whole seconds. So in its last second a store gives just what is left.
"""

import math

from agc_sim.engine.kernels.common.records import (
    CONNECTED,
    DRAWS,
    INFEEDS,
    Codes,
    PlanArrays,
    Steps,
)
from agc_sim.engine.kernels.common.regulation import Limits
from scenarios.arrays import inner
from scenarios.dynamics.kernels.arithmetic import clip
from scenarios.records import Record, Table

NO_ENERGY_MWH = 1e-9
MOVED_AWAY = 0.01  # of its energy
_NO_DRAIN_MW = 1e-8


@inner
def most_output_mw(store: Record) -> float:
    """That its energy allows for a second."""
    return float(3600 * store.stored_mwh * store.efficiency)


@inner
def least_output_mw(store: Record) -> float:
    return float(-3600 * (store.energy_mwh - store.stored_mwh) / store.efficiency)


@inner
def hold_to_energy(store: Record, dispatch_mw: float, position: int, limits: Limits) -> None:
    """Narrow its corrections. It may have to leave its dispatch, with or without reserves."""
    most_mw = max(dispatch_mw + limits.highest_mw[position], 0.0)
    least_mw = min(dispatch_mw + limits.lowest_mw[position], 0.0)
    store.free_from_mwh = most_mw / store.efficiency / 3600
    store.free_to_mwh = store.energy_mwh + least_mw * store.efficiency / 3600
    floor_mw = least_output_mw(store) - dispatch_mw
    ceiling_mw = most_output_mw(store) - dispatch_mw
    limits.lowest_mw[position] = clip(limits.lowest_mw[position], floor_mw, ceiling_mw)
    limits.highest_mw[position] = clip(limits.highest_mw[position], floor_mw, ceiling_mw)


@inner
def limit_stores(
    stores: Table, plan: PlanArrays, unit_status: Codes, hour: int, limits: Limits
) -> None:
    for store in stores:
        if unit_status[store.unit] == CONNECTED:
            position = plan.units[hour, store.unit].position
            hold_to_energy(store, plan.dispatch_mw[hour, store.unit], position, limits)


@inner
def are_free(stores: Table) -> bool:
    """Whether their energy leaves the limits of all stores as they are."""
    free = True
    for store in stores:
        free &= _is_free(store, store.stored_mwh)
    return free


@inner
def _is_free(store: Record, stored_mwh: float) -> bool:
    return bool(store.free_from_mwh - 1e-12 <= stored_mwh <= store.free_to_mwh + 1e-12)


@inner
def _drain_mw(store: Record, output_mw: float) -> float:
    return float(output_mw / store.efficiency if output_mw > 0 else output_mw * store.efficiency)


@inner
def _output_mw(store: Record, plan: PlanArrays, hour: int, block: Steps, index: int) -> float:
    """In one step, after the last resorts."""
    position = plan.units[hour, store.unit].position
    output_mw = plan.dispatch_mw[hour, store.unit] + block.unit_mw[index, position]
    weights = block.pattern_weights[index]
    return float(output_mw * (1 + weights[INFEEDS] if output_mw > 0 else 1 - weights[DRAWS]))


@inner
def end_block_in_time(
    stores: Table, plan: PlanArrays, unit_status: Codes, hour: int, block: Steps
) -> int:
    """End it where a store's limits change. Returns how many of its steps are left."""
    count = len(block.table)
    for store in stores:
        stored_mwh = store.stored_mwh
        for index in range(count if unit_status[store.unit] == CONNECTED else 0):
            step = block.table[index]
            drain_mw = _drain_mw(store, _output_mw(store, plan, hour, block, index))
            lasts_s = _same_limits_s(store, stored_mwh, drain_mw)
            if lasts_s <= step.end_s - step.start_s:
                step.end_s = step.start_s + int(lasts_s)
                count = index + 1
                break
            stored_mwh -= drain_mw * (step.end_s - step.start_s) / 3600
    return count


@inner
def _same_limits_s(store: Record, stored_mwh: float, drain_mw: float) -> float:
    if abs(drain_mw) < _NO_DRAIN_MW:
        return math.inf
    if not _is_free(store, stored_mwh):
        return 1.0
    edge_mwh = store.free_from_mwh if drain_mw > 0 else store.free_to_mwh
    return max(3600 * (stored_mwh - edge_mwh) / drain_mw + 1e-6, 0.0) // 1 + 1


@inner
def drain_over_block(
    stores: Table, plan: PlanArrays, unit_status: Codes, hour: int, block: Steps, until_s: int
) -> None:
    """The steps were played up to ``until_s``."""
    for store in stores:
        for index in range(len(block.table) if unit_status[store.unit] == CONNECTED else 0):
            step = block.table[index]
            played_s = max(min(step.end_s, until_s) - step.start_s, 0)
            drain(store, _output_mw(store, plan, hour, block, index), played_s)


@inner
def drain(store: Record, output_mw: float, duration_s: int) -> None:
    before_mwh = store.stored_mwh
    after_mwh = before_mwh - _drain_mw(store, output_mw) * duration_s / 3600
    store.stored_mwh = clip(after_mwh, 0.0, store.energy_mwh)  # against rounding
    if abs(after_mwh - store.reported_mwh) > MOVED_AWAY * store.energy_mwh:
        store.reported_mwh = math.nan
    store.has_news |= after_mwh <= NO_ENERGY_MWH < before_mwh
    store.has_news |= before_mwh < store.energy_mwh - NO_ENERGY_MWH <= after_mwh


@inner
def have_news(stores: Table) -> bool:
    any_has = False
    for store in stores:
        any_has |= store.has_news
    return any_has
