"""Adapt a study's tight bounds to the misses that they would have had on its recent days."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from scenarios.errors import InputError, counted
from scenarios.study.context import Context
from scenarios.study.model import Study
from scenarios.study.schema import StudyFile, WindSection
from scenarios.study.settings import RecentFile
from scenarios.study.sites import Site
from scenarios.tables import ReadOptions, read_history
from scenarios.wind.adaptation import MOST_FACTOR, Adaptation, Outcome, follow, measure_day
from scenarios.wind.days import Day, Farms, whole_days
from scenarios.wind.promise import TIGHT_SAMPLES
from scenarios.wind.record import Record, align, make_record

KEY = "schedule.recent_history"
MOST_DAYS = 90  # Each takes as long as a study's bounds, and older days count for little.
FEW_DAYS = 14
LOW_PEAK = 0.25  # of capacity. Weeks of wind seldom stay below it.


def adapt_to_recent_history(
    context: Context, file: StudyFile, study: Study, sites: list[Site]
) -> Study:
    """The study with its adaptation, which is all that it keeps of the files.

    ``sites`` are those behind the files, before ``capacity_scale``. A record holds shares of their
    capacity, so it applies to the study's sites at any scale.
    """
    entries = file.schedule.recent_history
    if not entries:
        return study
    _require_suitable(context, file, study)
    records = [
        _read(context, f"{KEY}[{number}]", entry, site, study.errors.step_s)
        for number, (entry, site) in enumerate(zip(entries, sites, strict=True), 1)
    ]
    days = _recent_days(context, records, _first_date(file))
    farms = Farms.of_process(study.errors, study.sites.capacity_mw)
    adaptation = follow(_outcome(study, farms, day) for day in days)[-1]
    context.notes += _notes(study, days, adaptation)
    return replace(study, adaptation=adaptation)


def _require_suitable(context: Context, file: StudyFile, study: Study) -> None:
    settings = file.schedule
    if file.grid.measured == "all":
        raise context.error(KEY, 'is for wind alone; remove it, or grid.measured = "all"')
    if file.solar or file.load_error or not file.wind:
        problem = "is for a study with [[wind]], and with no [[solar]] or [[load_error]]; remove it"
        raise context.error(KEY, problem)
    if len(settings.recent_history) != len(study.sites):
        files = counted(len(settings.recent_history), "file")
        problem = f"has {files} for {counted(len(study.sites), 'wind site')}"
        raise context.error(KEY, f"{problem}; list one for each site, in their order")
    if settings.guarantee == "day" and not 23 <= study.hours <= 25:
        problem = f"learns from single days, but the guarantee is for {study.hours} hours together"
        raise context.error(KEY, f'{problem}; schedule one day, or set guarantee = "hour"')
    if isinstance(settings.epsilon, tuple) and study.hours != 24:
        problem = f"learns from days of 24 hours, but epsilon has {study.hours} values"
        raise context.error(KEY, f"{problem}; give one number for epsilon")


def _read(context: Context, place: str, entry: RecentFile, site: Site, step_s: int) -> Record:
    """At the wind model's step. The site's time zone and capacity are the defaults."""
    options = entry.model_dump(exclude={"file", "actual", "capacity_mw"})
    assert isinstance(site.section, WindSection)
    options["timezone"] = entry.timezone or site.section.timezone
    actual = None if entry.actual is None else context.folder / entry.actual
    try:
        history = read_history(context.folder / entry.file, actual, ReadOptions(**options))
    except InputError as error:
        example = f'{{ file = "{entry.file}", timezone = "UTC" }}'
        raise context.error(place, f"{error} (options go in a table, as {example})") from None
    context.notes += [f"{entry.file}: {note}" for note in history.notes]
    if step_s % history.step_s:
        steps = f"has a step of {history.step_s} s and the wind model {step_s} s"
        raise context.error(place, f"{steps}; use a wind model that was fitted at the file's step")
    frame = _averaged(history.frame, history.step_s, step_s)
    frame = frame.tz_convert(options["timezone"] or "UTC")
    capacity_mw = entry.capacity_mw
    if capacity_mw is None and frame["capacity_mw"].isna().all():
        capacity_mw = site.capacity_mw
        _note_low_output(context, place, frame, capacity_mw)
    _require_usable(context, place, frame, capacity_mw or frame["capacity_mw"].max())
    with context.at(place):
        return make_record(history.source, place, frame, step_s, capacity_mw)


def _averaged(frame: pd.DataFrame, from_s: int, to_s: int) -> pd.DataFrame:
    """A step with a gap in it is a gap."""
    if from_s == to_s:
        return frame
    steps = frame.resample(pd.Timedelta(seconds=to_s))
    is_whole = steps.count() == to_s // from_s
    is_whole["capacity_mw"] = True
    return steps.mean().where(is_whole)


def _note_low_output(context: Context, place: str, frame: pd.DataFrame, capacity_mw: float) -> None:
    """The errors of a smaller farm, or of a file in per unit, would narrow the bounds."""
    peak_mw = frame[["forecast_mw", "actual_mw"]].max().max()
    if peak_mw < LOW_PEAK * capacity_mw:
        context.notes.append(
            f"{place} peaks at only {peak_mw:,.3g} MW of the site's {capacity_mw:,g} MW, so the "
            "bounds may become too narrow; if the file has another scale, give its capacity_mw"
        )


def _require_usable(context: Context, place: str, frame: pd.DataFrame, capacity_mw: float) -> None:
    """As ``make_record`` does, but with the fixes that a study file has."""
    measured = frame[["forecast_mw", "actual_mw"]]
    if measured.isna().all().any():
        fix = 'give both in one file, or write { file = "forecast.csv", actual = "actual.csv" }'
        raise context.error(place, f"needs forecast and actual output; {fix}")
    peak_mw = measured.max().max()
    if peak_mw > 1.2 * capacity_mw:
        problem = f"peaks at {peak_mw:,.0f} MW, above the capacity of {capacity_mw:,g} MW"
        fix = 'give the capacity behind the file, as { file = "…", capacity_mw = … }'
        raise context.error(place, f"{problem}; {fix}")


def _first_date(file: StudyFile) -> dt.date | None:
    """Of the study, if it names one."""
    dates = [section.date for section in (*file.wind, file.load) if section and section.date]
    return min([*dates, *(file.grid.date or ())], default=None)


def _recent_days(context: Context, records: list[Record], first_date: dt.date | None) -> list[Day]:
    """The last whole days that are over when the study begins."""
    with context.at(KEY):
        days = list(whole_days(align(records), None, None))
    days = [day for day in days if first_date is None or day.date < first_date]
    if not days:
        before = f" before {first_date}" if first_date else ""
        problem = f"has no whole day{before} with forecast and actual output at every site"
        raise context.error(KEY, f"{problem}; give the weeks just before the study's day")
    if first_date and (first_date - days[-1].date).days > FEW_DAYS:
        context.notes.append(f"{KEY} ends on {days[-1].date}, long before {first_date}")
    return days[-MOST_DAYS:]


def _outcome(study: Study, farms: Farms, day: Day) -> Outcome:
    """``error_scale`` fits the model to the sites. Their measured errors stay as they are."""
    promise = study.promise
    by_clock = promise.epsilon if study.hours == 24 else np.full(24, promise.epsilon[0])
    promise = replace(
        promise,
        epsilon=by_clock[day.clock_hours],
        seed=day.seed(promise.seed),
        samples=min(promise.samples, TIGHT_SAMPLES),
    )
    process = farms.process_on(day, study.error_scale)
    return measure_day(process, promise, day.error * farms.capacity_mw)


def _notes(study: Study, days: list[Day], adaptation: Adaptation) -> list[str]:
    factors = f"{adaptation.later:.2f}"
    if study.errors.is_early.any() and adaptation.early != adaptation.later:
        factors += f" ({adaptation.early:.2f} in the first hours)"
    period = f"{counted(len(days), 'day')} from {days[0].date} to {days[-1].date}"
    notes = [f"{KEY}: after {period}, the margin on the bounds' width is multiplied by {factors}"]
    if len(days) < FEW_DAYS:
        notes.append(f"{KEY}: so few days move the bounds little; give a month or more")
    if np.isclose(max(adaptation.early, adaptation.later), MOST_FACTOR):
        notes.append(f"{KEY}: the bounds can widen no more; fit the wind model to these sites")
    return notes
