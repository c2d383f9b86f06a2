"""Benders cuts: what a weighted sum of an outage's flow constraints demands of the first stage."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scenarios.arrays import Floats, Ints
from scheduler.methods.subproblem import Subproblem
from scheduler.network.flow_constraints import FlowConstraints
from scheduler.network.worst_flows import HIGH, KNOTS, LOW
from scheduler.problem import TOLERANCE_MW, LinearFlows


@dataclass(frozen=True, eq=False)
class Cuts:
    """Rows for one hour of the master problem:

    per_output @ output + per_up @ up + per_down @ down + per_bound_share @ shares + constant
    <= per_overload @ (the overload of each of ``pairs``)
    """

    per_output: Floats  # [cut, source]
    per_up: Floats  # [cut, unit]
    per_down: Floats
    per_bound_share: list[Floats]  # [cut, site] for the low and high bounds, while caps are chosen
    constant_mw: Floats
    per_overload: sparse.csr_array  # [cut, pair]
    pairs: Ints
    # Prices, and the real-time dispatch, need to know what ``constant_mw`` is made of.
    outage: Ints  # [cut]
    per_need_mw: Floats  # [cut, knot] of what the correction there must add up to
    constraints: FlowConstraints
    weights: sparse.csr_array  # [cut, constraint]
    knot_weights: Floats  # [constraint, knot]

    def __len__(self) -> int:
        return len(self.constant_mw)

    @property
    def per_lost_mw(self) -> Floats:
        """[cut] of the fixed injection that its outage loses."""
        return np.asarray(self.per_need_mw.sum(axis=1))


def cuts_of_single_constraints(subproblem: Subproblem, constraints: FlowConstraints) -> Cuts:
    """One that no correction can meet, even taken alone, gives a cut without any LP."""
    count = len(constraints)
    return violated_cuts(subproblem, constraints, np.ones(count), np.arange(count))


def cuts_from_duals(subproblem: Subproblem, failing: FlowConstraints) -> Cuts | None:
    """One for each outage that the best corrections still fail, once its LP is solved."""
    is_binding = (subproblem.duals > 1e-9) & np.isin(subproblem.constraints.outage, failing.outage)
    if not is_binding.any():
        return None
    constraints = subproblem.constraints[is_binding]
    return violated_cuts(subproblem, constraints, subproblem.duals[is_binding], constraints.outage)


def violated_cuts(
    subproblem: Subproblem, constraints: FlowConstraints, weights: Floats, cut_of_constraint: Ints
) -> Cuts:
    """A cut for each value of ``cut_of_constraint``, whose constraints are all of one outage.

    The weighted flow is linear in the correction at each knot, so the best correction within the
    reserves is a continuous knapsack. Its dual price bounds that flow for any other reserves too.
    """
    problem = subproblem.problem
    decision = subproblem.decision
    _, first_row, cut = np.unique(cut_of_constraint, return_index=True, return_inverse=True)
    outage = constraints.outage[first_row]  # [cut]
    live_sources = problem.live_sources[outage]
    live_units = live_sources[:, : problem.unit_count]
    by_cut = np.argsort(cut, kind="stable")
    starts = np.append(0, np.bincount(cut).cumsum())

    def summing(row_weights: Floats) -> sparse.csr_array:
        """[cut, constraint] the matrix that adds up each cut's constraints."""
        arrays = (row_weights[by_cut], by_cut, starts)
        return sparse.csr_array(arrays, shape=(len(outage), len(constraints)))

    # The flows before any correction.
    flows = problem.linearise(subproblem.hour, constraints, decision.bound_shares)
    weighted = summing(weights)
    per_output = (weighted @ flows.ptdf) * live_sources
    constant_mw = weighted @ (flows.constant_mw + flows.errors_mw)

    # What the best correction at each knot adds to them.
    per_up = np.zeros(live_units.shape)
    per_down = np.zeros(live_units.shape)
    up_mw = decision.up_mw * live_units
    down_mw = decision.down_mw * live_units
    lost_fixed_mw = problem.lost_mw(subproblem.hour)[outage]
    knot_weights = subproblem.knot_weights(constraints.outage, constraints.total_mw)
    prices = np.empty((len(outage), len(KNOTS)))
    for knot in KNOTS:
        ptdf = summing(weights * knot_weights[:, knot]) @ flows.ptdf[:, : problem.unit_count]
        need_mw = subproblem.need_mw[problem.group[outage], knot]
        price = _marginal_ptdf(ptdf, up_mw, down_mw, need_mw)
        per_up -= np.maximum(price[:, None] - ptdf, 0) * live_units
        per_down -= np.maximum(ptdf - price[:, None], 0) * live_units
        per_output += price[:, None] * ~live_sources
        constant_mw += price * (lost_fixed_mw - subproblem.knots_mw[outage, knot])
        prices[:, knot] = price

    excess_mw = (
        per_output @ decision.output_mw
        + per_up @ decision.up_mw
        + per_down @ decision.down_mw
        + constant_mw
    )
    per_bound_share = []
    if decision.bound_shares:
        per_total = weighted @ (flows.per_total_error[:, None] * knot_weights) - prices
        per_bound_share = _slopes_in_bounds(subproblem, flows, weighted, outage, per_total)
        constant_mw -= np.hstack(per_bound_share) @ np.concatenate(decision.bound_shares)

    allowed_mw = weighted @ decision.allowed.of(constraints)
    violated = np.flatnonzero(excess_mw - allowed_mw > TOLERANCE_MW / 2)
    pairs, pair = np.unique(constraints.pair, return_inverse=True)
    per_overload = sparse.csr_array((weights, (cut, pair)), shape=(len(outage), len(pairs)))
    per_overload = per_overload[violated]
    used_pairs = np.unique(per_overload.indices)
    return Cuts(
        per_output=per_output[violated],
        per_up=per_up[violated],
        per_down=per_down[violated],
        per_bound_share=[slopes[violated] for slopes in per_bound_share],
        constant_mw=constant_mw[violated],
        per_overload=per_overload[:, used_pairs],
        pairs=pairs[used_pairs],
        outage=outage[violated],
        per_need_mw=prices[violated],
        constraints=constraints,
        weights=weighted[violated],
        knot_weights=knot_weights,
    )


def _slopes_in_bounds(
    subproblem: Subproblem,
    flows: LinearFlows,
    weighted: sparse.csr_array,
    outage: Ints,
    per_total: Floats,
) -> list[Floats]:
    """``Cuts.per_bound_share``, given each cut's slope [cut, knot] in the total error at the knots.

    The worst flow is concave in the bounds, so away from these bounds a cut asks a little too much.
    """
    problem = subproblem.problem
    hour = subproblem.hour
    shares = subproblem.decision.bound_shares
    assert shares
    is_live = problem.live_sources[outage, problem.unit_count :]
    beyond_total = flows.site_ptdf - flows.per_total_error[:, None]
    per_low = (weighted @ beyond_total.clip(max=0)) * problem.withstood.low_mw[hour] * is_live
    per_high = (weighted @ beyond_total.clip(min=0)) * problem.withstood.high_mw[hour] * is_live
    for knot in (LOW, HIGH):
        knot_per_low, knot_per_high = problem.knot_slopes_mw(hour, knot, shares)
        per_low += per_total[:, knot, None] * knot_per_low[outage]
        per_high += per_total[:, knot, None] * knot_per_high[outage]
    return [per_low, per_high]


def _marginal_ptdf(ptdf: Floats, up_mw: Floats, down_mw: Floats, need_mw: Floats) -> Floats:
    """[cut] the knapsack's dual price.

    Start every unit fully down, and raise the least harmful first, until the need is met. The
    price is the PTDF of the last unit raised.
    """
    order = np.argsort(ptdf, axis=1)
    raised_mw = np.take_along_axis(up_mw + down_mw, order, axis=1).cumsum(axis=1)
    wanted_mw = np.minimum(need_mw + down_mw.sum(axis=1), raised_mw[:, -1])
    is_enough = raised_mw >= np.maximum(wanted_mw - 1e-9, 1e-12)[:, None]
    cuts = np.arange(len(ptdf))
    last_unit = order[cuts, is_enough.argmax(axis=1)]
    return np.asarray(ptdf[cuts, last_unit])
