"""With dynamics: give the swing equation each area's balance and turbines for this second."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.dynamic.loads import Loads
from agc_sim.engine.kernels.dynamic.records import Machines
from scenarios.arrays import Ints, allocating, inner
from scenarios.dynamics.kernels.records import BALANCE
from scenarios.dynamics.kernels.turbines import DRIVE, load_bundles, new_bundles
from scenarios.records import Record, Table


class Integrator(NamedTuple):
    """Scratch space."""

    drives: Table  # [unit] DRIVE
    bundles: Table  # BUNDLE
    balances: Table  # [area] BALANCE


@allocating
def new_integrator(areas: int, units: int) -> Integrator:
    return Integrator(np.zeros(units, DRIVE), new_bundles(areas, units), np.zeros(areas, BALANCE))


@inner
def set_balances(areas: Table, loads: Loads, watches: Table, balances: Table) -> None:
    """For this second, with what the relays have shed so far."""
    for number, balance in enumerate(balances):
        start = loads.start[number]
        end = loads.end[number]
        dropped_mw = watches[number].stage * loads.hourly[number].stage_mw
        balance.infeed_mw = start.infeed_mw + dropped_mw
        balance.infeed_rise_mw = end.infeed_mw - start.infeed_mw
        balance.damping_mw_per_hz = _damping_mw_per_hz(areas[number], start.load_mw - dropped_mw)
        at_end = _damping_mw_per_hz(areas[number], end.load_mw - dropped_mw)
        balance.damping_rise_mw_per_hz = at_end - balance.damping_mw_per_hz
        balance.outside_noise_mw = start.outside_noise_mw
        balance.outside_noise_rise_mw = end.outside_noise_mw - start.outside_noise_mw


@inner
def _damping_mw_per_hz(area: Record, load_mw: float) -> float:
    return float(area.damping_per_hz * load_mw + area.damping_mw_per_hz) if load_mw > 0 else 0.0


@inner
def add_up_turbines(areas: Table, by_area: Ints, units: Table, swings: Table) -> None:
    for number, area in enumerate(areas):
        turbines_mw = 0.0
        for position in by_area[area.first : area.last]:
            turbines_mw += units[position].power_mw
        swings[number].turbines_mw = turbines_mw


@inner
def load_turbines(machines: Machines, units: Table, integrator: Integrator) -> int:
    """After the drives have changed. Returns how many bundles are in use."""
    drives, bundles, balances = integrator
    used = 0
    for number, area in enumerate(machines.areas):
        members = machines.by_area[area.first : area.last]
        count, resting_mw = load_bundles(
            members, machines.units, machines.governors, drives, units, bundles[used:]
        )
        balances[number].first_bundle = used
        balances[number].last_bundle = used + count
        balances[number].resting_mw = resting_mw
        used += count
    return used


@inner
def interchange_mw(area: Record, balance: Record) -> float:
    """Its net export: all that does not go into its own machines' speed."""
    return float(balance.surplus_mw - area.own_inertia * balance.hz_per_s) if area.has_ties else 0.0
