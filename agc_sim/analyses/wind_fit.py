"""Fit a wind model to measured history, and show how well it matches."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from agc_sim.results import files
from agc_sim.results.summary import Tabulated
from scenarios.arrays import Floats
from scenarios.errors import InputError, counted, printable, suggest
from scenarios.grid.formats import rts_gmlc
from scenarios.tables import History, ReadOptions, read_history
from scenarios.tables.series.joining import group_by_site, joined
from scenarios.wind import fitting
from scenarios.wind.model import WindModel
from scenarios.wind.record import Record, align, make_record

Paths = str | Path | Sequence[str | Path]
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


def read_records(
    history: Paths,
    actual: Paths | None,
    capacity_mw: float | Sequence[float] | None,
    options: dict[str, Any],
) -> list[Record]:
    """Aligned records, led by the total where there are several."""
    paths = _listed(history)
    if len(paths) == 1 and str(paths[0]) == rts_gmlc.NAME and not Path(paths[0]).exists():
        paths = [rts_gmlc.packaged_folder()]
    if len(paths) == 1 and rts_gmlc.is_folder(Path(paths[0])):
        return align(rts_gmlc.read_wind(Path(paths[0])))
    actuals = _listed(actual) or [None] * len(paths)
    for name, listed in (("history", paths), ("actual", actuals)):
        if len(listed) != len(paths) or not listed:
            raise InputError.at(
                "", name, f"has {counted(len(listed), 'value')}; give one for each history file"
            )
    histories = [read_with_notes(*pair, options) for pair in zip(paths, actuals, strict=True)]
    sites = group_by_site(histories)
    histories = _with_capacities(histories, sites, _listed(capacity_mw))
    names = _site_names([Path(paths[site[0]]) for site in sites])
    records = []
    for name, site in zip(names, sites, strict=True):
        read = joined([histories[position] for position in site])
        if len(site) > 1:
            _note(f"{read.source}: these follow each other in time, and are joined as one site")
        frame = read.frame.tz_convert(options.get("timezone") or "UTC")
        records.append(make_record(read.source, name, frame, read.step_s, None))
    aligned = align(records)
    shared = len(aligned[0].times)
    for record in records:
        if len(record.times) > shared:
            steps = f"{shared:,} of its {len(record.times):,} steps"
            _note(f"{record.source}: only the {steps} that all sites share are kept")
    return aligned


def read_with_notes(
    path: str | Path, actual: str | Path | None, options: dict[str, Any]
) -> History:
    known = ReadOptions.__dataclass_fields__.keys()
    for key in options.keys() - known:
        raise InputError.at(path, key, f"unknown option; {suggest(key, known)}")
    actual_path = None if actual is None else Path(actual)
    history = read_history(Path(path), actual_path, ReadOptions(**options))
    for note in history.notes:
        _note(f"{Path(path).name}: {note}")
    return history


def _with_capacities(
    histories: list[History], sites: list[list[int]], capacities: list[float | None]
) -> list[History]:
    """With the capacities that the user gave, for each file or for each site."""
    if not capacities:
        return histories
    if len(capacities) == len(histories):
        by_file = dict(enumerate(capacities))
    elif len(capacities) == len(sites):
        by_file = {file: mw for site, mw in zip(sites, capacities, strict=True) for file in site}
    else:
        problem = f"has {counted(len(capacities), 'value')}; give one for each history file"
        raise InputError.at("", "capacity_mw", problem)
    return [
        history if mw is None else replace(history, frame=history.frame.assign(capacity_mw=mw))
        for history, (_, mw) in zip(histories, sorted(by_file.items()), strict=True)
    ]


def _site_names(paths: list[Path]) -> list[str]:
    stems = [path.stem for path in paths]
    return [
        stem if stems.count(stem) == 1 and stem != "total" else f"{stem}-{number}"
        for number, stem in enumerate(stems, start=1)
    ]


def _note(text: str) -> None:
    logging.getLogger("agc_sim").warning("%s", printable(text))


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def as_date(name: str, value: dt.date | str | None) -> dt.date | None:
    try:
        return dt.date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        raise InputError.at("", name, f"{value!r} is no date; write it as 2024-01-31") from None
