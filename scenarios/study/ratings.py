"""The branches' ratings, as the [grid] section changes them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pypower import idx_brch as br

from scenarios.arrays import Floats
from scenarios.errors import suggest
from scenarios.grid.model import Grid
from scenarios.study.context import Context
from scenarios.study.schema import GridSection


def apply_ratings(context: Context, section: GridSection, grid: Grid) -> Grid:
    ratings_mw = grid.branches.ratings_mw * section.rating_scale
    if section.copper_plate:
        ratings_mw = np.full(ratings_mw.shape, np.inf)
    return with_own_ratings(context, with_ratings(grid, ratings_mw), section.rating_mw)


def with_ratings(grid: Grid, ratings_mw: Floats) -> Grid:
    return replace(grid, branches=replace(grid.branches, ratings_mw=ratings_mw))


def with_own_ratings(context: Context, grid: Grid, rating_mw: Mapping[str, float]) -> Grid:
    """Each is a branch's rating A. Its other two keep their proportion to that."""
    ratings_mw = grid.branches.ratings_mw.copy()
    ids = [f"branch:{number}" for number in grid.branches.number]
    alone = set(grid.rated_alone)
    for name, mw in rating_mw.items():
        with context.at(f"grid.rating_mw.{name}"):
            id = grid.names.id_of(name, ["branch"])
            if id not in ids:
                raise ValueError(f"is no branch in service; {suggest(id, ids)}")
        own_mw = ratings_mw[ids.index(id)]
        own_mw[:] = mw * own_mw / own_mw[0] if np.isfinite(own_mw[0]) else mw
        alone.add(int(id.removeprefix("branch:")))
    return replace(with_ratings(grid, ratings_mw), rated_alone=tuple(sorted(alone)))


def scaled_anew(context: Context, grid: Grid, scale: float) -> Grid:
    """With this in place of its ``rating_scale``."""
    ratings_mw = grid.branches.ratings_mw
    is_scaled = np.isfinite(ratings_mw)
    is_scaled[np.isin(grid.branches.number, grid.rated_alone)] = False
    if not is_scaled.any():
        problem = "changes nothing, since no branch has a rating from the case"
        raise context.error("grid.rating_scale", f"{problem}; give grid.rating_mw")
    of_case_mw = grid.ac.branch[grid.branches.number - 1][:, [br.RATE_A, br.RATE_B, br.RATE_C]]
    return with_ratings(grid, np.where(is_scaled, of_case_mw * scale, ratings_mw))
