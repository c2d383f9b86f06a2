"""The master problem: dispatch, reserves and commitment for a span of hours, without the flows."""

import numpy as np
from scipy import sparse

from scenarios.arrays import Floats, Ints
from scenarios.study.model import FREE
from scheduler.by_cuts.cuts import Cuts
from scheduler.by_cuts.program import LinearProgram, Term
from scheduler.checks import HIGH, LOW, Allowance
from scheduler.commitment import initially_off, minimum_times, switching_step_mw
from scheduler.errors import Deadline
from scheduler.problem import Decision, Problem

# A quadratic cost is met by tangents, until one touches within this share of the unit's range.
_TANGENT_SPACING = 5e-6


class Master:
    """Variables are arrays of column positions, by [hour of the span, source or unit].

    With ``elastic``, balance and reserves may fall short, and the shortfall is all that it costs.
    """

    def __init__(self, problem: Problem, hours: range, elastic: bool = False) -> None:
        self.problem, self.hours, self.program = problem, hours, LinearProgram()
        self._elastic, self._pay = elastic, float(not elastic)
        fleet, add, units = problem.study.fleet, self.program.add_columns, problem.units
        limits = np.array([problem.output_limits_mw(hour) for hour in hours])
        self._min_mw, self._max_mw = limits[:, 0, :units], limits[:, 1, :units]
        self.status = fleet.status[hours]
        self.output = add(limits[:, 0].clip(max=0), limits[:, 1].clip(min=0))
        self.p = self.output[:, :units]
        self.on = add(self.status == 1, self.status != 0)
        most = np.minimum(fleet.reserve_limit_mw, self._max_mw - self._min_mw)
        self.up = add(0, most, self._pay * fleet.up_price)
        self.down = add(0, most, self._pay * fleet.down_price)
        self.shortfalls: list[tuple[int, str, Ints, Ints]] = []  # hour, kind, outages, columns
        self._overloads: list[dict[int, int]] = [{} for _ in hours]
        self._committed: Floats | None = None
        self._energy_cost()
        self._curtailment()
        self._unit_limits(most)
        for position in range(len(hours)):
            self._balance(position)
            self._enough_reserve(position)
        if len(hours) == problem.study.hours:
            self._couple_hours()

    def _energy_cost(self) -> None:
        units, program = self.problem.study.grid.units, self.program
        cost = program.add_columns(np.full(self.p.shape, -np.inf), np.inf, self._pay)
        fresh = np.diff(units.slopes, axis=1, prepend=np.nan) != 0
        unit, piece = np.nonzero(fresh)
        slope, intercept = units.slopes[unit, piece], units.intercepts[unit, piece]
        terms: list[Term] = [
            (slope, self.p[:, unit]),
            (intercept, self.on[:, unit]),
            (-1.0, cost[:, unit]),
        ]
        program.require(terms, upper=0)
        self._curved = np.flatnonzero(units.quadratic * self._pay > 0)
        shape = len(self.hours), len(self._curved)
        self._square = program.add_columns(np.zeros(shape), np.inf, units.quadratic[self._curved])
        self._touch_mw = np.empty((0, *shape))
        low, high = self._min_mw[:, self._curved], self._max_mw[:, self._curved]
        self._add_tangents(np.linspace(low, high, 9))

    def _curtailment(self) -> None:
        study, program, price = (
            self.problem.study,
            self.program,
            self.problem.settings.curtailment_price,
        )
        cost = self._pay * (price or 0) * study.sites.expected_mw[self.hours].sum(axis=1)
        self.withheld = program.add_columns(0, price is not None, cost)
        terms: list[Term] = [(1.0, self.output[:, self.problem.units :])]
        program.require(
            [*terms, (study.sites.forecast_mw[self.hours], self.withheld[:, None])], 0, 0
        )
        self.scale = program.add_columns(np.zeros(len(self.hours)), 1)
        program.require([(1.0, self.scale), (1.0 * study.errors_shrink, self.withheld)], 1, 1)

    def _add_tangents(self, at_mw: Floats) -> None:
        """p² >= 2·at·p - at²·on, at each point of [point, hour, curved unit] that is not NaN."""
        self._touch_mw = np.concatenate([self._touch_mw, at_mw])
        _, hour, curved = np.nonzero(np.isfinite(at_mw))
        at, unit = at_mw[np.isfinite(at_mw)], self._curved[curved]
        terms = [(2 * at, self.p[hour, unit]), (-(at**2), self.on[hour, unit])]
        self.program.require([*terms, (-1.0, self._square[hour, curved])], upper=0)

    def refine_costs(self) -> bool:
        """Add tangents around the present dispatch. False if they are close enough already."""
        values, curved = self.program.values, self._curved
        on = values[self.on[:, curved]]
        p_mw = values[self.p[:, curved]] / on.clip(min=1e-6)
        distance = np.nanmin(np.abs(self._touch_mw - p_mw), axis=0, initial=np.inf)
        spacing = np.maximum(_TANGENT_SPACING * (self._max_mw - self._min_mw)[:, curved], 2e-4)
        far = (distance > spacing) & (on > 1e-6)
        if far.any():
            around = p_mw + np.array([-0.5, 0, 0.5])[:, None, None] * distance
            self._add_tangents(np.where(far, around, np.nan))
        return bool(far.any())

    def cost_left_out(self) -> float:
        """What the tangents miss of the quadratic costs at the present dispatch."""
        values, quadratic = (
            self.program.values,
            self.problem.study.grid.units.quadratic[self._curved],
        )
        return float(
            ((values[self.p[:, self._curved]] ** 2 - values[self._square]) @ quadratic).sum()
        )

    def _unit_limits(self, most_reserve_mw: Floats) -> None:
        require = self.program.require
        require([(1.0, self.p), (1.0, self.up), (-self._max_mw, self.on)], upper=0)
        require([(1.0, self.p), (-1.0, self.down), (-self._min_mw, self.on)], lower=0)
        tighter = (self.status == FREE) & (most_reserve_mw < self._max_mw - self._min_mw)
        for reserve in (self.up, self.down):  # Implied for whole units; it tightens the relaxation.
            terms = [(1.0, reserve[tighter]), (-most_reserve_mw[tighter], self.on[tighter])]
            require(terms, upper=0)

    def _shortfall(self, position: int, kind: str, outages: Ints) -> Ints:
        # Missing energy would also stand in for every outage's reserve, so it must cost more.
        price = 10.0 * len(self.problem.names) if kind in ("energy", "surplus") else 1.0
        most = np.full(len(outages), np.inf if self._elastic else 0)
        columns = self.program.add_columns(0, most, price * self._elastic)
        self.shortfalls.append((self.hours[position], kind, outages, columns))
        return columns

    def _balance(self, position: int) -> None:
        base = np.zeros(1, dtype=np.int64)
        slack = [self._shortfall(position, kind, base) for kind in ("energy", "surplus")]
        columns = np.concatenate([self.output[position], *slack])
        demand_mw = -self.problem.fixed_mw[self.hours[position]].sum()
        data = np.r_[np.ones(len(columns) - 1), -1.0]
        self.program.add_dense_rows(data[None], columns, demand_mw, demand_mw)

    def _enough_reserve(self, position: int) -> None:
        """The units left by each outage hold what it loses, and the worst error on top."""
        problem, hour = self.problem, self.hours[position]
        knots_mw, lost_mw = problem.knots_mw(hour), problem.lost_mw(hour)
        for kind, reserve, sign, error_mw in (
            ("up", self.up[position], 1.0, knots_mw[:, LOW]),
            ("down", self.down[position], -1.0, knots_mw[:, HIGH]),
        ):
            need_mw = sign * lost_mw
            worst_other = np.where(problem.loses_source, -np.inf, need_mw).argmax()
            outages = np.r_[worst_other, np.flatnonzero(problem.loses_source)]
            total = self.program.add_columns([0], np.inf)
            self.program.add_dense_rows(
                np.r_[np.ones(len(reserve)), -1][None], np.r_[reserve, total], 0, 0
            )
            slack = self._shortfall(position, kind, outages)
            lost, ones = ~problem.live[outages] * 1.0, np.ones((len(outages), 1))
            data = np.hstack(
                [ones, -lost[:, : problem.units], -sign * lost, sign * error_mw[outages, None]]
            )
            matrix = self.program.matrix(
                data, np.r_[total, reserve, self.output[position], self.scale[position]]
            )
            matrix = matrix + self.program.matrix(ones, slack[:, None])
            self.program.add_rows(matrix, need_mw[outages], np.inf)

    def _couple_hours(self) -> None:
        study, program, p, on = self.problem.study, self.program, self.p, self.on
        units, before = study.grid.units, study.fleet.initially_on
        most = np.ones(on.shape)
        most[0] = before is not None
        start = program.add_columns(0, most, self._pay * units.startup_cost)
        stop = program.add_columns(0, most, self._pay * units.shutdown_cost)
        program.require([(1.0, start[1:]), (-1.0, stop[1:]), (-1.0, on[1:]), (1.0, on[:-1])], 0, 0)
        if before is not None:
            terms: list[Term] = [(-1.0, start[0]), (1.0, stop[0]), (1.0, on[0])]
            program.require(terms, before, before)
        hour = np.arange(len(on))
        for switch, length_h, sign in zip(
            (start, stop), minimum_times(study), (-1, 1), strict=True
        ):
            recent: list[Term] = [
                (
                    ((ago < length_h) & (hour >= ago)[:, None]).astype(float),
                    switch[(hour - ago).clip(min=0)],
                )
                for ago in range(length_h.max())
            ]
            program.require([*recent, (sign, on)], upper=max(sign, 0))
        slow = np.isfinite(units.ramp_mw_per_min)
        ramp_mw, step_mw = 60 * units.ramp_mw_per_min[slow], switching_step_mw(study)[slow]
        p, on, start, stop = p[:, slow], on[:, slow], start[1:, slow], stop[1:, slow]
        from_zero = initially_off(study)[slow]
        for sign in (1, -1):
            program.require([(sign, p[0, from_zero])], upper=step_mw[from_zero])
            change: list[Term] = [(sign, p[1:]), (-sign, p[:-1]), (-ramp_mw, on[1:])]
            switching = [(ramp_mw - step_mw, start), (-step_mw, stop)]
            program.require([*change, *switching], upper=0)

    def add_cuts(self, position: int, cuts: Cuts, overload_price: float | None) -> None:
        program = self.program
        if overload_price is not None:
            known = self._overloads[position]
            new = [pair for pair in cuts.pairs.tolist() if pair not in known]
            added = program.add_columns(np.zeros(len(new)), np.inf, overload_price)
            known.update(zip(new, added.tolist(), strict=True))
        columns = np.r_[
            self.output[position], self.up[position], self.down[position], self.scale[position]
        ]
        matrix = program.matrix(cuts.coefficients, columns)
        if overload_price is not None:
            slack = np.array([known[pair] for pair in cuts.pairs.tolist()], dtype=np.int64)
            entries = cuts.relief.data, slack[cuts.relief.indices], cuts.relief.indptr
            matrix = matrix - sparse.csr_array(entries, shape=matrix.shape)
        program.add_rows(matrix, -np.inf, -cuts.constant_mw)

    def commit(self, deadline: Deadline, gap: float) -> float:
        """Choose the units by MILP and hold them. Returns a bound below the optimal cost."""
        program, free = self.program, self.on[self.status == FREE]
        program.set_bounds(free, np.zeros(len(free)), np.ones(len(free)))
        program.set_integer(free, True)
        if self._committed is not None:
            program.suggest(free, self._committed)
        try:
            program.solve(deadline, gap)
        finally:
            program.set_integer(free, False)
        self._committed = program.values[free].round()
        program.set_bounds(free, self._committed, self._committed)
        return program.bound

    def decision(self, position: int) -> Decision:
        values, known = self.program.values, self._overloads[position]
        up, down = (values[reserve[position]] for reserve in (self.up, self.down))
        pairs, columns = (np.fromiter(x, dtype=np.int64) for x in (known, known.values()))
        return Decision(
            output_mw=values[self.output[position]],
            on=values[self.on[position]] > 0.5,
            up_mw=np.where(up > 1e-9, up, 0),
            down_mw=np.where(down > 1e-9, down, 0),
            allowed=Allowance.largest(pairs, values[columns]),
            taken=float(np.clip(1 - values[self.withheld[position]], 0, 1)),
        )
