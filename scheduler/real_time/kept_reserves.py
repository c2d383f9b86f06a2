"""The schedule's secondary reserve, which a dispatch keeps if it has no table of its own.

A MW that is short costs the shortage price. A part of that is for leaving the unit that held it,
and the rest for the total. So another unit stands in only where a unit cannot well keep its own.
"""

import numpy as np

from scenarios.arrays import Floats
from scheduler.formulation.model import Model
from scheduler.lp.highs_program import RepeatedProgram
from scheduler.pricing import IDLE_RESERVE_MW
from scheduler.real_time.penalties import Penalties


class KeptReserve:
    """In one direction. Its results are those of the first period in the last solution."""

    def __init__(self, model: Model, program: RepeatedProgram, direction: str) -> None:
        self._program = program
        self._period_h = model.period_h
        self._shortage_price = 0.0
        self._unplaced_mw = 0.0  # what was scheduled on units that are now out
        self.short_mw = 0.0
        self.has_moved = False  # whether a unit stands in for another
        reserve_mw = model.reserves_mw["secondary", direction]
        self._units = np.flatnonzero(program.upper_bounds(reserve_mw).any(axis=0))
        held_mw = reserve_mw[:, self._units]
        periods = len(model.periods)
        self._left_mw = model.add_variables(f"left_{direction}_mw", np.full(held_mw.shape, np.inf))
        self._short_mw = model.add_variables(f"short_{direction}_mw", np.full(periods, np.inf))
        self._by_unit = model.add_constraint(f"kept_{direction}", held_mw + self._left_mw >= 0)
        total_mw = held_mw.sum() + self._short_mw
        self._total = model.add_constraint(f"kept_total_{direction}", total_mw == 0)

    def set_penalties(self, penalties: Penalties) -> None:
        self._shortage_price = penalties.reserve
        of_total = penalties.reserve - penalties.moved_reserve
        self._program.set_costs(self._left_mw, self._period_h * penalties.moved_reserve)
        self._program.set_costs(self._short_mw, self._period_h * of_total)

    def ask_for(self, by_unit_mw: Floats, total_mw: Floats) -> None:
        """[period, unit] and [period]"""
        self._program.set_right_side(self._by_unit, by_unit_mw[:, self._units])
        self._program.set_right_side(self._total, total_mw)
        self._unplaced_mw = total_mw[0] - by_unit_mw[0].sum()

    def read_solution(self) -> None:
        self.short_mw = float(self._program.value(self._short_mw)[0])
        wanted_mw = self._program.value(self._left_mw)[0].sum() + self._unplaced_mw
        self.has_moved = bool(wanted_mw - self.short_mw > IDLE_RESERVE_MW)

    def price(self, duals: Floats) -> float:
        """There is none while all is as scheduled, since nothing is bought or sold then."""
        if self.short_mw > IDLE_RESERVE_MW:
            return self._shortage_price
        return float(duals[self._total.rows[0]] / self._period_h) if self.has_moved else 0.0
