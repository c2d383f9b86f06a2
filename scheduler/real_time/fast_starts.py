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
from scheduler.real_time.intervals import Intervals

Solve = Callable[[Request], Dispatch]


def with_starts(study: Study, intervals: Intervals, dispatch: Dispatch, solve: Solve) -> Dispatch:
    """Each is judged for the time when it would come on line. Many shortfalls pass before that."""
    request = dispatch.request
    is_offered = _gains_per_mw(study, intervals, dispatch) > 0
    starts: list[int] = []
    for time_s in np.unique(request.ready_s[is_offered]).astype(np.int64).tolist():
        is_now = time_s == dispatch.start_s
        then = dispatch if is_now else solve(_later(study, intervals, request, time_s))
        if not then.shortfalls.any:
            break
        units = _worth_starting(study, intervals, then)
        if not len(units):
            continue
        with_them = solve(_switched(then.request, units, is_on=True))
        if with_them.cost_per_h + start_cost_per_h(study)[units].sum() < then.cost_per_h:
            starts += units.tolist()
            request = _started(request, units)
            dispatch = with_them if is_now else dispatch
            if not with_them.shortfalls.any:
                break
    return replace(dispatch, starts=tuple(starts))


def _later(study: Study, intervals: Intervals, request: Request, time_s: int) -> Request:
    """With the loads and the commitment of that time. The errors and their bounds persist."""
    ahead_s = time_s - int(request.starts_s[0])
    starts_s = request.starts_s + ahead_s
    on = request.schedule.on[intervals.hours(starts_s)] | (request.started_s <= starts_s[:, None])
    return request._replace(
        starts_s=starts_s,
        on=on & study.system.without(request.out).units,
        ramp_periods=1 + ahead_s // intervals.length_s,
        known=request.known._replace(time_s=request.known.time_s + ahead_s),
        errors_mw=intervals.within_limits(starts_s, request.errors_mw),
    )


def _started(request: Request, units: Ints) -> Request:
    started_s = request.started_s.copy()
    started_s[units] = request.ready_s[units]
    return request._replace(started_s=started_s)


def _worth_starting(study: Study, intervals: Intervals, dispatch: Dispatch) -> Ints:
    """Those that are ready and gain most, until their capacity covers what is short."""
    gain = _gains_per_mw(study, intervals, dispatch)
    units = np.flatnonzero((gain > 0) & (dispatch.request.ready_s <= dispatch.start_s))
    units = units[np.argsort(-gain[units], kind="stable")]
    max_mw = study.fleet.max_mw[_hour(intervals, dispatch), units]
    relief_mw = dispatch.relief_mw[units]
    is_needed = max_mw.cumsum() - max_mw < _need_mw(dispatch)
    is_needed |= (relief_mw > 0) & (relief_mw.cumsum() - relief_mw < dispatch.shortfalls.frequency)
    return np.sort(units[is_needed])


def _gains_per_mw(study: Study, intervals: Intervals, dispatch: Dispatch) -> Floats:
    """[unit] from a start, at the dispatch's prices. It is 0 for one that cannot be started."""
    request = dispatch.request
    hour = _hour(intervals, dispatch)
    need_mw = _need_mw(dispatch)
    max_mw = study.fleet.max_mw[hour]
    output_mw = np.minimum(np.maximum(need_mw, study.fleet.min_mw[hour]), max_mw)
    serving_mw = np.minimum(output_mw, need_mw)
    relief_mw = dispatch.relief_mw.clip(0, dispatch.shortfalls.frequency)
    useful_mw = serving_mw + relief_mw
    cost_per_h = study.grid.units.cost(output_mw, max_mw > 0) + start_cost_per_h(study)
    price = np.fmax(dispatch.prices[study.grid.units.bus], _highest_up_price(dispatch))
    can_start = np.isfinite(request.ready_s) & ~request.on[0] & (useful_mw > TOLERANCE_MW)
    if dispatch.shortfalls.energy <= TOLERANCE_MW:  # A slow unit is kept on only to serve load.
        assert study.dispatch
        in_time_min = max(study.reserves.tertiary_min, study.dispatch.lead_min)
        can_start &= study.grid.units.start_time_min <= in_time_min
    worth_per_h = np.where(can_start, price, 0.0) * serving_mw
    worth_per_h += study.prices.reserve_shortage * relief_mw
    return np.where(
        can_start, (worth_per_h - cost_per_h) / np.maximum(useful_mw, TOLERANCE_MW), 0.0
    )


def _need_mw(dispatch: Dispatch) -> float:
    shortfalls = dispatch.shortfalls
    return max(shortfalls.energy, 0) + shortfalls.up_reserve + shortfalls.overload


def _hour(intervals: Intervals, dispatch: Dispatch) -> int:
    return int(intervals.hours(dispatch.request.starts_s)[0])


def _highest_up_price(dispatch: Dispatch) -> Floats | float:
    """[unit] that of the reserve that it would hold, if up reserve is short."""
    if dispatch.shortfalls.up_reserve <= TOLERANCE_MW:
        return -np.inf
    return np.asarray(dispatch.reserve_prices["secondary", "up"])


def start_cost_per_h(study: Study) -> Floats:
    """[unit] spread over its minimum up time."""
    return np.asarray(study.grid.units.startup_cost / study.grid.units.min_up_h)


def with_stops(study: Study, intervals: Intervals, dispatch: Dispatch, solve: Solve) -> Dispatch:
    """All that run at a loss; or if they cannot all be spared, the one with the largest."""
    request = dispatch.request
    units = study.grid.units
    loss_per_h = (
        units.cost(dispatch.p_mw, request.on[0]) - dispatch.prices[units.bus] * dispatch.p_mw
    )
    is_idle = dispatch.p_mw <= study.fleet.min_mw[_hour(intervals, dispatch)] + TOLERANCE_MW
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
