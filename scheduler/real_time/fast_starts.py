"""Start fast units where a dispatch falls short, and stop them once it does without them.

Each choice is tried by solving the dispatch again, and stands only if that costs less.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.study.model import Study
from scheduler.problem import TOLERANCE_MW
from scheduler.real_time.dispatch import Dispatch, Request

Solve = Callable[[Request], Dispatch]


def with_starts(study: Study, hour: int, dispatch: Dispatch, solve: Solve) -> Dispatch:
    request = dispatch.request
    units = _worth_starting(study, hour, dispatch)
    if not len(units):
        return dispatch
    with_all = solve(_switched(request, units, is_on=True))
    if with_all.cost_per_h + start_cost_per_h(study)[units].sum() >= dispatch.cost_per_h:
        return dispatch
    in_time = units[request.ready_s[units] <= dispatch.start_s]
    if len(in_time) == len(units):
        dispatch = with_all
    elif len(in_time):
        dispatch = solve(_switched(request, in_time, is_on=True))
    return replace(dispatch, starts=tuple(units.tolist()))


def _worth_starting(study: Study, hour: int, dispatch: Dispatch) -> Ints:
    """Those that gain most at the dispatch's prices, until their capacity covers what is short."""
    shortfalls = dispatch.shortfalls
    need_mw = max(shortfalls.energy, 0) + shortfalls.up_reserve + shortfalls.overload
    need_mw -= dispatch.request.coming_mw
    max_mw = study.fleet.max_mw[hour]
    output_mw = np.minimum(np.maximum(need_mw, study.fleet.min_mw[hour]), max_mw)
    cost_per_h = study.grid.units.cost(output_mw, max_mw > 0) + start_cost_per_h(study)
    price = np.fmax(dispatch.prices[study.grid.units.bus], _highest_up_price(dispatch))
    gain_per_h = price * np.minimum(output_mw, need_mw) - cost_per_h
    is_offered = np.isfinite(dispatch.request.ready_s) & (max_mw > 0) & (gain_per_h > 0)
    if need_mw <= TOLERANCE_MW or not is_offered.any():
        return np.arange(0)
    units = np.flatnonzero(is_offered)
    units = units[
        np.argsort(-gain_per_h[units] / np.minimum(output_mw, need_mw)[units], kind="stable")
    ]
    covered_before_mw = max_mw[units].cumsum() - max_mw[units]
    return np.sort(units[covered_before_mw < need_mw])


def _highest_up_price(dispatch: Dispatch) -> Floats | float:
    """[unit] that of the reserve that it would hold, if up reserve is short."""
    if dispatch.shortfalls.up_reserve <= TOLERANCE_MW:
        return -np.inf
    return np.asarray(dispatch.reserve_prices["secondary", "up"])


def start_cost_per_h(study: Study) -> Floats:
    """[unit] spread over its minimum up time."""
    return np.asarray(study.grid.units.startup_cost / study.grid.units.min_up_h)


def with_stops(study: Study, hour: int, dispatch: Dispatch, solve: Solve) -> Dispatch:
    """All that run at a loss; or if they cannot all be spared, the one with the largest."""
    request = dispatch.request
    units = study.grid.units
    loss_per_h = (
        units.cost(dispatch.p_mw, request.on[0]) - dispatch.prices[units.bus] * dispatch.p_mw
    )
    is_idle = dispatch.p_mw <= study.fleet.min_mw[hour] + TOLERANCE_MW
    spare = np.flatnonzero(request.may_stop & is_idle & (loss_per_h >= 0))
    choices = [spare, spare[[loss_per_h[spare].argmax()]]] if len(spare) > 1 else [spare]
    for stopped in choices if len(spare) else ():
        without = solve(_switched(request, stopped, is_on=False))
        if without.is_secure and without.cost_per_h <= dispatch.cost_per_h + 1e-6:
            return replace(without, stops=tuple(stopped.tolist()))
    return dispatch


def _switched(request: Request, units: Ints, is_on: bool) -> Request:
    on = request.on.copy()
    on[:, units] = is_on
    return request._replace(on=on)
