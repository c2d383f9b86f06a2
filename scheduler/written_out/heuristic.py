"""The paper's Algorithm 1, for the bilinear problem: the mismatch includes the lost unit."""

from contextlib import suppress

import numpy as np

from scheduler.corrections import Corrections
from scheduler.errors import NoSolution, OutOfTime, SolverFailure, UnsolvedError
from scheduler.problem import Decision
from scheduler.solution import Iteration, Solution
from scheduler.table import Rows
from scheduler.written_out.solving import Solver
from scheduler.written_out.variables import Held, Hour

DISPATCH_TOLERANCE_MW = 1e-4
COST_TOLERANCE = 1e-6
CLOSING_IN = 0.8  # the most of its last move that the dispatch may move again
_NO_STEP = (NoSolution, SolverFailure)  # Either way, the last point stands.


class Heuristic:
    def __init__(self, solver: Solver, hours: range) -> None:
        self.solver, self.problem, self.hours = solver, solver.problem, hours
        self.trace: list[Iteration] = []

    def solve(self) -> Solution:
        best, timed_out = self._find_feasible(), False
        self._record(2, 1, *best)
        try:
            for iteration in range(2, self.problem.settings.max_iterations + 1):
                better = self._step(best[1])
                if better[0] > best[0] - COST_TOLERANCE * abs(best[0]):
                    break
                best = better
                self._record(2, iteration, *best)
        except OutOfTime:
            timed_out = True
        except _NO_STEP:
            pass
        return Solution(self._corrections(best[1]), np.nan, timed_out, tuple(self.trace))

    def _find_feasible(self) -> tuple[float, list[Decision]]:
        """Part 1: put the last dispatch into the mismatch, and solve, until the two agree.

        As printed, it can swing between two dispatches, or creep, for ever. So once it stops
        closing in, the step is halved; and if it still does not, part 2 takes over as soon as it
        can find a feasible point from there. Returns part 2's first point.
        """
        assumed = np.zeros((len(self.hours), self.problem.live.shape[1]))
        most, moved_mw, step = self.problem.settings.max_iterations, np.inf, 1.0
        for iteration in range(1, most + 1):
            decisions = _decisions(self.solver.solve(self.hours, [Held(x) for x in assumed]))
            self._record(1, iteration, self.solver.objective, decisions)
            output = np.array([decision.output_mw for decision in decisions])
            moved_mw, before_mw = np.abs(output - assumed).max(), moved_mw
            if moved_mw <= DISPATCH_TOLERANCE_MW:
                return self._step(decisions)
            if moved_mw > CLOSING_IN * before_mw:
                if step < 1:
                    with suppress(*_NO_STEP):
                        return self._step(decisions)
                step = 0.5
            assumed += step * (output - assumed)
        raise UnsolvedError(
            f"hour {self.hours[0]}: part 1 of the heuristic method did not converge in {most} "
            f"iteration(s): the dispatch still moved by {moved_mw:.3g} MW. "
            'Raise schedule.max_iterations, or use method = "convex".'
        )

    def _step(self, decisions: list[Decision]) -> tuple[float, list[Decision]]:
        """Part 2, once: the best dispatch for these vectors, then the best vectors for that."""
        held = [
            Held(c.decision.output_mw, c.decision, _tidy(c)) for c in self._corrections(decisions)
        ]
        decisions = _decisions(self.solver.solve(self.hours, held))
        objective = self.solver.objective
        # The dispatch is often on the edge of what is feasible, and rounding can put it outside.
        with suppress(*_NO_STEP):
            decisions = _decisions(
                self.solver.solve(self.hours, [Held(d.output_mw, d) for d in decisions])
            )
            objective = self.solver.objective
        return objective, decisions

    def _corrections(self, decisions: list[Decision]) -> list[Corrections]:
        return [
            Corrections(self.problem, *pair) for pair in zip(self.hours, decisions, strict=True)
        ]

    def _record(
        self, part: int, iteration: int, objective: float, decisions: list[Decision]
    ) -> None:
        p_mw = tuple(decisions[0].output_mw[: self.problem.units].tolist())
        self.trace.append(Iteration(self.hours[0], part, iteration, objective, p_mw))


def _decisions(hours: list[Hour]) -> list[Decision]:
    return [h.decision() for h in hours]


def _tidy(corrections: Corrections) -> Rows:
    corrections.tidy()
    return corrections.rows()
