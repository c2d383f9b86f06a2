"""What is connected, with some elements out."""

import copy
from functools import cached_property

import numpy as np

from agc_sim.engine.kernels.common.records import OPENED, Codes, GridArrays
from scenarios.arrays import Bools, Floats
from scenarios.study.model import Study
from scenarios.system import PostContingencyGrid

Outages = tuple[int, ...]  # the elements that are out, earliest first


class Connections:
    """The grid in one state of outage. It never changes, so runs can share it."""

    def __init__(
        self,
        study: Study,
        left: PostContingencyGrid,
        load_step_mw: Floats,
        shed_mw: Floats,
        has_other_loads: bool,
        rating_mw: Floats,
        site_ptdf: Floats,
        unopened: PostContingencyGrid | None = None,
    ) -> None:
        """``unopened`` is what would be left had no action opened anything."""
        topology = left.topology
        self.study = study
        self.left = left
        self.topology = topology
        self.buses = topology.live_buses
        self.loads = left.loads  # by bus
        self.units = left.units
        self.sites = left.sites
        self.load_step_mw = load_step_mw
        self.shed_mw = shed_mw
        self.rating_mw = rating_mw
        self.arrays = GridArrays(
            bus_status=_status(self.buses, unopened and unopened.topology.live_buses),
            load_status=_status(left.loads, unopened and unopened.loads),
            unit_status=_status(left.units, unopened and unopened.units),
            site_status=_status(left.sites, unopened and unopened.sites),
            has_openings=unopened is not None,
            has_other_loads=has_other_loads,
            load_step_mw=load_step_mw,
            shed_mw=shed_mw,
            load_error_mw=np.zeros(len(shed_mw)),
            transfer_mw=left.transfer_mw,
            branch_is_live=topology.live_branches,
            rating_mw=rating_mw,
            open_branches=topology.opened,
            lodf=topology.lodf,
            site_ptdf=site_ptdf,
        )

    def in_study(self, study: Study) -> "Connections":
        """The same grid, with that study's loads."""
        other = copy.copy(self)
        other.study = study
        return other

    def with_errors(self, hour: int, errors_mw: Floats) -> "Connections":
        """With each area's part of ``errors_mw[site]`` in its loads, which actions then shed."""
        study = self.study
        is_area = ~study.sites.is_plant
        if not is_area.any():
            return self
        shares = study.system.site_shares(self.loads)[is_area]
        connected_mw = (shares > 0) @ (study.load_mw[hour] + self.load_step_mw).clip(min=0)
        fall_mw = np.minimum(errors_mw[is_area], connected_mw)
        other = copy.copy(self)
        other.arrays = self.arrays._replace(load_error_mw=-fall_mw @ shares)
        return other

    def load_mw(self, hours: int | slice = slice(None)) -> Floats:
        """[..., bus] the positive loads that are connected, before any shedding."""
        load_mw = self.study.load_mw[hours] + self.load_step_mw + self.arrays.load_error_mw
        return np.asarray(load_mw.clip(min=0) * self.loads)

    def ordered_shed_mw(self, hours: int | slice = slice(None)) -> Floats:
        """[..., bus] what actions shed of them."""
        return np.minimum(self.shed_mw, self.load_mw(hours))

    @property
    def short_term_arrays(self) -> GridArrays:
        """With the ratings that hold, with dynamics, for a while after each change."""
        return self.arrays._replace(rating_mw=self._short_term_rating_mw)

    @cached_property
    def _short_term_rating_mw(self) -> Floats:
        study = self.study
        rating_mw = study.grid.branches.rating_mw(study.dynamics.short_term_rating)
        stated_mw = np.where(np.isfinite(rating_mw), rating_mw, 0.0)
        return np.maximum(self.rating_mw, stated_mw)


def _status(is_connected: Bools, unopened: Bools | None) -> Codes:
    status = is_connected.view(np.int8)  # False is OUT, and True is CONNECTED.
    if unopened is None:
        return status
    return np.where(unopened & ~is_connected, np.int8(OPENED), status)
