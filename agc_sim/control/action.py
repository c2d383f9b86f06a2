"""What a strategy may ask for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Action:
    """What ``Strategy.act`` returns. Every field is optional, and ``Action()`` follows the rows.

    The fields in MW hold until the next action. The others are done once, and stay done.
    What the grid cannot do is refused, and the run's events say why.
    """

    correction_mw: ArrayLike | None = None
    """By unit, over its dispatch. It may go beyond the unit's reserves."""

    shed_mw: Mapping[str, float] = field(default_factory=dict)
    """By load, as in ``{"load:8": 5}``. It counts as deficit."""

    cap_mw: Mapping[str, float] = field(default_factory=dict)
    """By site, as in ``{"wind:1": 10}``. What the cap cuts off counts as curtailment."""

    start: Iterable[str] = ()
    """Units that are off. Each comes on line after its start time, and runs until it is stopped."""

    open: Iterable[str] = ()
    """Branches."""

    close: Iterable[str] = ()
    """Branches that an action or the protection has opened."""

    stop: Iterable[str] = ()
    """Units that were started."""

    link_mw: Mapping[str, float] = field(default_factory=dict)
    """By link, what it is to send, as in ``{"link:1": -40}``. Positive is from its ``from_bus``."""
