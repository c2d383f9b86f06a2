"""The figure of a run's schedule, base points, AGC, output and prices, with a menu of the units."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from agc_sim.pages import charts
from agc_sim.pages.charts import Chart, closed, thinned, time_axis
from agc_sim.pages.page import Menu
from agc_sim.results.replayed import ReplayData
from scenarios.arrays import Floats, Ints

MOST_UNITS = 200  # in the menu
MOST_POINTS = 400_000  # of all their lines together
SPIKE = 10  # times the usual price, above which the scale is compressed
OUTPUT, CORRECTIONS, PRICES = range(3)
_TITLES = ("Output, MW", "Corrections, MW", "Price, per MWh")


class _Style(NamedTuple):
    panel: int
    colour: str
    width: float = 1.5
    dash: str = "solid"
    ramps: bool = True  # with dynamics


_STYLES = {
    "schedule": _Style(OUTPUT, charts.GREY, 2, ramps=False),
    "base point": _Style(OUTPUT, charts.SKY, 3),
    "AGC set point": _Style(OUTPUT, charts.PINK, dash="dot"),
    "output": _Style(OUTPUT, charts.INK, 1),
    "dispatch: base point minus schedule": _Style(CORRECTIONS, charts.BLUE),
    "AGC: output minus base point": _Style(CORRECTIONS, charts.RED, 1.2),
    "day-ahead price": _Style(PRICES, charts.GREY, 2.5),
    "dearest bus": _Style(PRICES, charts.ORANGE, 1),
    "cheapest bus": _Style(PRICES, charts.GREEN, 1),
    "real-time price": _Style(PRICES, charts.PURPLE),
}
Lines = dict[str, "pd.Series[float]"]  # by a name of ``_STYLES``, and by time_s


class _Courses:
    """Of the power and the prices in a replay."""

    def __init__(self, replay: ReplayData) -> None:
        study = replay.study
        plan = replay.origin.plan
        self._replay = replay
        self._times_s = replay.base_points.index.to_numpy()
        self._hours = study.hour_of[self._times_s // 3600]
        names = list(plan.study.system.shown_unit_names)  # A fork may have added stores.
        scheduled_mw = pd.DataFrame(plan.p_mw[self._hours, : len(names)], self._times_s, names)
        self._scheduled_mw = scheduled_mw.reindex(
            columns=replay.base_points.columns, fill_value=0.0
        )
        self.real_time = replay.prices["price"].to_numpy().reshape(len(self._times_s), -1)
        self.day_ahead = np.full(study.load_mw.shape, np.nan)  # [hour, bus]
        if plan.prices:
            self.day_ahead = plan.prices.at_buses

    def units_in_use(self) -> list[str]:
        """Of very many, the largest."""
        units = self._scheduled_mw.columns
        output_mw = self._replay.generation[units]
        peak_mw = np.maximum(output_mw.abs().max(), self._scheduled_mw.abs().max())
        largest = pd.Series(peak_mw)[peak_mw > 1e-3].nlargest(MOST_UNITS).index
        return list(units[units.isin(largest)])

    def of_system(self) -> Lines:
        load_mw = self._replay.study.load_mw.clip(min=0)
        weights = np.where(load_mw.any(axis=1, keepdims=True), load_mw, 1.0)
        prices = {
            "day-ahead price": _mean(self.day_ahead, weights)[self._hours],
            "real-time price": _mean(self.real_time, weights[self._hours]),
            "dearest bus": np.fmax.reduce(self.real_time, axis=1),
            "cheapest bus": np.fmin.reduce(self.real_time, axis=1),
        }
        return self._power(list(self._scheduled_mw.columns)) | self._by_dispatch(prices)

    def of_unit(self, name: str) -> Lines:
        study = self._replay.study
        bus = study.grid.units.bus[study.system.unit_names.index(name)]
        prices = {
            "day-ahead price": self.day_ahead[self._hours, bus],
            "real-time price": self.real_time[:, bus],
        }
        return self._power([name]) | self._by_dispatch(prices)

    def _by_dispatch(self, values: dict[str, Floats]) -> Lines:
        return {name: pd.Series(own, self._times_s) for name, own in values.items()}

    def _power(self, units: list[str]) -> Lines:
        replay = self._replay
        scheduled_mw = self._scheduled_mw[units].sum(axis=1)
        base_mw = replay.base_points[units].sum(axis=1)
        output_mw = replay.generation[units].sum(axis=1)
        lines = {"schedule": scheduled_mw, "output": output_mw}
        if replay.origin.dynamics:
            lines["AGC set point"] = replay.set_points[units].sum(axis=1)
            base_mw = self._ramped(base_mw, output_mw.index.to_numpy())
        return lines | {
            "base point": base_mw,
            "dispatch: base point minus schedule": _minus(base_mw, scheduled_mw),
            "AGC: output minus base point": _minus(output_mw, base_mw),
        }

    def _ramped(self, base_mw: "pd.Series[float]", times_s: Ints) -> "pd.Series[float]":
        """With dynamics, each base point is reached as its interval ends."""
        dispatch = self._replay.study.dispatch
        assert dispatch
        reached_s = np.append(self._times_s[1:], self._times_s[-1] + dispatch.interval_s)
        return pd.Series(np.interp(times_s, reached_s, base_mw), times_s)


def _minus(series: "pd.Series[float]", held: "pd.Series[float]") -> "pd.Series[float]":
    return series - held.reindex(series.index, method="ffill")


def _mean(prices: Floats, weights: Floats) -> Floats:
    """[time] over the buses that have a price."""
    weight = (weights * ~np.isnan(prices)).sum(axis=1)
    return np.asarray(np.nansum(prices * weights, axis=1) / np.where(weight > 0, weight, np.nan))


class _PriceScale:
    """A shortage's price would flatten all others, so the scale is then logarithmic far from 0."""

    def __init__(self, day_ahead: Floats, real_time: Floats) -> None:
        sizes = np.abs(np.append(real_time, day_ahead))
        sizes = sizes[sizes > 0]
        self._usual = float(np.quantile(sizes, 0.25)) if len(sizes) else 1.0
        self._most = float(sizes.max(initial=0))
        self.is_compressed = self._most > SPIKE * self._usual

    def height(self, prices: Floats) -> Floats:
        return np.arcsinh(prices / self._usual) if self.is_compressed else prices

    def ticks(self) -> dict[str, Any]:
        if not self.is_compressed:
            return {}
        decades = 10 ** np.arange(np.round(np.log10(self._usual)), np.log10(self._most) + 1)
        sizes = np.outer(decades, [1, 3] if len(decades) < 5 else [1]).ravel()
        sizes = sizes[sizes > 0.7 * self._usual]  # Smaller ones would crowd the 0.
        prices = np.concatenate([-sizes[::-1], [0], sizes])
        return {"tickvals": self.height(prices), "ticktext": [f"{each:,.10g}" for each in prices]}


def dispatch_chart(replay: ReplayData) -> tuple[go.Figure, Menu]:
    courses = _Courses(replay)
    scale = _PriceScale(courses.day_ahead, courses.real_time)
    of_system = courses.of_system()
    names = [name for name in _STYLES if name in of_system]
    units = courses.units_in_use()
    most = int(np.clip(MOST_POINTS // (len(names) * max(len(units), 1)), 600, charts.MAX_POINTS))
    label_of = replay.study.grid.names.beside
    choices = {"All units": _points(replay, of_system, names, scale, charts.MAX_POINTS)}
    for unit in units:
        choices[label_of(unit)] = _points(replay, courses.of_unit(unit), names, scale, most)

    titles = [*_TITLES[:PRICES], _TITLES[PRICES] + ", on a compressed scale" * scale.is_compressed]
    chart = Chart(titles, time_axis(replay.end_s).title, height=220)
    for position, name in enumerate(names):
        _draw(
            chart, name, replay, {key: own[position] for key, own in choices["All units"].items()}
        )
    chart.figure.update_yaxes(**scale.ticks(), **chart.where(PRICES))
    return chart.figure.update_layout(margin={"b": 110}), Menu("Unit", choices)


def _points(
    replay: ReplayData, lines: Lines, names: list[str], scale: _PriceScale, most: int
) -> dict[str, list[Any]]:
    """As Plotly's ``restyle`` takes them: each attribute, with a value for each line."""
    unit_s = time_axis(replay.end_s).unit_s
    points: dict[str, list[Any]] = {"x": [], "y": [], "customdata": [], "visible": []}
    for name in names:
        series = lines.get(name, pd.Series([np.nan])).round(3)
        series = _without_repeats(thinned(series, most))
        values = closed(series)
        is_price = _STYLES[name].panel == PRICES
        points["x"].append((np.append(series.index, replay.end_s) / unit_s).round(4).tolist())
        points["y"].append(_for_json(scale.height(values) if is_price else values))
        points["customdata"].append(_for_json(values) if is_price else None)
        points["visible"].append(bool(series.notna().any()))
    return points


def _for_json(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.round(4).tolist()]


def _without_repeats(series: "pd.Series[float]") -> "pd.Series[float]":
    """The ends of each level stretch stay."""
    return series[(series != series.shift(1)) | (series != series.shift(-1))]


def _draw(chart: Chart, name: str, replay: ReplayData, points: dict[str, Any]) -> None:
    style = _STYLES[name]
    chart.line(
        style.panel,
        name=name,
        colour=style.colour,
        dash=style.dash,
        width=style.width,
        held=not (replay.origin.dynamics and style.ramps and style.panel != PRICES),
        hovertemplate="%{customdata:,.2f}" if style.panel == PRICES else "%{y:,.1f}",
        **points,
    )
