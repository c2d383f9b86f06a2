"""Bounds on the forecast errors, which turn the chance constraint (8) into a robust one.

Inside this file, ``low`` and ``high`` are [hour, series] in MW. The series are the sites' errors,
and then their total. A *face* is one bound: the low or the high side of one series in one hour.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.limits import MAX_SAMPLES
from scenarios.study.model import Bounds, Study
from scenarios.wind.caps import through_cap
from scenarios.wind.process import ErrorProcess, Purpose
from scheduler.time_limit import NO_LIMIT, TimeLimit

TIGHT_SAMPLES = 20_000
QUANTILE_TOTAL_SAMPLES = 20_000
MAX_SAMPLED_VALUES = 200_000_000
_SITES = slice(None, -1)  # among the series
_TOTAL = -1
_LOW = 0  # among a series' two faces
_HIGH = 1


class _Drawing(NamedTuple):
    """How to draw the paths."""

    process: ErrorProcess
    purpose: Purpose
    limit: TimeLimit

    def check(self, *_: object) -> None:
        """In place of a progress bar."""
        self.limit.check()


def error_bounds(
    study: Study,
    limit: TimeLimit = NO_LIMIT,
    cap_mw: Floats | None = None,
    purpose: Purpose = Purpose.BOUNDS,
) -> Bounds:
    """The study's bounds, widened to include 0. The total is held to what the box can reach.

    With ``cap_mw`` [hour, site], the paths pass through those caps. Given bounds take none.
    A reserve rule has the quantiles that it sizes reserves by, if any.
    """
    if cap_mw is not None and np.isinf(cap_mw).all():
        cap_mw = None
    process = study.errors
    if cap_mw is not None:
        process = process.through_caps(study.sites.forecast_mw, cap_mw)
    low, high = _chosen_bounds(study, _Drawing(process, purpose, limit), cap_mw)
    low = low.clip(max=0)
    high = high.clip(min=0)
    site_low = low[:, _SITES].copy()
    site_high = high[:, _SITES].copy()
    return Bounds(
        low_mw=site_low,
        high_mw=site_high,
        total_low_mw=np.maximum(low[:, _TOTAL], site_low.sum(axis=1)),
        total_high_mw=np.minimum(high[:, _TOTAL], site_high.sum(axis=1)),
        cap_mw=cap_mw,
    )


def _chosen_bounds(study: Study, drawing: _Drawing, cap_mw: Floats | None) -> tuple[Floats, Floats]:
    given = study.given_bounds
    rule = study.schedule.rule
    if not len(study.sites) or rule not in (None, "99%"):
        nothing = np.zeros((study.hours, len(study.sites) + 1))
        return nothing, nothing
    if rule:
        return _quantile(study, drawing, np.full(study.hours, 0.01))
    if given:
        low = np.column_stack([given.low_mw, given.total_low_mw])
        high = np.column_stack([given.high_mw, given.total_high_mw])
        return low, high
    if study.schedule.bounds == "quantile":
        return _quantile(study, drawing, study.epsilon / 2)
    if study.schedule.bounds == "scenario":
        return _scenario(study, drawing)
    return _tight(study, drawing, cap_mw)


def scenario_count(epsilon: float, beta: float, faces: int) -> int:
    """(10), for the problem of finding this many bounds."""
    return math.ceil(2 / epsilon * (math.log(1 / beta) + faces))


@lru_cache(maxsize=1024)
def discards(samples: int, epsilon: float, beta: float) -> int:
    """The most order statistics that bounds may use up, and keep their promise.

    Bounds that use up k of N samples miss a share that is Beta(k, N - k + 1) (Wilks; Tukey for
    several faces), which exceeds ε with the probability that Binomial(N, ε) is below k.
    """
    return bisect_left(range(samples), True, key=lambda k: bool(bdtr(k, samples, epsilon) > beta))


def samples_needed(epsilon: float, beta: float, faces: int) -> int:
    """The fewest samples of which the bounds may use up one for each face."""
    counts = range(faces, scenario_count(epsilon, beta, faces))

    def is_enough(samples: int) -> bool:
        return bool(bdtr(faces - 1, samples, epsilon) <= beta)

    return faces + bisect_left(counts, True, key=is_enough)


def peel(faces: Floats, turns: list[int], count: int) -> Floats:
    """Upper bounds on the columns of ``faces[sample, face]`` that use up ``count`` samples.

    The faces take turns, in an order fixed in advance. Each turn moves one bound in to the most
    extreme sample still there, and removes that sample.
    """
    if faces.shape[1] == 2 and turns == [0, 1] and count >= 2:
        # Two faces whose extremes are different samples need no turns: they are order statistics.
        ranks = len(faces) - (count + 1) // 2, len(faces) - count // 2
        found = np.array(
            [np.partition(faces[:, face], rank)[rank] for face, rank in enumerate(ranks)]
        )
        in_both_tails = (faces[:, 0] >= found[0]) & (faces[:, 1] >= found[1])
        if not in_both_tails.any():
            return found
    order = np.argsort(-faces, axis=0, kind="stable")[:count].T.tolist()
    queues = [iter(samples) for samples in order]  # for each face, the most extreme first
    gone = set()
    bounds = np.empty(faces.shape[1])
    for turn in range(count):
        face = turns[turn % len(turns)]
        sample = next(sample for sample in queues[face] if sample not in gone)
        gone.add(sample)
        bounds[face] = faces[sample, face]
    return bounds


def _series_count(study: Study) -> int:
    """One site's total needs no bounds of its own."""
    sites = len(study.sites)
    return sites + 1 if sites > 1 else sites


def _hours_per_promise(study: Study) -> int:
    return study.hours if study.schedule.guarantee == "day" else 1


def _face_count(study: Study) -> int:
    """How many bounds share one promise."""
    return 2 * _series_count(study) * _hours_per_promise(study)


def _sample(study: Study, count: int, drawing: _Drawing) -> tuple[Floats, Floats]:
    most = min(MAX_SAMPLES, MAX_SAMPLED_VALUES // (study.hours * (len(study.sites) + 1)))
    if count > most:
        problem = f"needs {count:,} wind samples, and a study this size can hold {most:,}"
        if study.schedule.bounds == "tight":
            raise InputError.at(study.source, "schedule.samples", f"{problem}; set it lower")
        raise InputError.at(study.source, "schedule.epsilon", f"{problem}; raise it, or beta")
    return drawing.process.hourly_extremes(
        study.schedule.seed, count, drawing.purpose, drawing.check
    )


def _require(study: Study, needed: int, allowed: int) -> None:
    if allowed < needed:
        settings = f"epsilon = {study.epsilon.min():g} and beta = {study.schedule.beta:g}"
        problem = f"{settings} need at least {needed:,} samples, not {allowed:,}"
        raise InputError.at(study.source, "schedule.samples", f"{problem}; raise it, or epsilon")


def _scenario(study: Study, drawing: _Drawing) -> tuple[Floats, Floats]:
    """(P2'): the extremes of just enough paths."""
    faces = _face_count(study)
    counts = [scenario_count(epsilon, study.schedule.beta, faces) for epsilon in study.epsilon]
    _require(study, max(counts), study.schedule.samples or max(counts))
    least, most = _sample(study, max(counts), drawing)
    low = np.array([least[:count, hour].min(axis=0) for hour, count in enumerate(counts)])
    high = np.array([most[:count, hour].max(axis=0) for hour, count in enumerate(counts)])
    return low, high


def _quantile(study: Study, drawing: _Drawing, tails: Floats) -> tuple[Floats, Floats]:
    """Section III-C2: each chain's stationary distribution, less these ``tails`` [hour]."""
    process = drawing.process
    hours = np.arange(study.hours)
    low = np.empty((study.hours, len(study.sites) + 1))
    high = np.empty_like(low)
    for site, chain in enumerate(process.chains):
        states = np.searchsorted(chain.stationary.cumsum(), [tails, 1 - tails])
        ends = process.levels_mw[hours, site, states.clip(max=len(chain.transitions) - 1)]
        low[:, site] = ends.min(axis=0)
        high[:, site] = ends.max(axis=0)
    if len(study.sites) == 1:
        low[:, _TOTAL] = low[:, 0]
        high[:, _TOTAL] = high[:, 0]
    else:  # The total's stationary distribution has no closed form.
        totals = process.stationary_totals(
            study.schedule.seed, QUANTILE_TOTAL_SAMPLES, drawing.check
        )
        for hour, tail in enumerate(tails):
            low[hour, _TOTAL], high[hour, _TOTAL] = np.quantile(totals[:, hour], [tail, 1 - tail])
    return low, high


def _tight(study: Study, drawing: _Drawing, cap_mw: Floats | None) -> tuple[Floats, Floats]:
    """Order statistics of many paths, then the margin for model error."""
    beta = study.schedule.beta
    count = study.schedule.samples or TIGHT_SAMPLES
    _require(study, samples_needed(study.epsilon.min(), beta, _face_count(study)), count)
    faces = _faces(study, count, drawing)
    proven_low, proven_high = _peeled(
        study, faces, drawing.limit, lambda epsilon: discards(count, epsilon, beta)
    )
    if not study.schedule.model_margin:
        return proven_low, proven_high
    # The margin was chosen for the model's plain quantiles, so it is those that it widens.
    plain = _peeled(study, faces, drawing.limit, lambda epsilon: int(count * epsilon))
    if cap_mw is None:
        low, high = _with_margin(study, *plain)
    else:
        faces = _faces(study, count, drawing._replace(process=study.errors))
        uncapped = _peeled(study, faces, drawing.limit, lambda epsilon: int(count * epsilon))
        sides = zip(plain, uncapped, _with_margin(study, *uncapped), strict=True)
        low, high = (_with_margin_through_caps(study, cap_mw, *side) for side in sides)
    return np.minimum(low, proven_low), np.maximum(high, proven_high)


def _faces(study: Study, count: int, drawing: _Drawing) -> Floats:
    """[hour, series, low or high, sample]. Samples side by side are much faster to sort."""
    least, most = _sample(study, count, drawing)
    series = _series_count(study)
    faces = np.empty((study.hours, series, 2, count))
    faces[:, :, _LOW] = -np.moveaxis(least[..., :series], 0, -1)
    faces[:, :, _HIGH] = np.moveaxis(most[..., :series], 0, -1)
    return faces


def _with_margin_through_caps(
    study: Study, cap_mw: Floats, plain: Floats, uncapped: Floats, widened: Floats
) -> Floats:
    """One side. The total gets that share of its margin which passes the sites' caps."""
    forecast_mw = study.sites.forecast_mw
    sites = through_cap(widened[:, _SITES], forecast_mw, cap_mw)
    passed_mw = (sites - through_cap(uncapped[:, _SITES], forecast_mw, cap_mw)).sum(axis=1)
    margin_mw = widened - uncapped
    share = np.abs(passed_mw) / np.abs(margin_mw[:, _SITES].sum(axis=1)).clip(min=1e-12)
    return np.column_stack([sites, plain[:, _TOTAL] + share * margin_mw[:, _TOTAL]])


def _peeled(
    study: Study, faces: Floats, limit: TimeLimit, samples_used: Callable[[float], int]
) -> tuple[Floats, Floats]:
    """From ``faces[hour, series, low or high, sample]``, using up so many samples for each ε."""
    sites = len(study.sites)
    length_h = _hours_per_promise(study)
    bounds = np.empty(faces.shape[:-1])
    for first_hour in range(0, study.hours, length_h):
        limit.check()
        span = slice(first_hour, first_hour + length_h)
        numbers = np.arange(bounds[span].size).reshape(bounds[span].shape)
        # The total sets the reserves, so it gets as many turns as all the sites together.
        turns = numbers.ravel().tolist() + numbers[:, _TOTAL].ravel().tolist() * (sites - 1)
        count = max(samples_used(study.epsilon[first_hour]), numbers.size)
        by_face = faces[span].reshape(numbers.size, -1)
        bounds[span] = peel(by_face.T, turns, count)[numbers]
    bounds = bounds[:, [*range(sites), _TOTAL]]  # A lone site is its own total.
    return -bounds[..., _LOW], bounds[..., _HIGH]


def _with_margin(study: Study, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Stretch each bound by its chain's margin, at the risk that the bound carries on its own."""
    process = study.errors
    sites = len(study.sites)
    risk = study.epsilon / _hours_per_promise(study)
    width = high - low
    site_factor = np.empty((study.hours, sites))
    for hour, site in np.ndindex(site_factor.shape):
        lead_h = hour if process.start[site] >= 0 else 24
        own_risk = float(risk[hour]) / (2 * sites if sites > 1 else 1)
        site_factor[hour, site] = process.chains[site].margin_at(own_risk, lead_h)
    total_factor = np.average(site_factor, axis=1, weights=width[:, _SITES] + 1e-12)
    extra = (np.column_stack([site_factor, total_factor]) - 1) * width / 2
    floor = np.column_stack([process.floor_mw, process.floor_mw.sum(axis=1)])
    ceiling = np.column_stack([process.ceiling_mw, process.ceiling_mw.sum(axis=1)])
    return np.maximum(low - extra, floor), np.minimum(high + extra, ceiling)
