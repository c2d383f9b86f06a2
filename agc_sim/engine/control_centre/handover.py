"""Put a dispatch in force, so that the units and the AGC go on from where they are."""

import numpy as np

from agc_sim.engine.control_centre import supervision
from agc_sim.engine.kernels.common.records import Table
from agc_sim.engine.kernels.dynamic.records import JOINT
from agc_sim.engine.manual_state import unit_ranges
from agc_sim.engine.model.dispatched_plan import NOW, DispatchedPlan
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.run import Run
from scenarios.arrays import Floats


def put_in_force(run: Run, before: PreparedPlan, plan: DispatchedPlan) -> None:
    state = run.state
    manual = run.manual()
    state.centre.plan = plan
    state.centre.is_outdated = True
    run.model = plan.model
    run.reconnect()
    manual.arrays = manual.arrays._replace(ranges=_ranges(plan))
    manual.status["steered_hour"] = state.time_s // 3600  # The dispatch steers the stores.
    if not isinstance(before, DispatchedPlan):
        return
    run.dispatching.rows_before = run.dispatching.rows
    if state.dynamic:
        _take_losses_from_integrals(run, before, plan)
        return
    change_mw = before.scheduled.p_mw[NOW] - plan.scheduled.p_mw[NOW]
    if run.model.control_period_s:
        change_mw += _at_once_mw(run, before, plan)
        manual.status["sudden_s"] = state.time_s
    manual.add_to_offsets(change_mw, state.grid.connections.units)


def _ranges(plan: DispatchedPlan) -> Table:
    """With dynamics, a unit that has just been started then ramps from 0 to its base point."""
    ranges = unit_ranges(plan.model.study)
    before, now = plan.both
    ranges["min_mw"][0, now.is_running & ~before.is_running] = 0.0
    return ranges


def _take_losses_from_integrals(run: Run, before: DispatchedPlan, plan: DispatchedPlan) -> None:
    """A loss that the AGC found by the ACE is in the base points from here on."""
    assert run.state.dynamic
    covered_mw = supervision.left_to_ace_mw(run, before) - supervision.left_to_ace_mw(run, plan)
    controllers = run.state.dynamic.state.controllers
    for name in ("integral_mw", "estimate_mw"):
        controllers[name][:JOINT] += covered_mw[NOW]
        controllers[name][JOINT] += covered_mw[NOW].sum()


def _at_once_mw(run: Run, before: DispatchedPlan, plan: DispatchedPlan) -> Floats:
    """[unit] With a control period, loads and limits step from one interval to the next.

    The units take as much of that step at once, as they do an hourly one. They ramp for the rest.
    """
    is_connected = run.state.grid.connections.units
    scheduled = plan.scheduled
    fleet = plan.model.study.fleet
    output_mw = before.scheduled.p_mw[NOW] + run.manual().arrays.units["offset_mw"]
    was_running, is_running = (each.is_running & is_connected for each in plan.both)
    within_mw = output_mw.clip(fleet.min_mw[NOW], fleet.max_mw[NOW])
    has_stopped = was_running & ~is_running & scheduled.on[0]
    moved_mw = np.where(is_running, within_mw, output_mw * ~has_stopped)
    is_link_end = plan.model.study.grid.units.is_link_end & is_connected
    moved_mw = np.where(is_link_end, scheduled.p_mw[NOW], moved_mw)

    rest_mw = _rise_in_demand_mw(run, before, plan) - (moved_mw - output_mw).sum()
    reserve_mw = scheduled.up_mw[NOW] if rest_mw > 0 else -scheduled.down_mw[NOW]
    for target_mw in (scheduled.p_mw[NOW], scheduled.p_mw[NOW] + reserve_mw):
        gap_mw = (target_mw - moved_mw) * (is_running & ~run.manual().is_held)
        helps_mw = np.where(gap_mw * rest_mw > 0, gap_mw, 0.0)
        if helps_mw.any():
            helps_mw *= min(rest_mw / helps_mw.sum(), 1.0)
            moved_mw += helps_mw
            rest_mw -= helps_mw.sum()
    return np.asarray(moved_mw - output_mw)


def _rise_in_demand_mw(run: Run, before: DispatchedPlan, plan: DispatchedPlan) -> float:
    """Net of the sites, had their errors persisted. The kernel then counts only a real change."""
    state = run.state
    script = state.script
    connections = state.grid.connections
    last_s = state.time_s - 1
    last_mw = script.errors_mw[script.step_at(last_s)]
    (persisted_mw,) = run.simulator.market.persisted_mw(
        last_s, last_mw, script.measured_sites, np.array([state.time_s])
    )
    errors_mw = plan.errors_at_grid_mw(NOW, persisted_mw)
    remembered_mw = run.manual().arrays.errors["now_mw"]
    remembered_mw[:] = np.where(np.isnan(remembered_mw), np.nan, errors_mw)
    sites_mw = plan.site_mw[NOW] + errors_mw
    sites_before_mw = before.site_mw[NOW] + before.errors_at_grid_mw(NOW, last_mw)
    load_mw = plan.model.study.load_mw[NOW] - plan.dispatch.shed_mw
    load_before_mw = before.model.study.load_mw[NOW] - before.dispatch.shed_mw
    of_loads_mw = (load_mw - load_before_mw) @ connections.loads
    return float(of_loads_mw - (sites_mw - sites_before_mw) @ connections.sites)
