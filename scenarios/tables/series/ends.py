"""Times that are the ends of their intervals: the signs of it, and the starts that they give."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.tables.series.steps import changing_steps
from scenarios.tables.spelling.stamps import DAY_S, Stamps
from scenarios.tables.spelling.zones import named_zone, stated_offsets, to_utc

PERIODS_A_DAY = (24, 48, 96, 144, 288)


def to_starts(stamps: Stamps, reason: str = "") -> Stamps:
    """The starts of the intervals that end at these times."""
    ends_s, places = np.unique(stamps.day * DAY_S + stamps.clock_s, return_inverse=True)
    if len(ends_s) < 2:
        return stamps
    backwards_s = changing_steps(-ends_s[::-1])  # With time reversed, ends are starts.
    steps_s = np.diff(ends_s).min() if backwards_s is None else backwards_s[::-1][places]
    notes = [*stamps.notes, f"each time is taken as the end of its interval{reason}"]
    return replace(stamps, clock_s=stamps.clock_s - steps_s, notes=notes)


def with_closing_midnights(stamps: Stamps) -> Stamps:
    """Where each day's rows run from 01:00 to 23:00 and then 00:00, that midnight is 24:00."""
    day = stamps.day
    clock_s = stamps.clock_s
    midnights = np.flatnonzero(clock_s == 0)
    if not midnights.size or midnights[0] == 0 or not clock_s.any():
        return stamps
    last_s = DAY_S - clock_s[clock_s > 0].min()
    follows_evening = (day[midnights - 1] == day[midnights]) & (clock_s[midnights - 1] == last_s)
    closes_day = np.append(np.diff(day) > 0, True)[midnights]
    if last_s > DAY_S / 2 and (follows_evening & closes_day).all():
        return replace(stamps, clock_s=np.where(clock_s == 0, DAY_S, clock_s))
    return stamps


def numbers_end_at(cells: list[str], stamps: Stamps) -> bool:
    """Whether cells number a day's periods from 1, with period 1 stamped at its end."""
    counts = pd.to_numeric(pd.Series(cells).str.replace(",", "."), errors="coerce")
    counts = counts.where(counts.abs() < 1e6)
    a_day = next((n for n in PERIODS_A_DAY if n <= counts.max() <= n + n // 24), None)
    if a_day is None or counts.min() < 1:
        return False
    return _mostly(counts.to_numpy() * (DAY_S // a_day) % DAY_S == stamps.clock_s % DAY_S)


def same_moments(columns: dict[str, Stamps], timezone: str | None) -> bool:
    """Whether two columns, by name, agree. One with a zone and one with none cannot be compared."""
    one, other = (_utc_s(name, stamps, timezone) for name, stamps in columns.items())
    if np.isnan(one).all() and np.isnan(other).all():
        walls_s = [stamps.day * DAY_S + stamps.clock_s for stamps in columns.values()]
        return _mostly(walls_s[0] == walls_s[1])
    return _mostly(one == other)


def _utc_s(name: str, stamps: Stamps, timezone: str | None) -> NDArray[np.float64]:
    """NaN where nothing gives a zone."""
    wall_s = stamps.day * DAY_S + stamps.clock_s
    stated_s = wall_s - stated_offsets(stamps.zones)
    zone = named_zone(name) or (ZoneInfo(timezone) if timezone else None)
    if zone is None:
        return np.asarray(stated_s)
    return np.where(np.isnan(stated_s), to_utc(wall_s, zone, True), stated_s)


def _mostly(agree: NDArray[np.bool_]) -> bool:
    """A clock change may put some rows out of step."""
    return bool(agree.mean() > 0.75)
