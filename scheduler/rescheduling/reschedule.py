"""Schedule again for the grid as it is after some outages."""

import logging
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Bools, Ints
from scenarios.study.model import Study
from scenarios.study.security_model import Bounds
from scenarios.system import PostContingencyGrid
from scheduler.errors import NoSolution, SolverFailure, UnsolvedError
from scheduler.guarantee import BrokenGuarantee
from scheduler.horizon.reduced_study import (
    bounds_after_outage,
    in_hours,
    study_after_outage,
    study_in_hours,
)
from scheduler.horizon.spans import solve_spans
from scheduler.methods.solution import Solution
from scheduler.plan import Plan, Scope
from scheduler.plan_builder import PlanBuilder
from scheduler.problem import LONG_HORIZON_H, TOLERANCE_MW, Problem
from scheduler.rescheduling import look_ahead
from scheduler.rescheduling.look_ahead import Present
from scheduler.table import Table
from scheduler.time_limit import Deadline
from scheduler.uncertainty.caps import with_caps_lowered

__all__ = ["Present", "Rescheduler", "depends_on_present", "reschedule"]


class _Part(NamedTuple):
    """A plan of just the hours solved and the elements left."""

    plan: Plan
    hours: Ints  # [its hour] that of the study
    is_secure: Bools  # [its hour]
    on: Bools  # [its hour, unit of the study]


def depends_on_present(plan: Plan) -> bool:
    """If not, ``reschedule`` ignores ``present``, and one answer serves every time and every run.

    That is so if no unit has a ramp limit or is ever off, there is no store, and the horizon is
    short enough to solve whole.
    """
    study = plan.study
    return bool(
        study.hours > LONG_HORIZON_H
        or len(study.storage)
        or np.isfinite(study.grid.units.ramp_mw_per_min).any()
        or (study.fleet.has_capacity & ~plan.on).any()
    )


def reschedule(plan: Plan, out: Collection[int], present: Present | None = None) -> Plan | None:
    """A plan for the same study with the elements ``out`` lost. None if no hour was solved.

    ``plan`` is the original one. Units that are out have no output, reserve or correction. An hour
    that is not among the new ``planned_hours`` keeps the dispatch, commitment, curtailment and
    costs of ``plan``, with no reserves and a table of zeros. A solver's failure is logged.

    From a ``present``, the hours ahead are planned together, as ``look_ahead`` describes. Otherwise
    each hour is solved apart with the commitment of ``plan``, and is left out if it is infeasible.
    """
    left = plan.study.system.without(out)
    if not left.units[plan.study.grid.units.shown].any():
        return None
    if not depends_on_present(plan):
        present = None
    hours = present.hours_ahead(plan.study) if present else np.arange(plan.study.hours)
    study, outage_rows = study_after_outage(plan.study, plan.on, hours, left)
    final_mwh = plan.stored_mwh[1:]
    has_store = left.units[plan.study.grid.units.stores]
    storage = replace(study.storage, final_mwh=final_mwh[hours[-1], has_store])
    study = replace(study, storage=storage)
    if present and not out:  # With all in service again, so are the normal ratings.
        study = replace(study, security=plan.study.security)
    bounds = bounds_after_outage(in_hours(plan.uncapped_bounds or plan.bounds, hours), left.sites)
    try:
        if present:
            present = present.of_units(left.units, plan.study.grid.units.stores)
            part = _from_present(study, bounds, hours, present, left.units)
        else:
            part = _hour_by_hour(study, bounds, plan.on)
    except NoSolution:
        return None
    except (BrokenGuarantee, SolverFailure) as error:
        _log_failure("the day", error)
        return None
    every_hour = np.arange(plan.study.hours)
    planned_hours = np.isin(every_hour, part.hours)
    secure_hours = np.isin(every_hour, part.hours[part.is_secure])
    final_mwh[np.ix_(part.hours, has_store)] = part.plan.stored_mwh[1:]
    scope = Scope(frozenset(out), planned_hours, secure_hours, outage_rows, final_mwh)
    return _in_whole_study(part, plan, left, scope)


def _from_present(
    study: Study, bounds: Bounds, hours: Ints, present: Present, live_units: Bools
) -> _Part:
    plan, is_secure = look_ahead.solve(study, bounds, present)
    on = np.zeros((len(hours), len(live_units)), dtype=bool)
    on[:, live_units] = plan.on
    return _Part(plan, hours, is_secure, on)


def _hour_by_hour(study: Study, bounds: Bounds, on: Bools) -> _Part:
    """With no ramp limits. Raises NoSolution if no hour has one."""
    units = replace(study.grid.units, ramp_mw_per_min=np.full(len(study.grid.units), np.inf))
    study = replace(study, grid=replace(study.grid, units=units))
    solutions: list[Solution] = []
    for capped in with_caps_lowered(Problem(study, bounds), _solve_each_hour):
        solutions = max(solutions, _solve_each_hour(capped), key=len)
        if len(solutions) == study.hours:
            break
    if not solutions:
        raise NoSolution
    bounds = solutions[0].hours[0].problem.bounds  # with the caps of these solutions
    hours = np.concatenate([solution.stands_for for solution in solutions]).ravel()
    builder = PlanBuilder(study_in_hours(study, hours), in_hours(bounds, hours))
    for position, solution in enumerate(solutions):
        builder.add(replace(solution, copies=np.array([[position]])))
    return _Part(builder.plan(), hours, np.ones(len(hours), dtype=bool), on[hours])


def _solve_each_hour(problem: Problem) -> list[Solution]:
    """For those that have a solution."""
    solutions: list[Solution] = []
    for hour in range(problem.study.hours):
        try:
            solutions += solve_spans(problem, [range(hour, hour + 1)], Deadline(None))
        except NoSolution:
            continue
        except (SolverFailure, UnsolvedError) as error:
            _log_failure(f"hour {hour}", error)
    return solutions


def _in_whole_study(part: _Part, original: Plan, left: PostContingencyGrid, scope: Scope) -> Plan:
    """Number the hours and the elements as the study does."""
    new = part.plan
    is_link_end = original.study.grid.units.is_link_end  # Nobody has to start a repaired link.
    nothing_mw = np.zeros(original.p_mw.shape)

    def by_hour(values: NDArray[Any], otherwise: NDArray[Any]) -> NDArray[Any]:
        whole = otherwise.copy()
        whole[part.hours] = values
        return whole

    def by_unit(values: NDArray[Any], otherwise: NDArray[Any]) -> NDArray[Any]:
        all_units = nothing_mw[part.hours]
        all_units[:, left.units] = values
        return by_hour(all_units, otherwise)

    accepted = replace(
        new.accepted,
        hour=part.hours[new.accepted.hour],
        branch=np.flatnonzero(left.topology.live_branches)[new.accepted.branch],
    )
    return Plan(
        study=original.study,
        bounds=_whole_bounds(part, original, left.sites),
        p_mw=by_unit(new.p_mw, original.p_mw),
        on=by_hour(part.on | is_link_end, original.on),
        up_mw=by_unit(new.up_mw, nothing_mw),
        down_mw=by_unit(new.down_mw, nothing_mw),
        taken=by_hour(new.share_not_curtailed, original.share_not_curtailed),
        table=_whole_table(new.table, part.hours, original.study.hours, left.units),
        accepted=accepted,
        costs=by_hour(new.costs, original.costs),
        lower_bound=None,
        timed_out=new.timed_out,
        trace=new.trace,
        scope=scope,
        other_reserves_mw={
            name: by_unit(mw, nothing_mw) for name, mw in new.other_reserves_mw.items()
        },
    )


def _whole_bounds(part: _Part, original: Plan, live_sites: Bools) -> Bounds:
    """The new caps, and their bounds, in the hours planned."""
    if not original.study.may_curtail:
        return original.bounds
    return _merged(original.bounds, part.plan.bounds, part.hours, live_sites)


def _merged(whole: Bounds, new: Bounds, hours: Ints, live_sites: Bools) -> Bounds:
    whole = replace(whole, cap_mw=whole.caps_mw)
    new = replace(new, cap_mw=new.caps_mw)
    merged = {name: values.copy() for name, values in vars(whole).items() if name != "day_ahead"}
    for name, values in merged.items():
        cells = hours if values.ndim == 1 else np.ix_(hours, live_sites)
        values[cells] = getattr(new, name)
    if whole.day_ahead and new.day_ahead:
        merged["day_ahead"] = _merged(whole.day_ahead, new.day_ahead, hours, live_sites)
    return Bounds(**merged)


def _whole_table(part: Table, planned_hours: Ints, hour_count: int, live_units: Bools) -> Table:
    """The table with zeros for the other hours and units."""
    zero_vector = len(part.vectors)
    vectors = np.zeros((zero_vector + 1, len(live_units)))
    vectors[:zero_vector, live_units] = part.vectors
    index = np.full((hour_count, *part.index.shape[1:]), zero_vector)
    index[planned_hours] = part.index
    shift_mw = np.zeros(index.shape[:2])
    shift_mw[planned_hours] = part.shift_mw
    return Table(shift_mw, index, vectors)


def _log_failure(span: str, error: Exception) -> None:
    logging.getLogger("agc_sim").warning(
        "The solver failed to reschedule %s, so a schedule may yet exist: %s", span, error
    )


class Rescheduler:
    """Reuses new plans between runs. An answer never depends on what was asked before."""

    def __init__(self, plan: Plan) -> None:
        study = plan.study
        self._plan = plan
        self.depends_on_present = depends_on_present(plan)
        is_ever_off = (study.fleet.has_capacity & ~plan.on).any()
        has_other_links = is_ever_off or len(study.storage)
        self._only_ramps_link_hours = study.hours <= LONG_HORIZON_H and not has_other_links
        self._solved: Callable[[frozenset[int]], Plan | None] = lru_cache(256)(
            partial(reschedule, plan)
        )

    def without(self, out: frozenset[int], present: Present | None = None) -> Plan | None:
        """As ``reschedule``. An answer that is given again is the same object.

        The best plan with no ramp limits is also the best with them, if it happens to keep them.
        """
        if present is None or not self.depends_on_present:
            return self._hour_by_hour(out)
        if self._only_ramps_link_hours:
            known = self._hour_by_hour(out)
            if known and _can_follow(known, present):
                return known
        return reschedule(self._plan, out, present)

    def _hour_by_hour(self, out: frozenset[int]) -> Plan | None:
        return self._solved(out) if out else self._plan


def _can_follow(plan: Plan, present: Present) -> bool:
    """Whether it has all the hours ahead, and the units can reach them from where they are."""
    study = plan.study
    hours = present.hours_ahead(study)
    is_live = study.system.without(plan.basis).units
    if not plan.planned_hours[hours].all() or not present.is_running[is_live].all():
        return False
    times_s = np.array([present.ramp_s, present.left_s, *[3600] * len(hours)])[: len(hours)]
    change_mw = np.abs(np.diff(plan.p_mw[hours], axis=0, prepend=present.output_mw[None]))
    needed_s = 60 * (change_mw - TOLERANCE_MW) / study.grid.units.ramp_mw_per_min
    return bool((needed_s <= times_s[:, None])[:, is_live].all())
