"""A plan in the form that the kernels read, and what it means for each control area."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from agc_sim.engine.kernels.common.records import (
    PLANNED_HOUR,
    PLANNED_SITE,
    PLANNED_UNIT,
    RESERVE,
    Codes,
    PlanArrays,
    SetPoints,
)
from agc_sim.engine.kernels.dynamic.records import Machines
from agc_sim.engine.model.lookup_table import Lookup, LookupTable
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.topology import Connections
from scenarios.arrays import Bools, Floats, Ints
from scenarios.dynamics.machines import Equipment
from scenarios.records import Table, table
from scheduler.plan import COSTS, Plan


class AreaPlan:
    def __init__(self, equipment: Equipment, plan: Plan) -> None:
        areas = equipment.areas
        self._equipment = equipment
        self._plan = plan
        self.schedule_ramp_s = _schedule_ramp_s(equipment, plan)  # [hour]
        self.bias_mw_per_hz = _bias_mw_per_hz(equipment, plan)  # [hour, area]
        self._planned = equipment.study.system.without(plan.basis)
        self._scheduled_mw = areas.balanced(
            areas.exports_mw(plan.p_mw, plan.site_mw, self._planned)
        )

    def scheduled_mw(self, connections: Connections) -> Floats:
        """[hour, area] the net exports over AC ties.

        A link is a tie too. When it is lost, the AC ties take over its part of the interchange.
        """
        areas = self._equipment.areas
        is_link_end = self._equipment.study.grid.units.is_link_end
        is_lost = is_link_end & self._planned.units & ~connections.units
        if not is_lost.any():
            return self._scheduled_mw
        lost_mw = areas.add_up(self._plan.p_mw * is_lost, areas.of_unit)
        return self._scheduled_mw - areas.balanced(lost_mw)

    def lost_mw(self, connections: Connections) -> Floats:
        """[hour, area] what each is short of, before any error or correction."""
        areas = self._equipment.areas
        exports_mw = areas.exports_mw(self._plan.p_mw, self._plan.site_mw, connections.left)
        lost_mw = self.scheduled_mw(connections) - exports_mw
        more_load_mw = connections.load_step_mw
        if connections.shed_mw.any():
            more_load_mw = more_load_mw - connections.ordered_shed_mw()
        lost_mw += areas.add_up(more_load_mw * connections.loads, areas.of_bus)
        return areas.among_live(lost_mw, connections.buses)


def _schedule_ramp_s(equipment: Equipment, plan: Plan) -> Floats:
    """It is longer than usual if a unit that stays on needs that to reach its new dispatch."""
    stays_on = plan.on & np.roll(plan.on, 1, axis=0)
    change_mw = np.abs(plan.p_mw - np.roll(plan.p_mw, 1, axis=0)) * stays_on
    needed_s = (change_mw / equipment.ramp_mw_per_s).max(axis=1)
    return np.asarray(needed_s.clip(equipment.study.dynamics.schedule_ramp_s, 3600))


def _bias_mw_per_hz(equipment: Equipment, plan: Plan) -> Floats:
    """Unless it is given, it is the response of the area's own units and load."""
    areas = equipment.areas
    bias = areas.add_up(plan.on * equipment.response_mw_per_hz, areas.of_unit)
    bias += equipment.damping_mw_per_hz()
    for position, area in enumerate(areas.settings):
        if given := area.bias_mw_per_hz or equipment.study.dynamics.bias_mw_per_hz:
            bias[:, position] = given
    return bias


class PreparedPlan:
    """The original plan, or a new one after an outage, with all that follows from it."""

    ramp_from_s = 0  # with dynamics, the second of the hour at which the ramp to it begins

    def __init__(
        self, model: Model, plan: Plan, all_units: bool, like: "PreparedPlan | None" = None
    ) -> None:
        """With ``all_units`` every unit is a regulating one, as manual control needs.

        Otherwise ``like`` may give them.
        """
        study = model.study
        self.model = model
        self._has_all_units = all_units
        self._study = study
        self.scheduled = plan
        self.schedule = plan  # the hourly one. Under real-time dispatch, ``scheduled`` is not.
        self.regulating: Ints = like.regulating if like else self._regulating()
        self.share_not_curtailed = np.where(
            study.sites.is_plant, plan.share_not_curtailed[:, None], 1.0
        )
        self.site_mw = plan.site_mw  # [hour, site]
        self.machines: dict[Hashable, Machines] = {}  # with dynamics; see ``machines_now``

        injections_mw = self._injections_mw()
        energy_cost = study.grid.units.cost(plan.p_mw, plan.on)
        position = np.full(len(study.grid.units), -1)
        position[self.regulating] = np.arange(len(self.regulating))
        network = study.system.network
        unit_buses = study.grid.units.bus[self.regulating]
        self.arrays: PlanArrays = PlanArrays(
            hours=table(
                PLANNED_HOUR,
                surplus_mw=injections_mw.sum(axis=1),
                sheddable_mw=study.load_mw.clip(min=0).sum(axis=1),
                total_low_mw=plan.bounds.total_low_mw,
                total_high_mw=plan.bounds.total_high_mw,
                energy_cost=energy_cost.sum(axis=1),
                reserve_cost=self._reserve_cost(),
                may_switch=self._may_switch(),
                has_units_off=((study.fleet.max_mw > 0) & ~plan.on).any(axis=1),
            ),
            sites=table(
                PLANNED_SITE,
                forecast_mw=study.sites.forecast_mw,
                cap_mw=plan.bounds.caps_mw,
                share_not_curtailed=self.share_not_curtailed,
                scheduled_mw=self.site_mw,
                low_mw=plan.bounds.low_mw,
                high_mw=plan.bounds.high_mw,
            ),
            units=table(PLANNED_UNIT, is_on=plan.on, position=position, energy_cost=energy_cost),
            dispatch_mw=np.ascontiguousarray(plan.p_mw),
            flows_mw=network.flows(injections_mw),
            regulating=self.regulating,
            reserves=np.ascontiguousarray(self._reserves()[:, self.regulating]),
            unit_ptdf=like.arrays.unit_ptdf if like else model.ptdf_of(unit_buses),
        )

    def _regulating(self) -> Ints:
        plan = self.scheduled
        has_reserve = plan.up_mw + plan.down_mw > 0
        can_move = self._study.fleet.has_capacity if self._has_all_units else has_reserve
        return np.flatnonzero(can_move.any(axis=0) | self._study.grid.units.is_store)

    @cached_property
    def planned_hours(self) -> Bools:
        return self.scheduled.planned_hours

    @cached_property
    def lookup(self) -> Lookup:
        return LookupTable(self._study, self.scheduled)

    @cached_property
    def intact_set_points(self) -> SetPoints:
        return self.lookup.set_points(())

    @cached_property
    def intact_coverage(self) -> Codes:
        return self.lookup.coverage((), (), follows_table=False)

    @cached_property
    def with_all_units(self) -> "PreparedPlan":
        if self._has_all_units:
            return self
        return PreparedPlan(self.model, self.scheduled, all_units=True)

    @cached_property
    def by_area(self) -> AreaPlan:
        return AreaPlan(self.model.equipment, self.scheduled)

    @cached_property
    def forecast_errors_mw(self) -> Floats:
        """[hour, site] those that it was made for. Only a real-time dispatch has any."""
        return np.zeros(self.site_mw.shape)

    @cached_property
    def expected_errors_mw(self) -> Floats:
        """[hour, site] the same, as they would reach the grid."""
        return self.forecast_errors_mw

    def errors_at_grid_mw(self, hour: int, errors_mw: Floats) -> Floats:
        """[site] what the schedule's curtailment leaves of these errors."""
        passed_mw = self.scheduled.through_caps(hour, errors_mw)
        return np.asarray(passed_mw * self.share_not_curtailed[hour])

    def lost_mw(self, connections: Connections) -> Floats:
        """[hour] what the connected part is short of, before any error or correction."""
        buses = self._study.grid.buses
        lost_mw = self.scheduled.p_mw @ ~connections.units + self.site_mw @ ~connections.sites
        lost_mw -= self.arrays.hours["surplus_mw"]
        lost_mw += (buses.transfer_mw - connections.left.transfer_mw).sum()
        lost_mw -= buses.shunt_mw @ ~connections.buses
        lost_mw -= self._study.load_mw @ ~connections.loads
        if connections.shed_mw.any():
            lost_mw -= connections.ordered_shed_mw().sum(axis=1)
        return np.asarray(lost_mw + connections.load_step_mw @ connections.loads)

    def unplanned_mw(self, connections: Connections) -> Floats:
        """[hour] the part of ``lost_mw`` that the plan does not count on errors to make up."""
        return self.lost_mw(connections)

    def _injections_mw(self) -> Floats:
        """[hour, bus]"""
        study = self._study
        buses = study.grid.buses
        injections_mw = buses.transfer_mw - buses.shunt_mw - study.load_mw
        np.add.at(injections_mw.T, study.grid.units.bus, self.scheduled.p_mw.T)
        np.add.at(injections_mw.T, study.sites.bus.clip(min=0), self.site_mw.T)
        return injections_mw

    def _reserve_cost(self) -> Floats:
        """[hour] what the schedule paid."""
        return self.scheduled.costs[:, COSTS.index("reserves")]

    def _may_switch(self) -> Bools:
        """[hour] Hour 0 follows the state before the run, or else the last hour."""
        on = self.scheduled.on
        return np.append(True, (on[1:] != on[:-1]).any(axis=1))

    def _runs(self) -> Bools:
        """[hour, unit] those that may hold reserve."""
        return self.scheduled.on

    def _reserves(self) -> Table:
        plan = self.scheduled
        fleet = self._study.fleet
        on = self._runs()
        return table(
            RESERVE,
            lowest_mw=np.maximum(-plan.down_mw, fleet.min_mw * on - plan.p_mw).clip(max=0),
            highest_mw=np.minimum(plan.up_mw, fleet.max_mw * on - plan.p_mw).clip(min=0),
        )
