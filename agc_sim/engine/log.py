"""The log: what one run leaves behind."""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.connections import Outages
from agc_sim.engine.kernels.records import SECOND, TOTALS, Output, Table
from agc_sim.engine.model import Model
from agc_sim.engine.recorder import Recorder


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
    def __init__(self, model: Model, output: Output, recorder: Recorder | None = None) -> None:
        """With a ``recorder`` every step is kept, and ``output`` must keep steps and flows."""
        hours = len(model.hour_of)
        self.output = output
        self.recorder = recorder
        self.totals: Table = np.zeros(hours, TOTALS)  # [hour of the run]
        self.entries: list[Entry] = []
        self.episodes: list[Episodes] = []
        self.trips = 0
        self.failed_reschedules: int | None = None  # None if no strategy could reschedule
        if model.dynamics:
            self.seconds: Table = np.zeros(3600 * hours, SECOND)
            self.seconds_played = 0  # It falls short of the run's length after a collapse.
            self.disturbances: list[Disturbance] = []
