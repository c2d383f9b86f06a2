"""A wind history made ready for fitting: forecast and error as shares of capacity."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError

# Results are broken down by the forecast's share of capacity, in these bands.
BAND_EDGES = (0.1, 0.4)
BAND_NAMES = ("under 10%", "10-40%", "over 40%")


@dataclass(frozen=True, eq=False)
class Record:
    """A value for every step from ``times[0]`` on. A gap is NaN, so that no fit bridges it."""

    source: str
    name: str
    times: pd.DatetimeIndex
    step_s: int
    level: Floats
    error: Floats
    capacity_mw: Floats

    @cached_property
    def known(self) -> Bools:
        return np.isfinite(self.error)

    def only(self, keep: Bools) -> "Record":
        """The same record, with gaps at all other steps."""
        return replace(self, error=np.where(keep, self.error, np.nan))

    def between(self, first: dt.date | None, last: dt.date | None) -> "Record":
        dates = self.times.date
        return self.only((dates >= (first or dt.date.min)) & (dates <= (last or dt.date.max)))

    def whole_days(self) -> list[Ints]:
        """The steps that start on each calendar day with no gap, in the time zone of ``times``."""
        step = pd.Timedelta(seconds=self.step_s)
        dates = _dates(self.times)
        starts = _dates(self.times - step) != dates
        ends = _dates(self.times + step) != dates
        days = np.split(np.arange(len(dates)), np.flatnonzero(starts))
        return [d for d in days if len(d) and starts[d[0]] and ends[d[-1]] and self.known[d].all()]


def _dates(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """On the local clock. In some zones a change of the clocks skips or repeats midnight."""
    return times.tz_localize(None).normalize()


def make_record(
    source: str, name: str, frame: pd.DataFrame, step_s: int, capacity_mw: float | None
) -> Record:
    """From a frame with a regular time index, and forecast_mw, actual_mw and capacity_mw."""
    if step_s <= 0 or 3600 % step_s:
        raise InputError.at(
            source, "time", f"a step of {step_s} s does not divide an hour; resample"
        )
    for column in ("forecast_mw", "actual_mw"):
        if frame[column].isna().all():
            problem = "is missing; a fit needs forecast and actual, in one file or with --actual"
            raise InputError.at(source, column, problem)
    capacity = np.full(len(frame), np.nan if capacity_mw is None else float(capacity_mw))
    if capacity_mw is None and "capacity_mw" in frame:
        capacity = frame["capacity_mw"].ffill().bfill().to_numpy(dtype=float)
    forecast, actual = (frame[c].to_numpy(dtype=float) for c in ("forecast_mw", "actual_mw"))
    peak = np.nanmax(np.fmax(forecast, actual))
    if not (capacity > 0).all():
        problem = f"is unknown (output peaks at {peak:,.0f} MW); give it with --capacity-mw"
        raise InputError.at(source, "capacity_mw", problem)
    if peak > 1.2 * capacity.max():
        problem = f"is {capacity.max():,g} but output peaks at {peak:,.0f} MW; give the true one"
        raise InputError.at(source, "capacity_mw", problem)
    level = forecast / capacity
    error = (actual - forecast) / capacity
    return Record(source, name, pd.DatetimeIndex(frame.index), step_s, level, error, capacity)


def align(records: Sequence[Record]) -> list[Record]:
    """The records on the times they share, led by their total where there are several."""
    if len(records) == 1:
        return list(records)
    first = records[0]
    times = records[0].times
    for record in records[1:]:
        if record.step_s != first.step_s:
            problem = f"has a step of {record.step_s} s, {first.source} {first.step_s} s; use one"
            raise InputError.at(record.source, "time", problem)
        times = times[times.isin(record.times)]
        if times.empty:
            raise InputError.at(record.source, "time", f"shares no period with {first.source}")
    shared = []
    for r in records:
        rows = r.times.get_indexer(times)
        level = r.level[rows]
        error = r.error[rows]
        capacity = r.capacity_mw[rows]
        shared.append(replace(r, times=times, level=level, error=error, capacity_mw=capacity))
    capacity = np.sum([r.capacity_mw for r in shared], axis=0)
    level = np.sum([r.level * r.capacity_mw for r in shared], axis=0) / capacity
    error = np.sum([r.error * r.capacity_mw for r in shared], axis=0) / capacity
    return [Record(first.source, "total", times, first.step_s, level, error, capacity), *shared]


def lagged_correlation(error: Floats, lag: int) -> float:
    """Of errors [..., step] that are ``lag`` steps apart, leaving out pairs that touch a gap."""
    now = error[..., :-lag].ravel()
    later = error[..., lag:].ravel()
    both = np.isfinite(now + later)
    return float(np.corrcoef(now[both], later[both])[0, 1])
