"""The limits on the frequency as linear inequalities in a trip's ``Aftermath``.

The first RoCoF and the settled deviation have closed forms. The other extremes have none, so their
tangents are found by playing the trip with small changes.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from scenarios.arrays import Floats
from scenarios.dynamics.machines import Equipment
from scenarios.records import Table
from scenarios.study.frequency_limits import FrequencyLimits
from scheduler.frequency.excursions import relief_per_unit
from scheduler.frequency.kernel import Aftermath

_NUDGE = 1e-4  # of a field's total, for a derivative
_NEGLIGIBLE = 1e-3  # of the largest effect of a nudge. Smaller slopes only trouble the solver.

Play = Callable[[Aftermath], Floats]  # gives one extreme [trip, area]


class Tangent(NamedTuple):
    """``as_rows(aftermath) @ weights + constant_mw <= 0``, in MW of the loss."""

    key: str  # of the limit
    weights: Floats
    constant_mw: float = 0.0


def as_rows(aftermath: Aftermath) -> Floats:
    """[trip, column] its fields side by side."""
    return np.hstack(aftermath)


def from_rows(rows: Floats, area_count: int) -> Aftermath:
    """Also for weights, or for a single trip."""
    parts = np.split(rows, area_count * np.arange(1, len(Aftermath._fields)), axis=-1)
    return Aftermath._make(np.ascontiguousarray(part) for part in parts)


def closed_forms(
    limits: FrequencyLimits, equipment: Equipment, responders: Table
) -> Iterator[Tangent]:
    """Each for a loss and for a gain. That for the RoCoF holds where its area keeps any inertia."""
    ones = np.ones(len(equipment.areas))
    nothing = Aftermath(0 * ones, 0 * ones, 0 * ones, 0 * ones, np.zeros(len(responders)))
    for sign in (1.0, -1.0):
        if rocof := limits.rocof_hz_per_s:
            for area in np.eye(len(ones)):
                weights = nothing._replace(lost_mw=sign * area, inertia=-rocof * area)
                yield Tangent("rocof_hz_per_s", as_rows(weights))
        if limits.widest_hz:
            hz = limits.most_settled_hz
            relief = relief_per_unit(equipment, responders, np.array([-sign * hz]))
            weights = nothing._replace(
                lost_mw=sign * ones,
                damping_mw_per_hz=-sign * relief.damping_mw_per_hz * ones,
                outside_mw=-sign * relief.outside_mw * ones,
                response_mw_per_hz=-sign * relief.response_mw_per_hz,
            )
            key = "settled_hz" if hz == limits.settled_hz else "deviation_hz"
            yield Tangent(key, as_rows(weights))


def tangent_between(
    key: str, limit: float, play: Play, broken: Aftermath, safe: Aftermath
) -> Tangent:
    """Where the line between two aftermaths of a trip crosses the limit. It cuts off the first."""
    area_count = broken.lost_mw.shape[1]
    start = as_rows(broken)
    change = as_rows(safe) - start

    def over_limit(done: float) -> float:
        return float(play(from_rows(start + done * change, area_count)).max() - limit)

    done = brentq(over_limit, 0, 1, xtol=1e-5) if over_limit(0) > 0 else 0.0
    on_limit = (start + done * change)[0]
    slopes = _slopes(play, on_limit, area_count)
    if done and slopes @ change[0] >= 0:  # An unstable swing's slopes mean nothing.
        nothing = from_rows(0 * on_limit, area_count)
        slopes = as_rows(nothing._replace(lost_mw=np.sign(broken.lost_mw[0])))
    weights = slopes / max(np.abs(from_rows(slopes, area_count).lost_mw).max(), 1e-12)
    return Tangent(key, weights, -float(weights @ on_limit))


def _slopes(play: Play, row: Floats, area_count: int) -> Floats:
    """[column] of the extreme in the area where it is largest."""
    own = from_rows(row, area_count)
    sizes = [np.full(len(part), np.abs(part).sum()) for part in own]
    sizes[-1] += np.abs(own.lost_mw).sum()  # There may be no response yet.
    nudges = _NUDGE * np.concatenate(sizes)
    columns = np.flatnonzero(nudges)
    rows = np.tile(row, (len(columns) + 1, 1))
    rows[1 + np.arange(len(columns)), columns] += nudges[columns]
    extremes = play(from_rows(rows, area_count))
    before, *after = extremes[:, extremes[0].argmax()]
    slopes = np.zeros(len(row))
    changes = after - before
    changes[np.abs(changes) < _NEGLIGIBLE * np.abs(changes).max()] = 0
    slopes[columns] = changes / nudges[columns]
    return slopes
