"""From a user's wind histories to one record for each site."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, counted, printable, suggest
from scenarios.grid.formats import rts_gmlc
from scenarios.tables import History, ReadOptions, read_history
from scenarios.tables.series.joining import group_by_site, joined
from scenarios.wind.record import Record, align, make_record

Paths = str | Path | Sequence[str | Path]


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
