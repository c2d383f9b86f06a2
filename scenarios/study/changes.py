"""A study as a fork changes it. It needs none of the study's files, so a saved one will do."""

import json
import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.errors import printable, suggest
from scenarios.study import changed_converters, outages, ratings
from scenarios.study.ac_data import with_voltage_control
from scenarios.study.context import Context
from scenarios.study.dynamics import area_tables, own_governors
from scenarios.study.governors import governors_of
from scenarios.study.loading import override
from scenarios.study.model import Study
from scenarios.study.objects import plain
from scenarios.study.schema import StudyFile

SOURCE = "overrides"
_DYNAMICS = (
    *("governor", "droop", "dead_band_hz", "lag_s"),
    *("agc_gain", "agc_integral_s", "agc_period_s", "bias_mw_per_hz", "area"),
    *("shed_below_hz", "shed_share", "shed_delay_s", "restore_after_s"),
    *("short_term_rating", "short_term_s"),
)
_TABLE = re.compile(r"grid|security|protection|dynamics|dispatch|(storage|link)[:.]\d+")
_CHANGEABLE = (
    *("storage", "link", "protection", "dispatch"),
    *("grid.rating_scale", "grid.rating_mw", "security.rating", "grid.voltage_control"),
    *(f"dynamics.{key}" for key in _DYNAMICS),
)


def flattened(overrides: Mapping[str, object]) -> dict[str, object]:
    """With a key such as "dynamics.droop" for each value of a table that is given whole."""
    flat: dict[str, object] = {}
    for given, value in overrides.items():
        key = re.sub(r"\[(\d+)]", r".\1", str(given))  # Errors name storage.1 as storage[1].
        if _TABLE.fullmatch(key) and isinstance(value, Mapping):
            flat |= {f"{key}.{inner}": plain(each) for inner, each in value.items()}
        else:
            flat[key] = plain(value)
    return flat


def changed(study: Study, overrides: Mapping[str, object]) -> Study:
    """The parts that no key touches stay the very same objects."""
    context = Context(SOURCE, Path(), hours=study.hours)
    document = _document(study)
    for key, value in overrides.items():
        _require_changeable(context, study, key, value)
        table, own_key = changed_converters.table_of(context, study, document, key)
        override(SOURCE, table, own_key, value)
    sections = {key.split(".")[0].split(":")[0] for key in overrides}

    if sections & {"storage", "link"}:
        study = changed_converters.with_converters(context, study, document)
    if sections & {"grid", "security"}:
        file = _checked(context, {name: document.get(name, {}) for name in ("grid", "security")})
        study = _with_ratings(context, study, file)
        study = with_voltage_control(context, study, file.grid.voltage_control)
    if "dynamics" in sections:
        study = _with_dynamics(context, study, document["dynamics"])
    for name in sections & {"protection", "dispatch"}:
        settings = getattr(_checked(context, {name: document.get(name, {})}), name)
        study = study.on_same_grid(**{name: settings})
    for note in context.notes:
        logging.getLogger("agc_sim").warning("%s", printable(f"{SOURCE}: {note}"))
    return study


def in_words(before: Study, after: Study, overrides: Mapping[str, object]) -> str:
    """What is added or resized, and each other key with its value."""
    others = [
        f"{key} = {json.dumps(value, ensure_ascii=False)}" if value is not None else f"no {key}"
        for key, value in overrides.items()
        if not key.startswith(("storage", "link"))
    ]
    words = [*changed_converters.in_words(before, after), *others]
    return printable("; ".join(words) or "the same equipment")


def _document(study: Study) -> dict[str, Any]:
    """What can change, as the keys of a study file. Governors and ratings come on top."""
    dynamics = study.dynamics.model_dump(mode="json", exclude_none=True)
    dynamics["governor"] = []
    document = {"protection": study.protection.model_dump(exclude_none=True), "dynamics": dynamics}
    if study.dispatch:
        document["dispatch"] = study.dispatch.model_dump(exclude_none=True)
    return document | changed_converters.tables_of(study)


def _require_changeable(context: Context, study: Study, key: str, value: object) -> None:
    if not any(key == each or key.startswith((f"{each}.", f"{each}:")) for each in _CHANGEABLE):
        fix = "only storage, links, ratings, protection, governors, AGC gains and the dispatch's"
        fix += " settings can. Change it in the study, and replay that"
        if (section := key.split(".")[0]) not in StudyFile.model_fields:
            fix = suggest(section, dict.fromkeys(each.split(".")[0] for each in _CHANGEABLE))
        raise context.error(key, f"cannot be changed in a fork; {fix}")
    if key.startswith("dispatch") and not study.dispatch:
        fix = "add [dispatch] to the study, or redispatch with the strategy relieve"
        raise context.error(key, f"cannot be changed: the run has no real-time dispatch; {fix}")
    if key.startswith("grid.voltage_control") and not study.is_ac:
        raise context.error(key, 'changes nothing in a DC run; set simulation.network = "ac"')
    if key.startswith("grid.") and value is None:
        raise context.error(key, "cannot be taken away in a fork; give it a value")
    if key == "dispatch" and value is None:
        raise context.error(key, "cannot end in a fork; remove it from the study, and replay that")
    if key.startswith("dynamics.governor."):
        fix = 'give "dynamics.governor" a list of tables, which apply after the study\'s own'
        raise context.error(key, f"cannot be changed by its place; {fix}")


def _checked(context: Context, sections: dict[str, Any]) -> StudyFile:
    return context.checked(sections | {"grid": sections.get("grid", {}) | {"case": ""}})


def _with_ratings(context: Context, study: Study, file: StudyFile) -> Study:
    grid = study.grid
    if "rating_scale" in file.grid.model_fields_set:
        grid = ratings.scaled_anew(context, grid, file.grid.rating_scale)
    grid = ratings.with_own_ratings(context, grid, file.grid.rating_mw)
    letter = file.security.rating if file.security.model_fields_set else _rating_letter(study)
    ratings_mw = outages.secured_ratings_mw(context, grid, letter, study.security.rating_margin)
    return replace(study, grid=grid, security=replace(study.security, ratings_mw=ratings_mw))


def _rating_letter(study: Study) -> str:
    """That of the ratings after an outage."""
    after_mw = study.security.full_ratings_mw[1]
    return max("ABC", key=lambda x: np.isclose(study.grid.branches.rating_mw(x), after_mw).sum())


def _with_dynamics(context: Context, study: Study, keys: dict[str, Any]) -> Study:
    before = study.dynamics
    section = _checked(context, {"dynamics": keys}).dynamics
    if section.is_continuous != before.is_continuous:
        problem = "cannot go to or from 0, which is continuous control; change it in the study"
        raise context.error("dynamics.agc_period_s", problem)
    governor = before.governor + own_governors(context, section, study.grid)
    area = area_tables(context, section, study.grid)
    dynamics = section.model_copy(update={"governor": governor, "area": area})
    governors_of(SOURCE, dynamics, study.grid.units, len(before.governor))
    return study.on_same_grid(dynamics=dynamics)
