"""Check that a schedule holds what its reserve rule and its requirements ask for."""

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.study.reserve_model import ReserveRequirement
from scheduler.guarantee.breach import TOLERANCE_MW, require
from scheduler.plan import Plan


def check_requirements(plan: Plan, is_promised: Bools) -> None:
    for requirement in plan.study.requirements:
        if requirement.shortage_price is None:
            name = f"the rule {requirement.rule}" if requirement.rule else requirement.name
            short_mw = needed_mw(plan, requirement) - held_mw(plan, requirement)
            require(short_mw * is_promised, f"the reserves fall short of {name}")


def shortage_mw(plan: Plan, requirement: ReserveRequirement) -> Floats:
    """[hour] What is no more than a solver's rounding is 0."""
    short_mw = needed_mw(plan, requirement) - held_mw(plan, requirement)
    return np.where(short_mw > TOLERANCE_MW, short_mw, 0.0)


def held_mw(plan: Plan, requirement: ReserveRequirement) -> Floats:
    """[hour]"""
    counted_mw = np.minimum(plan.reserves_mw[requirement.kind], requirement.counted_mw)
    return np.asarray(counted_mw.sum(axis=1))


def needed_mw(plan: Plan, requirement: ReserveRequirement) -> Floats:
    """[hour]"""
    study = plan.study
    zone = requirement.zone
    load_mw = study.load_mw[:, zone].clip(min=0)
    plants_mw = plan.site_mw[:, study.sites.is_plant & zone[study.sites.bus]]
    if requirement.direction == "up":
        in_zone = zone[study.grid.units.bus] & ~study.grid.units.is_link_end
        losses_mw = (plan.p_mw + plan.reserves_mw[requirement.kind])[:, in_zone]
        error_mw = -plan.bounds.total_low_mw
    else:
        losses_mw = load_mw
        error_mw = plan.bounds.total_high_mw
    terms_mw = (
        requirement.mw
        + requirement.largest_unit * losses_mw.max(axis=1, initial=0)
        + requirement.load_share * load_mw.sum(axis=1)
        + requirement.wind_share * plants_mw.sum(axis=1)
    )
    return np.asarray(np.maximum(terms_mw, error_mw) if requirement.covers_errors else terms_mw)
