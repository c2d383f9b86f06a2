"""Describe a study, and find what looks wrong in it, without solving anything."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scenarios.arrays import Bools
from scenarios.errors import counted
from scenarios.events import clock
from scenarios.grid.network import split
from scenarios.study.model import Study
from scheduler.uncertainty.bounds import error_bounds


def describe(study: Study) -> pd.DataFrame:
    grid = study.grid
    load_mw = study.load_mw.sum(axis=1)
    settings = study.schedule
    sites = study.sites
    method = (
        f"{settings.method}, {settings.bounds} bounds, {settings.vectors} vectors,"
        f" {settings.reserve_cost} reserve cost"
    )
    if settings.is_by_rule:
        method = f"the rule {settings.rule}" if settings.rule else "no rule"
    if measured := study.measured:
        span = f"{clock(measured.start_s)} to {clock(measured.end_s)}"
        method = f"none: the measured outputs of {measured.name}, {span}"
    if count := len(study.reserves.requirements):
        method += f", {counted(count, 'reserve requirement')}"
    facts = {
        "Grid": (
            f"{grid.name}: {len(grid.buses):,} buses, {len(grid.branches):,} branches,"
            f" {len(study.system.shown_unit_names):,} units"
        ),
        "Horizon": f"{study.hours} h, in steps of {study.errors.step_s / 60:g} min",
        "Load": (
            f"{load_mw.min():,.1f} to {load_mw.max():,.1f} MW at {len(grid.load_buses):,} buses"
        ),
        "Units": (
            f"{grid.units.max_mw[grid.units.shown].sum():,.1f} MW, of which"
            f" {grid.units.max_mw @ grid.units.in_agc:,.1f} in the AGC"
        ),
        "Sites": (
            ", ".join(
                f"{grid.names.beside(name)} ({mw:,.6g} MW)"
                for name, mw in zip(sites.names[:8], sites.capacity_mw, strict=False)
            )
            + ", …" * (len(sites) > 8)
            or "none"
        ),
        **_stores(study),
        **_links(study),
        "Secured against": f"{len(study.security.contingencies) - 1:,} outages",
        "Method": method,
        **_dispatch(study),
        "Random outages": _random_outages(study),
        "Operator": f"acts after {study.operator.delay_s:,} s" if study.operator else "none",
    }
    return pd.DataFrame(facts.items(), columns=["", "This study"])


def _stores(study: Study) -> dict[str, str]:
    storage = study.storage
    power_mw = study.grid.units.max_mw[study.grid.units.stores].sum()
    text = f"{len(storage)} of the units: {power_mw:,.1f} MW, {storage.energy_mwh.sum():,.1f} MWh"
    return {"Stores": text} if len(storage) else {}


def _links(study: Study) -> dict[str, str]:
    labels = [study.system.label(element) for element in study.system.link_elements]
    return {"Dispatched links": ", ".join(labels[:8]) + ", …" * (len(labels) > 8)} if labels else {}


def _dispatch(study: Study) -> dict[str, str]:
    if not study.dispatch:
        return {}
    text = (
        f"every {study.dispatch.interval_min:g} min, on data {study.dispatch.lead_min:g} min old,"
        f' with security "{study.dispatch_security}"'
    )
    if study.leaves_errors_to_dispatch:
        text += f"; its tertiary reserve comes within {study.reserves.tertiary_min:g} min"
    return {"Real-time dispatch": text}


def _random_outages(study: Study) -> str:
    failures = study.failures
    text = f"{failures.expected_failures.sum():.3g} in a run of {study.run_hours} h"
    if study.simulation.start == "steady":
        text += f", and {failures.chance_down_at_start.sum():.3g} at its start"
    return text


def doubts(study: Study) -> list[str]:
    found = [*_of_elements(study), *_of_splits(study)]
    if not study.measured:
        found += [*_of_balance(study), *_of_dispatch(study)]
    return list(map(study.grid.names.added_to, found))


def _some(names: tuple[str, ...] | list[str], which: Bools) -> str:
    chosen = [name for name, picked in zip(names, which, strict=True) if picked]
    return ", ".join(chosen[:4]) + (f" and {len(chosen) - 4:,} more" if len(chosen) > 4 else "")


def _of_elements(study: Study) -> Iterator[str]:
    system = study.system
    branches = study.grid.branches
    units = study.grid.units
    buses = study.grid.buses
    rating_mw = branches.rating_mw("A")
    bus_names = [f"bus {number}" for number in buses.number]
    free = (units.quadratic == 0) & ~units.slopes.any(axis=1) & (units.max_mw > 0) & units.in_agc
    is_generator = units.is_generator & ~units.is_terminal
    for names, which, doubt in (
        (system.branch_names, np.isinf(rating_mw), "no rating, so no limit on the flow"),
        (
            system.branch_names,
            np.isfinite(rating_mw) & (rating_mw >= 9900),
            "a rating of 9,900 MW or more, which often stands for none",
        ),
        (
            system.branch_names,
            study.security.outage_rating_mw < study.security.normal_rating_mw,
            "a lower rating after an outage than before",
        ),
        (
            system.branch_names,
            branches.susceptance_mw < 0,
            "negative reactance, taken as a series capacitor",
        ),
        (system.branch_names, branches.shift_rad != 0, "a phase shift, held at the case's angle"),
        (
            system.unit_names,
            (units.min_mw < 0) & is_generator,
            "negative Pmin, so it may draw power without limit on energy",
        ),
        (system.unit_names, free & is_generator, "no cost for energy"),
        (
            bus_names,
            buses.load_mw < 0,
            "negative load, which is scaled with the rest and never shed",
        ),
        (bus_names, buses.shunt_mw != 0, "a shunt that draws power, which is never scaled"),
    ):
        if which.any():
            yield f"{_some(names, which)}: {doubt}"
    if absent := len(study.grid.ac.gen) - is_generator.sum():
        yield (
            f"{absent} generator row(s) are out of service or stand for sites; gen:N still counts"
            " them"
        )


def _of_splits(study: Study) -> Iterator[str]:
    system = study.system
    cuts_load, cuts_supply = np.zeros((2, system.first_unit), dtype=bool)
    for branch in system.of_kind("branch"):
        live = split(study.grid, np.array([branch]))[0]
        cuts_load[branch] = (study.grid.buses.load_mw[~live] > 0).any()
        cuts_supply[branch] = (
            not live[study.grid.units.bus].all()
            or not live[study.sites.bus[study.sites.is_plant]].all()
        )
    for which, what in (
        (cuts_load, "load, which no schedule can prevent"),
        (cuts_supply, "a unit or a plant"),
    ):
        if which.any():
            yield f"{_some(system.branch_names, which)}: its loss cuts off {what}"


def _of_dispatch(study: Study) -> Iterator[str]:
    step_s = study.errors.step_s
    if study.dispatch and study.leaves_errors_to_dispatch and step_s > study.dispatch.interval_s:
        yield (
            f"the wind model moves only every {step_s / 60:g} min, so the AGC must meet that whole"
            ' change at once; a finer wind_model.chain, such as "rts-gmlc-linear", suits'
            " [dispatch] better"
        )


def _of_balance(study: Study) -> Iterator[str]:
    fleet = study.fleet
    buses = study.grid.buses
    bounds = error_bounds(study)
    net_mw = (
        study.load_mw.sum(axis=1)
        + (buses.shunt_mw - buses.transfer_mw).sum()
        - study.sites.forecast_mw.sum(axis=1)
    )
    is_unit = ~study.grid.units.is_link_end
    most_mw = fleet.max_mw * (fleet.status != 0) * is_unit
    hours = [f"hour {hour}" for hour in range(study.hours)]
    short = most_mw.sum(axis=1) - most_mw.max(axis=1) < net_mw - bounds.total_low_mw
    long = (fleet.min_mw * (fleet.status == 1)) @ is_unit > net_mw - bounds.total_high_mw
    if short.any():
        yield (
            f"{_some(hours, short)}: without the largest unit, the rest cannot meet the load at the"
            " lowest wind"
        )
    if long.any() and study.schedule.curtailment_price is None:
        yield f"{_some(hours, long)}: the units' least output and the highest wind exceed the load"
    if (
        study.given_bounds
        and (
            (bounds.low_mw < study.errors.floor_mw - 1e-9)
            | (bounds.high_mw > study.errors.ceiling_mw + 1e-9)
        ).any()
    ):
        yield (
            "the bounds given reach below 0 or above capacity, so they buy reserve that is never"
            " used"
        )
    if sum(name.startswith("wind:") for name in study.sites.names) > 1 and not study.given_bounds:
        pairs = study.errors.correlation[np.triu_indices(len(study.sites), 1)]
        yield (
            f"the sites' errors are taken to have correlations of {pairs.min():.2g} to"
            f" {pairs.max():.2g}; the total's bounds depend on that"
        )
