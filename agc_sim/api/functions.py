"""The functions that users call."""

import datetime as dt
import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from agc_sim.analyses import (
    assessing,
    backtesting,
    comparing,
    replaying,
    stressing,
    sweeping,
    wind_fit,
)
from agc_sim.analyses.backtesting import Period
from agc_sim.analyses.histories import Paths, read_with_notes
from agc_sim.api.view import View, data_of
from agc_sim.api.views import (
    Assessment,
    Backtest,
    Comparison,
    Replay,
    Result,
    Schedule,
    Stress,
    Sweep,
    WindFit,
)
from agc_sim.campaigns import simulating
from agc_sim.campaigns.pool import Workers
from agc_sim.campaigns.simulating import Boost
from agc_sim.control.finding import StrategyLike
from agc_sim.results import files
from agc_sim.results.opening import open_plan, open_result
from agc_sim.results.replayed import ReplayData
from agc_sim.results.scheduled import ScheduleData
from scenarios.archive import replacing
from scenarios.errors import InputError
from scenarios.progress import Progress, silent
from scenarios.study.loading import StudySource
from scenarios.study.model import Study
from scheduler.extension import Extend
from scheduler.plan import Plan
from scheduler.solve import make_plan


def schedule(
    study: Study, *, extend: Extend | None = None, progress: Progress = silent
) -> Schedule:
    """The cheapest secure dispatch, reserves and tables, with prices. Raises ``InfeasibleError``.

    ``extend`` is a function that adds linear constraints and costs to the model that it is given.
    Once the search has found a schedule, Ctrl-C ends it and returns the best, with ``timed_out``.
    """
    _require_study(study)
    plan = make_plan(study, progress, extend, keeps_best_on_ctrl_c=True)
    if plan.was_interrupted:
        logging.getLogger("agc_sim").warning("Ctrl-C ended the search; this is the best so far")
    return Schedule(ScheduleData(plan))


def simulate(
    study: Study,
    plan: Schedule,
    *,
    runs: int = 1000,
    seed: int = 1,
    strategy: StrategyLike = "lookup",
    workers: Workers = 1,
    dynamics: bool = False,
    boost: Boost = 1.0,
    out: str | Path | None = None,
    format: files.Format = "parquet",
    resume: bool = False,
    force: bool = False,
    progress: Progress = silent,
) -> Result:
    """Play ``runs`` random days of wind error and outages through a strategy.

    ``workers`` is a number of local processes, a Dask client, or a Dask scheduler's address; the
    results are the same. ``boost`` draws outages that many times as often and weights the runs
    back. With ``out``, batches go to that folder as they finish, and ``resume`` picks up from them.
    """
    data = simulating.simulate(
        study,
        plan_for(study, plan),
        runs=runs,
        seed=seed,
        strategy=strategy,
        workers=workers,
        dynamics=dynamics,
        boost=boost,
        out=out,
        format=format,
        resume=resume,
        force=force,
        progress=progress,
    )
    return Result(data)


def replay(
    study: Study,
    plan: Schedule,
    *,
    events: str | Path | None = None,
    seed: int | None = None,
    run: int | None = None,
    actual: bool = False,
    strategy: StrategyLike = "lookup",
    dynamics: bool = False,
    start: str | int | None = None,
    until: str | int | None = None,
    realtime: float | None = None,
    switch_to: StrategyLike | Sequence[StrategyLike] = (),
) -> Replay:
    """Play an events file, or run ``run`` of the batch with this ``seed``, and record every step.

    With only ``events`` there are no random outages, and no wind error until an event sets one.
    ``actual`` takes the wind, solar output and load that were measured. ``realtime`` paces the run
    at that many simulated seconds a second. Where the events change to a strategy of your own,
    ``switch_to`` gives it, or a list of them in order. From a ``start``, it begins in the steady
    state of that moment, with the earlier events in force.
    """
    data = replaying.replay(
        study,
        plan_for(study, plan),
        events=events,
        seed=seed,
        run=run,
        actual=actual,
        strategy=strategy,
        dynamics=dynamics,
        start=start,
        until=until,
        realtime=realtime,
        switch_to=switch_to,
    )
    return Replay(data)


def compare(
    study: Study | None,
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

    Schedules run on ``study`` if they all fit it. If they do not, as with more wind, or if
    ``study`` is None, each runs on its own study, with the same random numbers.

    With ``precision``, runs are doubled, up to ``runs``, until each difference in ``metric`` is
    known to within that share of itself, and is not rough.
    """
    schedules = plan if isinstance(plan, Mapping) else {"": plan}
    if study is not None:
        _require_study(study)
    plans = {str(label): _plan_of(schedule) for label, schedule in schedules.items()}
    data = comparing.compare(
        study,
        plans,
        strategies=strategies,
        runs=runs,
        seed=seed,
        workers=workers,
        dynamics=dynamics,
        boost=boost,
        precision=precision,
        metric=metric,
        progress=progress,
    )
    return Comparison(data)


def stress(
    study: Study,
    plan: Schedule,
    *,
    strategy: StrategyLike = "lookup",
    depth: int = 2,
    beam: int = 50,
    hours: Iterable[int] | None = None,
    top: int = 20,
    dynamics: bool = False,
    workers: Workers = 1,
    progress: Progress = silent,
) -> Stress:
    """Try every ordered pair of outages, and extend the ``beam`` worst up to ``depth`` outages.

    By default it looks at the hours of highest and lowest net load, of the least up reserve to
    spare, and of the most loaded line. The ``top`` by harm and by risk are saved as events files.
    """
    data = stressing.stress(
        study,
        plan_for(study, plan),
        strategy=strategy,
        depth=depth,
        beam=beam,
        hours=hours,
        top=top,
        dynamics=dynamics,
        workers=workers,
        progress=progress,
    )
    return Stress(data)


def sweep(
    studies: StudySource | Sequence[StudySource],
    vary: Mapping[str, Sequence[object]] | None = None,
    *,
    strategies: Sequence[StrategyLike] = ("lookup",),
    overrides: Mapping[str, object] | None = None,
    rules: bool = False,
    runs: int = 1000,
    seed: int = 1,
    workers: Workers = 1,
    checkpoint: str | Path | None = None,
    progress: Progress = silent,
) -> Sweep:
    """Schedule and simulate studies with each combination of ``vary``'s keys and values.

    Keys are as in ``load_study``'s overrides, such as ``{"schedule.epsilon": [0.05, 0.1]}``. With a
    ``checkpoint`` folder, finished cases are kept there, and a repeated call picks up from them.
    ``rules`` adds the schedules of the three reserve rules.
    """
    data = sweeping.sweep(
        studies,
        vary,
        strategies=strategies,
        overrides=overrides,
        rules=bool(rules),
        runs=runs,
        seed=seed,
        workers=workers,
        checkpoint=checkpoint,
        progress=progress,
    )
    return Sweep(data)


def assess(
    study: Study,
    plan: Schedule,
    *,
    samples: int = assessing.SAMPLES,
    seed: int = 1,
    dynamics: bool = False,
    progress: Progress = silent,
) -> Assessment:
    """How often, and by how much, the table falls short under its worst single outage.

    With ``dynamics``, it also plays each listed outage in each hour, for the table ``frequency``.
    It tries 10,000 wind paths by default, and 500 with ``dynamics``.
    """
    data = assessing.assess(
        study,
        plan_for(study, plan),
        samples=samples,
        seed=seed,
        dynamics=dynamics,
        progress=progress,
    )
    return Assessment(data)


def backtest(
    study: Study,
    history: Paths,
    *,
    train: Period,
    test: Period,
    actual: Paths | None = None,
    capacity_mw: float | Sequence[float] | None = None,
    plain: bool = False,
    adapt: bool = False,
    workers: Workers = 1,
    progress: Progress = silent,
    **options: Any,
) -> Backtest:
    """Periods are a year, or ``"2023-01-01..2023-06-30"``. The other arguments are ``fit_wind``'s.

    Each day takes its forecast and error from the history, scaled to the study's farms, and its
    bounds start from the last error of the day before. With ``adapt``, tight bounds widen after
    days with misses, and narrow again while they hold.
    """
    data = backtesting.backtest(
        study,
        history,
        train=train,
        test=test,
        actual=actual,
        capacity_mw=capacity_mw,
        plain=plain,
        adapt=bool(adapt),
        workers=workers,
        progress=progress,
        **options,
    )
    return Backtest(data)


def fit_wind(
    history: Paths,
    *,
    actual: Paths | None = None,
    capacity_mw: float | Sequence[float] | None = None,
    plain: bool = False,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    credit: str = "",
    progress: Progress = silent,
    **options: Any,
) -> WindFit:
    """Fit the error chain at the history's own step, from a table a site or RTS-GMLC's folder.

    Files that follow each other in time, such as one a year, are joined as one site.
    ``plain`` gives the paper's chain, whose errors do not depend on the forecast. ``options`` are
    those of ``read_wind``. It logs a warning if the error's bias or spread drifts with time.
    """
    data = wind_fit.fit_wind(
        history,
        actual=actual,
        capacity_mw=capacity_mw,
        plain=plain,
        start=start,
        end=end,
        credit=credit,
        progress=progress,
        **options,
    )
    return WindFit(data)


def read_wind(path: Paths, actual: Paths | None = None, **options: Any) -> pd.DataFrame:
    """forecast_mw and actual_mw by UTC time, from files or DataFrames. Gaps are NaN.

    ``options`` settle what a table leaves open: timezone, day_first, decimal, unit, sheet and
    time_column, forecast_column, actual_column or capacity_column. ``where={"Region": "North"}``
    chooses rows. What was chosen is in ``attrs["notes"]``.
    """
    history = read_with_notes(path, actual, options)
    frame = history.frame[["forecast_mw", "actual_mw"]].copy()
    frame.attrs["notes"] = list(history.notes)
    return frame


def load_schedule(path: str | Path) -> Schedule:
    """A saved schedule, the one in a folder of output, or a task's, such as "congestion-v1"."""
    return Schedule(ScheduleData(open_plan(Path(path))))


def load_result(folder: str | Path) -> Result | Replay:
    """What ``simulate`` or ``replay`` saved in a folder."""
    data = open_result(Path(folder))
    return Replay(data) if isinstance(data, ReplayData) else Result(data)


def report(value: View[Any], path: str | Path) -> Path:
    """Write the HTML page of a schedule, result, replay or analysis. It works offline."""
    from agc_sim.pages.catalogue import page_of  # Plotly is slow to load.

    if not isinstance(value, View):
        problem = f"has no page for a {type(value).__name__}; give a result"
        raise InputError.at("", "report", problem)
    with replacing(Path(path)) as scratch:
        scratch.write_text(page_of(data_of(value)).html(), encoding="utf-8")
    return Path(path)


def _require_study(study: object) -> None:
    if not isinstance(study, Study):
        raise InputError.at("", "study", f"is a {type(study).__name__}; get one from load_study")


def plan_for(study: Study, schedule: Schedule | None) -> Plan:
    _require_study(study)
    return _plan_of(schedule)


def _plan_of(schedule: Schedule | None) -> Plan:
    if not isinstance(schedule, Schedule):
        problem = f"is a {type(schedule).__name__}; get one from schedule or load_schedule"
        raise InputError.at("", "plan", problem)
    return data_of(schedule).plan
