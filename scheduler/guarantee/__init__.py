"""Check a schedule against its guarantee.

This shares the network model with the optimisation and nothing else: it reads the finished table,
builds bus injections, and finds the worst errors by LP duality rather than by sorting.
"""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools
from scheduler.guarantee.breach import TOLERANCE_MW, BrokenGuarantee
from scheduler.guarantee.frequency import check_frequency
from scheduler.guarantee.links import check_links
from scheduler.guarantee.outages import IntactGrid, Outage
from scheduler.guarantee.products import check_products
from scheduler.guarantee.requirements import check_requirements
from scheduler.guarantee.stores import check_stores
from scheduler.guarantee.units import check_units
from scheduler.plan import Overloads, Plan
from scheduler.time_limit import NO_LIMIT, TimeLimit

__all__ = ["TOLERANCE_MW", "BrokenGuarantee", "verify"]


def verify(plan: Plan, short_hours: Bools | None = None, limit: TimeLimit = NO_LIMIT) -> Overloads:
    """Raise on any breach but an overload, and return the overloads.

    In ``short_hours`` the plan is known to lack energy or reserves, so it promises nothing there
    but the units' own limits.
    """
    is_promised = np.ones(plan.study.hours, dtype=bool) if short_hours is None else ~short_hours
    check_units(plan)
    check_stores(plan)
    check_links(plan)
    check_products(plan)
    check_requirements(plan, is_promised)
    check_frequency(plan, is_promised, limit)
    is_by_rule = plan.study.schedule.is_by_rule
    if is_by_rule:  # It promises only to withstand, at the forecast, outages that lose nothing.
        plan = replace(plan, bounds=plan.bounds.with_no_error())
    intact = IntactGrid(plan)
    found = []
    for row in range(len(plan.study.security.contingencies)):
        limit.check()
        outage = Outage(intact, row, is_promised)
        if is_by_rule and outage.loses_something:
            continue
        outage.check_balance_and_reserves()
        found.append(outage.overloads())
    return _largest_first(found)


def _largest_first(parts: list[Overloads]) -> Overloads:
    mw = np.concatenate([part.mw for part in parts])
    order = np.argsort(-mw, kind="stable")
    return Overloads(
        hour=np.concatenate([part.hour for part in parts])[order],
        outage=np.concatenate([part.outage for part in parts])[order],
        branch=np.concatenate([part.branch for part in parts])[order],
        mw=mw[order],
    )
