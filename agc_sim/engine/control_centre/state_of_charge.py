"""Steer the stores' state of charge, by shifting their dispatch against that of the other units.

The operator says what energy to aim for. With dynamics each hour's dispatch is reached by a ramp,
which moves a store's energy too. So there a store is also held back from running empty or full on
its dispatch, with or without an operator. docs/actions.md gives the rules.
"""

import math
from typing import NamedTuple

import numpy as np

from agc_sim.engine.control_centre import operator
from agc_sim.engine.control_centre.preview import Preview, as_it_is, ramps_mw_per_s
from agc_sim.engine.control_centre.redispatch import find_relief, is_overloaded
from agc_sim.engine.kernels.common.records import ANY, RESERVES, VIOLATION_MW
from agc_sim.engine.run import Run
from scenarios.arrays import Bools, Floats
from scenarios.study.reserve_model import DIRECTIONS
from scheduler.frequency.excursions import operating_point

MARGIN = 0.005  # With dynamics, this share stays free at each end, for the frequency response.
_NEAR_LARGEST = 0.8  # of an area's largest loss


class Outlook(NamedTuple):
    """[store] A store's output in this hour, and its energy once that output has ramped off."""

    if_idle_mwh: Floats
    length_h: float  # for which this hour's output counts, with its ramps

    def energy_mwh(self, drain_mw: Floats) -> Floats:
        return self.if_idle_mwh - drain_mw * self.length_h


def keep_watch(run: Run) -> float:
    """Decide on each full hour, and after events. Returns when, unless the kernel calls."""
    state = run.state
    manual = state.manual
    if not (manual and len(state.stores) and (run.model.study.operator or run.model.dynamics)):
        return math.inf
    if state.centre.dispatching:  # That steers them.
        return math.inf
    if state.time_s >= manual.steering_due_s:
        review(run)
    elif manual.status["is_steering"] and _is_overruled(run):
        _end(run)
    return manual.steering_due_s


def review(run: Run) -> None:
    """With dynamics a shift begins only as the dispatch changes, so that it shares that ramp."""
    state = run.state
    manual = run.manual()
    run_hour = state.time_s // 3600
    is_new_hour = state.time_s % 3600 == 0 and manual.status["steered_hour"] != run_hour
    manual.status["steered_hour"] = run_hour
    if is_new_hour or not state.dynamic or state.centre.plan_since_s == state.time_s:
        _decide(run, is_new_hour)
    elif manual.status["is_steering"]:
        preview = Preview(run, as_it_is(run))
        if preview.beyond_reserves_mw or is_overloaded(preview):
            _end(run)
    is_on_schedule = math.isinf(state.centre.plan_until_s) and not manual.status["is_steering"]
    kernel_calls = is_on_schedule and not run.model.dynamics
    manual.steering_due_s = math.inf if kernel_calls else 3600 * (run_hour + 1)


def _is_overruled(run: Run) -> bool:
    """By the operator's work on a shortage; or for a refill, by a strategy's own correction."""
    reach = run.state.reach
    return reach == ANY or (reach != RESERVES and bool(run.manual().status["is_refilling"]))


def _end(run: Run) -> None:
    manual = run.manual()
    manual.arrays.units[["steering_mw", "previous_steering_mw"]] = 0.0
    manual.status["is_steering"] = False
    manual.status["is_refilling"] = False


def _decide(run: Run, is_new_hour: bool) -> None:
    manual = run.manual()
    units = manual.arrays.units
    before_mw = units["steering_mw"].copy()
    if is_new_hour:
        units["previous_steering_mw"] = before_mw
    units["steering_mw"] = 0.0
    manual.status["is_refilling"] = False
    if run.state.reach != ANY:
        wanted_mw, is_off_schedule = _wanted_shift_mw(run)
        for group in _groups(run, wanted_mw):
            units["steering_mw"] += _feasible_shift_mw(run, wanted_mw, group)
        manual.status["is_refilling"] = is_off_schedule.any()
        operator.note_refills(run, is_off_schedule, before_mw)
    if run.state.is_new:
        units["previous_steering_mw"] = units["steering_mw"]
    elif is_new_hour and run.model.control_period_s:  # It comes at once, with the hour's step.
        change_mw = (units["steering_mw"] - before_mw) * run.state.grid.connections.units
        manual.add_to_offsets(change_mw, run.state.grid.connections.units)
    is_ramping_off = run.model.dynamics and units["previous_steering_mw"].any()
    manual.status["is_steering"] = is_ramping_off or units["steering_mw"].any()


def _wanted_shift_mw(run: Run) -> tuple[Floats, Bools]:
    """[unit] what each store's output should change by; and [store] which the operator steers."""
    study = run.model.study
    storage = study.storage
    stores = study.grid.units.stores
    dispatch_mw = run.state.centre.plan.scheduled.p_mw[run.hour, stores]
    outlook = _outlook(run, dispatch_mw)
    expected_mwh = outlook.energy_mwh(storage.drain_mw(dispatch_mw))
    target_mwh, is_off_schedule = operator.refill_targets_mwh(run, expected_mwh, max(_ramps_s(run)))

    margin_mwh = MARGIN * storage.energy_mwh * run.model.dynamics
    least_mwh = outlook.if_idle_mwh.clip(0, margin_mwh)
    most_mwh = outlook.if_idle_mwh.clip(storage.energy_mwh - margin_mwh, storage.energy_mwh)
    drain_mw = (outlook.if_idle_mwh - target_mwh.clip(least_mwh, most_mwh)) / outlook.length_h
    output_mw = np.where(drain_mw > 0, drain_mw * storage.efficiency, drain_mw / storage.efficiency)
    shift_mw = np.zeros(len(study.grid.units))
    shift_mw[stores] = output_mw - dispatch_mw
    is_worth_it = (np.abs(shift_mw) > VIOLATION_MW) & run.state.grid.connections.units
    return shift_mw * is_worth_it, is_off_schedule


def _outlook(run: Run, dispatch_mw: Floats) -> Outlook:
    state = run.state
    storage = run.model.study.storage
    stores = run.model.study.grid.units.stores
    second = state.time_s % 3600
    ramp_s, next_ramp_s = _ramps_s(run)
    # The last hour's output still counts for this long, as it ramps off.
    tail_s = max(ramp_s - second, 0) ** 2 / (2 * ramp_s) if ramp_s and not state.is_new else 0.0
    previous_mw = _previous_dispatch_mw(run)[stores]
    drain_mw = storage.drain_mw(previous_mw)

    # Where the two outputs are opposed they cancel in part, and that part has no losses.
    opposed = (-previous_mw * dispatch_mw).clip(min=0)
    cancelled_mw = opposed / np.abs(previous_mw - dispatch_mw).clip(min=1e-9)
    drain_mw -= cancelled_mw * (1 / storage.efficiency - storage.efficiency)
    return Outlook(
        if_idle_mwh=state.stores["stored_mwh"] - drain_mw * tail_s / 3600,
        length_h=(3600 - second - tail_s + next_ramp_s / 2) / 3600,
    )


def _neighbouring_hours(run: Run) -> tuple[int, int]:
    """Of the schedule: the previous one and the next. The run's last hour is its own next."""
    model = run.model
    run_hour = run.state.time_s // 3600
    next_hour = model.hour_of[min(run_hour + 1, len(model.hour_of) - 1)]
    return int(model.previous_hour_of[run_hour]), int(next_hour)


def _ramps_s(run: Run) -> tuple[float, float]:
    """How long the dispatch takes to change into this hour's, and into the next one's."""
    if not run.model.dynamics:
        return 0.0, 0.0
    centre = run.state.centre
    time_s = run.state.time_s
    _, next_hour = _neighbouring_hours(run)
    is_last = time_s // 3600 + 1 == len(run.model.hour_of)
    next_ramp_s = 0.0 if is_last else centre.schedule_ramp_s(time_s + 3600, next_hour)
    return centre.schedule_ramp_s(time_s, run.hour), next_ramp_s


def _previous_dispatch_mw(run: Run) -> Floats:
    """[unit] with its shift."""
    previous_hour, _ = _neighbouring_hours(run)
    dispatch_mw = run.state.centre.plan.scheduled.p_mw[previous_hour]
    return np.asarray(dispatch_mw + run.manual().arrays.units["previous_steering_mw"])


def _groups(run: Run, wanted_mw: Floats) -> list[Bools]:
    """[unit] those that trade with each other. An area that keeps its interchange is one group."""
    group = np.zeros(len(wanted_mw), dtype=int)
    if run.model.dynamics and run.model.study.dynamics.control == "by-area":
        group = run.model.equipment.areas.of_unit
    return [group == each for each in np.unique(group[wanted_mw != 0])]


def _feasible_shift_mw(run: Run, wanted_mw: Floats, group: Bools) -> Floats:
    """[unit] what the group's generators can take over, at least cost and with no overload."""
    preview = Preview(run, as_it_is(run))
    if preview.beyond_reserves_mw:
        return np.zeros(len(group))
    now_mw = preview.output_mw
    is_store = run.model.study.grid.units.is_store
    stores_mw = np.array([wanted_mw.clip(max=0), wanted_mw.clip(min=0)])
    reach_mw = np.where(is_store, stores_mw, _within_ramps_mw(run))
    least_mw, most_mw = (now_mw + np.where(group, reach_mw, 0.0)).clip(*preview.unit_range_mw())
    if run.model.study.frequency_limits:
        least_mw, most_mw = np.clip([least_mw, most_mw], *_secure_range_mw(run, now_mw))
    terms = operator.redispatch_terms(preview)
    terms = terms._replace(
        least_mw=least_mw,
        most_mw=most_mw,
        may_shed_or_curtail=False,
        surcharge=-2 * terms.down_fee * np.sign(wanted_mw),
        rating_mw=np.maximum(preview.connections.rating_mw, np.abs(preview.flows_mw)),
    )
    return np.asarray((find_relief(preview, terms).output_mw - now_mw).round(9))


def _secure_range_mw(run: Run, now_mw: Floats) -> tuple[Floats, Floats]:
    """[unit] A generator keeps its primary reserve, and does not become the largest loss."""
    study = run.model.study
    plan = run.state.centre.plan.scheduled
    reserves_mw = plan.reserves_mw
    up_mw, down_mw = (
        reserves_mw["primary", way][run.hour] if ("primary", way) in reserves_mw else 0.0
        for way in DIRECTIONS
    )
    largest_mw = run.simulator.trips.largest_beside_mw(operating_point(plan, run.hour))
    most_mw = np.minimum(study.fleet.max_mw[run.hour] - up_mw, _NEAR_LARGEST * largest_mw)
    least_mw = study.fleet.min_mw[run.hour] + down_mw
    is_store = study.grid.units.is_store
    return (
        np.where(is_store, -np.inf, np.minimum(least_mw, now_mw)),
        np.where(is_store, np.inf, np.maximum(most_mw, now_mw)),
    )


def _within_ramps_mw(run: Run) -> Floats:
    """[least or most, unit] shifts that it can reach from the last hour, and leave for the next."""
    dispatch_mw = run.state.centre.plan.scheduled.p_mw
    if not (run.model.dynamics or run.model.control_period_s):
        return np.array([[-np.inf], [np.inf]])
    _, next_hour = _neighbouring_hours(run)
    steps_mw = (
        np.array([_previous_dispatch_mw(run), dispatch_mw[next_hour]]) - dispatch_mw[run.hour]
    )
    reach_mw = np.outer([ramp_s or 3600 for ramp_s in _ramps_s(run)], ramps_mw_per_s(run))
    least_mw = (steps_mw - reach_mw).max(axis=0)
    most_mw = (steps_mw + reach_mw).min(axis=0)
    return np.array([least_mw.clip(max=0), most_mw.clip(min=0)])


def report_limits(run: Run) -> None:
    for store in run.state.stores:
        if store["has_news"]:
            store["has_news"] = False
            if not math.isnan(store["reported_mwh"]):  # It has only hovered there since.
                continue
            store["reported_mwh"] = store["stored_mwh"]
            is_full = store["stored_mwh"] > store["energy_mwh"] / 2
            element = run.model.study.system.first_unit + int(store["unit"])
            run.note("full" if is_full else "empty", element)
