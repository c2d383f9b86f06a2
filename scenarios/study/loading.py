"""Find a study file, read it, and check it."""

import logging
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, printable
from scenarios.events import own_events
from scenarios.grid.formats.sources import GRID_SUFFIXES, is_grid
from scenarios.study.context import Context
from scenarios.study.model import Study
from scenarios.study.objects import plain, settle_series
from scenarios.study.resolve import resolve
from scenarios.tables import read_text

StudySource = str | Path | Mapping[str, Any]
BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}


def load_study(source: StudySource, overrides: Mapping[str, object] | None = None) -> Study:
    """Read a study file, a built-in study by name, or a dict with a study file's keys.

    In a dict, ``grid.case`` may be a pandapower net, a PyPSA network or a PYPOWER case, and a list
    by hour may be an array or a pandas series.

    ``overrides`` replaces keys of the file, as in ``{"schedule.epsilon": 0.05, "wind.1.bus": 7}``.
    Raises ``InputError``. Doubtful spots are logged as warnings, and kept in ``study.notes``.
    """
    if is_grid(source):
        fix = 'give it within a study, as {"grid": {"case": net}}'
        raise InputError.at("", "study", f"is a grid; {fix}")
    if isinstance(source, Mapping):
        context = Context("the study", Path())
        document = plain(source)
        title = "study"
    else:
        name, path = _find(source)
        # Files named in an override of a built-in study lie where the user is.
        context = Context(name, Path() if path in BUILT_IN.values() else path.parent)
        document = _read(name, path)
        title = path.stem
    for key, value in (overrides or {}).items():
        override(context.source, document, key, value)
    settle_series(context, document)
    study = resolve(context, context.checked(document), title)
    own_events(study)  # A fault in them should not wait for a replay.
    for note in study.notes:
        logging.getLogger("agc_sim").warning("%s", printable(f"{context.source}: {note}"))
    return study


def _find(source: object) -> tuple[str, Path]:
    """What messages call the study, and its file."""
    if not isinstance(source, str | PathLike):
        fix = "give a path, a built-in name, or a dict"
        raise InputError.at("", "study", f"is a {type(source).__name__}; {fix}")
    path = Path(source)
    if isinstance(source, str) and source in BUILT_IN and not path.is_file():
        return source, BUILT_IN[source]
    if path.is_dir() and (path / "study.toml").is_file():
        return str(path / "study.toml"), path / "study.toml"
    if not path.exists():
        problem = f"no such file; give a study's path, or a built-in name ({', '.join(BUILT_IN)})"
        raise InputError.at(source, "", problem)
    if path.suffix.lower() in GRID_SUFFIXES or (path / "buses.csv").is_file():
        fix = f'write a study.toml beside it, with the lines [grid] and case = "{path.name}"'
        raise InputError.at(source, "", f"is a grid, not a study; {fix}")
    return str(source), path


def _read(name: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError.at(name, "", f"is not valid TOML: {error}; mend it there") from None


def override(source: object, document: dict[str, Any], key: str, value: object) -> None:
    """Set a dotted key, in which a number picks from a list, from 1. None removes the key."""
    *parents, last = key.split(".")
    table: Any = document
    for part in parents:
        if isinstance(table, list):
            valid = part.isdecimal() and 1 <= int(part) <= len(table)
            table = table[int(part) - 1] if valid else None
        elif isinstance(table, dict):
            table = table.setdefault(part, {})
    if not isinstance(table, dict):
        problem = "is no key of the study; write section.key, or wind.1.key for the first [[wind]]"
        raise InputError.at(source, key, problem)
    if value is None:
        table.pop(last, None)
    else:
        table[last] = plain(value, last)
