"""One run: SimPy keeps the events in order, and the kernels advance from each to the next."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import simpy

from agc_sim.engine import balance
from agc_sim.engine.layout import Steps
from agc_sim.engine.monitor import monitor
from agc_sim.engine.openings import charge_openings
from agc_sim.engine.plant import Plant, State, step_window
from agc_sim.engine.recorder import Recorder
from agc_sim.engine.script import Script
from agc_sim.engine.simulator import Simulator
from agc_sim.engine.strategy import Guard, Situation, Strategy, constant
from agc_sim.engine.transient import Transient
from scenarios.arrays import Bools, Floats
from scenarios.errors import counted
from scenarios.events import Event, clock
from scheduler.table import Rows

_UNRECORDED = np.empty((0, 0))
_ANY_TIME = ("any time",)  # the key of an answer that follows from the outages alone


class Entry(NamedTuple):
    """A line of the events log."""

    time_s: int
    action: str
    element: int = -1
    cause: str = ""
    detail: str = ""


class Run:
    """All that changes is in plain attributes. SimPy holds only what is yet to happen."""

    def __init__(
        self,
        simulator: Simulator,
        script: Script,
        number: int | None,
        totals: Floats,
        recorder: Recorder | None = None,
        env: simpy.Environment | None = None,
    ) -> None:
        self.simulator, self.script, self.number = simulator, script, number
        self.study, self.totals, self.recorder = simulator.study, totals, recorder
        self.env, self.guard = env or simulator.idle_clock(), Guard(simulator.strategy, number)
        self._zero = self.env.now  # where this run starts on its clock
        self._length_s = int(script.edges_s[-1])
        self.now_s, self.end_s = 0, self._length_s
        self.holds: dict[int, set[str]] = {}  # what keeps each element out, in order of tripping
        self.opened: set[int] = set()  # the elements that only the strategy keeps out
        self.seen: dict[int, int] = {}  # each outage detected, and the element it is taken for
        self.stepped_mw: Floats | None = None
        self.plants = [simulator.plant]  # the latest that has a plan for the hour is in force
        self.plant, self.state = simulator.plant, simulator.states.of(())
        self.believed, self.rows = self.state, self.plant.table_rows(0)
        self.off_table: Bools | None = None  # the hours in which the table has no row for this
        self.covered = self.plant.nowhere  # the hours in which the guarantee now holds
        self.watch, self._stale = simulator.new_watch(), True
        self.entries: list[Entry] = []
        self.episodes: list[Floats] = []
        self.labels: dict[tuple[int, ...], int] = {(): 0}  # the outages in force in each episode
        self.trips = self.off_table_s = self.failed_reschedules = 0
        self.may_reschedule = simulator.strategy.reschedules
        self.transient: Transient | None = None

    def at(self, time_s: int, action: Callable[[], None]) -> None:
        self.env.timeout(self._zero + time_s - self.env.now).callbacks.append(lambda _: action())

    def play(self) -> None:
        env = self.env
        for event in self.script.events:
            self.at(event.time_s, partial(self._apply, event))
        self.guard.call(0, self.guard.strategy.start)
        try:
            if self.simulator.dynamics:
                self._refresh()
                self.transient = Transient(self.plant, self.state, self.rows, self.script)
            while self.now_s < self.end_s:
                next_s = env.peek() - self._zero
                if next_s <= self.now_s:
                    env.step()
                else:
                    self._advance(int(min(next_s, self.end_s)))
        finally:
            self.guard.call(self.now_s, self.guard.strategy.stop)

    def switch(self, strategy: Strategy) -> None:
        """Go on with another strategy."""
        self.guard.call(self.now_s, self.guard.strategy.stop)
        self.guard, self._stale = Guard(strategy, self.number), True
        if self.transient and not self.guard.every_step:
            self.transient.held = None
        self.guard.call(self.now_s, strategy.start)
        self._log("strategy", detail=strategy.name)
        self.may_reschedule |= strategy.reschedules
        if not strategy.reschedules:
            self.plants = self.plants[:1]
        elif self.seen:
            self._plan_again()

    # Events

    def _log(self, action: str, element: int = -1, cause: str = "", detail: str = "") -> None:
        self.entries.append(Entry(self.now_s, action, element, cause, detail))

    def _apply(self, event: Event) -> None:
        if event.action == "trip":
            self._trip(event.element, "script", event.cause, event.seen_as)
        elif event.action == "repair":
            self._release(event.element, "script", event.cause)
        else:
            stepped = self.state.live.stepped_mw.copy()
            stepped[self.study.system.buses_of(event.element)[0]] += event.value
            self.stepped_mw = stepped.round(9) if stepped.round(9).any() else None
            self._log("load_step", event.element, event.cause, f"{event.value:+g} MW")
            self._changed()

    def _trip(
        self, element: int, hold: str, cause: str, seen_as: int = -1, detail: str = ""
    ) -> None:
        was_out = element in self.holds
        self.holds.setdefault(element, set()).add(hold)
        self._attribute(element)
        if not was_out:
            self.trips += 1
            self._log("trip", element, cause, detail)
            self._changed()
            self._notice(element, element if seen_as < 0 else seen_as)

    def _release(self, element: int, hold: str, cause: str) -> None:
        self.holds[element].discard(hold)
        self._attribute(element)
        if not self.holds[element]:
            del self.holds[element]
            self._log("repair", element, cause)
            self._changed()
            self._notice(element, None)

    def _attribute(self, element: int) -> None:
        if self.holds[element] == {"strategy"}:
            self.opened.add(element)
        else:
            self.opened.discard(element)

    def _changed(self) -> None:
        before, self.state, self._stale = self.state, self._state(tuple(self.holds)), True
        if self.transient:
            self.at(self.transient.disturb(self.plant, before, self.state, self.now_s), _nothing)

    def _state(self, out: tuple[int, ...]) -> State:
        states = self.simulator.states
        return states.of(out) if self.stepped_mw is None else State(states, out, self.stepped_mw)

    def _notice(self, element: int, seen_as: int | None) -> None:
        if delay_s := self.study.simulation.detection_delay_s:
            self.at(self.now_s + delay_s, partial(self._detect, element, seen_as))
        else:
            self._detect(element, seen_as)

    def _detect(self, element: int, seen_as: int | None) -> None:
        """``seen_as`` is None for a repair."""
        self._stale = True
        if seen_as is None:
            del self.seen[element]
        else:
            self.seen[element] = seen_as
            if seen_as != element:
                self._log("misidentified", element, detail=f"as {self.study.system.names[seen_as]}")
            elif self.study.simulation.detection_delay_s:
                self._log("detected", element)
        if self.guard.strategy.reschedules:
            self._plan_again()

    def _plan_again(self) -> None:
        ready_s = self.now_s + self.study.simulation.reschedule_delay_s
        self.at(ready_s, partial(self._reschedule, frozenset(self.seen.values())))

    def _reschedule(self, out: frozenset[int]) -> None:
        """A schedule for a grid that has changed again meanwhile is dropped: its own is coming."""
        if out != frozenset(self.seen.values()) or not self.guard.strategy.reschedules:
            return
        plant, ahead = (
            self.simulator.replanned(out),
            range(self.now_s // 3600, self.study.run_hours),
        )
        solved = [plant is not None and plant.hours[hour % self.study.hours] for hour in ahead]
        if plant and any(solved):
            self.plants = [*self.plants, plant] if out else [plant]
            self._log(
                "rescheduled", detail=f"new tables for {sum(solved)} of {len(ahead)} hours left"
            )
        if not all(solved):
            first = clock(3600 * ahead[solved.index(False)])
            detail = (
                f"no schedule for {counted(solved.count(False), 'hour')}, first {first}; old tables"
                " kept"
            )
            self._log("reschedule_failed", detail=detail)
            self.failed_reschedules += 1
        for hour, before, after in zip(ahead[1:], solved, solved[1:], strict=False):
            if before != after:
                self.at(3600 * hour, self._outdate)
        self._stale = True

    def _outdate(self) -> None:
        self._stale = True

    def _protect(self, line: int, loading: float) -> None:
        self._trip(line, "protection", "protection", detail=f"loaded to {loading:.0%}")
        if after_s := self.study.protection.reclose_after_s:
            self.at(self.now_s + after_s, partial(self._release, line, "protection", "reclosed"))

    # The strategy

    def _situation(self) -> Situation:
        if self.transient:
            errors_mw, measured = self.transient.errors_mw[self.now_s], self.transient.measured
            return Situation(self.plant, self.believed, self.now_s, errors_mw, measured)
        step = self.script.edges_s.searchsorted(self.now_s, "right") - 1
        return Situation(self.plant, self.believed, self.now_s, self.script.errors_mw[step])

    def _ask(self, ask: Callable[[Situation], Rows | None], *key: object) -> Rows | None:
        """The strategy's answer. With a ``key``, a memoryless strategy is asked once for each."""
        strategy, now = self.guard.strategy, self._situation()
        if key and strategy.memoryless and self.stepped_mw is None:
            answers, timeless = self.simulator.answers(), key == _ANY_TIME
            key = (id(strategy), self.plant, self.believed.out, *key)
            answer = answers[key] if key in answers else ask(now)
            if not (timeless and now._looked_at_the_moment):
                answers[key] = answer
        else:
            answer = ask(now)
        if strategy.memoryless and (now._trips or now._remarks):
            raise self.guard.error(
                self.now_s, "is memoryless, so it cannot trip or log; unset that"
            )
        for action, detail in now._remarks:
            self._log(action, cause=strategy.name, detail=detail)
        for element in now._trips:
            self._trip(element, "strategy", strategy.name)
        return answer

    def _refresh(self) -> None:
        self._stale, hour = False, self.now_s // 3600 % self.study.hours
        if len(self.plants) > 1 or self.plant is not self.plants[0]:
            self.plant = next(plant for plant in reversed(self.plants) if plant.hours[hour])
        seen = tuple(dict.fromkeys(self.seen.values()))
        if self.simulator.dynamics:  # Nobody announces a load step: only the ACE shows it.
            self.believed = self.simulator.states.of(seen)
        else:
            self.believed = self.state if seen == self.state.out else self._state(seen)
        guaranteed = self.plant.guaranteed(seen) if seen == self.state.out else None
        self.off_table = self.plant.off_table(self.state.out, seen)
        self.covered = self.plant.nowhere
        if self.guard.is_table:
            self.rows = self.plant.lookup(seen)
            if guaranteed is not None and self.stepped_mw is None and not self.guard.every_step:
                self.covered = guaranteed
        else:
            self.rows = self._ask(self.guard.rows, *_ANY_TIME) or self.rows

    # The steps between events

    def _advance(self, until_s: int) -> None:
        while self._stale:
            self._refresh()
        start_s, script, transient, own = self.now_s, self.script, self.transient, None
        if transient and transient.collapsed:
            self._black_out(until_s)
        elif transient:
            if self.guard.every_step:
                period_s = self.study.dynamics.agc_period_s
                until_s = min(until_s, start_s - start_s % period_s + period_s)
                if start_s % period_s == 0:
                    transient.held = self._ask(self.guard.correction)
                    while self._stale:
                        self._refresh()
            self._swing(transient, min(until_s, start_s - start_s % 3600 + 3600))
        else:
            edges_s, errors_mw = script.edges_s, script.errors_mw
            if until_s - start_s < self._length_s:
                edges_s, errors_mw = step_window(edges_s, errors_mw, start_s, until_s)
            if self.guard.every_step:
                edges_s, errors_mw = edges_s[:2], errors_mw[:1]
                hour = start_s // 3600 % self.study.hours
                own = self._ask(self.guard.correction, hour, errors_mw.tobytes())
            plant, state = self.plant, self.state
            steps = balance.settled(
                plant.schedule, state.live, own or self.rows, edges_s, errors_mw, self.covered
            )
            self._check(plant, state, steps, errors_mw)
        if self.off_table is not None:
            self.off_table_s += _seconds_within(self.off_table, start_s, self.now_s)

    def _swing(self, transient: Transient, until_s: int) -> None:
        plant, state, start_s = self.plant, self.state, self.now_s
        move = partial(
            transient.advance,
            plant,
            state,
            self.believed,
            transient.held or self.rows,
            self.guard.strategy.replaces_agc,
            start_s,
        )
        saved = transient.motion.copy() if self.study.protection.enabled else transient.motion
        steps, set_points = move(until_s)
        if len(steps.weights):
            errors_mw = transient.errors_mw[start_s : steps.edges_s[-1]]
            self._check(plant, transient.rated(state, start_s), steps, errors_mw, set_points)
        if self.now_s < steps.edges_s[-1]:  # Protection cut in: go over the time before it again.
            transient.motion = saved
            move(self.now_s)
        elif self.now_s < until_s:
            transient.collapsed = True
            self._log("collapse", detail="the frequency left its limits; all load is lost")
        for time_s, action, detail in transient.accept(steps, self.now_s):
            self.entries.append(Entry(time_s, action, -1, "frequency", detail))

    def _black_out(self, until_s: int) -> None:
        system, plant = self.study.system, self.plant
        sources = (
            *range(system.first_unit, system.first_load),
            *range(system.first_plant, len(system.names)),
        )
        state = self._state(tuple(dict.fromkeys((*self.state.out, *sources))))
        edges_s, errors_mw = step_window(
            self.script.edges_s, self.script.errors_mw, self.now_s, until_s
        )
        idle = constant(np.zeros(len(system.unit_names)))
        steps = balance.settled(plant.schedule, state.live, idle, edges_s, errors_mw)
        self._check(plant, state, steps, errors_mw, failed=sources)

    def _check(
        self,
        plant: Plant,
        state: State,
        steps: Steps,
        errors_mw: Floats,
        set_points: Floats | None = None,
        failed: tuple[int, ...] = (),
    ) -> None:
        """Log these steps. What has ``failed`` would be out whatever the strategy opened."""
        charged_mw = None
        if self.opened:
            outages = tuple(e for e in state.out if e not in self.opened or e in failed)
            unopened = self._state(outages).live
            charged_mw = charge_openings(
                plant, state.live, unopened, steps, errors_mw, set_points is not None
            )
        label, flows = self.labels.setdefault(self.state.out, len(self.labels)), _UNRECORDED
        measuring = self.transient is not None and self.guard.every_step
        if self.recorder or measuring:
            flows = np.zeros((len(steps.weights), len(state.lines.live)))
        self.now_s, line, loading, ended = monitor(
            plant.flows, state.lines, self.watch, steps, label, self.end_s, self.totals, flows
        )
        if len(ended):
            self.episodes.append(ended)
        if self.recorder:
            self.recorder.add(plant, state, steps, flows, set_points, charged_mw, self.now_s)
        if self.transient and measuring:
            self.transient.measure(plant, state, steps, flows, self.now_s)
        if line >= 0:
            self.at(self.now_s, partial(self._protect, line, loading))


def _seconds_within(hours: Bools, start_s: int, end_s: int) -> int:
    """How much of this time lies in the marked hours, which repeat."""
    return sum(
        min(end_s, 3600 * (hour + 1)) - max(start_s, 3600 * hour)
        for hour in range(start_s // 3600, math.ceil(end_s / 3600))
        if hours[hour % len(hours)]
    )


def _nothing() -> None:
    """An event that only ends a span."""
