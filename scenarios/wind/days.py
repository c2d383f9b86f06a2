"""Days of measured wind, and the model's errors for such a day's forecast."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.wind.chain import Chain, nearest_state
from scenarios.wind.model import WindModel
from scenarios.wind.process import ErrorProcess, find_coupling, side_by_side
from scenarios.wind.record import Record


@dataclass(frozen=True, eq=False)
class Day:
    """Shares of capacity."""

    date: dt.date
    level: Floats  # [hour, site]
    error: Floats  # [step, site]
    last_error: Floats  # [site], NaN where unknown

    @property
    def clock_hours(self) -> list[int]:
        """A day of 23 or 25 hours leaves out, or repeats, hour 2."""
        return [0, 1, *[2] * (len(self.level) - 23), *range(3, 24)]

    def seed(self, study_seed: int) -> int:
        """Each day's bounds have paths of their own."""
        return study_seed + self.date.toordinal()


def whole_days(
    records: Sequence[Record], first: dt.date | None, last: dt.date | None
) -> Iterator[Day]:
    """Of aligned records, led by their total if there are several."""
    sites = records[1:] or records
    for steps in records[0].between(first, last).whole_days():
        level = np.array(
            [r.level[steps].reshape(-1, 3600 // r.step_s).mean(axis=1) for r in sites]
        ).T
        output = np.array([r.level[steps] + r.error[steps] for r in sites]).T.clip(0, 1)
        level = level.clip(0, 1)
        before = np.array([r.error[steps[0] - 1] if steps[0] else np.nan for r in sites])
        error = output - np.repeat(level, len(output) // len(level), axis=0)
        yield Day(records[0].times[steps[0]].date(), level, error, before)


@dataclass(frozen=True, eq=False)
class Farms:
    """Wind sites and their model, apart from any one day's forecast."""

    step_s: int
    chains: tuple[Chain, ...]
    correlation: Floats  # [site, site] as in ErrorProcess
    coupling: Floats
    capacity_mw: Floats  # [site]

    @classmethod
    def of_model(cls, model: WindModel, positions: slice, capacity_mw: Floats) -> "Farms":
        """A site for each of the model's chains at these positions."""
        chains = model.chains[positions]
        correlation = model.correlation[positions, positions]
        coupling = find_coupling(chains, correlation, model.step_s)
        return cls(model.step_s, chains, correlation, coupling, capacity_mw)

    @classmethod
    def of_process(cls, process: ErrorProcess, capacity_mw: Floats) -> "Farms":
        chains = process.chains
        return cls(process.step_s, chains, process.correlation, process.coupling, capacity_mw)

    def process_on(self, day: Day, error_scale: float = 1.0) -> ErrorProcess:
        """It uses the day's forecast and the last error before it, and none of the day's errors."""
        errors = [
            chain.errors_at(level) for chain, level in zip(self.chains, day.level.T, strict=True)
        ]
        start = [
            nearest_state(own[0], last) if np.isfinite(last) else -1
            for own, last in zip(errors, day.last_error, strict=True)
        ]
        floor_mw = -day.level * self.capacity_mw
        ceiling_mw = (1 - day.level) * self.capacity_mw
        scale_mw = error_scale * self.capacity_mw[:, None]
        levels_mw = side_by_side(len(day.level), errors) * scale_mw
        return ErrorProcess(
            step_s=self.step_s,
            chains=self.chains,
            levels_mw=levels_mw.clip(floor_mw[..., None], ceiling_mw[..., None]),
            floor_mw=floor_mw,
            ceiling_mw=ceiling_mw,
            start=np.array(start, dtype=np.int64),
            correlation=self.correlation,
            coupling=self.coupling,
        )
