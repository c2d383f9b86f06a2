"""What counts as a breach of the guarantee."""

import numpy as np

from scenarios.arrays import Floats

TOLERANCE_MW = 1e-4


class BrokenGuarantee(RuntimeError):
    """A solver's answer did not stand up. No such schedule is ever returned."""


def require(excess_mw: Floats, what: str, unit: str = "MW") -> None:
    """``excess_mw`` has an hour on its first axis."""
    broken = ~(excess_mw <= TOLERANCE_MW)
    if broken.any():
        where = tuple(np.argwhere(broken)[0])
        raise BrokenGuarantee(f"hour {where[0]}: {what}, by {excess_mw[where]:.3g} {unit}")
