"""From the control centre's orders to a correction for each regulating unit."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.records import Orders
from scenarios.arrays import Floats, Ints, inner


class Limits(NamedTuple):
    """[regulating unit] the corrections that are allowed now."""

    lowest_mw: Floats
    highest_mw: Floats


@inner
def add_table_correction(
    orders: Orders, regulating: Ints, hour: int, error_mw: float, weight: float, out_mw: Floats
) -> None:
    """Add ``weight`` times the lookup table's formula, for this total error."""
    row = min(hour, len(orders.shift_mw) - 1)
    mismatch_mw = error_mw + orders.shift_mw[row]
    offset_mw = orders.offset_mw[row]
    participation = orders.d_up[row] if mismatch_mw < 0 else orders.d_down[row]
    for position in range(len(regulating)):
        unit = np.uint64(regulating[position])  # Unsigned, to spare the test for a negative index.
        out_mw[position] += weight * (offset_mw[unit] - participation[unit] * mismatch_mw)


@inner
def meet_need(correction_mw: Floats, limits: Limits, need_mw: float) -> float:
    """Hold each correction to its limits, and spread what is missing over the reserve left.

    Returns what is still missing, which is negative for a surplus.
    """
    lowest_mw, highest_mw = limits
    missing_mw = need_mw
    for unit in range(len(lowest_mw)):
        correction_mw[unit] = min(max(correction_mw[unit], lowest_mw[unit]), highest_mw[unit])
        missing_mw -= correction_mw[unit]
    if abs(missing_mw) < 1e-11:
        return missing_mw
    limit_mw = highest_mw if missing_mw > 0 else lowest_mw
    room_mw = 0.0
    for unit in range(len(limit_mw)):
        room_mw += limit_mw[unit] - correction_mw[unit]
    share = min(missing_mw / room_mw, 1.0) if room_mw else 0.0
    for unit in range(len(limit_mw)):
        correction_mw[unit] += share * (limit_mw[unit] - correction_mw[unit])
    return missing_mw - share * room_mw
