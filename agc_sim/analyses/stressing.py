"""Search for the outage sequences that do the most harm."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import expm

from agc_sim.analyses.outage_sequences import Point, columns_of, events_of, harms_of, player
from agc_sim.campaigns.pool import Job, Workers, run_tasks
from agc_sim.control.finding import StrategyLike
from agc_sim.results import files
from agc_sim.results.caveats import caveats
from agc_sim.results.digits import significant
from agc_sim.results.dispatches import failures_in_words
from agc_sim.results.frequency import system_in_words
from agc_sim.results.naming import with_names
from agc_sim.results.origin import Origin, whole
from agc_sim.results.summary import Tabulated
from scenarios.arrays import Floats
from scenarios.errors import InputError, counted
from scenarios.events import events_text
from scenarios.progress import Progress
from scenarios.study.measured_limits import refuse_if_measured
from scenarios.study.model import Study
from scheduler.plan import Plan

MANY_DYNAMIC_HOURS = 5000
MAX_SEQUENCES = 100_000_000
MANY_DISPATCHES = 100_000
_TO_SHORTEN = "to shorten it, give depth 1 or fewer hours, or list fewer in security.outages"


class _Nadir(NamedTuple):
    hz: float
    point: Point
    elements: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class StressData(Tabulated):
    sequences: pd.DataFrame
    """Every harmful sequence at its worst hour and wind, by falling harm. ``risk`` is harm times
    ``probability``, the chance of meeting that sequence in a run, with its outages overlapping."""
    tried: int
    origin: Origin
    top: int
    failed_dispatches: int = 0  # in all the cases tried
    lowest: _Nadir | None = None  # likewise, with dynamics

    @property
    def by_risk(self) -> pd.DataFrame:
        return self.sequences.sort_values("risk", ascending=False, kind="stable")

    def events(self, rank: int) -> str:
        """The events file of the sequence with this ``rank``."""
        row = self.sequences.iloc[whole("rank", rank, 1, len(self.sequences)) - 1]
        system = self.origin.study.system
        elements = [system.find(name) for name in row["sequence"].split(" > ")]
        return events_text(
            self.origin.study, events_of(self.origin, Point(row["hour"], row["wind"]), elements)
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"sequences": self.sequences}

    def write(self, folder: Path, format: files.Format) -> None:
        super().write(folder, format)
        (folder / "events").mkdir()
        for rank in {*self.sequences["rank"][: self.top], *self.by_risk["rank"].iloc[: self.top]}:
            (folder / "events" / f"rank-{rank:05}.csv").write_text(
                self.events(rank), encoding="utf-8"
            )

    def lead(self) -> list[str]:
        lead = [
            f"Of {self.tried:,} cases tried with the {self.origin.strategy_name} strategy,"
            f" {len(self.sequences):,} outage sequences do harm."
        ]
        if len(self.sequences):
            worst = self.sequences.iloc[0]
            likely = self.by_risk.iloc[0]
            named = self.origin.study.grid.names.added_to
            lead.append(
                f"The worst is {named(worst['sequence'])} in hour {worst['hour']}, with"
                f" {significant(worst['harm_mwh'])} MWh of harm in that hour."
            )
            lead.append(
                f"Weighed by probability it is {named(likely['sequence'])}, with"
                f" {significant(likely['harm_mwh'])} MWh and a chance of"
                f" {likely['probability']:.2g} a run."
            )
        if self.lowest:
            lead += self._on_frequency(self.lowest)
        if self.origin.plan.bounds.day_ahead:
            lead.append("The wind is held at the bounds of the short-term error.")
        lead += failures_in_words(pd.DataFrame({"failed_dispatches": [self.failed_dispatches]}))
        return lead + caveats(self.origin.plan, self.origin.study)

    def _on_frequency(self, lowest: _Nadir) -> list[str]:
        study = self.origin.study
        start = "the hour before its own" if study.dispatch else "its hour"
        sequence = " > ".join(study.system.names[each] for each in lowest.elements)
        return [
            f"The lowest frequency in any case was {lowest.hz:.3f} Hz, after"
            f" {study.grid.names.added_to(sequence)} in hour {lowest.point.hour}. To replay a"
            f" sequence as it was tried, give --dynamics, and --from with the start of {start}.",
            system_in_words(study),
        ]

    def overview(self) -> pd.DataFrame:
        return in_words(self.sequences.head(10))


def in_words(sequences: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (
            sequence["rank"],
            sequence["sequence"],
            sequence["hour"],
            sequence["wind"],
            significant(sequence["harm_mwh"]),
            significant(sequence["unserved_mwh"]),
            significant(sequence["operating_cost"]),
            f"{sequence['probability']:.1e}",
            f"{sequence['risk']:.1e}",
        )
        for sequence in sequences.to_dict("records")
    ]
    amounts = ["Harm, MWh", "Unserved, MWh", "Operating cost"]
    columns = ["Rank", "Sequence", "Hour", "Wind", *amounts, "Probability", "Risk"]
    table = pd.DataFrame(rows, columns=columns)
    if "nadir_hz" in sequences:
        table.insert(5, "Nadir, Hz", sequences["nadir_hz"].map("{:.3f}".format).to_numpy())
    if "sequence_name" in sequences:
        table.insert(2, "Names", sequences["sequence_name"].to_numpy())
    return table


def stress(
    study: Study,
    plan: Plan,
    *,
    strategy: StrategyLike,
    depth: int,
    beam: int,
    hours: Iterable[int] | None,
    top: int,
    dynamics: bool,
    workers: Workers,
    progress: Progress,
) -> StressData:
    """``agc_sim.stress`` describes the arguments."""
    refuse_if_measured(study, "stress")
    origin = Origin.of(study, plan, strategy, dynamics)
    depth = whole("depth", depth, 1, 30)
    beam = whole("beam", beam, 1, 10**6)
    top = whole("top", top, 1, 10**5)
    chosen = (
        worst_hours(origin)
        if hours is None
        else sorted({whole("hours", h, 0, study.hours - 1) for h in hours})
    )
    points = [
        Point(*pair) for pair in product(chosen, ("low", "high") if len(study.sites) else ("low",))
    ]
    search = _Search(origin, workers, progress)
    if len(points) * len(search.elements) ** 2 > MAX_SEQUENCES and depth > 1:
        problem = (
            f"gives over {MAX_SEQUENCES:,} sequences; list fewer in security.outages, or fewer"
            " hours"
        )
        raise InputError.at(study.source, "stress", problem)
    if study.dispatch and depth > 1:
        _warn_of_dispatches(len(points) * len(search.elements) ** 2, study.dispatch.interval_s)
    if dynamics:
        _warn_of_dynamics(len(points) * len(search.elements) ** min(depth, 2))
    level = search.extend([(point, ()) for point in points])
    for size in range(2, depth + 1):
        level = search.extend(list(level) if size == 2 else search.most_promising(level, beam))
    failures = search.failed_dispatches
    return StressData(search.table(), search.tried, origin, top, failures, search.lowest)


def _warn_of_dispatches(cases: int, interval_s: int) -> None:
    if (dispatches := cases * 2 * 3600 // interval_s) > MANY_DISPATCHES:
        logging.getLogger("agc_sim").warning(
            "%s",
            f"the search up to depth 2 solves about {significant(dispatches)} real-time dispatches;"
            f" {_TO_SHORTEN}",
        )


def _warn_of_dynamics(cases: int) -> None:
    if cases > MANY_DYNAMIC_HOURS:
        logging.getLogger("agc_sim").warning(
            "%s",
            f"the search plays at least {significant(cases)} hours second by second; {_TO_SHORTEN}",
        )


def worst_hours(origin: Origin) -> list[int]:
    plan = origin.plan
    flows_mw = origin.simulator().plan.arrays.flows_mw
    net_mw = plan.p_mw.sum(axis=1)
    ratings_mw = origin.study.security.outage_rating_mw
    loading = (np.abs(flows_mw) / ratings_mw).max(axis=1, initial=0)
    two_largest_mw = np.sort(plan.p_mw + plan.up_mw, axis=1)[:, -2:].sum(axis=1)
    exposed_mw = (
        two_largest_mw
        - plan.bounds.total_low_mw * plan.share_not_curtailed
        - plan.up_mw.sum(axis=1)
    )
    return sorted(
        {int(h) for h in (net_mw.argmax(), net_mw.argmin(), exposed_mw.argmax(), loading.argmax())}
    )


class _Search:
    def __init__(self, origin: Origin, workers: Workers, progress: Progress) -> None:
        self.origin = origin
        self.workers = workers
        self.progress = progress
        self.tried = 0
        self.failed_dispatches = 0
        self.lowest: _Nadir | None = None
        study = origin.study
        self.job = Job(player, origin)
        singles = {c.elements[0] for c in study.security.contingencies if len(c.elements) == 1}
        self.trips, self.repair_h = np.zeros((2, len(study.system.names)))
        for i, component in enumerate(study.failures.components):
            if len(component.elements) == 1 and component.step_mw is None:
                self.trips[component.elements[0]] = study.failures.expected_failures[i]
                self.repair_h[component.elements[0]] = study.failures.repair_h[i]
        self.elements = sorted(singles | set(np.flatnonzero(self.trips).tolist()))
        self.worst: dict[tuple[int, ...], tuple[float, Point, Floats]] = {}

    def extend(
        self, starts: list[tuple[Point, tuple[int, ...]]]
    ) -> dict[tuple[Point, tuple[int, ...]], float]:
        """Play each start with every next outage. Returns their harm."""
        tasks = [
            (point, start, tuple(e for e in self.elements if e not in start))
            for point, start in starts
        ]
        is_slow = self.origin.study.dispatch or self.origin.dynamics
        size = 1 if is_slow else max(2000 // max(len(self.elements), 1), 1)
        groups = [tasks[i : i + size] for i in range(0, len(tasks), size)]
        answers: dict[int, list[Floats]] = {}
        for position, answer in run_tasks(self.job, groups, self.workers):
            answers[position] = [parts[:, :-1] for parts in answer]
            self.failed_dispatches += int(sum(parts[:, -1].sum() for parts in answer))
            self.progress(
                f"Trying {counted(len(starts[0][1]) + 1, 'outage')}", len(answers), len(groups)
            )
        columns = columns_of(self.origin)
        level = {}
        for position, group in enumerate(groups):
            for (point, start, following), parts in zip(group, answers[position], strict=True):
                for element, harm, own in zip(
                    following,
                    parts[:, : len(harms_of(self.origin))].sum(axis=1).tolist(),
                    parts,
                    strict=True,
                ):
                    level[point, (*start, element)] = harm
                    if harm > self.worst.get((*start, element), (1e-9,))[0]:
                        self.worst[*start, element] = harm, point, own
                    if self.origin.dynamics:
                        nadir = _Nadir(own[columns.index("nadir_hz")], point, (*start, element))
                        self.lowest = min(self.lowest or nadir, nadir)
        self.tried += len(level)
        return level

    def most_promising(
        self, level: dict[tuple[Point, tuple[int, ...]], float], beam: int
    ) -> list[tuple[Point, tuple[int, ...]]]:
        """The worst by harm, and the worst by risk. A set of outages counts once at each point."""
        chosen: dict[tuple[Point, frozenset[int]], tuple[Point, tuple[int, ...]]] = {}
        risk = {case: harm * self.probability(case[1]) for case, harm in level.items() if harm}
        for score in (level, risk):
            seen: set[tuple[Point, frozenset[int]]] = set()
            for point, elements in sorted(score, key=score.__getitem__, reverse=True):
                if len(seen) < beam:
                    seen.add((point, frozenset(elements)))
                    chosen.setdefault((point, frozenset(elements)), (point, elements))
        return list(chosen.values())

    def probability(self, elements: tuple[int, ...]) -> float:
        """To first order in the rates: the trips come in this order, each before any repair.

        With repair rates summed to r₁, r₂, … along the sequence, that is the product of the failure
        rates times the divided difference of exp(-rT) at 0, 0, r₁, r₂, …, up to its sign.
        """
        hours = self.origin.study.run_hours
        trips = self.trips[list(elements)]
        if not trips.all():
            return 0.0
        if self.origin.study.simulation.start == "steady":
            # All but the last are down as in the long run. The last trips, or is down already.
            rates = np.cumsum(hours / self.repair_h[list(elements)])
            return float(min(trips.prod() / rates[:-1].prod() * (1 + 1 / rates[-1]), 1.0))
        rates = np.cumsum([0, 0, *(hours / self.repair_h[list(elements[:-1])])])
        if len(elements) <= 2:
            span = 1.0 if len(elements) == 1 else (rates[2] + math.expm1(-rates[2])) / rates[2] ** 2
        else:
            span = expm(np.diag(-rates) + np.eye(len(rates), k=1))[0, -1]
        return float(min(trips.prod() * span, 1.0))

    def table(self) -> pd.DataFrame:
        names = self.origin.study.system.names
        rows = []
        for elements, (harm, point, parts) in self.worst.items():
            chance = self.probability(elements)
            sequence = " > ".join(names[e] for e in elements)
            rows.append((sequence, len(elements), *point, harm, chance, harm * chance, *parts))
        table = pd.DataFrame(
            rows,
            columns=[
                "sequence",
                "depth",
                "hour",
                "wind",
                "harm_mwh",
                "probability",
                "risk",
                *columns_of(self.origin),
            ],
        )
        table = table.sort_values(
            ["harm_mwh", "sequence"], ascending=[False, True], ignore_index=True
        )
        table.insert(0, "rank", np.arange(1, len(table) + 1))
        return with_names(table, self.origin.study, "sequence")
