"""Runs' raw records as tables. One run and a million go through the same code."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from agc_sim.engine import layout as at
from agc_sim.engine import performance
from agc_sim.engine.run import Entry, Run
from scenarios.arrays import Floats

# The amounts whose risk is given by hour.
HOURLY = {"deficit": at.DEFICIT, "curtailment": at.CURTAILMENT, "overload": at.OVERLOAD}
HOURLY["disconnected"] = at.DISCONNECTED
Tables = dict[str, pd.DataFrame]
_AMOUNT_LOGS = {"deficits": at.DEFICIT, "curtailments": at.CURTAILMENT}
_AMOUNT_LOGS |= {"overgeneration": at.OVERGENERATION, "disconnections": at.DISCONNECTED}
LOGS = ("violations", *_AMOUNT_LOGS, "events")


class Collector:
    """Gathers finished runs. ``totals[i]`` is what run ``i`` of them writes to."""

    def __init__(self, names: Sequence[str], branches: int, count: int, hours: int) -> None:
        self._names, self._branches = names, branches
        self.totals = np.zeros((count, hours, len(at.TOTALS)))
        self._runs: list[tuple[int, int, int, float]] = []
        self._failed_reschedules: list[int] = []
        self._may_reschedule = False
        self._performance: list[list[float]] = []
        self._episodes: list[Floats] = []
        self._episode_runs: list[tuple[int, int]] = []  # the run, and where its labels start
        self._labels: list[tuple[int, ...]] = []
        self._entries: list[tuple[int, Entry]] = []

    def add(self, run: Run) -> None:
        number = run.number or 0
        self._runs.append((number, run.trips, run.off_table_s, run.script.weight))
        self._failed_reschedules.append(run.failed_reschedules)
        self._may_reschedule |= run.may_reschedule
        if run.episodes:
            self._episodes += run.episodes
            self._episode_runs += [(number, len(self._labels))] * len(run.episodes)
            self._labels += run.labels
        if run.entries:
            self._entries += [(number, entry) for entry in run.entries]
        if transient := run.transient:
            m, settings = run.plant.machines, run.study.dynamics
            bias = m.bias_mw_per_hz[np.arange(transient.length_s) // 3600 % run.study.hours]
            outside = m.interconnection_mw * (m.response_per_hz + m.load_damping) * m.ties.any()
            series = transient.series[: transient.length_s]
            shed = transient.shed[: run.now_s]
            self._performance.append(
                performance.performance(
                    series,
                    bias,
                    outside,
                    transient.disturbances,
                    shed,
                    settings,
                    transient.collapsed,
                )
            )

    def tables(self) -> Tables:
        return {
            "runs": self._run_table(),
            **self._episode_tables(),
            "events": self._event_table(),
            "hour_sums": self._hour_sums(),
        }

    def _run_table(self) -> pd.DataFrame:
        number, trips, off_table_s, weight = np.array(self._runs).T
        columns: dict[str, Any] = {"run": number.astype(np.int64)}
        columns |= dict(zip(at.TOTALS, self.totals.sum(axis=1).T, strict=True))
        columns |= {"outages": trips.astype(np.int64), "off_table_h": off_table_s / 3600}
        if self._may_reschedule:
            columns["failed_reschedules"] = np.array(self._failed_reschedules, dtype=np.int64)
        if self._performance:
            columns |= dict(
                zip(performance.NAMES, np.array(self._performance, dtype=float).T, strict=True)
            )
        return pd.DataFrame(columns | {"weight": weight})

    def _episode_tables(self) -> Tables:
        rows = np.concatenate([np.empty((0, 6)), *self._episodes])
        sizes = [len(part) for part in self._episodes]
        run, first_label = np.repeat(
            np.array(self._episode_runs, dtype=np.int64).reshape(-1, 2), sizes, axis=0
        ).T
        channel, start_s, end_s, label = rows[:, [0, 1, 2, 5]].astype(np.int64).T
        words = np.array(
            [" + ".join(self._names[e] for e in out) for out in self._labels], dtype=object
        )
        order, tables = np.lexsort((channel, start_s, run)), {}
        amount = (channel - self._branches).clip(min=-1)[order]
        for name, wanted in {"violations": -1, **_AMOUNT_LOGS}.items():
            own = order[amount == wanted]
            columns: dict[str, Any] = {
                "run": run[own],
                "start_s": start_s[own],
                "end_s": end_s[own],
            }
            if name == "violations":
                columns["element"] = _text([self._names[line] for line in channel[own]])
            columns |= {"peak_mw": rows[own, 3], "energy_mwh": rows[own, 4]}
            tables[name] = pd.DataFrame(
                columns | {"outages": _text(words[first_label[own] + label[own]])}
            )
        return tables

    def _event_table(self) -> pd.DataFrame:
        entries, names = [entry for _, entry in self._entries], [*self._names, ""]
        return pd.DataFrame(
            {
                "run": np.array([number for number, _ in self._entries], dtype=np.int64),
                "time_s": np.array([entry.time_s for entry in entries], dtype=np.int64),
                "action": _text([entry.action for entry in entries]),
                "element": _text([names[entry.element] for entry in entries]),
                "cause": _text([entry.cause for entry in entries]),
                "detail": _text([entry.detail for entry in entries]),
            }
        )

    def _hour_sums(self) -> pd.DataFrame:
        """Sums over these runs, from which the estimates by hour follow."""
        weight = np.array([run[3] for run in self._runs])[:, None]
        columns: dict[str, Any] = {"hour": np.arange(self.totals.shape[1])}
        for name, amount in HOURLY.items():
            energy = self.totals[..., amount]
            for key, values in (
                (f"{name}_mwh", weight * energy),
                (f"p_{name}", weight * (energy > 0)),
            ):
                columns |= {key: values.sum(axis=0), f"{key}_squared": (values**2).sum(axis=0)}
        return pd.DataFrame(columns)


def _text(values: Any) -> Any:
    return pd.array(values, dtype="str")
