"""A wind chain has few states, so most sampled errors repeat. Find each distinct one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Floats, Ints, inner, kernel

Bits = NDArray[np.uint64]  # of floats, which are then hashed and compared as whole numbers


class Distinct(NamedTuple):
    """The distinct pairs of an hour and the sites' errors, by rising hour."""

    hour: Ints
    errors_mw: Floats  # [point, site]
    repeats: Ints  # how many steps have it
    point_of_step: Ints  # [path, step]


def find_distinct(paths_mw: Floats, hours: int) -> Distinct:
    """From ``paths_mw[path, step, site]``."""
    steps = paths_mw.shape[1]
    bits = np.ascontiguousarray(paths_mw).view(np.uint64)
    point_of_step, first_seen = _number_points(bits, hours)
    path, step = np.divmod(first_seen, steps)
    repeats = np.bincount(point_of_step.ravel())
    return Distinct(step // (steps // hours), paths_mw[path, step], repeats, point_of_step)


@inner
def _hash(bits: Bits) -> int:
    key = np.uint64(0)
    for value in bits:
        key = (key ^ value ^ (key >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    return int(np.int64(key >> np.uint64(33)))


@inner
def _are_equal(one: Bits, other: Bits) -> bool:
    equal = True
    for site in range(len(one)):
        equal &= one[site] == other[site]
    return equal


@kernel
def _number_points(bits: Bits, hours: int) -> tuple[Ints, Ints]:
    """By a hash table with linear probing. Also gives where each point first is, as a flat step."""
    paths, steps, _ = bits.shape
    per_hour = steps // hours
    point_of_step = np.empty((paths, steps), dtype=np.int64)
    first_seen = np.empty(paths * steps, dtype=np.int64)
    slots = np.full(2 ** int(np.ceil(np.log2(2 * paths * per_hour))), -1)
    mask = len(slots) - 1
    found = 0
    for hour in range(hours):
        first_of_hour = found  # Slots with lower numbers are from other hours, and count as empty.
        for path in range(paths):
            for step in range(hour * per_hour, (hour + 1) * per_hour):
                slot = _hash(bits[path, step]) & mask
                while slots[slot] >= first_of_hour:
                    other = first_seen[slots[slot]]
                    if _are_equal(bits[path, step], bits[other // steps, other % steps]):
                        break
                    slot = (slot + 1) & mask
                if slots[slot] < first_of_hour:
                    slots[slot] = found
                    first_seen[found] = path * steps + step
                    found += 1
                point_of_step[path, step] = slots[slot]
    return point_of_step, first_seen[:found]


@kernel
def worst_in_hour(sizes: Floats, point_of_step: Ints, hours: int) -> Floats:
    """[path, hour, kind] the greatest of ``sizes[point, kind]`` over each hour's steps."""
    paths, steps = point_of_step.shape
    worst = np.zeros((paths, hours, sizes.shape[1]))
    for path in range(paths):
        for step in range(steps):
            hour = step // (steps // hours)
            for kind in range(sizes.shape[1]):
                size = sizes[point_of_step[path, step], kind]
                worst[path, hour, kind] = max(worst[path, hour, kind], size)
    return worst
