"""The units' ranges in pieces, by rising cost."""

import numpy as np

from agc_sim.engine.kernels.common.records import MERIT
from scenarios.arrays import Floats, Ints
from scenarios.grid.model import Units
from scenarios.records import Table, table
from scenarios.study.model import Study

QUADRATIC_PIECES = 10


def merit_order(study: Study) -> Table:
    """Each unit's first piece reaches down without end, and its last one up."""
    fleet = study.fleet
    units = study.grid.units
    pieces = [np.zeros(0, MERIT)]
    for unit in np.flatnonzero(fleet.has_capacity.any(axis=0) & ~units.is_link_end).tolist():
        edges_mw = _edges_mw(units, unit, fleet.min_mw[:, unit].min(), fleet.max_mw[:, unit].max())
        price = mean_price(units, np.full(len(edges_mw) - 1, unit), edges_mw[:-1], edges_mw[1:])
        edges_mw[[0, -1]] = -np.inf, np.inf
        pieces.append(
            table(MERIT, unit=unit, from_mw=edges_mw[:-1], to_mw=edges_mw[1:], price=price)
        )
    merit = np.concatenate(pieces).astype(MERIT)
    return merit[np.argsort(merit["price"], kind="stable")]


def mean_price(units: Units, unit: Ints, from_mw: Floats, to_mw: Floats) -> Floats:
    """Per MWh, of going from one output to the other within one straight piece of the curve."""
    middle_mw = (from_mw + to_mw) / 2
    piece = (units.slopes[unit] * middle_mw[..., None] + units.intercepts[unit]).argmax(axis=-1)
    return np.asarray(units.slopes[unit, piece] + 2 * units.quadratic[unit] * middle_mw)


def _edges_mw(units: Units, unit: int, least_mw: float, most_mw: float) -> Floats:
    steeper_by = np.diff(units.slopes[unit])
    has_kink = steeper_by != 0
    kinks_mw = -np.diff(units.intercepts[unit])[has_kink] / steeper_by[has_kink]
    even_mw = np.linspace(least_mw, most_mw, QUADRATIC_PIECES + 1 if units.quadratic[unit] else 2)
    return np.sort(np.append(even_mw, kinks_mw[(least_mw < kinks_mw) & (kinks_mw < most_mw)]))
