"""Fit a wind model to measured history, and show how well it matches."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agc_sim.analyses.histories import Paths, read_records
from agc_sim.results import files
from agc_sim.results.summary import Tabulated
from scenarios.arrays import Floats
from scenarios.errors import InputError, printable
from scenarios.progress import Progress, silent
from scenarios.wind import drift, fitting
from scenarios.wind.joint_margin import MOST_SITES
from scenarios.wind.model import WindModel
from scenarios.wind.record import Record

MODEL_FILE = "wind-model.json"
_DRIFT_REMEDY = (
    "Tight bounds may then miss more often than ε. Let them adapt: set schedule.recent_history in"
    " a study, or use --adapt in a backtest."
)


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

    @cached_property
    def periods(self) -> pd.DataFrame:
        """series, first, last, and each period's bias and spread with their standard errors."""
        tables = [
            drift.by_period(chain, record).assign(series=record.name)
            for chain, record in zip(self.model.chains, self.records, strict=True)
        ]
        return pd.concat(tables, ignore_index=True)[["series", *drift.COLUMNS]]

    @cached_property
    def drifts(self) -> dict[str, list[str]]:
        """In words, for each series."""
        by_series = self.periods.groupby("series", sort=False)
        return {str(name): drift.find_drifts(own) for name, own in by_series}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"match": self.match, "periods": self.periods}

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
        return [*lead, *self._margins_in_words(), *self._drift_in_words()]

    def _margins_in_words(self) -> list[str]:
        first = self.model.chains[0]
        if not len(first.margin):
            return [
                "There are too few whole days to choose a margin for model error, so it has none."
            ]
        own = first.margin_at(0.1)
        sentences = [f"Cross-validation widens tight bounds at ε = 0.1 by a factor of {own:.2f}."]
        sites = self.model.chains[1:] or self.model.chains
        subject = "all sites together" if len(sites) > 1 else "this site"
        further = [
            f"{joint.by_hour(np.array([0.1]), np.array([False]))[0]:.2f} for"
            f" {'a whole day' if joint.guarantee == 'day' else 'an hour'}"
            for joint in sites[0].joint_margins
        ]
        if further:
            sentences.append(f"For {subject} there is a further factor: {', and '.join(further)}.")
        elif len(sites) > MOST_SITES:
            sentences.append(f"More than {MOST_SITES} sites get no further margin together.")
        return sentences

    def _drift_in_words(self) -> list[str]:
        drifting = [name for name, found in self.drifts.items() if found]
        if not drifting:
            return []
        return [f"The error of {', '.join(drifting)} drifts with time. {_DRIFT_REMEDY}"]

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
    progress: Progress = silent,
    **options: Any,
) -> WindFitData:
    """``agc_sim.fit_wind`` describes the arguments."""
    first = as_date("start", start)
    last = as_date("end", end)
    records = [
        record.between(first, last)
        for record in read_records(history, actual, capacity_mw, options)
    ]
    model = fitting.fit_model(records, not plain, credit)
    promises = fitting.joint_promises(len(records))
    model = fitting.with_joint_margins(model, records, not plain, promises, progress)
    fit = WindFitData(model, records)
    _warn_of_drift(fit)
    return fit


def _warn_of_drift(fit: WindFitData) -> None:
    for name, found in fit.drifts.items():
        for text in found:
            logging.getLogger("agc_sim").warning("%s", printable(f"{name}: {text}"))


def as_date(name: str, value: dt.date | str | None) -> dt.date | None:
    try:
        return dt.date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise InputError.at("", name, f"{value!r} is no date; write it as 2024-01-31") from None
