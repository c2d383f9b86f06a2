"""Strategies, or schedules, on the same random days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from agc_sim.campaigns.pool import Workers
from agc_sim.campaigns.simulating import Boost, in_memory, play_runs, resolve_boost
from agc_sim.results import estimates, metrics
from agc_sim.results.estimates import Estimate
from agc_sim.results.logs import Tables
from agc_sim.results.metrics import METRICS
from agc_sim.results.origin import Origin, whole
from agc_sim.results.scheduled import Schedule
from agc_sim.results.simulated import Result
from agc_sim.results.view import Tabulated
from agc_sim.strategies.finding import StrategyLike
from scenarios.errors import InputError, suggest
from scenarios.limits import MAX_RUNS
from scenarios.progress import Progress, silent
from scenarios.study.model import Study

if TYPE_CHECKING:
    from agc_sim.pages.page import Page

FIRST_ROUND = 500
MIN_DIFFERING = 30  # With fewer runs that differ, an interval is too shaky to stop on.
_HEADLINE = (
    *(
        "deficit_mwh",
        "loss_of_load_h",
        "p_deficit",
        "curtailment_mwh",
        "overload_mwh",
        "p_overload",
    ),
    *("reserve_used_mwh", "off_table_h", "deficit_tail_mwh", "overload_tail_mwh"),
    *("nadir_hz", "time_to_restore_s", "ace_energy_mwh", "mileage_mw"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Tabulated):
    results: dict[str, Result]
    differences: pd.DataFrame
    """strategy, metric, mean, low, high: paired, each against the first strategy."""
    precise: bool | None
    """Whether the precision asked for was reached. None if none was."""

    @property
    def summary(self) -> pd.DataFrame:
        """strategy, metric, mean, low, high: each on its own."""
        tables = {name: result.summary for name, result in self.results.items()}
        return pd.concat(tables, names=["strategy"]).reset_index(level=0).reset_index(drop=True)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"differences": self.differences, "summary": self.summary}

    def _difference(self, name: str, metric: str) -> Estimate:
        row = self.differences.set_index(["strategy", "metric"]).loc[[(name, metric)]]
        return Estimate(*row.to_numpy()[0].tolist())

    def _lead(self) -> list[str]:
        (first, base), *others = self.results.items()
        lead = [
            f"{len(base.runs):,} runs of {base._origin.study.title}, the same for each, against"
            f" {first}:"
        ]
        for name, _ in others:
            found = []
            for metric in ("deficit_mwh", "overload_mwh", "curtailment_mwh"):
                mean, low, high = self._difference(name, metric)
                if low > 0 or high < 0:
                    size = Estimate(abs(mean), *sorted((abs(low), abs(high)))).text(1, " MWh")
                    found.append(
                        f"{size} {'more' if mean > 0 else 'less'} {METRICS[metric].label.lower()}"
                    )
            verdict = (
                " and ".join(found) + " a run"
                if found
                else "no clear difference in deficit, overload or curtailment"
            )
            lead.append(f"{name} gives {verdict}.")
        for name, result in self.results.items():
            lead += [f"{name}: {line}" for line in result._failed_reschedules()]
        if self.precise is False:
            lead.append("The precision asked for was not reached within the runs allowed.")
        if base._origin.boost != 1:
            lead.append(
                "With importance sampling, the effective sample size is"
                f" {base.effective_runs:,.0f}."
            )
        caveats = (Schedule(result._origin.plan)._caveats() for result in self.results.values())
        return lead + list(dict.fromkeys(line for lines in caveats for line in lines))

    def _overview(self) -> pd.DataFrame:
        return self._in_words(_HEADLINE)

    def _in_words(self, names: Sequence[str]) -> pd.DataFrame:
        (first, base), *others = self.results.items()
        texts = metrics.as_text(base.summary)
        shown = [name for name in names if name in texts]
        columns = {"Per run": [METRICS[n].label for n in shown], first: [texts[n] for n in shown]}
        for other, _ in others:
            columns[f"{other} minus {first}"] = [
                _signed(self._difference(other, n), n) for n in shown
            ]
        return pd.DataFrame(columns)

    def _page(self) -> "Page":
        from agc_sim.pages.lab_pages import comparison_page

        return comparison_page(self)


def _signed(estimate: Estimate, metric: str) -> str:
    if estimate.mean == 0:
        return "same in every run"
    return "+" * (estimate.mean > 0) + METRICS[metric].text(estimate)


def compare(
    study: Study,
    plan: Schedule | Mapping[str, Schedule],
    *,
    strategies: Sequence[StrategyLike] | None = None,
    runs: int = 1000,
    seed: int = 1,
    workers: Workers = 1,
    dynamics: bool = False,
    boost: Boost = 1.0,
    precision: float | None = None,
    metric: str = "overload_mwh",
    progress: Progress = silent,
) -> Comparison:
    """Paired differences between strategies (lookup and fixed), or between named schedules.

    With ``precision``, runs are doubled, up to ``runs``, until each difference in ``metric`` is
    known to within that share of itself.
    """
    origins = _contenders(study, plan, strategies, dynamics, seed, resolve_boost(study, boost))
    runs = whole("runs", runs, 1, MAX_RUNS)
    known = [name for name in METRICS if dynamics or name not in metrics.DYNAMIC]
    if metric not in known:
        raise InputError.at("", "metric", f"{metric!r} is unknown here; {suggest(metric, known)}")
    if precision is not None and not 0 < precision < 1:
        raise InputError.at("", "precision", f"is {precision}; give a share such as 0.1")
    finished: dict[str, list[Tables]] = {name: [] for name in origins}
    done = 0
    while True:
        numbers = range(done, runs if precision is None else min(max(2 * done, FIRST_ROUND), runs))
        for name, origin in origins.items():
            finished[name] += play_runs(origin, numbers, workers, progress)
        results = {
            name: in_memory(origins[name], list(tables)) for name, tables in finished.items()
        }
        table, done = _differences(study, results), numbers.stop
        target = table[table["metric"] == metric]
        precise = None
        if precision is not None:
            narrow = (target["high"] - target["low"]) / 2 <= precision * target["mean"].abs()
            precise = len(target) > 0 and bool(
                (narrow & (target["differing"] >= MIN_DIFFERING)).all()
            )
        if precise or done == runs:
            return Comparison(results, table.drop(columns="differing"), precise)


def _contenders(
    study: Study,
    plan: Schedule | Mapping[str, Schedule],
    strategies: Sequence[StrategyLike] | None,
    dynamics: bool,
    seed: int,
    boost: float,
) -> dict[str, Origin]:
    plans = dict(plan) if isinstance(plan, Mapping) else {"": plan}
    if isinstance(strategies, str):
        raise InputError.at(
            "", "strategies", f"is one text; give a list, such as [{strategies!r}, 'fixed']"
        )
    strategies = strategies or (["lookup"] if len(plans) > 1 else ["lookup", "fixed"])
    origins: dict[str, Origin] = {}
    for plan_name, schedule in plans.items():
        for strategy in strategies:
            origin = Origin.of(study, schedule, strategy, dynamics, seed, boost)
            parts = [plan_name] * (len(plans) > 1) + [origin.strategy_name] * (len(strategies) > 1)
            name = ", ".join(parts)
            origins[f"{name} ({len(origins) + 1})" if name in origins else name] = origin
    if len(origins) < 2:
        raise InputError.at(
            "", "strategies", "leave nothing to compare; give two, or two schedules"
        )
    return origins


def _differences(study: Study, results: dict[str, Result]) -> pd.DataFrame:
    runs = {name: result.runs for name, result in results.items()}
    if any("failed_reschedules" in table for table in runs.values()):
        for name, table in runs.items():  # A strategy that never reschedules never fails to.
            runs[name] = table.assign(failed_reschedules=table.get("failed_reschedules", 0))
    (_, first), *others = runs.items()
    base, rows = dict(metrics.terms(first)), []
    for name, table in others:
        for metric, values in metrics.terms(table):
            # Where no run differs, an unseen one could differ by as much as any run gave.
            most = float(abs(values).max()) or metrics.ceiling(study, METRICS[metric])
            change = values - base[metric]
            change[abs(change) < 1e-9 * most] = 0
            rows.append((name, metric, *estimates.signed_mean(change, most), (change != 0).sum()))
    return pd.DataFrame(rows, columns=["strategy", "metric", "mean", "low", "high", "differing"])
