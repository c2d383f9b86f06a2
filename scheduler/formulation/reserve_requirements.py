"""Reserve requirements: enough for each contingency, or for the operators' rule that is chosen."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scheduler.formulation.model import Model, Requirement
from scheduler.lp.expressions import Linear
from scheduler.network.worst_flows import HIGH, LOW

LOAD_SHARE = 0.03
WIND_AND_SOLAR_SHARE = 0.05


class _Side(NamedTuple):
    """The up or the down reserve."""

    direction: str
    reserve_mw: Linear  # [period, unit]
    total_mw: Linear  # [period, 1] a variable of its own, which keeps the rows that use it short

    @property
    def is_up(self) -> bool:
        return self.direction == "up"


def add_to(model: Model) -> None:
    settings = model.problem.settings
    if settings.method == "heuristic":  # Its steps size the reserves for an assumed loss.
        return
    add_requirement = _follow_rule if settings.rule else _cover_outages
    for direction, reserve_mw in (("up", model.reserve_up_mw), ("down", model.reserve_down_mw)):
        total_mw = model.add_variables(f"total_{direction}_mw", np.full(len(model.periods), np.inf))
        adds_up = reserve_mw.sum()[:, None] == total_mw[:, None]
        total = model.add_constraint(f"total_{direction}", adds_up)
        model.requirements.append(Requirement(total, label=None))
        add_requirement(model, _Side(direction, reserve_mw, total_mw[:, None]))


def _cover_outages(model: Model, side: _Side) -> None:
    """The units left by each outage hold what it loses, and the worst error on top."""
    problem = model.problem
    sign = 1.0 if side.is_up else -1.0
    lost_fixed_mw = problem.lost_fixed_mw[model.periods]
    of_sources = np.flatnonzero(problem.loses_source)
    is_lost = ~problem.live_sources[np.append(0, of_sources)]  # [row, source]
    # Of the outages that lose no source, only the worst needs a row.
    worst_other = np.where(problem.loses_source, -np.inf, sign * lost_fixed_mw).argmax(axis=1)
    outages = np.column_stack([worst_other, np.tile(of_sources, (len(model.periods), 1))])

    missing_mw = model.shortfalls.add(model.periods, side.direction, outages)
    left_mw = side.total_mw - _sums_of(side.reserve_mw, is_lost[:, : problem.unit_count])
    lost_mw = _sums_of(model.source_mw, is_lost)
    lost_mw += np.take_along_axis(lost_fixed_mw, outages, axis=1)
    needed_mw = sign * (lost_mw - _worst_error(model, side, outages))
    rows = model.add_constraint(f"{side.direction}_for_outages", left_mw + missing_mw >= needed_mw)
    label = f"{side.direction} reserve"
    model.requirements.append(Requirement(rows, label, outages=outages, per_lost_mw=sign))


def _follow_rule(model: Model, side: _Side) -> None:
    """One requirement for the whole system."""
    study = model.study
    load_mw = study.load_mw[model.periods]
    held_mw = side.total_mw + model.shortfalls.add(model.periods, side.direction)
    label = f"{side.direction} reserve by rule"
    if study.schedule.rule == "3+5":
        plants_mw = model.source_mw[:, model.problem.unit_count :].sum()
        plants_mw += study.sites.forecast_mw[model.periods].sum(axis=1)
        shares_mw = WIND_AND_SOLAR_SHARE * plants_mw + LOAD_SHARE * load_mw.clip(min=0).sum(axis=1)
        rows = model.add_constraint(f"{side.direction}_for_shares", held_mw >= shares_mw[:, None])
        model.requirements.append(Requirement(rows, label, LOAD_SHARE * (load_mw >= 0)))
        return
    secured_mw = load_mw * np.isin(range(load_mw.shape[1]), study.secured_load_buses)
    largest_load_mw = secured_mw.max(axis=1, initial=0)
    is_largest = (np.arange(load_mw.shape[1]) == secured_mw.argmax(axis=1)[:, None]) & (
        secured_mw > 0
    )
    lost_mw = model.output_mw + side.reserve_mw if side.is_up else largest_load_mw[:, None]
    rows = model.add_constraint(f"{side.direction}_for_largest_loss", held_mw >= lost_mw)
    model.requirements.append(Requirement(rows, label, None if side.is_up else 1.0 * is_largest))
    if study.schedule.rule == "99%":
        error_mw = _quantile(model, side)[:, None]
        rows = model.add_constraint(f"{side.direction}_for_error", held_mw >= error_mw)
        model.requirements.append(Requirement(rows, label))


def _worst_error(model: Model, side: _Side, outages: Ints) -> Linear | Floats:
    """The total, for each of ``outages`` [period, row]."""
    problem = model.problem
    knot = LOW if side.is_up else HIGH
    by_hour = list(zip(model.periods, outages, strict=True))
    if not model.bound_shares:
        return np.array([problem.knots_mw(hour)[own, knot] for hour, own in by_hour])
    slopes_mw = [np.array(problem.knot_slopes_mw(hour, knot))[:, own] for hour, own in by_hour]
    per_low_mw, per_high_mw = np.stack(slopes_mw, axis=1)
    low_share, high_share = model.bound_shares
    total: Linear = low_share[:, None] * per_low_mw + high_share[:, None] * per_high_mw
    return total.sum()


def _quantile(model: Model, side: _Side) -> Linear | Floats:
    """[period] the size of the bound on the total error."""
    bounds = model.problem.bounds
    total_mw: Floats = (-bounds.total_low_mw if side.is_up else bounds.total_high_mw)[model.periods]
    if not model.bound_shares:
        return total_mw
    by_site_mw = (-bounds.low_mw if side.is_up else bounds.high_mw)[model.periods]
    shares = by_site_mw / by_site_mw.sum(axis=1, keepdims=True).clip(min=1e-300)
    parts_mw: Floats = shares * total_mw[:, None]
    low_share, high_share = model.bound_shares
    return ((low_share if side.is_up else high_share) * parts_mw).sum()


def _sums_of(variables: Linear, is_counted: Bools) -> Linear:
    """[period, row] from variables [period, column] and ``is_counted`` [row, column]."""
    counted_first = np.argsort(~is_counted, axis=1, kind="stable")
    which = counted_first[:, : is_counted.sum(axis=1).max()]
    return (variables[:, which] * np.take_along_axis(is_counted, which, axis=1)).sum()
