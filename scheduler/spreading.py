"""Spread a rule's reserves over the units that ask the same price.

A solver would put them all on one unit. No operator does, and the rule would look worse than it is.
"""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.study.model import Study
from scheduler.decision import Decision


def with_reserves_spread(study: Study, hour: int, decision: Decision) -> Decision:
    """In proportion to the units' room. Totals and costs stay, and so do the stores' reserves."""
    fleet = study.fleet
    p_mw = decision.output_mw[: len(decision.on)]
    most_mw = fleet.max_mw[hour]
    if study.schedule.rule != "3+5":  # The others must still cover each unit.
        most_mw = np.minimum(most_mw, decision.up_mw.sum())
    up_room_mw = np.minimum(most_mw - p_mw, fleet.reserve_limit_mw)
    down_room_mw = np.minimum(p_mw - fleet.min_mw[hour], fleet.reserve_limit_mw)
    may_change = decision.on & ~study.grid.units.is_store
    return replace(
        decision,
        up_mw=_spread(decision.up_mw, up_room_mw, fleet.up_price, may_change),
        down_mw=_spread(decision.down_mw, down_room_mw, fleet.down_price, may_change),
    )


def _spread(reserve_mw: Floats, room_mw: Floats, price: Floats, may_change: Bools) -> Floats:
    _, group = np.unique(price, return_inverse=True)
    room_mw = np.maximum(room_mw, reserve_mw) * may_change
    share = np.bincount(group, reserve_mw * may_change) / np.bincount(group, room_mw).clip(1e-300)
    return np.where(may_change, share[group] * room_mw, reserve_mw)
