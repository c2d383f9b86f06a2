"""How outages and a strategy's openings change what each bus injects."""

from typing import NamedTuple

from agc_sim.engine.kernels.common.records import (
    CONNECTED,
    OPENED,
    OUT,
    GridArrays,
    ModelArrays,
    PlanArrays,
)
from scenarios.arrays import Floats, inner
from scenarios.dynamics.kernels.arithmetic import between
from scenarios.records import Record

_NO_LIMIT_MW = 1e30  # Unlike infinity, it can be interpolated.


class Losses(NamedTuple):
    """One hour's balance with the outages, before any error or correction."""

    surplus_mw: float
    sheddable_mw: float  # of the forecast
    disconnected_mw: float
    shed_mw: float  # by actions


class Ramp(NamedTuple):
    """A moment at which the schedule is ``done`` of the way from one hour to the next."""

    previous_hour: int
    hour: int
    done: float


@inner
def ramped(by_hour: Floats, column: int, ramp: Ramp) -> float:
    return between(by_hour[ramp.previous_hour, column], by_hour[ramp.hour, column], ramp.done)


@inner
def through_cap(planned: Record, error_mw: float) -> float:
    """The part of a site's error that passes its scheduled cap."""
    room_mw = planned.cap_mw - planned.forecast_mw
    return float(min(error_mw + max(-room_mw, 0.0), max(room_mw, 0.0)))


@inner
def above_cap(planned: Record, error_mw: float) -> float:
    """What a site's scheduled cap withholds."""
    return float(max(planned.forecast_mw + error_mw - planned.cap_mw, 0.0))


@inner
def site_error(planned: Record, error_mw: float) -> tuple[float, float]:
    """The part of a site's error that reaches the grid, and all that the schedule withholds."""
    share = planned.share_not_curtailed
    withheld_mw = (1 - share) * max(planned.forecast_mw + error_mw, 0.0)
    return share * through_cap(planned, error_mw), withheld_mw + above_cap(planned, error_mw)


@inner
def connected_load(load_mw: Floats, grid: GridArrays, bus: int) -> float:
    """From one hour's scheduled loads, less what actions shed."""
    if grid.load_status[bus] != CONNECTED:
        return 0.0
    return float(load_mw[bus] + grid.load_step_mw[bus]) - _shed_load(load_mw, grid, bus)


@inner
def _shed_load(load_mw: Floats, grid: GridArrays, bus: int) -> float:
    present_mw = load_mw[bus] + grid.load_step_mw[bus] + grid.load_error_mw[bus]
    return float(min(grid.shed_mw[bus], max(present_mw, 0.0)))


@inner
def sheddable_load(load_mw: Floats, grid: GridArrays, bus: int) -> float:
    """What actions leave of a positive load, before its share of the area's error."""
    if grid.load_status[bus] != CONNECTED:
        return 0.0
    return float(max(load_mw[bus] + grid.load_step_mw[bus], 0.0)) - _shed_load(load_mw, grid, bus)


@inner
def write_largest_errors(model: ModelArrays, grid: GridArrays, hour: int, most_mw: Floats) -> None:
    """[site] An area's load cannot fall by more than is connected, if any is."""
    for site in range(len(most_mw)):
        is_limited = not model.sites[site].is_plant and grid.site_status[site] == CONNECTED
        most_mw[site] = 0.0 if is_limited else _NO_LIMIT_MW
    has_areas = len(most_mw) > 0 and not model.sites[-1].is_plant
    for bus in range(len(model.buses) if has_areas else 0):
        site = model.buses[bus].error_site
        if site >= 0 and grid.load_status[bus] == CONNECTED:
            most_mw[site] += max(model.load_mw[hour, bus] + grid.load_step_mw[bus], 0.0)


@inner
def find_losses(
    model: ModelArrays,
    plan: PlanArrays,
    grid: GridArrays,
    hour: int,
    ac_losses_mw: float,
    lost_mw: Floats,
) -> Losses:
    """Also writes the change of each bus's injection into ``lost_mw``."""
    surplus_mw = plan.hours[hour].surplus_mw - ac_losses_mw
    sheddable_mw = plan.hours[hour].sheddable_mw
    disconnected_mw = 0.0
    shed_mw = 0.0
    for bus in range(len(lost_mw)):
        lost_mw[bus] = 0.0
    for bus in range(len(lost_mw) if grid.has_other_loads else 0):
        lost_mw[bus] = grid.transfer_mw[bus] - model.buses[bus].transfer_mw
        surplus_mw += lost_mw[bus]
        is_connected = grid.load_status[bus] == CONNECTED
        if is_connected & (grid.load_step_mw[bus] == 0) & (grid.shed_mw[bus] == 0):
            continue
        if is_connected:
            shed_mw += _shed_load(model.load_mw[hour], grid, bus)
        scheduled_mw = model.load_mw[hour, bus]
        relief_mw = scheduled_mw - connected_load(model.load_mw[hour], grid, bus)
        sheddable_mw += sheddable_load(model.load_mw[hour], grid, bus) - max(scheduled_mw, 0.0)
        if grid.bus_status[bus] != CONNECTED:
            relief_mw += model.buses[bus].shunt_mw
        if grid.bus_status[bus] == OUT:
            disconnected_mw += max(scheduled_mw + grid.load_step_mw[bus], 0.0)
            disconnected_mw += max(model.buses[bus].shunt_mw, 0.0)
        lost_mw[bus] += relief_mw
        surplus_mw += relief_mw
    for unit in range(len(grid.unit_status)):
        if grid.unit_status[unit] != CONNECTED:
            lost_mw[model.units[unit].bus] -= plan.dispatch_mw[hour, unit]
            surplus_mw -= plan.dispatch_mw[hour, unit]
    for site in range(len(grid.site_status)):
        if grid.site_status[site] != CONNECTED and model.sites[site].is_plant:
            lost_mw[model.sites[site].bus] -= plan.sites[hour, site].scheduled_mw
            surplus_mw -= plan.sites[hour, site].scheduled_mw
    return Losses(surplus_mw, sheddable_mw, disconnected_mw, shed_mw)


@inner
def disconnected_error_mw(model: ModelArrays, grid: GridArrays, errors_mw: Floats) -> float:
    """How far the load is above its forecast, in areas that outages have de-energised whole."""
    total_mw = 0.0
    for site in range(len(errors_mw)):
        if grid.site_status[site] != OUT or model.sites[site].is_plant:
            continue
        is_dark = True
        for bus in range(len(model.buses)):
            is_dark &= model.buses[bus].error_site != site or grid.bus_status[bus] == OUT
        total_mw -= errors_mw[site] * is_dark
    return total_mw


@inner
def charge_openings(
    model: ModelArrays,
    plan: PlanArrays,
    grid: GridArrays,
    ramp: Ramp,
    errors_mw: Floats,
    step: Record,
) -> None:
    """What the strategy cut off is deficit if it draws power, and curtailment if it is a plant."""
    load_mw = 0.0
    other_mw = 0.0
    for bus in range(len(grid.bus_status)):
        if grid.load_status[bus] == OPENED:
            load_mw += max(ramped(model.load_mw, bus, ramp) + grid.load_step_mw[bus], 0.0)
        if grid.bus_status[bus] == OPENED:
            other_mw += max(model.buses[bus].shunt_mw, 0.0)
            other_mw += model.buses[bus].export_mw
    for unit in range(len(grid.unit_status)):
        if grid.unit_status[unit] == OPENED and not model.units[unit].is_linked:
            other_mw += max(-ramped(plan.dispatch_mw, unit, ramp), 0.0)
    for site in range(len(grid.site_status)):
        if grid.site_status[site] != OPENED:
            continue
        if not model.sites[site].is_plant:  # an area that has no load left
            load_mw -= errors_mw[site]
            continue
        before = plan.sites[ramp.previous_hour, site]
        now = plan.sites[ramp.hour, site]
        share = between(before.share_not_curtailed, now.share_not_curtailed, ramp.done)
        available_mw = between(before.forecast_mw, now.forecast_mw, ramp.done) + errors_mw[site]
        available_mw = min(max(available_mw, 0.0), model.sites[site].capacity_mw)
        error_mw = errors_mw[site]
        capped_mw = between(above_cap(before, error_mw), above_cap(now, error_mw), ramp.done)
        allowed_mw = max(share * available_mw - capped_mw, 0.0)
        step.opened_wind_mw += allowed_mw
        step.withheld_mw += available_mw - allowed_mw
    step.opened_load_mw = max(load_mw, 0.0) + other_mw
    step.deficit_mw += step.opened_load_mw
    step.curtailment_mw += step.opened_wind_mw
