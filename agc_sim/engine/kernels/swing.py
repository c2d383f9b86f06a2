"""With dynamics: the frequency, the governors, and the relays that shed load."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.area import Moment
from agc_sim.engine.kernels.injections import between
from agc_sim.engine.kernels.records import CONNECTED, Codes, Motion, Record, Table
from scenarios.arrays import Bools, Floats, Ints, allocating, inner

CALM_HZ = 0.1  # Shed load comes back only while the frequency is this close to nominal.


class Governors(NamedTuple):
    """By regulating unit. Over this second, the reference goes from ``start_mw`` by ``rise_mw``."""

    inertia: Floats  # MW·s/Hz
    governed_mw: Floats
    start_mw: Floats
    rise_mw: Floats
    floor_mw: Floats
    ceiling_mw: Floats
    # Scratch space for Heun's method.
    trial_mw: Floats
    rate: Floats
    trial_rate: Floats


class Second(NamedTuple):
    """What acts on the frequency during one second, apart from the units."""

    start: Moment
    end: Moment
    stage_mw: float  # the load in each stage of shedding


class Rates(NamedTuple):
    hz_per_s: float
    outside_per_s: float
    surplus_mw: float  # of the area


@allocating
def new_governors(units: int) -> Governors:
    rows = np.zeros((9, units))
    return Governors(
        rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6], rows[7], rows[8]
    )


@inner
def describe_machines(
    settings: Record,
    machines: Table,
    regulating: Ints,
    unit_status: Codes,
    is_started: Bools,
    area: Record,
    governors: Governors,
    motion: Motion,
) -> None:
    """Fill in the area's inertia for its hour. Inertia and governor leave with their unit."""
    for position, unit in enumerate(regulating):
        machine = machines[position]
        is_running = unit_status[unit] == CONNECTED and (machine.is_on or is_started[unit])
        inertia = 2 * machine.inertia_mws / settings.frequency_hz
        governors.inertia[position] = inertia if is_running else 0.0
        governors.governed_mw[position] = machine.governed_mw if is_running else 0.0
        if unit_status[unit] != CONNECTED:
            motion.power_mw[position] = 0.0
            motion.reference_mw[position] = 0.0
    area.outside_mw = settings.interconnection_mw if area.live_ties else 0.0
    outside_inertia = 2 * settings.inertia_s * area.outside_mw / settings.frequency_hz
    area.own_inertia = governors.inertia.sum()
    area.all_inertia = area.own_inertia + outside_inertia


@inner
def rates(
    settings: Record,
    area: Record,
    governors: Governors,
    second: Second,
    part: float,
    dropped_mw: float,
    deviation_hz: float,
    outside: float,
    power_mw: Floats,
    power_rate: Floats,
) -> Rates:
    """The derivatives, ``part`` of the way through the second. Also writes ``power_rate``."""
    in_dead_band_hz = min(max(deviation_hz, -settings.dead_band_hz), settings.dead_band_hz)
    response = (in_dead_band_hz - deviation_hz) * settings.response_per_hz
    lag_s = settings.lag_s
    for unit in range(len(power_mw)):
        reference_mw = governors.start_mw[unit] + part * governors.rise_mw[unit]
        wanted_mw = reference_mw + response * governors.governed_mw[unit]
        wanted_mw = min(max(wanted_mw, governors.floor_mw[unit]), governors.ceiling_mw[unit])
        power_rate[unit] = (wanted_mw - power_mw[unit]) / lag_s

    load_mw = between(second.start.load_mw, second.end.load_mw, part) - dropped_mw
    infeed_mw = between(second.start.infeed_mw, second.end.infeed_mw, part)
    damping = settings.damping_per_hz * deviation_hz
    surplus_mw = power_mw.sum() + infeed_mw + dropped_mw - damping * load_mw
    hz_per_s = (surplus_mw + area.outside_mw * (outside - damping)) / area.all_inertia
    return Rates(hz_per_s, (response - outside) / lag_s, surplus_mw)


@inner
def integrate(
    settings: Record,
    shed_below_hz: Floats,
    area: Record,
    governors: Governors,
    second: Second,
    motion: Motion,
    logged: Record,
) -> None:
    """One second by Heun's method. Its extremes go into ``logged``."""
    system = motion.system[0]
    power_mw = motion.power_mw
    dt = 1 / settings.steps_per_s
    logged.lowest_hz = system.deviation_hz
    logged.highest_hz = system.deviation_hz
    logged.rocof_hz_per_s = 0.0
    for step in range(settings.steps_per_s):
        hz = system.deviation_hz
        outside = system.outside_response
        dropped_mw = system.stage * second.stage_mw
        now = rates(
            settings,
            area,
            governors,
            second,
            step * dt,
            dropped_mw,
            hz,
            outside,
            power_mw,
            governors.rate,
        )
        for unit in range(len(power_mw)):
            governors.trial_mw[unit] = power_mw[unit] + dt * governors.rate[unit]
        ahead = rates(
            settings,
            area,
            governors,
            second,
            (step + 1) * dt,
            dropped_mw,
            hz + dt * now.hz_per_s,
            outside + dt * now.outside_per_s,
            governors.trial_mw,
            governors.trial_rate,
        )
        for unit in range(len(power_mw)):
            power_mw[unit] += dt * (governors.rate[unit] + governors.trial_rate[unit]) / 2
        hz += dt * (now.hz_per_s + ahead.hz_per_s) / 2
        system.deviation_hz = min(max(hz, -settings.collapse_hz), settings.collapse_hz)
        system.outside_response += dt * (now.outside_per_s + ahead.outside_per_s) / 2

        logged.rocof_hz_per_s = max(logged.rocof_hz_per_s, abs(now.hz_per_s))
        logged.lowest_hz = min(logged.lowest_hz, system.deviation_hz)
        logged.highest_hz = max(logged.highest_hz, system.deviation_hz)
        if has_collapsed(settings, area, system):
            return
        _shed_by_relays(settings, shed_below_hz, system, dt)


@inner
def has_collapsed(settings: Record, area: Record, system: Record) -> bool:
    return not (area.all_inertia > 0 and abs(system.deviation_hz) < settings.collapse_hz)


@inner
def _shed_by_relays(settings: Record, shed_below_hz: Floats, system: Record, dt: float) -> None:
    if system.stage >= len(shed_below_hz) or system.deviation_hz >= -shed_below_hz[system.stage]:
        system.below_stage_s = 0.0
        return
    system.below_stage_s += dt
    if system.below_stage_s > settings.shed_delay_s - 1e-9:
        system.stage += 1
        system.below_stage_s = 0.0


@inner
def restore_load(settings: Record, system: Record, can_carry_a_stage: bool) -> None:
    """A stage at a time, once the frequency has been calm for long enough."""
    system.calm_s = system.calm_s + 1 if abs(system.deviation_hz) < CALM_HZ else 0
    if system.stage and system.calm_s >= settings.restore_after_s and can_carry_a_stage:
        system.stage -= 1
        system.calm_s = 0
