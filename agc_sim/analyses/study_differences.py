"""What differs between two studies, in words."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from scenarios.arrays import Bools
from scenarios.study.model import Study

_IGNORED = ("source", "title", "credit", "notes", "replay", "actual_error_mw")  # by random runs
_REGROUPED = ("grid", "fleet", "storage", "links")  # in ``_parts``
_WORDS = {
    "load_mw": "the load",
    "sites": "the sites",
    "errors": "the forecast errors",
    "error_scale": "wind_model.error_scale",
    "given_bounds": "the given bounds",
    "security": "the contingencies or their ratings",
    "failures": "the random outages",
    "reserves": "the reserve requirements or products",
    "adaptation": "the recent history",
    "measured": "the measured outputs",
}


def _plants_mw(kind: str) -> Callable[[Study], float]:
    def capacity_mw(study: Study) -> float:
        is_of_kind = [name.startswith(kind) for name in study.sites.names]
        return float(np.compress(is_of_kind, study.sites.capacity_mw).sum())

    return capacity_mw


# Totals that show how a part differs: the words for each, its unit, and its value.
_TOTALS: dict[str, list[tuple[str, str, Callable[[Study], float]]]] = {
    "the load": [("the load", "MWh", lambda study: study.load_mw.sum())],
    "the sites": [
        ("the wind capacity", "MW", _plants_mw("wind")),
        ("the solar capacity", "MW", _plants_mw("solar")),
        ("the forecast wind and solar", "MWh", lambda study: study.sites.forecast_mw.sum()),
    ],
    "the storage": [("the storage", "MWh", lambda study: study.storage.energy_mwh.sum())],
}


def differences_between(study: Study, base: Study) -> dict[str, list[str]]:
    """For each part or key that differs, phrases such as "the load (90 MWh against 80)"."""
    own = _parts(_by_id(study, base))
    others = _parts(_by_id(base, study))
    names = list(dict.fromkeys([*own, *others]))
    found = {}
    if bool(study.dispatch) != bool(base.dispatch):
        names = [name for name in names if not name.startswith("dispatch")]
        words = "on against off" if study.dispatch else "off against on"
        found["dispatch"] = [f"the real-time dispatch ({words})"]
    if bool(study.measured) != bool(base.measured):  # It has no use for those settings.
        names = [name for name in names if not name.startswith("schedule")]
    for name in names:
        value = own.get(name)
        base_value = others.get(name)
        if _is_same(value, base_value):
            continue
        if all(isinstance(each, str | int | float | None) for each in (value, base_value)):
            found[name] = [f"{name} ({_text(value)} against {_text(base_value)})"]
        else:
            found[name] = _totals(name, study, base) or [name]
    return found


def _by_id(study: Study, other: Study) -> Study:
    """Only for comparing. A new store or link shifts the positions that these parts go by."""
    names = study.system.names

    def with_ids(outages: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(replace(x, elements=[names[e] for e in x.elements]) for x in outages)

    is_in_both = np.isin(study.system.unit_names, other.system.unit_names)
    return replace(
        study,
        security=replace(study.security, contingencies=with_ids(study.security.contingencies)),
        failures=replace(study.failures, components=with_ids(study.failures.components)),
        reserves=study.reserves.part(np.ones(len(study.grid.buses), dtype=bool), is_in_both),
    )


def _parts(study: Study) -> dict[str, object]:
    """A section of settings gives a part for each of its keys."""
    grid = study.grid
    units = grid.units
    dispatched_links = study.links, _of_units(study, units.is_link_end)
    parts: dict[str, object] = {
        "the branches": grid.branches,
        "the links": (grid.links, grid.buses.transfer_mw, dispatched_links),
        "the areas or shunts": (grid.buses.area, grid.buses.shunt_mw),
        "the generators or their reserves": _of_units(study, units.is_generator),
        "the initial state": study.fleet.initial,
        "the storage": (study.storage, _of_units(study, units.is_store)),
    }
    for name in (each.name for each in fields(study) if each.name not in _IGNORED + _REGROUPED):
        value = getattr(study, name)
        if isinstance(value, BaseModel):
            parts |= {f"{name}.{key}": setting for key, setting in value}
        else:
            parts[_WORDS.get(name, name)] = value
    return parts


def _of_units(study: Study, is_chosen: Bools) -> tuple[object, ...]:
    """The data of these units, in the grid and in the fleet."""
    if not is_chosen.any():
        return ()
    columns = (getattr(study.fleet, each.name) for each in fields(study.fleet))
    by_unit = [column[..., is_chosen] for column in columns if isinstance(column, np.ndarray)]
    return study.grid.units.take(is_chosen), *by_unit


def _is_same(one: object, other: object) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return one.shape == other.shape and np.allclose(one, other, 1e-9, 1e-12, equal_nan=True)
    if isinstance(one, BaseModel) and isinstance(other, BaseModel):
        return one.model_dump() == other.model_dump()  # ``==`` also asks which keys were set.
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_is_same, one, other))
    if is_dataclass(one) and type(one) is type(other):
        return all(_is_same(getattr(one, f.name), getattr(other, f.name)) for f in fields(one))
    return not isinstance(one, np.ndarray) and not isinstance(other, np.ndarray) and one == other


def _text(value: object) -> str:
    if value is None:
        return "none"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:,.10g}" if isinstance(value, int | float) else str(value)


def _totals(name: str, study: Study, base: Study) -> list[str]:
    phrases = []
    for words, unit, total_of in _TOTALS.get(name, []):
        total, base_total = (_text(round(total_of(each), 1)) for each in (study, base))
        if total != base_total:
            phrases.append(f"{words} ({total} {unit} against {base_total})")
    return phrases
