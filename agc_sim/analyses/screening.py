"""Try wind paths against every single outage, with the table's correction.

Errors within the bounds need no work where the schedule's own check has cleared that outage.
"""

from typing import NamedTuple

import numpy as np

from agc_sim.analyses.distinct_errors import Distinct, find_distinct, worst_in_hour
from agc_sim.engine.control_centre.preview import MOST_IN_AN_HOUR, Snapshots, steady_states
from agc_sim.engine.kernels.common.records import GUARANTEED, OVERLOAD
from agc_sim.engine.run import Simulator
from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import Study
from scenarios.study.security_model import Contingency
from scheduler.plan import Plan

KINDS = ("deficit", "surplus", "overload")


class Cause(NamedTuple):
    outage: str
    kind: str
    element: str  # the overloaded line


class Tally(NamedTuple):
    steps: int = 0
    peak_mw: float = 0.0


class Screening:
    """``tallies`` adds up, over all the paths tried, how often each cause came up."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self._study = study
        self._plan = plan
        self._simulator = Simulator(study.as_dc(), plan, dynamics=False)
        listed = plan.study.security.contingencies
        covered = {contingency.elements for contingency in listed}
        covered |= {(element,) for element in study.system.auxiliary}
        others = [(e,) for e in range(study.system.first_plant) if (e,) not in covered]
        self._outages = [*listed, *(Contingency(study.system.names[e[0]], e) for e in others)]
        self._lines: dict[str, tuple[Ints, Floats]] = {}  # by outage: each line's steps and peak
        self._amounts: dict[Cause, Tally] = {}

    def worst(self, paths_mw: Floats) -> Floats:
        """[path, hour, one of KINDS] the most MW under any outage, for [path, step, site]."""
        points = find_distinct(paths_mw, self._study.hours)
        passed_mw = points.errors_mw
        if self._plan.bounds.cap_mw is not None:
            passed_mw = self._plan.through_caps(points.hour, passed_mw)
        is_inside = self._plan.bounds.contain(points.hour, passed_mw)
        outside = _rounds(points, ~is_inside)
        sizes_mw = np.zeros((len(points.hour), len(KINDS)))
        for outage in self._outages:
            out = outage.elements
            is_cleared = self._simulator.plan.lookup.coverage(out, out, True) == GUARANTEED
            rounds = outside
            if not is_cleared.all():
                rounds = _rounds(points, ~(is_inside & is_cleared[points.hour]))
            for chosen in rounds:
                sizes_mw[chosen] = np.maximum(sizes_mw[chosen], self._try(outage, points, chosen))
        return worst_in_hour(sizes_mw, points.point_of_step, self._study.hours)

    def tallies(self) -> dict[Cause, Tally]:
        names = self._study.system.branch_names
        found = {}
        for outage, (steps, peak_mw) in self._lines.items():
            for line in np.flatnonzero(steps):
                found[Cause(outage, "overload", names[line])] = Tally(steps[line], peak_mw[line])
            for kind in ("deficit", "surplus"):
                if (cause := Cause(outage, kind, "")) in self._amounts:
                    found[cause] = self._amounts[cause]
        return found

    def _try(self, outage: Contingency, points: Distinct, chosen: Ints) -> Floats:
        """[chosen point, one of KINDS]"""
        model = self._simulator.model
        plan = self._simulator.plan
        connections = model.connections(outage.elements)
        set_points = plan.lookup.set_points(outage.elements)
        hours = points.hour[chosen]
        snapshots = steady_states(
            model, plan, connections, set_points, hours, points.errors_mw[chosen]
        )
        steps = snapshots.steps
        surplus_mw = steps["curtailment_mw"] + steps["overgeneration_mw"]
        sizes_mw = np.column_stack([steps["deficit_mw"], surplus_mw, steps["overload_mw"]])
        if len(snapshots.episodes):
            repeats = points.repeats[chosen]
            self._count_lines(outage.name, snapshots, repeats)
            self._count(Cause(outage.name, "deficit", ""), steps["deficit_mw"], repeats)
            self._count(Cause(outage.name, "surplus", ""), surplus_mw, repeats)
        return sizes_mw

    def _count(self, cause: Cause, size_mw: Floats, repeats: Ints) -> None:
        if size_mw.any():
            before = self._amounts.get(cause, Tally())
            steps = before.steps + int(repeats @ (size_mw > 0))
            self._amounts[cause] = Tally(steps, max(before.peak_mw, size_mw.max()))

    def _count_lines(self, outage: str, snapshots: Snapshots, repeats: Ints) -> None:
        branches = len(self._study.grid.branches)
        steps, peak_mw = self._lines.setdefault(
            outage, (np.zeros(branches, dtype=np.int64), np.zeros(branches))
        )
        spells = snapshots.episodes[snapshots.episodes["kind"] == OVERLOAD]
        steps_before = np.append(0, repeats.cumsum())
        first = np.searchsorted(snapshots.steps["start_s"], spells["start_s"])
        last = np.searchsorted(snapshots.steps["start_s"], spells["end_s"])
        np.add.at(steps, spells["branch"], steps_before[last] - steps_before[first])
        np.maximum.at(peak_mw, spells["branch"], spells["peak_mw"])


def worst_sizes(study: Study, plan: Plan, errors_mw: Floats) -> Floats:
    """[hour, one of KINDS] for one path of errors [step, site]."""
    return np.asarray(Screening(study, plan).worst(errors_mw[None])[0])


def _rounds(points: Distinct, wanted: Bools) -> list[Ints]:
    """The points wanted, in sets with few enough of each hour."""
    chosen = np.flatnonzero(wanted)
    hours = points.hour[chosen]
    turn = (np.arange(len(chosen)) - np.searchsorted(hours, hours)) // MOST_IN_AN_HOUR
    return [chosen[turn == each] for each in np.unique(turn)]
