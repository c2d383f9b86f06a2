"""The rules for starting and stopping units, as both statements of the problem read them."""

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import FREE, Study


def minimum_times(study: Study) -> tuple[Ints, Ints]:
    """Hours up and hours down. They bind only the units whose commitment is optimised."""
    units, chosen = study.grid.units, (study.fleet.status == FREE).any(axis=0)
    up, down = (
        np.where(chosen, h, 1).clip(max=study.hours) for h in (units.min_up_h, units.min_down_h)
    )
    return up, down


def switching_step_mw(study: Study) -> Floats:
    """The most that a unit gives in its first or last hour: an hour's ramp, or else its minimum."""
    fleet = study.fleet
    least = np.maximum(fleet.min_mw, -fleet.max_mw).max(axis=0)
    return np.asarray(np.maximum(60 * study.grid.units.ramp_mw_per_min, least))


def initially_off(study: Study) -> Bools:
    """The units known to be off before hour 0. No other unit's output then is known."""
    before = study.fleet.initially_on
    return np.zeros(len(study.grid.units), dtype=bool) if before is None else ~before


def switching_cost(study: Study, on: Bools) -> Floats:
    """[hour] of the starts and stops. A stop is paid for in the first hour off."""
    units = study.grid.units
    before = on[0] if study.fleet.initially_on is None else study.fleet.initially_on
    was_on = np.vstack([before, on[:-1]])
    return np.asarray((on & ~was_on) @ units.startup_cost + (was_on & ~on) @ units.shutdown_cost)
