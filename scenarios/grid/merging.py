"""Buses that a closed switch or a branch with no reactance joins become one bus."""

from dataclasses import replace

import numpy as np
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_gen as gn
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scenarios.arrays import Bools, Floats, Ints
from scenarios.grid.model import AcCase

_DEMANDS = [bs.PD, bs.QD, bs.GS, bs.BS]


def groups(count: int, pairs: Ints) -> Ints:
    """A label for each of ``count`` buses. Those that ``pairs`` connect have the same."""
    links = sparse.coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), (count, count))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


def merged_numbers(bus: Floats, pairs: Ints) -> dict[int, int]:
    """For each bus that is merged into another, that one's number. ``pairs`` are rows of ``bus``.

    The bus with the largest load gives its number to the group, or else the first one.
    """
    group_of = groups(len(bus), pairs)
    numbers = bus[:, bs.BUS_I].astype(np.int64).tolist()
    number_of_group: dict[int, int] = {}
    for row in np.argsort(-np.abs(bus[:, bs.PD]), kind="stable"):
        number_of_group.setdefault(group_of[row], numbers[row])
    return {
        number: number_of_group[group]
        for number, group in zip(numbers, group_of, strict=True)
        if number != number_of_group[group]
    }


def merged_case(case: AcCase, merged_into: dict[int, int], couplers: Bools) -> AcCase:
    """Every row stays. The merged buses and the ``couplers`` [branch] go out of service."""
    bus = case.bus.copy()
    row_of = {int(number): row for row, number in enumerate(bus[:, bs.BUS_I])}
    for number, other in merged_into.items():
        gone = bus[row_of[number]]
        kept = bus[row_of[other]]
        kept[_DEMANDS] += gone[_DEMANDS]
        kept[bs.BUS_TYPE] = max(kept[bs.BUS_TYPE], gone[bs.BUS_TYPE])  # REF before PV before PQ
        gone[_DEMANDS] = 0
        gone[bs.BUS_TYPE] = bs.NONE
    branch = _renumbered(case.branch, [br.F_BUS, br.T_BUS], merged_into)
    branch[couplers, br.BR_STATUS] = 0
    gen = _renumbered(case.gen, [gn.GEN_BUS], merged_into)
    return replace(case, bus=bus, gen=gen, branch=branch)


def merging_notes(bus: Floats, merged_into: dict[int, int], couplers: Bools) -> list[str]:
    """``bus`` is the table before the merge."""
    if not merged_into:
        return []
    number, other = next(iter(merged_into.items()))
    notes = [
        f"{len(merged_into)} bus(es) are merged with the buses that they are joined to, first bus"
        f" {number} with bus {other}; their numbers and names still work"
    ]
    if couplers.any():
        notes.append(
            f"{couplers.sum()} branch(es) with no reactance, first branch:{couplers.argmax() + 1},"
            " join their buses and have no flow, rating or outage of their own"
        )
    loaded = np.intersect1d(bus[bus[:, bs.PD] != 0, bs.BUS_I], list(merged_into))
    for number in loaded[:1].astype(int).tolist():
        notes.append(
            f"the loads of merged buses are one element: load:{number} means all of"
            f" load:{merged_into[number]}"
        )
    return notes


def _renumbered(table: Floats, columns: list[int], merged_into: dict[int, int]) -> Floats:
    table = table.copy()
    for column in columns:
        table[:, column] = [merged_into.get(number, number) for number in table[:, column].tolist()]
    return table
