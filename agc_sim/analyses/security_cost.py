"""What security costs: the study is scheduled again with less of it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scenarios.errors import InputError
from scenarios.progress import Progress, silent
from scenarios.study.measured_limits import refuse_if_measured
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.solve import make_plan


def require_split(study: Study) -> None:
    refuse_if_measured(study, "the cost of security")
    if study.schedule.method == "rule" and not study.frequency_limits:
        problem = 'is "rule", which has no guarantee to split the cost of; use sweep --rules'
        raise InputError.at(study.source, "schedule.method", problem)


def split_cost(plan: Plan, progress: Progress = silent) -> pd.DataFrame:
    """What each step adds to the cost and to the energy withheld. They add up to the plan's."""
    study = plan.study
    require_split(study)
    if plan.is_extended:
        problem = "would schedule again without extend; split a schedule that was made without it"
        raise InputError.at("", "security_cost", problem)
    earlier = _earlier_steps(plan)
    plans = [*(make_plan(each, progress) for each in earlier.values()), plan]
    return pd.DataFrame(
        {
            "step": [*earlier, "frequency" if study.frequency_limits else "error bounds"],
            "cost": np.diff([each.objective for each in plans], prepend=0),
            "withheld_mwh": np.diff([each.expected_withheld_mwh for each in plans], prepend=0),
            "gap": np.array([each.gap for each in plans], dtype=float),
        }
    )


def _earlier_steps(plan: Plan) -> dict[str, Study]:
    """By name, each with more security than the one before, and all with less than the plan."""
    study = replace(plan.study, frequency_limits=None)
    if study.schedule.is_by_rule:
        return {"reserve rule": study}
    secure = replace(study, given_bounds=plan.bounds.with_no_error())
    base_case = study.security.contingencies[:1]
    plain = replace(secure, security=replace(study.security, contingencies=base_case))
    steps = {"plain dispatch": plain, "N-1": secure}
    return steps | {"error bounds": study} if plan.study.frequency_limits else steps
