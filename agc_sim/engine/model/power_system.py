"""The model: all that is fixed in a study's runs, as arrays."""

import copy
from collections.abc import Callable, Collection
from functools import cached_property, lru_cache

import numpy as np

from agc_sim.engine.kernels.common.records import (
    BUS,
    COST_PIECE,
    RUN_HOUR,
    SITE,
    UNIT,
    UNKNOWN,
    ModelArrays,
    Prices,
    Protection,
)
from agc_sim.engine.model.power_flow import AcModel
from agc_sim.engine.model.topology import Connections
from scenarios.arrays import Bools, Floats, Ints
from scenarios.dynamics.machines import Equipment
from scenarios.errors import InputError
from scenarios.records import Table, table
from scenarios.study.model import Study

WIND_RAMP_S = 600  # unless the wind model's step is shorter


class Model:
    def __init__(self, study: Study, dynamics: bool, first_hour: int = 0) -> None:
        """Runs begin in ``first_hour``, at its dispatch. So it has no ramp from the one before."""
        _require_one_island(study)
        grid = study.grid
        system = study.system
        self.study = study
        self.dynamics = dynamics
        self.control_period_s = 0 if dynamics else study.simulation.control_period_s or 0
        agc_period_s = max(study.dynamics.agc_period_s, 1)
        self.asking_period_s = agc_period_s if dynamics else self.control_period_s
        self.is_manual = bool(  # from the start
            dynamics or self.control_period_s or study.operator or study.intervals
        )
        self.has_operator = bool(study.operator and (study.dynamics.agc or not dynamics))
        self.hides_truth = dynamics and study.dynamics.telemetry.hide_truth  # from strategies
        self.has_load_errors = not study.sites.is_plant.all()
        wind_ramp_s = study.dynamics.wind_ramp_s or min(study.errors.step_s, WIND_RAMP_S)
        self.wind_ramp_s = (
            wind_ramp_s if dynamics else 0
        )  # over which each step of the errors comes
        self.hour_of = study.hour_of
        self.previous_hour_of = np.append(0, self.hour_of[:-1])
        self.previous_hour_of[first_hour] = self.hour_of[first_hour]
        is_tie = np.isin(grid.buses.number, study.dynamics.tie_buses)
        injects = is_tie | _has_injection(study)
        self.arrays = ModelArrays(
            run_hours=table(RUN_HOUR, hour=self.hour_of, previous_hour=self.previous_hour_of),
            load_mw=np.ascontiguousarray(study.load_mw),
            buses=table(
                BUS,
                shunt_mw=grid.buses.shunt_mw,
                transfer_mw=grid.buses.transfer_mw,
                export_mw=(system.link_infeeds_mw() - grid.buses.transfer_mw).clip(min=0),
                error_site=_error_sites(study),
                is_tie=is_tie,
                ptdf_row=np.where(injects, injects.cumsum() - 1, -1),
            ),
            sites=table(
                SITE,
                is_plant=study.sites.is_plant,
                is_curtailable=study.sites.is_curtailable,
                bus=study.sites.bus,
                capacity_mw=study.sites.capacity_mw,
            ),
            units=_units(study),
            costs=table(
                COST_PIECE,
                quadratic=grid.units.quadratic[:, None],
                slope=grid.units.slopes,
                intercept=grid.units.intercepts,
            ),
            ptdf=system.network.ptdf_rows(np.flatnonzero(injects)),
        )
        self.ac = AcModel(study) if study.is_ac else None
        self.protection = Protection(
            delay_s=float(study.protection.delay_s or np.inf),
            pickup=float(study.protection.pickup),
            instant_above=float(study.protection.instant_above or np.inf),
            reset_s=float(study.simulation.reset_s),
        )
        self.prices = Prices(
            curtailment=study.schedule.curtailment_price or 0.0,
            **study.prices.model_dump(include=set(Prices._fields)),
        )
        self._normal_rating_mw, self._outage_rating_mw = study.security.full_ratings_mw
        self._zero_by_bus = np.zeros(len(grid.buses))
        self._site_ptdf = system.network.transfer(system.site_shares(system.without(()).loads))
        self.after_outages: Callable[[frozenset[int]], Connections] = lru_cache(512)(self._connect)

    @cached_property
    def equipment(self) -> Equipment:
        """For the dynamics."""
        return Equipment(self.study)

    def over(self, intervals: Study) -> "Model":
        """For a study of two intervals. The second holds at any time, and follows the first."""
        other = copy.copy(self)
        other.study = intervals
        other.hour_of, other.previous_hour_of, run_hours = self._always_the_second
        other.arrays = self.arrays._replace(run_hours=run_hours, load_mw=intervals.load_mw)
        other.after_outages = lambda out: self.after_outages(out).in_study(intervals)
        if self.dynamics:
            other.equipment = self.equipment.in_study(intervals)
        return other

    @cached_property
    def _always_the_second(self) -> tuple[Ints, Ints, Table]:
        count = len(self.hour_of)
        # A preview plays the second hour, even where the run has only one.
        run_hours = table(RUN_HOUR, hour=np.ones(max(count, 2)), previous_hour=0)
        return run_hours["hour"][:count], run_hours["previous_hour"][:count], run_hours

    def hour_at(self, time_s: int) -> int:
        """The hour of the schedule that holds at this time of a run."""
        return int(self.hour_of[time_s // 3600])

    def ptdf_of(self, buses: Ints) -> Floats:
        """[one of ``buses``, branch] with every branch in service. Each must inject or draw."""
        return np.asarray(self.arrays.ptdf[self.arrays.buses["ptdf_row"][buses]])

    def connections(
        self,
        out: Collection[int],
        load_step_mw: Floats | None = None,
        opened: Collection[int] = (),
        shed_mw: Floats | None = None,
    ) -> Connections:
        """The grid without ``out``. Of those, ``opened`` are kept out by actions alone."""
        if load_step_mw is None and not opened and shed_mw is None:
            return self.after_outages(frozenset(out))
        return self._connect(frozenset(out), load_step_mw, opened, shed_mw)

    def _connect(
        self,
        out: frozenset[int],
        load_step_mw: Floats | None = None,
        opened: Collection[int] = (),
        shed_mw: Floats | None = None,
    ) -> Connections:
        system = self.study.system
        left = system.without(out)
        site_ptdf = self._site_ptdf
        has_lost_a_load = not left.loads.all()
        if self.has_load_errors and has_lost_a_load:  # An area's error falls on the loads left.
            site_ptdf = system.network.transfer(system.site_shares(left.loads))
        return Connections(
            self.study,
            left,
            self._zero_by_bus if load_step_mw is None else load_step_mw,
            self._zero_by_bus if shed_mw is None else shed_mw,
            has_lost_a_load or load_step_mw is not None or shed_mw is not None,
            self._outage_rating_mw if out else self._normal_rating_mw,
            site_ptdf,
            system.without(out.difference(opened)) if opened else None,
        )


def _require_one_island(study: Study) -> None:
    if study.grid.branches.is_gap.any():
        problem = "has AC islands that only links join, so it can be scheduled but not simulated"
        fix = 'to simulate the island with the most load, set grid.links = "fixed"'
        fix += " and remove any [[link]] to the others"
        raise InputError.at(study.source, "grid", f"{problem}; {fix}")


def _has_injection(study: Study) -> Bools:
    """[bus]"""
    buses = study.grid.buses
    injects: Bools = study.load_mw.any(axis=0) | (buses.load_mw != 0)
    injects |= (buses.shunt_mw != 0) | (buses.transfer_mw != 0)
    injects[study.system.link_buses] = True
    injects[study.grid.units.bus] = True
    injects[study.sites.bus[study.sites.is_plant]] = True
    return injects


def _error_sites(study: Study) -> Ints:
    """[bus]"""
    shares = study.system.site_shares(study.system.without(()).loads)
    error_site = np.full(len(study.grid.buses), -1)
    site, bus = np.nonzero(shares * ~study.sites.is_plant[:, None])
    error_site[bus] = site
    return error_site


def _units(study: Study) -> Table:
    units = study.grid.units
    initially_on = study.fleet.initially_on
    return table(
        UNIT,
        bus=units.bus,
        is_linked=np.isin(np.arange(len(units)), study.system.terminal_pairs),
        startup_cost=units.startup_cost,
        shutdown_cost=units.shutdown_cost,
        ramp_mw_per_s=units.ramp_mw_per_min / 60,
        initial_status=UNKNOWN if initially_on is None else initially_on,
    )
