"""Runs' logs as tables. One run and a million go through the same code."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agc_sim.engine.kernels.common import records
from agc_sim.engine.kernels.common.quantities import AC_TOTALS
from agc_sim.engine.kernels.common.records import EPISODE, TOTALS
from agc_sim.engine.recording.log import Entry, Episodes
from agc_sim.engine.run import Run
from agc_sim.results import control_metrics
from scenarios.arrays import Ints
from scenarios.records import Table
from scenarios.study.model import Study

Tables = dict[str, pd.DataFrame]
Columns = dict[str, NDArray[Any]]
Batch = dict[str, Columns]
"""Some runs' tables as plain arrays. Making a DataFrame takes as long as playing several runs."""

_APART = ("off_table_s", "charges", *AC_TOTALS)
TOTAL_NAMES = tuple(name for name in TOTALS.names or () if name not in _APART)
"""The totals of every study that are sums of what the kernels add up by hour."""
HOURLY = ("deficit", "curtailment", "overload", "disconnected")
"""The amounts whose risk is given by hour."""
_EPISODE_LOGS = {
    "violations": records.OVERLOAD,
    "deficits": records.DEFICIT,
    "curtailments": records.CURTAILMENT,
    "overgeneration": records.OVERGENERATION,
    "disconnections": records.DISCONNECTED,
}


def logs_of(study: Study) -> tuple[str, ...]:
    return (*_EPISODE_LOGS, "events", *["voltage_violations"] * study.is_ac)


def no_voltage_violations() -> pd.DataFrame:
    """That of a DC run."""
    return pd.DataFrame(
        columns=["run", "start_s", "end_s", "bus", "worst_pu", "beyond_pu", "outages"]
    )


def own_totals(study: Study) -> tuple[str, ...]:
    """Such sums that only some studies have."""
    return ("charges",) * study.prices.has_charges + AC_TOTALS * study.is_ac


class Collector:
    """Gathers finished runs. Each list with no comment has an item for each run."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._numbers: list[int] = []
        self._weights: list[float] = []
        self._trips: list[int] = []
        self._failed_reschedules: list[int | None] = []
        self._insecure_s: list[int] = []  # These two are empty without real-time dispatch.
        self._failed_dispatches: list[int] = []
        self._totals: list[bytes] = []
        self._performance: list[dict[str, float]] = []  # empty without dynamics
        self._episodes: list[tuple[int, Episodes]] = []  # with the number of their run
        self._entries: list[tuple[int, Entry]] = []  # likewise

    def add(self, run: Run) -> None:
        log = run.log
        number = run.state.script.number or 0
        self._numbers.append(number)
        self._weights.append(run.state.script.weight)
        self._trips.append(log.trips)
        self._failed_reschedules.append(log.failed_reschedules)
        if self._study.dispatch:
            spans_s = np.reshape(log.insecure_s, (-1, 2)).clip(log.first_s, run.state.time_s)
            self._insecure_s.append(int(np.diff(spans_s).sum()))
            self._failed_dispatches.append(log.failed_dispatches)
        self._totals.append(log.totals.tobytes())
        for episodes in log.episodes:
            self._episodes.append((number, episodes))
        for entry in log.entries:
            self._entries.append((number, entry))
        if run.model.dynamics:
            self._performance.append(control_metrics.of_run(run))

    def batch(self) -> Batch:
        totals = self._hourly_totals()
        episodes, runs, sizes = self._joined_episodes()
        return {
            "runs": self._run_table(totals, self._unserved_spells(episodes, runs)),
            **self._episode_tables(episodes, runs, sizes),
            "events": self._event_table(),
            "hour_sums": self._hour_sums(totals),
        }

    def runs(self) -> Columns:
        """That table alone."""
        episodes, runs, _ = self._joined_episodes()
        return self._run_table(self._hourly_totals(), self._unserved_spells(episodes, runs))

    def _hourly_totals(self) -> Table:
        return np.frombuffer(b"".join(self._totals), TOTALS).reshape(len(self._numbers), -1)

    def _joined_episodes(self) -> tuple[Table, Ints, Ints]:
        """With the run of each, and the size of each group."""
        groups = [group for _, group in self._episodes]
        episodes = np.frombuffer(b"".join(group.records for group in groups), EPISODE)
        sizes = _whole([len(group.records) // EPISODE.itemsize for group in groups])
        runs = _whole([number for number, _ in self._episodes]).repeat(sizes)
        return episodes, runs, sizes

    def _run_table(self, totals: Table, spells: Columns) -> Columns:
        columns: Columns = {"run": _whole(self._numbers)}
        for name in TOTAL_NAMES + own_totals(self._study):
            columns[name] = totals[name].sum(axis=1)
        columns |= spells
        columns["outages"] = _whole(self._trips)
        columns["off_table_h"] = totals["off_table_s"].sum(axis=1) / 3600
        if any(count is not None for count in self._failed_reschedules):
            columns["failed_reschedules"] = _whole([n or 0 for n in self._failed_reschedules])
        if self._study.dispatch:
            columns["insecure_h"] = _whole(self._insecure_s) / 3600
            columns["failed_dispatches"] = _whole(self._failed_dispatches)
        if self._performance:
            for name in self._performance[0]:
                columns[name] = np.array([own[name] for own in self._performance], dtype=float)
        columns["weight"] = np.array(self._weights)
        return columns

    def _unserved_spells(self, episodes: Table, runs: Ints) -> Columns:
        """By run, the time with any load unserved, and how often such a spell began."""
        is_unserved = np.isin(episodes["kind"], (records.DEFICIT, records.DISCONNECTED))
        positions = np.searchsorted(self._numbers, runs[is_unserved])
        own = episodes[is_unserved]
        spells = join_spells(positions, own["start_s"], own["end_s"])
        is_new = (spells.start_s > 0) | (self._study.simulation.start == "intact")
        count = len(self._numbers)
        seconds = np.bincount(spells.run, spells.end_s - spells.start_s, count)
        return {
            "unserved_h": seconds / 3600,
            "unserved_events": np.bincount(spells.run[is_new], minlength=count),
        }

    def _episode_tables(self, episodes: Table, runs: Ints, sizes: Ints) -> Batch:
        names = self._study.system.names
        words = [" + ".join([names[element] for element in own.out]) for _, own in self._episodes]
        outages = np.array(words, dtype=object).repeat(sizes)
        order = np.lexsort((episodes["branch"], episodes["start_s"], runs))
        tables = {}
        for name, kind in _EPISODE_LOGS.items():
            own = order[episodes["kind"][order] == kind]
            columns: Columns = {"run": runs[own]}
            columns["start_s"] = episodes["start_s"][own]
            columns["end_s"] = episodes["end_s"][own]
            if kind == records.OVERLOAD:
                columns["element"] = _text([names[line] for line in episodes["branch"][own]])
            columns["peak_mw"] = episodes["peak_mw"][own]
            columns["energy_mwh"] = episodes["energy_mwh"][own]
            columns["outages"] = outages[own]
            tables[name] = self._with_names(columns)
        if self._study.is_ac:
            own = order[episodes["kind"][order] == records.VOLTAGE]
            tables["voltage_violations"] = {
                "run": runs[own],
                "start_s": episodes["start_s"][own],
                "end_s": episodes["end_s"][own],
                "bus": self._study.grid.buses.number[episodes["branch"][own]],
                "worst_pu": episodes["worst_pu"][own],
                "beyond_pu": episodes["peak_mw"][own],
                "outages": outages[own],
            }
        return tables

    def _event_table(self) -> Columns:
        entries = [entry for _, entry in self._entries]
        names = [*self._study.system.names, ""]  # Element -1 is none.
        columns = {
            "run": _whole([number for number, _ in self._entries]),
            "time_s": _whole([entry.time_s for entry in entries]),
            "action": _text([entry.action for entry in entries]),
            "element": _text([names[entry.element] for entry in entries]),
            "cause": _text([entry.cause for entry in entries]),
            "detail": _text([entry.detail for entry in entries]),
        }
        return self._with_names(columns)

    def _with_names(self, columns: Columns) -> Columns:
        """Those from the grid's file, if it has any."""
        names = self._study.names
        if not names or "element" not in columns:
            return columns
        return columns | {"element_name": _text([names.get(id, "") for id in columns["element"]])}

    def _hour_sums(self, totals: Table) -> Columns:
        """Sums over these runs, from which the estimates by hour follow."""
        weights = np.array(self._weights)[:, None]
        columns: Columns = {"hour": np.arange(totals.shape[1])}
        for name in HOURLY:
            energy_mwh = totals[f"{name}_mwh"]
            for key, values in ((f"{name}_mwh", energy_mwh), (f"p_{name}", energy_mwh > 0)):
                weighted = weights * values
                columns[key] = weighted.sum(axis=0)
                columns[f"{key}_squared"] = (weighted**2).sum(axis=0)
        return columns


def joined(batches: Sequence[Batch], name: str) -> pd.DataFrame:
    """One table of consecutive batches."""
    columns: dict[str, Any] = {}
    for key in batches[0][name]:
        column = np.concatenate([batch[name][key] for batch in batches])
        columns[key] = pd.array(column, dtype="str") if column.dtype == object else column
    return pd.DataFrame(columns, copy=False)


def tables_of(batch: Batch) -> Tables:
    return {name: joined([batch], name) for name in batch}


def _whole(values: Sequence[int]) -> Any:
    return np.array(values, dtype=np.int64)


def _text(values: Any) -> Any:
    return np.array(values, dtype=object)


class Spells(NamedTuple):
    run: Ints
    start_s: Ints
    end_s: Ints


def join_spells(run: Ints, start_s: Ints, end_s: Ints) -> Spells:
    """From episodes in any order."""
    period_s = end_s.max(initial=0) + 1  # The runs are laid end to end, with a gap between.
    # Sorted apart, a spell ends wherever the nth end comes before the next start.
    starts_s = np.sort(run * period_s + start_s)
    ends_s = np.sort(run * period_s + end_s)
    is_first = np.ones(len(run), dtype=bool)
    is_first[1:] = starts_s[1:] > ends_s[:-1]
    is_last = np.roll(is_first, -1)
    own_run, first_s = np.divmod(starts_s[is_first], period_s)
    return Spells(own_run, first_s, ends_s[is_last] % period_s)
