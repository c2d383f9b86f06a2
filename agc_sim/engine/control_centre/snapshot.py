"""What the control centre knows now, as the request for a dispatch that starts a little later."""

import numpy as np

from agc_sim.engine.control_centre import commitment, supervision, transfers
from agc_sim.engine.control_centre.preview import metered_outputs_mw, ramps_mw_per_s
from agc_sim.engine.manual_state import NO_CURTAILMENT, total_shed_mw
from agc_sim.engine.model.dispatched_plan import NOW, DispatchedPlan
from agc_sim.engine.run import Run
from scenarios.arrays import Bools, Floats, Ints
from scheduler.plan import Plan
from scheduler.real_time.dispatch import Request
from scheduler.real_time.forecast import Known

# Of the meters. A pause changes a store's last bits, and an LP could make much of that.
_DECIMALS = 9


def request(run: Run, start_s: int) -> Request:
    """It knows what the script has ordered, and plans to serve the load that others shed."""
    market = run.simulator.market
    study = market.study
    state = run.state
    manual = run.manual()
    starts_s = start_s + market.intervals.length_s * np.arange(market.settings.periods)
    out = frozenset(state.centre.detected.values())
    schedule = supervision.schedule_at(run, start_s).plan.scheduled
    known, errors_mw = _forecast(run, starts_s)
    output_mw, stored_mwh = _expected_state(run, start_s)
    scripted = manual.curtailment.get("script", NO_CURTAILMENT)
    shed_mw = total_shed_mw(len(study.grid.buses), [scripted]) if scripted.shed_mw else None
    cap_mw = np.full(len(study.sites), np.inf)
    cap_mw[list(scripted.cap_mw)] = list(scripted.cap_mw.values())
    is_known_in = run.simulator.model.connections(out).units
    if state.dynamic and state.dynamic.has_collapsed:  # Every unit and plant is out.
        is_known_in = np.zeros_like(is_known_in)
        cap_mw[study.sites.is_plant] = 0.0
    started_s = _started_s(run)
    on = schedule.on[market.intervals.hours(starts_s)] | (started_s <= starts_s[:, None])
    on &= is_known_in
    return Request(
        starts_s=starts_s,
        schedule=schedule,
        out=out,
        on=on,
        output_mw=output_mw.round(_DECIMALS),
        stored_mwh=stored_mwh.round(_DECIMALS),
        known=known,
        errors_mw=errors_mw,
        bounds=market.bounds(known, start_s, errors_mw[0]),
        load_step_mw=state.grid.connections.load_step_mw,
        loss_mw=_loss_mw(run, out),
        shed_mw=np.zeros(len(study.grid.buses)) if shed_mw is None else shed_mw,
        cap_mw=cap_mw,
        sent_mw=dict(transfers.standing(run)),
        started_s=started_s,
        may_stop=_may_stop(run, schedule, start_s),
        ready_s=np.where(is_known_in & ~on[0], _ready_s(run, start_s), np.inf),
    )


def _loss_mw(run: Run, out: frozenset[int]) -> Floats:
    """[bus] The losses persist, and count as load."""
    flow = run.state.power_flow
    if flow is None:
        return np.zeros(len(run.model.study.grid.buses))
    load_mw = run.model.connections(out).load_mw(run.hour)
    return round(flow.losses_mw, _DECIMALS) * load_mw / max(load_mw.sum(), 1e-300)


def _forecast(run: Run, starts_s: Ints) -> tuple[Known, Floats]:
    market = run.simulator.market
    state = run.state
    script = state.script
    start_s = int(starts_s[0])
    if market.settings.forecast == "perfect":
        errors_mw = np.array(
            [script.mean_errors_mw(s, market.intervals.length_s) for s in starts_s]
        )
        return Known(start_s, script.errors_mw[script.step_at(start_s)]), errors_mw
    # With dynamics, each step of the errors takes a while to show.
    known_s = max(state.time_s - run.model.wind_ramp_s, 0)
    return market.forecast(known_s, state.errors_mw, script.measured_sites, starts_s)


def _expected_state(run: Run, start_s: int) -> tuple[Floats, Floats]:
    """The outputs and the stored energy: as metered, and moved on by the base points that stand."""
    study = run.model.study
    state = run.state
    plan = state.centre.plan
    stored_mwh = state.stores["stored_mwh"].copy()
    if not isinstance(plan, DispatchedPlan):
        initial = study.fleet.initial if start_s == 0 else None
        return initial.output_mw if initial else np.full(len(study.grid.units), np.nan), stored_mwh
    coming = run.dispatching.coming
    base_points_mw = [plan.scheduled.p_mw[NOW], *(each.p_mw for each in coming)]
    times_s = [state.time_s, *(each.start_s for each in coming), start_s]
    output_mw = metered_outputs_mw(run)
    if run.model.dynamics and len(stored_mwh):
        stored_mwh = (stored_mwh - _drained_late_mwh(run, plan)).clip(0, study.storage.energy_mwh)
    for base_mw, from_s, until_s in zip(base_points_mw, times_s, times_s[1:], strict=False):
        if until_s == from_s:
            continue
        reach_mw = ramps_mw_per_s(run) * (until_s - from_s)
        output_mw = np.minimum(np.maximum(base_mw, output_mw - reach_mw), output_mw + reach_mw)
        if len(stored_mwh):
            drain_mw = study.storage.drain_mw(base_mw[study.grid.units.stores])
            stored_mwh -= drain_mw * (until_s - from_s) / 3600
            stored_mwh = np.minimum(np.maximum(stored_mwh, 0), study.storage.energy_mwh)
    return output_mw, stored_mwh


def _drained_late_mwh(run: Run, plan: DispatchedPlan) -> Floats:
    """[store] A dispatch counts on steps. The ramps of the dynamics are half an interval behind."""
    study = run.model.study
    interval_s = run.simulator.market.intervals.length_s
    left = 1 - (run.state.time_s - plan.dispatch.start_s) / interval_s
    before_mw, now_mw = study.storage.drain_mw(plan.scheduled.p_mw[:, study.grid.units.stores])
    return np.asarray((now_mw + (before_mw - now_mw) * left**2) * interval_s / 2 / 3600)


def _started_s(run: Run) -> Floats:
    """[unit] when it is on line by a start that no coming dispatch ends."""
    times_s = np.full(len(run.model.study.grid.units), np.inf)
    for unit, start in run.manual().starts.items():
        if unit not in _stopping(run):
            times_s[unit] = start.on_s
    return times_s


def _stopping(run: Run) -> set[int]:
    return {unit for each in run.dispatching.coming for unit in each.stops}


def _may_stop(run: Run, schedule: Plan, start_s: int) -> Bools:
    """[unit] its own starts, once they have had their time, while the schedule has them off."""
    manual = run.manual()
    may_stop = np.zeros(len(manual.arrays.is_started), dtype=bool)
    for unit, start in manual.starts.items():
        is_own = start.actor == "dispatch" and start.on_s < start_s and unit not in _stopping(run)
        hours = run.simulator.market.intervals.hours(start_s + np.array([-1, 0]))
        is_free = is_own and not schedule.on[hours, unit].any() and not manual.is_held[unit]
        may_stop[unit] = is_free and not commitment.why_not_stop(run, unit, start_s)
    return may_stop


def _ready_s(run: Run, start_s: int) -> Floats:
    """[unit] the first dispatch that could count on it. Infinite unless it is fast or runs."""
    study = run.model.study
    state = run.state
    in_time_s = max(state.time_s + 60 * study.reserves.tertiary_min, start_s)
    times_s = commitment.ready_s(run)
    times_s[list(run.manual().starts)] = np.inf
    interval_s = run.simulator.market.intervals.length_s
    first_s = interval_s * np.ceil(np.maximum(times_s, start_s) / interval_s)
    is_in_time = (times_s <= in_time_s) & (first_s < 3600 * len(run.model.hour_of))
    return np.where(is_in_time, first_s, np.inf)
