"""The merit order: the cheapest dispatch with no flows and no reserves, as a first guess."""

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.grid.model import Units
from scheduler.formulation.model import Model
from scheduler.problem import Hours, Problem

_BISECTIONS = 50


def add_to(model: Model) -> None:
    """Where many periods are solved at once, tangents near this guess save rounds of refining."""
    if model.tangents and (model.problem.is_long or model.study.fleet.initial):
        guess_mw = merit_order_mw(model.problem, model.periods)
        model.tangents.expect(guess_mw[:, model.study.grid.units.quadratic > 0])


def merit_order_mw(problem: Problem, hours: Hours) -> Floats:
    """[hour, unit] at the one price at which the units that run meet the demand."""
    return _clear(problem, hours, problem.study.fleet.status[hours] != 0)[0]


def marginal_price(problem: Problem, hours: Hours) -> Floats:
    """[hour] of the last MWh. A unit whose commitment is free need not give its minimum."""
    return _clear(problem, hours, problem.study.fleet.status[hours] == 1)[1]


def _clear(problem: Problem, hours: Hours, keeps_minimum: Bools) -> tuple[Floats, Floats]:
    """The dispatch and the price."""
    units = problem.study.grid.units
    fleet = problem.study.fleet
    min_mw = fleet.min_mw[hours] * keeps_minimum * ~units.is_link_end
    max_mw = fleet.max_mw[hours] * (fleet.status[hours] != 0) * ~units.is_link_end
    site_mw = problem.output_limits_mw(hours)[1][:, problem.unit_count :]
    demand_mw = -problem.fixed_mw[hours].sum(axis=1) - site_mw.sum(axis=1)
    ends_mw = _ends_of_pieces_mw(units)
    curvature = 2 * units.quadratic.clip(min=1e-12)[:, None]

    def offered_mw(price: Floats) -> Floats:
        by_piece_mw = (price[:, None, None] - units.slopes) / curvature
        return np.asarray(np.minimum(by_piece_mw, ends_mw).max(axis=2).clip(min_mw, max_mw))

    low = (units.slopes.min(axis=1) + 2 * units.quadratic * min_mw).min(axis=1)
    high = (units.slopes.max(axis=1) + 2 * units.quadratic * max_mw).max(axis=1)
    for _ in range(_BISECTIONS):
        price = (low + high) / 2
        is_short = offered_mw(price).sum(axis=1) < demand_mw
        low = np.where(is_short, price, low)
        high = np.where(is_short, high, price)
    return offered_mw(high), high


def _ends_of_pieces_mw(units: Units) -> Floats:
    """[unit, piece] where a steeper piece takes over. Infinite for the last."""
    steeper_by = np.diff(units.slopes, axis=1, append=-np.inf)
    lower_by = -np.diff(units.intercepts, axis=1, append=0.0)
    never = np.full(steeper_by.shape, np.inf)
    return np.asarray(np.divide(lower_by, steeper_by, out=never, where=steeper_by > 0))
