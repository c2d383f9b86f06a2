"""RTS-GMLC's own reserve products, as requirements. docs/reserve-rules.md gives the mapping."""

from dataclasses import replace

import numpy as np

from scenarios.grid.formats import rts_gmlc
from scenarios.grid.formats.rts_gmlc_reserves import GridReserve, read_reserves
from scenarios.grid.model import Grid
from scenarios.study.context import Context
from scenarios.study.reserve_model import ReserveRequirement
from scenarios.study.schema import StudyFile

_LONGEST_PRIMARY_S = 30
_LONGEST_SECONDARY_S = 600


def requirements_of_grid(
    context: Context, file: StudyFile, grid: Grid, day: rts_gmlc.Day | None
) -> tuple[list[ReserveRequirement], float | None]:
    """Also the shortest time frame of those that are tertiary, in minutes."""
    if day is None or file.grid.date is None:
        problem = "applies only to RTS-GMLC; remove it, and add a [[reserves.requirement]]"
        raise context.error("reserves.from_grid", problem)
    with context.at("reserves.from_grid"):
        reserves = read_reserves(day.folder, file.grid.date, context.notes)
    sums = (_with_those_inside(each, reserves) for each in reserves)
    by_name = {each.name: each for each in (*reserves, *sums)}
    tertiary_min = [each.time_s / 60 for each in reserves if _product(each) == "tertiary"]
    requirements = [_requirement(context, grid, each) for each in by_name.values()]
    return requirements, min(tertiary_min, default=None)


def _product(reserve: GridReserve) -> str:
    if reserve.time_s <= _LONGEST_PRIMARY_S:
        return "primary"
    return "secondary" if reserve.time_s <= _LONGEST_SECONDARY_S else "tertiary"


def _with_those_inside(outer: GridReserve, reserves: list[GridReserve]) -> GridReserve:
    """Its sum with the others of the same product in its areas, so that no MW counts twice."""
    inside = [
        each
        for each in reserves
        if (_product(each), each.direction) == (_product(outer), outer.direction)
        and each.areas <= outer.areas
    ]
    return replace(
        outer,
        name=" + ".join(each.name for each in inside),
        time_s=max(each.time_s for each in inside),
        units=frozenset().union(*(each.units for each in inside)),
        mw=np.sum([each.mw for each in inside], axis=0),
    )


def _requirement(context: Context, grid: Grid, reserve: GridReserve) -> ReserveRequirement:
    """Of a unit's secondary reserve, only what it can ramp within the time frame counts."""
    units = grid.units
    product = _product(reserve)
    zone = np.isin(grid.buses.area, list(reserve.areas))
    is_eligible = np.array([grid.names.name_of(id) in reserve.units for id in units.names])
    in_time_mw = units.ramp_mw_per_min * reserve.time_s / 60 if product == "secondary" else np.inf
    return ReserveRequirement(
        name=reserve.name,
        product=product,
        direction=reserve.direction,
        counted_mw=np.where(is_eligible & zone[units.bus], in_time_mw, 0.0),
        zone=zone,
        mw=context.hourly("reserves.from_grid", reserve.mw),
    )
