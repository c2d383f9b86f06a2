"""What a plan means for the frequency, and which system a frequency was calculated for."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from agc_sim.results.digits import significant
from scenarios.arrays import Floats
from scenarios.dynamics.machines import inertia_mws
from scenarios.study.model import INTERCONNECTION_PER_PEAK, Study
from scheduler.frequency.excursions import excursions, operating_point
from scheduler.frequency.trips import Trips
from scheduler.plan import Plan

_LIMITS = {
    "rocof_hz_per_s": "a RoCoF of {:.3g} Hz/s",
    "deviation_hz": "a largest deviation of {:.3g} Hz",
    "settled_hz": "a settled deviation of {:.3g} Hz",
}
_MOST_HOURS_UNASKED = 168


def system_in_words(study: Study) -> str:
    """For every summary and page that gives a frequency."""
    if study.dynamics.islanded:
        return "The frequency is that of the grid alone, as an island."
    size_mw = study.interconnection_mw
    size = f"{significant(size_mw)} MW"
    if np.isclose(size_mw, INTERCONNECTION_PER_PEAK * study.peak_load_mw):
        size += f", {INTERCONNECTION_PER_PEAK} times the peak load"
    return (
        f"The frequency assumes that the grid is tied to an interconnection of {size}, which lends"
        " it inertia and governors. For the grid alone, set dynamics.islanded = true."
    )


def system_of(study: Study) -> dict[str, object]:
    """The same for programs."""
    is_islanded = study.dynamics.islanded
    size_mw = 0.0 if is_islanded else study.interconnection_mw
    return {"islanded": is_islanded, "interconnection_mw": size_mw}


def limits_in_words(by_key: dict[str, float], joined_by: str = "and") -> str:
    return _in_a_row((_LIMITS[key].format(value) for key, value in by_key.items()), joined_by)


def _in_a_row(words: Iterable[str], joined_by: str = "and") -> str:
    *others, last = words
    return f"{', '.join(others)} {joined_by} {last}" if others else last


def hour_columns(plan: Plan) -> dict[str, Floats]:
    """The price is that of the area where inertia is worth most; and then each area's own."""
    study = plan.study
    prices = np.zeros((study.hours, 1))
    if study.frequency_limits:
        known = plan.prices.of_inertia if plan.prices else None
        prices = prices + np.nan if known is None else known
    columns = {
        "inertia_mws": plan.on @ inertia_mws(study),
        "largest_loss_mw": plan.table.lost_mw().max(axis=1).clip(min=0),
        "inertia_price": prices.max(axis=1) + 0.0,
    }
    by_area = zip(study.area_numbers, prices.T, strict=True) if prices.shape[1] > 1 else ()
    return columns | {f"area_{number}_inertia_price": own + 0.0 for number, own in by_area}


class Worst(NamedTuple):
    value: float
    hour: int
    outage: str


class GovernorsAlone:
    """Each hour's worst trips, with no AGC and no relays."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        trips = Trips(plan.study)
        hours = range(plan.study.hours)
        self._found = [excursions(trips, operating_point(plan, hour)) for hour in hours]

    @classmethod
    def if_telling(cls, plan: Plan) -> "GovernorsAlone | None":
        """For a study that has limits, or says what system its grid is part of."""
        study = plan.study
        is_stated = study.dynamics.islanded or study.dynamics.interconnection_mw
        is_possible = study.hours <= _MOST_HOURS_UNASKED and not study.grid.branches.is_gap.any()
        has_outages = len(study.security.contingencies) > 1
        return (
            cls(plan)
            if study.frequency_limits or (is_stated and is_possible and has_outages)
            else None
        )

    def by_hour(self, name: str) -> Floats:
        """The largest value of this field of ``Excursions``."""
        return np.array([getattr(each, name).max(initial=0) for each in self._found])

    def worst(self, name: str) -> Worst:
        hour = int(np.lexsort([self.by_hour("rocof_hz_per_s"), self.by_hour(name)])[-1])
        found = self._found[hour]
        if not len(found.outage):
            return Worst(0.0, hour, "")
        values = getattr(found, name)
        trip = np.lexsort([np.abs(found.lost_mw), values])[-1]
        study = self._plan.study
        outage = study.security.contingencies[found.outage[trip]].name
        return Worst(float(values[trip]), hour, study.grid.names.beside(outage))

    def in_words(self) -> list[str]:
        """Nothing, for a study without limits in which no trip would shed load."""
        study = self._plan.study
        lines = [*self._on_limits(), *self._on_shedding()]
        return [*lines, *self._on_unlisted_plants(), system_in_words(study)] if lines else []

    def _on_limits(self) -> list[str]:
        limits = self._plan.study.frequency_limits
        if limits is None:
            return []
        reached = _in_a_row(f"{self.worst(key).value:.3g}" for key in limits.given)
        return [
            f"At the forecast, each outage keeps within {limits_in_words(limits.given)}, with no"
            f" help from the AGC. The worst reach {reached}."
        ]

    def _on_shedding(self) -> list[str]:
        study = self._plan.study
        settings = study.dynamics
        fall = self.worst("fall_hz")
        first_hz = min([*settings.shed_below_hz, settings.collapse_hz])
        if fall.value < first_hz:
            return []
        hours = int((self.by_hour("fall_hz") >= first_hz).sum())
        harm = "sheds load" if settings.shed_below_hz else "collapses the system"
        fix = f"add [frequency_limits] with a deviation_hz below {first_hz:g}"
        if study.frequency_limits:
            fix = f"set frequency_limits.deviation_hz below {first_hz:g}"
        return [
            f"In {hours} of {study.hours} hours, one outage takes the frequency below"
            f" {settings.frequency_hz - first_hz:g} Hz, which {harm}. The worst is {fall.outage} in"
            f" hour {fall.hour}. To prevent it, {fix}; assess --dynamics shows every case."
        ]

    def _on_unlisted_plants(self) -> list[str]:
        """By default, no plant's trip is a contingency."""
        plan = self._plan
        system = plan.study.system
        listed = {
            element for each in plan.study.security.contingencies for element in each.elements
        }
        is_unlisted = [
            element not in listed for element in range(system.first_plant, len(system.names))
        ]
        output_mw = plan.site_mw[:, plan.study.sites.is_plant] * is_unlisted
        is_larger = output_mw > plan.table.lost_mw().max(axis=1, keepdims=True) + 1e-3
        if not is_larger.any():
            return []
        plant = (output_mw * is_larger).max(axis=0).argmax()
        name = plan.study.sites.names[plant]
        return [
            f"{name} gives up to {significant(output_mw[:, plant].max())} MW, more than any listed"
            f' outage loses. To withstand its trip, add "{name.partition(":")[0]}" to'
            " security.outages."
        ]
