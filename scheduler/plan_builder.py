"""Put the hours' solutions together into a checked schedule."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.study.model import Study
from scenarios.study.security_model import Bounds
from scheduler import formulation
from scheduler.decision import Decision
from scheduler.guarantee import BrokenGuarantee, verify
from scheduler.guarantee.requirements import shortage_mw
from scheduler.methods.contingency_screening import for_all_outages
from scheduler.methods.solution import Solution
from scheduler.methods.subproblem import Subproblem
from scheduler.plan import COSTS, NO_OVERLOADS, Iteration, Overloads, Plan
from scheduler.spreading import with_reserves_spread
from scheduler.table import TableBuilder
from scheduler.time_limit import NO_LIMIT, TimeLimit


class PlanBuilder:
    """Takes one span at a time, so that only one span's corrections are in memory."""

    def __init__(self, study: Study, bounds: Bounds, limit: TimeLimit = NO_LIMIT) -> None:
        self._study = study
        self._bounds = bounds
        self._limit = limit
        self._table = TableBuilder(len(study.grid.units))
        self._decisions: list[Decision] = []  # by hour solved
        self._reserve_costs: list[Floats] = []  # [unit] of the secondary reserve
        self._solved_as = np.full(study.hours, -1)  # [hour] its position among those
        self._has_separate_hours = False
        self._lower_bounds: list[float] = []  # by span
        self._trace: list[Iteration] = []
        self._timed_out = False

    def add(self, solution: Solution) -> None:
        """Take the next span of hours."""
        positions = len(self._decisions) + np.arange(len(solution.hours))[:, None]
        hours = solution.stands_for
        add_hour = self._add_hour_by_rule if self._study.schedule.is_by_rule else self._add_hour
        for subproblem in solution.hours:
            self._limit.check()
            add_hour(subproblem)
        self._solved_as[hours] = positions
        copies = hours.shape[1]
        self._lower_bounds.append(copies * solution.lower_bound)
        self._has_separate_hours |= len(solution.hours) < self._study.hours
        self._timed_out |= solution.timed_out
        self._trace += solution.trace

    @property
    def hours_solved(self) -> int:
        return int((self._solved_as >= 0).sum())

    @property
    def short_hours(self) -> Bools:
        """[hour] True where energy or reserves fall short."""
        return np.array([self._decisions[position].is_short for position in self._solved_as])

    def plan(self) -> Plan:
        """Raises BrokenGuarantee if the schedule fails its check."""
        study = self._study
        unchecked = self._unchecked_plan()
        overloads = verify(unchecked, self.short_hours, self._limit)
        if len(overloads.mw) and study.schedule.overload_price is None:
            raise BrokenGuarantee(_worst_overload(study, overloads))
        overload_mw = np.bincount(overloads.hour, overloads.mw, study.hours)
        costs = unchecked.costs.copy()
        costs[:, COSTS.index("overloads")] = (study.schedule.overload_price or 0) * overload_mw
        costs[:, COSTS.index("reserves")] = unchecked.reserve_costs.sum(axis=1)
        costs[:, COSTS.index("shortages")] = _shortage_cost(unchecked)
        return replace(unchecked, accepted=overloads, costs=costs)

    def _add_hour(self, subproblem: Subproblem) -> None:
        """The reserves bought are those that the table uses, and any that a part holds."""
        subproblem, _ = for_all_outages(subproblem)
        units = subproblem.in_table
        rows = subproblem.rows(units)
        self._table.add_hour(rows, units)
        used_mw = rows.at_knots_mw(subproblem.knots_mw)
        if self._study.schedule.reserve_cost == "procured":  # Only the largest matters.
            used_mw = used_mw.reshape(1, -1, len(units))
        up_mw, down_mw = np.zeros((2, len(used_mw), len(self._study.grid.units)))
        up_mw[:, units] = _positive_part(used_mw.max(axis=1))
        down_mw[:, units] = _positive_part(-used_mw.min(axis=1))
        if formulation.holds_reserves(subproblem.problem):  # They are those of the base case.
            up_mw[0] = np.maximum(up_mw[0], np.atleast_2d(subproblem.decision.up_mw)[0])
            down_mw[0] = np.maximum(down_mw[0], np.atleast_2d(subproblem.decision.down_mw)[0])
        if subproblem.decision.is_short:  # The table asks for more than there is.
            up_mw = np.minimum(up_mw, subproblem.decision.up_mw)
            down_mw = np.minimum(down_mw, subproblem.decision.down_mw)
        self._buy(subproblem.decision, up_mw, down_mw)

    def _add_hour_by_rule(self, subproblem: Subproblem) -> None:
        """The table shares in proportion to the reserves."""
        problem = subproblem.problem.whole
        decision = subproblem.decision
        if not formulation.places_reserves(problem):
            decision = with_reserves_spread(problem.study, subproblem.hour, decision)
        spread = Subproblem(problem, subproblem.hour, decision)
        self._table.add_hour(spread.rows(spread.in_table), spread.in_table)
        self._buy(decision, decision.up_mw[None], decision.down_mw[None])

    def _buy(self, decision: Decision, up_mw: Floats, down_mw: Floats) -> None:
        """The reserves are [row, unit]. Every row is paid for."""
        bought = replace(decision, up_mw=up_mw.max(axis=0), down_mw=down_mw.max(axis=0))
        self._decisions.append(bought)
        fleet = self._study.fleet
        costs = up_mw * fleet.up_price + down_mw * fleet.down_price
        self._reserve_costs.append(costs.sum(axis=0))

    def _unchecked_plan(self) -> Plan:
        """Its overloads are not yet known. They, its reserves and its shortages are not priced."""
        study = self._study
        decisions = [self._decisions[position] for position in self._solved_as]
        on = np.array([decision.on for decision in decisions])
        output_mw = np.array([decision.output_mw for decision in decisions])
        p_mw = np.where(on, output_mw[:, : len(study.grid.units)], 0.0) + 0.0  # -0 becomes 0.
        withheld_mw = study.withheld_mw(self._bounds.caps_mw).sum(axis=1)
        is_summed = study.schedule.reserve_cost == "summed"
        summed_costs = np.array(self._reserve_costs)[self._solved_as] if is_summed else None
        costs = {
            "energy": study.grid.units.cost(p_mw, on).sum(axis=1),
            "reserves": np.zeros(study.hours),
            "start_up": switching_costs(study, on).sum(axis=1),
            "curtailment": (study.schedule.curtailment_price or 0.0) * withheld_mw,
            "overloads": np.zeros(study.hours),
            "shortages": np.zeros(study.hours),
            "extension": np.zeros(study.hours),
        }
        return Plan(
            study=study,
            bounds=self._bounds,
            p_mw=p_mw,
            on=on,
            up_mw=np.array([decision.up_mw for decision in decisions]),
            down_mw=np.array([decision.down_mw for decision in decisions]),
            taken=np.ones(study.hours),
            table=self._table.table(self._solved_as),
            accepted=NO_OVERLOADS,
            costs=np.column_stack([costs[name] for name in COSTS]),
            lower_bound=self._lower_bound(costs),
            timed_out=self._timed_out,
            trace=tuple(self._trace),
            other_reserves_mw=_other_reserves_mw(study, decisions),
            summed_reserve_costs=summed_costs,
        )

    def _lower_bound(self, costs: dict[str, Floats]) -> float | None:
        bound = sum(self._lower_bounds) + costs["curtailment"].sum()  # The caps were given.
        if self._has_separate_hours:
            # Hours solved apart know nothing of the starts and stops that the study gives.
            bound += costs["start_up"].sum()
        return float(bound) if np.isfinite(bound) else None


def switching_costs(study: Study, on: Bools) -> Floats:
    """[hour, unit] of the starts and stops."""
    units = study.grid.units
    initially_on = on[0] if study.fleet.initially_on is None else study.fleet.initially_on
    was_on = np.vstack([initially_on, on[:-1]])
    return np.asarray((on & ~was_on) * units.startup_cost + (was_on & ~on) * units.shutdown_cost)


def _other_reserves_mw(study: Study, decisions: list[Decision]) -> dict[str, Floats]:
    """[hour, unit] the primary and tertiary reserves, as a plan holds them."""
    by_name = {}
    for product in study.reserves.products:
        held_mw = np.array([decision.other_reserves_mw[product.kind] for decision in decisions])
        by_name[" ".join(product.kind)] = _positive_part(held_mw)
    return by_name


def _shortage_cost(plan: Plan) -> Floats:
    """[hour] of the requirements that may fall short."""
    cost = np.zeros(plan.study.hours)
    for requirement in plan.requirements:
        if requirement.shortage_price:
            cost += requirement.shortage_price * shortage_mw(plan, requirement)
    return cost


def _worst_overload(study: Study, overloads: Overloads) -> str:
    outage = study.security.contingencies[overloads.outage[0]].name
    branch = study.system.names[overloads.branch[0]]
    return (
        f"hour {overloads.hour[0]}: after {outage}, {branch} is over its rating by"
        f" {overloads.mw[0]:.3g} MW"
    )


def _positive_part(values: Floats) -> Floats:
    """What is no more than rounding becomes 0 too."""
    return np.where(values > 1e-9, values, 0.0)
