"""Curtailment: the approximate model that chooses caps. docs/scheduling.md gives its reasons.

As a plant's cap comes down, it first cuts off the upward errors, then the output that the downward
errors could take away, and last the firm output below that. Each of these three layers has pieces,
priced by how often the plant could give that much.
"""

import numpy as np

from scenarios.arrays import Floats
from scheduler.decision import Decision
from scheduler.formulation.merit_order import marginal_price
from scheduler.formulation.model import Model
from scheduler.lp.expressions import Linear
from scheduler.problem import TOLERANCE_MW, Problem

_PIECES = 6
_TIE_BREAK = 1e-4  # a MW: where nothing else tells, the cap stays high


def add_to(model: Model) -> None:
    """With the caps given, the curtailment is fixed by its bounds, and nothing is added."""
    problem = model.problem
    if not problem.options.chooses_caps:
        return
    periods = model.periods
    is_area = np.tile(~model.study.sites.is_plant, (len(periods), 1))
    low_share = model.add_variables("low_bound_share", most=1.0, least=is_area)
    high_share = model.add_variables("high_bound_share", most=1.0, least=is_area)
    model.bound_shares = (low_share, high_share)
    forecast_mw = model.study.sites.forecast_mw[periods]
    scheduled_mw = np.minimum(forecast_mw, problem.bounds.caps_mw[periods])
    low_mw = problem.bounds.low_mw[periods]
    high_mw = problem.bounds.high_mw[periods]
    firm_mw = (scheduled_mw + low_mw).clip(min=0)

    price = np.full(len(periods), problem.settings.curtailment_price or 0.0)
    # Wind above the forecast saves fuel too, which the dispatch at the forecast does not show.
    with_fuel = price + marginal_price(problem, periods).clip(min=0)
    upward = _layer(model, "upward", (scheduled_mw, scheduled_mw + high_mw), with_fuel)
    uncertain = _layer(model, "uncertain", (firm_mw, scheduled_mw), price)
    firm = _layer(model, "firm", (np.zeros(firm_mw.shape), firm_mw), price)
    site_mw = model.source_mw[:, problem.unit_count :]
    model.add_constraint("curtailment", site_mw == scheduled_mw - forecast_mw - uncertain - firm)
    model.add_constraint("high_bound", high_share * high_mw == high_mw - upward)
    model.add_constraint("low_bound", low_share * low_mw == low_mw + uncertain)
    # This is the nearest that a linear model gets to the layers' order.
    model.add_constraint("high_bound_first", high_share <= low_share)
    if problem.options.one_sided is None:
        model.least_error_mw = _add_least_total(model)


def _add_least_total(model: Model) -> Linear:
    """[period] no more than the least total error that passes the caps.

    ``least_total_point`` solves a small LP for that. This is its dual.
    """
    bounds = model.problem.withstood
    low_mw = bounds.low_mw[model.periods]
    high_mw = bounds.high_mw[model.periods]
    low_share, high_share = model.bound_shares
    slope = model.add_variables("marginal_slope", np.ones((len(low_mw), 1)))
    part_mw = model.add_variables("part_of_least_total_mw", np.full(low_mw.shape, np.inf), -np.inf)
    model.add_constraint("part_at_low_bound", part_mw <= low_mw * (low_share - slope))
    model.add_constraint("part_at_high_bound", part_mw <= high_mw * (high_share - slope))
    total_mw = model.add_variables("least_total_mw", np.zeros(len(low_mw)), -np.inf)
    of_bound_mw = slope[:, 0] * bounds.total_low_mw[model.periods]
    model.add_constraint("least_total", total_mw <= of_bound_mw + part_mw.sum())
    return total_mw


def _layer(model: Model, name: str, ends_mw: tuple[Floats, Floats], price: Floats) -> Linear:
    """[period, site] the MW cut off between two outputs, at a ``price`` [period] a MWh lost."""
    study = model.study
    edges_mw = np.linspace(*ends_mw, _PIECES + 1)
    withheld_mw = np.array([study.withheld_mw(cap_mw, model.periods) for cap_mw in edges_mw])
    width_mw = np.moveaxis(np.diff(edges_mw, axis=0), 0, -1) * study.sites.is_curtailable[:, None]
    chance = np.moveaxis(-np.diff(withheld_mw, axis=0), 0, -1) / width_mw.clip(min=1e-9)
    pieces = model.add_variables(f"{name}_curtailment_mw", width_mw)
    expected_price = price[:, None, None] * chance.clip(0, 1) + _TIE_BREAK
    model.add_hourly_cost(f"{name}_curtailment", expected_price * pieces)
    return pieces.sum()


def order_layers(model: Model) -> bool:
    """Cut off all upward errors where the last solution curtails. False if it did so itself."""
    problem = model.problem
    _, high_share = model.bound_shares
    value = model.program.value
    at_cap_mw = problem.output_limits_mw(model.periods)[1][:, problem.unit_count :]
    is_curtailed = value(model.source_mw[:, problem.unit_count :]) < at_cap_mw - TOLERANCE_MW
    has_upward = value(high_share) * problem.withstood.high_mw[model.periods] > TOLERANCE_MW
    model.program.set_bounds(high_share[is_curtailed & has_upward], 0.0, 0.0)
    return bool((is_curtailed & has_upward).any())


def free_layers(model: Model) -> None:
    """Undo ``order_layers``."""
    _, high_share = model.bound_shares
    model.program.set_bounds(high_share[:, model.study.sites.is_plant], 0.0, 1.0)


def caps_of(problem: Problem, hour: int, decision: Decision) -> Floats:
    """[site] the caps of a solution. Each keeps the output within the range that it assumed."""
    assert decision.bound_shares
    forecast_mw = problem.study.sites.forecast_mw[hour]
    cap_mw = problem.bounds.caps_mw[hour]
    scheduled_mw = (forecast_mw + decision.output_mw[problem.unit_count :]).clip(min=0)
    high_mw = problem.bounds.high_mw[hour]
    is_curtailed = scheduled_mw < np.minimum(forecast_mw, cap_mw) - TOLERANCE_MW
    cuts_upward_errors = (1 - decision.bound_shares.high) * high_mw > TOLERANCE_MW
    cap_mw = np.where(
        cuts_upward_errors, scheduled_mw + decision.bound_shares.high * high_mw, cap_mw
    )
    return np.asarray(np.where(is_curtailed, scheduled_mw, cap_mw))
