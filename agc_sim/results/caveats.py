"""What every report must say about the schedule that it rests on."""

from collections.abc import Mapping

from agc_sim.results import reserves
from agc_sim.results.digits import significant
from scenarios.errors import counted
from scenarios.events import clock
from scenarios.measured import MeasuredOutputs
from scenarios.study.model import Study
from scenarios.tables.series.regular import duration
from scheduler.horizon.wrap_around import wrap_around_note
from scheduler.plan import COSTS, Plan

EXTENSION_NOTE = (
    "The schedule was made with extend. Its constraints and costs hold for this schedule only: new"
    " schedules that a run makes are without them, and so is a real-time dispatch."
)
UNSOLVED = (
    "At times the AC power flow had no solution. Such a state is unsafe: the voltage would probably"
    " collapse. All its load is priced as lost, but is not in the unserved energy, and its flows"
    " are those of the DC model."
)
UNKNOWN_GAP = "Its distance from the optimum is not known."
_LARGE_SHARE = 0.1


def near_optimum(plan: Plan) -> str:
    for_caps = "" if plan.bounds.cap_mw is None else " for its caps"
    return f"within {plan.gap:.2%} of the optimum{for_caps}"


def missing_dispatch_note(plan: Plan, study: Study) -> str | None:
    """For a run of ``study``, if it lacks the real-time dispatch that the plan counts on."""
    if study.dispatch or not plan.bounds.day_ahead:
        return None
    return (
        "The schedule was made for a real-time dispatch, but this study has none. Its secondary"
        " reserve covers only the error of a few minutes, and here meets the whole day-ahead error."
        " Add [dispatch] to the study, or schedule it again."
    )


def measured_note(measured: MeasuredOutputs) -> str:
    return (
        f"The units follow the measured outputs of {measured.name}, from {clock(measured.start_s)}"
        f" to {clock(measured.end_s)} in steps of {duration(measured.interval_s)}, and the loads"
        " are scaled to them. Nothing is optimised, so there is no guarantee and there are no"
        " prices. The reserves are the headroom of the running units."
    )


def caveats(plan: Plan, study: Study | None = None) -> list[str]:
    """``study`` is the one that is run, which need not be the plan's own."""
    if measured := plan.study.measured:
        return [measured_note(measured)]
    lines = reserves.shortages_in_words(plan)
    if note := missing_dispatch_note(plan, study or plan.study):
        lines.insert(0, note)
    accepted = plan.accepted
    if len(accepted.mw):
        lines.append(
            f"The guarantee excludes {counted(len(accepted.mw), 'overload')} that the schedule"
            f" accepted at a price, of up to {significant(accepted.mw.max())} MW."
        )
    if (withheld_mwh := plan.expected_withheld_mwh) > 0.05:
        share = withheld_mwh / plan.study.sites.expected_mw.sum()
        lines.append(
            f"The schedule is expected to withhold {significant(withheld_mwh)} MWh of wind and"
            f" solar, or {share:.0%} of the forecast with its mean error. Curtailment in real time"
            " comes on top of that."
        )
    stores = plan.study.grid.units.stores
    holds_reserve = (plan.spinning_mw("up") + plan.spinning_mw("down"))[:, stores].any(axis=0)
    if holds_reserve.any():
        minutes = 60 * plan.study.storage.sustain_h[holds_reserve].min()
        lines.append(
            f"Storage holds some of the reserve, and is sure to last only {minutes:g} minutes."
        )
    if note := wrap_around_note(plan, plan.study):
        lines.append(note)
    if plan.is_extended:
        lines.append(EXTENSION_NOTE)
    if plan.timed_out:
        lines.append(_stopped_early(plan))
    return lines


def _stopped_early(plan: Plan) -> str:
    cause = "The search was interrupted" if plan.was_interrupted else "The time limit was reached"
    if plan.lower_bound is None:
        return f"{cause}: this is the best schedule found. {UNKNOWN_GAP}"
    return f"{cause}: this is the best schedule found, {near_optimum(plan)}."


def schedule_penalties(plan: Plan) -> list[str]:
    costs = dict(zip(COSTS, plan.costs.sum(axis=0), strict=True))
    penalties = {
        "curtailment": costs["curtailment"],
        "overloads": costs["overloads"],
        "reserve shortages": costs["shortages"],
    }
    return _on_penalties(penalties, plan.objective, "the scheduled cost")


def run_penalties(study: Study, totals: Mapping[str, float]) -> list[str]:
    """From one run's totals, or from their means."""
    if "operating_cost" not in totals:  # The first release did not count it.
        return []
    prices = study.prices
    curtailed_mwh = totals["withheld_mwh"] + totals["curtailment_mwh"]
    penalties = {
        "curtailment": (study.schedule.curtailment_price or 0.0) * curtailed_mwh,
        "unserved energy": prices.lost_load * totals["unserved_mwh"],
        "overloads": prices.overload * totals["overload_mwh"],
        "overgeneration": prices.overgeneration * totals["overgeneration_mwh"],
        "states with no AC solution": prices.lost_load * totals.get("unsolved_mwh", 0.0),
        "imbalance": prices.imbalance * totals.get("ace_energy_mwh", 0.0),
    }
    return _on_penalties(penalties, totals["operating_cost"], "the operating cost")


def _on_penalties(penalties: dict[str, float], cost: float, name: str) -> list[str]:
    """Nothing, unless they are a large part of the cost."""
    penalty = sum(penalties.values())
    share = penalty / max(abs(cost - penalty) + penalty, 1e-9)
    if not share >= _LARGE_SHARE:
        return []
    parts = [f"{significant(each)} for {kind}" for kind, each in penalties.items() if each > 0]
    return [
        f"Penalties are {share:.0%} of {name}: {', '.join(parts)}."
        f" Without them, it is {significant(cost - penalty)}."
    ]
