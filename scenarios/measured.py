"""Measured outputs by time, which take the place of an optimised schedule."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scenarios.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class MeasuredOutputs:
    """A row holds for one interval. A time outside the table stands for the nearest within it."""

    name: str  # of the file
    start_s: int  # a multiple of ``interval_s``
    interval_s: int  # It divides the hour.
    unit_mw: Floats  # [row, unit]
    site_mw: Floats  # [row, site] 0 for an area
    stays_on: Bools  # [unit] also with no output, as a store or a condenser does

    @property
    def end_s(self) -> int:
        return self.start_s + self.interval_s * len(self.unit_mw)

    @property
    def times_s(self) -> Ints:
        """[row] when each begins."""
        return np.arange(self.start_s, self.end_s, self.interval_s)

    @cached_property
    def on(self) -> Bools:
        """[row, unit]"""
        return np.asarray((self.unit_mw != 0) | self.stays_on)

    def row(self, time_s: int) -> int:
        return min(max((time_s - self.start_s) // self.interval_s, 0), len(self.unit_mw) - 1)

    def rows(self, times_s: Ints) -> Ints:
        return np.array([self.row(time_s) for time_s in times_s.tolist()])

    def covers(self, hours: int) -> Bools:
        """[hour] True where it has a row."""
        return np.isin(np.arange(hours), self.times_s // 3600)

    def hourly_sums(self, by_row: Floats, hours: int) -> Floats:
        """[hour, ...] 0 outside the table."""
        sums = np.zeros((hours, *by_row.shape[1:]))
        np.add.at(sums, self.times_s // 3600, by_row)
        return sums

    def hourly_means(self, by_row: Floats, hours: int) -> Floats:
        """[hour, column] over the part of each hour that it covers."""
        nearest = np.arange(hours).clip(self.start_s // 3600, (self.end_s - 1) // 3600)
        counts = np.bincount(self.times_s // 3600, minlength=hours)
        return np.asarray(self.hourly_sums(by_row, hours)[nearest] / counts[nearest, None])

    def last_switch_s(self, time_s: int) -> Floats:
        """[unit] when it last started or stopped. Minus infinity if the table does not show it."""
        return np.asarray(self._last_switches_s[self.row(time_s)])

    def next_on_s(self, time_s: int) -> Floats:
        """[unit] the start of the first later row in which it runs, or infinity."""
        return np.asarray(self._next_on_s[self.row(time_s)])

    @cached_property
    def _last_switches_s(self) -> Floats:
        has_switched = np.diff(self.on, axis=0, prepend=self.on[:1])
        return np.maximum.accumulate(np.where(has_switched, self.times_s[:, None], -np.inf))

    @cached_property
    def _next_on_s(self) -> Floats:
        on_s = np.where(self.on, self.times_s[:, None], np.inf)
        later_s = np.vstack([on_s[1:], np.full_like(on_s[:1], np.inf)])
        return np.minimum.accumulate(later_s[::-1])[::-1]
