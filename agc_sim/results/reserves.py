"""A plan's reserve products and requirements, as tables and in words."""

import numpy as np
import pandas as pd

from agc_sim.results.digits import significant
from scenarios.arrays import Floats
from scenarios.errors import counted
from scheduler.guarantee.requirements import held_mw, needed_mw, shortage_mw
from scheduler.plan import COSTS, Plan

_COLUMNS = ["hour", "requirement", "product", "direction", "needed_mw", "held_mw", "shortage_mw"]


def product_columns(plan: Plan) -> dict[str, Floats]:
    """[hour, unit] the primary and tertiary reserves in use, as ``primary_up_mw`` and so on."""
    return {f"{name.replace(' ', '_')}_mw": mw for name, mw in plan.other_reserves_mw.items()}


def product_totals(plan: Plan) -> dict[str, Floats]:
    """[hour] of the same, by a label."""
    others = plan.other_reserves_mw.items()
    return {f"{name.capitalize()} reserve": mw.sum(axis=1) for name, mw in others}


def requirements_table(plan: Plan) -> pd.DataFrame:
    """A row for each hour and requirement, those of a rule among them."""
    parts = [
        pd.DataFrame(
            {
                "hour": np.arange(plan.study.hours),
                "requirement": each.name,
                "product": each.product,
                "direction": each.direction,
                "needed_mw": needed_mw(plan, each),
                "held_mw": held_mw(plan, each),
                "shortage_mw": shortage_mw(plan, each),
            }
        )
        for each in plan.requirements
    ]
    if not parts:
        return pd.DataFrame(columns=_COLUMNS)
    return pd.concat(parts).sort_values("hour", kind="stable", ignore_index=True)


def sizing_in_words(plan: Plan) -> str:
    """What a schedule by rule follows."""
    rule = plan.study.schedule.rule
    count = len(plan.study.reserves.requirements)
    followed = [f"the rule {rule}"] if rule else []
    if count:
        followed.append(f"the study's {counted(count, 'requirement')}")
    return " and ".join(followed) or "no rule or requirement"


def left_to_dispatch_in_words(plan: Plan) -> list[str]:
    """How the rest of the day-ahead error is met, if the schedule counts on a dispatch."""
    if not plan.bounds.day_ahead:
        return []
    for_dispatch = plan.requirements[len(plan.study.requirements) :]
    amounts = [
        f"{significant(each.mw.mean().round(2))} MW {each.direction}" for each in for_dispatch
    ]
    curtails = ", and it may curtail wind and solar" if plan.study.may_curtail else ""
    return [
        "The real-time dispatch meets the rest of the day-ahead error. For that it needs"
        f" {' and '.join(amounts)} of tertiary reserve on average{curtails}. The flows with that"
        " reserve in use are not checked a day ahead."
    ]


def shortages_in_words(plan: Plan) -> list[str]:
    """A sentence, if the schedule bought any shortage."""
    cost = plan.costs[:, COSTS.index("shortages")]
    if not cost.any():
        return []
    table = requirements_table(plan)
    worst = table.iloc[int(table["shortage_mw"].argmax())]
    return [
        f"Reserve falls short of a requirement in {counted(int((cost > 0).sum()), 'hour')}, at a"
        f" cost of {significant(cost.sum())}. The most is {significant(worst['shortage_mw'])} MW,"
        f" for {worst['requirement']} in hour {worst['hour']}. The table of requirements has each"
        " shortage."
    ]
