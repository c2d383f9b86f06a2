"""Each unit's inertia, ramp and governor, and how the grid ties the areas' machines together.

docs/areas.md gives the equations of the ties.
"""

import copy
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.dynamics.areas import Areas
from scenarios.dynamics.kernels.records import GOVERNOR
from scenarios.grid.network import Topology
from scenarios.records import Table, table
from scenarios.study.governors import Governor, governors_of
from scenarios.study.model import Study


class Equipment:
    """Its arrays go by unit, unless they say otherwise."""

    def __init__(self, study: Study) -> None:
        settings = study.dynamics
        governors = governors_of(study.source, settings, study.grid.units)
        self.study = study
        self.areas = Areas(study)
        self.inertia = 2 * inertia_mws(study) / settings.frequency_hz  # MW·s/Hz
        self.ramp_mw_per_s = _ramp_mw_per_s(study)
        self.response_mw_per_hz = np.array([each.response_mw for each in governors])
        self.response_mw_per_hz /= settings.frequency_hz
        self.trip_below_hz = np.array([each.trip_below_hz for each in governors])
        self.governors: Table = np.concatenate([_stages(each) for each in governors])

        self.interconnection_mw = study.interconnection_mw
        self.outside_inertia = 2 * settings.inertia_s / settings.frequency_hz  # per MW of its size
        self.outside_response_per_hz = 1 / (settings.droop * settings.frequency_hz)
        self.damping_per_hz = settings.load_damping / settings.frequency_hz
        self.is_tie = np.isin(study.grid.buses.number, settings.tie_buses)  # [bus]
        fixed = [area.damping_mw_per_hz for area in self.areas.settings]
        self.area_damping_per_hz = np.array([self.damping_per_hz * (mw is None) for mw in fixed])
        self.area_damping_mw_per_hz = np.array([mw or 0.0 for mw in fixed])

    def in_study(self, study: Study) -> "Equipment":
        """The same machines, with that study's loads and limits."""
        other = copy.copy(self)
        other.study = study
        other.areas = copy.copy(self.areas)
        other.areas.study = study
        return other

    def swing_settings(self) -> dict[str, float]:
        """The fields of SWING_SETTINGS that never change."""
        settings = self.study.dynamics
        return {
            "has_tie_damping": len(self.areas) > 1 and settings.tie_damping > 0,
            "collapse_hz": settings.collapse_hz,
            "damping_per_hz": self.damping_per_hz,
            "response_per_hz": self.outside_response_per_hz,
            "dead_band_hz": settings.dead_band_hz,
            "governors_per_s": self.is_tie.any() / settings.lag_s,
        }

    def outside_mw(self, live_buses: Bools) -> Floats:
        """[bus] the part of the interconnection that each live tie bus carries."""
        ties = self.is_tie & live_buses
        return np.asarray(self.interconnection_mw * ties / max(ties.sum(), 1))

    def inertia_by_bus(self, is_running: Bools | Floats, live_buses: Bools) -> Floats:
        """MW·s/Hz, with the interconnection's."""
        own = np.bincount(self.study.grid.units.bus, self.inertia * is_running, len(live_buses))
        return np.asarray(own + self.outside_inertia * self.outside_mw(live_buses))

    def damping_mw_per_hz(self) -> Floats:
        """[hour, area] of its load."""
        of_load = self.area_damping_per_hz * self.areas.load_mw()
        return np.asarray(of_load + self.area_damping_mw_per_hz)


def inertia_mws(study: Study) -> Floats:
    """[unit] H·S"""
    units = study.grid.units
    usual_mws = study.dynamics.inertia_s * units.max_mw.clip(min=0)
    return np.where(np.isnan(units.inertia_mws), usual_mws, units.inertia_mws)


def _ramp_mw_per_s(study: Study) -> Floats:
    """A generator in the AGC with no ramp of its own gets a share of its range."""
    units = study.grid.units
    range_mw = np.maximum(units.max_mw - units.min_mw.clip(max=0), 1e-9)
    is_unstated = np.isinf(units.ramp_mw_per_min) & units.in_agc & ~units.is_store
    usual_mw_per_min = study.dynamics.ramp_share_per_min * range_mw
    return np.where(is_unstated, usual_mw_per_min, units.ramp_mw_per_min) / 60


def _stages(governor: Governor) -> Table:
    """[1] GOVERNOR"""
    dashpot_share = governor.droop / governor.transient_droop if governor.reset_s else 1.0
    turbine_s, turbine_share = _last_stage(governor)
    rating_mw = max(governor.rating_mw, 1e-9)
    return table(
        GOVERNOR,
        dead_band_hz=[governor.dead_band_hz],
        dashpot_per_s=dashpot_share * _inverse(governor.reset_s),
        dashpot_share=dashpot_share,
        valve_per_s=1 / governor.governor_s,
        opening_mw_per_s=governor.opening_per_s * rating_mw,
        closing_mw_per_s=governor.closing_per_s * rating_mw,
        chest_per_s=_inverse(governor.turbine_s),
        chest_share=0.0 if governor.turbine_s else 1.0,
        turbine_per_s=_inverse(turbine_s),
        turbine_share=turbine_share,
    )


def _last_stage(governor: Governor) -> tuple[float, float]:
    """Its time constant, and the share of a step that passes at once."""
    if governor.water_s:  # As the gate opens, the pressure first falls.
        return governor.water_s / 2, -2.0
    if governor.reheat_s:
        return governor.reheat_s, governor.high_pressure_share
    return 0.0, 1.0


def _inverse(time_s: float) -> float:
    return 1 / time_s if time_s else 0.0


class Ties(NamedTuple):
    """The rows and columns of an area with no inertia are 0."""

    synchronising: Floats  # [area, area] MW/s of export, per Hz
    damping: Floats  # [area, area] MW of export, per Hz
    fastest_rad_per_s: float  # of the oscillations between areas


def find_ties(equipment: Equipment, topology: Topology, inertia_by_bus: Floats) -> Ties:
    areas = equipment.areas
    synchronising = np.zeros((len(areas), len(areas)))
    damping = np.zeros_like(synchronising)
    inertia = areas.add_up(inertia_by_bus, areas.of_bus)
    swinging = np.flatnonzero(inertia > 0)
    if len(swinging) < 2:
        return Ties(synchronising, damping, 0.0)

    among = np.ix_(swinging, swinging)
    shares = (areas.of_bus == swinging[:, None]) * inertia_by_bus / inertia[swinging, None]
    synchronising[among] = 2 * np.pi * _mw_per_radian(equipment, topology, shares)

    scale = np.sqrt(np.outer(inertia[swinging], inertia[swinging]))
    squares, shapes = np.linalg.eigh(synchronising[among] / scale)
    is_mode = squares > 1e-10 * squares.max()  # In the other one, all areas move together.
    rad_per_s = np.sqrt(squares * is_mode)
    ratio = equipment.study.dynamics.tie_damping
    damping[among] = 2 * ratio * scale * ((shapes * rad_per_s) @ shapes.T)
    return Ties(synchronising, damping, float(rad_per_s.max()))


def _mw_per_radian(equipment: Equipment, topology: Topology, shares: Floats) -> Floats:
    """Each area's export, from the areas' angles. ``shares[area, bus]`` places its machines.

    Only transfers that add up to 0 have angles, so the shares are taken from their mean.
    """
    study = equipment.study
    transfers = shares - shares.mean(axis=0)
    flows = topology.reroute(study.system.network.transfer(transfers))
    radians_per_mw = (flows / study.grid.branches.susceptance_mw) @ flows.T
    return np.asarray(np.linalg.pinv(radians_per_mw, 1e-10, hermitian=True))
