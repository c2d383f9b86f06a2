"""The state: everything that changes in a run. A copy goes on exactly as the original does."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.records import (
    ANY,
    EPISODE,
    EPISODE_KINDS,
    RELAY,
    RESERVES,
    Codes,
    Monitoring,
    SetPoints,
)
from agc_sim.engine.kernels.dynamic.records import DynamicState, Machines, Noise
from agc_sim.engine.manual_state import ManualState
from agc_sim.engine.model.power_flow import PowerFlow
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.model.script import Script
from agc_sim.engine.model.topology import Connections, Outages
from scenarios.arrays import Bools, Floats
from scenarios.records import Table
from scenarios.study.model import Study
from scheduler.real_time.dispatch import Dispatch
from scheduler.real_time.dispatcher import Dispatcher
from scheduler.table import Rows


class Timer(NamedTuple):
    """An event that is yet to happen: ``action(run, *arguments)`` at ``due_s``.

    Elements other than branches come in a tuple, a frozenset or an ``Event``, so that a fork can
    renumber them.
    """

    due_s: int
    action: Callable[..., None]
    arguments: tuple[Any, ...]


class Recent(NamedTuple):
    """The latest readings. With a delay, the first row has just reached the control centre."""

    output_mw: Floats  # [row, unit]
    flows_mw: Floats  # [row, branch]
    imbalance_mw: float  # the load shed, less what is curtailed
    site_mw: Floats = np.empty((1, 0))  # [row, site] with dynamics


class AgcKnowledge(NamedTuple):
    """What the AGC is told, with dynamics. These are fields of ``AgcInputs``."""

    feed_forward_mw: Floats
    not_fed_forward_mw: Floats
    unit_is_available: Bools


class NewPlan(NamedTuple):
    plan: PreparedPlan
    until_s: float  # when it runs out


class Control(NamedTuple):
    """What the caller takes on itself. With none of it, the run follows the plan's table."""

    gives_rows: bool = False
    gives_corrections: bool = False
    reschedules: bool = False
    replaces_agc: bool = False
    gives_actions: bool = False  # when it is asked for corrections
    period_s: int = 0  # between those questions, where the model has none
    reads_meters: bool = False  # It is given outputs and flows, also without dynamics.
    is_memoryless: bool = False  # Its rows rest on no meter.


@dataclass(slots=True)
class GridState:
    """The grid as it really is."""

    connections: Connections
    out: Outages = ()
    # What keeps each element out: any of "script", "protection" and "action".
    holds: dict[int, frozenset[str]] = field(default_factory=dict)
    opened: frozenset[int] = frozenset()  # the elements that only an action keeps out
    load_step_mw: Floats | None = None  # [bus]; None while there is no step
    shed_mw: Floats | None = None  # [bus] by actions; None while there is none
    # For each unit, when an action on a branch last cut it off or put it back while it ran.
    switched_s: dict[int, int] = field(default_factory=dict)

    def copy(self) -> "GridState":
        return replace(self, holds=dict(self.holds), switched_s=dict(self.switched_s))


@dataclass(slots=True)
class Dispatching:
    """The real-time dispatch. The one in force is the control centre's plan."""

    dispatcher: Dispatcher
    coming: tuple[Dispatch, ...] = ()  # solved, and yet to arrive
    # The caller's latest rows, under the outages that they are for: in this interval, and the last.
    rows: dict[Outages, Rows] = field(default_factory=dict)
    rows_before: dict[Outages, Rows] = field(default_factory=dict)

    def copy(self) -> "Dispatching":
        return replace(self, dispatcher=self.dispatcher.copy())


@dataclass(slots=True)
class CentreState:
    """What the control centre knows, and what it asks of the units."""

    control: Control
    plan: PreparedPlan  # in force
    set_points: SetPoints
    coverage: Codes  # [hour]
    new_plans: tuple[NewPlan, ...] = ()  # earliest first
    rescheduled_s: float = -np.inf  # when the latest came
    plan_since_s: int = 0
    plan_until_s: float = np.inf
    begun_ramp_s: float = 0.0  # with dynamics, that of the hour in which the plan came; or 0
    # [unit] when each last started or stopped, up to then. None under the run's first plan.
    switched_s: Floats | None = None
    # Each outage that is detected, and the element that it is taken for.
    detected: dict[int, int] = field(default_factory=dict)
    believed_out: Outages = ()
    is_outdated: bool = True  # Something has happened since the rows were chosen.
    rows_basis: Hashable = None  # the plan and the outages that they were chosen for
    needs_rows: bool = False  # The caller is yet to give them.
    correction: SetPoints | None = None  # the caller's own, in place of the rows
    reach: int = RESERVES  # of that correction
    standing_remarks: frozenset[tuple[int, str]] = frozenset()  # on the caller's last answer
    has_new_shedding: bool = False  # The AGC is yet to be told of some shedding.
    correction_due_s: int = 0  # when the caller is next asked for one
    dispatching: Dispatching | None = None

    def schedule_ramp_s(self, time_s: int, hour: int) -> float:
        """With dynamics. The loads follow the same ramp, so one that has begun keeps its length."""
        if self.begun_ramp_s and time_s // 3600 == self.plan_since_s // 3600:
            return self.begun_ramp_s
        return float(self.plan.by_area.schedule_ramp_s[hour])

    def copy(self) -> "CentreState":
        dispatching = self.dispatching and self.dispatching.copy()
        return replace(self, detected=dict(self.detected), dispatching=dispatching)


@dataclass(slots=True)
class Dynamics:
    first_s: int  # The arrays by second count from then.
    state: DynamicState
    steps_per_s: int
    errors_mw: Floats  # [second + 1, site] the script's, with each change as a ramp
    noise: Noise
    machines: Machines  # of the latest second
    agc_knowledge: AgcKnowledge
    short_term_until_s: int = 0  # when the short-term ratings run out
    has_collapsed: bool = False

    def copy(self) -> "Dynamics":
        return replace(self, state=DynamicState(*(array.copy() for array in self.state)))


@dataclass(slots=True)
class State:
    script: Script  # what happens to the run from outside
    time_s: int
    grid: GridState
    centre: CentreState
    monitoring: Monitoring
    stores: Table  # [store] STORE
    episodes_open: int = 0
    episodes_out: Outages = ()  # the outages in force in the open episodes
    timers: dict[int, Timer] = field(default_factory=dict)  # by the order in which they were set
    timers_set: int = 0
    dynamic: Dynamics | None = None  # None without dynamics, and until the system is at rest
    manual: ManualState | None = None  # None until the run comes under manual control
    recent: Recent | None = None  # Without dynamics, only for a caller that reads meters.
    power_flow: PowerFlow | None = None  # in AC
    is_new: bool = False  # It is yet to come to rest.

    @property
    def set_points(self) -> SetPoints:
        """Those that the units follow."""
        operator_set_points = self.manual and self.manual.operator_set_points
        return operator_set_points or self.centre.correction or self.centre.set_points

    @property
    def errors_mw(self) -> Floats:
        """[site] as they are now."""
        if self.dynamic:
            return np.asarray(self.dynamic.errors_mw[self.time_s - self.dynamic.first_s])
        step = min(self.script.step_at(self.time_s), len(self.script.errors_mw) - 1)  # at the end
        return np.asarray(self.script.errors_mw[step])

    @property
    def reach(self) -> int:
        return ANY if self.manual and self.manual.operator_set_points else self.centre.reach

    def copy(self) -> "State":
        return replace(
            self,
            grid=self.grid.copy(),
            centre=self.centre.copy(),
            monitoring=Monitoring(*(table.copy() for table in self.monitoring)),
            stores=self.stores.copy(),
            timers=dict(self.timers),
            dynamic=self.dynamic and self.dynamic.copy(),
            manual=self.manual and self.manual.copy(),
            power_flow=self.power_flow and self.power_flow.copy(),
        )


def new_monitoring(study: Study) -> Monitoring:
    branches = len(study.grid.branches)
    return Monitoring(
        overloads=np.zeros(branches, EPISODE),
        amounts=np.zeros(EPISODE_KINDS + len(study.grid.buses) * study.is_ac, EPISODE),
        relays=np.zeros(branches, RELAY),
    )


def end_episodes(monitoring: Monitoring) -> bytes:
    """Returns the records of those that were open."""
    records = b""
    for episodes in (monitoring.overloads, monitoring.amounts):
        for position in episodes["is_open"].nonzero()[0].tolist():
            episodes["is_open"][position] = False
            records += episodes[position].tobytes()
    return records
