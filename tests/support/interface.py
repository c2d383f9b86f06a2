"""Describe the public interface: python -m tests.support.interface > tests/cases/released.json

Write that file only at a release, from the released commit.
"""

import inspect
import json
import tempfile
from pathlib import Path

import pandas as pd
import typer.main
from pydantic import BaseModel

import agc_sim
from agc_sim.cli.app import app
from agc_sim.control.federate import telemetry
from scenarios.study.schema import StudyFile
from tests.support.cases import case, line, unit, wind, write_events, write_study
from tests.support.histories import write_history


def interface(folder):
    """For each part of the interface, a list: of names, parameters, flags, columns or metrics."""
    parts = {"names": list(agc_sim.__all__), "study keys": study_keys(StudyFile)}
    for name in agc_sim.__all__:
        value = getattr(agc_sim, name)
        if inspect.isfunction(value):
            parts[f"{name}()"] = parameters(value)
        elif issubclass(value, Exception):
            parts[f"{name} is a"] = [base.__name__ for base in value.__mro__]
    for name, value in returned_values(folder).items():
        parts |= members(name, value)
    return parts | commands()


def parameters(function):
    """A parameter that can be given by position keeps that position."""
    described = []
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "by name" if parameter.kind == parameter.KEYWORD_ONLY else f"at {position}"
        default = parameter.default
        if default is parameter.empty:
            described.append(f"{parameter.name} {place}")
        else:
            described.append(f"{parameter.name} {place} = {getattr(default, '__name__', default)}")
    return described


def members(name, value):
    if isinstance(value, pd.DataFrame):
        columns = {f"{name} columns": [*filter(None, value.index.names), *value.columns]}
        if "metric" in value:
            columns[f"{name} metrics"] = value["metric"].unique().tolist()
        return columns
    if isinstance(value, pd.Series):
        return {f"{name} entries": value.index.tolist()}
    public = [member for member in dir(value) if not member.startswith("_")]
    if isinstance(value, tuple):
        public = [member for member in public if not hasattr(tuple, member)]
    if isinstance(value, agc_sim.Study):
        public = [member for member in public if member in ("title", "hours", "notes")]
    parts = {f"{name} members": public}
    for member in public:
        held = getattr(value, member)
        if inspect.ismethod(held):
            parts[f"{name}.{member}()"] = parameters(held)
        elif isinstance(held, pd.DataFrame | pd.Series):
            parts |= members(f"{name}.{member}", held)
    return parts


def study_keys(section, prefix=""):
    keys = []
    for key, field in section.model_fields.items():
        keys.append(prefix + key)
        for inner in sections_in(field.annotation):
            keys += study_keys(inner, f"{prefix}{key}.")
    return keys


def sections_in(annotation):
    if hasattr(annotation, "__args__"):
        return [section for part in annotation.__args__ for section in sections_in(part)]
    is_section = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    return [annotation] if is_section else []


def commands():
    verbs = typer.main.get_command(app).commands
    parts = {"verbs": list(verbs)}
    for verb, command in verbs.items():
        flags = [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        parts[f"agc-sim {verb}"] = flags
    return parts


class Watching(agc_sim.Strategy):
    def correction(self, now):
        self.now = now


def returned_values(folder):
    """One of each kind of value that a program can get."""
    grid = case({1: 0, 2: 100}, [unit(1, 200), unit(2, 200, 30)], [line(1, 2, rating=60)] * 2)
    sections = {"load": {"scale": [1] * 24}, "security": {"outages": ["branch", "gen"]}}
    path = write_study(folder, grid, wind=[wind(2, 40, [20] * 24)], **sections)
    history = write_history(folder / "wind.csv", days=45)
    study = agc_sim.load_study(path)
    plan = agc_sim.schedule(study)
    events = write_events(folder, "00:01,trip,gen:1,")
    day = agc_sim.replay(study, plan, events=events)
    watching = Watching()
    moving = agc_sim.replay(study, plan, dynamics=True, until="00:02", strategy=watching)
    periods = {"train": "2022-01-01..2022-02-10", "test": "2022-02-11..2022-02-11"}
    return {
        "Study": study,
        "Schedule": plan,
        "Schedule.table": plan.table(0),
        "Result": agc_sim.simulate(study, plan, runs=100),
        "Result with dynamics": agc_sim.simulate(study, plan, runs=1, dynamics=True),
        "Replay": day,
        "Replay with dynamics": moving,
        "Replay.ac_check": day.ac_check(worst=1),
        "WhatIf": day.fork("00:30"),
        "Strategy": agc_sim.Strategy(),
        "Situation": watching.now,
        "Situation.measured": watching.now.measured,
        "Rows": watching.now.table(),
        "HELICS topics": pd.Series(telemetry(watching.now)),
        "assess": agc_sim.assess(study, plan, samples=10),
        "backtest": agc_sim.backtest(study, history, **periods),
        "compare": agc_sim.compare(study, plan, runs=100),
        "fit_wind": agc_sim.fit_wind(history),
        "read_wind": agc_sim.read_wind(history),
        "stress": agc_sim.stress(study, plan, hours=[0]),
        "sweep": agc_sim.sweep(path, runs=100),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        lines = [f" {json.dumps(k)}: {json.dumps(v)}" for k, v in interface(Path(scratch)).items()]
    print("{\n" + ",\n".join(lines) + "\n}")
