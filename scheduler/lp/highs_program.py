"""A linear program in HiGHS. It can grow by columns and rows, and is solved again from its basis.

HiGHS keeps a pool of threads from its first solve on, and refuses any later solve that asks for
another number of threads. agc-sim always solves on one, so that a study gives the same schedule on
every machine. ``own_thread_pool`` lets it do so beside a caller who uses HiGHS too.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scenarios.arrays import Floats, Ints
from scenarios.interrupts import HeldErrors
from scheduler.errors import NoSolution, OutOfTime, SolverFailure
from scheduler.lp.expressions import Linear, columns_of
from scheduler.lp.program import Constraint, Program, SparseRows
from scheduler.time_limit import Deadline

THREADS = 1
FEASIBILITY_TOLERANCE = 1e-8
_Status = highspy.HighsModelStatus
_WITHOUT_SOLUTION = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible, _Status.kObjectiveBound)
_OUT_OF_TIME = (_Status.kTimeLimit, _Status.kInterrupt)
_STOPPED_EARLY = (*_OUT_OF_TIME, _Status.kObjectiveTarget)
_DEVEX = 1  # the pricing that restarts most cheaply
_FEASIBLE_POINT = 2  # in HiGHS's primal_solution_status


class HighsProgram(Program):
    def __init__(self) -> None:
        super().__init__()
        self._highs = _new_highs()
        self._solution: highspy.HighsSolution | None = None
        self._pricing = _DEVEX
        self.on_bound: Callable[[float], None] | None = None  # is told a MILP's, as it rises
        self.timed_out = False  # The last solution is only the best found by the deadline.

    def add_columns(self, most: ArrayLike, least: ArrayLike = 0.0) -> Linear:
        first = len(self._costs)
        variables = super().add_columns(most, least)
        self._highs.addVars(variables.constant.size, self._lower[first:], self._upper[first:])
        return variables

    def set_bounds(self, variables: Linear, least: ArrayLike, most: ArrayLike) -> None:
        super().set_bounds(variables, least, most)
        changed = columns_of(variables).ravel()
        self._highs.changeColsBounds(
            len(changed), changed, self._lower[changed], self._upper[changed]
        )

    def _pass_rows(self, rows: SparseRows, lower: Floats, upper: Floats) -> None:
        coefficients, columns, starts = rows
        status = self._highs.addRows(
            len(lower), lower, upper, len(columns), starts, columns, coefficients
        )
        if status == highspy.HighsStatus.kError:
            raise SolverFailure("HiGHS refused a constraint")

    def coefficients(self, rows: Ints) -> sparse.csr_array:
        if not len(rows):
            return sparse.csr_array((0, len(self._costs)))
        _, starts, columns, values = self._highs.getRowsEntries(len(rows), rows.astype(np.int32))
        arrays = (values, columns, np.append(starts, len(values)))
        return sparse.csr_array(arrays, shape=(len(rows), len(self._costs)))

    def add_cost(self, cost: Linear) -> None:
        super().add_cost(cost)
        changed = np.bincount(cost.columns.ravel()).nonzero()[0]
        self._highs.changeColsCost(len(changed), changed, self._costs[changed])

    def clear_costs(self) -> None:
        self._costs[:] = 0
        self._constant_cost = 0.0
        self._highs.changeColsCost(len(self._costs), np.arange(len(self._costs)), self._costs)

    def set_integer(self, variables: Linear, integer: bool) -> None:
        columns = columns_of(variables).ravel()
        kinds = np.full(len(columns), integer, dtype=np.uint8)
        self._highs.changeColsIntegrality(len(columns), columns, kinds)

    def suggest(self, variables: Linear, values: Floats) -> None:
        """Whole values for the next MILP to start from."""
        self._restart_clock()
        columns = columns_of(variables).astype(np.int32)
        self._highs.setSolution(len(columns), columns, values)

    def aim_for(self, cost: float) -> None:
        """A MILP then stops at the first point that costs no more than this."""
        self._highs.setOptionValue("objective_target", cost - self._constant_cost)

    def _restart_clock(self) -> None:
        """Move the program to a new HiGHS, as nothing else sets its clock to 0.

        HiGHS completes a MILP's start with an LP, and counts all earlier solves against that LP's
        time limit. Once they have taken longer than the time that is left, it drops the start.
        """
        self._highs = _copy_of(self._highs)

    @property
    def has_solution(self) -> bool:
        return self._solution is not None

    def duals(self) -> Floats | None:
        if self._solution is None or not self._solution.dual_valid:
            return None
        return np.fromiter(self._solution.row_dual, float)

    def solve(self, deadline: Deadline, gap: float | None = None) -> None:
        """With a ``gap`` it is a MILP, and its best point at the deadline will do."""
        highs = self._highs
        highs.setOptionValue("simplex_dual_edge_weight_strategy", self._pricing)
        is_milp = gap is not None
        if gap is not None:
            highs.setOptionValue("mip_rel_gap", gap)
            # The bound is good from the root on. Finding a commitment that meets it is the work.
            highs.setOptionValue("mip_heuristic_effort", 0.5)
            highs.setOptionValue("mip_allow_restart", False)
        for _ in range(2):
            deadline.check()
            # For an LP, HiGHS counts the time of all earlier solves against the limit.
            used_s = 0.0 if is_milp else highs.getRunTime()
            highs.setOptionValue("time_limit", used_s + deadline.left_s)
            status = self._run_watched(deadline) if is_milp else self._run()
            info = highs.getInfo()
            has_point = is_milp and info.primal_solution_status == _FEASIBLE_POINT
            if status == _Status.kOptimal or (status in _STOPPED_EARLY and has_point):
                self._read_solution()
                self.timed_out = status in _OUT_OF_TIME
                self.bound = (
                    self._constant_cost + info.mip_dual_bound if is_milp else self.objective
                )
                return
            if status in _WITHOUT_SOLUTION:
                raise NoSolution
            if status in _OUT_OF_TIME:
                raise OutOfTime
            highs.clearSolver()  # An ill-conditioned basis: start afresh, once.
        raise SolverFailure(f"HiGHS stopped with the status {highs.modelStatusToString(status)}")

    def solve_simple(self, is_milp: bool = False) -> None:
        """For an easy LP or a small MILP that is known to have a solution, with no time limit.

        Presolve would only cost time, so it is kept for a second try.
        """
        highs = self._highs
        if is_milp:
            highs.setOptionValue("mip_rel_gap", 1e-6)
            # This search for a first point takes longer than the whole of so small a problem.
            highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
        for presolve in ("off", "on"):
            highs.setOptionValue("presolve", presolve)
            status = self._run()
            if status == _Status.kOptimal:
                self._read_solution()
                return
            highs.clearSolver()
        raise SolverFailure(f"HiGHS stopped with the status {highs.modelStatusToString(status)}")

    def _run_watched(self, deadline: Deadline) -> highspy.HighsModelStatus:
        """A MILP. Its deadline may come sooner than it knew at the start."""
        held = HeldErrors()  # HiGHS would take one from a callback for a failure of its own.

        def look(event: "highspy.HighsCallbackEvent") -> None:  # highspy 1.13 hides this name.
            if self.on_bound:
                held.call(self.on_bound, self._constant_cost + event.data_out.mip_dual_bound)
            event.interrupt(bool(held) or not deadline.left_s)

        self._highs.cbMipInterrupt.subscribe(look)
        try:
            with held.until_the_end():
                return self._run()
        finally:
            self._highs.cbMipInterrupt.unsubscribe(look)

    def _run(self) -> highspy.HighsModelStatus:
        with own_thread_pool():
            self._highs.run()
        return self._highs.getModelStatus()

    def _read_solution(self) -> None:
        self._solution = self._highs.getSolution()
        self._values = np.fromiter(self._solution.col_value, float)
        self.objective = self._constant_cost + self._highs.getObjectiveValue()


class RepeatedProgram(HighsProgram):
    """One that is solved many times with other bounds and costs.

    HiGHS remembers more of a solve than its basis. After ``restart`` it does not, so a deep copy
    goes on from there exactly as the original does.
    """

    def __init__(self) -> None:
        super().__init__()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_scale_strategy", 0)  # It would go by the first rows.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        self._duals: Floats | None = None

    def __deepcopy__(self, _: object) -> "RepeatedProgram":
        other = copy.copy(self)
        RepeatedProgram._stop_sharing(other)
        return other

    def _stop_sharing(self) -> None:
        self._highs = _copy_of(self._highs)
        self._lower = self._lower.copy()
        self._upper = self._upper.copy()
        self._costs = self._costs.copy()

    @property
    def row_count(self) -> int:
        return self._row_count

    @property
    def values(self) -> Floats:
        """[column] in the last solution."""
        return self._values

    def restart(self) -> None:
        basis = self._highs.getBasis()
        self._highs.clearSolver()
        if basis.valid:
            self._highs.setBasis(basis)

    def set_right_side(self, constraint: Constraint, values: Floats) -> None:
        """What is left of the comparison once its variables are all on the left."""
        rows = constraint.rows.ravel()
        by_row = np.full(constraint.rows.shape, values).ravel()
        lower = by_row + constraint.lower
        upper = by_row + constraint.upper
        self._highs.changeRowsBounds(len(rows), rows, lower, upper)  # type: ignore[attr-defined]

    def set_costs(self, variables: Linear, prices: ArrayLike) -> None:
        self._costs[columns_of(variables)] = prices
        changed = columns_of(variables).ravel()
        self._highs.changeColsCost(len(changed), changed, self._costs[changed])

    def drop_rows_from(self, first: int) -> None:
        """The next solve has no basis to start from."""
        rows = np.arange(first, self._row_count)
        self._highs.deleteRows(len(rows), rows)
        self._highs.clearSolver()
        self._row_count = first

    def solve_again(self) -> None:
        """It must have a solution. If the last basis fails, it starts afresh."""
        self._duals = None
        if self._run() == _Status.kOptimal:
            self._read_solution()
            return
        self._highs.clearSolver()
        try:
            self.solve_simple()
        finally:
            self._highs.setOptionValue("presolve", "off")

    def duals(self) -> Floats | None:
        if self._duals is None:
            self._duals = super().duals()
        return self._duals


def _copy_of(used: highspy.Highs) -> highspy.Highs:
    highs = _new_highs()
    highs.passOptions(used.getOptions())
    highs.passModel(used.getLp())
    if (basis := used.getBasis()).valid:
        highs.setBasis(basis)
    return highs


def _new_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", THREADS)
    highs.setOptionValue("primal_feasibility_tolerance", FEASIBILITY_TOLERANCE)
    # HiGHS drops smaller coefficients. At its default, 1e-9, a cut on 1,000 MW would miss its mark.
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs


@contextmanager
def own_thread_pool() -> Iterator[None]:
    """Solve within this. It drops the pool that it finds, and leaves none behind.

    The caller's next solve then makes the pool that it asks for. Each Python thread has a pool of
    its own, so solves in other threads go on undisturbed.
    """
    _drop_thread_pool()
    try:
        yield
    finally:
        _drop_thread_pool()


def _drop_thread_pool() -> None:
    wait_for_threads = False  # In a forked process they no longer exist.
    highspy.Highs.resetGlobalScheduler(wait_for_threads)
