"""A margin for model error, chosen by blocked cross-validation on the period fitted."""

import numpy as np
from scipy.special import stdtrit

from scenarios.arrays import Floats, Ints
from scenarios.wind.chain import EARLY_HOURS, Chain, nearest_state
from scenarios.wind.fit import fit_chain
from scenarios.wind.process import draw_states
from scenarios.wind.record import BAND_EDGES, Record

BLOCKS = 12
EPSILONS = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5])
FACTORS = np.round(np.arange(1, 4.001, 0.01), 2)
PATHS = 1000


def find_margin(record: Record, by_level: bool) -> Floats:
    """For each ε, the least factor on the bounds' width that held on days the fit had not seen.

    It must hold in each forecast band, and overall at 95% confidence. The confidence comes from the
    scatter between blocks, because hours near each other miss together. The first hours get more: a
    new day brings a new forecast, so the last error says less than the chain believes.
    """
    days = [day for day in record.whole_days() if len(day) * record.step_s == 86_400]
    if len(days) < 2 * BLOCKS:
        return np.empty((0, 2))
    needed = []
    bands = []
    for block in np.array_split(np.array(days), BLOCKS):
        unseen = np.ones(len(record.error), dtype=bool)
        unseen[block[0, 0] : block[-1, -1] + 1] = False
        chain, _ = fit_chain(record.only(unseen), by_level)
        stretch, level = _stretch_needed(chain, record, block)
        needed.append(stretch)
        bands.append(np.digitize(level, BAND_EDGES))
    rows = []
    for e, epsilon in enumerate(EPSILONS):
        by_day = np.concatenate([block[e] for block in needed]).reshape(-1, 24)
        early = np.quantile(by_day[:, :EARLY_HOURS], 1 - epsilon, axis=0)
        later = max(np.quantile(by_day[:, EARLY_HOURS:], 1 - epsilon), 1)
        shape = np.r_[(early / later).clip(1, FACTORS[-1]), np.ones(24 - EARLY_HOURS)]
        blocks = [(block[e].reshape(-1, 24) / shape).ravel() for block in needed]
        factor = least_factor(blocks, epsilon, np.concatenate(bands))
        rows.append([epsilon, *(factor * shape[: EARLY_HOURS + 1])])
    return np.array(rows)


def _stretch_needed(chain: Chain, record: Record, days: Ints) -> tuple[Floats, Floats]:
    """[ε, hour] the factor at which the bounds would just have held; and each hour's level."""
    quantiles: dict[int, tuple[Ints, Ints]] = {}  # of the state, by where the day starts
    needed = []
    levels = []
    for day in days:
        level = record.level[day].reshape(24, -1).mean(1)
        error = record.error[day].reshape(24, -1)
        errors = chain.errors_at(level)
        last = record.error[day[0] - 1] if day[0] else np.nan
        start = nearest_state(errors[0], last) if np.isfinite(last) else -1
        if start not in quantiles:
            quantiles[start] = _state_quantiles(chain, record.step_s, start)
        low, high = (errors[np.arange(24), q].clip(-level, 1 - level) for q in quantiles[start])
        middle = (high + low) / 2
        half = ((high - low) / 2).clip(min=1e-12)
        # Bounds always reach 0, so only an error beyond 0 can miss them.
        below = np.where(error.min(1) < 0, middle - error.min(1), 0)
        above = np.where(error.max(1) > 0, error.max(1) - middle, 0)
        needed.append(np.maximum(below, above) / half)
        levels.append(level)
    return np.concatenate(needed, axis=1), np.concatenate(levels)


def _state_quantiles(chain: Chain, step_s: int, start: int) -> tuple[Ints, Ints]:
    """[ε, hour] a low quantile of each hour's lowest state, and a high one of its highest."""
    paths = draw_states(chain, step_s, PATHS, 24, start)
    # As [hour, step, path], since NumPy is slow along a short last axis.
    states = np.ascontiguousarray(paths.T).reshape(24, -1, PATHS)
    low = np.quantile(states.min(axis=1), EPSILONS / 2, axis=1, method="lower")
    high = np.quantile(states.max(axis=1), 1 - EPSILONS / 2, axis=1, method="higher")
    return low, high


def least_factor(blocks: list[Floats], epsilon: float, band: Ints | None = None) -> float:
    """That keeps the factors needed to ε: overall at 95% confidence, and in each ``band``."""
    missed = np.array([(block[:, None] > FACTORS).mean(axis=0) for block in blocks])
    allowance = stdtrit(BLOCKS - 1, 0.95) * missed.std(axis=0, ddof=1) / np.sqrt(BLOCKS)
    holds = missed.mean(axis=0) + allowance <= epsilon
    needed = np.concatenate(blocks)
    for hours in [] if band is None else [needed[band == b] for b in np.unique(band)]:
        if len(hours) * epsilon >= 20:  # Fewer expected misses than this say too little.
            holds &= (hours[:, None] > FACTORS).mean(axis=0) <= epsilon
    return float(FACTORS[holds.argmax() if holds.any() else -1])
