"""Check a schedule against its guarantee.

This shares the network model with the optimisation and nothing else: it reads the finished table,
builds bus injections, and finds the worst errors by LP duality rather than by sorting.
"""

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.study.model import FREE
from scenarios.system import Remainder
from scheduler.plan import Overloads, Plan
from scheduler.table import Rows

TOLERANCE_MW = 1e-4


class BrokenGuarantee(RuntimeError):
    """A solver's answer did not stand up. No such schedule is ever returned."""


def verify(plan: Plan) -> Overloads:
    """Raise on any breach but an overload, and return the overloads."""
    _check_dispatch(plan)
    _check_hours(plan)
    found = []
    for k, contingency in enumerate(plan.study.security.contingencies):
        left = plan.study.system.without(contingency.elements)
        over_mw = _Outage(plan, contingency.name, left, plan.table.rows(slice(None), k)).check(
            k > 0
        )
        hour, branch = np.nonzero(over_mw > TOLERANCE_MW)
        found.append((hour, np.full(len(hour), k), branch, over_mw[hour, branch]))
    hour, outage, branch, mw = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(-mw, kind="stable")
    return Overloads(hour[order], outage[order], branch[order], mw[order])


def _require(excess_mw: Floats, what: str) -> None:
    """``excess_mw`` has an hour on its first axis."""
    broken = ~(excess_mw <= TOLERANCE_MW)
    if broken.any():
        where = tuple(np.argwhere(broken)[0])
        raise BrokenGuarantee(f"hour {where[0]}: {what}, by {excess_mw[where]:.3g} MW")


def _check_dispatch(plan: Plan) -> None:
    fleet = plan.study.fleet
    _require(plan.p_mw + plan.up_mw - fleet.max_mw * plan.on, "a unit's reserve passes its maximum")
    _require(
        fleet.min_mw * plan.on - plan.p_mw + plan.down_mw, "a unit's reserve passes its minimum"
    )
    _require(-np.minimum(plan.up_mw, plan.down_mw), "a reserve is negative")
    _require(np.maximum(plan.up_mw, plan.down_mw) - fleet.reserve_limit_mw, "a reserve is too slow")
    _require(1.0 * ((fleet.status != FREE) & (fleet.status != plan.on)), "a unit is switched")


def _check_hours(plan: Plan) -> None:
    units, fleet, on = plan.study.grid.units, plan.study.fleet, plan.on
    ramp_mw = 60 * units.ramp_mw_per_min
    first_mw = np.maximum(ramp_mw, np.maximum(fleet.min_mw, -fleet.max_mw).max(axis=0))
    allowed_mw = np.where(on[1:] == on[:-1], ramp_mw, first_mw)
    _require(np.abs(np.diff(plan.p_mw, axis=0)) - allowed_mw, "a unit ramps too fast after this")
    before = on[0] if fleet.initially_on is None else fleet.initially_on
    _require(np.where(before, 0, np.abs(plan.p_mw[:1]) - first_mw), "a unit starts too fast")
    switched = (on != np.vstack([before, on[:-1]])) & (fleet.status == FREE).any(axis=0)
    for hour, unit in np.argwhere(switched):
        length_h = (units.min_up_h if on[hour, unit] else units.min_down_h)[unit]
        if (on[hour : hour + length_h, unit] != on[hour, unit]).any():
            raise BrokenGuarantee(f"hour {hour}: gen:{units.number[unit]} switches back too soon")


class _Outage:
    """One outage in all hours at once. On each side of the kink, all is linear in the errors."""

    def __init__(self, plan: Plan, name: str, left: Remainder, rows: Rows) -> None:
        self.plan, self.name, self.left, self.rows = plan, name, left, rows
        bounds = plan.bounds
        if plan.study.errors_shrink:
            bounds = bounds.scaled(plan.share_not_curtailed)
        gone = ~left.sites
        self.low_mw, self.high_mw = bounds.low_mw * left.sites, bounds.high_mw * left.sites
        least = bounds.total_low_mw - bounds.high_mw[:, gone].sum(axis=1)
        most = bounds.total_high_mw - bounds.low_mw[:, gone].sum(axis=1)
        self.least_mw = np.maximum(least, self.low_mw.sum(axis=1))
        self.most_mw = np.minimum(most, self.high_mw.sum(axis=1))

    def check(self, after_outage: bool) -> Floats:
        """Returns [hour, branch] the most by which a flow exceeds its rating."""
        plan, left, rows = self.plan, self.left, self.rows
        study, buses = plan.study, plan.study.grid.buses
        shares = study.system.site_shares(left.loads) * left.sites[:, None]
        at_kink = (
            self._at_buses(plan.p_mw * left.units + rows.offset_mw)
            + (study.sites.forecast_mw - plan.curtailed_mw) @ shares
            + (buses.transfer_mw - buses.shunt_mw) * left.topology.live_buses
            - study.load_mw * left.loads
        )
        self._check_units(at_kink.sum(axis=1) - rows.offset_mw.sum(axis=1))
        network, reroute = study.system.network, left.topology.reroute
        flows_mw, per_site = reroute(network.flows(at_kink)), reroute(network.transfer(shares))
        rating_mw = study.security.ratings_mw[int(after_outage)]
        worst_mw, kink_mw = np.zeros(flows_mw.shape), -rows.shift_mw
        for vector, least, most in (
            (rows.d_up, self.least_mw, np.minimum(kink_mw, self.most_mw)),
            (rows.d_down, np.maximum(kink_mw, self.least_mw), self.most_mw),
        ):
            per_mismatch = -reroute(network.transfer(self._at_buses(vector)))
            constant = flows_mw + per_mismatch * rows.shift_mw[:, None]
            slopes = per_site[:, None] + per_mismatch  # [site, hour, branch]
            size = np.maximum(-self.low_mw, self.high_mw).T[..., None]
            near = np.abs(constant) + (np.abs(slopes) * size).sum(axis=0) > rating_mw
            near &= (least <= most)[:, None]
            for sign in (1, -1):
                peak = sign * constant[near] + self._greatest(sign * slopes, near, least, most)
                worst_mw[near] = np.maximum(worst_mw[near], peak)
        return np.asarray(worst_mw - rating_mw)

    def _greatest(self, slopes: Floats, where: Bools, least: Floats, most: Floats) -> Floats:
        """max of slopes·e over the box, with the total in [least, most], from its dual."""
        hour, slopes = np.nonzero(where)[0], slopes[:, where]
        low, high, best = self.low_mw[hour].T, self.high_mw[hour].T, np.full(len(hour), np.inf)
        for price in (np.zeros(len(hour)), *slopes):
            box = np.maximum((slopes - price) * low, (slopes - price) * high).sum(axis=0)
            best = np.minimum(best, box + np.maximum(price * least[hour], price * most[hour]))
        return best

    def _check_units(self, imbalance_mw: Floats) -> None:
        plan, rows, after = self.plan, self.rows, f"after {self.name}"
        kink_mw = np.clip(-rows.shift_mw, self.least_mw, self.most_mw)
        totals_mw = np.array([self.least_mw, kink_mw, self.most_mw])
        correction = rows.correction_mw(totals_mw)
        unbalanced = np.abs(imbalance_mw + totals_mw + correction.sum(axis=2)).max(axis=0)
        _require(unbalanced, f"{after} power does not balance")
        _require(
            correction.max(axis=0) - plan.up_mw * self.left.units, f"{after} up reserve is short"
        )
        _require(
            -correction.min(axis=0) - plan.down_mw * self.left.units,
            f"{after} down reserve is short",
        )

    def _at_buses(self, by_unit: Floats) -> Floats:
        grid = self.plan.study.grid
        cells = np.arange(len(by_unit))[:, None] * len(grid.buses) + grid.units.bus
        summed = np.bincount(cells.ravel(), by_unit.ravel(), len(by_unit) * len(grid.buses))
        return np.asarray(summed, dtype=float).reshape(len(by_unit), -1)
