"""Say why no schedule exists: solve for the least shortfall, or else for the least overload."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scenarios.study.model import Study
from scheduler.by_cuts.master import Master
from scheduler.by_cuts.search import Search
from scheduler.corrections import Corrections
from scheduler.errors import (
    Deadline,
    InfeasibleError,
    NoSolution,
    OutOfTime,
    SolverFailure,
    UnsolvedError,
)
from scheduler.problem import Problem
from scheduler.written_out.solving import Solver

SHOWN = 8
_NOTICEABLE_MW = 1e-5
_PATIENCE_S = 120

_SHORT = {
    "energy": "the units are {mw} short of the load",
    "surplus": "the units' least output and the wind exceed the load by {mw}",
    "up": "up reserve is {mw} short",
    "down": "down reserve is {mw} short",
}
_HELP = {
    "energy": "more units in service, faster ramps, or less load",
    "surplus": 'schedule.curtailment_price, or schedule.commitment = "optimised"',
    "up": (
        "more units in service, or in the AGC; a longer reserves.activation_min;"
        " schedule.curtailment_price"
    ),
    "down": (
        'schedule.curtailment_price; schedule.commitment = "optimised"; a longer'
        " reserves.activation_min"
    ),
    "line": (
        "schedule.overload_price, to get the least-bad schedule and a list of its overloads; "
        'security.rating = "B" or "C"; security.redispatch = true; schedule.curtailment_price'
    ),
}


@dataclass(frozen=True)
class Cause:
    mw: float
    hour: int
    outage: int
    kind: str
    line: int = -1


def explain(problem: Problem, blocks: list[range], deadline: Deadline) -> InfeasibleError:
    """``blocks`` are the spans not yet solved. A solver found no solution for the first."""
    deadline = Deadline(min(deadline.left_s, _PATIENCE_S))
    causes: list[Cause] = []
    unfinished = ""
    try:
        for cause in _causes(problem, blocks, deadline):
            causes.append(cause)
        if not causes:
            return _restricted(problem, blocks[0], deadline)
    except OutOfTime:
        unfinished = "\nTime ran out before every hour was examined."
    except (NoSolution, SolverFailure):
        unfinished = "\nThe solver failed before every hour was examined."
    if causes:
        return InfeasibleError(_message(problem, causes) + unfinished)
    if problem.settings.method == "heuristic":
        return UnsolvedError(f'{_stuck(blocks[0])}{unfinished} Try method = "convex".')
    return InfeasibleError(
        f"No feasible schedule for {_span(blocks[0])}.{unfinished} What would help:"
        f" {_HELP['line']}."
    )


def is_infeasible(problem: Problem, hours: range, deadline: Deadline) -> bool:
    """Whether a cause can be shown, for hours on which a solver failed. Commitment is given."""
    try:
        return any(_causes(problem, [hours], Deadline(min(deadline.left_s, _PATIENCE_S))))
    except (NoSolution, OutOfTime, SolverFailure):
        return False


def _causes(problem: Problem, blocks: list[range], deadline: Deadline) -> Iterator[Cause]:
    free = _relaxed(problem, vectors="per-outage")
    for hours in blocks:
        shortfalls = _shortfalls(free, hours, deadline)
        yield from shortfalls
        if not shortfalls and problem.settings.overload_price is None:
            yield from _overloads(free, hours, deadline)


def _stuck(hours: range) -> str:
    return (
        f"{_span(hours)}: the heuristic method did not converge: one of its steps had no solution."
    )


def _span(hours: range) -> str:
    return f"hour {hours[0]}" if len(hours) == 1 else f"hours {hours[0]} to {hours[-1]}"


def _relaxed(problem: Problem, vectors: str) -> Problem:
    """The convex problem in which nothing costs anything but overloads."""
    study: Study = problem.study
    units, fleet = study.grid.units, study.fleet
    zeros, flat = np.zeros(len(units)), np.zeros((len(units), 1))
    units = replace(units, quadratic=zeros, slopes=flat, intercepts=flat)
    units = replace(units, startup_cost=zeros, shutdown_cost=zeros)
    changes: dict[str, object] = {"method": "convex", "reserve_cost": "procured", "solver": None}
    changes |= {"vectors": vectors, "overload_price": 1.0}
    if study.schedule.curtailment_price is not None:
        changes["curtailment_price"] = 0.0
    relaxed = replace(
        study,
        grid=replace(study.grid, units=units),
        fleet=replace(fleet, up_price=zeros + 1e-7, down_price=zeros + 1e-7),
        schedule=study.schedule.model_copy(update=changes),
    )
    return Problem(relaxed, problem.bounds)


def _shortfalls(problem: Problem, hours: range, deadline: Deadline) -> list[Cause]:
    master = Master(problem, hours, elastic=True)
    try:
        master.program.solve(deadline)
        if problem.has_choice and master.program.objective < _NOTICEABLE_MW:
            master.commit(Deadline(deadline.left_s / 2), 0.2)
            master.program.solve(deadline)
    except NoSolution:
        return [Cause(np.inf, hours[0], 0, "energy")]
    causes = [
        Cause(mw, hour, outage, kind)
        for hour, kind, outages, columns in master.shortfalls
        for outage, mw in zip(outages, master.program.values[columns], strict=True)
        if mw > _NOTICEABLE_MW
    ]
    unbalanced = {cause.hour for cause in causes if cause.kind in ("energy", "surplus")}
    return [c for c in causes if c.hour not in unbalanced or c.kind in ("energy", "surplus")]


def _overloads(problem: Problem, hours: range, deadline: Deadline) -> list[Cause]:
    solution = Search(problem, hours, deadline).solve()
    if solution.timed_out:
        raise OutOfTime
    return [cause for corrections in solution.hours for cause in _left_over(corrections)]


def _left_over(corrections: Corrections) -> list[Cause]:
    left = corrections.least_overloads()
    return [
        Cause(mw, corrections.hour, outage, "line", line)
        for outage, line, mw in zip(*left.outage_and_line, left.mw, strict=True)
        if mw > _NOTICEABLE_MW
    ]


def _restricted(problem: Problem, hours: range, deadline: Deadline) -> InfeasibleError:
    """A schedule exists with a free row for each outage, so the settings are in the way."""
    settings = problem.settings
    if settings.vectors == "shared":
        shared, fix = _relaxed(problem, "shared"), 'With vectors = "per-outage" a schedule exists.'
        try:
            solved = Solver(shared, deadline).solve(hours)
        except NoSolution:
            return InfeasibleError(
                f"No feasible schedule for {_span(hours)} with shared vectors. {fix}"
            )
        causes = [c for h in solved for c in _left_over(Corrections(shared, h.hour, h.decision()))]
        if causes and settings.overload_price is None:
            return InfeasibleError(f"{_message(problem, causes)}\n{fix}")
    if settings.method == "heuristic":
        return UnsolvedError(f'{_stuck(hours)} With method = "convex" a schedule exists.')
    return UnsolvedError(
        f"No schedule was found for {_span(hours)}, though one exists that keeps every limit to"
        f" within {_NOTICEABLE_MW:g} MW. The solver may have lost accuracy. Set"
        " schedule.overload_price, or another schedule.solver."
    )


def _message(problem: Problem, causes: list[Cause]) -> str:
    study, causes = (
        problem.study,
        sorted(causes, key=lambda cause: (-round(cause.mw, 4), cause.hour)),
    )
    lines = [f"No feasible schedule for {study.source}. What stands in the way, worst first:"]
    for cause in causes[:SHOWN]:
        contingency = study.security.contingencies[cause.outage]
        elements, amount = contingency.elements, f"{cause.mw:.4g} MW"
        lost = study.system.label(elements[0]) if ":" in contingency.name else contingency.name
        when = f"with {lost} out" if elements else "with no outage"
        if cause.kind == "line":
            rating = study.security.ratings_mw[min(cause.outage, 1), cause.line]
            what = f"{study.system.label(cause.line)} is {amount} over its rating of {rating:g} MW"
        elif np.isinf(cause.mw):
            what = "from here on, the units' ramps cannot follow the limits and commitment given"
        else:
            what = _SHORT[cause.kind].format(mw=amount)
        lines.append(f"  hour {cause.hour}: {when}, {what}")
    if len(causes) > SHOWN:
        hours = len({cause.hour for cause in causes})
        lines.append(f"  and {len(causes) - SHOWN:,} more, in {hours} hour(s) in all")
    remedies = dict.fromkeys(r for cause in causes for r in _HELP[cause.kind].split("; "))
    if any(cause.kind not in ("energy", "surplus") for cause in causes):
        narrower = 'narrower error bounds (a higher schedule.epsilon, or bounds = "tight")'
        remedies |= dict.fromkeys([narrower, "leaving an outage out with security.exclude"])
    return "\n".join([*lines, "What would help:", *(f"  {remedy}" for remedy in remedies)])
