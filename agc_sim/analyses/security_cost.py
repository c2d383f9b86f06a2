"""What security costs: the study is scheduled again with less of it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scenarios.errors import InputError
from scenarios.progress import Progress, silent
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.solve import make_plan

STEPS = ("plain dispatch", "N-1", "error bounds")


def require_split(study: Study) -> None:
    if study.schedule.method == "rule":
        problem = 'is "rule", which has no guarantee to split the cost of; use sweep --rules'
        raise InputError.at(study.source, "schedule.method", problem)


def split_cost(plan: Plan, progress: Progress = silent) -> pd.DataFrame:
    """What each step adds to the cost and to the energy withheld. They add up to the plan's."""
    study = plan.study
    require_split(study)
    if plan.is_extended:
        problem = "would schedule again without extend; split a schedule that was made without it"
        raise InputError.at("", "security_cost", problem)
    secure = replace(study, given_bounds=plan.bounds.with_no_error())
    base_case = study.security.contingencies[:1]
    plain = replace(secure, security=replace(study.security, contingencies=base_case))
    plans = [make_plan(plain, progress), make_plan(secure, progress), plan]
    return pd.DataFrame(
        {
            "step": STEPS,
            "cost": np.diff([each.objective for each in plans], prepend=0),
            "withheld_mwh": np.diff([each.expected_withheld_mwh for each in plans], prepend=0),
            "gap": np.array([each.gap for each in plans], dtype=float),
        }
    )
