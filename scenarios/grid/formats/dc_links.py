"""A grid file's DC lines and links, as the schedule may dispatch them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from scenarios.arrays import Floats
from scenarios.grid import costs
from scenarios.grid.matpower import DcLine


class LinkRequest(NamedTuple):
    """What a study asks of a grid's reader."""

    dispatches_own: bool = False
    added: Sequence[tuple[int | str, int | str]] = ()  # the buses of its own links


AS_GIVEN = LinkRequest()


@dataclass(frozen=True, eq=False)
class DcLink:
    """Buses go by number. Power is as sent, and positive from ``from_bus``. Arrays are [hour]."""

    from_bus: int
    to_bus: int
    min_mw: Floats | float
    max_mw: Floats | float
    efficiency: Floats | float = 1.0  # in either direction
    fixed_loss_mw: float = 0.0  # drawn at ``to_bus`` while it is in service
    cost_per_mwh: float = 0.0  # of what ``from_bus`` gives it
    cost_per_mw2h: float = 0.0
    name: str = ""
    note: str = ""  # what was assumed
    fault: str = ""  # why it cannot be dispatched, and the fix


def like_transfer(line: DcLine) -> DcLink:
    """For a line whose file gives only its transfer."""
    from_bus, to_bus, taken_mw, delivered_mw = line
    sent_mw = max(taken_mw, -delivered_mw, 0.0)
    arriving_mw = max(delivered_mw, -taken_mw, 0.0)
    note = f"has no stated limits, so it may send its {sent_mw:g} MW either way"
    efficiency = arriving_mw / sent_mw if sent_mw else 1.0
    return DcLink(int(from_bus), int(to_bus), -sent_mw, sent_mw, efficiency, note=note)


def completed(link: DcLink, taken_mw: float, cost_row: Floats | None = None) -> DcLink:
    """With its transfer for a limit that is not stated, and a cost in MATPOWER's form."""
    if math.isinf(link.min_mw) or math.isinf(link.max_mw):
        min_mw = -abs(taken_mw) if math.isinf(link.min_mw) else link.min_mw
        max_mw = abs(taken_mw) if math.isinf(link.max_mw) else link.max_mw
        note = f"lacks a limit, so its transfer is used: it may send {min_mw:g} to {max_mw:g} MW"
        link = replace(link, min_mw=min_mw, max_mw=max_mw, note=note)
    if cost_row is None:
        return link
    try:
        curve = costs.read_curve(cost_row)
    except ValueError as error:
        return replace(link, fault=str(error))
    if len(set(curve.slopes)) > 1 or any(curve.intercepts):
        fault = "its cost has several pieces or a constant part; give a price per MWh alone"
        return replace(link, fault=fault)
    return replace(link, cost_per_mwh=float(curve.slopes[0]), cost_per_mw2h=curve.quadratic)
