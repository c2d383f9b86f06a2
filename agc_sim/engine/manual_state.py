"""Manual control: all that goes beyond the table and its reserves.

That is the actions of a strategy or a script, the operator, and ramps without dynamics. A run that
has none of them never comes under manual control, and takes a faster path.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.records import (
    MANUAL_STATUS,
    MANUAL_UNIT,
    RANGE,
    SITE_ERROR,
    SITE_LIMIT,
    Manual,
    SetPoints,
)
from agc_sim.engine.model.merit_order import merit_order
from agc_sim.engine.model.power_system import Model
from scenarios.arrays import Bools, Floats
from scenarios.records import Record, Table, table
from scenarios.study.model import Study

Actor = Literal["script", "strategy", "operator", "dispatch"]


class SheddingAndCaps(NamedTuple):
    """One actor's load shedding, by bus, and its caps on sites."""

    shed_mw: dict[int, float]
    cap_mw: dict[int, float]
    released_mw: dict[int, float]  # of what the schedule withholds


NO_CURTAILMENT = SheddingAndCaps({}, {}, {})


class Start(NamedTuple):
    """Of a unit that the schedule has off."""

    actor: Actor
    on_s: int  # when it comes, or came, on line


class Order(NamedTuple):
    """A strategy's, for capacity beyond the reserves. It takes the place of the one before."""

    due_s: int
    mw: Floats  # [unit]


class Disconnection(NamedTuple):
    """Load that a strategy has shed, and that cannot come back yet."""

    until_s: int
    bus: int
    mw: float


@dataclass(slots=True)
class ManualState:
    arrays: Manual
    curtailment: dict[Actor, SheddingAndCaps] = field(default_factory=dict)
    transfers: dict[Actor, dict[int, float]] = field(default_factory=dict)  # MW sent, by link
    starts: dict[int, Start] = field(default_factory=dict)  # by unit
    stopped_s: dict[int, int] = field(default_factory=dict)  # when a started unit last stopped
    closed_s: dict[int, int] = field(default_factory=dict)  # when an action last closed a branch
    orders: tuple[Order, ...] = ()  # those on their way, earliest first
    disconnections: tuple[Disconnection, ...] = ()
    asked_curtailment: SheddingAndCaps = NO_CURTAILMENT  # by the strategy, without those
    shedding_since_s: float = np.inf  # by the strategy
    steering_due_s: float = 0  # when the stores are next looked at, unless the kernel calls
    operator_set_points: SetPoints | None = None  # They take the place of the control centre's.

    @property
    def status(self) -> Record:
        return self.arrays.status[0]

    @property
    def is_held(self) -> Bools:
        """[unit] by the script."""
        return np.asarray(~np.isnan(self.arrays.units["held_mw"]))

    @property
    def has_standing_actions(self) -> bool:
        """Whether a unit is started, steered or ordered, or the script sheds, caps or holds any."""
        is_scripted = "script" in self.curtailment or self.is_held.any()
        is_moved = self.status["is_steering"] or self.arrays.units["ordered_mw"].any()
        return bool(self.starts or is_moved or is_scripted)

    def add_to_offsets(self, change_mw: Floats, is_connected: Bools) -> None:
        """[unit] With a control period, move where the ramps start from, against the dispatch."""
        for name in ("offset_mw", "from_mw"):
            self.arrays.units[name] += change_mw
        for name in ("need_mw", "need_before_mw"):
            self.status[name] += change_mw @ is_connected

    def copy(self) -> "ManualState":
        return replace(
            self,
            arrays=copy_of(self.arrays),
            curtailment=dict(self.curtailment),
            transfers=dict(self.transfers),
            starts=dict(self.starts),
            stopped_s=dict(self.stopped_s),
            closed_s=dict(self.closed_s),
        )


def copy_of(arrays: Manual) -> Manual:
    return arrays._replace(
        status=arrays.status.copy(),
        units=arrays.units.copy(),
        is_started=arrays.is_started.copy(),
        sites=arrays.sites.copy(),
        errors=arrays.errors.copy(),
    )


def initial_arrays(model: Model, scheduled_mwh: Floats) -> Manual:
    study = model.study
    status = np.zeros(1, MANUAL_STATUS)
    status["delay_s"] = study.operator.delay_s if study.operator else np.inf
    status["needs_orders"] = study.simulation.order_delay_s is not None
    status["reset_s"] = study.simulation.reset_s
    status["period_s"] = model.control_period_s
    status["ramps_bind"] = True
    status["steered_hour"] = -1
    status["moved_s"] = -1
    status["sudden_s"] = -1
    units = np.zeros(len(study.grid.units), MANUAL_UNIT)
    units["held_mw"] = np.nan
    return Manual(
        status=status,
        units=units,
        is_started=np.zeros(len(units), dtype=bool),
        sites=site_limits(len(study.sites), ()),
        errors=np.zeros(len(study.sites), SITE_ERROR),
        ranges=unit_ranges(study),
        merit=merit_order(study),
        scheduled_mwh=np.ascontiguousarray(scheduled_mwh),
    )


def unit_ranges(study: Study) -> Table:
    """That of a link's end is empty, so that it keeps to its dispatch."""
    ranges = table(RANGE, min_mw=study.fleet.min_mw, max_mw=study.fleet.max_mw)
    ranges[:, study.grid.units.is_link_end] = (np.inf, -np.inf)
    return ranges


def site_limits(sites: int, by_actor: Iterable[SheddingAndCaps]) -> Table:
    """The lowest cap holds."""
    limits = np.zeros(sites, SITE_LIMIT)
    limits["cap_mw"] = np.inf
    for curtailment in by_actor:
        for site, mw in curtailment.cap_mw.items():
            limits["cap_mw"][site] = min(limits["cap_mw"][site], mw)
        for site, mw in curtailment.released_mw.items():
            limits["released_mw"][site] += mw
    return limits


def total_shed_mw(buses: int, by_actor: Iterable[SheddingAndCaps]) -> Floats | None:
    """[bus] The actors' shedding adds up. None if there is none."""
    shed_mw = np.zeros(buses)
    for curtailment in by_actor:
        for bus, mw in curtailment.shed_mw.items():
            shed_mw[bus] += mw
    return shed_mw if shed_mw.any() else None
