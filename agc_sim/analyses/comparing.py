"""Strategies, schedules or studies, on the same random days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import pandas as pd

from agc_sim.analyses.compared_studies import studies_for
from agc_sim.analyses.study_differences import differences_between
from agc_sim.campaigns.pool import Workers
from agc_sim.campaigns.simulating import Boost, in_memory, play_runs, resolve_boost
from agc_sim.control.finding import StrategyLike
from agc_sim.results import metrics
from agc_sim.results.caveats import caveats
from agc_sim.results.digits import significant
from agc_sim.results.dispatches import failures_in_words
from agc_sim.results.estimates import Estimate, Figure, round_up, unseen
from agc_sim.results.logs import Batch
from agc_sim.results.metrics import HARMS, METRICS
from agc_sim.results.origin import Origin, whole
from agc_sim.results.simulated import ResultData
from agc_sim.results.summary import Tabulated
from scenarios.errors import InputError, counted, suggest
from scenarios.limits import MAX_RUNS
from scenarios.progress import Progress
from scenarios.study.model import Study
from scheduler.plan import Plan

FIRST_ROUND = 500
NEVER_DIFFERED = "never differed"
_HEADLINE = (
    *("operating_cost", "charges", "unserved_mwh"),
    *("deficit_mwh", "loss_of_load_h", "p_deficit", "disconnected_mwh", "curtailment_mwh"),
    *("overload_mwh", "p_overload", "reserve_used_mwh", "off_table_h", "insecure_h"),
    *("losses_mwh", "voltage_h", "unsolved_h"),
    *("deficit_tail_mwh", "overload_tail_mwh"),
    *("nadir_hz", "time_to_restore_s", "p_not_restored", "ace_energy_mwh", "mileage_mw"),
)


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonData(Tabulated):
    results: dict[str, ResultData]
    figures: dict[str, dict[str, Figure]]  # the differences, by strategy and metric
    precise: bool | None
    """Whether the precision asked for was reached. None if none was."""
    plans: dict[str, Plan]  # by label
    studies: dict[str, Study]  # by label, the study on which that schedule ran

    @cached_property
    def study_differences(self) -> dict[str, list[str]]:
        """By label, what differs from the first study. Empty if they are all the same."""
        (_, base), *others = self.studies.items()
        found = {
            label: list(chain(*differences_between(study, base).values()))
            for label, study in others
            if study is not base
        }
        return found if any(found.values()) else {}

    @property
    def title(self) -> str:
        return " and ".join(dict.fromkeys(study.title for study in self.studies.values()))

    @cached_property
    def differences(self) -> pd.DataFrame:
        """strategy, metric, mean, low, high, rough: paired, each against the first strategy.

        Mean, low and high are all 0 for a metric that never differed.
        """
        return _stacked({name: metrics.as_table(own) for name, own in self.figures.items()})

    @property
    def summary(self) -> pd.DataFrame:
        """The same columns, for each strategy on its own."""
        return _stacked({name: result.summary for name, result in self.results.items()})

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"differences": self.differences, "summary": self.summary}

    def document(self) -> dict[str, Any]:
        rough = {
            "differences": {name: metrics.remedies(own) for name, own in self.figures.items()},
            "summary": {name: metrics.remedies(r.figures) for name, r in self.results.items()},
        }
        return super().document() | {"rough": rough, "study_differences": self.study_differences}

    def lead(self) -> list[str]:
        first, base = next(iter(self.results.items()))
        lead = self._setting()
        lead[-1] += f" Against {first}:"
        for name, own in self.figures.items():
            if all(figure.estimate.is_zero for figure in own.values()):
                lead.append(f"{name} {_never_differed(first, len(base.runs))}")
            else:
                lead.append(f"{name} gives {_verdict(own)}. {_on_cost(own['operating_cost'])}")
        for name, result in self.results.items():
            failures = result.failed_reschedules() + failures_in_words(result.runs)
            lead += [f"{name}: {line}" for line in failures]
        if self.precise is False:
            lead.append("The precision asked for was not reached within the runs allowed.")
        if base.origin.boost != 1:
            lead.append(
                "With importance sampling, the effective sample size is"
                f" {base.effective_runs:,.0f}."
            )
        shown = (base.figures, *self.figures.values())
        if any(own[name].is_rough for own in shown for name in {*_HEADLINE, *HARMS} & {*own}):
            lead.append(base.sampling.warning())
        lead += self._on_frequency()
        for label, plan in self.plans.items():
            lines = caveats(plan, self.studies[label])
            lead += [f"{label}: {line}" if len(self.plans) > 1 else line for line in lines]
        return lead

    def _on_frequency(self) -> list[str]:
        """Once, unless the studies assume different systems."""
        systems = {name: tuple(own.origin.on_frequency()) for name, own in self.results.items()}
        if len(set(systems.values())) == 1:
            return list(next(iter(systems.values())))
        return [f"{name}: {line}" for name, lines in systems.items() for line in lines]

    def _setting(self) -> list[str]:
        """What was played, and what differs between the studies."""
        base = next(iter(self.results.values()))
        runs = counted(len(base.runs), "run")
        premise = base.origin.premise()
        if not self.study_differences:
            return [f"{runs} of {self.title}. Each {premise}. All meet the same runs."]
        first = next(iter(self.studies))
        lines = [f"{runs} of each schedule, on its own study. A run of {first} {premise}."]
        for label, phrases in self.study_differences.items():
            lines.append(f"{label} differs from {first} in {', '.join(phrases) or 'nothing'}.")
        costs = (f"{significant(p.objective, 4)} for {label}" for label, p in self.plans.items())
        lines.append(f"The scheduled cost is {', '.join(costs)}.")
        return [*lines, _pairing(list(self.studies.values()))]

    def overview(self) -> pd.DataFrame:
        withholds = any(plan.expected_withheld_mwh for plan in self.plans.values())
        withholds |= any(study.dispatch for study in self.studies.values())
        return self.in_words([*_HEADLINE, *["withheld_mwh"] * (withholds and len(self.plans) > 1)])

    def in_words(self, names: Sequence[str]) -> pd.DataFrame:
        first, base = next(iter(self.results.items()))
        in_all = set(base.figures).intersection(*self.figures.values())
        shown = {name: metrics.named(name) for name in names if name in in_all}
        columns = {
            "Per run": [metric.label for metric in shown.values()],
            first: [metric.text(base.figures[name]) for name, metric in shown.items()],
        }
        for other, own in self.figures.items():
            columns[f"{other} minus {first}"] = [_signed(own[name], name) for name in shown]
        return pd.DataFrame(columns)


def _pairing(studies: list[Study]) -> str:
    """An element's outages go by its id, and a site's errors by its position and step."""
    if len({(study.sites.names, study.errors.step_s) for study in studies}) == 1:
        return "All draw the same random numbers for outages and forecast errors."
    return (
        "All draw the same random numbers for outages. Their sites or wind steps differ, so the"
        " forecast errors may not be paired, which widens the intervals."
    )


def _never_differed(first: str, runs: int) -> str:
    return (
        f"{NEVER_DIFFERED} from {first}: every metric was the same in every run. A difference in"
        f" under {round_up(100 * unseen(runs))}% of such runs could have been missed."
    )


def _verdict(differences: dict[str, Figure]) -> str:
    harms = {harm: differences[name] for name, harm in HARMS.items() if name in differences}
    found = []
    for harm, figure in harms.items():
        mean, low, high = figure.estimate
        if low > 0 or high < 0:
            size = Estimate(abs(mean), *sorted((abs(low), abs(high)))).text(1, " MWh")
            found.append(f"{size} {'more' if mean > 0 else 'less'} {harm} a run{figure.mark}")
    if (time := differences.get("voltage_h")) and time.estimate.low * time.estimate.high > 0:
        way = "more" if time.estimate.mean > 0 else "less"
        found.append(f"{way} time with a voltage violation{time.mark}")
    if found:
        return " and ".join(found)
    if all(figure.estimate.is_zero for figure in harms.values()):
        return "the same deficit, overload and curtailment in every run"
    mark = next((figure.mark for figure in harms.values() if figure.is_rough), "")
    return f"no clear difference in deficit, overload or curtailment{mark}"


def _on_cost(difference: Figure) -> str:
    mean, low, high = difference.estimate
    if difference.estimate.is_zero:
        return f"Its operating cost {NEVER_DIFFERED}."
    if low <= 0 <= high:
        return f"Its operating cost is not clearly different{difference.mark}."
    size = Estimate(abs(mean), *sorted((abs(low), abs(high)))).text()
    return f"It costs {size} {'more' if mean > 0 else 'less'} a run{difference.mark}."


def _signed(figure: Figure, metric: str) -> str:
    if figure.estimate.is_zero:
        return "same in every run" + figure.mark
    return "+" * (figure.estimate.mean > 0) + metrics.named(metric).text(figure)


def compare(
    study: Study | None,
    plans: Mapping[str, Plan],
    *,
    strategies: Sequence[StrategyLike] | None,
    runs: int,
    seed: int,
    workers: Workers,
    dynamics: bool,
    boost: Boost,
    precision: float | None,
    metric: str,
    progress: Progress,
) -> ComparisonData:
    """``agc_sim.compare`` describes the arguments."""
    if not plans:
        raise InputError.at("", "plan", "holds no schedule; give one, or several by their labels")
    studies = studies_for(study, plans, dynamics)
    factor = min(resolve_boost(own, boost) for own in studies.values())
    origins = _contenders(studies, plans, strategies, dynamics, seed, factor)
    runs = whole("runs", runs, 1, MAX_RUNS)
    known = [name for name in METRICS if dynamics or name not in metrics.DYNAMIC]
    known += metrics.of_areas(next(iter(studies.values()))) if dynamics else []
    if not all(own.dispatch for own in studies.values()):
        known = [name for name in known if name not in metrics.DISPATCHED]
    if metric not in known:
        raise InputError.at("", "metric", f"{metric!r} is unknown here; {suggest(metric, known)}")
    if precision is not None and not 0 < precision < 1:
        raise InputError.at("", "precision", f"is {precision}; give a share such as 0.1")
    finished: dict[str, list[Batch]] = {name: [] for name in origins}
    done = 0
    while True:
        numbers = range(done, runs if precision is None else min(max(2 * done, FIRST_ROUND), runs))
        for name, origin in origins.items():
            finished[name] += play_runs(origin, numbers, workers, progress)
        results = {
            name: in_memory(origins[name], list(batches)) for name, batches in finished.items()
        }
        figures = _differences(results)
        done = numbers.stop
        precise = None
        if precision is not None:
            precise = all(_is_precise(own.get(metric), precision) for own in figures.values())
        if precise or done == runs:
            return ComparisonData(results, figures, precise, dict(plans), studies)


def _contenders(
    studies: Mapping[str, Study],
    plans: Mapping[str, Plan],
    strategies: Sequence[StrategyLike] | None,
    dynamics: bool,
    seed: int,
    boost: float,
) -> dict[str, Origin]:
    if isinstance(strategies, str):
        raise InputError.at(
            "", "strategies", f"is one text; give a list, such as [{strategies!r}, 'fixed']"
        )
    strategies = strategies or (["lookup"] if len(plans) > 1 else ["lookup", "fixed"])
    origins: dict[str, Origin] = {}
    for plan_name, plan in plans.items():
        for strategy in strategies:
            origin = Origin.of(studies[plan_name], plan, strategy, dynamics, seed, boost)
            parts = [plan_name] * (len(plans) > 1) + [origin.strategy_name] * (len(strategies) > 1)
            name = ", ".join(parts)
            origins[f"{name} ({len(origins) + 1})" if name in origins else name] = origin
    if len(origins) < 2:
        raise InputError.at(
            "", "strategies", "leave nothing to compare; give two, or two schedules"
        )
    return origins


def _differences(results: dict[str, ResultData]) -> dict[str, dict[str, Figure]]:
    (_, first), *others = results.items()
    figures = {}
    for name, result in others:
        # With a boost, the study with more outages has the more uneven weights.
        sampling = min(first.sampling, result.sampling, key=lambda each: each.carried_by_weights)
        figures[name] = metrics.differences(result.runs, first.runs, sampling)
    return figures


def _is_precise(figure: Figure | None, precision: float) -> bool:
    """A tail has no figure until there are enough runs. More runs may show a first difference."""
    if figure is None or figure.is_rough or figure.estimate.is_zero:
        return False
    mean, low, high = figure.estimate
    return (high - low) / 2 <= precision * abs(mean)


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["strategy"]).reset_index(level=0).reset_index(drop=True)
