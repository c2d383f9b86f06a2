"""With dynamics: each area's load, and what relays and the operator shed of it."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.injections import (
    Ramp,
    connected_load,
    find_losses,
    ramped,
    sheddable_load,
    write_largest_errors,
)
from agc_sim.engine.kernels.common.records import (
    AREA_PATTERNS,
    CONNECTED,
    LOAD_RAMP,
    LOST,
    PATTERNS,
    GridArrays,
    Inputs,
    PlanArrays,
)
from agc_sim.engine.kernels.common.regulation import Limits
from agc_sim.engine.kernels.common.stages import share_to_reduce
from agc_sim.engine.kernels.dynamic.records import Machines, Noise
from scenarios.arrays import Floats, Ints, allocating, inner
from scenarios.dynamics.kernels.arithmetic import between
from scenarios.records import Record, Table, fields

HOURLY_LOAD = fields(
    sheddable_mw=float,
    previous_sheddable_mw=float,
    fixed_mw=float,  # the infeed of all but units, with this hour's schedule of the sites
    previous_fixed_mw=float,
    stage_mw=float,  # the load in each stage of the relays' shedding, in this second
)
MOMENT = fields(  # all but the units, at one end of a second
    infeed_mw=float,
    load_mw=float,  # that responds to the frequency, before the relays' shedding
    error_mw=float,  # its load above the forecast
    shed_mw=float,  # by the operator
    share_served=float,  # after that and the relays' shedding
    noise_mw=float,  # in the load
    outside_noise_mw=float,  # in the load of its share of the interconnection
)


class Loads(NamedTuple):
    hourly: Table  # [area] HOURLY_LOAD
    start: Table  # [area] MOMENT
    end: Table
    largest_errors_mw: Floats  # [previous or this hour, site]


class Unserved(NamedTuple):
    """In one hour, apart from what the relays and the operator shed."""

    disconnected_mw: float
    shed_mw: float  # by actions
    previous_shed_mw: float


@allocating
def new_loads(areas: int, sites: int) -> Loads:
    hourly = np.zeros(areas, HOURLY_LOAD)
    return Loads(hourly, np.zeros(areas, MOMENT), np.zeros(areas, MOMENT), np.empty((2, sites)))


@inner
def loads_pattern(area: int) -> int:
    """Each area adds patterns: its positive loads, their hourly ramp, and its tie buses."""
    return PATTERNS + AREA_PATTERNS * area


@inner
def ramp_pattern(area: int) -> int:
    return loads_pattern(area) + 1


@inner
def ties_pattern(area: int) -> int:
    return loads_pattern(area) + 2


@inner
def describe_loads(
    inputs: Inputs,
    machines: Machines,
    loads: Loads,
    patterns_mw: Floats,
) -> Unserved:
    """Add up each area's ``loads`` in the two hours, and write this hour's patterns."""
    model = inputs.model
    plan = inputs.plan
    grid = inputs.grid
    settings = machines.settings[0]
    hourly = loads.hourly
    write_largest_errors(model, grid, settings.previous_hour, loads.largest_errors_mw[0])
    write_largest_errors(model, grid, settings.hour, loads.largest_errors_mw[1])
    previous = find_losses(model, plan, grid, settings.previous_hour, 0.0, patterns_mw[LOST])
    losses = find_losses(model, plan, grid, settings.hour, 0.0, patterns_mw[LOST])
    for site, area in enumerate(machines.site_area):
        if grid.site_status[site] == CONNECTED:
            hourly[area].previous_fixed_mw += plan.sites[settings.hour, site].scheduled_mw
            hourly[area].fixed_mw += plan.sites[settings.hour, site].scheduled_mw
    for bus, area in enumerate(machines.bus_area):
        is_live = grid.bus_status[bus] == CONNECTED
        steady_mw = grid.transfer_mw[bus] - model.buses[bus].shunt_mw if is_live else 0.0
        if is_live and len(inputs.ac.buses):
            steady_mw -= inputs.ac.buses[bus].loss_mw
        previous_load_mw = connected_load(model.load_mw[settings.previous_hour], grid, bus)
        load_mw = connected_load(model.load_mw[settings.hour], grid, bus)
        hourly[area].previous_fixed_mw += steady_mw - previous_load_mw
        hourly[area].fixed_mw += steady_mw - load_mw
        sheddable_mw = sheddable_load(model.load_mw[settings.hour], grid, bus)
        previous_sheddable_mw = sheddable_load(model.load_mw[settings.previous_hour], grid, bus)
        hourly[area].previous_sheddable_mw += previous_sheddable_mw
        hourly[area].sheddable_mw += sheddable_mw

        patterns_mw[LOAD_RAMP, bus] = load_mw - previous_load_mw
        for pattern in range(PATTERNS, len(patterns_mw)):
            patterns_mw[pattern, bus] = 0.0
        patterns_mw[loads_pattern(area), bus] = sheddable_mw
        patterns_mw[ramp_pattern(area), bus] = sheddable_mw - previous_sheddable_mw
        patterns_mw[ties_pattern(area), bus] = is_live and model.buses[bus].is_tie
    return Unserved(losses.disconnected_mw, losses.shed_mw, previous.shed_mw)


@inner
def ramp_at(settings: Record, second_of_hour: float) -> Ramp:
    done = min((second_of_hour - settings.ramp_from_s) / settings.schedule_ramp_s, 1.0)
    return Ramp(settings.previous_hour, settings.hour, done)


@inner
def sheddable_at(hourly: Record, ramp: Ramp) -> float:
    return between(hourly.previous_sheddable_mw, hourly.sheddable_mw, ramp.done)


@inner
def scheduled_export_at(area: Record, ramp: Ramp) -> float:
    return between(area.previous_scheduled_mw, area.scheduled_mw, ramp.done)


@inner
def present_load(hourly: Record, moment: Record, ramp: Ramp) -> float:
    """What the relays and the operator can shed."""
    return float(max(sheddable_at(hourly, ramp) + moment.error_mw, 0.0))


@inner
def add_up_load_errors(
    sites: Table, site_area: Ints, largest_mw: Floats, ramp: Ramp, site_mw: Floats, moments: Table
) -> None:
    """Each is first held to the load that is connected."""
    for moment in moments:
        moment.error_mw = 0.0
    for site, area in enumerate(site_area):
        if not sites[site].is_plant:
            most_mw = between(largest_mw[0, site], largest_mw[1, site], ramp.done)
            site_mw[site] = min(site_mw[site], most_mw)
            moments[area].error_mw -= site_mw[site]


@inner
def size_stages(settings: Record, watches: Table, ramp: Ramp, loads: Loads) -> float:
    """Write the load in each area's stages. Returns what the relays have dropped in all."""
    dropped_mw = 0.0
    for area, hourly in enumerate(loads.hourly):
        hourly.stage_mw = settings.shed_share * present_load(hourly, loads.start[area], ramp)
        dropped_mw += watches[area].stage * hourly.stage_mw
    return dropped_mw


@inner
def reserve_margins(
    plan: PlanArrays,
    grid: GridArrays,
    hourly: Table,
    ramp: Ramp,
    site_mw: Floats,
    limits: Limits,
    dropped_mw: float,
) -> tuple[float, float]:
    """The up and the down reserve that is left once the system's real imbalance is covered.

    A margin below zero is what the reserves cannot cover. Neither depends on the controller, nor
    on the noise in the load.
    """
    surplus_mw = site_mw.sum() + dropped_mw
    for area in hourly:
        surplus_mw += between(area.previous_fixed_mw, area.fixed_mw, ramp.done)
    up_mw = 0.0
    down_mw = 0.0
    for position, unit in enumerate(plan.regulating):
        if grid.unit_status[unit] == CONNECTED:
            surplus_mw += ramped(plan.dispatch_mw, unit, ramp)
            up_mw += limits.highest_mw[position]
            down_mw -= limits.lowest_mw[position]
    return up_mw + surplus_mw, down_mw - surplus_mw


@inner
def shed(
    shed_share: float, hourly: Table, watches: Table, ramp: Ramp, wanted_mw: float, moments: Table
) -> None:
    """All the loads that the relays have left, in proportion."""
    left_mw = 0.0
    for area, moment in enumerate(moments):
        moment.load_mw = sheddable_at(hourly[area], ramp)
        share_left = 1 - watches[area].stage * shed_share
        moment.shed_mw = share_left * present_load(hourly[area], moment, ramp)
        left_mw += moment.shed_mw
    share = share_to_reduce(wanted_mw, left_mw)
    for area, moment in enumerate(moments):
        moment.share_served = (1 - watches[area].stage * shed_share) * (1 - share)
        moment.shed_mw *= share
        moment.load_mw -= moment.shed_mw


@inner
def add_up_infeeds(
    machines: Machines,
    hourly: Table,
    noise: Noise,
    second: int,
    ramp: Ramp,
    site_mw: Floats,
    moments: Table,
) -> None:
    """Complete the ``moments`` that ``shed`` began."""
    for area, moment in enumerate(moments):
        if len(noise.load):
            moment.noise_mw = noise.load[second, area] * moment.load_mw
        if len(noise.outside):
            moment.outside_noise_mw = noise.outside[second] * machines.areas[area].outside_mw
        fixed_mw = between(hourly[area].previous_fixed_mw, hourly[area].fixed_mw, ramp.done)
        moment.infeed_mw = fixed_mw + moment.shed_mw - moment.noise_mw
    for site, area in enumerate(machines.site_area):
        moments[area].infeed_mw += site_mw[site]
