"""The moment at which each row starts."""

import datetime
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.tables.files.table import Table
from scenarios.tables.options import ReadOptions
from scenarios.tables.series.time_columns import Times
from scenarios.tables.spelling.names import quoted
from scenarios.tables.spelling.stamps import DAY_S
from scenarios.tables.spelling.zones import (
    day_start,
    named_zone,
    spell,
    stated_offsets,
    to_utc,
    to_wall,
)


@dataclass(frozen=True)
class Timeline:
    """The rows of a table that have a place in time, in seconds since 1970."""

    rows: NDArray[np.int64]
    utc_s: NDArray[np.int64]
    wall_s: NDArray[np.int64]
    """What the file's own clock shows."""
    zone: datetime.tzinfo | None
    is_naive: bool
    """Nothing gives a zone, so ``utc_s`` is the file's own clock."""
    notes: list[str]


def place_rows(
    table: Table, times: Times, values: NDArray[np.float64], options: ReadOptions
) -> Timeline:
    """Apply the offsets in the cells, else the zone in the header, else the option's zone."""
    stamps, heading = times.stamps, " + ".join(times.columns)
    wall_s = stamps.day * DAY_S + stamps.clock_s
    utc_s = wall_s - stated_offsets(stamps.zones)
    notes = [f"time: {quoted(heading)}", *stamps.notes]
    local = np.isnan(utc_s)
    zone = named_zone(heading) or named_zone(max(stamps.zones, key=len))
    if not local.any():
        return Timeline(np.arange(len(wall_s)), utc_s.astype(np.int64), wall_s, None, False, notes)
    if not local.all() and "/" not in str(zone):  # One cell's "UTC" says nothing of the others.
        zone = named_zone(heading)
    fix = "set timezone to the file's zone"
    if zone:  # It wins over the option.
        fix = f"remove the name of the zone from the file, and {fix}"
    zone = zone or (ZoneInfo(options.timezone) if options.timezone else None)
    if zone is None:
        if not local.all():
            problem = "this time has no offset from UTC, unlike others; add it, or set timezone"
            raise table.error(int(local.argmax()), problem)
        return _without_zone(times, notes)

    notes[0] += f", in {zone}"
    early, late = to_utc(wall_s, zone, True), to_utc(wall_s, zone, False)
    if times.period_s:
        # A day whose periods are numbered straight through a clock change.
        start, end = day_start(stamps.day, zone), day_start(stamps.day + 1, zone)
        length_s = _day_lengths(times)
        is_long = length_s > DAY_S
        if (beyond := is_long & (stamps.clock_s >= end - start)).any():
            problem = f"this is past the end of its day in {zone}; {fix}"
            raise table.error(int(beyond.argmax()), problem, times.columns[-1])
        through = is_long | ((length_s == end - start) & (length_s != DAY_S))
        early[through] = late[through] = (start + stamps.clock_s)[through]
        wall_s[through] = to_wall(early[through].astype(np.int64), zone)
    if (skipped := local & np.isnan(early) & ~np.isnan(values).all(axis=1)).any():
        row = int(skipped.argmax())
        problem = f"the clocks of {zone} skip {spell(wall_s[row])}; {fix}"
        raise table.error(row, f"{problem} (UTC if its clock never changes)")
    early = np.where(stamps.passes == "B", late, early)
    late = np.where(stamps.passes == "A", early, late)
    utc_s[local] = early[local]
    if (twice := np.flatnonzero(local & (early < late))).size:
        utc_s[twice], note = _repeated_hour(wall_s, twice, early[twice], late[twice])
        notes.append(note)
    rows = np.flatnonzero(~np.isnan(utc_s))
    return Timeline(rows, utc_s[rows].astype(np.int64), wall_s[rows], zone, False, notes)


def _day_lengths(times: Times) -> NDArray[np.int64]:
    """For each row, how long its day is by the number of its last period."""
    stamps = times.stamps
    last_s = pd.Series(stamps.clock_s).groupby(stamps.day).transform("max").to_numpy()
    length_s = last_s + (times.period_s or 0)
    # The clocks go back once a year. Hours that run 0 to 24 every day repeat the next midnight.
    if (np.diff(np.unique(stamps.day[length_s > DAY_S])) < 300).any():
        length_s = length_s.clip(max=DAY_S)
    return np.asarray(length_s, dtype=np.int64)


def _without_zone(times: Times, notes: list[str]) -> Timeline:
    """The file's own clock. A day with extra periods keeps them, and later days move on."""
    stamps = times.stamps
    wall_s = stamps.day * DAY_S + stamps.clock_s
    elapsed_s = wall_s.copy()
    if times.period_s:
        length_s = _day_lengths(times)
        for day in np.unique(stamps.day[length_s > DAY_S]):
            own = stamps.day == day
            extra_s = length_s[own][0] - DAY_S
            elapsed_s[stamps.day > day] += extra_s
            wall_s[own & (stamps.clock_s >= DAY_S)] -= extra_s
            date = spell(day * DAY_S).removesuffix(" 00:00")
            notes.append(f"{date} has {(DAY_S + extra_s) / 3600:g} hours, by its periods")
    return Timeline(np.arange(len(wall_s)), elapsed_s, wall_s, None, True, notes)


def _repeated_hour(
    wall_s: NDArray[np.int64],
    rows: NDArray[np.int64],
    early: NDArray[np.float64],
    late: NDArray[np.float64],
) -> tuple[NDArray[np.float64], str]:
    """When the clocks go back, only the order of the rows tells which hour is which."""
    moves = np.diff(np.delete(wall_s, rows))
    forward = float(np.mean(moves[moves != 0] > 0)) if moves.any() else 1.0
    if 0.2 < forward < 0.8:
        note = "the hour that a clock change repeats is left as a gap, as the rows are in no order"
        return np.full(len(rows), np.nan), note
    same = pd.Series(rows).groupby(wall_s[rows])
    is_second = same.cumcount(ascending=forward > 0.5).to_numpy() % 2 == 1
    if not is_second.any():
        return early, "the hour that a clock change repeats is there once, and taken as the first"
    return np.where(is_second, late, early), "a clock change repeats an hour: rows kept in order"
