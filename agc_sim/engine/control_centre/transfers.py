"""Orders to a link to send other than its schedule.

An order changes the link's dispatch in the plan. The flows, the losses that the units must cover,
and the areas' scheduled interchange all follow from that.
"""

from agc_sim.engine.control_centre.load_shedding import changes_in_words
from agc_sim.engine.manual_state import Actor
from agc_sim.engine.model.dispatched_plan import Transfers
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.run import Run


def replace_transfers(run: Run, actor: Actor, name: str, sent_mw: dict[int, float]) -> None:
    """These orders, by link, take the place of all that this actor has given."""
    before_mw = ordered_mw(run, actor)
    if sent_mw == before_mw:
        return
    run.manual().transfers[actor] = sent_mw
    run.state.centre.is_outdated = True
    for link, text in changes_in_words(before_mw, sent_mw):
        run.note("transfer", run.model.study.system.link_elements[link], name, text)


def ordered_mw(run: Run, actor: Actor) -> dict[int, float]:
    """By link."""
    return run.state.manual.transfers.get(actor, {}) if run.state.manual else {}


def with_transfers(run: Run, plan: PreparedPlan) -> PreparedPlan:
    transfers = standing(run)
    return run.simulator.with_transfers(plan.scheduled, transfers) if transfers else plan


def standing(run: Run) -> Transfers:
    """The script's orders come before the strategy's."""
    return tuple(sorted((ordered_mw(run, "strategy") | ordered_mw(run, "script")).items()))
