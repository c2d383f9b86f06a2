"""One hour's first-stage decisions: dispatch, commitment and reserves."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats
from scheduler.network.flow_constraints import AllowedOverloads


class BoundShares(NamedTuple):
    """[site] the shares of an hour's bounds that lower caps would leave."""

    low: Floats
    high: Floats


WHOLE_BOUNDS = BoundShares(np.ones(1), np.ones(1))


@dataclass(frozen=True, eq=False)
class Decision:
    """The table is chosen after these."""

    output_mw: Floats  # [source]
    on: Bools  # [unit]
    up_mw: Floats  # [unit], or [outage, unit] where each outage has its own reserves
    down_mw: Floats
    allowed: AllowedOverloads  # the overloads that are paid for
    bound_shares: BoundShares | None = None  # only while caps are chosen
    is_short: bool = False  # of energy or reserves, where the problem allows that at a price
    other_reserves_mw: dict[tuple[str, str], Floats] = field(default_factory=dict)  # as in Model

    def total_reserve_mw(self, direction: str) -> Floats:
        """[unit] of all products."""
        secondary_mw = np.atleast_2d(self.up_mw if direction == "up" else self.down_mw).max(axis=0)
        others = self.other_reserves_mw.items()
        return np.asarray(secondary_mw + sum(mw for (_, way), mw in others if way == direction))

    def same_as(self, other: "Decision") -> bool:
        mine = _as_vector(self)
        theirs = _as_vector(other)
        return mine.shape == theirs.shape and bool(np.abs(mine - theirs).max() < 1e-9)


def _as_vector(decision: Decision) -> Floats:
    dispatch = [decision.output_mw, decision.on, *(decision.bound_shares or ())]
    security = [decision.up_mw, decision.down_mw, decision.allowed.mw]
    return np.concatenate([*dispatch, *security, *decision.other_reserves_mw.values()], axis=None)
