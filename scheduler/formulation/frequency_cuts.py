"""Find the limits on the frequency that a solution breaks, and cut it off."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scenarios.arrays import Floats
from scenarios.records import Table
from scheduler.errors import SolverFailure
from scheduler.formulation.frequency_rows import Cut, FrequencyRows
from scheduler.frequency.excursions import of_trips, play
from scheduler.frequency.kernel import FALL_HZ, RISE_HZ, ROCOF, Aftermath, Couplings, play_trips
from scheduler.frequency.responders import running_governors
from scheduler.frequency.tangents import Tangent, as_rows, closed_forms, from_rows, tangent_between
from scheduler.frequency.trips import LEAST_INERTIA, OperatingPoint

if TYPE_CHECKING:
    from scheduler.formulation.model import Model

# Shares of a limit that has no closed form. The simulator's steps may differ, so there is a margin.
_AIMED_AT = 0.996
_ACCEPTED = 0.998
_ACCEPTED_IN_A_RELAXATION = 1.01
_MARGIN_FOR_CAPS = 0.004  # so that no tangent of the exact model rules out the caps that are chosen
_VIOLATED_MW = 1e-5
_MOST_TANGENTS = 4  # in one period and round
_NEARLY_AS_LARGE = 1.2  # A trip gets a row too, if so many times its largest loss would break it.
_KEY_OF = {FALL_HZ: "deviation_hz", RISE_HZ: "deviation_hz", ROCOF: "rocof_hz_per_s"}


class _Examined(NamedTuple):
    """One period of a solution, with some governors."""

    point: OperatingPoint
    responders: Table
    aftermath: Aftermath
    shortfall_mw: dict[str, float]

    @property
    def is_short(self) -> bool:
        return any(self.shortfall_mw.values())


class FrequencyCuts:
    """The known tangents are tried on a period before any of its trips is played."""

    def __init__(self, model: "Model", rows: FrequencyRows) -> None:
        assert model.study.frequency_limits
        options = model.problem.options
        responders = rows.offers.responders
        self.rows = rows
        self._model = model
        self._limits = model.study.frequency_limits
        self._trips = rows.trips
        self._area_count = len(rows.trips.equipment.areas)
        # With several areas, a tangent holds only roughly for other trips and commitments.
        self._shares_tangents = self._area_count == 1 or model.is_lean
        self._margin = _MARGIN_FOR_CAPS * options.chooses_caps
        self._closed = list(closed_forms(self._limits, rows.trips.equipment, responders))
        # In real time, no run may depend on what another has found.
        shared = {} if options.is_real_time else model.problem.frequency_tangents
        self._known = shared.setdefault(responders.tobytes(), [*self._closed])
        self._passed: dict[tuple[int, bool], bytes] = {}  # the last that needed no cut

    def forget(self) -> None:
        """Once the program has dropped the rows."""
        self.rows.forget()
        self._known = [*self._closed]

    def refine(self, is_schedule: bool = True) -> bool:
        """Add rows that the last solution violates. False if it keeps the limits."""
        count = len(self.rows.added)
        for period in self._model.periods:
            point = self.rows.operating_point(period)
            held = self._examine(point, *self.rows.held_governors(period))
            state = np.append(as_rows(held.aftermath), point.p_mw).round(7).tobytes()
            if self._passed.get((period, is_schedule)) == state:
                continue
            cuts = self._cuts(held, is_schedule)
            if cuts and all(self.rows.has_row(period, c.tangent)[c.trips].all() for c in cuts):
                raise SolverFailure("the tangents of the frequency limits do not converge")
            for cut in cuts:
                self.rows.add(cut)
            if not (cuts or held.is_short):
                self._passed[period, is_schedule] = state
        return len(self.rows.added) > count

    def _examine(self, point: OperatingPoint, responders: Table, response: Floats) -> _Examined:
        aftermath = self._trips.aftermath(point, response)
        return _Examined(point, responders, aftermath, self.rows.shortfall_mw(point.period))

    def _cuts(self, held: _Examined, is_schedule: bool) -> list[Cut]:
        """Of the first kind that has any. The units' real headroom has the last word."""
        accepted = _ACCEPTED - self._margin if is_schedule else _ACCEPTED_IN_A_RELAXATION
        cuts = [*self._for_some_inertia(held)]
        cuts = cuts or self._from_known(held, leeway=max(accepted - 1, 0))
        cuts = cuts or [*self._from_playing(held, accepted)]
        if cuts or held.is_short or not is_schedule:
            return cuts
        real = self._examine(held.point, *running_governors(self._trips.equipment, held.point))
        return [self._without_response(real, *each) for each in self._broken(real, accepted)]

    def _for_some_inertia(self, held: _Examined) -> Iterator[Cut]:
        """Without it there is no frequency: in any area before a trip, or at all after one."""
        has_none = held.aftermath.inertia <= LEAST_INERTIA
        needs = [(np.ones(self._area_count), np.flatnonzero(has_none.all(axis=1)))]
        if self._limits.shortage_price is None and not self._model.problem.options.is_real_time:
            needs += [(area, np.arange(1)) for area in np.eye(self._area_count)[has_none[0]]]
        of_units = self._trips.equipment.inertia
        least = of_units[of_units > 0].min(initial=1.0)
        nothing = from_rows(0 * self._closed[0].weights, self._area_count)
        for areas, trips in needs:
            key = self._closed[0].key
            tangent = Tangent(key, as_rows(nothing._replace(inertia=-areas)), least)
            if len(trips := trips[~self.rows.has_row(held.point.period, tangent)[trips]]):
                yield Cut(held.point.period, trips, tangent)

    def _from_known(self, held: _Examined, leeway: float) -> list[Cut]:
        """For each trip, the tangent that it violates most. The closed forms have no leeway."""
        excess_mw = self._excess_mw(held, self._known)
        excess_mw[:, len(self._closed) :] -= leeway * np.abs(held.aftermath.lost_mw[:, :1])
        for number in np.flatnonzero(excess_mw.max(axis=0) > _VIOLATED_MW):
            excess_mw[self.rows.has_row(held.point.period, self._known[number]), number] = 0
        most_mw = excess_mw.max(axis=1)
        worst_first = np.argsort(-most_mw)[: (most_mw > _VIOLATED_MW).sum()]
        numbers = list(dict.fromkeys(excess_mw[worst_first].argmax(axis=1).tolist()))
        return [self._shared_cut(held, self._known[each]) for each in numbers[:_MOST_TANGENTS]]

    def _excess_mw(self, examined: _Examined, tangents: list[Tangent]) -> Floats:
        """[trip, tangent] One on the inertia of an area that has none does not apply."""
        weights = np.array([each.weights for each in tangents])
        constant_mw = [each.constant_mw - examined.shortfall_mw[each.key] for each in tangents]
        excess_mw = as_rows(examined.aftermath) @ weights.T + constant_mw
        has_none = examined.aftermath.inertia <= LEAST_INERTIA
        if self._area_count > 1:  # Such an area swings with its neighbour.
            excess_mw[has_none @ (from_rows(weights, self._area_count).inertia != 0).T] = -np.inf
        return np.asarray(excess_mw)

    def _shared_cut(self, held: _Examined, tangent: Tangent) -> Cut:
        """For the trips that violate it, or would with more output."""
        point = held.point
        fleet = point.study.fleet
        per_lost_mw = from_rows(tangent.weights, self._area_count).lost_mw
        per_output = per_lost_mw[self._trips.equipment.areas.of_unit]
        limits_mw = np.array([fleet.min_mw[point.period], fleet.max_mw[point.period]])
        may_add_mw = (per_output * (_NEARLY_AS_LARGE * limits_mw - point.p_mw)).max(axis=0)
        excess_mw = self._excess_mw(held, [tangent])[:, 0]
        excess_mw += self._trips.lost_units @ may_add_mw.clip(min=0) * self._shares_tangents
        is_new = ~self.rows.has_row(point.period, tangent)
        return Cut(point.period, np.flatnonzero((excess_mw > 0) & is_new), tangent)

    def _from_playing(self, held: _Examined, accepted: float) -> Iterator[Cut]:
        for trip, extreme in self._broken(held, accepted):
            tangent = self._tangent(held, trip, extreme, self._with_all_on(held.point))
            lost_mw = np.abs(held.aftermath.lost_mw[trip]).max()
            near_mw = (1 - _AIMED_AT) * lost_mw * held.is_short  # A shortfall need not be exact.
            if self._excess_mw(held, [tangent])[trip, 0] <= near_mw:
                continue
            if self._shares_tangents:
                self._known.append(tangent)
                yield self._shared_cut(held, tangent)
            else:
                yield Cut(held.point.period, np.array([trip]), tangent)

    def _with_all_on(self, point: OperatingPoint) -> Aftermath:
        """And with all the response that they offer."""
        offered = self.rows.offers
        response = np.zeros(offered.responder.shape)
        response[..., -1] = self._trips.equipment.response_mw_per_hz[offered.unit, None]
        all_on = point._replace(on=np.ones(len(point.on)))
        return self._trips.aftermath(all_on, offered.by_responder(response, len(point.on)))

    def _broken(self, examined: _Examined, accepted: float) -> Iterator[tuple[int, int]]:
        """For each extreme that is too large, the worst trip and that extreme."""
        every = examined.aftermath
        has_inertia = every.inertia > LEAST_INERTIA
        trips = self._trips.worth_playing(examined.point, every)
        trips = trips[has_inertia[trips].any(axis=1)]
        if not len(trips):
            return
        found = play(self._trips, examined.point.on, examined.responders, every, trips)
        lost_mw = np.abs(every.lost_mw[trips])
        first_rocof = lost_mw / np.where(has_inertia, every.inertia, np.inf)[trips]
        found[:, ROCOF] *= found[:, ROCOF] > first_rocof * (1 + 1e-9)  # That has a closed form.
        for extreme, key in _KEY_OF.items():
            largest = found[:, extreme].max(axis=1)
            if largest.max() > accepted * self._limits.given.get(key, np.inf):
                is_as_bad = largest == largest.max()  # Several may collapse.
                yield int(trips[(is_as_bad * lost_mw.sum(axis=1)).argmax()]), extreme

    def _tangent(self, examined: _Examined, trip: int, extreme: int, more: Aftermath) -> Tangent:
        """On the way to losing nothing, and to having that much more inertia and response."""
        trips = np.array([trip])
        broken = of_trips(examined.aftermath, trips)
        safe = broken._replace(
            lost_mw=0 * broken.lost_mw,
            inertia=broken.inertia + more.inertia[trips],
            response_mw_per_hz=broken.response_mw_per_hz + more.response_mw_per_hz[trips],
        )
        couplings = self._trips.couplings(trips, examined.point.on, broken.inertia)
        settings = self._trips.settings()
        responders = examined.responders.copy()

        def play_with(aftermath: Aftermath) -> Floats:
            copies = Couplings._make(part.repeat(len(aftermath[0]), axis=0) for part in couplings)
            return play_trips(settings, responders, aftermath, copies)[:, extreme]

        key = _KEY_OF[extreme]
        aimed_at = (_AIMED_AT - self._margin) * self._limits.given[key]
        return tangent_between(key, aimed_at, play_with, broken, safe)

    def _without_response(self, real: _Examined, trip: int, extreme: int) -> Cut:
        """A governor that goes beyond its reserve can do harm, as a hydro unit's does at first."""
        tangent = self._tangent(real, trip, extreme, real.aftermath)
        weights = from_rows(tangent.weights, self._area_count)
        of_response_mw = weights.response_mw_per_hz @ real.aftermath.response_mw_per_hz[trip]
        weights = weights._replace(response_mw_per_hz=np.zeros(len(self.rows.offers.responders)))
        tangent = Tangent(tangent.key, as_rows(weights), tangent.constant_mw + of_response_mw)
        return Cut(real.point.period, np.array([trip]), tangent)
