"""The subproblem: for an hour's dispatch and reserves, corrections that keep the ratings.

The unknowns are the corrections at three knots for each *group*: the outages that share their
participation factors. Sharing in proportion to the reserves is tried on all of them at once, and a
small program is solved only where that fails.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy import sparse

from scenarios.arrays import Bools, Floats, Ints
from scheduler.decision import Decision
from scheduler.lp import redispatch
from scheduler.network.flow_constraints import NO_CONSTRAINTS, AllowedOverloads, FlowConstraints
from scheduler.network.worst_flows import HIGH, KINK, KNOTS, LOW
from scheduler.problem import PROXY_CASE, TOLERANCE_MW, Problem
from scheduler.table import Rows

_NO_MISMATCH_MW = 1e-7
_VARIABLES_PER_PROGRAM = 1500
_NEW_ROWS_PER_OUTAGE = 24
_MOST_REGULARISED_ON_A_SHORTLIST = 600  # groups times regulating units


class _Batch(NamedTuple):
    """The small program for a few groups."""

    program: redispatch.Limits
    constraints: Ints  # the position of each of its flow rows among all
    blocks: tuple[Ints, Ints]  # the group and the knot of each of its blocks


class Subproblem:
    """Corrections are [group, knot, regulating unit]. They start in proportion to the reserves."""

    def __init__(self, problem: Problem, hour: int, decision: Decision) -> None:
        self.problem = problem
        self.hour = hour
        self.decision = decision
        self.shift_mw = problem.shift_mw(hour, decision.output_mw)
        self.knots_mw = problem.knots_mw(hour, self.shift_mw, decision.bound_shares)
        self.regulating = np.flatnonzero(_largest_mw(decision.up_mw + decision.down_mw) > 0)
        outages = np.arange(problem.outage_count)

        # [group] how far below and above 0 the mismatch goes
        self._below_mw = self._largest_in_group(-(self.knots_mw[:, LOW] + self.shift_mw))
        self._above_mw = self._largest_in_group(self.knots_mw[:, HIGH] + self.shift_mw)
        self.need_mw = self._need_mw()
        self._weights = self.knot_weights(outages[:, None], self.knots_mw)

        highest_mw = self._most_mw(decision.up_mw)
        lowest_mw = -self._most_mw(decision.down_mw)
        self.proportional_mw = _in_proportion(self.need_mw, lowest_mw, highest_mw)
        # Rounding can leave the reserves a hair short of what they must cover.
        self._highest_mw = np.maximum(highest_mw, self.proportional_mw)
        self._lowest_mw = np.minimum(lowest_mw, self.proportional_mw)

        self.values_mw = self.proportional_mw.copy()
        self._least_overloads: FlowConstraints | None = None  # until ``solve`` has found them
        self._is_regularised = False
        self.constraints = NO_CONSTRAINTS  # the rows of the programs that ``solve`` has solved
        self.duals = np.empty(0)  # [constraint]

    @cached_property
    def overloads_in_proportion(self) -> FlowConstraints:
        return self._overloads(np.arange(self.problem.outage_count), self.proportional_mw)

    def knot_weights(self, outage: Ints, total_mw: Floats) -> Floats:
        """[..., knot] the mix of its group's three corrections that an outage has at this total."""
        group = self.problem.group[outage]
        mismatch_mw = total_mw + self.shift_mw[outage]
        low = np.maximum(-mismatch_mw, 0) / _as_divisor(self._below_mw)[group]
        high = np.maximum(mismatch_mw, 0) / _as_divisor(self._above_mw)[group]
        kink = np.where(self.problem.has_offset[outage], 1 - low - high, 0.0)
        return np.stack([low, kink, high], axis=-1)

    def failing_in_proportion(self) -> FlowConstraints:
        """What sharing in proportion fails by, beyond the overloads allowed."""
        return self.decision.allowed.exceeded_by(self.overloads_in_proportion, TOLERANCE_MW)

    def solve(self, warm_start: FlowConstraints = NO_CONSTRAINTS) -> FlowConstraints:
        """Make the overloads as small as they can be, and return those beyond what is allowed.

        ``constraints`` and ``duals`` then prove that no less is possible. ``warm_start`` has those
        that mattered for a similar dispatch.
        """
        self._least_overloads = self.solve_some(self.overloads_in_proportion, warm_start)
        return self.decision.allowed.exceeded_by(self._least_overloads, TOLERANCE_MW)

    def solve_some(
        self, least: FlowConstraints, warm_start: FlowConstraints = NO_CONSTRAINTS
    ) -> FlowConstraints:
        """From all the overloads that some outages have now, to the least that they can have."""
        allowed = self.decision.allowed
        new = allowed.exceeded_by(least, TOLERANCE_MW).worst_per_outage(_NEW_ROWS_PER_OUTAGE)
        new += warm_start[self._is_in(warm_start, self._groups_of(new))].not_in(new)
        while len(new):
            self.constraints += new
            self.duals = np.append(self.duals, np.zeros(len(new)))
            groups = self._groups_of(new)
            for batch in self._batches(self.constraints, groups, allowed):
                self.problem.limit.check()
                values_mw, duals = redispatch.least_overload(batch.program)
                self.values_mw[batch.blocks] = values_mw
                self.duals[batch.constraints] = duals
            found = self._overloads_of_groups(groups)
            least = least[~self._is_in(least, groups)] + found
            new = _worst_not_in(allowed.exceeded_by(found, TOLERANCE_MW), self.constraints)
        return least

    def least_overloads(self) -> AllowedOverloads:
        """The overloads that no correction can remove."""
        if self._least_overloads is None:
            self.solve()
        assert self._least_overloads is not None
        return AllowedOverloads.largest(self._least_overloads.pair, self._least_overloads.over_mw)

    def regularise(self) -> None:
        """Of the corrections that overload no more than the best, take those nearest proportion.

        Once the time for that has run out, any that make a schedule will do.
        """
        deadline = self.problem.limit.regularising
        if self._is_regularised or (self.problem.settings.overload_price and not deadline.left_s):
            return
        if not len(self.overloads_in_proportion):
            return
        self._is_regularised = True
        allowed = self.least_overloads()
        relieved_mw = self.values_mw
        self.values_mw = self.proportional_mw.copy()
        failing = allowed.exceeded_by(self.overloads_in_proportion, TOLERANCE_MW)
        left_as_they_are = self._groups_of(failing)[self._most_groups_regularised() :]
        self.values_mw[left_as_they_are] = relieved_mw[left_as_they_are]
        failing = failing[~self._is_in(failing, left_as_they_are)]
        constraints = self.constraints[self._is_in(self.constraints, self._groups_of(failing))]
        constraints += failing.worst_per_outage(_NEW_ROWS_PER_OUTAGE).not_in(constraints)
        new = constraints
        while len(new) and deadline.left_s:
            groups = self._groups_of(new)
            for batch in takewhile(
                lambda _: deadline.left_s, self._batches(constraints, groups, allowed)
            ):
                self.values_mw[batch.blocks] = self._nearest_to_proportion(batch, relieved_mw)
            found = allowed.exceeded_by(self._overloads_of_groups(groups), TOLERANCE_MW)
            failing = failing[~self._is_in(failing, groups)] + found
            new = _worst_not_in(failing, constraints)
            constraints += new
        still_failing = self._groups_of(failing)
        self.values_mw[still_failing] = relieved_mw[still_failing]

    def _most_groups_regularised(self) -> int:
        """On a large grid, a neater table for all would take longer than the schedule."""
        if self.problem is self.problem.whole:
            return self.problem.group_count
        return max(_MOST_REGULARISED_ON_A_SHORTLIST // max(len(self.regulating), 1), PROXY_CASE + 1)

    def start_from(self, proxy_mw: Floats) -> None:
        """Take these corrections [knot, regulating unit], and spread what each group then lacks."""
        values_mw = proxy_mw.clip(self._lowest_mw, self._highest_mw)
        lacking_mw = self.need_mw - values_mw.sum(axis=2)
        room_mw = (self._lowest_mw - values_mw, self._highest_mw - values_mw)
        self.values_mw = values_mw + _in_proportion(lacking_mw, *room_mw)

    def mend_with(self, earlier: "Subproblem", failing: FlowConstraints) -> FlowConstraints:
        """Give the groups that fail the corrections of a similar dispatch. Returns what fails."""
        groups = self._groups_of(failing)
        by_unit_mw = np.zeros((*earlier.need_mw.shape, self.problem.unit_count))
        by_unit_mw[..., earlier.regulating] = earlier.values_mw
        present_mw = self.values_mw
        self.start_from(by_unit_mw[..., self.regulating])
        present_mw[groups] = self.values_mw[groups]
        self.values_mw = present_mw
        return self._overloads_of_groups(groups)

    def overloads(self, outages: Ints) -> FlowConstraints:
        """The constraints that these outages violate under the present corrections."""
        return self._overloads(outages, self.values_mw)

    def rows(self, units: Ints | None = None) -> Rows:
        """The present corrections as the hour's rows, for all units or those ``in_table``."""
        problem = self.problem
        units = np.arange(problem.unit_count) if units is None else units
        values_mw = np.zeros((problem.group_count, len(KNOTS), len(units)))
        values_mw[..., np.searchsorted(units, self.regulating)] = self.values_mw
        has_offset = problem.has_offset[problem.first_of_group, None]
        offset_mw = np.where(has_offset, values_mw[:, KINK], 0.0)
        d_up = self._participation_factors(
            units, values_mw[:, LOW] - offset_mw, self._below_mw, self.decision.up_mw
        )
        d_down = self._participation_factors(
            units, offset_mw - values_mw[:, HIGH], self._above_mw, self.decision.down_mw
        )
        group = problem.group
        return Rows(d_up[group], d_down[group], offset_mw[group], self.shift_mw)

    @property
    def in_table(self) -> Ints:
        """The units that may have entries: the regulating ones, unless an outage leaves none."""
        is_live = self.problem.live_sources[:, self.regulating]
        reserves_mw = (self.decision.up_mw, self.decision.down_mw)
        if all((is_live @ _largest_mw(mw)[self.regulating] > 0).all() for mw in reserves_mw):
            return self.regulating
        return np.arange(self.problem.unit_count)

    def _participation_factors(
        self, units: Ints, change_mw: Floats, mismatch_mw: Floats, reserve_mw: Floats
    ) -> Floats:
        """[group, one of ``units``] factors that give this change at this mismatch, and sum to 1.

        Where there is no mismatch any factors will do, so they follow the reserves.
        """
        problem = self.problem
        is_live = problem.live_sources[np.ix_(problem.first_of_group, units)]
        is_able = is_live & (self.decision.on & (problem.study.fleet.reserve_limit_mw > 0))[units]
        live_reserve_mw = np.where(is_live, _largest_mw(reserve_mw)[units], 0.0)
        default = _first_nonzero_as_shares(live_reserve_mw, is_able, is_live)
        exact = change_mw / mismatch_mw[:, None].clip(min=_NO_MISMATCH_MW)
        factors = np.where(mismatch_mw[:, None] > _NO_MISMATCH_MW, exact, default)
        missing = 1 - factors.sum(axis=1, keepdims=True)
        return np.asarray(factors + missing * default)

    def _largest_in_group(self, by_outage: Floats) -> Floats:
        """[group] at least 0."""
        largest = np.zeros(self.problem.group_count)
        np.maximum.at(largest, self.problem.group, by_outage)
        return largest

    def _need_mw(self) -> Floats:
        """[group, knot] what the corrections must add up to."""
        problem = self.problem
        lost_mw = problem.lost_mw(self.hour, self.decision.output_mw)
        offset_mw = np.where(problem.has_offset, lost_mw, 0)[problem.first_of_group]
        at_low_mw = offset_mw + self._below_mw
        at_high_mw = offset_mw - self._above_mw
        return np.stack([at_low_mw, offset_mw, at_high_mw], axis=1)

    def _most_mw(self, reserve_mw: Floats) -> Floats:
        """The largest corrections that keep each outage within this reserve."""
        problem = self.problem
        is_live = problem.live_sources[:, self.regulating]
        by_outage_mw = np.where(is_live, reserve_mw[..., self.regulating], 0.0)
        most_mw = np.repeat(by_outage_mw[problem.first_of_group, None], len(KNOTS), axis=1)
        has_reserves_by_outage = reserve_mw.ndim == 2
        if has_reserves_by_outage and problem.group_count < problem.outage_count:
            # Group 0 holds several outages. Each uses a part of its corrections, and limits them.
            for knot in (LOW, HIGH):
                weight = self._weights[:, knot, knot]
                limiting = (problem.group == 0) & (weight > 0)
                if limiting.any():
                    most_mw[0, knot] = (by_outage_mw[limiting] / weight[limiting, None]).min(axis=0)
        return most_mw

    def _groups_of(self, constraints: FlowConstraints) -> Ints:
        return np.unique(self.problem.group[constraints.outage])

    def _is_in(self, constraints: FlowConstraints, groups: Ints) -> Bools:
        return np.isin(self.problem.group[constraints.outage], groups)

    def _overloads_of_groups(self, groups: Ints) -> FlowConstraints:
        return self.overloads(np.flatnonzero(np.isin(self.problem.group, groups)))

    def _overloads(self, outages: Ints, values_mw: Floats) -> FlowConstraints:
        at_knots_mw = self._weights[outages] @ values_mw[self.problem.group[outages]]
        return self.problem.overloads(
            self.hour, self.decision, outages, self.knots_mw[outages], self.regulating, at_knots_mw
        )

    def _nearest_to_proportion(self, batch: _Batch, relieved_mw: Floats) -> Floats:
        program = batch.program
        # Where the LP's answer is a hair over a rating, leave room for it.
        relieved_flows_mw = program.matrix @ relieved_mw[batch.blocks].ravel()
        eased = program._replace(room=np.maximum(program.room, relieved_flows_mw + 1e-9))
        return redispatch.nearest(eased, self.proportional_mw[batch.blocks])

    def _batches(
        self, constraints: FlowConstraints, groups: Ints, allowed: AllowedOverloads
    ) -> Iterator[_Batch]:
        """The programs for these groups, a few groups at a time."""
        size = max(_VARIABLES_PER_PROGRAM // max(2 * len(self.regulating), 1), 1)
        for start in range(0, len(groups), size):
            positions = np.flatnonzero(self._is_in(constraints, groups[start : start + size]))
            program, blocks = self._program(constraints[positions], allowed)
            yield _Batch(program, positions, blocks)

    def _program(
        self, constraints: FlowConstraints, allowed: AllowedOverloads
    ) -> tuple[redispatch.Limits, tuple[Ints, Ints]]:
        """A row for each constraint, and a block of variables for each (group, knot) in use."""
        problem = self.problem
        flows = problem.linearise(self.hour, constraints, self.decision.bound_shares)
        ptdf = flows.ptdf * problem.live_sources[constraints.outage]
        room_mw = allowed.of(constraints) - flows.constant_mw - flows.errors_mw
        room_mw -= ptdf @ self.decision.output_mw

        weights = self.knot_weights(constraints.outage, constraints.total_mw)
        row, knot = np.nonzero(weights > 1e-12)
        group = problem.group[constraints.outage[row]]
        keys, block = np.unique(group * len(KNOTS) + knot, return_inverse=True)
        blocks = np.divmod(keys, len(KNOTS))

        width = len(self.regulating)
        data = weights[row, knot, None] * ptdf[row][:, self.regulating]
        columns = block[:, None] * width + np.arange(width)
        starts = np.searchsorted(row, np.arange(len(constraints) + 1)) * width
        shape = (len(constraints), len(keys) * width)
        program = redispatch.Limits(
            lower=self._lowest_mw[blocks],
            upper=self._highest_mw[blocks],
            sums=self.proportional_mw[blocks].sum(axis=1),
            matrix=sparse.csr_array((data.ravel(), columns.ravel(), starts), shape=shape),
            room=room_mw,
            pair=constraints.pair,
        )
        return program, blocks


def _largest_mw(reserve_mw: Floats) -> Floats:
    """[unit] the largest over the outages, where each has its own reserves."""
    return np.asarray(np.atleast_2d(reserve_mw).max(axis=0))


def _as_divisor(mismatch_mw: Floats) -> Floats:
    """Infinite where there is no mismatch, so that the quotient is 0."""
    return np.where(mismatch_mw > _NO_MISMATCH_MW, mismatch_mw, np.inf)


def _in_proportion(need_mw: Floats, lowest_mw: Floats, highest_mw: Floats) -> Floats:
    """Share each need among the units, in proportion to their room in its direction."""
    room_mw = np.where(need_mw[..., None] > 0, highest_mw, lowest_mw)
    total_mw = room_mw.sum(axis=-1)
    share_used = need_mw / np.where(total_mw == 0, np.inf, total_mw)
    return np.asarray(room_mw * share_used[..., None])


def _first_nonzero_as_shares(*choices: Floats | Bools) -> Floats:
    """Each row of the first choice that is not all zero there, scaled to sum to 1."""
    weights = np.zeros(choices[0].shape)
    for choice in choices:
        weights = np.where(weights.any(axis=1, keepdims=True), weights, choice)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True).clip(min=1e-300))


def _worst_not_in(failing: FlowConstraints, known: FlowConstraints) -> FlowConstraints:
    return failing.not_in(known).worst_per_outage(_NEW_ROWS_PER_OUTAGE)
