"""Everything that happens to a run from outside, as plain data. No strategy can change it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.events import INITIAL_ACTIONS, METER_ACTIONS, Event, NoiseKey
from scenarios.sampling import uniform
from scenarios.study.model import Study
from scenarios.study.renumbering import NONE, Renumbering
from scenarios.wind.process import Purpose
from scheduler.real_time.dispatcher import Market

_IDENTIFICATION_STREAMS = 17 << 40
_DRAWN_AT_ONCE = 50_000  # wind errors; few enough to stay in the processor's cache


class Script(NamedTuple):
    edges_s: Ints  # [step + 1] from 0 to the end; every whole hour is one
    errors_mw: Floats  # [step, site]
    events: Sequence[Event]  # what is out at the start; then all else but errors, in order
    weight: float = 1.0  # under importance sampling
    number: int | None = None  # of the run in its batch
    noise_key: NoiseKey | None = None  # None for the usual one, or if the study has no noise
    measured_sites: tuple[int, ...] = ()  # Their errors are from a measured series.

    def step_at(self, time_s: int) -> int:
        return int(self.edges_s.searchsorted(time_s, "right")) - 1

    def next_edge_s(self, time_s: int) -> int:
        return int(self.edges_s[self.step_at(time_s) + 1])

    def mean_errors_mw(self, start_s: int, length_s: int) -> Floats:
        """[site] A span beyond the end stands for the last."""
        start_s = min(start_s, int(self.edges_s[-1]) - length_s)
        steps = slice(self.step_at(start_s), self.step_at(start_s + length_s - 1) + 1)
        edges_s = self.edges_s[steps.start : steps.stop + 1].clip(start_s, start_s + length_s)
        return np.asarray((edges_s[1:] - edges_s[:-1]) @ self.errors_mw[steps] / length_s)

    @property
    def starts_disturbed(self) -> bool:
        return bool(self.events) and self.events[0].action in INITIAL_ACTIONS

    def all_events(self) -> list[Event]:
        """With the errors as events too: the list that replays this script exactly."""
        changes = np.diff(self.errors_mw, axis=0, prepend=0)
        errors = [
            Event(int(self.edges_s[step]), "error", int(site), float(self.errors_mw[step, site]))
            for step, site in np.argwhere(changes != 0)
        ]
        noise = [self.noise_key.event] if self.noise_key else []
        measured = [Event(0, "measured_site", site) for site in self.measured_sites]
        return sorted([*noise, *measured, *errors, *self.events], key=lambda event: event.time_s)


def renumbered(script: Script, to: Renumbering) -> Script:
    """For the same study with other stores or links. Events of those that it lacks are left out."""
    events = [renumbered_event(event, to) for event in script.events]
    return script._replace(events=[event for event in events if event.element != NONE])


def renumbered_event(event: Event, to: Renumbering) -> Event:
    if event.action in METER_ACTIONS:  # Those are of an area.
        return event
    return event._replace(element=to.element(event.element), seen_as=to.element(event.seen_as))


def regular_edges(study: Study) -> Ints:
    return np.arange(0, 3600 * study.run_hours + 1, study.errors.step_s)


def scripted(study: Study, events: Sequence[Event], actual_mw: Floats | None = None) -> Script:
    """Errors are the actual ones of each wind step, if given, or 0, until an event sets them."""
    regular = regular_edges(study)
    settings = [event for event in events if event.action == "error"]
    edges_s = np.union1d(regular, np.array([event.time_s for event in settings], dtype=np.int64))
    errors = np.zeros((len(edges_s) - 1, len(study.sites)))
    measured = {event.element for event in events if event.action == "measured_site"}
    if actual_mw is not None:
        errors = actual_mw[edges_s[:-1] // study.errors.step_s % len(actual_mw)]
        measured.update(np.flatnonzero(actual_mw.any(axis=0)).tolist())
    for event in settings:
        errors[np.searchsorted(edges_s, event.time_s) :, event.element] = event.value
    hours = study.hour_of[edges_s[:-1] // 3600]
    errors = errors.clip(study.errors.floor_mw[hours], study.errors.ceiling_mw[hours])
    keys = [NoiseKey.of(event) for event in events if event.action == "noise"]
    others = [event for event in events if event.action not in ("error", "noise", "measured_site")]
    noise_key = keys[-1] if keys else None
    return Script(
        edges_s, errors, others, noise_key=noise_key, measured_sites=tuple(sorted(measured))
    )


def in_intervals(script: Script, market: Market) -> Script:
    """Errors count from each interval's own forecast, if it has one. Measured outputs stay."""
    if market.intervals.is_hourly:
        return script
    intervals = market.intervals
    edges_s = np.union1d(script.edges_s, np.arange(0, script.edges_s[-1], intervals.length_s))
    times_s = edges_s[:-1]
    errors_mw = script.errors_mw[script.edges_s.searchsorted(times_s, "right") - 1]
    from_hourly_mw = intervals.levels_mw(times_s) - intervals.hourly_levels_mw(times_s)
    errors_mw[:, script.measured_sites] -= from_hourly_mw[:, script.measured_sites]
    return script._replace(edges_s=edges_s, errors_mw=intervals.within_limits(times_s, errors_mw))


def random_scripts(study: Study, seed: int, runs: range, boost: float = 1.0) -> Iterator[Script]:
    edges_s = regular_edges(study)
    failures, weights = study.failures.sample(seed, runs, boost)
    starts = np.searchsorted(failures["run"], [*runs, runs.stop]).tolist()
    rows = failures.tolist()
    weight = weights.tolist()
    is_noisy = study.dynamics.is_noisy
    size = max(_DRAWN_AT_ONCE // (len(edges_s) * max(len(study.sites), 1)), 1)
    for first in range(0, len(runs), size):
        some = runs[first : first + size]
        paths = study.errors.sample(seed, some, Purpose.SIMULATION, study.run_hours)
        for i, errors_mw in enumerate(paths, first):
            rows_of_run = rows[starts[i] : starts[i + 1]]
            events = _events(study, seed, rows_of_run) if rows_of_run else ()
            noise_key = NoiseKey(seed, runs[i]) if is_noisy else None
            yield Script(edges_s, errors_mw, events, weight[i], runs[i], noise_key)


def _events(study: Study, seed: int, failures: list[tuple[int, ...]]) -> list[Event]:
    """An element is out while any of the components that it belongs to is down."""
    events = []
    held: dict[int, int] = {}
    for run, time_s, index, is_down, is_initial in failures:
        component = study.failures.components[index]
        for element in component.elements:
            if component.step_mw is not None:
                mw = component.step_mw if is_down else -component.step_mw
                action = "standing_load_step" if is_initial else "load_step"
                events.append(Event(time_s, action, element, mw, -1, component.cause))
                continue
            held[element] = held.get(element, 0) + (1 if is_down else -1)
            goes_out = is_down and held[element] == 1
            if goes_out and is_initial:
                events.append(Event(time_s, "out", element, 0.0, -1, component.cause))
            elif goes_out:
                seen_as = _mistake(study, seed, run, element, time_s)
                events.append(Event(time_s, "trip", element, 0.0, seen_as, component.cause))
            elif not held[element]:
                events.append(Event(time_s, "repair", element, 0.0, -1, component.cause))
    return events


def _mistake(study: Study, seed: int, run: int, element: int, time_s: int) -> int:
    """Now and then a trip is taken for that of another element of its kind."""
    chance = study.simulation.misidentification
    if chance and (draw := uniform(seed, run, _IDENTIFICATION_STREAMS + element, time_s)) < chance:
        kind = study.system.names[element].partition(":")[0]
        others = [other for other in study.system.of_kind(kind) if other != element]
        return others[int(draw / chance * len(others))] if others else -1
    return -1
