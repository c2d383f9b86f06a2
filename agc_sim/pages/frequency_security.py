"""What each contingency does to the frequency: the sections of a schedule, and of a screening."""

import math

import numpy as np
import plotly.graph_objects as go

from agc_sim.analyses.frequency_screening import WORST_FOLDER, FrequencyScreening, played_s
from agc_sim.pages import charts
from agc_sim.pages.charts import Chart, closed, plain
from agc_sim.pages.page import Section
from agc_sim.results.frequency import system_in_words
from agc_sim.results.scheduled import ScheduleData

MAP_OUTAGES = 30
WORST_CASES = 20


def schedule_frequency_sections(schedule: ScheduleData) -> list[Section]:
    found = schedule.governors_alone
    if found is None:
        return []
    study = schedule.study
    limits = study.frequency_limits.given if study.frequency_limits else {}
    hours = schedule.hours
    edges = np.arange(study.hours + 1)
    titles = ["Deviation, Hz", "RoCoF, Hz/s", "Largest loss, MW", "Inertia, MW·s"]
    chart = Chart(
        titles + ["Price of inertia, per MW·s and hour"] * bool(limits),
        "hour",
        columns=2,
        height=220,
    )
    for panel, name, values, colour in (
        (0, "largest fall", found.by_hour("fall_hz"), charts.BLUE),
        (0, "largest rise", found.by_hour("rise_hz"), charts.ORANGE),
        (0, "settled", found.by_hour("settled_hz"), charts.GREEN),
        (1, "RoCoF", found.by_hour("rocof_hz_per_s"), charts.PINK),
        (2, "largest loss", hours["largest_loss_mw"], charts.INK),
        (3, "inertia", hours["inertia_mws"], charts.PURPLE),
        *[(4, "price of inertia", hours["inertia_price"], charts.SKY)] * bool(limits),
    ):
        chart.line(panel, edges, closed(np.array(values).round(4)), name, colour, held=True)
    for key, limit in limits.items():
        panel = int(key == "rocof_hz_per_s")
        chart.line(panel, edges[[0, -1]], [limit, limit], "limit", charts.RED, dash="dash")
    chart.figure.update_yaxes(rangemode="tozero").update_layout(margin={"b": 80})
    text = (
        "Each hour's worst outage at the forecast, met by inertia and governors alone. No relay"
        f" sheds load here, and a deviation of {study.dynamics.collapse_hz:g} Hz is a collapse."
    )
    if limits:
        text += (
            " The governors use all their headroom here, but the schedule counts only their primary"
            " reserve. So a limit may bind and yet not be reached."
        )
    if limits and study.schedule.commitment == "optimised":
        text += " Inertia is priced with the commitment relaxed, so that units may be partly on."
    return [Section("Frequency after an outage", f"{text} {system_in_words(study)}", chart.figure)]


def screening_sections(screening: FrequencyScreening) -> list[Section]:
    if screening.table.empty:
        return []
    worst = screening.worst_first.head(WORST_CASES)
    in_full = {name: worst[name].map("{:.3f}".format) for name in ("nadir_hz", "zenith_hz")}
    text = (
        "The command replays the first of these. Run it in the folder of this report. settled_hz is"
        " the deviation at which the governors alone would hold the frequency."
    )
    command = f"agc-sim replay {WORST_FOLDER}"
    table = worst.assign(**in_full)
    return [_nadir_map(screening), Section("The worst trips", text, table=table, command=command)]


def _nadir_map(screening: FrequencyScreening) -> Section:
    study = screening.origin.study
    nadir_hz = screening.table.pivot(index="outage", columns="hour", values="nadir_hz")
    shown = nadir_hz.loc[nadir_hz.min(axis=1).nsmallest(MAP_OUTAGES).index]
    limits = study.frequency_limits
    span_hz = limits.deviation_hz if limits and limits.deviation_hz else 0.01  # of the colours
    chart = Chart(["Lowest frequency, Hz"], "hour", height=max(18 * len(shown) + 40, 170))
    chart.add(
        0,
        go.Heatmap,
        "",
        x=shown.columns,
        y=[plain(study.grid.names.beside(name)) for name in shown.index],
        z=shown.round(3).to_numpy().tolist(),
        colorscale="YlOrRd",
        reversescale=True,
        zmax=study.dynamics.frequency_hz,
        zmin=min(shown.to_numpy().min(), study.dynamics.frequency_hz - span_hz),
        xgap=1,
        ygap=1,
        hovertemplate="%{y}, hour %{x}: %{z:.3f} Hz<extra></extra>",
    )
    chart.figure.update_layout(hovermode="closest").update_yaxes(autorange="reversed", dtick=1)
    chart.figure.update_xaxes(dtick=math.ceil(study.hours / 12))
    text = (
        f"Each trip is played for {played_s(study)} s in the middle of its hour, at the forecast,"
        f" with the AGC and the relays. {system_in_words(study)}"
    )
    if len(shown) < len(nadir_hz):
        text += f" Shown are the {len(shown)} worst of {len(nadir_hz):,} outages."
    return Section("The frequency after each outage", text, chart.figure)
