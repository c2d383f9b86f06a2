"""The charges that run with time. docs/accounting.md describes them."""

from agc_sim.engine.kernels.common.records import CONNECTED, OPENED, Codes, Inputs
from agc_sim.engine.kernels.common.storage import least_output_mw, most_output_mw
from scenarios.arrays import apart, inner
from scenarios.dynamics.kernels.arithmetic import clip
from scenarios.records import Record, Table

_LASTING_S = 300  # the time constant of the mean ACE


@inner
def lasting_imbalance_mw(samples: Table, watches: Table, is_by_area: bool) -> float:
    """Follow each area's mean ACE for one second. Under joint control, the areas' means cancel."""
    net_mw = 0.0
    gross_mw = 0.0
    for area, watch in enumerate(watches):
        watch.mean_ace_mw += (samples[area].ace_mw - watch.mean_ace_mw) / _LASTING_S
        net_mw += watch.mean_ace_mw
        gross_mw += abs(watch.mean_ace_mw)
    return gross_mw if is_by_area else abs(net_mw)


@apart
def unavailable_reserve_mw(inputs: Inputs, hour: int) -> float:
    """Up and down: that of units which an action has cut off, and of empty or full stores."""
    plan = inputs.plan
    status = inputs.grid.unit_status
    reserves = plan.reserves[hour]
    total_mw = 0.0
    for position, unit in enumerate(plan.regulating):
        if status[unit] == OPENED:
            total_mw += reserves[position].highest_mw - reserves[position].lowest_mw
    for store in inputs.stores:
        if status[store.unit] == CONNECTED:
            own = reserves[plan.units[hour, store.unit].position]
            dispatch_mw = plan.dispatch_mw[hour, store.unit]
            total_mw += own.highest_mw - own.lowest_mw
            total_mw -= clip(most_output_mw(store) - dispatch_mw, 0.0, own.highest_mw)
            total_mw += clip(least_output_mw(store) - dispatch_mw, own.lowest_mw, 0.0)
    return total_mw


@inner
def premium_per_h(price: float, units: Table, unit_status: Codes, step: Record) -> float:
    """On the orders in force, whether or not the AGC takes them back, and on the operator's MW."""
    if not price:
        return 0.0
    total_mw = abs(step.operator_mw)
    for unit in range(len(units)):
        if unit_status[unit] == CONNECTED:
            total_mw += abs(units[unit].ordered_mw)
    return float(price * total_mw)
