"""The real-time dispatch of one run. docs/dispatch.md gives its rules."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.study.model import Study
from scenarios.study.security_model import Bounds
from scheduler.errors import SolverFailure
from scheduler.plan import Plan
from scheduler.real_time.dispatch import Dispatch, Request, Shortfalls
from scheduler.real_time.fast_starts import with_starts, with_stops
from scheduler.real_time.forecast import Known, ShortTermModel
from scheduler.real_time.intervals import MeasuredIntervals
from scheduler.real_time.penalties import StoredEnergy
from scheduler.real_time.problems import Problems, no_bounds
from scheduler.real_time.solver import Solver

_REMEMBERED_GRIDS = 16


class Market:
    """What the dispatches of all runs share. None of it depends on what was asked before."""

    def __init__(self, study: Study, plan: Plan) -> None:
        assert study.intervals
        self.study = study
        self.settings = study.intervals
        self.stored = StoredEnergy(plan)
        self._model = ShortTermModel(study)
        self.intervals = self._model.intervals
        if study.measured:
            self.intervals = MeasuredIntervals(study, study.measured)
        self.problems: Callable[[frozenset[int]], Problems] = lru_cache(_REMEMBERED_GRIDS)(
            partial(Problems, study, self.intervals, self._model)
        )
        self._no_bounds = no_bounds(1, len(study.sites))
        covers_errors = any(each.covers_errors for each in study.requirements)
        makes_tables = study.dispatch is not None and study.dispatch_security == "table"
        self._needs_bounds = covers_errors or makes_tables

    def persisted_mw(
        self, known_s: int, known_mw: Floats, measured: tuple[int, ...], times_s: Ints
    ) -> Floats:
        """[time, site] the errors if each stays as it is; or for a measured site, its output."""
        errors_mw = known_mw[None].repeat(len(times_s), axis=0)
        if measured:
            levels_mw = self.intervals.levels_mw(np.append(known_s, times_s))[:, measured]
            errors_mw[:, measured] += levels_mw[0] - levels_mw[1:]
        return self.intervals.within_limits(times_s, errors_mw)

    def forecast(
        self, known_s: int, known_mw: Floats, measured: tuple[int, ...], starts_s: Ints
    ) -> tuple[Known, Floats]:
        """What it goes by, and the errors [period, site]."""
        persisted_mw = self.persisted_mw(known_s, known_mw, measured, starts_s)
        errors_mw = persisted_mw
        if self.settings.forecast == "model":
            means_mw = [
                self._model.mean_errors_mw(known_s, own_mw, start_s)[0]
                for own_mw, start_s in zip(persisted_mw, starts_s[:, None], strict=True)
            ]
            errors_mw = self.intervals.within_limits(starts_s, np.array(means_mw))
        return Known(known_s, persisted_mw[0]), errors_mw

    def bounds(self, known: Known, start_s: int, expected_mw: Floats) -> Bounds:
        """Around the first period's errors."""
        if not self._needs_bounds:
            return self._no_bounds
        return self._model.bounds(*known, start_s, expected_mw)


class Dispatcher:
    """Its program, with the basis and the added rows, is part of the run's state."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self.intervals = market.intervals
        self._stored = market.stored
        self._solver: Solver | None = None
        self._made_for: tuple[frozenset[int], bytes] | None = None
        self._last: Dispatch | None = None

    def copy(self) -> "Dispatcher":
        market = self._market
        shared = [market, market.study, self.intervals, self._stored, self._last]
        shared += self._solver.unchanging_parts() if self._solver else []
        return copy.deepcopy(self, {id(part): part for part in shared})

    def dispatch(self, request: Request) -> Dispatch:
        """It always has an answer. If the solver fails, that is the one before."""
        market = self._market
        hours = market.intervals.hours(request.starts_s)
        solve = self._solver_for(request, hours).solve
        try:
            dispatch = solve(request)
            if dispatch.shortfalls.any:
                dispatch = with_starts(market.study, market.intervals, dispatch, solve)
            elif request.may_stop.any():
                dispatch = with_stops(market.study, market.intervals, dispatch, solve)
            self._last = dispatch
        except SolverFailure:
            self._made_for = None
            self._last = self._held(request, int(hours[0]))
        return self._last

    def _solver_for(self, request: Request, hours: Ints) -> Solver:
        """A change of the grid, the stores' schedule or a link's efficiency needs a new program."""
        market = self._market
        if len(market.study.storage) and request.schedule.scope is not self._stored.scope:
            self._stored = StoredEnergy(request.schedule)
            self._solver = None
        efficiency = market.study.links.part(hours).efficiency
        basis = (request.out, efficiency.tobytes())
        if self._solver is None or basis != self._made_for:
            problems = market.problems(request.out)
            template = problems.with_efficiency(efficiency)
            self._solver = Solver(market.study, problems, template, self._stored)
            self._made_for = basis
        return self._solver

    def _held(self, request: Request, hour: int) -> Dispatch:
        """The last base points, with the outages and errors that they were made for."""
        last = self._last or _as_scheduled(request, hour)
        study = self._market.intervals.study_at(request.starts_s)
        within_limits_mw = last.p_mw.clip(study.fleet.min_mw[0], study.fleet.max_mw[0])
        is_in_service = study.system.without(request.out | last.request.out).units
        return replace(
            last,
            request=last.request._replace(starts_s=request.starts_s, schedule=request.schedule),
            p_mw=np.where(is_in_service, within_limits_mw * request.on[0], last.p_mw),
            prices=np.full(len(last.prices), np.nan),
            starts=(),
            stops=(),
            has_failed=True,
        )


def _as_scheduled(request: Request, hour: int) -> Dispatch:
    """For a first dispatch that fails."""
    plan = request.schedule
    nothing_by_bus = np.zeros(len(plan.study.grid.buses))
    no_errors_mw = np.zeros(request.errors_mw.shape)
    reserves_mw = {kind: mw[hour] for kind, mw in plan.reserves_mw.items()}
    return Dispatch(
        request=request._replace(
            out=frozenset(),
            errors_mw=no_errors_mw,
            load_step_mw=nothing_by_bus,
            loss_mw=nothing_by_bus,
        ),
        p_mw=plan.p_mw[hour],
        reserves_mw=reserves_mw,
        cap_mw=plan.bounds.caps_mw[hour],
        shed_mw=nothing_by_bus,
        bounds=request.bounds,
        rows=plan.table.rows(hour, slice(None)),
        keeps_rows=False,
        prices=nothing_by_bus,
        reserve_prices={kind: np.zeros(len(mw)) for kind, mw in reserves_mw.items()},
        shortfalls=Shortfalls(),
        relief_mw=np.zeros(len(plan.study.grid.units)),
        cost_per_h=np.nan,
    )
