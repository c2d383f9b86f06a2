"""Benders' iteration: solve the master problem and the subproblems until no cut is violated."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.progress import Progress, with_note
from scheduler.errors import SolverFailure
from scheduler.lp.program import Optimum
from scheduler.methods.benders.cuts import cuts_from_duals, cuts_of_single_constraints
from scheduler.methods.benders.master import Master
from scheduler.methods.contingency_screening import Shortlist
from scheduler.methods.subproblem import Subproblem
from scheduler.network.flow_constraints import NO_CONSTRAINTS, AllowedOverloads, FlowConstraints
from scheduler.problem import Hours, Problem
from scheduler.time_limit import Deadline

_MAX_ROUNDS = 2000
_MAX_PRICING_ROUNDS = 20
_STALLED = 2e-4  # of the cost, gained in two rounds


class _Examined(NamedTuple):
    """What one hour of the master's solution came to, against all outages."""

    subproblem: Subproblem
    cuts_added: int
    overload_mw: float  # beyond what the master pays for; infinite if it is not known


class WarmStart(NamedTuple):
    """What mattered in a similar hour."""

    constraints: FlowConstraints = NO_CONSTRAINTS
    outages: Ints = np.arange(0)  # for a shortlist


class CutLoop:
    """It keeps the best schedule that it comes across, and the best bound on the cost."""

    def __init__(
        self, problem: Problem, hours: Hours, warm_start: WarmStart, progress: Progress
    ) -> None:
        self.problem = problem
        self.hours = hours
        self.master = Master(problem, hours)
        self.shortlist = Shortlist(problem, warm_start.outages)
        self.known_constraints = [warm_start.constraints] * len(hours)
        self.best: list[Subproblem] = []  # by hour; empty until there is a schedule
        self.best_cost = np.inf
        self.best_choices: Floats = np.empty(0)
        self.priced: Optimum | None = None  # the master's solution for ``best``
        self.relaxed: Optimum | None = None  # with no commitment held; it prices inertia
        self.lower_bound = -np.inf
        self._progress = progress
        self._overload_price = problem.settings.overload_price
        self._secure_hours = 0
        self._is_whole_horizon = len(hours) == problem.study.hours and not problem.options.is_window

    @property
    def may_be_rough(self) -> bool:
        """The last cuts of a large problem are many and gain little, so ``tighten`` omits them."""
        is_large = self.master.model.is_lean or self.master.is_hard
        return is_large and not self.shortlist.is_in_use

    def tighten(self, deadline: Deadline, proves_bound: bool) -> None:
        """Add cuts to a relaxation, whose solution need not be a schedule."""
        self._iterate(deadline, is_schedule=False, proves_bound=proves_bound)

    def make_secure(self, deadline: Deadline, proves_bound: bool = False) -> None:
        """With no choice left open, add cuts until the solution is a schedule.

        ``proves_bound`` is false while the commitment is held at one of its many choices.
        """
        self._iterate(deadline, is_schedule=True, proves_bound=proves_bound)

    def raise_bound(self, bound: float) -> None:
        if bound > self.lower_bound:
            self.lower_bound = bound
            self._report()

    def _iterate(self, deadline: Deadline, is_schedule: bool, proves_bound: bool) -> None:
        secure: dict[int, _Examined] = {}  # by position: the hours that last needed no cut
        self.shortlist.screenings = 0
        refine_costs = False  # Quadratic costs are met closely only once the cuts have settled.
        is_rough = self.may_be_rough and not is_schedule
        costs: list[float] = []
        for round_number in range(_MAX_ROUNDS):
            self._solve_master(deadline, refine_costs, is_schedule)
            costs.append(self.master.program.objective)
            if proves_bound:
                self.raise_bound(costs[-1])
            self._secure_hours = len(secure)
            self._report()
            if is_rough and _has_stalled(costs):
                return
            examined = self._examine_all(deadline, secure, 2 ** (1 + min(round_number, 12)))
            secure = {
                position: hour._replace(overload_mw=0.0)
                for position, hour in enumerate(examined)
                if not hour.cuts_added
            }
            is_secure = len(secure) == len(self.hours) or self._is_near_enough(examined)
            is_wider = self.shortlist.is_in_use and self._widen(examined, is_secure)
            if not is_schedule:
                is_secure &= not self.master.cut_for_frequency(is_schedule=False)
            elif self.master.order_layers():
                is_secure = False
            else:
                self._keep_if_best(examined, is_secure and not is_wider)
            if is_wider:
                if self._overload_price is not None:
                    self.best_cost = np.inf  # It left out some outages' overloads.
                secure = {}
                refine_costs = False
            elif not is_secure:
                refine_costs = False
            elif is_schedule and self.master.tangents.refine():
                refine_costs = True
            else:
                return
        raise SolverFailure(f"the cuts did not converge in {_MAX_ROUNDS} rounds")

    def _report(self) -> None:
        done = min(self._secure_hours, len(self.hours) - 1)  # All of them would mean the end.
        if self._is_whole_horizon and np.isfinite(self.best_cost):
            self._progress(with_note("Scheduling", self._standing()), done, len(self.hours))
        elif len(self.hours) > 1:
            self._progress("Scheduling", done, len(self.hours))

    def _standing(self) -> str:
        cost = self.best_cost + self.cost_of_caps
        gap = max(self.best_cost - self.lower_bound, 0) / max(abs(cost), 1e-9)
        is_known = self.is_bound_proven and np.isfinite(gap)
        return f"best {cost:,.0f}, gap {f'{gap:.2%}' if is_known else 'unknown'}"

    @property
    def is_bound_proven(self) -> bool:
        return self.master.overloads.proxy_weight == 1 and not self.problem.options.has_hasty_caps

    @cached_property
    def cost_of_caps(self) -> float:
        return self.problem.cost_of_caps(self.hours)

    def solve_beside_best(self, deadline: Deadline) -> Optimum | None:
        """For prices. A flow that a cap holds at its rating has no cut yet."""
        master = self.master
        master.program.set_bounds(master.choices, self.best_choices, self.best_choices)
        secure = {position: _Examined(hour, 0, 0.0) for position, hour in enumerate(self.best)}
        for _ in range(_MAX_PRICING_ROUNDS):
            self._solve_master(deadline, refine_costs=True, is_schedule=True)
            examined = self._examine_all(deadline, secure, cuts_per_branch=4)
            secure = {at: hour for at, hour in enumerate(examined) if not hour.cuts_added}
            if len(secure) == len(self.hours):
                break
        return master.program.optimum()

    def _is_near_enough(self, examined: list[_Examined]) -> bool:
        """On a large grid that cannot avoid overloads, the last few are not worth the time."""
        if not self.shortlist.is_in_use:
            return False
        unpaid_mw = sum(hour.overload_mw for hour in examined)
        return unpaid_mw <= self.problem.settings.gap * self.master.overloads.paid_mw()

    def _widen(self, examined: list[_Examined], is_secure: bool) -> bool:
        """Take in more of the outages that are not on the shortlist. False if there is no need."""
        is_wider = self.master.overloads.weigh_proxy_case(self.problem.outage_count)
        if is_secure and not is_wider:
            is_wider = self.shortlist.grow([hour.subproblem for hour in examined])
        return is_wider

    def _solve_master(self, deadline: Deadline, refine_costs: bool, is_schedule: bool) -> None:
        program = self.master.program
        is_needed = self._overload_price is not None and not program.has_solution
        program.solve(self.problem.limit.cut_off if is_needed else deadline)
        program.set_aside_slack_rows()
        while (is_schedule and self.master.cut_for_frequency()) or (
            refine_costs and self.master.tangents.refine()
        ):
            program.solve(deadline)

    def _examine_all(
        self, deadline: Deadline, secure: dict[int, _Examined], cuts_per_branch: int
    ) -> list[_Examined]:
        examined = []
        for position in range(len(self.hours)):
            deadline.check()
            examined.append(self._examine(position, secure.get(position), cuts_per_branch))
        return examined

    def _examine(self, position: int, last: _Examined | None, cuts_per_branch: int) -> _Examined:
        """Add the hour's violated cuts. ``last`` is given if it needed none in the last round."""
        decision = self.master.decision(position)
        if last and last.subproblem.decision.same_as(decision):
            return last
        subproblem = Subproblem(self.shortlist.problem, self.hours[position], decision)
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
        failing = subproblem.solve(self.known_constraints[position].moved_to(subproblem.knots_mw))
        overload_mw = float(AllowedOverloads.largest(failing.pair, failing.over_mw).mw.sum())
        self.known_constraints[position] = subproblem.constraints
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
        if cost <= self.best_cost:
            self._keep([hour.subproblem for hour in examined])
            self.best_cost = cost
            self._secure_hours = sum(not hour.cuts_added for hour in examined)
            self._report()
        elif is_secure and np.array_equal(self.master.chosen(), self.best_choices):
            self.priced = self.master.program.optimum()  # It has the closer tangents.

    def _keep(self, hours: list[Subproblem]) -> None:
        """The last solution is the best."""
        self.best = hours
        self.best_choices = self.master.chosen()
        self.priced = self.master.program.optimum()
        self.problem.limit.has_schedule |= self._is_whole_horizon and self._best_will_do()

    def _best_will_do(self) -> bool:
        """From caps and the commitment that suits them, a schedule is only a few LPs away."""
        problem = self.problem
        if not problem.options.chooses_caps:
            return True
        return self.master.is_hard and problem.has_integers and problem.study.schedule.uses_benders

    def accept_last_solution(self) -> None:
        """Whatever its overloads, if it is whole."""
        choices = self.master.program.value(self.master.choices)
        is_whole = self.problem.options.is_relaxed or np.allclose(choices, choices.round())
        if self.master.program.has_solution and is_whole:
            hours = [
                Subproblem(self.shortlist.problem, hour, self.master.decision(position))
                for position, hour in enumerate(self.hours)
            ]
            self._keep(hours)


def _has_stalled(costs: list[float]) -> bool:
    return len(costs) > 2 and costs[-1] - costs[-3] < _STALLED * abs(costs[-1])
