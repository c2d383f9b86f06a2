"""Check the balance, the reserves and the flows after each outage."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.security_model import Bounds
from scenarios.system import PostContingencyGrid
from scheduler.guarantee.breach import TOLERANCE_MW, require
from scheduler.plan import NO_OVERLOADS, Overloads, Plan


class IntactGrid:
    """The schedule with nothing out, and a cheap bound on what corrections add to its flows.

    Whatever changes at the buses adds up to 0, so any mean may be taken off the PTDF. That of the
    reserves makes the bound small.
    """

    def __init__(self, plan: Plan) -> None:
        study = plan.study
        buses = study.grid.buses
        network = study.system.network
        self.plan = plan
        self.steady_mw = buses.transfer_mw - buses.shunt_mw
        self.has_load = study.load_mw.any(axis=0) | (buses.load_mw != 0)
        self.plants_mw = plan.site_mw
        self.site_shares = study.system.site_shares(study.system.without(()).loads)
        injections_mw = self.steady_mw - study.load_mw + self.plants_mw @ self.site_shares
        np.add.at(injections_mw.T, study.grid.units.bus, plan.p_mw.T)
        self.surplus_mw = injections_mw.sum(axis=1)
        self.flows_mw = network.flows(injections_mw)  # [hour, branch]
        self.site_ptdf = network.transfer(self.site_shares)

        unit_ptdf = network.ptdf_rows(study.grid.units.bus)
        self.unit_ptdf_by_branch = np.ascontiguousarray(unit_ptdf.T)
        reserve_mw = np.maximum(plan.up_mw, plan.down_mw) + TOLERANCE_MW
        self.mean_ptdf = np.average(unit_ptdf, axis=0, weights=reserve_mw.sum(axis=0))
        corrected_mw = np.abs(self.flows_mw) + reserve_mw @ np.abs(unit_ptdf - self.mean_ptdf)
        self.most_flow_mw = corrected_mw.max(axis=0) + TOLERANCE_MW * np.abs(self.mean_ptdf)


class _Side(NamedTuple):
    """The total errors [hour] on one side of the kink, where all is linear in the errors."""

    participation: Floats  # [hour, unit]
    least_mw: Floats
    most_mw: Floats


class Outage:
    """One outage, in all hours at once."""

    def __init__(self, intact: IntactGrid, row: int, is_promised: Bools) -> None:
        plan = intact.plan
        study = plan.study
        network = study.system.network
        self.intact = intact
        self.is_promised = is_promised  # [hour]
        self.plan = plan
        self.row = row
        self.name = study.security.contingencies[row].name
        self.left = study.system.without(study.security.contingencies[row].elements)
        self.rows = plan.table.rows(slice(None), row)
        self.bounds = _bounds_after(plan, self.left)
        lost_buses, self.lost_mw = _lost_injections(intact, self.left)
        self.loses_something = len(lost_buses) > 0 or not self.left.sites.all()
        self.lost_ptdf = network.ptdf_rows(lost_buses)
        self.site_ptdf = intact.site_ptdf
        if not study.sites.is_plant.all():  # An area's error falls on the loads that are left.
            self.site_ptdf = network.transfer(study.system.site_shares(self.left.loads))

    def check_balance_and_reserves(self) -> None:
        least_mw = self.bounds.total_low_mw
        most_mw = self.bounds.total_high_mw
        kink_mw = np.clip(-self.rows.shift_mw, least_mw, most_mw)
        totals_mw = np.array([least_mw, kink_mw, most_mw])
        correction_mw = self.rows.correction_mw(totals_mw)  # [knot, hour, unit]
        uncorrected_mw = self.intact.surplus_mw - self.lost_mw.sum(axis=1)
        imbalance_mw = uncorrected_mw + totals_mw + correction_mw.sum(axis=2)
        up_mw = np.where(self.left.units, self.plan.up_mw, 0.0)
        down_mw = np.where(self.left.units, self.plan.down_mw, 0.0)
        for excess_mw, what in (
            (np.abs(imbalance_mw).max(axis=0), "power does not balance"),
            (correction_mw.max(axis=0) - up_mw, "up reserve is short"),
            (-correction_mw.min(axis=0) - down_mw, "down reserve is short"),
        ):
            excess_mw[~self.is_promised] = 0
            require(excess_mw, f"after {self.name} {what}")

    def overloads(self) -> Overloads:
        """Call it once the balance and the reserves are checked."""
        rating_mw = self.plan.study.security.rating_mw(self.row)
        suspects = np.flatnonzero(self._most_flow_mw() > rating_mw)
        if not len(suspects):
            return NO_OVERLOADS
        over_mw = self._worst_flows_mw(suspects, rating_mw[suspects]) - rating_mw[suspects]
        hour, suspect = np.nonzero((over_mw > TOLERANCE_MW) & self.is_promised[:, None])
        outage = np.full(len(hour), self.row)
        return Overloads(hour, outage, suspects[suspect], over_mw[hour, suspect])

    def _most_flow_mw(self) -> Floats:
        """[branch] no flow is larger, in any hour."""
        topology = self.left.topology
        mean_ptdf = self.intact.mean_ptdf
        largest_error_mw = np.maximum(-self.bounds.low_mw, self.bounds.high_mw).max(axis=0)
        most_mw = self.intact.most_flow_mw + largest_error_mw @ np.abs(self.site_ptdf - mean_ptdf)
        most_mw += np.abs(self.lost_mw).max(axis=0) @ np.abs(self.lost_ptdf - mean_ptdf)
        most_mw += most_mw[topology.opened] @ np.abs(topology.lodf)
        return np.asarray(most_mw * topology.live_branches)

    def _worst_flows_mw(self, suspects: Ints, rating_mw: Floats) -> Floats:
        """[hour, suspect] the largest flow either way. It is 0 where it cannot pass the rating."""
        topology = self.left.topology

        def rerouted(by_branch: Floats) -> Floats:
            moved = by_branch[:, topology.opened] @ topology.lodf[:, suspects]
            return np.asarray(by_branch[:, suspects] + moved)

        unit_ptdf = rerouted(self.intact.unit_ptdf_by_branch.T)
        site_ptdf = rerouted(self.site_ptdf)
        flows_mw = rerouted(self.intact.flows_mw) + self.rows.offset_mw @ unit_ptdf
        flows_mw -= self.lost_mw @ rerouted(self.lost_ptdf)
        largest_error_mw = np.maximum(-self.bounds.low_mw, self.bounds.high_mw).T[..., None]
        worst_mw = np.zeros(flows_mw.shape)
        for side in self._sides():
            per_mismatch = -side.participation @ unit_ptdf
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


def _lost_injections(intact: IntactGrid, left: PostContingencyGrid) -> tuple[Ints, Floats]:
    """The bus of each injection that is lost, and its MW [hour, injection]."""
    study = intact.plan.study
    units = np.flatnonzero(~left.units)
    plants = np.flatnonzero(~left.sites & study.sites.is_plant)
    loads = np.flatnonzero(~left.loads & intact.has_load)
    steady_left_mw = left.transfer_mw - study.grid.buses.shunt_mw * left.topology.live_buses
    steady_lost_mw = intact.steady_mw - steady_left_mw
    steady = np.flatnonzero(steady_lost_mw)
    buses = np.concatenate([study.grid.units.bus[units], study.sites.bus[plants], loads, steady])
    mw = [
        intact.plan.p_mw[:, units],
        intact.plants_mw[:, plants],
        -study.load_mw[:, loads],
        np.tile(steady_lost_mw[steady], (study.hours, 1)),
    ]
    return buses, np.hstack(mw)


def _bounds_after(plan: Plan, left: PostContingencyGrid) -> Bounds:
    """The errors that reach the grid, without the sites that are lost."""
    bounds = plan.bounds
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
