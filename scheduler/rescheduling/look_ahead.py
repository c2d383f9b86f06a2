"""Plan the hours ahead together, from the units as they are now.

Ramps and minimum times hold throughout. What the study has on stays on, and other units may start.
Where no path is secure in every hour, the plan is the one that falls least short.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import FREE, InitialState, Study
from scenarios.study.security_model import Bounds
from scheduler.errors import NoSolution
from scheduler.formulation import commitment
from scheduler.horizon.reduced_study import shortfall_price
from scheduler.horizon.spans import solve_spans
from scheduler.methods.solution import Solution
from scheduler.plan import COSTS, Plan
from scheduler.plan_builder import PlanBuilder
from scheduler.problem import Options, Problem
from scheduler.time_limit import Deadline
from scheduler.uncertainty.caps import with_caps_lowered

LOOK_AHEAD_H = 24


@dataclass(frozen=True, eq=False)
class Present:
    """The moment at which a new plan takes effect. Arrays are [unit]."""

    hour: int  # of the schedule
    left_s: float  # of this hour; above 0
    output_mw: Floats
    is_running: Bools
    state_h: Floats  # how long it has been on, or off; infinite for longer than is known
    ramp_s: float  # of ramping that the first change may use
    hours_left: int | None = None  # of the run, with this one. None: those left of the horizon.
    ready_in_s: Floats | None = None  # of a start that is already under way; else infinite
    stored_mwh: Floats = field(default_factory=lambda: np.empty(0))  # [store]

    def hours_ahead(self, study: Study) -> Ints:
        """The hours to plan, in order. Past the horizon the schedule repeats, but none twice."""
        hours_left = study.hours - self.hour if self.hours_left is None else self.hours_left
        count = min(LOOK_AHEAD_H, study.hours, hours_left)
        return np.arange(self.hour, self.hour + count) % study.hours

    def of_units(self, units: Bools, stores: Ints) -> "Present":
        """``stores`` are the positions of all stores among the units."""
        return replace(
            self,
            stored_mwh=self.stored_mwh[units[stores]],
            output_mw=self.output_mw[units],
            is_running=self.is_running[units],
            state_h=self.state_h[units],
            ready_in_s=None if self.ready_in_s is None else self.ready_in_s[units],
        )


def solve(study: Study, bounds: Bounds, present: Present) -> tuple[Plan, Bools]:
    """The plan, and which of its hours are secure. Hour 0 of ``study`` is the present one."""
    study = _for_benders(_from_present(study, present))
    try:
        return _solve(Problem(study, bounds))
    except NoSolution:
        return _least_short(study, bounds)


def _solve(problem: Problem) -> tuple[Plan, Bools]:
    """There is no time limit, so that a run does not depend on the machine's speed."""
    for capped in with_caps_lowered(problem, _all_hours_together):
        with suppress(NoSolution):
            builder = PlanBuilder(capped.study, capped.bounds)
            builder.add(next(_all_hours_together(capped)))
            return builder.plan(), ~builder.short_hours
    raise NoSolution


def _all_hours_together(problem: Problem) -> Iterator[Solution]:
    return solve_spans(problem, [range(problem.study.hours)], Deadline(None))


def _least_short(study: Study, bounds: Bounds) -> tuple[Plan, Bools]:
    """Energy counts most, then reserves, then overloads. The prices for that are not costs."""
    price = shortfall_price(study)
    options = Options(shortfall_price=price)
    if study.schedule.overload_price is not None:
        return _solve(Problem(study, bounds, options=options))
    settings = study.schedule.model_copy(update={"overload_price": price / 2})
    plan, is_secure = _solve(Problem(replace(study, schedule=settings), bounds, options=options))
    is_secure[plan.accepted.hour] = False
    costs = plan.costs.copy()
    costs[:, COSTS.index("overloads")] = 0
    return replace(plan, costs=costs), is_secure


def _for_benders(study: Study) -> Study:
    """Only Benders decomposition can price a shortfall."""
    if study.schedule.uses_benders:
        return study
    fast = {"method": "convex", "vectors": "per-outage", "reserve_cost": "procured", "solver": None}
    return replace(study, schedule=study.schedule.model_copy(update=fast))


def _from_present(study: Study, present: Present) -> Study:
    """With the present as its initial state, and the units that are off free to start."""
    is_kept = study.fleet.status == 1
    # A unit that has no capacity now, such as solar at night, has not stopped.
    is_running = present.is_running | (is_kept[0] & ~study.fleet.has_capacity[0])
    output_mw = np.where(is_running, present.output_mw, 0.0)
    initial = InitialState(output_mw, present.state_h, present.ramp_s, present.left_s)
    study = replace(study, fleet=replace(study.fleet, initially_on=is_running, initial=initial))
    final_mwh = np.minimum(study.storage.final_mwh, present.stored_mwh)  # so that it can be reached
    storage = replace(study.storage, initial_mwh=present.stored_mwh, final_mwh=final_mwh)
    study = replace(study, storage=storage)
    status = np.where(is_kept, 1, FREE)
    status[_is_too_early(study, present, is_kept) & ~is_running] = 0
    return replace(study, fleet=replace(study.fleet, status=status))


def _is_too_early(study: Study, present: Present, is_kept: Bools) -> Bools:
    """[hour, unit] for a unit that is off now. A start that was scheduled needs no new notice."""
    ready_in_s = 60 * study.grid.units.start_time_min
    if present.ready_in_s is not None:
        ready_in_s = np.minimum(ready_in_s, present.ready_in_s)
    is_starting = commitment.beginnings_s(study.hour_lengths_h)[:, None] < ready_in_s
    scheduled_starts = np.diff(is_kept.astype(int), axis=0, prepend=1) > 0
    is_before_scheduled = scheduled_starts.cumsum(axis=0) == 0
    must_stay = commitment.within_initial_spell(study, study.hour_lengths_h)
    return np.asarray((is_starting | must_stay) & is_before_scheduled)
