"""One site's forecast error as a Markov chain."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from scenarios.arrays import Bools, Floats
from scenarios.wind.promise import Guarantee

STATES = 41
EARLY_HOURS = 3  # After a known error, so many hours have margins of their own.


@dataclass(frozen=True, eq=False)
class JointMargin:
    """Factors on the chains' own margins, for a promise on several sites or on the whole day."""

    series: tuple[str, ...]  # the names of the chains
    guarantee: Guarantee
    epsilons: Floats  # rising
    early: Floats  # [ε] for the first hours after a known error
    later: Floats  # [ε] for all other hours

    def by_hour(self, epsilon: Floats, is_early: Bools) -> Floats:
        early = np.interp(np.log(epsilon), np.log(self.epsilons), self.early)
        later = np.interp(np.log(epsilon), np.log(self.epsilons), self.later)
        return np.where(is_early, early, later)


@dataclass(frozen=True, eq=False)
class Chain:
    """Each state stands for an error, which may depend on the forecast.

    Forecasts (``levels``) and errors are shares of capacity. The paper's chain has one level.
    """

    name: str
    levels: Floats  # rising
    errors: Floats  # [level, state], rising with the state, and linear between levels
    transitions: Floats  # [from, to]
    # Rows of ε, then the factors on the width of tight bounds that kept held-out data within it:
    # one for each of the first hours after an observed error, and the last for all other hours.
    margin: Floats = field(default_factory=lambda: np.empty((0, 2)))
    joint_margins: tuple[JointMargin, ...] = ()  # of the promises that this chain is a part of

    def errors_at(self, level: Floats) -> Floats:
        """[..., state]"""
        return np.stack(
            [np.interp(level, self.levels, column) for column in self.errors.T], axis=-1
        )

    def margin_at(self, epsilon: float, lead_h: int = 24) -> float:
        if not len(self.margin):
            return 1.0
        factors = self.margin[:, min(1 + lead_h, self.margin.shape[1] - 1)]
        return float(np.interp(np.log(epsilon), np.log(self.margin[:, 0]), factors))

    @cached_property
    def stationary(self) -> Floats:
        """The distribution π with π = Pᵀπ."""
        count = len(self.transitions)
        system = np.vstack([self.transitions.T - np.eye(count), np.ones(count)])
        share = np.linalg.lstsq(system, np.eye(count + 1)[-1], rcond=None)[0].clip(min=0)
        return np.asarray(share / share.sum())

    def hourly_shares(self, start: int, hours: int, steps_per_hour: int) -> Floats:
        """[hour, state] the share of time in each state. ``start`` is the state before, or -1."""
        if start < 0:
            return np.tile(self.stationary, (hours, 1))
        shares = np.zeros((hours, len(self.transitions)))
        now = np.eye(len(self.transitions))[start]
        for step in range(hours * steps_per_hour):
            now = now @ self.transitions
            shares[step // steps_per_hour] += now
        return shares / steps_per_hour


def nearest_state(errors: Floats, observed: float) -> int:
    """The state with the nearest error; the middle one, if several stand for the same."""
    distance = np.abs(errors - observed)
    nearest = np.flatnonzero(distance <= distance.min() + 1e-12)
    return int(nearest[len(nearest) // 2])


def normal_chain(std: float, hourly_correlation: float, step_s: int) -> Chain:
    """A normal AR(1) error in discrete states, with ``std`` as a share of the forecast."""
    scores = np.linspace(-4, 4, STATES)
    share = np.diff(ndtr(np.concatenate([[-np.inf], (scores[1:] + scores[:-1]) / 2, [np.inf]])))
    wanted = hourly_correlation ** (step_s / 3600)
    # Weights of the pair (now, next) under a bivariate normal, rescaled to the right margins.
    pair = np.exp(-wanted * np.subtract.outer(scores, scores) ** 2 / (2 * (1 - wanted**2)))
    for _ in range(200):
        balance = np.sqrt(share / pair.sum(axis=1))
        pair *= np.outer(balance, balance)
    errors = np.outer([0, std], scores / np.sqrt(share @ scores**2))
    return Chain("normal", np.array([0.0, 1.0]), errors, pair / pair.sum(axis=1, keepdims=True))
