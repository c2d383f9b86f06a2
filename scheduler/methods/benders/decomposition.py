"""Benders decomposition for a span of hours: the best schedule by a deadline, and its prices."""

from contextlib import suppress

import numpy as np

from scenarios.progress import Progress, silent
from scheduler.errors import NoSolution, OutOfTime, SolverFailure
from scheduler.methods.benders.commitment_search import CommitmentSearch
from scheduler.methods.benders.cut_loop import CutLoop, WarmStart
from scheduler.methods.contingency_screening import worth_keeping
from scheduler.methods.solution import Solution
from scheduler.pricing import PeriodPrices, let_caps_give_way
from scheduler.problem import Hours, Problem
from scheduler.time_limit import Deadline

COLD_START = WarmStart()
_LEAST_USEFUL_S = 0.05


class Benders:
    def __init__(
        self,
        problem: Problem,
        hours: Hours,
        deadline: Deadline,
        warm_start: WarmStart = COLD_START,
        progress: Progress = silent,
    ) -> None:
        self.problem = problem
        self.deadline = deadline
        self._loop = CutLoop(problem, hours, warm_start, progress)
        self.master = self._loop.master

    def solve(self) -> Solution:
        """With no schedule by the deadline, it takes time that was meant for later work."""
        loop = self._loop
        timed_out = not self._search()
        while timed_out and not loop.best:
            self.deadline = self.problem.limit.search.share(0.5)
            if self.deadline.left_s < _LEAST_USEFUL_S:
                raise OutOfTime
            timed_out = not self._search()
        return Solution(loop.best, loop.lower_bound if loop.is_bound_proven else np.nan, timed_out)

    def _search(self) -> bool:
        """False if the deadline stopped it."""
        loop = self._loop
        try:
            if self.problem.has_integers:
                CommitmentSearch(loop, self.deadline).run()
            elif self.problem.options.is_approximate and loop.may_be_rough:
                self._solve_roughly()
            else:
                loop.make_secure(self.deadline, proves_bound=True)
        except OutOfTime:
            accepts_overloads = self.problem.settings.overload_price is not None
            if not loop.best and accepts_overloads and not self._breaks_frequency_limits():
                loop.accept_last_solution()
            return False
        return True

    def _breaks_frequency_limits(self) -> bool:
        return self.master.program.has_solution and self.master.cut_for_frequency()

    def _solve_roughly(self) -> None:
        self._loop.tighten(self.deadline, proves_bound=False)
        while not self.problem.options.is_relaxed and self.master.order_layers():
            self._loop.tighten(self.deadline, proves_bound=False)
        self._loop.accept_last_solution()

    def warm_start(self) -> WarmStart:
        """For the hour after these, once they are solved."""
        loop = self._loop
        if not loop.shortlist.is_in_use:
            return WarmStart(constraints=loop.known_constraints[-1])
        if self.deadline.left_s:
            return WarmStart(outages=worth_keeping(loop.best[-1]))
        return COLD_START

    def prices(self) -> list[PeriodPrices]:
        """By hour, for the best schedule; none if it has no duals. This ends the search."""
        priced = self._loop.priced
        if let_caps_give_way(self.master.model):
            with suppress(NoSolution, OutOfTime, SolverFailure):
                priced = self._loop.solve_beside_best(self.deadline)
        if priced is None:
            return []
        return self.master.prices(self._loop.shortlist.problem, priced, self._loop.relaxed)

    def return_to_best(self, deadline: Deadline) -> None:
        """The master's last solution is then that schedule."""
        self._loop.solve_beside_best(deadline)
