"""The pages that weigh choices against each other: a comparison, a sweep, a stress search."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from agc_sim.analyses.comparing import NEVER_DIFFERED, ComparisonData
from agc_sim.analyses.regression import Suite
from agc_sim.analyses.stressing import StressData, in_words
from agc_sim.analyses.sweeping import OURS, RULE, SweepData
from agc_sim.pages import charts
from agc_sim.pages.charts import Chart, plain
from agc_sim.pages.page import Page, Section
from agc_sim.results.estimates import Figure
from agc_sim.results.metrics import METRICS, of_areas
from scenarios.errors import counted

_SYMBOLS = ("circle", "square-open", "diamond", "x-thin-open")  # Points may coincide.
_TAILS = ("unserved_mwh", "overload_mwh", "curtailment_mwh")
_COMPARED = (
    "operating_cost",
    "unserved_mwh",
    "overload_mwh",
    "deficit_mwh",
    "disconnected_mwh",
    "curtailment_mwh",
    "loss_of_load_h",
    "reserve_used_mwh",
    "off_table_h",
)


def _colour(position: int) -> str:
    return charts.PALETTE[position % len(charts.PALETTE)]


def _draw_difference(chart: Chart, panel: int, position: int, name: str, figure: Figure) -> None:
    mean, low, high = figure.estimate
    style: dict[str, Any]
    if figure.estimate.is_zero:
        style = {"mode": "markers+text", "text": NEVER_DIFFERED, "textposition": "middle right"}
    else:
        style = {"error_x": charts.errors([mean], [low], [high])}
    chart.line(panel, [mean], [position], name, _colour(position), marker_size=11, **style)
    chart.mark_rough(panel, [mean], [position], [figure.remedy])


def comparison_page(comparison: ComparisonData) -> Page:
    (first, base) = next(iter(comparison.results.items()))
    shown = [
        *_COMPARED,
        *(["nadir_hz", "time_to_restore_s", "ace_energy_mwh"] * base.origin.dynamics),
    ]
    paired = Chart(
        [METRICS[m].title for m in shown],
        "",
        columns=3,
        height=90 + 30 * len(comparison.results),
    )
    for panel, metric in enumerate(shown):
        for position, (name, figures) in enumerate(comparison.figures.items(), 1):
            _draw_difference(paired, panel, position, name, figures[metric])
        paired.figure.add_vline(0, line={"color": charts.GREY, "width": 1}, **paired.where(panel))
    paired.figure.update_yaxes(
        visible=False, range=[len(comparison.results) - 0.3, 0.3]
    ).update_layout(hovermode="closest", showlegend=True)
    tails = Chart([METRICS[m].title for m in _TAILS], "", columns=3)
    for position, (name, result) in enumerate(comparison.results.items()):
        for panel, metric in enumerate(_TAILS):
            worst = result.runs[result.runs[metric] > 0].sort_values(metric, ascending=False)
            rows = np.unique(np.geomspace(1, max(len(worst), 1), 300).astype(int) - 1)[: len(worst)]
            share = 100 * worst["weight"].cumsum().to_numpy()[rows] / len(result.runs)
            tails.line(panel, worst[metric].to_numpy()[rows], share, name, _colour(position))
    tails.figure.update_yaxes(type="log", dtick=1).update_yaxes(
        title_text="% of runs with more", col=1
    ).update_layout(hovermode="closest")
    sections = [
        Section(
            "Paired differences",
            f"Each minus {first}, on the same days. An interval clear of zero is a real"
            " difference, unless it is marked as rough.",
            paired.figure,
        ),
        Section(
            "Tails",
            "How often a run gives more than a given amount. An empty panel means that none gave"
            " any.",
            tails.figure,
        ),
        Section("All metrics", table=comparison.in_words([*METRICS, *of_areas(base.origin.study)])),
    ]
    credits = (part for study in comparison.studies.values() for part in study.credit.split("; "))
    return Page(
        f"Comparison: {comparison.title}",
        comparison.lead(),
        comparison.overview(),
        sections,
        "; ".join(dict.fromkeys(filter(None, credits))),
    )


def sweep_page(sweep: SweepData) -> Page:
    table = sweep.table
    keys = list(sweep.keys)
    risks = {
        "p_violation": "Hours not N-1 secure, %",
        "deficit_mwh": "Deficit, MWh a run",
        "overload_mwh": "Overload, MWh a run",
        "unserved_mwh": "Unserved energy, MWh a run",
        "operating_cost": "Operating cost of a run",
    }
    chart = Chart(list(risks.values()), "cost", columns=3, height=320)
    along = [key for key in keys if key != RULE][:1]  # the key that changes along each curve
    curves = ["study", "strategy", *(key for key in keys if key not in along)]
    varying = [key for key in curves if table[key].nunique() > 1]
    for position, (_, own) in enumerate(table.groupby(curves, sort=False, dropna=False)):
        name = ", ".join(filter(None, (_in_legend(key, own[key].iloc[0], keys) for key in varying)))
        cost = own[own["metric"] == "cost"].dropna(subset="mean")
        labels = (
            [plain(f"{along[0].split('.')[-1]} {value}") for value in cost[along[0]]]
            if along and cost[along[0]].notna().all() and cost[along[0]].ne("").all()
            else None
        )
        for panel, metric in enumerate(risks):
            mean, low, high = (
                (100 if panel == 0 else 1) * own[own["metric"] == metric][c].to_numpy()
                for c in ("mean", "low", "high")
            )
            whiskers = charts.errors(mean, low, np.where(mean > 0, high, 0))
            mode = "lines+markers+text" if panel == 0 and not position else "lines+markers"
            chart.line(
                panel,
                cost["mean"],
                mean,
                name,
                _colour(position),
                mode=mode,
                text=labels,
                textposition="top right",
                cliponaxis=False,
                marker={"size": 10, "symbol": _SYMBOLS[position % len(_SYMBOLS)]},
                error_y=whiskers,
            )
            chart.mark_rough(panel, cost["mean"], mean, own[own["metric"] == metric]["note"])
    chart.figure.update_layout(hovermode="closest", margin={"b": 80}).update_yaxes(
        rangemode="tozero"
    )
    sections = [
        Section(
            "Cost against risk",
            "An hour is N-1 secure if the table would cover every single outage at that hour's"
            " wind.",
            chart.figure,
        )
    ]
    if len(
        notes := table[(table["note"] != "") & ~table["rough"]].drop_duplicates(["study", *keys])
    ):
        in_full = notes[["study", *keys, "note"]].astype(object).fillna("").astype(str)
        sections.append(Section("Notes", table=in_full))
    return Page("Sweep", sweep.lead(), sweep.overview(), sections)


def _in_legend(key: str, value: Any, keys: list[str]) -> str:
    if key == RULE:
        return "with the guarantee" if value == OURS else f"rule {value}"
    if pd.isna(value) or value == "":
        return ""
    return f"{key} {value}" if key in keys else str(value)


def stress_page(stress: StressData) -> Page:
    study = stress.origin.study
    table = stress.sequences
    shown = (
        pd.concat([table.head(1500), stress.by_risk.head(1500)])
        .drop_duplicates("rank")
        .query("probability > 0")
    )
    chart = Chart(["Harm in the hour, MWh"], "probability in a run", height=380)
    for position, (_, own) in enumerate(shown.groupby("depth")):
        marker = {"color": charts.faded(_colour(position), 0.6), "size": 7}
        chart.add(
            0,
            go.Scatter,
            counted(own["depth"].iloc[0], "outage"),
            x=own["probability"],
            y=own["harm_mwh"],
            text=own["sequence"].map(study.grid.names.added_to).map(charts.plain),
            mode="markers",
            marker=marker,
        )
    chart.figure.update_xaxes(type="log", exponentformat="power").update_layout(
        hovermode="closest", margin={"b": 80}
    )
    sections = [
        Section(
            "Harm against probability",
            "Each point is a sequence at its worst hour and wind. Those to fear lie high and to the"
            " right.",
            chart.figure,
        ),
        Section(
            "By harm",
            "The folder events/ has a file for each of these, named by its rank.",
            table=in_words(table.head(stress.top)),
        ),
        Section("By harm times probability", table=in_words(stress.by_risk.head(stress.top))),
    ]
    return Page(f"Stress: {study.title}", stress.lead(), stress.overview(), sections, study.credit)


def suite_page(suite: Suite) -> Page:
    in_full = {  # A value may miss its limit only in a late digit.
        name: suite.checks[name].map("{:,.6g}".format) for name in ("value", "limit")
    }
    checks = Section("Every check", table=suite.checks.assign(**in_full))
    return Page("Regression suite", suite.lead(), suite.overview(), [checks])
