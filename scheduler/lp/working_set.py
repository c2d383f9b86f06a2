"""A large linear program, of which HiGHS sees only the rows that have mattered lately.

Each step of the simplex method takes time in proportion to the rows, and most of them are slack.
"""

from contextlib import suppress
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from scenarios.arrays import Bools, Floats, Ints
from scheduler.errors import NoSolution, OutOfTime, SolverFailure
from scheduler.lp.expressions import Linear
from scheduler.lp.highs_program import FEASIBILITY_TOLERANCE, HighsProgram
from scheduler.lp.program import SparseRows
from scheduler.time_limit import Deadline

_ENTRIES_PER_ROW = 50  # that take about as much time as a row
_GROWTH = 1.25  # of the working set, before its slack rows are set aside again
_SLACK = 1e-6
_STEEPEST_EDGE = 2  # the pricing that takes the fewest steps
_SCALE_BY_LARGEST = 4  # The default goes by the smallest entries too, and some PTDFs are tiny.
_STALL_S_PER_ROW = 1e-4  # about twice as long as a solve with no basis


class _Solved(NamedTuple):
    solution: highspy.HighsSolution | None
    values: Floats
    objective: float
    bound: float
    rows: Ints  # the working set of the time


class WorkingSetProgram(HighsProgram):
    """A row that is set aside comes back once a solution violates it. So each solution is exact."""

    def __init__(self) -> None:
        super().__init__()
        self._blocks: list[SparseRows] = []  # of all rows, in turn
        self._row_lower: Floats = np.empty(0)  # [row]
        self._row_upper: Floats = np.empty(0)
        self._working: Ints = np.arange(0)  # the rows that HiGHS has, in its order
        self._solved_rows = self._working
        self._most_size = np.inf

    def treat_as_large(self) -> None:
        """Until then, HiGHS keeps every row, and solves as it does any other program."""
        self._most_size = 0.0
        self._pricing = _STEEPEST_EDGE
        self._highs.setOptionValue("simplex_scale_strategy", _SCALE_BY_LARGEST)

    def _pass_rows(self, rows: SparseRows, lower: Floats, upper: Floats) -> None:
        super()._pass_rows(rows, lower, upper)
        self._blocks.append(rows)
        self._row_lower = np.append(self._row_lower, lower)
        self._row_upper = np.append(self._row_upper, upper)
        self._working = np.append(self._working, self._row_count + np.arange(len(lower)))

    def _matrix(self) -> sparse.csr_array:
        """[row, column]"""
        if len(self._blocks) > 1:
            self._blocks = [SparseRows.joined(self._blocks)]
        return self._blocks[0].matrix(len(self._costs))

    def coefficients(self, rows: Ints) -> sparse.csr_array:
        return self._matrix()[rows]

    def duals(self) -> Floats | None:
        if (own := super().duals()) is None:
            return None
        duals = np.zeros(self._row_count)
        duals[self._solved_rows] = own
        return duals

    def set_aside_slack_rows(self) -> None:
        """Those of the last solution, if the working set has grown large."""
        if self._size() <= self._most_size or not (basis := self._highs.getBasis()).valid:
            return
        is_basic = np.array(basis.row_status) == highspy.HighsBasisStatus.kBasic
        self._set_aside(is_basic & (self._excess()[self._working] < -_SLACK))
        self._most_size = _GROWTH * self._size()

    def _size(self) -> float:
        return len(self._working) + self._highs.getNumNz() / _ENTRIES_PER_ROW

    def _set_aside(self, is_idle: Bools) -> None:
        """[working row]"""
        self._highs.deleteRows(int(is_idle.sum()), np.flatnonzero(is_idle))
        self._working = self._working[~is_idle]

    def suggest(self, variables: Linear, values: Floats) -> None:
        self._bring_back(np.arange(self._row_count))  # Later, that would undo the suggestion.
        super().suggest(variables, values)

    def solve(self, deadline: Deadline, gap: float | None = None) -> None:
        if gap is not None:
            self._bring_back(np.arange(self._row_count))
        last = self._last_solved()
        try:
            super().solve(deadline, gap)
            while self._bring_back(self._violated()):
                super().solve(deadline)
        except (NoSolution, OutOfTime, SolverFailure):
            self._go_back_to(last)
            raise
        self._solved_rows = self._working

    def _violated(self) -> Ints:
        if len(self._working) == self._row_count:
            return np.arange(0)
        return np.flatnonzero(self._excess() > FEASIBILITY_TOLERANCE)

    def _excess(self) -> Floats:
        """[row] by how much the last solution is beyond its nearer bound."""
        activity = self._matrix() @ self._values
        return np.asarray(np.maximum(activity - self._row_upper, self._row_lower - activity))

    def _bring_back(self, rows: Ints) -> bool:
        """False if HiGHS has them all."""
        rows = rows[~np.isin(rows, self._working)] if len(rows) else rows
        if len(rows):
            matrix = SparseRows.of(self._matrix()[rows])
            super()._pass_rows(matrix, self._row_lower[rows], self._row_upper[rows])
            self._working = np.append(self._working, rows)
        return len(rows) > 0

    def solve_if_below(self, cost: float, deadline: Deadline) -> bool:
        """False if none is cheaper. Then, or on an error, the last solution and basis stay."""
        basis = self._highs.getBasis()
        working_count = len(self._working)
        last = self._last_solved()
        self._highs.setOptionValue("objective_bound", cost - self._constant_cost)
        is_below = False
        try:
            with suppress(NoSolution):
                self._solve_without_stalling(deadline)
                is_below = self.objective < cost
        finally:
            self._highs.setOptionValue("objective_bound", np.inf)
            if not is_below:
                self._set_aside(np.arange(len(self._working)) >= working_count)
                self._highs.setBasis(basis)
                self._go_back_to(last)
        return is_below

    def _solve_without_stalling(self, deadline: Deadline) -> None:
        """From some bases HiGHS goes round in circles, and counts no iterations."""
        try:
            self.solve(deadline.within(1 + _STALL_S_PER_ROW * self._row_count))
        except OutOfTime:
            self._highs.clearSolver()
            self.solve(deadline)

    def _last_solved(self) -> _Solved:
        return _Solved(self._solution, self._values, self.objective, self.bound, self._solved_rows)

    def _go_back_to(self, solved: _Solved) -> None:
        self._solution, self._values, self.objective, self.bound, self._solved_rows = solved
