"""One second with dynamics. docs/dynamics.md gives the equations."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.accounting import scheduled_cost_per_h
from agc_sim.engine.kernels.common.charges import lasting_imbalance_mw, premium_per_h
from agc_sim.engine.kernels.common.injections import Ramp, ramped
from agc_sim.engine.kernels.common.operator import emergency_action_mw, time_shortage
from agc_sim.engine.kernels.common.records import Inputs, Row
from agc_sim.engine.kernels.common.stages import (
    curtail,
    find_site_outputs,
    log_site_totals,
    price_step,
)
from agc_sim.engine.kernels.dynamic import recording
from agc_sim.engine.kernels.dynamic.agc import (
    Hours,
    Mode,
    Requests,
    new_requests,
    request_by_area,
    request_dispatch,
    request_jointly,
    request_set_points,
    run_agc_cycle,
    set_limits,
)
from agc_sim.engine.kernels.dynamic.frequency_relays import (
    has_collapsed,
    note_extremes,
    restore_load,
    sheds_a_stage,
)
from agc_sim.engine.kernels.dynamic.integrator import (
    Integrator,
    add_up_turbines,
    load_turbines,
    new_integrator,
    set_balances,
)
from agc_sim.engine.kernels.dynamic.loads import (
    Loads,
    Unserved,
    add_up_infeeds,
    add_up_load_errors,
    new_loads,
    ramp_at,
    reserve_margins,
    shed,
    size_stages,
)
from agc_sim.engine.kernels.dynamic.meters import read_in_step, read_once_a_second
from agc_sim.engine.kernels.dynamic.records import (
    JOINT,
    AgcInputs,
    DynamicInputs,
    DynamicState,
    Machines,
)
from agc_sim.engine.kernels.dynamic.references import (
    Interval,
    draw_on_stores,
    hold_stores_to_energy,
    move_references,
)
from scenarios.arrays import Floats, allocating, inner
from scenarios.dynamics.kernels.swing import find_rates, finish_step
from scenarios.dynamics.kernels.turbines import unload_bundles
from scenarios.records import Record


class Scratch(NamedTuple):
    loads: Loads
    requests: Requests
    integrator: Integrator
    known_mw: Floats  # [area] the need that the AGC knows of without the ACE
    site_mw_at_end: Floats  # [site] of this second


class Margins(NamedTuple):
    up_mw: float  # the reserve that is left
    operator_covers_mw: float  # the shortage beyond it, once the operator acts; below 0 a surplus


@allocating
def new_scratch(areas: int, units: int, sites: int) -> Scratch:
    return Scratch(
        new_loads(areas, sites),
        new_requests(units),
        new_integrator(areas, units),
        np.empty(areas),
        np.empty(sites),
    )


@inner
def play_second(
    inputs: Inputs,
    dynamics: DynamicInputs,
    hours: Hours,
    unserved: Unserved,
    scratch: Scratch,
    row: Row,
    set_points_mw: Floats,
) -> None:
    """The areas are sampled, and the governors steered, at ticks. Steps lie between those."""
    plan = inputs.plan
    machines = dynamics.machines
    state = dynamics.state
    noise = dynamics.noise.meters
    all_samples = dynamics.output.samples
    loads = scratch.loads
    integrator = scratch.integrator
    balances = integrator.balances
    settings = machines.settings[0]
    time_s = row.step.start_s
    second = time_s - dynamics.first_s
    is_continuous = settings.agc_period_s == 0
    ticks = settings.steps_per_s if is_continuous else settings.samples_per_s

    end = ramp_at(settings, time_s % 3600 + 1)
    is_available = dynamics.agc_inputs.unit_is_available
    set_limits(plan, hours, inputs.stores, is_available, end, scratch.requests.limits)
    draw_on_stores(inputs.stores, plan.units[settings.hour], state.units)
    add_up_turbines(machines.areas, machines.by_area, state.units, state.swings)
    margins = _find_infeeds(inputs, dynamics, scratch, row)
    set_balances(machines.areas, loads, state.watches, balances)
    mode = _mode(settings, dynamics.agc_inputs, margins)
    for watch in state.watches:
        watch.dip_hz = 0.0

    bundles_used = 0
    for tick in range(ticks):
        part = tick / ticks
        interval = _interval(settings, time_s % 3600 + part, 1 / ticks if is_continuous else 1.0)
        find_rates(machines, state.swings, part, 1 / settings.steps_per_s, balances)
        if tick == 0 and not is_continuous:
            read_once_a_second(machines, state, balances, noise, second, interval.start)
        sample, is_between = divmod((second * ticks + tick) * settings.samples_per_s, ticks)
        if not is_between:
            samples = all_samples[sample]
            recording.sample_areas(machines.areas, state, balances, interval.start, samples)
        if is_continuous:
            read_in_step(machines, state, balances, noise, second, tick, interval.end)
            run_agc_cycle(settings, mode, state.meters, state.controllers)
        if tick == 0 or is_continuous:
            _steer(inputs, dynamics, hours, scratch, mode, interval, set_points_mw)
            bundles_used = load_turbines(machines, state.units, integrator)
        if tick == 0:
            _write_down(inputs, dynamics, unserved, scratch, interval.start, row)
        since_s = 0.0 if is_continuous else part
        _take_steps(
            machines, loads, state, integrator, part, since_s, settings.steps_per_s // ticks
        )
        unload_bundles(integrator.bundles[:bundles_used], state.units)
        if has_collapsed(settings, state.swings):
            break

    restore_load(settings, state.swings, loads.hourly, margins.up_mw, state.watches)
    recording.write_stages(state.watches, all_samples[second * settings.samples_per_s])
    if not is_continuous and (time_s + 1) % settings.agc_period_s == 0:
        run_agc_cycle(settings, mode, state.meters, state.controllers)


@inner
def _take_steps(
    machines: Machines,
    loads: Loads,
    state: DynamicState,
    integrator: Integrator,
    part: float,
    since_s: float,
    count: int,
) -> None:
    """The rates for the first are known. A collapse ends them."""
    bundles = integrator.bundles
    balances = integrator.balances
    settings = machines.settings[0]
    swings = state.swings
    dt = 1 / settings.steps_per_s
    for step in range(count):
        if step:
            find_rates(machines, swings, part + step * dt, dt, balances)
        finish_step(machines, bundles, balances, part + step * dt, since_s + step * dt, dt, swings)
        has_shed = False
        for area, watch in enumerate(state.watches):
            if machines.areas[area].is_live:
                hz = swings[area].deviation_hz
                note_extremes(hz, balances[area].hz_per_s, watch)
                if abs(hz) >= settings.collapse_hz:
                    return
                has_shed |= sheds_a_stage(settings, machines.shed_below_hz, hz, dt, watch)
        if has_shed:
            set_balances(machines.areas, loads, state.watches, balances)


@inner
def _interval(settings: Record, second_of_hour: float, duration_s: float) -> Interval:
    start = ramp_at(settings, second_of_hour)
    return Interval(start, ramp_at(settings, second_of_hour + duration_s), duration_s)


@inner
def _mode(settings: Record, inputs: AgcInputs, margins: Margins) -> Mode:
    """While the operator acts, the areas help each other."""
    operator_acts = inputs.are_operators or margins.operator_covers_mw != 0
    return Mode(
        has_pi=settings.agc and not inputs.is_bypassed,
        is_joint=operator_acts or not settings.is_by_area,
        operator_covers_mw=margins.operator_covers_mw,
    )


@inner
def _find_infeeds(
    inputs: Inputs,
    dynamics: DynamicInputs,
    scratch: Scratch,
    row: Row,
) -> Margins:
    """At both ends of the second. The operator sheds or curtails what the units may not cover."""
    machines = dynamics.machines
    state = dynamics.state
    manual = dynamics.manual
    noise = dynamics.noise
    sites = inputs.model.sites
    settings = machines.settings[0]
    loads = scratch.loads
    step = row.step
    time_s = step.start_s
    second = time_s - dynamics.first_s
    start = ramp_at(settings, time_s % 3600)
    end = ramp_at(settings, time_s % 3600 + 1)
    end_mw = scratch.site_mw_at_end

    totals = find_site_outputs(inputs, manual, start, dynamics.errors_mw[second], row.site_mw)
    log_site_totals(totals, step)
    find_site_outputs(inputs, manual, end, dynamics.errors_mw[second + 1], end_mw)
    largest_mw = loads.largest_errors_mw
    add_up_load_errors(sites, machines.site_area, largest_mw, start, row.site_mw, loads.start)
    add_up_load_errors(sites, machines.site_area, largest_mw, end, end_mw, loads.end)
    dropped_mw = size_stages(settings, state.watches, start, loads)
    limits = scratch.requests.limits
    up_mw, down_mw = reserve_margins(
        inputs.plan, inputs.grid, loads.hourly, end, end_mw, limits, dropped_mw
    )
    shortage_mw = 0.0
    if dynamics.agc_inputs.has_operator:
        shortage_mw = time_shortage(
            state.system[0], manual.status[0].reset_s, up_mw, down_mw, dropped_mw
        )
    else:
        state.system[0].beyond_reserves_s = 0
        state.system[0].operator_waits_s = 0
    action_mw = emergency_action_mw(settings, state.system[0], shortage_mw)
    step.operator_mw = manual.status[0].covered_mw

    step.curtailment_mw += curtail(inputs, settings.hour, -action_mw, row.site_mw)
    shed(settings.shed_share, loads.hourly, state.watches, start, action_mw, loads.start)
    add_up_infeeds(machines, loads.hourly, noise, second, start, row.site_mw, loads.start)
    curtail(inputs, settings.hour, -action_mw, end_mw)
    shed(settings.shed_share, loads.hourly, state.watches, end, action_mw, loads.end)
    add_up_infeeds(machines, loads.hourly, noise, second + 1, end, end_mw, loads.end)
    return Margins(up_mw, shortage_mw if action_mw else 0.0)


@inner
def _steer(
    inputs: Inputs,
    dynamics: DynamicInputs,
    hours: Hours,
    scratch: Scratch,
    mode: Mode,
    interval: Interval,
    set_points_mw: Floats,
) -> None:
    """The AGC's request reaches the governors."""
    plan = inputs.plan
    machines = dynamics.machines
    agc_inputs = dynamics.agc_inputs
    state = dynamics.state
    requests = scratch.requests
    known_mw = scratch.known_mw
    drives = scratch.integrator.drives
    areas = machines.areas
    controllers = state.controllers
    end = interval.end
    for area, watch in enumerate(state.watches):
        dropped_mw = watch.stage * scratch.loads.hourly[area].stage_mw
        known_mw[area] = ramped(agc_inputs.feed_forward_mw, area, end) - dropped_mw

    if agc_inputs.is_bypassed:
        request_set_points(hours, areas, machines.by_area, end, known_mw, controllers, requests)
    elif not mode.has_pi:
        request_dispatch(dynamics.manual.units, plan.regulating, end, requests)
    elif mode.is_joint:
        request_jointly(hours, agc_inputs, end, known_mw, controllers[JOINT], requests)
    else:
        request_by_area(hours, areas, machines.by_area, end, known_mw, controllers, requests)

    move_references(plan, machines, interval, requests, state, drives, set_points_mw)
    hold_stores_to_energy(inputs.stores, plan.units[end.hour], drives)


@inner
def _write_down(
    inputs: Inputs,
    dynamics: DynamicInputs,
    unserved: Unserved,
    scratch: Scratch,
    ramp: Ramp,
    row: Row,
) -> None:
    """The state at the start of the second."""
    plan = inputs.plan
    machines = dynamics.machines
    state = dynamics.state
    output = dynamics.output
    loads = scratch.loads
    balances = scratch.integrator.balances
    step = row.step
    second = step.start_s - dynamics.first_s
    logged = output.seconds[second]
    samples = output.samples[second * machines.settings[0].samples_per_s]

    recording.write_system(machines, samples, logged, step)
    step.reserve_used_mw, logged.mileage_mw = recording.write_units(
        plan, machines, balances, scratch.requests.correction_mw, state.units, row.unit_mw
    )
    logged.noise_mw = recording.write_loads(
        loads, unserved, state, balances, ramp, step, row.pattern_weights
    )
    recording.write_load_errors(inputs.model.sites, machines.site_area, loads, row.site_mw, step)
    recording.write_ties(machines, state.swings, balances, row.pattern_weights)
    step.cost_per_h = scheduled_cost_per_h(plan, inputs.grid.unit_status, ramp.hour)
    errors_mw = dynamics.errors_mw[second]
    price_step(inputs, dynamics.manual.is_started, ramp, errors_mw, row.unit_mw, step)
    lasting_mw = lasting_imbalance_mw(samples, state.watches, machines.settings[0].is_by_area)
    step.charges_per_h += inputs.prices.lasting_imbalance * lasting_mw
    step.charges_per_h += inputs.prices.mileage * logged.mileage_mw * 3600
    step.charges_per_h += premium_per_h(
        inputs.prices.premium, dynamics.manual.units, inputs.grid.unit_status, step
    )
    logged.has_deficit = step.deficit_mw > 0
