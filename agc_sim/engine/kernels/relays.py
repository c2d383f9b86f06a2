"""Overload protection: a delayed stage and an instant one."""

from agc_sim.engine.kernels.records import TRIPPED, VIOLATION_MW, Protection, Record, Table
from scenarios.arrays import Floats, Ints, inner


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
                relay.since_s = step.start_s
            due_s = max(relay.since_s + protection.delay_s, float(step.start_s))
        else:
            relay.has_picked_up = False
        if size_mw > protection.instant_above * rating_mw[line] + VIOLATION_MW:
            due_s = float(step.start_s)

        loading = size_mw / rating_mw[line]
        is_more_loaded = progress.stop == TRIPPED and loading > progress.tripped_loading + 1e-9
        if due_s < step.end_s or (due_s == step.end_s and is_more_loaded):
            step.end_s = int(due_s)
            progress.stop = TRIPPED
            progress.tripped_branch = line
            progress.tripped_loading = loading
