"""The pages on wind models and bounds: a fit, an assessment, a backtest."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from agc_sim.analyses.assessing import AssessmentData
from agc_sim.analyses.backtesting import BacktestData
from agc_sim.analyses.wind_fit import WindFitData
from agc_sim.pages import charts
from agc_sim.pages.ac_sections import knots_section
from agc_sim.pages.charts import Chart
from agc_sim.pages.frequency_security import screening_sections
from agc_sim.pages.page import Page, Section
from scenarios.arrays import Floats
from scenarios.wind.record import Record, lagged_correlation


def fit_page(fit: WindFitData) -> Page:
    text = (
        "The model's errors are drawn for the history's own forecasts. Errors are in percent of"
        " capacity."
    )
    sections = [
        Section(f"Series {r.name}", text, _match(r, drawn))
        for r, drawn in zip(fit.records, fit.imitations, strict=True)
    ]
    sections.append(_drift(fit))
    if len(fit.records) > 1:
        names = [record.name for record in fit.records[1:]]
        table = pd.DataFrame(
            fit.model.correlation[1:, 1:].round(2), pd.Index(names, name=" "), names
        ).reset_index()
        sections.append(Section("Correlation of the sites' errors", table=table))
    return Page("Wind model", fit.lead(), fit.overview(), sections, fit.model.credit)


def _drift(fit: WindFitData) -> Section:
    titles = ["Bias, in standard deviations", "Spread, as a multiple of its mean"]
    chart = Chart(titles, "", columns=2)
    for number, (name, own) in enumerate(fit.periods.groupby("series", sort=False)):
        first = pd.to_datetime(own["first"])
        middle = first + (pd.to_datetime(own["last"]) - first) / 2
        colour = charts.PALETTE[number % len(charts.PALETTE)]
        for panel, column in enumerate(("bias", "spread")):
            reach = 2 * own[f"{column}_se"]
            whiskers = charts.errors(own[column], own[column] - reach, own[column] + reach)
            style: dict[str, Any] = {
                "mode": "lines+markers",
                "error_y": whiskers | {"color": colour},
            }
            chart.line(panel, middle, own[column], str(name), colour, **style)
    found = [f"In {name}, {text}." for name, texts in fit.drifts.items() for text in texts]
    text = "Each point is one period, against the model at the same forecasts."
    text += " The bars are two standard errors. " + (" ".join(found) or "No drift was found.")
    return Section("Drift", text, chart.figure.update_layout(margin={"b": 80}))


def _match(record: Record, drawn: Floats) -> go.Figure:
    titles = [
        "Quantiles of the error",
        "5% and 95% quantiles, by forecast",
        "Correlation over time",
    ]
    chart = Chart(titles, "", columns=3, height=280)
    known = record.known
    shares = np.r_[0.001, np.linspace(0.005, 0.995, 100), 0.999]
    level = record.level[known]
    group = np.digitize(
        level, np.unique(np.quantile(level, np.linspace(0, 1, 13)[1:-1])), right=True
    )
    lags_h = list(range(1, 25))
    per_hour = 3600 // record.step_s
    for name, error, colour in (
        ("data", record.error, charts.INK),
        ("model", drawn, charts.ORANGE),
    ):
        percent = 100 * error[..., known]
        chart.line(0, 100 * shares, np.quantile(percent, shares), name, colour)
        middles = [100 * level[group == g].mean() for g in np.unique(group)]
        for share in (0.05, 0.95):
            chart.line(
                1,
                middles,
                [np.quantile(percent[..., group == g], share) for g in np.unique(group)],
                name,
                colour,
            )
        chart.line(
            2, lags_h, [lagged_correlation(error, lag * per_hour) for lag in lags_h], name, colour
        )
    for panel, title in enumerate(("% of steps below", "forecast, % of capacity", "hours apart")):
        chart.figure.update_xaxes(title_text=title, **chart.where(panel))
    return chart.figure.update_layout(margin={"b": 80})


def draw_chance(chart: Chart, panel: int, hours: pd.DataFrame, kind: str) -> None:
    colour = charts.HARM_COLOURS.get(kind, charts.INK)
    low, mean, high = (100 * hours[f"p_{kind}{end}"] for end in ("_low", "", "_high"))
    chart.band(panel, hours["hour"], low, high, "", colour)
    chart.line(panel, hours["hour"], mean, kind, colour, legend=False)
    chart.figure.update_yaxes(rangemode="tozero", **chart.where(panel))


def assessment_page(assessment: AssessmentData) -> Page:
    study = assessment.plan.study
    hours = assessment.hours
    kinds = ("deficit", "surplus", "overload")
    chance = Chart(
        ["Any violation, %", *(f"{k.capitalize()}, %" for k in kinds)],
        "hour",
        columns=2,
        height=220,
    )
    for panel, kind in enumerate(("violation", *kinds)):
        draw_chance(chance, panel, hours, kind)
    if assessment.has_promise:
        chance.line(0, hours["hour"], 100 * study.epsilon, "ε", charts.GREY, dash="dash")
    size = Chart([f"{kind.capitalize()}, MW" for kind in kinds], "hour", columns=3)
    for panel, kind in enumerate(kinds):
        size.line(panel, hours["hour"], hours[f"{kind}_peak_mw"], "largest", charts.GREY)
        when = hours[f"{kind}_mw"] / hours[f"p_{kind}"].where(hours[f"p_{kind}"] > 0)
        size.line(
            panel, hours["hour"], when, "mean, when there is any", charts.BLUE, mode="lines+markers"
        )
    causes = "share is the part of all sampled steps in which that outage would bring it about."
    sections = [
        *(screening_sections(assessment.screening) if assessment.screening else ()),
        *([knots_section(assessment.ac_screening)] if assessment.ac_screening else ()),
        Section(
            "Probability by hour",
            "Of the paths for which some single outage would bring it about.",
            chance.figure,
        ),
        Section(
            "Size by hour",
            "Under each path's worst outage.",
            size.figure.update_yaxes(rangemode="tozero"),
        ),
        Section(
            "Causes",
            causes if len(assessment.causes) else "There were none.",
            table=assessment.causes,
        ),
    ]
    return Page(
        f"Assessment: {study.title}",
        assessment.lead(),
        assessment.overview(),
        sections,
        study.credit,
    )


def backtest_page(backtest: BacktestData) -> Page:
    study = backtest.study
    hours = backtest.hours
    series = Chart(["Total error and its bounds, MW"], "", height=340)
    times = pd.to_datetime(hours["date"]) + pd.to_timedelta(hours["hour"], "h")
    series.band(
        0,
        times,
        hours["low_mw"].round(2),
        hours["high_mw"].round(2),
        "bounds",
        charts.BLUE,
        0.25,
        held=True,
    )
    series.line(0, times, hours["error_mw"].round(2), "error", charts.INK, width=1, held=True)
    series.line(
        0,
        times[hours["missed"]],
        hours["error_mw"][hours["missed"]].round(2),
        "missed",
        charts.RED,
        mode="markers",
        marker_size=4,
    )
    series.figure.update_xaxes(
        rangeslider_visible=True, range=[times.iloc[0], times.iloc[min(len(times), 24 * 21) - 1]]
    )
    sections = [
        Section("How often the bounds missed", "The dashed line is ε.", _misses(backtest)),
        *([_adaptation(backtest)] if backtest.adapts else []),
        Section(
            "Hour by hour",
            "Drag the strip below to move through the period. A miss inside the band is that of"
            " one site, or of one step within the hour.",
            series.figure,
        ),
        Section(
            "By month",
            "Deficit and curtailment are from the real wind, with no outages.",
            table=backtest.in_words(backtest.by_month),
        ),
    ]
    return Page(f"Backtest: {study.title}", backtest.lead(), backtest.overview(), sections)


def _misses(backtest: BacktestData) -> go.Figure:
    """Of hours, or of days where the guarantee is for the day."""
    study = backtest.study
    panels = [
        ("Hours, by month, %", backtest.by_month, "missed"),
        ("Hours, by forecast level, %", backtest.by_level, "missed"),
    ]
    if study.schedule.guarantee == "day":
        panels = [
            ("Days, by month, %", backtest.by_month, "days_missed"),
            ("Days, over the whole period, %", backtest.overall, "days_missed"),
        ]
    chart = Chart([title for title, _, _ in panels], "", columns=2)
    for panel, (_, table, column) in enumerate(panels):
        mean, low, high = (100 * table[f"{column}{end}"] for end in ("", "_low", "_high"))
        whiskers = charts.errors(mean, low, high)
        chart.bars(panel, table.iloc[:, 0], mean, "", charts.SKY, error_y=whiskers)
        chart.figure.add_hline(
            100 * study.epsilon.max(),
            line={"color": charts.RED, "dash": "dash"},
            **chart.where(panel),
        )
    return chart.figure.update_xaxes(type="category")


def _adaptation(backtest: BacktestData) -> Section:
    study = backtest.study
    days = backtest.hours.groupby("date")
    dates = pd.to_datetime(days.size().index)
    is_for_day = study.schedule.guarantee == "day"
    unit = "Days" if is_for_day else "Hours"
    chart = Chart(["Factor on the margin", f"{unit} missed so far, %"], "", height=200)
    factor = days["adaptation"]
    if not is_for_day:
        chart.line(0, dates, factor.first(), "first hours", charts.ORANGE, width=1, held=True)
    name = "all hours" if is_for_day else "later hours"
    chart.line(0, dates, factor.last(), name, charts.BLUE, held=True)
    if is_for_day:
        so_far = days["missed"].any().expanding().mean()
    else:
        so_far = days["missed"].sum().cumsum() / days.size().cumsum()
    epsilon = study.epsilon.max()
    chart.line(1, dates, 100 * so_far, "missed", charts.INK)
    chart.line(1, dates, np.full(len(dates), 100 * epsilon), "ε", charts.RED, dash="dash")
    chart.figure.update_yaxes(rangemode="tozero", **chart.where(1))
    text = "The factor rises after a day with many misses, and falls slowly while the bounds hold."
    return Section("How the bounds adapted", text, chart.figure)
