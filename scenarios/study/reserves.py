"""Resolve a study's reserve requirements, and the products that they ask for."""

from dataclasses import replace
from itertools import product

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.grid.formats import rts_gmlc
from scenarios.grid.model import Grid, Units
from scenarios.study.context import Context
from scenarios.study.fleet import per_unit, unit_positions
from scenarios.study.frequency_limits import FrequencyLimits
from scenarios.study.governors import governors_of
from scenarios.study.model import Study
from scenarios.study.reserve_model import (
    DIRECTIONS,
    Product,
    ReserveRequirement,
    Reserves,
    requirement_for_dispatch,
)
from scenarios.study.reserve_settings import RequirementSection, ReservesSection
from scenarios.study.reserves_of_grid import requirements_of_grid
from scenarios.study.schema import StudyFile

# The default of tertiary_min, where the reserve is only for an error that builds up over hours.
_TERTIARY_MIN_FOR_DISPATCH = 60.0


def with_reserves(
    context: Context, file: StudyFile, study: Study, day: rts_gmlc.Day | None
) -> Study:
    section = file.reserves or ReservesSection()
    requirements = [
        _requirement(context, study, table, number)
        for number, table in enumerate(section.requirement, 1)
    ]
    tertiary_min = None
    if section.from_grid:
        of_grid, tertiary_min = requirements_of_grid(context, file, study.grid, day)
        requirements += of_grid
    # Each schedule finds their MW from its bounds.
    for_dispatch = [
        requirement_for_dispatch(direction, study.grid, np.zeros(study.hours), 0.0)
        for direction in study.tertiary_directions
    ]
    if study.dispatch and not any(each.product == "tertiary" for each in requirements):
        tertiary_min = _TERTIARY_MIN_FOR_DISPATCH
    if tertiary_min and "tertiary_min" not in section.model_fields_set:
        section = section.model_copy(update={"tertiary_min": tertiary_min})
    asks_for_reserve = study.schedule.rule or requirements or study.frequency_limits
    if study.schedule.is_by_rule and not asks_for_reserve:
        context.notes.append(
            'method = "rule" has no rule and no requirement, so no reserve is held; set'
            " schedule.rule, or add a [[reserves.requirement]]"
        )
    products = _products(context, section, study, requirements + for_dispatch)
    if study.frequency_limits:
        requirements = [_counting_only_delivered(section, study, each) for each in requirements]
    return replace(study, reserves=Reserves(tuple(requirements), products, section.tertiary_min))


def _requirement(
    context: Context, study: Study, table: RequirementSection, number: int
) -> ReserveRequirement:
    place = f"reserves.requirement[{number}]"
    grid = study.grid
    zone = np.ones(len(grid.buses), dtype=bool)
    if table.area is not None:
        zone = _buses_of_area(context, f"{place}.area", grid, str(table.area))
    is_counted = zone[grid.units.bus]
    if table.units is not None:
        is_counted = np.any([_units(context, f"{place}.units", grid, n) for n in table.units], 0)
    if table.wind_share and not zone[study.sites.bus[study.sites.is_plant]].any():
        where = "the study" if table.area is None else f"area {table.area}"
        context.notes.append(f"{place}.wind_share adds nothing: {where} has no wind or solar site")
    by_hour = table.mw if isinstance(table.mw, tuple) else [table.mw] * study.hours
    return ReserveRequirement(
        name=f"requirement:{number}",
        product=table.product,
        direction=table.direction,
        counted_mw=np.where(is_counted, np.inf, 0.0),
        zone=zone,
        mw=context.hourly(f"{place}.mw", by_hour),
        largest_unit=table.largest_unit,
        load_share=table.load_share,
        wind_share=table.wind_share,
        shortage_price=table.shortage_price,
    )


def _buses_of_area(context: Context, place: str, grid: Grid, area: str) -> Bools:
    known = [str(number) for number in np.unique(grid.buses.area)]
    if area not in known:
        raise context.error(place, f"{grid.name} has no area {area}; use one of {', '.join(known)}")
    return np.asarray(grid.buses.area == int(area))


def _units(context: Context, place: str, grid: Grid, name: str) -> Bools:
    """[unit] one unit, all of a kind, or all of an area."""
    units = grid.units
    if name.startswith("area:"):
        return _buses_of_area(context, place, grid, name.removeprefix("area:"))[units.bus]
    (id,) = (name,) if name in ("gen", "storage") else context.unit_ids(place, grid, [name])
    is_named = np.array([id in (each, each.partition(":")[0]) for each in units.names])
    is_named &= ~units.is_link_end
    if is_named.any():
        return is_named
    if id.startswith("storage"):
        stores = ", ".join(units.names[unit] for unit in units.stores)
        fix = f"use one of {stores}" if stores else "add a [[storage]], or remove it"
        raise context.error(place, f"{name!r} is no store of the study; {fix}")
    generators = replace(grid, units=units.take(units.is_generator))
    return np.isin(range(len(units)), unit_positions(context, place, generators, (name,)))


def _products(
    context: Context, section: ReservesSection, study: Study, asked: list[ReserveRequirement]
) -> tuple[Product, ...]:
    """A unit that no requirement counts holds none of the product. Nor does the end of a link."""
    products = []
    for name, direction in product(("primary", "tertiary"), DIRECTIONS):
        price = _price(context, section, study, name, direction)
        counted_mw = [each.counted_mw for each in asked if each.kind == (name, direction)]
        for_limits_mw = _headroom_for_limits_mw(study) if name == "primary" else None
        if not counted_mw and for_limits_mw is None:
            continue
        offer = _primary if name == "primary" else _tertiary
        offered = offer(section, study, direction, price)
        if for_limits_mw is not None:
            offered = replace(offered, limit_mw=np.maximum(offered.limit_mw, for_limits_mw))
            counted_mw.append(for_limits_mw)
        may_hold = np.any(counted_mw, axis=0) & ~study.grid.units.is_terminal
        may_hold &= ~study.grid.units.is_link_end
        limit_mw = np.where(may_hold, offered.limit_mw, 0.0)
        after_start_mw = np.where(may_hold, offered.after_start_mw, -np.inf)
        products.append(replace(offered, limit_mw=limit_mw, after_start_mw=after_start_mw))
    return tuple(products)


def _price(
    context: Context, section: ReservesSection, study: Study, name: str, direction: str
) -> Floats:
    """[unit] by default that of its secondary reserve. A store asks the generators' median."""
    given = getattr(section, f"{name}_price")
    if given is None:
        return study.fleet.up_price if direction == "up" else study.fleet.down_price
    units = study.grid.units
    generators = replace(study.grid, units=units.take(units.is_generator))
    price = per_unit(context, f"reserves.{name}_price", generators, given)
    return np.append(price, np.full(len(units) - len(price), np.median(price)))


def _delivered_mw(section: ReservesSection, study: Study, direction: str) -> Floats:
    """[unit] what its governor delivers ``primary_s`` after a step of ``primary_hz``."""
    dynamics = study.dynamics
    step_hz = -section.primary_hz if direction == "up" else section.primary_hz
    governors = governors_of(study.source, dynamics, study.grid.units)
    return np.array(
        [each.delivered_mw(step_hz, dynamics.frequency_hz, section.primary_s) for each in governors]
    )


def with_wider_limits(study: Study, limits: FrequencyLimits) -> Study:
    """They let the units hold more primary reserve."""
    study = replace(study, frequency_limits=limits)
    headroom_mw = _headroom_for_limits_mw(study)
    products = tuple(
        replace(each, limit_mw=np.maximum(each.limit_mw, headroom_mw * (each.limit_mw > 0)))
        if each.name == "primary" and headroom_mw is not None
        else each
        for each in study.reserves.products
    )
    return replace(study, reserves=replace(study.reserves, products=products))


def _headroom_for_limits_mw(study: Study) -> Floats | None:
    """[unit] what its governor asks for at the limit on the deviation, if there is one."""
    if not (study.frequency_limits and (limit_hz := study.frequency_limits.widest_hz)):
        return None
    governors = governors_of(study.source, study.dynamics, study.grid.units)
    return np.array([each.settled_mw(limit_hz, study.dynamics.frequency_hz) for each in governors])


def _counting_only_delivered(
    section: ReservesSection, study: Study, requirement: ReserveRequirement
) -> ReserveRequirement:
    """For limits on the frequency, a unit may hold more primary reserve than that."""
    if requirement.product != "primary":
        return requirement
    delivered_mw = _delivered_mw(section, study, requirement.direction)
    return replace(requirement, counted_mw=np.minimum(requirement.counted_mw, delivered_mw))


def _primary(section: ReservesSection, study: Study, direction: str, price: Floats) -> Product:
    return Product(
        name="primary",
        direction=direction,
        price=price,
        limit_mw=_delivered_mw(section, study, direction),
        with_secondary_mw=np.full(len(price), np.inf),
        after_start_mw=np.full(len(price), -np.inf),
    )


def _tertiary(section: ReservesSection, study: Study, direction: str, price: Floats) -> Product:
    """What each unit reaches in ``tertiary_min``."""
    units = study.grid.units
    after_start_mw = _after_start_mw(units, section.tertiary_min)
    return Product(
        name="tertiary",
        direction=direction,
        price=price,
        limit_mw=units.ramp_mw_per_min * section.tertiary_min,
        with_secondary_mw=units.ramp_mw_per_min * max(section.tertiary_min, section.activation_min),
        after_start_mw=np.where(direction == "up", after_start_mw, -np.inf),
    )


def _after_start_mw(units: Units, time_min: float) -> Floats:
    """A unit comes on line at its minimum, and ramps for the time that is left."""
    left_min = time_min - units.start_time_min
    return np.where(left_min >= 0, units.ramp_mw_per_min * left_min.clip(min=1e-12), -np.inf)
