"""The result of many runs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from agc_sim.control.built_in import BUILT_IN
from agc_sim.results import estimates, files, metrics
from agc_sim.results.caveats import UNSOLVED, caveats, run_penalties
from agc_sim.results.dispatches import dispatches_in_words
from agc_sim.results.estimates import Figure
from agc_sim.results.logs import HOURLY, logs_of, no_voltage_violations
from agc_sim.results.origin import Origin
from agc_sim.results.roughness import Sampling, carrying_runs_from_sums
from agc_sim.results.saved_folder import SavedFolder, write_manifest
from agc_sim.results.scheduled import ScheduleData
from agc_sim.results.summary import Summary
from scenarios.errors import counted
from scenarios.study.model import Study

Parts = Callable[[str], Iterable[pd.DataFrame]]
"""Gives a table, by name, in consecutive parts."""

_HEADLINE = (
    *(
        "operating_cost",
        "charges",
        "unserved_mwh",
        "lole_h_per_year",
        "eens_mwh_per_year",
        "lolf_per_year",
    ),
    *("p_deficit", "deficit_mwh", "p_curtailment", "curtailment_mwh", "p_overload", "overload_mwh"),
    *("disconnected_mwh", "outages", "off_table_h", "failed_reschedules", *metrics.DISPATCHED),
    *metrics.AC,
    *("nadir_hz", "rocof_hz_per_s", "time_to_restore_s", "p_not_restored"),
    *("ace_energy_mwh", "cps1_percent", "p_collapse"),
)


def _table_names(study: Study) -> tuple[str, ...]:
    return ("runs", *logs_of(study), "hour_sums")


def file_names(study: Study, format: files.Format) -> list[str]:
    """Those that a result is saved as."""
    tables = [f"{name}.{format}" for name in _table_names(study)]
    return [files.MANIFEST, files.STUDY, "summary.csv", "hours.csv", *tables, files.SCHEDULE]


class ResultData(Summary):
    """Runs of a study through one strategy. Logs on disk are read when they are first asked for."""

    def __init__(self, origin: Origin, parts: Parts, folder: Path | None = None) -> None:
        self.origin = origin
        self._parts = parts
        self.folder = folder

    def _table(self, name: str) -> pd.DataFrame:
        return pd.concat(self._parts(name), ignore_index=True)

    @cached_property
    def runs(self) -> pd.DataFrame:
        return self._table("runs")

    @cached_property
    def violations(self) -> pd.DataFrame:
        """Each spell of a branch over its rating. ``peak_mw`` is the most by which it was over."""
        return self._table("violations")

    @cached_property
    def voltage_violations(self) -> pd.DataFrame:
        is_ac = self.origin.study.is_ac
        return self._table("voltage_violations") if is_ac else no_voltage_violations()

    @cached_property
    def deficits(self) -> pd.DataFrame:
        return self._table("deficits")

    @cached_property
    def curtailments(self) -> pd.DataFrame:
        return self._table("curtailments")

    @cached_property
    def overgeneration(self) -> pd.DataFrame:
        return self._table("overgeneration")

    @cached_property
    def disconnections(self) -> pd.DataFrame:
        return self._table("disconnections")

    @cached_property
    def events(self) -> pd.DataFrame:
        """Every trip and repair, with its cause."""
        return self._table("events")

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each metric's mean for one run and its 95% interval, which may not hold if ``rough``."""
        return metrics.as_table(self.figures)

    @property
    def sampling(self) -> Sampling:
        return Sampling(self.origin.study, len(self.runs), self.origin.boost)

    @cached_property
    def figures(self) -> dict[str, Figure]:
        return metrics.summarise(self.runs, self.sampling)

    @cached_property
    def hours(self) -> pd.DataFrame:
        """Risk by hour: hour, metric, mean, low, high, rough."""
        rows = [
            (hour, name, *figure.estimate, figure.is_rough)
            for name, by_hour in self.hourly_figures.items()
            for hour, figure in enumerate(by_hour)
        ]
        return pd.DataFrame(rows, columns=["hour", "metric", "mean", "low", "high", "rough"])

    @cached_property
    def hourly_figures(self) -> dict[str, list[Figure]]:
        sums = self._table("hour_sums").groupby("hour").sum()
        most_mwh = metrics.ceiling(self.origin.study, metrics.METRICS["deficit_mwh"]) / len(sums)
        heaviest = float(self.runs["weight"].max())
        weighted = bool((self.runs["weight"] != 1).any())
        figures = {}
        for name in HOURLY:
            for key, most in ((f"p_{name}", 1.0), (f"{name}_mwh", most_mwh)):
                pairs = list(zip(sums[key], sums[f"{key}_squared"], strict=True))
                distinct = set(pairs)  # In a long run most hours have the same few.
                if key.startswith("p_") and not weighted:
                    count = len(self.runs)
                    of_pair = {
                        pair: Figure(estimates.proportion(pair[0], count)) for pair in distinct
                    }
                else:
                    of_pair = {pair: self.from_sums(*pair, most * heaviest) for pair in distinct}
                figures[key] = [of_pair[pair] for pair in pairs]
        return figures

    def from_sums(self, total: float, squares: float, most: float) -> Figure:
        """The mean of a weighted amount, from its sum over the runs and the sum of its squares."""
        estimate = estimates.from_sums(total, squares, len(self.runs), most)
        return Figure(estimate, self.sampling.remedy(carrying_runs_from_sums(total, squares)))

    @property
    def effective_runs(self) -> float:
        """With importance sampling, how many plain runs the weights are worth."""
        return estimates.effective_runs(self.runs["weight"].to_numpy())

    @property
    def worst_run(self) -> int:
        """The run with the most deficit, overload and disconnected load, then curtailment."""
        runs = self.runs
        harm = runs["deficit_mwh"] + runs["overload_mwh"] + runs["disconnected_mwh"]
        harm += runs.get("unsolved_mwh", 0.0)
        return int(
            runs["run"].iloc[np.lexsort((-runs["outages"], -runs["curtailment_mwh"], -harm))[0]]
        )

    def lead(self) -> list[str]:
        origin = self.origin
        run = "day" if origin.study.run_hours == 24 else "run"
        lead = [
            f"{counted(len(self.runs), f'simulated {run}')} of {origin.study.title}, with the"
            f" {origin.strategy_name} strategy. Each {origin.premise()}.",
            self._in_a_sentence(self._causes_of_deficit(), "deficit", run),
            *self._on_curtailment(run),
            self._on_overloads(run),
            *self._on_ac(run),
            *self._on_yearly_figures(),
            *self.failed_reschedules(),
            *dispatches_in_words(origin.study, self.runs),
            *run_penalties(origin.study, self._means()),
            *origin.on_frequency(),
        ]
        if origin.boost != 1:
            lead.append(
                f"Outages were drawn {origin.boost:.3g} times as often and weighted back; the"
                f" effective sample size is {self.effective_runs:,.0f}, and the mean weight, which"
                f" should be near 1, is {self.runs['weight'].mean():.2g}."
            )
        if any(self.figures[name].is_rough for name in _HEADLINE if name in self.figures):
            lead.append(self.sampling.warning())
        return lead + caveats(origin.plan, origin.study)

    def _means(self) -> dict[str, float]:
        return {name: figure.estimate.mean for name, figure in self.figures.items()}

    def _causes_of_deficit(self) -> str:
        study = self.origin.study
        causes = ["The reserves fell short"]
        if study.dispatch:
            causes = ["The reserves and the dispatch fell short"]
        elif study.operator:
            causes = ["The reserves and the operator fell short"]
        if self.origin.dynamics:
            causes.append("or relays shed load")
        if self.origin.strategy_name not in BUILT_IN.keys() - {"relieve"}:
            causes.append("or the strategy cut load off")
        return ", ".join(causes) + "," * (len(causes) > 1)

    def _on_curtailment(self, run: str) -> list[str]:
        study = self.origin.study
        if not study.sites.is_plant.any():
            return []
        if not study.dispatch:
            return [self._in_a_sentence("Wind was curtailed", "curtailment", run)]
        text = self._in_a_sentence("Wind was curtailed between dispatches", "curtailment", run)
        if (withheld := self.figures["withheld_mwh"]).estimate.mean:
            text += f" The dispatches withheld {withheld.text(1, ' MWh')} a {run}."
        return [text]

    def _on_overloads(self, run: str) -> str:
        if np.isinf(self.origin.study.security.ratings_mw).all():
            return "No line has a rating, so these runs say nothing about overloads."
        return self._in_a_sentence("A line was overloaded", "overload", run)

    def _on_ac(self, run: str) -> list[str]:
        if not self.origin.study.is_ac:
            return []
        figures = self.figures
        lines = [
            f"In the AC power flow, some voltage was beyond its limits for"
            f" {figures['voltage_h'].text(1, ' h')} a {run}, and the losses were"
            f" {figures['losses_mwh'].text(1, ' MWh')}."
        ]
        if count := (self.runs["unsolved_h"] > 0).sum():
            lines.append(f"{UNSOLVED} That was in {counted(count, 'run')}; LOLE leaves it out.")
        return lines

    def _on_yearly_figures(self) -> list[str]:
        study = self.origin.study
        if "lole_h_per_year" not in self.figures or metrics.runs_a_year(study) == 1:
            return []
        text = "LOLE, EENS and LOLF are for a year of such runs."
        if study.simulation.start == "intact":
            text += ' Starting intact understates them: set simulation.start to "steady".'
        return [text]

    def _in_a_sentence(self, what: str, amount: str, run: str) -> str:
        chance = self.figures[f"p_{amount}"]
        energy = self.figures[f"{amount}_mwh"]
        if not chance.estimate.mean:
            bound = estimates.round_up(100 * min(chance.estimate.high, 1))
            under = f"under {bound}% a {run}{chance.mark}"
            return f"{what} on none of them, which puts the chance {under}."
        return (
            f"{what} on {chance.text(100, '%')} of {run}s. Averaged over all {run}s, the {amount}"
            f" is {energy.text(1, ' MWh')}."
        )

    def failed_reschedules(self) -> list[str]:
        if "failed_reschedules" not in self.runs or not self.runs["failed_reschedules"].any():
            return []
        failed = self.runs["failed_reschedules"]
        return [
            f"Rescheduling failed {counted(failed.sum(), 'time')}, in"
            f" {counted((failed > 0).sum(), 'run')}: hours with no new schedule kept their old"
            " tables."
        ]

    def overview(self) -> pd.DataFrame:
        return self.in_words(_HEADLINE)

    def in_words(self, names: Iterable[str]) -> pd.DataFrame:
        bound = min(estimates.unseen(len(self.runs)) * self.runs["weight"].max(), 1)
        unseen = f" (in under {estimates.round_up(100 * bound)}% of runs)"
        texts = {name: metrics.named(name).text(f) for name, f in self.figures.items()}
        rows = [
            (metrics.named(n).label, texts[n] + unseen * (texts[n] == "none seen"))
            for n in names
            if n in texts
        ]
        return pd.DataFrame(rows, columns=["Per run", "Mean (95% interval)"])

    def document(self) -> dict[str, Any]:
        figures = {
            "runs": len(self.runs),
            "effective_runs": self.effective_runs,
            "worst_run": self.worst_run,
        }
        costs = {k: v for k, v in ScheduleData(self.origin.plan).document().items() if k != "hours"}
        summary = {"summary": files.records(self.summary), "rough": metrics.remedies(self.figures)}
        return self.origin.document() | figures | costs | summary

    def write(self, folder: Path, format: files.Format) -> None:
        self.origin.write(folder)
        names = _table_names(self.origin.study)
        written = [files.write_table(folder / name, self._parts(name), format) for name in names]
        written.append(files.write_table(folder / "summary", self.summary, "csv"))
        written.append(files.write_table(folder / "hours", self.hours, "csv"))
        head = {"tables": format, "fingerprint": self.origin.fingerprint}
        write_manifest(folder, "result", head | self.document(), written)

    def save(self, folder: Path, format: files.Format, force: bool = False) -> None:
        super().save(folder, format, force)
        if isinstance(self._parts, _OnDisk) and self._parts.saved.is_at(folder):
            self._parts = _OnDisk(SavedFolder(folder))  # It has replaced its own files.

    @classmethod
    def read(cls, saved: SavedFolder, origin: Origin) -> "ResultData":
        """The tables are checked now. A log that was deleted is missed only when it is read."""
        for file in filter(saved.has, map(saved.table_file, _table_names(origin.study))):
            saved.checked(file)
        return cls(origin, _OnDisk(saved), saved.path)


@dataclass(frozen=True)
class _OnDisk:
    saved: SavedFolder

    def __call__(self, name: str) -> list[pd.DataFrame]:
        return [self.saved.table(name)]
