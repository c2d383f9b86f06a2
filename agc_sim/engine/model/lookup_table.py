"""Which rows of a plan's lookup table apply, for any set of outages."""

from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

import numpy as np

from agc_sim.engine.kernels.common.records import (
    GUARANTEED,
    NO_ROW,
    OFF_TABLE,
    ON_TABLE,
    ROW,
    Codes,
    SetPoints,
)
from agc_sim.engine.model.topology import Outages
from scenarios.arrays import Floats, Ints
from scenarios.records import table
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.table import Rows, Table

_FIRST_ROW = np.zeros((1, 1), dtype=np.int64)
_ONLY_AN_OFFSET = table(ROW, d_up=[[0]], d_down=0, offset=1, shift_mw=0.0)


class Lookup(Protocol):
    def set_points(self, out: Outages, /) -> SetPoints: ...

    def coverage(self, out: Outages, detected: Outages, follows_table: bool) -> Codes: ...


class RowOrder:
    """The rows for outages that have none of their own. The table was made without ``basis``."""

    def __init__(self, basis: frozenset[int], row_of: dict[frozenset[int], int]) -> None:
        self._basis = basis
        self._row_of = row_of
        self._row_of_element = {min(key): row for key, row in row_of.items() if len(key) == 1}
        self._groups = sorted((key for key in row_of if len(key) > 1), key=len, reverse=True)

    def rows_in_order(self, out: Outages) -> list[int]:
        """A named group takes the place of its latest element. Row 0 is that for no outage."""
        further = [element for element in out if element not in self._basis] if self._basis else out
        alone = self._row_of_element
        if not self._groups:
            return [alone[element] for element in further if element in alone] or [0]
        row_at = {element: alone.get(element) for element in further}
        ungrouped = set(further)
        for group in self._groups:
            if group <= ungrouped:
                ungrouped -= group
                members = [element for element in further if element in group]
                row_at |= dict.fromkeys(members)
                row_at[members[-1]] = self._row_of[group]
        return [row for row in row_at.values() if row is not None] or [0]


class LookupTable:
    """What it returns is shared, so leave it as it is."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self._intact = set_points_of_table(plan.table)
        self._basis = plan.basis
        self._row_of = plan.outage_rows
        self._rows_in_order = RowOrder(plan.basis, plan.outage_rows).rows_in_order
        self._sets_off, self._set_of_hour = _units_off(study, plan)
        self._ever_off = frozenset[int]().union(*self._sets_off)
        self._coverage_of_row = _coverage(study, plan)
        self._on_table = np.full(study.hours, ON_TABLE, dtype=np.int8)
        self._off_table = np.full(study.hours, OFF_TABLE, dtype=np.int8)
        self.set_points: Callable[[Outages], SetPoints] = lru_cache(512)(self._set_points)
        self._hourly_coverage: Callable[[Outages, Outages], Codes] = lru_cache(512)(
            self._coverage_by_hour
        )

    def _set_points(self, out: Outages) -> SetPoints:
        """Outages with no row of their own get a row each, but not a unit while it is off."""
        if self._ever_off.isdisjoint(out) or self._own_row(out) is not None:
            in_force = np.array([self._rows_in_order(out)], dtype=np.int64)
        else:
            in_force = self._rows_by_hour(out)
        return SetPoints(self._intact.table, self._intact.vectors, in_force)

    def coverage(self, out: Outages, detected: Outages, follows_table: bool) -> Codes:
        """[hour] The guarantee holds only if the steps follow the table, undisturbed."""
        row = self._own_row(out) if detected == out else None
        if row is not None:
            return self._coverage_of_row[row] if follows_table else self._on_table
        if self._ever_off.isdisjoint((*out, *detected, *self._basis)):
            return self._off_table
        return self._hourly_coverage(out, detected)

    def _own_row(self, out: Outages) -> int | None:
        if not self._basis.issubset(out):
            return None
        return self._row_of.get(frozenset(out) - self._basis)

    def _rows_by_hour(self, out: Outages) -> Ints:
        by_set = np.full((len(self._sets_off), len(out)), NO_ROW)
        for position, off in enumerate(self._sets_off):
            rows = self._rows_in_order(_without(out, off))
            by_set[position, : len(rows)] = rows
        return by_set[self._set_of_hour]

    def _coverage_by_hour(self, out: Outages, detected: Outages) -> Codes:
        by_set = np.full(len(self._sets_off), OFF_TABLE, dtype=np.int8)
        for position, off in enumerate(self._sets_off):
            effective = _without(out, off)
            is_known = effective == _without(detected, off)
            holds_basis = (self._basis - off).issubset(effective)
            if is_known and holds_basis and frozenset(effective) - self._basis in self._row_of:
                by_set[position] = ON_TABLE
        return by_set[self._set_of_hour]


def _without(out: Outages, off: frozenset[int]) -> Outages:
    return tuple([element for element in out if element not in off])


def _units_off(study: Study, plan: Plan) -> tuple[list[frozenset[int]], Ints]:
    """The distinct sets of units that are off, as elements, and which one each hour has."""
    is_off = ~(study.fleet.has_capacity & plan.on)
    distinct, set_of_hour = np.unique(is_off, axis=0, return_inverse=True)
    sets = [frozenset((study.system.first_unit + np.flatnonzero(off)).tolist()) for off in distinct]
    return sets, set_of_hour.ravel()


def _coverage(study: Study, plan: Plan) -> Codes:
    """[row, hour] GUARANTEED where the scheduler's check holds with no accepted overload."""
    hours, rows = plan.table.shift_mw.shape
    is_guaranteed = not (plan.basis or plan.study.schedule.is_by_rule)
    coverage = np.full((rows, hours), GUARANTEED if is_guaranteed else ON_TABLE, dtype=np.int8)
    coverage[plan.accepted.outage, plan.accepted.hour] = ON_TABLE
    coverage[:, ~plan.secure_hours] = ON_TABLE
    if (study.security.full_ratings_mw < plan.study.security.ratings_mw).any():
        coverage[1:] = ON_TABLE  # It was checked against looser ratings after an outage.
    if study.grid.links != plan.study.grid.links:
        coverage[1:] = ON_TABLE  # Older files do not say where their DC lines end.
    return coverage


def set_points_of_table(lookup: Table) -> SetPoints:
    """Those for the intact grid."""
    d_up, d_down, offset = np.moveaxis(lookup.index, -1, 0)
    rows = table(ROW, d_up=d_up, d_down=d_down, offset=offset, shift_mw=lookup.shift_mw)
    return SetPoints(rows, np.ascontiguousarray(lookup.vectors), _FIRST_ROW)


def set_points_of_rows(rows: Rows) -> SetPoints:
    """From a row for each hour."""
    hours = len(rows.shift_mw)
    d_up, d_down, offset = np.arange(3 * hours).reshape(3, hours, 1)
    by_hour = table(ROW, d_up=d_up, d_down=d_down, offset=offset, shift_mw=rows.shift_mw[:, None])
    return SetPoints(by_hour, np.vstack([rows.d_up, rows.d_down, rows.offset_mw]), _FIRST_ROW)


def constant_set_points(correction_mw: Floats) -> SetPoints:
    """They ask for this correction in every hour, whatever the error."""
    vectors = np.zeros((2, len(correction_mw)))
    vectors[1] = correction_mw
    return SetPoints(_ONLY_AN_OFFSET, vectors, _FIRST_ROW)


def rows_of_set_points(set_points: SetPoints) -> Rows:
    """A row for each hour of their table."""
    hours = np.arange(len(set_points.table))
    in_force = np.broadcast_to(set_points.in_force, (len(hours), set_points.in_force.shape[1]))
    counts = in_force != NO_ROW
    chosen = set_points.table[hours[:, None], in_force]
    latest = chosen[hours, counts.sum(axis=1) - 1]
    return Rows(
        d_up=set_points.vectors[latest["d_up"]],
        d_down=set_points.vectors[latest["d_down"]],
        offset_mw=(set_points.vectors[chosen["offset"]] * counts[..., None]).sum(axis=1),
        shift_mw=(chosen["shift_mw"] * counts).sum(axis=1),
    )
