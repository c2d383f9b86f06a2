"""Orders for capacity beyond the reserves. They arrive late, and so do their cancellations."""

import numpy as np

from agc_sim.engine.kernels.common.records import VIOLATION_MW
from agc_sim.engine.manual_state import Order
from agc_sim.engine.run import Run
from scenarios.arrays import Bools, Floats


def needed_for(run: Run, asked_mw: Floats | None) -> Floats:
    """[unit] The part of these corrections beyond the reserves, and within the units' limits."""
    study = run.model.study
    if asked_mw is None or study.simulation.order_delay_s is None:
        return np.zeros(len(study.grid.units))
    plan = run.state.centre.plan.scheduled
    hour = run.hour
    lowest_mw = np.minimum(study.fleet.min_mw[hour] - plan.p_mw[hour], 0.0)
    highest_mw = np.maximum(study.fleet.max_mw[hour] - plan.p_mw[hour], 0.0)
    asked_mw = asked_mw.clip(lowest_mw, highest_mw)
    beyond_mw = asked_mw - asked_mw.clip(-plan.down_mw[hour], plan.up_mw[hour])
    return np.where(_can_be_ordered(run) & (np.abs(beyond_mw) > VIOLATION_MW), beyond_mw, 0.0)


def _can_be_ordered(run: Run) -> Bools:
    """[unit] It runs or is starting, and the script does not hold it."""
    manual = run.manual()
    is_coming = run.state.centre.plan.scheduled.on[run.hour].copy()
    is_coming[list(manual.starts)] = True
    return np.asarray(is_coming & run.state.grid.connections.units & ~manual.is_held)


def place(run: Run, asked_mw: Floats | None) -> None:
    """What these corrections need, if that is not yet ordered. None cancels all."""
    manual = run.state.manual
    delay_s = run.model.study.simulation.order_delay_s
    if manual is None or delay_s is None:
        return
    needed_mw = needed_for(run, asked_mw)
    latest_mw = manual.orders[-1].mw if manual.orders else manual.arrays.units["ordered_mw"]
    if np.abs(needed_mw - latest_mw).max() <= VIOLATION_MW:
        return
    manual.orders += (Order(run.state.time_s + delay_s, needed_mw),)
    if delay_s:
        run.at(manual.orders[-1].due_s, _arrive)
    else:
        _arrive(run)


def _arrive(run: Run) -> None:
    manual = run.manual()
    units = manual.arrays.units
    order = manual.orders[0]
    manual.orders = manual.orders[1:]
    for unit in np.flatnonzero(np.sign(order.mw) != np.sign(units["ordered_mw"])).tolist():
        detail = f"{order.mw[unit]:+,.1f} MW" if order.mw[unit] else "lifted"
        run.note("order_arrived", run.model.study.system.first_unit + unit, detail=detail)
    units["ordered_mw"] = order.mw
