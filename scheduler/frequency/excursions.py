"""How fast and how far the frequency moves after each trip, and where it settles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.dynamics.machines import Equipment
from scenarios.records import Table
from scheduler.frequency.kernel import FALL_HZ, RISE_HZ, ROCOF, Aftermath, play_trips
from scheduler.frequency.responders import running_governors
from scheduler.frequency.trips import LEAST_INERTIA, OperatingPoint, Trips
from scheduler.plan import Plan

_HALVINGS = 40


class Excursions(NamedTuple):
    """By trip, in the area where each is largest. They are infinite if no inertia is left."""

    outage: Ints  # its number among the contingencies
    lost_mw: Floats
    rocof_hz_per_s: Floats
    fall_hz: Floats
    rise_hz: Floats
    settled_hz: Floats  # its size

    @property
    def deviation_hz(self) -> Floats:
        return np.maximum(self.fall_hz, self.rise_hz)


def operating_point(plan: Plan, hour: int) -> OperatingPoint:
    stored_mwh = plan.stored_mwh[hour : hour + 2]
    on = plan.on[hour].astype(float)
    return OperatingPoint(plan.study, hour, plan.p_mw[hour], on, plan.site_mw[hour], stored_mwh)


def excursions(
    trips: Trips,
    point: OperatingPoint,
    held: tuple[Table, Floats] | None = None,
    outages: Sequence[int] = (),
) -> Excursions:
    """Of the trips that can be the worst, and of these outages.

    ``held`` takes the place of the ``running_governors``.
    """
    responders, response_mw_per_hz = held or running_governors(trips.equipment, point)
    every = trips.aftermath(point, response_mw_per_hz)
    has_inertia = every.inertia.max(axis=1) > LEAST_INERTIA
    others = np.flatnonzero(~has_inertia | np.isin(trips.outages, outages))
    chosen = np.union1d(trips.worth_playing(point, every), others)
    extremes = np.full((len(trips), 3), np.inf)
    played = chosen[has_inertia[chosen]]
    extremes[played] = play(trips, point.on, responders, every, played).max(axis=2)
    own = of_trips(every, chosen)
    settled_hz = np.abs(settled_deviation_hz(trips.equipment, responders, own))
    return Excursions(
        outage=trips.outages[chosen],
        lost_mw=own.lost_mw.sum(axis=1),
        rocof_hz_per_s=extremes[chosen, ROCOF],
        fall_hz=np.maximum(extremes[chosen, FALL_HZ], settled_hz * (own.lost_mw.sum(axis=1) > 0)),
        rise_hz=np.maximum(extremes[chosen, RISE_HZ], settled_hz * (own.lost_mw.sum(axis=1) < 0)),
        settled_hz=np.where(has_inertia[chosen], settled_hz, np.inf),
    )


def of_trips(aftermath: Aftermath, trips: Ints) -> Aftermath:
    return Aftermath._make(part[trips] for part in aftermath)


def play(trips: Trips, on: Floats, responders: Table, every: Aftermath, chosen: Ints) -> Floats:
    """[chosen trip, extreme, area]. Each must leave some inertia."""
    own = of_trips(every, chosen)
    couplings = trips.couplings(chosen, on, own.inertia)
    return play_trips(trips.settings(), responders.copy(), own, couplings)


def settled_deviation_hz(equipment: Equipment, responders: Table, aftermath: Aftermath) -> Floats:
    """[trip] where the governors and the damping make up the loss; at most that of a collapse."""
    lost_mw = aftermath.lost_mw.sum(axis=1)
    high_hz = np.full(len(lost_mw), equipment.study.dynamics.collapse_hz)
    low_hz = -high_hz
    for _ in range(_HALVINGS):
        middle_hz = (low_hz + high_hz) / 2
        per_unit = relief_per_unit(equipment, responders, middle_hz[:, None])
        relief_mw = sum(
            (own * each).sum(axis=1) for own, each in zip(aftermath[2:], per_unit, strict=True)
        )
        low_hz = np.where(relief_mw > lost_mw, middle_hz, low_hz)
        high_hz = np.where(relief_mw > lost_mw, high_hz, middle_hz)
    return np.where(np.abs(lost_mw) > 1e-6, (low_hz + high_hz) / 2, 0.0)


class Relief(NamedTuple):
    """The MW that each unit of these fields of an ``Aftermath`` gives at a settled deviation."""

    damping_mw_per_hz: Floats
    outside_mw: Floats
    response_mw_per_hz: Floats


def relief_per_unit(equipment: Equipment, responders: Table, deviation_hz: Floats) -> Relief:
    outside_band_hz = equipment.study.dynamics.dead_band_hz
    felt_outside_hz = deviation_hz - deviation_hz.clip(-outside_band_hz, outside_band_hz)
    outside = equipment.outside_response_per_hz * felt_outside_hz
    outside += equipment.damping_per_hz * deviation_hz
    band_hz = responders["dead_band_hz"]
    felt_hz = deviation_hz - deviation_hz.clip(-band_hz, band_hz)
    within_headroom_hz = (-felt_hz).clip(-responders["down_hz"], responders["up_hz"])
    return Relief(-deviation_hz, -outside, within_headroom_hz)
