"""Quadratic costs in a linear program: the highest of many tangents takes the place of p²."""

import numpy as np

from scenarios.arrays import Floats
from scheduler.lp.expressions import Linear
from scheduler.lp.program import Program

# Tangents are added until one touches within this share of the unit's range, or within these MW.
_TANGENT_SPACING = 5e-6
_LEAST_SPACING_MW = 2e-4


class Tangents:
    """The cost ``price * p**2`` of outputs [period, unit], which are 0 unless ``on`` is 1."""

    def __init__(
        self, program: Program, p: Linear, on: Linear, price: Floats, first_mw: Floats
    ) -> None:
        """The first tangents touch at ``first_mw`` [tangent, period, unit], from least to most."""
        self._program = program
        self._p = p
        self._on = on
        self._price = price
        range_mw = first_mw[-1] - first_mw[0]
        self._spacing_mw = np.maximum(_TANGENT_SPACING * range_mw, _LEAST_SPACING_MW)
        self._square = program.add_columns(most=np.full(p.shape, np.inf))  # stands for p²
        self._touch_mw = np.empty((0, *p.shape))  # [tangent, period, unit]
        program.add_cost(price * self._square)
        self._add(first_mw)
        self._first_count = len(first_mw)

    def forget_refinements(self) -> None:
        """Once their rows are dropped from the program."""
        self._touch_mw = self._touch_mw[: self._first_count]

    def expect(self, p_mw: Floats) -> None:
        """Put tangents just either side of a dispatch. If it is optimal, it needs no refining."""
        either_side = np.array([-0.5, 0.5])[:, None, None]
        self._add(p_mw + either_side * self._spacing_mw)

    def refine(self) -> bool:
        """Add tangents around the present dispatch. False if they are close enough already."""
        if not len(self._price):
            return False
        on = self._program.value(self._on)
        p_mw = self._program.value(self._p) / on.clip(min=1e-6)
        distance_mw = np.nanmin(np.abs(self._touch_mw - p_mw), axis=0, initial=np.inf)
        is_far = (distance_mw > self._spacing_mw) & (on > 1e-6)
        if not is_far.any():
            return False
        around_mw = p_mw + np.array([-0.5, 0, 0.5])[:, None, None] * distance_mw
        self._add(np.where(is_far, around_mw, np.nan))
        return True

    def left_out(self) -> float:
        """The cost that the tangents miss at the present dispatch."""
        missed = self._program.value(self._p) ** 2 - self._program.value(self._square)
        return float((missed @ self._price).sum())

    def _add(self, at_mw: Floats) -> None:
        """One for each element of [tangent, period, unit] that is not NaN."""
        self._touch_mw = np.concatenate([self._touch_mw, at_mw])
        is_wanted = np.isfinite(at_mw)
        _, period, unit = np.nonzero(is_wanted)
        touch_mw = at_mw[is_wanted]
        tangent = 2 * touch_mw * self._p[period, unit] - touch_mw**2 * self._on[period, unit]
        self._program.add_rows(tangent <= self._square[period, unit], are_distinct=True)
