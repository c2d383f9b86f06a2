"""What the wind model says of the next minutes, given the last known errors."""

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.study.model import Bounds, Study


class ShortTermModel:
    """Times are those of a run. ``known_mw`` [site] are the errors in the second ``known_s``."""

    def __init__(self, study: Study) -> None:
        self._study = study

    def mean_errors_mw(self, known_s: int, known_mw: Floats, starts_s: Ints) -> Floats:
        """[interval, site] the mean over each of the intervals that start at these times."""
        return np.tile(known_mw, (len(starts_s), 1))

    def bounds(self, known_s: int, known_mw: Floats, start_s: int, expected_mw: Floats) -> Bounds:
        """One row: how far the errors get from ``expected_mw`` [site] within this interval."""
        size_mw = 0.03 * self._study.sites.capacity_mw[None]
        return Bounds(-size_mw, size_mw, -0.7 * size_mw.sum(axis=1), 0.7 * size_mw.sum(axis=1))
