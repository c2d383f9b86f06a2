"""A replay's revenue meters: each unit's energy in each dispatch interval, and its own costs."""

import copy

import numpy as np

from agc_sim.engine.kernels.common.records import CONNECTED, OPENED, OUT, ROUNDING_MW, Codes
from agc_sim.engine.model.dispatched_plan import NOW, DispatchedPlan
from agc_sim.engine.recording.recorder import Stretch, unit_outputs
from scenarios.arrays import Bools, Floats
from scenarios.study.model import Study
from scheduler.refitting import Refitting


class Meters:
    """They read every step, also those that a run with dynamics does not keep."""

    def __init__(self, study: Study, first_s: int) -> None:
        self._study = study
        self._interval_start_s = -1
        self._was_running = None if first_s else study.fleet.initially_on
        self._last_status: Codes | None = None
        self.energy_mwh: list[Floats] = []  # by interval: the units', and then the plants'
        self.cost = np.zeros(len(study.grid.units))  # [unit] of fuel, starts and stops

    def copy(self) -> "Meters":
        meters = copy.copy(self)
        meters.energy_mwh = self.energy_mwh.copy()
        return meters

    def carry_over(self, to: Refitting) -> None:
        units = len(self._study.grid.units)
        self._study = to.study
        self.energy_mwh = [np.append(to.by_unit(x[:units]), x[units:]) for x in self.energy_mwh]
        self.cost = to.by_unit(self.cost)
        if self._was_running is not None:
            self._was_running = to.by_unit(self._was_running, True)
        if self._last_status is not None:
            self._last_status = to.by_unit(self._last_status, CONNECTED)

    def add(self, stretch: Stretch, is_started: Bools) -> None:
        """A stretch lies within one interval, since each dispatch arrives as an event."""
        plan = stretch.plan
        assert isinstance(plan, DispatchedPlan)
        connections = stretch.connections
        steps = stretch.steps.table
        duration_h = (steps["end_s"] - steps["start_s"]) / 3600
        units_mw = unit_outputs(plan.model, stretch)
        sites_mw = plan.site_mw[NOW] * connections.sites + stretch.steps.site_mw
        plants_mwh = (duration_h @ sites_mw)[self._study.sites.is_plant]
        self._add_energy(plan.dispatch.start_s, np.concatenate([duration_h @ units_mw, plants_mwh]))

        is_running = plan.scheduled.on[NOW] | is_started
        burns_fuel = (is_running | (np.abs(units_mw) > ROUNDING_MW)) & connections.units
        self.cost = self.cost + duration_h @ self._study.grid.units.cost(units_mw, burns_fuel)
        self._add_switching(stretch, is_running)

    def _add_energy(self, start_s: int, energy_mwh: Floats) -> None:
        if start_s == self._interval_start_s:
            self.energy_mwh[-1] = self.energy_mwh[-1] + energy_mwh
        else:
            self.energy_mwh.append(energy_mwh)
        self._interval_start_s = start_s

    def _add_switching(self, stretch: Stretch, is_running: Bools) -> None:
        """Trips and repairs cost nothing. An action that cuts a unit off stops it."""
        units = self._study.grid.units
        status = stretch.connections.arrays.unit_status
        last_status = status if self._last_status is None else self._last_status
        was_running = self._was_running
        if was_running is None:
            was_running = stretch.plan.scheduled.on[NOW]
        was_on_line = was_running & (last_status != OPENED)
        is_on_line = is_running & (status != OPENED)
        is_paid = (was_on_line != is_on_line) & (status != OUT)
        self.cost += is_paid * np.where(is_on_line, units.startup_cost, units.shutdown_cost)
        self._was_running = is_running
        self._last_status = status
