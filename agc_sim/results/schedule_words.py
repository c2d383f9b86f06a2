"""What a schedule promises, how near the optimum it is, and what its security costs."""

import pandas as pd

from agc_sim.results import reserves
from agc_sim.results.caveats import UNKNOWN_GAP, near_optimum
from agc_sim.results.digits import significant
from scenarios.errors import counted
from scheduler.plan import Plan


def gap_in_words(plan: Plan) -> list[str]:
    settings = plan.study.schedule
    if settings.window_h and settings.window_h < plan.study.hours and plan.gap is None:
        return [
            f"It was solved {settings.window_h} h at a time, looking {settings.look_ahead_h} h"
            " further, so its distance from the optimum is not known."
        ]
    if settings.commitment != "optimised":
        return []
    if plan.gap is None:
        return [] if plan.timed_out else [UNKNOWN_GAP]
    line = f"Its commitment is {near_optimum(plan)}."
    if plan.bounds.cap_mw is not None:
        line += " What other caps could save is not known."
    if plan.study.frequency_limits and plan.gap > settings.gap and not plan.timed_out:
        line += " With limits on the frequency, a large system may stop at ten times its gap."
    return [line]


def promise_in_words(plan: Plan) -> str:
    if plan.study.schedule.is_by_rule:
        return (
            f"Its reserves follow {reserves.sizing_in_words(plan)}, and its flows"
            " withstand the branch outages that cut nothing off, at the forecast. It has no"
            " further guarantee."
        )
    count = len(plan.study.security.contingencies) - 1
    outages = f"any one of {counted(count, 'outage')}"
    if not len(plan.study.sites):
        return f"It withstands {outages}." if count else "It is secured against no outage."
    kind = "short-term" if plan.bounds.day_ahead else "forecast"
    errors = f"any {kind} error within {_bounds_in_words(plan)}"
    if not count:
        return f"It is secured against no outage, but withstands {errors}."
    return f"It withstands {outages} together with {errors}."


def _bounds_in_words(plan: Plan) -> str:
    settings = plan.study.schedule
    if settings.bounds == "given":
        return "the bounds given"
    span = "all day" if settings.guarantee == "day" else "in each hour"
    chance = 1 - plan.study.epsilon.max()
    kind = "its" if plan.bounds.day_ahead else settings.bounds
    return f"{kind} bounds, meant to hold {span} with probability {chance:.4g}"


def measured_cost_in_words(split: dict[str, float]) -> str:
    return (
        f"At the study's costs, these outputs take {significant(split['fuel'])} for fuel and"
        f" {significant(split['starts'])} for starts."
    )


def security_cost_in_words(split: pd.DataFrame) -> str:
    plain, *added = map(significant, split["cost"].round(2))
    if split["step"].iloc[0] != "plain dispatch":
        return f"Without its limits on the frequency it would cost {plain}. They add {added[0]}."
    text = (
        f"The plain dispatch costs {plain}. Withstanding the outages adds {added[0]}, and the"
        f" forecast errors {added[1]} more."
    )
    return f"{text} The limits on the frequency add {added[2]}." if len(added) > 2 else text
