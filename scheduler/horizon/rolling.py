"""A rolling horizon: each window looks ahead, and begins where the last one ended."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from scenarios.study.model import InitialState, Study
from scheduler.decision import Decision
from scheduler.horizon.reduced_study import in_hours, study_in_hours
from scheduler.methods.solution import Solution
from scheduler.problem import Problem
from scheduler.time_limit import Deadline


def solve_windows(
    whole: Problem, deadline: Deadline, solve: Callable[[Problem, Deadline], Iterable[Solution]]
) -> Iterator[Solution]:
    """The hours that each window keeps. No bound on the whole horizon's cost follows from them."""
    settings = whole.settings
    assert settings.window_h
    study = whole.study  # Its initial state moves on with the windows.
    firsts = range(0, study.hours, settings.window_h)
    for done, first in enumerate(firsts):
        hours = range(first, min(first + settings.window_h + settings.look_ahead_h, study.hours))
        (solution,) = solve(_window(whole, study, hours), deadline.share(1 / (len(firsts) - done)))
        kept = solution.hours[: settings.window_h]
        yield Solution(
            hours=kept,
            lower_bound=np.nan,
            timed_out=solution.timed_out,
            trace=tuple(replace(iteration, hour=first) for iteration in solution.trace),
            copies=first + np.arange(len(kept))[:, None],
            prices=solution.prices[: settings.window_h],
        )
        for subproblem in kept:
            study = _an_hour_later(study, subproblem.decision)


def _window(whole: Problem, study: Study, hours: range) -> Problem:
    chosen = np.array(hours)
    part = replace(study_in_hours(study, chosen), schedule=whole.settings)
    one_sided = whole.options.one_sided
    likely_on = whole.options.likely_on
    options = replace(
        whole.options,
        is_window=True,
        first_hour=hours.start,
        one_sided=one_sided and in_hours(one_sided, chosen),
        likely_on=None if likely_on is None else likely_on[chosen],
    )
    return Problem(part, in_hours(whole.bounds, chosen), whole.limit, options)


def _an_hour_later(study: Study, decision: Decision) -> Study:
    """With the state that this decision leaves as its initial one."""
    fleet = study.fleet
    storage = study.storage
    output_mw = decision.output_mw[: len(decision.on)] * decision.on
    was_on = decision.on if fleet.initially_on is None else fleet.initially_on
    before_h = fleet.initial.state_h if fleet.initial else np.inf
    state_h = np.where(decision.on == was_on, before_h + 1, 1.0)
    stored_mwh = storage.initial_mwh - storage.drain_mw(output_mw[study.grid.units.stores])
    return replace(
        study,
        fleet=replace(fleet, initially_on=decision.on, initial=InitialState(output_mw, state_h)),
        storage=replace(storage, initial_mwh=stored_mwh.clip(0, storage.energy_mwh)),
    )
