"""Studies, strategies and parameters in every combination, into one tidy table."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from agc_sim.analyses.assessing import assess, share_of_hours
from agc_sim.campaigns.pool import Job, Workers, run_tasks
from agc_sim.campaigns.simulating import in_memory, play_runs
from agc_sim.campaigns.store import Store, identifying
from agc_sim.control.finding import StrategyLike, find_strategy, with_code
from agc_sim.results.caveats import UNSOLVED, caveats
from agc_sim.results.digits import significant
from agc_sim.results.estimates import Estimate, Figure
from agc_sim.results.metrics import METRICS
from agc_sim.results.origin import Origin, whole
from agc_sim.results.roughness import WARNING
from agc_sim.results.summary import Tabulated
from scenarios.archive import digest
from scenarios.errors import InputError, counted
from scenarios.limits import MAX_RUNS
from scenarios.progress import Progress, silent
from scenarios.study.loading import StudySource, load_study
from scenarios.study.measured_limits import refuse_if_measured
from scenarios.study.model import Study
from scenarios.study.settings import Rule
from scheduler.errors import InfeasibleError
from scheduler.solve import make_plan

MAX_CASES = 100_000
_COST_DIGITS = 4  # The cases of a sweep often differ by under 1%.
_SIMULATED = ("deficit_mwh", "overload_mwh", "unserved_mwh", "operating_cost")
RISKS = ("p_violation", *_SIMULATED)  # those that its report shows
RULE = "schedule.rule"
OURS = "guarantee"  # in that column, for a schedule that follows no rule
_OWN_RULE = "of the study"  # likewise, for one that follows only the study's requirements
_NOT_FOR_RULES = {
    f"schedule.{key}"
    for key in ("method", "bounds", "epsilon", "beta", "guarantee", "vectors", "reserve_cost")
}
_COLUMNS = ["strategy", "metric", "mean", "low", "high", "note", "rough"]


@dataclass(frozen=True, eq=False, repr=False)
class SweepData(Tabulated):
    table: pd.DataFrame
    """study, a column for each key varied, strategy, metric, mean, low, high, note, rough.

    Beside the simulation's metrics are ``cost``, and ``p_violation``: the share of hours in which
    ``assess`` finds some single outage uncovered. A case with no schedule has a NaN cost, and a
    note that says why. A rough figure's note says what would settle it.
    """
    keys: tuple[str, ...]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"sweep": self.table}

    def lead(self) -> list[str]:
        costs = self.table[self.table["metric"] == "cost"].drop_duplicates(["study", *self.keys])
        lead = [f"{counted(len(costs), 'case')}, each on the same random days."]
        if costs["mean"].notna().any():
            least = significant(costs["mean"].min(), _COST_DIGITS)
            most = significant(costs["mean"].max(), _COST_DIGITS)
            lead[0] += f" The schedule's cost ranges from {least} to {most}."
        if RULE in self.keys and OURS in set(costs[RULE]):
            lead.append(
                "The cost is the schedule's. The operating cost is what the days really cost, with"
                " lost load and overloads, so it is the one to rank the rules and the guarantee by."
            )
        if failed := int(costs["mean"].isna().sum()):
            lead.append(
                f"{counted(failed, 'case')} got no schedule; the note in the table says why."
            )
        if (costs["note"].ne("") & costs["mean"].notna()).any():
            lead.append(
                "Some schedules come with a caveat, such as accepted overloads or wind withheld;"
                " see the notes."
            )
        if self.table.query("metric == 'failed_dispatches'")["mean"].any():
            lead.append("The solver of the dispatch failed in some runs; see failed_dispatches.")
        if len(unsolved := self.table.query("metric == 'unsolved_h'")["mean"]):
            lead.append(
                "The hours that are not N-1 secure are those in DC; assess checks them in AC."
            )
        if unsolved.any():
            lead.append(f"{UNSOLVED} See unsolved_h for the cases.")
        if self.table[self.table["metric"].isin(RISKS)]["rough"].any():
            lead.append(WARNING)
        return lead

    def overview(self) -> pd.DataFrame:
        case = ["study", *self.keys, "strategy"]
        rows = []
        shown = [key for key in case if key in self.keys or self.table[key].nunique() > 1]
        for _, own in self.table.groupby(case, sort=False, dropna=False):
            found = {
                r["metric"]: Figure(
                    Estimate(r["mean"], r["low"], r["high"]), r["note"] if r["rough"] else ""
                )
                for r in own.to_dict("records")
            }
            cells = ["no schedule", *[""] * len(RISKS)]
            if "p_violation" in found:
                cost = significant(found["cost"].estimate.mean, _COST_DIGITS)
                cells = [cost, found["p_violation"].text(100, "%")]
                cells += [METRICS[name].text(found[name]) for name in _SIMULATED]
            settings = own[shown].iloc[0].astype(object).fillna("")
            rows.append([*map(str, settings), *cells])
        labels = [METRICS[name].label for name in _SIMULATED]
        return pd.DataFrame(rows, columns=[*shown, "Cost", "Hours not N-1 secure", *labels])


def sweep(
    studies: StudySource | Sequence[StudySource],
    vary: Mapping[str, Sequence[object]] | None,
    *,
    strategies: Sequence[StrategyLike],
    overrides: Mapping[str, object] | None,
    rules: bool,
    runs: int,
    seed: int,
    workers: Workers,
    checkpoint: str | Path | None,
    progress: Progress,
) -> SweepData:
    """``agc_sim.sweep`` describes the arguments."""
    sources = [studies] if isinstance(studies, str | Path | Mapping) else list(studies)
    vary = dict(vary or {})
    count = len(sources) * int(np.prod([len(values) for values in vary.values()]))
    if not 0 < count <= MAX_CASES:
        raise InputError.at("", "vary", f"gives {count:,} cases; give 1 to {MAX_CASES:,}")
    strategies = [with_code(strategy) for strategy in strategies]
    arguments = (
        strategies,
        whole("runs", runs, 1, MAX_RUNS),
        whole("seed", seed, 0, 2**63 - 1),
    )
    for strategy in strategies:
        find_strategy(strategy)
    cases = list(product(range(len(sources)), _combinations(vary) + _by_rules(vary) * rules))
    loaded = [load_study(sources[n], {**(overrides or {}), **own}) for n, own in cases]
    for study in loaded:
        refuse_if_measured(study, "sweep")
    job = Job(_case_runner, *arguments)
    if checkpoint is None:
        tables = _run_cases(job, loaded, workers, progress, store=None)
    else:
        with identifying(strategies, Path(checkpoint), resume=True) as at_start:
            inputs = digest([study.fingerprint for study in loaded], at_start, arguments[1:])
            store = Store(Path(checkpoint), {"fingerprint": inputs})
            tables = _run_cases(job, loaded, workers, progress, store)
    titles = [_title(source, number) for number, source in enumerate(sources, 1)]
    labelled = [
        tables[i].assign(study=titles[n], **{key: _label(value) for key, value in own.items()})
        for i, (n, own) in enumerate(cases)
    ]
    if rules:
        labelled = [
            table.assign(**{RULE: _rule_of(study)})
            for table, study in zip(labelled, loaded, strict=True)
        ]
    keys = list(dict.fromkeys([*vary, *[RULE] * rules]))
    table = pd.concat(labelled, ignore_index=True)[["study", *keys, *_COLUMNS]]
    for key in keys:
        if not pd.api.types.is_numeric_dtype(table[key]):
            table[key] = table[key].fillna(OURS if key == RULE else "").astype(str)
    return SweepData(table, tuple(keys))


def _run_cases(
    job: Job[Study, pd.DataFrame],
    studies: list[Study],
    workers: Workers,
    progress: Progress,
    store: Store | None,
) -> dict[int, pd.DataFrame]:
    """The table of each case. Those in the store are not run again."""
    count = len(studies)
    if store and store.exists:
        store.require_same_inputs()
    done = {i: store.get(i, "case") for i in range(count) if store.has(i)} if store else {}
    missing = [i for i in range(count) if i not in done]
    progress("Sweeping", len(done), count)
    for position, table in run_tasks(job, [studies[i] for i in missing], workers):
        done[missing[position]] = table
        if store:
            store.put(missing[position], {"case": table})
        progress("Sweeping", len(done), count)
    return done


def _rule_of(study: Study) -> str:
    return study.schedule.rule or (_OWN_RULE if study.schedule.is_by_rule else OURS)


def _title(source: StudySource, number: int) -> str:
    if isinstance(source, Mapping):
        return str(source.get("title") or f"study {number}")
    return str(source)


def _combinations(vary: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    return [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]


def _by_rules(vary: Mapping[str, Sequence[object]]) -> list[dict[str, object]]:
    """Each rule, with every combination of the keys that can matter to it."""
    others = {key: values for key, values in vary.items() if key not in _NOT_FOR_RULES}
    return _combinations({**others, "schedule.method": ["rule"], RULE: get_args(Rule)})


def _label(value: Any) -> Any:
    return value if np.isscalar(value) else json.dumps(value, default=str).strip('"')


def _case_runner(
    strategies: list[StrategyLike], runs: int, seed: int
) -> Callable[[Study], pd.DataFrame]:
    def run(study: Study) -> pd.DataFrame:
        try:
            plan = make_plan(study)
        except InfeasibleError as error:
            note = " ".join(line.strip() for line in str(error).splitlines()[:2])
            names = [find_strategy(strategy).name for strategy in strategies]
            rows = [(name, "cost", np.nan, np.nan, np.nan, note, False) for name in names]
            return pd.DataFrame(rows, columns=_COLUMNS)
        assessed = assess(
            study.as_dc(), plan, samples=min(runs, 10_000), seed=seed, progress=silent
        )
        risk = share_of_hours(study, assessed.sizes_mw.any(axis=2).mean(axis=1))
        cost = Estimate(plan.objective, plan.objective, plan.objective)
        rows = []
        for strategy in strategies:
            origin = Origin.of(study, plan, strategy, dynamics=False, seed=seed)
            result = in_memory(origin, play_runs(origin, range(runs), 1, silent))
            name = origin.strategy_name
            rows.append((name, "cost", *cost, " ".join(caveats(plan)), False))
            for metric, figure in ({"p_violation": risk} | result.figures).items():
                rows.append((name, metric, *figure.estimate, figure.remedy, figure.is_rough))
        return pd.DataFrame(rows, columns=_COLUMNS)

    return run
