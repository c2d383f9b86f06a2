"""The rows that keep one period's flows within their ratings. They are added when violated."""

import numpy as np
from scipy import sparse

from scenarios.arrays import Floats, Ints
from scheduler.formulation.model import Model
from scheduler.lp.expressions import Linear, columns_of
from scheduler.lp.highs_program import RepeatedProgram
from scheduler.lp.program import Constraint
from scheduler.problem import Problem
from scheduler.real_time.kept_cuts import KeptCuts, PaidOverloads, overload_keys
from scheduler.real_time.penalties import Penalties

_NO_COLUMN = -1
_NO_PAIRS = np.arange(0)
_IDLE_DISPATCHES = 24  # A cut that has not bound for so many is dropped when room is needed.


class FlowRows:
    def __init__(
        self, model: Model, program: RepeatedProgram, period: int, unserved_mw: Linear
    ) -> None:
        """``unserved_mw`` [bus] is the load that the dispatch does not meet."""
        self._model = model
        self._program = program
        self._period = period
        self._unserved_mw = unserved_mw
        self._cuts: KeptCuts | None = None
        self._rows: Ints = np.arange(0)  # [cut]
        self._idle: Ints = np.arange(0)  # [cut] the dispatches since it last bound
        self._overload_columns = np.full(2 * len(model.study.grid.branches), _NO_COLUMN)  # by key
        self._overload_prices = np.zeros(2)  # now, and after a contingency

    def add(self, problem: Problem, cuts: KeptCuts) -> None:
        rows = self._add_rows(cuts)
        self._program.set_right_side(rows, -cuts.constants_mw(problem, self._period))
        self._cuts = cuts if self._cuts is None else self._cuts + cuts
        self._rows = np.append(self._rows, rows.rows)
        self._idle = np.append(self._idle, np.zeros(len(cuts), dtype=np.int64))

    def update(self, problem: Problem) -> None:
        if self._cuts:
            rows = Constraint(self._program, self._rows, lower=-np.inf)
            self._program.set_right_side(rows, -self._cuts.constants_mw(problem, self._period))

    def set_penalties(self, penalties: Penalties) -> None:
        prices = [penalties.overload, penalties.overload_after_outage]
        self._overload_prices = self._model.period_h * np.array(prices)
        self._price_overloads()

    def note_binding(self, duals: Floats) -> None:
        self._idle = (self._idle + 1) * (duals[self._rows] == 0)

    def add_again(self) -> None:
        """Those that have bound of late, once all rows were dropped. They need an ``update``."""
        if self._cuts:
            is_kept = self._idle < _IDLE_DISPATCHES
            self._cuts = self._cuts[is_kept]
            self._idle = self._idle[is_kept]
            self._rows = self._add_rows(self._cuts).rows if self._cuts else np.arange(0)

    def overloads(self) -> PaidOverloads:
        """In the last solution."""
        keys = np.flatnonzero(self._overload_columns != _NO_COLUMN)
        mw = np.zeros(len(self._overload_columns))
        mw[keys] = self._program.values[self._overload_columns[keys]]
        return PaidOverloads(_NO_PAIRS, mw)

    def cost_of_demand(self, duals: Floats) -> Floats | float:
        """[bus]"""
        return -duals[self._rows] @ self._cuts.per_demand if self._cuts else 0.0

    def worth_of_reserve(self, duals: Floats, direction: int) -> Floats | float:
        """[unit] of secondary reserve."""
        return duals[self._rows] @ self._cuts.per_reserve[:, direction] if self._cuts else 0.0

    def _add_rows(self, cuts: KeptCuts) -> Constraint:
        model = self._model
        period = self._period
        excess_mw = cuts.per_output @ model.source_mw[period]
        excess_mw += cuts.per_reserve[:, 0] @ model.reserve_up_mw[period]
        excess_mw += cuts.per_reserve[:, 1] @ model.reserve_down_mw[period]
        excess_mw -= cuts.per_demand @ self._unserved_mw
        return self._program.add_rows(excess_mw <= self._overloads_in(cuts))

    def _overloads_in(self, cuts: KeptCuts) -> Linear:
        """[cut] An overload gets its column when a cut first needs it."""
        keys, key_of_term = np.unique(overload_keys(cuts.constraints), return_inverse=True)
        new = keys[self._overload_columns[keys] == _NO_COLUMN]
        added = self._program.add_columns(np.full(len(new), np.inf))
        self._overload_columns[new] = columns_of(added)
        self._price_overloads()
        weights = sparse.csr_array((cuts.weight, (cuts.cut_of_term, key_of_term)))
        return Linear.of_columns(self._overload_columns[keys]).weighted_sums(weights)

    def _price_overloads(self) -> None:
        keys = np.flatnonzero(self._overload_columns != _NO_COLUMN)
        overloads = Linear.of_columns(self._overload_columns[keys])
        self._program.set_costs(overloads, self._overload_prices[keys % 2])
