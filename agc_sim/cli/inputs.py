"""Turn the command line's words into studies and schedules."""

import tomllib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from agc_sim.analyses.replaying import make_recipe, within
from agc_sim.campaigns.simulating import resolve_boost
from agc_sim.control.finding import StrategyLike, find_strategy
from agc_sim.results import files
from agc_sim.results.opening import open_plan, opening
from agc_sim.results.origin import Origin
from agc_sim.results.recipe import Recipe
from agc_sim.results.tasks import TASKS
from scenarios.errors import InputError, counted
from scenarios.events import read_events
from scenarios.progress import Progress
from scenarios.study.loading import load_study
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.solve import make_plan


def value_of(text: str) -> Any:
    """As TOML reads it; or as text, so that quotes can be left out."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def split_setting(option: str, setting: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not equals:
        raise InputError.at(option, repr(setting), "has no value; write KEY=VALUE")
    return key.strip(), value.strip()


def overrides(settings: list[str] | None, date: str | None = None) -> dict[str, object]:
    pairs = [split_setting("--set", setting) for setting in settings or []]
    return {key: value_of(value) for key, value in pairs} | ({"grid.date": date} if date else {})


def changes_of(settings: list[str] | None) -> dict[str, object]:
    changes = {}
    for key, value in (split_setting("--change", setting) for setting in settings or []):
        if key in changes:
            raise InputError.at("--change", key, "is given twice; put all its tables in one list")
        changes[key] = value_of(value)
    return changes


def boost_of(study: Study, text: str) -> float:
    return resolve_boost(study, value_of(text))


def labelled_plans(paths: list[Path], labels: list[str]) -> dict[str, Plan]:
    """With no labels, each goes by its path."""
    if labels and len(labels) != len(paths):
        problem = f"gives {counted(len(labels), 'name')} for {counted(len(paths), 'schedule')}"
        raise InputError.at("", "--label", f"{problem}; give one for each --schedule, or none")
    if len(set(labels) - {""}) < len(labels):
        raise InputError.at("", "--label", "is empty or repeated; give each schedule its own")
    return dict(zip(labels or map(str, paths), map(open_plan, paths), strict=True))


@dataclass(frozen=True)
class Inputs:
    study: Study
    saved: Plan | None = None
    origin: Origin | None = None  # of the result that the study came from
    replay: Path | None = None  # that result's folder, if it is a replay

    @classmethod
    def read(
        cls,
        source: str,
        schedule: Path | None = None,
        settings: list[str] | None = None,
        date: str | None = None,
    ) -> "Inputs":
        inputs = cls._saved(Path(source))
        changes = overrides(settings, date)
        if inputs and changes:
            problem = (
                "is saved output, whose study is fixed; give the study file, and this as --schedule"
            )
            raise InputError.at(source, "--set", problem)
        inputs = inputs or cls(load_study(source, changes))
        return inputs if schedule is None else replace(inputs, saved=inputs.fitting(schedule))

    def fitting(self, path: Path) -> Plan:
        plan = open_plan(path)
        plan.require_fit(self.study, path)
        return plan

    @classmethod
    def _saved(cls, path: Path) -> "Inputs | None":
        if (path / "study.toml").is_file():
            return None
        if (path / files.MANIFEST).is_file():
            with opening(path) as folder:
                origin = Origin.read(folder)
                replay = path if folder.manifest["kind"] == "replay" else None
            return cls(origin.study, origin.plan, origin, replay)
        if (path / files.SCHEDULE).is_file() or path.suffix == ".zip" or str(path) in TASKS:
            plan = open_plan(path)
            return cls(plan.study, plan)
        return None

    def schedule(self, progress: Progress) -> Plan:
        return self.saved or make_plan(self.study, progress)

    def origin_for(
        self,
        progress: Progress,
        strategy: StrategyLike | None,
        dynamics: bool,
        seed: int | None = None,
        boost: str | None = None,
    ) -> Origin:
        """What is not given is as it was in the folder's result."""
        was = self.origin
        if strategy is None and was:
            strategy = was.require_strategy()
        find_strategy(strategy := strategy or "lookup")
        factor = boost_of(self.study, boost) if boost else was.boost if was else 1.0
        seed = seed if seed is not None else was.seed if was else 1
        dynamics = dynamics or bool(was and was.dynamics)
        return Origin.of(self.study, self.schedule(progress), strategy, dynamics, seed, factor)

    def recipe(
        self,
        progress: Progress,
        events: Path | None,
        run: int | None,
        seed: int | None,
        strategy: StrategyLike | None,
        dynamics: bool,
        boost: str | None = None,
        actual: bool = False,
        start: str | None = None,
        until: str | None = None,
    ) -> Recipe:
        """With nothing else to play, the folder of a replay gives its own script and span."""
        if seed is not None and run is None:
            raise InputError.at("", "--run", "is needed beside --seed; say which run of the batch")
        if events is not None:
            read_events(self.study, events)  # A fault in it should not wait for the scheduler.
        origin = self.origin_for(progress, strategy, dynamics, seed, boost)
        if self.replay is None or events is not None or run is not None or actual:
            return make_recipe(origin, events, run, actual, start, until)
        with opening(self.replay) as folder:
            recipe = Recipe.read(folder, origin)
        return within(recipe, start, until)
