"""The sections of pages that show an AC power flow."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from agc_sim.analyses.ac_screening import AcScreening
from agc_sim.pages import charts
from agc_sim.pages.charts import Chart, closed, thinned, time_axis
from agc_sim.pages.page import Section
from agc_sim.pages.timelines import spell_table
from agc_sim.results.replayed import ReplayData

_LOWEST_BUSES = 4


def voltage_sections(replays: Mapping[str, ReplayData]) -> list[Section]:
    """One run; or two, the first of them dotted. The table is of the last."""
    last = list(replays.values())[-1]
    if not last.study.is_ac:
        return []
    x_title, unit_s = time_axis(last.end_s)
    chart = Chart(["The lowest voltages, and the highest, per unit", "Losses, MW"], x_title)
    lowest_pu = np.fmin.reduce([run.voltages.min() for run in replays.values()])
    buses = last.voltages.columns[lowest_pu.argsort()[:_LOWEST_BUSES]]
    for label, run in replays.items():
        traces = [(0, run.voltages[bus], f"bus {bus}") for bus in buses]
        traces += [(0, run.voltages.max(axis=1), "highest"), (1, run.steps["losses_mw"], "losses")]
        for (panel, whole, name), colour in zip(traces, charts.PALETTE, strict=False):
            series = _held_up_to_gaps(whole.round(5))
            x = np.append(series.index, run.end_s) / unit_s
            dash = "solid" if run is last else "dot"
            name += f", {label}" * (run is not last)
            chart.line(
                panel,
                x,
                closed(series),
                name,
                colour,
                dash=dash,
                held=True,
                width=1.6,
                legend=run is last,
            )
    text = "A gap is a time with no solution, or with that bus cut off."
    spells = spell_table(last.voltage_violations.sort_values("beyond_pu", ascending=False))
    if len(spells):
        text += " The table has each spell beyond a bus's limits, worst first."
    return [Section("Voltages", text, chart.figure, spells if len(spells) else None)]


def _held_up_to_gaps(whole: "pd.Series[float]") -> "pd.Series[float]":
    """Thinned, with each gap's ends. A line would otherwise lack its last step before a gap."""
    is_gap = whole.isna()
    is_edge = is_gap != is_gap.shift(fill_value=False)
    kept = whole[whole.index.isin(thinned(whole).index) | is_edge]
    last_steps: pd.Series[float] = whole.shift()[is_edge & is_gap]
    return pd.concat([last_steps, kept]).sort_index(kind="stable")


def knots_section(screening: AcScreening) -> Section:
    by_hour = screening.table.groupby("hour")
    titles = ["Highest loading, % of rating", "Largest deficit, MW", "Lowest voltage, per unit"]
    chart = Chart(titles, "hour", columns=3)
    for panel, series, name, colour in (
        (0, 100 * by_hour["dc_loading"].max(), "DC", charts.GREY),
        (0, 100 * by_hour["loading"].max(), "AC", charts.BLUE),
        (1, by_hour["deficit_mw"].max(), "deficit", charts.ORANGE),
        (2, by_hour["lowest_pu"].min(), "voltage", charts.GREEN),
    ):
        chart.line(panel, series.index, series, name, colour, mode="lines+markers")
    text = (
        "Each listed outage, with the total error at its bounds and where the correction bends. A"
        " state holds if it has a solution, and no deficit, surplus or overload. The worst come"
        " first."
    )
    return Section("The table under AC", text, chart.figure, screening.worst_first)
