"""Schedule the day again for the grid as it is after some outages."""

import logging
from collections.abc import Collection
from dataclasses import fields, replace
from typing import TypeVar

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import Bounds, Contingency, Fleet, Security, Study
from scenarios.system import Remainder, Sites
from scheduler.assembly import Assembly
from scheduler.errors import Deadline, NoSolution, SolverFailure, UnsolvedError
from scheduler.guarantee import BrokenGuarantee
from scheduler.plan import Plan, Scope
from scheduler.problem import Problem
from scheduler.solution import Solution
from scheduler.solve import solve_blocks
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
    study, bounds, outages = _reduced(plan, left)
    problem, deadline = Problem(study, bounds), Deadline(None)
    hours, solutions = [], list[Solution]()
    for hour in range(study.hours):
        try:
            solutions += solve_blocks(problem, [range(hour, hour + 1)], deadline)
            hours.append(hour)
        except NoSolution:
            continue
        except (SolverFailure, UnsolvedError) as error:
            _log_failure(f"hour {hour}", error)
    if not hours:
        return None
    rows = np.array(hours)
    hourly = {name: _in_hours(getattr(study, name), rows) for name in ("fleet", "sites")}
    assembly = Assembly(
        replace(study, load_mw=study.load_mw[rows], **hourly), _in_hours(bounds, rows)
    )
    try:
        for solution in solutions:
            assembly.add(solution)
        part = assembly.plan()
    except (BrokenGuarantee, SolverFailure) as error:
        _log_failure("the day", error)
        return None
    planned_hours = np.isin(np.arange(study.hours), hours)
    return _in_whole_study(part, plan, left, Scope(frozenset(out), planned_hours, outages))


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


def _in_hours(value: _T, hours: Ints) -> _T:
    """Of a value whose 2-D arrays, and totals, go by hour."""
    arrays = {field.name: getattr(value, field.name) for field in fields(value)}
    hourly = [name for name, a in arrays.items() if np.ndim(a) == 2 or name.startswith("total")]
    return replace(value, **{name: arrays[name][hours] for name in hourly})


def _reduced(plan: Plan, left: Remainder) -> tuple[Study, Bounds, dict[frozenset[int], int]]:
    whole, topology, units, kept = plan.study, left.topology, left.units, left.sites
    buses, fleet, sites, old = topology.live_buses, whole.fleet, whole.sites, plan.bounds
    grid = replace(
        whole.grid,
        buses=replace(whole.grid.buses, load_mw=whole.grid.buses.load_mw * left.loads),
        units=replace(whole.grid.units, ramp_mw_per_min=np.full(len(units), np.inf)),
    ).part(buses, topology.live_branches, units)
    study = replace(
        whole,
        grid=grid,
        load_mw=(whole.load_mw * left.loads)[:, buses],
        fleet=Fleet(
            min_mw=fleet.min_mw[:, units],
            max_mw=fleet.max_mw[:, units],
            status=plan.on[:, units].astype(np.int64),
            initially_on=None,
            up_price=fleet.up_price[units],
            down_price=fleet.down_price[units],
            reserve_limit_mw=fleet.reserve_limit_mw[units],
        ),
        sites=Sites(
            names=tuple(name for name, live in zip(sites.names, kept, strict=True) if live),
            bus=np.where(sites.is_plant, (np.cumsum(buses) - 1)[sites.bus], -1)[kept],
            area=sites.area[kept],
            capacity_mw=sites.capacity_mw[kept],
            forecast_mw=sites.forecast_mw[:, kept],
            expected_mw=sites.expected_mw[:, kept],
        ),
    )
    number = {name: element for element, name in enumerate(study.system.names)}
    contingencies, outages = list[Contingency](), {}
    for contingency in whole.security.contingencies:
        still = [e for e in contingency.elements if whole.system.names[e] in number]
        if frozenset(still) not in outages:
            outages[frozenset(still)] = len(contingencies)
            elements = tuple(number[whole.system.names[e]] for e in still)
            contingencies.append(Contingency(contingency.name, elements))
    # The grid is already past an outage, so those ratings hold in its base case too.
    ratings_mw = np.tile(whole.security.ratings_mw[1, topology.live_branches], (2, 1))
    study = replace(
        study, security=Security(tuple(contingencies), ratings_mw, whole.security.redispatch)
    )
    low, high = (np.ascontiguousarray(a[:, kept]) for a in (old.low_mw, old.high_mw))
    total_low = np.maximum(old.total_low_mw - old.high_mw[:, ~kept].sum(axis=1), low.sum(axis=1))
    total_high = np.minimum(old.total_high_mw - old.low_mw[:, ~kept].sum(axis=1), high.sum(axis=1))
    return study, Bounds(low, high, total_low, total_high), outages
