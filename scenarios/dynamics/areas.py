"""The control areas: what lies in each, and what each exports."""

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.dynamics_settings import AreaSettings
from scenarios.study.model import Study
from scenarios.system import PostContingencyGrid


class Areas:
    """Areas go by their position in ``numbers``."""

    def __init__(self, study: Study) -> None:
        grid = study.grid
        self.study = study
        self.numbers = study.area_numbers
        self.of_bus = self._positions(grid.buses.area)
        self.of_unit = self.of_bus[grid.units.bus]
        of_plants = self.of_bus[study.sites.bus]
        self.of_site = np.where(study.sites.is_plant, of_plants, self._positions(study.sites.area))
        own = {area.number: area for area in study.dynamics.area}
        self.settings = [own.get(n, AreaSettings(number=n)) for n in self.numbers.tolist()]

        self._susceptance_mw = np.zeros((len(self), len(self)))
        ends = self.of_bus[grid.branches.from_bus], self.of_bus[grid.branches.to_bus]
        np.add.at(self._susceptance_mw, ends, np.abs(grid.branches.susceptance_mw))
        self._susceptance_mw += self._susceptance_mw.T.copy()

    def __len__(self) -> int:
        return len(self.numbers)

    def _positions(self, numbers: Ints) -> Ints:
        return np.searchsorted(self.numbers, numbers).clip(max=len(self) - 1)

    def add_up(self, values: Floats | Bools, area_of: Ints) -> Floats:
        """[..., area] from [..., element]."""
        return np.asarray(values @ np.eye(len(self))[area_of])

    def nearest(self, is_eligible: Bools) -> Ints:
        """[area] itself if it is eligible, or else the eligible one most strongly tied to it."""
        strongest = np.where(is_eligible, self._susceptance_mw, -1.0).argmax(axis=1)
        return np.where(is_eligible, np.arange(len(self)), strongest)

    def are_live(self, live_buses: Bools) -> Bools:
        return self.add_up(live_buses, self.of_bus) > 0

    def among_live(self, by_area: Floats, live_buses: Bools) -> Floats:
        """[..., area] with the part of an area that is cut off passed to its nearest neighbour."""
        return self.add_up(by_area, self.nearest(self.are_live(live_buses)))

    def exports_mw(self, p_mw: Floats, site_mw: Floats, left: PostContingencyGrid) -> Floats:
        """[hour, area] what the connected elements inject, at these outputs of units and sites."""
        study = self.study
        steady_mw = left.transfer_mw - study.grid.buses.shunt_mw * left.topology.live_buses
        exports_mw = self.add_up(steady_mw - study.load_mw * left.loads, self.of_bus)
        exports_mw += self.add_up(p_mw * left.units, self.of_unit)
        return np.asarray(exports_mw + self.add_up(site_mw * left.sites, self.of_site))

    def load_mw(self) -> Floats:
        """[hour, area] the positive loads."""
        return self.add_up(self.study.load_mw.clip(min=0), self.of_bus)

    def balanced(self, exports_mw: Floats, hours: int | slice = slice(None)) -> Floats:
        """[..., area] with any surplus shared out over the loads, so that they add up to 0."""
        weights = self.load_mw()[hours] + 1e-9
        shares = weights / weights.sum(axis=-1, keepdims=True)
        return np.asarray(exports_mw - shares * exports_mw.sum(axis=-1, keepdims=True))
