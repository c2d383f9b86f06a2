"""The page of one run, or of a run beside its what-if."""

import numpy as np
import plotly.graph_objects as go

from agc_sim.analyses.what_if import WhatIfData
from agc_sim.pages import charts
from agc_sim.pages.ac_sections import voltage_sections
from agc_sim.pages.charts import Chart, closed, thinned, time_axis
from agc_sim.pages.dispatch_sections import dispatch_sections
from agc_sim.pages.frequency import area_section, event_sections, reported_section
from agc_sim.pages.page import Page, Section
from agc_sim.pages.replay_map import replay_map
from agc_sim.pages.timelines import event_table, spell_table, timeline
from agc_sim.results.metrics import METRICS, named, of_areas
from agc_sim.results.replayed import ReplayData
from scenarios.events import clock

_HOW = "Drag the slider, or click an event. Point at a line or a bus to read it."


def replay_page(replay: ReplayData) -> Page:
    study = replay.study
    by_area = [name for name in of_areas(study) if name in replay.totals]
    texts = {name: named(name).total_text(replay.totals[name]) for name in by_area}
    reported = reported_section({"": replay})
    events = event_sections({"": replay})
    sections = [
        *reported,
        *(events if replay.is_short else ()),
        *area_section(study, texts),
        Section("The grid", _HOW, player=replay_map({"": replay})),
        Section(
            "Timeline",
            "Grey lines mark the trips. Point at the mark of an action or a refusal to read it.",
            timeline({"": replay}),
            event_table(replay),
        ),
        *voltage_sections({"": replay}),
        *dispatch_sections(replay),
        *(() if replay.is_short else events),
    ]
    if len(replay.violations):
        text = "peak_mw is the most by which the line was over its rating"
        text += ", in MVA." if study.is_ac else "."
        sections.append(Section("Violations", text, table=spell_table(replay.violations)))
    if (checked := replay.ac) is not None:
        text = (
            "Loadings are shares of the rating: MW in the DC model, and MVA in the AC power flow."
        )
        table = checked.assign(time_s=checked["time_s"].map(clock)).rename(
            columns={"time_s": "time"}
        )
        sections.append(Section("AC check", text, table=table))
    sections.append(Section("All totals", table=replay.in_words(METRICS)))
    main = reported[0].title if reported else "Timeline"
    title = f"Replay: {study.title}"
    return Page(title, replay.lead(), replay.overview(), sections, study.credit, main)


def what_if_page(what_if: WhatIfData) -> Page:
    study = what_if.base.study
    pair = {"base": what_if.base, "what if": what_if.fork}
    sections = [
        *reported_section(pair),
        Section("The grid", _HOW, player=replay_map(pair)),
        Section("Both timelines", "The base is dotted, and the what-if solid.", timeline(pair)),
        Section("Their difference", "What-if minus base.", _difference(what_if)),
        *voltage_sections(pair),
        *dispatch_sections(what_if.fork, " in the what-if"),
        *event_sections(pair),
    ]
    return Page(
        f"What if: {study.title}", what_if.lead(), what_if.overview(), sections, study.credit
    )


def _difference(what_if: WhatIfData) -> go.Figure:
    change = what_if.difference
    end_s = what_if.base.end_s
    panels = {
        "Deficit, curtailment and overload, MW": [
            (change[f"{kind}_mw"], kind, charts.HARM_COLOURS[kind])
            for kind in ("deficit", "curtailment", "overload", "disconnected")
        ]
    }
    if what_if.base.origin.dynamics:
        panels["Frequency, Hz"] = [(change["frequency_hz"], "frequency", charts.BLUE)]
        panels["ACE, MW"] = [(change["ace_mw"], "ACE", charts.PINK)]
    x_title, unit_s = time_axis(end_s)
    chart = Chart(list(panels), x_title)
    for panel, traces in enumerate(panels.values()):
        for whole, name, colour in traces:
            series = thinned(whole.round(6))
            x = np.append(series.index, end_s) / unit_s
            chart.line(panel, x, closed(series), name, colour, held=not panel)
    return chart.figure
