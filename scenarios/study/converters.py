"""Stores and the ends of links, as units that join the generators. They are always on."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Floats, Ints
from scenarios.grid.model import Units
from scenarios.study.model import Fleet, InitialState

_T = TypeVar("_T", Fleet, InitialState)


def as_units(number: Ints, slopes: Floats, **columns: NDArray[Any]) -> Units:
    """They have no cost to run or to start, no ramp limit, no minimum times and no inertia."""
    count = len(number)
    return Units(
        number=number,
        slopes=slopes,
        intercepts=np.zeros(slopes.shape),
        startup_cost=np.zeros(count),
        ramp_mw_per_min=np.full(count, np.inf),
        min_up_h=np.ones(count, dtype=np.int64),
        min_down_h=np.ones(count, dtype=np.int64),
        inertia_mws=np.zeros(count),
        **columns,
    )


def added_to(fleet: Fleet, count: int, **given: Floats) -> Fleet:
    """They have been on for ever. Each other field of theirs is as ``given``, or else 0."""
    initial = fleet.initial and _extended(fleet.initial, count, state_h=np.inf)
    longer = _extended(fleet, count, status=1, initially_on=True, **given)
    return replace(longer, initial=initial)


def first_of(fleet: Fleet, count: int) -> Fleet:
    """Without the later units."""
    return replace(_cut(fleet, count), initial=fleet.initial and _cut(fleet.initial, count))


def _cut(record: _T, count: int) -> _T:
    changes: dict[str, Any] = {name: each[..., :count] for name, each in _arrays(record).items()}
    return replace(record, **changes)


def _arrays(record: Fleet | InitialState) -> dict[str, NDArray[Any]]:
    return {name: values for name, values in vars(record).items() if np.ndim(values)}


def _extended(record: _T, count: int, **given: Floats | float) -> _T:
    """With ``count`` more units in each array. They have the values given, or else 0."""
    changes: dict[str, Any] = {
        name: _with_columns(values, count, given.get(name, 0))
        for name, values in _arrays(record).items()
    }
    return replace(record, **changes)


def _with_columns(values: NDArray[Any], count: int, new: Floats | float) -> NDArray[Any]:
    more = np.full((*values.shape[:-1], count), new, values.dtype)
    return np.concatenate([values, more], axis=-1)
