"""Our versions of the paper's Figs. 2 and 4 to 8."""

import numpy as np
import plotly.graph_objects as go

from agc_sim.analyses.paper import Paper
from agc_sim.pages import charts
from agc_sim.pages.charts import Chart
from agc_sim.pages.page import Page, Section
from agc_sim.pages.schedule_page import draw_bounds, draw_fan
from agc_sim.pages.wind_pages import draw_chance
from agc_sim.results.scheduled import ScheduleData
from scenarios.wind.process import Purpose

_COLOURS = {"scenario": charts.BLUE, "quantile": charts.ORANGE}
_DASHES = {"heuristic": "solid", "convex": "dash"}


def paper_page(paper: Paper) -> Page:
    days = (
        "measured days"
        if paper.measured
        else "days made from the study's forecast, shifted and scaled"
    )
    boxes = "Convex method, under each path's worst outage. Boxes are over the paths that had any."
    sections = [
        _iterations(paper),
        Section(
            "Fig. 4: the stationary distribution",
            "The two orange tails together hold at most ε.",
            _stationary(paper),
        ),
        Section(
            "Fig. 5: one day",
            "The deficit is that of the actual wind under the worst single outage.",
            _day(paper),
        ),
        Section("Fig. 6: scenario bounds", boxes, _violations(paper, "scenario")),
        Section("Fig. 7: quantile bounds", boxes, _violations(paper, "quantile")),
        Section(
            "Fig. 8: what the convex method saves",
            f"Over {paper.days['saving_percent'].count()} {days}.",
            _savings(paper),
        ),
        Section(
            "Table I",
            "Rank 1 is the cheapest. The probabilities are means over the hours.",
            table=paper.table,
        ),
    ]
    return Page(paper.study.title, paper.lead(), paper.overview(), sections, paper.study.credit)


def _iterations(paper: Paper) -> Section:
    trace = ScheduleData(paper.plans["heuristic", "scenario"]).trace
    hour = trace["hour"].value_counts().idxmax()
    own = trace[trace["hour"] == hour]
    chart = Chart(["Dispatch, MW", "Objective"], "iteration", columns=2)
    x = np.arange(1, len(own) + 1)
    for unit, colour in zip(own.columns[4:], charts.PALETTE, strict=False):
        chart.line(0, x, own[unit], unit, colour, mode="lines+markers")
    chart.line(1, x, own["objective"], "objective", charts.INK, mode="lines+markers", legend=False)
    chart.figure.add_vline(
        (own["part"] == 1).sum() + 0.5, line={"color": charts.GREY, "dash": "dot"}
    )
    text = (
        f"Hour {hour}, which took the most. Part 1 is left of the dotted line, and part 2 right"
        " of it."
    )
    return Section(
        "Fig. 2: the heuristic method's iterations",
        text,
        chart.figure.update_xaxes(dtick=1).update_layout(margin={"b": 80}),
    )


def _stationary(paper: Paper) -> go.Figure:
    chain = paper.study.errors.chains[0]
    tail = paper.study.epsilon.max() / 2
    share = chain.stationary
    x = 100 * chain.errors.mean(axis=0)
    outside = (share.cumsum() < tail) | (share[::-1].cumsum()[::-1] <= tail)
    chart = Chart(["Probability"], "error, % of capacity")
    for name, states, colour in (
        ("within the quantiles", ~outside, charts.BLUE),
        ("outside", outside, charts.ORANGE),
    ):
        chart.bars(0, x[states], share[states], name, colour, width=0.8 * np.median(np.diff(x)))
    return chart.figure.update_layout(barmode="overlay", margin={"b": 80})


def _day(paper: Paper) -> go.Figure:
    study = paper.study
    hours = np.arange(paper.study.hours) + 0.5
    chart = Chart(["(a) Wind, MW", "(b) Scheduled cost", "(c) Deficit, MW"], "hour", height=240)
    draw_fan(chart, study, study.errors.sample(1, range(10_000), Purpose.ASSESSMENT).sum(axis=2))
    for (method, bounds), plan in paper.plans.items():
        if method == "convex":
            draw_bounds(chart, plan, f"{bounds} bounds", _COLOURS[bounds])
        style = f"{method}, {bounds}", _COLOURS[bounds]
        chart.line(1, hours, plan.costs.sum(axis=1), *style, dash=_DASHES[method])
        chart.line(2, hours, paper.actual_mw[method, bounds][:, 0], *style, dash=_DASHES[method])
    return chart.figure.update_layout(margin={"b": 100})


def _violations(paper: Paper, bounds: str) -> go.Figure:
    assessment = paper.assessments["convex", bounds]
    titles = [
        "(a) Surplus, MW",
        "(b) Probability of surplus, %",
        "(c) Deficit, MW",
        "(d) Probability of deficit, %",
    ]
    chart = Chart(titles, "hour", columns=2, height=210)
    for panel, kind, column in ((0, "surplus", 1), (2, "deficit", 0)):
        sizes = assessment.sizes_mw[..., column]
        hour = np.nonzero(sizes)[1]
        mw = sizes[sizes > 0].round(3)
        chart.add(
            panel,
            go.Box,
            "",
            x=hour,
            y=mw,
            marker={"color": charts.HARM_COLOURS[kind], "size": 3},
            line_width=1,
        )
        draw_chance(chart, panel + 1, assessment.hours, kind)
    return chart.figure.update_xaxes(range=[-1, paper.study.hours]).update_layout(
        hovermode="closest"
    )


def _savings(paper: Paper) -> go.Figure:
    chart = Chart(["Days"], "the convex method's saving over the heuristic one, %")
    chart.add(
        0, go.Histogram, "", x=paper.days["saving_percent"], marker_color=charts.BLUE, nbinsx=12
    )
    return chart.figure.update_layout(bargap=0.05)
