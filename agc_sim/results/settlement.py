"""The two-settlement of a run: the schedule at day-ahead prices, deviations at real-time prices."""

import numpy as np
import pandas as pd

from agc_sim.engine.run import Run
from agc_sim.results.prices import by_unit_and_plant, price_of_reserve, source_buses
from scenarios.arrays import Floats
from scenarios.study.model import Study
from scheduler.real_time.dispatch import Kind

PAYMENTS = ("day_ahead_energy", "real_time_energy", "day_ahead_reserve", "real_time_reserve")
COLUMNS = ("day_ahead_mwh", "deviation_mwh", *PAYMENTS, "cost", "profit")


def settlement(run: Run) -> pd.DataFrame:
    """For the units and then the wind and solar plants. docs/prices.md gives the rules."""
    study = run.simulator.model.study
    assert run.log.meters
    accounts = _Accounts(run)
    amounts = accounts.energy() | accounts.reserves()
    amounts["cost"][: len(study.grid.units)] += run.log.meters.cost
    amounts["profit"] = sum(amounts[name] for name in PAYMENTS) - amounts["cost"]
    return by_unit_and_plant(study, {name: amounts[name] for name in COLUMNS})


def no_settlement(study: Study) -> pd.DataFrame:
    """Only the columns."""
    zeros = np.zeros(len(source_buses(study)))
    return by_unit_and_plant(study, dict.fromkeys(COLUMNS, zeros)).head(0)


class _Accounts:
    """Arrays are [interval, unit or plant]. Each amount is their sum over the intervals."""

    def __init__(self, run: Run) -> None:
        assert run.log.meters
        self._study = run.simulator.model.study
        self._plan = run.simulator.as_sold
        self._buses = source_buses(self._study)
        self._metered_mwh = np.reshape(run.log.meters.energy_mwh, (-1, len(self._buses)))
        self._dispatches = run.log.dispatches[: len(self._metered_mwh)]
        start_s = np.array([each.time_s for each in self._dispatches], dtype=np.int64)
        start_s = start_s.clip(min=run.log.first_s)
        self._hours = self._study.hour_of[start_s // 3600]
        self._duration_h = np.diff(start_s, append=run.state.time_s)[:, None] / 3600

    def energy(self) -> dict[str, Floats]:
        plan = self._plan
        scheduled_mw = np.hstack([plan.p_mw, plan.site_mw[:, self._study.sites.is_plant]])
        scheduled_mwh = scheduled_mw[self._hours] * self._duration_h
        deviation_mwh = self._metered_mwh - scheduled_mwh
        day_ahead = np.full(scheduled_mwh.shape, np.nan)
        if plan.prices:
            day_ahead = plan.prices.at_buses[:, self._buses][self._hours]
        real_time = self._by_interval([each.prices[self._buses] for each in self._dispatches])
        real_time = np.where(np.isnan(real_time), day_ahead, real_time)
        return {
            "day_ahead_mwh": scheduled_mwh.sum(axis=0),
            "deviation_mwh": deviation_mwh.sum(axis=0),
            "day_ahead_energy": _paid(scheduled_mwh, day_ahead),
            "real_time_energy": _paid(deviation_mwh, real_time),
        }

    def reserves(self) -> dict[str, Floats]:
        """With what they cost, at the prices that the units ask."""
        asked = self._asked_prices()
        units = len(self._study.grid.units)
        amounts = np.zeros((3, len(self._buses)))
        for kind in asked | self._plan.reserves_mw:
            amounts[:, :units] += self._reserve(kind, asked.get(kind, 0.0))
        return dict(zip(("day_ahead_reserve", "real_time_reserve", "cost"), amounts, strict=True))

    def _reserve(self, kind: Kind, asked: Floats | float) -> Floats:
        """Reserve that no dispatch deals in stays as it was sold."""
        plan = self._plan
        sold_mw = plan.reserves_mw.get(kind, np.zeros(plan.p_mw.shape))[self._hours]
        day_ahead = price_of_reserve(plan, *kind)[self._hours]
        held_mw = sold_mw.copy()
        real_time = day_ahead.copy()
        for interval, dispatch in enumerate(self._dispatches):
            if kind in dispatch.reserves_mw:
                held_mw[interval] = dispatch.reserves_mw[kind]
            if kind in dispatch.reserve_prices and not dispatch.has_failed:
                real_time[interval] = dispatch.reserve_prices[kind]
        return np.array(
            [
                _paid(sold_mw * self._duration_h, day_ahead),
                _paid((held_mw - sold_mw) * self._duration_h, real_time),
                _paid(held_mw * self._duration_h, asked),
            ]
        )

    def _asked_prices(self) -> dict[Kind, Floats]:
        fleet = self._study.fleet
        secondary = {("secondary", "up"): fleet.up_price, ("secondary", "down"): fleet.down_price}
        return secondary | {each.kind: each.price for each in self._study.reserves.products}

    def _by_interval(self, rows: list[Floats]) -> Floats:
        return np.reshape(rows, self._metered_mwh.shape)


def _paid(quantity: Floats, price: Floats | float) -> Floats:
    """Nothing is paid for nothing, even at a price that is not known."""
    return np.asarray(np.where(quantity == 0, 0.0, quantity * price).sum(axis=0))
