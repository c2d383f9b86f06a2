"""The sections on measured outputs, and on how far a replay leaves them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from agc_sim.pages import charts
from agc_sim.pages.charts import Chart, thinned, time_axis
from agc_sim.pages.page import Section
from agc_sim.results.digits import significant
from agc_sim.results.replayed import ReplayData
from scenarios.arrays import Floats, Ints
from scenarios.measured import MeasuredOutputs
from scenarios.study.measured_balance import balanced_load_mw
from scenarios.study.model import Study
from scheduler.measured_plan import headrooms_mw

_SAME_MW = 1e-3


def measured_section(study: Study, measured: MeasuredOutputs) -> Section:
    hours = measured.times_s // 3600
    load_mw = balanced_load_mw(study, hours, measured.unit_mw, measured.site_mw)
    up_mw, down_mw = headrooms_mw(study, hours, measured.unit_mw, measured.on)
    titles = ["Output, MW", "Load, MW", "Reserve up and down, MW"]
    lines = _Lines(titles, measured.times_s, measured.end_s)
    outputs_mw = _table_mw(study, measured)
    for name, colour in _largest(outputs_mw.max() - outputs_mw.min()):
        lines.draw(0, outputs_mw[name].to_numpy(), study.grid.names.beside(name), colour)
    lines.draw(1, load_mw.sum(axis=1), "load", charts.GREY)
    lines.draw(2, up_mw.sum(axis=1), "reserve", charts.GREEN)
    lines.draw(2, -down_mw.sum(axis=1), "reserve", charts.GREEN)
    text = (
        "The load is what the outputs leave for it. The AGC shares in proportion to the reserves."
    )
    if outputs_mw.shape[1] > len(charts.PALETTE):
        text += f" Shown are the {len(charts.PALETTE)} outputs that vary most."
    return Section("Measured outputs", text, lines.chart.figure)


def departure_section(replay: ReplayData, measured: MeasuredOutputs, of_which: str) -> Section:
    study = replay.study
    title = f"Against the measured outputs{of_which}"
    table_mw = _table_mw(study, measured).reindex(replay.generation.index, method="ffill")
    departure_mw = replay.generation - table_mw
    most_mw = departure_mw.abs().max()
    if most_mw.max() < _SAME_MW:
        return Section(title, "Every unit and plant gave its measured output throughout.")
    lines = _Lines(["Simulated minus measured, MW"], departure_mw.index.to_numpy(), replay.end_s)
    for name, colour in _largest(most_mw[most_mw >= _SAME_MW]):
        lines.draw(0, departure_mw[name].to_numpy(), study.grid.names.beside(name), colour)
    furthest = study.grid.names.beside(str(most_mw.idxmax()))
    text = (
        "Events, the AGC and the dynamics move the units away from the table. The furthest is"
        f" {furthest}, by {significant(most_mw.max())} MW."
    )
    return Section(title, text, lines.chart.figure)


def _table_mw(study: Study, measured: MeasuredOutputs) -> pd.DataFrame:
    """With the columns of a replay's ``generation``."""
    system = study.system
    units_mw = measured.unit_mw[:, study.grid.units.shown]
    plants_mw = measured.site_mw[:, study.sites.is_plant]
    names = [*system.shown_unit_names, *system.names[system.first_plant :]]
    return pd.DataFrame(np.hstack([units_mw, plants_mw]), measured.times_s, names)


def _largest(size: "pd.Series[float]") -> Iterator[tuple[str, str]]:
    """Each name with its colour."""
    return zip(size.nlargest(len(charts.PALETTE)).index, charts.PALETTE, strict=False)


class _Lines:
    """Each value holds until the next time."""

    def __init__(self, titles: list[str], times_s: Ints, end_s: int) -> None:
        self._axis = time_axis(end_s)
        self._edges_s = np.append(times_s, end_s)
        self.chart = Chart(titles, self._axis.title, height=220)
        self.chart.figure.update_layout(showlegend=True, margin={"b": 90})

    def draw(self, panel: int, values: Floats, name: str, colour: str) -> None:
        series = thinned(pd.Series(charts.closed(values).round(3), self._edges_s))
        times = series.index.to_numpy() / self._axis.unit_s
        self.chart.line(panel, times, series.to_numpy(), name, colour, held=True)
