"""Put a dispatch in force, so that the units and the AGC go on from where they are."""

import numpy as np

from agc_sim.engine.control_centre import supervision
from agc_sim.engine.control_centre.preview import ramps_mw_per_s, unit_range_mw
from agc_sim.engine.kernels.dynamic.records import JOINT
from agc_sim.engine.manual_state import unit_ranges
from agc_sim.engine.model.dispatched_plan import NOW, DispatchedPlan
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.run import Run
from scenarios.arrays import Floats
from scenarios.records import Table


def put_in_force(run: Run, before: PreparedPlan, plan: DispatchedPlan) -> None:
    state = run.state
    manual = run.manual()
    state.centre.plan = plan
    state.centre.is_outdated = True
    run.model = plan.model
    run.reconnect()
    manual.arrays = manual.arrays._replace(ranges=ranges_of(plan))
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


def ranges_of(plan: PreparedPlan) -> Table:
    """With dynamics, a unit that has just been started then ramps from 0 to its base point."""
    ranges = unit_ranges(plan.model.study)
    if isinstance(plan, DispatchedPlan):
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
    """[unit] With a control period, loads, limits, links and stores step into the next interval.

    The generators take that step at once, as they do an hourly one, up to an interval's ramp. They
    ramp for the rest of their way.
    """
    scheduled = plan.scheduled
    output_mw = before.scheduled.p_mw[NOW] + run.manual().arrays.units["offset_mw"]
    moved_mw = _after_own_steps_mw(run, before, plan, output_mw)
    rest_mw = _rise_in_demand_mw(run, before, plan) - (moved_mw - output_mw).sum()

    can_move = plan.both[NOW].is_running & run.state.grid.connections.units
    can_move &= plan.model.study.grid.units.is_generator & ~run.manual().is_held
    ramp_mw = ramps_mw_per_s(run) * run.simulator.market.intervals.length_s
    reach_mw = np.clip([output_mw - ramp_mw, output_mw + ramp_mw], *unit_range_mw(run))
    reserve_mw = scheduled.up_mw[NOW] if rest_mw > 0 else -scheduled.down_mw[NOW]
    for target_mw in (scheduled.p_mw[NOW], scheduled.p_mw[NOW] + reserve_mw):
        gap_mw = (target_mw.clip(*reach_mw) - moved_mw) * can_move
        helps_mw = np.where(gap_mw * rest_mw > 0, gap_mw, 0.0)
        if helps_mw.any():
            helps_mw *= min(rest_mw / helps_mw.sum(), 1.0)
            moved_mw += helps_mw
            rest_mw -= helps_mw.sum()
    return np.asarray(moved_mw - output_mw)


def _after_own_steps_mw(
    run: Run, before: DispatchedPlan, plan: DispatchedPlan, output_mw: Floats
) -> Floats:
    """[unit] A store steps as its base point does, or it would not have the energy counted on."""
    units = plan.model.study.grid.units
    is_connected = run.state.grid.connections.units
    was_running, is_running = (each.is_running & is_connected for each in plan.both)
    base_mw = plan.scheduled.p_mw[NOW]
    stepped_mw = output_mw + base_mw - before.scheduled.p_mw[NOW]
    towards_base_mw = base_mw.clip(np.fmin(output_mw, stepped_mw), np.fmax(output_mw, stepped_mw))
    is_steered = units.is_store & ~run.manual().is_held
    within_mw = np.where(is_steered, towards_base_mw, output_mw).clip(*unit_range_mw(run))
    has_stopped = was_running & ~is_running & plan.scheduled.on[0]
    moved_mw = np.where(is_running, within_mw, output_mw * ~has_stopped)
    return np.where(units.is_link_end & is_connected, base_mw, moved_mw)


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
