"""A schedule's prices on the map of the grid. assets/price_map.js draws them."""

from typing import Any

import numpy as np

from agc_sim.pages.charts import MOST_HOURS
from agc_sim.pages.grid_map import grid_map
from agc_sim.pages.page import Section
from agc_sim.results.digits import significant
from scenarios.arrays import Floats, Ints
from scenarios.study.model import Study
from scheduler.prices import Binding

MOST_PRICES = 60_000  # on the map, over all its hours
FEWEST_HOURS = 24
LISTED = 5  # constraints in an hour
OUTLIERS = 0.05  # the share of the buses beyond each end of the colour scale


def price_map(study: Study, prices: Floats, binding: Binding) -> Section:
    """``prices`` are [hour, bus]."""
    hours = _shown_hours(prices)
    player = grid_map(study) | {
        "times": [f"hour {hour}" for hour in hours],
        "start": int(np.ptp(prices[hours], axis=1).round(2).argmax()),
        "hours": [_frame(study, prices[hour], binding, hour) for hour in hours],
    }
    text = (
        "Drag the slider to choose the hour. Each hour has its own colour scale. Point at a bus for"
        " its price, or at a line for its name."
    )
    if len(hours) < study.hours:
        text += (
            f" Shown are {len(hours)} of {study.hours:,} hours: the dearest, those in which the"
            " buses differ most, and others at even intervals."
        )
    return Section("Prices on the grid", text, player=player)


def price_text(price: float) -> str:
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
    rows = rows[np.argsort(-np.abs(binding.shadow_price[rows]), kind="stable")]
    flows = rows[binding.branch[rows] >= 0]
    outages = [study.security.contingencies[outage] for outage in binding.outage[flows]]
    lost = {element for outage in outages for element in outage.elements}
    listed = [_in_words(study, binding, row) for row in rows[:LISTED]]
    if len(rows) > LISTED:
        listed.append(f"and {len(rows) - LISTED:,} more")
    return _colour_scale(prices) | {
        "prices": prices.tolist(),
        "state": _extremes(study, prices),
        "binding": listed,
        "limited": np.unique(binding.branch[flows]).tolist(),
        "lost": sorted(int(element) for element in lost if element < study.system.first_unit),
    }


def _colour_scale(prices: Floats) -> dict[str, Any]:
    """One bus behind a full line must not give all the others the same colour."""
    low, high = np.quantile(prices, [OUTLIERS, 1 - OUTLIERS], method="nearest").tolist()
    if low == high:
        low = float(prices.min())
        high = float(prices.max())
    ends = [
        price_text(low) + " or less" * bool(prices.min() < low),
        price_text(high) + " or more" * bool(prices.max() > high),
    ]
    return {"scale": [low, high], "ends": ends if low < high else ["", "one price"]}


def _extremes(study: Study, prices: Floats) -> str:
    if prices.min() == prices.max():
        return f"The price is {price_text(prices[0])} per MWh at every bus."
    cheapest, dearest = (
        f"{price_text(prices[bus])} at {study.grid.names.beside(f'bus:{number}')}"
        for bus in (prices.argmin(), prices.argmax())
        for number in [study.grid.buses.number[bus]]
    )
    return f"The price per MWh ranges from {cheapest} to {dearest}."


def _in_words(study: Study, binding: Binding, row: int) -> str:
    branch = binding.branch[row]
    what = study.system.label(branch) if branch >= 0 else binding.label[row]
    if binding.outage[row] > 0:
        outage = study.security.contingencies[binding.outage[row]]
        what += f", with {study.grid.names.beside(outage.name)} out"
    return f"{what}: shadow price {significant(binding.shadow_price[row])}"
