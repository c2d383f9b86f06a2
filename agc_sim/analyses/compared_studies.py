"""Choose the study on which each schedule of a comparison runs."""

from collections.abc import Mapping

import numpy as np

from agc_sim.analyses.study_differences import differences_between
from scenarios.errors import InputError
from scenarios.study.model import Study
from scheduler.plan import Plan


def studies_for(study: Study | None, plans: Mapping[str, Plan], dynamics: bool) -> dict[str, Study]:
    """By label: ``study`` if all the schedules fit it, and otherwise each schedule's own."""
    if study and len(plans) == 1:
        ((label, plan),) = plans.items()
        plan.require_fit(study, label or study.source)
    if study and all(_fits(plan, study) for plan in plans.values()):
        return dict.fromkeys(plans, study)
    studies = {label: plan.study for label, plan in plans.items()}
    (first, base), *others = studies.items()
    for label, own in others:
        _require_comparable(label, own, first, base, dynamics)
    if study:
        _require_among(study, studies)
    return studies


def _fits(plan: Plan, study: Study) -> bool:
    try:
        plan.require_fit(study, "")
    except InputError:
        return False
    return True


def _require_comparable(label: str, study: Study, first: str, base: Study, dynamics: bool) -> None:
    """Refuse studies whose totals do not measure the same thing."""
    if set(study.grid.buses.number) != set(base.grid.buses.number):
        problem = (
            f"the schedule was made for another grid ({study.grid.name}), with other buses than"
            f" {first} has ({base.grid.name}); compare schedules of one grid, or use sweep"
        )
        raise InputError.at(label, "grid", problem)
    if study.run_hours != base.run_hours:
        problem = f"a run has {study.run_hours:,} h, and one of {first} has {base.run_hours:,} h"
        raise InputError.at(label, "", f"{problem}; give both the same hours and simulation.days")
    if study.prices != base.prices:
        problem = f"differ from those of {first}, so their operating costs cannot be compared"
        raise InputError.at(label, "prices", f"{problem}; give both the same [prices]")
    if study.is_ac != base.is_ac:
        problem = f"differs from that of {first}, and only AC runs have losses; use the same"
        raise InputError.at(label, "simulation.network", problem)
    has_same_areas = np.array_equal(study.area_numbers, base.area_numbers)
    has_same_frequency = study.dynamics.frequency_hz == base.dynamics.frequency_hz
    if dynamics and not (has_same_areas and has_same_frequency):
        problem = f"has other areas or another frequency than {first}"
        raise InputError.at(label, "dynamics", f"{problem}; use the same, or leave out dynamics")


def _require_among(study: Study, own_studies: Mapping[str, Study]) -> None:
    """``study`` must be one of them, or what it says of the runs would be lost."""
    lost = {
        label: [
            phrase
            for name, phrases in differences_between(study, own).items()
            if not name.startswith("schedule.")
            for phrase in phrases
        ]
        for label, own in own_studies.items()
    }
    nearest = min(lost, key=lambda label: len(lost[label]))
    if lost[nearest]:
        problem = (
            "does not fit every schedule, and is not the study of any: it differs from that of"
            f" {nearest} in {', '.join(lost[nearest])}; make the schedules with these settings,"
            " or give no study (None in Python) to run each on its own"
        )
        raise InputError.at(study.source, "", problem)
