"""Fit on one period, then schedule each day of another and replay what the wind really did."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from agc_sim.analyses.histories import Paths, read_records
from agc_sim.analyses.measured_days import Calendar, require_movable
from agc_sim.analyses.replaying import make_recipe
from agc_sim.analyses.wind_fit import as_date
from agc_sim.campaigns.pool import Job, Workers, run_tasks
from agc_sim.control.controller import Controller
from agc_sim.engine.loop import start_run
from agc_sim.results import estimates
from agc_sim.results.caveats import UNSOLVED
from agc_sim.results.digits import duration, significant
from agc_sim.results.dispatches import failures_in_words
from agc_sim.results.estimates import Estimate
from agc_sim.results.logs import own_totals
from agc_sim.results.origin import Origin
from agc_sim.results.summary import Tabulated
from scenarios.errors import InputError, counted
from scenarios.progress import Progress
from scenarios.study.measured_limits import refuse_if_measured
from scenarios.study.model import Study
from scenarios.wind.adaptation import MOST_FACTOR, Adaptation, Outcome, follow, measure_day
from scenarios.wind.chain import EARLY_HOURS
from scenarios.wind.days import Day, whole_days
from scenarios.wind.fitting import ALL_SITES, FIRST, fit_model, with_joint_margins
from scenarios.wind.model import WindModel
from scenarios.wind.record import BAND_EDGES, BAND_NAMES, Record
from scheduler.errors import InfeasibleError
from scheduler.solve import make_plan
from scheduler.uncertainty.bounds import error_bounds, require_tight_samples

Period = str | int | tuple[dt.date | str, dt.date | str]
_SUMS = ("deficit_mwh", "curtailment_mwh", "overload_mwh", "unserved_mwh", "operating_cost")
_MEANS = ("cost", "reserve_up_mw", "reserve_down_mw")
_SHOWN: dict[str, tuple[str, Callable[[float], str]]] = {
    "hours": ("Hours", "{:,}".format),
    "missed": ("Missed", "{:.1%}".format),
    "days_missed": ("Days missed", "{:.1%}".format),
    "width_percent": ("Width", "{:.1f}%".format),
    "adaptation": ("Adaptation", "{:.2f}".format),
    "cost": ("Cost/h", significant),
    "reserve_up_mw": ("Up MW", significant),
    "reserve_down_mw": ("Down MW", significant),
    "deficit_mwh": ("Deficit MWh", significant),
    "curtailment_mwh": ("Curtailed MWh", significant),
    "unserved_mwh": ("Unserved MWh", significant),
    "operating_cost": ("Operating cost", significant),
}
_DAYS_A_TASK = 6
_Case = TypeVar("_Case")
_Answer = TypeVar("_Answer")


@dataclass(frozen=True, eq=False, repr=False)
class BacktestData(Tabulated):
    hours: pd.DataFrame
    """A row for each hour tested. Cost and what follows it are NaN on a day with no schedule."""
    study: Study
    adapts: bool = False

    @property
    def overall(self) -> pd.DataFrame:
        return _grouped(self.hours, pd.Series("all", self.hours.index, name="period"))

    @property
    def by_month(self) -> pd.DataFrame:
        return _grouped(self.hours, self.hours["date"].str[:7].rename("month"))

    @property
    def by_level(self) -> pd.DataFrame:
        """By the forecast's share of capacity."""
        band = pd.Categorical.from_codes(
            np.digitize(self.hours["level"], BAND_EDGES), pd.Index(BAND_NAMES)
        )
        return _grouped(self.hours, pd.Series(band, self.hours.index, name="forecast"))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "overall": self.overall,
            "by_level": self.by_level,
            "by_month": self.by_month,
            "hours": self.hours,
        }

    def lead(self) -> list[str]:
        hours = self.hours
        lead = [self._misses_in_words(), *self._adaptation_in_words()]
        if self.study.leaves_errors_to_dispatch:
            lead.append(
                "These are the bounds of the day-ahead error. The reserves shown are secondary, for"
                " the short-term error, and each day was replayed with the real-time dispatch."
            )
        if failed := hours.loc[hours["cost"].isna(), "date"].unique().tolist():
            lead.append(
                f"{counted(len(failed), 'day')} got no schedule, first {failed[0]}; they"
                " count for the bounds alone."
            )
        if "failed_dispatches" in hours:
            lead += failures_in_words(hours[["failed_dispatches"]].sum().to_frame().T)
        if "unsolved_h" in hours and (unsolved_h := hours["unsolved_h"].sum()):
            lead.append(f"{UNSOLVED} That was for {duration(unsolved_h)}.")
        if accepted := int(hours["accepted_overloads"].sum()):
            lead.append(
                f"The guarantee excludes {counted(accepted, 'overload')} that the schedules"
                " accepted at a price."
            )
        return lead

    def _misses_in_words(self) -> str:
        """The figure that ε is for comes first."""
        all_ = self.overall.iloc[0]
        settings = self.study.schedule
        of_hours = f"in {_share_in_words(all_, 'missed')} of hours"
        of_days = f"on {_share_in_words(all_, 'days_missed')} of days"
        if settings.guarantee == "day":
            promised = of_days
            other = f"That was {all_['missed']:.1%} of hours."
        else:
            promised = of_hours
            other = f"In each day's first {EARLY_HOURS} hours it was {all_['early_missed']:.1%}."
        return (
            f"On {self.hours['date'].nunique():,} days that the model had not seen, the wind left"
            f" the {settings.bounds} bounds {promised}, against ε ="
            f" {100 * self.study.epsilon.max():.3g}%. {other} The bounds were"
            f" {all_['width_percent']:.1f}% of capacity wide on average."
        )

    def _adaptation_in_words(self) -> list[str]:
        settings = self.study.schedule
        if not self.adapts:
            column = "days_missed" if settings.guarantee == "day" else "missed"
            is_too_often = self.overall[column].item() > self.study.epsilon.max()
            if is_too_often and not settings.why_not_adaptive:
                return ["To widen the bounds after misses, use --adapt (adapt=True)."]
            return []
        factor = self.hours["adaptation"]
        sentences = [
            "The bounds adapted each day to the misses of the days before. That multiplied their"
            f" margin by {factor.min():.2f} to {factor.max():.2f}, and by {factor.mean():.2f} on"
            " average."
        ]
        if np.isclose(factor.max(), MOST_FACTOR):
            sentences.append(
                "That is the limit, so the model does not suit this wind; fit it anew."
            )
        return sentences

    def overview(self) -> pd.DataFrame:
        return self.in_words(
            pd.concat([self.overall.rename(columns={"period": "forecast"}), self.by_level])
        )

    def in_words(self, table: pd.DataFrame) -> pd.DataFrame:
        """Days missed are shown where they are promised, and the adaptation where there is one."""
        is_shown = {
            "days_missed": self.study.schedule.guarantee == "day",
            "adaptation": self.adapts,
        }
        group = table.columns[0]
        words = {group.capitalize(): table[group].astype(str)}
        for name, (heading, form) in _SHOWN.items():
            if is_shown.get(name, True):
                words[heading] = table[name].map(form)
        return pd.DataFrame(words).reset_index(drop=True)


def _share_in_words(row: "pd.Series[Any]", name: str) -> str:
    return Estimate(row[name], row[f"{name}_low"], row[f"{name}_high"]).text(100, "%")


def _grouped(hours: pd.DataFrame, key: "pd.Series[Any]") -> pd.DataFrame:
    rows = [
        {
            key.name: str(name),
            "hours": len(own),
            **_hours_missed(own),
            **{column: own[column].mean() for column in ("width_percent", *_MEANS)},
            **{column: own[column].sum() for column in _SUMS},
            "early_missed": own.loc[own["hour"] < EARLY_HOURS, "missed"].mean(),
            **_days_missed(own),
            "adaptation": own["adaptation"].mean(),
        }
        for name, own in hours.groupby(key, observed=True)
    ]
    return pd.DataFrame(rows)


def _hours_missed(hours: pd.DataFrame) -> dict[str, float]:
    """A day's hours miss together, so the interval comes from the scatter between days."""
    rate = hours["missed"].mean()
    by_day = hours.groupby("date")["missed"].agg(["sum", "size"])
    terms = (rate + (by_day["sum"] - rate * by_day["size"]) / by_day["size"].mean()).to_numpy()
    low, high = np.clip(estimates.signed_mean(terms, 1.0)[1:], 0, 1)
    return {"missed": rate, "missed_low": low, "missed_high": high}


def _days_missed(hours: pd.DataFrame) -> dict[str, float]:
    """The share of days with a miss in any of these hours, and its exact binomial interval."""
    missed = hours.groupby("date")["missed"].any()
    count = int(missed.sum())
    held = len(missed) - count
    return {
        "days_missed": count / len(missed),
        "days_missed_low": float(betaincinv(count, held + 1, 0.025)) if count else 0.0,
        "days_missed_high": float(betaincinv(count + 1, held, 0.975)) if held else 1.0,
    }


def backtest(
    study: Study,
    history: Paths,
    *,
    train: Period,
    test: Period,
    actual: Paths | None,
    capacity_mw: float | Sequence[float] | None,
    plain: bool,
    adapt: bool,
    workers: Workers,
    progress: Progress,
    **options: Any,
) -> BacktestData:
    """``agc_sim.backtest`` describes the arguments."""
    refuse_if_measured(study, "backtest")
    fitted = _period("train", train)
    tested = _period("test", test)
    if fitted[0] <= tested[1] and tested[0] <= fitted[1]:
        raise InputError.at("", "test", "overlaps the period fitted; a backtest needs days unseen")
    if adapt and study.schedule.why_not_adaptive:
        raise InputError.at(study.source, "adapt", study.schedule.why_not_adaptive)
    records = read_records(history, actual, capacity_mw, options)
    days = list(whole_days(records, *tested))
    if not days:
        span = f"{records[0].times[0].date()} to {records[0].times[-1].date()}"
        raise InputError.at(
            records[0].source, "test", f"has no whole day in that period; it covers {span}"
        )
    require_movable(study, days[0].level.shape[1])
    training = [record.between(*fitted) for record in records]
    calendar = Calendar(study, len(study.sites), _fit(study, training, not plain, progress))
    adaptations: Sequence[Adaptation | None] = [None] * len(days)
    if adapt:
        job = Job(_measurer, calendar)
        outcomes = _for_each_day(job, days, workers, "Adapting the bounds", progress)
        adaptations = follow(outcomes)[:-1]
    cases = list(zip(days, adaptations, strict=True))
    job_of_test = Job(_tester, calendar)
    tables = _for_each_day(job_of_test, cases, workers, "Scheduling and replaying days", progress)
    return BacktestData(pd.concat(tables, ignore_index=True), study, adapt)


def _fit(study: Study, records: list[Record], by_level: bool, progress: Progress) -> WindModel:
    """As fit-wind does, but with no margin that this study would not use."""
    progress("Fitting", 0, 1)
    model = fit_model(records, by_level)
    settings = study.schedule
    has_several_sites = len(records) > 1
    has_margin = settings.bounds == "tight" and settings.model_margin and not settings.is_by_rule
    if has_margin and (has_several_sites or settings.guarantee == "day"):
        sites = ALL_SITES if has_several_sites else FIRST
        model = with_joint_margins(model, records, by_level, [(sites, settings.guarantee)])
    progress("Fitting", 1, 1)
    return model


def _for_each_day(
    job: Job[list[_Case], list[_Answer]],
    cases: list[_Case],
    workers: Workers,
    label: str,
    progress: Progress,
) -> list[_Answer]:
    """The answers in the order of the days, whichever worker finishes first."""
    tasks = [cases[i : i + _DAYS_A_TASK] for i in range(0, len(cases), _DAYS_A_TASK)]
    done = {}
    for position, answers in run_tasks(job, tasks, workers):
        done[position] = answers
        progress(label, min(len(done) * _DAYS_A_TASK, len(cases)), len(cases))
    return [answer for position in range(len(tasks)) for answer in done[position]]


def _period(name: str, period: Period) -> tuple[dt.date, dt.date]:
    text = str(period)
    if text.isdecimal() and len(text) == 4:
        period = f"{text}-01-01..{text}-12-31"
    ends = [
        as_date(name, end)
        for end in (period if isinstance(period, tuple) else str(period).split(".."))
    ]
    if len(ends) != 2 or ends[0] is None or ends[1] is None or ends[0] > ends[1]:
        raise InputError.at(
            "", name, f"{text!r} is no period; give a year, or 2023-01-01..2023-06-30"
        )
    return ends[0], ends[1]


def _measurer(calendar: Calendar) -> Callable[[list[Day]], list[Outcome]]:
    return lambda days: [outcome_of(calendar.on(day)) for day in days]


def outcome_of(study: Study) -> Outcome:
    """It does not depend on the adaptation, so workers can find it for any day in any order."""
    require_tight_samples(study)
    assert study.actual_error_mw is not None
    return measure_day(study.errors, study.promise, study.actual_error_mw)


def _tester(
    calendar: Calendar,
) -> Callable[[list[tuple[Day, Adaptation | None]]], list[pd.DataFrame]]:
    return lambda cases: [
        _test_day(replace(calendar.on(day), adaptation=adaptation), day.date)
        for day, adaptation in cases
    ]


def bounds_record(study: Study) -> pd.DataFrame:
    """By hour: the forecast level, the total error's bounds, and whether the wind left them."""
    bounds = error_bounds(study)
    actual_mw = study.actual_error_mw
    capacity_mw = study.sites.capacity_mw.sum()
    assert actual_mw is not None
    hour = np.arange(len(actual_mw)) // study.errors.steps_per_hour
    return pd.DataFrame(
        {
            "hour": np.arange(study.hours),
            "level": study.sites.forecast_mw.sum(axis=1) / capacity_mw,
            "error_mw": actual_mw.sum(axis=1).reshape(study.hours, -1).mean(axis=1),
            "low_mw": bounds.total_low_mw,
            "high_mw": bounds.total_high_mw,
            "width_percent": 100 * (bounds.total_high_mw - bounds.total_low_mw) / capacity_mw,
            "missed": ~bounds.contain(hour, actual_mw).reshape(study.hours, -1).all(axis=1),
            "adaptation": (study.adaptation or Adaptation()).by_hour(study.errors.is_early),
        }
    )


def _test_day(study: Study, date: dt.date) -> pd.DataFrame:
    table = bounds_record(study)
    table.insert(0, "date", date.isoformat())
    try:
        plan = make_plan(study)
    except InfeasibleError:
        return table.assign(**dict.fromkeys((*_MEANS, *_SUMS), np.nan), accepted_overloads=0)
    origin = Origin(study, plan, "lookup", "lookup", False)
    run = start_run(origin.simulator(), make_recipe(origin, actual=True).script)
    Controller(origin.new_strategy()).play(run)
    if study.dispatch:
        hours = [e.time_s // 3600 for e in run.log.entries if e.action == "dispatch_failed"]
        table["failed_dispatches"] = np.bincount(np.array(hours, int), minlength=study.hours)
    return table.assign(
        cost=plan.costs.sum(axis=1),
        reserve_up_mw=plan.up_mw.sum(axis=1),
        reserve_down_mw=plan.down_mw.sum(axis=1),
        **{name: run.log.totals[name] for name in _SUMS + own_totals(study)},
        accepted_overloads=np.bincount(plan.accepted.hour, minlength=study.hours),
    )
