"""Shedding loads and capping sites. What an actor asks for holds until it asks anew."""

import math
from collections import defaultdict

from agc_sim.engine.kernels.common.records import ROUNDING_MW
from agc_sim.engine.manual_state import (
    NO_CURTAILMENT,
    Actor,
    Disconnection,
    SheddingAndCaps,
    site_limits,
    total_shed_mw,
)
from agc_sim.engine.run import Run


def replace_curtailment(run: Run, actor: Actor, name: str, curtailment: SheddingAndCaps) -> None:
    manual = run.manual()
    before = manual.curtailment.get(actor, NO_CURTAILMENT)
    if actor == "strategy" and run.model.study.simulation.min_shed_s:
        curtailment = _with_minimum_time(run, name, before.shed_mw, curtailment)
    if curtailment == before:
        return
    if curtailment == NO_CURTAILMENT:
        del manual.curtailment[actor]
    else:
        manual.curtailment[actor] = curtailment
    if actor == "strategy" and not (curtailment.shed_mw and before.shed_mw):
        manual.shedding_since_s = run.state.time_s if curtailment.shed_mw else math.inf
    _note_changes(run, name, before, curtailment)
    manual.arrays.sites[:] = site_limits(len(manual.arrays.sites), manual.curtailment.values())
    if curtailment.shed_mw != before.shed_mw:
        buses = len(run.model.study.grid.buses)
        run.state.grid.shed_mw = total_shed_mw(buses, manual.curtailment.values())
        run.reconnect()
        manual.status["sudden_s"] = run.state.time_s
        run.state.centre.has_new_shedding = True


def _with_minimum_time(
    run: Run, name: str, before_mw: dict[int, float], asked: SheddingAndCaps
) -> SheddingAndCaps:
    """Each MW that is newly shed stays off for that time."""
    manual = run.manual()
    time_s = run.state.time_s
    until_s = time_s + run.model.study.simulation.min_shed_s
    new = [
        Disconnection(until_s, bus, more_mw)
        for bus, mw in asked.shed_mw.items()
        if (more_mw := mw - before_mw.get(bus, 0.0)) > 0
    ]
    if new:
        run.at(until_s, _reconnect, name)
    manual.disconnections = (*(old for old in manual.disconnections if old.until_s > time_s), *new)
    manual.asked_curtailment = asked
    off_mw: dict[int, float] = defaultdict(float)
    for _, bus, mw in manual.disconnections:
        off_mw[bus] += mw
    kept_off_mw = {
        bus: mw for bus, mw in off_mw.items() if mw > asked.shed_mw.get(bus, 0.0) + ROUNDING_MW
    }
    return asked._replace(shed_mw=asked.shed_mw | kept_off_mw)


def _reconnect(run: Run, name: str) -> None:
    replace_curtailment(run, "strategy", name, run.manual().asked_curtailment)


def follow_load_errors(run: Run, until_s: int) -> int:
    """Actions shed no more than there is. Returns until when the kernel may take that as fixed."""
    state = run.state
    grid = state.grid
    if grid.shed_mw is None or not run.model.has_load_errors:
        return until_s
    grid.connections = grid.connections.with_errors(run.hour, run.state.errors_mw)
    if state.dynamic is None:
        return min(until_s, state.script.next_edge_s(state.time_s))
    run_hour = state.time_s // 3600
    ahead_mw = state.dynamic.errors_mw[state.time_s - state.dynamic.first_s :]
    errors_mw = ahead_mw[: min(until_s, 3600 * (run_hour + 1)) - state.time_s + 1]
    lowest = grid.connections.with_errors(run.hour, errors_mw.max(axis=0))
    hours = (run.model.previous_hour_of[run_hour], run.hour)
    is_all_there = all((grid.shed_mw * lowest.loads <= lowest.load_mw(h)).all() for h in hours)
    if is_all_there:
        return until_s
    has_changed = (errors_mw != errors_mw[0])[:, ~run.model.study.sites.is_plant].any(axis=1)
    return state.time_s + int(has_changed.argmax()) if has_changed.any() else until_s


def _note_changes(run: Run, name: str, before: SheddingAndCaps, after: SheddingAndCaps) -> None:
    system = run.model.study.system
    for bus, text in changes_in_words(before.shed_mw, after.shed_mw):
        run.note("shed", system.load_at(bus), name, text)
    for site, text in changes_in_words(before.cap_mw, after.cap_mw):
        run.note("cap", system.first_plant + site, name, text)


def changes_in_words(
    before_mw: dict[int, float], after_mw: dict[int, float]
) -> list[tuple[int, str]]:
    """Those that show in a tenth of a MW."""
    old = {key: f"{mw:,.1f} MW" for key, mw in before_mw.items()}
    new = dict.fromkeys(old, "lifted") | {key: f"{mw:,.1f} MW" for key, mw in after_mw.items()}
    return [(key, text) for key, text in sorted(new.items()) if text != old.get(key)]
