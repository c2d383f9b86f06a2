"""Reserve requirements: enough for each contingency or for a rule, and the study's own."""

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.reserve_model import DIRECTIONS, ReserveRequirement
from scheduler.formulation.model import Model, Requirement, RightSides
from scheduler.lp.expressions import Linear
from scheduler.network.worst_flows import HIGH, LOW
from scheduler.problem import Problem

# By the direction of the reserve: the sign of a loss that it covers, and the error that it does.
_SIGN = {"up": 1.0, "down": -1.0}
_KNOT = {"up": LOW, "down": HIGH}


def holds_reserves(problem: Problem) -> bool:
    return any(each.product == "secondary" for each in problem.study.requirements)


def add_to(model: Model) -> None:
    # The steps of the heuristic method size the reserves for an assumed loss instead.
    if model.problem.settings.method == "convex":
        for direction in DIRECTIONS:
            _cover_outages(model, direction)
    for requirement in model.study.requirements_with(model.problem.bounds):
        _add_requirement(model, requirement)


def right_sides(model: Model) -> RightSides:
    for direction in DIRECTIONS if model.problem.settings.method == "convex" else ():
        name = f"{direction}_for_outages"
        outages = _sizing_outages(model, direction)
        rows = model.constraints[name]
        model.requirements = [
            each._replace(outages=outages) if each.constraint is rows else each
            for each in model.requirements
        ]
        lost_mw = np.take_along_axis(model.problem.lost_fixed_mw, outages, axis=1)
        yield name, _SIGN[direction] * (lost_mw - _knots_mw(model, direction, outages))
    for requirement in model.study.requirements:
        yield f"enough for {requirement.name}", _fixed_need_mw(model, requirement)[:, None]
        if requirement.covers_errors:
            error_mw = _total_bound_mw(model, requirement.direction)
            yield f"{requirement.name}, for errors", error_mw[:, None]


def _add_total(model: Model, name: str, reserve_mw: Linear) -> Linear:
    """[period, 1] a variable of its own, which keeps the rows that use it short."""
    total_mw = model.add_variables(f"{name}_mw", np.full((len(model.periods), 1), np.inf))
    adds_up = model.add_constraint(name, reserve_mw.sum()[:, None] == total_mw)
    model.requirements.append(Requirement(adds_up, label=None))
    return total_mw


def _cover_outages(model: Model, direction: str) -> None:
    """The units left by each outage hold what it loses, and the worst error on top."""
    problem = model.problem
    reserve_mw = model.reserves_mw["secondary", direction]
    total_mw = _add_total(model, f"total_{direction}", reserve_mw)
    sign = _SIGN[direction]
    outages = _sizing_outages(model, direction)
    is_lost = ~problem.live_sources[outages[0]]  # [row, source]

    missing_mw = model.shortfalls.add(model.periods, direction, outages)
    left_mw = total_mw - reserve_mw.sums_of(is_lost[:, : problem.unit_count])
    lost_mw = model.source_mw.sums_of(is_lost)
    lost_mw += np.take_along_axis(problem.lost_fixed_mw[model.periods], outages, axis=1)
    needed_mw = sign * (lost_mw - _worst_error(model, direction, outages))
    rows = model.add_constraint(f"{direction}_for_outages", left_mw + missing_mw >= needed_mw)
    label = f"{direction} reserve"
    model.requirements.append(Requirement(rows, label, outages=outages, per_lost_mw=sign))


def _sizing_outages(model: Model, direction: str) -> Ints:
    """[period, row] Of the outages that lose no source, only the worst needs a row."""
    problem = model.problem
    lost_mw = _SIGN[direction] * problem.lost_fixed_mw[model.periods]
    worst_other = np.where(problem.loses_source, -np.inf, lost_mw).argmax(axis=1)
    has_row = problem.loses_source
    if direction == "down":
        has_row = has_row & model.rows_for(~_loses_only_output(problem))
    of_sources = np.tile(np.flatnonzero(has_row), (len(model.periods), 1))
    return np.column_stack([worst_other, of_sources])


def _loses_only_output(problem: Problem) -> Bools:
    """[outage] It takes away at least as much output as down reserve, so it needs no more."""
    only_gives = np.zeros(problem.source_count, dtype=bool)
    only_gives[: problem.unit_count] = (problem.study.fleet.min_mw >= 0).all(axis=0)
    loses_load = (problem.lost_fixed_mw < 0).any(axis=0)
    return np.asarray((problem.live_sources | only_gives).all(axis=1) & ~loses_load)


def _add_requirement(model: Model, requirement: ReserveRequirement) -> None:
    name = requirement.name
    held_mw = _add_held(model, requirement) + _add_shortage(model, requirement)
    plants = model.problem.unit_count + _plants_in(model, requirement.zone)
    curtailed_mw = -model.source_mw[:, plants].sum()
    needed_mw = _fixed_need_mw(model, requirement) - requirement.wind_share * curtailed_mw
    needed_mw = needed_mw[:, None]
    if requirement.largest_unit and requirement.direction == "up":
        needed_mw += requirement.largest_unit * _unit_losses_mw(model, requirement)
    rows = model.add_constraint(f"enough for {name}", held_mw >= needed_mw)
    model.requirements.append(Requirement(rows, name, _per_load_mw(model, requirement)))

    if requirement.covers_errors:
        error_mw = _quantile(model, requirement.direction)[:, None]
        rows = model.add_constraint(f"{name}, for errors", held_mw >= error_mw)
        model.requirements.append(Requirement(rows, name))


def _add_held(model: Model, requirement: ReserveRequirement) -> Linear:
    """[period, 1] the reserve of the units that count, or the part of it that comes in time."""
    units = np.flatnonzero(requirement.counted_mw)
    reserve_mw = model.reserves_mw[requirement.kind][:, units]
    if np.isinf(requirement.counted_mw[units]).all():
        return _add_total(model, f"total for {requirement.name}", reserve_mw)
    name = f"in time for {requirement.name}"
    most_mw = np.broadcast_to(requirement.counted_mw[units], reserve_mw.shape)
    in_time_mw = model.add_variables(f"{name}_mw", most_mw)
    is_held = model.add_constraint(name, reserve_mw >= in_time_mw)
    model.requirements.append(Requirement(is_held, label=None))
    return in_time_mw.sum()[:, None]


def _add_shortage(model: Model, requirement: ReserveRequirement) -> Linear:
    """[period, 1] what is not held."""
    if requirement.shortage_price is None:
        kind = requirement.direction if requirement.rule else requirement.name
        return model.shortfalls.add(model.periods, kind)
    name = f"shortage of {requirement.name}"
    shortage_mw = model.add_variables(f"{name}_mw", np.full((len(model.periods), 1), np.inf))
    model.add_hourly_cost(name, requirement.shortage_price * shortage_mw)
    model.shortfalls.priced.append(model.costs[name])
    return shortage_mw


def _per_load_mw(model: Model, requirement: ReserveRequirement) -> Floats:
    """[period, bus] the MW needed for each MW of load. Downward, the largest loss is a load."""
    load_mw = _load_mw(model)
    is_counted = requirement.zone & (load_mw >= 0)
    per_load_mw = requirement.load_share * is_counted
    if requirement.direction == "down":
        largest = np.where(is_counted, load_mw, -np.inf).argmax(axis=1)
        is_largest = is_counted & (np.arange(load_mw.shape[1]) == largest[:, None])
        per_load_mw += requirement.largest_unit * is_largest
    return np.asarray(per_load_mw)


def _load_mw(model: Model) -> Floats:
    """[period, bus] with the areas' expected errors, which only a real-time dispatch has."""
    study = model.study
    load_mw = study.load_mw[model.periods]
    errors_mw = study.sites.forecast_mw[model.periods] * ~study.sites.is_plant
    if errors_mw.any():
        load_mw = load_mw - errors_mw @ study.system.site_shares(model.problem.grid_after(0).loads)
    return load_mw


def _fixed_need_mw(model: Model, requirement: ReserveRequirement) -> Floats:
    """[period] without the largest unit, and with no plant curtailed."""
    study = model.study
    for_load_mw = (_per_load_mw(model, requirement) * _load_mw(model)).sum(axis=1)
    plants_mw = study.sites.forecast_mw[model.periods][:, _plants_in(model, requirement.zone)]
    for_plants_mw = requirement.wind_share * plants_mw.sum(axis=1)
    return np.asarray(for_plants_mw + (requirement.mw[model.periods] + for_load_mw))


def _plants_in(model: Model, zone: Bools) -> Ints:
    sites = model.study.sites
    return np.flatnonzero(sites.is_plant & zone[sites.bus])


def _unit_losses_mw(model: Model, requirement: ReserveRequirement) -> Linear:
    """[period, row] the output and the reserve of each unit in the zone."""
    study = model.study
    units = np.flatnonzero(requirement.units_in_zone(study.grid.units))
    losses_mw = model.output_mw + model.reserves_mw[requirement.kind]
    if (study.fleet.min_mw[model.periods][:, units] >= 0).any(axis=1).all():
        return losses_mw[:, units]
    # They may all draw power. A last row that loses nothing keeps the largest loss at 0 or more.
    return losses_mw[:, np.append(units, 0)] * np.append(np.ones(len(units)), 0)


def _worst_error(model: Model, direction: str, outages: Ints) -> Linear | Floats:
    """The total, for each of ``outages`` [period, row]."""
    if not model.bound_shares:
        return _knots_mw(model, direction, outages)
    problem = model.problem
    knot = _KNOT[direction]
    by_hour = zip(model.periods, outages, strict=True)
    slopes_mw = [np.array(problem.knot_slopes_mw(hour, knot))[:, own] for hour, own in by_hour]
    per_low_mw, per_high_mw = np.stack(slopes_mw, axis=1)
    low_share, high_share = model.bound_shares
    if direction == "up" and model.least_error_mw is not None:
        keeps_sites = np.asarray(problem.live_sources[outages, problem.unit_count :].all(axis=2))
        of_sites: Linear = low_share[:, None] * (per_low_mw * ~keeps_sites[..., None])
        return of_sites.sum() + model.least_error_mw[:, None] * keeps_sites
    total: Linear = low_share[:, None] * per_low_mw + high_share[:, None] * per_high_mw
    return total.sum()


def _knots_mw(model: Model, direction: str, outages: Ints) -> Floats:
    by_hour = zip(model.periods, outages, strict=True)
    return np.array([model.problem.knots_mw(hour)[own, _KNOT[direction]] for hour, own in by_hour])


def _total_bound_mw(model: Model, direction: str) -> Floats:
    bounds = model.problem.bounds
    total_mw: Floats = -bounds.total_low_mw if direction == "up" else bounds.total_high_mw
    return total_mw[model.periods]


def _quantile(model: Model, direction: str) -> Linear | Floats:
    """[period] the size of the bound on the total error."""
    bounds = model.problem.bounds
    is_up = direction == "up"
    total_mw = _total_bound_mw(model, direction)
    if not model.bound_shares:
        return total_mw
    by_site_mw = (-bounds.low_mw if is_up else bounds.high_mw)[model.periods]
    shares = by_site_mw / by_site_mw.sum(axis=1, keepdims=True).clip(min=1e-300)
    parts_mw: Floats = shares * total_mw[:, None]
    low_share, high_share = model.bound_shares
    return ((low_share if is_up else high_share) * parts_mw).sum()
