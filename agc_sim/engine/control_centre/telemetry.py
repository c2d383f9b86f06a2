"""What the control centre's meters can tell a strategy, and how a script falsifies them."""

import math
from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.agent import read_step
from agc_sim.engine.kernels.common.records import Output
from agc_sim.engine.kernels.dynamic.records import JOINT
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.recording.recorder import Stretch, unit_outputs
from agc_sim.engine.run import Run
from agc_sim.engine.state import Dynamics, Recent, State
from scenarios.arrays import Bools, Floats, Ints
from scenarios.events import LIFTED, METER_OFFSETS, Event

_FIELDS = {"false_frequency": "false_hz", "false_interchange": "false_mw"}


class Measured(NamedTuple):
    """The last second's telemetry, as it reached the control centre."""

    frequency_hz: float  # of the areas' centre of inertia
    ace_mw: float  # of all areas together
    output_mw: Floats  # [unit]
    flows_mw: Floats  # [branch]


class AreaReadings(NamedTuple):
    """The same by area."""

    number: Ints  # in the case
    frequency_hz: Floats
    ace_mw: Floats
    interchange_mw: Floats  # net export
    scheduled_mw: Floats  # the interchange that the dispatch gives
    of_units: Ints  # [unit] the number of its area


class Readings:
    """Those of one moment. They stay as they are when the run goes on."""

    def __init__(self, model: Model, dynamic: Dynamics, recent: Recent, is_on: Bools) -> None:
        """``is_on`` is the schedule's commitment."""
        self._model = model
        self._meters = dynamic.state.meters.copy()
        self._is_on = is_on
        self._is_available = dynamic.agc_knowledge.unit_is_available
        self._recent = recent

    @property
    def measured(self) -> Measured:
        return Measured(
            frequency_hz=self._nominal_hz
            + self._shares_of_inertia() @ self._meters["deviation_hz"],
            ace_mw=self._meters["ace_mw"].sum(),
            output_mw=self.output_mw[self._model.study.grid.units.shown],
            flows_mw=self._recent.flows_mw[0].copy(),
        )

    @property
    def output_mw(self) -> Floats:
        """[unit] with the ends of links."""
        return np.array(self._recent.output_mw[0])

    @property
    def site_mw(self) -> Floats:
        return np.array(self._recent.site_mw[0])

    @property
    def areas(self) -> AreaReadings:
        areas = self._model.equipment.areas
        return AreaReadings(
            number=areas.numbers.copy(),
            frequency_hz=self._nominal_hz + self._meters["deviation_hz"],
            ace_mw=self._meters["ace_mw"].copy(),
            interchange_mw=self._meters["interchange_mw"].copy(),
            scheduled_mw=self._meters["scheduled_mw"].copy(),
            of_units=areas.numbers[areas.of_unit[self._model.study.grid.units.shown]],
        )

    def _shares_of_inertia(self) -> Floats:
        """[area] as far as the control centre knows."""
        equipment = self._model.equipment
        if len(equipment.areas) == 1:
            return np.ones(1)
        by_bus = equipment.inertia_by_bus(self._is_on & self._is_available, equipment.is_tie)
        inertia = equipment.areas.add_up(by_bus, equipment.areas.of_bus) + 1e-300
        return np.asarray(inertia / inertia.sum())

    @property
    def _nominal_hz(self) -> float:
        return self._model.study.dynamics.frequency_hz


def keep_recent(model: Model, state: State, stretch: Stretch) -> None:
    """As many seconds of outputs and flows as are on their way to the control centre."""
    telemetry = model.study.dynamics.telemetry
    latest = slice(-math.ceil(telemetry.delay_s) - 1, None)
    before = state.recent
    assert before is not None
    output_mw = unit_outputs(model, stretch)[latest]
    flows_mw = stretch.flows_mw[latest]
    if telemetry.hide_truth:
        real = state.grid.connections
        believed = model.connections(state.centre.believed_out)
        output_mw = _held(output_mw, before.output_mw, believed.units & ~real.units)
        is_unseen = believed.topology.live_branches & ~real.topology.live_branches
        flows_mw = _held(flows_mw, before.flows_mw, is_unseen)
    step = stretch.steps.table[-1]
    scheduled_mw = stretch.plan.site_mw[model.hour_at(state.time_s)] * stretch.connections.sites
    site_mw = scheduled_mw + stretch.steps.site_mw[latest]
    state.recent = Recent(
        output_mw=np.concatenate([before.output_mw, output_mw])[latest],
        flows_mw=np.concatenate([before.flows_mw, flows_mw])[latest],
        imbalance_mw=float(step["deficit_mw"] - step["curtailment_mw"]),
        site_mw=np.concatenate([before.site_mw, site_mw])[latest],
    )


def last_step(model: Model, plan: PreparedPlan, state: State, output: Output, row: int) -> Recent:
    """Without dynamics."""
    return Recent(
        *read_step(
            output.steps.table,
            output.steps.unit_mw,
            output.flows_mw,
            row,
            model.arrays.run_hours,
            plan.arrays.dispatch_mw,
            plan.regulating,
            state.grid.connections.arrays.unit_status,
        )
    )


def _held(rows: Floats, earlier_rows: Floats, is_unseen: Bools) -> Floats:
    """An element whose outage is not yet detected keeps its last reading."""
    return np.where(is_unseen, earlier_rows[-1], rows)


def estimated_error_mw(dynamic: Dynamics, hour: int) -> float:
    """The total error that the AGC believes in. It takes any unknown loss for one."""
    estimate_mw = dynamic.state.controllers["estimate_mw"][JOINT]
    return float(estimate_mw + dynamic.agc_knowledge.not_fed_forward_mw[hour])


def falsify(run: Run, event: Event) -> None:
    assert run.state.dynamic is not None
    meter = run.state.dynamic.state.meters[event.element]
    detail = f"area:{run.model.study.area_numbers[event.element]}"
    if event.action not in METER_OFFSETS:
        meter["is_frozen"] = event.action == "freeze"
    elif event.value == LIFTED:
        meter[_FIELDS[event.action]] = 0.0
        detail += ", lifted"
    else:
        meter[_FIELDS[event.action]] = event.value
        detail += f", {event.value:+g} {METER_OFFSETS[event.action]}"
    run.note(event.action, cause=event.cause, detail=detail)
