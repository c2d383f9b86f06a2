"""The dispatch's linear program: the formulation's parts, with ramps, caps and shortfalls.

It is built once for a state of the grid. Each dispatch changes only bounds and costs, and adds the
rows that it needs.
"""

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.frequency_limits import KEYS as FREQUENCY_KEYS
from scenarios.study.model import Study
from scenarios.study.reserve_model import DIRECTIONS
from scheduler import formulation
from scheduler.decision import Decision
from scheduler.formulation.model import BALANCE_KINDS
from scheduler.lp.expressions import Linear, columns_of
from scheduler.lp.highs_program import RepeatedProgram
from scheduler.problem import TOLERANCE_MW, Problem
from scheduler.real_time.dispatch import Request, Shortfalls
from scheduler.real_time.flow_rows import FlowRows
from scheduler.real_time.kept_cuts import PaidOverloads
from scheduler.real_time.kept_reserves import KeptReserve
from scheduler.real_time.limits import reach_of_units, sent_limits_mw
from scheduler.real_time.penalties import Penalties, StoredEnergy
from scheduler.real_time.problems import kept_directions

_FIRST_TANGENTS = 9
_ADDED_ROWS = 400  # a period, before the idle ones are dropped
_HAIR_MW = 1e-3
_SHED_AT_A_BUS = 1 + 1e-6  # of the price: where it makes no difference, all loads share alike
_OPPOSED = (("charge_mw", "discharge_mw"), ("link_forward_mw", "link_backward_mw"))


class DispatchProgram:
    def __init__(self, study: Study, template: Problem, stored: StoredEnergy) -> None:
        self._study = study
        self._stored = stored
        self.lp = RepeatedProgram()
        self.periods = range(template.study.hours)
        self.model = formulation.build(template, self.periods, self.lp, _FIRST_TANGENTS)
        assert self.model.tangents
        self.tangents = self.model.tangents
        self.kept = {way: KeptReserve(self.model, self.lp, way) for way in kept_directions(study)}
        self._ramp_mw = study.grid.units.ramp_mw_per_min * 60 * self.model.period_h
        self._is_curtailable = study.sites.is_curtailable
        self._site_mw = self.model.source_mw[:, template.unit_count :]
        self._widest = {n: self.lp.upper_bounds(v) for n, v in self.model.variables.items()}
        self._add_ramps()
        self._add_stored_energy()
        self.unserved_mw = self._add_unserved_load()  # [period, bus]
        self.flows = [
            FlowRows(self.model, self.lp, at, self.unserved_mw[at]) for at in self.periods
        ]
        self._usual = Penalties.of(study)
        self._set_penalties(self._usual)
        self.source_mw = np.zeros(self.model.source_mw.shape)  # in the last solution
        self.is_unbalanced = False  # likewise
        self._overloads: list[PaidOverloads] = []  # likewise, by period
        self._fixed_rows = self.lp.row_count
        self._most_rows = self._fixed_rows + _ADDED_ROWS * len(self.periods)

    def _add_ramps(self) -> None:
        self._slow = np.flatnonzero(np.isfinite(self._ramp_mw))
        output_mw = self.model.output_mw[:, self._slow]
        self.model.add_constraint("ramp_up", output_mw[1:] - output_mw[:-1] <= 0)
        self.model.add_constraint("ramp_down", output_mw[:-1] - output_mw[1:] <= 0)

    def _add_stored_energy(self) -> None:
        """At the end of the last period, against the schedule's."""
        model = self.model
        if stores := len(model.study.storage):
            more_mwh = model.add_variables("more_stored_mwh", np.full(stores, np.inf))
            less_mwh = model.add_variables("less_stored_mwh", np.full(stores, np.inf))
            final_mwh = model.variables["stored_mwh"][-1]
            model.add_constraint("scheduled_energy", final_mwh - more_mwh + less_mwh == 0)

    def _add_unserved_load(self) -> Linear:
        """What the balance lacks is shed at single buses, or by all loads alike."""
        model = self.model
        left = model.problem.grid_after(0)
        load_mw = self._study.load_mw.clip(min=0).mean(axis=0) * left.loads
        load_mw += 1e-12 * left.topology.live_buses
        self._load_buses = self._study.system.load_buses
        self._shed_mw = model.add_variables("shed_mw", np.zeros(len(self._load_buses)))
        self._shared_mw = model.add_variables("shared_mw", np.full(len(self.periods), np.inf))
        missing_mw, self._surplus_mw = (model.shortfalls.of_kind(kind) for kind in BALANCE_KINDS)
        self.lp.set_bounds(missing_mw, 0.0, np.inf)
        self.lp.set_bounds(self._surplus_mw, 0.0, np.inf)
        self._imbalance_columns = np.append(columns_of(missing_mw), columns_of(self._surplus_mw))
        is_first = (np.array(self.periods) == 0).astype(float)
        shed_mw = self._shed_mw.sum() * is_first if len(self._load_buses) else 0.0
        model.add_constraint("unserved", missing_mw == self._shared_mw + shed_mw)

        unserved_mw: Linear = (self._shared_mw - self._surplus_mw)[:, None] * (
            load_mw / load_mw.sum()
        )
        if len(self._load_buses):
            place = self._load_buses.searchsorted(np.arange(len(load_mw)))
            place = place.clip(max=len(self._load_buses) - 1)
            has_load = self._load_buses[place] == np.arange(len(load_mw))
            unserved_mw += self._shed_mw[place] * np.outer(is_first, has_load)
        return unserved_mw

    def _set_penalties(self, penalties: Penalties) -> None:
        model = self.model
        period_h = model.period_h
        self.penalties = penalties
        self.lp.set_costs(self._shared_mw, period_h * penalties.energy)
        self.lp.set_costs(self._surplus_mw, period_h * penalties.energy)
        self.lp.set_costs(self._shed_mw, period_h * penalties.energy * _SHED_AT_A_BUS)
        self.lp.set_costs(self._site_mw, -period_h * penalties.curtailment)
        for shortfall in model.shortfalls.all:
            if shortfall.kind not in BALANCE_KINDS:
                self.lp.set_bounds(shortfall.mw, 0.0, np.inf)
                self.lp.set_costs(shortfall.mw, period_h * penalties.reserve)
        for kept in self.kept.values():
            kept.set_penalties(penalties)
        for rows in self.flows:
            rows.set_penalties(penalties)

    def pose(self, problem: Problem, request: Request) -> None:
        """Make it the program of this request."""
        self._make_room()
        self.lp.restart()
        if self.is_emergency:
            self._set_penalties(self._usual)
            self._limit_unserved(np.inf, np.inf, 0.0)
        self.update(problem)
        hours = self._study.hour_of[np.minimum(request.starts_s // 3600, self._study.run_hours - 1)]
        self._limit_units(problem.study, request)
        self._limit_reserves(request, hours)
        if len(problem.study.storage):
            self._value_stored_energy(int(hours[-1]), int(request.starts_s[-1]))
        if len(problem.study.links):
            self._limit_links(problem.study, request)

    def update(self, problem: Problem) -> None:
        formulation.update(self.model, problem, self.lp)
        for rows in self.flows:
            rows.update(problem)
        forecast_mw = problem.study.sites.forecast_mw
        least_mw = -np.maximum(forecast_mw, 0) * self._is_curtailable
        cap_mw = problem.bounds.cap_mw
        most_mw = 0.0 if cap_mw is None else (cap_mw - forecast_mw).clip(least_mw, 0)
        self.lp.set_bounds(self._site_mw, least_mw, most_mw)

    def _make_room(self) -> None:
        if self.lp.row_count <= self._most_rows:
            return
        self.lp.drop_rows_from(self._fixed_rows)
        self.tangents.forget_refinements()
        if self.model.frequency:
            self.model.frequency.forget()
        for rows in self.flows:
            rows.add_again()
        self._most_rows = self.lp.row_count + _ADDED_ROWS * len(self.periods)

    def _limit_units(self, study: Study, request: Request) -> None:
        model = self.model
        least_mw, most_mw, step_mw = reach_of_units(study, request, self._ramp_mw)
        self.lp.set_bounds(model.output_mw, least_mw, most_mw)
        self.lp.set_bounds(model.on, request.on, request.on)
        for name in ("ramp_up", "ramp_down") if len(step_mw) else ():
            most_step_mw = step_mw[:, self._slow].clip(max=1e9)
            self.lp.set_right_side(model.constraints[name], most_step_mw)

    def _limit_reserves(self, request: Request, hours: Ints) -> None:
        model = self.model
        for direction, kept in self.kept.items():
            scheduled_mw = request.schedule.reserves_mw["secondary", direction][hours]
            kept.ask_for(scheduled_mw * request.on, scheduled_mw.sum(axis=1))
        if (name := "tertiary_up_off_line_mw") in model.variables:
            can_start = np.isfinite(request.ready_s)
            self.lp.set_bounds(model.variables[name], 0.0, self._widest[name] * can_start)

    def _value_stored_energy(self, hour: int, last_start_s: int) -> None:
        variables = self.model.variables
        is_within_run = last_start_s < 3600 * self._study.run_hours
        seconds = last_start_s % 3600 + round(3600 * self.model.period_h) if is_within_run else 3600
        scheduled_mwh = self._stored.scheduled_mwh(hour, seconds)
        self.lp.set_right_side(self.model.constraints["scheduled_energy"], scheduled_mwh)
        self.lp.set_costs(variables["more_stored_mwh"], -self._stored.worth_of_more[hour])
        self.lp.set_costs(variables["less_stored_mwh"], self._stored.cost_of_less[hour])
        for name in ("charge_mw", "discharge_mw"):
            self.lp.set_bounds(variables[name], 0.0, self._widest[name])

    def _limit_links(self, study: Study, request: Request) -> None:
        least_mw, most_mw = sent_limits_mw(study, request)
        forward_mw, backward_mw = (self.model.variables[name] for name in _OPPOSED[1])
        self.lp.set_bounds(forward_mw, least_mw.clip(min=0), most_mw.clip(min=0))
        self.lp.set_bounds(backward_mw, (-most_mw).clip(min=0), (-least_mw).clip(min=0))

    def solve(self) -> None:
        self.lp.solve_again()
        frequency = self.model.frequency
        while self.tangents.refine() or (frequency and frequency.refine()):
            self.lp.solve_again()
        self.source_mw = self.lp.value(self.model.source_mw)
        for kept in self.kept.values():
            kept.read_solution()
        self._overloads = [rows.overloads() for rows in self.flows]
        self.is_unbalanced = self.lp.values[self._imbalance_columns].sum() > TOLERANCE_MW

    def choose_directions(self) -> bool:
        """A store or a link that goes both ways at once keeps the larger. False if none does."""
        has_chosen = False
        for names in _OPPOSED:
            if names[0] not in self.model.variables:
                continue
            one, other = (self.model.variables[name] for name in names)
            one_mw = self.lp.value(one)
            other_mw = self.lp.value(other)
            if (goes_both_ways := np.minimum(one_mw, other_mw) > TOLERANCE_MW).any():
                self.lp.set_bounds(one[goes_both_ways & (one_mw < other_mw)], 0.0, 0.0)
                self.lp.set_bounds(other[goes_both_ways & (one_mw >= other_mw)], 0.0, 0.0)
                has_chosen = True
        return has_chosen

    @property
    def is_emergency(self) -> bool:
        return self.penalties is not self._usual

    def declare_emergency(self) -> bool:
        """If power is short or in surplus, or a branch is overloaded now. False if not."""
        is_overloaded = self._overloads[0].mw[::2].sum() > TOLERANCE_MW
        if self.is_emergency or not (is_overloaded or self.is_unbalanced):
            return False
        self._set_penalties(self._usual.in_emergency(self._study))
        load_mw = self.model.study.load_mw[0, self._load_buses].clip(min=0)
        # A hair more than is needed, so that the price is that of lost load.
        needed_mw = np.array([self.lp.value(self._shared_mw), self.lp.value(self._surplus_mw)])
        most_missing_mw, most_surplus_mw = needed_mw + _HAIR_MW * (needed_mw > 0)
        self._limit_unserved(most_missing_mw, most_surplus_mw, load_mw * is_overloaded)
        return True

    def _limit_unserved(
        self, missing_mw: Floats | float, surplus_mw: Floats | float, shed_mw: Floats | float
    ) -> None:
        self.lp.set_bounds(self._shared_mw, 0.0, missing_mw)
        self.lp.set_bounds(self._surplus_mw, 0.0, surplus_mw)
        self.lp.set_bounds(self._shed_mw, 0.0, shed_mw)

    @property
    def site_mw(self) -> Floats:
        """[period, site] minus the curtailment. It is of the last solution, as all below are."""
        return np.minimum(self.source_mw[:, len(self._ramp_mw) :], 0)

    def curtailed(self) -> Bools:
        return self.site_mw < -TOLERANCE_MW

    def decision(self, period: int) -> Decision:
        model = self.model
        up_mw = self.lp.value(model.reserve_up_mw[period])
        down_mw = self.lp.value(model.reserve_down_mw[period])
        return Decision(
            output_mw=self.source_mw[period],
            on=model.study.fleet.status[period] == 1,
            up_mw=up_mw * (up_mw > 1e-9),
            down_mw=down_mw * (down_mw > 1e-9),
            allowed=self._overloads[period],
            other_reserves_mw=model.other_reserves_mw(period),
        )

    def shed_mw(self) -> Floats:
        """[bus]"""
        shed_mw = np.zeros(len(self._study.grid.buses))
        if self.is_emergency:
            shed_mw[self._load_buses] = self.lp.value(self._shed_mw)
        return shed_mw * (shed_mw > TOLERANCE_MW)

    def shortfalls(self) -> Shortfalls:
        """Of the first period."""
        model = self.model
        by_kind = dict.fromkeys((*BALANCE_KINDS, *DIRECTIONS, *FREQUENCY_KEYS), 0.0)
        direction_of = {each.name: each.direction for each in model.study.requirements}
        for each in model.shortfalls.all:
            if each.hour == 0:
                by_kind[direction_of.get(each.kind, each.kind)] += self.lp.value(each.mw).sum()
        for name, direction in direction_of.items():
            if priced := model.variables.get(f"shortage of {name}_mw"):
                by_kind[direction] += self.lp.value(priced[0]).sum()
        for direction, kept in self.kept.items():
            by_kind[direction] += kept.short_mw
        return Shortfalls(
            energy=by_kind["energy"] - by_kind["surplus"],
            up_reserve=by_kind["up"],
            down_reserve=by_kind["down"],
            overload=self._overloads[0].mw.sum(),
            frequency=max(by_kind[key] for key in FREQUENCY_KEYS),
        )

    @property
    def cost_per_h(self) -> float:
        """With what is short at its price."""
        return float(self.lp.objective / self.model.period_h / len(self.periods))
