"""Which limits on the frequency no schedule can keep, and what would help."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scenarios.study.model import Study
from scheduler.frequency.excursions import Excursions, excursions
from scheduler.methods.benders.decomposition import Benders
from scheduler.problem import Problem
from scheduler.time_limit import Deadline

_WORDS = {
    "rocof_hz_per_s": "the frequency changes by {:.3g} Hz/s",
    "deviation_hz": "the frequency moves {:.3g} Hz from nominal",
    "settled_hz": "the frequency settles {:.3g} Hz from nominal",
}
_ADVISED = 1.01  # times what the nearest schedule reaches
_WITHIN_MARGIN = 0.995  # of a limit


class Breach(NamedTuple):
    """Of the schedule that comes nearest."""

    hour: int
    outage: int
    key: str  # of the limit
    limit: float
    reached: float  # infinite where no inertia is left
    lost_mw: float
    lacks_room: bool  # It is kept, but only with headroom that other reserves need.


def breaches(soft: Problem, hours: range, deadline: Deadline, patience_s: float) -> list[Breach]:
    """``soft`` has a price on them. For each hour and limit, the worst trip."""
    search = Benders(soft, hours, deadline.within(patience_s))
    search.solve()
    search.return_to_best(deadline)
    assert search.master.model.frequency
    rows = search.master.model.frequency.rows
    found = []
    for hour in hours:
        if any(rows.shortfall_mw(hour).values()):
            point = rows.operating_point(hour)
            real = excursions(rows.trips, point)
            held = excursions(rows.trips, point, rows.held_governors(hour))
            own = [*_worst(soft.study, hour, real, lacks_room=False)]
            found += own or _worst(soft.study, hour, held, lacks_room=True)
    return found


def _worst(study: Study, hour: int, found: Excursions, lacks_room: bool) -> Iterator[Breach]:
    assert study.frequency_limits
    for key, limit in study.frequency_limits.given.items():
        reached = getattr(found, key)
        if reached.max(initial=0) > limit * (_WITHIN_MARGIN if lacks_room else 1 + 1e-6):
            trip = np.lexsort([np.abs(found.lost_mw), reached])[-1]
            outage = found.outage[trip]
            yield Breach(hour, outage, key, limit, reached[trip], found.lost_mw[trip], lacks_room)


def in_words(study: Study, breach: Breach) -> str:
    what = _WORDS[breach.key].format(breach.reached)
    if math.isinf(breach.reached):
        what = "no unit with inertia is left"
    elif breach.lacks_room:
        what = "the other reserves leave too little room for primary reserve"
    elif _collapses(study, breach):
        what = "the frequency collapses"
    lost = f"{abs(breach.lost_mw):.4g} MW of {'load' if breach.lost_mw < 0 else 'infeed'}"
    return f"{lost} is lost, and {what}; frequency_limits.{breach.key} is {breach.limit:g}"


def _collapses(study: Study, breach: Breach) -> bool:
    most = math.inf if breach.key == "rocof_hz_per_s" else study.dynamics.collapse_hz
    return breach.reached >= most * (1 - 1e-6)


def remedies(problem: Problem, found: list[Breach]) -> Iterator[str]:
    study = problem.study
    fleet = study.fleet
    keys = {breach.key for breach in found}
    may_switch = ((fleet.status == 0) & fleet.has_capacity) | (fleet.min_mw > 0)
    if may_switch.any() and not problem.optimises_commitment:
        yield 'schedule.commitment = "optimised", so that other units can run'
    if keys != {"settled_hz"} or any(math.isinf(breach.reached) for breach in found):
        yield "more inertia: more units in service, or a higher units.inertia_s"
    if keys != {"rocof_hz_per_s"}:
        yield "more primary reserve: a battery, more units with governors, or a lower droop"
    for breach in found:
        is_lost = ~problem.live_sources[breach.outage, : problem.unit_count]
        if 0 < breach.lost_mw <= fleet.min_mw[breach.hour] @ is_lost + 1e-3:
            yield "a lower units.min_mw, so that the largest infeed can come down"
    if study.sites.is_plant.any() and not study.may_curtail:
        yield "schedule.curtailment_price, so that wind and solar can make room"
    yield from _wider_limits(study, found)


def _wider_limits(study: Study, found: list[Breach]) -> Iterator[str]:
    """Those that the nearest schedule keeps, if there are such."""
    if any(breach.lacks_room or _collapses(study, breach) for breach in found):
        return
    reached = {breach.key: breach.reached for breach in sorted(found, key=lambda b: b.reached)}
    wider = [f"{key} = {_rounded_up(_ADVISED * value):g}" for key, value in sorted(reached.items())]
    yield f"wider limits: {' and '.join(wider)}"


def _rounded_up(value: float) -> float:
    """To three digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / step) * step
