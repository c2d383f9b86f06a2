"""A schedule's prices on the map of the grid. assets/price_map.js draws them."""

from typing import Any

import numpy as np

from agc_sim.pages.charts import MOST_HOURS
from agc_sim.pages.grid_map import grid_map
from agc_sim.pages.page import Section
from agc_sim.results.digits import significant
from scenarios.arrays import Floats, Ints
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.prices import NONE, Binding, MarginalPrices

MOST_PRICES = 60_000  # on the map, over all its hours
FEWEST_HOURS = 24
LISTED = 5  # constraints in an hour
AT_LIMIT_MW = 1e-3
OUTLIERS = 0.05  # the share of the buses beyond each end of the colour scale


def price_map(plan: Plan, marginal: MarginalPrices) -> Section:
    study = plan.study
    prices = marginal.at_buses
    priced = np.flatnonzero(~np.isnan(marginal.energy))
    hours = priced[_shown_hours(prices[priced])]
    player = grid_map(study) | {
        "times": [f"hour {hour}" for hour in hours],
        "start": int(np.ptp(prices[hours], axis=1).round(2).argmax()),
        "hours": [
            _frame(study, prices[hour], marginal.binding, hour) | _links(plan, hour)
            for hour in hours
        ],
    }
    text = (
        "Drag the slider to choose the hour. Each hour has its own colour scale. Point at a bus or"
        " tap it for its price, or point at a line for its name."
    )
    if len(priced) < study.hours:
        text += " Hours without prices are left out."
    if len(hours) < len(priced):
        text += (
            f" Shown are {len(hours)} of {study.hours:,} hours: the dearest, those in which the"
            " buses differ most, and others at even intervals."
        )
    return Section("Prices on the grid", text, player=player)


def _price_text(price: float) -> str:
    return f"{price:z,.2f}"


def _shown_hours(prices: Floats) -> Ints:
    hours, buses = prices.shape
    count = min(max(MOST_PRICES // buses, FEWEST_HOURS), MOST_HOURS)
    if hours <= count:
        return np.arange(hours)
    dearest = np.argsort(-prices.mean(axis=1), kind="stable")[: count // 4]
    most_uneven = np.argsort(-np.ptp(prices, axis=1), kind="stable")[: count // 4]
    evenly = np.linspace(0, hours - 1, count // 2).round().astype(int)
    return np.unique(np.concatenate([dearest, most_uneven, evenly]))


def _frame(study: Study, prices: Floats, binding: Binding, hour: int) -> dict[str, Any]:
    prices = prices.round(2) + 0.0
    rows = np.flatnonzero(binding.hour == hour)
    rows = rows[np.argsort(-binding.shadow_price[rows], kind="stable")]
    flows = rows[binding.branch[rows] != NONE]
    outages = set(binding.outage[flows].tolist()) - {NONE}
    lost = {element for k in outages for element in study.security.contingencies[k].elements}
    listed = [_with_shadow_price(study, binding, row) for row in rows[:LISTED]]
    if len(rows) > LISTED:
        listed.append(f"and {len(rows) - LISTED:,} more")
    return _colour_scale(prices) | {
        "prices": prices.tolist(),
        "state": _extremes(study, prices),
        "binding": listed,
        "limited": np.unique(binding.branch[flows]).tolist(),
        "lost": sorted(int(element) for element in lost if element < study.system.first_unit),
    }


def _links(plan: Plan, hour: int) -> dict[str, Any]:
    """What each dispatched link sends, and whether that is all it can."""
    links = plan.study.links
    if not len(links):
        return {"sent": [], "full": []}
    sent_mw = plan.study.sent_mw(plan.p_mw[hour])
    limit_mw = np.where(sent_mw > 0, links.max_mw[hour], links.min_mw[hour])
    is_full = (np.abs(sent_mw - limit_mw) < AT_LIMIT_MW) & (np.abs(sent_mw) > AT_LIMIT_MW)
    return {"sent": (sent_mw.round(1) + 0.0).tolist(), "full": is_full.tolist()}


def _colour_scale(prices: Floats) -> dict[str, Any]:
    """One bus behind a full line must not give all the others the same colour."""
    low, high = np.quantile(prices, [OUTLIERS, 1 - OUTLIERS], method="nearest").tolist()
    if low == high:
        low = float(prices.min())
        high = float(prices.max())
    ends = [
        "≤ " * bool(prices.min() < low) + _price_text(low),
        "≥ " * bool(prices.max() > high) + _price_text(high),
    ]
    return {"scale": [low, high], "ends": ends if low < high else ["", "one price"]}


def _extremes(study: Study, prices: Floats) -> str:
    if prices.min() == prices.max():
        return f"The price is {_price_text(prices[0])} per MWh at every bus."

    def at(bus: np.intp) -> str:
        name = study.grid.names.beside(f"bus:{study.grid.buses.number[bus]}")
        return f"{_price_text(prices[bus])} at {name}"

    return f"The price per MWh ranges from {at(prices.argmin())} to {at(prices.argmax())}."


def _with_shadow_price(study: Study, binding: Binding, row: int) -> str:
    key = binding.label[row], binding.outage[row], binding.branch[row]
    price = significant(binding.shadow_price[row])
    return f"{limit_in_words(study, binding, *key)}: shadow price {price}"


def limit_in_words(study: Study, binding: Binding, label: int, outage: int, branch: int) -> str:
    """For the fields of a row of ``binding``."""
    is_flow = branch != NONE
    limit = study.system.label(branch) if is_flow else binding.labels[label]
    lost = outage_in_words(study, outage, is_flow)
    return f"{limit}, with {lost} out" if lost else limit


def outage_in_words(study: Study, outage: int, is_flow: bool) -> str:
    """Empty for the base case, and for a requirement that names no outage."""
    if outage > 0:
        return study.grid.names.beside(study.security.contingencies[outage].name)
    return "a non-critical element" if outage == NONE and is_flow else ""
