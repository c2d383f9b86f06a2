"""Where the wind and solar sites are. A study places them, or turns generators into sites."""

from dataclasses import dataclass, field, replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import counted, suggest
from scenarios.grid.formats.operation import Operation
from scenarios.grid.model import Grid
from scenarios.grid.names import tidy
from scenarios.limits import MAX_SITES
from scenarios.study.context import Context
from scenarios.study.fleet import unit_positions
from scenarios.study.schema import Plant, StudyFile

_OF_ONE_SITE = (
    *("capacity_mw", "forecast_mw", "file", "actual_mw"),
    *("last_error_mw", "error_low_mw", "error_high_mw"),
)


@dataclass(frozen=True, eq=False)
class Planned:
    """A site whose forecast is still to be read."""

    place: str
    id: str
    section: Plant
    bus: int | str  # its number or name
    capacity_mw: float
    available_mw: Floats = field(default_factory=lambda: np.zeros(1))  # by hour, or one for all


def plan_plants(
    context: Context, file: StudyFile, grid: Grid, operation: Operation | None
) -> tuple[Grid, list[Planned], set[int]]:
    """The grid without the generators that become sites, all the sites, and the small wind plants.

    Those are the numbers of the generators that a [[wind]] names, but its ``largest`` leaves out.
    ``operation`` is None for RTS-GMLC.
    """
    plants: list[Planned] = []
    site_of: dict[int, str] = {}  # by the unit's position
    named_as_wind: set[int] = set()
    for kind, sections in (("wind", file.wind), ("solar", file.solar)):
        first = len(plants)
        for number, section in enumerate(sections, 1):
            place = f"{kind}[{number}]"
            if section.bus is not None and section.capacity_mw is not None:
                id = f"{kind}:{len(plants) - first + 1}"
                plants.append(Planned(place, id, section, section.bus, section.capacity_mw))
                continue
            if operation is None:
                problem = "RTS-GMLC's generators cannot become sites; give bus and capacity_mw"
                raise context.error(place, problem)
            named = _named(context, place, section, grid, operation)
            if kind == "wind":
                named_as_wind.update(named)
            for unit in _largest(context, place, section, grid, operation, named):
                if unit in site_of:
                    problem = f"{_called(grid, unit)} is {site_of[unit]} already; name it once"
                    raise context.error(place, problem)
                site_of[unit] = f"{kind}:{len(plants) - first + 1}"
                plants.append(_of_unit(place, site_of[unit], section, grid, operation, unit))
        if len(plants) - first > MAX_SITES:
            problem = f"makes {len(plants) - first:,} sites, and at most {MAX_SITES} are allowed"
            fix = "add largest = 20, and the smaller ones stay generators with no forecast error"
            raise context.error(kind, f"{problem}; {fix}")
    small_wind = {int(grid.units.number[unit]) for unit in named_as_wind - set(site_of)}
    return _without_units(context, grid, site_of), plants, small_wind


def _named(
    context: Context, place: str, section: Plant, grid: Grid, operation: Operation
) -> list[int]:
    """The positions of the units that a table names, and then of its carriers' other units."""
    chosen = unit_positions(context, f"{place}.generators", grid, section.generators).tolist()
    units = grid.units
    can_give = (units.max_mw > 0) & np.isfinite(units.max_mw) & ~units.is_terminal
    for unit in chosen:
        capacity_mw = section.capacity_mw or _capacity_mw(grid, operation, unit)
        if units.is_terminal[unit] or not 0 < capacity_mw < np.inf:
            problem = f"{_called(grid, unit)} has no finite capacity above 0; add capacity_mw"
            raise context.error(f"{place}.generators", problem)
    carriers = [operation.carriers.get(number, "") for number in units.number.tolist()]
    for carrier in section.carrier:
        is_of_it = can_give & [tidy(own) == tidy(carrier) for own in carriers]
        if not is_of_it.any():
            known = sorted(set(np.compress(can_give, carriers).tolist()) - {""})
            fix = suggest(carrier, known) if known else "name its generators instead"
            problem = f"no generator of {grid.name} that can give power has the carrier {carrier!r}"
            raise context.error(f"{place}.carrier", f"{problem}; {fix}")
        chosen += [unit for unit in np.flatnonzero(is_of_it).tolist() if unit not in chosen]
    return list(chosen)


def _largest(
    context: Context, place: str, section: Plant, grid: Grid, operation: Operation, named: list[int]
) -> list[int]:
    """Those of the named units that become sites."""
    chosen = named
    if section.largest:
        by_size = sorted(chosen, key=lambda unit: -_capacity_mw(grid, operation, unit))
        chosen = [unit for unit in chosen if unit in by_size[: section.largest]]
    for key in _OF_ONE_SITE if len(chosen) > 1 else ():
        if getattr(section, key) is not None:
            problem = f"is for one site, and this table makes {len(chosen)}; give each a table"
            raise context.error(f"{place}.{key}", problem)
    return chosen


def _of_unit(
    place: str, id: str, section: Plant, grid: Grid, operation: Operation, unit: int
) -> Planned:
    units = grid.units
    available_mw = operation.max_mw.get(int(units.number[unit]), units.max_mw[[unit]])
    capacity_mw = section.capacity_mw or _capacity_mw(grid, operation, unit)
    bus = int(grid.buses.number[units.bus[unit]])
    return Planned(place, id, section, bus, capacity_mw, available_mw)


def _capacity_mw(grid: Grid, operation: Operation, unit: int) -> float:
    stated_mw = operation.capacity_mw.get(int(grid.units.number[unit]), 0.0)
    return max(stated_mw, float(grid.units.max_mw[unit]))


def _called(grid: Grid, unit: int) -> str:
    return grid.names.beside(f"gen:{grid.units.number[unit]}")


def _without_units(context: Context, grid: Grid, site_of: dict[int, str]) -> Grid:
    """Each site takes over its generator's name."""
    if not site_of:
        return grid
    units = grid.units
    is_site = np.isin(np.arange(len(units)), list(site_of))
    if is_site.all():
        raise context.error("wind", "leaves the grid with no generator; name fewer of them")
    has_cost = is_site & (np.nan_to_num(units.quadratic) + units.slopes.min(axis=1) > 0)
    if has_cost.any():
        count = counted(has_cost.sum(), "generator")
        context.notes.append(f"a site's energy is free, so the costs of {count} are left out")
    ids = units.names
    new_ids = {ids[unit]: site for unit, site in site_of.items()}
    names = {new_ids.get(id, id): own for id, own in grid.names.of_ids.items()}
    return replace(grid, units=units.take(~is_site), names=replace(grid.names, of_ids=names))
