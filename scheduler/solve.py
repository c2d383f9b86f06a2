"""From a study to a checked schedule."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.dynamics.integration_step import require_inertia
from scenarios.dynamics.machines import Equipment
from scenarios.errors import InputError
from scenarios.progress import Progress, silent
from scenarios.study.measured_limits import refuse_if_measured
from scenarios.study.model import Study
from scenarios.wind.process import Purpose
from scheduler.diagnosis import infeasibility
from scheduler.errors import InfeasibleError, NoSolution, OutOfTime, UnsolvedError
from scheduler.extension import Extend, Extension, record
from scheduler.guarantee import BrokenGuarantee
from scheduler.horizon.spans import HorizonFailure, solve_horizon
from scheduler.measured_plan import measured_plan
from scheduler.methods.contingency_screening import MOST_UNLISTED_OUTAGES
from scheduler.plan import COSTS, Plan
from scheduler.plan_builder import PlanBuilder
from scheduler.pricing import PeriodPrices, of_all_hours
from scheduler.problem import Options, Problem
from scheduler.time_limit import TimeLimit
from scheduler.uncertainty.caps import capped_problems
from scheduler.uncertainty.short_term import schedule_bounds

_NUMERICS = "Try another schedule.solver, and look for reactances or limits of extreme size."


def make_plan(
    study: Study,
    progress: Progress = silent,
    extend: Extend | None = None,
    keeps_best_on_ctrl_c: bool = False,
) -> Plan:
    """Raises InfeasibleError with the reasons, or UnsolvedError where a schedule may yet exist."""
    if study.measured:
        if extend is not None:
            refuse_if_measured(study, "extend")
        return measured_plan(study, study.measured)
    options = Options(extension=None if extend is None else record(study, extend))
    if options.extension and (study.schedule.window_h or study.hours) < study.hours:
        problem = "splits the hours, but extend needs them in one problem; remove one of the two"
        raise InputError.at(study.source, "schedule.window_h", problem)
    if study.frequency_limits:
        require_inertia(Equipment(study), study.fleet.status != 0)
    limit = TimeLimit.of(study)
    try:
        with limit.ended_by_ctrl_c() if keeps_best_on_ctrl_c else nullcontext():
            plan = _solve_study(study, limit, options, progress)
        return replace(plan, was_interrupted=limit.was_interrupted)
    except HorizonFailure as failure:
        if limit.was_interrupted:
            raise KeyboardInterrupt from None
        raise _error_for(failure) from None
    except OutOfTime:
        raise _out_of_time(study, "the time ran out on the error bounds and outages") from None
    except BrokenGuarantee as error:
        raise UnsolvedError(
            f"The solver's schedule failed its check and is withheld: {error}. {_NUMERICS}"
        ) from None


def _solve_study(study: Study, limit: TimeLimit, options: Options, progress: Progress) -> Plan:
    if not study.may_curtail:
        return _solve(Problem(study, schedule_bounds(study, limit), limit, options), progress)
    bounds = schedule_bounds(study, limit, purpose=Purpose.CAPS)
    return _solve_with_caps(Problem(study, bounds, limit, options), progress)


def _solve(problem: Problem, progress: Progress) -> Plan:
    problem = problem.with_options(replace(problem.options, with_prices=True))
    builder = PlanBuilder(problem.study, problem.bounds, problem.limit)
    priced: list[tuple[Ints, PeriodPrices]] = []
    try:
        for solution in solve_horizon(problem, problem.limit.search, progress):
            builder.add(solution)
            priced += zip(solution.stands_for, solution.prices, strict=False)
        plan = replace(builder.plan(), prices=of_all_hours(problem.study, priced))
    except OutOfTime:
        reached = f"{builder.hours_solved} of {problem.study.hours} hours were solved"
        raise _out_of_time(problem.study, f"{reached}, but not yet checked") from None
    if problem.options.has_hasty_caps:
        plan = _with_caps_in_doubt(plan)
    if extension := problem.options.extension:
        return _with_extension(plan, extension, priced[0][1].extension_duals if priced else {})
    return plan


def _with_caps_in_doubt(plan: Plan) -> Plan:
    """Their choice was cut short, so a gap for them would say little."""
    return replace(plan, timed_out=True, lower_bound=None)


def _with_extension(plan: Plan, extension: Extension, duals: dict[str, Floats]) -> Plan:
    """Checked against the user's constraints, and with their costs and duals."""
    values = np.array([plan.p_mw, plan.on, plan.up_mw, plan.down_mw])
    for name, miss in extension.misses(values):
        raise BrokenGuarantee(f"it misses the constraint {name!r} by {miss:.3g}")
    costs = plan.costs.copy()
    costs[:, COSTS.index("extension")] = extension.hourly_costs(values)
    unknown = {
        name: np.full(each.difference.shape, np.nan) for name, each in extension.constraints.items()
    }
    return replace(plan, costs=costs, duals=unknown | duals, is_extended=True)


def _solve_with_caps(uncapped: Problem, progress: Progress) -> Plan:
    """Caps come from an approximate model, so a schedule with none is tried too."""
    failures: list[HorizonFailure] = []
    plans: list[Plan] = []
    try:
        with _collecting(failures):
            for problem in capped_problems(uncapped, progress):
                with _collecting(failures):
                    plans.append(_solve(problem, progress))
                    if not _has_wrong_caps(problem, plans[-1]):
                        break
    except (HorizonFailure, OutOfTime, UnsolvedError):
        if not plans:
            raise
        plans = [_with_caps_in_doubt(plan) for plan in plans]
    if failures or _may_gain_without_caps(uncapped, plans[0]):
        with suppress(HorizonFailure, OutOfTime, UnsolvedError):
            bounds = schedule_bounds(uncapped.study, uncapped.limit)
            plans.append(_solve(uncapped.with_bounds(bounds, None), progress))
    if plans:
        best = min(plans, key=lambda plan: plan.objective)
        return replace(best, uncapped_bounds=uncapped.bounds)
    failure = failures[0]
    if not failure.problem.options.chooses_caps or failure.problem.bounds.cap_mw is not None:
        failure.doubt = (
            failure.doubt or "This is for the caps chosen. With others a schedule may exist."
        )
    raise failure


@contextmanager
def _collecting(failures: list[HorizonFailure]) -> Iterator[None]:
    """Go on if there is no solution."""
    try:
        yield
    except HorizonFailure as failure:
        if not isinstance(failure.cause, NoSolution):
            raise
        failures.append(failure)


def _has_wrong_caps(problem: Problem, plan: Plan) -> bool:
    """It pays for overloads that the model which chose its caps did not foresee."""
    unforeseen_mw = plan.accepted.mw.sum() - problem.options.expected_overload_mw
    cost = (problem.settings.overload_price or 0.0) * max(unforeseen_mw, 0.0)
    is_screened = problem.outage_count > MOST_UNLISTED_OUTAGES  # It foresees only some.
    return bool(cost > problem.settings.gap * abs(plan.objective)) and not is_screened


def _may_gain_without_caps(problem: Problem, capped: Plan) -> bool:
    """With one site the model is all but exact. And the second schedule must be quick to solve."""
    is_quick = not problem.optimises_commitment and problem.outage_count <= MOST_UNLISTED_OUTAGES
    has_caps = capped.bounds.cap_mw is not None
    return has_caps and len(problem.study.sites) > 1 and is_quick and not capped.timed_out


def _error_for(failure: HorizonFailure) -> InfeasibleError:
    problem = failure.problem
    deadline = problem.limit.cut_off
    if isinstance(failure.cause, NoSolution):
        error = infeasibility.explain(problem, failure.unsolved, deadline)
        if not failure.doubt:
            return error
        found = str(error).replace("No feasible schedule", "No schedule was found")
        return UnsolvedError(f"{found}\n{failure.doubt}")
    if isinstance(failure.cause, OutOfTime):
        doing = "choosing caps for" if problem.options.chooses_caps else "solving"
        hour = problem.options.first_hour + failure.unsolved[0].start
        advice = ""
        if problem.settings.uses_benders and problem.settings.overload_price is None:
            advice = " With schedule.overload_price, an unfinished schedule will do."
        return _out_of_time(problem.study, f"it was {doing} the hours from {hour} on", advice)
    # An interior-point solver often fails where no solution exists. Linear programs can tell.
    can_tell = not problem.settings.uses_benders and not problem.has_integers
    if can_tell and infeasibility.is_infeasible(problem, failure.unsolved[0], deadline):
        return infeasibility.explain(problem, failure.unsolved, deadline)
    message = f"The solver failed, so a schedule may yet exist: {failure.cause}."
    return UnsolvedError(f"{message} {_NUMERICS}")


def _out_of_time(study: Study, reached: str, advice: str = "") -> UnsolvedError:
    return UnsolvedError(
        f"No schedule was found within schedule.time_limit_s = {study.schedule.time_limit_s:g};"
        f" {reached}. Raise it.{advice}"
    )
