"""Resolve the keys on the units' state before hour 0."""

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.grid.model import Units
from scenarios.study.context import Context
from scenarios.study.model import InitialState


def read_initial_state(
    context: Context,
    units: Units,
    is_listed_off: Bools | None,
    output_mw: Floats | None,
    state_h: Floats | None,
) -> tuple[Bools | None, InitialState | None]:
    """Which units were on, and the rest of their state. Each is None if the study does not say."""
    if output_mw is None and state_h is None:
        return None if is_listed_off is None else ~is_listed_off, None
    if state_h is None:
        state_h = np.full(len(units), np.inf)
    is_off = state_h < 0
    if is_listed_off is not None:
        is_off |= is_listed_off
    if output_mw is None:
        output_mw = np.where(is_off, 0.0, np.nan)
    else:
        is_off |= (output_mw == 0) & ((units.min_mw > 0) | (units.max_mw < 0))
        _require_possible(context, units, is_off, output_mw)
    return ~is_off, InitialState(output_mw, np.abs(state_h))


def _require_possible(context: Context, units: Units, is_off: Bools, output_mw: Floats) -> None:
    for unit, name in enumerate(units.names):
        given = f"is {output_mw[unit]:g} MW for {name}"
        if is_off[unit] and output_mw[unit]:
            raise context.error("units.initial_mw", f"{given}, which was off; give 0")
        if not is_off[unit] and not units.min_mw[unit] <= output_mw[unit] <= units.max_mw[unit]:
            limits = f"{units.min_mw[unit]:g} to {units.max_mw[unit]:g}"
            raise context.error("units.initial_mw", f"{given}; give {limits}, or 0 if it was off")
