"""Bounds on the forecast errors, which turn the chance constraint (8) into a robust one.

Inside this file, ``low`` and ``high`` are [hour, series] in MW. The series are the sites' errors,
and then their total. A *face* is one bound: the low or the high side of one series in one hour.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.limits import MAX_SAMPLES
from scenarios.study.model import Study
from scenarios.study.reserve_model import RULE_TAIL
from scenarios.study.security_model import Bounds
from scenarios.wind.caps import through_cap
from scenarios.wind.process import ErrorProcess, Purpose
from scenarios.wind.scenario_discarding import SITES, TOTAL, Band, series_count
from scenarios.wind.tight import margins, model_bounds
from scenarios.wind.widening import widened
from scheduler.time_limit import NO_LIMIT, TimeLimit

QUANTILE_TOTAL_SAMPLES = 20_000
MAX_SAMPLED_VALUES = 200_000_000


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
    """The study's bounds on the day-ahead errors.

    With ``cap_mw`` [hour, site], the paths pass through those caps. Given bounds take none.
    A reserve rule has the quantiles that it sizes reserves by, if any.
    """
    if cap_mw is not None and np.isinf(cap_mw).all():
        cap_mw = None
    process = study.errors
    if cap_mw is not None:
        process = process.through_caps(study.sites.forecast_mw, cap_mw)
    low, high = _chosen_bounds(study, _Drawing(process, purpose, limit), cap_mw)
    return around_zero(low, high, cap_mw)


def around_zero(low: Floats, high: Floats, cap_mw: Floats | None) -> Bounds:
    """Widened to include 0. The total is held to what the box can reach."""
    low = low.clip(max=0)
    high = high.clip(min=0)
    site_low = low[:, SITES].copy()
    site_high = high[:, SITES].copy()
    return Bounds(
        low_mw=site_low,
        high_mw=site_high,
        total_low_mw=np.maximum(low[:, TOTAL], site_low.sum(axis=1)),
        total_high_mw=np.minimum(high[:, TOTAL], site_high.sum(axis=1)),
        cap_mw=cap_mw,
    )


def _chosen_bounds(study: Study, drawing: _Drawing, cap_mw: Floats | None) -> tuple[Floats, Floats]:
    given = study.given_bounds
    rule = study.schedule.rule
    if not len(study.sites) or (study.schedule.is_by_rule and rule != "99%"):
        nothing = np.zeros((study.hours, len(study.sites) + 1))
        return nothing, nothing
    if rule:
        return _quantile(study, drawing, np.full(study.hours, RULE_TAIL))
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


def samples_needed(epsilon: float, beta: float, faces: int) -> int:
    """The fewest samples of which the bounds may use up one for each face."""
    counts = range(faces, scenario_count(epsilon, beta, faces))

    def is_enough(samples: int) -> bool:
        return bool(bdtr(faces - 1, samples, epsilon) <= beta)

    return faces + bisect_left(counts, True, key=is_enough)


def fewest_samples(study: Study) -> int:
    """For order statistics that keep the study's promise. Refuses more than the memory holds."""
    needed = samples_needed(study.epsilon.min(), study.schedule.beta, _face_count(study))
    _require_room(study, needed)
    return needed


def _face_count(study: Study) -> int:
    """How many bounds share one promise."""
    return 2 * series_count(len(study.sites)) * study.promise.span_h


def _require_room(study: Study, count: int) -> None:
    most = min(MAX_SAMPLES, MAX_SAMPLED_VALUES // (study.hours * (len(study.sites) + 1)))
    if count > most:
        problem = f"needs {count:,} wind samples, and a study this size can hold {most:,}"
        if study.schedule.bounds == "tight":
            raise InputError.at(study.source, "schedule.samples", f"{problem}; set it lower")
        raise InputError.at(study.source, "schedule.epsilon", f"{problem}; raise it, or beta")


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
    _require_room(study, max(counts))
    least, most = drawing.process.hourly_extremes(
        study.schedule.seed, max(counts), drawing.purpose, drawing.check
    )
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
        low[:, TOTAL] = low[:, 0]
        high[:, TOTAL] = high[:, 0]
    else:  # The total's stationary distribution has no closed form.
        totals = process.stationary_totals(
            study.schedule.seed, QUANTILE_TOTAL_SAMPLES, drawing.check
        )
        for hour, tail in enumerate(tails):
            low[hour, TOTAL], high[hour, TOTAL] = np.quantile(totals[:, hour], [tail, 1 - tail])
    return low, high


def _tight(study: Study, drawing: _Drawing, cap_mw: Floats | None) -> tuple[Floats, Floats]:
    """Order statistics of many paths, then the margin for model error and the adaptation."""
    require_tight_samples(study)
    promise = study.promise
    plain, proven = model_bounds(drawing.process, promise, drawing.purpose, drawing.check)
    if not promise.model_margin and study.adaptation is None:
        return proven
    # The margin was chosen for the model's plain quantiles, so it is those that it widens.
    if cap_mw is None:
        low, high = _with_margin(study, plain)
    else:
        uncapped = model_bounds(study.errors, promise, drawing.purpose, drawing.check).plain
        sides = zip(plain, uncapped, _with_margin(study, uncapped), strict=True)
        low, high = (_with_margin_through_caps(study, cap_mw, *side) for side in sides)
    return np.minimum(low, proven.low), np.maximum(high, proven.high)


def require_tight_samples(study: Study) -> None:
    """Refuse too few paths for the promise, or too many for the memory."""
    samples = study.promise.samples
    needed = samples_needed(study.epsilon.min(), study.schedule.beta, _face_count(study))
    _require(study, needed, samples)
    _require_room(study, samples)


def _with_margin(study: Study, plain: Band) -> Band:
    process = study.errors
    factors = margins(process, study.promise, plain)
    if study.adaptation:
        factors = factors * study.adaptation.by_hour(process.is_early)[:, None]
    return widened(process, plain, factors)


def _with_margin_through_caps(
    study: Study, cap_mw: Floats, plain: Floats, uncapped: Floats, wider: Floats
) -> Floats:
    """One side. The total gets that share of its margin which passes the sites' caps."""
    forecast_mw = study.sites.forecast_mw
    sites = through_cap(wider[:, SITES], forecast_mw, cap_mw)
    passed_mw = (sites - through_cap(uncapped[:, SITES], forecast_mw, cap_mw)).sum(axis=1)
    margin_mw = wider - uncapped
    share = np.abs(passed_mw) / np.abs(margin_mw[:, SITES].sum(axis=1)).clip(min=1e-12)
    return np.column_stack([sites, plain[:, TOTAL] + share * margin_mw[:, TOTAL]])
