"""From a user's wind histories to one record for each site."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.errors import InputError, counted, printable, suggest
from scenarios.grid.formats import rts_gmlc
from scenarios.tables import Data, History, ReadOptions, read_history
from scenarios.tables.series.joining import group_by_site, joined
from scenarios.wind.record import Record, align, make_record

Paths = str | Data | Sequence[str | Data]


def read_records(
    history: Paths,
    actual: Paths | None,
    capacity_mw: float | Sequence[float] | None,
    options: dict[str, Any],
) -> list[Record]:
    """Aligned records, led by the total where there are several."""
    sources = _sources("history", history)
    if folder := _rts_gmlc_folder(sources):
        if options.get("where"):
            raise InputError.at(folder, "where", "does not apply to RTS-GMLC; leave it out")
        return align(rts_gmlc.read_wind(folder))
    histories = _read_each(sources, actual, options)
    sites = group_by_site(histories)
    histories = _with_capacities(histories, sites, _listed(capacity_mw))
    names = _site_names([sources[site[0]] for site in sites])
    records = []
    for name, site in zip(names, sites, strict=True):
        read = _joined_with_note([histories[position] for position in site])
        frame = read.frame.tz_convert(options.get("timezone") or "UTC")
        records.append(make_record(read.source, name, frame, read.step_s, None))
    aligned = align(records)
    shared = len(aligned[0].times)
    for record in records:
        if len(record.times) > shared:
            steps = f"{shared:,} of its {len(record.times):,} steps"
            _note(f"{record.source}: only the {steps} that all sites share are kept")
    return aligned


def read_with_notes(path: Paths, actual: Paths | None, options: dict[str, Any]) -> History:
    """The history of one site, which may come in several files."""
    histories = _read_each(_sources("path", path), actual, options)
    if len(histories) == 1:
        return histories[0]
    first, *others = group_by_site(histories)
    if others:
        problem = (
            f"does not continue {histories[first[0]].source}, with the same columns and keys and "
            "equal values at shared times, so it is another site; read each site on its own"
        )
        raise InputError.at(histories[others[0][0]].source, "", problem)
    whole = _joined_with_note([histories[position] for position in first])
    notes = [f"{Path(part.source).name}: {note}" for part in histories for note in part.notes]
    return replace(whole, notes=(*notes, *whole.notes))


def _sources(argument: str, given: Paths | None) -> list[Data]:
    sources: list[Data] = []
    for item in _listed(given):
        if isinstance(item, pd.DataFrame | pd.Series):
            sources.append(item)
        elif isinstance(item, str | PathLike):
            sources.append(Path(item))
        else:
            problem = f"cannot be read from {type(item).__name__}; give a path or a DataFrame"
            raise InputError.at("", argument, problem)
    return sources


def _rts_gmlc_folder(sources: list[Data]) -> Path | None:
    if len(sources) != 1 or not isinstance(path := sources[0], Path):
        return None
    if str(path) == rts_gmlc.NAME and not path.exists():
        return rts_gmlc.packaged_folder()
    return path if rts_gmlc.is_folder(path) else None


def _read_each(sources: list[Data], actual: Paths | None, options: dict[str, Any]) -> list[History]:
    """Each file or DataFrame with its actual. The reader's notes go to the log."""
    actuals: Sequence[Data | None] = _sources("actual", actual) or [None] * len(sources)
    for argument, given in (("history", sources), ("actual", actuals)):
        if len(given) != len(sources) or not given:
            problem = f"has {counted(len(given), 'value')}; give one for each history file"
            raise InputError.at("", argument, problem)
    known = ReadOptions.__dataclass_fields__.keys()
    for key in options.keys() - known:
        place = sources[0] if isinstance(sources[0], Path) else ""
        raise InputError.at(place, key, f"unknown option; {suggest(key, known)}")
    histories = []
    for number, (source, own_actual) in enumerate(zip(sources, actuals, strict=True), start=1):
        name = type(source).__name__ + (f" {number}" if len(sources) > 1 else "")
        if isinstance(source, Path):
            name = source.name
        history = read_history(source, own_actual, ReadOptions(**options), name=name)
        for note in history.notes:
            _note(f"{name}: {note}")
        histories.append(history)
    return histories


def _joined_with_note(parts: list[History]) -> History:
    whole = joined(parts)
    if len(parts) > 1:
        _note(f"{whole.source}: {whole.notes[0]}")
    return whole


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


def _site_names(sources: list[Data]) -> list[str]:
    stems = [
        Path(source.name.removesuffix(".gz")).stem if isinstance(source, Path) else "site"
        for source in sources
    ]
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
