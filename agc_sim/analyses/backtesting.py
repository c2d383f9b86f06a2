"""Fit on one period, then schedule each day of another and replay what the wind really did."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agc_sim.analyses.histories import Paths, read_records
from agc_sim.analyses.measured_days import Calendar, Day, whole_days
from agc_sim.analyses.replaying import make_recipe
from agc_sim.analyses.wind_fit import as_date
from agc_sim.campaigns.pool import Job, Workers, run_tasks
from agc_sim.control.controller import Controller
from agc_sim.engine.stepping import start_run
from agc_sim.results import estimates
from agc_sim.results.estimates import Estimate
from agc_sim.results.origin import Origin
from agc_sim.results.summary import Tabulated
from scenarios.errors import InputError, counted
from scenarios.progress import Progress
from scenarios.study.model import Study
from scenarios.wind.fitting import fit_model
from scenarios.wind.record import BAND_EDGES, BAND_NAMES
from scheduler.bounds import error_bounds
from scheduler.errors import InfeasibleError
from scheduler.solve import make_plan

Period = str | int | tuple[dt.date | str, dt.date | str]
_SUMS = ("deficit_mwh", "curtailment_mwh", "overload_mwh", "unserved_mwh", "operating_cost")
_MEANS = ("cost", "reserve_up_mw", "reserve_down_mw")
_SHOWN = {
    "hours": ("Hours", "{:,}"),
    "missed": ("Missed", "{:.1%}"),
    "width_percent": ("Width", "{:.1f}%"),
    "cost": ("Cost/h", "{:,.1f}"),
    "reserve_up_mw": ("Up MW", "{:,.1f}"),
    "reserve_down_mw": ("Down MW", "{:,.1f}"),
    "deficit_mwh": ("Deficit MWh", "{:,.1f}"),
    "curtailment_mwh": ("Curtailed MWh", "{:,.1f}"),
    "unserved_mwh": ("Unserved MWh", "{:,.1f}"),
    "operating_cost": ("Operating cost", "{:,.0f}"),
}
_DAYS_A_TASK = 6


@dataclass(frozen=True, eq=False, repr=False)
class BacktestData(Tabulated):
    hours: pd.DataFrame
    """A row for each hour tested. Cost and what follows it are NaN on a day with no schedule."""
    study: Study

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
        all_ = self.overall.iloc[0]
        hours = self.hours
        settings = self.study.schedule
        missed = Estimate(all_["missed"], all_["missed_low"], all_["missed_high"]).text(100, "%")
        lead = [
            f"On {hours['date'].nunique():,} days that the model had not seen, the wind left the"
            f" {settings.bounds} bounds in {missed} of hours, against ε ="
            f" {100 * self.study.epsilon.max():.3g}%. They were {all_['width_percent']:.1f}% of"
            " capacity wide on average."
        ]
        if failed := hours.loc[hours["cost"].isna(), "date"].unique().tolist():
            lead.append(
                f"{counted(len(failed), 'day')} got no schedule, first {failed[0]}; they"
                " count for the bounds alone."
            )
        if accepted := int(hours["accepted_overloads"].sum()):
            lead.append(
                f"The guarantee excludes {counted(accepted, 'overload')} that the schedules"
                " accepted at a price."
            )
        return lead

    def overview(self) -> pd.DataFrame:
        return in_words(
            pd.concat([self.overall.rename(columns={"period": "forecast"}), self.by_level])
        )


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    group = table.columns[0]
    words = {group.capitalize(): table[group].astype(str)}
    for name, (heading, form) in _SHOWN.items():
        words[heading] = table[name].map(form.format)
    return pd.DataFrame(words).reset_index(drop=True)


def _grouped(hours: pd.DataFrame, key: "pd.Series[Any]") -> pd.DataFrame:
    """A day's hours miss together, so the interval comes from the scatter between days."""
    rows = []
    for name, own in hours.groupby(key, observed=True):
        rate = own["missed"].mean()
        by_day = own.groupby("date")["missed"].agg(["sum", "size"])
        terms = (rate + (by_day["sum"] - rate * by_day["size"]) / by_day["size"].mean()).to_numpy()
        low, high = np.clip(estimates.signed_mean(terms, 1.0)[1:], 0, 1)
        figures = [own[c].mean() for c in ("width_percent", *_MEANS)] + [
            own[c].sum() for c in _SUMS
        ]
        rows.append((str(name), len(own), rate, low, high, *figures))
    return pd.DataFrame(
        rows,
        columns=[
            key.name,
            "hours",
            "missed",
            "missed_low",
            "missed_high",
            "width_percent",
            *_MEANS,
            *_SUMS,
        ],
    )


def backtest(
    study: Study,
    history: Paths,
    *,
    train: Period,
    test: Period,
    actual: Paths | None,
    capacity_mw: float | Sequence[float] | None,
    plain: bool,
    workers: Workers,
    progress: Progress,
    **options: Any,
) -> BacktestData:
    """``agc_sim.backtest`` describes the arguments."""
    fitted = _period("train", train)
    tested = _period("test", test)
    if fitted[0] <= tested[1] and tested[0] <= fitted[1]:
        raise InputError.at("", "test", "overlaps the period fitted; a backtest needs days unseen")
    records = read_records(history, actual, capacity_mw, options)
    days = list(whole_days(records, *tested))
    if not days:
        span = f"{records[0].times[0].date()} to {records[0].times[-1].date()}"
        raise InputError.at(
            records[0].source, "test", f"has no whole day in that period; it covers {span}"
        )
    progress("Fitting", 0, 1)
    model = fit_model([record.between(*fitted) for record in records], not plain)
    progress("Fitting", 1, 1)
    calendar = Calendar(study, days[0].level.shape[1], model)
    tasks = [days[i : i + _DAYS_A_TASK] for i in range(0, len(days), _DAYS_A_TASK)]
    done = {}
    for position, table in run_tasks(Job(_tester, calendar), tasks, workers):
        done[position] = table
        progress(
            "Scheduling and replaying days", min(len(done) * _DAYS_A_TASK, len(days)), len(days)
        )
    return BacktestData(pd.concat([done[i] for i in range(len(tasks))], ignore_index=True), study)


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


def _tester(calendar: Calendar) -> Callable[[list[Day]], pd.DataFrame]:
    return lambda days: pd.concat([_test_day(calendar.on(day), day.date) for day in days])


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
    return table.assign(
        cost=plan.costs.sum(axis=1),
        reserve_up_mw=plan.up_mw.sum(axis=1),
        reserve_down_mw=plan.down_mw.sum(axis=1),
        **{name: run.log.totals[name] for name in _SUMS},
        accepted_overloads=np.bincount(plan.accepted.hour, minlength=study.hours),
    )
