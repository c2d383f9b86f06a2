"""The schedule as a value, and its file."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from scenarios import archive
from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.study.measured_balance import stored_mwh
from scenarios.study.model import FREE, Study
from scenarios.study.reserve_model import ReserveRequirement
from scenarios.study.security_model import Bounds
from scenarios.wind.caps import through_cap
from scheduler.prices import MarginalPrices
from scheduler.table import Table

# "start_up" holds the cost of stops too. "extension" is what a user's ``extend`` adds.
COSTS = ("energy", "reserves", "start_up", "curtailment", "overloads", "shortages", "extension")


@dataclass(frozen=True, eq=False)
class Overloads:
    """The worst that each (hour, outage, branch) gets within the bounds, where that is too much.

    The largest comes first.
    """

    hour: Ints
    outage: Ints
    branch: Ints
    mw: Floats


NO_OVERLOADS = Overloads(np.arange(0), np.arange(0), np.arange(0), np.empty(0))


@dataclass(frozen=True)
class Iteration:
    """One step of the heuristic method, for the span of hours that starts at ``hour``."""

    hour: int
    part: int
    iteration: int
    objective: float
    p_mw: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Scope:
    """What a plan made after an outage covers. ``Plan`` has a property for most fields."""

    basis: frozenset[int]
    planned_hours: Bools
    secure_hours: Bools
    outage_rows: dict[frozenset[int], int]
    final_mwh: Floats  # [hour, store] at the hour's end, counted from the energy that it found


@dataclass(frozen=True, eq=False)
class Plan:
    """What was scheduled, for every hour and unit of the study.

    The field names are the file format. ``reschedule`` makes a plan for a grid with elements out.
    """

    study: Study
    bounds: Bounds
    p_mw: Floats  # [hour, unit]
    on: Bools
    up_mw: Floats
    down_mw: Floats
    taken: Floats  # the name in files of ``share_not_curtailed``
    table: Table
    accepted: Overloads
    costs: Floats  # [hour, one of COSTS]
    lower_bound: float | None  # no schedule costs less
    timed_out: bool
    trace: tuple[Iteration, ...]
    uncapped_bounds: Bounds | None = None  # where the schedule was free to set caps
    scope: Annotated[Scope | None, Field(exclude=True)] = None  # None for the original; not saved
    prices: MarginalPrices | None = None  # None in older files, and in plans made during a run
    duals: dict[str, Floats] = field(default_factory=dict)  # of the constraints from ``extend``
    is_extended: bool = False
    other_reserves_mw: dict[str, Floats] = field(default_factory=dict)  # by "primary up" and so on
    summed_reserve_costs: Floats | None = None  # [hour, unit] secondary, if paid by outage
    was_interrupted: bool = (
        False  # by Ctrl-C. That, and not the limit, is then why it ``timed_out``.
    )

    def __post_init__(self) -> None:
        if missing := len(COSTS) - self.costs.shape[1]:  # Older files lack the last kinds.
            object.__setattr__(self, "costs", np.pad(self.costs, [(0, 0), (0, missing)]))

    @property
    def basis(self) -> frozenset[int]:
        """The elements that the plan was made without. Empty for the original plan."""
        return self.scope.basis if self.scope else frozenset()

    @property
    def planned_hours(self) -> Bools:
        """[hour] True where the plan has a schedule. The original plan has one for every hour."""
        return self.scope.planned_hours if self.scope else np.ones(self.study.hours, dtype=bool)

    @property
    def secure_hours(self) -> Bools:
        """[hour] True where it keeps the study's guarantee. Other planned hours come nearest."""
        return self.scope.secure_hours if self.scope else self.planned_hours

    @cached_property
    def outage_rows(self) -> dict[frozenset[int], int]:
        """The table's row for each set of elements that may fail, beyond those of ``basis``."""
        if self.scope:
            return self.scope.outage_rows
        contingencies = self.study.security.contingencies
        return {frozenset(outage.elements): row for row, outage in enumerate(contingencies)}

    @property
    def share_not_curtailed(self) -> Floats:
        """[hour] of all wind and solar output. It is below 1 only in files from before caps."""
        return self.taken

    @property
    def reserves_mw(self) -> dict[tuple[str, str], Floats]:
        """[hour, unit] by product and direction, for those in use. Secondary is always there."""
        reserves_mw = {("secondary", "up"): self.up_mw, ("secondary", "down"): self.down_mw}
        for name, reserve_mw in self.other_reserves_mw.items():
            product, direction = name.split()
            reserves_mw[product, direction] = reserve_mw
        return reserves_mw

    @property
    def requirements(self) -> tuple[ReserveRequirement, ...]:
        """The study's, and the tertiary reserve that it holds for a real-time dispatch."""
        return self.study.requirements_with(self.bounds)

    @property
    def reserve_costs(self) -> Floats:
        """[hour, unit] of all products, at the prices that the units ask."""
        fleet = self.study.fleet
        costs = self.summed_reserve_costs
        if costs is None:
            costs = self.up_mw * fleet.up_price + self.down_mw * fleet.down_price
        for product in self.study.reserves.products:
            costs = costs + self.reserves_mw[product.kind] * product.price
        return costs

    def spinning_mw(self, direction: str) -> Floats:
        """[hour, unit] the reserves of all products, as far as running units hold them."""
        others_mw = [mw for name, mw in self.other_reserves_mw.items() if name.endswith(direction)]
        return np.asarray(self.reserves_mw["secondary", direction] + self.on * sum(others_mw))

    @property
    def objective(self) -> float:
        return float(self.costs.sum())

    @property
    def gap(self) -> float | None:
        """How far, as a share, the cost may be above the optimum. None if that is not known."""
        if self.lower_bound is None:
            return None
        return max(self.objective - self.lower_bound, 0) / max(abs(self.objective), 1e-9)

    @property
    def site_mw(self) -> Floats:
        """[hour, site] the output at the forecast."""
        capped_mw = np.minimum(self.study.sites.forecast_mw, self.bounds.caps_mw)
        return np.asarray(self.share_not_curtailed[:, None] * capped_mw)

    @property
    def stored_mwh(self) -> Floats:
        """[hour + 1, store] at each whole hour, from the start to the end."""
        if measured := self.study.measured:
            return stored_mwh(self.study, measured, 3600 * np.arange(self.study.hours + 1))
        return self.study.stored_mwh(self.p_mw, self.spinning_mw("up"), self.spinning_mw("down"))

    def through_caps(self, hour: int | Ints, errors_mw: Floats) -> Floats:
        """[..., site] these errors as ``bounds`` measures them."""
        return through_cap(errors_mw, self.study.sites.forecast_mw[hour], self.bounds.caps_mw[hour])

    @property
    def expected_withheld_mwh(self) -> float:
        """The mean over the forecast errors, with no outage. This is the energy that is priced."""
        expected_mw = self.study.sites.expected_mw.sum(axis=1)
        by_share_mwh = (1 - self.share_not_curtailed) @ expected_mw
        return float(by_share_mwh + self.study.withheld_mw(self.bounds.caps_mw).sum())

    def save(self, path: Path) -> None:
        if self.scope:
            raise ValueError("a plan made after an outage cannot be saved")
        archive.save(path, "schedule", self)

    def require_fit(self, study: Study, source: object) -> None:
        """A schedule can meet other errors and outages, but not another grid, load or forecast."""
        self._require_same_inputs(study, source)
        fleet = study.fleet
        is_switched = (fleet.status != FREE) & (fleet.status != self.on)
        is_too_slow = np.maximum(self.up_mw, self.down_mw) > fleet.reserve_limit_mw + 1e-4
        for is_broken, fault in (
            (is_switched, "has another commitment for"),
            (is_too_slow, "holds too much reserve on"),
        ):
            if is_broken.any():
                hour, unit = np.argwhere(is_broken)[0]
                where = f"{study.system.unit_names[unit]} in hour {hour}"
                problem = f"the schedule {fault} {where}; schedule {study.source} again"
                raise InputError.at(source, "units", problem)

    def _require_same_inputs(self, study: Study, source: object) -> None:
        if len(study.storage) and not len(self.study.storage):
            problem = (
                f"the schedule has no stores; schedule {study.source} again, or set storage = []"
            )
            raise InputError.at(source, "storage", problem)
        for key, what, inputs_of in (
            ("link", "set of dispatched links", _links),
            ("grid", "grid", _grid),
            ("measured", "table of measured outputs, or none", _measured),
            ("load", "load, or number of hours", _load),
            ("wind", "set of sites, or forecast", _sites),
            ("units", "set of unit limits", _unit_limits),
            ("storage", "set of stores", _stores),
        ):
            if archive.digest(*inputs_of(study)) != archive.digest(*inputs_of(self.study)):
                problem = (
                    f"the schedule was made for another {what} ({self.study.grid.name} in"
                    f" {self.study.source}); schedule {study.source} again, or use that study"
                )
                raise InputError.at(source, key, problem)


def _links(study: Study) -> list[object]:
    units = study.grid.units
    return [study.grid.buses.number[units.bus[units.link_ends]], *vars(study.links).values()]


def _grid(study: Study) -> list[object]:
    grid = study.grid
    return [
        grid.buses.number,
        grid.buses.shunt_mw,
        grid.buses.transfer_mw,
        grid.units.number,
        grid.units.bus,
        grid.branches.number,
        grid.branches.from_bus,
        grid.branches.to_bus,
        grid.branches.ratings_mw,
        grid.branches.susceptance_mw,
        grid.branches.shift_rad,
        study.system.names[: study.system.first_plant],
    ]


def _measured(study: Study) -> list[object]:
    table = study.measured
    return [table.start_s, table.interval_s, table.unit_mw, table.site_mw] if table else []


def _load(study: Study) -> list[object]:
    return [study.load_mw]


def _unit_limits(study: Study) -> list[object]:
    return [study.fleet.min_mw, study.fleet.max_mw]


def _stores(study: Study) -> list[object]:
    return [study.storage.energy_mwh, study.storage.efficiency, study.storage.initial_mwh]


def _sites(study: Study) -> list[object]:
    sites = study.sites
    return [sites.names, sites.bus, sites.capacity_mw, sites.forecast_mw, sites.must_take]


def load_plan(path: Path) -> Plan:
    return archive.load(path, "schedule", Plan)
