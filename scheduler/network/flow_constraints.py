"""Flow constraints as data, so that they can be generated as they are needed."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Bools, Floats, Ints
from scheduler.network.worst_flows import BETWEEN_KNOTS, HIGH, LOW

_BRANCH_BITS = 24


@dataclass(frozen=True, eq=False)
class FlowConstraints:
    """Under each outage and total error, ``sign`` times the branch's flow must fit its rating."""

    outage: Ints
    branch: Ints
    sign: Floats
    knot: Ints  # LOW, KINK, HIGH or BETWEEN_KNOTS
    total_mw: Floats
    over_mw: Floats  # by how much it failed when it was found

    @classmethod
    def from_rows(cls, rows: Floats | list[tuple[float, ...]]) -> Self:
        """From a row for each constraint, with the fields in their order."""
        table = np.asarray(rows, dtype=float).reshape(-1, len(fields(cls)))
        outage, branch, sign, knot, total_mw, over_mw = np.ascontiguousarray(table.T)
        return cls(
            outage=outage.astype(np.int64),
            branch=branch.astype(np.int64),
            sign=sign,
            knot=knot.astype(np.int64),
            total_mw=total_mw,
            over_mw=over_mw,
        )

    def __len__(self) -> int:
        return len(self.outage)

    def __getitem__(self, which: Ints | Bools) -> Self:
        return type(self)(**{name: values[which] for name, values in vars(self).items()})

    def __add__(self, other: Self) -> Self:
        joined = {
            name: np.concatenate([values, getattr(other, name)])
            for name, values in vars(self).items()
        }
        return type(self)(**joined)

    @property
    def pair(self) -> Ints:
        """One number for each (outage, branch). An accepted overload is priced once for each."""
        return self.outage << _BRANCH_BITS | self.branch

    def not_in(self, other: Self) -> Self:
        if not len(other):
            return self
        return self[~np.isin(_identity(self), _identity(other))]

    def worst_per_branch(self, count: int) -> Self:
        """At most ``count`` for each branch and direction. The worst often mend the rest."""
        branch_and_direction = self.branch * 2 + (self.sign > 0)
        return self[np.sort(_worst_of_each(branch_and_direction, self.over_mw, count))]

    def worst_per_outage(self, count: int) -> Self:
        return self[_worst_of_each(self.outage, self.over_mw, count)]

    def beyond(self, allowed_mw: Floats, tolerance_mw: float) -> Self:
        """Those that fail by more than is allowed. Their ``over_mw`` is that excess."""
        excess_mw = self.over_mw - allowed_mw
        return replace(self, over_mw=excess_mw)[excess_mw > tolerance_mw]

    def at_totals(self, total_mw: Floats) -> Self:
        return replace(self, total_mw=total_mw)

    def moved_to(self, knots_mw: Floats) -> Self:
        """The same constraints at other knots [outage, knot], such as another hour's."""
        own_mw = knots_mw[self.outage]
        at_knot_mw = own_mw[np.arange(len(self)), self.knot]
        between_mw = self.total_mw.clip(own_mw[:, LOW], own_mw[:, HIGH])
        return self.at_totals(np.where(self.knot == BETWEEN_KNOTS, between_mw, at_knot_mw))


NO_CONSTRAINTS = FlowConstraints.from_rows([])


def outage_of_pair(pairs: Ints) -> Ints:
    return pairs >> _BRANCH_BITS


def _identity(constraints: FlowConstraints) -> NDArray[np.complex128]:
    """A number that only equal constraints share. It is complex, to hold the total error too."""
    pair_and_direction = constraints.pair * 2 + (constraints.sign > 0)
    return np.asarray(pair_and_direction + 1j * constraints.total_mw)


def _worst_of_each(key: Ints, over_mw: Floats, count: int) -> Ints:
    """The positions of the ``count`` largest overloads for each key, by key and worst first."""
    order = np.lexsort((-over_mw, key))
    first_with_key = np.searchsorted(key[order], key[order])
    rank = np.arange(len(key)) - first_with_key
    return order[rank < count]


@dataclass(frozen=True, eq=False)
class AllowedOverloads:
    """The MW by which some (outage, branch) pairs may exceed their rating."""

    pairs: Ints  # rising; see ``FlowConstraints.pair``
    mw: Floats

    @classmethod
    def largest(cls, pairs: Ints, mw: Floats) -> Self:
        """The largest of ``mw`` for each pair."""
        unique, position = np.unique(pairs, return_inverse=True)
        largest = np.zeros(len(unique))
        np.maximum.at(largest, position, mw)
        return cls(unique, largest)

    def of(self, constraints: FlowConstraints) -> Floats:
        if not len(self.pairs):
            return np.zeros(len(constraints))
        place = np.searchsorted(self.pairs, constraints.pair).clip(max=len(self.pairs) - 1)
        return np.where(self.pairs[place] == constraints.pair, self.mw[place], 0.0)

    def exceeded_by(self, constraints: FlowConstraints, tolerance_mw: float) -> FlowConstraints:
        return constraints.beyond(self.of(constraints), tolerance_mw)

    @property
    def outage(self) -> Ints:
        return outage_of_pair(self.pairs)

    @property
    def branch(self) -> Ints:
        return self.pairs % (1 << _BRANCH_BITS)


NONE_ALLOWED = AllowedOverloads(np.arange(0), np.empty(0))
