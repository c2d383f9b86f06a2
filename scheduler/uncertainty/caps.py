"""Choose a cap for each plant and hour, and the bounds on the errors that pass the caps.

Choosing caps and table together is not convex. So an approximate model chooses the caps, and the
schedule for them is then solved and checked exactly.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.progress import Progress, silent
from scenarios.study.model import Study
from scenarios.study.security_model import Bounds
from scenarios.wind.caps import through_cap
from scenarios.wind.process import Purpose
from scheduler.formulation.curtailment import caps_of
from scheduler.horizon.spans import has_windows, solve_horizon
from scheduler.least_total import least_total_point
from scheduler.methods.solution import Solution
from scheduler.problem import Problem
from scheduler.uncertainty.short_term import schedule_bounds

Solve = Callable[[Problem], Iterable[Solution]]

_LEAST_GAP = 0.02  # An approximate model needs no better commitment.


class _Choice(NamedTuple):
    """What the approximate model came to."""

    cap_mw: Floats  # [hour, site]
    on: Bools  # [hour, unit]
    overload_mw: float  # over all hours
    timed_out: bool


def capped_problems(uncapped: Problem, progress: Progress = silent) -> Iterator[Problem]:
    """Problems with their caps fixed. The next is for where the one before has wrong caps."""
    study = uncapped.study
    limit = uncapped.limit

    def solve(approximate: Problem) -> Iterable[Solution]:
        deadline = limit.search.share(_share_of_time(approximate))
        return solve_horizon(approximate, deadline, lambda _, *at: progress("Choosing caps", *at))

    problem = uncapped
    are_drawn = study.given_bounds is None or study.schedule.is_by_rule
    if are_drawn and (uncapped.bounds.high_mw > uncapped.bounds.low_mw).any():
        # The promise needs paths that had no part in choosing the caps.
        one_sided = schedule_bounds(study, limit, _at_forecast_mw(uncapped), Purpose.CAPS)
        # These caps can still come down, so a relaxation will do. Windows need whole states.
        is_relaxed = uncapped.optimises_commitment and not has_windows(uncapped)
        relaxed = uncapped.with_options(
            replace(uncapped.options, is_relaxed=is_relaxed, is_approximate=True)
        )
        first = _choose(relaxed, solve, one_sided)
        bounds = schedule_bounds(study, limit, first.cap_mw)
        problem = uncapped.with_options(replace(uncapped.options, has_hasty_caps=first.timed_out))
        problem = problem.with_bounds(bounds, None if is_relaxed else first.on)
    return with_caps_lowered(problem, solve, spares_commitment=problem.optimises_commitment)


def _share_of_time(approximate: Problem) -> float:
    """Of what is left. After the last choice of a commitment, little more is needed."""
    if approximate.options.is_relaxed:
        return 0.25
    is_last = approximate.options.one_sided is None
    return 0.8 if is_last and approximate.optimises_commitment else 0.6


def with_caps_lowered(
    problem: Problem, solve: Solve, spares_commitment: bool = False
) -> Iterator[Problem]:
    """As ``capped_problems``, but with no fresh paths: the bounds follow from the problem's own.

    The model overrates what one plant's cap takes off the total's high bound. The commitment that
    it finds may then lack down reserve. With ``spares_commitment`` it ignores that bound instead.
    """
    study = problem.study
    bounds = problem.bounds
    if not study.may_curtail:
        yield problem
        return
    open_above = replace(bounds, total_high_mw=bounds.high_mw.sum(axis=1))
    box = replace(open_above, total_low_mw=bounds.low_mw.sum(axis=1))
    ever_safer = [open_above, box] if spares_commitment else [bounds, open_above, box]
    on = problem.options.likely_on
    for attempt, assumed in enumerate(ever_safer if len(study.sites) > 1 else ever_safer[:1]):
        options = replace(problem.options, is_approximate=not attempt)
        choice = _choose(problem.with_options(options).with_bounds(assumed, on), solve)
        on = choice.on
        yield _with_choice(problem, choice)


def _with_choice(problem: Problem, choice: _Choice) -> Problem:
    is_hasty = problem.options.has_hasty_caps or choice.timed_out
    options = replace(
        problem.options, has_hasty_caps=is_hasty, expected_overload_mw=choice.overload_mw
    )
    bounds = with_lower_caps(problem.study, problem.bounds, choice.cap_mw)
    return problem.with_options(options).with_bounds(bounds, choice.on)


def _at_forecast_mw(problem: Problem) -> Floats:
    """Caps that cut off every upward error of a plant."""
    sites = problem.study.sites
    cap_mw = np.minimum(sites.forecast_mw, problem.bounds.caps_mw)
    return np.where(sites.is_curtailable, cap_mw, np.inf)


def _choose(problem: Problem, solve: Solve, one_sided: Bounds | None = None) -> _Choice:
    """An hour with no solution keeps the caps that it has."""
    gap = max(problem.settings.gap, _LEAST_GAP)
    for_benders = {"reserve_cost": "procured", "solver": None, "gap": gap}
    settings = problem.settings.model_copy(update=for_benders)
    one_sided = None if settings.is_by_rule else one_sided
    options = replace(problem.options, chooses_caps=True, one_sided=one_sided)
    approximate = problem.with_options(options).with_settings(settings)
    cap_mw = problem.bounds.caps_mw.copy()
    on = problem.study.fleet.status != 0
    overload_mw = np.zeros(problem.study.hours)
    timed_out = False
    for solution in solve(approximate):
        timed_out |= solution.timed_out
        for hours, subproblem in zip(solution.stands_for, solution.hours, strict=True):
            cap_mw[hours] = caps_of(subproblem.problem, subproblem.hour, subproblem.decision)
            on[hours] = subproblem.decision.on
            overload_mw[hours] = subproblem.decision.allowed.mw.sum()
    return _Choice(cap_mw, on, float(overload_mw.sum()), timed_out)


def with_lower_caps(study: Study, bounds: Bounds, cap_mw: Floats) -> Bounds:
    """Errors within ``bounds`` are within these once they pass the caps, so the promise holds."""
    if np.array_equal(cap_mw, bounds.caps_mw):
        return bounds
    scheduled_mw = np.minimum(study.sites.forecast_mw, bounds.caps_mw)
    low_mw = through_cap(bounds.low_mw, scheduled_mw, cap_mw)
    high_mw = through_cap(bounds.high_mw, scheduled_mw, cap_mw)
    most_absorbed_mw = (low_mw - bounds.low_mw).sum(axis=1)
    raised = least_total_point(bounds, np.s_[:], low_mw, high_mw)
    return Bounds(
        low_mw=low_mw,
        high_mw=high_mw,
        total_low_mw=(low_mw + raised * (high_mw - low_mw)).sum(axis=1).clip(max=0),
        total_high_mw=np.minimum(bounds.total_high_mw + most_absorbed_mw, high_mw.sum(axis=1)),
        cap_mw=cap_mw,
        day_ahead=bounds.day_ahead and with_lower_caps(study, bounds.day_ahead, cap_mw),
    )
