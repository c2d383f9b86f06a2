"""What either way of solving returns for a span of hours."""

from dataclasses import dataclass

from scenarios.arrays import Ints
from scheduler.corrections import Corrections
from scheduler.plan import Iteration


@dataclass(frozen=True)
class Solution:
    hours: list[Corrections]
    lower_bound: float  # no schedule for these hours costs less; NaN where the method gives none
    timed_out: bool = False
    trace: tuple[Iteration, ...] = ()
    # [one of ``hours``, copy] the hours of the study that it stands for. None: just the next ones.
    stands_for: Ints | None = None
