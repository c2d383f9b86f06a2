"""Starting a unit that the schedule has off, and stopping it again."""

import numpy as np

from agc_sim.engine.control_centre.measured_outputs import table_of
from agc_sim.engine.manual_state import Actor, Start
from agc_sim.engine.model.dispatched_plan import DispatchedPlan
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.run import Run
from scenarios.arrays import Bools, Floats, Ints
from scenarios.events import clock


def is_running(run: Run) -> Bools:
    """[unit] whether it is connected or not."""
    return _or_started(run, _is_scheduled(run))


def _or_started(run: Run, is_on: Bools) -> Bools:
    manual = run.state.manual
    return np.asarray(is_on | manual.arrays.is_started if manual else is_on)


def _is_scheduled(run: Run) -> Bools:
    """[unit] now. Measured outputs also start and stop units within an hour."""
    if measured := table_of(run):
        return np.asarray(measured.on[measured.row(run.state.time_s)])
    return np.asarray(run.state.centre.plan.schedule.on[run.schedule_hour])


def _was_running(run: Run) -> Bools:
    """[unit] before what the schedule starts and stops in this very second."""
    time_s = run.state.time_s
    if measured := table_of(run):
        before_s = max(time_s - 1, run.simulator.start_s)
        return _or_started(run, measured.on[measured.row(before_s)])
    run_hour, second = divmod(time_s, 3600)
    before = run.schedule_hour if second else run.simulator.model.previous_hour_of[run_hour]
    return _or_started(run, run.state.centre.plan.schedule.on[before])


def _stays_scheduled(run: Run, unit: int) -> bool:
    """To the end of the run."""
    if measured := table_of(run):
        return bool(measured.on[measured.row(run.state.time_s) :, unit].all())
    hours_left = run.simulator.model.hour_of[run.state.time_s // 3600 :]
    return bool(run.state.centre.plan.schedule.on[hours_left, unit].all())


def is_stopping_now(run: Run) -> Bools:
    """[unit] by the schedule, in this very second. It can still be kept on."""
    return _was_running(run) & ~is_running(run)


def earliest_s(run: Run) -> Ints:
    """[unit] when it can be on line, after its start time and its minimum down time."""
    rested_s = last_switch_s(run) + 3600 * run.model.study.grid.units.min_down_h
    times_s = np.maximum(_after_start_time_s(run), rested_s).astype(np.int64)
    times_s[is_running(run) | is_stopping_now(run)] = run.state.time_s
    for unit, started in run.manual().starts.items():
        times_s[unit] = started.on_s
    return np.asarray(times_s)


def _after_start_time_s(run: Run) -> Floats:
    return np.asarray(run.state.time_s + np.ceil(60 * run.model.study.grid.units.start_time_min))


def why_not_start(run: Run, unit: int) -> str | None:
    """None if it can be started now, or kept on."""
    if not run.state.grid.connections.units[unit]:
        return "it is out of service"
    if unit in run.manual().starts:
        return None
    if is_running(run)[unit]:
        return "it is already running" if _stays_scheduled(run, unit) else None
    if not run.simulator.model.study.fleet.has_capacity[:, unit].any():
        return "it has no capacity"
    on_s = int(earliest_s(run)[unit])
    if on_s > _after_start_time_s(run)[unit]:
        return f"its minimum down time lasts until {clock(on_s)}"
    if (scheduled_s := _next_scheduled_on_s(run)[unit]) <= on_s:
        return f"the schedule starts it by then, at {clock(int(scheduled_s))}"
    return None


def ready_s(run: Run) -> Floats:
    """[unit] as ``earliest_s``, but infinite for one that is of no use to start.

    That one has no capacity now, is held or out of service, or the schedule starts it by then.
    """
    manual = run.manual()
    times_s = earliest_s(run)
    is_of_use = times_s < _next_scheduled_on_s(run)
    is_of_use[list(manual.starts)] = True
    is_of_use &= run.model.study.fleet.max_mw[run.hour] > 0
    is_of_use &= run.state.grid.connections.units & ~manual.is_held
    return np.where(is_of_use, times_s, np.inf)


def why_not_stop(run: Run, unit: int, time_s: int | None = None) -> str | None:
    """None if it can be stopped, or is off. By default, that is now."""
    units = run.model.study.grid.units
    now_s = run.state.time_s if time_s is None else time_s
    started = run.manual().starts.get(unit)
    if started is None:
        return "the schedule has it on" if is_running(run)[unit] else None
    if started.on_s > now_s:
        return None
    if now_s < (until_s := started.on_s + 3600 * units.min_up_h[unit]):
        return f"its minimum up time lasts until {clock(until_s)}"
    if _is_scheduled(run)[unit]:
        return None  # It only goes back to the schedule.
    scheduled_s = _next_scheduled_on_s(run)[unit]
    if scheduled_s < now_s + 3600 * units.min_down_h[unit]:
        return f"the schedule starts it at {clock(int(scheduled_s))}, within its minimum down time"
    return None


def start(
    run: Run, unit: int, actor: Actor, name: str, at_once: bool = False, on_s: int = 0
) -> None:
    """``why_not_start`` must allow it. ``at_once`` is for the state before a run.

    It comes on line as soon as it can, but not before ``on_s``.
    """
    manual = run.manual()
    if unit in manual.starts:
        if actor != "operator":  # The operator then no longer stops it.
            manual.starts[unit] = manual.starts[unit]._replace(actor=actor)
        return
    if at_once or is_running(run)[unit] or is_stopping_now(run)[unit]:
        manual.starts[unit] = Start(actor, _running_since_s(run, unit))
        manual.arrays.is_started[unit] |= at_once  # That costs nothing.
        _set_started(run, unit, True)
        run.note("start", _element(run, unit), name, "kept on")
        return
    on_s = max(int(earliest_s(run)[unit]), on_s)
    manual.starts[unit] = Start(actor, on_s)
    run.note("start", _element(run, unit), name, f"on line at {clock(on_s)}")
    if on_s == run.state.time_s and actor != "operator":
        _come_on_line(run, unit)
    else:  # As an event, so that the strategy is asked again.
        run.at(on_s, _come_on_line, unit)


def _running_since_s(run: Run, unit: int) -> int:
    """One that was about to stop, or ran before the run, has had its minimum up time."""
    long_ago_s = run.state.time_s - 3600 * run.model.study.grid.units.min_up_h[unit]
    return int(max(last_switch_s(run)[unit], long_ago_s) if is_running(run)[unit] else long_ago_s)


def stop(run: Run, unit: int, name: str) -> None:
    """``why_not_stop`` must allow it. A start that is still under way is called off."""
    manual = run.manual()
    if manual.starts.pop(unit, None) is None:
        return
    has_run = manual.arrays.is_started[unit]
    _set_started(run, unit, False)
    if has_run:
        manual.stopped_s[unit] = run.state.time_s
        run.state.centre.is_outdated |= run.state.centre.dispatching is not None
    detail = "" if has_run else "its start is called off"
    if has_run and is_running(run)[unit]:
        detail = "it runs on by the schedule"
    run.note("stop", _element(run, unit), name, detail)


def _set_started(run: Run, unit: int, is_started: bool) -> None:
    was_running = _paid_to_run(run)
    run.manual().arrays.is_started[unit] = is_started
    _pay_for_switches(run, was_running)


def change_plan(run: Run, plan: PreparedPlan) -> None:
    """Pay for the units that the new plan starts or stops now, and remember when they did."""
    state = run.state
    centre = state.centre
    switched_s = last_switch_s(run)
    was_running = _paid_to_run(run)
    would_run = is_running(run)
    centre.plan = plan
    _pay_for_switches(run, was_running)
    centre.switched_s = np.where(would_run == is_running(run), switched_s, state.time_s)
    centre.plan_since_s = state.time_s


def last_switch_s(run: Run) -> Floats:
    """[unit] when it last started or stopped. Minus infinity if that was before all we know."""
    times_s = _last_scheduled_switch_s(run)
    if manual := run.state.manual:
        is_off = ~is_running(run)
        for unit, stopped_s in manual.stopped_s.items():
            if is_off[unit]:
                times_s[unit] = max(times_s[unit], stopped_s)
        for unit in np.flatnonzero(manual.arrays.is_started).tolist():
            times_s[unit] = manual.starts[unit].on_s
    return times_s


def _last_scheduled_switch_s(run: Run) -> Floats:
    if measured := table_of(run):
        return measured.last_switch_s(run.state.time_s).copy()
    centre = run.state.centre
    first_hour = centre.plan_since_s // 3600
    hours = run.simulator.model.hour_of[first_hour : run.state.time_s // 3600 + 1]
    is_on = centre.plan.schedule.on[hours]
    was_different = (is_on != is_on[-1])[::-1]
    within_plan_s = 3600.0 * (first_hour + len(hours) - was_different.argmax(axis=0))
    return np.where(was_different.any(axis=0), within_plan_s, _switch_before_plan_s(run, is_on[0]))


def _switch_before_plan_s(run: Run, is_on_at_first: Bools) -> Floats | float:
    if run.state.centre.switched_s is not None:
        return run.state.centre.switched_s
    fleet = run.model.study.fleet
    before_run_s = -3600 * fleet.initial.state_h if fleet.initial else -np.inf
    if fleet.initially_on is None:
        return before_run_s
    return np.where(fleet.initially_on == is_on_at_first, before_run_s, 0.0)


def on_line(run: Run) -> Bools:
    """[unit] running and connected."""
    return np.asarray(is_running(run) & run.state.grid.connections.units)


def _paid_to_run(run: Run) -> Bools:
    """[unit] The schedule's switches of this second, from these, are yet to be paid for."""
    initially_on = run.simulator.model.study.fleet.initially_on
    if run.state.time_s == 0 and initially_on is not None:
        return np.asarray(initially_on | run.manual().arrays.is_started)
    is_paid = run.state.time_s % 3600 and not _awaits_row(run)
    return is_running(run) if is_paid else _was_running(run)


def _awaits_row(run: Run) -> bool:
    """Whether a row of measured outputs begins in this second, and has yet to arrive."""
    measured = table_of(run)
    plan = run.state.centre.plan
    if not (measured and isinstance(plan, DispatchedPlan)):
        return False
    return run.state.time_s == plan.dispatch.start_s + measured.interval_s


def pay_for_measured_switches(run: Run) -> None:
    """As a row arrives. On the hour, the kernel pays."""
    if run.state.time_s % 3600:
        run.pay(_switching_cost(run, _was_running(run)))


def _pay_for_switches(run: Run, was_running: Bools) -> None:
    """Since ``_paid_to_run`` gave these, less what the kernel will pay."""
    run.pay(_switching_cost(run, was_running) - _switching_cost(run, _paid_to_run(run)))


def _switching_cost(run: Run, was_running: Bools) -> float:
    """Of getting from there to the units that run now."""
    change = (is_running(run).astype(int) - was_running) * run.state.grid.connections.units
    return cost_of_change(run, change)


def cost_of_change(run: Run, change: Ints) -> float:
    """``change[unit]`` is 1 for a start, and -1 for a stop."""
    units = run.model.study.grid.units
    return float(units.startup_cost @ (change > 0) + units.shutdown_cost @ (change < 0))


def _come_on_line(run: Run, unit: int) -> None:
    manual = run.manual()
    started = manual.starts.get(unit)
    if started is None or started.on_s != run.state.time_s or manual.arrays.is_started[unit]:
        return  # It was called off.
    if not run.state.grid.connections.units[unit]:
        del manual.starts[unit]
        run.note("refused", _element(run, unit), started.actor, "start: it has gone out of service")
        return
    _set_started(run, unit, True)
    run.note("on_line", _element(run, unit))


def _next_scheduled_on_s(run: Run) -> Floats:
    """[unit] the start of the first later hour in which the plan has it on, or infinity."""
    if measured := table_of(run):
        return measured.next_on_s(run.state.time_s)
    run_hour = run.state.time_s // 3600
    on = run.state.centre.plan.schedule.on
    is_on = on[run.simulator.model.hour_of[run_hour : run_hour + len(on) + 1]]
    is_on[0] = False
    return np.where(is_on.any(axis=0), 3600 * (run_hour + is_on.argmax(axis=0)), np.inf)


def _element(run: Run, unit: int) -> int:
    return run.model.study.system.first_unit + unit
