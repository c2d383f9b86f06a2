"""Play one run, and keep every step."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from agc_sim.control.finding import StrategyLike
from agc_sim.control.pacing import Show, pace
from agc_sim.control.strategy import Strategy
from agc_sim.control.succession import NewSystem, Succession
from agc_sim.engine.loop import start_run
from agc_sim.engine.model.script import random_scripts
from agc_sim.engine.run import Run
from agc_sim.results.files import MANIFEST
from agc_sim.results.logs import Collector, tables_of
from agc_sim.results.opening import opening
from agc_sim.results.origin import Origin, whole
from agc_sim.results.recipe import SCRIPT_FILE, Recipe
from agc_sim.results.replayed import ReplayData
from agc_sim.results.timelines import timelines
from scenarios.errors import InputError
from scenarios.events import clock, own_events, parse_time, read_events
from scenarios.limits import MAX_RUNS
from scenarios.measured import MeasuredOutputs
from scenarios.study.measured_limits import require_span
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.refitting import Refitting


def replay(
    study: Study,
    plan: Plan,
    *,
    events: str | Path | None,
    seed: int | None,
    run: int | None,
    actual: bool,
    strategy: StrategyLike,
    switch_to: StrategyLike | Sequence[StrategyLike],
    dynamics: bool,
    start: str | int | None,
    until: str | int | None,
    realtime: float | None,
) -> ReplayData:
    """``agc_sim.replay`` describes the arguments."""
    origin = Origin.of(study, plan, strategy, dynamics, 1 if seed is None else seed)
    if seed is not None and run is None:
        raise InputError.at(
            "", "run", "is needed beside seed; say which run of the batch to replay"
        )
    if isinstance(switch_to, str) or not isinstance(switch_to, Sequence):
        switch_to = [switch_to]
    recipe = make_recipe(origin, events, run, actual, start, until)
    return play(recipe.with_own(switch_to), realtime)


def make_recipe(
    origin: Origin,
    events: str | Path | None = None,
    run: int | None = None,
    actual: bool = False,
    start: str | int | None = None,
    until: str | int | None = None,
) -> Recipe:
    study = origin.study
    if run is not None:
        if events is not None or actual:
            raise InputError.at("", "run", "has its own wind and outages; to change them, fork it")
        run = whole("run", run, 0, MAX_RUNS - 1)
        script = next(random_scripts(study, origin.seed, range(run, run + 1), origin.boost))
        return within(Recipe(origin, script, run), start, until)
    if actual and study.actual_error_mw is None:
        fix = "add it, or actual_mw of a [[solar]] or a [[load_error]]"
        raise InputError.at(
            study.source, "wind.actual_mw", f"is needed to replay the real wind; {fix}"
        )
    listed = own_events(study) if events is None else read_events(study, Path(events))
    recipe = Recipe.of_events(origin, listed, study.actual_error_mw if actual else None)
    recipe = within(recipe, start, until)
    if events is not None and (note := _note_on_saved_script(recipe, Path(events))):
        logging.getLogger("agc_sim").warning("%s", note)
    return recipe


def _note_on_saved_script(recipe: Recipe, path: Path) -> str:
    """The script of a saved replay gives that replay's totals only with the same settings."""
    if path.name != SCRIPT_FILE or not (path.parent / MANIFEST).exists():
        return ""
    try:
        with opening(path.parent) as saved:
            settings = Recipe.read(saved, Origin.read(saved)).settings()
    except InputError as error:
        return f"{path} may not give the totals that were saved with it: {error}"
    others = [name for name, value in recipe.settings().items() if value != settings[name]]
    if not others:
        return ""
    return (
        f"{path} was saved with another {' and another '.join(others)}, so the totals can differ;"
        f" to repeat them, run: agc-sim replay {path.parent}"
    )


def within(recipe: Recipe, start: str | int | None, until: str | int | None) -> Recipe:
    """An end that is not given stays as it is."""
    study = recipe.origin.study
    if study.measured:
        recipe = _within_table(recipe, study.measured)
        start_s = recipe.start_s if start is None else seconds(study, "start", start)
        end_s = recipe.end_s if until is None else seconds(study, "until", until, most=2**62)
        require_span(study, start_s, end_s)
    if until is not None:
        least_s = 1 + recipe.start_s * (start is None)
        until_s = seconds(study, "until", until, least_s, 3600 * study.run_hours)
        recipe = replace(recipe, until_s=until_s)
    if start is not None:
        recipe = replace(recipe, start_s=seconds(study, "start", start, most=recipe.end_s - 1))
    return recipe


def _within_table(recipe: Recipe, measured: MeasuredOutputs) -> Recipe:
    until_s = measured.end_s if measured.end_s < recipe.end_s else recipe.until_s
    return replace(recipe, start_s=max(recipe.start_s, measured.start_s), until_s=until_s)


def replay_run(origin: Origin, run: int) -> ReplayData:
    return play(make_recipe(origin, run=run))


def seconds(
    study: Study, name: str, time: str | int, least: int = 0, most: int | None = None
) -> int:
    """A user's time, as HH:MM[:SS] or in seconds, within a run."""
    most = 3600 * study.run_hours - 1 if most is None else most
    try:
        time_s = parse_time(time) if isinstance(time, str) else whole(name, time, 0, 2**62)
    except ValueError as error:
        raise (
            error if isinstance(error, InputError) else InputError.at("", name, str(error))
        ) from None
    if not least <= time_s <= most:
        raise InputError.at("", name, f"is {clock(time_s)}; give {clock(least)} to {clock(most)}")
    return time_s


def play(
    recipe: Recipe, realtime: float | None = None, paced_from_s: int = 0, show: Show | None = None
) -> ReplayData:
    if realtime is not None and not 0 < realtime < np.inf:
        raise InputError.at("", "realtime", f"is {realtime}; give a speed above 0, such as 60")
    recipe = _up_to(recipe, recipe.end_s)
    first = recipe.origin.new_strategy()
    run = _start(recipe)
    timing = None
    with Succession(run, first, _later(recipe)) as strategies:
        if realtime is None:
            strategies.advance(run.end_s)
        else:
            timing = asdict(pace(run, strategies.advance, realtime, paced_from_s, show))
    if run.end_s < recipe.end_s:  # Ctrl-C has ended it early.
        recipe = replace(_up_to(recipe, run.end_s), until_s=run.end_s)
    collector = Collector(recipe.study)
    collector.add(run)
    return ReplayData(recipe, tables_of(collector.batch()) | timelines(run), timing)


def _up_to(recipe: Recipe, end_s: int) -> Recipe:
    return recipe.with_changes(tuple(each for each in recipe.changes if each.time_s < end_s))


def _start(recipe: Recipe) -> Run:
    """On the system as it is changed by then."""
    simulator = recipe.origin.simulator(recipe.start_s)
    earlier = [change for change in recipe.changes if change.time_s <= recipe.start_s]
    for change in earlier:
        simulator = simulator.refitted(Refitting(simulator.model.study, change.study))
    script = recipe.script_for(simulator.model.study)
    run = start_run(simulator, script, end_s=recipe.until_s, records=True)
    for change in earlier:
        run.note("change", cause="what-if", detail=change.words)
    return run


def _later(recipe: Recipe) -> Iterator[tuple[int, NewSystem | Strategy]]:
    for time_s, _, study, words in recipe.changes:
        if time_s > recipe.start_s:
            yield time_s, NewSystem(study, recipe.script_for(study), words)
    for switch in recipe.switches:
        if switch.time_s < recipe.end_s:
            yield max(switch.time_s, recipe.start_s), switch.new_strategy()
