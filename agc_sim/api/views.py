"""The values that users get back. Their members are the public interface; see docs/results.md."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from agc_sim.analyses.ac import ac_check
from agc_sim.analyses.assessing import AssessmentData
from agc_sim.analyses.backtesting import BacktestData
from agc_sim.analyses.comparing import ComparisonData
from agc_sim.analyses.replaying import replay_run
from agc_sim.analyses.scoring import ScoreData
from agc_sim.analyses.security_cost import split_cost
from agc_sim.analyses.stressing import StressData
from agc_sim.analyses.sweeping import SweepData
from agc_sim.analyses.what_if import Changes, WhatIfData, fork
from agc_sim.analyses.wind_fit import WindFitData
from agc_sim.api.view import Shown, View, WithLogs, WithSmallTables
from agc_sim.control.finding import StrategyLike
from agc_sim.results import files
from agc_sim.results.replayed import ReplayData
from agc_sim.results.scheduled import ScheduleData
from agc_sim.results.simulated import ResultData
from scenarios.study.model import Study

Table = Shown[pd.DataFrame]


class Schedule(View[ScheduleData]):
    """Dispatch, reserves and lookup tables, checked against their guarantee."""

    study = Shown[Study]("The study that was scheduled.")
    objective = Shown[float]("The total cost over the hours.")
    gap = Shown[float | None]("How far, as a share, the cost may be above the optimum, if known.")
    timed_out = Shown[bool]("Whether this is only the best found within the time limit.")
    dispatch = Table("hour, unit, p_mw, reserve_up_mw, reserve_down_mw, on")
    bounds = Table("Each site's bounds on actual minus forecast, as far as that passes its cap.")
    requirements = Table("hour, requirement, product, direction, needed_mw, held_mw, shortage_mw.")
    caps = Table("hour, site, cap_mw. A plant with no cap has its capacity.")
    storage = Table("hour, store, charge_mw, discharge_mw, and stored_mwh at the end of the hour.")
    links = Table("hour, link, mw: what it sends, positive from its from_bus.")
    hours = Table("The bounds on the total error, curtailment, each kind of cost, and inertia.")
    overloads = Table("Those accepted at overload_price, worst first. The guarantee excludes them.")
    trace = Table("The heuristic method's iterations, with the dispatch. Empty for the convex one.")
    prices = Table("hour, bus, price, and its parts: energy, congestion, reserve")
    reserve_prices = Table("hour, unit, product, direction, price")
    binding = Table("hour, constraint, outage, element, shadow_price. The dearest come first.")
    payments = Table("unit, energy, reserve, cost, make_whole. Each is a sum over the hours.")
    duals = Shown[dict[str, Any]]("By name: the cost per unit added to a constraint of extend.")

    def table(self, hour: int) -> pd.DataFrame:
        """One hour's lookup table: outage, unit, shift_mw, offset_mw, d_up and d_down."""
        return self._data.table(hour)

    def correction(self, hour: int, outage: str, error_mw: float) -> "pd.Series[float]":
        """MW by unit, for an outage (or "base") and the connected sites' total error."""
        return self._data.correction(hour, outage, error_mw)

    def security_cost(self) -> pd.DataFrame:
        """What the plain dispatch, N-1 and the error bounds each add to cost and withheld_mwh.

        Limits on the frequency are a last step. It solves a schedule for each step but the last.
        The split then goes into the report, and what is exported.
        """
        if self._data.security_cost is None:
            self._data.security_cost = split_cost(self._data.plan)
        return self._data.security_cost.copy()

    def save(self, path: str | Path) -> None:
        """Write the one file that ``load_schedule`` reads."""
        self._data.plan.save(Path(path))

    def export(self, folder: str | Path, *, force: bool = False) -> None:
        """Write the tables as CSV files."""
        with files.staging(Path(folder), force) as stage:
            self._data.write_tables(stage, even_if_huge=True)


class Result(WithLogs[ResultData]):
    """Runs of a study through one strategy. Logs on disk are read when they are first asked for."""

    runs = Table("A row for each run: its totals, and its importance weight.")
    summary = Table("Each metric's mean for a run, and a 95% interval that may not hold if rough.")
    hours = Table("Risk by hour: hour, metric, mean, low, high, rough.")
    violations = Table("Each spell of a branch over its rating. peak_mw is the most it was over.")
    voltage_violations = Table("In AC, each spell of a bus beyond its limits, and its worst_pu.")
    deficits = Table("Each spell of deficit.")
    curtailments = Table("Each spell of curtailment.")
    overgeneration = Table("Each spell of overgeneration.")
    disconnections = Table("Each spell of disconnected load.")
    events = Table("Every trip and repair, with its cause.")
    effective_runs = Shown[float]("With importance sampling, how many plain runs these are worth.")
    worst_run = Shown[int]("The run with the most deficit, overload and disconnected load.")

    def replay(self, run: int) -> "Replay":
        """One of the runs again, with every step recorded."""
        return Replay(replay_run(self._data.origin, run))


class Replay(WithLogs[ReplayData]):
    """One run. A row of ``steps``, ``flows`` and ``generation`` holds until the next row's time."""

    steps = Table("The load, the error, and each amount in MW.")
    flows = Table("MW, with a column for each branch.")
    loading = Table("Each flow as a share of the rating then in force.")
    generation = Table("MW, with a column for each unit and site.")
    storage = Table("The MWh held at each time, with a column for each store.")
    links = Table("The MW sent, positive from its from_bus, with a column for each link.")
    areas = Table("With dynamics: time_s, area, frequency_hz, ace_mw, interchange_mw, and more.")
    set_points = Table("With dynamics, what the AGC asked of each unit.")
    base_points = Table("What each real-time dispatch asked, in MW, with a column for each unit.")
    prices = Table("time_s, bus, price: those of each real-time dispatch.")
    dispatches = Table("Each real-time dispatch's status, and by how many MW it fell short.")
    settlement = Table("By unit: the schedule at day-ahead prices, deviations at real-time ones.")
    voltages = Table("In AC: per unit, with a column for each bus. NaN where there is none.")
    violations = Table("Each spell of a branch over its rating.")
    voltage_violations = Table("In AC, each spell of a bus beyond its limits, and its worst_pu.")
    events = Table("Every trip and repair, with its cause.")
    totals = Shown["pd.Series[float]"]("This run's row of a result's runs.")
    timing = Shown[dict[str, Any] | None]("If paced: ticks, missed deadlines, lateness, interrupt.")

    def export_events(self, path: str | Path) -> None:
        """Write the events file that replays this run exactly."""
        self._data.export_events(Path(path))

    def fork(
        self,
        at: str | int = 0,
        *,
        add: Iterable[str | Sequence[object]] = (),
        drop: Iterable[str | Sequence[object]] = (),
        move: Iterable[str | Sequence[object]] = (),
        strategy: StrategyLike | None = None,
        wind_error_mw: float | None = None,
        overrides: Mapping[str, object] | None = None,
    ) -> "WhatIf":
        """This run up to ``at``, and from there with changes. This replay is left as it is.

        ``add`` takes rows of an events file, as in ``"14:00,trip,gen:2"``. ``drop`` takes
        ``"trip,gen:2"``, and ``move`` ``"trip,gen:2,15:30"``: both mean the first such event from
        ``at`` on. ``wind_error_mw`` holds the total wind error there.

        ``overrides`` changes the system, by keys of the study as in ``load_study``: storage, links,
        ratings, protection, governors, the AGC's gains and the dispatch's settings.
        """
        changes = Changes(add, drop, move, strategy, wind_error_mw, overrides)
        return WhatIf(fork(self._data, at, changes), base=self)

    def ac_check(
        self, times: Iterable[str | int] | None = None, *, worst: int | None = None
    ) -> pd.DataFrame:
        """How far DC loadings are from AC ones, at these times and the most loaded steps.

        With neither given, it takes the five ``worst``. The last check made goes into the report,
        and into what is saved.
        """
        self._data.ac = ac_check(self._data, times, worst)
        return self._data.ac.copy()


class WhatIf(WithLogs[WhatIfData]):
    """A replay, ``base``, and its ``fork``."""

    at_s = Shown[int]("When they part.")
    changes = Shown[tuple[str, ...]]("In words.")
    difference = Table("The fork's steps minus the base's, whenever either has a row.")
    totals = Table("By metric: base, fork, difference.")

    def __init__(self, data: WhatIfData, base: Replay) -> None:
        super().__init__(data)
        self.base = base
        self.fork = Replay(data.fork)


class Comparison(WithSmallTables[ComparisonData]):
    differences = Table("strategy, metric, mean, low, high, rough: paired, against the first.")
    summary = Table("The same columns, for each strategy on its own.")
    precise = Shown[bool | None]("Whether the precision asked for was reached. None if none was.")

    @cached_property
    def results(self) -> dict[str, Result]:
        return {name: Result(data) for name, data in self._data.results.items()}


class Score(WithSmallTables[ScoreData]):
    """docs/scoreboard.md describes its columns."""

    table = Table("A row for each task: the difference in cost from lookup, harm and time.")
    baselines = Table("The same for the built-in strategies, and the lower bound.")


class Assessment(WithSmallTables[AssessmentData]):
    """A violation is a deficit, a surplus or an overload, under any one outage."""

    hours = Table("By hour: each probability and mean size in MW, with its _low and _high.")
    causes = Table("For each outage and line, deficit or surplus: its share of the time, and peak.")
    frequency = Table("With dynamics: hour, outage, lost_mw, nadir_hz, rocof_hz_per_s, and more.")
    ac = Table("In AC: hour, outage, error_mw at each knot, holds, loading, lowest_pu, and more.")
    samples = Shown[int]("How many wind paths were tried.")


class Backtest(WithSmallTables[BacktestData]):
    hours = Table("Each hour tested. Cost and what follows it are NaN on a day with no schedule.")
    overall = Table("Misses by hour and by day, width, adaptation, cost and harm over all hours.")
    by_month = Table("The same by month.")
    by_level = Table("The same by the forecast's share of capacity.")


class Stress(WithSmallTables[StressData]):
    """``risk`` is harm times ``probability``, the chance of meeting a sequence in a run."""

    sequences = Table("Every harmful sequence at its worst hour and wind, by falling harm.")
    by_risk = Table("The same by falling risk.")
    tried = Shown[int]("How many cases were played.")

    def events(self, rank: int) -> str:
        """The events file of the sequence with this ``rank``."""
        return self._data.events(rank)


class Sweep(WithSmallTables[SweepData]):
    """docs/campaigns.md describes its table."""

    table = Table("study, each key varied, strategy, metric, mean, low, high, note, rough")


class WindFit(WithSmallTables[WindFitData]):
    """``save(folder)`` writes wind-model.json, which a study names as its ``wind_model.chain``."""

    match = Table("series, statistic, data, model. All but correlations are in % of capacity.")
    periods = Table("series, first, last, bias, spread: whether the error drifts with time.")
