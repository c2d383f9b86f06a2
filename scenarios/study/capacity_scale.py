"""Apply ``wind_model.capacity_scale`` to the wind plants, once they are read as they were given."""

from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.errors import counted
from scenarios.grid.formats.operation import Operation
from scenarios.grid.model import Grid
from scenarios.study.context import Context
from scenarios.study.schema import StudyFile, WindSection
from scenarios.study.sites import Site

KEY = "wind_model.capacity_scale"
_KEYS_IN_MW = ("actual_mw", "error_low_mw", "error_high_mw")


def scale_sites(context: Context, file: StudyFile, plants: list[Site]) -> list[Site]:
    """The chains hold shares of capacity, so the errors follow, with the same correlations."""
    factor = file.wind_model.capacity_scale
    if factor == 1:
        return plants
    if not file.wind:
        fix = "add a [[wind]] table, which may name generators of the grid, or remove this"
        raise context.error(KEY, f"has no wind site to scale; {fix}")
    if file.total_error and (file.solar or file.load_error):
        problem = "cannot scale [total_error], as it does not say which part of it is the wind's"
        fix = "remove [total_error], or write the new capacities and bounds into the study"
        raise context.error(KEY, f"{problem}; {fix}")
    return [
        _scaled(site, factor) if isinstance(site.section, WindSection) else site for site in plants
    ]


def _scaled(site: Site, factor: float) -> Site:
    section = site.section
    changes: dict[str, object] = {
        key: tuple(factor * mw for mw in values)
        for key in _KEYS_IN_MW
        if (values := getattr(section, key)) is not None
    }
    if section.last_error_mw is not None:
        changes["last_error_mw"] = factor * section.last_error_mw
    return replace(
        site,
        section=section.model_copy(update=changes),
        capacity_mw=factor * site.capacity_mw,
        forecast_mw=factor * site.forecast_mw,
    )


def scale_generators(
    context: Context, file: StudyFile, grid: Grid, operation: Operation, small_wind: set[int]
) -> tuple[Grid, Operation]:
    """``small_wind`` has the numbers of the wind plants that ``largest`` left as generators."""
    factor = file.wind_model.capacity_scale
    if factor == 1:
        return grid, operation
    units = grid.units
    is_wind = np.isin(units.number, list(small_wind))
    _note_other_wind(context, grid, operation, ~is_wind)
    factors = np.where(is_wind, factor, 1.0)
    units = replace(
        units,
        min_mw=factors * units.min_mw,
        max_mw=factors * units.max_mw,
        ramp_mw_per_min=factors * units.ramp_mw_per_min,
        inertia_mws=factors * units.inertia_mws,
        # The cost of a MWh stays the same at the same share of capacity.
        quadratic=units.quadratic / factors,
        intercepts=factors[:, None] * units.intercepts,
    )

    def scaled(series: dict[int, Floats]) -> dict[int, Floats]:
        return series | {number: factor * series[number] for number in small_wind & set(series)}

    operation = replace(operation, min_mw=scaled(operation.min_mw), max_mw=scaled(operation.max_mw))
    return replace(grid, units=units), operation


def _note_other_wind(context: Context, grid: Grid, operation: Operation, is_kept: Bools) -> None:
    numbers = grid.units.number[is_kept & (grid.units.max_mw > 0)].tolist()
    carriers = [operation.carriers.get(number, "") for number in numbers]
    windy = [carrier for carrier in carriers if "wind" in carrier.lower()]
    if windy:
        context.notes.append(
            f"{KEY} leaves out {counted(len(windy), 'generator')} that no [[wind]] names; to scale"
            f" them too, add a [[wind]] with carrier = {sorted(set(windy))}"
        )
