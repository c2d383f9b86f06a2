"""Benders' iteration: solve the master problem and the subproblems until no cut is violated."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.progress import Progress, silent
from scheduler.errors import NoSolution, OutOfTime, SolverFailure
from scheduler.lp.program import Optimum
from scheduler.methods.benders.cuts import cuts_from_duals, cuts_of_single_constraints
from scheduler.methods.benders.master import Master, Relaxed
from scheduler.methods.contingency_screening import Shortlist, worth_keeping
from scheduler.methods.solution import Solution
from scheduler.methods.subproblem import Subproblem
from scheduler.network.flow_constraints import NO_CONSTRAINTS, AllowedOverloads, FlowConstraints
from scheduler.pricing import PeriodPrices, let_caps_give_way
from scheduler.problem import Hours, Problem
from scheduler.time_limit import Deadline

_MAX_ROUNDS = 2000
_MAX_PRICING_ROUNDS = 20
_MOST_DIVES = 3
_LEAST_USEFUL_S = 0.05


class _Examined(NamedTuple):
    """What one hour of the master's solution came to, against all outages."""

    subproblem: Subproblem
    cuts_added: int
    overload_mw: float  # beyond what the master pays for; infinite if it is not known


class WarmStart(NamedTuple):
    """What mattered in a similar hour."""

    constraints: FlowConstraints = NO_CONSTRAINTS
    outages: Ints = np.arange(0)  # for a shortlist


COLD_START = WarmStart()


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
        self.hours = hours
        self.deadline = deadline
        self.progress = progress
        self.master = Master(problem, hours)
        self._shortlist = Shortlist(problem, warm_start.outages)
        self._known_constraints = [warm_start.constraints] * len(hours)
        self._overload_price = problem.settings.overload_price
        self._best: list[Subproblem] = []  # by hour; empty until there is a schedule
        self._best_cost = np.inf
        self._best_choices: Floats = np.empty(0)
        self._priced: Optimum | None = None
        self._lower_bound = -np.inf

    def solve(self) -> Solution:
        """With no schedule by the deadline, it takes time that was meant for later work."""
        timed_out = not self._search()
        while timed_out and not self._best:
            self.deadline = self.problem.limit.search.share(0.5)
            if self.deadline.left_s < _LEAST_USEFUL_S:
                raise OutOfTime
            timed_out = not self._search()
        is_proven = self.master.overloads.proxy_weight == 1
        return Solution(self._best, self._lower_bound if is_proven else np.nan, timed_out)

    def _search(self) -> bool:
        """False if the deadline stopped it."""
        try:
            if self.problem.has_integers:
                self._choose_commitment()
            else:
                self._add_cuts_until_secure(is_schedule=True, proves_bound=True)
        except OutOfTime:
            if not self._best and self._overload_price is not None:
                self._accept_last_solution()
            return False
        return True

    def warm_start(self) -> WarmStart:
        """For the hour after these, once they are solved."""
        if self._shortlist.is_in_use and self.deadline.left_s:
            return WarmStart(outages=worth_keeping(self._best[-1]))
        return (
            COLD_START
            if self._shortlist.is_in_use
            else WarmStart(constraints=self._known_constraints[-1])
        )

    def prices(self) -> list[PeriodPrices]:
        """By hour, for the best schedule; none if it has no duals. This ends the search."""
        if let_caps_give_way(self.master.model):
            with suppress(NoSolution, OutOfTime, SolverFailure):
                self._priced = self._solve_beside_best()
        if self._priced is None:
            return []
        return self.master.prices(self._shortlist.problem, self._priced)

    def _solve_beside_best(self) -> Optimum | None:
        """A flow that a cap holds at its rating has no cut yet."""
        master = self.master
        master.program.set_bounds(master.choices, self._best_choices, self._best_choices)
        secure: list[_Examined | None] = [_Examined(hour, 0, 0.0) for hour in self._best]
        for _ in range(_MAX_PRICING_ROUNDS):
            self._solve_master(refine_costs=True)
            examined = [self._examine(at, last, 4) for at, last in enumerate(secure)]
            secure = [None if hour.cuts_added else hour for hour in examined]
            if all(secure):
                break
        return master.program.optimum()

    def _choose_commitment(self) -> None:
        """Cuts from the relaxation first, then ever slower ways to choose, until one will do."""
        self._solve_relaxation()
        relaxed = Relaxed(self.master.program.value(self.master.choices), self._lower_bound)
        gap = self._wanted_gap()
        if self.master.is_hard:
            self._find_commitment(gap)
        if self._best and not self._is_within(gap):
            with suppress(NoSolution, OutOfTime):
                self.master.improve(self._best_choices, relaxed, self.deadline.share(0.4), gap)
                self._add_cuts_until_secure(is_schedule=True, proves_bound=False)
        if not (self._best and self.problem.options.chooses_caps):  # Caps need no proof.
            self._solve_milps(gap)

    def _solve_relaxation(self) -> None:
        self.master.relax()
        self._add_cuts_until_secure(is_schedule=False, proves_bound=True)

    def _wanted_gap(self) -> float:
        """On the master's cost. That lacks what given caps withhold, and may have penalties."""
        penalty = self.master.model.shortfalls.cost()
        cost = abs(self._lower_bound - penalty)
        whole_cost = abs(self._lower_bound - penalty + self.problem.cost_of_caps(self.hours))
        return self.problem.gap * (whole_cost / (cost + abs(penalty)) if cost or penalty else 1.0)

    def _is_within(self, gap: float) -> bool:
        allowed = max(gap, 1e-8) * abs(self._best_cost)
        return bool(self._best) and self._best_cost - self._lower_bound <= allowed

    def _find_commitment(self, gap: float) -> None:
        """By dives. The first keeps the likely units on."""
        if (likely_on := self.problem.options.likely_on) is not None:
            with suppress(NoSolution):
                self.master.keep_on(likely_on[self.hours])
                self._add_cuts_until_secure(is_schedule=False, proves_bound=False)
                if self._dive(gap):
                    return
        for _ in range(_MOST_DIVES):
            self._solve_relaxation()
            try:
                if self._dive(gap):
                    return
            except NoSolution:
                return

    def _dive(self, gap: float) -> bool:
        """It sees only the cuts so far. False if new ones make its commitment much dearer."""
        self.master.dive(gap, self.deadline)
        expected_cost = self.master.program.objective
        with suppress(NoSolution):
            self._add_cuts_until_secure(is_schedule=True, proves_bound=False)
        return self._best_cost - expected_cost <= gap / 2 * abs(expected_cost)

    def _solve_milps(self, gap: float) -> None:
        """Each is made secure with its units held, which adds cuts for the next."""
        tried: set[bytes] = set()
        share_of_gap = 0.95  # for the MILP: the cuts that its choice brings will add some cost
        while not self._is_within(gap):
            start = self._best_choices if self._best else None
            bound = self.master.commit(self.deadline.share(0.9), share_of_gap * gap, start)
            self._lower_bound = max(self._lower_bound, bound)
            was_cut_short = self.master.program.timed_out
            chosen = self._choices().tobytes()
            if chosen in tried and not was_cut_short:
                if share_of_gap == 0 and not self._best:
                    raise SolverFailure("HiGHS kept choosing a commitment that has no dispatch")
                if share_of_gap == 0:
                    return
                share_of_gap = 0
            tried.add(chosen)
            with suppress(NoSolution):
                self._add_cuts_until_secure(is_schedule=True, proves_bound=False)
            if was_cut_short and self._best and not self._is_within(gap):
                raise OutOfTime

    def _add_cuts_until_secure(self, is_schedule: bool, proves_bound: bool) -> None:
        """Solve the master and examine its solution, in turn.

        ``is_schedule`` is false for a relaxation, in which a unit may be partly on.
        ``proves_bound`` is false while the commitment is held at one of its many choices.
        """
        secure: dict[int, _Examined] = {}  # by position: the hours that last needed no cut
        self._shortlist.screenings = 0
        refine_costs = False  # Quadratic costs are met closely only once the cuts have settled.
        for round_number in range(_MAX_ROUNDS):
            self._solve_master(refine_costs)
            if proves_bound:
                self._lower_bound = max(self._lower_bound, self.master.program.objective)
            if len(self.hours) > 1:
                self.progress("Scheduling", len(secure), len(self.hours))
            cuts_per_branch = 2 ** (1 + min(round_number, 12))
            examined = [
                self._examine(position, secure.get(position), cuts_per_branch)
                for position in range(len(self.hours))
            ]
            secure = {
                position: hour._replace(overload_mw=0.0)
                for position, hour in enumerate(examined)
                if not hour.cuts_added
            }
            is_secure = len(secure) == len(self.hours)
            is_secure = is_secure or self._is_near_enough(examined)
            is_wider = self._shortlist.is_in_use and self._widen(examined, is_secure)
            if is_schedule:
                self._keep_if_best(examined, is_secure and not is_wider)
            if is_wider:
                if self._overload_price is not None:
                    self._best_cost = np.inf  # It left out some outages' overloads.
                secure = {}
                refine_costs = False
            elif not is_secure:
                refine_costs = False
            elif is_schedule and self.master.tangents.refine():
                refine_costs = True
            else:
                return
        raise SolverFailure(f"the cuts did not converge in {_MAX_ROUNDS} rounds")

    def _is_near_enough(self, examined: list[_Examined]) -> bool:
        """On a large grid that cannot avoid overloads, the last few are not worth the time."""
        if not self._shortlist.is_in_use:
            return False
        unpaid_mw = sum(hour.overload_mw for hour in examined)
        return unpaid_mw <= self.problem.settings.gap * self.master.overloads.paid_mw()

    def _widen(self, examined: list[_Examined], is_secure: bool) -> bool:
        """Take in more of the outages that are not on the shortlist. False if there is no need."""
        is_wider = self.master.overloads.weigh_proxy_case(self.problem.outage_count)
        if is_secure and not is_wider:
            is_wider = self._shortlist.grow([hour.subproblem for hour in examined])
        return is_wider

    def _solve_master(self, refine_costs: bool) -> None:
        self.master.program.set_aside_slack_rows()
        is_needed = self._overload_price is not None and not self.master.program.has_solution
        self.master.program.solve(self.problem.limit.cut_off if is_needed else self.deadline)
        while refine_costs and self.master.tangents.refine():
            self.master.program.solve(self.deadline)

    def _examine(self, position: int, last: _Examined | None, cuts_per_branch: int) -> _Examined:
        """Add the hour's violated cuts. ``last`` is given if it needed none in the last round."""
        self.deadline.check()
        decision = self.master.decision(position)
        if last and last.subproblem.decision.same_as(decision):
            return last
        subproblem = Subproblem(self._shortlist.problem, self.hours[position], decision)
        constraints = subproblem.failing_in_proportion().worst_per_branch(cuts_per_branch)
        if not len(constraints):
            return _Examined(subproblem, cuts_added=0, overload_mw=0.0)
        cuts = cuts_of_single_constraints(subproblem, constraints)
        if not len(cuts):
            return self._cut_from_duals(position, subproblem)
        self.master.add_cuts(position, cuts)
        return _Examined(subproblem, len(cuts), overload_mw=np.inf)

    def _cut_from_duals(self, position: int, subproblem: Subproblem) -> _Examined:
        """Find the best corrections by LP. Each outage that they still fail gives a cut."""
        failing = subproblem.solve(self._known_constraints[position].moved_to(subproblem.knots_mw))
        overload_mw = float(AllowedOverloads.largest(failing.pair, failing.over_mw).mw.sum())
        self._known_constraints[position] = subproblem.constraints
        cuts = cuts_from_duals(subproblem, failing)
        if cuts is None:
            return _Examined(subproblem, cuts_added=0, overload_mw=overload_mw)
        self.master.add_cuts(position, cuts)
        return _Examined(subproblem, len(cuts), overload_mw)

    def _keep_if_best(self, examined: list[_Examined], is_secure: bool) -> None:
        """A solution is a schedule if it is secure, or if its overloads are known and priced."""
        overload_mw = sum(hour.overload_mw for hour in examined)
        is_priced = self._overload_price is not None and np.isfinite(overload_mw)
        if not is_secure and not is_priced:
            return
        cost = self.master.program.objective + self.master.tangents.left_out()
        cost += (self._overload_price or 0) * self.problem.options.period_h * overload_mw
        if cost <= self._best_cost:
            self._keep([hour.subproblem for hour in examined])
            self._best_cost = cost
        elif is_secure and np.array_equal(self._choices(), self._best_choices):
            self._priced = self.master.program.optimum()  # It has the closer tangents.

    def _choices(self) -> Floats:
        return self.master.program.value(self.master.choices).round()

    def _keep(self, hours: list[Subproblem]) -> None:
        """The last solution is the best."""
        self._best = hours
        self._best_choices = self._choices()
        self._priced = self.master.program.optimum()

    def _accept_last_solution(self) -> None:
        """Out of time, with overloads priced: the last solution will do, if it is whole."""
        choices = self.master.program.value(self.master.choices)
        is_whole = self.problem.options.is_relaxed or np.allclose(choices, choices.round())
        if self.master.program.has_solution and is_whole:
            hours = [
                Subproblem(self._shortlist.problem, hour, self.master.decision(position))
                for position, hour in enumerate(self.hours)
            ]
            self._keep(hours)
