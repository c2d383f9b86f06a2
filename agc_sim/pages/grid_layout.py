"""Where to draw each bus."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from scenarios.arrays import Floats, Ints
from scenarios.grid.model import Grid

PIVOTS = 100
REFINED_UP_TO = 600


def positions(grid: Grid) -> Floats:
    """[bus, 2] on a canvas 1000 wide: the case's own coordinates, or else by distance in hops."""
    if np.isfinite(grid.buses.position).all():
        places = _spread_out(grid, grid.buses.position * [1, -1])
    else:
        places = _by_hops(grid)
    places = places - places.min(axis=0)
    return np.asarray(40 + places * [920, 620] / places.max(axis=0).clip(min=1e-9))


def _hops(grid: Grid, sources: Ints) -> Floats:
    count = len(grid.buses)
    ends = np.array([grid.branches.from_bus, grid.branches.to_bus], np.int32)  # for SciPy 1.14
    graph = sparse.coo_array(
        (np.ones(len(grid.branches)), tuple(ends)), shape=(count, count)
    ).tocsr()
    return np.asarray(shortest_path(graph, directed=False, unweighted=True, indices=sources))


def _by_hops(grid: Grid) -> Floats:
    """Classical scaling on the distances to some pivots, then stress majorisation."""
    count = len(grid.buses)
    squares = _hops(grid, np.unique(np.linspace(0, count - 1, PIVOTS).astype(int))) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    places = np.zeros((count, 2))
    places[:, : min(2, len(sizes))] = (axes[:2] * np.sqrt(sizes[:2, None])).T
    return _refined(grid, places + np.random.default_rng(0).normal(0, 0.01, places.shape), 200)


def _spread_out(grid: Grid, places: Floats) -> Floats:
    """Keep the map's shape, but pull apart buses that lie on top of each other."""
    centred = places - places.mean(axis=0)
    scaled = centred / max(centred.std(), 1e-9) * np.sqrt(len(places)) / 3
    return _refined(grid, scaled + np.random.default_rng(0).normal(0, 0.01, places.shape), 6)


def _refined(grid: Grid, places: Floats, rounds: int) -> Floats:
    if not 1 < len(places) <= REFINED_UP_TO:
        return places
    wanted = _hops(grid, np.arange(len(places)))
    weights = np.where(wanted > 0, 1 / wanted.clip(min=1) ** 2, 0)
    for _ in range(rounds):
        apart = places[:, None] - places
        push = weights * wanted / np.linalg.norm(apart, axis=2).clip(min=1e-9)
        places = (weights @ places + (push[..., None] * apart).sum(axis=1)) / weights.sum(axis=1)[
            :, None
        ]
    return places
