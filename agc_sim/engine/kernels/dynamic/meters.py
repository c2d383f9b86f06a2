"""With dynamics: what the control centre sees of each area.

Readings are taken at ticks: once a second, or in each step under continuous control.
"""

import math

from agc_sim.engine.kernels.common.injections import Ramp
from agc_sim.engine.kernels.dynamic.integrator import interchange_mw
from agc_sim.engine.kernels.dynamic.loads import scheduled_export_at
from agc_sim.engine.kernels.dynamic.records import DynamicState, Machines
from scenarios.arrays import inner
from scenarios.dynamics.kernels.arithmetic import between
from scenarios.dynamics.kernels.swing import tie_mw_per_s
from scenarios.records import Table


@inner
def read_once_a_second(
    machines: Machines, state: DynamicState, balances: Table, noise: Table, second: int, ramp: Ramp
) -> None:
    sent_tick = second - machines.settings[0].delay_s
    _send(machines, state.swings, balances, 0.0, second, state.on_the_way)
    _receive(machines.areas, state.on_the_way, sent_tick, noise, second, ramp, state.meters)


@inner
def read_in_step(
    machines: Machines,
    state: DynamicState,
    balances: Table,
    noise: Table,
    second: int,
    step: int,
    end: Ramp,
) -> None:
    """For the end of the step, so that the control does not lag behind the integration."""
    settings = machines.settings[0]
    tick = second * settings.steps_per_s + step
    sent_tick = tick + 1 - settings.delay_s * settings.steps_per_s
    _send(machines, state.swings, balances, 0.0, tick, state.on_the_way)
    _send(machines, state.swings, balances, 1 / settings.steps_per_s, tick + 1, state.on_the_way)
    _receive(machines.areas, state.on_the_way, sent_tick, noise, second, end, state.meters)


@inner
def _send(
    machines: Machines, swings: Table, balances: Table, ahead_s: float, tick: int, on_the_way: Table
) -> None:
    """The true values, ``ahead_s`` from now as their present rates predict."""
    for number, area in enumerate(machines.areas):
        reading = on_the_way[tick % len(on_the_way), number]
        rise_mw_per_s = tie_mw_per_s(machines.synchronising[number], balances)
        reading.deviation_hz = swings[number].deviation_hz + ahead_s * balances[number].hz_per_s
        reading.interchange_mw = interchange_mw(area, balances[number]) + ahead_s * rise_mw_per_s


@inner
def _receive(
    areas: Table,
    on_the_way: Table,
    sent_tick: float,
    noise: Table,
    second: int,
    ramp: Ramp,
    meters: Table,
) -> None:
    """Those sent at ``sent_tick``. A meter that is frozen, or whose sample is lost, stays."""
    tick = math.floor(sent_tick)
    for number, meter in enumerate(meters):
        is_lost = len(noise) > 0 and noise[second, number].is_lost
        if not (is_lost or meter.is_frozen):
            earlier = on_the_way[tick % len(on_the_way), number]
            later = on_the_way[(tick + 1) % len(on_the_way), number]
            part = sent_tick - tick
            meter.deviation_hz = between(earlier.deviation_hz, later.deviation_hz, part)
            meter.interchange_mw = between(earlier.interchange_mw, later.interchange_mw, part)
            meter.deviation_hz += meter.false_hz
            meter.interchange_mw += meter.false_mw
            if len(noise):
                meter.deviation_hz += noise[second, number].frequency_hz
                meter.interchange_mw += noise[second, number].interchange_mw
        meter.scheduled_mw = scheduled_export_at(areas[number], ramp)
        bias_mw = areas[number].bias_mw_per_hz * meter.deviation_hz
        meter.ace_before_mw = meter.ace_mw
        meter.ace_mw = meter.interchange_mw - meter.scheduled_mw + bias_mw
        if not areas[number].is_live:
            meter.ace_mw = 0.0
