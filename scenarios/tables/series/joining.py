"""Histories of one site that come in several files, such as one for each year."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from scenarios.tables.series.history import History, to_frame
from scenarios.tables.series.regular import Grid, aligned, duration

_VALUES = ["forecast_mw", "actual_mw"]


def group_by_site(histories: list[History]) -> list[list[int]]:
    """The positions of each site's files, in order of time. Sites go by their first file.

    Files are of one site if they have the same labels, and each goes on where another stops.
    """
    by_labels: dict[tuple[str, ...], list[int]] = {}
    for position, history in enumerate(histories):
        by_labels.setdefault(history.labels, []).append(position)
    sites = []
    for positions in by_labels.values():
        positions.sort(key=lambda position: histories[position].frame.index[0])
        if all(_continues(histories[a], histories[b]) for a, b in pairwise(positions)):
            sites.append(positions)
        else:
            sites += [[position] for position in positions]
    return sorted(sites, key=min)


def joined(parts: list[History]) -> History:
    """One site's files, in order of time, as one history. Time between them is a gap."""
    if len(parts) == 1:
        return parts[0]
    source = " and ".join(part.source for part in parts)
    grids = aligned(source, list(map(_grid, parts)))
    whole = next(grids)
    for grid in grids:
        whole = replace(whole, values=np.where(np.isnan(whole.values), grid.values, whole.values))
    note = "these follow each other in time, and are joined as one site"
    if len({part.step_s for part in parts}) > 1:
        note += f"; their steps differ, so all are averaged to {duration(whole.step_s)}"
    return History(source, to_frame(whole), whole.step_s, (note,), parts[0].labels)


def _grid(history: History) -> Grid:
    start_s = int(history.frame.index[0].timestamp())
    return Grid(start_s, history.step_s, history.frame.to_numpy(dtype=float))


def _continues(earlier: History, later: History) -> bool:
    """Whether one starts and ends after the other, with equal values at any times they share."""
    before, after = earlier.frame[_VALUES], later.frame[_VALUES]
    if after.index[0] <= before.index[0] or after.index[-1] <= before.index[-1]:
        return False
    return not (before - after).abs().gt(0).to_numpy().any()
