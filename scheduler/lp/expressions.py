"""Arrays of linear expressions, so that ``p + up <= max_mw * on`` can state a block of LP rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from scenarios.arrays import Bools, Floats, Ints


@dataclass(eq=False, slots=True)
class Linear:
    """Each element is a constant plus a sum of terms: a coefficient times a column of the LP.

    It is indexed and broadcast as a NumPy array of the shape of ``constant`` is, and never changed.
    """

    coefficients: Floats  # [..., term]
    columns: Ints  # [..., term]
    constant: Floats  # [...]

    __array_ufunc__ = None  # NumPy then leaves ``array * linear`` to the methods below.
    __pandas_priority__ = 5000  # And so does pandas.

    @staticmethod
    def of_columns(columns: Ints) -> "Linear":
        """Plain variables: each element is one column."""
        return Linear(np.ones((*columns.shape, 1)), columns[..., None], np.zeros(columns.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def __getitem__(self, key: Any) -> "Linear":
        of_terms = (*key, slice(None)) if isinstance(key, tuple) else key  # for an Ellipsis
        return Linear(self.coefficients[of_terms], self.columns[of_terms], self.constant[key])

    def with_columns(self, columns: Ints) -> "Linear":
        """With ``columns[i]`` in place of each column ``i``."""
        return Linear(self.coefficients, columns[self.columns], self.constant)

    def among(self, is_place: Bools) -> "Linear":
        """With its last axis put in these places of a longer one, and 0 in the others."""
        shape = (*self.shape[:-1], len(is_place), self.columns.shape[-1])
        longer = Linear(np.zeros(shape), np.zeros(shape, dtype=np.int64), np.zeros(shape[:-1]))
        longer.coefficients[..., is_place, :] = self.coefficients
        longer.columns[..., is_place, :] = self.columns
        longer.constant[..., is_place] = self.constant
        return longer

    def at(self, values: Floats) -> Floats:
        """With these values [column]."""
        terms = self.coefficients * values[self.columns]
        total = terms[..., 0] if terms.shape[-1] == 1 else terms.sum(axis=-1)
        return np.asarray(total + self.constant)

    def __add__(self, other: "Linear | ArrayLike") -> "Linear":
        if not isinstance(other, Linear):
            return _with_constant(self, self.constant + np.asarray(other, dtype=float))
        constant = self.constant + other.constant
        left = _with_constant(self, constant)
        right = _with_constant(other, constant)
        coefficients = np.concatenate([left.coefficients, right.coefficients], axis=-1)
        return Linear(
            coefficients, np.concatenate([left.columns, right.columns], axis=-1), constant
        )

    def __mul__(self, numbers: ArrayLike) -> "Linear":
        factor = _numbers(numbers)
        coefficients = self.coefficients * factor[..., None]
        return Linear(
            coefficients, _spread(self.columns, coefficients.shape), self.constant * factor
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, numbers: ArrayLike) -> "Linear":
        return self * (1 / _numbers(numbers))

    def __pow__(self, _: object) -> NoReturn:
        raise TypeError("a power of a variable is not linear")

    def __neg__(self) -> "Linear":
        return Linear(-self.coefficients, self.columns, -self.constant)

    def __sub__(self, other: "Linear | Floats | float") -> "Linear":
        return self + (-other if isinstance(other, Linear) else -_numbers(other))

    def __rsub__(self, other: Floats | float) -> "Linear":
        return -self + other

    def sum(self) -> "Linear":
        """Over the last axis, if there is one."""
        if not self.shape:
            return self
        *others, length, terms = self.columns.shape
        shape = (*others, length * terms)
        constant = self.constant.sum(axis=-1)
        return Linear(self.coefficients.reshape(shape), self.columns.reshape(shape), constant)

    def __matmul__(self, numbers: ArrayLike) -> "Linear":
        factor = _numbers(numbers)
        if factor.ndim > 1:
            return (self[..., None, :] * factor.T).sum()
        return (self * factor).sum()

    def __rmatmul__(self, matrix: Floats) -> "Linear":
        """A matrix of numbers times a vector of expressions."""
        return (self * matrix).sum()

    def weighted_sums(self, matrix: sparse.csr_array) -> "Linear":
        """``matrix @ self``, with only as many terms as the longest row has entries."""
        lengths = np.diff(matrix.indptr)
        is_entry = np.arange(lengths.max(initial=0)) < lengths[:, None]
        weights = np.zeros(is_entry.shape)
        weights[is_entry] = matrix.data
        which = np.zeros(is_entry.shape, dtype=np.int64)
        which[is_entry] = matrix.indices
        return (self[which] * weights).sum()

    def sums_of(self, is_counted: Bools) -> "Linear":
        """[period, row] from [period, column], with ``is_counted`` [row, column]."""
        counted_first = np.argsort(~is_counted, axis=1, kind="stable")
        which = counted_first[:, : is_counted.sum(axis=1).max(initial=0)]
        return (self[:, which] * np.take_along_axis(is_counted, which, axis=1)).sum()

    def between(self, lower: Floats | float, upper: Floats | float) -> "Comparison":
        return Comparison(self, lower, upper)

    def __le__(self, other: "Linear | Floats | float") -> "Comparison":
        return Comparison(self - other, lower=-np.inf, upper=0.0)

    def __ge__(self, other: "Linear | Floats | float") -> "Comparison":
        return Comparison(self - other, lower=0.0, upper=np.inf)

    def __eq__(self, other: "Linear | Floats | float") -> "Comparison":  # type: ignore[override]
        return Comparison(self - other, lower=0.0, upper=0.0)


class Comparison(NamedTuple):
    """``lower <= difference <= upper``, for each element."""

    difference: Linear
    lower: Floats | float
    upper: Floats | float

    def __bool__(self) -> bool:
        raise TypeError(
            "a chained comparison would lose a bound; state each on its own, or use between"
        )


def columns_of(variables: Linear) -> Ints:
    """The positions of plain variables in their program."""
    return variables.columns.squeeze(axis=-1)


def _numbers(values: "Linear | ArrayLike") -> Floats:
    if isinstance(values, Linear):
        raise TypeError("a product or a quotient of two variables is not linear")
    return np.asarray(values, dtype=float)


def _with_constant(linear: Linear, constant: Floats) -> Linear:
    """The same terms, broadcast to the shape of this new constant."""
    shape = (*constant.shape, linear.columns.shape[-1])
    return Linear(_spread(linear.coefficients, shape), _spread(linear.columns, shape), constant)


def _spread(terms: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """As ``np.broadcast_to``, which is slow on the small arrays of a run's many programs."""
    return terms if terms.shape == shape else np.full(shape, terms)
