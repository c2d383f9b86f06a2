"""Play one outage sequence of a stress test.

A sequence starts at the top of an hour, with the wind error held at one of its bounds, and its
trips come a minute apart. Its harm is the energy of deficit, disconnected load, overload and
overgeneration in that hour, and of load in states with no AC solution. Each is played by the
engine, so protection and strategies act in full.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from agc_sim.control.controller import Controller
from agc_sim.engine.kernels.common.records import TOTALS
from agc_sim.engine.loop import start_run
from agc_sim.engine.model.script import scripted
from agc_sim.results.control_metrics import frequency_extremes
from agc_sim.results.origin import Origin
from scenarios.arrays import Floats
from scenarios.events import Event
from scheduler.plan import Plan

GAP_S = 60
_HARMS = ["deficit_mwh", "disconnected_mwh", "overload_mwh", "overgeneration_mwh"]
_OF_FREQUENCY = ["nadir_hz", "zenith_hz", "rocof_hz_per_s"]  # with dynamics


class Point(NamedTuple):
    hour: int
    wind: str  # the bound at which the error is held: low or high


Task = tuple[Point, tuple[int, ...], tuple[int, ...]]  # a sequence's start, and what may come next


def errors_with_total(plan: Plan, hour: int, total_mw: float) -> Floats:
    """[site] each at the same share of its bound, so that this total passes the caps."""
    bounds = plan.bounds
    box_mw = bounds.low_mw[hour] if total_mw < 0 else bounds.high_mw[hour]
    passed_mw = box_mw * (total_mw / box_mw.sum() if box_mw.any() else 0)
    above_cap_mw = (plan.study.sites.forecast_mw[hour] - bounds.caps_mw[hour]).clip(min=0)
    return np.asarray(passed_mw - above_cap_mw * (passed_mw < 0))


def _errors(origin: Origin, point: Point) -> Floats:
    bounds = origin.plan.bounds
    totals_mw = bounds.total_low_mw if point.wind == "low" else bounds.total_high_mw
    return errors_with_total(origin.plan, point.hour, totals_mw[point.hour])


def _trips(point: Point, elements: Sequence[int]) -> list[Event]:
    return [Event(3600 * point.hour + GAP_S * i, "trip", e) for i, e in enumerate(elements)]


def events_of(origin: Origin, point: Point, elements: Sequence[int]) -> list[Event]:
    """With all put back at the end of the hour. What protection trips stays out beyond it."""
    start_s = 3600 * point.hour
    errors = list(enumerate(_errors(origin, point)))
    events = [Event(start_s, "error", site, mw) for site, mw in errors] + _trips(point, elements)
    if point.hour + 1 < origin.study.run_hours:
        events += [Event(start_s + 3600, "repair", element) for element in elements]
        events += [Event(start_s + 3600, "error", site, 0.0) for site, _ in errors]
    return events


def harms_of(origin: Origin) -> list[str]:
    """The first of its columns."""
    return _HARMS + ["unsolved_mwh"] * origin.study.is_ac


def _totals_of(origin: Origin) -> list[str]:
    return [
        *harms_of(origin),
        "unserved_mwh",
        "operating_cost",
        *["voltage_h"] * origin.study.is_ac,
    ]


def columns_of(origin: Origin) -> list[str]:
    """Each is of the sequence's hour."""
    return _totals_of(origin) + _OF_FREQUENCY * origin.dynamics


def player(origin: Origin) -> Callable[[list[Task]], list[Floats]]:
    simulator_from = lru_cache(maxsize=2)(origin.simulator)
    controller = Controller(origin.new_strategy())

    def play(task: Task) -> Floats:
        """[next element, one of its ``columns_of`` or the number of failed dispatches]"""
        point, start, following = task
        calm = scripted(origin.study, events_of(origin, point, ()))
        # A run's first dispatch knows the errors, but those of this hour must come as a surprise.
        first_hour = max(point.hour - 1, 0) if origin.study.dispatch else point.hour
        simulator = simulator_from(3600 * first_hour * origin.dynamics)
        totals = np.empty(len(following), TOTALS)
        failures = np.empty(len(following))
        of_frequency = np.empty((len(following), len(_OF_FREQUENCY) * origin.dynamics))
        for position, element in enumerate(following):
            script = calm._replace(events=_trips(point, (*start, element)))
            run = start_run(simulator, script, 3600 * first_hour, 3600 * (point.hour + 1))
            controller.play(run)
            totals[position] = run.log.totals[point.hour]
            failures[position] = run.log.failed_dispatches
            if origin.dynamics:
                extremes = frequency_extremes(run)
                of_frequency[position] = [extremes[name] for name in _OF_FREQUENCY]
        return np.column_stack(
            [*(totals[name] for name in _totals_of(origin)), of_frequency, failures]
        )

    return lambda tasks: [play(task) for task in tasks]
