"""Carry out what a strategy or a script asks, and log what is refused and why."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agc_sim.engine.control_centre import commitment
from agc_sim.engine.control_centre.commitment import (
    cost_of_change,
    is_running,
    last_switch_s,
    on_line,
)
from agc_sim.engine.control_centre.load_shedding import replace_curtailment
from agc_sim.engine.control_centre.transfers import ordered_mw, replace_transfers
from agc_sim.engine.events import outages
from agc_sim.engine.events.refusals import Remark, of_correction, of_shedding, of_transfers
from agc_sim.engine.manual_state import NO_CURTAILMENT, Actor, SheddingAndCaps
from agc_sim.engine.run import Run
from scenarios.arrays import Bools, Floats
from scenarios.events import LIFTED, Event, clock


class Commands(NamedTuple):
    """An ``Action`` that has been checked, with positions in place of names."""

    correction_mw: Floats | None
    curtailment: SheddingAndCaps
    start: Sequence[int]  # units
    stop: Sequence[int]
    open: Sequence[int]  # branches
    close: Sequence[int]
    sent_mw: dict[int, float]  # by link


def carry_out(run: Run, commands: Commands, name: str) -> list[Remark]:
    """A strategy's commands, all but the correction. Returns what is refused."""
    refused: list[Remark] = []
    for branch in commands.open:
        refused += _open(run, branch, name)
    for branch in commands.close:
        refused += _close(run, branch, name)
    for unit in commands.stop:
        refused += _stop(run, unit, name)
    for unit in commands.start:
        refused += _start(run, unit, "strategy", name)
    replace_curtailment(run, "strategy", name, commands.curtailment)
    refused += of_shedding(run, commands.curtailment.shed_mw)
    replace_transfers(run, "strategy", name, commands.sent_mw)
    return [*refused, *of_transfers(run, commands.sent_mw, "strategy")]


def apply(run: Run, event: Event) -> None:
    """An action of the script."""
    for remark in _scripted(run, event):
        run.note(remark.action, remark.element, event.cause, remark.detail)


def _scripted(run: Run, event: Event) -> Iterator[Remark]:
    system = run.model.study.system
    unit = event.element - system.first_unit
    curtailment = run.manual().curtailment.get("script", NO_CURTAILMENT)
    if event.action == "open":
        yield from _open(run, event.element, event.cause)
    elif event.action == "close":
        yield from _close(run, event.element, event.cause)
    elif event.action == "start":
        yield from _start(run, unit, "script", event.cause)
    elif event.action == "stop":
        yield from _stop(run, unit, event.cause)
    elif event.action == "correction":
        yield from _hold(run, unit, event)
    elif event.action == "transfer":
        yield from _transfer(run, system.link_elements.index(event.element), event)
    elif event.action == "cap":
        cap_mw = _with(curtailment.cap_mw, event.element - system.first_plant, event.value)
        replace_curtailment(run, "script", event.cause, curtailment._replace(cap_mw=cap_mw))
    else:
        (bus,) = system.buses_of(event.element)
        shed_mw = _with(curtailment.shed_mw, int(bus), event.value or LIFTED)
        replace_curtailment(run, "script", event.cause, curtailment._replace(shed_mw=shed_mw))
        yield from of_shedding(run, {bus: shed_mw[bus]} if bus in shed_mw else {})


def _with(by_position_mw: dict[int, float], position: int, mw: float) -> dict[int, float]:
    others = {other: value for other, value in by_position_mw.items() if other != position}
    return others if mw == LIFTED else others | {position: mw}


def _hold(run: Run, unit: int, event: Event) -> Iterator[Remark]:
    is_lifted = event.value == LIFTED
    units = run.manual().arrays.units
    units["held_mw"][unit] = np.nan
    run.note(
        "correction", event.element, event.cause, "lifted" if is_lifted else f"{event.value:+g} MW"
    )
    if not is_lifted:
        asked_mw = np.full(len(units), np.nan)
        asked_mw[unit] = event.value
        yield from (each for each in of_correction(run, asked_mw) if each.action == "refused")
        units["held_mw"][unit] = event.value


def _transfer(run: Run, link: int, event: Event) -> Iterator[Remark]:
    sent_mw = _with(ordered_mw(run, "script"), link, event.value)
    replace_transfers(run, "script", event.cause, sent_mw)
    if link in sent_mw:
        yield from of_transfers(run, {link: sent_mw[link]}, "script")


def open_element(run: Run, element: int, name: str, detail: str = "") -> None:
    study = run.model.study
    if "action" not in run.state.grid.holds.get(element, ()):
        run.charge(study.prices.switching)
    was_on_line = commitment.on_line(run)
    outages.trip(run, element, "action", name, detail)
    is_tripped = was_on_line & ~commitment.on_line(run) & ~study.grid.units.is_link_end
    run.charge(study.prices.unit_trip * is_tripped.sum())
    switch_units(run, was_on_line)


def _open(run: Run, branch: int, name: str) -> Iterator[Remark]:
    if reason := why_not_open(run, branch):
        yield Remark.refusal(branch, "open", reason)
    elif "action" not in run.state.grid.holds.get(branch, ()):
        open_element(run, branch, name, "opened")


def _close(run: Run, branch: int, name: str) -> Iterator[Remark]:
    """It may reclose what protection has tripped, but only once in a second."""
    prices = run.model.study.prices
    closed_s = run.manual().closed_s
    holds = run.state.grid.holds.get(branch, frozenset())
    if holds and closed_s.get(branch) == run.state.time_s:
        yield Remark.refusal(branch, "close", "it has only just tripped again")
        return
    if "protection" in holds and run.model.study.protection.lockout:
        yield Remark.refusal(branch, "close", "the protection has locked it out")
        return
    if "action" in holds and (reason := why_not_close(run, branch)):
        yield Remark.refusal(branch, "close", reason)
        return
    if holds:
        run.charge(prices.switching)
    for hold in sorted(holds - {"script"}):
        closed_s[branch] = run.state.time_s
        was_on_line = commitment.on_line(run)
        outages.release(run, branch, hold, name, "closed")
        if hold == "action":
            switch_units(run, was_on_line)
    if "script" in holds:
        run.charge(prices.fault_closing)
        yield Remark.refusal(branch, "close", "it is out until its repair")


def _start(run: Run, unit: int, actor: Actor, name: str) -> Iterator[Remark]:
    if reason := commitment.why_not_start(run, unit):
        yield Remark.refusal(run.model.study.system.first_unit + unit, "start", reason)
    else:
        commitment.start(run, unit, actor, name)


def _stop(run: Run, unit: int, name: str) -> Iterator[Remark]:
    if reason := commitment.why_not_stop(run, unit):
        yield Remark.refusal(run.model.study.system.first_unit + unit, "stop", reason)
    else:
        commitment.stop(run, unit, name)


def switch_units(run: Run, was_on_line: Bools) -> None:
    """Pay for the starts and stops since then, and remember when they were."""
    change = on_line(run).astype(int) - was_on_line
    run.pay(cost_of_change(run, change))
    for unit in np.flatnonzero(change).tolist():
        run.state.grid.switched_s[unit] = run.state.time_s


def why_not_open(run: Run, branch: int) -> str | None:
    """None if each unit that it would cut off has had its minimum up time."""
    study = run.model.study
    grid = run.state.grid
    for unit in _switched_by(run, {*grid.out, branch}):
        since_s = max(last_switch_s(run)[unit], grid.switched_s.get(unit, -np.inf))
        until_s = since_s + 3600 * study.grid.units.min_up_h[unit]
        if run.state.time_s < until_s:
            name = study.system.unit_names[unit]
            return f"it would cut off {name}, whose minimum up time lasts until {clock(until_s)}"
    return None


def why_not_close(run: Run, branch: int) -> str | None:
    """None if each unit that it would put back has had its minimum down time and start time."""
    study = run.model.study
    units = study.grid.units
    grid = run.state.grid
    for unit in _switched_by(run, set(grid.out) - {branch}):
        off_s = max(3600 * units.min_down_h[unit], np.ceil(60 * units.start_time_min[unit]))
        until_s = grid.switched_s.get(unit, -np.inf) + off_s
        if run.state.time_s < until_s:
            name = study.system.unit_names[unit]
            return f"it would put back {name}, which cannot run again until {clock(until_s)}"
    return None


def _switched_by(run: Run, out: set[int]) -> list[int]:
    """The running units that would be cut off or put back, were these the elements out."""
    differs = run.model.connections(out).units != run.state.grid.connections.units
    differs &= ~run.model.study.grid.units.is_link_end  # A link has no minimum times.
    return list(np.flatnonzero(is_running(run) & differs).tolist())
