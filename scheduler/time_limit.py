"""How ``schedule.time_limit_s`` is shared among the phases of scheduling."""

import math
import signal
import time
from contextlib import AbstractContextManager, nullcontext

from scenarios.interrupts import ctrl_c_handler, on_ctrl_c
from scenarios.study.model import Study
from scheduler.errors import OutOfTime

# For each outage and branch, on a slow machine: the check, and each hour's table and share in it.
_CHECK_S = 4e-7
_HOUR_S = 7e-8
_GRACE_S = 3.0
_GRACE_SHARE = 0.05


class Deadline:
    def __init__(self, seconds: float | None, within: "Deadline | None" = None) -> None:
        self._end = time.monotonic() + (math.inf if seconds is None else seconds)
        self._within = within

    @property
    def left_s(self) -> float:
        left_s = max(self._end - time.monotonic(), 0.0)
        return min(left_s, self._within.left_s) if self._within else left_s

    def share(self, share: float) -> "Deadline":
        """After this share of the time that is left."""
        return self.within(share * self.left_s)

    def within(self, seconds: float) -> "Deadline":
        return Deadline(seconds, within=self)

    def end_now(self) -> None:
        """And with it, every share of it."""
        self._end = time.monotonic()

    def check(self) -> None:
        if not self.left_s:
            raise OutOfTime


class TimeLimit:
    """The search stops early enough to leave time for the check. All else stops at a cut-off."""

    def __init__(self, limit_s: float = math.inf, check_s: float = 0.0) -> None:
        search_s = max(limit_s - check_s, 0.0)
        grace_s = _GRACE_S + _GRACE_SHARE * limit_s
        self.search = Deadline(search_s)
        self.regularising = Deadline(search_s + grace_s / 2)
        self._cut_off = time.monotonic() + limit_s + grace_s
        self.has_schedule = False  # If so, the search may end at any time.
        self.was_interrupted = False

    @classmethod
    def of(cls, study: Study) -> "TimeLimit":
        size = len(study.security.contingencies) * len(study.grid.branches)
        check_s = size * (_CHECK_S + _HOUR_S * study.hours)
        return cls(study.schedule.time_limit_s or math.inf, check_s)

    @property
    def cut_off(self) -> Deadline:
        """For a solve without which there is no schedule at all."""
        return Deadline(self._cut_off - time.monotonic())

    def check(self) -> None:
        """Every long loop calls this."""
        if time.monotonic() > self._cut_off:
            raise OutOfTime

    def ended_by_ctrl_c(self) -> AbstractContextManager[None]:
        """Once there is a schedule, the first Ctrl-C only ends the search."""
        is_usual = ctrl_c_handler() is signal.default_int_handler
        return on_ctrl_c(self._end_search) if is_usual else nullcontext()

    def _end_search(self, *_: object) -> None:
        if self.was_interrupted or not self.has_schedule:
            raise KeyboardInterrupt
        self.was_interrupted = True
        self.search.end_now()


NO_LIMIT = TimeLimit()
