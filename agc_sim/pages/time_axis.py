"""The unit in which a run's time is drawn."""

from typing import NamedTuple

LONGEST_IN_SECONDS_S = 300
LONGEST_IN_MINUTES_S = 2 * 3600


class TimeAxis(NamedTuple):
    title: str
    unit_s: int


def time_axis(end_s: int) -> TimeAxis:
    """For a run of this length."""
    if end_s <= LONGEST_IN_SECONDS_S:
        return TimeAxis("second", 1)
    if end_s <= LONGEST_IN_MINUTES_S:
        return TimeAxis("minute", 60)
    return TimeAxis("hour", 3600)
