"""A linear program that is being built, whichever solver gets it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from scenarios.arrays import Floats, Ints
from scheduler.lp.expressions import Comparison, Linear, columns_of

_NEGLIGIBLE_COEFFICIENT = 1e-11


class SparseRows(NamedTuple):
    """The three arrays of a CSR matrix, which takes too long to make for a small program."""

    coefficients: Floats
    columns: Ints
    starts: Ints  # [row + 1]

    @staticmethod
    def of(matrix: sparse.csr_array) -> "SparseRows":
        return SparseRows(matrix.data, matrix.indices.astype(int), matrix.indptr.astype(int))

    @staticmethod
    def joined(blocks: list["SparseRows"]) -> "SparseRows":
        """One below the other."""
        coefficients, columns, starts = zip(*blocks, strict=True)
        ends = np.concatenate([np.diff(own) for own in starts]).cumsum()
        return SparseRows(np.concatenate(coefficients), np.concatenate(columns), np.append(0, ends))

    def matrix(self, column_count: int) -> sparse.csr_array:
        arrays = (self.coefficients, self.columns, self.starts)
        return sparse.csr_array(arrays, shape=(len(self.starts) - 1, column_count))


class Optimum(NamedTuple):
    """A solution that outlasts the next solve."""

    values: Floats  # [column]
    duals: Floats  # [row]


class Constraint(NamedTuple):
    """A handle on some rows of a program."""

    program: "Program"
    rows: Ints
    lower: Floats | float = 0.0  # as in ``Comparison``
    upper: Floats | float = 0.0

    @property
    def dual(self) -> Floats:
        """How much the last solution's cost rises per unit added to the right-hand side.

        So it is at least 0 for ``>=``, and at most 0 for ``<=``. It has the constraint's shape.
        Python turns ``number == expression`` round, so a plain number is always on the right.
        """
        duals = self.program.duals()
        if duals is None or (self.rows >= len(duals)).any():
            raise ValueError("no dual is known; solve the program with any integer variables fixed")
        return duals[self.rows]


class Program(ABC):
    """It minimises. The methods that take ``variables`` need plain ones, not sums or multiples."""

    def __init__(self) -> None:
        self._lower: Floats = np.empty(0)  # [column]
        self._upper: Floats = np.empty(0)
        self._costs: Floats = np.empty(0)
        self._values: Floats = np.empty(0)  # of the last solution; 0 in columns added since
        self._constant_cost = 0.0
        self._row_count = 0
        self.objective = -np.inf
        self.bound = -np.inf  # No solution costs less. NaN where the solver does not tell.

    def add_columns(self, most: ArrayLike, least: ArrayLike = 0.0) -> Linear:
        """New variables, in the shape that the two bounds broadcast to."""
        shape = np.broadcast(most, least).shape
        lower = np.full(shape, least, dtype=float)
        upper = np.full(shape, most, dtype=float)
        first = len(self._costs)
        zeros = np.zeros(lower.size)
        self._lower = np.concatenate([self._lower, lower.ravel()])
        self._upper = np.concatenate([self._upper, upper.ravel()])
        self._costs = np.concatenate([self._costs, zeros])
        self._values = np.concatenate([self._values, zeros])
        return Linear.of_columns(np.arange(first, len(self._costs)).reshape(shape))

    def set_bounds(self, variables: Linear, least: ArrayLike, most: ArrayLike) -> None:
        self._lower[columns_of(variables)] = least
        self._upper[columns_of(variables)] = most

    def add_rows(self, comparison: Comparison, are_distinct: bool = False) -> Constraint:
        """A row for each element. ``are_distinct`` saves time where no row repeats a variable."""
        difference = comparison.difference
        used = np.abs(difference.coefficients) > _NEGLIGIBLE_COEFFICIENT
        starts = np.concatenate([[0], used.sum(axis=-1).cumsum()])
        rows = SparseRows(difference.coefficients[used], difference.columns[used], starts)
        if not are_distinct:
            rows = self._without_repeats(rows)
        lower = (comparison.lower - difference.constant).ravel()
        upper = (comparison.upper - difference.constant).ravel()
        added = self.add_sparse_rows(rows, lower, upper)
        return Constraint(self, added.reshape(difference.shape), comparison.lower, comparison.upper)

    def _without_repeats(self, rows: SparseRows) -> SparseRows:
        """Add up the terms of a variable that is in a row twice."""
        lengths = rows.starts[1:] - rows.starts[:-1]
        cells = np.repeat(np.arange(len(lengths)) * len(self._costs), lengths) + rows.columns
        cells.sort()
        if (cells[1:] != cells[:-1]).all():
            return rows
        matrix = rows.matrix(len(self._costs))
        matrix.sum_duplicates()
        return SparseRows.of(matrix)

    def add_sparse_rows(self, rows: SparseRows, lower: Floats, upper: Floats) -> Ints:
        """No row may name a column twice. Returns the rows' positions."""
        self._pass_rows(rows, lower, upper)
        self._row_count += len(lower)
        return np.arange(self._row_count - len(lower), self._row_count)

    def add_cost(self, cost: Linear) -> None:
        """Add the sum of all elements to the objective."""
        self._costs += np.bincount(
            cost.columns.ravel(), cost.coefficients.ravel(), len(self._costs)
        )
        self._constant_cost += float(cost.constant.sum())

    def add_squared_cost(self, variables: Linear, price: Floats) -> None:
        """Add the sum of ``price * variables**2`` to the objective."""
        raise NotImplementedError("this solver takes only linear costs; use lp.tangents")

    def value(self, expression: Linear) -> Floats:
        """In the last solution."""
        return expression.at(self._values)

    def optimum(self) -> Optimum | None:
        """The last solution, if it has duals."""
        duals = self.duals()
        return None if duals is None else Optimum(self._values, duals)

    def padded(self, earlier: Optimum) -> Optimum:
        """With 0 in the columns and rows that were added since."""
        return Optimum(
            values=np.pad(earlier.values, (0, len(self._costs) - len(earlier.values))),
            duals=np.pad(earlier.duals, (0, self._row_count - len(earlier.duals))),
        )

    def upper_bounds(self, variables: Linear) -> Floats:
        return self._upper[columns_of(variables)]

    @abstractmethod
    def coefficients(self, rows: Ints) -> sparse.csr_array:
        """[one of ``rows``, column] The rows must be in rising order."""

    @abstractmethod
    def set_integer(self, variables: Linear, integer: bool) -> None: ...

    @abstractmethod
    def duals(self) -> Floats | None:
        """[row] as ``Constraint.dual``. None before a solve, or after that of a MILP."""

    @abstractmethod
    def _pass_rows(self, rows: SparseRows, lower: Floats, upper: Floats) -> None: ...
