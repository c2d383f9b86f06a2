"""The result of many runs."""

from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from agc_sim.results import estimates, files, metrics
from agc_sim.results.estimates import Estimate
from agc_sim.results.logs import HOURLY, LOGS
from agc_sim.results.origin import Origin
from agc_sim.results.scheduled import Schedule
from agc_sim.results.view import Saved
from scenarios.errors import counted

if TYPE_CHECKING:
    from agc_sim.pages.page import Page
    from agc_sim.results.replayed import Replay

Parts = Callable[[str], Iterable[pd.DataFrame]]
"""Gives a table, by name, in consecutive parts."""

TABLES = ("runs", *LOGS, "hour_sums")
_HEADLINE = (
    *("p_deficit", "deficit_mwh", "p_curtailment", "curtailment_mwh", "p_overload", "overload_mwh"),
    *("disconnected_mwh", "outages", "off_table_h", "failed_reschedules"),
    *("nadir_hz", "rocof_hz_per_s", "time_to_restore_s", "cps1_percent", "p_collapse"),
)


class Result(Saved):
    """Runs of a study through one strategy. Logs on disk are read when they are first asked for."""

    def __init__(self, origin: Origin, parts: Parts, folder: Path | None = None) -> None:
        self._origin, self._parts, self._folder = origin, parts, folder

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
        """Each metric's mean for one run, with its 95% interval."""
        return metrics.summarise(self._origin.study, self.runs)

    @cached_property
    def hours(self) -> pd.DataFrame:
        """Risk by hour: hour, metric, mean, low, high."""
        sums, count = self._table("hour_sums").groupby("hour").sum(), len(self.runs)
        weights, rows = self.runs["weight"], []
        most_mwh = metrics.ceiling(self._origin.study, metrics.METRICS["deficit_mwh"]) / len(sums)
        heaviest, weighted = float(weights.max()), bool((weights != 1).any())
        for name in HOURLY:
            for key, most in ((f"p_{name}", 1.0), (f"{name}_mwh", most_mwh)):
                for hour, total, squares in zip(
                    sums.index, sums[key], sums[f"{key}_squared"], strict=True
                ):
                    if key.startswith("p_") and not weighted:
                        rows.append((hour, key, *estimates.proportion(total, count)))
                    else:
                        rows.append(
                            (
                                hour,
                                key,
                                *estimates.from_sums(total, squares, count, most * heaviest),
                            )
                        )
        return pd.DataFrame(rows, columns=["hour", "metric", "mean", "low", "high"])

    @property
    def effective_runs(self) -> float:
        """With importance sampling, how many plain runs the weights are worth."""
        return estimates.effective_runs(self.runs["weight"].to_numpy())

    @property
    def worst_run(self) -> int:
        """The run with the most deficit, overload and disconnected load, then curtailment."""
        runs = self.runs
        harm = runs["deficit_mwh"] + runs["overload_mwh"] + runs["disconnected_mwh"]
        return int(
            runs["run"].iloc[np.lexsort((-runs["outages"], -runs["curtailment_mwh"], -harm))[0]]
        )

    def replay(self, run: int) -> "Replay":
        """One of the runs again, with every step recorded."""
        from agc_sim.analyses.replaying import replay_run

        return replay_run(self._origin, run)

    def _estimate(self, name: str) -> Estimate:
        return Estimate(*self.summary.set_index("metric").loc[name].to_numpy().tolist())

    def _lead(self) -> list[str]:
        study, count = self._origin.study, len(self.runs)
        run = "day" if study.run_hours == 24 else "run"
        lead = [
            f"{count:,} simulated {run}s of {study.title}, with the {self._origin.strategy_name}"
            " strategy:"
        ]
        for what, name in (
            ("Load was shed", "deficit"),
            ("Wind was curtailed", "curtailment"),
            ("A line was overloaded", "overload"),
        ):
            chance, energy = self._estimate(f"p_{name}"), self._estimate(f"{name}_mwh")
            if chance.mean:
                lead.append(
                    f"{what} on {chance.text(100, '%')} of {run}s, by {energy.text(1, ' MWh')} on"
                    f" the average {run}."
                )
            else:
                bound = estimates.round_up(100 * chance.high)
                lead.append(
                    f"{what} on none of them, which puts the chance under {bound}% a {run}."
                )
        lead += self._failed_reschedules()
        if self._origin.boost != 1:
            lead.append(
                f"Outages were drawn {self._origin.boost:.3g} times as often and weighted back; the"
                f" effective sample size is {self.effective_runs:,.0f}."
            )
        return lead + Schedule(self._origin.plan)._caveats()

    def _failed_reschedules(self) -> list[str]:
        if "failed_reschedules" not in self.runs or not self.runs["failed_reschedules"].any():
            return []
        failed = self.runs["failed_reschedules"]
        return [
            f"Rescheduling failed {counted(failed.sum(), 'time')}, in"
            f" {counted((failed > 0).sum(), 'run')}: hours with no new schedule kept their old"
            " tables."
        ]

    def _overview(self) -> pd.DataFrame:
        return self._in_words(_HEADLINE)

    def _in_words(self, names: Iterable[str]) -> pd.DataFrame:
        bound = estimates.unseen(len(self.runs)) * self.runs["weight"].max()
        unseen = f" (in under {estimates.round_up(100 * bound)}% of runs)"
        texts = metrics.as_text(self.summary)
        rows = [
            (metrics.METRICS[n].label, texts[n] + unseen * (texts[n] == "none seen"))
            for n in names
            if n in texts
        ]
        return pd.DataFrame(rows, columns=["Per run", "Mean (95% interval)"])

    def _document(self) -> dict[str, Any]:
        figures = {
            "runs": len(self.runs),
            "effective_runs": self.effective_runs,
            "worst_run": self.worst_run,
        }
        costs = {k: v for k, v in Schedule(self._origin.plan)._document().items() if k != "hours"}
        return self._origin.document() | figures | costs | {"summary": files.records(self.summary)}

    def _page(self) -> "Page":
        from agc_sim.pages.result_page import result_page

        return result_page(self)

    def _write(self, folder: Path, format: files.Format) -> None:
        self._origin.write(folder)
        for name in TABLES:
            files.write_table(folder / name, self._parts(name), format)
        files.write_table(folder / "summary", self.summary, "csv")
        files.write_table(folder / "hours", self.hours, "csv")
        head = {"tables": format, "fingerprint": self._origin.fingerprint}
        files.write_manifest(folder, "result", head | self._document())

    @classmethod
    def _in(cls, folder: Path, origin: Origin, format: files.Format) -> "Result":
        return cls(origin, lambda name: [files.read_table(folder / name, format)], folder)
