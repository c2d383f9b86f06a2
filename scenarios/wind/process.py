"""The errors of all a study's sites together, as one random process."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from scenarios.arrays import Bools, Floats, Ints, kernel
from scenarios.progress import Progress, silent
from scenarios.sampling import draw_errors
from scenarios.wind.caps import through_cap
from scenarios.wind.chain import EARLY_HOURS, Chain


class Purpose(IntEnum):
    """Each use has its own streams, so a schedule is never tested on the paths that made it."""

    SIMULATION = 1
    BOUNDS = 2
    ASSESSMENT = 3
    FITTING = 4
    CAPS = 5


@dataclass(frozen=True, eq=False)
class ErrorProcess:
    """Errors are changes of injection, so a load above its forecast is a negative error."""

    step_s: int
    chains: tuple[Chain, ...]
    levels_mw: Floats  # [hour, site, state] the error that each state stands for
    floor_mw: Floats  # [hour, site] the error at which output is 0
    ceiling_mw: Floats  # [hour, site] the error at which output is at capacity
    start: Ints  # [site] the state one step before hour 0; -1 where unknown
    correlation: Floats  # [site, site] of the errors
    coupling: Floats  # [site, site] of the normal draws that move the chains
    known_shares: Floats | None = None  # of a part, whose hours need not follow from ``start``

    @property
    def steps_per_hour(self) -> int:
        return 3600 // self.step_s

    @property
    def is_early(self) -> Bools:
        """[hour] whether it is among the first hours after a known error."""
        return (np.arange(len(self.levels_mw)) < EARLY_HOURS) & (self.start >= 0).any()

    @cached_property
    def shares(self) -> Floats:
        """[hour, site, state] of the steps of the paths that ``sample`` draws."""
        if self.known_shares is not None:
            return self.known_shares
        hours = len(self.levels_mw)
        by_site = [
            chain.hourly_shares(start, hours, self.steps_per_hour)
            for chain, start in zip(self.chains, self.start, strict=True)
        ]
        return side_by_side(hours, by_site, self.levels_mw.shape[2])

    @property
    def mean_mw(self) -> Floats:
        """[hour, site]"""
        return np.asarray((self.levels_mw * self.shares).sum(axis=2))

    def part(self, hours: Ints, sites: Ints) -> "ErrorProcess":
        """Just these hours and sites."""
        cells = np.ix_(hours, sites)
        return ErrorProcess(
            step_s=self.step_s,
            chains=tuple(self.chains[site] for site in sites),
            levels_mw=self.levels_mw[cells],
            floor_mw=self.floor_mw[cells],
            ceiling_mw=self.ceiling_mw[cells],
            start=self.start[sites],
            correlation=self.correlation[np.ix_(sites, sites)],
            coupling=self.coupling[np.ix_(sites, sites)],
            known_shares=self.shares[cells],
        )

    def through_caps(self, forecast_mw: Floats, cap_mw: Floats) -> "ErrorProcess":
        """The errors that pass these caps [hour, site]."""
        return replace(
            self,
            levels_mw=through_cap(self.levels_mw, forecast_mw[..., None], cap_mw[..., None]),
            floor_mw=through_cap(self.floor_mw, forecast_mw, cap_mw),
            ceiling_mw=through_cap(self.ceiling_mw, forecast_mw, cap_mw),
        )

    def sample(self, seed: int, runs: range, purpose: Purpose, hours: int | None = None) -> Floats:
        """Errors in MW as [run, step, site]. Past the study's last hour its hours repeat."""
        levels = self.levels_mw
        if hours is not None and hours != len(levels):
            levels = levels[np.arange(hours) % len(levels)]
        out = np.empty((len(runs), len(levels) * self.steps_per_hour, len(self.chains)))
        components = (purpose << 40) + np.arange(len(self.chains))
        draw_errors(seed, runs.start, components, self._thresholds, self._mixing, levels, out)
        return out

    def hourly_extremes(
        self, seed: int, count: int, purpose: Purpose, progress: Progress = silent
    ) -> tuple[Floats, Floats]:
        """The least and greatest error within each hour, as [path, hour, sites and then total]."""
        hours, sites, _ = self.levels_mw.shape
        low, high = np.empty((2, count, hours, sites + 1))
        for start in range(0, count, 1000):
            progress("Drawing errors", start, count)
            runs = range(start, min(start + 1000, count))
            paths = self.sample(seed, runs, purpose)
            find_extremes(paths, low[start : runs.stop], high[start : runs.stop])
        return low, high

    def stationary_totals(self, seed: int, count: int, progress: Progress = silent) -> Floats:
        """[path, hour] the total error, had the last one not been observed."""
        process = replace(self, start=np.full_like(self.start, -1))
        hourly = slice(None, None, self.steps_per_hour)
        totals = []
        for start in range(0, count, 1000):
            progress("Drawing errors", start, count)
            runs = range(start, min(start + 1000, count))
            totals.append(process.sample(seed, runs, Purpose.BOUNDS)[:, hourly].sum(axis=2))
        return np.concatenate(totals)

    @cached_property
    def _mixing(self) -> Floats:
        sites = len(self.chains)
        if np.array_equal(self.coupling, np.eye(sites)):
            return np.empty((0, sites, sites))
        first = self.coupling if (self.start >= 0).all() else self.correlation
        return np.array([cholesky(first), cholesky(self.coupling)])

    @cached_property
    def _thresholds(self) -> Floats:
        _, sites, states = self.levels_mw.shape
        table = np.ones((sites, states + 1, states))
        for site, (chain, start) in enumerate(zip(self.chains, self.start, strict=True)):
            first = chain.transitions[start] if start >= 0 else chain.stationary
            rows = np.vstack([chain.transitions, first]).cumsum(axis=1)
            table[site, [*range(len(first)), -1], : len(first)] = rows / rows[:, -1:]
        return ndtri(table) if len(self._mixing) else table


@kernel
def find_extremes(paths: Floats, low: Floats, high: Floats) -> None:
    """From ``paths`` [path, step, site] into ``low`` and ``high`` [path, hour, series]."""
    count, steps, sites = paths.shape
    steps_per_hour = steps // low.shape[1]
    for path in range(count):
        for hour in range(low.shape[1]):
            for series in range(sites + 1):
                low[path, hour, series] = np.inf
                high[path, hour, series] = -np.inf
            for step in range(hour * steps_per_hour, (hour + 1) * steps_per_hour):
                total = 0.0
                for site in range(sites):
                    error = paths[path, step, site]
                    total += error
                    low[path, hour, site] = min(low[path, hour, site], error)
                    high[path, hour, site] = max(high[path, hour, site], error)
                low[path, hour, sites] = min(low[path, hour, sites], total)
                high[path, hour, sites] = max(high[path, hour, sites], total)


def cholesky(correlation: Floats) -> Floats:
    """Of the nearest proper correlation matrix: one fitted pair by pair need not be one."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    proper = (vectors * eigenvalues.clip(min=1e-12)) @ vectors.T
    scale = np.sqrt(np.diag(proper))
    return np.asarray(np.linalg.cholesky(proper / np.outer(scale, scale)), dtype=float)


def side_by_side(hours: int, errors: Sequence[Floats], states: int = 1) -> Floats:
    """Each site's errors [hour, state] as [hour, site, state]. Chains may differ in size."""
    table = np.zeros((hours, len(errors), max([states, *(e.shape[-1] for e in errors)])))
    for site, own in enumerate(errors):
        table[:, site, : own.shape[-1]] = own
    return table


def bare_process(
    chains: tuple[Chain, ...], step_s: int, errors: Sequence[Floats], coupling: float = 0.0
) -> ErrorProcess:
    """One hour of one or two chains, with no limits and a stationary start."""
    endless = np.full((1, len(chains)), np.inf)
    start = np.full(len(chains), -1)
    matrix = np.where(np.eye(len(chains)), 1.0, coupling)
    levels = side_by_side(1, errors)
    return ErrorProcess(step_s, chains, levels, -endless, endless, start, matrix, matrix)


def draw_states(chain: Chain, step_s: int, paths: int, hours: int, start: int = -1) -> Ints:
    """[path, step] seeded walks of one chain."""
    process = bare_process((chain,), step_s, [np.arange(len(chain.transitions), dtype=float)])
    process = replace(process, start=np.array([start]))
    return process.sample(0, range(paths), Purpose.FITTING, hours)[..., 0].astype(np.int64)


def find_coupling(chains: tuple[Chain, ...], correlation: Floats, step_s: int) -> Floats:
    """The correlation of the draws that gives the errors the correlation wanted.

    A chain that seldom moves needs far more coupling than correlation, so each pair is found by
    bisection on a long seeded path.
    """
    coupling = np.eye(len(chains))
    for a, b in combinations(range(len(chains)), 2):
        wanted = float(correlation[a, b])
        coupling[a, b] = coupling[b, a] = _couple_pair(chains[a], chains[b], wanted, step_s)
    return coupling


@lru_cache(maxsize=1024)  # Sites often share their chains, and so do the studies of a sweep.
def _couple_pair(a: Chain, b: Chain, wanted: float, step_s: int) -> float:
    if wanted == 0 or (wanted == 1 and a is b):
        return wanted
    low, high = (0.0, 1.0) if wanted > 0 else (-1.0, 0.0)
    hours = min(100_000, 400_000 * step_s // 3600)
    for _ in range(7):
        middle = (low + high) / 2
        process = bare_process((a, b), step_s, [c.errors.mean(axis=0) for c in (a, b)], middle)
        paths = process.sample(0, range(1), Purpose.FITTING, hours)[0]
        low, high = (middle, high) if np.corrcoef(paths.T)[0, 1] < wanted else (low, middle)
    return (low + high) / 2
