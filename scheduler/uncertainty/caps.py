"""Choose a cap for each plant and hour, and the bounds on the errors that pass the caps.

Choosing caps and table together is not convex. So an approximate model chooses the caps, and the
schedule for them is then solved and checked exactly.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.progress import Progress, silent
from scenarios.study.model import Bounds, Study
from scenarios.wind.caps import through_cap
from scenarios.wind.process import Purpose
from scheduler.formulation.curtailment import caps_of
from scheduler.horizon.spans import has_windows, solve_horizon
from scheduler.methods.solution import Solution
from scheduler.problem import Problem
from scheduler.uncertainty.short_term import schedule_bounds

Solve = Callable[[Problem], Iterable[Solution]]

_SHARE_OF_TIME = 0.6  # of what is left, for each choice
_LEAST_GAP = 0.02  # An approximate model needs no better commitment.


def capped_problems(uncapped: Problem, progress: Progress = silent) -> Iterator[Problem]:
    """Problems with their caps fixed. The next is for where the one before has no solution."""
    study = uncapped.study
    limit = uncapped.limit

    def solve(approximate: Problem) -> Iterable[Solution]:
        deadline = limit.search.share(_SHARE_OF_TIME)
        return solve_horizon(approximate, deadline, lambda _, *at: progress("Choosing caps", *at))

    problem = uncapped
    are_drawn = study.given_bounds is None or study.schedule.is_by_rule
    if are_drawn and (uncapped.bounds.high_mw > uncapped.bounds.low_mw).any():
        # The promise needs paths that had no part in choosing the caps.
        one_sided = schedule_bounds(study, limit, _at_forecast_mw(uncapped), Purpose.CAPS)
        # These caps can still come down, so a relaxation will do. Windows need whole states.
        is_relaxed = uncapped.optimises_commitment and not has_windows(uncapped)
        relaxed = uncapped.with_options(replace(uncapped.options, is_relaxed=is_relaxed))
        cap_mw, on = _choose(relaxed, solve, one_sided)
        problem = uncapped.with_bounds(
            schedule_bounds(study, limit, cap_mw), None if is_relaxed else on
        )
    return with_caps_lowered(problem, solve, spares_commitment=problem.optimises_commitment)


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
    one_sided = with_lower_caps(study, bounds, _at_forecast_mw(problem))
    open_above = replace(bounds, total_high_mw=bounds.high_mw.sum(axis=1))
    assumed = problem.with_bounds(
        open_above if spares_commitment else bounds, problem.options.likely_on
    )
    cap_mw, on = _choose(assumed, solve, one_sided)
    yield problem.with_bounds(with_lower_caps(study, bounds, cap_mw), on)
    if len(study.sites) > 1:  # With no bounds on the total, the model errs only on the safe side.
        box = replace(open_above, total_low_mw=bounds.low_mw.sum(axis=1))
        cap_mw, on = _choose(problem.with_bounds(box, on), solve)
        yield problem.with_bounds(with_lower_caps(study, bounds, cap_mw), on)


def _at_forecast_mw(problem: Problem) -> Floats:
    """Caps that cut off every upward error of a plant."""
    sites = problem.study.sites
    cap_mw = np.minimum(sites.forecast_mw, problem.bounds.caps_mw)
    return np.where(sites.is_curtailable, cap_mw, np.inf)


def _choose(
    problem: Problem, solve: Solve, one_sided: Bounds | None = None
) -> tuple[Floats, Bools]:
    """The caps [hour, site], and the commitment [hour, unit] that goes with them.

    An hour with no solution keeps the caps that it has.
    """
    gap = max(problem.settings.gap, _LEAST_GAP)
    for_benders = {"reserve_cost": "procured", "solver": None, "gap": gap}
    settings = problem.settings.model_copy(update=for_benders)
    one_sided = None if settings.is_by_rule else one_sided
    options = replace(problem.options, chooses_caps=True, one_sided=one_sided)
    approximate = problem.with_options(options).with_settings(settings)
    cap_mw = problem.bounds.caps_mw.copy()
    on = problem.study.fleet.status != 0
    for solution in solve(approximate):
        for hours, subproblem in zip(solution.stands_for, solution.hours, strict=True):
            cap_mw[hours] = caps_of(subproblem.problem, subproblem.hour, subproblem.decision)
            on[hours] = subproblem.decision.on
    return cap_mw, on


def with_lower_caps(study: Study, bounds: Bounds, cap_mw: Floats) -> Bounds:
    """Errors within ``bounds`` are within these once they pass the caps, so the promise holds."""
    if np.array_equal(cap_mw, bounds.caps_mw):
        return bounds
    scheduled_mw = np.minimum(study.sites.forecast_mw, bounds.caps_mw)
    low_mw = through_cap(bounds.low_mw, scheduled_mw, cap_mw)
    high_mw = through_cap(bounds.high_mw, scheduled_mw, cap_mw)
    most_absorbed_mw = (low_mw - bounds.low_mw).sum(axis=1)
    return Bounds(
        low_mw=low_mw,
        high_mw=high_mw,
        total_low_mw=_least_total_mw(bounds, low_mw, high_mw).clip(max=0),
        total_high_mw=np.minimum(bounds.total_high_mw + most_absorbed_mw, high_mw.sum(axis=1)),
        cap_mw=cap_mw,
        day_ahead=bounds.day_ahead and with_lower_caps(study, bounds.day_ahead, cap_mw),
    )


def _least_total_mw(bounds: Bounds, low_mw: Floats, high_mw: Floats) -> Floats:
    """[hour] A capped error lies above the straight line between its ends.

    Start each site at its low bound, and reach the least total by raising the flattest lines first.
    """
    width_mw = bounds.high_mw - bounds.low_mw
    slope = (high_mw - low_mw) / width_mw.clip(min=1e-12)
    order = np.argsort(slope, axis=1)
    width_mw = np.take_along_axis(width_mw, order, axis=1)
    wanted_mw = bounds.total_low_mw - bounds.low_mw.sum(axis=1)
    raised_mw = (wanted_mw[:, None] - (width_mw.cumsum(axis=1) - width_mw)).clip(0, width_mw)
    gained_mw = (np.take_along_axis(slope, order, axis=1) * raised_mw).sum(axis=1)
    return np.asarray(low_mw.sum(axis=1) + gained_mw)
