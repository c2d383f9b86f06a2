"""Events: what happens to the grid and when, and the file that lists them."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from scenarios.errors import InputError, suggest
from scenarios.grid.names import tidy
from scenarios.study.model import Study
from scenarios.system import KINDS, System
from scenarios.tables import Table, read_table

COLUMNS = ("time", "action", "element", "value")
ERROR_ACTIONS = {"wind": "wind_error", "solar": "solar_error", "area": "load_error"}
INITIAL_ACTIONS = ("out", "standing_load_step")  # what holds already when the run starts
SWITCHES = ("trip", "out", "repair")
LOAD_STEPS = ("load_step", "standing_load_step")
COMMANDS = {  # what a strategy could also do, and to which kinds of element
    "correction": ("gen", "storage"),
    "shed": ("load",),
    "cap": ("wind", "solar"),
    "transfer": ("link",),
    "start": ("gen", "storage"),
    "stop": ("gen", "storage"),
    "open": ("branch",),
    "close": ("branch",),
}
STANDING = ("correction", "shed", "cap", "transfer")  # A later one replaces each, or lifts it.
LIFTED = math.inf  # the value of such a one
METER_OFFSETS = {"false_frequency": "Hz", "false_interchange": "MW"}  # These stand too.
METER_ACTIONS = (*METER_OFFSETS, "freeze", "unfreeze")
ACTIONS = (
    *(*SWITCHES, *LOAD_STEPS, *ERROR_ACTIONS.values(), *COMMANDS, *METER_ACTIONS),
    *("noise", "measured_site", "strategy"),
)


class Event(NamedTuple):
    time_s: int
    action: str  # one of ACTIONS, but error for any of ERROR_ACTIONS
    element: int  # the site of an error or measured_site; a meter's area; for noise, the run
    value: float = 0.0  # MW; an error's is a change of injection
    seen_as: int = -1  # the element that a trip is mistaken for
    cause: str = "scripted"
    seed: int = 0  # of noise
    strategy: str = ""  # that takes over


class NoiseKey(NamedTuple):
    """A run has the noise of this run of a batch with this seed."""

    seed: int = 1
    run: int = 0

    @classmethod
    def of(cls, event: Event) -> "NoiseKey":
        return cls(event.seed, event.element)

    @property
    def event(self) -> Event:
        return Event(0, "noise", self.run, seed=self.seed)


def clock(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")


def parse_time(text: str) -> int:
    """Raises ValueError with the fault and its fix."""
    pattern = r"(\d{1,5}):([0-5]\d)(?::([0-5]\d))?(?:\s*([ap])\.?m\.?)?"
    match = re.fullmatch(pattern, text.strip(), re.IGNORECASE | re.ASCII)
    if not match or (match[4] and not 1 <= int(match[1]) <= 12):
        raise ValueError(f"{text!r} is no time; write HH:MM or HH:MM:SS from the start of the run")
    hours = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    return 3600 * hours + 60 * int(match[2]) + int(match[3] or 0)


def tidy_action(action: str) -> str:
    return re.sub(r"[\s-]+", "_", action.strip().lower())


def parse_event(study: Study, time: str, action: str, element: str, value: str | float) -> Event:
    """One row. Raises ValueError with the fault and its fix."""
    time_s = parse_time(time)
    end_s = 3600 * study.run_hours
    if time_s >= end_s:
        raise ValueError(f"{time} is past the horizon; give a time before {clock(end_s)}")
    action = tidy_action(action)
    system = study.system
    if action not in ACTIONS:
        raise ValueError(f"{action!r} is no action; {suggest(action, ACTIONS)}")
    if action in INITIAL_ACTIONS and time_s:
        later = "trip" if action == "out" else "load_step"
        raise ValueError(f"{action} is for the start of a run; give 00:00, or write {later}")
    if action == "out" and value != "":
        raise ValueError("out takes no value; leave it empty")
    if action in SWITCHES:
        if value != "" and (action == "repair" or not _is_element(study, value)):
            raise ValueError(f"a {action} takes no amount; leave its value empty")
        return Event(
            time_s, action, system.find(element), 0.0, system.find(str(value)) if value else -1
        )
    if action == "strategy":
        if value != "" or not element.strip():
            raise ValueError("strategy takes a name and no value, as in 04:00,strategy,relieve")
        return Event(time_s, action, -1, strategy=element.strip())
    if action == "noise":
        return _noise_event(time_s, element, str(value))
    if action == "measured_site":
        if time_s or value != "":
            raise ValueError(f"{action} is for the whole run; write it as 00:00,{action},wind:1")
        return Event(0, action, _site(study, element, "forecast error", study.sites.names))
    if action in METER_ACTIONS:
        return Event(time_s, action, _area(study, element), _value_of_command(action, value))
    if action in COMMANDS:
        number = find_commanded(system, action, element)
        return Event(time_s, action, number, _value_of_command(action, value))
    mw = _megawatts(action, value)
    if action in LOAD_STEPS:
        return Event(time_s, action, system.find_among(element, "load"), mw)
    sites = [n for n in study.sites.names if ERROR_ACTIONS[n.partition(":")[0]] == action]
    site = _site(study, element, action.replace("_", " "), sites)
    return Event(time_s, "error", site, mw * study.sites.sign[site])


def find_commanded(system: System, command: str, name: str) -> int:
    """The element that a command is for. Raises ValueError with the fault and its fix."""
    element = system.find_among(name, *COMMANDS[command])
    if command == "cap" and system.names[element] in system.sites.must_take:
        raise ValueError(f"{name!r} is not curtailable; cap another site")
    return element


def _site(study: Study, element: str, error: str, among: Sequence[str]) -> int:
    name = tidy(study.grid.names.id_of(element, ("wind", "solar")))
    if name not in among:
        fix = suggest(name, among) if among else "the study has none"
        raise ValueError(f"{element!r} is no site with a {error}; {fix}")
    return study.sites.names.index(name)


def split_row(row: str) -> list[str]:
    """The cells of a row. As in a CSV file, a cell with a comma is in double quotes."""
    cells = next(csv.reader([" ".join(row.splitlines())], skipinitialspace=True))
    return [cell.strip() for cell in cells] or [""]


def _is_element(study: Study, value: str | float) -> bool:
    """Whether a value is an id, or a name in the grid's file that cannot be taken for an amount."""
    text = str(value)
    is_named = bool(study.grid.names.ids_named(text, KINDS)) and any(map(str.isalpha, text))
    return ":" in text or is_named


def _noise_event(time_s: int, element: str, value: str) -> Event:
    cells = "".join(f"{element},{value}".lower().split())
    match = re.fullmatch(r"run:(\d{1,9}),seed:(\d{1,19})", cells, re.ASCII)
    if time_s or not match or int(match[2]) >= 2**63:
        raise ValueError("noise is for the whole run; write it as 00:00,noise,run:0,seed:1")
    return NoiseKey(seed=int(match[2]), run=int(match[1])).event


def _area(study: Study, element: str) -> int:
    names = [f"area:{number}" for number in study.area_numbers]
    name = tidy(element)
    if name not in names:
        hint = ', or set dynamics.areas = "grid"' * (study.dynamics.areas == "one")
        raise ValueError(f"{element!r} is no area of the dynamics; use {', '.join(names)}{hint}")
    return names.index(name)


def _value_of_command(action: str, value: str | float) -> float:
    if action not in (*STANDING, *METER_OFFSETS):
        if value != "":
            raise ValueError(f"{action} takes no value; leave it empty")
        return 0.0
    if value == "":
        return LIFTED
    mw = _megawatts(action, value)
    if mw < 0 and action in ("shed", "cap"):
        raise ValueError(f"{action} cannot be negative; give MW from 0 up, or no value to lift it")
    return mw


def _megawatts(action: str, value: str | float) -> float:
    try:
        mw = float(value)
    except ValueError:
        mw = math.nan
    if not abs(mw) < 1e9:
        unit = METER_OFFSETS.get(action, "MW")
        raise ValueError(f"{action} needs a value in {unit}, not {value!r}; give a number")
    return mw


def in_order(study: Study, source: object, placed: Iterable[tuple[str, Event]]) -> list[Event]:
    """Sort events, each given with its place in the source, and refuse any that cannot happen."""
    initial_first = sorted(placed, key=lambda pair: pair[1].action not in INITIAL_ACTIONS)
    ordered = sorted(initial_first, key=lambda pair: pair[1].time_s)
    out = set[int]()
    for place, event in ordered:
        if event.action in SWITCHES:
            name = study.system.names[event.element]
            when = clock(event.time_s)
            if event.action != "repair" and event.element in out:
                raise InputError.at(
                    source, place, f"{name} is already out at {when}; repair it first"
                )
            if event.action == "repair" and event.element not in out:
                raise InputError.at(source, place, f"{name} is in service at {when}; trip it first")
            out ^= {event.element}
    return [event for _, event in ordered]


def _values(study: Study, table: Table) -> list[str | float]:
    """A trip's value is an element, and the others' are numbers."""
    cells = table.text("value")
    for row, cell in enumerate(cells):
        if cell.lower() == "nan":  # As an empty cell, it would lift a command.
            raise table.error(row, "is no number; give one, or leave the cell empty", "value")
    elements = [cell if _is_element(study, cell) else "" for cell in cells]
    amounts = tuple("" if element else cell for element, cell in zip(elements, cells, strict=True))
    numbers = replace(table, header=("value",), cells=(amounts,)).numbers("value")
    return [
        element if math.isnan(number) else float(number)
        for element, number in zip(elements, numbers, strict=True)
    ]


def read_events(study: Study, path: Path) -> list[Event]:
    table = read_table(path, columns=COLUMNS[:3])
    times, actions, elements = (table.text(column) for column in COLUMNS[:3])
    values = _values(study, table) if table.has("value") else [""] * len(times)
    placed = []
    for row, cells in enumerate(zip(times, actions, elements, values, strict=True)):
        try:
            placed.append((table.place(row), parse_event(study, *cells)))
        except ValueError as error:
            raise table.error(row, str(error)) from None
    return in_order(study, path, placed)


def own_events(study: Study) -> list[Event]:
    """Those of the study's [replay] table."""
    placed = []
    for number, row in enumerate(study.replay.events, 1):
        place = f"replay.events[{number}]"
        cells = split_row(row)
        try:
            if len(cells) not in (3, 4):
                raise ValueError(f'is {row!r}; write a row such as "00:01,trip,gen:2"')
            placed.append((place, parse_event(study, *[*cells, ""][:4])))
        except ValueError as error:
            raise InputError.at(study.source, place, str(error)) from None
    return in_order(study, study.source, placed)


def as_row(study: Study, event: Event) -> tuple[str, str, str, str]:
    """The row that reads back as exactly this event."""
    time = clock(event.time_s)
    names = study.system.names
    if event.action == "error":
        site = study.sites.names[event.element]
        mw = event.value * study.sites.sign[event.element]
        return time, ERROR_ACTIONS[site.partition(":")[0]], site, _exact(mw)
    if event.action == "strategy":
        return time, "strategy", event.strategy, ""
    if event.action == "noise":
        return time, "noise", f"run:{event.element}", f"seed:{event.seed}"
    if event.action == "measured_site":
        return time, event.action, study.sites.names[event.element], ""
    if event.action in METER_ACTIONS:
        has_value = event.action in METER_OFFSETS and event.value != LIFTED
        area = f"area:{study.area_numbers[event.element]}"
        return time, event.action, area, _exact(event.value) if has_value else ""
    if event.action in (*LOAD_STEPS, *STANDING) and event.value != LIFTED:
        return time, event.action, names[event.element], _exact(event.value)
    return (
        time,
        event.action,
        names[event.element],
        names[event.seen_as] if event.seen_as >= 0 else "",
    )


def _exact(mw: float) -> str:
    """With a fourth decimal where there are three, which could be read as thousands."""
    text = repr(float(mw) + 0.0)
    return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text


def events_text(study: Study, events: Sequence[Event]) -> str:
    return "".join(",".join(row) + "\n" for row in [COLUMNS, *(as_row(study, e) for e in events)])
