"""Histories of one site that come in several files, such as one for each year."""

from dataclasses import replace
from itertools import pairwise

import pandas as pd

from scenarios.errors import InputError
from scenarios.tables.series.history import History
from scenarios.tables.series.regular import check_steps, duration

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
    first = parts[0]
    frame = first.frame
    step = pd.Timedelta(seconds=first.step_s)
    for part in parts[1:]:
        if part.step_s != first.step_s or (part.frame.index[0] - frame.index[0]) % step:
            problem = (
                f"its steps of {duration(part.step_s)} do not continue those of"
                f" {duration(first.step_s)} in {first.source}; export them alike"
            )
            raise InputError.at(part.source, "time", problem)
        frame = frame.combine_first(part.frame)
    source = " and ".join(part.source for part in parts)
    start, end = frame.index[0], frame.index[-1]
    check_steps(source, (end - start) // step + 1, int(start.timestamp()), int(end.timestamp()))
    frame = frame.reindex(pd.date_range(start, end, freq=step, name=frame.index.name))
    return replace(first, source=source, frame=frame)


def _continues(earlier: History, later: History) -> bool:
    """Whether one starts and ends after the other, with equal values at any times they share."""
    before, after = earlier.frame[_VALUES], later.frame[_VALUES]
    if after.index[0] <= before.index[0] or after.index[-1] <= before.index[-1]:
        return False
    return not (before - after).abs().gt(0).to_numpy().any()
