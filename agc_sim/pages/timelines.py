"""Figures of a run against time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from agc_sim.pages import charts
from agc_sim.pages.action_marks import actions_of, mark_actions
from agc_sim.pages.charts import Chart, closed
from agc_sim.pages.page import Section
from agc_sim.results.replayed import ReplayData
from scenarios.events import clock

MAX_POINTS = 3000
LINES = 4
UNITS = 6
EVENTS = 6
BEFORE_S = 60
AFTER_S = 900


def event_table(replay: ReplayData) -> pd.DataFrame:
    events = replay.events
    return events.assign(time_s=events["time_s"].map(clock)).rename(columns={"time_s": "time"})


def _thinned(series: "pd.Series[float]") -> "pd.Series[float]":
    """The least and the greatest of each stretch, so that no peak is lost."""
    if len(series) <= MAX_POINTS:
        return series
    groups = series.groupby(np.arange(len(series)) * (MAX_POINTS // 2) // len(series))
    return series.loc[np.union1d(groups.idxmin(), groups.idxmax())]


def _largest(frames: list[pd.DataFrame], count: int) -> list[str]:
    return list(
        pd.concat([frame.abs().max() for frame in frames], axis=1).max(axis=1).nlargest(count).index
    )


def timeline(replays: Mapping[str, ReplayData]) -> go.Figure:
    """One run; or two, the first of them dotted."""
    runs = list(replays.values())
    dynamic = "frequency_hz" in runs[0].steps
    titles = [
        "Total forecast error, MW",
        "Output, MW",
        "The most loaded lines, % of rating",
        "Deficit, curtailment and overload, MW",
    ]
    titles += ["Frequency, Hz", "ACE, MW"] * dynamic
    stores = _largest([run.storage for run in runs], UNITS) if runs[0].storage.size else []
    titles += ["Energy in store, MWh"] * bool(stores)
    actions = [actions_of(run.events) for run in runs]
    has_actions = any(len(own) for own in actions)
    chart = Chart(titles + ["Actions and refusals"] * has_actions, "hour", height=170)
    for position, own in enumerate(actions if has_actions else ()):
        mark_actions(chart, len(titles), own, is_faint=position < len(runs) - 1)
    lines = _largest([run.loading for run in runs], LINES)
    units = _largest([run.generation - run.generation.iloc[0] for run in runs], UNITS)
    for position, (label, run) in enumerate(replays.items()):
        dash = "dot" if position < len(runs) - 1 else "solid"
        steps = run.steps
        loading = run.loading
        traces = [(0, steps["error_mw"], "error", charts.GREEN)]
        traces += [
            (1, run.generation[name], name, c)
            for name, c in zip(sorted(units), charts.PALETTE, strict=False)
        ]
        traces += [
            (2, 100 * loading[name], name, c)
            for name, c in zip(lines, charts.PALETTE[::-1], strict=False)
        ]
        traces += [
            (3, steps[f"{k}_mw"], k, charts.HARM_COLOURS[k])
            for k in ("deficit", "curtailment", "overload", "disconnected")
        ]
        if "operator_mw" in steps:
            traces.append((3, steps["operator_mw"], "covered by the operator", charts.BLUE))
        if dynamic:
            standing = steps[steps["frequency_hz"] > 0]
            traces += [
                (4, standing["frequency_hz"], "frequency", charts.BLUE),
                (5, standing["ace_mw"], "ACE", charts.PINK),
            ]
        for name, colour in zip(sorted(stores), charts.PALETTE, strict=False):
            stored_mwh = _thinned(run.storage[name].round(5))
            trace = f"{name}, MWh" + f", {label}" * (dash == "dot")
            x = stored_mwh.index / 3600
            chart.line(len(titles) - 1, x, stored_mwh, trace, colour, dash=dash, width=1.6)
        for panel, series, name, colour in traces:
            if len(series) and (panel != 3 or series.any() or name == "deficit"):
                series = _thinned(series.round(5))
                x = np.append(series.index, run.end_s if panel < 4 else series.index[-1]) / 3600
                dotted = dash == "dot"
                chart.line(
                    panel,
                    x,
                    closed(series),
                    f"{name}, {label}" if dotted else name,
                    colour,
                    dash=dash,
                    held=not dynamic,
                    width=1.6,
                    legend=not dotted,
                )
    plan = runs[-1].origin.plan
    end_h = runs[-1].end_s / 3600
    hours = runs[-1].origin.study.hour_of[: int(np.ceil(end_h))]
    low, high = (
        closed((bound * plan.share_not_curtailed)[hours])
        for bound in (plan.bounds.total_low_mw, plan.bounds.total_high_mw)
    )
    chart.band(
        0, np.append(np.arange(len(hours)), end_h), low, high, "bounds", charts.GREY, held=True
    )
    chart.figure.add_hline(
        100, line={"color": charts.RED, "width": 1, "dash": "dash"}, **chart.where(2)
    )
    trips = runs[-1].events.query("action == 'trip'")["time_s"].unique()[:40] / 3600
    marks = [
        {
            "type": "line",
            "x0": t,
            "x1": t,
            "y0": 0,
            "y1": 1,
            "yref": "paper",
            "line": {"color": charts.GREY, "width": 1},
        }
        for t in trips
    ]
    return chart.figure.update_layout(
        shapes=[*chart.figure.layout.shapes, *marks], margin={"b": 100}
    )


def event_sections(replay: ReplayData) -> list[Section]:
    """With dynamics: the minutes around each trip or load step."""
    if "frequency_hz" not in replay.steps:
        return []
    events = replay.events.query("action in ('trip', 'load_step')")
    sections = []
    for _, own in list(events.groupby("time_s"))[:EVENTS]:
        what = ", ".join(f"{e.action} {e.element}".replace("_", " ") for e in own.itertuples())
        at_s = int(own["time_s"].iloc[0])
        sections.append(
            Section(
                f"{clock(at_s)}: {what}",
                "Set points are dotted, and outputs solid. Double-click a panel to see the whole"
                " quarter of an hour.",
                _around(replay, at_s),
            )
        )
    return sections


def _around(replay: ReplayData, time_s: int) -> go.Figure:
    rows = slice(time_s - BEFORE_S, time_s + AFTER_S)
    steps = replay.steps.loc[rows].round(6)
    output = replay.generation.loc[rows]
    loading = replay.loading.loc[rows]
    targets = replay.set_points.loc[rows]
    x = steps.index - time_s
    titles = [
        "Frequency, Hz",
        "ACE, MW",
        "Set points and output, MW",
        "The most loaded lines, % of the rating in force",
    ]
    chart = Chart(titles, "seconds from the event", columns=2, height=230)
    standing = steps["frequency_hz"] > 0
    chart.line(
        0, x[standing], steps["frequency_hz"][standing], "frequency", charts.BLUE, legend=False
    )
    chart.line(1, x[standing], steps["ace_mw"][standing], "ACE", charts.PINK, legend=False)
    for name, colour in zip(
        sorted(_largest([targets - targets.iloc[0]], UNITS)), charts.PALETTE, strict=False
    ):
        chart.line(2, x, output[name], name, colour)
        chart.line(2, x, targets[name], name, colour, dash="dot", width=1.2)
    for name, colour in zip(_largest([loading], LINES), charts.PALETTE[::-1], strict=False):
        chart.line(3, x, 100 * loading[name], name, colour)
    chart.figure.add_hline(
        100, line={"color": charts.RED, "width": 1, "dash": "dash"}, **chart.where(3)
    )
    chart.figure.update_xaxes(range=[-30, 420], matches="x")
    return chart.figure.update_layout(margin={"b": 90}, xaxis_matches=None)
