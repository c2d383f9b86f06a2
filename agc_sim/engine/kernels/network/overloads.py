"""Check a balanced block of steps for overloads, run the protection, and keep the accounts."""

import numpy as np

from agc_sim.engine.kernels.common.accounting import add_to_totals, follow_amounts, follow_overloads
from agc_sim.engine.kernels.common.progress import drop_back
from agc_sim.engine.kernels.common.records import (
    CALLS_OPERATOR,
    REACHED,
    TRIPPED,
    VIOLATION_MW,
    Inputs,
    Protection,
    Steps,
)
from agc_sim.engine.kernels.network.ac_steps import add_ac_accounts, take_ac_flows
from agc_sim.engine.kernels.network.flows import (
    Patterns,
    Screen,
    add_flows,
    list_suspects,
    reroute,
    reroute_bounds,
    update_pattern_flows,
    widen_bounds,
)
from scenarios.arrays import Floats, Ints, inner
from scenarios.records import Record, Table


@inner
def check_block(
    inputs: Inputs,
    block: Steps,
    is_guaranteed: bool,
    patterns: Patterns,
    screen: Screen,
    progress: Record,
) -> None:
    """Find the flows, run the protection and keep the accounts, step by step until a line trips.

    In AC the flows are apparent power, or with no solution those of the DC model.
    """
    protection = inputs.protection
    monitoring = inputs.monitoring
    output = inputs.output
    keeps_flows = len(output.flows_mw) > 0
    suspects = 0
    is_ac = len(inputs.ac.status) > 0
    if is_ac and inputs.ac.status[0].is_solved:
        suspects = take_ac_flows(inputs.ac.branches, len(block.table), screen)
    elif is_ac or keeps_flows or progress.follows_a_line or not is_guaranteed:
        suspects = _find_flows(inputs, progress, block, patterns, screen, keeps_flows)
    lines = screen.lines[:suspects]
    rating_mw = inputs.grid.rating_mw
    is_protected = min(protection.delay_s, protection.instant_above) < np.inf

    for index in range(len(block.table)):
        step = block.table[index]
        flows_mw = screen.flows_mw[index]
        if progress.wakes_operator and _is_overloaded(lines, flows_mw, rating_mw):
            progress.stop = CALLS_OPERATOR
            break
        if is_protected:
            run_relays(protection, monitoring.relays, lines, flows_mw, rating_mw, step, progress)
        if step.end_s > step.start_s:
            ended = output.episodes
            follow_overloads(
                monitoring.overloads, lines, flows_mw, rating_mw, step, ended, progress
            )
            follow_amounts(monitoring.amounts, step, ended, progress)
            add_to_totals(inputs, block, index, progress)
            if is_ac:
                add_ac_accounts(inputs, step, progress)
            if keeps_flows:
                _spread(lines, flows_mw, output.flows_mw[progress.steps_kept])
            progress.steps_kept += output.keeps_steps
            progress.time_s = step.end_s
        if progress.stop != REACHED:
            break

    progress.follows_a_line = False
    for line in lines:
        if monitoring.overloads[line].is_open or monitoring.relays[line].has_picked_up:
            progress.follows_a_line = True


@inner
def _is_overloaded(lines: Ints, flows_mw: Floats, rating_mw: Floats) -> bool:
    is_over = False
    for position in range(len(lines)):
        is_over |= abs(flows_mw[position]) > rating_mw[lines[position]] + VIOLATION_MW
    return is_over


@inner
def _spread(lines: Ints, flows_mw: Floats, by_branch_mw: Floats) -> None:
    for branch in range(len(by_branch_mw)):
        by_branch_mw[branch] = 0.0
    for position in range(len(lines)):
        by_branch_mw[lines[position]] = flows_mw[position]


@inner
def _find_flows(
    inputs: Inputs,
    progress: Record,
    block: Steps,
    patterns: Patterns,
    screen: Screen,
    every_line: bool,
) -> int:
    """List the suspect lines in ``screen``, with their flows. Returns their count."""
    plan = inputs.plan
    grid = inputs.grid
    update_pattern_flows(patterns, block.pattern_weights, inputs.model.buses, inputs.model.ptdf)
    injections = (
        (block.unit_mw, plan.unit_ptdf),
        (block.site_mw, grid.site_ptdf),
        (block.pattern_weights, patterns.flows_mw),
    )

    scheduled_mw = plan.flows_mw[progress.hour]
    for line in range(len(scheduled_mw)):
        screen.intact.centre_mw[line] = scheduled_mw[line]
        screen.intact.radius_mw[line] = 0.0
    for weights, injection_ptdf in injections:
        widen_bounds(screen.intact, weights, injection_ptdf)
    reroute_bounds(screen.intact, grid, screen.rerouted)
    suspects = list_suspects(screen, grid, inputs.monitoring, progress.follows_a_line, every_line)
    if not suspects:
        return 0

    count = suspects + len(grid.open_branches)
    for step in range(len(block.table)):
        for position in range(count):
            screen.flows_mw[step, position] = scheduled_mw[screen.lines[position]]
    for weights, injection_ptdf in injections:
        add_flows(screen, count, weights, injection_ptdf)
    reroute(screen, suspects, len(block.table), grid.lodf)
    return suspects


@inner
def run_relays(
    protection: Protection,
    relays: Table,
    lines: Ints,
    flows_mw: Floats,
    rating_mw: Floats,
    step: Record,
    progress: Record,
) -> None:
    """If one of ``lines`` trips within the step, end the step there and stop.

    Of lines that are due together, the most loaded trips first.
    """
    for position in range(len(lines)):
        line = lines[position]
        relay = relays[line]
        size_mw = abs(flows_mw[position])
        due_s = step.end_s + 1.0
        if size_mw > protection.pickup * rating_mw[line] + VIOLATION_MW:
            if not relay.has_picked_up:
                relay.has_picked_up = True
                break_s = step.start_s - relay.dropped_s
                is_resumed = break_s < protection.reset_s
                relay.since_s = relay.since_s + break_s if is_resumed else step.start_s
            due_s = max(relay.since_s + protection.delay_s, float(step.start_s))
        else:
            drop_back(relay, step.start_s)
        if size_mw > protection.instant_above * rating_mw[line] + VIOLATION_MW:
            due_s = float(step.start_s)

        loading = size_mw / rating_mw[line]
        is_more_loaded = progress.stop == TRIPPED and loading > progress.tripped_loading + 1e-9
        if due_s < step.end_s or (due_s == step.end_s and is_more_loaded):
            step.end_s = int(due_s)
            progress.stop = TRIPPED
            progress.tripped_branch = line
            progress.tripped_loading = loading
