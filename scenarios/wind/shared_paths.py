"""Paths for many days of the same coupled chains, from one set of random draws.

Days differ in the errors that the states stand for, and in the states that they start from. Two
walks with the same draws soon meet and then stay together, so each day walks only its first steps.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from scenarios.arrays import Floats, Ints, kernel
from scenarios.wind.days import Farms
from scenarios.wind.process import ErrorProcess, Purpose, cholesky

_NOT_WALKED = -1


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
        _find_extremes(self._states, process.levels_mw, low, high)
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
def _find_extremes(states: NDArray[np.int8], levels_mw: Floats, low: Floats, high: Floats) -> None:
    """Into ``low`` and ``high`` [path, hour, sites and then total]."""
    paths, sites, steps = states.shape
    steps_per_hour = steps // len(levels_mw)
    totals = np.zeros(steps_per_hour)
    for path in range(paths):
        for hour in range(len(levels_mw)):
            for site in range(sites):
                least = np.inf
                most = -np.inf
                for step in range(steps_per_hour):
                    state = np.uint8(states[path, site, hour * steps_per_hour + step])
                    error = levels_mw[hour, site, state]
                    totals[step] += error
                    least = min(least, error)
                    most = max(most, error)
                low[path, hour, site] = least
                high[path, hour, site] = most
            least = np.inf
            most = -np.inf
            for step in range(steps_per_hour):
                least = min(least, totals[step])
                most = max(most, totals[step])
                totals[step] = 0.0
            low[path, hour, sites] = least
            high[path, hour, sites] = most
