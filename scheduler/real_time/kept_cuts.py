"""The Benders cuts of one period, which are kept from one dispatch to the next.

A cut's coefficients depend only on the grid. Its constant goes with the loads, the forecasts and
the bounds, and is calculated again for each dispatch.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scheduler.methods.benders.cuts import Cuts
from scheduler.network.flow_constraints import AllowedOverloads, FlowConstraints
from scheduler.problem import Problem

_BY_TERM = ("constraints", "weight", "knot_weights")


@dataclass(frozen=True, eq=False)
class KeptCuts:
    """Each is a weighted sum of flow constraints, its *terms*, which follow one another."""

    per_output: Floats  # [cut, source]
    per_reserve: Floats  # [cut, direction, unit]
    per_demand: Floats  # [cut, bus]
    per_need_mw: Floats  # [cut, knot]
    outage: Ints  # [cut]
    term_count: Ints  # [cut]
    constraints: FlowConstraints  # [term]
    weight: Floats  # [term]
    knot_weights: Floats  # [term, knot]

    @classmethod
    def of(cls, problem: Problem, cuts: Cuts) -> Self:
        terms = cuts.weights.indices.astype(np.int64)
        return cls(
            per_output=cuts.per_output,
            per_reserve=np.stack([cuts.per_up, cuts.per_down], axis=1),
            per_demand=np.array([_per_demand(problem, cuts, cut) for cut in range(len(cuts))]),
            per_need_mw=cuts.per_need_mw,
            outage=cuts.outage,
            term_count=np.diff(cuts.weights.indptr).astype(np.int64),
            constraints=cuts.constraints[terms],
            weight=cuts.weights.data,
            knot_weights=cuts.knot_weights[terms],
        )

    def __len__(self) -> int:
        return len(self.outage)

    def __add__(self, other: Self) -> Self:
        joined = {
            name: np.concatenate([values, getattr(other, name)])
            for name, values in vars(self).items()
            if name != "constraints"
        }
        return type(self)(constraints=self.constraints + other.constraints, **joined)

    def __getitem__(self, is_kept: Bools) -> Self:
        of_terms = is_kept.repeat(self.term_count)
        names = [each.name for each in fields(self)]
        kept = {n: getattr(self, n)[of_terms if n in _BY_TERM else is_kept] for n in names}
        return type(self)(**kept)

    @property
    def cut_of_term(self) -> Ints:
        return np.arange(len(self)).repeat(self.term_count)

    def constants_mw(self, problem: Problem, period: int) -> Floats:
        """[cut] Each term keeps its place between the knots."""
        terms = self.constraints
        need_mw = problem.lost_mw(period)[self.outage, None]
        if not problem.settings.is_by_rule:
            knots_mw = problem.knots_mw(period)
            need_mw = need_mw - knots_mw[self.outage]
            terms = terms.at_totals((self.knot_weights * knots_mw[terms.outage]).sum(axis=1))
        flows = problem.linearise(period, terms)
        by_term_mw = self.weight * (flows.constant_mw + flows.errors_mw)
        flows_mw = np.bincount(self.cut_of_term, by_term_mw)
        return np.asarray(flows_mw + (self.per_need_mw * need_mw).sum(axis=1))


def _per_demand(problem: Problem, cuts: Cuts, cut: int) -> Floats:
    """[bus] Demand that the outage cuts off causes no flow, but lowers what is lost."""
    own = slice(*cuts.weights.indptr[cut : cut + 2])
    terms = cuts.constraints[cuts.weights.indices[own].astype(np.int64)]
    outage = cuts.outage[cut]
    topology = problem.grid_after(outage).topology
    ptdf = problem.study.system.network.ptdf_columns_in(topology, terms.branch)
    by_flows = -ptdf @ (cuts.weights.data[own] * terms.sign)
    return np.asarray(np.where(problem.loses_demand(outage), -cuts.per_lost_mw[cut], by_flows))


def overload_keys(constraints: FlowConstraints) -> Ints:
    """A branch's overload is paid for once as it is now, and once after its worst contingency."""
    return 2 * constraints.branch + (constraints.outage > 0)


@dataclass(frozen=True, eq=False)
class PaidOverloads(AllowedOverloads):
    """Its ``mw`` goes by ``overload_keys``."""

    def of(self, constraints: FlowConstraints) -> Floats:
        return self.mw[overload_keys(constraints)]
