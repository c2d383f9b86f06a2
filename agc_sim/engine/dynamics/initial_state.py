"""The steady state in which the dynamics start."""

import math
from typing import NamedTuple

import numpy as np

from agc_sim.engine.control_centre import supervision
from agc_sim.engine.control_centre.preview import Preview, as_it_is
from agc_sim.engine.dynamics.noise import draw_noise
from agc_sim.engine.dynamics.running_machines import machines_now
from agc_sim.engine.kernels.common.records import ROUNDING_MW
from agc_sim.engine.kernels.dynamic.agc import corrections_by_area
from agc_sim.engine.kernels.dynamic.records import (
    CONTROLLER,
    METER,
    READING,
    SYSTEM_STATE,
    UNIT_POWERS,
    UNIT_STATE,
    WATCH,
    DynamicState,
    Machines,
)
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.script import Script
from agc_sim.engine.run import Run
from agc_sim.engine.state import AgcKnowledge, Dynamics, Recent
from scenarios.arrays import Floats
from scenarios.dynamics.kernels.records import SWING
from scenarios.events import NoiseKey
from scenarios.records import Table, table

_LONG_AGO_S = 10**9
_HALVINGS = 50
_ROUNDS = 8  # between the corrections and the room that they leave the governors


class SteadyState(NamedTuple):
    deviation_hz: float
    outside_response: float  # per MW of the interconnection's size
    asked_mw: Floats  # [area] by its AGC
    surplus_mw: Floats  # [area] its export over the schedule
    correction_mw: Floats  # [regulating unit]
    response_mw: Floats  # [regulating unit] of its governor


def initial_dynamics(run: Run, has_a_past: bool) -> Dynamics:
    study = run.model.study
    settings = study.dynamics
    script = run.state.script
    errors_mw = run.state.errors_mw if settings.agc else np.zeros(len(study.sites))
    preview = Preview(run, as_it_is(run), errors_mw)
    if run.state.dynamic is None:  # Otherwise it has the losses of an earlier try.
        run.state.power_flow = preview.power_flow
    steps_per_s = run.simulator.steps_per_s
    machines = machines_now(run.model, run.state, steps_per_s)
    knowledge = supervision.agc_knowledge(run)
    variables = _initial_state(run, preview, machines, knowledge)
    if has_a_past and (preview.step["deficit_mw"] or preview.step["curtailment_mw"]):
        variables.system["beyond_reserves_s"] = _LONG_AGO_S
        variables.system["operator_waits_s"] = _LONG_AGO_S
    run.state.recent = Recent(
        preview.output_mw[None], preview.flows_mw[None], 0.0, preview.site_mw[None]
    )
    return Dynamics(
        first_s=run.state.time_s,
        state=variables,
        steps_per_s=steps_per_s,
        errors_mw=_as_ramps(script, run.model.wind_ramp_s, run.state.time_s, run.end_s),
        noise=draw_noise(study, script.noise_key or NoiseKey(), run.state.time_s, run.end_s),
        machines=machines,
        agc_knowledge=knowledge,
    )


def _initial_state(
    run: Run, preview: Preview, machines: Machines, knowledge: AgcKnowledge
) -> DynamicState:
    """The AGC has found the errors, load steps and losses. What it cannot cover is shed."""
    areas = run.model.equipment.areas
    plan = run.state.centre.plan
    need_mw = plan.by_area.lost_mw(preview.connections)[run.hour] - _errors_by_area_mw(run, preview)
    if run.state.power_flow:
        need_mw += areas.add_up(run.state.power_flow.arrays.buses["loss_mw"], areas.of_bus)
    if _starts_by_area(run, preview):
        steady = find_steady_state(run, machines, need_mw)
    else:
        steady = _joint_steady_state(run, preview, need_mw)

    scheduled_mw = machines.areas["scheduled_mw"]
    outside_mw = from_outside_mw(machines, steady)
    swings = np.zeros(len(areas), SWING)
    swings["deviation_hz"] = steady.deviation_hz
    swings["outside_response"] = steady.outside_response
    swings["tie_mw"] = areas.balanced(scheduled_mw + steady.surplus_mw + outside_mw, run.hour)
    meters = np.zeros(len(areas), METER)
    meters["deviation_hz"] = steady.deviation_hz
    meters["interchange_mw"] = swings["tie_mw"] - outside_mw
    meters["scheduled_mw"] = scheduled_mw
    bias_mw = machines.areas["bias_mw_per_hz"] * steady.deviation_hz
    meters["ace_mw"] = meters["interchange_mw"] - scheduled_mw + bias_mw

    return DynamicState(
        system=np.zeros(1, SYSTEM_STATE),
        swings=swings,
        watches=np.zeros(len(areas), WATCH),
        meters=meters,
        on_the_way=readings_on_the_way(run.model, meters, run.simulator.steps_per_s),
        controllers=_controllers(run, knowledge.feed_forward_mw[run.hour] - steady.asked_mw),
        units=_units(preview.dispatch_mw[plan.regulating], steady),
    )


def readings_on_the_way(model: Model, meters: Table, steps_per_s: int) -> Table:
    """All equal to what the meters show."""
    settings = model.study.dynamics
    ticks_per_s = steps_per_s if settings.is_continuous else 1
    slots = math.ceil(settings.telemetry.delay_s * ticks_per_s) + 2
    sent_hz = np.tile(meters["deviation_hz"], (slots, 1))
    return table(READING, deviation_hz=sent_hz, interchange_mw=meters["interchange_mw"])


def _joint_steady_state(run: Run, preview: Preview, need_mw: Floats) -> SteadyState:
    areas = run.model.equipment.areas
    regulating = run.state.centre.plan.regulating
    correction_mw = preview.correction_mw[regulating]
    surplus_mw = areas.add_up(correction_mw, areas.of_unit[regulating]) - need_mw
    return SteadyState(0.0, 0.0, need_mw, surplus_mw, correction_mw, np.zeros(len(regulating)))


def _units(dispatch_mw: Floats, steady: SteadyState) -> Table:
    units = np.zeros(len(dispatch_mw), UNIT_STATE)
    units["correction_mw"] = steady.correction_mw
    units["reference_mw"] = dispatch_mw + steady.correction_mw
    for name in UNIT_POWERS:
        units[name] = units["reference_mw"] + steady.response_mw
    return units


def _errors_by_area_mw(run: Run, preview: Preview) -> Floats:
    """As they reach the grid, with what the operator has released."""
    areas = run.model.equipment.areas
    is_connected = preview.connections.sites
    errors_mw = preview.plan.errors_at_grid_mw(run.hour, preview.errors_mw) * is_connected
    allowed_mw = (
        preview.manual.sites["released_mw"].clip(max=preview.step["released_mw"]) * is_connected
    )
    released_mw = preview.step["released_mw"] * allowed_mw / max(allowed_mw.sum(), 1e-300)
    return areas.add_up(errors_mw + released_mw, areas.of_site)


def _starts_by_area(run: Run, preview: Preview) -> bool:
    settings = run.model.study.dynamics
    is_short = preview.step["deficit_mw"] or preview.step["curtailment_mw"]
    operator_acts = is_short or run.manual().operator_set_points
    has_areas = len(run.model.equipment.areas) > 1
    return has_areas and settings.control == "by-area" and settings.agc and not operator_acts


def _controllers(run: Run, estimate_mw: Floats) -> Table:
    """Those of the areas, and then the joint one."""
    controllers = np.zeros(len(estimate_mw) + 1, CONTROLLER)
    set_gains(controllers, run.model)
    controllers["integral_mw"] = np.append(estimate_mw, estimate_mw.sum())
    controllers["estimate_mw"] = controllers["integral_mw"]
    return controllers


def set_gains(controllers: Table, model: Model) -> None:
    usual = model.study.dynamics
    controllers["gain"] = usual.agc_gain
    controllers["integral_s"] = usual.agc_integral_s
    for controller, area in zip(controllers, model.equipment.areas.settings, strict=False):
        if area.agc_gain is not None:
            controller["gain"] = area.agc_gain
        if area.agc_integral_s is not None:
            controller["integral_s"] = area.agc_integral_s


def _as_ramps(script: Script, ramp_s: int, first_s: int, end_s: int) -> Floats:
    """[second + 1, site] the errors' mean over the last ``ramp_s``: each change becomes a ramp."""
    by_second = np.repeat(script.errors_mw, np.diff(script.edges_s.clip(first_s, end_s)), axis=0)
    first_mw = by_second[0]
    running_sum = np.vstack([np.zeros_like(first_mw), (by_second - first_mw).cumsum(axis=0)])
    earlier_sum = running_sum[(np.arange(len(running_sum)) - ramp_s).clip(min=0)]
    return np.asarray(first_mw + (running_sum - earlier_sum) / ramp_s)


def find_steady_state(run: Run, machines: Machines, need_mw: Floats) -> SteadyState:
    """``need_mw[area]`` is what each must add to its dispatch at nominal frequency."""
    steady = _at(run, machines, need_mw, 0.0)
    if np.abs(steady.surplus_mw).max() <= ROUNDING_MW:
        return steady
    high_hz = run.model.study.dynamics.collapse_hz
    low_hz = -high_hz
    for _ in range(_HALVINGS):
        steady = _at(run, machines, need_mw, (low_hz + high_hz) / 2)
        if steady.surplus_mw.sum() + from_outside_mw(machines, steady).sum() > 0:
            low_hz = steady.deviation_hz
        else:
            high_hz = steady.deviation_hz
    return steady


def from_outside_mw(machines: Machines, steady: SteadyState) -> Floats:
    """[area] what the interconnection feeds in."""
    damped = machines.settings[0]["damping_per_hz"] * steady.deviation_hz
    return np.asarray(machines.areas["outside_mw"] * (steady.outside_response - damped))


def _at(run: Run, machines: Machines, need_mw: Floats, hz: float) -> SteadyState:
    """With each ACE at zero, as far as the area's reserves allow."""
    equipment = run.model.equipment
    areas = equipment.areas
    plan = run.state.centre.plan
    of_unit = areas.of_unit[plan.regulating]
    at_this_frequency_mw = need_mw + _damping_mw_per_hz(run) * hz
    wanted_mw = at_this_frequency_mw - machines.areas["bias_mw_per_hz"] * hz
    response_mw = np.zeros(len(plan.regulating))
    for _ in range(_ROUNDS if hz else 1):
        asked_mw = wanted_mw - areas.add_up(response_mw, of_unit)
        correction_mw = _corrections_mw(run, machines, asked_mw)
        response_mw = _response_mw(
            machines, plan.scheduled.p_mw[run.hour, plan.regulating] + correction_mw, hz
        )
    surplus_mw = areas.add_up(correction_mw + response_mw, of_unit) - at_this_frequency_mw
    dead_band_hz = run.model.study.dynamics.dead_band_hz
    outside = -equipment.outside_response_per_hz * (hz - np.clip(hz, -dead_band_hz, dead_band_hz))
    return SteadyState(hz, float(outside), asked_mw, surplus_mw, correction_mw, response_mw)


def _damping_mw_per_hz(run: Run) -> Floats:
    equipment = run.model.equipment
    connections = run.state.grid.connections
    load_mw = run.model.study.load_mw[run.hour] + connections.load_step_mw - connections.shed_mw
    load_mw = equipment.areas.add_up(
        load_mw.clip(min=0) * connections.loads, equipment.areas.of_bus
    )
    damping = equipment.area_damping_per_hz * load_mw + equipment.area_damping_mw_per_hz
    return np.asarray(damping * (load_mw > 0))


def _corrections_mw(run: Run, machines: Machines, asked_mw: Floats) -> Floats:
    state = run.state
    return corrections_by_area(
        state.centre.plan.arrays,
        state.set_points,
        run.manual().arrays,
        state.stores.copy(),
        state.grid.connections.units,
        machines.areas,
        machines.by_area,
        run.hour,
        asked_mw,
    )


def _response_mw(machines: Machines, reference_mw: Floats, hz: float) -> Floats:
    units = machines.units
    dead_band_hz = machines.governors["dead_band_hz"]
    wanted_mw = -units["response_mw_per_hz"] * (hz - np.clip(hz, -dead_band_hz, dead_band_hz))
    least_mw = np.minimum(units["min_mw"] - reference_mw, 0)
    most_mw = np.maximum(units["max_mw"] - reference_mw, 0)
    return np.asarray(wanted_mw.clip(least_mw, most_mw))
