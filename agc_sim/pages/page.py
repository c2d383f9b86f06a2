"""A page: the answer in words, a short table, then sections of figures and tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from agc_sim.results.digits import significant

MAX_ROWS = 200


class Menu(NamedTuple):
    """It chooses the data of a section's figure, which starts with the first choice."""

    label: str
    choices: dict[str, dict[str, list[Any]]]  # by label, as Plotly's ``restyle`` takes them


@dataclass(frozen=True, eq=False)
class Section:
    title: str
    text: str = ""
    figure: Figure | None = None
    table: pd.DataFrame | None = None
    command: str = ""
    player: dict[str, Any] | None = None  # the data of the grid view
    menu: Menu | None = None


@dataclass(frozen=True, eq=False)
class Page:
    title: str
    lead: Sequence[str]
    overview: pd.DataFrame
    sections: Sequence[Section]
    credit: str = ""
    main: str = ""  # the title of the section whose figure stands for the page; else the first

    def main_figure(self) -> Figure:
        figures = {s.title: s.figure for s in self.sections if s.figure is not None}
        return figures.get(self.main) or next(iter(figures.values()), Figure())

    def html(self) -> str:
        plotly = get_plotlyjs() if any(s.figure is not None for s in self.sections) else ""
        return (
            _templates()
            .get_template("page.html")
            .render(page=self, plotly=plotly, version=version("agc-sim"))
        )


def fragment(lead: Sequence[str], overview: pd.DataFrame) -> str:
    """For a notebook."""
    return _templates().get_template("fragment.html").render(lead=lead, overview=overview)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if pd.isna(value) else significant(value)
    return str(value)


def _rows(table: pd.DataFrame) -> list[list[str]]:
    return [[_cell(value) for value in row] for row in table.head(MAX_ROWS).itertuples(index=False)]


def _in_script(figure: Figure) -> str:
    """JSON that cannot end the element that holds it."""
    return str(figure.to_json()).replace("<", "\\u003c")


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "assets")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"rows": _rows, "in_script": _in_script}
    environment.globals["max_rows"] = MAX_ROWS
    return environment
