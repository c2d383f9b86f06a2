"""The system with dynamics: each step is one second. docs/dynamics.md gives the equations."""

from typing import Any, NamedTuple

import numpy as np

from agc_sim.engine.kernels.agc import (
    draw_on_stores,
    limit_requests_to_stores,
    move_references,
    request_corrections,
    run_agc_cycle,
    set_limits,
)
from agc_sim.engine.kernels.area import (
    AREA,
    apply_action,
    describe_loads,
    operator_action,
    ramp_at,
    reserve_margins,
    sheddable_at,
    site_outputs,
)
from agc_sim.engine.kernels.checking import check_block
from agc_sim.engine.kernels.flows import new_patterns, new_screen
from agc_sim.engine.kernels.injections import charge_openings
from agc_sim.engine.kernels.manual import set_allowed_limits, set_physical_limits
from agc_sim.engine.kernels.records import (
    CALLS_OPERATOR,
    COLLAPSED,
    PROGRESS,
    ROUNDING_MW,
    STORE,
    STORE_AT_LIMIT,
    SYSTEM_MOTION,
    TRIPPED,
    Dynamics,
    GridArrays,
    Manual,
    ModelArrays,
    Motion,
    Orders,
    PlanArrays,
    Record,
    Steps,
    Table,
)
from agc_sim.engine.kernels.regulation import Formula, Limits, new_formula, new_limits, read_orders
from agc_sim.engine.kernels.span import (
    Report,
    begin,
    clear_step,
    enter_hour,
    goes_on,
    report,
    room_for_block,
    rows_of,
    with_names,
)
from agc_sim.engine.kernels.stores import have_news
from agc_sim.engine.kernels.swing import (
    Governors,
    Second,
    describe_machines,
    has_collapsed,
    integrate,
    new_governors,
    restore_load,
)
from agc_sim.engine.kernels.telemetry import price_second, write_down
from scenarios.arrays import Floats, allocating, inner, kernel


class Scratch(NamedTuple):
    area: Table  # [1] AREA
    governors: Governors
    limits: Limits  # in this second
    hour_limits: Limits
    previous_limits: Limits
    physical: Limits
    formula: Formula
    previous_formula: Formula
    correction_mw: Floats  # [regulating unit]
    site_mw_at_end: Floats  # [site] of this second
    before_block: Motion


@kernel
def advance_dynamic(plain_inputs: Any, dynamics: Dynamics, start_s: int, until_s: int) -> Report:
    """Play the seconds between two times."""
    inputs = with_names(plain_inputs)
    model, plan, grid, orders, _, _, _, monitoring, stores, output, _ = inputs
    patterns = new_patterns(len(model.buses), len(grid.rating_mw))
    screen = new_screen(len(grid.rating_mw))
    scratch = _new_scratch(len(plan.regulating), len(model.sites))
    stores_before_block = np.empty(len(stores), STORE)
    progress_table = np.empty(1, PROGRESS)
    progress = progress_table[0]
    begin(progress, start_s, monitoring, grid.branch_is_live)

    while goes_on(progress, until_s, output.steps.table, output.episodes):
        room = room_for_block(progress, output.steps.table)
        if enter_hour(progress, model.run_hours, patterns.has_flows):
            hours = model.run_hours[progress.run_hour]
            _describe_hour(model, plan, grid, dynamics, hours, scratch, patterns.injection_mw)
            _describe_orders(plan, orders, dynamics.manual, hours, scratch)
        if _calls_operator(dynamics, progress.time_s):
            progress.stop = CALLS_OPERATOR
            break
        first_s = progress.time_s
        first_row = progress.steps_kept
        seconds = range(first_s, min(first_s + room, 3600 * (progress.run_hour + 1), until_s))

        _copy_motion(dynamics.motion, scratch.before_block)
        _copy_stores(stores, stores_before_block)
        count = _play(
            model, plan, grid, stores, dynamics, scratch, seconds, output.steps, first_row
        )
        if not count:
            progress.stop = COLLAPSED
            break
        block = rows_of(output.steps, first_row, count)
        check_block(inputs, block, False, patterns, screen, progress)
        if progress.stop == TRIPPED:  # The motion ran on past the trip, so play up to it again.
            _copy_motion(scratch.before_block, dynamics.motion)
            seconds = range(first_s, progress.time_s)
            _copy_stores(stores_before_block, stores)
            _play(model, plan, grid, stores, dynamics, scratch, seconds, output.steps, first_row)
        elif have_news(stores):
            progress.stop = STORE_AT_LIMIT

    return report(progress_table[0])  # A record alone would not keep its table alive until here.


@allocating
def _new_scratch(units: int, sites: int) -> Scratch:
    return Scratch(
        np.empty(1, AREA),
        new_governors(units),
        new_limits(units),
        new_limits(units),
        new_limits(units),
        new_limits(units),
        new_formula(units),
        new_formula(units),
        np.empty(units),
        np.empty(sites),
        Motion(np.empty(1, SYSTEM_MOTION), np.empty(units), np.empty(units), np.empty(units)),
    )


@inner
def _describe_hour(
    model: ModelArrays,
    plan: PlanArrays,
    grid: GridArrays,
    dynamics: Dynamics,
    hours: Record,
    scratch: Scratch,
    patterns_mw: Floats,
) -> None:
    machines = dynamics.machines
    area = scratch.area[0]
    area.hour = hours.hour
    area.previous_hour = hours.previous_hour
    area.schedule_ramp_s = machines.hours[area.hour].schedule_ramp_s
    area.bias_mw_per_hz = machines.hours[area.hour].bias_mw_per_hz
    describe_loads(model, plan, grid, area, patterns_mw)
    describe_machines(
        machines.settings[0],
        machines.units[area.hour],
        plan.regulating,
        grid.unit_status,
        dynamics.manual.is_started,
        area,
        scratch.governors,
        dynamics.motion,
    )


@inner
def _describe_orders(
    plan: PlanArrays, orders: Orders, manual: Manual, hours: Record, scratch: Scratch
) -> None:
    """The formula and the limits of this hour, and of the one that it ramps from."""
    reach = manual.status[0].reach
    for hour, formula, limits in (
        (hours.previous_hour, scratch.previous_formula, scratch.previous_limits),
        (hours.hour, scratch.formula, scratch.hour_limits),
    ):
        read_orders(orders, plan.regulating, hour, formula)
        set_physical_limits(plan, manual, hour, scratch.physical)
        set_allowed_limits(plan, manual, hour, reach, formula.offset_mw, scratch.physical, limits)


@inner
def _calls_operator(dynamics: Dynamics, time_s: int) -> bool:
    status = dynamics.manual.status[0]
    has_waited = dynamics.motion.system[0].beyond_reserves_s > status.delay_s
    return bool(has_waited and time_s >= status.reviewed_until_s)


@inner
def _copy_motion(source: Motion, target: Motion) -> None:
    target.system[0] = source.system[0]
    for unit in range(len(source.power_mw)):
        target.power_mw[unit] = source.power_mw[unit]
        target.reference_mw[unit] = source.reference_mw[unit]
        target.correction_mw[unit] = source.correction_mw[unit]


@inner
def _copy_stores(source: Table, target: Table) -> None:
    for store in range(len(source)):
        target[store] = source[store]


@inner
def _play(
    model: ModelArrays,
    plan: PlanArrays,
    grid: GridArrays,
    stores: Table,
    dynamics: Dynamics,
    scratch: Scratch,
    seconds: range,
    steps: Steps,
    first_row: int,
) -> int:
    """Play these seconds into ``steps``. Returns how many passed before a reason to stop."""
    machines, agc_inputs, errors_mw, motion, manual, output = dynamics
    settings = machines.settings[0]
    system = motion.system[0]
    area = scratch.area[0]
    for count, time_s in enumerate(seconds):
        if has_collapsed(settings, area, system) or _calls_operator(dynamics, time_s):
            return count
        row = first_row + count
        step = steps.table[row]
        logged = output.seconds[time_s]
        clear_step(step, time_s, time_s + 1, steps.pattern_weights[row])
        start = ramp_at(area, time_s % 3600)
        end = ramp_at(area, time_s % 3600 + 1)
        stage_mw = settings.shed_share * sheddable_at(area, start)
        dropped_mw = system.stage * stage_mw

        # The AGC's request reaches the governors.
        set_limits(
            scratch.previous_limits,
            scratch.hour_limits,
            plan.regulating,
            agc_inputs.unit_is_available,
            end,
            scratch.limits,
        )
        limit_requests_to_stores(stores, plan, agc_inputs.unit_is_available, end, scratch.limits)
        unmet_mw = request_corrections(
            settings,
            scratch.formula,
            scratch.previous_formula,
            agc_inputs,
            end,
            dropped_mw,
            scratch.limits,
            system,
            scratch.correction_mw,
        )
        following = move_references(
            plan,
            machines.units,
            grid.unit_status,
            manual.is_started,
            start,
            end,
            scratch.correction_mw,
            scratch.limits,
            scratch.governors,
            motion.reference_mw,
            output.set_points_mw[row],
        )
        draw_on_stores(stores, plan, area.hour, scratch.governors, motion.power_mw)

        # The operator sheds or curtails what the units are not allowed to cover.
        site_mw = steps.site_mw[row]  # It holds the outputs until write_down.
        end_mw = scratch.site_mw_at_end
        step.withheld_mw, step.released_mw, step.curtailment_mw = site_outputs(
            model.sites, plan.sites, manual.sites, grid, start, errors_mw[time_s], site_mw
        )
        step.operator_mw = manual.status[0].ordered_mw
        site_outputs(
            model.sites, plan.sites, manual.sites, grid, end, errors_mw[time_s + 1], end_mw
        )
        up_mw, down_mw = reserve_margins(plan, grid, area, end, end_mw, scratch.limits, dropped_mw)
        shortage_mw = min(down_mw, 0.0) - min(up_mw, 0.0) if agc_inputs.has_operator else 0.0
        is_beyond = abs(shortage_mw) > ROUNDING_MW
        system.beyond_reserves_s = system.beyond_reserves_s + 1 if is_beyond else 0
        action_mw = operator_action(settings, system, shortage_mw)
        relay_share = system.stage * settings.shed_share
        second = Second(
            apply_action(model.sites, area, start, action_mw, relay_share, site_mw),
            apply_action(model.sites, area, end, action_mw, relay_share, end_mw),
            stage_mw,
        )

        # The second is written down as it starts, and then it passes.
        write_down(
            plan,
            grid,
            settings,
            area,
            scratch.governors,
            scratch.correction_mw,
            second,
            start,
            motion,
            steps,
            row,
            logged,
        )
        price_second(model, plan, grid, manual.is_started, area.hour, steps.unit_mw[row], step)
        if grid.has_openings:
            charge_openings(model, plan, grid, start, errors_mw[time_s], step)
        integrate(settings, machines.shed_below_hz, area, scratch.governors, second, motion, logged)
        restore_load(settings, system, up_mw >= stage_mw)
        logged.stage = system.stage
        logged.has_deficit = step.deficit_mw > 0

        is_cycle = (time_s + 1) % settings.agc_period_s == 0
        if is_cycle and settings.agc and not agc_inputs.is_bypassed:
            covered_mw = shortage_mw if action_mw else 0.0
            run_agc_cycle(settings, system, logged.ace_mw, following, unmet_mw, covered_mw)
        if have_news(stores):
            return count + 1
    return len(seconds)
