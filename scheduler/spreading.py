"""Spread a rule's secondary reserve over the units, in proportion to their room.

A solver would put it on one of the units that ask the same price. No operator does, and the rule
would look worse than it is.
"""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.study.model import Study
from scenarios.study.reserve_model import ReserveRequirement
from scheduler.decision import Decision


def with_reserves_spread(study: Study, hour: int, decision: Decision) -> Decision:
    """The costs stay, and so do the stores' reserves and each requirement's total."""
    fleet = study.fleet
    p_mw = decision.output_mw[: len(decision.on)]
    up_room_mw = fleet.max_mw[hour] - p_mw
    down_room_mw = p_mw - fleet.min_mw[hour]
    return replace(
        decision,
        up_mw=_spread(study, decision, "up", up_room_mw, fleet.up_price),
        down_mw=_spread(study, decision, "down", down_room_mw, fleet.down_price),
    )


def _spread(
    study: Study, decision: Decision, direction: str, room_mw: Floats, price: Floats
) -> Floats:
    """Among units that ask the same price, and that count for the same requirements."""
    reserve_mw = decision.up_mw if direction == "up" else decision.down_mw
    requirements = [each for each in study.requirements if each.kind == ("secondary", direction)]
    room_mw = _beside_other_products_mw(study, decision, direction, room_mw)
    for requirement in requirements:
        room_mw = np.minimum(room_mw, _most_mw(study, decision, requirement))
    may_change = decision.on & ~study.grid.units.is_store
    room_mw = np.maximum(room_mw, reserve_mw) * may_change

    traits = np.column_stack([price, *(each.counted_mw > 0 for each in requirements)])
    group = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
    share = np.bincount(group, reserve_mw * may_change) / np.bincount(group, room_mw).clip(1e-300)
    return np.where(may_change, share[group] * room_mw, reserve_mw)


def _beside_other_products_mw(
    study: Study, decision: Decision, direction: str, room_mw: Floats
) -> Floats:
    """[unit] what they leave of this room, and of the unit's ramp."""
    limit_mw = study.fleet.reserve_limit_mw
    for product in study.reserves.products:
        if product.direction == direction:
            held_mw = decision.other_reserves_mw[product.kind]
            room_mw = room_mw - held_mw
            limit_mw = np.minimum(limit_mw, product.with_secondary_mw - held_mw)
    return np.asarray(np.minimum(room_mw, limit_mw))


def _most_mw(study: Study, decision: Decision, requirement: ReserveRequirement) -> Floats:
    """[unit] More would not count for this requirement, or would raise what it needs."""
    most_mw = np.where(requirement.counted_mw > 0, requirement.counted_mw, np.inf)
    if not requirement.largest_unit or requirement.direction == "down":
        return most_mw
    p_mw = decision.output_mw[: len(decision.on)]
    in_zone = requirement.units_in_zone(study.grid.units)
    covered_mw = (p_mw + decision.up_mw)[in_zone].max(initial=0)
    if requirement.rule:  # It has no other term, so all of its reserve is there for a loss.
        covered_mw = decision.up_mw.sum()
    return np.where(in_zone, np.minimum(most_mw, covered_mw - p_mw), most_mw)
