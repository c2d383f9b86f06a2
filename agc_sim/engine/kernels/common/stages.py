"""The stages of a step that all modes share: the sites' outputs, curtailment, shedding, prices.

``site_mw`` is each site's output less what this hour's schedule has for it.
"""

from typing import NamedTuple

from agc_sim.engine.kernels.common.accounting import corrections_cost_per_h, switching_cost
from agc_sim.engine.kernels.common.charges import unavailable_reserve_mw
from agc_sim.engine.kernels.common.injections import (
    Ramp,
    charge_openings,
    disconnected_error_mw,
    site_error,
)
from agc_sim.engine.kernels.common.records import CONNECTED, Inputs, Manual
from scenarios.arrays import Bools, Floats, inner
from scenarios.dynamics.kernels.arithmetic import between, clip
from scenarios.records import Record


class SiteTotals(NamedTuple):
    change_mw: float  # from the schedule
    withheld_mw: float  # by the schedule
    released_mw: float  # what the operator has taken back of that
    capped_mw: float  # by actions


@inner
def find_site_outputs(
    inputs: Inputs, manual: Manual | None, ramp: Ramp, errors_mw: Floats, site_mw: Floats
) -> SiteTotals:
    """Write what each site gives within its caps, before a surplus is curtailed."""
    total_mw = 0.0
    total_withheld_mw = 0.0
    total_released_mw = 0.0
    total_capped_mw = 0.0
    for site in range(len(site_mw)):
        site_mw[site] = 0.0
        if inputs.grid.site_status[site] != CONNECTED:
            continue
        planned = inputs.plan.sites[ramp.hour, site]
        change_mw, withheld_mw = site_error(planned, errors_mw[site])
        if ramp.done < 1:
            before = inputs.plan.sites[ramp.previous_hour, site]
            change_before_mw, withheld_before_mw = site_error(before, errors_mw[site])
            change_before_mw += before.scheduled_mw - planned.scheduled_mw
            change_mw = between(change_before_mw, change_mw, ramp.done)
            withheld_mw = between(withheld_before_mw, withheld_mw, ramp.done)
        if manual is not None and inputs.model.sites[site].is_plant:
            room_mw = inputs.model.sites[site].capacity_mw - planned.scheduled_mw
            change_mw = clip(change_mw, -planned.scheduled_mw, room_mw)
            released_mw = min(manual.sites[site].released_mw, withheld_mw)
            output_mw = planned.scheduled_mw + change_mw + released_mw
            capped_mw = max(output_mw - manual.sites[site].cap_mw, 0.0)
            change_mw += released_mw - capped_mw
            withheld_mw -= released_mw
            total_released_mw += released_mw
            total_capped_mw += capped_mw
        site_mw[site] = change_mw
        total_mw += change_mw
        total_withheld_mw += withheld_mw
    return SiteTotals(total_mw, total_withheld_mw, total_released_mw, total_capped_mw)


@inner
def log_site_totals(sites: SiteTotals, step: Record) -> None:
    step.withheld_mw = sites.withheld_mw
    step.released_mw = sites.released_mw
    step.curtailment_mw = sites.capped_mw


@inner
def curtail(inputs: Inputs, hour: int, wanted_mw: float, site_mw: Floats) -> float:
    """The connected plants, in proportion. Returns the MW curtailed."""
    if wanted_mw <= 0:
        return 0.0
    sites = inputs.model.sites
    planned = inputs.plan.sites[hour]
    status = inputs.grid.site_status
    available_mw = 0.0
    for site in range(len(site_mw)):
        if sites[site].is_curtailable and status[site] == CONNECTED:
            available_mw += planned[site].scheduled_mw + site_mw[site]
    share = share_to_reduce(wanted_mw, available_mw)
    for site in range(len(site_mw)):
        if sites[site].is_curtailable and status[site] == CONNECTED:
            site_mw[site] -= share * (planned[site].scheduled_mw + site_mw[site])
    return min(wanted_mw, available_mw) if share else 0.0


@inner
def share_to_reduce(wanted_mw: float, present_mw: float) -> float:
    """Loads are shed, and plants curtailed, all by the same share."""
    return clip(wanted_mw / present_mw, 0.0, 1.0) if present_mw > 1e-9 else 0.0


@inner
def shed_load_error(share: float, site: int, site_mw: Floats, step: Record) -> None:
    """Load that is shed in proportion takes that share of its area's error with it."""
    step.shed_error_mw += share * site_mw[site]
    site_mw[site] *= 1 - share


@inner
def price_step(
    inputs: Inputs,
    is_started: Bools,
    ramp: Ramp,
    errors_mw: Floats,
    correction_mw: Floats,
    step: Record,
) -> None:
    """Add what corrections, starts and stops cost, and complete the load that is cut off."""
    model = inputs.model
    plan = inputs.plan
    status = inputs.grid.unit_status
    step.cost_per_h += corrections_cost_per_h(
        model.costs, plan, status, is_started, ramp.hour, correction_mw
    )
    step.switching_cost = switching_cost(model, plan, status, is_started, step.start_s)
    price = inputs.prices.unavailable_reserve
    if price:
        step.charges_per_h += price * unavailable_reserve_mw(inputs, ramp.hour)
    if step.disconnected_mw:
        error_mw = disconnected_error_mw(model, inputs.grid, errors_mw)
        step.disconnected_mw = max(step.disconnected_mw + error_mw, 0.0)
    if inputs.grid.has_openings:
        charge_openings(model, plan, inputs.grid, ramp, errors_mw, step)
