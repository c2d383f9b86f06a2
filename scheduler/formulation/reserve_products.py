"""Primary and tertiary reserve, where a requirement asks for them. Expressions are [period, unit].

The part ``reserves`` fits them within the output limits, together with the secondary reserve.
"""

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import FREE
from scenarios.study.reserve_model import Product
from scheduler.formulation.commitment import in_periods, within_initial_spell
from scheduler.formulation.model import Model
from scheduler.lp.expressions import Linear
from scheduler.problem import Hours, Problem


def add_to(model: Model) -> None:
    for product in model.study.reserves.products:
        _add_product(model, product)


def hourly_inputs(problem: Problem) -> list[Floats]:
    """What the products and the requirements add to the data that make two hours differ."""
    reserves = problem.study.reserves
    hours = range(problem.study.hours)
    limits_mw = [_off_line_limit_mw(problem, hours, each) for each in reserves.products]
    return limits_mw + [each.mw for each in problem.study.requirements_with(problem.bounds)]


def _add_product(model: Model, product: Product) -> None:
    name = "_".join(product.kind)
    fleet = model.study.fleet
    range_mw = fleet.max_mw[model.periods] - fleet.min_mw[model.periods]
    may_run = fleet.status[model.periods] != 0
    on_line_mw = np.minimum(range_mw, product.limit_mw) * may_run
    off_line_mw = _off_line_limit_mw(model.problem, model.periods, product)
    reserve_mw = model.add_variables(f"{name}_mw", np.maximum(on_line_mw, off_line_mw))
    model.reserves_mw[product.kind] = reserve_mw
    model.add_hourly_cost(name, reserve_mw @ product.price)

    spinning_mw = reserve_mw
    if off_line_mw.any():
        spinning_mw -= _add_off_line_part(model, name, off_line_mw)
        model.add_constraint(f"{name}_spinning", spinning_mw >= 0)
    has_row = model.rows_for(np.maximum(on_line_mw, off_line_mw) > 0)
    if product.name == "primary" and model.study.frequency_limits:
        has_row = model.rows_for(has_row & (not model.study.frequency_limits.widest_hz))
    model.add_constraint(f"{name}_while_on", (spinning_mw - on_line_mw * model.on)[has_row] <= 0)
    model.spinning_mw[product.direction] += spinning_mw

    slow = np.flatnonzero(np.isfinite(product.with_secondary_mw))
    if len(slow):
        ramped_mw = (spinning_mw + model.reserves_mw["secondary", product.direction])[:, slow]
        model.add_constraint(f"{name}_ramp", ramped_mw <= product.with_secondary_mw[slow])


def _add_off_line_part(model: Model, name: str, limit_mw: Floats) -> Linear:
    """What units hold while they are off, and past their minimum down time."""
    off_line_mw = model.add_variables(f"{name}_off_line_mw", limit_mw)
    is_free = model.study.fleet.status[model.periods] == FREE
    rest = _rest_periods(model.problem)
    for ago in range(min(rest.max() + 1, len(is_free))):
        # Where commitment is chosen, the periods follow one another.
        may_have_run = is_free[: len(is_free) - ago] & (limit_mw[ago:] > 0) & (ago <= rest)
        earlier, unit = np.nonzero(may_have_run)
        if len(unit):
            now = (earlier + ago, unit)
            most_mw = limit_mw[now] * (1 - model.on[earlier, unit])
            model.add_constraint(f"{name}_off_{ago}_periods_ago", off_line_mw[now] <= most_mw)
    return off_line_mw


def _off_line_limit_mw(problem: Problem, periods: Hours, product: Product) -> Floats:
    """What a unit reaches in time from a start. It is 0 where it is known that it cannot start."""
    fleet = problem.study.fleet
    reached_mw = fleet.min_mw[periods].clip(min=0) + product.after_start_mw
    limit_mw = np.minimum(reached_mw, fleet.max_mw[periods]).clip(min=0)
    if not limit_mw.any():
        return np.asarray(limit_mw)
    return np.where(_runs_or_rests(problem, np.array(periods)), 0.0, limit_mw)


def _runs_or_rests(problem: Problem, periods: Ints) -> Bools:
    """[period, unit] by the commitment that the study gives, and its state before period 0."""
    study = problem.study
    fleet = study.fleet
    rest = _rest_periods(problem)
    is_bound = np.zeros((len(periods), len(rest)), dtype=bool)
    for ago in range(min(rest.max(), periods.max()) + 1):
        earlier = (periods - ago).clip(min=0)
        is_bound |= (fleet.status[earlier] == 1) & (ago <= rest)
    if fleet.initially_on is not None:
        is_bound |= fleet.initially_on & (periods[:, None] < rest)
        if fleet.initial:
            is_within = within_initial_spell(study, problem.period_lengths_h)[periods]
            is_bound |= is_within & ~fleet.initially_on & (rest > 0)
    return is_bound


def _rest_periods(problem: Problem) -> Ints:
    """[unit] after a stop, in which it cannot start. A minimum down time of 1 h stands for none."""
    min_down_h = problem.study.grid.units.min_down_h
    return np.where(min_down_h > 1, in_periods(problem, min_down_h), 0)
