"""The actions and refusals of a run, as marks on a panel of its timeline."""

import pandas as pd
import plotly.graph_objects as go

from agc_sim.pages import charts
from agc_sim.pages.charts import Chart, plain
from scenarios.events import clock

MOST_IN_A_LANE = 400
_COLUMNS = ["time_s", "action", "element", "cause", "detail"]
_LANES = {  # from the top, with each one's colour and symbol
    "correction": (charts.BLUE, "diamond"),
    "shed": (charts.ORANGE, "triangle-down"),
    "cap": (charts.GREEN, "triangle-down"),
    "transfer": (charts.GREY, "diamond"),
    "start, stop": (charts.PINK, "circle"),
    "open, close": (charts.INK, "square"),
    "refused": (charts.RED, "x"),
}


def actions_of(events: pd.DataFrame) -> pd.DataFrame:
    """Those events that are actions or refusals, with the ``lane`` of each."""
    lane = events["action"].mask(events["action"].isin(["start", "on_line", "stop"]), "start, stop")
    is_switched = lane.isin(["trip", "repair"]) & events["detail"].isin(["opened", "closed"])
    lane = lane.mask(is_switched, "open, close")
    return events.assign(lane=lane)[lane.isin(list(_LANES))]


def mark_actions(
    chart: Chart, panel: int, actions: pd.DataFrame, unit_s: int, is_faint: bool
) -> None:
    """Marks of one lane and time are merged. Of very many, an even spread is shown."""
    for position, (lane, (colour, symbol)) in enumerate(_LANES.items()):
        own = actions[actions["lane"] == lane]
        lines = [_in_words(*event) for event in own[_COLUMNS].itertuples(index=False)]
        by_time = pd.Series(lines, own["time_s"], dtype=str).groupby(level=0).agg("<br>".join)
        shown = by_time.iloc[:: len(by_time) // MOST_IN_A_LANE + 1]
        if len(shown):
            chart.add(
                panel,
                go.Scatter,
                lane,
                x=shown.index.to_numpy() / unit_s,
                y=[position] * len(shown),
                text=shown.tolist(),
                mode="markers",
                marker={"color": colour, "symbol": symbol, "size": 9},
                opacity=0.35 if is_faint else 1,
                hoverinfo="text",
                cliponaxis=False,
                legend=False,
            )
    chart.figure.update_yaxes(
        tickvals=list(range(len(_LANES))),
        ticktext=list(_LANES),
        range=[len(_LANES) - 0.5, -0.5],
        zeroline=False,
        automargin=True,
        **chart.where(panel),
    )


def _in_words(time_s: int, action: str, element: str, cause: str, detail: str) -> str:
    verb = "" if detail in ("opened", "closed") else action.replace("_", " ")
    words = (clock(time_s), verb, element, detail, cause and f"({cause})")
    return plain(" ".join(filter(None, words)))
