"""What a dispatch pays for each thing that it may lack, and what stored energy is worth to it.

docs/dispatch.md gives the reasons.
"""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats
from scenarios.study.model import Study
from scheduler.plan import Plan

_LAST_RESORT = 100  # times the highest other price
_LOST_LOAD_OVER_SECURITY = 10  # at least, in an emergency
_STORAGE_MARGIN = 0.1
_LEAST_STORAGE_MARGIN = 1e-3  # a MWh


class Penalties(NamedTuple):
    """Per MW and hour."""

    energy: float
    reserve: float
    moved_reserve: float  # the part of that for leaving the unit that the schedule chose
    overload: float
    overload_after_outage: float
    curtailment: float

    @classmethod
    def of(cls, study: Study) -> "Penalties":
        """Load is shed only where nothing else balances the system, whatever its price."""
        prices = study.prices
        curtailment = study.schedule.curtailment_price
        own = (each.shortage_price or 0.0 for each in study.requirements)
        others = cls(
            energy=prices.lost_load,
            reserve=prices.reserve_shortage,
            moved_reserve=min(_dearest_mwh(study), prices.reserve_shortage / 2),
            overload=prices.overload,
            overload_after_outage=study.schedule.overload_price or prices.overload,
            curtailment=_dearest_mwh(study) if curtailment is None else curtailment,
        )
        return others._replace(energy=_LAST_RESORT * max(*others, *own, _dearest_mwh(study)))

    def in_emergency(self, study: Study) -> "Penalties":
        """Load has its own price then. None is shed for what has not yet happened."""
        most = study.prices.lost_load / _LOST_LOAD_OVER_SECURITY
        return self._replace(
            energy=study.prices.lost_load,
            reserve=min(self.reserve, most),
            moved_reserve=min(self.moved_reserve, most / 2),
            overload_after_outage=min(self.overload_after_outage, most),
        )


def _dearest_mwh(study: Study) -> float:
    units = study.grid.units
    return float(max((units.slopes.max(axis=1) + 2 * units.quadratic * units.max_mw).max(), 1.0))


class StoredEnergy:
    """The schedule's, and the prices [hour, store] of a MWh more or less than that."""

    def __init__(self, plan: Plan) -> None:
        study = plan.study
        efficiency = study.storage.efficiency
        price = _prices_at_stores(plan)
        value = plan.prices.of_stored_energy if plan.prices else None
        value = price if value is None else np.where(np.isnan(value), price, value)
        # At the schedule's prices, it thus pays to return to the schedule in every hour.
        offers = np.array([value, price * efficiency, price / efficiency])
        margin = _STORAGE_MARGIN * np.abs(offers).max(axis=0) + _LEAST_STORAGE_MARGIN
        wear = study.grid.units.slopes[study.grid.units.stores].max(axis=1)
        self.worth_of_more: Floats = offers.min(axis=0) - margin - wear * efficiency
        self.cost_of_less: Floats = offers.max(axis=0) + margin
        self.scope = plan.scope
        self._final_mwh = plan.scope.final_mwh if plan.scope else plan.stored_mwh[1:]
        self._drain_mw = study.storage.drain_mw(plan.p_mw[:, study.grid.units.stores])

    def scheduled_mwh(self, hour: int, seconds: int) -> Floats:
        """[store] so long after the hour's start."""
        return np.asarray(self._final_mwh[hour] + self._drain_mw[hour] * (1 - seconds / 3600))


def _prices_at_stores(plan: Plan) -> Floats:
    """[hour, store] With none in the plan: that of the dearest unit above its minimum."""
    study = plan.study
    units = study.grid.units
    piece = (units.slopes * plan.p_mw[..., None] + units.intercepts).argmax(axis=2)
    marginal = units.slopes[np.arange(len(units)), piece] + 2 * units.quadratic * plan.p_mw
    is_loaded = plan.on & units.is_generator & (plan.p_mw > study.fleet.min_mw + 1e-3)
    estimate = np.tile((marginal * is_loaded).max(axis=1)[:, None], len(study.storage))
    if plan.prices is None:
        return estimate
    prices = plan.prices.at_buses[:, units.bus[units.stores]]
    return np.where(np.isnan(prices), estimate, prices)
