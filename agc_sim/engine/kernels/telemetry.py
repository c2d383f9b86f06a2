"""With dynamics: write one second down as a step, and price it."""

from agc_sim.engine.kernels.costs import (
    corrections_cost_per_h,
    scheduled_cost_per_h,
    switching_cost,
)
from agc_sim.engine.kernels.injections import Ramp, between
from agc_sim.engine.kernels.records import (
    CONNECTED,
    LOAD_RAMP,
    LOADS,
    LOST,
    TIES,
    GridArrays,
    ModelArrays,
    Motion,
    PlanArrays,
    Record,
    Steps,
)
from agc_sim.engine.kernels.swing import (
    Governors,
    Second,
    rates,
)
from scenarios.arrays import Bools, Floats, inner


@inner
def write_down(
    plan: PlanArrays,
    grid: GridArrays,
    settings: Record,
    area: Record,
    governors: Governors,
    asked_mw: Floats,
    second: Second,
    ramp: Ramp,
    motion: Motion,
    steps: Steps,
    row: int,
    logged: Record,
) -> None:
    """The state at the start of the second. The power from inertia enters at its unit."""
    system = motion.system[0]
    step = steps.table[row]
    hz = system.deviation_hz
    dropped_mw = system.stage * second.stage_mw
    now = rates(
        settings,
        area,
        governors,
        second,
        0.0,
        dropped_mw,
        hz,
        system.outside_response,
        motion.power_mw,
        governors.rate,
    )
    interchange_mw = now.surplus_mw - area.own_inertia * now.hz_per_s if area.live_ties else 0.0
    logged.deviation_hz = hz
    logged.interchange_mw = interchange_mw
    logged.ace_mw = interchange_mw + area.bias_mw_per_hz * hz
    step.imbalance_mw = abs(logged.ace_mw)

    logged.mileage_mw = 0.0
    for position, unit in enumerate(plan.regulating):
        output_mw = motion.power_mw[position] - governors.inertia[position] * now.hz_per_s
        correction_mw = asked_mw[position]
        steps.unit_mw[row, position] = 0.0
        if grid.unit_status[unit] == CONNECTED:
            steps.unit_mw[row, position] = output_mw - plan.dispatch_mw[area.hour, unit]
            logged.mileage_mw += abs(correction_mw - motion.correction_mw[position])
            step.reserve_used_mw += abs(correction_mw)
        motion.correction_mw[position] = correction_mw
    for site in range(len(grid.site_status)):
        if grid.site_status[site] == CONNECTED:
            steps.site_mw[row, site] -= plan.sites[area.hour, site].scheduled_mw

    step.deficit_mw = second.start.shed_mw + dropped_mw
    step.curtailment_mw += second.start.curtailed_mw
    step.disconnected_mw = area.disconnected_mw
    damped_mw = settings.damping_per_hz * (second.start.load_mw - dropped_mw) * hz
    weights = steps.pattern_weights[row]
    weights[LOST] = 1.0
    weights[LOAD_RAMP] = 1 - ramp.done
    if area.sheddable_mw:
        weights[LOADS] = (step.deficit_mw - damped_mw) / area.sheddable_mw
    if area.live_ties:
        weights[TIES] = -interchange_mw / area.live_ties
    step.deficit_mw += between(area.previous_shed_mw, area.shed_mw, ramp.done)


@inner
def price_second(
    model: ModelArrays,
    plan: PlanArrays,
    grid: GridArrays,
    is_started: Bools,
    hour: int,
    unit_mw: Floats,
    step: Record,
) -> None:
    status = grid.unit_status
    step.cost_per_h = scheduled_cost_per_h(plan, status, hour)
    step.cost_per_h += corrections_cost_per_h(model.costs, plan, status, is_started, hour, unit_mw)
    step.switching_cost = switching_cost(model, plan, status, is_started, step.start_s)
