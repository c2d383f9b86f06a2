"""Which limits on the frequency no schedule can keep, and what would help."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scenarios.study.model import Study
from scheduler.formulation.frequency_prices import frequency_prices
from scheduler.formulation.frequency_rows import FrequencyRows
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
_NOTICEABLE = 1e-3  # of the price on a breach


class Breach(NamedTuple):
    """Of the schedule that comes nearest."""

    hour: int
    outage: int
    key: str  # of the limit
    limit: float
    reached: float  # infinite where no inertia is left
    lost_mw: float
    lacks_room: bool  # It is kept, but only with headroom that other reserves need.
    worst: float  # what any trip of the hour reaches


def breaches(soft: Problem, hours: range, deadline: Deadline, patience_s: float) -> list[Breach]:
    """``soft`` has a price on them. For each hour and limit, the trip that is to blame."""
    search = Benders(soft, hours, deadline.within(patience_s))
    search.solve()
    search.return_to_best(deadline)
    assert search.master.model.frequency
    rows = search.master.model.frequency.rows
    solved = search.master.program.optimum()
    assert solved
    found: list[Breach] = []
    for position, hour in enumerate(hours):
        if any(rows.shortfall_mw(hour).values()):
            binding = frequency_prices(rows, solved, position).binding
            blamed = [outage for (_, outage), price in binding.items() if price > _NOTICEABLE]
            found += _of_hour(rows, hour, blamed)
    return found


def _of_hour(rows: FrequencyRows, hour: int, blamed: list[int]) -> list[Breach]:
    """Other trips may be as bad as the blamed ones, but only because that costs no more."""
    limits = rows.model.study.frequency_limits
    assert limits
    point = rows.operating_point(hour)
    real = excursions(rows.trips, point, outages=blamed)
    held = excursions(rows.trips, point, rows.held_governors(hour), blamed)

    def beyond(found: Excursions, share: float) -> Iterator[Breach]:
        for key, limit in limits.given.items():
            reached = getattr(found, key)
            if (breaks := reached > share * limit).any():
                is_blamed = breaks & np.isin(found.outage, blamed)
                trip = np.lexsort([np.abs(found.lost_mw), reached, is_blamed])[-1]
                own = (reached[trip], found.lost_mw[trip], found is held, reached.max())
                yield Breach(hour, found.outage[trip], key, limit, *own)

    return [*beyond(real, 1 + 1e-6)] or [*beyond(held, _WITHIN_MARGIN)]


def in_words(study: Study, breach: Breach) -> str:
    what = _WORDS[breach.key].format(breach.reached)
    if math.isinf(breach.reached):
        what = "no unit with inertia is left"
    elif breach.lacks_room:
        what = "the other reserves leave too little room for primary reserve"
    elif _collapses(study, breach.key, breach.reached):
        what = "the frequency collapses"
    lost = f"{abs(breach.lost_mw):.4g} MW of {'load' if breach.lost_mw < 0 else 'infeed'}"
    return f"{lost} is lost, and {what}; frequency_limits.{breach.key} is {breach.limit:g}"


def _collapses(study: Study, key: str, value: float) -> bool:
    most = math.inf if key == "rocof_hz_per_s" else study.dynamics.collapse_hz
    return value >= most * (1 - 1e-6)


def remedies(problem: Problem, found: list[Breach]) -> Iterator[str]:
    study = problem.study
    fleet = study.fleet
    keys = {breach.key for breach in found}
    if study.has_undamped_areas:
        yield "dynamics.tie_damping = 0.05, so that the areas do not swing ever wider"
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


def wider_limits(study: Study, found: list[Breach]) -> dict[str, float]:
    """By key, those that the nearest schedule keeps. Empty if there are none."""
    if any(each.lacks_room or _collapses(study, each.key, each.worst) for each in found):
        return {}
    worst = {breach.key: breach.worst for breach in sorted(found, key=lambda each: each.worst)}
    return {key: _rounded_up(_ADVISED * value) for key, value in sorted(worst.items())}


def _rounded_up(value: float) -> float:
    """To three digits."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / step) * step
