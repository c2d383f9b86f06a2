"""Fresh wind paths against every hour and every single outage, as in the paper's Section IV.

A chain has few states, so most sampled errors repeat: each distinct one is worked out once. Errors
within the bounds need no work at all where the schedule's own check has cleared that outage.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from agc_sim.engine import balance, monitor
from agc_sim.engine import layout as at
from agc_sim.engine.plant import Plant, States
from agc_sim.results import estimates
from agc_sim.results.estimates import Figure
from agc_sim.results.origin import check_inputs, whole
from agc_sim.results.roughness import Sampling, carrying_runs
from agc_sim.results.scheduled import Schedule
from agc_sim.results.view import Tabulated
from scenarios.arrays import Bools, Floats, Ints, kernel
from scenarios.limits import MAX_SAMPLES
from scenarios.progress import Progress, silent
from scenarios.study.model import Contingency, Study
from scenarios.wind.process import Purpose
from scheduler.plan import Plan

if TYPE_CHECKING:
    from agc_sim.pages.page import Page

KINDS = ("deficit", "surplus", "overload")
_POINTS_AT_ONCE = 3600  # Each is played as one second of its hour.


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Tabulated):
    """A violation is a deficit, a surplus or an overload, under any one outage."""

    hours: pd.DataFrame
    """By hour: each probability and mean size in MW, with its ``_low`` and ``_high``."""
    causes: pd.DataFrame
    """For each outage and overloaded line, deficit or surplus: its share of the time, and peak."""
    samples: int
    _plan: Plan
    _sizes_mw: Floats  # [sample, hour, kind] the worst over the outages

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"hours": self.hours, "causes": self.causes}

    def _lead(self) -> list[str]:
        worst = self.hours.iloc[int(self.hours["p_violation"].argmax())]
        chance = estimates.Estimate(*(worst[f"p_violation{end}"] for end in ("", "_low", "_high")))
        study, where = self._plan.study, f" in hour {worst['hour']:.0f}" if chance.mean else ""
        lead = [
            f"Over {self.samples:,} fresh wind paths and every branch, unit and load outage, the"
            " highest chance of a deficit, surplus or overload in an hour was"
            f" {chance.text(100, '%')}{where}."
        ]
        if study.schedule.bounds != "given":
            lead.append(
                f"The schedule promises at most {100 * study.epsilon[int(worst['hour'])]:.3g}%, for"
                " the outages that its study lists."
            )
        return lead + Schedule(self._plan)._caveats()

    def _overview(self) -> pd.DataFrame:
        rows = []
        for kind, sizes in zip(KINDS, np.moveaxis(self._sizes_mw, 2, 0), strict=True):
            chance = share_of_hours(self._plan.study, (sizes > 0).mean(axis=1))
            rows.append((kind.capitalize(), chance.text(100, "%"), f"{sizes.max():,.2f} MW"))
        return pd.DataFrame(
            rows, columns=["Under any outage", "Share of hours (95% interval)", "Largest"]
        )

    def _page(self) -> "Page":
        from agc_sim.pages.wind_pages import assessment_page

        return assessment_page(self)


def share_of_hours(study: Study, by_path: Floats) -> Figure:
    """The mean of each wind path's share of hours with a violation."""
    estimate = estimates.from_sums(by_path.sum(), (by_path**2).sum(), len(by_path), 1.0)
    if not by_path.any():
        return Figure(estimate)
    return Figure(estimate, Sampling(study, len(by_path)).remedy(carrying_runs(by_path)))


class _Points(NamedTuple):
    """Distinct errors, by rising hour."""

    hour: Ints
    errors_mw: Floats
    repeats: Ints
    inside: Bools


def assess(
    study: Study,
    plan: Schedule,
    *,
    samples: int = 10_000,
    seed: int = 1,
    progress: Progress = silent,
) -> Assessment:
    """How often, and by how much, the table falls short under its worst single outage."""
    check_inputs(study, plan)
    samples, seed = whole("samples", samples, 1, MAX_SAMPLES), whole("seed", seed, 0, 2**63 - 1)
    judge = _Judge(study, plan._plan)
    size = max(
        16_000_000 // (study.hours * study.errors.steps_per_hour * max(len(study.sites), 1)), 1
    )
    sizes_mw = np.empty((samples, study.hours, len(KINDS)))
    for start in range(0, samples, size):
        progress("Assessing", start, samples)
        paths = study.errors.sample(
            seed, range(start, min(start + size, samples)), Purpose.ASSESSMENT
        )
        sizes_mw[start : start + size] = judge.worst(paths)
    progress("Assessing", samples, samples)
    steps = samples * study.hours * study.errors.steps_per_hour
    return Assessment(
        _by_hour(study, sizes_mw), judge.causes(steps, samples), samples, plan._plan, sizes_mw
    )


def worst_sizes(study: Study, plan: Plan, errors_mw: Floats) -> Floats:
    """[hour, kind] for one path of errors [step, site]."""
    return np.asarray(_Judge(study, plan).worst(errors_mw[None])[0])


@kernel
def _distinct(paths: Floats, hours: int) -> tuple[Ints, Ints]:
    """Number the distinct (hour, errors), by hour. Returns the numbers, and a step for each."""
    count, steps, sites = paths.shape
    per_hour, bits = steps // hours, paths.view(np.uint64)
    number, first = (
        np.empty((count, steps), dtype=np.int64),
        np.empty(count * steps, dtype=np.int64),
    )
    size, found = 2 ** int(np.ceil(np.log2(2 * count * per_hour))), 0
    slots = np.full(size, -1)
    for hour in range(hours):
        earlier = found  # Slots that hold lower numbers are from other hours, and count as empty.
        for path in range(count):
            for step in range(hour * per_hour, (hour + 1) * per_hour):
                key = np.uint64(0)
                for site in range(sites):
                    key = (key ^ bits[path, step, site] ^ (key >> np.uint64(29))) * np.uint64(
                        0x9E3779B97F4A7C15
                    )
                slot = np.int64(key >> np.uint64(33)) & (size - 1)
                while slots[slot] >= earlier:
                    other, same = first[slots[slot]], True
                    for site in range(sites):
                        same &= bits[path, step, site] == bits[other // steps, other % steps, site]
                    if same:
                        break
                    slot = (slot + 1) & (size - 1)
                if slots[slot] < earlier:
                    slots[slot], first[found], found = found, path * steps + step, found + 1
                number[path, step] = slots[slot]
    return number, first[:found]


@kernel
def _worst_in_hour(sizes: Floats, number: Ints, hours: int) -> Floats:
    worst = np.zeros((len(number), hours, sizes.shape[1]))
    for path in range(len(number)):
        for step in range(number.shape[1]):
            hour = step // (number.shape[1] // hours)
            for kind in range(sizes.shape[1]):
                worst[path, hour, kind] = max(
                    worst[path, hour, kind], sizes[number[path, step], kind]
                )
    return worst


class _Judge:
    def __init__(self, study: Study, plan: Plan) -> None:
        self.study, self.plan, self.plant = study, plan, Plant(study, plan, dynamics=False)
        self.states, system = States(study), study.system
        self.outages = list(plan.study.security.contingencies)
        listed = {contingency.elements for contingency in self.outages}
        self.outages += [
            Contingency(system.names[e], (e,))
            for e in range(system.first_plant)
            if (e,) not in listed
        ]
        channels = len(study.grid.branches) + 2
        self._steps: dict[
            int, Floats
        ] = {}  # by outage: [2, line, then deficit and surplus] count, peak
        self._empty = np.zeros((2, channels))

    def worst(self, paths: Floats) -> Floats:
        """[path, hour, kind]"""
        hours = self.study.hours
        number, first = _distinct(np.ascontiguousarray(paths), hours)
        path, step = np.divmod(first, paths.shape[1])
        hour, errors_mw = step // (paths.shape[1] // hours), paths[path, step]
        inside = self.plan.bounds.contain(hour, errors_mw)
        points = _Points(hour, errors_mw, np.bincount(number.ravel()), inside)
        sizes, outside = np.zeros((len(hour), len(KINDS))), self._rounds(points, ~inside)
        for k, outage in enumerate(self.outages):
            guaranteed = self.plant.guaranteed(outage.elements)
            cleared = self.plant.nowhere if guaranteed is None else guaranteed
            for chosen in (
                outside if cleared.all() else self._rounds(points, ~(inside & cleared[hour]))
            ):
                sizes[chosen] = np.maximum(sizes[chosen], self._evaluate(k, points, chosen))
        return _worst_in_hour(sizes, number, hours)

    @staticmethod
    def _rounds(points: _Points, wanted: Bools) -> list[Ints]:
        """The points wanted, in sets with few enough of each hour."""
        chosen = np.flatnonzero(wanted)
        hour = points.hour[chosen]
        turn = (np.arange(len(chosen)) - np.searchsorted(hour, hour)) // _POINTS_AT_ONCE
        return [chosen[turn == t] for t in np.unique(turn)]

    def _evaluate(self, k: int, points: _Points, chosen: Ints) -> Floats:
        out, hour, plant = self.outages[k].elements, points.hour[chosen], self.plant
        state, branches = self.states.of(out), len(self.study.grid.branches)
        times_s = 3600 * hour + np.arange(len(chosen)) - np.searchsorted(hour, hour)
        edges_s = np.append(times_s, times_s[-1] + 1)
        steps = balance.settled(
            plant.schedule, state.live, plant.lookup(out), edges_s, points.errors_mw[chosen]
        )
        watch, totals = monitor.unprotected(branches), monitor.scratch_totals(steps)
        ended = monitor.monitor(
            plant.flows, state.lines, watch, steps, 0, edges_s[-1], totals, np.empty((0, 0))
        )[3]
        amounts, count = steps.amounts_mw, points.repeats[chosen]
        surplus = amounts[:, at.CURTAILMENT] + amounts[:, at.OVERGENERATION]
        sizes = np.column_stack([amounts[:, at.DEFICIT], surplus, amounts[:, at.OVERLOAD]])
        if sizes.any():
            tally = self._steps.setdefault(k, self._empty.copy())
            tally[0, branches:] += count @ (sizes[:, :2] > 0)
            tally[1, branches:] = np.maximum(tally[1, branches:], sizes[:, :2].max(axis=0))
            spells = ended[ended[:, 0] < branches]
            line, before = spells[:, 0].astype(np.int64), np.append(0, count.cumsum())
            start, end = before[np.searchsorted(edges_s, spells[:, 1:3].T)]
            np.add.at(tally[0], line, end - start)
            np.maximum.at(tally[1], line, spells[:, 3])
        return sizes

    def causes(self, steps: int, samples: int) -> pd.DataFrame:
        """A path's steps go together, so the intervals count each path as one try."""
        names, rows = [*self.study.system.branch_names, "", ""], []
        kinds = ["overload"] * (len(names) - 2) + ["deficit", "surplus"]
        for k, (count, peak_mw) in self._steps.items():
            for c in np.flatnonzero(count):
                share = estimates.proportion(count[c] / steps * samples, samples)
                rows.append((self.outages[k].name, kinds[c], names[c], *share, peak_mw[c]))
        table = pd.DataFrame(
            rows, columns=["outage", "kind", "element", "share", "low", "high", "peak_mw"]
        )
        return table.sort_values(
            ["share", "peak_mw"], ascending=False, kind="stable", ignore_index=True
        )


def _by_hour(study: Study, sizes_mw: Floats) -> pd.DataFrame:
    count, most_mw = len(sizes_mw), float(study.load_mw.clip(min=0).sum(axis=1).max())
    hits = {"violation": sizes_mw.any(axis=2).sum(axis=0)}
    hits |= dict(zip(KINDS, (sizes_mw > 0).sum(axis=0).T, strict=True))
    found = {
        f"p_{kind}": [estimates.proportion(n, count) for n in by_hour]
        for kind, by_hour in hits.items()
    }
    sums, squares, peaks = sizes_mw.sum(axis=0), (sizes_mw**2).sum(axis=0), sizes_mw.max(axis=0)
    for i, kind in enumerate(KINDS):
        pairs = zip(sums[:, i], squares[:, i], strict=True)
        found[f"{kind}_mw"] = [estimates.from_sums(*pair, count, most_mw) for pair in pairs]
    columns = {name: [e.mean for e in by_hour] for name, by_hour in found.items()}
    columns |= {f"{kind}_peak_mw": peaks[:, i] for i, kind in enumerate(KINDS)}
    for name, by_hour in found.items():
        columns |= {
            f"{name}_low": [e.low for e in by_hour],
            f"{name}_high": [e.high for e in by_hour],
        }
    return pd.DataFrame({"hour": np.arange(study.hours)} | columns)
