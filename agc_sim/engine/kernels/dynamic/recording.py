"""With dynamics: write the state down, as a sample of the areas and as a step."""

from agc_sim.engine.kernels.common.injections import Ramp
from agc_sim.engine.kernels.common.records import LOAD_RAMP, LOST, PlanArrays
from agc_sim.engine.kernels.common.stages import shed_load_error
from agc_sim.engine.kernels.dynamic.integrator import interchange_mw
from agc_sim.engine.kernels.dynamic.loads import (
    Loads,
    Unserved,
    loads_pattern,
    ramp_pattern,
    scheduled_export_at,
    ties_pattern,
)
from agc_sim.engine.kernels.dynamic.records import DynamicState, Machines
from scenarios.arrays import Floats, Ints, inner
from scenarios.dynamics.kernels.arithmetic import between
from scenarios.dynamics.kernels.swing import outside_mw
from scenarios.records import Record, Table


@inner
def sample_areas(
    areas: Table, state: DynamicState, balances: Table, ramp: Ramp, samples: Table
) -> None:
    for number, area in enumerate(areas):
        sample = samples[number]
        sample.is_live = area.is_live
        sample.deviation_hz = state.swings[number].deviation_hz
        sample.interchange_mw = interchange_mw(area, balances[number])
        sample.scheduled_mw = scheduled_export_at(area, ramp)
        bias_mw = area.bias_mw_per_hz * sample.deviation_hz
        sample.ace_mw = sample.interchange_mw - sample.scheduled_mw + bias_mw
        sample.measured_ace_mw = state.meters[number].ace_mw
        sample.turbines_mw = state.swings[number].turbines_mw


@inner
def write_stages(watches: Table, samples: Table) -> None:
    for number, watch in enumerate(watches):
        samples[number].stage = watch.stage


@inner
def write_system(machines: Machines, samples: Table, logged: Record, step: Record) -> None:
    """The areas together. The imbalance is the ACE that the control has to clear."""
    inertia = 0.0
    for area in machines.areas:
        inertia += area.all_inertia
    logged.deviation_hz = 0.0
    logged.ace_mw = 0.0
    logged.interchange_mw = 0.0
    for number, sample in enumerate(samples):
        logged.deviation_hz += machines.areas[number].all_inertia / inertia * sample.deviation_hz
        logged.ace_mw += sample.ace_mw
        logged.interchange_mw += sample.interchange_mw
        step.imbalance_mw += abs(sample.ace_mw)
    if not machines.settings[0].is_by_area:
        step.imbalance_mw = abs(logged.ace_mw)


@inner
def write_units(
    plan: PlanArrays,
    machines: Machines,
    balances: Table,
    asked_mw: Floats,
    units: Table,
    unit_mw: Floats,
) -> tuple[float, float]:
    """The power from inertia enters at its unit. Returns the reserve used, and the mileage."""
    dispatch_mw = plan.dispatch_mw[machines.settings[0].hour]
    used_mw = 0.0
    mileage_mw = 0.0
    for number, area in enumerate(machines.areas):
        for position in machines.by_area[area.first : area.last]:
            machine = machines.units[position]
            unit = units[position]
            unit_mw[position] = 0.0
            if machine.is_connected:
                output_mw = unit.power_mw - machine.inertia * balances[number].hz_per_s
                unit_mw[position] = output_mw - dispatch_mw[plan.regulating[position]]
                used_mw += abs(asked_mw[position])
                mileage_mw += abs(asked_mw[position] - unit.correction_mw)
            unit.correction_mw = asked_mw[position]
    return used_mw, mileage_mw


@inner
def write_loads(
    loads: Loads,
    unserved: Unserved,
    state: DynamicState,
    balances: Table,
    ramp: Ramp,
    step: Record,
    weights: Floats,
) -> float:
    """What is shed, and where the loads differ from the schedule's. Returns their noise."""
    weights[LOST] = 1.0
    weights[LOAD_RAMP] = 1 - ramp.done
    step.disconnected_mw = unserved.disconnected_mw
    step.deficit_mw = between(unserved.previous_shed_mw, unserved.shed_mw, ramp.done)
    noise_mw = 0.0
    for area, hourly in enumerate(loads.hourly):
        moment = loads.start[area]
        shed_mw = moment.shed_mw + state.watches[area].stage * hourly.stage_mw
        step.deficit_mw += shed_mw
        noise_mw += moment.noise_mw
        share_shed = 1 - moment.share_served
        weights[loads_pattern(area)] = share_shed
        weights[ramp_pattern(area)] = -share_shed * (1 - ramp.done)
        if hourly.sheddable_mw:
            damped_mw = balances[area].damping_mw_per_hz * state.swings[area].deviation_hz
            weights[loads_pattern(area)] -= (damped_mw + moment.noise_mw) / hourly.sheddable_mw
    return noise_mw


@inner
def write_load_errors(
    sites: Table, site_area: Ints, loads: Loads, site_mw: Floats, step: Record
) -> None:
    for site, area in enumerate(site_area):
        if not sites[site].is_plant:
            shed_load_error(1 - loads.start[area].share_served, site, site_mw, step)


@inner
def write_ties(machines: Machines, swings: Table, balances: Table, weights: Floats) -> None:
    """What the interconnection feeds in: its own surplus, less what speeds its machines up."""
    settings = machines.settings[0]
    for number, area in enumerate(machines.areas):
        if area.tie_buses:
            response = swings[number].outside_response
            hz = swings[number].deviation_hz
            infeed_mw = outside_mw(settings, area, balances[number], 0.0, response, hz)
            infeed_mw -= (area.all_inertia - area.own_inertia) * balances[number].hz_per_s
            weights[ties_pattern(number)] = infeed_mw / area.tie_buses
