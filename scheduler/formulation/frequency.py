"""Limits on the frequency: the inertia and the governors' response that each period has.

The rows that compare these with each trip's loss are added as they are found violated, by
``model.frequency.refine``.
"""

import numpy as np

from scenarios.study.frequency_limits import KEYS, FrequencyLimits
from scenarios.study.reserve_model import DIRECTIONS
from scheduler.formulation.frequency_cuts import FrequencyCuts
from scheduler.formulation.frequency_rows import FrequencyRows, Variables
from scheduler.formulation.model import Model, RightSides
from scheduler.frequency.responders import Offers, offers
from scheduler.lp.expressions import Linear

# How far a governor's headroom may let it follow the frequency, as shares of the limit
_LEVELS = (0.15, 0.3, 0.5, 0.75, 1.0)


def add_to(model: Model) -> None:
    limits = model.study.frequency_limits
    if limits is None:
        return
    offered = _offers(model, limits)
    response = _add_response(model, offered)
    variables = Variables(
        response=response,
        total_response=_add_total_response(model, offered, response),
        total_inertia=_add_total_inertia(model),
        shortfall_mw={key: _add_shortfall(model, limits, key) for key in KEYS},
    )
    model.frequency = FrequencyCuts(model, FrequencyRows(model, offered, variables))


def right_sides(model: Model) -> RightSides:
    if model.frequency:
        yield from model.frequency.rows.right_sides()


def _offers(model: Model, limits: FrequencyLimits) -> Offers:
    """Of the units that can hold primary reserve. The last level is the most that they can."""
    trips = model.problem.trips
    assert trips
    equipment = trips.equipment
    limit_mw = np.zeros(model.problem.unit_count)
    for product in model.study.reserves.products if limits.widest_hz else ():
        if product.name == "primary":
            limit_mw = np.maximum(limit_mw, product.limit_mw)
    fleet = model.study.fleet
    can_move = (fleet.max_mw > fleet.min_mw).any(axis=0) & trips.is_connected
    units = np.flatnonzero((limit_mw > 0) & can_move)
    most_hz = (limit_mw[units] / equipment.response_mw_per_hz[units])[:, None]
    band_hz = equipment.governors["dead_band_hz"][units, None]
    is_plain = model.is_lean & ~model.study.grid.units.is_store[units, None]
    by_deviation_hz = (np.array(_LEVELS) * (limits.deviation_hz or 0.0) - band_hz) * ~is_plain
    less_hz = np.hstack([by_deviation_hz, min(limits.most_settled_hz, 1e9) - band_hz])
    less_hz *= (less_hz > 0) & (less_hz < most_hz - 1e-9)
    return offers(equipment, units, np.hstack([less_hz[:, less_hz.any(axis=0)], most_hz]))


def _add_response(model: Model, offered: Offers) -> Linear:
    """[period, offering unit, direction, level] in MW/Hz.

    The primary reserve that the lower levels leave is at the last.
    """
    assert model.problem.trips
    whole = model.problem.trips.equipment.response_mw_per_hz[offered.unit]
    less_hz = offered.headroom_hz[:, :-1]
    has_less = less_hz > 0
    is_last = np.arange(offered.headroom_hz.shape[1]) == less_hz.shape[1]
    by_direction = []
    for direction in DIRECTIONS:
        most = np.tile((whole[:, None] * has_less)[has_less], (len(model.periods), 1))
        lower = model.add_variables(f"{direction}_response_mw_per_hz", most)
        lower = lower.among(has_less.ravel())[:, np.arange(has_less.size).reshape(has_less.shape)]
        reserve_mw = model.reserves_mw.get(("primary", direction), model.on)[:, offered.unit]
        last = (reserve_mw - (lower * less_hz).sum()) / offered.headroom_hz[:, -1]
        model.add_constraint(f"{direction}_response", last[:, has_less.any(axis=1)] >= 0)
        while_on = whole * model.on[:, offered.unit]
        model.add_constraint(f"{direction}_response_while_on", lower.sum() + last <= while_on)
        by_direction.append(lower.among(~is_last) + last[..., None].among(is_last))
    up, down = (each[:, :, None] for each in by_direction)
    return up * np.array([[1.0], [0.0]]) + down * np.array([[0.0], [1.0]])


def _add_total_response(model: Model, offered: Offers, response: Linear) -> Linear:
    """[period, responder]"""
    responder = offered.responder.ravel()
    by_offer = response[(slice(None), *np.indices(offered.responder.shape).reshape(3, -1))]
    is_part = responder == np.arange(len(offered.responders))[:, None]
    return _add_totals(model, "total_response", by_offer.sums_of(is_part))


def _add_total_inertia(model: Model) -> Linear:
    """[period, area] of the units, in MW·s/Hz."""
    trips = model.problem.trips
    assert trips
    equipment = trips.equipment
    is_part = equipment.areas.of_unit == np.arange(len(equipment.areas))[:, None]
    is_part &= trips.is_connected & (equipment.inertia > 0)
    return _add_totals(model, "total_inertia", (equipment.inertia * model.on).sums_of(is_part))


def _add_totals(model: Model, name: str, sums: Linear) -> Linear:
    """Variables of their own keep the rows that use them short."""
    totals = model.add_variables(name, np.full(sums.shape, np.inf), -np.inf)
    model.add_constraint(name, sums == totals)
    return totals


def _add_shortfall(model: Model, limits: FrequencyLimits, key: str) -> Linear:
    """[period] the MW of loss beyond what this limit allows."""
    if limits.shortage_price is None:
        return model.shortfalls.add(model.periods, key)[:, 0]
    name = f"shortage for {key}"
    shortage_mw = model.add_variables(f"{name}_mw", np.full(len(model.periods), np.inf))
    model.add_hourly_cost(name, limits.shortage_price * shortage_mw)
    model.shortfalls.priced.append(model.costs[name])
    return shortage_mw
