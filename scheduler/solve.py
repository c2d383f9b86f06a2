"""From a study to a checked schedule."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from scenarios.arrays import Ints
from scenarios.progress import Progress, silent
from scenarios.study.model import Bounds, Study
from scheduler import diagnosis
from scheduler.assembly import Assembly
from scheduler.bounds import error_bounds
from scheduler.by_cuts.search import NO_HINTS, Search
from scheduler.corrections import Corrections
from scheduler.equal_hours import blocks_of_equal_hours
from scheduler.errors import (
    Deadline,
    InfeasibleError,
    NoSolution,
    OutOfTime,
    SolverFailure,
    UnsolvedError,
)
from scheduler.guarantee import BrokenGuarantee
from scheduler.plan import Plan
from scheduler.problem import Problem
from scheduler.rules.algebra import Hours
from scheduler.solution import Solution
from scheduler.time_limit import TimeLimit

_SOURCES_PER_BLOCK = 800
_NUMERICS = "Try another schedule.solver, and look for reactances or limits of extreme size."


def make_plan(study: Study, progress: Progress = silent, bounds: Bounds | None = None) -> Plan:
    """Raises InfeasibleError with the reasons, or UnsolvedError where a schedule may yet exist."""
    limit = TimeLimit.of(study)
    try:
        problem = Problem(study, bounds or error_bounds(study, limit), limit)
    except OutOfTime:
        raise _out_of_time(study, "the time went on the error bounds and the outages") from None
    deadline = limit.search
    assembly = Assembly(study, problem.bounds, limit)
    spans = problem.spans()  # in the order in which they are solved
    progress("Scheduling", 0, study.hours)
    try:
        if problem.is_long and len(spans) > 1:
            blocks = blocks_of_equal_hours(problem, _block_size(problem))
            spans = [spans[hour] for block in blocks for hour in block.flat]
            solutions = _solve_blocks(problem, blocks, deadline)
        else:
            solutions = solve_spans(problem, spans, deadline, progress)
        for solution in solutions:
            assembly.add(solution)
            progress("Scheduling", assembly.hours_solved, study.hours)
        return assembly.plan()
    except NoSolution:
        raise diagnosis.explain(problem, assembly.unsolved(spans), deadline) from None
    except OutOfTime:
        reached = f"{assembly.hours_solved} of {study.hours} hours were solved"
        if assembly.hours_solved == study.hours:
            reached += ", but the check against every outage did not finish"
        raise _out_of_time(study, reached) from None
    except BrokenGuarantee as error:
        raise UnsolvedError(
            f"The solver's schedule failed its check and is withheld: {error}. {_NUMERICS}"
        ) from None
    except SolverFailure as error:
        raise _after_failure(error, problem, assembly.unsolved(spans), deadline) from error


def solve_spans(
    problem: Problem, spans: list[range], deadline: Deadline, progress: Progress = silent
) -> Iterator[Solution]:
    """A solution for each of these spans of hours, in turn."""
    if _cuts_apply(problem.study):
        return _by_cuts(problem, spans, deadline, progress)
    return _written_out(problem, spans, deadline)


def _block_size(problem: Problem) -> int:
    """How many distinct hours share one master problem, and so the cost of setting it up."""
    return max(_SOURCES_PER_BLOCK // problem.source_count, 1) if _cuts_apply(problem.study) else 1


def _solve_blocks(problem: Problem, blocks: list[Ints], deadline: Deadline) -> Iterator[Solution]:
    """A solution for each block of equal hours, in turn."""
    solved = 0
    try:
        for solution in _solve_first_copies(problem, blocks, deadline):
            yield replace(solution, stands_for=blocks[solved])
            solved += 1
    except (NoSolution, SolverFailure):
        if len(blocks[solved]) == 1:
            raise
        # Hour by hour, to stop at the one that is at fault.
        yield from _solve_blocks(problem, list(blocks[solved][:, None]), deadline)
        yield from _solve_blocks(problem, blocks[solved + 1 :], deadline)


def _solve_first_copies(
    problem: Problem, blocks: list[Ints], deadline: Deadline
) -> Iterator[Solution]:
    distinct = [block[:, 0].tolist() for block in blocks]
    if _cuts_apply(problem.study):
        return _by_cuts(problem, distinct, deadline, silent)
    return _written_out(problem, [range(hour, hour + 1) for (hour,) in distinct], deadline)


def _cuts_apply(study: Study) -> bool:
    settings = study.schedule
    return settings.rows_are_free and settings.reserve_cost == "procured" and not settings.solver


def _by_cuts(
    problem: Problem, spans: Sequence[Hours], deadline: Deadline, progress: Progress
) -> Iterator[Solution]:
    hints = NO_HINTS
    for done, hours in enumerate(spans):
        span_deadline = deadline
        if problem.settings.overload_price is not None:  # Any point will do, so share the time.
            span_deadline = Deadline(deadline.left_s / (len(spans) - done))
        search = Search(problem, hours, span_deadline, hints, progress)
        yield search.solve()
        hints = search.hints()


def _written_out(problem: Problem, spans: list[range], deadline: Deadline) -> Iterator[Solution]:
    # CVXPY takes a second to import, and the fast path has no need of it.
    from scheduler.written_out.heuristic import Heuristic
    from scheduler.written_out.solving import Solver

    solver = Solver(problem, deadline)
    for hours in spans:
        if problem.settings.method == "heuristic":
            yield Heuristic(solver, hours).solve()
        else:
            solved = solver.solve(hours)
            corrections = [Corrections(problem, hour.number, hour.decision()) for hour in solved]
            yield Solution(corrections, solver.lower_bound, solver.timed_out)


def _out_of_time(study: Study, reached: str) -> UnsolvedError:
    message = (
        f"No schedule was found within schedule.time_limit_s = {study.schedule.time_limit_s:g};"
        f" {reached}. Raise it."
    )
    if _cuts_apply(study) and study.schedule.overload_price is None:
        message += " With schedule.overload_price, an unfinished schedule will do."
    return UnsolvedError(message)


def _after_failure(
    failure: SolverFailure, problem: Problem, unsolved: list[range], deadline: Deadline
) -> InfeasibleError:
    # An interior-point solver often fails where no solution exists. Linear programs can tell.
    can_tell = not _cuts_apply(problem.study) and not problem.optimises_commitment
    if can_tell and unsolved and diagnosis.is_infeasible(problem, unsolved[0], deadline):
        return diagnosis.explain(problem, unsolved, deadline)
    return UnsolvedError(f"The solver failed, so a schedule may yet exist: {failure}. {_NUMERICS}")
