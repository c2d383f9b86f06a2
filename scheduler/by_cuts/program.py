"""A linear program in HiGHS that grows by columns and rows, and is solved again from its basis."""

from collections.abc import Sequence

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scenarios.arrays import Floats, Ints
from scheduler.errors import Deadline, NoSolution, OutOfTime, SolverFailure
from scheduler.highs_threads import own_thread_pool
from scheduler.small_programs import new_highs

_Status = highspy.HighsModelStatus
Term = tuple[Floats | float, Ints]  # coefficients, and the columns that they multiply


class LinearProgram:
    def __init__(self) -> None:
        self.highs = new_highs()
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex restarts cheaply.
        self.values: Floats = np.empty(0)
        self.objective = self.bound = -np.inf

    def add_columns(self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0) -> Ints:
        """Their positions, in the shape that the arguments broadcast to."""
        low, high, price = np.broadcast_arrays(lower, upper, cost)
        columns = self.highs.getNumCol() + np.arange(low.size)
        self.highs.addVars(low.size, low.ravel().astype(float), high.ravel().astype(float))
        self.highs.changeColsCost(low.size, columns, price.ravel().astype(float))
        return columns.reshape(low.shape)

    def require(
        self, terms: Sequence[Term], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf
    ) -> None:
        """``lower <= sum of the terms <= upper``, element by element."""
        parts = np.broadcast_arrays(*(part for term in terms for part in term), lower, upper)
        data = np.stack([part.ravel() for part in parts[:-2:2]], axis=1).astype(float)
        columns = np.stack([part.ravel() for part in parts[1:-2:2]], axis=1)
        self.add_dense_rows(data, columns, parts[-2].ravel(), parts[-1].ravel())

    def add_dense_rows(
        self, data: Floats, columns: Ints, lower: ArrayLike, upper: ArrayLike
    ) -> None:
        """Rows ``data[row]`` on ``columns``, which has one row for all of them, or one each."""
        self.add_rows(self.matrix(data, columns), lower, upper)

    def matrix(self, data: Floats, columns: Ints) -> sparse.csr_array:
        used = np.abs(data) > 1e-11
        starts = np.concatenate([[0], used.sum(axis=1).cumsum()])
        entries = data[used], np.broadcast_to(columns, data.shape)[used], starts
        return sparse.csr_array(entries, shape=(len(data), self.highs.getNumCol()))

    def add_rows(self, matrix: sparse.csr_array, lower: ArrayLike, upper: ArrayLike) -> None:
        count = matrix.shape[0]
        low, high = (np.broadcast_to(side, count).astype(float) for side in (lower, upper))
        entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        if self.highs.addRows(count, low, high, *entries) == highspy.HighsStatus.kError:
            raise SolverFailure("HiGHS refused a row of the master problem")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.highs.changeColsBounds(columns.size, columns.ravel(), lower.ravel(), upper.ravel())

    def set_integer(self, columns: Ints, integer: bool) -> None:
        kinds = np.full(columns.size, integer, dtype=np.uint8)
        self.highs.changeColsIntegrality(columns.size, columns.ravel(), kinds)

    def suggest(self, columns: Ints, values: Floats) -> None:
        """Whole values for the next MILP to start from."""
        self.highs.setSolution(columns.size, columns.astype(np.int32), values)

    def solve(self, deadline: Deadline, gap: float | None = None) -> None:
        """With a ``gap`` it is a MILP, and its best point at the deadline will do."""
        highs = self.highs
        if gap is not None:
            highs.setOptionValue("mip_rel_gap", gap)
            # The bound is good from the root on. Finding a commitment that meets it is the work.
            highs.setOptionValue("mip_heuristic_effort", 0.5)
            highs.setOptionValue("mip_allow_restart", False)
        for _ in range(2):
            deadline.check()
            highs.setOptionValue("time_limit", (gap is None) * highs.getRunTime() + deadline.left_s)
            with own_thread_pool():
                highs.run()
            status, info = highs.getModelStatus(), highs.getInfo()
            found = gap is not None and info.primal_solution_status == 2
            if status == _Status.kOptimal or (status == _Status.kTimeLimit and found):
                self.values = np.array(highs.getSolution().col_value)
                self.objective = info.objective_function_value
                self.bound = self.objective if gap is None else info.mip_dual_bound
                return
            if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
                raise NoSolution
            if status == _Status.kTimeLimit:
                raise OutOfTime
            highs.clearSolver()  # An ill-conditioned basis: start afresh, once.
        raise SolverFailure(f"HiGHS failed on the master problem: {status}")
