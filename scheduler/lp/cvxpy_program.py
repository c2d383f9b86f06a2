"""A linear or quadratic program in CVXPY, for any of its solvers.

CVXPY takes a second to import, so import this file only where it is used.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from scenarios.arrays import Bools, Floats, Ints
from scheduler.errors import NoSolution, OutOfTime, SolverFailure, UnsuitableSolver
from scheduler.lp.expressions import Linear, columns_of
from scheduler.lp.highs_program import THREADS, own_thread_pool
from scheduler.lp.program import Program, SparseRows
from scheduler.time_limit import Deadline

# The cost has a lower bound, so the last of these is infeasible too.
_INFEASIBLE = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE, cp.settings.INFEASIBLE_OR_UNBOUNDED)
_ROUNDING = 1e-7  # by which a row of fixed variables may miss its bounds
_MOST_VIOLATION = 1e-5  # in a point that a solver leaves at its time limit


@dataclass(frozen=True)
class _Options:
    """A solver's names for the time limit and the gap."""

    time_limit: str | None = None
    gap: str | None = None  # relative, for a problem with whole numbers
    within: str | None = None  # the argument that holds both, if CVXPY wants them in a dictionary
    in_milliseconds: bool = False
    always: dict[str, float] = field(default_factory=dict)


_OPTIONS = {
    "CBC": _Options(time_limit="maximumSeconds", gap="allowableFractionGap"),
    "CLARABEL": _Options(time_limit="time_limit", always={"tol_feas": 1e-10, "tol_gap_rel": 1e-10}),
    "COPT": _Options(time_limit="TimeLimit", gap="RelGap"),
    "COSMO": _Options(time_limit="time_limit"),
    "CPLEX": _Options(time_limit="timelimit", gap="mip.tolerances.mipgap", within="cplex_params"),
    "CUOPT": _Options(time_limit="time_limit", gap="mip_relative_gap"),
    "ECOS_BB": _Options(gap="mi_rel_eps"),
    "GLOP": _Options(time_limit="time_limit_sec"),
    "GLPK": _Options(time_limit="tm_lim", within="glpk", in_milliseconds=True),
    "GLPK_MI": _Options(time_limit="tm_lim", gap="mip_gap", in_milliseconds=True),
    "GUROBI": _Options(time_limit="TimeLimit", gap="MIPGap"),
    "HIGHS": _Options(time_limit="time_limit", gap="mip_rel_gap", always={"threads": THREADS}),
    "MOSEK": _Options(
        time_limit="MSK_DPAR_OPTIMIZER_MAX_TIME",
        gap="MSK_DPAR_MIO_TOL_REL_GAP",
        within="mosek_params",
    ),
    "OSQP": _Options(time_limit="time_limit"),
    "PDCS": _Options(time_limit="time_limit_secs"),
    "PDLP": _Options(time_limit="time_limit_sec"),
    "QPALM": _Options(time_limit="time_limit"),
    "SCIP": _Options(time_limit="limits/time", gap="limits/gap", within="scip_params"),
    "SCIPY": _Options(time_limit="time_limit", gap="mip_rel_gap", within="scipy_options"),
    "SCS": _Options(time_limit="time_limit_secs"),
    "XPRESS": _Options(time_limit="timelimit", gap="miprelstop"),
}
_MOST_MILLISECONDS = 2**31 - 1


class CvxpyProgram(Program):
    """Variables that their bounds fix are passed as numbers, so that they trouble no solver."""

    def __init__(self) -> None:
        super().__init__()
        self._rows: list[tuple[SparseRows, Floats, Floats]] = []
        self._squares: list[tuple[Ints, Floats]] = []  # columns and their prices
        self._integers: Ints = np.arange(0)
        self._duals: Floats | None = None
        self.timed_out = False  # The last solution is only the best found by the deadline.

    def _pass_rows(self, rows: SparseRows, lower: Floats, upper: Floats) -> None:
        self._rows.append((rows, lower, upper))

    def coefficients(self, rows: Ints) -> sparse.csr_array:
        blocks = [block.matrix(len(self._costs)) for block, _, _ in self._rows]
        return sparse.csr_array(sparse.vstack(blocks, format="csr")[rows])

    def add_squared_cost(self, variables: Linear, price: Floats) -> None:
        prices = np.broadcast_to(price, variables.shape)
        if prices.size:
            self._squares.append((columns_of(variables).ravel(), prices.ravel()))

    def set_integer(self, variables: Linear, integer: bool) -> None:
        change = np.union1d if integer else np.setdiff1d
        self._integers = change(self._integers, columns_of(variables))

    def duals(self) -> Floats | None:
        return self._duals

    @property
    def is_milp(self) -> bool:
        return bool(self._is_free[self._integers].any())

    @property
    def _is_free(self) -> Bools:
        return np.asarray(self._lower != self._upper)

    def solve(
        self,
        deadline: Deadline,
        gap: float = 0.0,
        solver: str | None = None,
        note: Callable[[str], None] = warnings.warn,
    ) -> None:
        """By default with HiGHS, or with Clarabel if costs are quadratic. ``gap`` is for a MILP.

        ``note`` is told of a time limit or a gap that the solver cannot be given.
        """
        columns = self._as_variables()
        groups = list(self._constraints(columns))
        cost = self._costs @ columns + self._constant_cost
        for squared, price in self._squares:
            cost += price @ cp.square(columns[squared])
        problem = cp.Problem(cp.Minimize(cost), [constraint for constraint, _, _ in groups])
        if solver:
            _require_suitable(problem, solver)
        solver = solver or ("CLARABEL" if self._squares else "HIGHS")
        milp_gap = gap if self.is_milp else None
        for text in _settings_not_passed(solver, deadline.left_s, milp_gap):
            note(text)
        self._run(problem, solver, deadline, milp_gap)
        self._values = np.asarray(columns.value, dtype=float)
        self.objective = float(problem.value)
        self.bound = self.objective - (_gap_left(problem, solver) if self.is_milp else 0.0)
        self._duals = None if self.is_milp else self._duals_by_row(groups)

    def _as_variables(self) -> cp.Expression:
        """[column]"""
        is_integer = np.isin(np.arange(len(self._costs)), self._integers)
        identity = sparse.eye_array(len(self._costs), format="csc")
        columns = np.where(self._is_free, 0.0, self._lower)
        for integer in (False, True):
            chosen = np.flatnonzero(self._is_free & (is_integer == integer))
            if len(chosen):
                columns = identity[:, chosen] @ cp.Variable(len(chosen), integer=integer) + columns
        return columns

    def _constraints(self, columns: cp.Expression) -> Iterator[tuple[cp.Constraint, Ints, int]]:
        """Each with its rows, and the sign that turns CVXPY's dual into ours.

        The variables' bounds follow the program's own rows.
        """
        count = len(self._costs)
        blocks = [rows.matrix(count) for rows, _, _ in self._rows]
        matrix = sparse.vstack([*blocks, sparse.eye_array(count)], format="csr")
        lower = np.concatenate([*(lower for _, lower, _ in self._rows), self._lower])
        upper = np.concatenate([*(upper for _, _, upper in self._rows), self._upper])
        # A row of fixed variables is left out, unless it makes the program infeasible.
        fixed = matrix @ np.where(self._is_free, 0.0, self._lower)
        is_met = (fixed >= lower - _ROUNDING) & (fixed <= upper + _ROUNDING)
        is_needed = (abs(matrix) @ self._is_free > 0) | ~is_met
        is_equation = lower == upper
        if len(rows := np.flatnonzero(is_needed & is_equation)):
            yield matrix[rows] @ columns == upper[rows], rows, -1
        if len(rows := np.flatnonzero(is_needed & ~is_equation & np.isfinite(upper))):
            yield matrix[rows] @ columns <= upper[rows], rows, -1
        if len(rows := np.flatnonzero(is_needed & ~is_equation & np.isfinite(lower))):
            yield matrix[rows] @ columns >= lower[rows], rows, 1

    def _duals_by_row(self, groups: list[tuple[cp.Constraint, Ints, int]]) -> Floats | None:
        duals = np.zeros(self._row_count + len(self._costs))
        for constraint, rows, sign in groups:
            if constraint.dual_value is None:
                return None
            duals[rows] += sign * constraint.dual_value
        return duals[: self._row_count]

    def _run(self, problem: cp.Problem, solver: str, deadline: Deadline, gap: float | None) -> None:
        deadline.check()
        try:
            with warnings.catch_warnings(), own_thread_pool():
                warnings.simplefilter("ignore")  # An inaccurate answer meets the guarantee's check.
                problem.solve(solver=solver, **_solver_options(solver, deadline.left_s, gap))
        except (cp.SolverError, ValueError) as error:  # The second is for an unknown status.
            deadline.check()
            raise SolverFailure(f"{solver} gave no answer") from error
        self.timed_out = problem.status != cp.OPTIMAL and not deadline.left_s
        if self.timed_out:  # Some solvers then say "infeasible", for want of a point.
            if not (self.is_milp and _holds_feasible_point(problem)):
                raise OutOfTime
        elif problem.status in _INFEASIBLE:
            raise NoSolution
        elif problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverFailure(f"{solver} stopped with the status {problem.status}")


def _require_suitable(problem: cp.Problem, solver: str) -> None:
    try:
        problem.get_problem_data(solver)  # CVXPY keeps this work for the solve.
    except cp.SolverError as error:
        others = [other for other in cp.installed_solvers() if other != solver]
        raise UnsuitableSolver(f"{solver} failed ({error})", others) from None


def _gap_left(problem: cp.Problem, solver: str) -> float:
    """The most by which a MILP's solution can miss the optimum. Only HiGHS tells."""
    if solver != "HIGHS":
        return np.nan
    info: Any = problem.solver_stats.extra_stats
    return float(info.objective_function_value - info.mip_dual_bound)


def _holds_feasible_point(problem: cp.Problem) -> bool:
    """A solver that is stopped leaves values in the variables, whether it found a point or not."""
    for variable in problem.variables():
        if variable.value is None:
            return False
        is_whole = np.allclose(variable.value, np.round(variable.value), atol=1e-5)
        if variable.attributes["integer"] and not is_whole:
            return False
    return all(np.all(each.violation() <= _MOST_VIOLATION) for each in problem.constraints)


def _solver_options(solver: str, left_s: float, gap: float | None) -> dict[str, Any]:
    """Arguments for CVXPY's ``solve``. ``left_s`` may be infinite, and ``gap`` is for a MILP."""
    known = _OPTIONS.get(solver, _Options())
    options = dict(known.always)
    if known.time_limit and math.isfinite(left_s):
        milliseconds = min(math.ceil(1000 * left_s), _MOST_MILLISECONDS)
        options[known.time_limit] = milliseconds if known.in_milliseconds else left_s
    if known.gap and gap is not None:
        options[known.gap] = gap
    return {known.within: options} if known.within else options


def _settings_not_passed(solver: str, left_s: float, gap: float | None) -> Iterator[str]:
    """A note for each of these that ``_solver_options`` has to leave out."""
    known = _OPTIONS.get(solver, _Options())
    if math.isfinite(left_s) and not known.time_limit:
        yield (
            f"schedule.time_limit_s cannot be passed to {solver}, so it is checked only between"
            " solves"
        )
    if gap is not None and not known.gap:
        yield f"schedule.gap cannot be passed to {solver}, which stops at its own default"
