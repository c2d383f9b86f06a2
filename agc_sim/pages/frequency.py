"""With dynamics: the frequency, the ACE and the ties, by area."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from agc_sim.pages import charts
from agc_sim.pages.charts import LINES, UNITS, Chart, largest, thinned
from agc_sim.pages.page import Section
from agc_sim.results.control_metrics import BY_AREA, area_column
from agc_sim.results.metrics import METRICS
from agc_sim.results.replayed import ReplayData
from scenarios.events import METER_ACTIONS, clock
from scenarios.study.model import Study

AREAS = len(charts.PALETTE)  # the most that a chart shows
EVENTS = 6
SAME_CHART_S = 90  # Events as close as this share a chart.
BEFORE_S = 60
AFTER_S = 900
SHORTEST_VIEW_S = 30
LONGEST_VIEW_S = 420


def area_titles(study: Study) -> list[str]:
    """Of the panels that ``draw_areas`` fills."""
    has_ties = len(study.area_numbers) > 1
    system = "islanded" if study.dynamics.islanded else "with the interconnection"
    return [f"Frequency, Hz, {system}", "ACE, MW", *["Net export over its schedule, MW"] * has_ties]


def draw_areas(
    chart: Chart,
    first_panel: int,
    replays: Mapping[str, ReplayData],
    span_s: tuple[float, float],
    to_x: Callable[["pd.Index[float]"], "pd.Index[float]"],
) -> None:
    """All but the last replay are dotted. Of many areas, those with the largest ACE are drawn."""
    last = list(replays.values())[-1]
    study = last.study
    tables = {label: _by_area(replay, span_s) for label, replay in replays.items()}
    numbers = sorted(largest([table["ace_mw"] for table in tables.values()], AREAS))
    columns = ("frequency_hz", "ace_mw", "unscheduled_mw")[: len(area_titles(study))]
    for label, table in tables.items():
        is_base = replays[label] is not last
        for number, colour in zip(numbers, charts.PALETTE, strict=False):
            is_live = table["frequency_hz"][number] > 0
            name = f"area {number}" + f", {label}" * is_base
            style: dict[str, Any] = {"dash": "dot" if is_base else "solid", "width": 1.6}
            style["legend"] = len(numbers) > 1 and not is_base
            for panel, column in enumerate(columns, first_panel):
                series = thinned(table[column][number][is_live].round(6))
                chart.line(panel, to_x(series.index), series, name, colour, **style)
            measured_mw = table["measured_ace_mw"][number][is_live]
            if not is_base and _has_faulty_telemetry(last):
                series = thinned(measured_mw.round(6))
                faint = charts.faded(colour, 0.35)
                seen = "ACE as measured" + f", area {number}" * (len(numbers) > 1)
                chart.line(first_panel + 1, to_x(series.index), series, seen, faint, width=1)
    chart.figure.update_yaxes(hoverformat=".4f", **chart.where(first_panel))


def _has_faulty_telemetry(replay: ReplayData) -> bool:
    telemetry = replay.study.dynamics.telemetry
    is_falsified = replay.events["action"].isin(METER_ACTIONS).any()
    return bool(telemetry.delay_s or telemetry.is_random or is_falsified)


def _by_area(replay: ReplayData, span_s: tuple[float, float]) -> dict[str, pd.DataFrame]:
    """For each quantity, a table by time with a column for each area."""
    areas = replay.areas
    if not len(areas):  # It was saved before there were areas.
        steps = replay.steps.reset_index()
        areas = steps[["time_s", "frequency_hz", "ace_mw", "interchange_mw"]]
        areas = areas.assign(area=1, scheduled_mw=0.0, measured_ace_mw=steps["ace_mw"])
    areas = areas[areas["time_s"].between(*span_s)]
    areas = areas.assign(unscheduled_mw=areas["interchange_mw"] - areas["scheduled_mw"])
    names = ("frequency_hz", "ace_mw", "unscheduled_mw", "measured_ace_mw")
    return {name: areas.pivot(index="time_s", columns="area", values=name) for name in names}


def reported_section(replays: Mapping[str, ReplayData]) -> list[Section]:
    """The frequency over the points of the study's ``replay.reported``."""
    last = list(replays.values())[-1]
    points = last.study.replay.reported
    if not (points and last.origin.dynamics):
        return []
    chart = Chart(["Frequency, Hz"], "seconds from the start", height=320)
    end_s = 1.3 * max(point.time_s for point in points)
    for label, replay in replays.items():
        table = _by_area(replay, (0, end_s))["frequency_hz"]
        hz = thinned(table[table > 0].mean(axis=1).dropna().round(6))
        dash = "solid" if replay is last else "dot"
        chart.line(0, hz.index, hz, label or "simulated", charts.BLUE, dash=dash)
    time_s = [point.time_s for point in points]
    reported_hz = [point.frequency_hz for point in points]
    marker = {"size": 11, "symbol": "diamond"}
    chart.line(0, time_s, reported_hz, "reported", charts.RED, mode="markers", marker=marker)
    chart.figure.update_layout(margin={"b": 80}).update_yaxes(hoverformat=".3f")
    text = "Where the study's values were chosen to meet these points, a match is a calibration."
    return [Section("Beside the reported frequency", text, chart.figure)]


def area_section(study: Study, text_of: Mapping[str, str]) -> list[Section]:
    """From the text of each figure, by its name. A lone area's figures are the run's own."""
    numbers = study.area_numbers.tolist()
    if area_column(numbers[0], BY_AREA[0]) not in text_of:
        return []
    columns = {"": [METRICS[name].label for name in BY_AREA]}
    for number in numbers:
        columns[f"area {number}"] = [text_of[area_column(number, name)] for name in BY_AREA]
    text = ""
    if study.dynamics.control == "joint":
        text = "Joint control clears the sum of the ACEs, so an area's own need not return to zero."
    return [Section("By area", text, table=pd.DataFrame(columns))]


def event_sections(replays: Mapping[str, ReplayData]) -> list[Section]:
    """The minutes around each trip, load step or false reading of the last replay."""
    last = list(replays.values())[-1]
    if "frequency_hz" not in last.steps:
        return []
    events = last.events[last.events["action"].isin(["trip", "load_step", *METER_ACTIONS])]
    text = "Set points are dotted, and outputs solid. Double-click a panel to see more time."
    text += " The base's frequency and ACE are dotted." * (len(replays) > 1)
    sections: list[Section] = []
    while len(events) and len(sections) < EVENTS:
        at_s = int(events["time_s"].iloc[0])
        is_near = events["time_s"] <= at_s + SAME_CHART_S
        own = events[is_near]
        names = own["element"].where(own["element"] != "", own["detail"])
        what = ", ".join(own["action"].str.replace("_", " ") + " " + names)
        title = f"{clock(at_s)}: {last.study.grid.names.added_to(what)}"
        sections.append(Section(title, text, _around(replays, at_s)))
        events = events[~is_near]
    return sections


def _around(replays: Mapping[str, ReplayData], time_s: int) -> go.Figure:
    last = list(replays.values())[-1]
    study = last.study
    span_s = (time_s - BEFORE_S, time_s + AFTER_S)
    titles = [*area_titles(study), "Set points and output, MW"]
    has_ratings = bool(np.isfinite(last.tables["ratings"].iloc[0]).any())
    titles += ["The most loaded lines, % of the rating in force"] * has_ratings
    chart = Chart(titles, "seconds from the event", columns=2, height=230)
    draw_areas(chart, 0, replays, span_s, lambda times_s: times_s - time_s)

    panel = len(area_titles(study))
    named = study.grid.names.beside
    output = last.generation.loc[slice(*span_s)]
    targets = last.set_points.loc[slice(*span_s)]
    x = output.index - time_s
    moving = largest([targets - targets.iloc[0], (output - output.iloc[0])[targets.columns]], UNITS)
    for name, colour in zip(sorted(moving), charts.PALETTE, strict=False):
        chart.line(panel, x, output[name], named(name), colour)
        chart.line(panel, x, targets[name], named(name), colour, dash="dot", width=1.2)
    if has_ratings:
        loading = last.loading.loc[slice(*span_s)]
        for name, colour in zip(largest([loading], LINES), charts.PALETTE[::-1], strict=False):
            chart.line(panel + 1, x, 100 * loading[name], named(name), colour)
        limit = {"color": charts.RED, "width": 1, "dash": "dash"}
        chart.figure.add_hline(100, line=limit, **chart.where(panel + 1))
    view_s = _view_s(last.steps.loc[time_s : time_s + LONGEST_VIEW_S, "ace_mw"], time_s)
    chart.figure.update_xaxes(range=[-view_s / 14, view_s], matches="x")
    return chart.figure.update_layout(margin={"b": 90}, xaxis_matches=None)


def _view_s(ace_mw: "pd.Series[float]", time_s: int) -> float:
    """A little longer than the ACE takes to settle."""
    if not len(ace_mw):
        return SHORTEST_VIEW_S
    is_away = (ace_mw - ace_mw.iloc[-1]).abs() > 0.02 * ace_mw.abs().max()
    settled_s = ace_mw.index[is_away].to_numpy().max(initial=time_s) - time_s
    played_s = ace_mw.index[-1] - time_s
    return float(max(min(1.5 * settled_s, played_s), SHORTEST_VIEW_S))
