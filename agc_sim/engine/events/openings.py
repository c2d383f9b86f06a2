"""A running unit that an action cuts off has stopped, and it starts when it is put back."""

import numpy as np

from agc_sim.engine.events.commitment import cost_of_change, is_running, last_switch_s, on_line
from agc_sim.engine.run import Run
from scenarios.arrays import Bools
from scenarios.events import clock


def switch_units(run: Run, was_on_line: Bools) -> None:
    """Pay for the starts and stops since then, and remember when they were."""
    change = on_line(run).astype(int) - was_on_line
    run.pay(cost_of_change(run, change))
    for unit in np.flatnonzero(change).tolist():
        run.state.grid.switched_s[unit] = run.state.time_s


def why_not_open(run: Run, branch: int) -> str | None:
    """None if each unit that it would cut off has had its minimum up time."""
    study = run.model.study
    grid = run.state.grid
    for unit in _switched_by(run, {*grid.out, branch}):
        since_s = max(last_switch_s(run, unit), grid.switched_s.get(unit, -np.inf))
        until_s = since_s + 3600 * study.grid.units.min_up_h[unit]
        if run.state.time_s < until_s:
            name = study.system.unit_names[unit]
            return f"it would cut off {name}, whose minimum up time lasts until {clock(until_s)}"
    return None


def why_not_close(run: Run, branch: int) -> str | None:
    """None if each unit that it would put back has had its minimum down time and start time."""
    study = run.model.study
    units = study.grid.units
    grid = run.state.grid
    for unit in _switched_by(run, set(grid.out) - {branch}):
        off_s = max(3600 * units.min_down_h[unit], np.ceil(60 * units.start_time_min[unit]))
        until_s = grid.switched_s.get(unit, -np.inf) + off_s
        if run.state.time_s < until_s:
            name = study.system.unit_names[unit]
            return f"it would put back {name}, which cannot run again until {clock(until_s)}"
    return None


def _switched_by(run: Run, out: set[int]) -> list[int]:
    """The running units that would be cut off or put back, were these the elements out."""
    differs = run.model.connections(out).units != run.state.grid.connections.units
    return list(np.flatnonzero(is_running(run) & differs).tolist())
