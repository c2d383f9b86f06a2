"""The master problem: dispatch, reserves and commitment for a span of hours, without the flows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import FREE
from scheduler import formulation
from scheduler.decision import BoundShares, Decision
from scheduler.formulation import curtailment
from scheduler.formulation.frequency_rows import FrequencyRows
from scheduler.lp.expressions import Linear, columns_of
from scheduler.lp.highs_program import HighsProgram
from scheduler.lp.program import Optimum
from scheduler.lp.working_set import WorkingSetProgram
from scheduler.methods.benders.cuts import Cuts
from scheduler.methods.benders.diving import Deadlines, dive, settle_largest
from scheduler.network.flow_constraints import NO_CONSTRAINTS, AllowedOverloads, outage_of_pair
from scheduler.pricing import PeriodPrices, SecondStageDuals, find_prices, with_inertia_priced
from scheduler.problem import PROXY_CASE, TOLERANCE_MW, Hours, Problem
from scheduler.time_limit import Deadline

_FIRST_TANGENTS = 9
_NO_RESERVE_MW = 1e-9
_EASY_CHOICES = 300  # For up to so many unit-hours, HiGHS finds the best commitment at once.
_SMALL_SHARE_OF_GAP = 0.05  # for one step of a dive, and for the stores' directions


class Relaxed(NamedTuple):
    """A solution in which a unit may be partly on."""

    choices: Floats
    cost: float


class Master:
    """The formulation in HiGHS, and the cuts so far. ``position`` counts the span's hours."""

    def __init__(self, problem: Problem, hours: Hours) -> None:
        self.program = WorkingSetProgram()
        self.model = formulation.build(problem, hours, self.program, _FIRST_TANGENTS)
        if self.model.is_lean:
            self.program.treat_as_large()
        assert self.model.tangents
        self.tangents = self.model.tangents
        price = (problem.settings.overload_price or 0.0) * self.model.period_h
        self.overloads = PricedOverloads(self.program, price, len(hours))

        self._cuts: list[list[tuple[Cuts, Ints]]] = [[] for _ in hours]  # with their rows

        binaries = [columns_of(variables).ravel() for variables in self.model.binaries]
        self.choices = Linear.of_columns(np.concatenate(binaries))
        self._is_free = problem.study.fleet.status[hours] == FREE
        self.is_hard = self._is_free.sum() > _EASY_CHOICES
        units = problem.study.grid.units
        self.size_mw = np.maximum(units.max_mw - units.min_mw.clip(max=0), 1.0)

    def add_cuts(self, position: int, cuts: Cuts) -> None:
        model = self.model
        excess = (
            cuts.per_output @ model.source_mw[position]
            + cuts.per_up @ model.reserve_up_mw[position]
            + cuts.per_down @ model.reserve_down_mw[position]
            + cuts.constant_mw
        )
        for slopes, shares in zip(cuts.per_bound_share, model.bound_shares, strict=True):
            excess += slopes @ shares[position]
        if model.problem.settings.overload_price is not None:
            excess -= self.overloads.of_cuts(position, cuts)
        added = self.program.add_rows(excess <= 0, are_distinct=True)
        if model.problem.options.with_prices:
            self._cuts[position].append((cuts, added.rows))

    def cut_for_frequency(self, is_schedule: bool = True) -> bool:
        """False if the last solution keeps the limits on the frequency, or there are none."""
        return bool(self.model.frequency and self.model.frequency.refine(is_schedule))

    @property
    def has_cuts_for_frequency(self) -> bool:
        return bool(self.model.frequency and self.model.frequency.rows.added)

    def prices(
        self, problem: Problem, solved: Optimum, relaxed: Optimum | None
    ) -> list[PeriodPrices]:
        """From some solve so far, and one with commitment relaxed. ``problem`` numbers outages."""
        solved = self.program.padded(solved)
        stages = [_duals_of_cuts(problem, added, solved.duals) for added in self._cuts]
        prices = find_prices(self.model, problem, solved, stages)
        if not problem.optimises_commitment:
            return prices
        return with_inertia_priced(prices, self.model, relaxed and self.program.padded(relaxed))

    def relax(self) -> None:
        """Let go of all that is held."""
        self.program.set_bounds(self.choices, 0.0, 1.0)
        if self.model.bound_shares:
            curtailment.free_layers(self.model)

    def limit(self, least: Floats | Bools, most: Floats | Bools) -> None:
        """[period, unit] Hold ``on`` between these, and let go of the other ``choices``."""
        self.program.set_bounds(self.choices, 0.0, 1.0)
        is_free = self._is_free
        self.program.set_bounds(self.model.on[is_free], least[is_free], most[is_free])

    def hold(self, on: Bools) -> None:
        self.limit(on, on)

    def keep_on(self, on: Bools) -> None:
        """Others may still be partly on."""
        self.limit(on, np.ones(on.shape))

    def order_layers(self) -> bool:
        """While caps are chosen: see ``curtailment``. False if the last solution has that order."""
        return bool(self.model.bound_shares) and curtailment.order_layers(self.model)

    def chosen(self) -> Floats:
        """The ``choices`` of the last solution."""
        return self.program.value(self.choices).round()

    def dive(self, deadlines: Deadlines) -> Bools:
        """[period, unit] a good commitment from a relaxation's solution. It is then held."""
        small_cost = _SMALL_SHARE_OF_GAP * self.model.problem.gap * abs(self.program.objective)
        if self.model.frequency:
            self._settle_large_units(self.model.frequency.rows, small_cost, deadlines.stop)
        on = dive(self.program, self.model.on, self.size_mw, small_cost, deadlines) > 0
        self.hold(on)
        return on

    def _settle_large_units(self, rows: FrequencyRows, small_cost: float, stop: Deadline) -> None:
        while settle_largest(
            self.program, self.model.on, rows.oversize_mw() * self._is_free, small_cost, stop
        ):
            pass

    def choose_directions(self, deadline: Deadline) -> None:
        """Of stores and links, for the commitment that is held."""
        self._solve_milp(deadline, _SMALL_SHARE_OF_GAP * self.model.problem.gap)

    def improve(self, best: Floats, relaxed: Relaxed, deadline: Deadline, target: float) -> None:
        """As ``commit``, but what the best ``choices`` and the relaxation agree on is held.

        That MILP is much smaller. It stops once it costs no more than ``target``.
        """
        self.relax()
        agrees = np.abs(relaxed.choices - best) < 1e-6
        self.program.set_bounds(self.choices[agrees], best[agrees], best[agrees])
        self.program.aim_for(target)
        try:
            self._solve_milp(deadline, self.model.problem.gap / 2, best)
        finally:
            self.program.aim_for(-np.inf)

    def commit(
        self,
        deadline: Deadline,
        gap: float,
        start: Floats | None = None,
        on_bound: Callable[[float], None] | None = None,
    ) -> float:
        """Make the ``choices`` by MILP and hold them. Returns a bound below the optimal cost."""
        self.relax()
        self.program.on_bound = on_bound
        try:
            return self._solve_milp(deadline, gap, start)
        finally:
            self.program.on_bound = None

    def _solve_milp(self, deadline: Deadline, gap: float, start: Floats | None = None) -> float:
        program = self.program
        program.set_integer(self.choices, True)
        if start is not None:
            program.suggest(self.choices, start)
        try:
            program.solve(deadline, gap)
        finally:
            program.set_integer(self.choices, False)
        chosen = self.chosen()
        program.set_bounds(self.choices, chosen, chosen)
        return program.bound

    def decision(self, position: int) -> Decision:
        """One hour of the last solution."""
        model = self.model
        value = self.program.value
        up_mw = value(model.reserve_up_mw[position])
        down_mw = value(model.reserve_down_mw[position])
        bound_shares = [value(each[position]).clip(0, 1) for each in model.bound_shares]
        return Decision(
            output_mw=value(model.source_mw[position]),
            on=value(model.on[position]) > 0.5,
            up_mw=np.where(up_mw > _NO_RESERVE_MW, up_mw, 0),
            down_mw=np.where(down_mw > _NO_RESERVE_MW, down_mw, 0),
            allowed=self.overloads.allowed(position),
            bound_shares=BoundShares(*bound_shares) if bound_shares else None,
            is_short=model.shortfalls.any_in(model.periods[position]),
            other_reserves_mw=model.other_reserves_mw(position),
        )


def _duals_of_cuts(
    problem: Problem, added: list[tuple[Cuts, Ints]], duals: Floats
) -> SecondStageDuals:
    """A cut's dual goes to each of the flow constraints in it, times that one's weight."""
    flows = NO_CONSTRAINTS
    per_rating_mw = np.empty(0)
    per_lost_mw = np.zeros(problem.outage_count)
    per_reserve_mw = np.zeros((2, problem.unit_count))
    for cuts, rows in added:
        if (price := -duals[rows]).any():
            by_constraint = price @ cuts.weights
            flows += cuts.constraints[by_constraint != 0]
            per_rating_mw = np.append(per_rating_mw, by_constraint[by_constraint != 0])
            np.add.at(per_lost_mw, cuts.outage, price * cuts.per_lost_mw)
            per_reserve_mw -= [price @ cuts.per_up, price @ cuts.per_down]
    by_outage = np.zeros((2, problem.outage_count))  # The first stage has rows of its own for this.
    return SecondStageDuals(flows, per_rating_mw, per_lost_mw, per_reserve_mw, by_outage)


class PricedOverloads:
    """The overloads that the master pays for. Each gets a column when a cut first needs it."""

    def __init__(self, program: HighsProgram, price: float, hours: int) -> None:
        self.proxy_weight = 1  # how many outages a shortlist's proxy case pays for
        self._program = program
        self._price = price
        self._columns: list[dict[int, int]] = [{} for _ in range(hours)]  # by (outage, branch) pair

    def of_cuts(self, position: int, cuts: Cuts) -> Linear:
        """[cut] its right-hand side."""
        known = self._columns[position]
        pairs = cuts.pairs.tolist()
        new_pairs = np.array([pair for pair in pairs if pair not in known], dtype=np.int64)
        added = self._program.add_columns(most=np.full(len(new_pairs), np.inf))
        weight = np.where(outage_of_pair(new_pairs) == PROXY_CASE, self.proxy_weight, 1)
        self._program.add_cost(added * (weight * self._price))
        known.update(zip(new_pairs.tolist(), columns_of(added).tolist(), strict=True))
        overloads = Linear.of_columns(np.array([known[pair] for pair in pairs], dtype=np.int64))
        return overloads.weighted_sums(cuts.per_overload)

    def allowed(self, position: int) -> AllowedOverloads:
        """In the last solution."""
        known = self._columns[position]
        overloads = Linear.of_columns(np.fromiter(known.values(), dtype=np.int64))
        pairs = np.fromiter(known, dtype=np.int64)
        return AllowedOverloads.largest(pairs, self._program.value(overloads))

    def paid_mw(self) -> float:
        """In the last solution."""
        overloads, is_proxy = self._of_all_hours()
        weight = np.where(is_proxy, self.proxy_weight, 1)
        return float(self._program.value(overloads) @ weight)

    def weigh_proxy_case(self, outage_count: int) -> bool:
        """Once it is overloaded, pay for that in every outage. False if nothing changes."""
        overloads, is_proxy = self._of_all_hours()
        is_overloaded = (self._program.value(overloads[is_proxy]) > TOLERANCE_MW).any()
        if self.proxy_weight > 1 or not is_overloaded:
            return False
        self.proxy_weight = outage_count
        self._program.add_cost(overloads[is_proxy] * (self._price * (outage_count - 1)))
        return True

    def _of_all_hours(self) -> tuple[Linear, Bools]:
        """The overloads, and which of them are the proxy case's."""
        entries = [entry for known in self._columns for entry in known.items()]
        pairs, columns = np.array(entries, dtype=np.int64).reshape(-1, 2).T
        return Linear.of_columns(columns), outage_of_pair(pairs) == PROXY_CASE
