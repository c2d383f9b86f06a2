"""Play one run, and keep every step."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from agc_sim.engine import layout as at
from agc_sim.engine import machines
from agc_sim.engine.pacing import Pacer, Timing
from agc_sim.engine.recorder import Recorder
from agc_sim.engine.run import Run
from agc_sim.engine.script import random_scripts, scripted
from agc_sim.results.logs import Collector, Tables
from agc_sim.results.origin import Origin, whole
from agc_sim.results.replayed import Recipe, Replay
from agc_sim.results.scheduled import Schedule
from agc_sim.strategies.finding import StrategyLike, find_strategy
from scenarios.errors import InputError
from scenarios.events import clock, parse_time, read_events
from scenarios.limits import MAX_RUNS
from scenarios.study.model import Study


def replay(
    study: Study,
    plan: Schedule,
    *,
    events: str | Path | None = None,
    seed: int | None = None,
    run: int | None = None,
    actual: bool = False,
    strategy: StrategyLike = "lookup",
    dynamics: bool = False,
    until: str | int | None = None,
    realtime: float | None = None,
) -> Replay:
    """Play an events file, or run ``run`` of the batch with this ``seed``, and record every step.

    With only ``events`` there are no random outages, and no wind error until an event sets one.
    ``actual`` takes the wind that really blew, where the study has it. ``realtime`` paces the run
    at that many simulated seconds a second.
    """
    origin = Origin.of(study, plan, strategy, dynamics, 1 if seed is None else seed)
    if seed is not None and run is None:
        raise InputError.at(
            "", "run", "is needed beside seed; say which run of the batch to replay"
        )
    return play(make_recipe(origin, events, run, actual, until), realtime)


def make_recipe(
    origin: Origin,
    events: str | Path | None = None,
    run: int | None = None,
    actual: bool = False,
    until: str | int | None = None,
) -> Recipe:
    study = origin.study
    until_s = None if until is None else seconds(study, "until", until, 1, 3600 * study.run_hours)
    if run is not None:
        if events is not None or actual:
            raise InputError.at("", "run", "has its own wind and outages; to change them, fork it")
        run = whole("run", run, 0, MAX_RUNS - 1)
        script = next(random_scripts(study, origin.seed, range(run, run + 1), origin.boost))
        return Recipe(origin, script, run, until_s)
    if actual and study.actual_error_mw is None:
        raise InputError.at(
            study.source, "wind.actual_mw", "is needed to replay the real wind; add it"
        )
    listed = [] if events is None else read_events(study, Path(events))
    return Recipe(
        origin, scripted(study, listed, study.actual_error_mw if actual else None), None, until_s
    )


def replay_run(origin: Origin, run: int) -> Replay:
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
    recipe: Recipe,
    realtime: float | None = None,
    paced_from_s: int = 0,
    show: Callable[[Run, Timing], None] | None = None,
) -> Replay:
    origin, study, pacer = recipe.origin, recipe.origin.study, None
    if realtime is not None:
        if not 0 < realtime < np.inf:
            raise InputError.at("", "realtime", f"is {realtime}; give a speed above 0, such as 60")
        pacer = Pacer(realtime, paced_from_s, 1, show)
    collector = Collector(study.system.names, len(study.grid.branches), 1, study.run_hours)
    recorder = Recorder(study.dynamics.record_s)
    run = Run(
        origin.simulator(),
        recipe.script,
        recipe.run,
        collector.totals[0],
        recorder,
        pacer.env if pacer else None,
    )
    run.end_s = recipe.until_s or run.end_s
    for time_s, strategy in recipe.switches:
        run.at(time_s, partial(run.switch, find_strategy(strategy)))
    if pacer:
        pacer.play(run)
    else:
        run.play()
    collector.add(run)
    return Replay(
        recipe,
        collector.tables() | _timelines(run, recorder),
        asdict(pacer.timing) if pacer else None,
    )


def _timelines(run: Run, recorder: Recorder) -> Tables:
    rows, system, settings = recorder.recording(), run.study.system, run.study.dynamics
    # The clock's ticks and a strategy's cycles cut spans too, but they are no events.
    scripted_s = [event.time_s for event in run.script.events]
    logged_s = [entry.time_s for entry in run.entries]
    keep = np.isin(rows.time_s, [*run.script.edges_s, *scripted_s, *logged_s])
    keep[1:] |= (rows.flows_mw[1:] != rows.flows_mw[:-1]).any(axis=1) & (run.transient is None)
    if run.transient:
        keep |= rows.time_s % settings.record_s == 0
    time_s = rows.time_s[keep]
    index = pd.Index(time_s, name="time_s")
    amounts = dict(
        zip((n.removesuffix("h") for n in at.TOTALS), rows.amounts_mw[keep].T, strict=False)
    )
    columns = {"duration_s": np.diff(time_s, append=run.now_s), **amounts}
    columns |= {"load_mw": rows.load_mw[keep], "error_mw": rows.error_mw[keep]}
    if transient := run.transient:
        series, standing = transient.series[time_s], time_s < transient.length_s
        columns["frequency_hz"] = (settings.frequency_hz + series[:, machines.FREQUENCY]) * standing
        columns["ace_mw"] = series[:, machines.ACE] * standing
        columns["interchange_mw"] = series[:, machines.INTERCHANGE] * standing
    sources = [*system.unit_names, *system.names[system.first_plant :]]
    targets = rows.set_points_mw[keep]
    return {
        "steps": pd.DataFrame(columns, index),
        "flows": pd.DataFrame(rows.flows_mw[keep], index, list(system.branch_names)),
        "ratings": pd.DataFrame(rows.ratings_mw[keep], index, list(system.branch_names)),
        "generation": pd.DataFrame(
            np.hstack([rows.units_mw[keep], rows.sites_mw[keep]]), index, sources
        ),
        "set_points": pd.DataFrame(targets, index, list(system.unit_names[: targets.shape[1]])),
    }
