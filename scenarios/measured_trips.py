"""Trips that both a script and the measured outputs have. Each must count once, at its second."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.errors import InputError
from scenarios.events import Event, clock
from scenarios.measured import MeasuredOutputs
from scenarios.study.model import Study

_LEFT_AFTER_A_TRIP = 0.1  # of the output before it, at most


class ShownTrip(NamedTuple):
    """The table has these sources fall to nothing, in the trip's row or in the next."""

    event: Event
    row: int
    is_lost: Bools  # [source] the units, and then the sites


def shown_trips(
    study: Study, measured: MeasuredOutputs, events: Iterable[Event]
) -> Iterator[ShownTrip]:
    for event in events:
        if event.action != "trip" or not measured.start_s <= event.time_s < measured.end_s:
            continue
        row = measured.row(event.time_s)
        before_mw = np.abs(sources_mw(measured, max(row - 1, 0)))
        after_mw = np.abs(sources_mw(measured, measured.row(event.time_s + measured.interval_s)))
        is_lost = cut_off_by(study, event) & (after_mw < _LEFT_AFTER_A_TRIP * before_mw)
        if is_lost.any():
            yield ShownTrip(event, row, is_lost)


def cut_off_by(study: Study, trip: Event) -> Bools:
    """[source] Those that the trip takes from the intact grid."""
    left = study.system.without([trip.element])
    return ~np.append(left.units, left.sites)


def sources_mw(measured: MeasuredOutputs, row: int) -> Floats:
    return np.append(measured.unit_mw[row], measured.site_mw[row])


def held_until_trips(
    study: Study, measured: MeasuredOutputs, events: Iterable[Event]
) -> MeasuredOutputs:
    """The row in which a source trips is a mean of before and after. It becomes the before.

    The source keeps its last output, and the units that made up for it give that back.
    """
    trips = shown_trips(study, measured, events)
    within_rows = [each for each in trips if each.row and each.event.time_s % measured.interval_s]
    if not within_rows:
        return measured
    table_mw = np.hstack([measured.unit_mw, measured.site_mw])
    may_respond = np.append(~study.grid.units.is_link_end, np.zeros(len(study.sites), dtype=bool))
    for _, row, is_lost in within_rows:
        change_mw = table_mw[row] - table_mw[row - 1]
        has_fallen = is_lost & (np.abs(table_mw[row]) < np.abs(table_mw[row - 1]))
        fall_mw = -change_mw @ has_fallen
        response_mw = change_mw * (may_respond & ~is_lost & (change_mw * fall_mw > 0))
        if response_mw.any():
            table_mw[row] -= response_mw * min(fall_mw / response_mw.sum(), 1.0)
        table_mw[row, has_fallen] = table_mw[row - 1, has_fallen]
    unit_mw, site_mw = np.hsplit(table_mw, [len(study.grid.units)])
    return replace(measured, unit_mw=unit_mw, site_mw=site_mw)


def require_same_past(
    study: Study, base: Iterable[Event], fork: Iterable[Event], at_s: int
) -> None:
    """A fork cannot undo a trip that the table shows, nor change a row that began before it."""
    measured = study.measured
    if measured is None:
        return
    were, are = (
        {(each.event.time_s, each.event.element) for each in shown_trips(study, measured, events)}
        for events in (base, fork)
    )
    for time_s, element in sorted(were ^ are):
        trip = f"trip of {study.system.names[element]} at {clock(time_s)}"
        row_s = time_s - time_s % measured.interval_s
        if (time_s, element) in were:
            problem = f"{measured.name} shows it, so a fork cannot undo it; replay an edited table"
            raise InputError.at("what-if", trip, problem)
        if row_s < at_s:
            problem = f"{measured.name} shows it in the row from {clock(row_s)}; fork by then"
            raise InputError.at("what-if", trip, problem)
