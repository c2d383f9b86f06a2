"""A run that follows measured outputs: its start, its commitment, and remarks on its events."""

from collections.abc import Iterator, Sequence

import numpy as np

from agc_sim.engine.run import Run
from scenarios.events import Event, clock
from scenarios.measured import MeasuredOutputs
from scenarios.measured_trips import cut_off_by, shown_trips, sources_mw
from scenarios.study.measured_balance import stored_mwh
from scenarios.study.measured_limits import require_span
from scenarios.study.model import Study
from scheduler.real_time.measured import MeasuredDispatcher

_MUCH_OF_A_LOSS = 0.5
_REMARKED = ("trip", "load_step", "shed")


def begin(run: Run, measured: MeasuredOutputs) -> None:
    """The stores begin with what the rows before have left them."""
    study = run.simulator.model.study
    state = run.state
    require_span(study, state.time_s, run.end_s)
    if len(study.storage):
        state.stores["stored_mwh"] = stored_mwh(study, measured, np.array([state.time_s]))[0]
    for event in state.script.events:
        if event.action in _REMARKED and event.time_s >= state.time_s:
            run.at(event.time_s, _remark_on, event)


def table_of(run: Run) -> MeasuredOutputs | None:
    """The one that the run follows, if any."""
    dispatching = run.state.centre.dispatching
    if dispatching and isinstance(dispatching.dispatcher, MeasuredDispatcher):
        return dispatching.dispatcher.measured
    return run.simulator.model.study.measured


def _remark_on(run: Run, event: Event) -> None:
    """In the events log, where the table may not agree with it."""
    study = run.simulator.model.study
    assert study.measured
    remarks = list(_remarks(study, study.measured, event))
    if event.action == "trip":
        remarks += _on_missing_repair(study, study.measured, event, run.state.script.events)
    for remark in remarks:
        run.note("measured", event.element, detail=remark)


def _remarks(study: Study, measured: MeasuredOutputs, event: Event) -> Iterator[str]:
    is_trip = event.action == "trip"
    cuts_load = is_trip and not study.system.without([event.element]).loads.all()
    if cuts_load or not is_trip:
        yield (
            f"the change of load at {clock(event.time_s)} comes on top of the table; if the table"
            " has it too, it counts twice"
        )
    if is_trip:
        yield from _on_trip(study, measured, event)


def _on_trip(study: Study, measured: MeasuredOutputs, trip: Event) -> Iterator[str]:
    row = measured.row(trip.time_s)
    when = clock(trip.time_s)
    is_cut_off = cut_off_by(study, trip)
    before_mw = sources_mw(measured, max(row - 1, 0))
    if not any(shown_trips(study, measured, [trip])):
        if (before_mw * is_cut_off).any() or (sources_mw(measured, row) * is_cut_off).any():
            yield f"the table does not show the trip at {when}, so the AGC must make up for it"
        elif is_cut_off.any():
            yield f"the table has no output before {when}, so the trip loses nothing"
        return
    after_mw = sources_mw(measured, measured.row(trip.time_s + measured.interval_s))
    lost_mw = before_mw @ is_cut_off
    fall_mw = before_mw.sum() - after_mw.sum()
    if fall_mw > _MUCH_OF_A_LOSS * lost_mw > 0:
        yield (
            f"the table's total falls by {fall_mw:,.1f} MW around the trip at {when}, which is"
            " taken as lower load"
        )


def _on_missing_repair(
    study: Study, measured: MeasuredOutputs, trip: Event, events: Sequence[Event]
) -> Iterator[str]:
    for shown in shown_trips(study, measured, [trip]):
        next_row_s = trip.time_s + measured.interval_s
        is_lost = shown.is_lost[: len(study.grid.units)] & ~measured.on[measured.row(next_row_s)]
        back_s = measured.next_on_s(next_row_s)[is_lost].min(initial=np.inf)
        repairs_s = [e.time_s for e in events if (e.action, e.element) == ("repair", trip.element)]
        if back_s < min((s for s in repairs_s if s > trip.time_s), default=np.inf):
            yield f"the table has output again from {clock(back_s)}; add a repair by then"
