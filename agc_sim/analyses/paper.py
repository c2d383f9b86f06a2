"""The paper's study: both methods with both kinds of bounds, and a month of days."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from agc_sim.analyses.assessing import AssessmentData, assess
from agc_sim.analyses.measured_days import Calendar
from agc_sim.analyses.screening import worst_sizes
from agc_sim.campaigns.pool import Job, Workers, run_tasks
from agc_sim.results.summary import Tabulated
from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.progress import Progress, silent
from scenarios.study.model import Study
from scenarios.wind.days import Day, whole_days
from scenarios.wind.process import Purpose
from scenarios.wind.record import Record
from scheduler.errors import InfeasibleError
from scheduler.plan import Plan
from scheduler.solve import make_plan

VARIANTS = list(product(("heuristic", "convex"), ("scenario", "quantile")))
Variant = tuple[str, str]


@dataclass(frozen=True, eq=False, repr=False)
class Paper(Tabulated):
    study: Study
    plans: dict[Variant, Plan]
    assessments: dict[Variant, AssessmentData]
    actual_mw: dict[Variant, Floats]  # [hour, kind] under the worst outage, with the real wind
    days: pd.DataFrame  # day, heuristic, convex, saving_percent
    measured: bool  # whether the days come from a history

    @property
    def table(self) -> pd.DataFrame:
        """Table I, in figures."""
        rows = [
            (
                *variant,
                plan.objective,
                *self.assessments[variant].hours[["p_surplus", "p_deficit", "p_violation"]].mean(),
            )
            for variant, plan in self.plans.items()
        ]
        table = pd.DataFrame(
            rows, columns=["method", "bounds", "cost", "p_surplus", "p_deficit", "p_violation"]
        )
        return table.assign(cost_rank=table["cost"].rank().astype(int))

    @property
    def findings(self) -> pd.DataFrame:
        table = self.table.set_index(["method", "bounds"])
        cost = table["cost"].unstack()
        risk = table["p_violation"].unstack()
        highest = max(
            self.assessments["convex", b].hours["p_violation"].max() for b in cost.columns
        )
        quantile = self.assessments["convex", "quantile"].hours["p_violation"]
        saving = self.days["saving_percent"].dropna()
        epsilon = self.study.epsilon.max()
        rows = [
            (
                "The convex method costs no more than the heuristic one",
                (cost.loc["convex"] <= cost.loc["heuristic"] * (1 + 1e-6)).all(),
            ),
            (f"It does so on each of {len(saving)} days", (saving >= -1e-4).all()),
            (
                "Quantile bounds cost less than scenario bounds",
                (cost["quantile"] < cost["scenario"]).all(),
            ),
            (
                "Quantile bounds fail more often than scenario bounds",
                (risk["quantile"] > risk["scenario"]).all(),
            ),
            ("Both kinds of bounds fail less often than ε in every hour", highest <= epsilon),
            (
                "Quantile bounds fail more often later in the day",
                quantile.iloc[-6:].mean() > quantile.iloc[:6].mean(),
            ),
            ("The costs rank as in Table I", self.table["cost_rank"].tolist() == [4, 2, 3, 1]),
        ]
        return pd.DataFrame(
            [(text, bool(holds)) for text, holds in rows], columns=["finding", "holds"]
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"table_1": self.table, "findings": self.findings, "days": self.days}

    def lead(self) -> list[str]:
        lines = [
            f"{row.finding}: {'yes' if row.holds else 'no'}." for row in self.findings.itertuples()
        ]
        return [
            (
                "The paper gives no load, prices or wind data, so its orderings are compared, not"
                " its figures."
            ),
            *lines,
        ]

    def overview(self) -> pd.DataFrame:
        rows = [
            (
                r.method,
                r.bounds,
                f"{r.cost:,.2f}",
                r.cost_rank,
                f"{r.p_surplus:.2%}",
                f"{r.p_deficit:.2%}",
            )
            for r in self.table.itertuples()
        ]
        return pd.DataFrame(
            rows,
            columns=[
                "Method",
                "Bounds",
                "Cost",
                "Rank",
                "Hours with surplus",
                "Hours with deficit",
            ],
        )


def _variant(study: Study, method: str, bounds: str) -> Study:
    return replace(
        study, schedule=study.schedule.model_copy(update={"method": method, "bounds": bounds})
    )


def _scheduler() -> Callable[[Study], Plan | str]:
    def attempt(study: Study) -> Plan | str:
        try:
            return make_plan(study)
        except InfeasibleError as error:
            return str(error)

    return attempt


def month_of_days(study: Study, count: int, records: list[Record] | None) -> list[Day]:
    """Days spread evenly over a history; or the study's forecast, shifted and scaled."""
    if records:
        days = list(whole_days(records, None, None))
        if not days or records[0].step_s != study.errors.step_s:
            raise InputError.at(
                records[0].source,
                "",
                f"needs whole days at the study's step of {study.errors.step_s} s",
            )
        return [days[i] for i in np.unique(np.linspace(0, len(days) - 1, count).astype(int))]
    level = study.sites.forecast_mw / study.sites.capacity_mw
    random = np.random.default_rng(0)
    calm = np.zeros((study.hours * study.errors.steps_per_hour, len(study.sites)))
    return [
        Day(
            dt.date.fromordinal(day),
            np.roll(level, random.integers(24), axis=0) * random.uniform(0.2, 1),
            calm,
            calm[0],
        )
        for day in range(1, count + 1)
    ]


def reproduce(
    study: Study,
    days: list[Day],
    measured: bool,
    samples: int,
    workers: Workers,
    progress: Progress,
) -> Paper:
    if study.security.redispatch or study.schedule.curtailment_price is not None:
        raise InputError.at(
            study.source, "", "uses redispatch or curtailment, which the heuristic method lacks"
        )
    calendar = Calendar(study, days[0].level.shape[1], None)
    tasks = [_variant(study, *variant) for variant in VARIANTS]
    tasks += [
        _variant(calendar.on(day), method, "scenario")
        for day in days
        for method in ("heuristic", "convex")
    ]
    solved: dict[int, Plan | str] = {}
    progress("Scheduling", 0, len(tasks))
    for position, plan in run_tasks(Job(_scheduler), tasks, workers):
        solved[position] = plan
        progress("Scheduling", len(solved), len(tasks))
    plans = {}
    for position, variant in enumerate(VARIANTS):
        if isinstance(plan := solved[position], str):
            raise InfeasibleError(plan)
        plans[variant] = plan
    costs = [
        np.nan if isinstance(p := solved[i], str) else p.objective
        for i in range(len(VARIANTS), len(tasks))
    ]
    month = pd.DataFrame(np.reshape(costs, (-1, 2)), columns=["heuristic", "convex"])
    month.insert(0, "day", [str(day.date if measured else day.date.toordinal()) for day in days])
    month["saving_percent"] = 100 * (1 - month["convex"] / month["heuristic"])
    if study.actual_error_mw is None:
        study = replace(
            study, actual_error_mw=study.errors.sample(0, range(1), Purpose.SIMULATION)[0]
        )
    assert study.actual_error_mw is not None
    assessments = {
        v: assess(study, plan, samples=samples, seed=1, progress=silent)
        for v, plan in plans.items()
    }
    actual = {v: worst_sizes(study, plan, study.actual_error_mw) for v, plan in plans.items()}
    return Paper(study, plans, assessments, actual, month, measured)
