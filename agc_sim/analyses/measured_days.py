"""A study moved to a day of measured history: that day's forecast, and what the wind really did."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.study.model import Study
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


def whole_days(records: list[Record], first: dt.date | None, last: dt.date | None) -> Iterator[Day]:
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


class Calendar:
    """Makes a study of each day. The load profile and all else stay the study's own."""

    def __init__(self, study: Study, sites: int, model: WindModel | None) -> None:
        """Without a ``model``, the study's own chains are kept."""
        if len(study.sites) != sites or not all(
            name.startswith("wind:") for name in study.sites.names
        ):
            problem = (
                f"has {len(study.sites)} site(s) and the history {sites}; give a history for each"
                " [[wind]], and no other sites"
            )
            raise InputError.at(study.source, "wind", problem)
        if study.hours != 24 or study.given_bounds:
            raise InputError.at(
                study.source, "", "must have 24 hours and drawn bounds, to be moved from day to day"
            )
        self.study = study
        self.process = study.errors
        if model:
            own = slice(len(model.chains) - sites, None)
            chains = model.chains[own]
            correlation = model.correlation[own, own]
            coupling = find_coupling(chains, correlation, model.step_s)
            self.process = replace(
                study.errors,
                step_s=model.step_s,
                chains=chains,
                correlation=correlation,
                coupling=coupling,
            )

    def on(self, day: Day) -> Study:
        """A day of 23 or 25 hours leaves out, or repeats, the study's hour 2."""
        study = self.study
        capacity_mw = self.study.sites.capacity_mw
        hours = np.r_[0:2, [2] * (len(day.level) - 23), 3:24].astype(np.int64)
        forecast_mw = day.level * capacity_mw
        process = self._process(day, self.process.chains)
        fleet = replace(
            study.fleet,
            **{key: getattr(study.fleet, key)[hours] for key in ("min_mw", "max_mw", "status")},
        )
        held = np.repeat(day.level, len(day.error) // len(day.level), axis=0)
        epsilon = study.schedule.epsilon
        changes = {"seed": study.schedule.seed + day.date.toordinal()}
        by_hour = (
            {"epsilon": tuple(epsilon[h] for h in hours)} if isinstance(epsilon, tuple) else {}
        )
        return replace(
            study,
            title=f"{study.title}, {day.date}",
            load_mw=study.load_mw[hours],
            fleet=fleet,
            sites=replace(
                study.sites, forecast_mw=forecast_mw, expected_mw=forecast_mw + process.mean_mw
            ),
            errors=process,
            actual_error_mw=(study.error_scale * day.error).clip(-held, 1 - held) * capacity_mw,
            schedule=study.schedule.model_copy(update=changes | by_hour),
            simulation=study.simulation.model_copy(update={"days": None}),
        )

    def _process(self, day: Day, chains: tuple[Chain, ...]) -> ErrorProcess:
        capacity_mw = self.study.sites.capacity_mw
        errors = [chain.errors_at(level) for chain, level in zip(chains, day.level.T, strict=True)]
        start: Ints = np.array(
            [
                nearest_state(own[0], last) if np.isfinite(last) else -1
                for own, last in zip(errors, day.last_error, strict=True)
            ]
        )
        floor_mw = -day.level * capacity_mw
        ceiling_mw = (1 - day.level) * capacity_mw
        levels_mw = side_by_side(len(day.level), errors) * (
            self.study.error_scale * capacity_mw[:, None]
        )
        levels_mw = levels_mw.clip(floor_mw[..., None], ceiling_mw[..., None])
        return replace(
            self.process, levels_mw=levels_mw, floor_mw=floor_mw, ceiling_mw=ceiling_mw, start=start
        )
