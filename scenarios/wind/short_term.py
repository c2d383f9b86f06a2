"""The errors that a real-time dispatch leaves to the AGC: those of its own short-term forecasts."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.wind.process import ErrorProcess, Purpose


@dataclass(frozen=True, eq=False)
class ShortTermErrors:
    """How far each error has moved since the data that the dispatch in force was made from."""

    process: ErrorProcess
    interval_s: int
    lead_s: int

    def sample(self, seed: int, runs: range, purpose: Purpose) -> Floats:
        """[run, step, site] as far as an output at its day-ahead forecast could move.

        The hours repeat, so the first steps follow on from the last hour.
        """
        process = self.process
        hours = len(process.levels_mw)
        paths_mw = process.sample(seed, runs, purpose, hours + 1)
        starts_s = np.arange(hours * process.steps_per_hour) * process.step_s
        dispatched_s = starts_s - starts_s % self.interval_s
        wrap_s = np.where(dispatched_s < self.lead_s, 3600 * hours, 0)
        errors_mw = paths_mw.take((starts_s + wrap_s) // process.step_s, axis=1)
        errors_mw -= paths_mw.take((dispatched_s - self.lead_s + wrap_s) // process.step_s, axis=1)
        hour = starts_s // 3600
        return errors_mw.clip(process.floor_mw[hour], process.ceiling_mw[hour], out=errors_mw)
