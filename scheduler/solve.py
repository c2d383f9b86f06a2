"""From a study to a checked schedule."""

from collections.abc import Iterator

from scenarios.progress import Progress, silent
from scenarios.study.model import Bounds, Study
from scheduler.assembly import Assembly
from scheduler.bounds import error_bounds
from scheduler.by_cuts.search import Search
from scheduler.checks import NO_CHECKS
from scheduler.corrections import Corrections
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
from scheduler.solution import Solution

_NUMERICS = "Try another schedule.solver, and look for reactances or limits of extreme size."


def make_plan(study: Study, progress: Progress = silent, bounds: Bounds | None = None) -> Plan:
    """Raises InfeasibleError with the reasons, or UnsolvedError where a schedule may yet exist."""
    deadline = Deadline(study.schedule.time_limit_s)
    problem = Problem(study, bounds or error_bounds(study))
    blocks, solved = problem.blocks(), 0
    try:
        assembly = Assembly(study, problem.bounds)
        progress("Scheduling", 0, study.hours)
        for solution in solve_blocks(problem, blocks, deadline, progress):
            assembly.add(solution)
            progress("Scheduling", blocks[solved].stop, study.hours)
            solved += 1
        return assembly.plan()
    except NoSolution:
        from scheduler.diagnosis import explain

        raise explain(problem, blocks[solved:], deadline) from None
    except OutOfTime:
        limit = f"schedule.time_limit_s = {study.schedule.time_limit_s:g}"
        hint = " With schedule.overload_price, an unfinished schedule will do."
        would_help = _cuts_apply(problem) and study.schedule.overload_price is None
        raise UnsolvedError(
            f"No schedule was found within {limit}; {blocks[solved].start} of {study.hours} hours "
            f"were solved. Raise it.{hint * would_help}"
        ) from None
    except BrokenGuarantee as error:
        raise UnsolvedError(
            f"The solver's schedule failed its check and is withheld: {error}. {_NUMERICS}"
        ) from None
    except SolverFailure as error:
        raise _after_failure(error, problem, blocks[solved:], deadline) from error


def _after_failure(
    failure: SolverFailure, problem: Problem, blocks: list[range], deadline: Deadline
) -> InfeasibleError:
    # An interior-point solver often fails where no solution exists. Linear programs can tell.
    if not _cuts_apply(problem) and not problem.has_choice and blocks:
        from scheduler.diagnosis import explain, is_infeasible

        if is_infeasible(problem, blocks[0], deadline):
            return explain(problem, blocks, deadline)
    return UnsolvedError(f"The solver failed, so a schedule may yet exist: {failure}. {_NUMERICS}")


def _cuts_apply(problem: Problem) -> bool:
    settings = problem.settings
    return settings.rows_are_free and settings.reserve_cost == "procured" and not settings.solver


def solve_blocks(
    problem: Problem, blocks: list[range], deadline: Deadline, progress: Progress = silent
) -> Iterator[Solution]:
    """A solution for each of these spans of hours, in turn."""
    if _cuts_apply(problem):
        return _by_cuts(problem, blocks, deadline, progress)
    return _written_out(problem, blocks, deadline)


def _by_cuts(
    problem: Problem, blocks: list[range], deadline: Deadline, progress: Progress
) -> Iterator[Solution]:
    hints = NO_CHECKS
    for done, hours in enumerate(blocks):
        own = deadline
        if problem.settings.overload_price is not None:  # Any point will do, so share the time.
            own = Deadline(deadline.left_s / (len(blocks) - done))
        search = Search(problem, hours, own, hints, progress)
        yield search.solve()
        hints = search.hints[-1]


def _written_out(problem: Problem, blocks: list[range], deadline: Deadline) -> Iterator[Solution]:
    # CVXPY takes a second to import, and the fast path has no need of it.
    from scheduler.written_out.heuristic import Heuristic
    from scheduler.written_out.solving import Solver

    solver = Solver(problem, deadline)
    for hours in blocks:
        if problem.settings.method == "heuristic":
            yield Heuristic(solver, hours).solve()
        else:
            solved = solver.solve(hours)
            corrections = [Corrections(problem, h.hour, h.decision()) for h in solved]
            yield Solution(corrections, solver.bound, solver.timed_out)
