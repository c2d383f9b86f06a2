"""Fresh wind paths against every hour and every single outage, as in the paper's Section IV."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agc_sim.analyses.ac_screening import COLUMNS as AC_COLUMNS
from agc_sim.analyses.ac_screening import AcScreening, screen_in_ac
from agc_sim.analyses.frequency_screening import COLUMNS, FrequencyScreening, screen
from agc_sim.analyses.screening import KINDS, Cause, Screening, Tally
from agc_sim.results import estimates, files
from agc_sim.results.caveats import caveats, missing_dispatch_note
from agc_sim.results.digits import significant
from agc_sim.results.estimates import Figure
from agc_sim.results.frequency import system_of
from agc_sim.results.naming import with_names
from agc_sim.results.origin import whole
from agc_sim.results.roughness import Sampling, carrying_runs
from agc_sim.results.summary import Tabulated
from scenarios.arrays import Floats
from scenarios.limits import MAX_SAMPLES
from scenarios.progress import Progress
from scenarios.study.measured_limits import refuse_if_measured
from scenarios.study.model import Study
from scenarios.wind.process import Purpose
from scheduler.plan import Plan


class _NotGiven(int):
    """A default that can be told from the same number."""


SAMPLES = _NotGiven(10_000)
SAMPLES_WITH_DYNAMICS = 500  # More would take longer than the trips, which are then the point.


@dataclass(frozen=True, eq=False, repr=False)
class AssessmentData(Tabulated):
    """A violation is a deficit, a surplus or an overload, under any one outage."""

    hours: pd.DataFrame
    """By hour: each probability and mean size in MW, with its ``_low`` and ``_high``."""
    causes: pd.DataFrame
    """For each outage and overloaded line, deficit or surplus: its share of the time, and peak."""
    samples: int
    plan: Plan
    sizes_mw: Floats  # [sample, hour, kind] the worst over the outages
    study: Study  # whose errors were drawn
    screening: FrequencyScreening | None = None  # with dynamics
    ac_screening: AcScreening | None = None

    @property
    def ac(self) -> pd.DataFrame:
        return self.ac_screening.table if self.ac_screening else pd.DataFrame(columns=AC_COLUMNS)

    @property
    def frequency(self) -> pd.DataFrame:
        return self.screening.table if self.screening else pd.DataFrame(columns=list(COLUMNS))

    @property
    def has_promise(self) -> bool:
        """Whether the schedule promises that at most ε of the hours tried have a violation."""
        settings = self.plan.study.schedule
        lacks_dispatch = missing_dispatch_note(self.plan, self.study)
        return settings.bounds != "given" and not settings.is_by_rule and not lacks_dispatch

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"hours": self.hours, "causes": self.causes}
        if self.ac_screening:
            tables["ac"] = self.ac_screening.worst_first
        return tables | {"frequency": self.frequency} if self.screening else tables

    def document(self) -> dict[str, Any]:
        if self.screening is None:
            return super().document()
        worst = files.records(self.screening.worst_first.head(1000))
        return super().document() | {"frequency": worst} | system_of(self.study)

    def write(self, folder: Path, format: files.Format) -> None:
        super().write(folder, format)
        if self.screening:
            self.screening.write(folder, format)

    def lead(self) -> list[str]:
        worst = self.hours.iloc[int(self.hours["p_violation"].argmax())]
        chance = estimates.Estimate(*(worst[f"p_violation{end}"] for end in ("", "_low", "_high")))
        study = self.plan.study
        where = f" in hour {worst['hour']:.0f}" if chance.mean else ""
        kinds = "branch, unit, link" if len(study.links) else "branch, unit"
        over = "In DC, over" if self.ac_screening else "Over"
        lead = [
            *(self.screening.lead() if self.screening else ()),
            *(self.ac_screening.lead() if self.ac_screening else ()),
            f"{over} {self.samples:,} fresh wind paths and every {kinds} and load outage, the"
            " highest chance of a deficit, surplus or overload in an hour was"
            f" {chance.text(100, '%')}{where}.",
        ]
        if self.study.dispatch:
            errors = "short-term" if self.plan.bounds.day_ahead else "whole day-ahead"
            lead.append(
                f"This tries the day-ahead table on the {errors} errors, around the day-ahead"
                " forecast. To test the real-time dispatch, use simulate."
            )
        if self.has_promise:
            lead.append(
                f"The schedule promises at most {100 * study.epsilon[int(worst['hour'])]:.3g}%, for"
                " the outages that its study lists."
            )
        return lead + caveats(self.plan, self.study)

    def overview(self) -> pd.DataFrame:
        rows = []
        for kind, sizes in zip(KINDS, np.moveaxis(self.sizes_mw, 2, 0), strict=True):
            chance = share_of_hours(self.plan.study, (sizes > 0).mean(axis=1))
            rows.append(
                (kind.capitalize(), chance.text(100, "%"), f"{significant(sizes.max())} MW")
            )
        return pd.DataFrame(
            rows, columns=["Under any outage", "Share of hours (95% interval)", "Largest"]
        )


def share_of_hours(study: Study, by_path: Floats) -> Figure:
    """The mean of each wind path's share of hours with a violation."""
    estimate = estimates.from_sums(by_path.sum(), (by_path**2).sum(), len(by_path), 1.0)
    if not by_path.any():
        return Figure(estimate)
    return Figure(estimate, Sampling(study, len(by_path)).remedy(carrying_runs(by_path)))


def assess(
    study: Study,
    plan: Plan,
    *,
    samples: int,
    seed: int,
    progress: Progress,
    dynamics: bool = False,
) -> AssessmentData:
    """``agc_sim.assess`` describes the arguments."""
    refuse_if_measured(study, "assess")
    plan.require_fit(study, study.source)
    if dynamics and isinstance(samples, _NotGiven):
        samples = SAMPLES_WITH_DYNAMICS
    samples = whole("samples", samples, 1, MAX_SAMPLES)
    seed = whole("seed", seed, 0, 2**63 - 1)
    of_frequency = screen(study, plan, progress) if dynamics else None
    undispatched = replace(study, dispatch=None)
    in_ac = screen_in_ac(undispatched, plan, progress) if study.is_ac else None
    screening = Screening(undispatched, plan)
    errors = study.short_term_errors if study.dispatch and plan.bounds.day_ahead else study.errors
    size = max(
        16_000_000 // (study.hours * study.errors.steps_per_hour * max(len(study.sites), 1)), 1
    )
    sizes_mw = np.empty((samples, study.hours, len(KINDS)))
    for start in range(0, samples, size):
        progress("Assessing", start, samples)
        paths = errors.sample(seed, range(start, min(start + size, samples)), Purpose.ASSESSMENT)
        sizes_mw[start : start + size] = screening.worst(paths)
    progress("Assessing", samples, samples)
    causes = _causes(screening.tallies(), study.hours * study.errors.steps_per_hour, samples)
    causes = with_names(causes, study, "outage", "element")
    hours = _by_hour(study, sizes_mw)
    return AssessmentData(hours, causes, samples, plan, sizes_mw, study, of_frequency, in_ac)


def _causes(tallies: dict[Cause, Tally], steps_a_path: int, samples: int) -> pd.DataFrame:
    """A path's steps go together, so the intervals count each path as one try."""
    rows = [
        (*cause, *estimates.proportion(tally.steps / steps_a_path, samples), tally.peak_mw)
        for cause, tally in tallies.items()
    ]
    table = pd.DataFrame(rows, columns=[*Cause._fields, "share", "low", "high", "peak_mw"])
    return table.sort_values(
        ["share", "peak_mw"], ascending=False, kind="stable", ignore_index=True
    )


def _by_hour(study: Study, sizes_mw: Floats) -> pd.DataFrame:
    count = len(sizes_mw)
    most_mw = study.peak_load_mw
    hits = {"violation": sizes_mw.any(axis=2).sum(axis=0)}
    hits |= dict(zip(KINDS, (sizes_mw > 0).sum(axis=0).T, strict=True))
    found = {
        f"p_{kind}": [estimates.proportion(n, count) for n in by_hour]
        for kind, by_hour in hits.items()
    }
    sums = sizes_mw.sum(axis=0)
    squares = (sizes_mw**2).sum(axis=0)
    peaks = sizes_mw.max(axis=0)
    for i, kind in enumerate(KINDS):
        pairs = zip(sums[:, i], squares[:, i], strict=True)
        found[f"{kind}_mw"] = [estimates.from_sums(*pair, count, most_mw) for pair in pairs]
    columns = {name: [e.mean for e in by_hour] for name, by_hour in found.items()}
    columns |= {f"{kind}_peak_mw": peaks[:, i] for i, kind in enumerate(KINDS)}
    for name, by_hour in found.items():
        columns |= {
            f"{name}_low": [e.low for e in by_hour],
            f"{name}_high": [e.high for e in by_hour],
        }
    return pd.DataFrame({"hour": np.arange(study.hours)} | columns)
