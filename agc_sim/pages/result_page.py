"""The report on many runs."""

import shlex

import pandas as pd
import plotly.graph_objects as go

from agc_sim.analyses.replaying import replay_run
from agc_sim.control.finding import reference
from agc_sim.pages import charts
from agc_sim.pages.charts import Chart
from agc_sim.pages.frequency import area_section, event_sections
from agc_sim.pages.page import Page, Section
from agc_sim.pages.schedule_page import schedule_sections
from agc_sim.pages.timelines import event_table, timeline
from agc_sim.results.metrics import METRICS, named
from agc_sim.results.scheduled import ScheduleData
from agc_sim.results.simulated import ResultData

SHOWN = 10


def result_page(result: ResultData) -> Page:
    origin = result.origin
    texts = {name: named(name).text(figure) for name, figure in result.figures.items()}
    sections = [
        *schedule_sections(ScheduleData(origin.plan), origin.study),
        Section(
            "Risk by hour",
            "The share of runs with each kind of trouble in an hour, and its interval.",
            _by_hour(result),
        ),
        _culprits(result),
        *area_section(origin.study, texts),
        *_worst_run(result),
        Section("All metrics", table=result.in_words(list(METRICS))),
    ]
    return Page(
        origin.study.title,
        result.lead(),
        result.overview(),
        sections,
        origin.study.credit,
        "Risk by hour",
    )


def _by_hour(result: ResultData) -> go.Figure:
    kinds = ("deficit", "curtailment", "overload")
    is_long = result.origin.study.run_hours > charts.MOST_HOURS
    x_title = "hour (the worst of each day)" if is_long else "hour"
    chart = Chart([f"{kind.capitalize()}, % of runs" for kind in kinds], x_title, columns=3)
    for panel, kind in enumerate(kinds):
        own = result.hours[result.hours["metric"] == f"p_{kind}"]
        if is_long:
            own = own.loc[own.groupby(own["hour"] // 24)["mean"].idxmax()]
        chart.band(
            panel, own["hour"], 100 * own["low"], 100 * own["high"], "", charts.HARM_COLOURS[kind]
        )
        chart.line(
            panel, own["hour"], 100 * own["mean"], kind, charts.HARM_COLOURS[kind], legend=False
        )
        remedies = [result.hourly_figures[f"p_{kind}"][hour].remedy for hour in own["hour"]]
        chart.mark_rough(panel, own["hour"], 100 * own["mean"], remedies)
    return chart.figure.update_yaxes(rangemode="tozero", matches="y").update_layout(
        yaxis_matches=None
    )


def _ranked(result: ResultData, logs: list[pd.DataFrame], key: str) -> pd.DataFrame:
    """The mean energy a run by ``key``, largest first."""
    weights = result.runs.set_index("run")["weight"]
    log = pd.concat([t[["run", key, "energy_mwh"]] for t in logs])
    by_run = (
        (log["energy_mwh"] * log["run"].map(weights).to_numpy())
        .groupby([log[key].to_numpy(), log["run"].to_numpy()])
        .sum()
    )
    sums = (
        pd.DataFrame({"total": by_run, "squares": by_run**2})
        .groupby(level=0)
        .sum()
        .nlargest(SHOWN, "total")
    )
    figures = {
        name: result.from_sums(total, squares, total) for name, total, squares in sums.itertuples()
    }
    rows = [(name, *figure.estimate, figure.remedy) for name, figure in figures.items()]
    return pd.DataFrame(rows, columns=["name", "mean", "low", "high", "remedy"])


def _culprits(result: ResultData) -> Section:
    title = "The worst lines and outages"
    system = result.origin.study.system
    logs = [log for log in (result.violations, result.deficits, result.disconnections) if len(log)]
    if not logs:
        return Section(title, "No line was overloaded, and no load was lost, in any run.")
    outages = _ranked(result, logs, "outages")
    panels = [
        (
            "Harm by the outages in force",
            outages["name"]
            .map(system.grid.names.added_to)
            .replace("", "none (forecast error alone)"),
            outages,
            charts.RED,
        )
    ]
    if len(result.violations):
        lines = _ranked(result, [result.violations], "element")
        panels.insert(
            0,
            (
                "Overload by line",
                lines["name"].map(lambda name: system.label(system.find(name))),
                lines,
                charts.ORANGE,
            ),
        )
    chart = Chart([panel[0] for panel in panels], "MWh a run", height=260, share_x=False)
    for panel, (_, labels, table, colour) in enumerate(panels):
        short = [
            label if len(label) < 60 else f"{label[:50]}… ({i + 1})"
            for i, label in enumerate(labels)
        ]
        chart.ranking(panel, short, table["mean"], colour, table["low"], table["high"])
        chart.mark_rough(panel, table["mean"], list(map(charts.plain, short)), table["remedy"])
    return Section(
        title,
        "Harm is deficit, disconnected load and overload together. Outages are in the order they"
        " came.",
        chart.figure,
    )


def replay_command(result: ResultData, run: int) -> str:
    origin = result.origin
    words = ["agc-sim", "replay", str(result.folder or origin.study.source), "--run", str(run)]
    source = None if origin.strategy is None else reference(origin.strategy)
    if result.folder is None:
        words += ["--seed", str(origin.seed), *["--dynamics"] * origin.dynamics]
        words += ["--boost", repr(origin.boost)] * (origin.boost != 1)
    if source != "lookup":
        words += ["--strategy", source or f"FILE.py:{origin.strategy_name}"]
    return shlex.join(words)


def _worst_run(result: ResultData) -> list[Section]:
    run = result.worst_run
    title = "The worst run"
    command = replay_command(result, run)
    if result.origin.strategy is None:
        return [
            Section(
                title,
                f"Run {run} was the worst. Its strategy is not built in, so name that to"
                " replay it:",
                command=command,
            )
        ]
    replay = replay_run(result.origin, run)
    text = f"{replay.lead()[0]} To replay it:"
    return [
        Section(title, text, timeline({"": replay}), event_table(replay), command),
        *event_sections({"": replay}),
    ]
