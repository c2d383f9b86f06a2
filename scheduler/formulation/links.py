"""Links: what one end takes, the other delivers, less the losses.

The ends are units, so their limits and costs, and their loss as a contingency, are those of any
unit. Expressions here are [period, link].
"""

import numpy as np

from scenarios.arrays import Floats
from scheduler.formulation.model import Model, RightSides
from scheduler.problem import TOLERANCE_MW, Problem

# On each MWh sent, so that a link carries nothing for no gain.
_TIE_BREAK = 1e-6


def add_to(model: Model) -> None:
    if not len(model.study.links):
        return
    links = model.study.links.part(np.array(model.periods))
    most_forward_mw = links.max_mw.clip(min=0)
    most_backward_mw = (-links.min_mw).clip(min=0)
    forward_mw = model.add_variables("link_forward_mw", most_forward_mw)
    backward_mw = model.add_variables("link_backward_mw", most_backward_mw)
    first, second = model.study.grid.units.link_ends.T
    first_mw = links.efficiency * backward_mw - forward_mw
    second_mw = links.efficiency * forward_mw - backward_mw - links.fixed_loss_mw
    model.add_constraint("link_from_bus", model.output_mw[:, first] == first_mw)
    model.add_constraint("link_to_bus", model.output_mw[:, second] == second_mw)
    model.add_hourly_cost("links", _TIE_BREAK * (forward_mw + backward_mw))

    lossy = links.can_waste
    if model.problem.chooses_modes and lossy.any():
        is_forward = model.add_variables("link_is_forward", np.ones(lossy.sum()))
        model.binaries.append(is_forward)
        forward_limit_mw = most_forward_mw[lossy] * is_forward
        backward_limit_mw = most_backward_mw[lossy] * (1 - is_forward)
        model.add_constraint("link_forward", forward_mw[lossy] <= forward_limit_mw)
        model.add_constraint("link_backward", backward_mw[lossy] <= backward_limit_mw)


def right_sides(model: Model) -> RightSides:
    """A link that is out has no losses."""
    study = model.study
    if len(study.links):
        is_in_service = study.fleet.status[:, study.grid.units.link_ends[:, 1]]
        yield "link_to_bus", -study.links.fixed_loss_mw * is_in_service


def sends_both_ways(problem: Problem, hour: int, output_mw: Floats) -> bool:
    """Whether some link burns power so, at these outputs [source]."""
    links = problem.study.links
    if not len(links):
        return False
    ends_mw = output_mw[problem.study.grid.units.link_ends]
    wasted_mw = (links.ends_mw(links.sent_mw(ends_mw), hour) - ends_mw).sum(axis=1)
    return bool((wasted_mw[links.can_waste[hour]] > TOLERANCE_MW).any())
