"""What the limits on the frequency add to the prices of one period."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats
from scenarios.study.reserve_model import DIRECTIONS
from scheduler.formulation.frequency_rows import FrequencyRows
from scheduler.frequency.kernel import Aftermath
from scheduler.frequency.tangents import from_rows
from scheduler.lp.program import Optimum


class FrequencyPrices(NamedTuple):
    """Each is per hour."""

    of_demand: Floats  # [bus] A load damps the frequency, and its loss raises it.
    of_primary: dict[str, Floats]  # [unit] by direction
    of_inertia: Floats  # [area] per MW·s
    of_running: Floats  # [unit] what its inertia and all its response would save
    binding: dict[tuple[str, int], float]  # per MW of loss, by the limit's key and the outage


def frequency_prices(rows: FrequencyRows, solved: Optimum, position: int) -> FrequencyPrices:
    model = rows.model
    trips = rows.trips
    equipment = trips.equipment
    area_count = len(equipment.areas)
    columns = area_count * (len(Aftermath._fields) - 1) + len(rows.offers.responders)
    by_column = np.zeros((len(trips), columns))
    binding: dict[tuple[str, int], float] = defaultdict(float)
    for cut, constraint in rows.added:
        if cut.period == model.periods[position]:
            price = -solved.duals[constraint.rows] / model.period_h
            by_column[cut.trips] += price[:, None] * cut.tangent.weights
            for row in np.flatnonzero(price):
                binding[cut.tangent.key, trips.outages[cut.trips[row]]] += price[row]
    costs = from_rows(by_column, area_count)  # of one more of each
    of_inertia = -costs.inertia.sum(axis=0)
    of_running = of_inertia[equipment.areas.of_unit] * equipment.inertia
    of_response = -costs.response_mw_per_hz.sum(axis=0)[rows.offers.responder].min(axis=2)
    offering = rows.offers.unit
    of_running[offering] += of_response.max(axis=1) * equipment.response_mw_per_hz[offering]
    return FrequencyPrices(
        of_demand=_of_demand(rows, costs, position),
        of_primary=_of_primary(rows, costs, solved.values, position),
        of_inertia=of_inertia * 2 / model.study.dynamics.frequency_hz,
        of_running=of_running,
        binding=binding,
    )


def _of_demand(rows: FrequencyRows, costs: Aftermath, position: int) -> Floats:
    equipment = rows.trips.equipment
    damps = rows.model.study.load_mw[rows.model.periods[position]] >= 0
    at_bus = (np.arange(len(damps)), equipment.areas.of_bus)
    by_damping = costs.damping_mw_per_hz * equipment.area_damping_per_hz
    where_kept = (by_damping.sum(axis=0) - rows.trips.lost_loads.T @ by_damping)[at_bus]
    return np.asarray(where_kept * damps - (rows.trips.lost_loads.T @ costs.lost_mw)[at_bus])


def _of_primary(
    rows: FrequencyRows, costs: Aftermath, values: Floats, position: int
) -> dict[str, Floats]:
    """What a unit's response is worth, for each MW that it holds; or else for its first MW."""
    offered = rows.offers
    by_trip = -costs.response_mw_per_hz
    by_unit = by_trip.sum(axis=0) - rows.trips.lost_units.T @ by_trip
    worth = by_unit[offered.unit[:, None, None], offered.responder]
    headroom_hz = offered.headroom_hz[:, None]
    response = rows.variables.response[position].at(values)
    held_mw = (response * headroom_hz).sum(axis=2)
    of_first = (worth / np.where(headroom_hz > 0, headroom_hz, np.inf)).max(axis=2)
    mean = (worth * response).sum(axis=2) / np.maximum(held_mw, 1e-6)
    prices = np.zeros((len(DIRECTIONS), rows.model.problem.unit_count))
    prices[:, offered.unit] = np.where(held_mw > 1e-6, mean, of_first).T
    return dict(zip(DIRECTIONS, prices, strict=True))
