"""Branch and bound on the few choices that matter most, such as whether a large unit runs.

HiGHS's own search spends a long time on cuts before it branches at all.
"""

import heapq
from dataclasses import dataclass, field

import numpy as np

from scenarios.arrays import Floats
from scheduler.methods.benders.diving import weightiest_spell
from scheduler.methods.benders.master import Master
from scheduler.time_limit import Deadline

_FEWEST_BRANCHINGS = 4
_MOST_BRANCHINGS = 64
_LEAST_GAIN = 0.15  # of the gap still to be closed, each time that the branchings double


@dataclass(order=True)
class _Branch:
    cost: float  # No commitment in it costs less.
    least: Floats = field(compare=False)  # [period, unit] the bounds on ``on``
    most: Floats = field(compare=False)
    on: Floats = field(compare=False)  # in its relaxation


class Tree:
    """It has the commitments that may cost less than ``best_cost``."""

    def __init__(self, master: Master, best_cost: float) -> None:
        self._master = master
        self._best_cost = best_cost
        self._open: list[_Branch] = []  # a heap
        self.bound = -np.inf

    def grow(self, wanted_bound: float, deadline: Deadline) -> None:
        """Until the bound is reached, or rises too slowly."""
        shape = self._master.model.on.shape
        self._master.relax()
        last_bound = -np.inf
        self._open = self._solve(np.zeros(shape), np.ones(shape), deadline)
        for count in range(_MOST_BRANCHINGS + 1):
            self.bound = self._open[0].cost if self._open else self._best_cost
            if self.bound >= wanted_bound:
                return
            if count.bit_count() == 1:
                is_slow = self.bound - last_bound < _LEAST_GAIN * (wanted_bound - self.bound)
                if is_slow and count >= _FEWEST_BRANCHINGS:
                    return
                last_bound = self.bound
            if not self._split_cheapest(deadline):
                return

    def hold_cheapest(self) -> None:
        if self._open:
            self._master.limit(self._open[0].least, self._open[0].most)

    def _split_cheapest(self, deadline: Deadline) -> bool:
        """False if its commitment is whole."""
        branch = self._open[0]
        spell = weightiest_spell(branch.on, self._master.size_mw)
        if spell is None:
            return False
        periods, unit = spell
        is_chosen = np.zeros(branch.on.shape, dtype=bool)
        is_chosen[periods[len(periods) // 2], unit] = True
        halves = self._solve(branch.least, branch.most - is_chosen, deadline)
        halves += self._solve(branch.least + is_chosen, branch.most, deadline)
        heapq.heappop(self._open)
        for half in halves:
            heapq.heappush(self._open, half)
        return True

    def _solve(self, least: Floats, most: Floats, deadline: Deadline) -> list[_Branch]:
        """The branch, unless it has nothing cheaper than the best."""
        program = self._master.program
        self._master.limit(least, most)
        if not program.solve_if_below(self._best_cost, deadline):
            return []
        return [_Branch(program.objective, least, most, program.value(self._master.model.on))]
