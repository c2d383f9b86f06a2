"""Resolve the [[link]] tables, and the grid's own links where the study dispatches them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputError, counted, printable
from scenarios.grid.formats.dc_links import DcLink, LinkRequest
from scenarios.grid.model import Grid, Units
from scenarios.grid.names import by_id
from scenarios.links import Links
from scenarios.study import converters
from scenarios.study.context import Context
from scenarios.study.model import Fleet
from scenarios.study.schema import LinkSection, StudyFile


def request_of(file: StudyFile) -> LinkRequest:
    added = [(section.from_bus, section.to_bus) for section in file.link]
    return LinkRequest(file.grid.links == "dispatched", added)


def add_links(
    context: Context, file: StudyFile, grid: Grid, fleet: Fleet, of_grid: Sequence[DcLink]
) -> tuple[Grid, Fleet, Links]:
    """The grid and the fleet, with the links' ends after all other units."""
    if file.grid.links == "dispatched" and not of_grid:
        context.notes.append(f"{grid.name} has no DC line or link for grid.links to dispatch")
    listed = _within_grid(context, grid, of_grid)
    grid = replace(grid, brought=grid.brought | {"link": len(listed)})
    for number, link in enumerate(listed, 1):
        _check_imported(context, grid, number, link)
    for number, section in enumerate(file.link, 1):
        listed.append(_of_section(context, grid, f"link[{number}]", section))
    if not listed:
        return grid, fleet, Links()
    _check_islands(context, file, grid)

    def hourly(key: str) -> Floats:
        return np.column_stack([np.broadcast_to(getattr(x, key), context.hours) for x in listed])

    fixed_loss_mw = np.array([link.fixed_loss_mw for link in listed], dtype=float)
    links = Links(hourly("min_mw"), hourly("max_mw"), hourly("efficiency"), fixed_loss_mw)
    at_limits_mw = np.array([links.ends_mw(links.min_mw), links.ends_mw(links.max_mw)])
    min_mw, max_mw = np.sort(at_limits_mw, axis=0).reshape(2, context.hours, -1) + 0.0
    units = grid.units.followed_by(_as_units(grid, listed, min_mw, max_mw))
    names = grid.names.with_more(by_id("link", enumerate((link.name for link in listed), 1)))
    fleet = converters.added_to(fleet, 2 * len(links), min_mw=min_mw, max_mw=max_mw)
    return replace(grid, units=units, names=names), fleet, links


def _within_grid(context: Context, grid: Grid, links: Sequence[DcLink]) -> list[DcLink]:
    """A link joins its two buses, so they are both in the grid or both left out."""
    kept = [link for link in links if grid.names.bus_number(link.from_bus) in grid.buses.number]
    if len(kept) < len(links):
        count = counted(len(links) - len(kept), "link")
        context.notes.append(f"{grid.name}: the buses that are left out have {count}")
    return kept


def _check_imported(context: Context, grid: Grid, number: int, link: DcLink) -> None:
    label = f'link:{number} "{printable(link.name)}"' if link.name else f"link:{number}"
    label += f" (bus {link.from_bus:.0f} to {link.to_bus:.0f})"
    if fault := link.fault or _fault(grid, link):
        raise InputError.at(grid.name, label, f'{fault}, or set grid.links = "fixed"')
    if link.note:
        context.notes.append(f"{grid.name}: {label} {link.note}")


def _fault(grid: Grid, link: DcLink) -> str:
    figures = (link.min_mw, link.max_mw, link.efficiency, link.fixed_loss_mw, link.cost_per_mwh)
    if grid.position_of(link.from_bus) == grid.position_of(link.to_bus):
        return "both its ends are at one bus; take it out of service"
    if not all(np.isfinite(values).all() for values in (*figures, link.cost_per_mw2h)):
        return "its limits, losses or costs hold NaN or Inf; mend them"
    if np.any(link.min_mw > link.max_mw):
        return "its least transfer is above its most; mend them"
    if np.any(link.efficiency <= 0):
        return "nothing of what it sends arrives; mend its losses"
    if np.any((link.efficiency > 1) & (link.min_mw < 0)):
        return "it delivers more than it takes, and may send backwards; make it one-way"
    if link.fixed_loss_mw < 0 or link.cost_per_mw2h < 0:
        return "its fixed loss or its quadratic cost is negative; mend it"
    return ""


def _of_section(context: Context, grid: Grid, place: str, section: LinkSection) -> DcLink:
    from_bus = int(grid.buses.number[context.bus(f"{place}.from_bus", grid, section.from_bus)])
    to_bus = int(grid.buses.number[context.bus(f"{place}.to_bus", grid, section.to_bus)])
    if from_bus == to_bus:
        problem = f"is bus {to_bus}, as from_bus is; a link joins two buses, so give another"
        raise context.error(f"{place}.to_bus", problem)
    return DcLink(from_bus, to_bus, section.least_mw, section.max_mw, 1 - section.loss)


def _check_islands(context: Context, file: StudyFile, grid: Grid) -> None:
    gaps = grid.branches.number[grid.branches.is_gap]
    if not len(gaps):
        return
    if file.schedule.overload_price is not None:
        problem = "would let power pass between AC islands that only links join; remove it"
        raise context.error("schedule.overload_price", problem)
    context.notes.append(
        f"only links join the {len(gaps) + 1} AC islands of {grid.name}, so it can be scheduled but"
        f" not simulated; the gaps between them are branches of 0 MW, from branch:{gaps[0]} on"
    )


def _as_units(grid: Grid, links: Sequence[DcLink], min_mw: Floats, max_mw: Floats) -> Units:
    """The first end of each link bears its cost."""
    count = 2 * len(links)
    slopes = np.zeros((count, grid.units.slopes.shape[1]))
    slopes[::2] -= [[link.cost_per_mwh] for link in links]
    return converters.as_units(
        number=np.zeros(count, dtype=np.int64),
        link=np.arange(count) // 2 + 1,
        bus=np.array([grid.position_of(bus) for x in links for bus in (x.from_bus, x.to_bus)]),
        min_mw=min_mw.min(axis=0),
        max_mw=max_mw.max(axis=0),
        quadratic=np.ravel([(link.cost_per_mw2h, 0.0) for link in links]),
        slopes=slopes,
        in_agc=np.zeros(count, dtype=bool),
    )
