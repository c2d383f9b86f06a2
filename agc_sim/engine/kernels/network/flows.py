"""The flows of a block of steps.

Most lines are nowhere near their rating. Interval arithmetic bounds every flow over the block, and
only the lines that this cannot clear are worked out. That only ever skips work, so the results are
those of working out every line in every step.
"""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.records import BLOCK_STEPS, VIOLATION_MW, GridArrays, Monitoring
from scenarios.arrays import Bools, Floats, Ints, allocating, inner
from scenarios.records import Table


class Patterns(NamedTuple):
    """The patterns of one hour. Their flows are worked out when they are first needed."""

    injection_mw: Floats  # [pattern, bus]
    flows_mw: Floats  # [pattern, branch] with every branch in service
    has_flows: Bools  # [pattern]


class Bounds(NamedTuple):
    """[branch] an interval that holds its flow in every step of a block."""

    centre_mw: Floats
    radius_mw: Floats


class Screen(NamedTuple):
    """Scratch space. ``lines`` lists the lines to work out, and then the open branches."""

    intact: Bounds  # with every branch in service
    rerouted: Bounds
    lines: Ints
    ptdf: Floats  # [position in lines] of one injection
    flows_mw: Floats  # [step, position in lines]


@allocating
def new_patterns(count: int, buses: int, branches: int) -> Patterns:
    return Patterns(
        np.empty((count, buses)), np.empty((count, branches)), np.empty(count, np.bool_)
    )


@allocating
def new_screen(branches: int) -> Screen:
    return Screen(
        Bounds(np.empty(branches), np.empty(branches)),
        Bounds(np.empty(branches), np.empty(branches)),
        np.empty(branches, np.int64),
        np.empty(branches),
        np.empty((BLOCK_STEPS, branches)),
    )


@inner
def _is_used(weights: Floats, column: int) -> bool:
    used = False
    for step in range(len(weights)):
        used |= weights[step, column] != 0
    return used


@inner
def update_pattern_flows(patterns: Patterns, weights: Floats, buses: Table, ptdf: Floats) -> None:
    for pattern in range(len(patterns.has_flows)):
        if patterns.has_flows[pattern] or not _is_used(weights, pattern):
            continue
        patterns.has_flows[pattern] = True
        flows_mw = patterns.flows_mw[pattern]
        for line in range(len(flows_mw)):
            flows_mw[line] = 0.0
        for bus in range(len(buses)):
            injection_mw = patterns.injection_mw[pattern, bus]
            if injection_mw != 0:
                row = buses[bus].ptdf_row
                for line in range(len(flows_mw)):
                    flows_mw[line] += injection_mw * ptdf[row, line]


@inner
def widen_bounds(bounds: Bounds, weights: Floats, ptdf: Floats) -> None:
    """By what ``weights[step, injection]`` can add through ``ptdf[injection, branch]``."""
    centre_mw, radius_mw = bounds
    for injection in range(len(ptdf)):
        least = weights[0, injection]
        greatest = least
        for step in range(1, len(weights)):
            least = min(least, weights[step, injection])
            greatest = max(greatest, weights[step, injection])
        if least == 0 and greatest == 0:
            continue
        middle = (greatest + least) / 2
        half = (greatest - least) / 2
        for line in range(len(centre_mw)):
            centre_mw[line] += middle * ptdf[injection, line]
            radius_mw[line] += half * abs(ptdf[injection, line])


@inner
def reroute_bounds(intact: Bounds, grid: GridArrays, rerouted: Bounds) -> None:
    """From the bounds with every branch in service to those on the grid as it is."""
    for line in range(len(intact.centre_mw)):
        rerouted.centre_mw[line] = intact.centre_mw[line]
        rerouted.radius_mw[line] = intact.radius_mw[line]
    for position in range(len(grid.open_branches)):
        centre_mw = intact.centre_mw[grid.open_branches[position]]
        radius_mw = intact.radius_mw[grid.open_branches[position]]
        for line in range(len(intact.centre_mw)):
            rerouted.centre_mw[line] += centre_mw * grid.lodf[position, line]
            rerouted.radius_mw[line] += radius_mw * abs(grid.lodf[position, line])


@inner
def list_suspects(
    screen: Screen, grid: GridArrays, monitoring: Monitoring, follows_a_line: bool, every: bool
) -> int:
    """List the live lines that may be over their rating, or just were. Returns their count."""
    count = 0
    for line in range(len(grid.rating_mw)):
        greatest_mw = abs(screen.rerouted.centre_mw[line]) + screen.rerouted.radius_mw[line]
        is_suspect = every | (greatest_mw > grid.rating_mw[line] + VIOLATION_MW / 2)
        if follows_a_line:
            is_suspect |= monitoring.overloads[line].is_open | monitoring.relays[line].has_picked_up
        if is_suspect and grid.branch_is_live[line]:
            screen.lines[count] = line
            count += 1
    for position in range(len(grid.open_branches)):
        screen.lines[count + position] = grid.open_branches[position]
    return count


@inner
def add_flows(screen: Screen, count: int, weights: Floats, ptdf: Floats) -> None:
    """On the first ``count`` lines, from ``weights[step, injection]``."""
    for injection in range(len(ptdf)):
        if not _is_used(weights, injection):
            continue
        for position in range(count):
            screen.ptdf[position] = ptdf[injection, screen.lines[position]]
        for step in range(len(weights)):
            weight = weights[step, injection]
            for position in range(count):
                screen.flows_mw[step, position] += weight * screen.ptdf[position]


@inner
def reroute(screen: Screen, suspects: int, steps: int, lodf: Floats) -> None:
    """Move what the open branches would carry onto the suspects."""
    for step in range(steps):
        flows_mw = screen.flows_mw[step]
        for branch in range(len(lodf)):
            carried_mw = flows_mw[suspects + branch]
            for position in range(suspects):
                flows_mw[position] += carried_mw * lodf[branch, screen.lines[position]]
