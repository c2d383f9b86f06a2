"""The second stage in one hour: the lookup table, and the reserves and flows that it must keep.

Numbers in brackets are the paper's equations.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from scenarios.arrays import Bools, Floats, Ints
from scheduler import formulation
from scheduler.decision import Decision
from scheduler.formulation.model import Model
from scheduler.lp.expressions import Comparison, Linear
from scheduler.network.flow_constraints import AllowedOverloads, FlowConstraints
from scheduler.network.worst_flows import HIGH, KINK, KNOTS, LOW
from scheduler.pricing import IDLE_RESERVE_MW, SecondStageDuals
from scheduler.problem import TOLERANCE_MW
from scheduler.table import Rows

_NO_RESERVE_MW = 1e-8


@dataclass(frozen=True)
class FixedValues:
    """What a step of the heuristic method holds fixed in an hour."""

    lost_output_mw: Floats  # the dispatch as it stands in the mismatch (3)
    decision: Decision | None = None  # its commitment is kept; and its dispatch, unless ``rows``
    rows: Rows | None = None  # the participation factors of the outages that lose a source are kept


class SecondStage:
    """Only the regulating units, those that can hold reserve, have a column in the table."""

    def __init__(
        self, model: Model, position: int, constraints: FlowConstraints, fixed: FixedValues | None
    ) -> None:
        """Adds itself to the model, for the period at this position."""
        problem = model.problem
        fleet = model.study.fleet
        self.model = model
        self._problem = problem
        self._position = position
        self._source_mw = model.source_mw[position]
        self._on = model.on[position]
        self.fixed = fixed
        self._fixed_rows = fixed.rows if fixed else None
        self.hour = model.periods[position]
        has_range = fleet.max_mw[self.hour] > fleet.min_mw[self.hour]
        self._regulating = np.flatnonzero(has_range & (fleet.reserve_limit_mw > 0))
        self._is_live = problem.live_sources[:, self._regulating]  # [outage, regulating unit]
        self._assumed_mw = fixed.lost_output_mw if fixed else np.zeros(problem.source_count)
        self._shift_mw = problem.shift_mw(self.hour, self._assumed_mw)
        self._knots_mw = problem.knots_mw(self.hour, self._shift_mw)
        self.constraints = constraints.moved_to(self._knots_mw)

        self._d_up = self._add_participation_factors("d_up")
        self._d_down = self._add_participation_factors("d_down")
        self._offset_mw = self._add_offsets()
        self._up_mw = self._add_reserves("up", model.reserve_up_mw[position], fleet.up_price)
        self._down_mw = self._add_reserves(
            "down", model.reserve_down_mw[position], fleet.down_price
        )
        self._limit_corrections()
        self._pairs, self._overload_mw = self._limit_flows()
        if fixed and fixed.decision:
            self._fix(fixed.decision)

    def _add_constraint(self, name: str, comparison: Comparison) -> None:
        self.model.add_constraint(f"{name}:{self.hour}", comparison)

    def _add_free_variables(self, name: str, is_used: Bools) -> Linear:
        """The others are 0."""
        most = np.where(is_used, np.inf, 0.0)
        return self.model.add_variables(f"{name}:{self.hour}", most, -most)

    def _add_participation_factors(self, name: str) -> Linear:
        """(7): [group, regulating unit]. A lost unit has no share."""
        is_live = self._is_live[self._problem.first_of_group]
        factors = self._add_free_variables(name, is_live)
        self._add_constraint(f"sum_of_{name}", factors[is_live.any(axis=1)].sum() == 1)
        return factors

    def _add_offsets(self) -> Linear:
        """(9): [outage, regulating unit]. They replace what the outage loses."""
        has_offset = self._problem.has_offset
        offset_mw = self._add_free_variables("offset_mw", self._is_live & has_offset[:, None])
        outages = np.flatnonzero(has_offset)
        self._add_constraint("sum_of_offsets", offset_mw[outages].sum() == self._lost_mw(outages))
        return offset_mw

    def _add_reserves(self, direction: str, reserve_mw: Linear, price: Floats) -> Linear:
        """[regulating unit]; or [outage, regulating unit] where each outage pays for its own."""
        if self._problem.settings.reserve_cost == "procured":
            return reserve_mw[self._regulating]
        name = f"{direction}_by_outage"
        most_mw = np.where(self._is_live, np.inf, 0.0)
        own_mw = self.model.add_variables(f"{name}_mw:{self.hour}", most_mw)
        self._add_constraint(name, own_mw <= reserve_mw[self._regulating])
        if formulation.holds_reserves(self._problem):  # The base case pays for all that is held.
            self._add_constraint(f"{name}_held", own_mw[0] == reserve_mw[self._regulating])
        self.model.add_hourly_cost(f"{name}:{self.hour}", price[self._regulating] * own_mw)
        return own_mw

    def _limit_corrections(self) -> None:
        """(8), third line: within the reserves at both extremes of the error, and at the kink."""
        outages = np.arange(self._problem.outage_count)
        unregulated = np.flatnonzero(~self._is_live.any(axis=1))
        for knot in KNOTS:
            total_mw = self._knots_mw[:, knot]
            correction_mw = self._correction_mw(outages, np.full(len(outages), knot), total_mw)
            self._add_constraint(f"within_up_at_{knot}", correction_mw <= self._up_mw)
            self._add_constraint(f"within_down_at_{knot}", correction_mw >= -self._down_mw)
            if knot != KINK:  # After an outage that leaves no regulating unit, nothing may change.
                is_balanced = self._lost_mw(unregulated) == total_mw[unregulated]
                self._add_constraint(f"unregulated_at_{knot}", is_balanced)

    def _limit_flows(self) -> tuple[Ints, Linear]:
        """(8), first line. Returns the (outage, branch) pairs, and the overload of each."""
        problem = self._problem
        constraints = self.constraints
        outage = constraints.outage
        pairs, pair = np.unique(constraints.pair, return_inverse=True)
        price = problem.settings.overload_price
        most_mw = np.full(len(pairs), 0.0 if price is None else np.inf)
        overload_mw = self.model.add_variables(f"overload_mw:{self.hour}", most_mw)
        if not len(constraints):
            return pairs, overload_mw
        self.model.add_hourly_cost(f"overloads:{self.hour}", (price or 0.0) * overload_mw)
        flows = problem.linearise(self.hour, constraints)
        correction_mw = self._correction_mw(outage, constraints.knot, constraints.total_mw)
        over_mw = (flows.ptdf[:, self._regulating] * correction_mw).sum()
        over_mw += flows.constant_mw + flows.errors_mw
        # Until part 1 of the heuristic converges, the reference bus takes what (3) leaves over.
        over_mw += (flows.ptdf * problem.live_sources[outage]) @ self._source_mw
        if self._fixed_rows:
            moves = self._moves_with_kink(outage, constraints.knot)
            over_mw += np.where(moves, flows.per_total_error, 0.0) * self._extra_loss_mw(outage)
        self._add_constraint("ratings", over_mw <= overload_mw[pair])
        return pairs, overload_mw

    def _fix(self, decision: Decision) -> None:
        """Algorithm 1, line 15 or line 17."""
        self.model.program.set_bounds(self._on, decision.on, decision.on)
        rows = self._fixed_rows
        if rows is None:
            self._add_constraint("fixed_dispatch", self._source_mw == decision.output_mw)
            return
        outages = np.flatnonzero(self._problem.loses_source)
        groups = self._problem.group[outages]
        cells = np.ix_(outages, self._regulating)
        self._add_constraint("fixed_d_up", self._d_up[groups] == rows.d_up[cells])
        self._add_constraint("fixed_d_down", self._d_down[groups] == rows.d_down[cells])
        for knot in (LOW, HIGH):  # (2) stays linear while the mismatch keeps its sign at both.
            assumed_mw = self._knots_mw[outages, knot] + self._shift_mw[outages]
            mismatch_mw = assumed_mw - self._extra_loss_mw(outages)
            sign = np.where(assumed_mw <= 0, -1, 1)
            self._add_constraint(f"sign_of_mismatch_at_{knot}", sign * mismatch_mw >= 0)

    def _lost_mw(self, outages: Ints) -> Linear:
        """The net injection that these outages lose."""
        lost_fixed_mw = self._problem.lost_mw(self.hour)[outages]
        return self._source_mw.weighted_sums(self._lost_sources(outages)) + lost_fixed_mw

    def _extra_loss_mw(self, outages: Ints) -> Linear:
        """How much more these outages lose than the heuristic's mismatch assumes."""
        return (self._source_mw - self._assumed_mw).weighted_sums(self._lost_sources(outages))

    def _lost_sources(self, outages: Ints) -> sparse.csr_array:
        return sparse.csr_array(np.where(self._problem.live_sources[outages], 0.0, 1.0))

    def _moves_with_kink(self, outage: Ints, knot: Ints) -> Bools:
        """True for a point at a kink inside the bounds, which moves with the output lost."""
        is_inside = self._knots_mw[outage, KINK] == -self._shift_mw[outage]
        return np.asarray(is_inside & (knot == KINK))

    def _correction_mw(self, outage: Ints, knot: Ints, total_mw: Floats) -> Linear:
        """(2): [point, regulating unit] for these outages and total errors."""
        mismatch_mw = (total_mw + self._shift_mw[outage])[:, None]
        group = self._problem.group[outage]
        correction_mw: Linear = (
            self._offset_mw[outage]
            + np.maximum(-mismatch_mw, 0) * self._d_up[group]
            - np.maximum(mismatch_mw, 0) * self._d_down[group]
        )
        if rows := self._fixed_rows:  # With the factors fixed, (2) is linear in the output.
            factors = self._shares_of_loss(rows, outage, knot, total_mw)
            correction_mw += factors[:, self._regulating] * self._extra_loss_mw(outage)[:, None]
        return correction_mw

    def violated_constraints(self) -> FlowConstraints:
        """Those that are not yet in the model, and that the solver's table breaks."""
        problem = self._problem
        rows = self._rows()
        decision = self.decision()
        knots_mw = problem.knots_mw(self.hour, rows.shift_mw)
        corrections_mw = rows.at_knots_mw(knots_mw)
        outages = np.arange(problem.outage_count)
        overloads = problem.overloads(
            self.hour, decision, outages, knots_mw, self._regulating, corrections_mw
        )
        failing = decision.allowed.exceeded_by(overloads, TOLERANCE_MW)
        return failing.moved_to(self._knots_mw).not_in(self.constraints)

    def duals(self) -> SecondStageDuals:
        """The reserves' duals are netted, since a correction of 0 may be at both of its limits."""
        per_rating_mw = -self._dual("ratings") if len(self.constraints) else np.empty(0)
        is_binding = per_rating_mw > 1e-7
        flows = self.constraints[is_binding]
        within = [
            self._dual(f"within_up_at_{k}") + self._dual(f"within_down_at_{k}") for k in KNOTS
        ]
        per_correction_mw = -np.array(within) * self._is_live  # [knot, outage, regulating unit]
        per_lost_mw = (
            self._per_lost_mw_of_sums()
            + self._per_lost_mw_of_flows(per_rating_mw)
            + self._per_lost_mw_of_reserves(per_correction_mw)
        )
        per_reserve_mw, by_outage = self._worth_of_reserves(per_correction_mw, flows.outage)
        return SecondStageDuals(
            flows, per_rating_mw[is_binding], per_lost_mw, per_reserve_mw, by_outage
        )

    def _worth_of_reserves(
        self, per_correction_mw: Floats, congested: Ints
    ) -> tuple[Floats, Floats]:
        """[direction, unit], and [direction, outage] the mean over the reserves that are held."""
        value = self.model.program.value
        reserves_mw = [value(each).clip(min=TOLERANCE_MW) for each in (self._up_mw, self._down_mw)]
        held_mw = np.array([each * self._is_live for each in reserves_mw])
        total_mw = held_mw.sum(axis=2)
        lost_mw = self._problem.lost_mw(self.hour, value(self._source_mw))
        needed_mw = np.array([lost_mw - self._knots_mw[:, LOW], self._knots_mw[:, HIGH] - lost_mw])
        is_wanted = needed_mw > IDLE_RESERVE_MW
        # The price of up reserve may be what keeps a unit at 0 MW.
        live_units = self._problem.live_sources[:, self.model.study.grid.units.shown]
        is_wanted[0] |= ~live_units.all(axis=1)
        is_corrected = self._problem.has_offset | (self._knots_mw.T + self._shift_mw).any(axis=0)
        group = self._problem.group  # To relieve one outage, shared factors use reserve in all.
        is_wanted |= is_corrected & np.isin(group, group[congested])
        worth = np.array([per_correction_mw, -per_correction_mw]).clip(min=0).sum(axis=1)
        worth *= is_wanted[..., None]
        by_unit = np.zeros((2, self._problem.unit_count))
        by_unit[:, self._regulating] = worth.sum(axis=1)
        return by_unit, (worth * held_mw).sum(axis=2) / total_mw.clip(min=TOLERANCE_MW)

    def _per_lost_mw_of_reserves(self, per_correction_mw: Floats) -> Floats:
        """[outage] by way of the participation factors, where the loss is in the mismatch."""
        rows = self._rows()
        outages = np.arange(self._problem.outage_count)
        per_lost_mw = np.zeros(len(outages))
        for knot in KNOTS:
            knots = np.full(len(outages), knot)
            shares = self._shares_of_loss(rows, outages, knots, self._knots_mw[:, knot])
            per_lost_mw += (per_correction_mw[knot] * shares).sum(axis=1)
        return per_lost_mw

    def _dual(self, name: str) -> Floats:
        return self.model.constraints[f"{name}:{self.hour}"].dual

    def _per_lost_mw_of_sums(self) -> Floats:
        """[outage] in the rows that have the loss itself as a term."""
        per_lost_mw = np.zeros(self._problem.outage_count)
        per_lost_mw[self._problem.has_offset] = self._dual("sum_of_offsets")
        for knot in (LOW, HIGH):
            per_lost_mw[~self._is_live.any(axis=1)] -= self._dual(f"unregulated_at_{knot}")
        return per_lost_mw

    def _per_lost_mw_of_flows(self, per_rating_mw: Floats) -> Floats:
        """[outage] likewise."""
        outage = self.constraints.outage
        knot = self.constraints.knot
        flows = self._problem.linearise(self.hour, self.constraints)
        shares = self._shares_of_loss(self._rows(), outage, knot, self.constraints.total_mw)
        per_mw = (flows.ptdf[:, self._regulating] * shares).sum(axis=1)
        moves = self._moves_with_kink(outage, knot) & ~self._problem.has_offset[outage]
        per_mw += moves * flows.per_total_error
        return np.bincount(outage, per_rating_mw * per_mw, self._problem.outage_count).astype(float)

    def _shares_of_loss(self, rows: Rows, outage: Ints, knot: Ints, total_mw: Floats) -> Floats:
        """[point, unit of ``rows``] of one more MW lost, by (2). They are 0 with an offset."""
        is_short = total_mw + self._shift_mw[outage] <= 0
        shares = np.where(is_short[:, None], rows.d_up[outage], rows.d_down[outage])
        shares[self._moves_with_kink(outage, knot) | self._problem.has_offset[outage]] = 0
        return shares

    def _rows(self) -> Rows:
        """The solver's table, for the regulating units."""
        value = self.model.program.value
        group = self._problem.group
        lost_output_mw = value(self._source_mw) if self._fixed_rows else self._assumed_mw
        shift_mw = self._problem.shift_mw(self.hour, lost_output_mw)
        return Rows(
            value(self._d_up)[group], value(self._d_down)[group], value(self._offset_mw), shift_mw
        )

    def decision(self) -> Decision:
        """The solver's answer, put back within the limits that its rounding may have passed."""
        value = self.model.program.value
        fleet = self.model.study.fleet
        on = value(self._on) > 0.5
        least_mw, _ = self._problem.output_limits_mw(self.hour)
        least_mw[: len(on)] *= on
        output_mw = value(self._source_mw).clip(least_mw, None)
        p_mw = output_mw[: len(on)]
        return Decision(
            output_mw=output_mw,
            on=on,
            up_mw=self._reserve_mw(self._up_mw, room_mw=fleet.max_mw[self.hour] * on - p_mw),
            down_mw=self._reserve_mw(self._down_mw, room_mw=p_mw - fleet.min_mw[self.hour] * on),
            allowed=AllowedOverloads(self._pairs, value(self._overload_mw)),
            other_reserves_mw=self.model.other_reserves_mw(self._position),
        )

    def _reserve_mw(self, reserve: Linear, room_mw: Floats) -> Floats:
        """[unit], or [outage, unit] where each outage has its own."""
        reserve_mw = np.zeros((*reserve.shape[:-1], len(room_mw)))
        reserve_mw[..., self._regulating] = self.model.program.value(reserve)
        most_mw = np.minimum(room_mw, self.model.study.fleet.reserve_limit_mw)
        reserve_mw = np.minimum(reserve_mw, most_mw)
        return np.where(reserve_mw > _NO_RESERVE_MW, reserve_mw, 0)
