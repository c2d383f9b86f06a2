"""A dispatch's prices, from the duals of its first period. They are defined as the schedule's."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats
from scenarios.study.reserve_model import DIRECTIONS
from scheduler.formulation.frequency_prices import frequency_prices
from scheduler.lp.expressions import columns_of
from scheduler.lp.program import Optimum
from scheduler.pricing import requirements_part
from scheduler.real_time.dispatch import Kind
from scheduler.real_time.program import DispatchProgram


class Prices(NamedTuple):
    """As in ``Dispatch``."""

    at_buses: Floats
    of_reserves: dict[Kind, Floats]
    relief_mw: Floats


class Pricing:
    def __init__(self, program: DispatchProgram) -> None:
        model = program.model
        rows = [each.constraint.rows[0].ravel() for each in model.requirements]
        self._rows = np.sort(np.concatenate([np.arange(0), *rows]))
        coefficients = program.lp.coefficients(self._rows)
        self._per_reserve = {  # [one of the rows, unit]
            kind: coefficients[:, columns_of(reserve_mw[0])].toarray()
            for kind, reserve_mw in model.reserves_mw.items()
        }
        self._can_hold = {
            k: program.lp.upper_bounds(mw[0]) > 0 for k, mw in model.reserves_mw.items()
        }
        self._is_live = model.problem.grid_after(0).topology.live_buses

    def prices(self, program: DispatchProgram, duals: Floats) -> Prices:
        model = program.model
        at_buses = self._at_buses(program, duals)
        of_reserves = self._of_reserves(program, duals)
        if model.frequency is None:
            return Prices(at_buses, of_reserves, np.zeros(model.problem.unit_count))
        of_limits = frequency_prices(model.frequency.rows, Optimum(program.lp.values, duals), 0)
        for direction, price in of_limits.of_primary.items():
            if ("primary", direction) in of_reserves:
                of_reserves["primary", direction] += price * (model.study.fleet.status[0] == 1)
        relief_mw = of_limits.of_running / max(program.penalties.reserve, 1e-9)
        return Prices(at_buses + of_limits.of_demand, of_reserves, relief_mw)

    def _at_buses(self, program: DispatchProgram, duals: Floats) -> Floats:
        """A bus that is cut off has none."""
        model = program.model
        balance = duals[model.constraints["power_balance"].rows[0]]
        cost = balance + program.flows[0].cost_of_demand(duals) + requirements_part(model, duals, 0)
        return np.where(self._is_live, cost / model.period_h, np.nan)

    def _of_reserves(self, program: DispatchProgram, duals: Floats) -> dict[Kind, Floats]:
        """[unit]"""
        prices = {}
        for (product, direction), per_reserve in self._per_reserve.items():
            worth = duals[self._rows] @ per_reserve
            if product == "secondary":
                worth += program.flows[0].worth_of_reserve(duals, DIRECTIONS.index(direction))
            price = worth * self._can_hold[product, direction] / program.model.period_h
            if product == "secondary" and direction in program.kept:
                price = program.kept[direction].price(duals) * self._can_hold[product, direction]
            prices[product, direction] = price
        return prices
