"""Short walks of a study's coupled chains from any states, on one fixed set of random draws."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from scenarios.arrays import Bools, Floats, Ints
from scenarios.wind.process import ErrorProcess, Purpose, cholesky

_REMEMBERED_BYTES = 50_000_000


class Walked(NamedTuple):
    """One site's paths over some steps."""

    states: NDArray[np.int16]  # [step, path]
    at_or_below: Ints  # [state] how many paths get so low
    above: Ints  # [state] how many get higher

    def extreme_states(self, paths: int) -> Ints:
        """The low and the high state that at most so many paths pass, each."""
        return np.array([(self.at_or_below <= paths).sum(), (self.above > paths).sum()])


class Walks:
    """A site's walk depends only on its own start. The draws tie it to the other sites."""

    def __init__(self, process: ErrorProcess, seed: int, count: int) -> None:
        self.count = count
        self._process = process
        self._seed = seed
        self._draws: dict[int, Floats] = {}
        self._walked: dict[tuple[int, bytes, range], Walked] = {}

    def walked(self, site: int, is_possible: Bools, steps: range) -> Walked:
        """In step 0, the paths are spread over the possible states as in the long run."""
        key = (site, is_possible.tobytes(), steps)
        if key not in self._walked:
            if 2 * self.count * len(steps) * len(self._walked) > _REMEMBERED_BYTES:
                self._walked.clear()
            self._walked[key] = self._walk(site, is_possible, steps)
        return self._walked[key]

    def _walk(self, site: int, is_possible: Bools, steps: range) -> Walked:
        chain = self._process.chains[site]
        size = len(chain.transitions)
        shares = chain.stationary.clip(min=1e-12) * is_possible[:size]
        path = [np.searchsorted(_cumulative(shares), self._uniform(0)[site])]
        # Row r runs from r to r + 1, so that one search serves the paths in all states.
        thresholds = (_cumulative(chain.transitions) + np.arange(size)[:, None]).ravel()
        for step in range(1, steps.stop):
            found = np.searchsorted(thresholds, path[-1] + self._uniform(step)[site])
            path.append(found - size * path[-1])
        states = np.array(path[steps.start :], dtype=np.int16)
        lowest = np.bincount(states.min(axis=0), minlength=size).cumsum()
        highest = np.bincount(states.max(axis=0), minlength=size).cumsum()
        return Walked(states, lowest, self.count - highest)

    def _uniform(self, step: int) -> Floats:
        """[site, path] between 0 and 1."""
        if step not in self._draws:
            process = self._process
            random = np.random.default_rng([self._seed, Purpose.BOUNDS, step])
            mixing = cholesky(process.coupling if step else process.correlation)
            normal = mixing @ random.standard_normal((len(mixing), self.count))
            self._draws[step] = ndtr(normal).clip(1e-12, 1 - 1e-12)
        return self._draws[step]


def _cumulative(shares: Floats) -> Floats:
    """Along the last axis. It ends at exactly 1."""
    sums = shares.cumsum(axis=-1)
    return np.asarray(sums / sums[..., -1:])
