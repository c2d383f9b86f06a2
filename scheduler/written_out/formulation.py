"""The optimisation problem, one function an equation. docs/model.md gives them in this order."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from scheduler.checks import HIGH, LOW
from scheduler.commitment import initially_off, minimum_times, switching_step_mw
from scheduler.written_out.variables import Expression, Hour, pick

Constraints = Iterator[Expression]

# No open solver takes whole numbers with a quadratic cost. So many tangents stand in for it.
TANGENTS = 400


def build(hours: list[Hour]) -> cp.Problem:
    cost: Expression = 0
    constraints: list[Expression] = []
    for h in hours:
        cost += energy_cost(h) + reserve_cost(h) + penalties(h)
        constraints += [
            *power_balance(h),
            *generation_limits(h),
            *curtailment(h),
            *vectors_sum_to_one(h),
            *offsets_cover_losses(h),
            *corrections_within_reserves(h),
            *reserves_within_limits(h),
            *flows_within_ratings(h),
            *held_by_heuristic(h),
        ]
    if len(hours) == hours[0].problem.study.hours:
        on, p = cp.vstack([h.on for h in hours]), cp.vstack([h.p for h in hours])
        start, stop = cp.Variable(on.shape, nonneg=True), cp.Variable(on.shape, nonneg=True)
        units = hours[0].problem.study.grid.units
        cost += cp.sum(start @ units.startup_cost + stop @ units.shutdown_cost)
        constraints += [
            *switching(hours[0], on, start, stop),
            *minimum_up_and_down(hours[0], on, start, stop),
            *ramp_limits(hours[0], p, on, start, stop),
        ]
    return cp.Problem(cp.Minimize(cost), constraints)


def energy_cost(h: Hour) -> Expression:
    """(4), first two terms, with a constant or piecewise-linear part."""
    units = h.problem.study.grid.units
    lines = zip(units.slopes.T, units.intercepts.T, strict=True)
    pieces = cp.vstack([cp.multiply(a, h.p) + cp.multiply(b, h.on) for a, b in lines])
    cost = cp.sum(cp.max(pieces, axis=0))
    if not units.quadratic.any():
        return cost
    if not h.problem.has_choice or h.problem.settings.solver:
        return cost + units.quadratic @ cp.square(h.p)
    at = np.linspace(h.min_mw, h.max_mw, TANGENTS)[:, : len(units)]
    return cost + units.quadratic @ cp.max(2 * at @ cp.diag(h.p) - at**2 @ cp.diag(h.on), axis=0)


def reserve_cost(h: Hour) -> Expression:
    """(4), last term. Procured cost has one row of reserves for all outages."""
    fleet = h.problem.study.fleet
    return cp.sum(h.up @ fleet.up_price[h.movers] + h.down @ fleet.down_price[h.movers])


def penalties(h: Hour) -> Expression:
    settings = h.problem.settings
    curtailed = h.withheld * h.problem.study.sites.expected_mw[h.hour].sum()
    overloads = (settings.overload_price or 0) * cp.sum(h.overload)
    return (settings.curtailment_price or 0) * curtailed + overloads


def power_balance(h: Hour) -> Constraints:
    """(5)"""
    yield cp.sum(h.output) + h.problem.fixed_mw[h.hour].sum() == 0


def generation_limits(h: Hour) -> Constraints:
    """(6)"""
    units = h.problem.units
    yield h.p >= cp.multiply(h.min_mw[:units], h.on)
    yield h.p <= cp.multiply(h.max_mw[:units], h.on)


def curtailment(h: Hour) -> Constraints:
    """Every plant withholds the same share of its output."""
    yield h.withheld <= float(h.problem.settings.curtailment_price is not None)
    if len(forecast_mw := h.problem.study.sites.forecast_mw[h.hour]):
        yield h.output[h.problem.units :] == -h.withheld * forecast_mw


def vectors_sum_to_one(h: Hour) -> Constraints:
    """(7). A lost unit has no share. The vectors carry the errors' scale, to keep (2) linear."""
    live = h.live[np.unique(h.problem.group, return_index=True)[1]]
    for vectors in (h.d_up, h.d_down):
        yield cp.sum(vectors, axis=1) == h.scale * live.any(axis=1)
        if not live.all():
            yield vectors[~live] == 0
    if len(stuck := np.flatnonzero(~h.live.any(axis=1))):  # With no unit left, nothing may change.
        lost = h.problem.lost_mw(h.hour)[stuck] + ~h.problem.live[stuck] * 1.0 @ h.output
        yield from (h.scale * h.knots_mw[stuck, knot] == lost for knot in (LOW, HIGH))


def offsets_cover_losses(h: Hour) -> Constraints:
    """(9)"""
    problem, free = h.problem, h.problem.free
    if not free.any():
        yield h.offset == 0
        return
    lost = problem.lost_mw(h.hour)[free] + ~problem.live[free] * 1.0 @ h.output
    yield cp.sum(h.offset, axis=1) == lost
    if not h.live[free].all():
        yield h.offset[~h.live[free]] == 0


def corrections_within_reserves(h: Hour) -> Constraints:
    """(8), third line: at both extremes of the error, and at the kink."""
    outage, knot = np.divmod(np.arange(h.knots_mw.size), 3)
    correction = h.correction(outage, knot, h.knots_mw.ravel())
    own = pick(outage % h.up.shape[0], h.up.shape[0])
    yield correction <= own @ h.up
    yield correction >= -own @ h.down


def reserves_within_limits(h: Hour) -> Constraints:
    """(8), second line; and no more reserve than a unit can ramp in the activation time."""
    rows, movers = np.ones((h.up.shape[0], 1)), h.movers
    headroom = cp.multiply(h.max_mw[movers], h.on[movers]) - h.p[movers]
    footroom = h.p[movers] - cp.multiply(h.min_mw[movers], h.on[movers])
    limit_mw = h.problem.study.fleet.reserve_limit_mw[movers]
    slow = np.flatnonzero(np.isfinite(limit_mw))
    for reserve, room in ((h.up, headroom), (h.down, footroom)):
        yield reserve <= rows @ cp.reshape(room, (1, len(movers)), order="C")
        if len(slow):
            yield reserve[:, slow] <= rows * limit_mw[slow]


def flows_within_ratings(h: Hour) -> Constraints:
    """(8), first line, for each of the hour's checks."""
    problem, checks = h.problem, h.checks
    if problem.settings.overload_price is None:
        yield h.overload == 0
    if not len(checks):
        return
    linear, live = problem.linearise(h.hour, checks), problem.live[checks.outage]
    correction = h.correction(checks.outage, checks.knot, checks.total_mw)
    over = linear.constant_mw + h.scale * linear.errors_mw
    over += cp.sum(cp.multiply(linear.per_source[:, h.movers], correction), axis=1)
    # Until part 1 of the heuristic converges, the reference bus takes what (3) leaves unbalanced.
    over += (linear.per_source * live) @ h.output
    if h.held and h.held.rows:
        per_drift = linear.per_total * h.follows_kink(checks.outage, checks.knot)
        over += cp.multiply(per_drift, h.drift(checks.outage))
    yield over <= h.overload[h.pair]


def held_by_heuristic(h: Hour) -> Constraints:
    """Algorithm 1, line 15 or line 17."""
    if h.held is None or h.held.decision is None:
        return
    if h.held.rows is None:
        yield h.output == h.held.decision.output_mw
        return
    outage = np.flatnonzero(h.problem.loses_source)
    if len(outage):
        yield h.d_up[h.problem.group[outage]] == h.held.rows.d_up[np.ix_(outage, h.movers)]
        yield h.d_down[h.problem.group[outage]] == h.held.rows.d_down[np.ix_(outage, h.movers)]
        for knot in (LOW, HIGH):  # (2) stays linear while the mismatch keeps its sign at both.
            mismatch = h.knots_mw[outage, knot] + h.shift_mw[outage]
            yield cp.multiply(np.where(mismatch <= 0, -1, 1), mismatch - h.drift(outage)) >= 0


def switching(h: Hour, on: Expression, start: Expression, stop: Expression) -> Constraints:
    before = h.problem.study.fleet.initially_on
    if before is None:
        yield start[0] + stop[0] == 0
    else:
        yield start[0] - stop[0] == on[0] - 1.0 * before
    if on.shape[0] > 1:
        yield start[1:] - stop[1:] == on[1:] - on[:-1]


def minimum_up_and_down(
    h: Hour, on: Expression, start: Expression, stop: Expression
) -> Constraints:
    ago = np.subtract.outer(np.arange(on.shape[0]), np.arange(on.shape[0]))
    up_h, down_h = minimum_times(h.problem.study)
    for length_h, switch, state in ((up_h, start, on), (down_h, stop, 1 - on)):
        for length in np.unique(length_h):
            units, recent = np.flatnonzero(length_h == length), 1.0 * ((ago >= 0) & (ago < length))
            yield recent @ switch[:, units] <= state[:, units]


def ramp_limits(
    h: Hour, p: Expression, on: Expression, start: Expression, stop: Expression
) -> Constraints:
    study = h.problem.study
    slow = np.flatnonzero(np.isfinite(study.grid.units.ramp_mw_per_min))
    from_zero = slow[initially_off(study)[slow]]
    if len(from_zero):
        yield cp.abs(p[0, from_zero]) <= switching_step_mw(study)[from_zero]
    if len(slow) and on.shape[0] > 1:
        running = (on - start)[1:, slow] @ np.diag(60 * study.grid.units.ramp_mw_per_min[slow])
        switched = (start + stop)[1:, slow] @ np.diag(switching_step_mw(study)[slow])
        yield cp.abs(p[1:, slow] - p[:-1, slow]) <= running + switched
