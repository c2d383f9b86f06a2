"""Unit commitment: starts and stops, minimum up and down times, and ramps.

Expressions here are [period, unit]. ``start`` is 1 in a unit's first period on, and ``stop`` is 1
in its first period off. Where ``fleet.initial`` is known, period 0 follows on from it, and may be
cut short.
"""

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import FREE, Study
from scheduler.formulation.model import Model
from scheduler.lp.expressions import Linear
from scheduler.problem import Problem


def links_periods(problem: Problem) -> bool:
    ramp_mw = hourly_ramp_mw(problem.study) * problem.options.period_h
    return problem.optimises_commitment or bool((ramp_mw < _widest_mw(problem.study)).any())


def _widest_mw(study: Study) -> Floats:
    """[unit] the most by which its output could ever change."""
    fleet = study.fleet
    return np.asarray(fleet.max_mw.max(axis=0).clip(min=0) - fleet.min_mw.min(axis=0).clip(max=0))


def add_to(model: Model) -> None:
    study = model.study
    if model.problem.options.is_real_time:  # The commitment is given, and may break these rules.
        return
    model.binaries.append(model.on[study.fleet.status[model.periods] == FREE])
    if len(model.periods) < study.hours:  # Nothing links them.
        return
    start, stop = _add_switching(model)
    _add_minimum_times(model, start, stop)
    _add_ramp_limits(model, start, stop)
    units = study.grid.units
    model.add_cost("switching", start @ units.startup_cost + stop @ units.shutdown_cost)


def _add_switching(model: Model) -> tuple[Linear, Linear]:
    """Variables for the starts and the stops, tied to the changes in ``on``."""
    initially_on = model.study.fleet.initially_on
    units = _may_switch(model)
    most = np.ones((len(model.periods), units.sum()))
    if initially_on is None:  # Period 0 is then neither a start nor a stop.
        most[0] = 0
    start = model.add_variables("start", most)
    stop = model.add_variables("stop", most)
    on = model.on[:, units]
    model.add_constraint("switching", start[1:] - stop[1:] == on[1:] - on[:-1])
    if initially_on is not None:
        was_on = on[0] - start[0] + stop[0]
        model.add_constraint("first_switching", was_on == initially_on[units].astype(float))
    return start.among(units), stop.among(units)


def _may_switch(model: Model) -> Bools:
    """[unit] The others are given as on, or as off, throughout."""
    fleet = model.study.fleet
    first = fleet.status[0] if fleet.initially_on is None else fleet.initially_on
    return model.rows_for(np.any((fleet.status == FREE) | (fleet.status != first), axis=0))


def _add_minimum_times(model: Model, start: Linear, stop: Linear) -> None:
    """A unit that started within its minimum up time is on, and likewise for stops.

    These times bind only the units whose commitment is optimised.
    """
    study = model.study
    is_optimised = (study.fleet.status == FREE).any(axis=0)
    up_h = np.where(is_optimised, study.grid.units.min_up_h, model.period_h)
    down_h = np.where(is_optimised, study.grid.units.min_down_h, model.period_h)
    off = 1 - model.on
    spells = (("up", start, up_h, model.on), ("down", stop, down_h, off))
    for name, switch, least_h, state in spells:
        recent = _recent(switch, in_periods(model.problem, least_h))
        model.add_constraint(f"min_{name}", (recent - state)[:, _may_switch(model)] <= 0)
    if not study.fleet.initial:
        return
    lengths_h = model.problem.period_lengths_h
    period, unit = np.nonzero(within_initial_spell(study, lengths_h) & (study.fleet.status == FREE))
    was_on = 1.0 - _initially_off(study)[unit]
    model.add_constraint("initial_spell", model.on[period, unit] == was_on)
    # A spell that begins in a short period 0 may reach into one more period.
    for name, switch, least_h, state in spells:
        count = in_periods(model.problem, least_h)
        reached = np.searchsorted(beginnings_s(lengths_h), np.round(3600 * least_h, 6))
        unit = np.flatnonzero(is_optimised & (reached > count))
        model.add_constraint(f"first_min_{name}", switch[0, unit] <= state[count[unit], unit])


def in_periods(problem: Problem, time_h: Floats | Ints) -> Ints:
    """Rounded up."""
    return np.asarray(np.ceil(np.round(time_h / problem.options.period_h, 9)), dtype=np.int64)


def _recent(switches: Linear, count: Ints) -> Linear:
    """For each period and unit, the sum over the ``count[unit]`` periods that end with it."""
    period_count, unit_count = switches.shape
    ago = np.arange(min(count.max(), period_count))
    earlier = np.arange(period_count)[:, None, None] - ago  # [period, 1, ago]
    is_counted = (ago < count[:, None]) & (earlier >= 0)
    return (switches[earlier.clip(min=0), np.arange(unit_count)[:, None]] * is_counted).sum()


def within_initial_spell(study: Study, lengths_h: Floats) -> Bools:
    """[period, unit] True where it begins before the initial state's minimum time is over."""
    initial = study.fleet.initial
    assert initial
    units = study.grid.units
    minimum_h = np.where(_initially_off(study), units.min_down_h, units.min_up_h)
    left_s = np.round(3600 * (minimum_h - initial.state_h))
    return np.asarray(beginnings_s(lengths_h)[:, None] < left_s)


def beginnings_s(lengths_h: Floats) -> Floats:
    """[period] the time from the beginning of period 0 to that of each period."""
    return np.append(0.0, (3600 * lengths_h[:-1]).round(6).cumsum())


def _add_ramp_limits(model: Model, start: Linear, stop: Linear) -> None:
    """Output changes by at most a period's ramp, or by the switching step at a start or a stop."""
    study = model.study
    slow = np.flatnonzero(np.isfinite(hourly_ramp_mw(study)))
    if not len(slow):
        return
    p = model.output_mw[:, slow]
    ramp_mw = _ramps_into_periods_mw(model, slow)
    step_mw = np.maximum(ramp_mw, _least_output_mw(study)[slow])
    allowed_mw = ramp_mw * model.on[:, slow] + (step_mw - ramp_mw) * start[:, slow]
    allowed_mw += step_mw * stop[:, slow]
    if study.fleet.initial:
        before_mw = study.fleet.initial.output_mw[slow]
        known = ~np.isnan(before_mw)
        first_allowed_mw: Linear | Floats = allowed_mw[0, known]
    else:
        before_mw = np.zeros(len(slow))
        known = _initially_off(study)[slow]
        first_allowed_mw = step_mw[0, known]
    can_bind = model.rows_for(ramp_mw[1:] < _widest_mw(study)[slow])
    first_change_mw = p[0, known] - before_mw[known]
    for name, sign in (("up", 1), ("down", -1)):
        model.add_constraint(f"first_ramp_{name}", sign * first_change_mw <= first_allowed_mw)
        excess_mw = sign * (p[1:] - p[:-1]) - allowed_mw[1:]
        model.add_constraint(f"ramp_{name}", excess_mw[can_bind] <= 0)


def _ramps_into_periods_mw(model: Model, slow: Ints) -> Floats:
    """[period, one of ``slow``] the most by which a running unit's output differs from before.

    Where a unit's own limits move it further from its initial output, the limits win.
    """
    study = model.study
    fleet = study.fleet
    hourly_mw = hourly_ramp_mw(study)[slow]
    ramp_mw = np.tile(hourly_mw * model.period_h, (study.hours, 1))
    if not fleet.initial:
        return ramp_mw
    was_on = ~_initially_off(study)[slow]
    before_mw = fleet.initial.output_mw[slow]
    first_period_s = np.round(3600 * model.problem.period_lengths_h[0], 9)
    for period, time_s in enumerate((fleet.initial.ramp_s, first_period_s)[: study.hours]):
        nearest_mw = before_mw.clip(fleet.min_mw[period, slow], fleet.max_mw[period, slow])
        forced_mw = np.abs(nearest_mw - before_mw) * (was_on | (period > 0))
        ramp_mw[period] = np.fmax(hourly_mw * time_s / 3600, forced_mw)
        before_mw = nearest_mw
    return ramp_mw


def hourly_ramp_mw(study: Study) -> Floats:
    """[unit] infinite where there is no limit."""
    return 60 * study.grid.units.ramp_mw_per_min


def switching_step_mw(study: Study) -> Floats:
    """The most that a unit gives in its first or last hour: an hour's ramp, or else its minimum."""
    return np.asarray(np.maximum(hourly_ramp_mw(study), _least_output_mw(study)))


def _least_output_mw(study: Study) -> Floats:
    """[unit] the least that it gives or draws while it runs, in the hour in which that is most."""
    fleet = study.fleet
    return np.asarray(np.maximum(fleet.min_mw, -fleet.max_mw).max(axis=0))


def _initially_off(study: Study) -> Bools:
    """The units known to be off before hour 0."""
    if study.fleet.initially_on is None:
        return np.zeros(len(study.grid.units), dtype=bool)
    return ~study.fleet.initially_on
