"""How the control centre learns of a trip or a repair."""

from collections.abc import Callable

from agc_sim.engine.events import rescheduling
from agc_sim.engine.run import Run


def notice_trip(run: Run, element: int, taken_for: int) -> None:
    _after_delay(run, _detect_trip, element, taken_for)


def notice_repair(run: Run, element: int) -> None:
    _after_delay(run, _detect_repair, element)


def _after_delay(run: Run, detect: Callable[..., None], *arguments: int) -> None:
    delay_s = run.model.study.simulation.detection_delay_s
    if delay_s:
        run.at(run.state.time_s + delay_s, detect, *arguments)
    else:
        detect(run, *arguments)


def _detect_trip(run: Run, element: int, taken_for: int) -> None:
    study = run.model.study
    run.state.centre.detected[element] = taken_for
    if taken_for != element:
        run.note("misidentified", element, detail=f"as {study.system.names[taken_for]}")
    elif study.simulation.detection_delay_s:
        run.note("detected", element)
    _react(run)


def _detect_repair(run: Run, element: int) -> None:
    del run.state.centre.detected[element]
    _react(run)


def _react(run: Run) -> None:
    centre = run.state.centre
    centre.is_outdated = True
    if centre.control.reschedules:
        rescheduling.begin(run)
