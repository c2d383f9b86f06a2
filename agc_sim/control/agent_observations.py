"""What a learning agent sees: a vector of what the control centre knows. See docs/gymnasium.md."""

from collections.abc import Hashable
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from agc_sim.engine.control_centre.preview import Preview, as_it_is
from agc_sim.engine.control_centre.telemetry import estimated_error_mw
from agc_sim.engine.kernels.common.agent import write_readings
from agc_sim.engine.kernels.dynamic.records import JOINT
from agc_sim.engine.model.dispatched_plan import NOW, DispatchedPlan
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.run import Run
from agc_sim.engine.state import Dynamics, Recent
from scenarios.arrays import Floats

Observation = NDArray[np.float32]
LIMIT = 3.0  # Every value is held within this, either way.
_REMEMBERED = 2000
_NO_READINGS = np.empty(0)


def layout_of(sizes: dict[str, int]) -> dict[str, slice]:
    """Where each part lies in a vector. Parts with no values are left out."""
    ends = accumulate(sizes.values())
    parts = zip(sizes.items(), ends, strict=True)
    return {name: slice(end - size, end) for (name, size), end in parts if size}


class Observer:
    def __init__(self, model: Model) -> None:
        study = model.study
        units = study.grid.units
        branches = len(study.grid.branches)
        areas = len(study.area_numbers) * model.dynamics
        self._model = model
        self._peak_mw = max(study.peak_load_mw, 1e-9)
        self._shown = units.shown
        size_mw = np.maximum(np.maximum(units.max_mw, -units.min_mw), 1e-9)
        self._capacity_mw = size_mw[units.shown]
        rating_mw = study.security.full_ratings_mw[0]
        rating_mw = np.where(np.isfinite(rating_mw), rating_mw, self._peak_mw)
        scale_of_readings: dict[str, Floats] = {
            "time": np.full(1, 3600.0 * study.run_hours),
            "imbalance": np.full(1, self._peak_mw),
            "error": study.sites.capacity_mw.clip(min=1e-9),
            "output": self._capacity_mw,
            "links": size_mw[units.link_ends].max(axis=1),
            "loading": rating_mw,
            "stored": study.storage.energy_mwh,
            "frequency": np.ones(areas),
            "ace": np.full(areas, self._peak_mw / 10),
            "interchange": np.full(areas, self._peak_mw / 10),
            "estimate": np.full(areas if _is_by_area(model) else min(areas, 1), self._peak_mw / 10),
        }
        sizes = {name: len(scale) for name, scale in scale_of_readings.items()}
        sizes |= {"load": 2, "forecast": len(study.sites), "lost": 1}
        by_unit = ("dispatch", "reserve_up", "reserve_down", "running")
        sizes |= dict.fromkeys(by_unit, len(self._capacity_mw))
        sizes["in_service"] = branches
        self.layout = layout_of(sizes)
        self.size = sum(sizes.values())
        self._scales = np.concatenate(list(scale_of_readings.values()))
        self._no_errors_mw = np.zeros(len(study.sites))
        self._known: dict[Hashable, Observation] = {}

    def observe(self, run: Run) -> Observation:
        """The readings come first, and then what follows from the schedule and the outages."""
        state = run.state
        recent = state.recent or _at_rest(run)
        errors_mw = self._no_errors_mw if self._model.hides_truth else _unforeseen_mw(run)
        output_mw = recent.output_mw[0]
        if self._model.study.links:
            output_mw = np.append(output_mw[self._shown], self._model.study.sent_mw(output_mw))
        vectors = (errors_mw, output_mw, recent.flows_mw[0], _other_readings(run))
        observation = self._with_schedule(run).copy()
        write_readings(state.time_s, recent.imbalance_mw, vectors, self._scales, LIMIT, observation)
        return observation

    def _with_schedule(self, run: Run) -> Observation:
        """An observation whose readings are 0. It is shared, so copy it."""
        state = run.state
        manual = state.manual
        started = manual.arrays.is_started.tobytes() if manual and manual.starts else b""
        basis = (state.time_s // 3600, state.centre.plan, state.centre.believed_out, started)
        if basis not in self._known:
            if len(self._known) >= _REMEMBERED or state.centre.dispatching:
                self._known.clear()
            self._known[basis] = self._describe_schedule(run)
        return self._known[basis]

    def _describe_schedule(self, run: Run) -> Observation:
        study = self._model.study
        state = run.state
        plan = state.centre.plan
        hour = _hour(run)
        believed = run.model.connections(state.centre.believed_out, _covered_steps_mw(run))
        next_hour = (self._model.hour_at(_time_s(run)) + 1) % study.hours
        load_mw = np.array([run.model.study.load_mw[hour], study.load_mw[next_hour]])
        site_mw = plan.site_mw[hour] + plan.expected_errors_mw[hour]
        is_started = state.manual.arrays.is_started if state.manual else False
        shown = self._shown
        per_capacity = believed.units[shown] / self._capacity_mw
        parts = {
            "load": load_mw @ believed.loads / self._peak_mw,
            "forecast": site_mw * believed.sites / study.sites.capacity_mw.clip(1e-9),
            "lost": plan.unplanned_mw(believed)[hour] / self._peak_mw,
            "dispatch": plan.scheduled.p_mw[hour, shown] * per_capacity,
            "reserve_up": plan.scheduled.up_mw[hour, shown] * per_capacity,
            "reserve_down": plan.scheduled.down_mw[hour, shown] * per_capacity,
            "running": ((plan.scheduled.on[hour] | is_started) & believed.units)[shown],
            "in_service": believed.topology.live_branches,
        }
        observation = np.zeros(self.size, dtype=np.float32)
        for name in parts.keys() & self.layout.keys():
            observation[self.layout[name]] = parts[name]
        return observation.clip(-LIMIT, LIMIT)


def _unforeseen_mw(run: Run) -> Floats:
    """[site] the errors. Under a real-time dispatch, they count from its forecast."""
    state = run.state
    if state.centre.dispatching is None:
        return state.errors_mw
    return np.asarray(state.errors_mw - state.centre.plan.forecast_errors_mw[NOW])


def _covered_steps_mw(run: Run) -> Floats | None:
    """[bus] the load steps that are in the base points."""
    plan = run.state.centre.plan
    return plan.load_steps_mw[NOW] if isinstance(plan, DispatchedPlan) else None


def _other_readings(run: Run) -> Floats:
    """Of the stores and the areas."""
    state = run.state
    if state.dynamic is None:
        return state.stores["stored_mwh"].copy() if len(state.stores) else _NO_READINGS
    meters = state.dynamic.state.meters
    unscheduled_mw = meters["interchange_mw"] - meters["scheduled_mw"]
    of_areas = (meters["deviation_hz"], meters["ace_mw"], unscheduled_mw)
    return np.concatenate(
        [state.stores["stored_mwh"], *of_areas, _estimates_mw(run, state.dynamic)]
    )


def _estimates_mw(run: Run, dynamic: Dynamics) -> Floats:
    """The AGC's, by area or in all. Under a real-time dispatch, they count from its forecast."""
    plan = run.state.centre.plan
    is_by_area = _is_by_area(run.model)
    if is_by_area:
        estimates_mw = dynamic.state.controllers["estimate_mw"][:JOINT]
    else:
        estimates_mw = np.array([estimated_error_mw(dynamic, _hour(run))])
    if not isinstance(plan, DispatchedPlan):
        return estimates_mw
    believed = run.model.connections(run.state.centre.believed_out)
    expected_mw = plan.expected_errors_mw[NOW] * believed.sites
    if not is_by_area:
        return np.asarray(estimates_mw - expected_mw.sum())
    areas = run.model.equipment.areas
    steps_mw = areas.add_up(plan.load_steps_mw[NOW] * believed.loads, areas.of_bus)
    return np.asarray(estimates_mw + steps_mw - areas.add_up(expected_mw, areas.of_site))


def _is_by_area(model: Model) -> bool:
    return model.study.dynamics.control == "by-area"


def _hour(run: Run) -> int:
    """Of the plan in force."""
    return run.model.hour_at(_time_s(run))


def _time_s(run: Run) -> int:
    """At the end of the run, it is the last second."""
    return min(run.state.time_s, run.end_s - 1)


def _at_rest(run: Run) -> Recent:
    """Before anything has been measured."""
    preview = Preview(run, as_it_is(run))
    imbalance_mw = preview.step["deficit_mw"] - preview.step["curtailment_mw"]
    return Recent(preview.output_mw[None], preview.flows_mw[None], imbalance_mw)
