"""Solve the written-out problem, with all its flow constraints or with just those that matter."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np

from scenarios.errors import InputError, printable
from scheduler.checks import NO_CHECKS, Checks
from scheduler.errors import Deadline, NoSolution, OutOfTime, SolverFailure
from scheduler.highs_threads import own_thread_pool
from scheduler.kernels import BETWEEN_KNOTS
from scheduler.problem import TOLERANCE_MW, Problem
from scheduler.written_out.formulation import build
from scheduler.written_out.solver_options import settings_not_passed, solver_options
from scheduler.written_out.variables import Held, Hour

# The cost has a lower bound, so the last of these is infeasible too.
_INFEASIBLE = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, cp.settings.INFEASIBLE_OR_UNBOUNDED)


class Solver:
    """Keeps the checks found so far, since they tend to matter again in the next solve."""

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self.problem, self.deadline = problem, deadline
        self.checks: dict[int, Checks] = {}
        self.objective = self.bound = np.nan
        self._notes: set[str] = set()
        self.timed_out = False  # The last solution is only the best found by the deadline.

    def solve(self, hours: range, held: Sequence[Held | None] | None = None) -> list[Hour]:
        held = held or [None] * len(hours)
        inherited = self.checks.get(hours[0] - 1, NO_CHECKS)
        per_line = 4
        while True:
            checks = [self.checks.setdefault(hour, inherited) for hour in hours]
            variables = [
                Hour(self.problem, *each) for each in zip(hours, checks, held, strict=True)
            ]
            self._run(build(variables), integer=any(h.chosen.any() for h in variables))
            found = [_new_checks(h).worst_per_line(per_line) for h in variables]
            if not any(map(len, found)):
                return variables
            for h, new in zip(variables, found, strict=True):
                self.checks[h.hour] = h.checks + new
            per_line *= 4

    def _run(self, program: cp.Problem, integer: bool) -> None:
        name = self._solver_for(program)
        self.deadline.check()
        left_s = self.deadline.left_s
        gap = self.problem.settings.gap if integer else None
        options = solver_options(name, left_s, gap)
        for note in settings_not_passed(name, left_s, gap):
            self._note_once(note)
        try:
            with warnings.catch_warnings(), own_thread_pool():
                warnings.simplefilter("ignore")  # An inaccurate answer meets the guarantee's check.
                program.solve(solver=name, **options)
        except (cp.SolverError, ValueError) as error:  # The second is for an unknown status.
            self.deadline.check()
            raise SolverFailure(f"{name} gave no answer") from error
        self.timed_out = program.status != cp.OPTIMAL and not self.deadline.left_s
        if self.timed_out:  # Some solvers then say "infeasible", for want of a point.
            if not (integer and _holds_feasible_point(program)):
                raise OutOfTime
        elif program.status in _INFEASIBLE:
            raise NoSolution
        elif program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverFailure(f"{name} stopped with the status {program.status}")
        self.objective = self.bound = float(program.value)
        if integer:
            info: Any = program.solver_stats.extra_stats
            known = name == "HIGHS"
            self.bound -= info.objective_function_value - info.mip_dual_bound if known else np.nan

    def _solver_for(self, program: cp.Problem) -> str:
        """The study's solver, if it is installed and takes this kind of problem; or else ours."""
        if not self.problem.settings.solver:
            return "HIGHS" if program.objective.expr.is_pwl() else "CLARABEL"
        name = self.problem.settings.solver.upper()
        try:
            program.get_problem_data(name)  # CVXPY keeps this work for the solve.
        except cp.SolverError as error:
            problem = f"{name} failed ({error}); use one of {', '.join(cp.installed_solvers())}"
            raise InputError.at(self.problem.study.source, "schedule.solver", problem) from None
        return name

    def _note_once(self, note: str) -> None:
        if note not in self._notes:
            self._notes.add(note)
            text = printable(f"{self.problem.study.source}: {note}")
            logging.getLogger("agc_sim").warning("%s", text)


def _holds_feasible_point(program: cp.Problem) -> bool:
    """A solver that is stopped leaves values in the variables, whether it found a point or not."""
    for variable in program.variables():
        if variable.value is None:
            return False
        is_whole = np.allclose(variable.value, np.round(variable.value), atol=1e-5)
        if variable.attributes["boolean"] and not is_whole:
            return False
    return all(np.all(rule.violation() <= 10 * TOLERANCE_MW) for rule in program.constraints)


def _new_checks(h: Hour) -> Checks:
    """The constraints not yet written that the solver's table breaks."""
    problem, rows, decision = h.problem, h.rows(), h.decision()
    knots_mw = problem.knots_mw(h.hour, rows.shift_mw)
    found = problem.overloads(
        h.hour,
        decision,
        np.arange(len(problem.names)),
        knots_mw,
        h.movers,
        rows.at_knots_mw(knots_mw)[..., h.movers],
    )
    found = replace(found, over_mw=found.over_mw - decision.allowed.of(found))
    return found[found.over_mw > TOLERANCE_MW].moved_to(h.knots_mw).not_in(h.checks)


def every_check(problem: Problem, hour: int) -> Checks:
    """All the flow constraints of the convex method: every outage, line, direction and corner."""
    bounds, outages = problem.bounds, problem.outages
    knots_mw = problem.knots_mw(hour, problem.shift_mw(hour, np.zeros(problem.live.shape[1])))
    rows = []
    for k, knots in enumerate(knots_mw):
        live = problem.live[k, problem.units :]
        ends = zip(bounds.low_mw[hour, live], bounds.high_mw[hour, live], strict=True)
        corners = {sum(corner) for corner in product(*ends)}
        points = [
            *enumerate(knots),
            *((BETWEEN_KNOTS, t) for t in corners if knots[0] < t < knots[2]),
        ]
        rated = np.flatnonzero(
            outages.live_branches[k] & np.isfinite(outages.ratings_mw[min(k, 1)])
        )
        rows += [
            (k, line, sign, *point, 0) for line, sign, point in product(rated, (1, -1), points)
        ]
    return Checks.from_rows(np.array(rows, dtype=float).reshape(-1, 6))
