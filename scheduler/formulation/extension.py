"""The constraints and costs that a user adds with ``extend``."""

import numpy as np

from scheduler.extension import VARIABLES
from scheduler.formulation.model import Model
from scheduler.lp.expressions import columns_of
from scheduler.problem import Problem


def links_periods(problem: Problem) -> bool:
    return problem.options.extension is not None


def holds_reserves(problem: Problem) -> bool:
    return problem.options.extension is not None and problem.options.extension.uses_reserves


def add_to(model: Model) -> None:
    extension = model.problem.options.extension
    if extension is None:
        return
    columns = np.ravel([columns_of(getattr(model, name)) for name in VARIABLES])
    for name, (difference, lower, upper) in extension.constraints.items():
        own = difference.with_columns(columns)
        if extension.is_elastic:
            miss = model.add_variables(f"extension_miss:{name}", np.full((*own.shape, 2), np.inf))
            model.add_cost(f"extension_miss:{name}", miss)
            own += miss @ np.array([1.0, -1.0])
        model.extension[name] = model.add_constraint(f"extension:{name}", own.between(lower, upper))
    if not extension.is_elastic:
        for name, cost in extension.costs.items():
            model.add_cost(f"extension:{name}", cost.with_columns(columns))
