"""With dynamics: each governor's reference follows its set point, within the unit's limits."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.injections import Ramp, ramped
from agc_sim.engine.kernels.common.records import PlanArrays
from agc_sim.engine.kernels.common.storage import drain, least_output_mw, most_output_mw
from agc_sim.engine.kernels.dynamic.agc import Requests
from agc_sim.engine.kernels.dynamic.records import JOINT, DynamicState, Machines
from scenarios.arrays import Floats, inner
from scenarios.dynamics.kernels.arithmetic import clip
from scenarios.dynamics.kernels.turbines import bring_to_rest
from scenarios.records import Table

COMING_S = 300  # The AGC counts on what ramps will deliver within this time.


class Interval(NamedTuple):
    """Until the references are next moved: a second, or a step under continuous control."""

    start: Ramp
    end: Ramp
    duration_s: float


@inner
def move_references(
    plan: PlanArrays,
    machines: Machines,
    interval: Interval,
    requests: Requests,
    state: DynamicState,
    drives: Table,
    set_points_mw: Floats,
) -> None:
    """No faster than each unit's ramp. The controllers learn how far their units are behind."""
    correction_mw = requests.correction_mw
    lowest_mw, highest_mw = requests.limits
    per_s = 1 / interval.duration_s
    joint = state.controllers[JOINT]
    joint.coming_mw = 0.0
    joint.can_rise = False
    joint.can_fall = False
    for number, area in enumerate(machines.areas):
        coming_mw = 0.0
        can_rise = False
        can_fall = False
        for position in machines.by_area[area.first : area.last]:
            machine = machines.units[position]
            set_points_mw[position] = 0.0
            if not machine.is_connected:
                continue
            is_unlimited = machine.is_switching and interval.start.done < 1
            fastest = np.inf if is_unlimited else machine.ramp_mw_per_s
            start_mw = state.units[position].reference_mw
            target_mw = ramped(plan.dispatch_mw, plan.regulating[position], interval.end)
            target_mw += correction_mw[position]
            rate = clip((target_mw - start_mw) * per_s, -fastest, fastest)
            end_mw = start_mw + rate * interval.duration_s

            set_points_mw[position] = target_mw
            state.units[position].reference_mw = end_mw
            drive = drives[position]
            drive.start_mw = start_mw
            drive.rate_mw_per_s = rate
            drive.floor_mw = min(machine.min_mw, start_mw, end_mw)
            drive.ceiling_mw = max(machine.max_mw, start_mw, end_mw)

            coming_mw += clip(target_mw - end_mw, -fastest * COMING_S, fastest * COMING_S)
            can_rise |= (rate < fastest) & (correction_mw[position] < highest_mw[position])
            can_fall |= (rate > -fastest) & (correction_mw[position] > lowest_mw[position])
        controller = state.controllers[number]
        controller.coming_mw = coming_mw
        controller.can_rise = can_rise
        controller.can_fall = can_fall
        joint.coming_mw += coming_mw
        joint.can_rise |= can_rise
        joint.can_fall |= can_fall


@inner
def draw_on_stores(stores: Table, planned: Table, units: Table) -> None:
    """Hold each to its energy, whatever its lag, and take this second's output from that."""
    for store in stores:
        unit = units[planned[store.unit].position]
        bring_to_rest(unit, clip(unit.power_mw, least_output_mw(store), most_output_mw(store)))
        drain(store, unit.power_mw, 1)


@inner
def hold_stores_to_energy(stores: Table, planned: Table, drives: Table) -> None:
    for store in stores:
        drive = drives[planned[store.unit].position]
        drive.floor_mw = clip(drive.floor_mw, least_output_mw(store), most_output_mw(store))
        drive.ceiling_mw = clip(drive.ceiling_mw, least_output_mw(store), most_output_mw(store))
