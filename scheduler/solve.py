"""From a study to a checked schedule."""

from dataclasses import replace

from scenarios.progress import Progress, silent
from scenarios.study.model import Study
from scenarios.wind.process import Purpose
from scheduler import diagnosis
from scheduler.assembly import Assembly
from scheduler.bounds import error_bounds
from scheduler.capping import capped_problems
from scheduler.errors import InfeasibleError, NoSolution, OutOfTime, UnsolvedError
from scheduler.guarantee import BrokenGuarantee
from scheduler.horizon import Stuck, solve_horizon
from scheduler.plan import Plan
from scheduler.problem import Problem
from scheduler.time_limit import TimeLimit

_NUMERICS = "Try another schedule.solver, and look for reactances or limits of extreme size."


def make_plan(study: Study, progress: Progress = silent) -> Plan:
    """Raises InfeasibleError with the reasons, or UnsolvedError where a schedule may yet exist."""
    limit = TimeLimit.of(study)
    try:
        if not study.may_curtail:
            return _solve(Problem(study, error_bounds(study, limit), limit), progress)
        bounds = error_bounds(study, limit, purpose=Purpose.CAPS)
        return _solve_with_caps(Problem(study, bounds, limit), progress)
    except Stuck as stuck:
        raise _why(stuck) from None
    except OutOfTime:
        raise _out_of_time(study, "the time ran out on the error bounds and outages") from None
    except BrokenGuarantee as error:
        raise UnsolvedError(
            f"The solver's schedule failed its check and is withheld: {error}. {_NUMERICS}"
        ) from None


def _solve(problem: Problem, progress: Progress) -> Plan:
    assembly = Assembly(problem.study, problem.bounds, problem.limit)
    try:
        for solution in solve_horizon(problem, problem.limit.search, progress):
            assembly.add(solution)
        return assembly.plan()
    except OutOfTime:
        reached = f"{assembly.hours_solved} of {problem.study.hours} hours were solved"
        raise _out_of_time(problem.study, f"{reached}, but not yet checked") from None


def _solve_with_caps(uncapped: Problem, progress: Progress) -> Plan:
    failures = []
    for problem in capped_problems(uncapped, progress):
        try:
            return replace(_solve(problem, progress), uncapped_bounds=uncapped.bounds)
        except Stuck as stuck:
            if not isinstance(stuck.cause, NoSolution):
                raise
            failures.append(stuck)
    raise failures[-1]


def _why(stuck: Stuck) -> InfeasibleError:
    problem = stuck.problem
    deadline = problem.limit.cut_off
    if isinstance(stuck.cause, NoSolution):
        error = diagnosis.explain(problem, stuck.unsolved, deadline)
        return _of_window(error, problem.first_hour) if problem.first_hour else error
    if isinstance(stuck.cause, OutOfTime):
        doing = "choosing caps for" if problem.chooses_caps else "solving"
        hour = problem.first_hour + stuck.unsolved[0].start
        return _out_of_time(problem.study, f"it was {doing} the hours from {hour} on")
    # An interior-point solver often fails where no solution exists. Linear programs can tell.
    can_tell = not problem.settings.uses_cuts and not problem.has_integers
    if can_tell and diagnosis.is_infeasible(problem, stuck.unsolved[0], deadline):
        return diagnosis.explain(problem, stuck.unsolved, deadline)
    failure = f"The solver failed, so a schedule may yet exist: {stuck.cause}."
    return UnsolvedError(f"{failure} {_NUMERICS}")


def _of_window(error: InfeasibleError, first_hour: int) -> UnsolvedError:
    return UnsolvedError(
        f"{error}\nThis is the window from hour {first_hour}, which begins as the one before it"
        " ended. A schedule may yet exist: raise schedule.look_ahead_h or window_h."
    )


def _out_of_time(study: Study, reached: str) -> UnsolvedError:
    settings = study.schedule
    message = (
        f"No schedule was found within schedule.time_limit_s = {settings.time_limit_s:g};"
        f" {reached}. Raise it."
    )
    if settings.uses_cuts and settings.overload_price is None:
        message += " With schedule.overload_price, an unfinished schedule will do."
    return UnsolvedError(message)
