"""Wind forecast and actual output on one regular clock."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from scenarios.errors import InputError
from scenarios.tables.files.reading import read_table
from scenarios.tables.options import NO_OPTIONS, ReadOptions
from scenarios.tables.series import columns
from scenarios.tables.series.keys import check_one_series, key_values
from scenarios.tables.series.regular import Grid, check_steps, duration, to_grid
from scenarios.tables.series.roles import ROLES, Role, history_columns, shores
from scenarios.tables.series.time_columns import find_times, time_kinds
from scenarios.tables.series.timeline import place_rows
from scenarios.tables.spelling.names import key, listed, quoted
from scenarios.tables.spelling.units import RATIOS, is_energy
from scenarios.tables.spelling.zones import spell


@dataclass(frozen=True, eq=False)
class History:
    """Measured wind, with a note on each choice that the reader made."""

    source: str
    frame: pd.DataFrame
    """``forecast_mw``, ``actual_mw`` and ``capacity_mw`` by ``time_utc``, with NaN in gaps."""
    step_s: int
    notes: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    """What tells it from another site's: its columns' names, and what its key columns say."""


@dataclass(frozen=True)
class _File:
    grid: Grid
    chosen: dict[Role, list[str]]
    notes: list[str]
    labels: list[str]


def read_history(
    path: Path, actual: Path | None = None, options: ReadOptions = NO_OPTIONS
) -> History:
    """Read forecast and actual from one file, or the forecast from ``path`` and ``actual``."""
    if actual is None or actual == path:
        only = _read_file(path, None, options)
        source, grid, notes, chosen = str(path), only.grid, only.notes, only.chosen
        labels = only.labels
    else:
        source = f"{path} and {actual}"
        first, second = _read_file(path, "forecast", options), _read_file(actual, "actual", options)
        grid, notes = _paired(source, first.grid, second.grid)
        chosen = first.chosen | second.chosen
        labels = first.labels + second.labels
        notes = [
            *(f"forecast file: {note}" for note in first.notes),
            *(f"actual file: {note}" for note in second.notes),
            *notes,
        ]
    parts = [chosen.get(role, []) for role in ROLES[:2]]
    told = options.forecast_column and options.actual_column
    if all(map(shores, parts)) and shores(parts[0]) != shores(parts[1]) and not told:
        problem = (
            f"the forecast is {listed(parts[0])} but the actual is {listed(parts[1])}; "
            "set forecast_column and actual_column to the same wind farms"
        )
        raise InputError.at(source, "", problem)
    if options.capacity_column is not None and np.isnan(grid.values[:, 2]).all():
        problem = f"no column {quoted(options.capacity_column)} has values; check the name"
        raise InputError.at(source, "capacity_column", problem)
    start, step = pd.Timestamp(spell(grid.start_s), tz="UTC"), pd.Timedelta(seconds=grid.step_s)
    index = pd.date_range(start, periods=len(grid.values), freq=step, name="time_utc")
    frame = pd.DataFrame(grid.values, index, [f"{role}_mw" for role in ROLES])
    return History(source, frame, grid.step_s, (*notes, *_summary(grid)), tuple(labels))


def _read_file(path: Path, role: Role | None, options: ReadOptions) -> _File:
    """A column for each of the roles. ``role`` is what this file is for, if it is one of two."""
    table = read_table(path, options=options)
    if len(table.lines) < 2:
        raise InputError.at(path, "", "a history needs at least two rows of data; add them")
    times = find_times(table, options)
    if times is None or not times.stamps.day.any():
        problem = (
            f"none of the columns {listed(table.header)} has dates; add one, or set time_column"
        )
        raise InputError.at(path, "", problem)
    numeric = columns.numeric_columns(table, {*time_kinds(table), *times.columns})
    chosen, notes = history_columns(table, numeric, role, options)
    found = {own: columns.read_quantity(table, chosen[own], options) for own in chosen}
    values = np.hstack([quantity.values for quantity in found.values()])
    read = [name for quantity in found.values() for name in quantity.columns]
    notes += check_one_series(table, np.arange(len(table.lines)), read)
    line = place_rows(table, times, values, options)
    if line.is_naive:
        problem = "the times name no zone; set timezone, for example to Europe/Berlin or UTC"
        raise InputError.at(path, f"column {quoted(times.columns[0])}", problem)
    grid, repeats = to_grid(table, line, values)

    totals, first = np.full((len(grid.values), len(ROLES)), np.nan), 0
    for own, quantity in found.items():
        if set(quantity.units) & RATIOS.keys():
            problem = f"{listed(quantity.columns)} is a ratio; set {own}_column to a column in MW"
            raise InputError.at(path, "", problem)
        if own == "capacity":  # The option's unit may be an energy, which a capacity is not.
            powers = [u and (u[:-1] if is_energy(u) else u) for u in quantity.units]
            quantity = replace(quantity, units=powers)
        part, first = grid.values[:, first:][:, : len(chosen[own])], first + len(chosen[own])
        totals[:, ROLES.index(own)] = total = quantity.total(part, grid.step_s)
        if own != "capacity" and np.isnan(total).all():
            problem = f"{listed(quantity.columns)} has no values; fill it, or set {own}_column"
            raise InputError.at(path, "", problem)
        assumed = ", taken as MW" if None in quantity.units else ""
        notes.append(f"{own}: {quantity.describe()}{assumed}")
    notes = [*table.notes, *line.notes, *notes, *repeats]
    measured = [name for own in ROLES[:2] for name in chosen.get(own, [])]
    labels = [key(label) for label in (*measured, *key_values(table, read))]
    return _File(replace(grid, values=totals), chosen, notes, labels)


def _paired(source: str, forecast: Grid, actual: Grid) -> tuple[Grid, list[str]]:
    """Both files on the actual's steps, over the time that they share."""
    step_s = actual.step_s
    if not forecast.fits(actual.start_s, step_s):
        problem = (
            f"steps of {duration(forecast.step_s)} from {spell(forecast.start_s)} and of "
            f"{duration(step_s)} from {spell(actual.start_s)} do not line up; export them alike"
        )
        raise InputError.at(source, "", problem)
    start_s = actual.start_s + step_s * max(0, -((actual.start_s - forecast.start_s) // step_s))
    end_s = min(forecast.end_s, actual.end_s)
    if (count := (end_s - start_s) // step_s) < 1:
        spans = [f"{spell(grid.start_s)} to {spell(grid.end_s)}" for grid in (forecast, actual)]
        problem = f"the forecast covers {spans[0]} and the actual {spans[1]}; use the same period"
        raise InputError.at(source, "", problem)
    check_steps(source, count, start_s, end_s)
    own, other = (grid.resampled(start_s, step_s, count) for grid in (actual, forecast))
    notes = []
    if forecast.step_s != step_s:
        how = "held over" if forecast.step_s > step_s else "averaged to"
        notes.append(f"the forecast's {duration(forecast.step_s)} steps are {how} the actual's")
    if (forecast.start_s, forecast.end_s) != (actual.start_s, actual.end_s):
        notes.append("only the period that both files cover is kept")
    return Grid(start_s, step_s, np.where(np.isnan(own), other, own)), notes


def _summary(grid: Grid) -> list[str]:
    count = len(grid.values)
    span = f"{spell(grid.start_s)} to {spell(grid.end_s)} UTC"
    notes = [f"{count:,} steps of {duration(grid.step_s)}, {span}"]
    for role, missing in zip(ROLES, np.isnan(grid.values).T, strict=True):
        if missing.all():
            notes += [f"no {role} was found"] if role != "capacity" else []
        elif missing.any():
            gaps = int((np.diff(missing.astype(int), prepend=0) == 1).sum())
            first = spell(grid.start_s + grid.step_s * int(missing.argmax()))
            notes.append(
                f"{role}: {missing.sum():,} of {count:,} steps missing, in {gaps:,} "
                f"gap{'s' if gaps > 1 else ''} from {first} UTC"
            )
    return notes
