"""Paths for many days of the same coupled chains, from one set of random draws.

Days differ in the errors that the states stand for, and in the states that they start from. Two
walks with the same draws soon meet and then stay together, so each day walks only its first steps.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from scenarios.arrays import Floats, Ints, kernel
from scenarios.wind.days import Farms
from scenarios.wind.process import ErrorProcess, Purpose, cholesky, find_extremes

_NOT_WALKED = -1
_PATHS_AT_A_TIME = 100


class SharedPaths:
    """For days of 24 hours with a known last error. The chains must be of one size."""

    def __init__(self, farms: Farms, seed: int, count: int) -> None:
        shape = (count, len(farms.chains), 86_400 // farms.step_s)
        random = np.random.default_rng([seed, Purpose.FITTING])
        mixing = cholesky(farms.coupling)
        self._draws = np.empty(shape, np.float32)  # [path, site, step]
        for path in range(count):
            self._draws[path] = mixing @ random.standard_normal(shape[1:])
        cumulative = np.cumsum([chain.transitions for chain in farms.chains], axis=2)
        self._thresholds = ndtri(cumulative / cumulative[..., -1:])
        self._states = np.full(shape, _NOT_WALKED, np.int8)

    def hourly_extremes(self, process: ErrorProcess) -> tuple[Floats, Floats]:
        """As ``process.hourly_extremes``. The days before have no effect on them."""
        hours, sites, _ = process.levels_mw.shape
        low, high = np.empty((2, len(self._states), hours, sites + 1))
        _walk(self._thresholds, self._draws, process.start, self._states)
        for first in range(0, len(self._states), _PATHS_AT_A_TIME):
            part = slice(first, first + _PATHS_AT_A_TIME)
            find_extremes(_errors_mw(self._states[part], process.levels_mw), low[part], high[part])
        return low, high


@kernel
def _walk(
    thresholds: Floats, draws: NDArray[np.float32], start: Ints, states: NDArray[np.int8]
) -> None:
    """From ``start`` into ``states`` [path, site, step], until each walk meets the one there."""
    paths, sites, steps = states.shape
    for path in range(paths):
        for site in range(sites):
            state = start[site]
            for step in range(steps):
                draw = draws[path, site, step]
                before = state
                while draw > thresholds[site, before, state]:
                    state += 1
                while state > 0 and draw <= thresholds[site, before, state - 1]:
                    state -= 1
                if state == states[path, site, step]:
                    break
                states[path, site, step] = state


@kernel
def _errors_mw(states: NDArray[np.int8], levels_mw: Floats) -> Floats:
    """[path, step, site] the errors that the states stand for."""
    paths, sites, steps = states.shape
    steps_per_hour = steps // len(levels_mw)
    errors_mw = np.empty((paths, steps, sites))
    for path in range(paths):
        for step in range(steps):
            hour = step // steps_per_hour
            for site in range(sites):
                errors_mw[path, step, site] = levels_mw[hour, site, states[path, site, step]]
    return errors_mw
