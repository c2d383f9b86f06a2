"""A new plan for the grid as it is known to be, after a delay."""

from itertools import pairwise

from agc_sim.engine.run import Run
from scenarios.errors import counted
from scenarios.events import clock


def begin(run: Run) -> None:
    ready_s = run.state.time_s + run.model.study.simulation.reschedule_delay_s
    run.at(ready_s, _finish, _known_out(run))


def _known_out(run: Run) -> frozenset[int]:
    return frozenset(run.state.centre.detected.values())


def _finish(run: Run, out: frozenset[int]) -> None:
    """A plan for a grid that has changed again meanwhile is dropped: its own is coming."""
    centre = run.state.centre
    if out != _known_out(run) or not centre.control.reschedules:
        return
    plan = run.simulator.plan_without(out)
    this_hour = run.state.time_s // 3600
    hours_left = run.model.hour_of[this_hour:]
    is_solved = plan.planned_hours[hours_left].tolist() if plan else [False] * len(hours_left)
    if plan and any(is_solved):
        centre.plans = (*centre.plans, plan) if out else (plan,)
        detail = f"new tables for {sum(is_solved)} of {len(hours_left)} hours left"
        run.note("rescheduled", detail=detail)
    if not all(is_solved):
        _note_failure(run, is_solved.count(False), this_hour + is_solved.index(False))
    for hour, (before, after) in enumerate(pairwise(is_solved), this_hour + 1):
        if before != after:
            run.at(3600 * hour, _choose_plan_again)
    centre.is_outdated = True


def _note_failure(run: Run, hours: int, first_hour: int) -> None:
    detail = f"no schedule for {counted(hours, 'hour')}, first {clock(3600 * first_hour)}"
    run.note("reschedule_failed", detail=f"{detail}; old tables kept")
    run.log.failed_reschedules = (run.log.failed_reschedules or 0) + 1


def _choose_plan_again(run: Run) -> None:
    run.state.centre.is_outdated = True
