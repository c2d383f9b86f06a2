"""Stores and links that a fork adds or resizes. The study's are stated as tables again."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from scenarios.grid.formats.dc_links import DcLink
from scenarios.grid.model import Grid
from scenarios.measured import MeasuredOutputs
from scenarios.study import converters, links, storage
from scenarios.study.context import Context
from scenarios.study.model import Storage, Study
from scenarios.study.renumbering import Renumbering
from scenarios.study.reserve_model import Reserves
from scenarios.study.schema import LinkSection, StorageSection, StudyFile
from scenarios.system import System

_OF_GRID = "of the grid"  # in a document: the tables that come before the study's own
_KINDS = ("storage", "link")
_ADDED = {
    "storage": "at bus {bus}, with {power_mw:g} MW and {energy_mwh:g} MWh",
    "link": "from bus {from_bus} to {to_bus}, with {max_mw:g} MW",
}
_PAST = ("initial_mwh", "final_mwh")


def tables_of(study: Study) -> dict[str, Any]:
    """As ``storage`` and ``link`` of a study file."""
    document: dict[str, Any] = {_OF_GRID: {}}
    for kind, tables in (("storage", _store_tables(study)), ("link", _link_tables(study))):
        brought = study.grid.brought.get(kind, 0)
        document[_OF_GRID][kind] = tables[:brought]
        document[kind] = tables[brought:]
    return document


def table_of(
    context: Context, study: Study, document: dict[str, Any], key: str
) -> tuple[dict[str, Any], str]:
    """Where a key is set. One such as "storage:1.power_mw" goes by id, so it reaches the grid's."""
    id, _, rest = key.partition(".")
    kind, colon, number = id.partition(":")
    if not colon:
        return document, key
    tables = _all(document, kind)
    if not (rest and number.isdecimal() and 1 <= int(number) <= len(tables)):
        fix = f"write {kind}:N.KEY, with N up to {len(tables)}" if tables else f"add one as {kind}"
        raise context.error(key, f"is no key of a {kind} in the study; {fix}")
    return tables[int(number) - 1], rest


def in_words(before: Study, after: Study) -> Iterator[str]:
    for kind, tables in (("storage", _store_tables), ("link", _link_tables)):
        for number, (was, now) in enumerate(zip_longest(tables(before), tables(after)), 1):
            if was is None:
                yield f"{kind}:{number} is added {_ADDED[kind].format(**now)}"
            elif keys := [f"{key} = {now[key]:g}" for key in now if now[key] != was.get(key)]:
                yield f"{kind}:{number} has {', '.join(keys)}"


def _all(document: dict[str, Any], kind: str) -> list[Any]:
    return [*document[_OF_GRID][kind], *document.get(kind, ())]


def _store_tables(study: Study) -> list[dict[str, Any]]:
    units = study.grid.units
    tables = []
    for store, unit in enumerate(units.stores):
        table = {
            "bus": study.grid.buses.number[units.bus[unit]],
            "power_mw": units.max_mw[unit],
            "energy_mwh": study.storage.energy_mwh[store],
            "efficiency": study.storage.efficiency[store],
            "cost_per_mwh": units.slopes[unit, -1],
            "sustain_h": study.storage.sustain_h[store],
            "up_price": study.fleet.up_price[unit],
            "down_price": study.fleet.down_price[unit],
        }
        if -units.min_mw[unit] != units.max_mw[unit]:
            table["charge_mw"] = -units.min_mw[unit]
        tables.append({key: value.item() for key, value in table.items()})
    return tables


def _link_tables(study: Study) -> list[dict[str, Any]]:
    """Limits that change by hour are stated by their widest."""
    tables = []
    for link in _dc_links(study):
        table: dict[str, Any] = {"from_bus": link.from_bus, "to_bus": link.to_bus}
        table["max_mw"] = float(np.max(link.max_mw))
        table["loss"] = max(1 - float(np.mean(link.efficiency)), 0.0)
        if np.min(link.min_mw) != -table["max_mw"]:
            table["min_mw"] = float(np.min(link.min_mw))
        tables.append(table)
    return tables


def _dc_links(study: Study) -> list[DcLink]:
    units = study.grid.units
    own = study.links
    numbers = study.grid.buses.number[units.bus]
    return [
        DcLink(
            from_bus=int(numbers[first]),
            to_bus=int(numbers[second]),
            min_mw=own.min_mw[:, link],
            max_mw=own.max_mw[:, link],
            efficiency=own.efficiency[:, link],
            fixed_loss_mw=own.fixed_loss_mw[link],
            cost_per_mwh=-units.slopes[first, 0],
            cost_per_mw2h=units.quadratic[first],
        )
        for link, (first, second) in enumerate(units.link_ends)
    ]


def with_converters(context: Context, study: Study, document: dict[str, Any]) -> Study:
    """An added one is no listed contingency, and never fails at random."""
    own_tables = {kind: document.get(kind, ()) for kind in _KINDS}
    context.checked({"grid": {"case": ""}} | own_tables)  # So that errors count as the user does.
    names = study.system.unit_names
    no_agc = [names[unit] for unit in study.grid.units.stores if not study.grid.units.in_agc[unit]]
    tables = {kind: _all(document, kind) for kind in _KINDS}
    file = context.checked({"grid": {"case": ""}, "units": {"no_agc": no_agc}} | tables)
    _require_same_places(context, study, file)

    is_generator = study.grid.units.is_generator
    grid = replace(study.grid, units=study.grid.units.take(is_generator))
    fleet = converters.first_of(study.fleet, int(is_generator.sum()))
    grid, fleet, stores = storage.add_stores(context, file, grid, fleet)
    added = file.model_copy(update={"link": file.link[len(study.links) :]})
    resized = _resized_links(study, file.link)
    grid, fleet, dispatched = links.add_links(context, added, grid, fleet, resized)
    grid = replace(grid, brought=study.grid.brought)

    renumbering = Renumbering(study.system, System(grid, study.sites))
    return replace(
        study,
        grid=grid,
        fleet=fleet,
        storage=_with_their_past(context, study.storage, stores, file.storage),
        links=dispatched,
        security=replace(
            study.security, contingencies=_moved(study.security.contingencies, renumbering)
        ),
        failures=replace(study.failures, components=_moved(study.failures.components, renumbering)),
        reserves=_reserves(study, grid, renumbering),
        measured=study.measured and _measured(context, study.measured, grid, renumbering),
    )


def _measured(
    context: Context, measured: MeasuredOutputs, grid: Grid, renumbering: Renumbering
) -> MeasuredOutputs:
    """What is added is idle. Nothing may become too small for what was measured of it."""
    unit_mw = renumbering.by_unit(measured.unit_mw)
    units = grid.units
    beyond_mw = np.maximum(unit_mw - units.max_mw, units.min_mw - unit_mw).max(axis=0)
    for unit in np.flatnonzero(~units.is_generator & (beyond_mw > 0.1 * units.max_mw))[:1]:
        problem = f"cannot then do what {measured.name} has for it; replay an edited table"
        raise context.error(units.names[unit], problem)
    return replace(measured, unit_mw=unit_mw, stays_on=renumbering.by_unit(measured.stays_on, True))


def _moved(outages: tuple[Any, ...], renumbering: Renumbering) -> tuple[Any, ...]:
    return tuple(replace(each, elements=renumbering.elements(each.elements)) for each in outages)


def _require_same_places(context: Context, study: Study, file: StudyFile) -> None:
    """As in a study file, a list takes the place of the study's own."""
    grid = study.grid
    for kind, keys, tables, sections in (
        ("storage", ("bus",), _store_tables(study), file.storage),
        ("link", ("from_bus", "to_bus"), _link_tables(study), file.link),
    ):
        for number, table in enumerate(tables, 1):
            buses = [table[key] for key in keys]
            given = [getattr(each, key) for each in sections[number - 1 : number] for key in keys]
            if [grid.buses.number[context.bus(kind, grid, bus)] for bus in given] != buses:
                where = " to ".join(map(str, buses))
                problem = f"would remove or move {kind}:{number} (bus {where}), which a fork cannot"
                fix = "list it first and any new one after it, or add an event that trips it"
                raise context.error(kind, f"{problem}; {fix}")


def _resized_links(study: Study, sections: tuple[LinkSection, ...]) -> list[DcLink]:
    """What a key leaves as it was keeps its values by hour."""
    resized = []
    for link, table, section in zip(_dc_links(study), _link_tables(study), sections, strict=False):
        before = LinkSection(**table)
        if section.max_mw != before.max_mw:
            link = replace(link, max_mw=section.max_mw)
        if section.least_mw != before.least_mw:
            link = replace(link, min_mw=section.least_mw)
        if section.loss != before.loss:
            link = replace(link, efficiency=1 - section.loss)
        resized.append(link)
    return resized


def _with_their_past(
    context: Context, before: Storage, after: Storage, sections: tuple[StorageSection, ...]
) -> Storage:
    """A store that was there keeps the energy that its schedule starts and ends with."""
    changes = {}
    for key in _PAST:
        was_mwh = getattr(before, key)
        for store, section in enumerate(sections[: len(before)]):
            if getattr(section, key) not in (None, was_mwh[store]):
                problem = "belongs to the schedule, which a fork keeps; remove it"
                raise context.error(f"storage:{store + 1}.{key}", problem)
        all_mwh = np.append(was_mwh, getattr(after, key)[len(before) :])
        changes[key] = np.minimum(all_mwh, after.energy_mwh)
    return replace(after, **changes)


def _reserves(study: Study, grid: Grid, renumbering: Renumbering) -> Reserves:
    """An added store holds secondary reserve only. That counts wherever all of a zone's does."""
    by_unit = renumbering.by_unit
    requirements = []
    for each in study.reserves.requirements:
        counts_all = each.counted_mw[each.zone[study.grid.units.bus]].all()
        new_mw = np.where(each.zone[grid.units.bus] & counts_all, np.inf, 0.0)
        requirements.append(replace(each, counted_mw=by_unit(each.counted_mw, new_mw)))
    products = tuple(
        replace(
            each,
            price=by_unit(each.price),
            limit_mw=by_unit(each.limit_mw),
            with_secondary_mw=by_unit(each.with_secondary_mw, np.inf),
            after_start_mw=by_unit(each.after_start_mw, -np.inf),
        )
        for each in study.reserves.products
    )
    return replace(study.reserves, requirements=tuple(requirements), products=products)
