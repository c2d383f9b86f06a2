"""Fork a run: the same up to some time, and changed from there.

A run is a function of its recipe, so the fork plays an edited copy of that from the start. Up to
the fork it then equals its parent bit for bit, whatever state a strategy keeps.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from agc_sim.analyses.replaying import play, seconds
from agc_sim.control.finding import StrategyLike, find_strategy
from agc_sim.control.policy import Policy
from agc_sim.engine.model.script import scripted
from agc_sim.results import files
from agc_sim.results.caveats import UNSOLVED, caveats
from agc_sim.results.digits import duration, significant
from agc_sim.results.dispatches import failures_in_words
from agc_sim.results.metrics import HARMS, METRICS
from agc_sim.results.recipe import Recipe, Switch, SystemChange, system_changes
from agc_sim.results.replayed import ReplayData
from agc_sim.results.summary import Summary
from scenarios.errors import InputError
from scenarios.events import (
    COMMANDS,
    METER_ACTIONS,
    SWITCHES,
    Event,
    as_row,
    clock,
    in_order,
    parse_event,
    split_row,
)
from scenarios.measured_trips import require_same_past
from scenarios.study.changes import SOURCE, flattened
from scenarios.study.model import Study

Row = str | Sequence[object]


class Changes(NamedTuple):
    add: Iterable[Row]
    drop: Iterable[Row]
    move: Iterable[Row]
    strategy: StrategyLike | None
    wind_error_mw: float | None
    overrides: Mapping[str, object] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class WhatIfData(Summary):
    base: ReplayData
    fork: ReplayData
    at_s: int
    changes: tuple[str, ...]

    @property
    def difference(self) -> pd.DataFrame:
        """The fork's ``steps`` minus the base's, at every time at which either has a row."""
        times = self.base.steps.index.union(self.fork.steps.index)
        base, fork = (
            r.steps.drop(columns="duration_s").reindex(times, method="ffill")
            for r in (self.base, self.fork)
        )
        return fork[base.columns] - base

    @property
    def totals(self) -> pd.DataFrame:
        fork = self.fork.totals
        base = self.base.totals
        if "failed_reschedules" in fork and "failed_reschedules" not in base:
            base = base.reindex(fork.index).fillna({"failed_reschedules": 0})
        fork = fork[fork.index.isin(base.index)]  # A replay saved earlier may lack some.
        change = fork - base
        change[change.abs() < 1e-12 * base.abs().reindex(change.index)] = 0.0  # only rounding
        totals = pd.DataFrame({"base": base, "fork": fork, "difference": change})
        return totals.rename_axis("metric")

    def lead(self) -> list[str]:
        change = self.totals["difference"]
        found = [
            f"{significant(abs(change[name]))} MWh {'more' if change[name] > 0 else 'less'} {harm}"
            for name, harm in HARMS.items()
            if abs(change.get(name, 0)) > 1e-9
        ]
        lead = [
            f"From {clock(self.at_s)} on: {'; '.join(self.changes) or 'no change'}.",
            f"That gives {', '.join(found) or 'the same deficit, overload and curtailment'}.",
        ]
        if abs(change.get("nadir_hz", 0)) >= 5e-4:
            lead.append(
                f"The lowest frequency is {self.fork.totals['nadir_hz']:.3f} Hz, against"
                f" {self.base.totals['nadir_hz']:.3f} Hz in the base."
            )
        lead += self._on_voltages() if self.base.study.is_ac else []
        if abs(cost := change.get("operating_cost", 0)) > 1e-6:
            way = "rises" if cost > 0 else "falls"
            lead.append(f"The operating cost {way} by {significant(abs(cost))}.")
        for name, replay in (("base", self.base), ("what if", self.fork)):
            lead += [f"{name}: {line}" for line in failures_in_words(replay.tables["runs"])]
        return (
            lead
            + self.base.origin.on_frequency()
            + caveats(self.base.origin.plan, self.base.origin.study)
        )

    def _on_voltages(self) -> list[str]:
        """A state with no solution has no voltages, so their times cannot be compared then."""
        totals = self.totals
        is_unsolved = totals.loc["unsolved_h"].any()
        hours = totals.T["unsolved_h" if is_unsolved else "voltage_h"]
        base_h, fork_h, change_h = hours
        both = f"{duration(fork_h)}, against {duration(base_h)} in the base"
        if is_unsolved:
            return [f"{UNSOLVED} That is for {both}."]
        return [f"A voltage is beyond its limits for {both}."] if change_h else []

    def overview(self) -> pd.DataFrame:
        totals = self.totals
        rows = [
            (
                METRICS[name].title,
                *map(METRICS[name].number, totals.loc[name].to_numpy().tolist()),
            )
            for name in self.base.headline
            if name in totals.index
        ]
        return pd.DataFrame(rows, columns=["In this run", "base", "what if", "difference"])

    def document(self) -> dict[str, Any]:
        return {
            "at_s": self.at_s,
            "changes": self.changes,
            "totals": files.records(self.totals.reset_index()),
        }

    def write(self, folder: Path, format: files.Format) -> None:
        self.base.save(folder / "base", format)
        self.fork.save(folder / "fork", format)
        files.write_table(folder / "difference", self.difference.reset_index(), format)


def fork(base: ReplayData, at: str | int, changes: Changes) -> WhatIfData:
    recipe = base.recipe
    at_s = seconds(base.study, "at", at or recipe.start_s, recipe.start_s, recipe.end_s - 1)
    notes = []
    if overrides := _keys(changes.overrides):
        recipe = _with_system_change(recipe, at_s, overrides)
        notes.append([each.words for each in recipe.changes if each.time_s == at_s][-1])
    study = recipe.study
    edit = _Edit(study, recipe.script.all_events(), at_s, recipe.end_s)
    for row in _rows(changes.drop):
        edit.drop(row)
    for row in _rows(changes.move):
        edit.move(row)
    if changes.wind_error_mw is not None:
        edit.hold_wind(changes.wind_error_mw)
    for row in _rows(changes.add):
        edit.add(row)
    require_same_past(study, recipe.script.events, edit.events, at_s)
    if edit.notes:
        placed = ((",".join(as_row(study, event)[:3]), event) for event in edit.events)
        recipe = replace(recipe, script=scripted(study, in_order(study, "what-if", placed)))
    _require_present(recipe)
    if changes.strategy is not None:
        earlier = tuple(switch for switch in recipe.switches if switch.time_s < at_s)
        recipe = replace(recipe, switches=(*earlier, Switch.to(changes.strategy, at_s)))
        edit.notes.append(f"the {find_strategy(changes.strategy).name} strategy takes over")
    _refuse_policy_on_more_units(recipe)
    return WhatIfData(base, play(recipe), at_s, (*notes, *edit.notes))


def _keys(overrides: object) -> dict[str, object]:
    if overrides is None:
        return {}
    if not isinstance(overrides, Mapping):
        fix = 'give a dict, such as {"protection.delay_s": 60}'
        raise InputError.at("", SOURCE, f"is a {type(overrides).__name__}; {fix}")
    return flattened(overrides)


def _with_system_change(recipe: Recipe, at_s: int, overrides: dict[str, object]) -> Recipe:
    for key in overrides:
        if key.startswith("dynamics") and not recipe.origin.dynamics:
            problem = "changes nothing in a run without dynamics; replay it with them"
            raise InputError.at(SOURCE, key, problem)
    wanted = [*((each.time_s, each.overrides) for each in recipe.changes), (at_s, overrides)]
    changes = system_changes(recipe.origin.study, wanted)
    studies = [recipe.origin.study, *(change.study for change in changes)]
    for before, change in zip(studies, changes, strict=False):
        if change.time_s > recipe.start_s:
            _require_whole_intervals(recipe, before, change)
    return recipe.with_changes(changes)


def _require_whole_intervals(recipe: Recipe, before: Study, change: SystemChange) -> None:
    """The dispatch's intervals can change only where one ends, and no load may jump there."""
    if not (before.dispatch and change.study.dispatch):
        return
    both = (before.dispatch, change.study.dispatch)
    for key in ("interval_min", "shape"):
        if len({getattr(each, key) for each in both}) == 1:
            continue
        if recipe.origin.dynamics and any(each.shape == "linear" for each in both):
            problem = 'would make the load jump, with dynamics and shape = "linear"'
            raise InputError.at(SOURCE, f"dispatch.{key}", f"{problem}; fork at the replay's start")
        if late_s := change.time_s % math.lcm(*(each.interval_s for each in both)):
            problem = "can change only where an old and a new interval both begin"
            fix = f"fork at {clock(max(change.time_s - late_s, recipe.start_s))}"
            raise InputError.at(SOURCE, f"dispatch.{key}", f"{problem}; {fix}")


def _refuse_policy_on_more_units(recipe: Recipe) -> None:
    """Its observations and actions have a fixed size."""
    units = len(recipe.origin.study.grid.units)
    grown_s = [each.time_s for each in recipe.changes if len(each.study.grid.units) > units]
    in_turn = [recipe.origin.strategy, *(switch.strategy for switch in recipe.switches)]
    ends_s = [*(switch.time_s for switch in recipe.switches), recipe.end_s]
    for strategy, end_s in zip(in_turn, ends_s, strict=True):
        if (
            grown_s
            and end_s > grown_s[0]
            and strategy
            and isinstance(find_strategy(strategy), Policy)
        ):
            problem = (
                "cannot add a unit under a policy, which has a fixed size; give a strategy too"
            )
            raise InputError.at(SOURCE, "storage or link", problem)


def _require_present(recipe: Recipe) -> None:
    """No event may name a store or a link before the fork that adds it."""
    studies = [recipe.origin.study, *(change.study for change in recipe.changes)]
    for before, change in zip(studies, recipe.changes, strict=False):
        for event in recipe.script.events:
            _, action, name, _ = as_row(recipe.study, event)
            is_absent = name in change.study.system.names and name not in before.system.names
            if is_absent and event.time_s < change.time_s:
                problem = f"{name} is added only at {clock(change.time_s)}; give a later time"
                raise InputError.at("what-if", f"{action} at {clock(event.time_s)}", problem)


def _rows(rows: Iterable[Row]) -> list[list[str]]:
    listed = [rows] if isinstance(rows, str) else rows
    return [
        split_row(row) if isinstance(row, str) else [str(cell).strip() for cell in row]
        for row in listed
    ]


class _Edit:
    def __init__(self, study: Study, events: list[Event], at_s: int, end_s: int) -> None:
        self.study = study
        self.events = events
        self.at_s = at_s
        self.end_s = end_s
        self.notes: list[str] = []

    def _parse(self, option: str, row: list[str], cells: list[str], form: str) -> Event:
        try:
            if len(cells) != 4:
                raise ValueError(f"write it as {form}")
            event = parse_event(self.study, *cells)
            if event.action == "strategy":
                raise ValueError("give a change of strategy as --switch-to, or as strategy")
            if event.action == "measured_site":
                raise ValueError("that holds for a whole run; change it in an events file")
            if option == "add" and event.time_s >= self.end_s:
                raise ValueError(f"the replay ends at {clock(self.end_s)}; give an earlier time")
            if event.time_s < self.at_s:
                raise ValueError(f"{cells[0]} is before the fork; give {clock(self.at_s)} or later")
        except ValueError as error:
            raise InputError.at(option, repr(",".join(row)), str(error)) from None
        return event

    def _next(self, action: str, element: int, time_s: int) -> Event | None:
        found = (
            e
            for e in self.events
            if (e.action, e.element) == (action, element) and e.time_s >= time_s
        )
        return min(found, key=lambda event: event.time_s, default=None)

    def _existing(self, option: str, row: list[str], size: int, form: str) -> Event:
        value = "" if row[0].lower() in (*SWITCHES, *COMMANDS, *METER_ACTIONS) else "0"
        like = self._parse(
            option, row, [clock(self.at_s), *row[:2], value] if len(row) == size else [], form
        )
        event = self._next(like.action, like.element, self.at_s)
        if event is None:
            problem = f"the run has no such event from {clock(self.at_s)} on; see its events"
            raise InputError.at(option, repr(",".join(row)), problem)
        self.events.remove(event)
        return event

    def drop(self, row: list[str]) -> None:
        """A trip takes its repair with it, and a repair the next trip."""
        event = self._existing("drop", row, 2, "trip,gen:2")
        other = {"trip": "repair", "out": "repair", "repair": "trip"}.get(event.action, "")
        if partner := self._next(other, event.element, event.time_s):
            self.events.remove(partner)
        what = "outage" if event.action == "out" else row[0]
        self.notes.append(f"no {what} of {row[1]} at {clock(event.time_s)}")

    def move(self, row: list[str]) -> None:
        """A trip's repair moves with it, so that the outage lasts as long."""
        event = self._existing("move", row, 3, "trip,gen:2,15:30")
        time_s = self._parse("move", row, [row[2], *as_row(self.study, event)[1:]], "").time_s
        if event.action == "trip" and (repair := self._next("repair", event.element, event.time_s)):
            self.events.remove(repair)
            if (later_s := repair.time_s + time_s - event.time_s) < 3600 * self.study.run_hours:
                self.events.append(repair._replace(time_s=later_s))
        self.events.append(event._replace(time_s=time_s))
        self.notes.append(
            f"the {row[0]} of {row[1]} comes at {clock(time_s)}, not {clock(event.time_s)}"
        )

    def add(self, row: list[str]) -> None:
        """An error that is added holds for the rest of the run, or until another added one."""
        event = self._parse("add", row, [*row, ""][:4] if len(row) <= 4 else [], "14:00,trip,gen:2")
        if event.action == "error":
            self._clear_errors(event.element, event.time_s)
        self.events.append(event._replace(cause="what-if"))
        self.notes.append(" ".join(cell for cell in (*row[1:], "at", row[0]) if cell))

    def hold_wind(self, total_mw: float) -> None:
        """Shared among the wind sites by capacity."""
        sites = self.study.sites
        wind = [site for site, name in enumerate(sites.names) if name.startswith("wind:")]
        if not wind or not abs(total_mw) < 1e9:
            raise InputError.at("", "wind_error_mw", "needs a study with wind, and a number of MW")
        for site in wind:
            self._clear_errors(site, self.at_s)
            share = sites.capacity_mw[site] / sites.capacity_mw[wind].sum()
            self.events.append(Event(self.at_s, "error", site, total_mw * share))
        self.notes.append(f"the wind error stays at {total_mw:+g} MW")

    def _clear_errors(self, site: int, time_s: int) -> None:
        self.events = [
            e
            for e in self.events
            if (e.action, e.element) != ("error", site) or e.time_s < time_s or e.cause == "what-if"
        ]
