"""Fit a wind model to measured history, and show how well it matches."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from agc_sim.analyses.histories import Paths, read_records
from agc_sim.results import files
from agc_sim.results.summary import Tabulated
from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.wind import fitting
from scenarios.wind.model import WindModel
from scenarios.wind.record import Record

MODEL_FILE = "wind-model.json"


@dataclass(frozen=True, eq=False, repr=False)
class WindFitData(Tabulated):
    """``save(folder)`` writes wind-model.json, which a study names as its ``wind_model.chain``."""

    model: WindModel
    records: list[Record]

    @cached_property
    def imitations(self) -> list[Floats]:
        return [
            fitting.imitate(*pair) for pair in zip(self.model.chains, self.records, strict=True)
        ]

    @cached_property
    def match(self) -> pd.DataFrame:
        """series, statistic, data, model. All but correlations are in percent of capacity."""
        rows = []
        for record, drawn in zip(self.records, self.imitations, strict=True):
            data, model = (fitting.statistics(error, record) for error in (record.error, drawn))
            rows += [(record.name, name, data[name], model[name]) for name in data]
        return pd.DataFrame(rows, columns=["series", "statistic", "data", "model"])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"match": self.match}

    def write(self, folder: Path, format: files.Format) -> None:
        super().write(folder, format)
        self.model.save(folder / MODEL_FILE)

    def lead(self) -> list[str]:
        record = self.records[0]
        chain = self.model.chains[0]
        days = record.known.sum() * record.step_s / 86_400
        form = (
            "whose errors follow the forecast level" if len(chain.levels) > 1 else "as in the paper"
        )
        lead = [
            f"Fitted a chain of {len(chain.transitions)} states, {form}, on {days:,.0f} days at a"
            f" step of {record.step_s / 60:g} min."
        ]
        if len(self.records) > 1:
            lead.append(
                "Beside their total, below, it has a series for each site:"
                f" {', '.join(r.name for r in self.records[1:])}."
            )
        if len(chain.margin):
            return [
                *lead,
                (
                    "Cross-validation widens tight bounds at ε = 0.1 by a factor of"
                    f" {chain.margin_at(0.1):.2f}."
                ),
            ]
        return [
            *lead,
            "There are too few whole days to choose a margin for model error, so it has none.",
        ]

    def overview(self) -> pd.DataFrame:
        own = self.match[self.match["series"] == self.records[0].name]
        rows = [(row.statistic, f"{row.data:.2f}", f"{row.model:.2f}") for row in own.itertuples()]
        return pd.DataFrame(rows, columns=["Error, % of capacity", "data", "model"])


def fit_wind(
    history: Paths,
    *,
    actual: Paths | None,
    capacity_mw: float | Sequence[float] | None,
    plain: bool,
    start: dt.date | str | None,
    end: dt.date | str | None,
    credit: str,
    **options: Any,
) -> WindFitData:
    """``agc_sim.fit_wind`` describes the arguments."""
    first = as_date("start", start)
    last = as_date("end", end)
    records = [
        record.between(first, last)
        for record in read_records(history, actual, capacity_mw, options)
    ]
    return WindFitData(fitting.fit_model(records, not plain, credit), records)


def as_date(name: str, value: dt.date | str | None) -> dt.date | None:
    try:
        return dt.date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise InputError.at("", name, f"{value!r} is no date; write it as 2024-01-31") from None
