"""AC islands that only links join.

A *gap* is a branch with a rating of 0 between two such islands. It is the only path between them,
so its flow is what one island lacks, and its rating makes each island balance by itself.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenarios.arrays import Bools
from scenarios.grid import merging
from scenarios.grid.model import Branches, Grid
from scenarios.grid.names import by_id


def with_gaps(grid: Grid, energised: Bools, link_buses: Sequence[tuple[int, int]]) -> Grid:
    """With a gap beside each link that is the first to join two islands."""
    if not link_buses:
        return grid
    branches = grid.branches
    island = merging.groups(len(grid.buses), np.column_stack([branches.from_bus, branches.to_bus]))
    known = set(grid.buses.number[energised].tolist())
    pairs = []
    for buses in link_buses:
        if all(grid.names.bus_number(bus) in known for bus in buses):
            one, other = map(grid.position_of, buses)
            if island[one] != island[other]:
                island[island == island[other]] = island[one]
                pairs.append((one, other))
    if not pairs:
        return grid
    count = len(pairs)
    from_bus, to_bus = np.array(pairs).T
    gaps = Branches(
        number=len(grid.ac.branch) + np.arange(1, count + 1),
        from_bus=from_bus,
        to_bus=to_bus,
        susceptance_mw=np.full(count, grid.ac.base_mva),
        shift_rad=np.zeros(count),
        ratings_mw=np.zeros((count, 3)),
        is_transformer=np.zeros(count, dtype=bool),
        is_gap=np.ones(count, dtype=bool),
    )
    names = by_id("branch", ((number, "gap between AC islands") for number in gaps.number))
    return replace(grid, branches=branches.followed_by(gaps), names=grid.names.with_more(names))
