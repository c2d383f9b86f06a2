"""The sections on a schedule."""

from dataclasses import replace

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from agc_sim.pages import charts
from agc_sim.pages.charts import Chart, Periods, closed, plain
from agc_sim.pages.frequency_security import schedule_frequency_sections
from agc_sim.pages.measured_sections import measured_section
from agc_sim.pages.page import Page, Section
from agc_sim.pages.price_sections import price_sections
from agc_sim.results.digits import significant
from agc_sim.results.scheduled import ScheduleData
from scenarios.arrays import Floats
from scenarios.study.model import Study
from scenarios.wind.process import Purpose
from scheduler.plan import Plan

NAMED_UNITS = 8
CAPPED_SITES = 8
MAP_OUTAGES = 70
MAP_UNITS = 20
MAP_HOURS = 24


def schedule_page(schedule: ScheduleData) -> Page:
    study = schedule.study
    dispatch, *others = schedule_sections(schedule, study)
    sections = [dispatch, *([] if study.measured else price_sections(schedule)), *others]
    return Page(
        f"Schedule: {study.title}", schedule.lead(), schedule.overview(), sections, study.credit
    )


def schedule_sections(schedule: ScheduleData, study: Study) -> list[Section]:
    plan = schedule.plan
    if plan.study.measured:
        return [measured_section(plan.study, plan.study.measured)]
    sections = [Section("Dispatch and reserves", " ".join(schedule.lead()), _dispatch(plan))]
    if schedule.security_cost is not None:
        sections.append(_security_cost(schedule.security_cost))
    sections += schedule_frequency_sections(schedule)
    if len(study.sites):
        sections.append(Section("Wind and its bounds", _about_fan(plan), _fan(plan, study)))
    if plan.bounds.cap_mw is not None:
        sections.append(_caps(plan))
    if len(study.storage):
        sections.append(_storage(plan))
    if len(study.links):
        sections.append(_links(plan))
    if plan.up_mw.any() or plan.down_mw.any():  # With no reserves, the table moves nothing.
        sections.append(_table(plan))
    if len(shortages := schedule.requirements.query("shortage_mw > 0")):
        text = "The schedule holds less than these requirements ask, and pays for the shortage."
        sections.append(Section("Reserve shortages", text, table=shortages))
    if len(plan.accepted.mw):
        text = (
            "The guarantee excludes these. Each is the most that the line gets over its rating"
            " after that outage."
        )
        sections.append(Section("Accepted overloads", text, table=schedule.overloads))
    return sections


def _dispatch(plan: Plan) -> go.Figure:
    study = plan.study
    periods = Periods(study.hours)
    hours = periods.starts
    means = periods.means
    chart = Chart(["Dispatch, MW", "Reserve up and down, MW"], periods.title, columns=2, height=340)
    size_mwh = (np.abs(plan.p_mw) + plan.up_mw + plan.down_mw).sum(axis=0)
    order = np.argsort(-size_mwh[study.grid.units.shown], kind="stable")
    named = np.sort(order[:NAMED_UNITS])
    rest = order[NAMED_UNITS:]
    groups = [
        (study.grid.names.beside(study.system.unit_names[u]), [u], colour)
        for u, colour in zip(named, charts.PALETTE, strict=False)
    ]
    groups += [(f"{len(rest)} other units", list(rest), charts.GREY)] * bool(len(rest))
    for name, units, colour in groups:
        for panel, values in ((0, plan.p_mw), (1, plan.up_mw), (1, -plan.down_mw)):
            chart.bars(panel, hours, means(values[:, units].sum(axis=1)), name, colour)
    if study.sites.is_plant.any():
        name = "wind and solar" if any(n.startswith("solar") for n in study.sites.names) else "wind"
        chart.bars(
            0,
            hours,
            means(plan.site_mw.sum(axis=1)),
            name,
            charts.GREEN,
        )
    chart.line(0, hours, means(study.load_mw.sum(axis=1)), "load", charts.INK, dash="dot")
    return chart.figure.update_layout(barmode="relative", bargap=0.1)


def draw_fan(chart: Chart, study: Study, paths_mw: Floats) -> None:
    """Of the total errors [path, step], around the forecast."""
    per_hour = study.errors.steps_per_hour
    steps = paths_mw.shape[1]
    forecast = np.repeat(study.sites.forecast_mw.sum(axis=1), per_hour)[:steps]
    time_h = np.arange(steps + 1) / per_hour
    for tail in (0.005, 0.05, 0.25):
        low, high = (closed(forecast + q) for q in np.quantile(paths_mw, [tail, 1 - tail], axis=0))
        chart.band(0, time_h, low, high, "model", charts.GREEN, 0.18, held=True)
    chart.line(0, time_h, closed(forecast), "forecast", charts.GREEN, held=True)
    if study.actual_error_mw is not None:
        chart.line(
            0,
            time_h,
            closed(forecast + study.actual_error_mw[:steps].sum(axis=1)),
            "actual",
            charts.RED,
            held=True,
        )


def draw_bounds(chart: Chart, plan: Plan, name: str, colour: str, dash: str = "dash") -> None:
    forecast = np.minimum(plan.study.sites.forecast_mw, plan.bounds.caps_mw).sum(axis=1)
    edges = np.arange(plan.study.hours + 1)
    for bound in (plan.bounds.total_low_mw, plan.bounds.total_high_mw):
        chart.line(0, edges, closed(forecast + bound), name, colour, dash=dash, held=True)


def _security_cost(split: pd.DataFrame) -> Section:
    chart = Chart(["Cost", "Wind and solar expected to be withheld, MWh"], "", columns=2)
    colours = [charts.GREY, charts.BLUE, charts.GREEN, charts.ORANGE]
    for panel, column in enumerate(("cost", "withheld_mwh")):
        added = split[column].round(2)
        base = added.cumsum() - added
        chart.add(panel, go.Bar, "", x=split["step"], y=added, base=base, marker_color=colours)
    chart.figure.update_yaxes(rangemode="tozero", tickformat=",~f")
    text = (
        "Each bar is what its step adds to those before it. Each schedule may be above its own"
        " optimum by its gap, so a smaller step says little."
    )
    if "plain dispatch" in split["step"].tolist():
        text = f"The plain dispatch keeps the ratings with no outage, at the forecast. {text}"
    gap = [f"{gap:.2%}" if np.isfinite(gap) else "not known" for gap in split["gap"]]
    return Section("What security costs", text, chart.figure, split.round(2).assign(gap=gap))


def _about_fan(plan: Plan) -> str:
    text = "The shading holds 50%, 90% and 99% of the paths that the error model draws."
    rule = plan.study.schedule.rule
    if plan.bounds.day_ahead:
        text += (
            " The dotted bounds are for that day-ahead error, which tertiary reserve and the"
            " real-time dispatch meet. Secondary reserve is held for the short-term error, between"
            " the dashed bounds."
        )
    elif rule == "99%":
        text += " The rule holds reserves for the errors between the dashed bounds."
    elif plan.study.schedule.is_by_rule:
        return f"{text} The rule takes no account of them."
    else:
        text += " The table is guaranteed between the dashed bounds."
    if plan.bounds.cap_mw is not None:
        text += " They are on what the caps let through."
    return text


def _fan(plan: Plan, study: Study) -> go.Figure:
    what = (
        "Output available"
        if study.sites.is_plant.all()
        else "Output available, less the error in load"
    )
    chart = Chart([f"{what}, MW"], "hour", height=320)
    shaded_h = min(study.hours, charts.MOST_HOURS)
    paths_mw = study.errors.sample(0, range(1000), Purpose.ASSESSMENT, shaded_h)
    draw_fan(chart, study, paths_mw.sum(axis=2))
    if shaded_h < study.hours:
        chart.figure.update_xaxes(range=[0, shaded_h], title_text="hour (the first two weeks)")
    draw_bounds(chart, plan, "short-term bounds" if plan.bounds.day_ahead else "bounds", charts.INK)
    if day_ahead := plan.bounds.day_ahead:
        draw_bounds(chart, replace(plan, bounds=day_ahead), "day-ahead bounds", charts.INK, "dot")
    if (plan.site_mw < study.sites.forecast_mw).any():
        scheduled = closed(plan.site_mw.sum(axis=1))
        chart.line(
            0,
            np.arange(study.hours + 1),
            scheduled,
            "forecast after scheduled curtailment",
            charts.BLUE,
            held=True,
        )
    return chart.figure


def _caps(plan: Plan) -> Section:
    """Of the plants that are expected to withhold most."""
    sites = plan.study.sites
    cap_mw = plan.bounds.caps_mw
    withheld_mwh = plan.study.withheld_mw(cap_mw).sum(axis=0)
    capped = np.flatnonzero(np.isfinite(cap_mw).any(axis=0))
    shown = np.sort(capped[np.argsort(-withheld_mwh[capped], kind="stable")[:CAPPED_SITES]])
    amounts = map(significant, withheld_mwh.round(2)[shown])
    titles = [
        f"{plan.study.grid.names.beside(sites.names[site])}, MW: {mwh} MWh withheld"
        for site, mwh in zip(shown, amounts, strict=True)
    ]
    chart = Chart(titles, "hour", columns=min(len(shown), 2), height=220)
    edges = np.arange(plan.study.hours + 1)
    for panel, site in enumerate(shown):
        own_mw = np.minimum(cap_mw[:, site], sites.capacity_mw[site])
        forecast_mw = sites.forecast_mw[:, site]
        chart.line(panel, edges, closed(forecast_mw), "forecast", charts.GREEN, held=True)
        chart.line(panel, edges, closed(own_mw), "cap", charts.RED, dash="dash", held=True)
    chart.figure.update_yaxes(rangemode="tozero").update_layout(margin={"b": 80})
    text = (
        "A plant gives the least of its cap and what is available. In an hour with no cap, the line"
        " is at its capacity. The energy withheld is the mean over the forecast errors."
    )
    if len(shown) < len(capped):
        text += f" Shown are {len(shown)} of {len(capped)} plants with a cap."
    return Section("Caps", text, chart.figure)


def _storage(plan: Plan) -> Section:
    """Of the stores with the most energy."""
    study = plan.study
    shown = np.sort(np.argsort(-study.storage.energy_mwh, kind="stable")[:NAMED_UNITS])
    titles = ["Output, MW: below 0 it charges", "Energy held, MWh"]
    chart = Chart(titles, "hour", columns=2, height=260)
    edges = np.arange(study.hours + 1)
    stored_mwh = plan.stored_mwh.round(6)
    for store, colour in zip(shown, charts.PALETTE, strict=False):
        unit = study.grid.units.stores[store]
        name = study.grid.names.beside(study.system.unit_names[unit])
        p_mw = closed(plan.p_mw[:, unit])
        low_mw = p_mw - closed(plan.down_mw[:, unit])
        high_mw = p_mw + closed(plan.up_mw[:, unit])
        chart.line(0, edges, p_mw, name, colour, held=True)
        chart.band(0, edges, low_mw, high_mw, name, colour, held=True)
        chart.line(1, edges, stored_mwh[:, store], name, colour)
    chart.figure.update_yaxes(rangemode="tozero").update_layout(margin={"b": 80})
    text = (
        "The shading is the reserve. A store holds the energy to give it for its sustain_h, and the"
        " guarantee lasts that long."
    )
    if len(shown) < len(study.storage):
        text += f" Shown are {len(shown)} of {len(study.storage)} stores."
    return Section("Storage", text, chart.figure)


def _links(plan: Plan) -> Section:
    """Of those that send the most."""
    study = plan.study
    sent_mw = study.sent_mw(plan.p_mw).round(6)
    shown = np.sort(np.argsort(-np.abs(sent_mw).sum(axis=0), kind="stable")[:NAMED_UNITS])
    chart = Chart(["Sent, MW"], "hour", height=260)
    for link, colour in zip(shown, charts.PALETTE, strict=False):
        name = study.system.label(study.system.link_elements[link])
        chart.line(0, np.arange(study.hours + 1), closed(sent_mw[:, link]), name, colour, held=True)
    chart.figure.update_layout(showlegend=True, margin={"b": 80})
    text = "Above 0, a link sends from its first bus to its second."
    if len(shown) < len(study.links):
        text += f" Shown are {len(shown)} of {len(study.links)} links."
    return Section("Links", text, chart.figure)


def _table(plan: Plan) -> Section:
    """The rows that differ most from the base case's, for the units that hold the most reserve."""
    study = plan.study
    peak = int(plan.p_mw.sum(axis=1).argmax())
    held = (plan.up_mw + plan.down_mw).sum(axis=0)[study.grid.units.shown]
    units = np.sort(np.argsort(-held, kind="stable")[:MAP_UNITS])
    rows = plan.table.rows(peak, slice(None))
    apart = sum(np.abs(part - part[0]).sum(axis=1) for part in rows[:2]) + np.abs(
        rows.offset_mw
    ).sum(axis=1)
    outages = np.sort(np.argsort(-np.r_[np.inf, apart[1:]], kind="stable")[:MAP_OUTAGES])
    x = [plain(study.grid.names.beside(study.security.contingencies[k].name)) for k in outages]

    def maps(hour: int) -> list[list[list[float]]]:
        return [
            part[np.ix_(outages, units)].T.round(3).tolist()
            for part in plan.table.rows(hour, slice(None))[:3]
        ]

    titles = [
        "d_up: participation factors in a shortage",
        "d_down: participation factors in a surplus",
        "offset, MW: the response to the outage",
    ]
    chart = Chart(titles, "", height=max(20 * len(units) + 50, 170))
    for panel, z in enumerate(maps(peak)):
        top = chart.figure.get_subplot(panel + 1, 1).yaxis.domain
        bar = {"y": sum(top) / 2, "len": top[1] - top[0] + 0.04, "thickness": 12}
        limits = {"zmin": -1, "zmax": 1} if panel < 2 else {"zmid": 0}
        y = [plain(study.grid.names.beside(study.system.unit_names[u])) for u in units]
        chart.add(
            panel,
            go.Heatmap,
            "",
            x=x,
            y=y,
            z=z,
            colorscale="RdBu",
            colorbar=bar,
            xgap=1,
            ygap=1,
            **limits,
        )
    hours = sorted({peak, *np.linspace(0, study.hours - 1, MAP_HOURS).round().astype(int).tolist()})
    buttons = [{"label": f"hour {h}", "method": "restyle", "args": [{"z": maps(h)}]} for h in hours]
    menu = {
        "buttons": buttons,
        "active": hours.index(peak),
        "x": 0,
        "xanchor": "left",
        "y": 1,
        "yanchor": "bottom",
        "pad": {"b": 4},
    }
    margin = {"t": 50 + charts.TOOLBAR_PX, "b": 80}
    chart.figure.update_layout(updatemenus=[menu], hovermode="closest", margin=margin)
    chart.figure.update_xaxes(
        tickfont_size=10, tickangle=-60, dtick=1, type="category"
    ).update_yaxes(autorange="reversed", dtick=1)
    text = (
        "How the AGC divides an imbalance among the units after each outage. A unit with a red,"
        " negative factor moves against the others, to relieve a line."
    )
    if len(outages) < len(apart) or len(units) < len(held):
        text += (
            f" Shown are {len(outages)} of {len(apart):,} rows and {len(units)} of {len(held)}"
            " units."
        )
    return Section("The lookup table", text, chart.figure)
