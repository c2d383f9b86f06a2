"""Fit a chain to a record of forecast errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.wind.chain import STATES, Chain
from scenarios.wind.record import Record, lagged_correlation

MIN_DAYS = 30
MIN_MOVES = 10  # A state that was left less often than this borrows from its neighbours.
MAX_LEVELS = 10
MIN_PER_LEVEL = 240


def require_history(record: Record) -> None:
    days = (record.known[:-1] & record.known[1:]).sum() * record.step_s / 86_400
    if days + record.step_s / 86_400 < MIN_DAYS:
        problem = (
            f"holds {days:.1f} days of consecutive forecast and actual in the period to fit; "
            f"a chain needs at least {MIN_DAYS} days, and a year is better"
        )
        raise InputError.at(record.source, "", problem)


def fit_chain(record: Record, by_level: bool) -> tuple[Chain, Ints]:
    """The chain, and the state at each step of the record (-1 in a gap).

    The plain chain's states are 41 equal bins over the errors seen. By level, an error is first
    ranked among those of like forecasts, and the bins are over the ranks' normal scores: a state
    then means the same rarity at every forecast, and spread and skew follow the forecast.
    """
    known = record.known
    level = record.level[known]
    error = record.error[known]
    if not np.ptp(error) > 1e-9:
        problem = "actual minus forecast never varies; check that they are different columns"
        raise InputError.at(record.source, "", problem)
    groups = _groups(level) if by_level else [np.arange(len(level))]
    score = error.copy()
    if by_level:
        for group in groups:
            rank = pd.Series(error[group]).rank().to_numpy()
            score[group] = ndtri((rank - 0.5) / len(group))
    edges = np.linspace(score.min(), score.max(), STATES + 1)
    state = np.digitize(score, edges[1:-1])
    centres = (edges[1:] + edges[:-1]) / 2
    errors = []
    for group in groups:  # A state's error is the mean of those seen in it, if any were.
        seen = np.bincount(state[group], minlength=STATES)
        mean = np.bincount(state[group], error[group], minlength=STATES) / seen.clip(min=1)
        unseen = np.interp(centres, centres[seen > 0], mean[seen > 0]) if by_level else centres
        errors.append(np.where(seen > 0, mean, unseen))
    states = np.full(len(known), -1)
    states[known] = state
    moves = np.zeros((STATES, STATES), dtype=np.int64)
    consecutive = known[:-1] & known[1:]
    np.add.at(moves, (states[:-1][consecutive], states[1:][consecutive]), 1)
    levels = np.array([level[group].mean() for group in groups])
    chain = Chain(record.name, levels, np.array(errors), _transitions(moves))
    return (_slowed(chain, record) if record.step_s < 3600 else chain), states


def _slowed(chain: Chain, record: Record) -> Chain:
    """Have the chain stay put more often, until it remembers for an hour as the record does.

    Quick flicker between neighbouring states would otherwise add up to a walk that forgets too
    fast. Staying put leaves the stationary distribution as it is.
    """
    lag = 3600 // record.step_s
    share = chain.stationary
    wanted = lagged_correlation(record.error, lag)
    rows = np.flatnonzero(np.isfinite(record.error[:-lag] + record.error[lag:]))[::lag]
    now, later = (
        chain.errors_at(level).clip(-level[:, None], 1 - level[:, None])
        for level in (record.level[rows], record.level[rows + lag])
    )
    mean = (now @ share).mean()
    square = (now**2 @ share).mean()
    products = (now * share).T @ later / len(rows)
    for moving in np.linspace(1, 0.1, 46):
        transitions = moving * chain.transitions + (1 - moving) * np.eye(STATES)
        product = (products * np.linalg.matrix_power(transitions, lag)).sum()
        if not product - mean**2 < wanted * (square - mean**2):
            break
    return replace(chain, transitions=transitions)


def _groups(level: Floats) -> list[Ints]:
    """The steps in each tenth of the forecasts; fewer groups where the record is short."""
    count = min(MAX_LEVELS, max(len(level) // MIN_PER_LEVEL, 1))
    edges = np.unique(np.quantile(level, np.linspace(0, 1, count + 1)[1:-1]))
    group = np.digitize(level, edges, right=True)
    return [np.flatnonzero(group == g) for g in np.unique(group)]


def _transitions(moves: Ints) -> Floats:
    """Counts as probabilities.

    A sparse or empty state tops its own moves up to ``MIN_MOVES`` with those of the next states
    towards the centre, shifted to start from it. It then returns to the centre as they do, and no
    state is a trap. No move ends in an empty state: it goes on to the next one seen, inwards.
    """
    rows = moves.astype(float)
    left = moves.sum(axis=1)
    states = np.arange(STATES)
    centre = int(left.argmax())
    seen = np.flatnonzero(left + moves.sum(axis=0))
    above = np.searchsorted(seen, states).clip(max=len(seen) - 1)
    landing = np.where(
        states < centre, seen[above], seen[np.searchsorted(seen, states, "right") - 1]
    )
    for state in states[states != centre]:
        inward = 1 if state < centre else -1
        for donor in range(state + inward, centre + inward, inward):
            wanted = MIN_MOVES - rows[state].sum()
            if wanted > 1e-9 and left[donor]:
                targets = landing[(states + state - donor).clip(0, STATES - 1)]
                np.add.at(rows[state], targets, moves[donor] * min(1, wanted / left[donor]))
        if not rows[state, (states - state) * inward > 0].any():  # A gap hid the way back.
            rows[state, landing[state + inward]] += 1
    return np.asarray(rows / rows.sum(axis=1, keepdims=True))
