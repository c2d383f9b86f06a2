"""The units' output limits (6), the reserves that fit within them (8), and their cost (4)."""

import numpy as np

from scenarios.study.model import FREE
from scheduler.formulation.model import Model, RightSides


def add_to(model: Model) -> None:
    fleet = model.study.fleet
    up_mw = model.reserve_up_mw
    down_mw = model.reserve_down_mw
    min_mw = fleet.min_mw[model.periods]
    max_mw = fleet.max_mw[model.periods]
    highest_mw = model.output_mw + model.spinning_mw["up"]
    lowest_mw = model.output_mw - model.spinning_mw["down"]
    rows = model.has_limit_rows
    model.add_constraint("max_output", (highest_mw - model.while_on(max_mw))[rows] <= 0)
    model.add_constraint("min_output", (lowest_mw - model.while_on(min_mw))[rows] >= 0)
    if model.problem.settings.reserve_cost == "procured" or model.problem.settings.is_by_rule:
        # Otherwise the second stage pays for each contingency's own reserves.
        model.add_hourly_cost("reserves", up_mw @ fleet.up_price + down_mw @ fleet.down_price)

    # Implied where ``on`` is 0 or 1. It tightens the relaxation, which speeds up the MILP.
    is_slow = fleet.reserve_limit_mw < max_mw - min_mw
    period, unit = np.nonzero(is_slow & (fleet.status[model.periods] == FREE))
    if len(unit) and not model.problem.options.is_real_time:
        most_mw = fleet.reserve_limit_mw[unit] * model.on[period, unit]
        model.add_constraint("up_reserve_while_on", up_mw[period, unit] <= most_mw)
        model.add_constraint("down_reserve_while_on", down_mw[period, unit] <= most_mw)


def right_sides(model: Model) -> RightSides:
    fleet = model.study.fleet
    yield "max_output", (fleet.max_mw * fleet.status).ravel()
    yield "min_output", (fleet.min_mw * fleet.status).ravel()
