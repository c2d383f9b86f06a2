"""Round a relaxed commitment, one spell of one unit at a time, with an LP after each.

HiGHS's own search takes several times as long to find a commitment that is as good.
"""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints
from scheduler.errors import NoSolution, SolverFailure
from scheduler.lp.expressions import Linear
from scheduler.lp.working_set import WorkingSetProgram
from scheduler.time_limit import Deadline

_WHOLE = 1e-6
_SAME_SHARE = 0.2  # how far the shares in one spell may differ
_SAME_SHARE_IN_A_HURRY = 0.5
_LEAST_SHARE_FOR_ON = 0.25  # in a hurry
_HURRY = 10  # times as much may a step then add
# To switch a unit off looks cheap, because another then takes its place partly on. So that must add
# less than this share of what it adds to switch it on.
_SHARE_FOR_OFF = 0.4
# The same holds for switching a large unit on, since other large ones then join it partly on.
_SHARE_FOR_LARGE_ON = 0.6


class Deadlines(NamedTuple):
    """Half a dive is of no use, so it hurries before it must stop."""

    hurry: Deadline
    stop: Deadline


class _Way(NamedTuple):
    first: float  # the state that is tried first
    small_cost: float  # If that adds less, the other is not tried.


def dive(
    program: WorkingSetProgram, on: Linear, size_mw: Floats, small_cost: float, deadlines: Deadlines
) -> Floats:
    """[period, unit] the commitment, from the program's last solution. Raises NoSolution.

    Once time is short, the spells are longer, and each goes by its share unless that is dear.
    """
    while True:
        shares = program.value(on)
        in_hurry = not deadlines.hurry.left_s
        spread = _SAME_SHARE_IN_A_HURRY if in_hurry else _SAME_SHARE
        spell = weightiest_spell(shares, size_mw, spread)
        if spell is None:
            return shares.round()
        way = _Way(1.0, small_cost)
        if in_hurry:
            way = _Way(float(shares[spell].mean() >= _LEAST_SHARE_FOR_ON), _HURRY * small_cost)
        if not _hold(program, on[spell], way, deadlines.stop):
            program.set_bounds(on[spell], 0.0, 1.0)
            if not _hold(program, on[spell][:1], way, deadlines.stop):
                raise NoSolution


def settle_largest(
    program: WorkingSetProgram, on: Linear, size_mw: Floats, small_cost: float, deadline: Deadline
) -> bool:
    """Decide a spell of the largest unit that is mostly off. False if none has a ``size_mw``.

    Partly on, a unit gives cheap energy and inertia, and its trip loses little. So either it runs,
    or all as large stay off: to switch off only one would let the next take its place.
    """
    shares = program.value(on)
    largest_mw = (size_mw * (shares > _WHOLE) * (shares < 0.5)).max()
    is_as_large = (size_mw >= largest_mw) & (size_mw > 0) & (program.upper_bounds(on) > 0)
    spell = weightiest_spell(shares * is_as_large, np.ones(on.shape[1]), _SAME_SHARE_IN_A_HURRY)
    if not largest_mw or spell is None:
        return False
    as_large = on[spell[0]][is_as_large[spell[0]]]
    cost = program.objective
    program.set_bounds(as_large, 0.0, 0.0)
    is_solved = _finds_below(program, np.inf, deadline)
    added_cost = program.objective - cost if is_solved else np.inf
    if added_cost < _HURRY * small_cost:
        return True
    program.set_bounds(as_large, 0.0, 1.0)
    program.set_bounds(on[spell], 1.0, 1.0)
    if _finds_below(program, cost + _SHARE_FOR_LARGE_ON * added_cost, deadline):
        return True
    program.set_bounds(as_large, 0.0, float(not is_solved))
    return is_solved


def weightiest_spell(
    shares: Floats, size_mw: Floats, spread: float = _SAME_SHARE
) -> tuple[Ints, int] | None:
    """Of the unit with the most MW in doubt: periods in a row with about the same share."""
    doubt = np.minimum(shares, 1 - shares)
    is_partly_on = doubt > _WHOLE
    if not is_partly_on.any():
        return None
    unit = int((size_mw * (doubt * is_partly_on).sum(axis=0)).argmax())
    summed = (doubt * is_partly_on)[:, unit].cumsum()
    middle = summed.searchsorted(summed[-1] / 2)
    is_alike = is_partly_on[:, unit] & (np.abs(shares[:, unit] - shares[middle, unit]) < spread)
    spell = (~is_alike).cumsum()
    return np.flatnonzero(is_alike & (spell == spell[middle])), unit


def _hold(program: WorkingSetProgram, on: Linear, way: _Way, deadline: Deadline) -> bool:
    """False if neither way has a solution. Else the program's last one is that of the way held."""
    cost = program.objective
    program.set_bounds(on, way.first, way.first)
    is_solved = _finds_below(program, np.inf, deadline)
    added_cost = program.objective - cost if is_solved else np.inf
    if added_cost < way.small_cost:
        return True
    program.set_bounds(on, 1 - way.first, 1 - way.first)
    if _finds_below(program, cost + _SHARE_FOR_OFF * added_cost, deadline):
        return True
    program.set_bounds(on, way.first, way.first)
    return is_solved


def _finds_below(program: WorkingSetProgram, cost: float, deadline: Deadline) -> bool:
    """A dive proves nothing, so it can go the other way where the solver fails."""
    try:
        return program.solve_if_below(cost, deadline)
    except SolverFailure:
        return False
