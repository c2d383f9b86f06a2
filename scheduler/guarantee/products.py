"""Check that the units can deliver their primary and tertiary reserve."""

import numpy as np

from scenarios.arrays import Bools
from scheduler.guarantee.breach import require
from scheduler.plan import Plan


def check_products(plan: Plan) -> None:
    fleet = plan.study.fleet
    for product in plan.study.reserves.products:
        what = f"a unit's {product.name} {product.direction} reserve"
        reserve_mw = plan.reserves_mw[product.kind]
        require(-reserve_mw, f"{what} is negative")

        spinning_mw = reserve_mw * plan.on
        secondary_mw = plan.reserves_mw["secondary", product.direction]
        require(spinning_mw - product.limit_mw, f"{what} is too slow")
        require(spinning_mw + secondary_mw - product.with_secondary_mw, f"{what} lacks the ramp")

        reached_mw = np.minimum(fleet.min_mw.clip(min=0) + product.after_start_mw, fleet.max_mw)
        off_line_mw = reached_mw.clip(min=0) * _may_start(plan)
        require(reserve_mw * ~plan.on - off_line_mw, f"{what} cannot be started in time")


def _may_start(plan: Plan) -> Bools:
    """[hour, unit] True where a minimum down time of more than 1 h is over as the hour begins."""
    fleet = plan.study.fleet
    min_down_h = plan.study.grid.units.min_down_h
    off_h = fleet.initial.state_h if fleet.initial else np.full(len(min_down_h), np.inf)
    if fleet.initially_on is not None:
        off_h = np.where(fleet.initially_on, 0.0, off_h)
    may_start = np.empty(plan.on.shape, dtype=bool)
    for hour, on in enumerate(plan.on):
        may_start[hour] = (min_down_h <= 1) | (off_h >= min_down_h - 1 / 3600)
        off_h = np.where(on, 0.0, off_h + 1)
    return may_start
