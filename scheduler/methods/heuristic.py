"""The paper's Algorithm 1, for the bilinear problem: the mismatch includes the lost unit."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from scheduler.decision import Decision
from scheduler.errors import NoSolution, OutOfTime, SolverFailure, UnsolvedError
from scheduler.methods.extensive_form.constraint_generation import ExtensiveForm
from scheduler.methods.extensive_form.second_stage import FixedValues, SecondStage
from scheduler.methods.solution import Solution
from scheduler.methods.subproblem import Subproblem
from scheduler.plan import Iteration

DISPATCH_TOLERANCE_MW = 1e-4
COST_TOLERANCE = 1e-6
CLOSING_IN = 0.8  # the most of its last move that the dispatch may move again
_NO_STEP = (NoSolution, SolverFailure)  # Either way, the last point stands.


class _Point(NamedTuple):
    objective: float
    decisions: list[Decision]  # by hour
    stages: list[SecondStage]


class Heuristic:
    def __init__(self, solver: ExtensiveForm, hours: range) -> None:
        self._solver = solver
        self._problem = solver.problem
        self._hours = hours
        self._trace: list[Iteration] = []
        self._priced: list[SecondStage] = []  # the last dispatch for a fixed table

    def solve(self) -> Solution:
        """Part 1 finds a feasible point. Part 2 improves it until the cost settles."""
        best = self._find_feasible()
        self._record(best, part=2, iteration=1)
        timed_out = False
        try:
            for iteration in range(2, self._problem.settings.max_iterations + 1):
                point = self._improve(best)
                if point.objective > best.objective - COST_TOLERANCE * abs(best.objective):
                    break
                best = point
                self._record(best, part=2, iteration=iteration)
        except OutOfTime:
            timed_out = True
        except _NO_STEP:
            pass
        prices = self._solver.prices(self._priced)
        return Solution(
            self._subproblems(best), np.nan, timed_out, tuple(self._trace), prices=prices
        )

    def _find_feasible(self) -> _Point:
        """Part 1: put the last dispatch into the mismatch, and solve, until the two agree.

        As printed, it can swing between two dispatches, or creep, for ever. So once it stops
        closing in, the step is halved; and if it still does not, part 2 takes over as soon as it
        can find a feasible point from there. Returns part 2's first point.
        """
        max_iterations = self._problem.settings.max_iterations
        assumed_mw = np.zeros((len(self._hours), self._problem.source_count))
        moved_mw = np.inf
        step = 1.0
        for iteration in range(1, max_iterations + 1):
            point = self._solve([FixedValues(lost_output_mw) for lost_output_mw in assumed_mw])
            self._record(point, part=1, iteration=iteration)
            output_mw = np.array([decision.output_mw for decision in point.decisions])
            last_moved_mw = moved_mw
            moved_mw = np.abs(output_mw - assumed_mw).max()
            if moved_mw <= DISPATCH_TOLERANCE_MW:
                return self._improve(point)
            if moved_mw > CLOSING_IN * last_moved_mw:
                if step < 1:
                    with suppress(*_NO_STEP):
                        return self._improve(point)
                step = 0.5
            assumed_mw += step * (output_mw - assumed_mw)
        raise UnsolvedError(
            f"hour {self._hours[0]}: part 1 of the heuristic method did not converge in"
            f" {max_iterations} iteration(s): the dispatch still moved by {moved_mw:.3g} MW."
            ' Raise schedule.max_iterations, or use method = "convex".'
        )

    def _improve(self, point: _Point) -> _Point:
        """Part 2, once: the best dispatch for this table, then the best table for that dispatch."""
        fixed_tables = []
        for subproblem in self._subproblems(point):
            subproblem.regularise()
            decision = subproblem.decision
            fixed_tables.append(FixedValues(decision.output_mw, decision, subproblem.rows()))
        point = self._solve(fixed_tables)
        self._priced = point.stages
        fixed_dispatch = [FixedValues(decision.output_mw, decision) for decision in point.decisions]
        # The dispatch is often on the edge of what is feasible, and rounding can put it outside.
        with suppress(*_NO_STEP):
            point = self._solve(fixed_dispatch)
        return point

    def _solve(self, fixed: list[FixedValues]) -> _Point:
        solved = self._solver.solve(self._hours, fixed)
        return _Point(
            self._solver.program.objective, [stage.decision() for stage in solved], solved
        )

    def _subproblems(self, point: _Point) -> list[Subproblem]:
        return [
            Subproblem(self._problem, hour, decision)
            for hour, decision in zip(self._hours, point.decisions, strict=True)
        ]

    def _record(self, point: _Point, part: int, iteration: int) -> None:
        p_mw = tuple(point.decisions[0].output_mw[: self._problem.unit_count].tolist())
        self._trace.append(Iteration(self._hours[0], part, iteration, point.objective, p_mw))
