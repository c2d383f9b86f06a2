"""The ways in which scheduling can end without a schedule."""

import math
import time


class InfeasibleError(RuntimeError):
    """No schedule was found. The message says why, and what would help."""


class UnsolvedError(InfeasibleError):
    """The search ended with no schedule, and no proof that there is none.

    A solver failed, the time limit passed, or the heuristic method did not converge. It is an
    ``InfeasibleError`` so that one ``except`` catches every way of getting no schedule.
    """


class NoSolution(Exception):
    """A solver proved a problem infeasible. The caller finds out why."""


class OutOfTime(Exception):
    """The deadline passed before there was any usable solution."""


class SolverFailure(RuntimeError):
    """A solver gave neither a solution nor a proof that there is none."""


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        self._end = time.monotonic() + (math.inf if seconds is None else seconds)

    @property
    def left_s(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    def share(self, share: float) -> "Deadline":
        """After this share of the time that is left."""
        return Deadline(share * self.left_s)

    def check(self) -> None:
        if not self.left_s:
            raise OutOfTime
