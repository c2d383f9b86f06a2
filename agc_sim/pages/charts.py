"""The look that all figures share, and the few marks that they are made of."""

import html
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from numpy.typing import ArrayLike
from plotly.subplots import make_subplots

from scenarios.arrays import Floats, Ints

# Okabe and Ito's palette, which survives colour blindness.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d55e00"
SKY = "#56b4e9"
PINK = "#cc79a7"
PURPLE = "#5d3a9b"
INK = "#1c2530"
GREY = "#8a96a3"
PALETTE = (BLUE, ORANGE, PINK, RED, SKY, "#7a6a00", PURPLE, INK)
MOST_HOURS = 14 * 24  # A chart of a longer horizon has a point for each day.
TOOLBAR_PX = 26  # Plotly draws its toolbar over the top margin, so the titles start below this.
HARM_COLOURS = {
    "deficit": RED,
    "curtailment": GREEN,
    "surplus": GREEN,
    "overload": ORANGE,
    "disconnected": PINK,
}
LONGEST_IN_SECONDS_S = 300
LONGEST_IN_MINUTES_S = 2 * 3600
MAX_POINTS = 3000
LINES = 4
UNITS = 6


def plain(text: object) -> str:
    """Plotly reads tags in its labels, so a user's text is escaped."""
    return html.escape(str(text), quote=False)


def faded(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


class Chart:
    """Panels in a grid, filled row by row. ``panel`` counts from 0."""

    def __init__(
        self,
        titles: Sequence[str],
        x_title: str,
        *,
        columns: int = 1,
        height: int = 260,
        share_x: bool = True,
    ) -> None:
        self._columns = columns
        rows = -(-len(titles) // columns)
        total = height * rows + 90 + TOOLBAR_PX
        self.figure = make_subplots(
            rows,
            columns,
            subplot_titles=[plain(title) or " " for title in titles],
            shared_xaxes=share_x and columns == 1,
            vertical_spacing=(42 if share_x and columns == 1 else 80) / total,
            horizontal_spacing=0.07,
        )
        self.figure.update_layout(
            template="plotly_white",
            height=total,
            margin={"l": 55, "r": 15, "t": 36 + TOOLBAR_PX, "b": 50},
            font={"family": "system-ui, sans-serif", "size": 13, "color": INK},
            legend={"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"},
            hovermode="x unified",
            modebar={"remove": ["select", "lasso"]},  # Nothing uses a selection.
        )
        self.figure.update_annotations(font_size=14)
        self.figure.update_xaxes(title_text=x_title, row=rows)
        self.figure.update_xaxes(zeroline=False)
        self.figure.update_yaxes(hoverformat=",.4~g", exponentformat="e", minexponent=6)
        self._named: set[str] = set()

    def where(self, panel: int) -> dict[str, int]:
        return {"row": panel // self._columns + 1, "col": panel % self._columns + 1}

    def add(self, panel: int, kind: Any, name: str, **style: Any) -> None:
        """A name appears in the legend once, and one that is empty never."""
        show = bool(name) and name not in self._named and style.pop("legend", True)
        style.pop("legend", None)
        trace = kind(name=plain(name), legendgroup=name, showlegend=show, **style)
        self.figure.add_trace(trace, **self.where(panel))
        if show:
            self._named.add(name)

    def line(
        self,
        panel: int,
        x: ArrayLike,
        y: ArrayLike,
        name: str,
        colour: str,
        *,
        dash: str = "solid",
        held: bool = False,
        **style: Any,
    ) -> None:
        """``held`` draws each value as lasting until the next."""
        line = {
            "color": colour,
            "width": style.pop("width", 2),
            "dash": dash,
            "shape": "hv" if held else "linear",
        }
        mode = style.pop("mode", "lines" if np.size(x) > 1 else "markers")
        self.add(panel, go.Scatter, name, x=x, y=y, mode=mode, line=line, **style)

    def band(
        self,
        panel: int,
        x: ArrayLike,
        low: ArrayLike,
        high: ArrayLike,
        name: str,
        colour: str,
        opacity: float = 0.2,
        *,
        held: bool = False,
    ) -> None:
        self.line(panel, x, low, name, colour, held=held, width=0, hoverinfo="skip", legend=False)
        self.line(
            panel,
            x,
            high,
            name,
            colour,
            held=held,
            width=0,
            hoverinfo="skip",
            fill="tonexty",
            fillcolor=faded(colour, opacity),
        )

    def mark_rough(self, panel: int, x: ArrayLike, y: ArrayLike, remedies: Iterable[str]) -> None:
        """Ring the points that have a remedy, which shows on pointing at them."""
        texts = np.array([remedy and f"rough: {remedy}" for remedy in remedies])
        rough = texts != ""
        if rough.any():
            self.add(
                panel,
                go.Scatter,
                "rough: point at it for what would settle it",
                x=np.asarray(x)[rough],
                y=np.asarray(y)[rough],
                text=texts[rough].tolist(),
                mode="markers",
                marker={"symbol": "circle-open", "size": 13, "color": INK},
                hoverinfo="text",
                cliponaxis=False,
            )
            self.figure.update_layout(showlegend=True)

    def bars(
        self, panel: int, x: ArrayLike, y: ArrayLike, name: str, colour: str, **style: Any
    ) -> None:
        self.add(panel, go.Bar, name, x=x, y=y, marker_color=colour, **style)

    def ranking(
        self,
        panel: int,
        labels: Sequence[str],
        values: ArrayLike,
        colour: str,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        name: str = "",
    ) -> None:
        """Horizontal bars, the first on top."""
        whiskers = None if low is None else errors(values, low, high)
        self.bars(
            panel,
            values,
            [plain(label) for label in labels],
            name,
            colour,
            orientation="h",
            error_x=whiskers,
        )
        self.figure.update_yaxes(
            autorange="reversed", type="category", automargin=True, **self.where(panel)
        )
        self.figure.update_layout(hovermode="closest")


def errors(mean: ArrayLike, low: ArrayLike, high: ArrayLike | None) -> dict[str, Any]:
    above = np.subtract(np.asarray(high), mean)
    below = np.subtract(mean, low)
    return {
        "type": "data",
        "array": above,
        "arrayminus": below,
        "color": INK,
        "thickness": 1,
        "width": 3,
    }


def closed(values: ArrayLike) -> Any:
    """With the last value once more, so that a held line runs to the end of its last step."""
    array = np.asarray(values)
    return np.concatenate([array, array[-1:]])


class Periods(NamedTuple):
    """The points of a chart by hour: the hours, or the days of a long horizon."""

    hours: int

    @property
    def starts(self) -> Ints:
        return np.arange(0, self.hours, 24 if self.hours > MOST_HOURS else 1)

    @property
    def edges(self) -> Ints:
        return np.append(self.starts, self.hours)

    @property
    def title(self) -> str:
        return "hour (the mean of each day)" if self.hours > MOST_HOURS else "hour"

    def means(self, hourly: Floats) -> Floats:
        return np.asarray(np.add.reduceat(hourly, self.starts) / np.diff(self.edges))


class TimeAxis(NamedTuple):
    title: str
    unit_s: int


def time_axis(end_s: int) -> TimeAxis:
    """For a run of this length."""
    if end_s <= LONGEST_IN_SECONDS_S:
        return TimeAxis("second", 1)
    if end_s <= LONGEST_IN_MINUTES_S:
        return TimeAxis("minute", 60)
    return TimeAxis("hour", 3600)


def thinned(series: "pd.Series[float]", most: int = MAX_POINTS) -> "pd.Series[float]":
    """The least and the greatest of each stretch, so that no peak is lost."""
    if len(series) <= most:
        return series
    groups = series.fillna(0).groupby(np.arange(len(series)) * (most // 2) // len(series))
    return series.loc[np.union1d(groups.idxmin(), groups.idxmax())]


def largest(frames: list[pd.DataFrame], count: int) -> list[str]:
    """The columns that reach furthest from 0 in any of the frames."""
    peaks = pd.concat([frame.abs().max() for frame in frames], axis=1).max(axis=1)
    return list(peaks.nlargest(count).index)
