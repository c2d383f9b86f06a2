"""Schedule the day again for the grid as it is after some outages."""

import logging
from collections.abc import Collection
from dataclasses import fields, replace
from itertools import compress
from typing import TypeVar

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.grid.model import Grid
from scenarios.study.model import Bounds, Contingency, Fleet, Security, Study
from scenarios.system import Remainder, Sites
from scheduler.assembly import Assembly
from scheduler.errors import Deadline, NoSolution, SolverFailure, UnsolvedError
from scheduler.guarantee import BrokenGuarantee
from scheduler.plan import Plan, Scope
from scheduler.problem import Problem
from scheduler.solution import Solution
from scheduler.solve import solve_spans
from scheduler.table import Table

_T = TypeVar("_T", Bounds, Fleet, Sites)


def reschedule(plan: Plan, out: Collection[int]) -> Plan | None:
    """A plan for the same study with the elements ``out`` lost. None if no hour was solved.

    Each hour is solved apart, and the commitment ``on`` stays that of ``plan``. Units that are out
    have no output, reserve or correction. An hour is left out of ``planned_hours`` if it is
    infeasible, or if the solver fails, which is logged. It then keeps the dispatch, curtailment and
    costs of ``plan``, with no reserves and a table of zeros.
    """
    left = plan.study.system.without(out)
    if not left.units.any():
        return None
    study, outage_rows = _study_of_remainder(plan, left)
    bounds = _bounds_of_remainder(plan.bounds, left.sites)
    solutions = _solve_each_hour(Problem(study, bounds))
    if not solutions:
        return None
    planned_hours = np.isin(np.arange(study.hours), list(solutions))
    assembly = Assembly(_study_in_hours(study, planned_hours), _in_hours(bounds, planned_hours))
    try:
        for solution in solutions.values():
            assembly.add(solution)
        part = assembly.plan()
    except (BrokenGuarantee, SolverFailure) as error:
        _log_failure("the day", error)
        return None
    return _in_whole_study(part, plan, left, Scope(frozenset(out), planned_hours, outage_rows))


def _solve_each_hour(problem: Problem) -> dict[int, Solution]:
    """By hour, for those that have a solution."""
    solutions = {}
    for hour in range(problem.study.hours):
        try:
            solutions[hour] = next(solve_spans(problem, [range(hour, hour + 1)], Deadline(None)))
        except NoSolution:
            continue
        except (SolverFailure, UnsolvedError) as error:
            _log_failure(f"hour {hour}", error)
    return solutions


def _in_whole_study(part: Plan, original: Plan, left: Remainder, scope: Scope) -> Plan:
    """``part`` has only the hours solved and the elements left. Number them as the study does."""
    planned = scope.planned_hours

    def by_unit(values: Floats) -> Floats:
        whole = np.zeros(original.p_mw.shape)
        whole[np.ix_(planned, left.units)] = values
        return whole

    def by_hour(values: Floats, otherwise: Floats) -> Floats:
        whole = otherwise.copy()
        whole[planned] = values
        return whole

    accepted = replace(
        part.accepted,
        hour=np.flatnonzero(planned)[part.accepted.hour],
        branch=np.flatnonzero(left.topology.live_branches)[part.accepted.branch],
    )
    return Plan(
        study=original.study,
        bounds=original.bounds,
        p_mw=np.where(planned[:, None], by_unit(part.p_mw), original.p_mw),
        on=original.on,
        up_mw=by_unit(part.up_mw),
        down_mw=by_unit(part.down_mw),
        taken=by_hour(part.share_not_curtailed, original.share_not_curtailed),
        table=_whole_table(part.table, planned, left.units),
        accepted=accepted,
        costs=by_hour(part.costs, original.costs),
        lower_bound=None,
        timed_out=part.timed_out,
        trace=part.trace,
        scope=scope,
    )


def _whole_table(part: Table, planned_hours: Bools, live_units: Bools) -> Table:
    """The table with zeros for the other hours and units."""
    zero_vector = len(part.vectors)
    vectors = np.zeros((zero_vector + 1, len(live_units)))
    vectors[:zero_vector, live_units] = part.vectors
    index = np.full((len(planned_hours), *part.index.shape[1:]), zero_vector)
    index[planned_hours] = part.index
    shift_mw = np.zeros(index.shape[:2])
    shift_mw[planned_hours] = part.shift_mw
    return Table(shift_mw, index, vectors)


def _log_failure(span: str, error: Exception) -> None:
    logging.getLogger("agc_sim").warning(
        "The solver failed to reschedule %s, so a schedule may yet exist: %s", span, error
    )


def _study_in_hours(study: Study, hours: Bools) -> Study:
    return replace(
        study,
        load_mw=study.load_mw[hours],
        fleet=_in_hours(study.fleet, hours),
        sites=_in_hours(study.sites, hours),
    )


def _in_hours(record: _T, hours: Bools) -> _T:
    """Just these hours of a record whose 2-D arrays, and totals, go by hour."""
    changes = {}
    for field in fields(record):
        values = getattr(record, field.name)
        if np.ndim(values) == 2 or field.name.startswith("total"):
            changes[field.name] = values[hours]
    return replace(record, **changes)


def _study_of_remainder(plan: Plan, left: Remainder) -> tuple[Study, dict[frozenset[int], int]]:
    """A study of just the elements that are left, and the ``outage_rows`` of its table."""
    whole = plan.study
    study = replace(
        whole,
        grid=_grid_of_remainder(whole.grid, left),
        load_mw=(whole.load_mw * left.loads)[:, left.topology.live_buses],
        fleet=_fleet_of_remainder(whole.fleet, plan.on, left.units),
        sites=_sites_of_remainder(whole.sites, left),
    )
    contingencies, outage_rows = _further_outages(whole, study.system.names)
    # The grid is already past an outage, so those ratings hold in its base case too.
    ratings_mw = np.tile(whole.security.outage_rating_mw[left.topology.live_branches], (2, 1))
    security = Security(contingencies, ratings_mw, whole.security.redispatch)
    return replace(study, security=security), outage_rows


def _grid_of_remainder(grid: Grid, left: Remainder) -> Grid:
    """It has no ramp limits, since each hour is solved apart."""
    buses = replace(grid.buses, load_mw=grid.buses.load_mw * left.loads)
    units = replace(grid.units, ramp_mw_per_min=np.full(len(grid.units), np.inf))
    whole = replace(grid, buses=buses, units=units)
    return whole.part(left.topology.live_buses, left.topology.live_branches, left.units)


def _fleet_of_remainder(fleet: Fleet, on: Bools, live_units: Bools) -> Fleet:
    return Fleet(
        min_mw=fleet.min_mw[:, live_units],
        max_mw=fleet.max_mw[:, live_units],
        status=on[:, live_units].astype(np.int64),
        initially_on=None,
        up_price=fleet.up_price[live_units],
        down_price=fleet.down_price[live_units],
        reserve_limit_mw=fleet.reserve_limit_mw[live_units],
    )


def _sites_of_remainder(sites: Sites, left: Remainder) -> Sites:
    new_position_of_bus = np.cumsum(left.topology.live_buses) - 1
    return Sites(
        names=tuple(compress(sites.names, left.sites)),
        bus=np.where(sites.is_plant, new_position_of_bus[sites.bus], -1)[left.sites],
        area=sites.area[left.sites],
        capacity_mw=sites.capacity_mw[left.sites],
        forecast_mw=sites.forecast_mw[:, left.sites],
        expected_mw=sites.expected_mw[:, left.sites],
    )


def _bounds_of_remainder(bounds: Bounds, live_sites: Bools) -> Bounds:
    """The total's bounds widen by what the lost sites' errors could have offset."""
    low_mw = np.ascontiguousarray(bounds.low_mw[:, live_sites])
    high_mw = np.ascontiguousarray(bounds.high_mw[:, live_sites])
    total_low_mw = bounds.total_low_mw - bounds.high_mw[:, ~live_sites].sum(axis=1)
    total_high_mw = bounds.total_high_mw - bounds.low_mw[:, ~live_sites].sum(axis=1)
    return Bounds(
        low_mw=low_mw,
        high_mw=high_mw,
        total_low_mw=np.maximum(total_low_mw, low_mw.sum(axis=1)),
        total_high_mw=np.minimum(total_high_mw, high_mw.sum(axis=1)),
    )


def _further_outages(
    whole: Study, names_left: tuple[str, ...]
) -> tuple[tuple[Contingency, ...], dict[frozenset[int], int]]:
    """The study's outages of the elements left, numbered anew; and their rows, by old numbers."""
    new_number = {name: element for element, name in enumerate(names_left)}
    names = whole.system.names
    contingencies: list[Contingency] = []
    outage_rows: dict[frozenset[int], int] = {}
    for outage in whole.security.contingencies:
        elements = [element for element in outage.elements if names[element] in new_number]
        if frozenset(elements) not in outage_rows:
            outage_rows[frozenset(elements)] = len(contingencies)
            renumbered = tuple(new_number[names[element]] for element in elements)
            contingencies.append(Contingency(outage.name, renumbered))
    return tuple(contingencies), outage_rows
