"""Where to draw each bus."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from scenarios.arrays import Bools, Floats, Ints
from scenarios.grid.model import Grid

CANVAS = np.array([920.0, 620.0])
MARGIN = 40
PIVOTS = 100
REFINED_UP_TO = 600


def positions(grid: Grid) -> Floats:
    """[bus, 2] on a canvas 1000 wide: the case's own coordinates, or else by distance in hops."""
    is_placed = np.isfinite(grid.buses.position.sum(axis=1))
    if is_placed.mean() >= 0.5 and np.ptp(grid.buses.position[is_placed], axis=0).any():
        return _on_the_map(grid, is_placed)
    places = _by_hops(grid)
    places -= places.min(axis=0)
    return np.asarray(MARGIN + places * CANVAS / places.max(axis=0).clip(min=1e-9))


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
    return _refined(grid, places + np.random.default_rng(0).normal(0, 0.01, places.shape))


def _on_the_map(grid: Grid, is_placed: Bools) -> Floats:
    """To scale. A bus with no coordinates takes those of the nearest one that has them."""
    places = grid.buses.position.copy()
    if not is_placed.all():
        nearest = _hops(grid, np.flatnonzero(~is_placed))[:, is_placed].argmin(axis=1)
        places[~is_placed] = places[is_placed][nearest]
    are_degrees = (np.abs(places) <= [180, 80]).all()
    places *= [np.cos(np.deg2rad(places[:, 1].mean())) if are_degrees else 1.0, -1.0]
    places -= (places.min(axis=0) + places.max(axis=0)) / 2
    places /= (np.ptp(places, axis=0) / CANVAS).max()
    return np.asarray(MARGIN + CANVAS / 2 + _pulled_apart(places))


def _pulled_apart(places: Floats) -> Floats:
    """Only buses that would hide each other move."""
    if len(places) > REFINED_UP_TO:
        return places
    least = min(220 / np.sqrt(len(places)), 36)
    places = places + np.random.default_rng(0).normal(0, 0.01, places.shape)
    for _ in range(60):
        apart = places[:, None] - places
        distance = np.linalg.norm(apart, axis=2, keepdims=True).clip(min=1e-9)
        places += (apart * (least / distance - 1).clip(min=0)).sum(axis=1) / 3
        places = places.clip(-CANVAS / 2, CANVAS / 2)
    return places


def _refined(grid: Grid, places: Floats) -> Floats:
    if not 1 < len(places) <= REFINED_UP_TO:
        return places
    wanted = _hops(grid, np.arange(len(places)))
    weights = np.where(wanted > 0, 1 / wanted.clip(min=1) ** 2, 0)
    for _ in range(200):
        apart = places[:, None] - places
        push = weights * wanted / np.linalg.norm(apart, axis=2).clip(min=1e-9)
        places = (weights @ places + (push[..., None] * apart).sum(axis=1)) / weights.sum(axis=1)[
            :, None
        ]
    return places
