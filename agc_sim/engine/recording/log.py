"""The log that one run leaves behind, and the buffers in which the kernels write it."""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.packing import OutputBuffer
from agc_sim.engine.kernels.common.records import (
    AREA_PATTERNS,
    BLOCK_STEPS,
    EPISODE,
    EPISODE_KINDS,
    PATTERNS,
    STEP,
    TOTALS,
    Steps,
)
from agc_sim.engine.kernels.dynamic.records import SAMPLE, SECOND
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.topology import Outages
from agc_sim.engine.recording.meters import Meters
from agc_sim.engine.recording.recorder import Recorder
from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.events import clock
from scenarios.records import Table
from scenarios.study.model import Study
from scheduler.real_time.dispatch import Kind, Shortfalls
from scheduler.refitting import Refitting

MOST_SAMPLES = 20_000_000  # of all areas, where there are several a second
_NO_SECONDS = np.zeros(0, SECOND)
_NO_SAMPLES = np.zeros((0, 1), SAMPLE)
_KEPT_STEPS = 1200  # in one call of a kernel


class Buffers:
    """Nothing in them outlasts one call of ``advance``, so the runs of a thread can share them."""

    def __init__(self, study: Study, dynamics: bool) -> None:
        self._study = study
        self._patterns = PATTERNS + AREA_PATTERNS * len(study.area_numbers) * dynamics
        self.plain = new_output(study, patterns=self._patterns)

    @cached_property
    def keeping(self) -> OutputBuffer:
        """For a run that is recorded, or whose flows are measured."""
        return new_output(
            self._study, _KEPT_STEPS, keeps_steps=True, keeps_flows=True, patterns=self._patterns
        )


def new_output(
    study: Study,
    steps: int = BLOCK_STEPS,
    keeps_steps: bool = False,
    keeps_flows: bool = False,
    patterns: int = PATTERNS,
) -> OutputBuffer:
    """Flows can be kept only with their steps."""
    branches = len(study.grid.branches)
    # Each line, bus and kind can end an episode in every second step of a block.
    followed = branches + EPISODE_KINDS + len(study.grid.buses) * study.is_ac
    most_episodes = followed * (min(steps, BLOCK_STEPS) // 2 + 1)
    table = np.empty(steps, STEP)
    return OutputBuffer(
        steps=Steps(
            table=table,
            quantities=table.view(float).reshape(steps, -1),
            unit_mw=np.empty((steps, len(study.grid.units))),
            site_mw=np.empty((steps, len(study.sites))),
            pattern_weights=np.empty((steps, patterns)),
        ),
        keeps_steps=keeps_steps,
        flows_mw=np.empty((steps if keeps_flows else 0, branches)),
        episodes=np.empty(2 * most_episodes, EPISODE),
    )


class Entry(NamedTuple):
    """A line of the events log."""

    time_s: int
    action: str
    element: int = -1
    cause: str = ""
    detail: str = ""


class Episodes(NamedTuple):
    """Some that have ended, and the outages that were in force in them."""

    records: bytes  # of a table of EPISODE. Bytes join much faster than tables do.
    out: Outages


class Disturbance(NamedTuple):
    time_s: int
    lost_mw: Floats  # [area]


class Cleared(NamedTuple):
    """What a replay keeps of a real-time dispatch. ``Dispatch`` describes the fields."""

    time_s: int
    p_mw: Floats
    reserves_mw: dict[Kind, Floats]  # those that are paid for
    prices: Floats
    reserve_prices: dict[Kind, Floats]
    shortfalls: Shortfalls
    has_failed: bool


class Log:
    def __init__(
        self,
        model: Model,
        buffers: Buffers,
        recorder: Recorder | None = None,
        end_s: int | None = None,
        first_s: int = 0,
    ) -> None:
        """With a ``recorder`` every step is kept."""
        hours = len(model.hour_of)
        self.buffers = buffers
        self.recorder = recorder
        self.meters = Meters(model.study, first_s) if recorder and model.study.dispatch else None
        self.totals: Table = np.zeros(hours, TOTALS)  # [hour of the run]
        self.entries: list[Entry] = []
        self.episodes: list[Episodes] = []
        self.trips = 0
        self.failed_reschedules: int | None = None  # None if no strategy could reschedule
        self.failed_dispatches = 0
        self.insecure_s: list[tuple[int, int]] = []  # the spans of the dispatches that fall short
        self.dispatches: list[Cleared] = []  # with a recorder
        self.first_s = first_s  # The seconds and the samples count from then.
        self.seconds: Table = _NO_SECONDS
        self.samples: Table = _NO_SAMPLES  # [sample, area]
        if model.dynamics:
            self.seconds = np.zeros((end_s or 3600 * hours) - first_s, SECOND)
            self.samples = _new_samples(model, len(self.seconds))
        self.seconds_played = 0  # It falls short of the run's length after a collapse.
        self.disturbances: list[Disturbance] = []  # with dynamics

    def by_second(self, skipped_s: int = 0) -> Table:
        """[second, area] the first sample of each second played, after these."""
        per_s = len(self.samples) // len(self.seconds)
        return self.samples[skipped_s * per_s : self.seconds_played * per_s : per_s]

    def carry_over(self, to: Refitting, buffers: Buffers) -> None:
        """To a changed system. What that adds has done nothing so far."""
        self.buffers = buffers
        self.entries = [each._replace(element=to.element(each.element)) for each in self.entries]
        self.episodes = [each._replace(out=to.elements(each.out)) for each in self.episodes]
        self.dispatches = [
            each._replace(
                p_mw=to.by_unit(each.p_mw),
                reserves_mw=to.each_by_unit(each.reserves_mw),
                reserve_prices=to.each_by_unit(each.reserve_prices),
            )
            for each in self.dispatches
        ]
        if self.recorder:
            self.recorder.carry_over(to)
        if self.meters:
            self.meters.carry_over(to)

    def copy(self) -> "Log":
        log = copy.copy(self)
        log.recorder = self.recorder and self.recorder.copy()
        log.meters = self.meters and self.meters.copy()
        log.totals = self.totals.copy()
        log.entries = self.entries.copy()
        log.episodes = self.episodes.copy()
        log.insecure_s = self.insecure_s.copy()
        log.dispatches = self.dispatches.copy()
        log.seconds = self.seconds.copy()
        log.samples = self.samples.copy()
        log.disturbances = self.disturbances.copy()
        return log


def _new_samples(model: Model, seconds: int) -> Table:
    study = model.study
    per_s = study.dynamics.samples_per_s
    areas = len(study.area_numbers)
    if per_s > 1 and seconds * per_s * areas > MOST_SAMPLES:
        longest = clock(MOST_SAMPLES // (per_s * areas))
        problem = f"gives too many records in this run; raise it, or replay {longest} at most"
        raise InputError.at(study.source, "dynamics.record_s", problem)
    return np.zeros((seconds * per_s, areas), SAMPLE)
