"""Histories of one site that come in several files, such as one for each year."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from scenarios.errors import InputError
from scenarios.tables.series.history import History, to_frame
from scenarios.tables.series.regular import Grid, aligned, duration
from scenarios.tables.spelling.zones import spell

_VALUES = ["forecast_mw", "actual_mw"]


def group_by_site(histories: list[History]) -> list[list[int]]:
    """The positions of each site's files, in order of time. Sites go by their first file.

    Files are of one site if they have the same labels, and equal values at the times that they
    share. Two files of just the same period are two sites.
    """
    grids = list(map(_grid, histories))
    by_labels: dict[tuple[str, ...], list[int]] = {}
    for position, history in enumerate(histories):
        by_labels.setdefault(history.labels, []).append(position)
    sites = []
    for positions in by_labels.values():
        positions.sort(key=lambda position: grids[position].start_s)
        overlapping = [
            (histories[a], histories[b])
            for a, b in combinations(positions, 2)
            if grids[b].start_s < grids[a].end_s
        ]
        if all(_are_one_site(*pair) for pair in overlapping):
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


def _are_one_site(earlier: History, later: History) -> bool:
    """Of two files that overlap. A few values that differ were revised, and are refused."""
    if earlier.frame.index[[0, -1]].equals(later.frame.index[[0, -1]]):
        return False
    before, after = earlier.frame[_VALUES].align(later.frame[_VALUES], join="inner")
    distance = (before - after).abs().max(axis=1)
    differs = distance > 0
    if not differs.any():
        return True
    # Two sites also agree while both stand still.
    agrees = (distance == 0) & (before.min(axis=1) > 0)
    if agrees.sum() <= differs.sum():
        return False
    first_s = int(distance.index[differs][0].timestamp())
    problem = (
        f"has the values of {earlier.source} at most of the times that they share, but not at "
        f"{spell(first_s)} UTC; remove the shared times from the file that is out of date"
    )
    raise InputError.at(later.source, "", problem)
