"""Put the hours' solutions together into a checked schedule."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.study.model import Bounds, Study
from scheduler.commitment import switching_cost
from scheduler.corrections import Corrections
from scheduler.guarantee import BrokenGuarantee, verify
from scheduler.plan import COSTS, NO_OVERLOADS, Plan
from scheduler.problem import Decision
from scheduler.solution import Iteration, Solution
from scheduler.table import TableBuilder


class Assembly:
    def __init__(self, study: Study, bounds: Bounds) -> None:
        self.study, self.bounds, self._table = study, bounds, TableBuilder()
        self._decisions: list[Decision] = []
        self._reserve_costs: list[float] = []
        self._trace: list[Iteration] = []
        self._bound, self._timed_out, self._spans = 0.0, False, 0

    def add(self, solution: Solution) -> None:
        """Take the next span of hours."""
        for corrections in solution.hours:
            self._add_hour(corrections)
        self._spans += 1
        self._bound += solution.bound
        self._timed_out |= solution.timed_out
        self._trace += solution.trace

    def _add_hour(self, corrections: Corrections) -> None:
        """The reserves bought are those that the table uses."""
        corrections.tidy()
        rows, fleet = corrections.rows(), self.study.fleet
        self._table.add_hour(rows)
        used_mw = rows.at_knots_mw(corrections.scale * corrections.knots_mw)
        up, down = _dusted(used_mw.max(axis=1)), _dusted(-used_mw.min(axis=1))
        bought = replace(corrections.decision, up_mw=up.max(axis=0), down_mw=down.max(axis=0))
        self._decisions.append(bought)
        if self.study.schedule.reserve_cost == "procured":
            up, down = bought.up_mw, bought.down_mw
        self._reserve_costs.append(float(np.sum(up @ fleet.up_price + down @ fleet.down_price)))

    def plan(self) -> Plan:
        study, decisions = self.study, self._decisions
        settings, units = study.schedule, study.grid.units
        output_mw, on = (
            np.array([d.output_mw for d in decisions]),
            np.array([d.on for d in decisions]),
        )
        p_mw = np.where(on, output_mw[:, : len(units)], 0.0) + 0.0
        taken = 1 - _dusted(1 - np.array([d.taken for d in decisions]))
        costs = np.zeros((study.hours, len(COSTS)))
        costs[:, 0], costs[:, 1] = units.cost(p_mw, on).sum(axis=1), self._reserve_costs
        costs[:, 2] = switching_cost(study, on)
        costs[:, 3] = (
            (settings.curtailment_price or 0) * (1 - taken) * study.sites.expected_mw.sum(axis=1)
        )
        # Hours solved apart know nothing of the starts and stops that the study gives.
        bound = self._bound + (costs[:, 2].sum() if self._spans > 1 else 0)
        plan = Plan(
            study=study,
            bounds=self.bounds,
            p_mw=p_mw,
            on=on,
            up_mw=np.array([d.up_mw for d in decisions]),
            down_mw=np.array([d.down_mw for d in decisions]),
            taken=taken,
            table=self._table.table(),
            accepted=NO_OVERLOADS,
            costs=costs,
            lower_bound=float(bound) if np.isfinite(bound) else None,
            timed_out=self._timed_out,
            trace=tuple(self._trace),
        )
        over = verify(plan)
        if len(over.mw) and settings.overload_price is None:
            where = (
                f"hour {over.hour[0]}: after {study.security.contingencies[over.outage[0]].name}"
            )
            line = study.system.names[over.branch[0]]
            raise BrokenGuarantee(f"{where}, {line} is over its rating by {over.mw[0]:.3g} MW")
        costs[:, 4] = (settings.overload_price or 0) * np.bincount(over.hour, over.mw, study.hours)
        return replace(plan, accepted=over)


def _dusted(mw: Floats) -> Floats:
    return np.where(mw > 1e-9, mw, 0.0)
