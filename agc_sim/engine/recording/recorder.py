"""Keeps every step of a replay."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.records import DRAWS, INFEEDS, LOAD_RAMP, Steps
from agc_sim.engine.model.power_flow import PowerFlow
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.model.topology import Connections
from scenarios.arrays import Floats
from scenarios.records import Table
from scheduler.refitting import Refitting


class Stretch(NamedTuple):
    """The steps of one call of a kernel, and what held in them."""

    plan: PreparedPlan
    connections: Connections
    rating_mw: Floats
    steps: Steps
    flows_mw: Floats  # [step, branch]
    set_points_mw: Floats | None = None  # [step, regulating unit], with dynamics
    power_flow: PowerFlow | None = None  # in AC. Its solution holds for all the steps.


class Recording(NamedTuple):
    """A row for each step."""

    steps: Table  # STEP
    load_mw: Floats  # what loads and shunts ask for, unless an outage has cut them off
    error_mw: Floats  # of the connected sites, with any curtailment added back
    flows_mw: Floats  # in AC, apparent power
    ratings_mw: Floats
    units_mw: Floats
    plants_mw: Floats
    set_points_mw: Floats  # no columns without dynamics
    stored_mwh: Floats  # as the step begins
    sent_mw: Floats  # by branch. It has no columns in DC, nor has the next.
    voltages_pu: Floats


def unit_outputs(model: Model, stretch: Stretch) -> Floats:
    """[step, unit]"""
    steps = stretch.steps
    regulating = stretch.plan.regulating
    hours = model.arrays.run_hours["hour"][steps.table["start_s"] // 3600]
    output_mw = stretch.plan.scheduled.p_mw[hours] * stretch.connections.units
    output_mw[:, regulating] += steps.unit_mw[:, : len(regulating)]
    infeeds = steps.pattern_weights[:, INFEEDS, None]
    draws = steps.pattern_weights[:, DRAWS, None]
    is_drawing = (output_mw < 0) | model.arrays.units["is_linked"]
    return np.asarray(output_mw * (1 + infeeds * (output_mw > 0) - draws * is_drawing))


def _ac_columns(stretch: Stretch) -> tuple[Floats, Floats]:
    """[step, branch] the MW sent, and [step, bus] the voltages."""
    study = stretch.plan.model.study
    count = len(stretch.flows_mw)
    if not study.is_ac:
        return np.empty((count, 0)), np.empty((count, 0))
    if not (stretch.power_flow and stretch.power_flow.is_solved):
        return stretch.flows_mw.copy(), np.full((count, len(study.grid.buses)), np.nan)
    _, buses, branches = stretch.power_flow.arrays
    return np.tile(branches["sent_mw"], (count, 1)), np.tile(buses["voltage_pu"], (count, 1))


class Recorder:
    def __init__(self) -> None:
        self.parts: list[Recording] = []

    def add(self, stretch: Stretch, stored_mwh: Floats) -> None:
        """``stored_mwh`` is what the stores held as it began.

        With dynamics, a row is kept every ``record_s`` and hour, and at the stretch's start.
        """
        rows = self._rows(stretch, stored_mwh)
        if stretch.set_points_mw is not None:
            start_s = rows.steps["start_s"]
            keep = (start_s % stretch.plan.model.study.dynamics.row_s == 0) | (start_s % 3600 == 0)
            keep[0] = True
            self.parts.append(Recording._make(column[keep] for column in rows))
        else:  # The kernel will write over its buffers.
            self.parts.append(rows._replace(steps=rows.steps.copy(), flows_mw=rows.flows_mw.copy()))

    def copy(self) -> "Recorder":
        recorder = Recorder()
        recorder.parts = self.parts.copy()
        return recorder

    def carry_over(self, to: Refitting) -> None:
        """An added store has held its initial energy."""
        if not (self.parts and to.is_needed):
            return
        rows = self.recording()
        set_points_mw = rows.set_points_mw
        carried = rows._replace(
            units_mw=to.by_unit(rows.units_mw),
            set_points_mw=to.by_unit(set_points_mw) if set_points_mw.size else set_points_mw,
            stored_mwh=to.by_store(rows.stored_mwh, to.study.storage.initial_mwh),
        )
        self.parts = [carried]

    def recording(self) -> Recording:
        return Recording._make(np.concatenate(column) for column in zip(*self.parts, strict=True))

    def _rows(self, stretch: Stretch, stored_mwh: Floats) -> Recording:
        model = stretch.plan.model
        study = model.study
        plan = stretch.plan
        connections = stretch.connections
        steps = stretch.steps.table
        is_plant = study.sites.is_plant
        hours = model.hour_of[steps["start_s"] // 3600]
        previous_hours = model.previous_hour_of[steps["start_s"] // 3600]
        share_previous = stretch.steps.pattern_weights[:, LOAD_RAMP]

        def from_previous_hour(by_hour: Floats) -> Floats:
            """What the schedule's ramp has yet to undo. It is 0 without dynamics."""
            return np.asarray(share_previous * (by_hour[previous_hours] - by_hour[hours]))

        sites_mw = plan.site_mw[hours] * connections.sites + stretch.steps.site_mw
        hourly_load_mw = (study.load_mw + connections.load_step_mw) @ connections.loads
        hourly_load_mw += study.grid.buses.shunt_mw @ connections.buses
        load_mw = hourly_load_mw[hours] + from_previous_hour(hourly_load_mw)
        load_mw += steps["opened_load_mw"] - sites_mw[:, ~is_plant].sum(axis=1)
        load_mw -= steps["shed_error_mw"]
        curtailed_mw = steps["curtailment_mw"] - steps["opened_wind_mw"]
        error_mw = stretch.steps.site_mw.sum(axis=1) + curtailed_mw - steps["released_mw"]
        error_mw += steps["shed_error_mw"]
        error_mw -= from_previous_hour(plan.site_mw @ connections.sites)
        set_points_mw = np.zeros((len(steps), len(study.grid.units) if model.dynamics else 0))
        if stretch.set_points_mw is not None:
            set_points_mw[:, plan.regulating] = stretch.set_points_mw[:, : len(plan.regulating)]
        units_mw = unit_outputs(model, stretch)
        duration_h = (steps["end_s"] - steps["start_s"])[:, None] / 3600
        drained_mwh = study.storage.drain_mw(units_mw[:, study.grid.units.stores]) * duration_h
        sent_mw, voltages_pu = _ac_columns(stretch)
        return Recording(
            sent_mw=sent_mw,
            voltages_pu=voltages_pu,
            steps=steps,
            load_mw=load_mw,
            error_mw=error_mw,
            flows_mw=stretch.flows_mw,
            ratings_mw=np.broadcast_to(stretch.rating_mw, stretch.flows_mw.shape),
            units_mw=units_mw,
            plants_mw=sites_mw[:, is_plant],
            set_points_mw=set_points_mw,
            stored_mwh=stored_mwh - (drained_mwh.cumsum(axis=0) - drained_mwh),
        )
