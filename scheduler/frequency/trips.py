"""A study's contingencies as the frequency feels them: the power, inertia and damping lost."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scenarios.arrays import Bools, Floats, Ints
from scenarios.dynamics.integration_step import longest_step_s
from scenarios.dynamics.kernels.records import SWING_SETTINGS
from scenarios.dynamics.machines import Equipment, find_ties
from scenarios.records import Table, table
from scenarios.study.model import Study
from scenarios.system import PostContingencyGrid
from scheduler.frequency.kernel import Aftermath, Couplings

LEAST_INERTIA = 1e-6  # MW·s/Hz. Less is what rounding leaves when the last machine is lost.


class OperatingPoint(NamedTuple):
    """The system before a trip, in one period of a study."""

    study: Study
    period: int
    p_mw: Floats  # [unit]
    on: Floats  # [unit] It is a share in a relaxation.
    site_mw: Floats  # [site]
    stored_mwh: Floats  # [store] at the period's start, and at its end: [2, store]


class Trips:
    """The base case, and then each contingency that disconnects more than branches."""

    def __init__(self, study: Study) -> None:
        system = study.system
        self.equipment = Equipment(study)
        self._longest_step_s = longest_step_s(self.equipment, 0.0)
        areas = self.equipment.areas
        every = (system.without(each.elements) for each in study.security.contingencies)
        base = next(every)
        kept = {0: base} | {n: left for n, left in enumerate(every, 1) if loses_more(left, base)}
        self.outages: Ints = np.array(list(kept))  # [trip] its number among the contingencies
        self._grids_left = list(kept.values())
        self.is_connected = base.units
        self.lost_units = _lost(base.units, [left.units for left in kept.values()])
        plants = base.sites & study.sites.is_plant
        self.lost_sites = _lost(plants, [left.sites for left in kept.values()])
        self.lost_loads = _lost(base.loads, [left.loads for left in kept.values()])
        self._loads = base.loads
        self._area_of_bus = np.eye(len(areas))[areas.of_bus]
        self._area_of_unit = np.eye(len(areas))[areas.of_unit]
        self._area_of_site = np.eye(len(areas))[areas.of_site]
        steady_mw = np.array([self._steady_mw(study, left) for left in kept.values()])
        self._lost_steady_mw = steady_mw[0] - steady_mw
        self._outside_mw = np.array([self._outside_by_area_mw(left) for left in kept.values()])
        self._has_same_ties = np.array([left.topology is base.topology for left in kept.values()])

    def __len__(self) -> int:
        return len(self.outages)

    def _steady_mw(self, study: Study, left: PostContingencyGrid) -> Floats:
        """[area] of DC lines, less what shunts draw."""
        shunt_mw = study.grid.buses.shunt_mw * left.topology.live_buses
        return np.asarray((left.transfer_mw - shunt_mw) @ self._area_of_bus)

    def _outside_by_area_mw(self, left: PostContingencyGrid) -> Floats:
        return np.asarray(self.equipment.outside_mw(left.topology.live_buses) @ self._area_of_bus)

    def fixed(self, study: Study, period: int, responders: int) -> Aftermath:
        """The part that no decision changes: with no unit on, and each plant at its forecast."""
        equipment = self.equipment
        load_mw = (study.load_mw[period] * self._loads)[:, None] * self._area_of_bus
        lost_mw = self._lost_steady_mw - self.lost_loads @ load_mw
        lost_mw += self.lost_sites @ (study.sites.forecast_mw[period, :, None] * self._area_of_site)
        left_mw = _left(load_mw.clip(min=0), self.lost_loads)
        damping = equipment.area_damping_per_hz * left_mw + equipment.area_damping_mw_per_hz
        return Aftermath(
            lost_mw=lost_mw,
            inertia=equipment.outside_inertia * self._outside_mw,
            damping_mw_per_hz=damping * (left_mw > 1e-9),
            outside_mw=self._outside_mw,
            response_mw_per_hz=np.zeros((len(self), responders)),
        )

    def aftermath(self, point: OperatingPoint, response_mw_per_hz: Floats) -> Aftermath:
        """``response_mw_per_hz`` [unit, responder] is what each unit adds to each responder."""
        fixed = self.fixed(point.study, point.period, 0)
        curtailed_mw = point.study.sites.forecast_mw[point.period] - point.site_mw
        lost_mw = fixed.lost_mw + self.lost_units @ (point.p_mw[:, None] * self._area_of_unit)
        lost_mw -= self.lost_sites @ (curtailed_mw[:, None] * self._area_of_site)
        inertia = self.equipment.inertia * point.on * self.is_connected
        return fixed._replace(
            lost_mw=lost_mw,
            inertia=fixed.inertia + _left(inertia[:, None] * self._area_of_unit, self.lost_units),
            response_mw_per_hz=_left(response_mw_per_hz, self.lost_units),
        )

    def largest_beside_mw(self, point: OperatingPoint) -> Floats:
        """[unit] the most that its area loses in any trip; infinite if no trip loses the unit."""
        lost_mw = self.aftermath(point, np.empty((len(point.on), 0))).lost_mw
        largest_mw = lost_mw.max(axis=0)[self.equipment.areas.of_unit]
        return np.where(self.lost_units.sum(axis=0) > 0, largest_mw, np.inf)

    def worth_playing(self, point: OperatingPoint, aftermath: Aftermath) -> Ints:
        """Of the trips that lose only power, just each area's largest loss and largest gain."""
        lost_mw = aftermath.lost_mw
        equipment = self.equipment
        helps = point.on * (equipment.inertia + equipment.response_mw_per_hz)
        loses_a_machine = self.lost_units @ helps > 0
        is_plain = ~loses_a_machine & self._has_same_ties & ((lost_mw != 0).sum(axis=1) <= 1)
        is_chosen = ~is_plain
        is_chosen[(lost_mw * is_plain[:, None]).argmax(axis=0)] = True
        is_chosen[(lost_mw * is_plain[:, None]).argmin(axis=0)] = True
        return np.flatnonzero(is_chosen & (np.abs(lost_mw).max(axis=1) > 1e-6))

    def couplings(self, trips: Ints, on: Floats, inertia: Floats) -> Couplings:
        """With these units on, which leave the areas this inertia [one of ``trips``, area]."""
        equipment = self.equipment
        count, area_count = inertia.shape
        couplings = Couplings(
            leader=np.zeros(inertia.shape, dtype=np.int64),
            synchronising=np.zeros((count, area_count, area_count)),
            tie_damping=np.zeros((count, area_count, area_count)),
            longest_step_s=np.full(count, self._longest_step_s),
        )
        for at, trip in enumerate(trips if area_count > 1 else ()):
            left = self._grids_left[trip]
            has_inertia = inertia[at] > LEAST_INERTIA
            by_bus = equipment.inertia_by_bus(on * left.units, left.topology.live_buses)
            ties = find_ties(equipment, left.topology, by_bus * has_inertia[equipment.areas.of_bus])
            couplings.leader[at] = equipment.areas.nearest(has_inertia)
            couplings.synchronising[at] = ties.synchronising
            couplings.tie_damping[at] = ties.damping
            couplings.longest_step_s[at] = longest_step_s(equipment, ties.fastest_rad_per_s)
        return couplings

    def settings(self) -> Table:
        """[1] SWING_SETTINGS"""
        return table(SWING_SETTINGS, has_followers=[False], **self.equipment.swing_settings())


def loses_more(left: PostContingencyGrid, base: PostContingencyGrid) -> bool:
    """Whether a unit, a plant or a bus is lost."""
    pairs = ((left.units, base.units), (left.sites, base.sites), (left.loads, base.loads))
    return any(own is not before and (before & ~own).any() for own, before in pairs)


def _lost(was_there: Bools, is_left: list[Bools]) -> sparse.csr_array:
    """[trip, element] 1 where it is lost."""
    lost = [np.flatnonzero(was_there & ~own) for own in is_left]
    starts = np.cumsum([0, *map(len, lost)])
    arrays = (np.ones(starts[-1]), np.concatenate(lost), starts)
    return sparse.csr_array(arrays, shape=(len(lost), len(was_there)))


def _left(by_element: Floats, lost: sparse.csr_array) -> Floats:
    """[trip, column] the sum over the elements that each trip leaves."""
    return np.asarray(np.maximum(by_element.sum(axis=0) - lost @ by_element, 0.0))
