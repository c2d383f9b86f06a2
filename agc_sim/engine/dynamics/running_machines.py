"""The areas and the units in one hour and one state of the grid, as the kernels read them."""

import numpy as np

from agc_sim.engine.kernels.dynamic.records import AREA, MACHINE, SETTINGS, Machines
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.model.topology import Connections
from agc_sim.engine.state import State
from scenarios.arrays import Bools, Floats
from scenarios.dynamics.integration_step import require_stable_swings
from scenarios.dynamics.machines import Equipment, find_ties
from scenarios.records import Table, table

_REMEMBERED = 200


def machines_now(model: Model, state: State, steps_per_s: int) -> Machines:
    """The plan remembers them, since most runs meet the same few. Kernels only read them."""
    assert state.manual is not None
    known = state.centre.plan.machines
    is_started = state.manual.arrays.is_started
    ramp_s = state.centre.schedule_ramp_s(state.time_s, model.hour_at(state.time_s))
    basis = (state.time_s // 3600, state.grid.out, is_started.tobytes(), ramp_s, steps_per_s)
    if basis not in known:
        if len(known) >= _REMEMBERED:
            known.clear()
        known[basis] = _describe(model, state, ramp_s, steps_per_s)
    return known[basis]


def _describe(model: Model, state: State, ramp_s: float, steps_per_s: int) -> Machines:
    assert state.manual is not None
    equipment = model.equipment
    plan = state.centre.plan
    connections = state.grid.connections
    hours = model.arrays.run_hours[state.time_s // 3600]
    is_started = state.manual.arrays.is_started
    is_running = (plan.scheduled.on[hours["hour"]] | is_started) & connections.units
    inertia_by_bus = equipment.inertia_by_bus(is_running, connections.buses)
    ties = find_ties(equipment, connections.topology, inertia_by_bus)
    require_stable_swings(equipment, ties, steps_per_s)
    units = _units(equipment, plan, hours, connections, is_running, is_started)
    areas = _areas(equipment, plan, hours, connections, is_running, inertia_by_bus)
    return Machines(
        settings=_settings(equipment, hours, areas, ramp_s, plan.ramp_from_s, steps_per_s),
        areas=areas,
        units=units[plan.regulating],
        governors=equipment.governors[plan.regulating],
        by_area=equipment.areas.of_unit[plan.regulating].argsort(kind="stable"),
        bus_area=equipment.areas.of_bus,
        site_area=equipment.areas.of_site,
        synchronising=ties.synchronising,
        tie_damping=ties.damping,
        shed_below_hz=np.array(model.study.dynamics.shed_below_hz, dtype=float),
    )


def _settings(
    equipment: Equipment, hours: Table, areas: Table, ramp_s: float, from_s: int, steps_per_s: int
) -> Table:
    settings = equipment.study.dynamics
    return table(
        SETTINGS,
        hour=[hours["hour"]],
        previous_hour=hours["previous_hour"],
        schedule_ramp_s=ramp_s,
        ramp_from_s=from_s,
        steps_per_s=steps_per_s,
        samples_per_s=settings.samples_per_s,
        has_inertia=areas["all_inertia"].any(),
        has_followers=not areas["all_inertia"].all(),
        agc=settings.agc,
        is_by_area=settings.control == "by-area",
        agc_period_s=settings.agc_period_s,
        delay_s=settings.telemetry.delay_s,
        operator_delay_s=settings.operator_delay_s,
        shed_share=settings.shed_share,
        shed_delay_s=settings.shed_delay_s,
        restore_after_s=settings.restore_after_s,
        **equipment.swing_settings(),
    )


def _units(
    equipment: Equipment,
    plan: PreparedPlan,
    hours: Table,
    connections: Connections,
    is_running: Bools,
    is_started: Bools,
) -> Table:
    """Inertia and governor leave with their unit."""
    fleet = equipment.study.fleet
    hour = hours["hour"]
    on = plan.scheduled.on
    return table(
        MACHINE,
        is_connected=connections.units,
        is_switching=(on[hour] != on[hours["previous_hour"]]) & ~is_started,
        min_mw=fleet.min_mw[hour] * is_running,
        max_mw=fleet.max_mw[hour] * is_running,
        inertia=equipment.inertia * is_running,
        response_mw_per_hz=equipment.response_mw_per_hz * is_running,
        ramp_mw_per_s=equipment.ramp_mw_per_s,
    )


def _areas(
    equipment: Equipment,
    plan: PreparedPlan,
    hours: Table,
    connections: Connections,
    is_running: Bools,
    inertia_by_bus: Floats,
) -> Table:
    areas = equipment.areas
    unit_counts = np.bincount(areas.of_unit[plan.regulating], minlength=len(areas))
    is_live = areas.are_live(connections.buses)
    all_inertia = areas.add_up(inertia_by_bus, areas.of_bus)
    tie_buses = areas.add_up(equipment.is_tie & connections.buses, areas.of_bus)
    scheduled_mw = plan.by_area.scheduled_mw(connections)[[hours["previous_hour"], hours["hour"]]]
    previous_mw, now_mw = areas.among_live(scheduled_mw, connections.buses)
    trip_below_hz = np.full(len(areas), np.inf)
    np.minimum.at(trip_below_hz, areas.of_unit[is_running], equipment.trip_below_hz[is_running])
    return table(
        AREA,
        first=unit_counts.cumsum() - unit_counts,
        last=unit_counts.cumsum(),
        is_live=is_live,
        leader=areas.nearest(all_inertia > 0),
        has_ties=is_live & ((tie_buses > 0) | (is_live.sum() > 1)),
        tie_buses=tie_buses,
        outside_mw=areas.add_up(equipment.outside_mw(connections.buses), areas.of_bus),
        own_inertia=areas.add_up(equipment.inertia * is_running, areas.of_unit),
        all_inertia=all_inertia,
        per_inertia=1 / np.where(all_inertia > 0, all_inertia, np.inf),
        damping_per_hz=equipment.area_damping_per_hz,
        damping_mw_per_hz=equipment.area_damping_mw_per_hz,
        bias_mw_per_hz=plan.by_area.bias_mw_per_hz[hours["hour"]] * is_live,
        scheduled_mw=now_mw,
        previous_scheduled_mw=previous_mw,
        trip_below_hz=trip_below_hz,
    )
