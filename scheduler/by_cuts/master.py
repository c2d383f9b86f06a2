"""The master problem: dispatch, reserves and commitment for a span of hours, without the flows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import FREE
from scheduler.by_cuts.cap_choice import choose_caps
from scheduler.by_cuts.cuts import Cuts
from scheduler.by_cuts.energy_cost import QuadraticCosts, pay_linear_costs
from scheduler.by_cuts.merit_order import merit_order_mw
from scheduler.by_cuts.program import LinearProgram, columns_of
from scheduler.checks import HIGH, LOW, Allowance, outage_of_pair
from scheduler.errors import Deadline
from scheduler.problem import STAND_IN, TOLERANCE_MW, Decision, Kept, Problem
from scheduler.rules import commitment, requirement, reserves, storage
from scheduler.rules.algebra import Hours
from scheduler.rules.linear import Linear

BALANCE_KINDS = ("energy", "surplus")
_NO_RESERVE_MW = 1e-9


class Shortfall(NamedTuple):
    """Variables for what is missing in an hour. They stay 0 unless shortfalls are allowed."""

    hour: int
    kind: str  # "energy", "surplus", "up" or "down"
    outages: Ints
    mw: Linear  # one for each of ``outages``


class Master:
    """Variables are [position, source or unit], where ``position`` counts the span's hours.

    Where several schedules cost the same, the order of the columns and rows decides among them.
    """

    def __init__(self, problem: Problem, hours: Hours) -> None:
        self.problem = problem
        self.hours = hours
        self.program = LinearProgram()
        self.shortfalls: list[Shortfall] = []
        self._overload_columns: list[dict[int, int]] = [{} for _ in hours]  # by ``Checks.pair``
        self.stand_in_weight = 1  # how many outages its overloads are paid for

        study = problem.study
        self._add_unit_variables()
        pay_linear_costs(self.program, study, self.p, self.on)
        self.quadratic_costs = QuadraticCosts(self.program, study, hours, self.p, self.on)
        if problem.chooses_caps:
            self._add_cap_choice()
        self._add_reserve_rules()
        in_bulk = problem.is_long or study.fleet.initial is not None
        if in_bulk:
            self.quadratic_costs.expect(merit_order_mw(problem, hours))
        at_once = len(hours) if in_bulk else 1
        add_reserve = self._add_reserve_by_rule if study.schedule.rule else self._add_enough_reserve
        for first in range(0, len(hours), at_once):
            self._add_power_balance(slice(first, first + at_once))
            add_reserve(slice(first, first + at_once))
        if len(hours) == study.hours:
            commitment.link_hours(self.program, study, self.p, self.on)
        self._add_choices()
        if problem.shortfall_price is not None:
            self._allow_shortfalls(problem.shortfall_price)

    def _add_unit_variables(self) -> None:
        program = self.program
        fleet = self.problem.study.fleet
        status = fleet.status[self.hours]
        min_mw, max_mw = self.problem.output_limits_mw(self.hours)
        range_mw = fleet.max_mw[self.hours] - fleet.min_mw[self.hours]
        units = np.s_[:, : self.problem.unit_count]
        min_mw[units] = min_mw[units].clip(max=0)  # A unit may be off.
        max_mw[units] = max_mw[units].clip(min=0)
        self.output = program.add_variables(least=min_mw, most=max_mw)
        self.p = self.output[units]
        self.on = program.add_variables(least=status == 1, most=status != 0)
        self.up = program.add_variables(most=range_mw)
        self.down = program.add_variables(most=range_mw)

    def _add_cap_choice(self) -> None:
        problem = self.problem
        is_area = np.tile(~problem.study.sites.is_plant, (len(self.hours), 1))
        self.kept_low = self.program.add_variables(least=is_area, most=1.0)
        self.kept_high = self.program.add_variables(least=is_area, most=1.0)
        site_output = self.output[:, problem.unit_count :]
        choose_caps(self.program, problem, self.hours, site_output, self.kept_low, self.kept_high)

    def _add_reserve_rules(self) -> None:
        """Every unit has reserves here, so these imply ``rules.units.generation_limits``."""
        fleet = self.problem.study.fleet
        min_mw = fleet.min_mw[self.hours]
        max_mw = fleet.max_mw[self.hours]
        reserves.reserves_within_limits(
            self.program,
            p=self.p,
            on=self.on,
            up=self.up,
            down=self.down,
            min_mw=min_mw,
            max_mw=max_mw,
            reserve_limit_mw=fleet.reserve_limit_mw,
        )
        self.program.pay(
            reserves.reserve_cost(self.up, self.down, fleet.up_price, fleet.down_price)
        )
        # Implied where ``on`` is 0 or 1. It tightens the relaxation, which speeds up the MILP.
        is_slow = fleet.reserve_limit_mw < max_mw - min_mw
        position, unit = np.nonzero(is_slow & (fleet.status[self.hours] == FREE))
        if len(unit):
            most = fleet.reserve_limit_mw[unit] * self.on[position, unit]
            self.program.require(self.up[position, unit] <= most)
            self.program.require(self.down[position, unit] <= most)

    def _add_choices(self) -> None:
        """The variables that must be 0 or 1: the units that are free, then any stores' modes."""
        problem = self.problem
        is_free = problem.study.fleet.status[self.hours] == FREE
        columns = columns_of(self.on[is_free])
        if len(problem.study.storage):
            charges = self._add_stores()
            columns = np.append(columns, columns_of(charges)) if problem.chooses_modes else columns
        self.choices = Linear.of_columns(columns)
        self._last_choices: Floats | None = None
        if problem.likely_on is not None and is_free.any():
            self._last_choices = problem.likely_on[self.hours][is_free].astype(float)

    def _add_stores(self) -> Linear:
        """Returns their modes."""
        program = self.program
        study = self.problem.study
        stores = np.s_[:, study.grid.units.stores]
        charges = program.add_variables(most=np.ones(self.p[stores].shape))
        stored = storage.stored_energy(program, study, self.p[stores], charges)
        for at_one_end in (stored[:-1], stored[1:]):
            storage.reserves_within_energy(
                program, study.storage, self.up[stores], self.down[stores], at_one_end
            )
        return charges

    def _add_power_balance(self, positions: slice) -> None:
        hours = self.hours[positions]
        base_case = np.zeros((len(hours), 1), dtype=np.int64)
        missing = self._add_shortfall(hours, "energy", base_case).sum()
        surplus = self._add_shortfall(hours, "surplus", base_case).sum()
        demand_mw = -self.problem.fixed_mw[hours].sum(axis=1)
        self.program.require(self.output[positions].sum() + missing - surplus == demand_mw)

    def _add_enough_reserve(self, positions: slice) -> None:
        """The units left by each outage hold what it loses, and the worst error on top."""
        problem = self.problem
        hours = self.hours[positions]
        lost_fixed_mw = np.array([problem.lost_mw(hour) for hour in hours])
        of_sources = np.flatnonzero(problem.loses_source)
        is_lost = ~problem.live_sources[np.append(0, of_sources)]  # [row, source]
        for kind, reserve, sign, knot in (
            ("up", self.up[positions], 1.0, LOW),
            ("down", self.down[positions], -1.0, HIGH),
        ):
            # Of the outages that lose no source, only the worst needs a row.
            others_mw = np.where(problem.loses_source, -np.inf, sign * lost_fixed_mw)
            outages = np.column_stack(  # [hour, row]
                [others_mw.argmax(axis=1), np.tile(of_sources, (len(hours), 1))]
            )

            total = self._add_total(reserve)
            missing = self._add_shortfall(hours, kind, outages)
            left = total[:, None] - _sums_of(reserve, is_lost[:, : problem.unit_count])
            lost = _sums_of(self.output[positions], is_lost)
            lost += np.take_along_axis(lost_fixed_mw, outages, axis=1)
            error = self._total_error(positions, outages, knot)
            self.program.require(left + missing >= sign * (lost - error))

    def _add_total(self, reserve: Linear) -> Linear:
        """[hour] a variable for the sum over the units, which keeps the rows that use it short."""
        total = self.program.add_variables(most=np.full(reserve.shape[0], np.inf))
        self.program.require(reserve.sum() == total)
        return total

    def _add_reserve_by_rule(self, positions: slice) -> None:
        problem = self.problem
        study = problem.study
        hours = self.hours[positions]
        plants = self.output[positions, problem.unit_count :].sum()
        plants += study.sites.forecast_mw[hours].sum(axis=1)
        largest_load_mw = study.load_mw[hours][:, study.secured_load_buses].max(axis=1, initial=0)
        for kind, reserve, lost, knot in (
            ("up", self.up[positions], self.p[positions] + self.up[positions], LOW),
            ("down", self.down[positions], largest_load_mw[:, None], HIGH),
        ):
            missing = self._add_shortfall(hours, kind, np.zeros((len(hours), 1), dtype=np.int64))
            held = self._add_total(reserve)[:, None] + missing
            exposure = requirement.Exposure(lost, self._quantile(positions, knot))
            for amount in requirement.requirements(study, hours, plants, exposure):
                self.program.require(held >= amount)

    def _quantile(self, positions: slice, knot: int) -> Linear | Floats:
        """[hour] the size of the total error's LOW or HIGH bound."""
        bounds = self.problem.bounds
        hours = self.hours[positions]
        total_mw = (-bounds.total_low_mw if knot == LOW else bounds.total_high_mw)[hours]
        if not self.problem.chooses_caps:
            return np.asarray(total_mw)
        by_site_mw = (-bounds.low_mw if knot == LOW else bounds.high_mw)[hours]
        shares = by_site_mw / by_site_mw.sum(axis=1, keepdims=True).clip(min=1e-300)
        kept = self.kept_low if knot == LOW else self.kept_high
        return (kept[positions] * shares).sum() * total_mw

    def _total_error(self, positions: slice, outages: Ints, knot: int) -> Linear | Floats:
        """At the LOW or the HIGH knot, for each of ``outages`` [hour, row]."""
        problem = self.problem
        by_hour = list(zip(self.hours[positions], outages, strict=True))
        if not problem.chooses_caps:
            return np.array([problem.knots_mw(hour)[own, knot] for hour, own in by_hour])
        parts_mw = np.array([problem.parts_of_knot_mw(hour, knot)[own] for hour, own in by_hour])
        kept = self.kept_low if knot == LOW else self.kept_high
        return (kept[positions, None] * parts_mw).sum()

    def _add_shortfall(self, hours: Hours, kind: str, outages: Ints) -> Linear:
        """One variable for each of ``outages`` [hour, row]."""
        mw = self.program.add_variables(most=np.zeros(outages.shape))
        for position, hour in enumerate(hours):
            self.shortfalls.append(Shortfall(hour, kind, outages[position], mw[position]))
        return mw

    def minimise_shortfalls(self) -> None:
        """Let balance and reserves fall short, and make the shortfall all that costs anything."""
        self.program.clear_costs()
        self._allow_shortfalls(reserve_price=1.0)

    def _allow_shortfalls(self, reserve_price: float) -> None:
        for shortfall in self.shortfalls:
            self.program.set_bounds(shortfall.mw, 0.0, np.inf)
            self.program.pay(reserve_price * self._weight(shortfall) * shortfall.mw)

    def _weight(self, shortfall: Shortfall) -> float:
        """Missing energy would also stand in for every outage's reserve, so it must cost more."""
        return 10.0 * self.problem.outage_count if shortfall.kind in BALANCE_KINDS else 1.0

    def shortfall_cost(self) -> float:
        """In the last solution."""
        if self.problem.shortfall_price is None:
            return 0.0
        value = self.program.value
        weighted_mw = sum(self._weight(each) * value(each.mw).sum() for each in self.shortfalls)
        return float(self.problem.shortfall_price * weighted_mw)

    def _is_short(self, hour: int) -> bool:
        if self.problem.shortfall_price is None:
            return False
        own = (each.mw for each in self.shortfalls if each.hour == hour)
        return any(self.program.value(mw).max() > TOLERANCE_MW for mw in own)

    def add_cuts(self, position: int, cuts: Cuts) -> None:
        excess = (
            cuts.per_output @ self.output[position]
            + cuts.per_up @ self.up[position]
            + cuts.per_down @ self.down[position]
            + cuts.constant_mw
        )
        if self.problem.chooses_caps:
            per_low, per_high = np.hsplit(cuts.per_kept, 2)
            excess += per_low @ self.kept_low[position] + per_high @ self.kept_high[position]
        if self.problem.settings.overload_price is None:
            self.program.require(excess <= 0)
        else:
            overloads = self._overloads(position, cuts.pairs)
            self.program.require(excess <= _weighted_sums(cuts.per_overload, overloads))

    def _overloads(self, position: int, pairs: Ints) -> Linear:
        """The priced overload of each (outage, branch). It gets a column when first needed."""
        known = self._overload_columns[position]
        new_pairs = [pair for pair in pairs.tolist() if pair not in known]
        added = self.program.add_variables(most=np.full(len(new_pairs), np.inf))
        is_stand_in = outage_of_pair(np.array(new_pairs, dtype=np.int64)) == STAND_IN
        weight = np.where(is_stand_in, self.stand_in_weight, 1)
        self.program.pay(added * (weight * (self.problem.settings.overload_price or 0.0)))
        known.update(zip(new_pairs, columns_of(added).tolist(), strict=True))
        return Linear.of_columns(np.array([known[pair] for pair in pairs.tolist()], dtype=np.int64))

    def _all_overloads(self) -> tuple[Linear, Bools]:
        """Those of every hour, and which of them are the stand-in's."""
        entries = [entry for known in self._overload_columns for entry in known.items()]
        pairs, columns = np.array(entries, dtype=np.int64).reshape(-1, 2).T
        return Linear.of_columns(columns), outage_of_pair(pairs) == STAND_IN

    def paid_overload_mw(self) -> float:
        """In the last solution."""
        overloads, is_stand_in = self._all_overloads()
        return float(self.program.value(overloads) @ np.where(is_stand_in, self.stand_in_weight, 1))

    def weigh_stand_in(self) -> bool:
        """Once it is overloaded, pay for that in every outage. False if nothing changes."""
        overloads, is_stand_in = self._all_overloads()
        is_overloaded = (self.program.value(overloads[is_stand_in]) > TOLERANCE_MW).any()
        if self.stand_in_weight > 1 or not is_overloaded:
            return False
        self.stand_in_weight = self.problem.outage_count
        price = self.problem.settings.overload_price or 0.0
        self.program.pay(overloads[is_stand_in] * (price * (self.stand_in_weight - 1)))
        return True

    def relax(self) -> None:
        """Let go of what ``commit`` holds."""
        self.program.set_bounds(self.choices, 0.0, 1.0)

    def commit(self, deadline: Deadline, gap: float) -> float:
        """Make the ``choices`` by MILP and hold them. Returns a bound below the optimal cost."""
        program = self.program
        self.relax()
        program.set_integer(self.choices, True)
        if self._last_choices is not None:
            program.suggest(self.choices[: len(self._last_choices)], self._last_choices)
        try:
            program.solve(deadline, gap)
        finally:
            program.set_integer(self.choices, False)
        self._last_choices = program.value(self.choices).round()
        program.set_bounds(self.choices, self._last_choices, self._last_choices)
        return program.bound

    def decision(self, position: int) -> Decision:
        """One hour of the last solution."""
        value = self.program.value
        up_mw = value(self.up[position])
        down_mw = value(self.down[position])
        known = self._overload_columns[position]
        pairs = np.fromiter(known.keys(), dtype=np.int64)
        overloads = Linear.of_columns(np.fromiter(known.values(), dtype=np.int64))
        kept = None
        if self.problem.chooses_caps:
            shares = (value(each[position]).clip(0, 1) for each in (self.kept_low, self.kept_high))
            kept = Kept(*shares)
        return Decision(
            output_mw=value(self.output[position]),
            on=value(self.on[position]) > 0.5,
            up_mw=np.where(up_mw > _NO_RESERVE_MW, up_mw, 0),
            down_mw=np.where(down_mw > _NO_RESERVE_MW, down_mw, 0),
            allowed=Allowance.largest(pairs, value(overloads)),
            kept=kept,
            is_short=self._is_short(self.hours[position]),
        )


def _sums_of(variables: Linear, is_counted: Bools) -> Linear:
    """[hour, row] from variables [hour, column] and ``is_counted`` [row, column]."""
    counted_first = np.argsort(~is_counted, axis=1, kind="stable")
    which = counted_first[:, : is_counted.sum(axis=1).max()]
    return (variables[:, which] * np.take_along_axis(is_counted, which, axis=1)).sum()


def _weighted_sums(weights: sparse.csr_array, variables: Linear) -> Linear:
    """``weights @ variables``, with only as many terms as the longest row has entries."""
    lengths = np.diff(weights.indptr)
    is_entry = np.arange(lengths.max(initial=0)) < lengths[:, None]
    coefficients = np.zeros(is_entry.shape)
    coefficients[is_entry] = weights.data
    which = np.zeros(is_entry.shape, dtype=np.int64)
    which[is_entry] = weights.indices
    return (variables[which] * coefficients).sum()
