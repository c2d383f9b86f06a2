"""A schedule or a dispatch, carried over to a study that a fork has changed. Nothing is solved.

A store or a link that is added is idle, and one that is made smaller is held to its new limits. The
power that a store gains is secondary reserve, and takes its share of every row of the table.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from scenarios.arrays import Floats
from scenarios.study.model import Study
from scenarios.study.renumbering import Renumbering
from scheduler.plan import COSTS, Plan, Scope
from scheduler.prices import MarginalPrices
from scheduler.real_time.dispatch import Dispatch, Request
from scheduler.table import Rows

_K = TypeVar("_K")


class Refitting(Renumbering):
    def __init__(self, before: Study, after: Study) -> None:
        super().__init__(before.system, after.system)
        self.study = after
        self._plans: dict[Plan, Plan] = {}
        units = after.grid.units
        self._other_links = [
            link for link in range(len(after.links)) if not _is_same_link(before, after, link)
        ]
        gained_up_mw = units.max_mw - self.by_unit(before.grid.units.max_mw)
        gained_down_mw = self.by_unit(before.grid.units.min_mw) - units.min_mw
        stands_by = units.is_store & units.in_agc
        self._up_mw = gained_up_mw.clip(min=0) * stands_by
        self._down_mw = gained_down_mw.clip(min=0) * stands_by

    def as_it_was(self, plan: Plan) -> Plan:
        """With nothing for what is added."""
        summed = plan.summed_reserve_costs
        return replace(
            plan,
            study=self.study,
            p_mw=self.by_unit(plan.p_mw),
            on=self.by_unit(plan.on, True),
            up_mw=self.by_unit(plan.up_mw),
            down_mw=self.by_unit(plan.down_mw),
            table=replace(plan.table, vectors=self.by_unit(plan.table.vectors)),
            other_reserves_mw=self.each_by_unit(plan.other_reserves_mw),
            summed_reserve_costs=None if summed is None else self.by_unit(summed),
            prices=plan.prices and self._prices(plan.prices),
            scope=plan.scope and self._scope(plan.scope),
        )

    def plan(self, plan: Plan) -> Plan:
        """The same plan always gives the same object."""
        if plan not in self._plans:
            carried = self.as_it_was(plan)
            fleet = self.study.fleet
            costs = plan.costs.copy()
            standby_cost = self._up_mw @ fleet.up_price + self._down_mw @ fleet.down_price
            costs[:, COSTS.index("reserves")] += standby_cost
            vectors = self._shared(carried.table.vectors, plan.up_mw.sum(axis=1).mean())
            self._plans[plan] = replace(
                carried,
                table=replace(carried.table, vectors=vectors),
                p_mw=self._within_limits(carried.p_mw, slice(None)),
                up_mw=carried.up_mw + self._up_mw,
                down_mw=carried.down_mw + self._down_mw,
                costs=costs,
            )
        return self._plans[plan]

    def dispatch(self, dispatch: Dispatch) -> Dispatch:
        hour = int(self.study.hour_of[dispatch.start_s // 3600])
        reserves_mw = self.each_by_unit(dispatch.reserves_mw)
        reserves_mw["secondary", "up"] += self._up_mw
        reserves_mw["secondary", "down"] += self._down_mw
        rows = dispatch.rows and self.rows(
            dispatch.rows, dispatch.reserves_mw["secondary", "up"].sum()
        )
        return replace(
            dispatch,
            request=self._request(dispatch.request),
            p_mw=self._within_limits(self.by_unit(dispatch.p_mw), hour),
            reserves_mw=reserves_mw,
            rows=rows,
            reserve_prices=self.each_by_unit(dispatch.reserve_prices),
            relief_mw=self.by_unit(dispatch.relief_mw),
        )

    def rows(self, rows: Rows, reserve_mw: float = np.inf) -> Rows:
        """By default, the new reserve gets no share."""
        vectors = (rows.d_up, rows.d_down, rows.offset_mw)
        shared = [self._shared(self.by_unit(each), reserve_mw) for each in vectors]
        return Rows._make([*shared, rows.shift_mw])

    def _shared(self, vectors: Floats, reserve_mw: float) -> Floats:
        """[..., unit] The new reserve takes of each sum what it has beside ``reserve_mw``.

        That comes from the units that move with the sum, so a pure redispatch stays as it is.
        """
        if not self._up_mw.any():
            return vectors
        shares = self._up_mw / (reserve_mw + self._up_mw.sum())
        total = vectors.sum(axis=-1, keepdims=True)
        along = (vectors * np.sign(total)).clip(min=0)
        giving = along / along.sum(axis=-1, keepdims=True).clip(min=1e-300)
        return np.asarray(vectors + total * (shares - shares.sum() * giving))

    def each_by_unit(self, arrays: dict[_K, Floats]) -> dict[_K, Floats]:
        return {key: self.by_unit(values) for key, values in arrays.items()}

    def _within_limits(self, p_mw: Floats, hours: int | slice) -> Floats:
        """A link whose losses have changed sends the same."""
        study = self.study
        units = study.grid.units
        held_mw = np.where(units.is_store, p_mw.clip(units.min_mw, units.max_mw), p_mw)
        if self._other_links:
            links = study.links
            sent_mw = study.sent_mw(p_mw).clip(links.min_mw[hours], links.max_mw[hours])
            ends_mw = links.ends_mw(sent_mw, hours)[..., self._other_links, :]
            held_mw[..., units.link_ends[self._other_links]] = ends_mw
        return held_mw

    def _request(self, request: Request) -> Request:
        return request._replace(
            schedule=self.plan(request.schedule),
            out=self.set(request.out),
            on=self.by_unit(request.on, True),
            output_mw=self.by_unit(request.output_mw),
            stored_mwh=self.by_store(request.stored_mwh, self.study.storage.initial_mwh),
            started_s=self.by_unit(request.started_s, np.inf),
            may_stop=self.by_unit(request.may_stop),
            ready_s=self.by_unit(request.ready_s, np.inf),
        )

    def _prices(self, prices: MarginalPrices) -> MarginalPrices:
        """The energy in an added store is worth the price at its bus."""
        stored = prices.of_stored_energy
        return replace(
            prices,
            of_reserves=self.each_by_unit(prices.of_reserves),
            of_stored_energy=None if stored is None else self.by_store(stored, np.nan),
        )

    def _scope(self, scope: Scope) -> Scope:
        if not self.is_needed:
            return scope
        return replace(
            scope,
            basis=self.set(scope.basis),
            outage_rows={self.set(out): row for out, row in scope.outage_rows.items()},
            final_mwh=self.by_store(scope.final_mwh, self.study.storage.initial_mwh),
        )


def _is_same_link(before: Study, after: Study, link: int) -> bool:
    return link < len(before.links) and all(
        np.array_equal(was[..., link], now[..., link])
        for was, now in zip(vars(before.links).values(), vars(after.links).values(), strict=True)
    )
