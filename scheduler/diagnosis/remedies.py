"""What would help a study that has no schedule. Only changes that can have an effect are named."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scenarios.study.model import Study
from scenarios.study.reserve_model import ReserveRequirement
from scheduler.formulation.model import BALANCE_KINDS
from scheduler.problem import Problem

ACCEPT_OVERLOADS = (
    "schedule.overload_price, to get the least-bad schedule and a list of its overloads"
)
_MOST_OUTAGES_NAMED = 30


@dataclass(frozen=True)
class Cause:
    """Something that stands in the way of a schedule."""

    mw: float
    hour: int
    outage: int
    kind: str  # energy, surplus, up, down, overload, or the name of a study's requirement
    branch: int = -1  # for an overload

    def requirement(self, study: Study) -> ReserveRequirement | None:
        return next((each for each in study.reserves.requirements if each.name == self.kind), None)


def remedies(problem: Problem, causes: list[Cause]) -> list[str]:
    """``causes`` come worst first."""
    worst_of_kind: dict[str, Cause] = {}
    for cause in causes:
        worst_of_kind.setdefault(cause.kind, cause)
    found: list[str] = []
    for cause in worst_of_kind.values():
        if requirement := cause.requirement(problem.study):
            found += _of_requirement(problem, requirement)
            continue
        found += _of_branches(problem, cause) if cause.kind == "overload" else []
        found += _of_units(problem, cause)
        found += _of_sites(problem, cause)
    found += _of_state(problem)
    found += of_outages(problem, causes)
    return list(dict.fromkeys(found))


def _of_branches(problem: Problem, cause: Cause) -> Iterator[str]:
    study = problem.study
    is_gap = study.grid.branches.is_gap
    if is_gap[cause.branch]:
        yield "larger links, or more units or less load in the AC island that does not balance"
    if not is_gap.any():
        yield ACCEPT_OVERLOADS
    if any(each.shortage_price is None for each in study.reserves.requirements):
        yield "lower reserve requirements, or a shortage_price, if they hold units back"
    if study.security.rating_margin:
        yield "a smaller security.rating_margin"
    if not cause.outage:
        return
    present_mw = study.security.full_ratings_mw[1, cause.branch] + 1e-9
    for letter in "BC":
        if present_mw < study.grid.branches.rating_mw(letter)[cause.branch] < np.inf:
            yield f'security.rating = "{letter}"'
    if not study.security.redispatch and not study.schedule.is_by_rule:
        yield "security.redispatch = true"


def _of_requirement(problem: Problem, requirement: ReserveRequirement) -> Iterator[str]:
    study = problem.study
    name = requirement.name
    if name.startswith("requirement:"):
        yield f"a shortage_price for {name}, to get the least-bad schedule and its shortages"
        yield f"asking less in {name}, or letting more units count for it"
    else:
        yield "a [[reserves.requirement]] of your own, in place of reserves.from_grid"
    units = study.grid.units
    is_counted = requirement.counted_mw > 0
    has_ramps = np.isfinite(units.ramp_mw_per_min[is_counted]).any()
    if requirement.product == "primary":
        yield "more or faster governors, a lower droop, or a larger reserves.primary_hz"
    if requirement.product == "secondary" and has_ramps:
        yield "a longer reserves.activation_min"
    if requirement.product == "secondary" and not units.in_agc[is_counted].all():
        yield "more units in the AGC"
    if requirement.product == "tertiary" and (has_ramps or units.start_time_min[is_counted].any()):
        yield "a longer reserves.tertiary_min"
    has_minimum = (study.fleet.min_mw > 0).any()
    if requirement.direction == "down" and has_minimum and not problem.optimises_commitment:
        yield 'schedule.commitment = "optimised"'
    if requirement.wind_share and study.sites.is_plant.any() and not study.may_curtail:
        yield "schedule.curtailment_price"


def _of_units(problem: Problem, cause: Cause) -> Iterator[str]:
    study = problem.study
    units = study.grid.units
    if cause.kind == "energy":
        yield "more units in service, faster ramps, or less load"
    if cause.kind == "up":
        yield "more units in service, or in the AGC"
    if cause.kind == "down":
        yield "more units in the AGC, or a lower units.min_mw"
    min_mw = study.fleet.min_mw[cause.hour]
    is_adjustable = min_mw < study.fleet.max_mw[cause.hour]
    has_minimum = (is_adjustable & (min_mw > 0)).any()
    if cause.kind in ("surplus", "down") and has_minimum and not problem.optimises_commitment:
        yield 'schedule.commitment = "optimised"'
    if cause.kind == "surplus":
        yield "a lower units.min_mw, or more load"
    has_ramps = (units.in_agc & np.isfinite(units.ramp_mw_per_min)).any()
    if cause.kind in ("up", "down") and has_ramps:
        yield "a longer reserves.activation_min"


def _of_sites(problem: Problem, cause: Cause) -> Iterator[str]:
    """Sites that are much smaller than the cause cannot remove it."""
    study = problem.study
    sites = study.sites
    width_mw = problem.bounds.high_mw[cause.hour] - problem.bounds.low_mw[cause.hour]
    plants_mw = (sites.forecast_mw[cause.hour] + width_mw)[sites.is_plant].sum()
    if cause.kind != "energy" and not study.may_curtail and plants_mw >= cause.mw:
        yield "schedule.curtailment_price"
    if cause.kind in BALANCE_KINDS or study.schedule.is_by_rule or width_mw.sum() < cause.mw:
        return
    if study.schedule.bounds == "given":
        yield "narrower error bounds"
    elif study.schedule.bounds == "scenario":
        yield 'narrower error bounds (a higher schedule.epsilon, or bounds = "tight")'
    else:
        yield "narrower error bounds (a higher schedule.epsilon)"


def _of_state(problem: Problem) -> Iterator[str]:
    study = problem.study
    if len(study.storage):
        yield "a store with more energy_mwh, another initial_mwh, or a shorter sustain_h"
    if study.fleet.initial and not problem.options.first_hour:
        yield "another state before hour 0: units.initial_mw or initial_h"


def of_outages(problem: Problem, causes: list[Cause]) -> Iterator[str]:
    study = problem.study
    numbers = dict.fromkeys(cause.outage for cause in causes if cause.outage)
    outages = [study.security.contingencies[number] for number in numbers]
    singles = [f'"{outage.name}"' for outage in outages if not outage.is_group]
    if len(singles) > _MOST_OUTAGES_NAMED:
        yield "leaving outages out, with security.exclude or security.outages"
    elif singles:
        yield f"leaving those outages out: add {', '.join(singles)} to security.exclude"
    if groups := [outage.name for outage in outages if outage.is_group]:
        yield f"removing {', '.join(groups)} from security.groups"
