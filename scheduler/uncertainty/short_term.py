"""The bounds of a schedule that leaves most of the day-ahead error to a real-time dispatch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.study.model import Study
from scenarios.study.reserve_model import RULE_TAIL
from scenarios.study.security_model import Bounds
from scenarios.wind.caps import through_cap
from scenarios.wind.process import Purpose, find_extremes
from scenarios.wind.promise import TIGHT_SAMPLES
from scenarios.wind.scenario_discarding import Band, bounds_by_span, discards, faces_of
from scheduler.time_limit import NO_LIMIT, TimeLimit
from scheduler.uncertainty.bounds import around_zero, error_bounds, fewest_samples

_MOST_VALUES = 30_000_000  # A long horizon gets fewer paths, and so wider bounds.
_PATHS_AT_ONCE = 500
_RULE_PATHS = 4000
_FEWEST_RULE_PATHS = 200


def schedule_bounds(
    study: Study,
    limit: TimeLimit = NO_LIMIT,
    cap_mw: Floats | None = None,
    purpose: Purpose = Purpose.BOUNDS,
) -> Bounds:
    """What the secondary reserve must cover. Without a dispatch, these are ``error_bounds``."""
    if not study.leaves_errors_to_dispatch:
        return error_bounds(study, limit, cap_mw, purpose)
    if cap_mw is not None and np.isinf(cap_mw).all():
        cap_mw = None
    if study.schedule.is_by_rule:
        count = max(_affordable(study, _RULE_PATHS), _FEWEST_RULE_PATHS)
        band = _quantiles(study, _paths_mw(study, count, limit, cap_mw, purpose))
    else:
        count = max(_affordable(study, TIGHT_SAMPLES), fewest_samples(study))
        band = _order_statistics(study, _paths_mw(study, count, limit, cap_mw, purpose))
    day_ahead = error_bounds(study, limit, cap_mw, purpose)
    return replace(around_zero(*band, cap_mw), day_ahead=day_ahead)


def _affordable(study: Study, paths: int) -> int:
    values_a_path = study.hours * study.errors.steps_per_hour * (len(study.sites) + 1)
    return min(paths, _MOST_VALUES // values_a_path)


def _paths_mw(
    study: Study, count: int, limit: TimeLimit, cap_mw: Floats | None, purpose: Purpose
) -> Iterator[Floats]:
    """[path, step, site] the short-term errors that pass the caps, some paths at a time."""
    hour = np.arange(study.hours).repeat(study.errors.steps_per_hour)
    for first in range(0, count, _PATHS_AT_ONCE):
        limit.check()
        runs = range(first, min(first + _PATHS_AT_ONCE, count))
        errors_mw = study.short_term_errors.sample(study.schedule.seed, runs, purpose)
        if cap_mw is not None:
            errors_mw = through_cap(errors_mw, study.sites.forecast_mw[hour], cap_mw[hour])
        yield errors_mw


def _order_statistics(study: Study, parts_mw: Iterator[Floats]) -> Band:
    """As for tight bounds, but with no margin: that is fitted on day-ahead errors."""
    promise = study.promise
    extremes_mw = []
    for paths_mw in parts_mw:
        extremes_mw.append(np.empty((2, len(paths_mw), study.hours, len(study.sites) + 1)))
        find_extremes(paths_mw, *extremes_mw[-1])
    faces = faces_of(*np.concatenate(extremes_mw, axis=1))
    counts = [discards(faces.shape[-1], epsilon, promise.beta) for epsilon in promise.epsilon]
    return bounds_by_span(faces, promise.span_h, np.array([counts]))[0]


def _quantiles(study: Study, parts_mw: Iterator[Floats]) -> Band:
    """For the rule "99%": those of the step in each hour whose errors spread most."""
    series_mw = np.concatenate([np.dstack([part, part.sum(axis=2)]) for part in parts_mw])
    quantiles_mw = np.quantile(series_mw, [RULE_TAIL, 1 - RULE_TAIL], axis=0)
    low, high = quantiles_mw.reshape(2, study.hours, study.errors.steps_per_hour, -1)
    return Band(low.min(axis=1), high.max(axis=1))
