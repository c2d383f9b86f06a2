"""Kernels that find each branch's worst flow under each outage, over the whole set of errors.

For a given total error, the worst split of it among the sites is a continuous knapsack: start each
site at its low bound, and raise the sites in order of their PTDF on the branch. The flow is then
concave in the total between the table's knots, so its maximum is at a knot or where a site fills.
"""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints, allocating, inner, kernel

# The knots: the lowest total error, the one at which the correction bends, and the highest.
LOW = 0
KINK = 1
HIGH = 2
BETWEEN_KNOTS = -1
KNOTS = (LOW, KINK, HIGH)


class Outages(NamedTuple):
    """Every outage's effect on the flows. A ``*_span`` is [outage, 2]: its part of a list."""

    source_ptdf: Floats  # [source, branch] of the whole grid: units, then scheduled curtailment
    live_sources: Bools  # [outage, source]
    live_branches: Bools  # [outage, branch]
    ratings_mw: Floats  # [outage, branch] The last row holds for all further outages.
    opened_span: Ints
    opened: Ints  # the branches that the outages open
    lodf: Floats  # [opened, branch]
    lost_span: Ints
    lost_bus: Ints  # where the outages lose fixed injection, as rows of ``lost_ptdf``
    lost_ptdf: Floats  # [bus at which some outage does, branch]
    site_ptdf: Floats  # [variant, site, branch] of the whole grid
    variant: Ints  # [outage] an area's error enters elsewhere once some of its loads are lost


BY_OUTAGE = ("live_sources", "live_branches", "opened_span", "lost_span", "variant")


class Conditions(NamedTuple):
    """One hour."""

    fixed_flows_mw: Floats  # [branch] of all but the sources
    lost_mw: Floats  # the fixed injection lost at each of ``lost_bus``
    low_mw: Floats  # [site] the bounds on the errors
    high_mw: Floats


class _Errors(NamedTuple):
    """The sites' errors under one outage, as one branch and direction feels them."""

    low_mw: Floats  # [site] 0 for a site that is lost
    high_mw: Floats
    ptdf: Floats  # [site]
    order: Ints  # the sites by falling PTDF


@kernel
def overloads(
    grid: Outages,
    hour: Conditions,
    flows_mw: Floats,
    output_mw: Floats,
    outages: Ints,
    knots_mw: Floats,
    correction_flows_mw: Floats,
    tolerance_mw: float,
) -> Floats:
    """The violated constraints, as rows for ``FlowConstraints.from_rows``.

    ``flows_mw`` are the whole grid's at the dispatch. For each of ``outages``, ``knots_mw`` has the
    total error at each knot, and ``correction_flows_mw`` [knot, branch] what its correction adds.
    """
    sites = len(hour.low_mw)
    branches = len(flows_mw)
    found = [(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)][:0]  # Numba takes an empty list's type from this.
    errors = _new_errors(sites)
    base_mw = np.empty(branches)
    corrected_mw = np.empty(branches)
    knot_flows_mw = np.empty((3, branches))
    site_ptdf = np.empty((sites, branches))
    reach_mw = np.empty(branches)
    for row, outage in enumerate(outages):
        totals_mw = knots_mw[row]
        ratings_mw = grid.ratings_mw[_row_of_ratings(grid, outage)]
        is_live = grid.live_branches[outage]
        _set_bounds(errors, grid, hour, outage)
        _copy(flows_mw, base_mw)
        _remove_lost_injections(grid, hour, outage, output_mw, base_mw)
        for knot in (LOW, KINK, HIGH):
            for branch in range(branches):
                corrected_mw[branch] = base_mw[branch] + correction_flows_mw[row, knot, branch]
            _reroute(grid, outage, corrected_mw, knot_flows_mw[knot])
        for site in range(sites):
            _reroute(grid, outage, grid.site_ptdf[grid.variant[outage], site], site_ptdf[site])
        _bound_flows(errors, totals_mw, knot_flows_mw, site_ptdf, reach_mw)
        for branch in range(branches):
            rating_mw = ratings_mw[branch]
            if reach_mw[branch] <= rating_mw + tolerance_mw or not is_live[branch]:
                continue
            for sign in (1.0, -1.0):
                for site in range(sites):
                    errors.ptdf[site] = sign * site_ptdf[site, branch]
                _rank_sites(errors)
                where = (float(outage), float(branch), sign)
                for knot in (LOW, KINK, HIGH):
                    if knot != KINK and totals_mw[knot] == totals_mw[KINK]:
                        continue
                    errors_mw, _ = _knapsack(errors, totals_mw[knot])
                    over_mw = sign * knot_flows_mw[knot, branch] - rating_mw + errors_mw
                    if over_mw > tolerance_mw:
                        found.append((*where, float(knot), totals_mw[knot], over_mw))
                total_mw, over_mw = _worst_between_knots(
                    errors, totals_mw, knot_flows_mw[:, branch], sign, rating_mw
                )
                if over_mw > tolerance_mw:
                    found.append((*where, float(BETWEEN_KNOTS), total_mw, over_mw))
    table = np.empty((len(found), 6))
    for row, failure in enumerate(found):
        for column, value in enumerate(failure):
            table[row, column] = value
    return table


@kernel
def are_within(grid: Outages, is_skipped: Bools, flows_mw: Floats, tolerance_mw: float) -> bool:
    """Whether the whole grid's flows keep the ratings once each outage's branches open."""
    rerouted_mw = np.empty(len(flows_mw))
    is_over = False
    for outage in range(len(is_skipped)):
        if is_skipped[outage]:
            continue
        _reroute(grid, outage, flows_mw, rerouted_mw)
        ratings_mw = grid.ratings_mw[_row_of_ratings(grid, outage)]
        for branch in range(len(flows_mw)):
            is_beyond = abs(rerouted_mw[branch]) > ratings_mw[branch] + tolerance_mw
            is_over |= is_beyond & grid.live_branches[outage, branch]
    return not is_over


@kernel
def linearise(
    grid: Outages, hour: Conditions, outages: Ints, branches: Ints, signs: Floats, totals_mw: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Each constraint's MW over the rating, in the parts that ``problem.LinearFlows`` names."""
    sites = len(hour.low_mw)
    ptdf = np.empty((len(outages), len(grid.source_ptdf)))
    constant_mw = np.empty(len(outages))
    errors_mw = np.empty(len(outages))
    per_total_error = np.empty(len(outages))
    site_ptdf = np.empty((len(outages), sites))
    errors = _new_errors(sites)
    for row, outage in enumerate(outages):
        branch = branches[row]
        sign = signs[row]
        for source in range(len(grid.source_ptdf)):
            ptdf[row, source] = sign * _rerouted(grid, outage, grid.source_ptdf[source], branch)
        flow_mw = _rerouted(grid, outage, hour.fixed_flows_mw, branch)
        for lost in _part(grid.lost_span, outage):
            bus_ptdf = _rerouted(grid, outage, grid.lost_ptdf[grid.lost_bus[lost]], branch)
            flow_mw -= hour.lost_mw[lost] * bus_ptdf
        constant_mw[row] = sign * flow_mw - grid.ratings_mw[_row_of_ratings(grid, outage), branch]
        for site in range(sites):
            whole_grid = grid.site_ptdf[grid.variant[outage], site]
            errors.ptdf[site] = sign * _rerouted(grid, outage, whole_grid, branch)
            is_live = grid.live_sources[outage, len(grid.source_ptdf) - sites + site]
            site_ptdf[row, site] = errors.ptdf[site] if is_live else 0.0
        _set_bounds(errors, grid, hour, outage)
        _rank_sites(errors)
        errors_mw[row], per_total_error[row] = _knapsack(errors, totals_mw[row])
    return ptdf, constant_mw, errors_mw, per_total_error, site_ptdf


@inner
def _row_of_ratings(grid: Outages, outage: int) -> int:
    return min(outage, len(grid.ratings_mw) - 1)


@inner
def _part(spans: Ints, outage: int) -> range:
    return range(spans[outage, 0], spans[outage, 1])


@inner
def _remove_lost_injections(
    grid: Outages, hour: Conditions, outage: int, output_mw: Floats, flows_mw: Floats
) -> None:
    """Take the flows of the injections that the outage loses out of the whole grid's flows."""
    for lost in _part(grid.lost_span, outage):
        _add(flows_mw, -hour.lost_mw[lost], grid.lost_ptdf[grid.lost_bus[lost]])
    for source in range(len(grid.source_ptdf)):
        if not grid.live_sources[outage, source]:
            _add(flows_mw, -output_mw[source], grid.source_ptdf[source])


@inner
def _reroute(grid: Outages, outage: int, flows: Floats, rerouted: Floats) -> None:
    """Fill ``rerouted`` with what the whole grid's flows become once the outage's branches open."""
    _copy(flows, rerouted)
    for opened in _part(grid.opened_span, outage):
        _add(rerouted, flows[grid.opened[opened]], grid.lodf[opened])


@inner
def _rerouted(grid: Outages, outage: int, flows: Floats, branch: int) -> float:
    """One branch of ``_reroute``."""
    flow = flows[branch]
    for opened in _part(grid.opened_span, outage):
        flow += grid.lodf[opened, branch] * flows[grid.opened[opened]]
    return float(flow)


@inner
def _copy(flows: Floats, target: Floats) -> None:
    for branch in range(len(flows)):
        target[branch] = flows[branch]


@inner
def _add(flows: Floats, amount: float, per_mw: Floats) -> None:
    for branch in range(len(flows)):
        flows[branch] += amount * per_mw[branch]


@allocating
def _bound_flows(
    errors: _Errors, totals_mw: Floats, knot_flows_mw: Floats, site_ptdf: Floats, reach_mw: Floats
) -> None:
    """Fill ``reach_mw`` with a cheap bound on each flow, which spares most branches the knapsack.

    The total error acts through the sites' mean PTDF, and each site adds its scatter about that.
    """
    sites, branches = site_ptdf.shape
    mean_ptdf = np.zeros(branches)
    for site in range(sites):
        _add(mean_ptdf, 1 / sites, site_ptdf[site])
    for branch in range(branches):
        at_low = abs(knot_flows_mw[LOW, branch] + mean_ptdf[branch] * totals_mw[LOW])
        at_kink = abs(knot_flows_mw[KINK, branch] + mean_ptdf[branch] * totals_mw[KINK])
        at_high = abs(knot_flows_mw[HIGH, branch] + mean_ptdf[branch] * totals_mw[HIGH])
        reach_mw[branch] = max(at_low, at_kink, at_high)
    for site in range(sites):
        largest_mw = max(-errors.low_mw[site], errors.high_mw[site])
        for branch in range(branches):
            reach_mw[branch] += abs(site_ptdf[site, branch] - mean_ptdf[branch]) * largest_mw


@allocating
def _new_errors(sites: int) -> _Errors:
    return _Errors(np.empty(sites), np.empty(sites), np.empty(sites), np.empty(sites, np.int64))


@inner
def _set_bounds(errors: _Errors, grid: Outages, hour: Conditions, outage: int) -> None:
    first_site = len(grid.source_ptdf) - len(hour.low_mw)
    for site in range(len(hour.low_mw)):
        is_live = grid.live_sources[outage, first_site + site]
        errors.low_mw[site] = hour.low_mw[site] if is_live else 0.0
        errors.high_mw[site] = hour.high_mw[site] if is_live else 0.0


@inner
def _rank_sites(errors: _Errors) -> None:
    """Fill ``order``, by insertion: there are few sites."""
    for site in range(len(errors.ptdf)):
        place = site
        while place and errors.ptdf[errors.order[place - 1]] < errors.ptdf[site]:
            errors.order[place] = errors.order[place - 1]
            place -= 1
        errors.order[place] = site


@inner
def _lowest_total(errors: _Errors) -> float:
    total_mw = 0.0
    for low_mw in errors.low_mw:
        total_mw += low_mw
    return total_mw


@inner
def _knapsack(errors: _Errors, total_mw: float) -> tuple[float, float]:
    """The greatest flow that errors with this total can add, and its slope in the total."""
    flow_mw = 0.0
    slope = errors.ptdf[errors.order[0]] if len(errors.order) else 0.0
    left_mw = total_mw - _lowest_total(errors)
    for site in errors.order:
        width_mw = errors.high_mw[site] - errors.low_mw[site]
        rise_mw = min(max(left_mw, 0.0), width_mw)
        flow_mw += errors.ptdf[site] * (errors.low_mw[site] + rise_mw)
        if left_mw >= 0 and width_mw > 0:
            slope = errors.ptdf[site]
        left_mw -= width_mw
    return flow_mw, slope


@inner
def _worst_between_knots(
    errors: _Errors, totals_mw: Floats, knot_flows_mw: Floats, sign: float, rating_mw: float
) -> tuple[float, float]:
    """Of the totals at which a site fills: the worst, and its MW over the rating."""
    worst_total_mw = np.nan
    worst_over_mw = -np.inf
    total_mw = _lowest_total(errors)
    for site in errors.order[:-1]:
        total_mw += errors.high_mw[site] - errors.low_mw[site]
        if not totals_mw[LOW] < total_mw < totals_mw[HIGH] or total_mw == totals_mw[KINK]:
            continue
        end = LOW if total_mw < totals_mw[KINK] else HIGH
        share = (total_mw - totals_mw[KINK]) / (totals_mw[end] - totals_mw[KINK])
        flow_mw = knot_flows_mw[KINK] + share * (knot_flows_mw[end] - knot_flows_mw[KINK])
        errors_mw, _ = _knapsack(errors, total_mw)
        over_mw = sign * flow_mw - rating_mw + errors_mw
        if over_mw > worst_over_mw:
            worst_total_mw = total_mw
            worst_over_mw = over_mw
    return worst_total_mw, worst_over_mw
