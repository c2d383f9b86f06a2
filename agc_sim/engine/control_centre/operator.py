"""The operator, who covers what the reserves cannot, and brings the stores back to their schedule.

Its compiled part, ``kernels/common/operator.py``, times each such spell and covers it by merit
order. That calls for a review here if a line would be overloaded or a unit could be started, and
with dynamics always. After a review that leaves set points or starts to follow up, the operator is
engaged: it reviews every step until it lets go. docs/actions.md gives the rules.
"""

import math
from typing import NamedTuple

import numpy as np

from agc_sim.engine.control_centre import commitment
from agc_sim.engine.control_centre.load_shedding import replace_curtailment
from agc_sim.engine.control_centre.preview import (
    Assumptions,
    Preview,
    present_outputs_mw,
    ramps_mw_per_s,
)
from agc_sim.engine.control_centre.redispatch import (
    Starts,
    Terms,
    dearest_price,
    find_relief,
    is_overloaded,
)
from agc_sim.engine.kernels.common.operator import follow_spell, spell_since_s
from agc_sim.engine.kernels.common.records import RESERVES, STORE_DEAD_BAND, VIOLATION_MW
from agc_sim.engine.manual_state import NO_CURTAILMENT, SheddingAndCaps
from agc_sim.engine.model.lookup_table import constant_set_points
from agc_sim.engine.run import Run
from scenarios.arrays import Bools, Floats, Ints
from scheduler.real_time.fast_starts import start_cost_per_h

DYNAMIC_REVIEW_S = 60
_HARM_OVER_FUEL = 1000  # for the operator, the lesser harm's price over the dearest energy's
_MOST_BETWEEN_HARMS = 1000  # Prices further apart than this would trouble the solver.


class Decision(NamedTuple):
    correction_mw: Floats
    curtailment: SheddingAndCaps
    covered_mw: float


def review_due_s(run: Run) -> float:
    """When it must review, though the kernel will not call."""
    manual = run.manual()
    status = manual.status
    watch_from_s = manual.shedding_since_s + status["delay_s"]
    is_watching = status["is_engaged"] or run.state.time_s >= watch_from_s
    return float(status["reviewed_until_s"] if is_watching else watch_from_s)


def review(run: Run, before_run: bool = False) -> None:
    """Decide afresh what is needed. So whatever is no longer needed is unwound."""
    manual = run.manual()
    unaided = Preview(run, _without_operator(run))
    need_mw = unaided.beyond_reserves_mw
    if not before_run and (due_s := _due_s(run, need_mw)) > run.state.time_s:
        manual.status["reviewed_until_s"] = min(due_s, _next_review_s(run))
        return
    _start_and_stop(run, _units_wanted(run, unaided), before_run)

    decision = _decide(run) if need_mw or _own_units(run) or manual.operator_set_points else None
    manual.operator_set_points = constant_set_points(decision.correction_mw) if decision else None
    replace_curtailment(
        run, "operator", "operator", decision.curtailment if decision else NO_CURTAILMENT
    )

    status = manual.status
    may_start = need_mw > 0 and _has_units_off(run)
    status["covered_mw"] = decision.covered_mw if decision else 0.0
    status["is_engaged"] = bool(decision or _own_units(run) or may_start)
    follow_spell(manual.arrays.status, int(np.sign(need_mw)), run.state.time_s)
    status["since_s"] = -np.inf  # The delay is over for this spell.
    status["reviewed_until_s"] = _next_review_s(run)


def _due_s(run: Run, need_mw: float) -> float:
    """When it may cover this shortage or surplus, whatever has made it look."""
    state = run.state
    status = run.manual().status
    if status["is_engaged"] or not need_mw:
        return state.time_s
    if state.dynamic:
        waited_s = state.dynamic.state.system["operator_waits_s"][0] - 1
    else:
        since_s = spell_since_s(run.manual().arrays.status, int(np.sign(need_mw)), state.time_s)
        waited_s = state.time_s - since_s
    return float(state.time_s + status["delay_s"] - waited_s)


def _next_review_s(run: Run) -> int:
    time_s = run.state.time_s
    if run.model.dynamics:
        return min(time_s + DYNAMIC_REVIEW_S, 3600 * (time_s // 3600 + 1))
    return run.state.script.next_edge_s(time_s)


def _has_units_off(run: Run) -> bool:
    return bool(run.state.centre.plan.arrays.hours["has_units_off"][run.hour])


def _own_units(run: Run) -> list[int]:
    return [unit for unit, start in run.manual().starts.items() if start.actor == "operator"]


def _without_operator(run: Run) -> Assumptions:
    state = run.state
    manual = run.manual()
    is_started = manual.arrays.is_started.copy()
    is_started[_own_units(run)] = False
    return Assumptions(
        out=state.grid.out,
        load_step_mw=state.grid.load_step_mw,
        set_points=state.centre.correction or state.centre.set_points,
        reach=state.centre.reach,
        curtailment=[own for actor, own in manual.curtailment.items() if actor != "operator"],
        is_started=is_started,
    )


def _units_wanted(run: Run, unaided: Preview) -> set[int]:
    """Load that the strategy sheds is a shortage too, if another unit would let it be served."""
    if not _has_units_off(run):
        return set()
    by_actor = run.manual().curtailment
    shed_mw = sum(by_actor.get("strategy", NO_CURTAILMENT).shed_mw.values())
    need_mw = max(unaided.beyond_reserves_mw, 0.0) + shed_mw
    if shed_mw:
        on_table = _without_operator(run)._replace(
            set_points=run.state.centre.set_points, reach=RESERVES
        )
        unaided = Preview(
            run, on_table._replace(curtailment=[by_actor.get("script", NO_CURTAILMENT)])
        )
    return units_wanted(run, unaided, need_mw) if need_mw else set()


def _start_and_stop(run: Run, wanted: set[int], before_run: bool) -> None:
    for unit in _own_units(run):
        if not (unit in wanted or commitment.why_not_stop(run, unit) or _is_in_use(run, unit)):
            commitment.stop(run, unit, "operator")
    for unit in sorted(wanted):
        commitment.start(run, unit, "operator", "operator", at_once=before_run)


def _is_in_use(run: Run, unit: int) -> bool:
    """The strategy loads it, or with dynamics the other units have yet to take its load over."""
    state = run.state
    if not run.manual().arrays.is_started[unit] or state.centre.plan.scheduled.on[run.hour, unit]:
        return False
    least_mw = max(run.model.study.fleet.min_mw[run.hour, unit], 0.0)
    if state.centre.correction and state.centre.reach != RESERVES:
        asked_mw = Preview(run, _without_operator(run)._replace(is_started=None)).correction_mw[
            unit
        ]
        if asked_mw > least_mw + VIOLATION_MW:
            return True
    if not state.dynamic:
        return False
    nearly_mw = least_mw + 0.01 * run.model.study.fleet.max_mw[run.hour, unit]
    return bool(present_outputs_mw(run)[unit] > nearly_mw)


def _decide(run: Run) -> Decision | None:
    """None if the kernel's merit order, or the AGC alone, will do."""
    assumed = _without_operator(run)._replace(is_started=None)
    by_merit = Preview(run, assumed._replace(with_operator=True))
    has_work = bool(by_merit.beyond_reserves_mw or _own_units(run))
    if has_work and is_overloaded(by_merit):
        decision = _within_ratings(Preview(run, assumed), by_merit)
    elif run.model.dynamics:
        decision = _by_merit(by_merit)
    else:
        return None
    if not run.state.dynamic:
        return decision
    reachable_mw = _reachable_mw(run, by_merit, decision.correction_mw)
    is_reached = np.allclose(reachable_mw, decision.correction_mw, rtol=0, atol=VIOLATION_MW)
    return decision._replace(correction_mw=reachable_mw) if has_work or not is_reached else None


def _by_merit(preview: Preview) -> Decision:
    released_mw = (preview.site_mw - preview.site_allowed_mw).tolist()
    curtailment = SheddingAndCaps(
        {}, {}, {site: mw for site, mw in enumerate(released_mw) if mw > 1e-9}
    )
    return Decision(preview.correction_mw, curtailment, preview.step["operator_mw"])


def _within_ratings(unaided: Preview, by_merit: Preview) -> Decision:
    output_mw, curtailment = find_relief(unaided, redispatch_terms(unaided))
    covered_mw = by_merit.step["operator_mw"]
    if curtailment.shed_mw:
        covered_mw = max(unaided.beyond_reserves_mw - sum(curtailment.shed_mw.values()), 0.0)
    return Decision(output_mw - unaided.dispatch_mw, curtailment, covered_mw)


def redispatch_terms(preview: Preview) -> Terms:
    """Harm counts before fuel. No move down pays for a move up, so nothing moves to save fuel."""
    prices = preview.model.prices
    dearest = dearest_price(preview)
    ratio = max(prices.lost_load, 1e-9) / max(prices.overload, 1e-9)
    ratio = float(np.clip(ratio, 1 / _MOST_BETWEEN_HARMS, _MOST_BETWEEN_HARMS))
    least_mw, most_mw = preview.unit_range_mw()
    return Terms(
        least_mw=least_mw,
        most_mw=most_mw,
        releases_wind=True,
        down_fee=2 * dearest + 1,
        lost_load=_HARM_OVER_FUEL * dearest * max(ratio, 1),
        overload=_HARM_OVER_FUEL * dearest * max(1 / ratio, 1),
    )


def _reachable_mw(run: Run, preview: Preview, correction_mw: Floats) -> Floats:
    """With dynamics: as near as the units get by the next review. Fast ones make up for slow."""
    present_mw = present_outputs_mw(run)
    ramp_mw = ramps_mw_per_s(run) * DYNAMIC_REVIEW_S
    lowest_mw, highest_mw = np.clip(
        [present_mw - ramp_mw, present_mw + ramp_mw], *preview.unit_range_mw()
    )
    target_mw = preview.dispatch_mw + correction_mw
    output_mw = target_mw.clip(lowest_mw, highest_mw)
    lag_mw = (target_mw - output_mw).sum()
    room_mw = (highest_mw if lag_mw > 0 else lowest_mw) - output_mw
    if room_mw.any():
        output_mw += room_mw * min(lag_mw / room_mw.sum(), 1.0)
    return np.asarray(output_mw - preview.dispatch_mw)


def units_wanted(run: Run, unaided: Preview, need_mw: float) -> set[int]:
    """For each time at which some unit could be ready, the cheapest cover of those that are."""
    fleet = run.model.study.fleet
    ready_s = commitment.ready_s(run)
    is_on = unaided.plan.scheduled.on[run.hour] | unaided.manual.is_started
    units = np.flatnonzero(np.isfinite(ready_s) & ~is_on)
    least_mw = fleet.min_mw[run.hour, units].clip(min=0)
    most_mw = fleet.max_mw[run.hour, units]
    output_mw = np.clip(need_mw, least_mw, most_mw)
    cost_per_h = _cost_per_h(run, units, output_mw)
    is_worth_it = cost_per_h < run.model.prices.lost_load * np.minimum(output_mw, need_mw)
    offered = Starts(units, least_mw, most_mw, price=cost_per_h / output_mw)
    ready_s = np.maximum(ready_s[units], run.state.time_s)

    wanted = set()
    for time_s in np.unique(ready_s[is_worth_it]):
        starts = Starts._make(column[is_worth_it & (ready_s <= time_s)] for column in offered)
        relief = find_relief(unaided, redispatch_terms(unaided)._replace(starts=starts))
        wanted |= set(units[relief.output_mw[units] > VIOLATION_MW].tolist())
    return wanted


def _cost_per_h(run: Run, candidates: Ints, output_mw: Floats) -> Floats:
    """With the cost of a start that is yet to come spread over the minimum up time."""
    units = run.model.study.grid.units
    all_mw = np.zeros(len(units))
    all_mw[candidates] = output_mw
    running_cost = units.cost(all_mw, np.ones(len(units), dtype=bool))
    is_warm = run.manual().arrays.is_started | commitment.is_stopping_now(run)
    return np.asarray((running_cost + start_cost_per_h(run.model.study) * ~is_warm)[candidates])


def refill_targets_mwh(run: Run, expected_mwh: Floats, ramp_s: float) -> tuple[Floats, Bools]:
    """[store] the energy to aim for at the end of the hour; and which are off their schedule."""
    study = run.model.study
    storage = study.storage
    if not run.model.has_operator or run.state.reach != RESERVES:
        return expected_mwh, np.zeros(len(storage), dtype=bool)
    scheduled_mwh = _scheduled_mwh(run)
    by_ramps_mwh = study.grid.units.max_mw[study.grid.units.stores] * ramp_s / 3600 / 2
    band_mwh = STORE_DEAD_BAND * storage.energy_mwh + by_ramps_mwh / storage.efficiency
    is_off_schedule = np.abs(expected_mwh - scheduled_mwh) > band_mwh
    return np.where(is_off_schedule, scheduled_mwh, expected_mwh), is_off_schedule


def _scheduled_mwh(run: Run) -> Floats:
    """[store] at the end of this hour. A new plan must end with what the original one has then."""
    study = run.model.study
    centre = run.state.centre
    this_hour = run.state.time_s // 3600
    is_original = math.isinf(centre.plan_until_s)
    last_hour = this_hour if is_original else int(centre.plan_until_s) // 3600 - 1
    hours = run.model.hour_of[this_hour : last_hour + 1]
    later_mw = centre.plan.scheduled.p_mw[hours[1:]][:, study.grid.units.stores]
    final_mwh = run.manual().arrays.scheduled_mwh[hours[-1] + 1]
    return np.asarray(final_mwh + study.storage.drain_mw(later_mw).sum(axis=0))


def note_refills(run: Run, is_off_schedule: Bools, before_mw: Floats) -> None:
    study = run.model.study
    shift_mw = run.manual().arrays.units["steering_mw"]
    for unit in study.grid.units.stores[is_off_schedule].tolist():
        if abs(shift_mw[unit]) > VIOLATION_MW and shift_mw[unit] * before_mw[unit] <= 0:
            detail = f"{shift_mw[unit]:+,.1f} MW, towards its scheduled energy"
            run.note("correction", study.system.first_unit + unit, "operator", detail)
