"""A fitted wind model, and the JSON file that holds it."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.archive import replacing
from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.tables import read_text
from scenarios.wind.chain import Chain, JointMargin

FORMAT_VERSION = 1
BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "chains").glob("*.json"))}
_ARRAYS = ("margin", "levels", "errors", "transitions")
_JOINT_ARRAYS = ("epsilons", "early", "later")


@dataclass(frozen=True, eq=False)
class WindModel:
    """A chain for each fitted series. With several sites, the first is that of their total."""

    step_s: int
    chains: tuple[Chain, ...]
    correlation: Floats  # [chain, chain] of the errors
    credit: str

    def save(self, path: str | Path) -> None:
        document = {
            "kind": "wind model",
            "format": FORMAT_VERSION,
            "credit": self.credit,
            "step_s": self.step_s,
            "correlation": _rounded(self.correlation),
            "chains": [_entry(chain) for chain in self.chains],
        }
        with replacing(Path(path)) as scratch:
            scratch.write_text(_rows_on_lines(document) + "\n", encoding="utf-8")


def _entry(chain: Chain) -> dict[str, Any]:
    joint_margins = [
        {"series": joint.series, "guarantee": joint.guarantee}
        | {key: _rounded(getattr(joint, key)) for key in _JOINT_ARRAYS}
        for joint in chain.joint_margins
    ]
    arrays = {key: _rounded(getattr(chain, key)) for key in _ARRAYS}
    return {"name": chain.name, "joint_margins": joint_margins, **arrays}


def _rounded(array: Floats) -> list[Any]:
    if array.ndim > 1:
        return [_rounded(row) for row in array]
    return [float(f"{x:.6g}") or 0 for x in array]


def _rows_on_lines(value: object) -> str:
    """JSON with a line for each row of numbers."""
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)}: {_rows_on_lines(item)}" for key, item in value.items())
        return "{" + ",\n".join(pairs) + "}"
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(map(_rows_on_lines, value)) + "]"
    return json.dumps(value, separators=(",", ":"))


@cache
def built_in_model(name: str) -> WindModel:
    return read_model(BUILT_IN[name])


def read_model(path: Path) -> WindModel:
    text = read_text(path)
    try:
        document = json.loads(text)
        newer = document["format"] > FORMAT_VERSION
        model = None if newer else _parse(document)
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        problem = "is damaged, or is no wind model; make one with agc-sim fit-wind"
        raise InputError.at(path, "", problem) from None
    if model is None:
        raise InputError.at(path, "format", "is newer than this release reads; upgrade agc-sim")
    return model


def _parse(document: dict[str, Any]) -> WindModel:
    chains = tuple(map(_chain, document["chains"]))
    correlation = np.array(document["correlation"], dtype=float).reshape(len(chains), -1)
    step_s = int(document["step_s"])
    square = correlation.shape[1] == len(chains) and (np.abs(correlation) <= 1).all()
    if not square or step_s <= 0 or 3600 % step_s:
        raise ValueError
    return WindModel(step_s, chains, correlation, str(document["credit"]))


def _chain(entry: dict[str, Any]) -> Chain:
    margin, levels, errors, transitions = (np.array(entry[key], dtype=float) for key in _ARRAYS)
    margin = margin if len(margin) else np.empty((0, 2))
    sound = (
        all(np.isfinite(array).all() for array in (margin, levels, errors, transitions))
        and (levels.ndim, margin.ndim) == (1, 2)
        and margin.shape[1] > 1
        and errors.shape == (len(levels), len(transitions))
        and transitions.shape == (len(transitions),) * 2
        and (np.diff(levels) >= 0).all()
        and (np.diff(errors) >= 0).all()
        and (transitions >= 0).all()
        and np.allclose(transitions.sum(axis=1), 1, atol=1e-4)
        and (margin > 0).all()
    )
    if not sound:
        raise ValueError
    transitions /= transitions.sum(axis=1, keepdims=True)
    joint_margins = tuple(map(_joint_margin, entry.get("joint_margins", ())))
    return Chain(str(entry["name"]), levels, errors, transitions, margin, joint_margins)


def _joint_margin(entry: dict[str, Any]) -> JointMargin:
    table = np.array([entry[key] for key in _JOINT_ARRAYS], dtype=float)
    sound = (
        entry["guarantee"] in ("hour", "day")
        and table.ndim == 2
        and table.size
        and np.isfinite(table).all()
        and (table > 0).all()
        and (np.diff(table[0]) > 0).all()
    )
    if not sound:
        raise ValueError
    return JointMargin(tuple(map(str, entry["series"])), entry["guarantee"], *table)
