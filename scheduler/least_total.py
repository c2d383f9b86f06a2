"""How the bounds on the total error go with each site's own, while caps are chosen."""

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.study.security_model import Bounds
from scheduler.decision import BoundShares


def least_total_point(
    bounds: Bounds, hours: int | slice, low_mw: Floats, high_mw: Floats
) -> Floats:
    """[..., site] where each error lies, from 0 at its low bound to 1 at its high one.

    That is the point within ``bounds`` whose total is least once it has passed caps. They narrow
    the sites' bounds to those given, and a capped error lies above the straight line between its
    ends. So start each site at its low bound, and raise the flattest lines first.
    """
    width_mw = bounds.high_mw[hours] - bounds.low_mw[hours]
    slope = (high_mw - low_mw) / width_mw.clip(min=1e-12)
    order = np.argsort(slope, axis=-1)
    in_order_mw = np.take_along_axis(width_mw, order, axis=-1)
    wanted_mw = bounds.total_low_mw[hours] - bounds.low_mw[hours].sum(axis=-1)
    raised_mw = wanted_mw[..., None] - (in_order_mw.cumsum(axis=-1) - in_order_mw)
    raised = (raised_mw / in_order_mw.clip(min=1e-12)).clip(0, 1)
    return np.take_along_axis(raised, np.argsort(order, axis=-1), axis=-1)


def least_total_slopes_mw(
    bounds: Bounds, hour: int, is_live: Bools, near: BoundShares
) -> tuple[Floats, Floats]:
    """[outage, site] of that least total, in the low and in the high bound shares.

    After an outage that loses a site, the others are taken to be at their low bounds.
    """
    low_mw = bounds.low_mw[hour]
    high_mw = bounds.high_mw[hour]
    raised = least_total_point(bounds, hour, near.low * low_mw, near.high * high_mw)
    raised = raised * is_live.all(axis=1, keepdims=True)
    return is_live * (1 - raised) * low_mw, raised * high_mw
