"""A lower bound on a run's operating cost, from a linear program (LP) that knows the future.

The run is cut into intervals at whole hours and at events. The LP's variables are means over an
interval. Its limits are linear and its costs convex, so the means of what any strategy does are a
solution, which costs no more than the strategy did. Reserves, starts and ramps are left out.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from scipy.sparse.csgraph import connected_components

from agc_sim.analyses.balance_program import BalanceProgram
from agc_sim.engine.kernels.common.records import VIOLATION_MW
from agc_sim.engine.model.script import Script
from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.events import LOAD_STEPS, SWITCHES
from scenarios.study.measured_limits import refuse_if_measured
from scenarios.study.model import Study

QUADRATIC_PIECES = 16


class Interval(NamedTuple):
    hour: int  # of the schedule
    length_h: float
    in_service: Bools  # [element]
    load_mw: Floats  # [bus] with the load steps, and without the loads that have tripped
    error_above_mw: Floats  # [site] the mean of the error's positive part
    error_below_mw: Floats  # [site] the mean of its negative part, at most 0
    may_be_live: Bools  # [bus]
    bus_is_charged: Bools  # whether a strategy always pays for an export that is cut off there
    site_is_charged: Bools  # the same for a plant's output, or an area's error


class CostPieces(NamedTuple):
    """[piece] of the generators' convex costs. A piece's output is 0 when its unit is off."""

    unit: Ints
    from_mw: Floats
    to_mw: Floats
    price: Floats
    at_zero_per_h: Floats  # [unit] at most 0


def least_cost(study: Study, script: Script) -> float:
    """No strategy has a lower ``operating_cost`` in this run, without dynamics."""
    refuse_if_measured(study, "the lower bound")
    if study.dispatch and study.dispatch.shape == "linear":
        problem = 'is "linear", but the lower bound needs hourly loads; set it to "steps"'
        raise InputError.at(study.source, "dispatch.shape", problem)
    pieces = _cost_pieces(study)
    program = BalanceProgram()
    storage = study.storage
    energy = program.add_balances(len(storage))
    least_mwh = np.where(storage.is_cyclic, 0.0, storage.initial_mwh)
    most_mwh = np.where(storage.is_cyclic, storage.energy_mwh, storage.initial_mwh)
    program.add_source(energy, least_mwh, most_mwh)
    for interval in _intervals(study, script):
        buses = program.add_balances(len(study.grid.buses))
        _add_generators(program, study, interval, buses, pieces)
        _add_plants(program, study, interval, buses)
        _add_loads(program, study, interval, buses)
        _add_link_stops(program, study, buses)
        _add_links(program, study, interval, buses)
        _add_load_errors(program, study, interval, buses)
        _add_branches(program, study, interval, buses)
        energy = _add_stores(program, study, interval, buses, energy)
    program.add_source(energy, -np.inf, 0.0)  # What is left in a store has no value.
    return program.least_cost()


def _intervals(study: Study, script: Script) -> Iterator[Interval]:
    system = study.system
    has_protection = bool(study.protection.delay_s or study.protection.instant_above)
    end_s = int(script.edges_s[-1])
    events = [event for event in script.events if event.time_s < end_s]
    times_s = {*range(0, end_s + 1, 3600), *(event.time_s for event in events)}
    in_service = np.ones(len(system.names), dtype=bool)
    load_step_mw = np.zeros(len(study.grid.buses))
    for start_s, stop_s in pairwise(sorted(times_s)):
        for event in (event for event in events if event.time_s == start_s):
            if event.action in SWITCHES:
                in_service[event.element] = event.action == "repair"
            elif event.action in LOAD_STEPS:
                load_step_mw[system.buses_of(event.element)] += event.value
        hour = int(study.hour_of[start_s // 3600])
        load_mw = study.load_mw[hour] + load_step_mw
        load_mw[system.load_buses] *= in_service[system.first_load : system.first_plant]
        step_shares = np.diff(script.edges_s.clip(start_s, stop_s)) / (stop_s - start_s)
        left = system.without(np.flatnonzero(~in_service).tolist())
        live_buses = left.topology.live_buses
        yield Interval(
            hour=hour,
            length_h=(stop_s - start_s) / 3600,
            in_service=in_service.copy(),
            load_mw=load_mw,
            error_above_mw=step_shares @ script.errors_mw.clip(min=0),
            error_below_mw=step_shares @ script.errors_mw.clip(max=0),
            may_be_live=live_buses if live_buses.all() else _may_be_live(study, in_service),
            # What the protection cuts off is an outage, and a strategy can provoke that.
            bus_is_charged=live_buses & (not has_protection),
            site_is_charged=left.sites & (not has_protection),
        )


def _may_be_live(study: Study, in_service: Bools) -> Bools:
    """[bus] The island with the most load stays, and a strategy can cut the others into buses."""
    branches = study.grid.branches
    load_mw = study.grid.buses.load_mw.clip(min=0)
    is_closed = in_service[: len(branches)]
    ends = (branches.from_bus[is_closed], branches.to_bus[is_closed])
    graph = sparse.coo_array((np.ones(is_closed.sum()), ends), shape=(len(load_mw), len(load_mw)))
    _, island = connected_components(graph, directed=False)
    return np.asarray(np.bincount(island, load_mw)[island] >= load_mw.max())


def _cost_pieces(study: Study) -> CostPieces:
    units = study.grid.units
    at_zero_per_h = np.zeros(len(units))
    columns = []
    for unit in np.flatnonzero(units.is_generator).tolist():
        output_mw, cost_per_h = _points_under_curve(study, unit)
        widths_mw = np.diff(output_mw)
        # Averaging the slopes until they never fall gives the lower convex hull.
        price = isotonic_regression(np.diff(cost_per_h) / widths_mw, weights=widths_mw).x
        at_zero_per_h[unit] = cost_per_h[0] + price @ np.diff(output_mw.clip(max=0))
        columns.append((np.full(len(price), unit), output_mw[:-1], output_mw[1:], price))
    unit_of, from_mw, to_mw, price = map(np.concatenate, zip(*columns, strict=True))
    return CostPieces(unit_of, from_mw, to_mw, price, at_zero_per_h)


def _points_under_curve(study: Study, unit: int) -> tuple[Floats, Floats]:
    """Outputs and costs. They reach to 0, since overgeneration ignores the minimum output."""
    units = study.grid.units
    quadratic, slopes, intercepts = (
        units.quadratic[unit],
        units.slopes[unit],
        units.intercepts[unit],
    )
    least_mw = min(study.fleet.min_mw[:, unit].min(), 0.0)
    most_mw = max(study.fleet.max_mw[:, unit].max(), 0.0)
    even_mw, width_mw = np.linspace(
        least_mw, most_mw, QUADRATIC_PIECES + 1 if quadratic else 2, retstep=True
    )
    steeper, flatter = np.nonzero(slopes[:, None] > slopes)
    kinks_mw = (intercepts[flatter] - intercepts[steeper]) / (slopes[steeper] - slopes[flatter])
    output_mw = np.unique(np.r_[0.0, even_mw, kinks_mw.clip(least_mw, most_mw)].round(9))
    cost_per_h = quadratic * output_mw**2 + (slopes * output_mw[:, None] + intercepts).max(axis=1)
    cost_per_h -= quadratic * width_mw**2 / 4  # A chord is at most this far above a parabola.
    return output_mw, np.where(output_mw == 0, cost_per_h.clip(max=0), cost_per_h)


def _unit_range_mw(study: Study, interval: Interval) -> tuple[Floats, Floats]:
    system = study.system
    in_service = interval.in_service[system.first_unit : system.first_load]
    may_run = in_service & interval.may_be_live[study.grid.units.bus]
    least_mw = study.fleet.min_mw[interval.hour].clip(max=0)
    most_mw = study.fleet.max_mw[interval.hour].clip(min=0)
    return least_mw * may_run, most_mw * may_run


def _add_generators(
    program: BalanceProgram, study: Study, interval: Interval, buses: Ints, pieces: CostPieces
) -> None:
    least_mw, most_mw = (limit_mw[pieces.unit] for limit_mw in _unit_range_mw(study, interval))
    lower_mw = pieces.from_mw.clip(least_mw, 0) - pieces.to_mw.clip(least_mw, 0)
    upper_mw = pieces.to_mw.clip(0, most_mw) - pieces.from_mw.clip(0, most_mw)
    at = buses[study.grid.units.bus[pieces.unit]]
    program.add_source(at, lower_mw, upper_mw, pieces.price * interval.length_h)
    program.fixed_cost += pieces.at_zero_per_h.sum() * interval.length_h


def _add_plants(program: BalanceProgram, study: Study, interval: Interval, buses: Ints) -> None:
    is_plant = study.sites.is_plant
    bus = study.sites.bus[is_plant]
    error_mw = interval.error_above_mw + interval.error_below_mw
    available_mw = (study.sites.forecast_mw[interval.hour] + error_mw)[is_plant].clip(min=0)
    available_mw *= interval.in_service[study.system.first_plant :] & interval.may_be_live[bus]
    price = (study.schedule.curtailment_price or 0.0) * interval.site_is_charged[is_plant]
    program.add_fixed(buses[bus], available_mw)
    program.add_source(buses[bus], -available_mw, 0.0, -price * interval.length_h)


def _add_loads(program: BalanceProgram, study: Study, interval: Interval, buses: Ints) -> None:
    """With shunts and DC lines. Where they feed in, overgeneration turns them down for free."""
    transfer_mw = study.grid.buses.transfer_mw
    draws_mw = np.array([interval.load_mw, study.grid.buses.shunt_mw, -transfer_mw])
    free_export_mw = (-transfer_mw).clip(min=0) * ~interval.bus_is_charged
    infeed_mw = (-draws_mw).clip(min=0).sum(axis=0)
    program.add_fixed(buses, -draws_mw.clip(min=0).sum(axis=0))
    program.add_source(buses, 0.0, infeed_mw + free_export_mw)
    program.add_source(buses, 0.0, np.inf, study.prices.lost_load * interval.length_h)


def _add_link_stops(program: BalanceProgram, study: Study, buses: Ints) -> None:
    """A strategy can end a link's transfer by cutting off one end. That saves the losses too."""
    for link, ends in zip(study.grid.links, buses[study.system.link_buses], strict=True):
        if link.taken_mw:
            least_mw, most_mw = sorted([0.0, link.taken_mw])
            efficiency = link.delivered_mw / link.taken_mw
            program.add_transfer(ends[1:], ends[:1], least_mw, most_mw, taken=efficiency)


def _add_links(program: BalanceProgram, study: Study, interval: Interval, buses: Ints) -> None:
    """The dispatched ones. A strategy can also trip one, which then sends and loses nothing."""
    links = study.links
    if not len(links):
        return
    units = study.grid.units
    first, second = buses[units.bus[units.link_ends]].T
    may_run = interval.in_service[study.system.link_elements]
    efficiency = links.efficiency[interval.hour]
    forward_mw = links.max_mw[interval.hour].clip(min=0) * efficiency * may_run  # as delivered
    backward_mw = (-links.min_mw[interval.hour]).clip(min=0) * efficiency * may_run
    price = units.slopes[units.link_ends[:, 0], 0] * interval.length_h  # of the first end's output
    program.add_transfer(first, second, 0.0, forward_mw, -price / efficiency, 1 / efficiency)
    program.add_transfer(second, first, 0.0, backward_mw, price, 1 / efficiency)
    program.add_source(second, -links.fixed_loss_mw * may_run, 0.0)


def _add_load_errors(
    program: BalanceProgram, study: Study, interval: Interval, buses: Ints
) -> None:
    """An area's error may fall on any of its loads, since a strategy can cut off the others."""
    areas = np.flatnonzero(~study.sites.is_plant)
    if not len(areas):
        return
    above_mw = interval.error_above_mw[areas]
    below_mw = interval.error_below_mw[areas]
    price = study.prices.lost_load * interval.site_is_charged[areas]
    errors = program.add_balances(len(areas))
    program.add_source(errors, below_mw, below_mw + above_mw)
    program.add_source(errors, 0.0, -below_mw, price * interval.length_h)
    area, bus = np.nonzero(study.system.site_shares(np.ones(len(buses), dtype=bool))[areas])
    program.add_transfer(errors[area], buses[bus], below_mw[area], above_mw[area])


def _add_branches(program: BalanceProgram, study: Study, interval: Interval, buses: Ints) -> None:
    """Power takes any path. A DC flow would be no bound, since a strategy can open lines."""
    branches = study.grid.branches
    is_closed = interval.in_service[: len(branches)]
    from_bus = buses[branches.from_bus[is_closed]]
    to_bus = buses[branches.to_bus[is_closed]]
    rating_mw = study.security.full_ratings_mw.max(axis=0)[is_closed] + VIOLATION_MW
    overload_cost = study.prices.overload * interval.length_h
    program.add_transfer(from_bus, to_bus, -rating_mw, rating_mw)
    program.add_transfer(from_bus, to_bus, 0.0, np.inf, overload_cost)
    program.add_transfer(to_bus, from_bus, 0.0, np.inf, overload_cost)


def _add_stores(
    program: BalanceProgram, study: Study, interval: Interval, buses: Ints, energy: Ints
) -> Ints:
    """``energy`` are the stores' balances in MWh. Returns those of the next interval."""
    stores = study.grid.units.stores
    at = buses[study.grid.units.bus[stores]]
    efficiency = study.storage.efficiency
    least_mw, most_mw = (limit_mw[stores] for limit_mw in _unit_range_mw(study, interval))
    program.add_transfer(energy, at, least_mw, 0.0, taken=interval.length_h * efficiency)
    program.add_transfer(energy, at, 0.0, most_mw, taken=interval.length_h / efficiency)
    next_energy = program.add_balances(len(stores))
    program.add_transfer(energy, next_energy, 0.0, study.storage.energy_mwh)
    return next_energy
