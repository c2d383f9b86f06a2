"""Rows put on a regular grid of times, and moved from one step to another."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scenarios.errors import InputError
from scenarios.tables.files.table import Table
from scenarios.tables.series.steps import HOUR_S, changing_steps, in_long_run
from scenarios.tables.series.timeline import Timeline
from scenarios.tables.spelling.zones import spell

MAX_STEPS = 5_000_000


@dataclass(frozen=True)
class Grid:
    """Values at equal steps: a row a step, a column a series, NaN in gaps."""

    start_s: int
    step_s: int
    values: NDArray[np.float64]

    @property
    def end_s(self) -> int:
        """The end of the last step."""
        return self.start_s + self.step_s * len(self.values)

    def fits(self, start_s: int, step_s: int) -> bool:
        """Whether the steps of another grid hold whole steps of this one, or the reverse."""
        fine, coarse = sorted((self.step_s, step_s))
        return coarse % fine == 0 and (start_s - self.start_s) % fine == 0

    def resampled(self, start_s: int, step_s: int, count: int) -> NDArray[np.float64]:
        """Hold values over finer steps and average them over coarser ones. Any gap stays one."""
        fine = min(self.step_s, step_s)
        rows = (start_s - self.start_s + fine * np.arange(count * step_s // fine)) // self.step_s
        inside = (rows >= 0) & (rows < len(self.values))
        held = np.where(inside[:, None], self.values[np.where(inside, rows, 0)], np.nan)
        return np.asarray(held.reshape(count, step_s // fine, held.shape[1]).mean(axis=1))


def to_grid(
    table: Table, line: Timeline, values: NDArray[np.float64], is_energy: list[bool]
) -> tuple[Grid, list[str]]:
    """Sort the rows, drop exact repeats and find the step. ``values`` has all the table's rows."""
    if not line.rows.size:
        raise InputError.at(table.source, "", "no row has a usable time; check timezone")
    order = np.argsort(line.utc_s, kind="stable")
    rows, utc_s, wall_s = line.rows[order], line.utc_s[order], line.wall_s[order]
    repeats = np.flatnonzero(np.diff(utc_s) == 0) + 1
    this, before = values[rows[repeats]], values[rows[repeats - 1]]
    same = ((this == before) | (np.isnan(this) & np.isnan(before))).all(axis=1)
    if not same.all():
        at = repeats[~same][0]
        zone_fix = ", or set timezone if the clocks go back here" if line.is_naive else ""
        raise table.error(
            rows[at],
            f"{spell(wall_s[at]).removeprefix('1970-01-01 ')} is also in "
            f"{table.place(rows[at - 1])}, with other values; keep one row for each time, "
            f"or set where if a column tells the rows apart{zone_fix}",
        )
    notes = [f"rows left out as exact repeats: {len(repeats):,}"] if repeats.size else []
    rows, utc_s = np.delete(rows, repeats), np.delete(utc_s, repeats)
    if (steps_s := changing_steps(utc_s)) is not None:
        averaged = _at_longest_step(table.source, utc_s, steps_s, values[rows], is_energy)
        change = int(np.flatnonzero(np.diff(steps_s))[0]) + 1
        notes.append(
            f"the step changes to {duration(steps_s[change])} in {table.place(rows[change])}; "
            f"all rows are averaged to {duration(averaged.step_s)}"
        )
        return averaged, notes
    step_s = _step(table, rows, np.diff(utc_s))
    slots = (utc_s - utc_s[0]) // step_s
    check_steps(table.source, slots[-1] + 1, utc_s[0], utc_s[-1])
    grid = np.full((slots[-1] + 1, values.shape[1]), np.nan)
    grid[slots] = values[rows]
    return Grid(int(utc_s[0]), step_s, grid), notes


def aligned(source: str, grids: list[Grid]) -> Iterator[Grid]:
    """Each grid at the longest of their steps, over the time that any of them covers."""
    coarsest = max(grids, key=lambda grid: grid.step_s)
    step_s = coarsest.step_s
    for grid in grids:
        check_lined_up(source, grid, coarsest)
    start_s = min(grid.start_s for grid in grids)
    start_s -= (start_s - coarsest.start_s) % step_s
    end_s = max(grid.end_s for grid in grids)
    count = -((start_s - end_s) // step_s)
    check_steps(source, count * step_s // min(grid.step_s for grid in grids), start_s, end_s)
    return (Grid(start_s, step_s, grid.resampled(start_s, step_s, count)) for grid in grids)


def check_lined_up(source: str, one: Grid, other: Grid) -> None:
    """Refuse two grids unless the steps of one hold whole steps of the other."""
    if not one.fits(other.start_s, other.step_s):
        problem = (
            f"steps of {duration(one.step_s)} from {spell(one.start_s)} and of "
            f"{duration(other.step_s)} from {spell(other.start_s)} do not line up; "
            "export them alike"
        )
        raise InputError.at(source, "", problem)


def check_steps(source: str, count: int, start_s: int, end_s: int) -> None:
    """Refuse a span with too many steps, which a mistyped year can cause."""
    if count > MAX_STEPS:
        problem = (
            f"{spell(start_s)} to {spell(end_s)} is {count:,} steps, over the limit of "
            f"{MAX_STEPS:,}; check these two times"
        )
        raise InputError.at(source, "", problem)


def duration(seconds: int) -> str:
    """A step for a message."""
    unit, size = ("h", 3600) if seconds % 3600 == 0 else ("min", 60)
    return f"{seconds // size} {unit}" if seconds % size == 0 else f"{seconds} s"


def _at_longest_step(
    source: str,
    starts_s: NDArray[np.int64],
    steps_s: NDArray[np.int64],
    values: NDArray[np.float64],
    is_energy: list[bool],
) -> Grid:
    """Average rows of several steps. Holding the long ones would invent errors that never move."""
    step_s = int(steps_s.max())
    fine_s = int(np.gcd.reduce(steps_s))
    start_s = int(starts_s[0] - (starts_s[0] - starts_s[steps_s.argmax()]) % step_s)
    end_s = int(starts_s[-1] + steps_s[-1])
    count = -((start_s - end_s) // step_s)
    check_steps(source, count * step_s // fine_s, start_s, end_s)
    per_step = np.where(is_energy, values * (step_s / steps_s)[:, None], values)
    fine = np.full((count * step_s // fine_s, values.shape[1]), np.nan)
    for offset_s in range(0, step_s, fine_s):
        covers = steps_s > offset_s
        fine[(starts_s[covers] + offset_s - start_s) // fine_s] = per_step[covers]
    return Grid(start_s, step_s, Grid(start_s, fine_s, fine).resampled(start_s, step_s, count))


def _step(table: Table, rows: NDArray[np.int64], moves: NDArray[np.int64]) -> int:
    if not moves.size:
        return HOUR_S
    sizes, counts = np.unique(moves, return_counts=True)
    step_s = int(sizes[counts.argmax()])
    if counts.max() <= 2 and not (sizes % sizes[0]).any():
        step_s = int(sizes[0])  # In a short file, gaps may outnumber steps.
    is_odd = (moves % step_s != 0) | (in_long_run(moves) & (moves != step_s))
    if is_odd.any():
        at = int(is_odd.argmax())
        raise table.error(
            rows[at + 1],
            f"comes {duration(int(moves[at]))} after the time before it, but the file's step is "
            f"{duration(step_s)}; correct the time, or keep one step in a file",
        )
    return step_s
