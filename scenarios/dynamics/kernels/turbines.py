"""Each unit, from its governor's reference to its turbine's power.

Every model is a chain of up to four stages: a hydro governor's dashpot, the valve or gate, the
steam chest, and the reheater or the water column. docs/turbines.md gives the transfer functions.

This is the innermost loop. So the units that move are loaded into bundles, in which each field has
a lane for each of eight units, and the processor steps all eight at once.
"""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints, allocating, inner
from scenarios.dynamics.kernels.arithmetic import between, clip
from scenarios.dynamics.kernels.records import GOVERNOR
from scenarios.records import Record, Table, fields

AT_REST_MW = 1e-9
LANES = 8
NO_UNIT = -1

DRIVE = fields(  # what the AGC last gave a governor
    start_mw=float,  # its reference then
    rate_mw_per_s=float,
    floor_mw=float,
    ceiling_mw=float,
)
_STATES = ("dashpot_mw", "valve_mw", "chest_mw", "turbine_mw", "power_mw", "predicted_mw")
_IN_A_LANE = (*(GOVERNOR.names or ()), *(DRIVE.names or ()), "response_mw_per_hz", *_STATES)
BUNDLE = np.dtype([("unit", np.int64, LANES), *((name, float, LANES) for name in _IN_A_LANE)])


class Stages(NamedTuple):
    """Their states in MW, or their rates in MW/s."""

    dashpot: float
    valve: float
    chest: float
    turbine: float


class Instant(NamedTuple):
    """One end of a step."""

    since_s: float  # the drives were set
    deviation_hz: float


@allocating
def new_bundles(areas: int, units: int) -> Table:
    """Each area begins a bundle of its own."""
    return np.zeros(units // LANES + areas, BUNDLE)


@inner
def outside_dead_band(deviation_hz: float, dead_band_hz: float) -> float:
    return deviation_hz - clip(deviation_hz, -dead_band_hz, dead_band_hz)


@inner
def bring_to_rest(unit: Record, power_mw: float) -> None:
    unit.power_mw = power_mw
    unit.dashpot_mw = power_mw
    unit.valve_mw = power_mw
    unit.chest_mw = power_mw
    unit.turbine_mw = power_mw


@inner
def load_bundles(
    members: Ints, machines: Table, governors: Table, drives: Table, units: Table, bundles: Table
) -> tuple[int, float]:
    """With those that move. Returns the count of bundles, and the output of the other units."""
    count = 0
    resting_mw = 0.0
    for position in members:
        drive = drives[position]
        unit = units[position]
        response = machines[position].response_mw_per_hz
        responds = (response > 0) & (drive.floor_mw < drive.ceiling_mw)
        distance_mw = abs(unit.power_mw - drive.start_mw) + abs(unit.valve_mw - drive.start_mw)
        if responds | (drive.rate_mw_per_s != 0) | (distance_mw > AT_REST_MW):
            bundle = bundles[count // LANES]
            bundle.unit[count % LANES] = position
            _load(governors[position], response, drive, unit, bundle, count % LANES)
            count += 1
        else:
            bring_to_rest(unit, drive.start_mw)
            resting_mw += drive.start_mw
    while count % LANES:
        _leave_empty(bundles[count // LANES], count % LANES)
        count += 1
    return count // LANES, resting_mw


@inner
def _load(
    governor: Record, response: float, drive: Record, unit: Record, bundle: Record, lane: int
) -> None:
    bundle.response_mw_per_hz[lane] = response
    bundle.dead_band_hz[lane] = governor.dead_band_hz
    bundle.dashpot_per_s[lane] = governor.dashpot_per_s
    bundle.dashpot_share[lane] = governor.dashpot_share
    bundle.valve_per_s[lane] = governor.valve_per_s
    bundle.opening_mw_per_s[lane] = governor.opening_mw_per_s
    bundle.closing_mw_per_s[lane] = governor.closing_mw_per_s
    bundle.chest_per_s[lane] = governor.chest_per_s
    bundle.chest_share[lane] = governor.chest_share
    bundle.turbine_per_s[lane] = governor.turbine_per_s
    bundle.turbine_share[lane] = governor.turbine_share
    bundle.start_mw[lane] = drive.start_mw
    bundle.rate_mw_per_s[lane] = drive.rate_mw_per_s
    bundle.floor_mw[lane] = drive.floor_mw
    bundle.ceiling_mw[lane] = drive.ceiling_mw
    _keep(Stages(unit.dashpot_mw, unit.valve_mw, unit.chest_mw, unit.turbine_mw), bundle, lane)


@inner
def _leave_empty(bundle: Record, lane: int) -> None:
    """A valve that is shut and stays so gives nothing."""
    bundle.unit[lane] = NO_UNIT
    bundle.valve_per_s[lane] = 0.0
    _keep(Stages(0.0, 0.0, 0.0, 0.0), bundle, lane)


@inner
def unload_bundles(bundles: Table, units: Table) -> None:
    for bundle in bundles:
        for lane in range(LANES):
            if bundle.unit[lane] != NO_UNIT:
                unit = units[bundle.unit[lane]]
                unit.dashpot_mw, unit.valve_mw, unit.chest_mw, unit.turbine_mw = _kept(bundle, lane)
                unit.power_mw = bundle.power_mw[lane]


@inner
def step_turbines(bundles: Table, now: Instant, ahead: Instant, dt: float) -> tuple[float, float]:
    """One step of Heun's method. Returns their power at its end: as predicted, and corrected."""
    predicted_mw = 0.0
    corrected_mw = 0.0
    for bundle in bundles:
        for lane in range(LANES):
            stages = _kept(bundle, lane)
            rates = _rates(bundle, lane, stages, now)
            predicted = _moved(stages, rates, dt)
            rates_ahead = _rates(bundle, lane, predicted, ahead)
            corrected = _moved(_moved(stages, rates, dt / 2), rates_ahead, dt / 2)
            _keep(corrected, bundle, lane)
            bundle.predicted_mw[lane] = _power_mw(bundle, lane, predicted)
            bundle.power_mw[lane] = _power_mw(bundle, lane, corrected)
        predicted_mw += _sum_of_lanes(bundle.predicted_mw)
        corrected_mw += _sum_of_lanes(bundle.power_mw)
    return predicted_mw, corrected_mw


@inner
def _sum_of_lanes(values: Floats) -> float:
    total = values[0]
    for lane in range(1, LANES):
        total += values[lane]
    return float(total)


@inner
def _rates(bundle: Record, lane: int, stages: Stages, instant: Instant) -> Stages:
    reference_mw = bundle.start_mw[lane] + instant.since_s * bundle.rate_mw_per_s[lane]
    felt_hz = outside_dead_band(instant.deviation_hz, bundle.dead_band_hz[lane])
    wanted_mw = reference_mw - bundle.response_mw_per_hz[lane] * felt_hz
    ordered_mw = between(stages.dashpot, wanted_mw, bundle.dashpot_share[lane])
    allowed_mw = clip(ordered_mw, bundle.floor_mw[lane], bundle.ceiling_mw[lane])
    valve_rate = (allowed_mw - stages.valve) * bundle.valve_per_s[lane]
    return Stages(
        dashpot=(wanted_mw - stages.dashpot) * bundle.dashpot_per_s[lane],
        valve=clip(valve_rate, -bundle.closing_mw_per_s[lane], bundle.opening_mw_per_s[lane]),
        chest=(stages.valve - stages.chest) * bundle.chest_per_s[lane],
        turbine=(_flow_mw(bundle, lane, stages) - stages.turbine) * bundle.turbine_per_s[lane],
    )


@inner
def _flow_mw(bundle: Record, lane: int, stages: Stages) -> float:
    """Into the turbine."""
    return between(stages.chest, stages.valve, bundle.chest_share[lane])


@inner
def _power_mw(bundle: Record, lane: int, stages: Stages) -> float:
    return between(stages.turbine, _flow_mw(bundle, lane, stages), bundle.turbine_share[lane])


@inner
def _moved(stages: Stages, rates: Stages, dt: float) -> Stages:
    return Stages(
        stages.dashpot + dt * rates.dashpot,
        stages.valve + dt * rates.valve,
        stages.chest + dt * rates.chest,
        stages.turbine + dt * rates.turbine,
    )


@inner
def _kept(bundle: Record, lane: int) -> Stages:
    return Stages(
        bundle.dashpot_mw[lane],
        bundle.valve_mw[lane],
        bundle.chest_mw[lane],
        bundle.turbine_mw[lane],
    )


@inner
def _keep(stages: Stages, bundle: Record, lane: int) -> None:
    bundle.dashpot_mw[lane] = stages.dashpot
    bundle.valve_mw[lane] = stages.valve
    bundle.chest_mw[lane] = stages.chest
    bundle.turbine_mw[lane] = stages.turbine
