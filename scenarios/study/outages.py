"""Resolve the sections on outages: those to be secure against, and those drawn at random."""

import zlib
from collections.abc import Iterable, Mapping

import numpy as np

from scenarios.arrays import Floats
from scenarios.failures import DEFAULT_RATES, HOURS_PER_YEAR, Component, FailureProcess
from scenarios.grid.model import Grid
from scenarios.study.context import Context
from scenarios.study.schema import OutagesSection, Rates, SecuritySection
from scenarios.study.security_model import Contingency, Security
from scenarios.system import System

_OUTAGE_STREAMS = 16 << 40


def _select(context: Context, place: str, system: System, names: Iterable[str]) -> list[int]:
    with context.at(place):
        return sorted({element for name in names for element in system.select(name)})


def _terminals(system: System) -> set[int]:
    return set((system.first_unit + np.flatnonzero(system.grid.units.is_terminal)).tolist())


def read_security(context: Context, section: SecuritySection, system: System) -> Security:
    chosen = _select(context, "security.outages", system, section.outages)
    excluded = set(_select(context, "security.exclude", system, section.exclude))
    excluded |= _terminals(system)
    contingencies = [Contingency("base", ())]
    contingencies += [Contingency(system.names[e], (e,)) for e in chosen if e not in excluded]
    for name, members in section.groups.items():
        place = f"security.groups.{name}"
        elements = tuple(_select(context, place, system, members))
        if not name or ":" in name or name == "base":
            raise context.error(place, "looks like a built-in name; choose one without a colon")
        for other in contingencies:
            if other.elements == elements:
                raise context.error(place, f"is the same outage as {other.name}; remove it")
        contingencies.append(Contingency(name, elements))
    ratings_mw = secured_ratings_mw(context, system.grid, section.rating, section.rating_margin)
    return Security(tuple(contingencies), ratings_mw, section.redispatch, section.rating_margin)


def secured_ratings_mw(context: Context, grid: Grid, letter: str, margin: float) -> Floats:
    """[2, branch] with all in service, and after an outage."""
    normal = grid.branches.rating_mw("A")
    after = grid.branches.rating_mw(letter)
    if (unrated := np.isinf(after) & np.isfinite(normal)).any():
        note = f"{unrated.sum()} branch(es) have rating A but no rating {letter}"
        context.notes.append(f"{note}, so they have no limit after an outage")
    return (1 - margin) * np.array([normal, after])


def read_failures(
    context: Context,
    section: OutagesSection,
    system: System,
    own_rates: Mapping[str, tuple[float, float]],
    run_hours: int,
    starts_steady: bool,
) -> FailureProcess:
    """``own_rates`` are those that came with the grid. The study's own keys override them."""
    rates = _element_rates(context, section, system, own_rates)
    keys = list(system.names)
    components = [Component("random", (element,)) for element in range(len(keys))]
    for number, common in enumerate(section.common, 1):
        elements = _select(context, f"outages.common[{number}].elements", system, common.elements)
        components.append(Component(f"common mode: {common.name}", tuple(elements)))
        keys.append(f"common:{number}")
        rates.append((common.rate_per_year, common.repair_h))
    for number, step in enumerate(section.load_step, 1):
        with context.at(f"outages.load_step[{number}].element"):
            element = system.find(step.element, ["load"])
            if not system.names[element].startswith("load:"):
                raise ValueError(f"{step.element!r} is no load; name one as load:BUS")
        components.append(Component("random", (element,), step.size_mw))
        keys.append(f"step:{number}")
        rates.append((step.rate_per_year, step.duration_h))

    windows = [hour for storm in section.storm for hour in (storm.start_h, storm.end_h)]
    edges_h = np.unique(np.clip([0, run_hours, *windows], 0, run_hours)).astype(float)
    per_year, repair_h = np.array(rates).T
    calm_per_year = per_year * section.rate_scale
    long_run_odds = calm_per_year / HOURS_PER_YEAR * repair_h
    by_window = np.outer(calm_per_year, np.ones(len(edges_h) - 1))
    for number, storm in enumerate(section.storm, 1):
        if storm.start_h >= run_hours:
            problem = f"is past the end of a run (hour {run_hours}); lower it"
            raise context.error(f"outages.storm[{number}].start_h", problem)
        hit = set(_select(context, f"outages.storm[{number}].elements", system, storm.elements))
        exposed = [c.step_mw is None and not hit.isdisjoint(c.elements) for c in components]
        during = (edges_h[:-1] >= storm.start_h) & (edges_h[1:] <= storm.end_h)
        by_window[np.outer(exposed, during)] *= storm.factor
    may_start_down = starts_steady & (long_run_odds > 0)
    failing = np.flatnonzero(by_window.any(axis=1) | may_start_down)
    streams = [_OUTAGE_STREAMS + zlib.crc32(keys[c].encode()) for c in failing]
    return FailureProcess(
        components=tuple(components[c] for c in failing),
        streams=np.array(streams, dtype=np.int64),
        edges_s=edges_h * 3600,
        rates_per_year=by_window[failing],
        repair_h=repair_h[failing],
        start_odds=long_run_odds[failing] if starts_steady else None,
    )


def _element_rates(
    context: Context,
    section: OutagesSection,
    system: System,
    own_rates: Mapping[str, tuple[float, float]],
) -> list[tuple[float, float]]:
    """From the most general setting to the most particular."""
    rates = {e: default for kind, default in DEFAULT_RATES.items() for e in system.of_kind(kind)}
    rates |= {system.find(name): pair for name, pair in own_rates.items()}
    settings: list[tuple[str, Rates]] = [
        (kind, getattr(section, kind)) for kind in ("branch", *DEFAULT_RATES)
    ]
    units = system.grid.units
    idle = {
        system.first_unit + int(u)
        for u in np.flatnonzero((units.min_mw == 0) & (units.max_mw == 0))
    }
    idle |= _terminals(system) | system.auxiliary
    rates |= dict.fromkeys(idle, (0.0, 1.0))  # A condenser's trip changes nothing in a DC model.
    for name, given in [*settings, *section.by_element.items()]:
        for element in _select(context, f"outages.{name}", system, [name]):
            if name != "gen" or element not in idle:
                per_year, repair_h = rates[element]
                rates[element] = (
                    per_year if given.rate_per_year is None else given.rate_per_year,
                    given.repair_h or repair_h,
                )
    return [rates[element] for element in range(len(system.names))]
