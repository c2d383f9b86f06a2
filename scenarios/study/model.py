"""The resolved study: every file read and every default filled in."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from scenarios import archive
from scenarios.arrays import Bools, Floats, Ints
from scenarios.failures import FailureProcess
from scenarios.grid.model import Grid
from scenarios.links import Links
from scenarios.measured import MeasuredOutputs
from scenarios.study.dynamics_settings import DynamicsSettings
from scenarios.study.frequency_limits import FrequencyLimits
from scenarios.study.reserve_model import (
    DIRECTIONS,
    ReserveRequirement,
    Reserves,
    requirement_for_dispatch,
    requirement_of_rule,
)
from scenarios.study.security_model import Bounds, Security
from scenarios.study.settings import (
    DispatchSettings,
    OperatorSettings,
    Prices,
    ProtectionSettings,
    ReplaySettings,
    ScheduleSettings,
    SimulationSettings,
)
from scenarios.system import Sites, System
from scenarios.wind.adaptation import Adaptation
from scenarios.wind.process import ErrorProcess
from scenarios.wind.promise import TIGHT_SAMPLES, Promise
from scenarios.wind.short_term import ShortTermErrors

FREE = -1  # In Fleet.status: the scheduler may choose.
INTERCONNECTION_PER_PEAK = 20  # its default size, in peak loads of the grid
_LITTLE_TIE_DAMPING = 0.02


@dataclass(frozen=True, eq=False)
class InitialState:
    """The units as hour 0 begins. ``Fleet.initially_on`` says which of them run."""

    output_mw: Floats  # [unit] NaN where it is not known
    state_h: Floats  # [unit] how long it has been on, or off
    ramp_s: float = 3600.0  # of ramping, between these outputs and those of hour 0
    first_hour_s: float = 3600.0  # less where a plan begins within an hour


@dataclass(frozen=True, eq=False)
class Fleet:
    """What the units may do in each hour, and what their reserves cost."""

    min_mw: Floats  # [hour, unit]
    max_mw: Floats
    status: Ints  # [hour, unit] 1 on, 0 off, or FREE
    initially_on: Bools | None  # None: hour 0 is free of start-up costs and minimum times
    up_price: Floats  # [unit]
    down_price: Floats
    reserve_limit_mw: Floats  # [unit] its ramp over the activation time; 0 outside the AGC
    initial: InitialState | None = None  # needs ``initially_on``

    @property
    def has_capacity(self) -> Bools:
        """[hour, unit] False for a condenser, or for solar at night."""
        return np.asarray((self.max_mw != 0) | (self.min_mw != 0))


@dataclass(frozen=True, eq=False)
class Storage:
    """The stores' energy, by store. Their power is in the fleet, among its last units."""

    energy_mwh: Floats
    efficiency: Floats  # each way
    initial_mwh: Floats  # A cyclic store starts as near to this as its schedule allows.
    final_mwh: Floats  # the least at the end of the horizon; NaN for a cyclic store
    sustain_h: Floats  # for which a reserve can be given

    @classmethod
    def none(cls) -> "Storage":
        return cls(*(np.empty(0) for _ in fields(cls)))

    def __len__(self) -> int:
        return len(self.energy_mwh)

    @property
    def is_cyclic(self) -> Bools:
        """[store] True where the schedule chooses the start, and must end with the same energy."""
        return np.asarray(np.isnan(self.final_mwh))

    def drain_mw(self, output_mw: Floats) -> Floats:
        """[..., store] how fast the energy falls at this output. Below 0, it rises."""
        return np.where(output_mw > 0, output_mw / self.efficiency, output_mw * self.efficiency)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A grid, a day of load and forecasts, and how to schedule and simulate it.

    Make one with ``load_study``. Only ``title``, ``hours``, ``names`` and ``notes`` are public.
    """

    source: str
    title: str
    credit: str
    notes: tuple[str, ...]
    grid: Grid
    load_mw: Floats  # [hour, bus]
    fleet: Fleet
    sites: Sites
    errors: ErrorProcess
    error_scale: float  # on the wind's errors; already in ``errors``
    given_bounds: Bounds | None
    actual_error_mw: Floats | None  # [step, site] what really happened, where known
    security: Security
    failures: FailureProcess
    schedule: ScheduleSettings
    simulation: SimulationSettings
    protection: ProtectionSettings
    dynamics: DynamicsSettings
    operator: OperatorSettings | None = None
    prices: Prices = field(default_factory=Prices)
    storage: Storage = field(default_factory=Storage.none)
    replay: ReplaySettings = field(default_factory=ReplaySettings)
    adaptation: Adaptation | None = None  # of tight bounds, to recent misses
    reserves: Reserves = field(default_factory=Reserves)
    links: Links = field(default_factory=Links)
    dispatch: DispatchSettings | None = None
    frequency_limits: FrequencyLimits | None = None
    measured: MeasuredOutputs | None = None

    @property
    def hours(self) -> int:
        return len(self.load_mw)

    @cached_property
    def names(self) -> dict[str, str]:
        """By id, such as ``gen:3``, the name that the grid's file gives an element."""
        name_of = self.grid.names.name_of
        return {id: name for id in self.system.names if (name := name_of(id))}

    @property
    def hour_lengths_h(self) -> Floats:
        """[hour] Only the first can be short, in a plan that begins within an hour."""
        first_s = self.fleet.initial.first_hour_s if self.fleet.initial else 3600
        return np.append(first_s / 3600, np.ones(self.hours - 1))

    @property
    def run_hours(self) -> int:
        """The length of a simulated run. Past the last hour, the schedule repeats."""
        return self.simulation.run_hours(self.hours)

    @property
    def is_ac(self) -> bool:
        """Whether its runs solve an AC power flow. Its schedule is DC in any case."""
        return self.simulation.network == "ac"

    def as_dc(self) -> "Study":
        simulation = self.simulation.model_copy(update={"network": "dc"})
        return self.on_same_grid(simulation=simulation) if self.is_ac else self

    @property
    def hour_of(self) -> Ints:
        """[hour of a run] the hour of the schedule that holds in it."""
        return np.arange(self.run_hours) % self.hours

    @cached_property
    def area_numbers(self) -> Ints:
        """Of the areas of the dynamics."""
        return self.dynamics.area_numbers(self.grid.buses.area)

    @property
    def has_undamped_areas(self) -> bool:
        """Slow governors can make such areas swing against each other ever more widely."""
        return len(self.area_numbers) > 1 and self.dynamics.tie_damping < _LITTLE_TIE_DAMPING

    @property
    def peak_load_mw(self) -> float:
        """Of the positive loads."""
        return float(self.load_mw.clip(min=0).sum(axis=1).max())

    @property
    def interconnection_mw(self) -> float:
        """The size of the rest of the synchronous system, unless the grid is islanded."""
        return self.dynamics.interconnection_mw or INTERCONNECTION_PER_PEAK * self.peak_load_mw

    @property
    def intervals(self) -> DispatchSettings | None:
        """Of the base points, if they come from a real-time dispatch or from measured outputs."""
        if self.measured is None:
            return self.dispatch
        return DispatchSettings(interval_min=self.measured.interval_s / 60, lead_min=0.0)

    @property
    def dispatch_security(self) -> str:
        """What each real-time dispatch keeps: "table", "branches" or "none"."""
        assert self.dispatch
        return self.dispatch.security or ("branches" if self.schedule.is_by_rule else "table")

    @property
    def leaves_errors_to_dispatch(self) -> bool:
        """Whether its schedule holds secondary reserve only for the short-term errors."""
        settings = self.schedule
        draws_bounds = settings.rule == "99%" if settings.is_by_rule else not self.given_bounds
        return bool(self.dispatch and draws_bounds and self.errors.levels_mw.any())

    @property
    def short_term_errors(self) -> ShortTermErrors:
        """A perfect forecast leaves only the changes within an interval."""
        assert self.dispatch
        lead_s = 0 if self.dispatch.forecast == "perfect" else self.dispatch.lead_s
        return ShortTermErrors(self.errors, self.dispatch.interval_s, lead_s)

    @property
    def tertiary_directions(self) -> tuple[str, ...]:
        """In which the dispatch needs reserve. It can curtail a plant's surplus, if that may be."""
        if not self.leaves_errors_to_dispatch:
            return ()
        return ("up",) if self.may_curtail and self.sites.is_curtailable.all() else DIRECTIONS

    @property
    def may_curtail(self) -> bool:
        return self.schedule.curtailment_price is not None and bool(self.sites.is_curtailable.any())

    def stored_mwh(self, output_mw: Floats, up_mw: Floats, down_mw: Floats) -> Floats:
        """[hour + 1, store] at each whole hour, for outputs and reserves [hour, unit]."""
        storage = self.storage
        stores = self.grid.units.stores
        by_hour_mwh = storage.drain_mw(output_mw[:, stores]) * self.hour_lengths_h[:, None]
        drained_mwh = np.vstack([np.zeros(len(storage)), by_hour_mwh.cumsum(axis=0)])
        # The starts with which both ends of every hour have the energy and room for the reserves.
        least_mwh = np.maximum(drained_mwh[:-1], drained_mwh[1:])
        least_mwh += up_mw[:, stores] * storage.sustain_h / storage.efficiency
        most_mwh = storage.energy_mwh + np.minimum(drained_mwh[:-1], drained_mwh[1:])
        most_mwh -= down_mw[:, stores] * storage.sustain_h * storage.efficiency
        chosen_mwh = storage.initial_mwh.clip(max=most_mwh.min(axis=0))
        chosen_mwh = chosen_mwh.clip(min=least_mwh.max(axis=0))
        start_mwh = np.where(storage.is_cyclic, chosen_mwh, storage.initial_mwh)
        return np.asarray(start_mwh - drained_mwh)

    def sent_mw(self, output_mw: Floats) -> Floats:
        """[..., link] for these outputs [..., unit]."""
        return self.links.sent_mw(output_mw[..., self.grid.units.link_ends])

    def withheld_mw(self, cap_mw: Floats, hours: Sequence[int] | slice = slice(None)) -> Floats:
        """[one of ``hours``, site] the mean of what these caps cut off."""
        available_mw = self.sites.forecast_mw[hours][..., None] + self.errors.levels_mw[hours]
        above_mw = (available_mw - cap_mw[..., None]).clip(min=0)
        return np.asarray((above_mw * self.errors.shares[hours]).sum(axis=2))

    @property
    def secured_load_buses(self) -> Ints:
        """Those whose load's trip is among the outages to withstand."""
        system = self.system
        listed = [element for each in self.security.contingencies for element in each.elements]
        return system.load_buses[np.isin(range(system.first_load, system.first_plant), listed)]

    @cached_property
    def requirements(self) -> tuple[ReserveRequirement, ...]:
        """Those of the reserve rule, and then the study's own."""
        rule = self.schedule.rule
        if rule is None:
            return self.reserves.requirements
        of_rule = [
            requirement_of_rule(rule, direction, self.grid, self.hours, self.secured_load_buses)
            for direction in DIRECTIONS
        ]
        return (*of_rule, *self.reserves.requirements)

    def requirements_with(self, bounds: Bounds) -> tuple[ReserveRequirement, ...]:
        """With tertiary reserve for the part of the day-ahead error that these bounds leave out."""
        whole = bounds.day_ahead
        if whole is None:
            return self.requirements
        not_curtailable_mw = whole.high_mw @ ~(self.sites.is_curtailable & self.may_curtail)
        needed_mw = {
            "up": bounds.total_low_mw - whole.total_low_mw,
            "down": np.minimum(whole.total_high_mw, not_curtailable_mw) - bounds.total_high_mw,
        }
        price = self.prices.reserve_shortage
        for_dispatch = [
            requirement_for_dispatch(direction, self.grid, needed_mw[direction].clip(min=0), price)
            for direction in self.tertiary_directions
        ]
        return (*self.requirements, *for_dispatch)

    @property
    def epsilon(self) -> Floats:
        return np.broadcast_to(np.array(self.schedule.epsilon, dtype=float), self.hours)

    @property
    def promise(self) -> Promise:
        settings = self.schedule
        return Promise(
            epsilon=self.epsilon,
            guarantee=settings.guarantee,
            beta=settings.beta,
            samples=settings.samples or TIGHT_SAMPLES,
            seed=settings.seed,
            model_margin=settings.model_margin,
        )

    @cached_property
    def system(self) -> System:
        return System(self.grid, self.sites)

    def on_same_grid(self, **changes: Any) -> "Study":
        """With these fields changed, but not its elements. It shares the factorised network."""
        other = replace(self, **changes)
        vars(other)["system"] = self.system
        return other

    @cached_property
    def fingerprint(self) -> str:
        return archive.fingerprint(self)

    def __getstate__(self) -> dict[str, Any]:
        """Workers get the fields alone: a matrix factorisation cannot be sent."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __repr__(self) -> str:
        grid = self.grid
        units = len(self.system.shown_unit_names)
        return (
            f"<Study {self.title!r}: {self.hours} h, {len(grid.buses)} buses, "
            f"{len(grid.branches)} branches, {units} units, {len(self.sites)} site(s)>"
        )
