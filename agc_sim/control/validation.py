"""Check a strategy's answers, and put them in the engine's terms. A fault raises ValueError."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from agc_sim.control.action import Action
from agc_sim.engine.events.actions import Commands
from agc_sim.engine.kernels.common.records import SetPoints
from agc_sim.engine.manual_state import SheddingAndCaps
from agc_sim.engine.model.lookup_table import set_points_of_rows
from scenarios.arrays import Floats
from scenarios.events import COMMANDS, find_commanded
from scenarios.study.model import Study
from scenarios.system import System
from scheduler.table import Rows


def checked_rows(study: Study, answer: object) -> SetPoints:
    if not isinstance(answer, Rows):
        raise ValueError(f"rows() gave {type(answer).__name__}; return agc_sim.Rows")
    by_hour_and_unit = (study.hours, len(study.system.shown_unit_names))
    vectors = {
        name: _with_link_ends(
            study, _array(f"rows().{name}", getattr(answer, name), by_hour_and_unit)
        )
        for name in ("d_up", "d_down", "offset_mw")
    }
    shift_mw = _array("rows().shift_mw", answer.shift_mw, (study.hours,))
    return set_points_of_rows(Rows(**vectors, shift_mw=shift_mw))


def checked_correction(study: Study, answer: object, what: str = "correction()") -> Floats | None:
    if answer is None:
        return None
    return _with_link_ends(study, _array(what, answer, (len(study.system.shown_unit_names),)))


def _with_link_ends(study: Study, by_unit: Floats) -> Floats:
    """A strategy does not see them among the units, and asks nothing of them."""
    if not len(study.links):
        return by_unit
    return np.concatenate([by_unit, np.zeros((*by_unit.shape[:-1], 2 * len(study.links)))], axis=-1)


def checked_action(study: Study, answer: object) -> Commands | None:
    if answer is None:
        return None
    if not isinstance(answer, Action):
        raise ValueError(f"act() gave {type(answer).__name__}; return agc_sim.Action, or None")
    system = study.system
    labels = answer.correction_mw.index if isinstance(answer.correction_mw, pd.Series) else ()
    if any(isinstance(x, str) for x in labels) and tuple(labels) != system.shown_unit_names:
        raise ValueError("act().correction_mw has other labels than now.units; reindex it by those")
    shed_mw = _amounts(system, "shed", "shed_mw", answer.shed_mw, '{"load:8": 5}')
    cap_mw = _amounts(system, "cap", "cap_mw", answer.cap_mw, '{"wind:1": 10}')
    link_mw = _amounts(system, "transfer", "link_mw", answer.link_mw, '{"link:1": -40}')
    named = {name: _elements(system, name, getattr(answer, name)) for name in _LISTS}
    for one, other in (("open", "close"), ("start", "stop")):
        for element in set(named[one]) & set(named[other]):
            name = system.names[element]
            raise ValueError(f"act().{one} and act().{other} both name {name}; keep it in one")
    curtailment = SheddingAndCaps(
        shed_mw={int(system.buses_of(load)[0]): mw for load, mw in shed_mw.items() if mw},
        cap_mw={site - system.first_plant: mw for site, mw in cap_mw.items()},
        released_mw={},
    )
    return Commands(
        correction_mw=checked_correction(study, answer.correction_mw, "act().correction_mw"),
        curtailment=curtailment,
        start=[element - system.first_unit for element in named["start"]],
        stop=[element - system.first_unit for element in named["stop"]],
        open=named["open"],
        close=named["close"],
        sent_mw={system.link_elements.index(link): mw for link, mw in link_mw.items()},
    )


_LISTS = ("start", "stop", "open", "close")


def _amounts(
    system: System, command: str, field: str, given: object, example: str
) -> dict[int, float]:
    """By element."""
    what = f"act().{field}"
    has_sign = command == "transfer"
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ValueError(f"{what} is {type(given).__name__}; give MW by name, as in {example}")
    amounts_mw = {}
    for name, mw in given.items():
        element = _element(system, command, what, name)
        is_number = isinstance(mw, int | float | np.integer | np.floating) and not isinstance(
            mw, bool
        )
        if not (is_number and abs(mw) < 1e15 and (has_sign or mw >= 0)):
            fix = "give a finite number of MW" + ("" if has_sign else ", from 0 up")
            raise ValueError(f"{what} has {mw!r} for {name}; {fix}")
        if element in amounts_mw:
            raise ValueError(f"{what} names {system.names[element]} twice; keep one")
        amounts_mw[element] = float(mw)
    return amounts_mw


def _elements(system: System, command: str, given: object) -> list[int]:
    """A set has no order of its own, so they are sorted."""
    what = f"act().{command}"
    if given is None:
        return []
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        example = f'["{COMMANDS[command][0]}:3"]'
        raise ValueError(f"{what} is {type(given).__name__}; give a list of names, as in {example}")
    try:
        names = list(given)
    except Exception as error:
        raise ValueError(f"{what} could not be read ({error}); give a list of names") from error
    return sorted({_element(system, command, what, name) for name in names})


def _element(system: System, command: str, what: str, name: object) -> int:
    if not isinstance(name, str):
        raise ValueError(f'{what} has {name!r}; give a name, such as "{COMMANDS[command][0]}:3"')
    try:
        return find_commanded(system, command, name)
    except ValueError as error:
        raise ValueError(f"{what}: {error}") from None


def _array(what: str, value: Any, shape: tuple[int, ...]) -> Floats:
    """One row may stand for all hours, and one number for all of an offset or a shift."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{what} is not numbers; give an array of floats") from None
    allowed = {shape, shape[-1:]}
    if what.startswith("rows") and what.endswith("_mw"):
        allowed.add(())
    if array.shape not in allowed:
        shapes = [str(each) if each else "one number" for each in sorted(allowed, reverse=True)]
        raise ValueError(f"{what} has shape {array.shape}; give {' or '.join(shapes)}")
    if not (np.abs(array) < 1e15).all():
        raise ValueError(f"{what} holds NaN or infinity; give finite numbers")
    return np.array(np.broadcast_to(array, shape), order="C")
