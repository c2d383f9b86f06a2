"""A plan's prices as tables: by bus, by reserve product, by binding constraint, and as payments."""

import numpy as np
import pandas as pd

from agc_sim.results.digits import significant
from agc_sim.results.naming import by_hour_and_id, with_names
from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError, counted
from scenarios.study.measured_limits import refuse_if_measured
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.plan_builder import switching_costs
from scheduler.prices import NONE, MarginalPrices


def require_prices(plan: Plan) -> MarginalPrices:
    refuse_if_measured(plan.study, "a price")
    if plan.prices is None:
        problem = "has no prices, since an earlier release saved it; schedule the study again"
        raise InputError.at(f"the schedule of {plan.study.source}", "", problem)
    return plan.prices


def bus_prices(plan: Plan) -> pd.DataFrame:
    prices = require_prices(plan)
    grid = plan.study.grid
    hours, buses = prices.congestion.shape
    table = pd.DataFrame(
        {
            "hour": np.repeat(np.arange(hours), buses),
            "bus": np.tile(grid.buses.number, hours),
            "price": prices.at_buses.ravel() + 0.0,
            "energy": np.repeat(prices.energy, buses) + 0.0,
            "congestion": prices.congestion.ravel() + 0.0,
            "reserve": prices.reserve.ravel() + 0.0,
        }
    )
    names = [grid.names.name_of(f"bus:{number}") for number in grid.buses.number]
    return table.assign(bus_name=names * hours) if any(names) else table


def reserve_prices(plan: Plan) -> pd.DataFrame:
    require_prices(plan)
    units = plan.study.system.unit_names
    tables = []
    for product, direction in plan.reserves_mw:
        price = price_of_reserve(plan, product, direction)
        columns = {"product": product, "direction": direction, "price": price + 0.0}
        tables.append(by_hour_and_id(plan.study, "unit", units, **columns))
    return pd.concat(tables).sort_index(kind="stable", ignore_index=True)


def price_of_reserve(plan: Plan, product: str, direction: str) -> Floats:
    """[hour, unit] NaN if the plan has none."""
    prices = plan.prices.of_reserves if plan.prices else {}
    return prices.get(f"{product} {direction}", np.full(plan.p_mw.shape, np.nan))


def binding(plan: Plan) -> pd.DataFrame:
    """By hour, and the dearest first."""
    rows = require_prices(plan).binding
    outages = np.array([*(each.name for each in plan.study.security.contingencies), ""])
    branches = np.array([*plan.study.system.branch_names, ""])
    is_for_other_outages = (rows.outage == NONE) & (rows.branch != NONE)
    table = pd.DataFrame(
        {
            "hour": rows.hour,
            "constraint": np.array(rows.labels, dtype=str)[rows.label],
            "outage": np.where(is_for_other_outages, "others", outages[rows.outage]),
            "element": branches[rows.branch],
            "shadow_price": rows.shadow_price,
        }
    )
    table = table.sort_values(["hour", "shadow_price"], ascending=[True, False], ignore_index=True)
    return with_names(table, plan.study, "outage", "element")


def payments(plan: Plan) -> pd.DataFrame:
    """Over all hours, for the units and then the wind and solar plants."""
    prices = require_prices(plan)
    study = plan.study
    units = study.grid.units
    is_plant = study.sites.is_plant
    output_mw = np.hstack([plan.p_mw, plan.site_mw[:, is_plant]])
    bus = source_buses(study)
    energy = (prices.at_buses[:, bus] * output_mw).sum(axis=0)
    reserve, cost = np.zeros((2, len(bus)))
    for (product, direction), reserve_mw in plan.reserves_mw.items():
        price = price_of_reserve(plan, product, direction)
        reserve[: len(units)] += (price * reserve_mw).sum(axis=0)
    hourly_costs = (
        units.cost(plan.p_mw, plan.on) + plan.reserve_costs + switching_costs(study, plan.on)
    )
    cost[: len(units)] = hourly_costs.sum(axis=0)
    shortfall = cost - energy - reserve
    # A plant offers to pay the curtailment price for each MWh, so that much is no loss to it.
    plants_mwh = plan.site_mw[:, is_plant].sum(axis=0)
    shortfall[len(units) :] -= (study.schedule.curtailment_price or 0.0) * plants_mwh
    make_whole = np.where(shortfall < 1e-6, 0.0, shortfall)
    amounts = {"energy": energy, "reserve": reserve, "cost": cost, "make_whole": make_whole}
    return by_unit_and_plant(study, amounts)


def source_buses(study: Study) -> Ints:
    """Of the units, and then of the wind and solar plants."""
    return np.append(study.grid.units.bus, study.sites.bus[study.sites.is_plant])


def by_unit_and_plant(study: Study, amounts: dict[str, Floats]) -> pd.DataFrame:
    """From arrays in the order of ``source_buses``. A link's ends are no units."""
    names = [*study.system.unit_names, *study.sites.names[: study.sites.is_plant.sum()]]
    table = pd.DataFrame({"unit": names} | {name: each + 0.0 for name, each in amounts.items()})
    table = table.drop(index=study.grid.units.link_ends.ravel().tolist()).reset_index(drop=True)
    return with_names(table, study, "unit")


def prices_in_words(plan: Plan) -> list[str]:
    """Nothing for a schedule without prices."""
    if plan.prices is None:
        return []
    is_priced = ~np.isnan(plan.prices.energy)
    lines = []
    if is_priced.any():
        price = plan.prices.at_buses[is_priced]
        load_mw = plan.study.load_mw[is_priced].clip(min=0)
        mean = np.average(price, weights=load_mw if load_mw.any() else None)
        lines.append(
            f"Load pays {_rounded(mean)} a MWh on average, and prices range from"
            f" {_rounded(price.min())} to {_rounded(price.max())}."
        )
    if is_priced.any() and plan.timed_out and len(plan.accepted.mw):
        lines.append("These prices may leave out the overloads, since the search ended early.")
    if not is_priced.all():
        lines.append(
            f"There are no prices for {counted(int((~is_priced).sum()), 'hour')}: the solver failed"
            " on them, or schedule.time_limit_s or Ctrl-C came first."
        )
    return lines


def _rounded(price: float) -> str:
    return significant(round(price, 2) + 0.0)
