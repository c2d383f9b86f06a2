"""The schedule as a value, and its file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenarios import archive
from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.study.model import FREE, Bounds, Study
from scheduler.solution import Iteration
from scheduler.table import Table

# "start_up" holds the cost of stops too.
COSTS = ("energy", "reserves", "start_up", "curtailment", "overloads")


@dataclass(frozen=True, eq=False)
class Overloads:
    """The worst that each (hour, outage, branch) gets within the bounds, where that is too much."""

    hour: Ints
    outage: Ints
    branch: Ints
    mw: Floats


NO_OVERLOADS = Overloads(np.arange(0), np.arange(0), np.arange(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class Plan:
    study: Study
    bounds: Bounds
    p_mw: Floats  # [hour, unit]
    on: Bools
    up_mw: Floats
    down_mw: Floats
    taken: Floats  # [hour] the share of the plants' output that is not curtailed
    table: Table
    accepted: Overloads
    costs: Floats  # [hour, one of COSTS]
    lower_bound: float | None  # no schedule costs less
    timed_out: bool
    trace: tuple[Iteration, ...]

    @property
    def objective(self) -> float:
        return float(self.costs.sum())

    @property
    def curtailed_mw(self) -> Floats:
        """[hour, site] at the forecast."""
        return (1 - self.taken[:, None]) * self.study.sites.forecast_mw

    @property
    def expected_withheld_mwh(self) -> float:
        """The mean over the forecast errors, with no outage. This is the energy that is priced."""
        return float((1 - self.taken) @ self.study.sites.expected_mw.sum(axis=1))

    def save(self, path: Path) -> None:
        archive.save(path, "schedule", self)

    def require_fit(self, study: Study, source: object) -> None:
        """A schedule can meet other errors and outages, but not another grid, load or forecast."""
        for key, what, describe in (
            ("grid", "grid", _grid),
            ("load", "load, or number of hours", lambda s: [s.load_mw]),
            ("wind", "set of sites, or forecast", _sites),
            ("units", "set of unit limits", lambda s: [s.fleet.min_mw, s.fleet.max_mw]),
        ):
            if archive.digest(*describe(study)) != archive.digest(*describe(self.study)):
                made = (
                    f"was made for another {what} ({self.study.grid.name} in {self.study.source})"
                )
                problem = f"the schedule {made}; schedule {study.source} again, or use that study"
                raise InputError.at(source, key, problem)
        status, reserve_mw = study.fleet.status, np.maximum(self.up_mw, self.down_mw)
        for broken, what in (
            ((status != FREE) & (status != self.on), "has another commitment for"),
            (reserve_mw > study.fleet.reserve_limit_mw + 1e-4, "holds too much reserve on"),
        ):
            for hour, unit in np.argwhere(broken)[:1]:
                where = f"{study.system.unit_names[unit]} in hour {hour}"
                problem = f"the schedule {what} {where}; schedule {study.source} again"
                raise InputError.at(source, "units", problem)


def _grid(study: Study) -> list[object]:
    buses, branches, units = study.grid.buses, study.grid.branches, study.grid.units
    return [
        *(buses.number, buses.shunt_mw, buses.transfer_mw, units.number, units.bus),
        *(branches.number, branches.from_bus, branches.to_bus, branches.ratings_mw),
        *(
            branches.susceptance_mw,
            branches.shift_rad,
            study.system.names[: study.system.first_plant],
        ),
    ]


def _sites(study: Study) -> list[object]:
    return [study.sites.names, study.sites.bus, study.sites.capacity_mw, study.sites.forecast_mw]


def load_plan(path: Path) -> Plan:
    return archive.load(path, "schedule", Plan)
