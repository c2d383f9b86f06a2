"""The units' cost curves in (4): the highest of some linear pieces, plus a quadratic term."""

import numpy as np

from scheduler.formulation.model import Model
from scheduler.lp.tangents import Tangents


def add_to(model: Model) -> None:
    _add_linear_pieces(model)
    _add_quadratic_terms(model)


def _add_linear_pieces(model: Model) -> None:
    units = model.study.grid.units
    # A store pays for its discharge instead. For its net output, it could waste energy at no cost.
    slopes = np.where(units.is_store[:, None], 0.0, units.slopes)
    is_new_piece = np.diff(slopes, axis=1, prepend=np.nan) != 0
    has_rows = model.rows_for(is_new_piece.sum(axis=1) > 1)
    straight_per_h = slopes[:, 0] * model.output_mw + units.intercepts[:, 0] * model.on
    model.add_hourly_cost("straight_energy", straight_per_h[:, ~has_rows])

    is_new_piece[~has_rows] = False
    unit = np.nonzero(is_new_piece)[0]
    pieces = slopes[is_new_piece] * model.output_mw[:, unit]
    pieces += units.intercepts[is_new_piece] * model.on[:, unit]
    unbounded = np.full(model.on[:, has_rows].shape, np.inf)
    cost_per_h = model.add_variables("cost_per_h", unbounded, -unbounded)
    model.add_constraint("cost_pieces", pieces <= cost_per_h.among(has_rows)[:, unit])
    model.add_hourly_cost("linear_energy", cost_per_h)


def _add_quadratic_terms(model: Model) -> None:
    quadratic = model.study.grid.units.quadratic
    curved = np.flatnonzero(quadratic > 0)
    output_mw = model.output_mw[:, curved]
    price = model.period_h * quadratic[curved]
    if not model.tangent_count:
        model.program.add_squared_cost(output_mw, price)
        return
    min_mw = model.study.fleet.min_mw[model.periods][:, curved]
    max_mw = model.study.fleet.max_mw[model.periods][:, curved]
    touch_mw = np.linspace(min_mw, max_mw, model.tangent_count)
    model.tangents = Tangents(model.program, output_mw, model.on[:, curved], price, touch_mw)
