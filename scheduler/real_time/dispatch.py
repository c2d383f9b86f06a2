"""What a real-time dispatch is given, and what it decides."""

from dataclasses import dataclass
from typing import NamedTuple

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.security_model import Bounds
from scheduler.plan import Plan
from scheduler.problem import TOLERANCE_MW
from scheduler.real_time.forecast import Known
from scheduler.table import Rows

Kind = tuple[str, str]  # of reserve: its product and its direction


class Request(NamedTuple):
    """What the control centre expects of the coming intervals. Only the first is carried out."""

    starts_s: Ints  # [period]
    schedule: Plan  # the hourly one, whose commitment is followed
    out: frozenset[int]  # the elements
    on: Bools  # [period, unit] connected, and running by the schedule or by a start
    output_mw: Floats  # [unit] as the first begins; NaN where it is not known
    stored_mwh: Floats  # [store] likewise
    known: Known
    errors_mw: Floats  # [period, site] as forecast from that
    bounds: Bounds  # one row, around the first period's errors
    load_step_mw: Floats  # [bus]
    loss_mw: Floats  # [bus] the AC losses as last known, shared among the loads
    shed_mw: Floats  # [bus] by the script
    cap_mw: Floats  # [site] likewise
    sent_mw: dict[int, float]  # by link, the transfers that stand
    started_s: Floats  # [unit] when it is on line by a start; infinite with none
    may_stop: Bools  # [unit]
    ready_s: Floats  # [unit] the first interval in which one that is off and fast can be on line
    ramp_periods: int = 1  # those that the units have, to get from ``output_mw`` into the first


class Shortfalls(NamedTuple):
    """In MW."""

    energy: float = 0.0  # below 0 a surplus
    up_reserve: float = 0.0
    down_reserve: float = 0.0
    overload: float = 0.0  # now, or after a contingency
    frequency: float = 0.0  # of a contingency's loss, beyond what the limits on it allow

    @property
    def any(self) -> bool:
        return max(map(abs, self)) > 100 * TOLERANCE_MW


@dataclass(frozen=True, eq=False)
class Dispatch:
    """For one interval. Arrays are by unit, unless they say otherwise."""

    request: Request
    p_mw: Floats  # the base points
    reserves_mw: dict[Kind, Floats]
    cap_mw: Floats  # [site] infinite where there is none
    shed_mw: Floats  # [bus] to clear an overload
    bounds: Bounds  # those that its table withstands, through its caps
    rows: Rows | None  # [contingency, unit] its own lookup table, if it has one
    keeps_rows: bool  # The schedule's hold. With neither, they go by the shares of the reserves.
    prices: Floats  # [bus] per MWh
    reserve_prices: dict[Kind, Floats]
    shortfalls: Shortfalls
    relief_mw: Floats  # of that last shortfall, by starting the unit
    cost_per_h: float  # the mean over its periods, with the shortfalls at their prices
    starts: tuple[int, ...] = ()  # fast units, each to be on line as soon as it is ready
    stops: tuple[int, ...] = ()
    has_failed: bool = False  # The solver has, and these are the base points of the one before.

    @property
    def start_s(self) -> int:
        return int(self.request.starts_s[0])

    @property
    def is_secure(self) -> bool:
        return not (self.has_failed or self.shortfalls.any)
