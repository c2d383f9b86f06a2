"""A study of some of another's hours, or of the elements that are left after outages."""

from dataclasses import fields, replace
from itertools import compress
from typing import Any, TypeVar

import numpy as np

from scenarios.arrays import Bools, Ints
from scenarios.grid.model import Grid
from scenarios.study.dynamics_settings import DynamicsSettings
from scenarios.study.model import Fleet, Storage, Study
from scenarios.study.security_model import Bounds, Contingency, Security
from scenarios.system import PostContingencyGrid, Sites

_T = TypeVar("_T", Bounds, Fleet, Sites)
# A MW of reserve that is short costs so many times the dearest MWh, and at least this price.
_SHORTFALL_FACTOR = 20
_LEAST_SHORTFALL_PRICE = 1000.0


def study_in_hours(study: Study, hours: Ints) -> Study:
    return replace(
        study,
        load_mw=study.load_mw[hours],
        fleet=in_hours(study.fleet, hours),
        sites=in_hours(study.sites, hours),
        errors=study.errors.part(hours, np.arange(len(study.sites))),
        reserves=study.reserves.in_hours(hours),
        links=study.links.part(hours),
    )


def in_hours(record: _T, hours: Ints) -> _T:
    """Just these hours of a record whose 2-D arrays, and totals, go by hour."""
    changes: dict[str, Any] = {}
    for field in fields(record):
        values = getattr(record, field.name)
        if isinstance(values, Bounds):
            changes[field.name] = in_hours(values, hours)
        elif np.ndim(values) == 2 or field.name.startswith("total"):
            changes[field.name] = values[hours]
    return replace(record, **changes)


def study_after_outage(
    whole: Study, on: Bools, hours: Ints, left: PostContingencyGrid
) -> tuple[Study, dict[frozenset[int], int]]:
    """These hours of the elements left, committed as in ``on``; and its table's ``outage_rows``."""
    brief = study_in_hours(whole, hours)
    live_stores = left.units[whole.grid.units.stores]
    # What is left may be unable to meet a requirement, or the limits on the frequency. That must
    # not prevent a secure schedule.
    limits = whole.frequency_limits
    reserves = brief.reserves.with_shortages_at(shortfall_price(whole))
    study = replace(
        brief,
        grid=_grid_after_outage(whole.grid, left),
        load_mw=(brief.load_mw * left.loads)[:, left.topology.live_buses],
        fleet=_fleet_after_outage(brief.fleet, on[hours], left.units),
        sites=_sites_after_outage(brief.sites, left),
        errors=whole.errors.part(hours, np.flatnonzero(left.sites)),
        storage=Storage(*(values[live_stores] for values in vars(whole.storage).values())),
        reserves=reserves.part(left.topology.live_buses, left.units),
        links=whole.links.part(hours, left.units[whole.grid.units.link_ends[:, 0]]),
        dynamics=_dynamics_after_outage(whole, left.units),
        frequency_limits=limits and replace(limits, shortage_price=shortfall_price(whole)),
    )
    contingencies, outage_rows = _further_outages(whole, study.system.names)
    # The grid is already past an outage, so those ratings hold in its base case too.
    ratings_mw = np.tile(whole.security.outage_rating_mw[left.topology.live_branches], (2, 1))
    security = Security(contingencies, ratings_mw, whole.security.redispatch)
    return replace(study, security=security), outage_rows


def shortfall_price(study: Study) -> float:
    """For a MW of reserve that a new schedule lacks. It is above every price of the study."""
    units = study.grid.units
    marginal_cost = units.slopes.max(axis=1) + 2 * units.quadratic * units.max_mw
    dearest = max(
        (marginal_cost + study.fleet.up_price + study.fleet.down_price).max(),
        study.schedule.curtailment_price or 0.0,
        *(each.price.max() for each in study.reserves.products),
    )
    overload_price = study.schedule.overload_price or 0.0
    shortage_prices = [4 * (each.shortage_price or 0.0) for each in study.reserves.requirements]
    if study.leaves_errors_to_dispatch:
        shortage_prices.append(4 * study.prices.reserve_shortage)
    prices = [_SHORTFALL_FACTOR * dearest, 2 * overload_price, *shortage_prices]
    return float(max(*prices, _LEAST_SHORTFALL_PRICE))


def _grid_after_outage(grid: Grid, left: PostContingencyGrid) -> Grid:
    buses = replace(
        grid.buses, load_mw=grid.buses.load_mw * left.loads, transfer_mw=left.transfer_mw
    )
    whole = replace(grid, buses=buses)
    return whole.part(left.topology.live_buses, left.topology.live_branches, left.units)


def _dynamics_after_outage(whole: Study, live_units: Bools) -> DynamicsSettings:
    """Its governors name no unit that is out."""
    is_out = set(compress(whole.grid.units.names, ~live_units))
    tables = tuple(
        table.model_copy(update={"units": tuple(n for n in table.units if n not in is_out)})
        for table in whole.dynamics.governor
    )
    return whole.dynamics.model_copy(update={"governor": tables})


def _fleet_after_outage(fleet: Fleet, on: Bools, live_units: Bools) -> Fleet:
    return Fleet(
        min_mw=fleet.min_mw[:, live_units],
        max_mw=fleet.max_mw[:, live_units],
        status=on[:, live_units].astype(np.int64),
        initially_on=None,
        up_price=fleet.up_price[live_units],
        down_price=fleet.down_price[live_units],
        reserve_limit_mw=fleet.reserve_limit_mw[live_units],
    )


def _sites_after_outage(sites: Sites, left: PostContingencyGrid) -> Sites:
    new_position_of_bus = np.cumsum(left.topology.live_buses) - 1
    return Sites(
        names=tuple(compress(sites.names, left.sites)),
        bus=np.where(sites.is_plant, new_position_of_bus[sites.bus], -1)[left.sites],
        area=sites.area[left.sites],
        capacity_mw=sites.capacity_mw[left.sites],
        forecast_mw=sites.forecast_mw[:, left.sites],
        expected_mw=sites.expected_mw[:, left.sites],
        must_take=sites.must_take,
    )


def bounds_after_outage(bounds: Bounds, live_sites: Bools) -> Bounds:
    """Of bounds with no caps. The total's widen by what the lost sites could have offset."""
    low_mw = np.ascontiguousarray(bounds.low_mw[:, live_sites])
    high_mw = np.ascontiguousarray(bounds.high_mw[:, live_sites])
    total_low_mw = bounds.total_low_mw - bounds.high_mw[:, ~live_sites].sum(axis=1)
    total_high_mw = bounds.total_high_mw - bounds.low_mw[:, ~live_sites].sum(axis=1)
    return Bounds(
        low_mw=low_mw,
        high_mw=high_mw,
        total_low_mw=np.maximum(total_low_mw, low_mw.sum(axis=1)),
        total_high_mw=np.minimum(total_high_mw, high_mw.sum(axis=1)),
        day_ahead=bounds.day_ahead and bounds_after_outage(bounds.day_ahead, live_sites),
    )


def _further_outages(
    whole: Study, names_left: tuple[str, ...]
) -> tuple[tuple[Contingency, ...], dict[frozenset[int], int]]:
    """The study's outages of the elements left, numbered anew; and their rows, by old numbers."""
    new_number = {name: element for element, name in enumerate(names_left)}
    names = whole.system.names
    contingencies: list[Contingency] = []
    outage_rows: dict[frozenset[int], int] = {}
    for outage in whole.security.contingencies:
        elements = [element for element in outage.elements if names[element] in new_number]
        if frozenset(elements) not in outage_rows:
            outage_rows[frozenset(elements)] = len(contingencies)
            renumbered = tuple(new_number[names[element]] for element in elements)
            contingencies.append(Contingency(outage.name, renumbered))
    return tuple(contingencies), outage_rows
