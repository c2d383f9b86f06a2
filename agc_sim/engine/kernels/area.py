"""With dynamics: the control area's loads and sites over one hour, and the operator's action."""

from typing import NamedTuple

from agc_sim.engine.kernels.injections import (
    Ramp,
    above_cap,
    between,
    connected_load,
    find_losses,
    ramped,
    through_cap,
    write_positive_loads,
)
from agc_sim.engine.kernels.manual import limit_site
from agc_sim.engine.kernels.records import (
    CONNECTED,
    LOAD_RAMP,
    LOADS,
    LOST,
    TIES,
    GridArrays,
    ModelArrays,
    PlanArrays,
    Record,
    Table,
    fields,
)
from agc_sim.engine.kernels.regulation import Limits
from scenarios.arrays import Floats, inner

OPERATOR_RAMP_S = 60  # Shedding and curtailment beyond the reserves are brought in over this time.

AREA = fields(  # what holds for one hour and one state of the grid
    hour=int,
    previous_hour=int,
    schedule_ramp_s=float,
    bias_mw_per_hz=float,
    sheddable_mw=float,
    previous_sheddable_mw=float,
    fixed_mw=float,  # the infeed of all but units and sites
    previous_fixed_mw=float,
    disconnected_mw=float,
    shed_mw=float,  # by actions
    previous_shed_mw=float,
    live_ties=float,
    outside_mw=float,  # the size of the interconnection; 0 with no live tie
    own_inertia=float,  # MW·s/Hz
    all_inertia=float,
)


class Moment(NamedTuple):
    """All but the units, at one end of a second."""

    infeed_mw: float
    load_mw: float  # that responds to the frequency, before the relays' shedding
    shed_mw: float  # by the operator
    curtailed_mw: float


class Unused(NamedTuple):
    """What the sites could give and do not, and what the operator has taken back of that."""

    withheld_mw: float
    released_mw: float
    capped_mw: float


@inner
def describe_loads(
    model: ModelArrays, plan: PlanArrays, grid: GridArrays, area: Record, patterns_mw: Floats
) -> None:
    """Fill in the area's loads and ties for its hour, and write that hour's patterns."""
    previous = find_losses(model, plan, grid, area.previous_hour, patterns_mw[LOST])
    losses = find_losses(model, plan, grid, area.hour, patterns_mw[LOST])
    write_positive_loads(model.load_mw[area.hour], grid, patterns_mw[LOADS])
    area.previous_sheddable_mw = previous.sheddable_mw
    area.sheddable_mw = losses.sheddable_mw
    area.disconnected_mw = losses.disconnected_mw
    area.shed_mw = losses.shed_mw
    area.previous_shed_mw = previous.shed_mw
    area.previous_fixed_mw = 0.0
    area.fixed_mw = 0.0
    area.live_ties = 0.0
    for bus in range(len(model.buses)):
        is_live = grid.bus_status[bus] == CONNECTED
        steady_mw = model.buses[bus].transfer_mw - model.buses[bus].shunt_mw if is_live else 0.0
        previous_load_mw = connected_load(model.load_mw[area.previous_hour], grid, bus)
        load_mw = connected_load(model.load_mw[area.hour], grid, bus)
        area.previous_fixed_mw += steady_mw - previous_load_mw
        area.fixed_mw += steady_mw - load_mw
        patterns_mw[LOAD_RAMP, bus] = load_mw - previous_load_mw
        patterns_mw[TIES, bus] = 1.0 if is_live and model.buses[bus].is_tie else 0.0
        area.live_ties += patterns_mw[TIES, bus]


@inner
def ramp_at(area: Record, second_of_hour: int) -> Ramp:
    return Ramp(area.previous_hour, area.hour, min(second_of_hour / area.schedule_ramp_s, 1.0))


@inner
def sheddable_at(area: Record, ramp: Ramp) -> float:
    return between(area.previous_sheddable_mw, area.sheddable_mw, ramp.done)


@inner
def site_outputs(
    sites: Table,
    planned: Table,
    limits: Table,
    grid: GridArrays,
    ramp: Ramp,
    errors_mw: Floats,
    out_mw: Floats,
) -> Unused:
    """Write what each site gives before a surplus is curtailed."""
    withheld_mw = 0.0
    released_mw = 0.0
    capped_mw = 0.0
    for site in range(len(out_mw)):
        out_mw[site] = 0.0
        if grid.site_status[site] != CONNECTED:
            continue
        before = planned[ramp.previous_hour, site]
        now = planned[ramp.hour, site]
        share = between(before.share_not_curtailed, now.share_not_curtailed, ramp.done)
        scheduled_mw = between(before.scheduled_mw, now.scheduled_mw, ramp.done)
        error_mw = errors_mw[site]
        passed_mw = between(through_cap(before, error_mw), through_cap(now, error_mw), ramp.done)
        out_mw[site] = scheduled_mw + share * passed_mw
        if sites[site].is_plant:
            out_mw[site] = min(max(out_mw[site], 0.0), sites[site].capacity_mw)
            forecast_mw = between(before.forecast_mw, now.forecast_mw, ramp.done)
            own_mw = (1 - share) * max(forecast_mw + error_mw, 0.0)
            own_mw += between(above_cap(before, error_mw), above_cap(now, error_mw), ramp.done)
            more_mw, less_mw = limit_site(limits[site], out_mw[site], own_mw)
            out_mw[site] += more_mw - less_mw
            withheld_mw += own_mw - more_mw
            released_mw += more_mw
            capped_mw += less_mw
    return Unused(withheld_mw, released_mw, capped_mw)


@inner
def reserve_margins(
    plan: PlanArrays,
    grid: GridArrays,
    area: Record,
    ramp: Ramp,
    site_mw: Floats,
    limits: Limits,
    dropped_mw: float,
) -> tuple[float, float]:
    """The up and the down reserve that is left once the area's real imbalance is covered.

    A margin below zero is what the reserves cannot cover. Neither depends on the controller.
    """
    surplus_mw = between(area.previous_fixed_mw, area.fixed_mw, ramp.done)
    surplus_mw += site_mw.sum() + dropped_mw
    up_mw = 0.0
    down_mw = 0.0
    for position, unit in enumerate(plan.regulating):
        if grid.unit_status[unit] == CONNECTED:
            surplus_mw += ramped(plan.dispatch_mw, unit, ramp)
            up_mw += limits.highest_mw[position]
            down_mw -= limits.lowest_mw[position]
    return up_mw + surplus_mw, down_mw - surplus_mw


@inner
def operator_action(settings: Record, system: Record, shortage_mw: float) -> float:
    """The MW to shed, or below 0 to curtail, once the reserves have been too small for a while."""
    waited_s = system.beyond_reserves_s - settings.operator_delay_s
    return float(shortage_mw * min(max(waited_s / OPERATOR_RAMP_S, 0.0), 1.0))


@inner
def apply_action(
    sites: Table, area: Record, ramp: Ramp, action_mw: float, relay_share: float, site_mw: Floats
) -> Moment:
    """Shed load or curtail ``site_mw``. The relays have shed ``relay_share`` of the load."""
    available_mw = 0.0
    for site in range(len(site_mw)):
        if sites[site].is_plant:
            available_mw += site_mw[site]
    curtailed_mw = min(max(-action_mw, 0.0), available_mw)
    for site in range(len(site_mw)):
        if curtailed_mw and sites[site].is_plant:
            site_mw[site] *= 1 - curtailed_mw / available_mw
    load_mw = sheddable_at(area, ramp)
    shed_mw = min(max(action_mw, 0.0), load_mw * (1 - relay_share))
    fixed_mw = between(area.previous_fixed_mw, area.fixed_mw, ramp.done)
    return Moment(fixed_mw + site_mw.sum() + shed_mw, load_mw - shed_mw, shed_mw, curtailed_mw)
