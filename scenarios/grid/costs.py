"""MATPOWER cost rows as a quadratic term and the upper envelope of some lines."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats

PIECEWISE = 1
POLYNOMIAL = 2

# Published curves are often rounded into slight non-convexity. Up to this share of the curve's
# largest cost, the convex hull stands in for it.
HULL_TOLERANCE = 0.01


class Curve(NamedTuple):
    quadratic: float
    slopes: Floats
    intercepts: Floats
    hull_gap: float = 0.0


NO_COST = Curve(np.nan, np.zeros(1), np.zeros(1))


def read_curve(row: Floats) -> Curve:
    """One ``gencost`` row. Raises ValueError with the fault and its fix."""
    model = row[0]
    count = int(row[3]) if np.isfinite(row[3]) else -1
    width = 2 * count if model == PIECEWISE else count
    values = row[4 : 4 + width]
    if count < 0 or len(values) < width or not np.isfinite(values).all():
        raise ValueError("its cost row holds fewer numbers than NCOST announces; complete it")
    if model == POLYNOMIAL:
        return _polynomial(values)
    if model == PIECEWISE:
        return _piecewise(values[0::2], values[1::2])
    raise ValueError(f"cost model {model:g} is unknown; use 1 (piecewise) or 2 (polynomial)")


def _polynomial(coefficients: Floats) -> Curve:
    if coefficients[:-3].any():
        raise ValueError("its cost is cubic or higher; give a quadratic or piecewise-linear one")
    quadratic, slope, constant = np.concatenate([np.zeros(3), coefficients])[-3:]
    if quadratic < 0:
        raise ValueError("its quadratic cost is negative, so not convex; make it 0 or more")
    return Curve(float(quadratic), np.array([slope]), np.array([constant]))


def _piecewise(p_mw: Floats, cost: Floats) -> Curve:
    if len(p_mw) == 0 or (np.diff(p_mw) < 0).any():
        raise ValueError("its cost points are not in rising order of MW; sort them")
    hull: list[int] = []
    for point in np.unique(p_mw, return_index=True)[1]:
        while len(hull) >= 2 and _above_chord(p_mw, cost, hull[-2], hull[-1], point):
            hull.pop()
        hull.append(point)
    x = p_mw[hull]
    y = cost[hull]
    if len(hull) == 1:
        return Curve(0.0, np.zeros(1), y)
    gap = float(np.abs(cost - np.interp(p_mw, x, y)).max() / max(np.abs(cost).max(), 1e-9))
    if gap > HULL_TOLERANCE:
        raise ValueError(f"its piecewise cost is {gap:.1%} off convex; give it rising slopes")
    slopes = np.diff(y) / np.diff(x)
    return Curve(0.0, slopes, y[:-1] - slopes * x[:-1], gap)


def _above_chord(x: Floats, y: Floats, left: int, middle: int, right: int) -> bool:
    rise = y[right] - y[left]
    run = x[right] - x[left]
    return bool((y[middle] - y[left]) * run >= rise * (x[middle] - x[left]))


def stack(pieces: list[Floats]) -> Floats:
    """Rows of unequal length as one table. Repeating a line leaves the envelope as it is."""
    width = max(map(len, pieces), default=1)
    return np.array([np.pad(p, (0, width - len(p)), mode="edge") for p in pieces]).reshape(
        -1, width
    )
