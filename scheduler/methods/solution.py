"""What every method returns for a span of hours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Ints
from scheduler.methods.subproblem import Subproblem
from scheduler.plan import Iteration
from scheduler.pricing import PeriodPrices


@dataclass(frozen=True)
class Solution:
    hours: list[Subproblem]
    lower_bound: float  # no schedule for these hours costs less; NaN where the method gives none
    timed_out: bool = False
    trace: tuple[Iteration, ...] = ()
    copies: Ints | None = None  # in place of the hours' own numbers
    prices: Sequence[PeriodPrices] = ()  # for each of ``hours``, if asked for and found

    @property
    def stands_for(self) -> Ints:
        """[one of ``hours``, copy] hours of the study."""
        if self.copies is not None:
            return self.copies
        return np.array([[subproblem.hour] for subproblem in self.hours])
