"""A unit from hour to hour: starts and stops, minimum up and down times, and ramps.

Every expression here is [hour, unit], over the whole horizon. ``start`` is 1 in a unit's first hour
on, and ``stop`` is 1 in its first hour off.
"""

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import FREE, Study
from scheduler.rules.algebra import Expression, Program, multiply


def link_hours(program: Program, study: Study, p: Expression, on: Expression) -> None:
    """All the rules of this file, and their cost."""
    start, stop = switching(program, study, on)
    minimum_up_and_down(program, study, on, start, stop)
    ramp_limits(program, study, p, on, start, stop)
    program.pay(switching_cost(study, start, stop))


def switching(program: Program, study: Study, on: Expression) -> tuple[Expression, Expression]:
    """New variables for the starts and the stops, tied to the changes in ``on``."""
    initially_on = study.fleet.initially_on
    most = np.ones(on.shape)
    if initially_on is None:  # Hour 0 is then neither a start nor a stop.
        most[0] = 0
    start = program.add_variables(most)
    stop = program.add_variables(most)
    if study.hours > 1:
        program.require(start[1:] - stop[1:] == on[1:] - on[:-1])
    if initially_on is not None:
        program.require(on[0] - start[0] + stop[0] == initially_on.astype(float))
    return start, stop


def minimum_up_and_down(
    program: Program, study: Study, on: Expression, start: Expression, stop: Expression
) -> None:
    """A unit that started within its minimum up time is on, and likewise for stops.

    These times bind only the units whose commitment is optimised.
    """
    units = study.grid.units
    is_optimised = (study.fleet.status == FREE).any(axis=0)
    up_h = np.where(is_optimised, units.min_up_h, 1)
    down_h = np.where(is_optimised, units.min_down_h, 1)
    program.require(_sum_of_last_hours(start, up_h) <= on)
    program.require(_sum_of_last_hours(stop, down_h) <= 1 - on)


def ramp_limits(
    program: Program,
    study: Study,
    p: Expression,
    on: Expression,
    start: Expression,
    stop: Expression,
) -> None:
    """Output changes by at most an hour's ramp, or by the switching step at a start or a stop."""
    ramp_mw = hourly_ramp_mw(study)
    step_mw = switching_step_mw(study)
    slow = np.flatnonzero(np.isfinite(ramp_mw))
    from_zero = slow[_initially_off(study)[slow]]
    for direction in (1, -1):
        if len(from_zero):
            program.require(direction * p[0, from_zero] <= step_mw[from_zero])
        if len(slow) and study.hours > 1:
            allowed = (
                multiply(ramp_mw[slow], on[1:, slow])
                + multiply(step_mw[slow] - ramp_mw[slow], start[1:, slow])
                + multiply(step_mw[slow], stop[1:, slow])
            )
            program.require(direction * (p[1:, slow] - p[:-1, slow]) <= allowed)


def switching_cost(study: Study, start: Expression, stop: Expression) -> Expression:
    """[hour] the cost of the starts and stops."""
    units = study.grid.units
    return start @ units.startup_cost + stop @ units.shutdown_cost


def starts_and_stops(study: Study, on: Bools) -> tuple[Bools, Bools]:
    """Those of a commitment that is known."""
    initially_on = on[0] if study.fleet.initially_on is None else study.fleet.initially_on
    was_on = np.vstack([initially_on, on[:-1]])
    return on & ~was_on, was_on & ~on


def hourly_ramp_mw(study: Study) -> Floats:
    """[unit] infinite where there is no limit."""
    return 60 * study.grid.units.ramp_mw_per_min


def switching_step_mw(study: Study) -> Floats:
    """The most that a unit gives in its first or last hour: an hour's ramp, or else its minimum."""
    fleet = study.fleet
    least_mw = np.maximum(fleet.min_mw, -fleet.max_mw).max(axis=0)
    return np.asarray(np.maximum(hourly_ramp_mw(study), least_mw))


def _initially_off(study: Study) -> Bools:
    """The units known to be off before hour 0. No other unit's output then is known."""
    if study.fleet.initially_on is None:
        return np.zeros(len(study.grid.units), dtype=bool)
    return ~study.fleet.initially_on


def _sum_of_last_hours(switches: Expression, length_h: Ints) -> Expression:
    """For each hour and unit, the sum over the ``length_h[unit]`` hours that end with it."""
    hours = np.arange(switches.shape[0])
    total = 0
    for ago in range(min(length_h.max(), len(hours))):
        counts = (ago < length_h) & (hours >= ago)[:, None]
        earlier = switches[(hours - ago).clip(min=0)]
        total = total + multiply(counts.astype(float), earlier)
    return total
