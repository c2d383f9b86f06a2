"""Find where a commitment breaks the units' minimum times on and off."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.grid.model import Units


@dataclass(frozen=True)
class ShortSpell:
    """A unit switches in ``start_h``, and back in ``end_h``, which is too soon."""

    name: str
    on: bool
    start_h: float
    end_h: int
    minimum_h: int

    def __str__(self) -> str:
        state = "on" if self.on else "off"
        key = "min_up_h" if self.on else "min_down_h"
        return (
            f"{self.name} is {state} for {self.end_h - self.start_h:g} h from hour"
            f" {self.start_h:zg}, though its {key} is {self.minimum_h}"
        )


def short_spells(
    units: Units, unit: int, on: Bools, initially_on: Bools | None, state_h: Floats | None = None
) -> Iterator[ShortSpell]:
    """Of the unit at this position, from ``on[hour, unit]``. One that the horizon cuts is none.

    ``state_h`` says for how long each unit had been on or off before hour 0.
    """
    before = on[0] if initially_on is None else initially_on
    was_on = np.r_[before[unit], on[:-1, unit]]
    switches = np.flatnonzero(on[:, unit] != was_on).tolist()
    if state_h is not None:
        switches.insert(0, -state_h[unit])
    for start_h, end_h in pairwise(switches):
        running = not on[end_h, unit]
        minimum_h = int(units.min_up_h[unit] if running else units.min_down_h[unit])
        if end_h - start_h < minimum_h:
            yield ShortSpell(f"gen:{units.number[unit]}", running, start_h, end_h, minimum_h)
