"""Resolve the [[storage]] tables. A store is a unit that can draw power, with limits on energy."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import counted
from scenarios.grid.formats.operation import Store
from scenarios.grid.model import Grid, Units
from scenarios.grid.names import by_id
from scenarios.study import converters
from scenarios.study.context import Context
from scenarios.study.model import Fleet, Storage
from scenarios.study.schema import StorageSection, StudyFile

# Units times hours, from which stores and forecast errors together make scheduling very slow.
SLOW_UNIT_HOURS = 20_000


class _OfGrid(StorageSection):
    """A store that came with the grid."""

    bus: int
    is_cyclic: bool


def with_stores_of_grid(
    context: Context, file: StudyFile, grid: Grid, stores: Sequence[Store]
) -> tuple[StudyFile, Grid]:
    """The grid's own stores come first. ``storage = []`` leaves them out."""
    if "storage" in file.model_fields_set and not file.storage:
        return file, grid
    kept = [store for store in stores if grid.names.bus_number(store.bus) in grid.buses.number]
    if len(kept) < len(stores):
        count = counted(len(stores) - len(kept), "store")
        context.notes.append(f"{grid.name}: the buses that are left out have {count}")
    sections = tuple(map(_as_section, kept))
    names = by_id("storage", enumerate((store.name for store in kept), 1))
    named = replace(grid, names=grid.names.with_more(names), brought={"storage": len(kept)})
    return file.model_copy(update={"storage": sections + file.storage}), named


def _as_section(store: Store) -> _OfGrid:
    return _OfGrid(**{key: value for key, value in vars(store).items() if key != "name"})


def add_stores(
    context: Context, file: StudyFile, grid: Grid, fleet: Fleet
) -> tuple[Grid, Fleet, Storage]:
    """The grid and the fleet, with the stores after the generators."""
    sections = file.storage
    storage = Storage(
        energy_mwh=np.array([section.energy_mwh for section in sections]),
        efficiency=np.array([section.efficiency for section in sections]),
        initial_mwh=np.array([section.starts_with_mwh for section in sections]),
        final_mwh=_final_mwh(context, file),
        sustain_h=np.array([section.sustain_h for section in sections]),
    )
    if not sections:
        return grid, fleet, storage
    if any(section.cost_per_mwh for section in sections):
        grid = replace(grid, units=_with_two_pieces(grid.units))
    stores = _as_units(context, file, grid)
    units = grid.units.followed_by(stores)
    return replace(grid, units=units), _with_stores(fleet, stores, sections), storage


def _final_mwh(context: Context, file: StudyFile) -> Floats:
    """NaN for a cyclic store. Windows cannot choose its start, as none of them sees both ends."""
    final_mwh = np.array([section.ends_with_mwh for section in file.storage])
    is_cyclic = [isinstance(section, _OfGrid) and section.is_cyclic for section in file.storage]
    if not any(is_cyclic):
        return final_mwh
    if (file.schedule.window_h or context.hours) < context.hours:
        context.notes.append(
            f"with schedule.window_h, the start of {counted(sum(is_cyclic), 'cyclic store')} is not"
            " chosen: each starts half full, and ends with no less"
        )
        return final_mwh
    return np.where(is_cyclic, np.nan, final_mwh)


def _with_two_pieces(units: Units) -> Units:
    """Or more. Repeating a piece leaves a cost curve as it is."""
    more = ((0, 0), (0, max(2 - units.slopes.shape[1], 0)))
    slopes = np.pad(units.slopes, more, mode="edge")
    return replace(units, slopes=slopes, intercepts=np.pad(units.intercepts, more, mode="edge"))


def _as_units(context: Context, file: StudyFile, grid: Grid) -> Units:
    count = len(file.storage)
    power_mw = np.array([section.power_mw for section in file.storage])
    brought = [section for section in file.storage if isinstance(section, _OfGrid)]
    buses = [grid.position_of(section.bus) for section in brought]
    buses += [
        context.bus(f"storage[{number}].bus", grid, section.bus)
        for number, section in enumerate(file.storage[len(brought) :], 1)
    ]
    slopes = np.zeros((count, grid.units.slopes.shape[1]))  # The first piece, charging, is free.
    slopes[:, 1:] = [[section.cost_per_mwh] for section in file.storage]
    no_agc = context.unit_ids("units.no_agc", grid, file.units.no_agc)
    return converters.as_units(
        number=-np.arange(1, count + 1),
        bus=np.array(buses),
        min_mw=-np.array([section.draws_mw for section in file.storage]),
        max_mw=power_mw,
        quadratic=np.zeros(count),
        slopes=slopes,
        in_agc=np.array([name not in no_agc for name in store_names(file)]),
    )


def note_if_slow(context: Context, file: StudyFile, grid: Grid, site_count: int) -> None:
    hours = min(context.hours, file.schedule.window_h or context.hours)
    has_errors = site_count and file.wind_model.error_scale
    if file.storage and has_errors and hours * len(grid.units) > SLOW_UNIT_HOURS:
        context.notes.append(
            f"storage links {hours} hours of {len(grid.units):,} units, so scheduling with"
            " forecast errors can take very long; to leave the storage out, write storage = []"
            " at the top of the study"
        )


def store_names(file: StudyFile) -> list[str]:
    return [f"storage:{number}" for number in range(1, len(file.storage) + 1)]


def _with_stores(fleet: Fleet, stores: Units, sections: Sequence[StorageSection]) -> Fleet:
    return converters.added_to(
        fleet,
        len(stores),
        min_mw=stores.min_mw,
        max_mw=stores.max_mw,
        up_price=_prices(fleet.up_price, [section.up_price for section in sections]),
        down_price=_prices(fleet.down_price, [section.down_price for section in sections]),
        reserve_limit_mw=np.where(stores.in_agc, np.inf, 0),
    )


def _prices(of_generators: Floats, own: list[float | None]) -> Floats:
    usual = np.median(of_generators)
    return np.array([usual if price is None else price for price in own])
