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
    first_per_h = slopes[:, 0] * model.output_mw + units.intercepts[:, 0] * model.on
    model.add_hourly_cost("first_pieces", first_per_h)

    unit, before = np.nonzero(np.diff(slopes, axis=1))
    later = (unit, before + 1)
    bent, position = np.unique(unit, return_inverse=True)
    extra_per_h = model.add_variables("extra_per_h", np.full(model.on[:, bent].shape, np.inf))
    pieces = slopes[later] * model.output_mw[:, unit] + units.intercepts[later] * model.on[:, unit]
    model.add_constraint("later_pieces", pieces - first_per_h[:, unit] <= extra_per_h[:, position])
    model.add_hourly_cost("later_pieces", extra_per_h)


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
