"""The bookkeeping of one call of a kernel: its progress, and its blocks of steps."""

from agc_sim.engine.kernels.common.quantities import QUANTITIES
from agc_sim.engine.kernels.common.records import (
    BLOCK_STEPS,
    OUTPUT_FULL,
    REACHED,
    Monitoring,
    Steps,
    Stop,
)
from scenarios.arrays import Bools, allocating, inner
from scenarios.records import Record, Table

_QUANTITIES = len(QUANTITIES)


@inner
def begin(progress: Record, start_s: int, monitoring: Monitoring, branch_is_live: Bools) -> None:
    """Take up what the last call was following. The relay of a line that is out drops back."""
    progress.stop = REACHED
    progress.time_s = start_s
    progress.steps_kept = 0
    progress.episodes_ended = 0
    progress.episodes_open = 0
    progress.tripped_branch = -1
    progress.tripped_loading = 0.0
    progress.run_hour = -1
    progress.follows_a_line = False
    progress.wakes_operator = False
    for episode in monitoring.amounts:
        progress.episodes_open += episode.is_open
    for line in range(len(branch_is_live)):
        if monitoring.overloads[line].is_open or monitoring.relays[line].has_picked_up:
            progress.follows_a_line = True
            progress.episodes_open += monitoring.overloads[line].is_open
            if not branch_is_live[line]:
                drop_back(monitoring.relays[line], start_s)


@inner
def drop_back(relay: Record, time_s: int) -> None:
    if relay.has_picked_up:
        relay.has_picked_up = False
        relay.dropped_s = time_s


@inner
def report(progress: Record) -> Stop:
    return Stop(
        reason=progress.stop,
        time_s=progress.time_s,
        steps_kept=progress.steps_kept,
        episodes_ended=progress.episodes_ended,
        episodes_open=progress.episodes_open,
        tripped_branch=progress.tripped_branch,
        tripped_loading=progress.tripped_loading,
    )


@inner
def enter_hour(progress: Record, run_hours: Table, has_flows: Bools) -> bool:
    """Returns whether the time reached is in a new hour. The patterns' flows then lapse."""
    if progress.run_hour == progress.time_s // 3600:
        return False
    progress.run_hour = progress.time_s // 3600
    progress.hour = run_hours[progress.run_hour].hour
    for pattern in range(len(has_flows)):
        has_flows[pattern] = False
    return True


@inner
def goes_on(progress: Record, until_s: int, steps: Table, episodes: Table) -> bool:
    """Whether another block is due and has room. Half of ``episodes`` holds all that it can end."""
    if progress.time_s >= until_s or progress.stop != REACHED:
        return False
    if progress.steps_kept == len(steps) or 2 * progress.episodes_ended > len(episodes):
        progress.stop = OUTPUT_FULL
        return False
    return True


@inner
def room_for_block(progress: Record, steps: Table) -> int:
    """The most steps that the next block may have."""
    return int(min(len(steps) - progress.steps_kept, BLOCK_STEPS))


@inner
def clear_step(steps: Steps, index: int, start_s: int, end_s: int) -> None:
    for quantity in range(_QUANTITIES):
        steps.quantities[index, quantity] = 0.0
    for pattern in range(steps.pattern_weights.shape[1]):
        steps.pattern_weights[index, pattern] = 0.0
    steps.table[index].start_s = start_s
    steps.table[index].end_s = end_s


@allocating
def rows_of(steps: Steps, first: int, count: int) -> Steps:
    rows = slice(first, first + count)
    return Steps(
        table=steps.table[rows],
        quantities=steps.quantities[rows],
        unit_mw=steps.unit_mw[rows],
        site_mw=steps.site_mw[rows],
        pattern_weights=steps.pattern_weights[rows],
    )
