"""Preview the steady state under given set points, with no ramps. The run is left as it is."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.ac_records import NO_AC, AcArrays
from agc_sim.engine.kernels.common.packing import OutputBuffer, packed
from agc_sim.engine.kernels.common.records import (
    EPISODE,
    LOADS,
    NEEDS_POWER_FLOW,
    ON_TABLE,
    RESERVES,
    TOTALS,
    Manual,
    Monitoring,
    Protection,
    SetPoints,
    Steps,
    Stop,
)
from agc_sim.engine.kernels.steady.advance import advance_steady
from agc_sim.engine.manual_state import SheddingAndCaps, copy_of, site_limits, total_shed_mw
from agc_sim.engine.model.power_flow import PowerFlow
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.model.stored_energy import NO_STORES, within_energy_mw
from agc_sim.engine.model.topology import Connections, Outages
from agc_sim.engine.recording.log import new_output
from agc_sim.engine.recording.recorder import Stretch, unit_outputs
from agc_sim.engine.run import Run
from agc_sim.engine.state import end_episodes, new_monitoring
from scenarios.arrays import Bools, Floats, Ints
from scenarios.records import Table

MOST_IN_AN_HOUR = 3600  # Each snapshot is played as one second of its hour.
_AC_MARGIN = 0.02  # of a rating, for the error of a redispatch by DC sensitivities


class Assumptions(NamedTuple):
    out: Outages
    load_step_mw: Floats | None
    set_points: SetPoints
    reach: int = RESERVES
    curtailment: Sequence[SheddingAndCaps] = ()
    is_started: Bools | None = None  # None: as in the run
    with_operator: bool = False
    ordered_mw: Floats | None = None  # None: the orders in force


def as_it_is(run: Run) -> Assumptions:
    state = run.state
    manual = state.manual
    assumed = Assumptions(state.grid.out, state.grid.load_step_mw, state.set_points, state.reach)
    if manual is None:
        return assumed
    status = manual.status
    is_due = status["direction"] and state.time_s >= status["since_s"] + status["delay_s"]
    with_operator = bool(is_due or status["is_engaged"])
    return assumed._replace(
        curtailment=list(manual.curtailment.values()), with_operator=with_operator
    )


def present_outputs_mw(run: Run) -> Floats:
    """[unit] Where ramps bind, it is where they have got to."""
    state = run.state
    if state.dynamic or (state.manual and run.model.control_period_s):
        return metered_outputs_mw(run)
    return np.asarray(Preview(run, as_it_is(run)).output_mw * state.grid.connections.units)


def metered_outputs_mw(run: Run) -> Floats:
    """[unit] Under manual control: as the last step left them."""
    state = run.state
    if state.dynamic:
        output_mw = np.zeros(len(run.model.study.grid.units))
        output_mw[state.centre.plan.regulating] = state.dynamic.state.units["power_mw"]
    else:
        dispatch_mw = state.centre.plan.scheduled.p_mw[run.hour]
        output_mw = dispatch_mw + run.manual().arrays.units["offset_mw"]
    return np.asarray(output_mw * state.grid.connections.units)


def unit_range_mw(run: Run) -> Floats:
    """[least or most, unit] of each that runs, in this second."""
    fleet = run.model.study.fleet
    limits_mw = np.array([fleet.min_mw[run.hour], fleet.max_mw[run.hour]])
    return within_energy_mw(run.state.stores, limits_mw)


def ramps_mw_per_s(run: Run) -> Floats:
    """[unit] With dynamics, one that has no ramp given has the default."""
    if run.model.dynamics:
        return run.model.equipment.ramp_mw_per_s.copy()
    return np.array(run.model.arrays.units["ramp_mw_per_s"])


class Preview:
    """Its arrays are by unit, by site or by bus, and are 0 for what is not connected."""

    def __init__(self, run: Run, assumed: Assumptions, errors_mw: Floats | None = None) -> None:
        self.model = run.model
        self.study = run.model.study
        self.hour = run.hour
        self.errors_mw = run.state.errors_mw if errors_mw is None else errors_mw
        shed_mw = total_shed_mw(len(self.study.grid.buses), assumed.curtailment)
        connections = run.model.connections(assumed.out, assumed.load_step_mw, (), shed_mw)
        self.connections = connections.with_errors(self.hour, self.errors_mw)
        self._range_mw = unit_range_mw(run)
        self.manual = _manual_arrays(run, assumed)
        is_plain = _is_plain(run, assumed)
        self.plan = run.state.centre.plan if is_plain else run.state.centre.plan.with_all_units
        self.power_flow = run.state.power_flow and run.state.power_flow.copy()
        if self.power_flow:
            is_running = self.plan.scheduled.on[self.hour] | self.manual.is_started
            self.power_flow.connect(self.connections, is_running)
        self._stretch = steady_state(
            run.model,
            self.plan,
            self.connections,
            assumed.set_points,
            self.hour,
            self.errors_mw,
            None if is_plain else self.manual,
            run.state.stores,
            self.power_flow,
        )
        self.step = self._stretch.steps.table[0]
        self.flows_mw: Floats = self._stretch.flows_mw[0]  # in AC, apparent power

    @property
    def flow_limits_mw(self) -> Floats:
        """[branch] what a change of MW may bring ``flows_mw`` to, with the Mvar as they are."""
        rating_mw = self.connections.rating_mw
        if not (self.power_flow and self.power_flow.is_solved):
            return rating_mw
        squared_mvar = self.power_flow.arrays.branches["flow_mvar"] ** 2
        present_mw = np.sqrt((self.flows_mw**2 - squared_mvar).clip(min=0))
        most_mw = np.sqrt((((1 - _AC_MARGIN) * rating_mw) ** 2 - squared_mvar).clip(min=0))
        return np.asarray(np.abs(self.flows_mw) + most_mw - present_mw)

    @property
    def beyond_reserves_mw(self) -> float:
        """The shortage that the AGC leaves, or below 0 the surplus."""
        return float(self.manual.status["beyond_reserves_mw"][0])

    @cached_property
    def correction_mw(self) -> Floats:
        regulating = self.plan.regulating
        correction_mw = np.zeros(len(self.study.grid.units))
        correction_mw[regulating] = self._stretch.steps.unit_mw[0, : len(regulating)]
        return correction_mw

    @property
    def steering_mw(self) -> Floats:
        """The part of the correction that is there for the stores' energy, whatever is asked."""
        return np.asarray(self.manual.units["steering_mw"] * self.connections.units)

    @cached_property
    def output_mw(self) -> Floats:
        return np.asarray(unit_outputs(self.model, self._stretch)[0])

    @property
    def dispatch_mw(self) -> Floats:
        return np.asarray(self.plan.scheduled.p_mw[self.hour] * self.connections.units)

    def unit_range_mw(self) -> tuple[Floats, Floats]:
        """The least and the most. A unit that the script holds, or that is off, cannot move."""
        is_running = self.plan.scheduled.on[self.hour] | self.manual.is_started
        can_move = is_running & self.connections.units & np.isnan(self.manual.units["held_mw"])
        can_move &= ~self.study.grid.units.is_link_end
        now_mw = self.dispatch_mw + self.correction_mw
        min_mw, max_mw = self._range_mw
        least_mw = np.where(can_move, np.minimum(min_mw, now_mw), now_mw)
        return least_mw, np.where(can_move, np.maximum(max_mw, now_mw), now_mw)

    @property
    def site_mw(self) -> Floats:
        return self._of_plants(self.plan.site_mw[self.hour] + self._stretch.steps.site_mw[0])

    @property
    def site_available_mw(self) -> Floats:
        """Within its cap."""
        available_mw = self.study.sites.forecast_mw[self.hour] + self.errors_mw
        return self._of_plants(np.minimum(available_mw, self.manual.sites["cap_mw"]))

    @property
    def site_allowed_mw(self) -> Floats:
        """Within its cap, and the schedule's curtailment."""
        errors_mw = self.plan.errors_at_grid_mw(self.hour, self.errors_mw)
        allowed_mw = self.plan.site_mw[self.hour] + errors_mw
        return self._of_plants(np.minimum(allowed_mw, self.manual.sites["cap_mw"]))

    def _of_plants(self, site_mw: Floats) -> Floats:
        return np.asarray(site_mw.clip(min=0) * self.connections.sites * self.study.sites.is_plant)

    @property
    def load_mw(self) -> Floats:
        """The positive loads, before any shedding."""
        return self.connections.load_mw(self.hour)

    @property
    def ordered_shed_mw(self) -> Floats:
        return self.connections.ordered_shed_mw(self.hour)

    @property
    def shed_mw(self) -> Floats:
        """What is ordered, and what a shortage takes."""
        share = self._stretch.steps.pattern_weights[0, LOADS]
        return np.asarray(self.ordered_shed_mw + share * (self.load_mw - self.ordered_shed_mw))


def _is_plain(run: Run, assumed: Assumptions) -> bool:
    """Whether the kernel for runs that are not under manual control will do."""
    manual = run.state.manual
    if assumed.reach != RESERVES or assumed.curtailment:
        return False
    if manual is None:
        return True
    return not (
        run.model.study.operator or run.model.control_period_s or manual.has_standing_actions
    )


def _manual_arrays(run: Run, assumed: Assumptions) -> Manual:
    manual = run.state.manual
    arrays = copy_of(manual.arrays if manual else run.simulator.initial_manual)
    status = arrays.status[0]
    status["reach"] = assumed.reach
    status["is_engaged"] = assumed.with_operator
    status["delay_s"] = np.inf
    status["since_s"] = 0
    status["reset_s"] = 0
    status["covered_mw"] = 0.0
    status["reviewed_until_s"] = np.iinfo(np.int64).max
    status["ramps_bind"] = False
    if assumed.reach != RESERVES and status["is_refilling"]:
        arrays.units["steering_mw"] = 0.0
    if assumed.is_started is not None:
        arrays.is_started[:] = assumed.is_started
    if assumed.ordered_mw is not None:
        arrays.units["ordered_mw"] = assumed.ordered_mw
    return arrays._replace(sites=site_limits(len(arrays.sites), assumed.curtailment))


class Snapshots(NamedTuple):
    steps: Table  # [snapshot] STEP
    episodes: Table  # EPISODE. Each covers the snapshots that start within its times.


def steady_state(
    model: Model,
    plan: PreparedPlan,
    connections: Connections,
    set_points: SetPoints,
    hour: int,
    errors_mw: Floats,
    manual: Manual | None = None,
    stores: Table = NO_STORES,
    power_flow: PowerFlow | None = None,
) -> Stretch:
    """One step, with its flows. In AC, ``power_flow`` must be connected to the same grid."""
    output = new_output(model.study, 1, keeps_steps=True, keeps_flows=True)
    monitoring = new_monitoring(model.study)
    ac = power_flow.arrays if power_flow else NO_AC
    inputs = _inputs(model, plan, connections, set_points, monitoring, stores.copy(), output, ac)
    start_s = 3600 * hour
    edges_s = np.array([start_s, start_s + 1])
    step = (inputs, manual, edges_s, errors_mw[None], start_s, start_s + 1)
    while Stop._make(advance_steady(*step)).reason == NEEDS_POWER_FLOW:
        assert power_flow
        power_flow.solve()
    return Stretch(plan, connections, connections.rating_mw, output.steps, output.flows_mw)


def steady_states(
    model: Model,
    plan: PreparedPlan,
    connections: Connections,
    set_points: SetPoints,
    hours: Ints,
    errors_mw: Floats,
) -> Snapshots:
    """For ``errors_mw[snapshot, site]``, in rising ``hours``. The flows are DC."""
    starts_s = 3600 * hours + np.arange(len(hours)) - np.searchsorted(hours, hours)
    edges_s = np.append(starts_s, starts_s[-1] + 1)
    output = new_output(model.study, len(hours), keeps_steps=True)
    monitoring = new_monitoring(model.study)
    episodes = []
    done = 0
    time_s = edges_s[0]
    while time_s < edges_s[-1]:
        rest = output._replace(steps=Steps._make(part[done:] for part in output.steps))
        inputs = _inputs(model, plan, connections, set_points, monitoring, NO_STORES, rest)
        stop = Stop._make(advance_steady(inputs, None, edges_s, errors_mw, time_s, edges_s[-1]))
        time_s = stop.time_s
        episodes.append(output.episodes[: stop.episodes_ended].tobytes())
        done += stop.steps_kept
    if stop.episodes_open:
        episodes.append(end_episodes(monitoring))
    steps = output.steps.table[:done]
    if done < len(hours):  # Equal errors in a row were played as one step.
        steps = steps[steps["start_s"].searchsorted(starts_s, "right") - 1]
        steps["start_s"] = starts_s
    return Snapshots(steps, np.frombuffer(b"".join(episodes), EPISODE))


def _inputs(
    model: Model,
    plan: PreparedPlan,
    connections: Connections,
    set_points: SetPoints,
    monitoring: Monitoring,
    stores: Table,
    output: OutputBuffer,
    ac: AcArrays = NO_AC,
) -> tuple[Any, ...]:
    study = model.study
    return packed(
        model=model.arrays,
        plan=plan.arrays,
        grid=connections.arrays,
        set_points=set_points,
        coverage=np.full(study.hours, ON_TABLE, dtype=np.int8),
        protection=Protection(),
        prices=model.prices,
        monitoring=monitoring,
        stores=stores,
        ac=ac,
        output=output,
        totals=np.zeros(study.hours, TOTALS),
    )
