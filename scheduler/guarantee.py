"""Check a schedule against its guarantee.

This shares the network model with the optimisation and nothing else: it reads the finished table,
builds bus injections, and finds the worst errors by LP duality rather than by sorting.
"""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import FREE, Bounds, InitialState
from scenarios.system import Remainder
from scheduler.plan import Overloads, Plan

TOLERANCE_MW = 1e-4


class BrokenGuarantee(RuntimeError):
    """A solver's answer did not stand up. No such schedule is ever returned."""


def verify(plan: Plan, short_hours: Bools | None = None) -> Overloads:
    """Raise on any breach but an overload, and return the overloads.

    In ``short_hours`` the plan is known to lack energy or reserves, so it promises nothing there
    but the units' own limits.
    """
    is_promised = np.ones(plan.study.hours, dtype=bool) if short_hours is None else ~short_hours
    _check_limits(plan)
    _check_ramps(plan)
    _check_minimum_times(plan)
    if initial := plan.study.fleet.initial:
        _check_first_ramps(plan, initial)
        _check_first_switches(plan, initial)
    found = []
    for row in range(len(plan.study.security.contingencies)):
        outage = _Outage(plan, row, is_promised)
        outage.check_balance_and_reserves()
        found.append(outage.overloads())
    return _largest_first(found)


def _largest_first(parts: list[Overloads]) -> Overloads:
    mw = np.concatenate([part.mw for part in parts])
    order = np.argsort(-mw, kind="stable")
    return Overloads(
        hour=np.concatenate([part.hour for part in parts])[order],
        outage=np.concatenate([part.outage for part in parts])[order],
        branch=np.concatenate([part.branch for part in parts])[order],
        mw=mw[order],
    )


def _require(excess_mw: Floats, what: str) -> None:
    """``excess_mw`` has an hour on its first axis."""
    broken = ~(excess_mw <= TOLERANCE_MW)
    if broken.any():
        where = tuple(np.argwhere(broken)[0])
        raise BrokenGuarantee(f"hour {where[0]}: {what}, by {excess_mw[where]:.3g} MW")


def _check_limits(plan: Plan) -> None:
    fleet = plan.study.fleet
    max_mw = np.where(plan.on, fleet.max_mw, 0.0)
    min_mw = np.where(plan.on, fleet.min_mw, 0.0)
    _require(plan.p_mw + plan.up_mw - max_mw, "a unit's reserve passes its maximum")
    _require(min_mw - plan.p_mw + plan.down_mw, "a unit's reserve passes its minimum")
    _require(-np.minimum(plan.up_mw, plan.down_mw), "a reserve is negative")
    _require(np.maximum(plan.up_mw, plan.down_mw) - fleet.reserve_limit_mw, "a reserve is too slow")
    is_switched = (fleet.status != FREE) & (fleet.status != plan.on)
    _require(is_switched.astype(float), "a unit is switched")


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
    _require(np.abs(np.diff(plan.p_mw, axis=0)) - allowed_mw, "a unit ramps too fast after this")
    excess_mw = np.abs(plan.p_mw[:1]) - switching_mw
    _require(np.where(_was_on(plan)[0], 0, excess_mw), "a unit starts too fast")


def _check_first_ramps(plan: Plan, initial: InitialState) -> None:
    """Into hours 0 and 1. A unit may move as far as it must to stay within its limits."""
    fleet = plan.study.fleet
    rate_mw_per_min = plan.study.grid.units.ramp_mw_per_min
    least_mw = np.maximum(fleet.min_mw, -fleet.max_mw).max(axis=0)
    change_mw = np.abs(np.diff(plan.p_mw[:2], axis=0, prepend=initial.output_mw[None]))
    resting_mw = initial.output_mw
    for hour, time_s in enumerate([initial.ramp_s, initial.first_hour_s][: len(change_mw)]):
        outside_mw = np.maximum(fleet.min_mw[hour] - resting_mw, resting_mw - fleet.max_mw[hour])
        resting_mw = np.clip(resting_mw, fleet.min_mw[hour], fleet.max_mw[hour])
        allowed_mw = np.maximum(rate_mw_per_min * max(time_s, 1e-9) / 60, outside_mw)
        switches = plan.on[hour] != _was_on(plan)[hour]
        change_mw[hour] -= np.where(switches, np.maximum(allowed_mw, least_mw), allowed_mw)
    _require(change_mw, "a unit moves too fast from its initial output")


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


class _Side(NamedTuple):
    """The total errors [hour] on one side of the kink, where all is linear in the errors."""

    participation: Floats  # [hour, unit]
    least_mw: Floats
    most_mw: Floats


class _Outage:
    """One outage, in all hours at once."""

    def __init__(self, plan: Plan, row: int, is_promised: Bools) -> None:
        study = plan.study
        self.is_promised = is_promised  # [hour]
        self.plan = plan
        self.row = row
        self.name = study.security.contingencies[row].name
        self.left = study.system.without(study.security.contingencies[row].elements)
        self.rows = plan.table.rows(slice(None), row)
        self.bounds = _bounds_after(plan, self.left)
        self.site_shares = study.system.site_shares(self.left.loads) * self.left.sites[:, None]
        buses = study.grid.buses
        self.injections_mw = (  # [hour, bus] with the offsets, and with no error
            self._at_buses(plan.p_mw * self.left.units + self.rows.offset_mw)
            + (study.sites.forecast_mw - plan.curtailed_mw) @ self.site_shares
            + (buses.transfer_mw - buses.shunt_mw) * self.left.topology.live_buses
            - study.load_mw * self.left.loads
        )

    def check_balance_and_reserves(self) -> None:
        least_mw = self.bounds.total_low_mw
        most_mw = self.bounds.total_high_mw
        kink_mw = np.clip(-self.rows.shift_mw, least_mw, most_mw)
        totals_mw = np.array([least_mw, kink_mw, most_mw])
        correction_mw = self.rows.correction_mw(totals_mw)  # [knot, hour, unit]
        uncorrected_mw = self.injections_mw.sum(axis=1) - self.rows.offset_mw.sum(axis=1)
        imbalance_mw = uncorrected_mw + totals_mw + correction_mw.sum(axis=2)
        up_mw = np.where(self.left.units, self.plan.up_mw, 0.0)
        down_mw = np.where(self.left.units, self.plan.down_mw, 0.0)
        for excess_mw, what in (
            (np.abs(imbalance_mw).max(axis=0), "power does not balance"),
            (correction_mw.max(axis=0) - up_mw, "up reserve is short"),
            (-correction_mw.min(axis=0) - down_mw, "down reserve is short"),
        ):
            excess_mw[~self.is_promised] = 0
            _require(excess_mw, f"after {self.name} {what}")

    def overloads(self) -> Overloads:
        rating_mw = self.plan.study.security.rating_mw(self.row)
        over_mw = self._worst_flows_mw(rating_mw) - rating_mw
        hour, branch = np.nonzero((over_mw > TOLERANCE_MW) & self.is_promised[:, None])
        return Overloads(hour, np.full(len(hour), self.row), branch, over_mw[hour, branch])

    def _worst_flows_mw(self, rating_mw: Floats) -> Floats:
        """[hour, branch] the largest flow either way. It is 0 where it cannot pass the rating."""
        network = self.plan.study.system.network
        reroute = self.left.topology.reroute
        flows_mw = reroute(network.flows(self.injections_mw))
        site_ptdf = reroute(network.transfer(self.site_shares))
        largest_error_mw = np.maximum(-self.bounds.low_mw, self.bounds.high_mw).T[..., None]
        worst_mw = np.zeros(flows_mw.shape)
        for side in self._sides():
            per_mismatch = -reroute(network.transfer(self._at_buses(side.participation)))
            constant_mw = flows_mw + per_mismatch * self.rows.shift_mw[:, None]
            slopes = site_ptdf[:, None] + per_mismatch  # [site, hour, branch]
            reach_mw = np.abs(constant_mw) + (np.abs(slopes) * largest_error_mw).sum(axis=0)
            at_risk = (reach_mw > rating_mw) & (side.least_mw <= side.most_mw)[:, None]
            if not at_risk.any():
                continue
            hour = np.nonzero(at_risk)[0]
            for sign in (1, -1):
                errors_mw = self._greatest_mw(sign * slopes[:, at_risk], hour, side)
                peak_mw = sign * constant_mw[at_risk] + errors_mw
                worst_mw[at_risk] = np.maximum(worst_mw[at_risk], peak_mw)
        return worst_mw

    def _sides(self) -> list[_Side]:
        least_mw = self.bounds.total_low_mw
        most_mw = self.bounds.total_high_mw
        kink_mw = -self.rows.shift_mw
        return [
            _Side(self.rows.d_up, least_mw, np.minimum(kink_mw, most_mw)),
            _Side(self.rows.d_down, np.maximum(kink_mw, least_mw), most_mw),
        ]

    def _greatest_mw(self, slopes: Floats, hour: Ints, side: _Side) -> Floats:
        """The maximum of slopes·errors over the box and this side's totals, from its dual.

        ``slopes`` is [site, point], and ``hour`` is [point]. The dual price of the total is 0 or
        one of the slopes.
        """
        low_mw = self.bounds.low_mw[hour].T
        high_mw = self.bounds.high_mw[hour].T
        best_mw = np.full(len(hour), np.inf)
        for price in (np.zeros(len(hour)), *slopes):
            box_mw = np.maximum((slopes - price) * low_mw, (slopes - price) * high_mw).sum(axis=0)
            total_mw = np.maximum(price * side.least_mw[hour], price * side.most_mw[hour])
            best_mw = np.minimum(best_mw, box_mw + total_mw)
        return best_mw

    def _at_buses(self, by_unit: Floats) -> Floats:
        """[hour, unit] added up to [hour, bus]."""
        grid = self.plan.study.grid
        hours = len(by_unit)
        cells = np.arange(hours)[:, None] * len(grid.buses) + grid.units.bus
        summed = np.bincount(cells.ravel(), by_unit.ravel(), hours * len(grid.buses))
        return np.asarray(summed, dtype=float).reshape(hours, -1)


def _bounds_after(plan: Plan, left: Remainder) -> Bounds:
    """The errors that reach the grid, after curtailment and without the sites that are lost."""
    bounds = plan.bounds
    if plan.study.errors_shrink:
        bounds = bounds.scaled(plan.share_not_curtailed)
    low_mw = np.where(left.sites, bounds.low_mw, 0.0)
    high_mw = np.where(left.sites, bounds.high_mw, 0.0)
    total_low_mw = bounds.total_low_mw - bounds.high_mw[:, ~left.sites].sum(axis=1)
    total_high_mw = bounds.total_high_mw - bounds.low_mw[:, ~left.sites].sum(axis=1)
    return Bounds(
        low_mw=low_mw,
        high_mw=high_mw,
        total_low_mw=np.maximum(total_low_mw, low_mw.sum(axis=1)),
        total_high_mw=np.minimum(total_high_mw, high_mw.sum(axis=1)),
    )
