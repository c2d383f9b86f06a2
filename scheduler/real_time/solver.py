"""Solve dispatch after dispatch on one state of the grid, each from where the last one ended."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools
from scenarios.study.model import Study
from scenarios.study.reserve_model import DIRECTIONS
from scheduler.decision import Decision
from scheduler.errors import SolverFailure
from scheduler.formulation import places_reserves
from scheduler.methods.benders.cuts import Cuts, cuts_from_duals, cuts_of_single_constraints
from scheduler.methods.subproblem import Subproblem
from scheduler.network.flow_constraints import NO_CONSTRAINTS
from scheduler.problem import TOLERANCE_MW, Problem
from scheduler.real_time.dispatch import Dispatch, Request
from scheduler.real_time.kept_cuts import KeptCuts
from scheduler.real_time.penalties import StoredEnergy
from scheduler.real_time.prices import Pricing
from scheduler.real_time.problems import Problems
from scheduler.real_time.program import DispatchProgram
from scheduler.spreading import with_reserves_spread

_MAX_ROUNDS = 200


class Solver:
    """Benders decomposition, with the cuts and the corrections of earlier dispatches."""

    def __init__(
        self, study: Study, problems: Problems, template: Problem, stored: StoredEnergy
    ) -> None:
        self._study = study
        self._problems = problems
        self._has_table = study.dispatch_security == "table"
        self._program = DispatchProgram(study, template, stored)
        self._pricing = Pricing(self._program)
        # By period: the corrections that were examined last, and the overload that has no cut.
        self._subproblems: list[Subproblem | None] = [None] * len(self._program.periods)
        self._unpaid_mw = [0.0] * len(self._program.periods)

    def unchanging_parts(self) -> list[object]:
        """A copy may share these."""
        model = self._program.model
        of_problem = [model.problem, model.problem.trips, model.study]
        return [self._problems, self._pricing, *of_problem, *self._subproblems]

    def solve(self, request: Request) -> Dispatch:
        """Raises SolverFailure.

        A cap below the forecast also absorbs a part of a fall. So once the caps are known, it is
        solved again with the narrower bounds that they leave.
        """
        uncapped = self._problems.of_request(request)
        self._program.pose(uncapped, request)
        has_errors = (uncapped.bounds.high_mw > uncapped.bounds.low_mw).any()
        problem = uncapped
        room_mw = np.full(uncapped.bounds.low_mw.shape, np.inf)  # from forecast to cap
        has_narrowed = not has_errors
        for round_number in range(_MAX_ROUNDS):
            self._program.solve()
            is_newly_capped = self._wants_caps() & np.isinf(room_mw)
            room_mw[is_newly_capped] = 0.0
            if not (has_errors and is_newly_capped.any()):
                if self._tighten(problem, round_number):
                    continue
                if has_narrowed or not self._program.curtailed().any():
                    return self._dispatch(problem, request, np.isfinite(room_mw[0]))
                room_mw = np.where(np.isinf(room_mw), np.inf, self._program.site_mw)
                has_narrowed = True
            problem = self._problems.with_caps(uncapped, request, room_mw)
            self._program.update(problem)
        raise SolverFailure(f"the cuts did not converge in {_MAX_ROUNDS} rounds")

    def _tighten(self, problem: Problem, round_number: int) -> bool:
        """False if the last solution stands."""
        program = self._program
        cuts_per_branch = 2 ** (1 + min(round_number, 8))
        added = [self._add_cuts(problem, period, cuts_per_branch) for period in program.periods]
        return any(added) or program.choose_directions() or program.declare_emergency()

    def _wants_caps(self) -> Bools:
        """[period, site] A cap also stands in for down reserve that is short."""
        program = self._program
        wants_cap = program.curtailed()
        if self._has_table and self._study.may_curtail:
            is_short = program.shortfalls().down_reserve > TOLERANCE_MW
            wants_cap[0] |= is_short & self._study.sites.is_curtailable
        return wants_cap

    def _add_cuts(self, problem: Problem, period: int, cuts_per_branch: int) -> bool:
        """False if the period needs none."""
        program = self._program
        served = problem
        if program.is_unbalanced:
            unserved_mw = program.lp.value(program.unserved_mw)
            study = problem.study.on_same_grid(load_mw=problem.study.load_mw - unserved_mw)
            served = problem.with_conditions(study, problem.bounds)
        self._unpaid_mw[period] = 0.0
        if not self._has_table and served.is_within_ratings(period, program.source_mw[period]):
            return False
        subproblem = Subproblem(served, period, program.decision(period))
        cuts = self._violated_cuts(subproblem, cuts_per_branch)
        if cuts:
            program.flows[period].add(problem, KeptCuts.of(problem, cuts))
        return bool(cuts)

    def _violated_cuts(self, subproblem: Subproblem, cuts_per_branch: int) -> Cuts | None:
        """Corrections are tried in proportion to the reserves, then as before, and then by LP."""
        period = subproblem.hour
        allowed = subproblem.decision.allowed
        earlier = self._subproblems[period]
        self._subproblems[period] = subproblem
        failing = subproblem.failing_in_proportion()
        worst = failing.worst_per_branch(cuts_per_branch)
        if not len(failing) or (cuts := cuts_of_single_constraints(subproblem, worst)):
            self._subproblems[period] = earlier if len(failing) else subproblem
            return cuts if len(failing) else None
        if not self._has_table:
            return None
        overloads = (
            subproblem.mend_with(earlier, failing)
            if earlier
            else subproblem.overloads_in_proportion
        )
        known = earlier.constraints[earlier.duals > 0] if earlier else NO_CONSTRAINTS
        known = known.moved_to(subproblem.knots_mw)
        failing = allowed.exceeded_by(subproblem.solve_some(overloads, known), TOLERANCE_MW)
        self._unpaid_mw[period] = failing.over_mw.max(initial=0)
        return cuts_from_duals(subproblem, failing)

    def _dispatch(self, problem: Problem, request: Request, is_capped: Bools) -> Dispatch:
        program = self._program
        duals = program.lp.duals()
        assert duals is not None
        for rows in program.flows:
            rows.note_binding(duals)
        decision = self._with_reserves_spread(problem, program.decision(0))
        p_mw = decision.output_mw[: problem.unit_count]
        site_mw = decision.output_mw[problem.unit_count :]
        subproblem = self._subproblems[0]
        shortfalls = program.shortfalls()
        kept = program.kept.values()
        prices = self._pricing.prices(program, duals)
        return Dispatch(
            request=request,
            p_mw=p_mw * decision.on + 0.0,
            reserves_mw={
                ("secondary", "up"): decision.up_mw,
                ("secondary", "down"): decision.down_mw,
                **decision.other_reserves_mw,
            },
            cap_mw=np.where(is_capped, problem.study.sites.forecast_mw[0] + site_mw, np.inf),
            shed_mw=program.shed_mw(),
            bounds=problem.bounds,
            rows=subproblem.rows() if self._has_table and subproblem else None,
            keeps_rows=len(kept) == len(DIRECTIONS) and not any(way.has_moved for way in kept),
            prices=prices.at_buses,
            reserve_prices=prices.of_reserves,
            relief_mw=prices.relief_mw,
            shortfalls=shortfalls._replace(overload=shortfalls.overload + self._unpaid_mw[0]),
            cost_per_h=program.cost_per_h,
        )

    def _with_reserves_spread(self, problem: Problem, decision: Decision) -> Decision:
        """As a rule's are in the schedule. Those that are kept stay where they are."""
        kept = self._program.kept
        if self._has_table or len(kept) == len(DIRECTIONS) or places_reserves(problem):
            return decision
        spread = with_reserves_spread(problem.study, 0, decision)
        return replace(spread, **{f"{way}_mw": getattr(decision, f"{way}_mw") for way in kept})
