"""Check that each link delivers what it takes, less its losses, and keeps its limits."""

import numpy as np

from scheduler.guarantee.breach import require
from scheduler.plan import Plan


def check_links(plan: Plan) -> None:
    links = plan.study.links
    if not len(links):
        return
    first, second = plan.study.grid.units.link_ends.T
    first_mw = plan.p_mw[:, first]
    second_mw = plan.p_mw[:, second] + links.fixed_loss_mw
    taken_mw = -np.minimum(first_mw, second_mw)
    delivered_mw = np.maximum(first_mw, second_mw)
    sent_mw = np.where(first_mw < second_mw, taken_mw, -taken_mw)
    require(np.abs(delivered_mw - links.efficiency * taken_mw), "a link's ends do not agree")
    require(np.maximum(sent_mw - links.max_mw, links.min_mw - sent_mw), "a link passes its limit")
