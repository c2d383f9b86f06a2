"""Simulate many runs, in batches."""

import gc
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

import pandas as pd

from agc_sim.campaigns.outlook import Outlook
from agc_sim.campaigns.pool import Job, Workers, run_tasks
from agc_sim.campaigns.store import (
    FOLDER,
    Store,
    identifying,
    other_inputs,
    require_same_release,
    unfinished,
)
from agc_sim.control.controller import Controller
from agc_sim.control.finding import StrategyLike
from agc_sim.control.identity import identity
from agc_sim.engine.loop import start_run
from agc_sim.engine.model.script import random_scripts
from agc_sim.results import files
from agc_sim.results.logs import Batch, Collector, joined, tables_of
from agc_sim.results.origin import Origin, whole
from agc_sim.results.saved_folder import SavedFolder
from agc_sim.results.simulated import ResultData, file_names
from scenarios.errors import InputError
from scenarios.interrupts import delaying_interrupt
from scenarios.limits import MAX_RUNS
from scenarios.progress import Progress
from scenarios.study.measured_limits import require_span
from scenarios.study.model import Study
from scheduler.plan import Plan, load_plan

Boost = float | Literal["auto"]


def simulate(
    study: Study,
    plan: Plan,
    *,
    runs: int,
    seed: int,
    strategy: StrategyLike,
    workers: Workers,
    dynamics: bool,
    boost: Boost,
    out: str | Path | None,
    format: files.Format,
    resume: bool,
    force: bool,
    progress: Progress,
) -> ResultData:
    """``agc_sim.simulate`` describes the arguments."""
    origin = Origin.of(study, plan, strategy, dynamics, seed, resolve_boost(study, boost))
    require_span(study, 0, 3600 * study.run_hours)
    files.check_format(format)
    numbers = range(whole("runs", runs, 1, MAX_RUNS))
    if out is not None:
        with identifying([origin.require_strategy()], Path(out), resume) as at_start:
            origin = replace(origin, strategy_identity=at_start)
            return _to_folder(origin, numbers, workers, Path(out), format, resume, force, progress)
    if resume:
        raise InputError.at("", "resume", "needs the campaign's folder; give out")
    origin = replace(origin, strategy_identity=identity(origin.require_strategy()))
    return in_memory(origin, play_runs(origin, numbers, workers, progress))


def resolve_boost(study: Study, boost: object) -> float:
    if boost == "auto" and isinstance(study, Study):
        return study.failures.auto_boost
    if isinstance(boost, bool) or not isinstance(boost, int | float) or not 1 <= boost <= 1e9:
        raise InputError.at("", "boost", f'is {boost!r}; give a factor of 1 or more, or "auto"')
    return float(boost)


def batches(origin: Origin, runs: range) -> list[range]:
    """The split depends on nothing but the inputs, so sums add up alike on any workers."""
    study = origin.study
    controller = Controller(origin.new_strategy())
    steps = study.run_hours * (3600 if origin.dynamics else study.errors.steps_per_hour)
    steps += study.run_hours * dispatching_steps(study)
    slow = controller.is_slow or study.simulation.control_period_s
    most = min(3_000_000 // steps // (20 if slow else 1), 240_000 // study.run_hours)
    size = max(min(most, max(math.ceil(len(runs) / 16), most // 40)), 1)
    return [runs[start : start + size] for start in range(0, len(runs), size)]


def dispatching_steps(study: Study) -> int:
    """About how many plain steps take as long as an hour's real-time dispatches."""
    if study.measured:
        return 1_000 * 3600 // study.measured.interval_s
    if not study.dispatch:
        return 0
    per_period = 10_000 if study.dispatch_security == "table" else 2_000
    return per_period * study.dispatch.periods * 3600 // study.dispatch.interval_s


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Python's collector would take a tenth of the time, and plain runs leave it little to find."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def batch_player(origin: Origin) -> Callable[[range], Batch]:
    simulator = origin.simulator()
    controller = Controller(origin.new_strategy())

    def play(runs: range) -> Batch:
        collector = Collector(origin.study)
        for script in random_scripts(origin.study, origin.seed, runs, origin.boost):
            run = start_run(simulator, script)
            controller.play(run)
            collector.add(run)
        return collector.batch()

    leaves_garbage = controller.is_slow or origin.study.intervals
    return play if leaves_garbage else _without_garbage_collection()(play)


def _play(
    origin: Origin, tasks: Sequence[range], workers: Workers, progress: Progress, total: int
) -> Iterator[tuple[int, Batch]]:
    done = total - sum(map(len, tasks))
    task = f"Simulating {origin.strategy_name}"
    progress(task, done, total)
    outlook = Outlook(total)
    for position, played in run_tasks(Job(batch_player, origin), tasks, workers):
        yield position, played
        done += len(tasks[position])
        outlook.update(done, time.monotonic())
        progress(task, done, total)


def play_runs(origin: Origin, runs: range, workers: Workers, progress: Progress) -> list[Batch]:
    finished = dict(_play(origin, batches(origin, runs), workers, progress, len(runs)))
    return [finished[position] for position in range(len(finished))]


def in_memory(origin: Origin, finished: list[Batch]) -> ResultData:
    def parts(name: str) -> list[pd.DataFrame]:
        return [joined(finished, name)]

    return ResultData(origin, parts)


def unfinished_schedule(folder: Path, study: Study) -> Plan | None:
    """The schedule that a campaign there was started with, if it is this study's.

    Scheduling again would take as long, and under a time limit need not give the same.
    """
    for path in (folder / FOLDER / files.SCHEDULE, folder / files.SCHEDULE):
        if path.exists() and (plan := load_plan(path)).study.fingerprint == study.fingerprint:
            return plan
    return None


def _to_folder(
    origin: Origin,
    runs: range,
    workers: Workers,
    folder: Path,
    format: files.Format,
    resume: bool,
    force: bool,
    progress: Progress,
) -> ResultData:
    tasks = batches(origin, runs)
    fingerprint = origin.fingerprint
    store = Store(folder, {"fingerprint": fingerprint, "runs": len(runs), "batches": len(tasks)})
    manifest = folder / files.MANIFEST
    if resume and store.exists:
        store.require_same_inputs()
    elif resume and manifest.exists():
        saved = SavedFolder(folder)
        require_same_release(folder, saved.manifest)
        made_from = saved.manifest.get("fingerprint"), saved.manifest.get("runs")
        if made_from != (fingerprint, len(runs)):
            raise other_inputs(folder)
        return ResultData.read(saved, origin)
    elif force:
        store.remove()
    elif store.exists:
        raise unfinished(folder)
    else:  # Refuse now what saving would refuse at the end.
        names = file_names(origin.study, format)
        files.require_room(folder, names, partial(files.holds_plan, plan=origin.plan))
    missing = [batch for batch in range(len(tasks)) if not store.has(batch)]
    for position, played in _play(
        origin, [tasks[b] for b in missing], workers, progress, len(runs)
    ):
        with delaying_interrupt():
            if not store.exists:
                origin.plan.save(folder / FOLDER / files.SCHEDULE)
            store.put(missing[position], tables_of(played))
    whole_campaign = ResultData(
        origin, lambda name: (store.get(b, name) for b in range(len(tasks)))
    )
    whole_campaign.save(folder, format, force or resume)
    store.remove()
    return ResultData.read(SavedFolder(folder), origin)
