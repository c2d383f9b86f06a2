"""The figure of a whole run against time."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from agc_sim.pages import charts
from agc_sim.pages.action_marks import actions_of, mark_actions
from agc_sim.pages.charts import LINES, UNITS, Chart, closed, largest, thinned, time_axis
from agc_sim.pages.frequency import area_titles, draw_areas
from agc_sim.results.replayed import ReplayData
from scenarios.events import clock

MARKED_TRIPS = 40
ERROR, OUTPUT, LOADING, HARM, FREQUENCY = range(5)  # the first panels
_TITLES = (
    "Total forecast error, MW",
    "Output, MW",
    "The most loaded lines, % of rating",
    "Deficit, curtailment and overload, MW",
)


def event_table(replay: ReplayData) -> pd.DataFrame:
    events = replay.events
    return events.assign(time_s=events["time_s"].map(clock)).rename(columns={"time_s": "time"})


def spell_table(spells: pd.DataFrame) -> pd.DataFrame:
    ends = {"start_s": spells["start_s"].map(clock), "end_s": spells["end_s"].map(clock)}
    return spells.assign(**ends).rename(columns={"start_s": "from", "end_s": "to"})


def timeline(replays: Mapping[str, ReplayData]) -> go.Figure:
    """One run; or two, the first of them dotted."""
    runs = list(replays.values())
    last = runs[-1]
    is_dynamic = "frequency_hz" in last.steps
    stores = largest([run.storage for run in runs], UNITS) if last.storage.size else []
    actions = [actions_of(run.events) for run in runs]
    has_actions = any(len(own) for own in actions)
    titles = [*_TITLES, *area_titles(last.study) * is_dynamic]
    titles += ["Energy in store, MWh"] * bool(stores)
    x_title, unit_s = time_axis(last.end_s)
    chart = Chart(titles + ["Actions and refusals"] * has_actions, x_title, height=170)

    for position, own in enumerate(actions if has_actions else ()):
        mark_actions(chart, len(titles), own, unit_s, is_faint=position < len(runs) - 1)
    _draw_steps(chart, replays, unit_s, is_held=not is_dynamic)
    if is_dynamic:
        draw_areas(chart, FREQUENCY, replays, (0, np.inf), lambda times_s: times_s / unit_s)
    _draw_stores(chart, len(titles) - 1, replays, sorted(stores), unit_s)
    _draw_limits(chart, last, unit_s)
    shapes = [*chart.figure.layout.shapes, *_trip_marks(last, unit_s)]
    return chart.figure.update_layout(shapes=shapes, margin={"b": 100})


def _draw_steps(
    chart: Chart, replays: Mapping[str, ReplayData], unit_s: int, is_held: bool
) -> None:
    runs = list(replays.values())
    lines = largest([run.loading for run in runs], LINES)
    units = largest([own - own.iloc[0] for own in map(_outputs, runs)], UNITS)
    for label, run in replays.items():
        is_base = run is not runs[-1]
        for panel, whole, name, colour in _traces(run, sorted(units), lines):
            series = thinned(whole.round(5))
            chart.line(
                panel,
                np.append(series.index, run.end_s) / unit_s,
                closed(series),
                f"{name}, {label}" if is_base else name,
                colour,
                dash="dot" if is_base else "solid",
                held=is_held,
                width=1.6,
                legend=not is_base,
            )


def _outputs(run: ReplayData) -> pd.DataFrame:
    """With what the links send."""
    return run.generation.join(run.links)


def _traces(
    run: ReplayData, units: list[str], lines: list[str]
) -> Iterator[tuple[int, "pd.Series[float]", str, str]]:
    """Each with its panel, name and colour."""
    steps = run.steps
    loading = run.loading
    outputs = _outputs(run).reindex(columns=units, fill_value=0.0)
    named = run.study.grid.names.beside
    yield ERROR, steps["error_mw"], "error", charts.GREEN
    for name, colour in zip(units, charts.PALETTE, strict=False):
        yield OUTPUT, outputs[name], named(name), colour
    for name, colour in zip(lines, charts.PALETTE[::-1], strict=False):
        yield LOADING, 100 * loading[name], named(name), colour
    for kind in ("deficit", "curtailment", "overload", "disconnected"):
        if kind == "deficit" or steps[f"{kind}_mw"].any():
            yield HARM, steps[f"{kind}_mw"], kind, charts.HARM_COLOURS[kind]
    if "operator_mw" in steps and steps["operator_mw"].any():
        yield HARM, steps["operator_mw"], "covered by the operator", charts.BLUE


def _draw_stores(
    chart: Chart, panel: int, replays: Mapping[str, ReplayData], stores: list[str], unit_s: int
) -> None:
    last = list(replays.values())[-1]
    for label, run in replays.items():
        dash = "solid" if run is last else "dot"
        for store, colour in zip(stores, charts.PALETTE, strict=False):
            if store not in run.storage:  # A fork has added it.
                continue
            stored_mwh = thinned(run.storage[store].round(5))
            name = f"{run.study.grid.names.beside(store)}, MWh"
            name += f", {label}" * (run is not last)
            chart.line(
                panel, stored_mwh.index / unit_s, stored_mwh, name, colour, dash=dash, width=1.6
            )


def _draw_limits(chart: Chart, run: ReplayData, unit_s: int) -> None:
    """The bounds on the error, and the lines' rating."""
    plan = run.origin.plan
    end_h = run.end_s / 3600
    run_hours = np.arange(run.recipe.start_s // 3600, int(np.ceil(end_h)))
    hours = run.study.hour_of[run_hours]
    bounds = plan.bounds.day_ahead or plan.bounds
    low_mw = closed((bounds.total_low_mw * plan.share_not_curtailed)[hours])
    high_mw = closed((bounds.total_high_mw * plan.share_not_curtailed)[hours])
    x = np.append(3600 * run_hours, run.end_s).clip(min=run.recipe.start_s) / unit_s
    chart.band(ERROR, x, low_mw, high_mw, "bounds", charts.GREY, held=True)
    limit = {"color": charts.RED, "width": 1, "dash": "dash"}
    chart.figure.add_hline(100, line=limit, **chart.where(LOADING))


def _trip_marks(run: ReplayData, unit_s: int) -> list[dict[str, object]]:
    trips = run.events.query("action == 'trip'")["time_s"].unique()[:MARKED_TRIPS] / unit_s
    across = {"y0": 0, "y1": 1, "yref": "paper", "line": {"color": charts.GREY, "width": 1}}
    return [{"type": "line", "x0": x, "x1": x, **across} for x in trips]
