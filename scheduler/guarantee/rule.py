"""Check that a schedule made by a reserve rule holds what the rule asks for."""

import numpy as np

from scenarios.arrays import Bools
from scheduler.guarantee.breach import require
from scheduler.plan import Plan


def check_rule(plan: Plan, is_promised: Bools) -> None:
    study = plan.study
    rule = study.schedule.rule
    up_mw = plan.up_mw.sum(axis=1)
    down_mw = plan.down_mw.sum(axis=1)
    if rule == "3+5":
        wanted_mw = 0.03 * study.load_mw.clip(min=0).sum(axis=1) + 0.05 * plan.site_mw.sum(axis=1)
        short_mw = [wanted_mw - up_mw, wanted_mw - down_mw]
    else:
        largest_unit_mw = (plan.p_mw + plan.up_mw).max(axis=1)
        largest_load_mw = study.load_mw[:, study.secured_load_buses].max(axis=1, initial=0)
        short_mw = [largest_unit_mw - up_mw, largest_load_mw - down_mw]
    if rule == "99%":
        short_mw += [-plan.bounds.total_low_mw - up_mw, plan.bounds.total_high_mw - down_mw]
    require(np.max(short_mw, axis=0) * is_promised, f"the reserves fall short of the rule {rule}")
