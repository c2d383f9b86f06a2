"""How far each unit and link can go in the periods of a dispatch."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats
from scenarios.study.model import Study
from scheduler.real_time.dispatch import Request


class Reach(NamedTuple):
    least_mw: Floats  # [period, unit]
    most_mw: Floats
    step_mw: Floats  # [period - 1, unit] the most by which it changes into the next


def reach_of_units(study: Study, request: Request, ramp_mw: Floats) -> Reach:
    """A unit moves by ``ramp_mw`` in a period, unless its limits move further.

    So it comes on line with a period's ramp, or at its minimum, and stops from any output. A store
    can always stop too, since it may run empty or full.
    """
    least_mw = study.fleet.min_mw * request.on
    most_mw = study.fleet.max_mw * request.on
    stores = study.grid.units.stores
    lowest_mw = request.output_mw - ramp_mw * request.ramp_periods
    highest_mw = request.output_mw + ramp_mw * request.ramp_periods
    lowest_mw[stores] = np.minimum(lowest_mw[stores], 0)
    highest_mw[stores] = np.maximum(highest_mw[stores], 0)
    least_mw[0], most_mw[0] = (  # An output that is not known leaves both limits as they are.
        np.minimum(np.fmax(lowest_mw, least_mw[0]), most_mw[0]),
        np.maximum(np.fmin(highest_mw, most_mw[0]), least_mw[0]),
    )
    step_mw = np.empty((len(least_mw) - 1, len(ramp_mw)))
    for period, step in enumerate(step_mw):
        before_mw = np.array([least_mw[period], most_mw[period]])
        forced_mw = np.abs(before_mw.clip(least_mw[period + 1], most_mw[period + 1]) - before_mw)
        step[:] = np.maximum(ramp_mw, forced_mw.max(axis=0))
        step[stores] = np.inf
    return Reach(least_mw, most_mw, step_mw)


def sent_limits_mw(study: Study, request: Request) -> tuple[Floats, Floats]:
    """[period, link] the least and the most. A transfer that stands holds its link there."""
    links = study.links
    least_mw = links.min_mw.copy()
    most_mw = links.max_mw.copy()
    for link, mw in request.sent_mw.items():
        held_mw = np.clip(mw, links.min_mw[:, link], links.max_mw[:, link])
        least_mw[:, link] = held_mw
        most_mw[:, link] = held_mw
    is_in_service = request.on[:, study.grid.units.link_ends[:, 0]]
    return least_mw * is_in_service, most_mw * is_in_service
