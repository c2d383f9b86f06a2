"""The sections on what a schedule costs and pays."""

import numpy as np
import pandas as pd

from agc_sim.pages import charts
from agc_sim.pages.charts import Chart, Periods, closed
from agc_sim.pages.page import Section
from agc_sim.pages.price_map import limit_in_words, outage_in_words, price_map
from agc_sim.results.digits import significant
from agc_sim.results.scheduled import ScheduleData
from scenarios.arrays import Floats
from scenarios.errors import counted
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.prices import NONE, Binding, MarginalPrices
from scheduler.pricing import IDLE_RESERVE_MW

RANKED_OUTAGES = 10
_RESERVE_COLOURS = (
    charts.BLUE,
    charts.ORANGE,
    charts.GREEN,
    charts.PINK,
    charts.PURPLE,
    charts.GREY,
)


def price_sections(schedule: ScheduleData) -> list[Section]:
    plan = schedule.plan
    prices = plan.prices
    if prices is None:
        text = (
            "This schedule has no prices, since an earlier release saved it. Schedule the study"
            " again to get them."
        )
        return [_costs(schedule), Section("Prices", text)]
    if np.isnan(prices.energy).all():
        text = "No hour has prices: the solver failed, or the time limit or Ctrl-C came first."
        return [_costs(schedule), Section("Prices", text)]
    return [
        _costs(schedule),
        _by_hour(plan, prices),
        price_map(plan, prices),
        _what_binds(plan.study, prices.binding),
        _payments(schedule),
    ]


def _costs(schedule: ScheduleData) -> Section:
    periods = Periods(schedule.study.hours)
    chart = Chart(["Cost of an hour"], periods.title)
    for (kind, costs), colour in zip(schedule.hourly_costs.items(), charts.PALETTE, strict=False):
        name = f"{kind}: {significant(costs.sum())}"
        chart.bars(0, periods.starts, periods.means(costs), name, colour)
    chart.figure.update_layout(barmode="relative", bargap=0.1, margin={"b": 80})
    text = (
        "The legend gives the totals. Starts include stops. Penalties are the prices of withheld"
        " wind and solar, of accepted overloads and of reserve shortages."
    )
    return Section("Costs", text, chart.figure)


def _by_hour(plan: Plan, prices: MarginalPrices) -> Section:
    periods = Periods(plan.study.hours)
    reserves_mw = {
        " ".join(kind): held_mw * (held_mw > IDLE_RESERVE_MW)
        for kind, held_mw in plan.reserves_mw.items()
        if (held_mw > IDLE_RESERVE_MW).any()
    }
    titles = ["Energy, per MWh", *["Reserve, per MW and hour"] * bool(reserves_mw)]
    chart = Chart(titles, periods.title, columns=len(titles), height=300)

    def draw(panel: int, values: Floats, weights: Floats, name: str, colour: str) -> None:
        means = closed(_weighted_means(periods, values, weights))
        chart.line(panel, periods.edges, means, name, colour, held=True)

    at_buses = prices.at_buses
    lowest = closed(np.fmin.reduceat(at_buses.min(axis=1), periods.starts))
    highest = closed(np.fmax.reduceat(at_buses.max(axis=1), periods.starts))
    chart.line(0, periods.edges, highest, "dearest bus", charts.RED, held=True, width=1.5)
    chart.line(0, periods.edges, lowest, "cheapest bus", charts.SKY, held=True, width=1.5)
    load_mw = plan.study.load_mw.clip(min=0)
    has_load = load_mw.any(axis=1, keepdims=True)
    draw(0, at_buses, np.where(has_load, load_mw, 1), "load pays", charts.INK)
    for (name, held_mw), colour in zip(reserves_mw.items(), _RESERVE_COLOURS, strict=False):
        if name in prices.of_reserves:
            draw(1, prices.of_reserves[name], held_mw, name, colour)
    chart.figure.update_layout(margin={"b": 80}).update_yaxes(rangemode="tozero", col=2)
    text = "A bus's price is the cost of one more MW of demand there, with the commitment fixed."
    if reserves_mw:
        text += " A reserve's price can differ by unit: its line is the mean over the MW held."
    if len(periods.starts) < periods.hours:
        text += " The cheapest and the dearest bus are those of the whole day."
    return Section("Prices by hour", text, chart.figure)


def _weighted_means(periods: Periods, values: Floats, weights: Floats) -> Floats:
    """[period] of arrays [hour, any]. NaN where nothing has both a value and a weight."""
    weight = periods.means((weights * ~np.isnan(values)).sum(axis=1))
    total = periods.means(np.nansum(values * weights, axis=1))
    return total / np.where(weight > 0, weight, np.nan)


def _what_binds(study: Study, binding: Binding) -> Section:
    if not len(binding.hour):
        return Section("What binds", "No rating and no need for reserve adds to the cost.")
    keys = ["label", "outage", "branch"]
    rows = pd.DataFrame({key: getattr(binding, key) for key in (*keys, "shadow_price")})
    limits = rows.groupby(keys)["shadow_price"].agg(["count", "max", "sum"]).reset_index()
    limits = limits.sort_values("sum", ascending=False, kind="stable")
    words = [limit_in_words(study, binding, *key) for key in limits[keys].to_numpy().tolist()]
    table = pd.DataFrame(
        {
            "Limit": words,
            "Hours": limits["count"].to_numpy(),
            "Highest shadow price": limits["max"].to_numpy(),
            "Sum over the hours": limits["sum"].to_numpy(),
        }
    )
    text = (
        "A shadow price is what one more MW of rating, or one MW less of a need for reserve, would"
        " save in an hour. It holds for a small change, with the commitment fixed. The dearest"
        f" limit is {words[0]}. It binds in {counted(table['Hours'][0], 'hour')}."
    )
    figure = _by_outage(study, limits).figure if limits["outage"].max() > 0 else None
    return Section("What binds", text, figure, table)


def _by_outage(study: Study, limits: pd.DataFrame) -> Chart:
    """Which outage makes the schedule expensive."""
    is_flow = limits["branch"] != NONE
    names = [
        outage_in_words(study, outage, is_own_flow) or "no outage"
        for outage, is_own_flow in zip(limits["outage"], is_flow, strict=True)
    ]
    parts = {"ratings": limits["sum"] * is_flow, "reserve": limits["sum"] * ~is_flow}
    sums = pd.DataFrame(parts).groupby(np.array(names)).sum()
    sums = sums.loc[sums.sum(axis=1).nlargest(RANKED_OUTAGES).index]
    title = "The dearest outages: their shadow prices, summed over the hours"
    chart = Chart([title], "", height=26 * len(sums) + 30)
    for part, colour in (("ratings", charts.PURPLE), ("reserve", charts.ORANGE)):
        chart.ranking(0, list(sums.index), sums[part], colour, name=part)
    chart.figure.update_layout(barmode="stack", legend_traceorder="normal", margin={"b": 50})
    return chart


def _payments(schedule: ScheduleData) -> Section:
    payments = schedule.payments
    amounts = payments[["energy", "reserve", "cost", "make_whole"]].round(2) + 0.0
    if amounts.isna().any(axis=None):
        return Section("Payments", "They are not known, since some hours have no prices.")
    totals = amounts.sum().map(significant)
    text = (
        f"At these prices, units and plants get {totals['energy']} for energy and"
        f" {totals['reserve']} for reserve. Their own costs are {totals['cost']}."
    )
    if losing := int((amounts["make_whole"] > 0).sum()):
        text += (
            f" It would take {totals['make_whole']} more to make whole the"
            f" {counted(losing, 'unit')} whose costs are not covered."
        )
    amounts.insert(0, "unit", payments["unit"].map(schedule.study.grid.names.beside))
    table = amounts[amounts.iloc[:, 1:].any(axis=1)]
    table = table.sort_values("energy", ascending=False, kind="stable")
    table.columns = pd.Index(["Unit", "For energy", "For reserve", "Its cost", "Make-whole"])
    return Section("Payments", text, table=table)
