"""The causes of infeasibility, from a solve for the least shortfall or the least overload."""

from dataclasses import replace

import numpy as np

from scenarios.study.frequency_limits import FrequencyLimits
from scenarios.study.model import Study
from scenarios.study.reserve_model import Reserves
from scenarios.study.reserves import with_wider_limits
from scheduler.diagnosis import frequency
from scheduler.diagnosis.remedies import ACCEPT_OVERLOADS, Cause, of_outages, remedies
from scheduler.errors import InfeasibleError, NoSolution, OutOfTime, SolverFailure, UnsolvedError
from scheduler.extension import Extension
from scheduler.formulation.model import BALANCE_KINDS
from scheduler.methods.benders.decomposition import Benders
from scheduler.methods.benders.master import Master
from scheduler.methods.subproblem import Subproblem
from scheduler.problem import PROXY_CASE, Problem
from scheduler.time_limit import Deadline

SHOWN = 8
_NOTICEABLE_MW = 1e-5
_GAP_FOR_FREQUENCY = 0.02
_PATIENCE_S = 20  # Once a cause is known, no further hour is begun after this long.

_SHORT = {
    "energy": "the units are {mw} short of the load",
    "surplus": "the units' least output and the wind exceed the load by {mw}",
    "up": "up reserve is {mw} short",
    "down": "down reserve is {mw} short",
}


def explain(problem: Problem, unsolved: list[range], deadline: Deadline) -> InfeasibleError:
    """``unsolved`` are the spans not yet solved. A solver found no solution for the first."""
    if extension := problem.options.extension:
        if error := _unmet_extension(problem, extension, deadline):
            return error
        problem = problem.with_options(replace(problem.options, extension=None))
    patience = Deadline(_PATIENCE_S)
    causes: list[Cause] = []
    unfinished = ""
    try:
        relaxed = _relaxed(problem, vectors="per-outage")
        for hours in unsolved:
            if causes and not patience.left_s:
                unfinished = f"\nNot every hour was examined: the first left out is {hours[0]}."
                break
            causes += _causes(relaxed, problem, hours, deadline)
        if not causes and (error := _unmet_frequency_limits(problem, unsolved, deadline)):
            return error
        if not causes:
            return _restricted(problem, unsolved[0], deadline)
    except OutOfTime:
        unfinished = "\nschedule.time_limit_s ran out before every hour was examined."
    except (NoSolution, SolverFailure):
        unfinished = "\nThe solver failed before every hour was examined."
    if causes:
        return InfeasibleError(_message(problem, causes) + unfinished)
    if problem.settings.method == "heuristic":
        reason = _no_convergence(problem, unsolved[0])
        return UnsolvedError(f'{reason}{unfinished} Try method = "convex".')
    return InfeasibleError(
        f"No feasible schedule for {_name_of(problem, unsolved[0])}.{unfinished} What would help:"
        f" {ACCEPT_OVERLOADS}."
    )


def _unmet_extension(
    problem: Problem, extension: Extension, deadline: Deadline
) -> InfeasibleError | None:
    """None unless the study has a schedule, and the user's constraints rule it out."""
    relaxed = _without_costs(problem, problem.study.frequency_limits)
    options = replace(relaxed.options, extension=replace(extension, is_elastic=True))
    hours = range(problem.study.hours)
    try:
        nearest = Benders(relaxed.with_options(options), hours, deadline).solve()
    except (NoSolution, OutOfTime, SolverFailure):
        return None
    decisions = [hour.decision for hour in nearest.hours]
    by_hour = [(d.output_mw[: problem.unit_count], d.on, d.up_mw, d.down_mw) for d in decisions]
    misses = extension.misses(np.stack(by_hour, axis=1))
    lines = [f"  {name!r} is missed by {miss:.6g}" for name, miss in misses]
    if not lines:
        return None
    head = f"No feasible schedule for {problem.study.source} with the constraints of extend."
    fix = "Loosen them by that much, or remove them."
    return InfeasibleError("\n".join([f"{head} The nearest one:", *lines[:SHOWN], fix]))


def _unmet_frequency_limits(
    problem: Problem, unsolved: list[range], deadline: Deadline
) -> InfeasibleError | None:
    """For a study that has a schedule without them. None if it has one with them too."""
    study = problem.study
    found = _breaches(problem, unsolved, deadline)
    if not (study.frequency_limits and found):
        return None
    found.sort(key=lambda breach: (-round(breach.reached / breach.limit, 4), breach.hour))
    causes = [Cause(each.lost_mw, each.hour, each.outage, each.key) for each in found]
    words = [frequency.in_words(study, breach) for breach in found]
    fixes = [*frequency.remedies(problem, found)]
    wider = frequency.wider_limits(study, found)
    if wider and _can_keep(problem, replace(study.frequency_limits, **wider), unsolved, deadline):
        keys = " and ".join(f"{key} = {value:g}" for key, value in wider.items())
        fixes.append(f"wider limits: {keys}")
    fixes += of_outages(problem, causes)
    return InfeasibleError(_listed(problem, causes, words, list(dict.fromkeys(fixes))))


def _can_keep(
    problem: Problem, limits: FrequencyLimits, unsolved: list[range], deadline: Deadline
) -> bool:
    study = with_wider_limits(problem.study, limits)
    wider = Problem(study, problem.bounds, problem.limit, problem.options)
    try:
        return not _breaches(wider, unsolved, deadline)
    except (NoSolution, OutOfTime, SolverFailure):
        return False


def _breaches(
    problem: Problem, unsolved: list[range], deadline: Deadline
) -> list[frequency.Breach]:
    limits = problem.study.frequency_limits
    if limits is None:
        return []
    soft = _without_costs(problem, replace(limits, shortage_price=1.0))
    soft = soft.with_settings(soft.settings.model_copy(update={"gap": _GAP_FOR_FREQUENCY}))
    patience = Deadline(_PATIENCE_S)
    found: list[frequency.Breach] = []
    for hours in unsolved:
        if patience.left_s or not found:
            found += frequency.breaches(soft, hours, deadline, _PATIENCE_S)
    return found


def _without_costs(problem: Problem, limits: FrequencyLimits | None) -> Problem:
    """Overloads are allowed only if the study allows them."""
    relaxed = _relaxed(problem, "per-outage", limits)
    as_given = {"overload_price": problem.settings.overload_price and 1e-9}
    return relaxed.with_settings(relaxed.settings.model_copy(update=as_given))


def is_infeasible(problem: Problem, hours: range, deadline: Deadline) -> bool:
    """Whether a cause can be shown, for hours on which a solver failed. Commitment is given."""
    if extension := problem.options.extension:
        if _unmet_extension(problem, extension, deadline):
            return True
        problem = problem.with_options(replace(problem.options, extension=None))
    try:
        causes = _causes(_relaxed(problem, vectors="per-outage"), problem, hours, deadline)
        return bool(causes or _breaches(problem, [hours], deadline))
    except (NoSolution, OutOfTime, SolverFailure):
        return False


def _causes(relaxed: Problem, problem: Problem, hours: range, deadline: Deadline) -> list[Cause]:
    shortfalls = _shortfalls(relaxed, hours, deadline)
    if shortfalls or problem.settings.overload_price is not None:
        return shortfalls
    return _overloads(relaxed, hours, deadline)


def _no_convergence(problem: Problem, hours: range) -> str:
    return (
        f"{_name_of(problem, hours)}: the heuristic method did not converge: one of its steps had"
        " no solution."
    )


def _name_of(problem: Problem, hours: range) -> str:
    first = problem.options.first_hour + hours[0]
    return f"hour {first}" if len(hours) == 1 else f"hours {first} to {first + len(hours) - 1}"


def _relaxed(problem: Problem, vectors: str, limits: FrequencyLimits | None = None) -> Problem:
    """The convex problem in which only overloads cost anything, with these frequency limits."""
    study = problem.study
    unit_count = problem.unit_count
    units = replace(
        study.grid.units,
        quadratic=np.zeros(unit_count),
        slopes=np.zeros((unit_count, 1)),
        intercepts=np.zeros((unit_count, 1)),
        startup_cost=np.zeros(unit_count),
        shutdown_cost=np.zeros(unit_count),
    )
    token_price = np.full(unit_count, 1e-7)
    settings = {
        "method": "rule" if study.schedule.is_by_rule else "convex",
        "vectors": vectors,
        "reserve_cost": "procured",
        "solver": None,
        "overload_price": 1.0,
        "curtailment_price": None if study.schedule.curtailment_price is None else 0.0,
    }
    reserves = Reserves(
        tuple(each for each in study.reserves.requirements if each.shortage_price is None),
        tuple(replace(each, price=token_price) for each in study.reserves.products),
    )
    relaxed = replace(
        study,
        grid=replace(study.grid, units=units),
        fleet=replace(study.fleet, up_price=token_price, down_price=token_price),
        reserves=reserves,
        frequency_limits=limits,
        schedule=study.schedule.model_copy(update=settings),
    )
    options = replace(problem.options, chooses_modes=True, is_relaxed=False, likely_on=None)
    bounds = replace(problem.bounds, day_ahead=None)  # Its tertiary reserve may fall short.
    return Problem(relaxed, bounds, problem.limit, options)


def _shortfalls(problem: Problem, hours: range, deadline: Deadline) -> list[Cause]:
    master = Master(problem, hours)
    master.program.clear_costs()
    master.model.shortfalls.allow(reserve_price=1.0)
    try:
        master.program.solve(deadline)
        if problem.has_integers and master.program.objective < _NOTICEABLE_MW:
            master.commit(Deadline(deadline.left_s / 2), gap=0.2)
            master.program.solve(deadline)
    except NoSolution:
        return [Cause(np.inf, hours[0], outage=0, kind="energy")]
    causes = [
        Cause(mw, shortfall.hour, outage, shortfall.kind)
        for shortfall in master.model.shortfalls.all
        for outage, mw in zip(shortfall.outages, master.program.value(shortfall.mw), strict=True)
        if mw > _NOTICEABLE_MW
    ]
    # In an hour that does not balance, what the reserves lack is beside the point.
    unbalanced = {cause.hour for cause in causes if cause.kind in BALANCE_KINDS}
    return [
        cause for cause in causes if cause.kind in BALANCE_KINDS or cause.hour not in unbalanced
    ]


def _overloads(problem: Problem, hours: range, deadline: Deadline) -> list[Cause]:
    solution = Benders(problem, hours, deadline).solve()
    if solution.timed_out:
        raise OutOfTime
    return [cause for subproblem in solution.hours for cause in _left_over(subproblem)]


def _left_over(subproblem: Subproblem) -> list[Cause]:
    left = subproblem.least_overloads()
    problem = subproblem.problem
    outages = problem.listed[left.outage]
    over_mw = left.mw + problem.extra_rating_mw(left.outage, left.branch)
    if problem.listed_from and (left.outage != PROXY_CASE).any():  # It would repeat the base case.
        over_mw[left.outage == PROXY_CASE] = 0
    return [
        Cause(mw, subproblem.hour, outage, "overload", branch)
        for outage, branch, mw in zip(outages, left.branch, over_mw, strict=True)
        if mw > _NOTICEABLE_MW
    ]


def _restricted(problem: Problem, hours: range, deadline: Deadline) -> InfeasibleError:
    """A schedule exists with a free row for each outage, so the settings are in the way."""
    settings = problem.settings
    if settings.shares_vectors:
        fix = 'With vectors = "per-outage" a schedule exists.'
        try:
            causes = _overloads_with_shared_vectors(problem, hours, deadline)
        except NoSolution:
            return InfeasibleError(
                f"No feasible schedule for {_name_of(problem, hours)} with shared vectors. {fix}"
            )
        if causes and settings.overload_price is None:
            return InfeasibleError(f"{_message(problem, causes)}\n{fix}")
    if settings.method == "heuristic":
        fix = 'With method = "convex" a schedule exists.'
        return UnsolvedError(f"{_no_convergence(problem, hours)} {fix}")
    return UnsolvedError(
        f"No schedule was found for {_name_of(problem, hours)}, though one exists that keeps every"
        f" limit to within {_NOTICEABLE_MW:g} MW. The solver may have lost accuracy. Set"
        " schedule.overload_price, or another schedule.solver."
    )


def _overloads_with_shared_vectors(
    problem: Problem, hours: range, deadline: Deadline
) -> list[Cause]:
    from scheduler.methods.extensive_form.constraint_generation import (
        ExtensiveForm,  # CVXPY takes a second to import.
    )

    shared = _relaxed(problem, vectors="shared")
    causes = []
    for stage in ExtensiveForm(shared, deadline).solve(hours):
        causes += _left_over(Subproblem(shared, stage.hour, stage.decision()))
    return causes


def _message(problem: Problem, causes: list[Cause]) -> str:
    study = problem.study
    causes = sorted(causes, key=lambda cause: (-round(cause.mw, 4), cause.hour))
    words = [_what(study, cause) for cause in causes[:SHOWN]]
    return _listed(problem, causes, words, remedies(problem, causes))


def _listed(problem: Problem, causes: list[Cause], words: list[str], fixes: list[str]) -> str:
    lines = [
        f"No feasible schedule for {problem.study.source}. What stands in the way, worst first:"
    ]
    for cause, what in zip(causes[:SHOWN], words, strict=False):
        hour = problem.options.first_hour + cause.hour
        lines.append(f"  hour {hour}: {_when(problem, cause)}, {what}")
    if len(causes) > SHOWN:
        hours = len({cause.hour for cause in causes})
        lines.append(f"  and {len(causes) - SHOWN:,} more, in {hours} hour(s) in all")
    lines.append("What would help:")
    lines += [f"  {remedy}" for remedy in fixes]
    return "\n".join(lines)


def _when(problem: Problem, cause: Cause) -> str:
    study = problem.study
    outage = study.security.contingencies[cause.outage]
    if not outage.elements:
        return "with no outage"
    if outage.is_group:
        return f"with {outage.name} out"
    (element,) = outage.elements
    words = f"with {study.system.label(element)} out"
    cut_off = np.flatnonzero(~problem.live_sources[cause.outage, : problem.unit_count])
    if cause.kind == "overload" or element >= study.system.first_unit or not len(cut_off):
        return words
    largest = cut_off[study.fleet.max_mw[cause.hour, cut_off].argmax()]
    others = f" and {len(cut_off) - 1} more" if len(cut_off) > 1 else ""
    return f"{words} (it cuts off {study.grid.units.names[largest]}{others})"


def _what(study: Study, cause: Cause) -> str:
    amount = f"{cause.mw:.4g} MW"
    if cause.kind == "overload":
        rating_mw = study.security.rating_mw(cause.outage)[cause.branch]
        return f"{study.system.label(cause.branch)} is {amount} over its rating of {rating_mw:g} MW"
    if np.isinf(cause.mw):
        return "from here on, the units' ramps cannot follow the limits and commitment given"
    if requirement := cause.requirement(study):
        kind = f"{requirement.product} {requirement.direction}"
        return f"{requirement.name} is {amount} short of {kind} reserve"
    return _SHORT[cause.kind].format(mw=amount)
