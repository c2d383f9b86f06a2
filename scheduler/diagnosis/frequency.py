"""Which limits on the frequency no schedule can keep, and what would help."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scenarios.study.frequency_limits import FrequencyLimits
from scheduler.frequency.excursions import excursions
from scheduler.methods.benders.decomposition import Benders
from scheduler.problem import Problem
from scheduler.time_limit import Deadline

_WORDS = {
    "rocof_hz_per_s": "the frequency changes by {:.3g} Hz/s",
    "deviation_hz": "the frequency moves {:.3g} Hz from nominal",
    "settled_hz": "the frequency settles {:.3g} Hz from nominal",
}
_ADVISED = 1.01  # times what the nearest schedule reaches


class Breach(NamedTuple):
    """Of the schedule that comes nearest."""

    hour: int
    outage: int
    key: str  # of the limit
    reached: float  # infinite where no inertia is left
    limit: float
    lost_mw: float


def breaches(soft: Problem, hours: range, deadline: Deadline, patience_s: float) -> list[Breach]:
    """``soft`` has a price on them. For each hour and limit, the worst trip."""
    search = Benders(soft, hours, deadline.within(patience_s))
    search.solve()
    search.return_to_best(deadline)
    assert soft.study.frequency_limits and search.master.model.frequency
    rows = search.master.model.frequency.rows
    found = []
    for hour in hours:
        if not any(rows.shortfall_mw(hour).values()):
            continue
        point = rows.operating_point(hour)
        both = [excursions(rows.trips, point, held) for held in (None, rows.held_governors(hour))]
        for key, limit in soft.study.frequency_limits.given.items():
            own = max(both, key=lambda each: getattr(each, key).max(initial=0))
            reached = getattr(own, key)
            if reached.max(initial=0) > limit * (1 + 1e-6):
                worst = np.lexsort([np.abs(own.lost_mw), reached])[-1]
                outage = own.outage[worst]
                found.append(Breach(hour, outage, key, reached[worst], limit, own.lost_mw[worst]))
    return found


def in_words(breach: Breach, collapse_hz: float) -> str:
    what = _WORDS[breach.key].format(breach.reached)
    if math.isinf(breach.reached):
        what = "no unit with inertia is left"
    elif _collapses(breach, collapse_hz):
        what = "the frequency collapses"
    lost = f"{abs(breach.lost_mw):.4g} MW of {'load' if breach.lost_mw < 0 else 'infeed'}"
    return f"{lost} is lost, and {what}; frequency_limits.{breach.key} is {breach.limit:g}"


def _collapses(breach: Breach, collapse_hz: float) -> bool:
    return breach.key != "rocof_hz_per_s" and breach.reached >= collapse_hz * (1 - 1e-6)


def remedies(problem: Problem, found: list[Breach]) -> Iterator[str]:
    study = problem.study
    limits = study.frequency_limits or FrequencyLimits()
    keys = {breach.key for breach in found}
    if not problem.optimises_commitment:
        yield 'schedule.commitment = "optimised", so that other units can run'
    if keys != {"settled_hz"}:
        yield "more inertia: more units in service, or a higher units.inertia_s"
    if keys != {"rocof_hz_per_s"}:
        yield "more primary reserve: a battery, more units with governors, or a lower droop"
    for breach in found:
        lost = ~problem.live_sources[breach.outage, : problem.unit_count]
        if 0 < breach.lost_mw <= study.fleet.min_mw[breach.hour] @ lost + 1e-3:
            yield "a lower units.min_mw, so that the largest infeed can come down"
    if study.sites.is_plant.any() and not study.may_curtail:
        yield "schedule.curtailment_price, so that wind and solar can make room"
    reached = {
        key: max(b.reached for b in found if b.key == key) for key in limits.given if key in keys
    }
    is_known = not any(
        math.isinf(each.reached) or _collapses(each, study.dynamics.collapse_hz) for each in found
    )
    if is_known:
        wider = [f"{key} = {_rounded_up(_ADVISED * value):g}" for key, value in reached.items()]
        yield f"wider limits: {' and '.join(wider)}"


def _rounded_up(value: float) -> float:
    """To three digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / step) * step
