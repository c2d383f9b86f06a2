"""Starting a unit that the schedule has off, and stopping it again."""

import math

import numpy as np

from agc_sim.engine.manual_state import Actor, Start
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.run import Run
from scenarios.arrays import Bools, Ints
from scenarios.events import clock


def is_running(run: Run, hour: int | None = None) -> Bools:
    """[unit] whether it is connected or not. By default, in this hour of the plan."""
    state = run.state
    is_on = state.centre.plan.schedule.on[run.schedule_hour if hour is None else hour]
    return np.asarray(is_on | state.manual.arrays.is_started if state.manual else is_on)


def is_stopping_now(run: Run) -> Bools:
    """[unit] by the schedule, in this very second. It can still be kept on."""
    run_hour, second = divmod(run.state.time_s, 3600)
    before = run.schedule_hour if second else run.simulator.model.previous_hour_of[run_hour]
    return is_running(run, before) & ~is_running(run)


def earliest_s(run: Run, unit: int) -> int:
    """When it can be on line, after its start time and its minimum down time."""
    if started := run.manual().starts.get(unit):
        return started.on_s
    if is_running(run)[unit] or is_stopping_now(run)[unit]:
        return run.state.time_s
    rested_s = last_switch_s(run, unit) + 3600 * run.model.study.grid.units.min_down_h[unit]
    return int(max(_after_start_time_s(run, unit), rested_s))


def _after_start_time_s(run: Run, unit: int) -> int:
    start_time_min = float(run.model.study.grid.units.start_time_min[unit])
    return run.state.time_s + math.ceil(60 * start_time_min)


def why_not_start(run: Run, unit: int, can_wait: bool = False) -> str | None:
    """None if it can be started or kept on. ``can_wait`` is for its minimum down time."""
    if not run.state.grid.connections.units[unit]:
        return "it is out of service"
    if unit in run.manual().starts:
        return None
    if is_running(run)[unit]:
        hours_left = run.simulator.model.hour_of[run.state.time_s // 3600 :]
        stays_on = run.state.centre.plan.schedule.on[hours_left, unit].all()
        return "it is already running" if stays_on else None
    if not run.simulator.model.study.fleet.has_capacity[:, unit].any():
        return "it has no capacity"
    on_s = earliest_s(run, unit)
    if on_s > _after_start_time_s(run, unit) and not can_wait:
        return f"its minimum down time lasts until {clock(on_s)}"
    if (scheduled_s := _next_scheduled_on_s(run, unit, on_s)) is not None:
        return f"the schedule starts it by then, at {clock(scheduled_s)}"
    return None


def startable(run: Run, among: Bools) -> Ints:
    """Those that have capacity now, and can be started once they have rested."""
    has_capacity = run.model.study.fleet.max_mw[run.hour] > 0
    units = np.flatnonzero(among & has_capacity & ~run.manual().is_held).tolist()
    return np.array([unit for unit in units if not why_not_start(run, unit, can_wait=True)], int)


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
    if run.state.centre.plan.schedule.on[run.schedule_hour, unit]:
        return None  # It only goes back to the schedule.
    scheduled_s = _next_scheduled_on_s(run, unit, now_s + 3600 * units.min_down_h[unit] - 1)
    if scheduled_s is not None:
        return f"the schedule starts it at {clock(scheduled_s)}, within its minimum down time"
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
        manual.arrays.is_started[unit] = True
        run.note("start", _element(run, unit), name, "kept on")
        return
    on_s = max(earliest_s(run, unit), on_s)
    manual.starts[unit] = Start(actor, on_s)
    run.note("start", _element(run, unit), name, f"on line at {clock(on_s)}")
    if on_s == run.state.time_s and actor != "operator":
        _come_on_line(run, unit)
    else:  # As an event, so that the strategy is asked again.
        run.at(on_s, _come_on_line, unit)


def _running_since_s(run: Run, unit: int) -> int:
    """One that was about to stop, or ran before the run, has had its minimum up time."""
    long_ago_s = run.state.time_s - 3600 * run.model.study.grid.units.min_up_h[unit]
    return int(max(last_switch_s(run, unit), long_ago_s) if is_running(run)[unit] else long_ago_s)


def stop(run: Run, unit: int, name: str) -> None:
    """``why_not_stop`` must allow it. A start that is still under way is called off."""
    manual = run.manual()
    if manual.starts.pop(unit, None) is None:
        return
    was_running = is_running(run)
    has_run = manual.arrays.is_started[unit]
    manual.arrays.is_started[unit] = False
    if has_run:
        manual.stopped_s[unit] = run.state.time_s
        run.state.centre.is_outdated |= run.state.centre.dispatching is not None
    detail = "" if has_run else "its start is called off"
    if has_run and is_running(run)[unit]:
        detail = "it runs on by the schedule"
    run.note("stop", _element(run, unit), name, detail)
    run.pay(_switching_cost(run, was_running))


def change_plan(run: Run, plan: PreparedPlan) -> None:
    """Pay for the units that the new plan starts or stops now, and remember when they did."""
    state = run.state
    centre = state.centre
    switched_s = np.array([last_switch_s(run, unit) for unit in range(len(is_running(run)))])
    # On the hour, the kernel pays for what the new plan switches from its own previous hour.
    is_on_the_hour = state.time_s % 3600 == 0
    before = (
        run.simulator.model.previous_hour_of[state.time_s // 3600]
        if is_on_the_hour
        else run.schedule_hour
    )
    was_running = is_running(run, before)
    would_run = is_running(run)
    centre.plan = plan
    run.pay(_switching_cost(run, was_running) - _switching_cost(run, is_running(run, before)))
    centre.switched_s = np.where(would_run == is_running(run), switched_s, state.time_s)
    centre.plan_since_s = state.time_s


def last_switch_s(run: Run, unit: int) -> float:
    """When it last started or stopped. Minus infinity if that was before all that is known."""
    manual = run.state.manual
    if manual and manual.arrays.is_started[unit]:
        return manual.starts[unit].on_s
    scheduled_s = _last_scheduled_switch_s(run, unit)
    if manual is None or is_running(run)[unit]:
        return scheduled_s
    return max(scheduled_s, manual.stopped_s.get(unit, -np.inf))


def _last_scheduled_switch_s(run: Run, unit: int) -> float:
    centre = run.state.centre
    first_hour = centre.plan_since_s // 3600
    hours = run.simulator.model.hour_of[first_hour : run.state.time_s // 3600 + 1]
    is_on = centre.plan.schedule.on[hours, unit]
    if len(different := np.flatnonzero(is_on != is_on[-1])):
        return 3600.0 * (first_hour + int(different[-1]) + 1)
    if centre.switched_s is not None:
        return float(centre.switched_s[unit])
    fleet = run.model.study.fleet
    if fleet.initially_on is not None and fleet.initially_on[unit] != is_on[0]:
        return 0.0
    return -3600 * float(fleet.initial.state_h[unit]) if fleet.initial else -np.inf


def on_line(run: Run) -> Bools:
    """[unit] running and connected."""
    return np.asarray(is_running(run) & run.state.grid.connections.units)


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
    was_running = is_running(run)
    manual.arrays.is_started[unit] = True
    run.note("on_line", _element(run, unit))
    run.pay(_switching_cost(run, was_running))


def _next_scheduled_on_s(run: Run, unit: int, until_s: int) -> int | None:
    """The start of the first later hour, up to that time, in which the plan has it on."""
    next_hour = run.state.time_s // 3600 + 1
    hours = run.simulator.model.hour_of[next_hour : until_s // 3600 + 1]
    is_on = run.state.centre.plan.schedule.on[hours, unit]
    return 3600 * (next_hour + int(is_on.argmax())) if is_on.any() else None


def _element(run: Run, unit: int) -> int:
    return run.model.study.system.first_unit + unit
