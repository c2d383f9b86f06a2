"""The sections on a run's real-time dispatches and its settlement."""

from typing import Any

import pandas as pd

from agc_sim.pages import charts
from agc_sim.pages.dispatch_chart import dispatch_chart
from agc_sim.pages.measured_sections import departure_section
from agc_sim.pages.page import MAX_ROWS, Section
from agc_sim.results.digits import significant
from agc_sim.results.dispatches import SHORTFALLS
from agc_sim.results.replayed import ReplayData
from agc_sim.results.settlement import COLUMNS
from scenarios.errors import counted
from scenarios.events import clock

_SHADES = {"short": charts.ORANGE, "failed": charts.RED}
_SHORTFALL_HEADINGS = (
    *("Energy short, MW", "Up reserve short, MW", "Down reserve short, MW"),
    *("Overload, MW", "Loss beyond the frequency limits, MW"),
)
_SETTLEMENT_HEADINGS = (
    *("Day-ahead MWh", "Deviation MWh", "Day-ahead energy", "Real-time energy"),
    *("Day-ahead reserve", "Real-time reserve", "Its cost", "Profit"),
)


def dispatch_sections(replay: ReplayData, of_which: str = "") -> list[Section]:
    """None for a study with neither a dispatch nor measured outputs."""
    if measured := replay.study.measured:
        return [departure_section(replay, measured, of_which)]
    if replay.dispatches.empty:
        return []
    spells = _insecure_spells(replay)
    figure, menu = dispatch_chart(replay)
    figure.update_layout(shapes=_shades(spells, replay.end_s))
    text = (
        "“All units” is the sum of the generators and storage units, with the price that load pays"
        " on average. "
    )
    text += _on_status(replay.dispatches["status"])
    return [
        Section(f"Real-time dispatch{of_which}", text, figure, _spell_table(spells), menu=menu),
        _settlement(replay, f"Settlement{of_which}"),
    ]


def _on_status(status: "pd.Series[str]") -> str:
    short = (status == "short").sum()
    failed = (status == "failed").sum()
    if not short and not failed:
        return "Every dispatch was secure."
    found = [f"{short:,} fell short (orange)"] * bool(short)
    found += [f"{failed:,} failed (red)"] * bool(failed)
    return (
        f"Of the dispatches, {' and '.join(found)}. The table gives the most that was missing in"
        " each spell. An overload may be one that would follow a contingency."
    )


def _insecure_spells(replay: ReplayData) -> pd.DataFrame:
    """Each run of dispatches with the same status, and its shortfalls furthest from 0."""
    table = replay.dispatches.reset_index()
    table["end_s"] = table["time_s"].shift(-1, fill_value=replay.end_s)
    table["spell"] = (table["status"] != table["status"].shift()).cumsum()
    spells = table[table["status"] != "secure"].groupby("spell")
    shortfalls = spells[[name for name in SHORTFALLS if name in table]]
    most = shortfalls.max()
    least = shortfalls.min()
    times = spells.agg({"time_s": "first", "end_s": "last", "status": "first"})
    return times.join(most.where(most >= -least, least))


def _spell_table(spells: pd.DataFrame) -> pd.DataFrame:
    words = {"From": spells["time_s"].map(clock), "To": spells["end_s"].map(clock)}
    table = pd.DataFrame(words | {"Status": spells["status"]})
    for name, heading in zip(SHORTFALLS, _SHORTFALL_HEADINGS, strict=True):
        if name in spells:
            table[heading] = spells[name].round(2) + 0.0
    return table


def _shades(spells: pd.DataFrame, end_s: int) -> list[dict[str, Any]]:
    unit_s = charts.time_axis(end_s).unit_s
    across = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    return [
        {
            "x0": spell["time_s"] / unit_s,
            "x1": spell["end_s"] / unit_s,
            "fillcolor": charts.faded(_SHADES[spell["status"]], 0.2),
            "line": {"width": 0},
            **across,
        }
        for spell in spells.head(MAX_ROWS).to_dict("records")
    ]


def _settlement(replay: ReplayData, title: str) -> Section:
    settlement = replay.settlement
    amounts = settlement[list(COLUMNS)].round(2) + 0.0
    totals = settlement[list(COLUMNS)].sum(skipna=False).round(2) + 0.0
    text = (
        "The schedule is paid at day-ahead prices, and what a unit delivers beyond or short of it"
        f" at real-time prices. {_on_payments(totals, amounts['profit'])}"
    )
    amounts.insert(0, "unit", settlement["unit"].map(replay.study.grid.names.beside))
    table = amounts[amounts[list(COLUMNS)].any(axis=1)]
    table = table.sort_values("day_ahead_mwh", ascending=False, kind="stable")
    table = pd.concat([totals.to_frame().T.assign(unit="All")[table.columns], table])
    return Section(title, text, table=table.set_axis(["Unit", *_SETTLEMENT_HEADINGS], axis=1))


def _on_payments(totals: "pd.Series[float]", profits: "pd.Series[float]") -> str:
    if totals.isna().any():
        return "The empty cells need day-ahead prices that this schedule lacks."
    day_ahead = totals["day_ahead_energy"] + totals["day_ahead_reserve"]
    real_time = totals["real_time_energy"] + totals["real_time_reserve"]
    text = (
        f"Units and plants get {significant(day_ahead)} a day ahead, and"
        f" {'pay' if real_time < 0 else 'get'} {significant(abs(real_time))} in real time."
    )
    if losing := int((profits < 0).sum()):
        text += f" That leaves {counted(losing, 'unit')} with a loss."
    return text
