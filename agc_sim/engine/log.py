"""The log: what one run leaves behind."""

import copy
from typing import NamedTuple

import numpy as np

from agc_sim.engine.buffers import Buffers
from agc_sim.engine.connections import Outages
from agc_sim.engine.kernels.records import SECOND, TOTALS, Table
from agc_sim.engine.model import Model
from agc_sim.engine.recorder import Recorder

_NO_SECONDS = np.zeros(0, SECOND)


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
    lost_mw: float


class Log:
    def __init__(self, model: Model, buffers: Buffers, recorder: Recorder | None = None) -> None:
        """With a ``recorder`` every step is kept."""
        hours = len(model.hour_of)
        self.buffers = buffers
        self.recorder = recorder
        self.totals: Table = np.zeros(hours, TOTALS)  # [hour of the run]
        self.entries: list[Entry] = []
        self.episodes: list[Episodes] = []
        self.trips = 0
        self.failed_reschedules: int | None = None  # None if no strategy could reschedule
        self.seconds: Table = np.zeros(3600 * hours, SECOND) if model.dynamics else _NO_SECONDS
        self.seconds_played = 0  # It falls short of the run's length after a collapse.
        self.disturbances: list[Disturbance] = []  # with dynamics

    def copy(self) -> "Log":
        log = copy.copy(self)
        log.recorder = self.recorder and self.recorder.copy()
        log.totals = self.totals.copy()
        log.entries = self.entries.copy()
        log.episodes = self.episodes.copy()
        log.seconds = self.seconds.copy()
        log.disturbances = self.disturbances.copy()
        return log
