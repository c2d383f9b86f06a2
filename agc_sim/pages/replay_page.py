"""The page of one run, or of a run beside its what-if."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agc_sim.analyses.what_if import WhatIfData
from agc_sim.engine.kernels.common.records import VIOLATION_MW
from agc_sim.pages import charts
from agc_sim.pages.ac_sections import voltage_sections
from agc_sim.pages.charts import Chart, closed, time_axis
from agc_sim.pages.dispatch_sections import dispatch_sections
from agc_sim.pages.frequency import area_section, event_sections, reported_section
from agc_sim.pages.grid_map import grid_map
from agc_sim.pages.page import Page, Section
from agc_sim.pages.timelines import event_table, spell_table, timeline
from agc_sim.results.metrics import METRICS, named, of_areas
from agc_sim.results.replayed import ReplayData
from scenarios.arrays import Ints
from scenarios.events import clock

MAX_FRAMES = 300
MAX_EVENTS = 300
_HOW = "Drag the slider, or click an event. Point at a line or a bus for its name and loading."


def replay_page(replay: ReplayData) -> Page:
    study = replay.origin.study
    by_area = [name for name in of_areas(study) if name in replay.totals]
    texts = {name: named(name).total_text(replay.totals[name]) for name in by_area}
    reported = reported_section({"": replay})
    events = event_sections({"": replay})
    sections = [
        *reported,
        *(events if replay.is_short else ()),
        *area_section(study, texts),
        Section("The grid", _HOW, player=_player({"": replay})),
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
    study = what_if.base.origin.study
    pair = {"base": what_if.base, "what if": what_if.fork}
    change = what_if.difference
    x_title, unit_s = time_axis(what_if.base.end_s)
    chart = Chart(["What-if minus base, MW"], x_title)
    for kind in ("deficit", "curtailment", "overload", "disconnected"):
        x = np.append(change.index, what_if.base.end_s) / unit_s
        chart.line(0, x, closed(change[f"{kind}_mw"]), kind, charts.HARM_COLOURS[kind], held=True)
    sections = [
        *reported_section(pair),
        Section("The grid", _HOW, player=_player(pair)),
        Section("Both timelines", "The base is dotted, and the what-if solid.", timeline(pair)),
        Section("Their difference", figure=chart.figure),
        *voltage_sections(pair),
        *dispatch_sections(what_if.fork, " in the what-if"),
        *event_sections(pair),
    ]
    return Page(
        f"What if: {study.title}", what_if.lead(), what_if.overview(), sections, study.credit
    )


def _harm(replay: ReplayData) -> "pd.Series[float]":
    steps = replay.steps
    return (
        steps["deficit_mw"]
        + steps["overload_mw"]
        + steps["disconnected_mw"]
        + replay.loading.max(axis=1).fillna(0)
    )


def _frames(replays: list[ReplayData]) -> Ints:
    """Every row's time; or, of very many, the events, the worst moments, and an even spread."""
    times = np.unique(np.concatenate([replay.steps.index for replay in replays]))
    if len(times) <= MAX_FRAMES:
        return times
    events = np.concatenate([replay.events["time_s"][:MAX_EVENTS] for replay in replays])
    after = np.add.outer(events[:12], [2, 5, 10, 20, 40, 80, 160]).ravel()
    wanted = np.r_[
        events, after, [_harm(r).idxmax() for r in replays], times[:: len(times) // MAX_FRAMES + 1]
    ]
    return np.unique(times[np.searchsorted(times, wanted, "right") - 1])


def _player(replays: Mapping[str, ReplayData]) -> dict[str, Any]:
    runs = list(replays.values())
    study = runs[0].origin.study
    times = _frames(runs)
    return grid_map(study) | {
        "times": [clock(time_s) for time_s in times],
        "start": int(np.searchsorted(times, runs[-1].steps.index[int(_harm(runs[-1]).argmax())])),
        "runs": [_run(name, replay, times) for name, replay in replays.items()],
    }


def _run(name: str, replay: ReplayData, times: Ints) -> dict[str, Any]:
    system = replay.origin.study.system
    rows = replay.steps.index.searchsorted(times, "right") - 1
    flows_mw = replay.flows.to_numpy()[rows]
    ratings_mw = replay.tables["ratings"].to_numpy()[rows]
    percent = (100 * np.abs(flows_mw) / ratings_mw).round().astype(int)
    percent = np.where(
        np.abs(flows_mw) > ratings_mw + VIOLATION_MW, percent.clip(min=101), percent.clip(max=100)
    )
    sent_mw = replay.links.to_numpy()[rows].round(1) + 0.0
    states = []
    hit = []
    sent = []
    for frame, step in enumerate(replay.steps.iloc[rows].to_dict("records")):
        names = replay.out_at(times[frame])
        out = [system.find(element) for element in names]
        left = system.without(out)
        topology = left.topology
        is_live = left.units[system.grid.units.link_ends[:, 0]]
        sent.append(
            [mw if live else None for mw, live in zip(sent_mw[frame], is_live, strict=True)]
        )
        percent[frame, ~topology.live_branches] = -1
        others = [bus for e in out if e >= system.first_unit for bus in system.buses_of(e)]
        hit.append([int(bus) for bus in (*others, *np.flatnonzero(~topology.live_buses))])
        listed = ", ".join(map(system.grid.names.beside, names))
        words = [f"Out: {listed or 'nothing'}", f"error {step['error_mw']:+,.1f} MW"]
        words += [
            f"{k} {step[f'{k}_mw']:,.1f} MW"
            for k in ("deficit", "curtailment", "overload", "disconnected")
            if step[f"{k}_mw"]
        ]
        states.append(
            " · ".join(
                [*words, f"{step['frequency_hz']:.3f} Hz"] if "frequency_hz" in step else words
            )
        )
    events = [
        {
            "frame": int(np.searchsorted(times, e["time_s"], "right") - 1),
            "text": " ".join(
                filter(
                    None,
                    (
                        clock(e["time_s"]),
                        e["action"].replace("_", " "),
                        system.grid.names.beside(e["element"]),
                        e["cause"] and f"({e['cause']})",
                        e["detail"],
                    ),
                )
            ),
        }
        for e in replay.events.head(MAX_EVENTS).to_dict("records")
    ]
    return {
        "name": name,
        "loading": percent.tolist(),
        "states": states,
        "hit": hit,
        "sent": sent,
        "events": events,
    }
