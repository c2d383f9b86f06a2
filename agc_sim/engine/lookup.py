"""A plan's lookup table, for any set of outages."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from agc_sim.engine.connections import Outages
from agc_sim.engine.kernels.records import GUARANTEED, OFF_TABLE, ON_TABLE, Codes
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.table import Rows


class LookupTable:
    """Rows and coverage go by hour. What it returns is shared, so leave it as it is."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self._plan = plan
        self._basis = plan.basis
        self._row_of = plan.outage_rows
        self._row_of_element = {min(key): row for key, row in self._row_of.items() if len(key) == 1}
        groups = (key for key in self._row_of if len(key) > 1)
        self._groups = sorted(groups, key=len, reverse=True)
        self._off = _units_off(study, plan)
        self._ever_off = frozenset[int]().union(*self._off)
        self._coverage_of_row = _coverage(study, plan)
        self._on_table = np.full(study.hours, ON_TABLE, dtype=np.int8)
        self._off_table = np.full(study.hours, OFF_TABLE, dtype=np.int8)
        self._one_row: Callable[[int], Rows] = lru_cache(512)(self._read)
        self._sum_of_rows: Callable[[tuple[int, ...]], Rows] = lru_cache(128)(self._add)
        self._hourly_rows: Callable[[Outages], Rows] = lru_cache(512)(self._rows_by_hour)
        self._hourly_coverage: Callable[[Outages, Outages], Codes] = lru_cache(4096)(
            self._coverage_by_hour
        )

    def rows(self, out: Outages) -> Rows:
        """For outages with no row of their own: their offsets added, and the latest one's factors.

        A unit is passed over in the hours in which it is off.
        """
        if self._ever_off.isdisjoint(out) or self._own_row(out) is not None:
            return self._sum_of_rows(self._rows_in_order(out))
        return self._hourly_rows(out)

    def coverage(self, out: Outages, detected: Outages, follows_table: bool) -> Codes:
        """The guarantee holds only if the steps follow the table, with nothing else disturbed."""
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

    def _rows_in_order(self, out: Outages) -> tuple[int, ...]:
        """A named group takes the place of its latest element."""
        further = [element for element in out if element not in self._basis]
        alone = self._row_of_element
        if not self._groups:
            return tuple([alone[element] for element in further if element in alone])
        row_at = {element: alone.get(element) for element in further}
        ungrouped = set(further)
        for group in self._groups:
            if group <= ungrouped:
                ungrouped -= group
                members = [element for element in further if element in group]
                row_at |= dict.fromkeys(members)
                row_at[members[-1]] = self._row_of[group]
        return tuple([row for row in row_at.values() if row is not None])

    def _read(self, row: int) -> Rows:
        return self._plan.table.rows(slice(None), row)

    def _add(self, rows: tuple[int, ...]) -> Rows:
        """The sum of the earlier rows is mostly still at hand, from before the latest outage."""
        latest = self._one_row(rows[-1] if rows else 0)
        if len(rows) < 2:
            return latest
        earlier = self._sum_of_rows(rows[:-1])
        offset_mw = earlier.offset_mw + latest.offset_mw
        return Rows(latest.d_up, latest.d_down, offset_mw, earlier.shift_mw + latest.shift_mw)

    def _rows_by_hour(self, out: Outages) -> Rows:
        effective_by_hour = [_without(out, off) for off in self._off]
        rows = Rows(*(np.empty_like(part) for part in self._one_row(0)))
        for effective in set(effective_by_hour):
            hours = [hour for hour, other in enumerate(effective_by_hour) if other == effective]
            summed = self._sum_of_rows(self._rows_in_order(effective))
            for part, found in zip(rows, summed, strict=True):
                part[hours] = found[hours]
        return rows

    def _coverage_by_hour(self, out: Outages, detected: Outages) -> Codes:
        coverage = self._off_table.copy()
        for hour, off in enumerate(self._off):
            effective = _without(out, off)
            is_known = effective == _without(detected, off)
            holds_basis = (self._basis - off).issubset(effective)
            if is_known and holds_basis and frozenset(effective) - self._basis in self._row_of:
                coverage[hour] = ON_TABLE
        return coverage


def _without(out: Outages, off: frozenset[int]) -> Outages:
    return tuple([element for element in out if element not in off])


def _units_off(study: Study, plan: Plan) -> list[frozenset[int]]:
    """By hour, the elements that are units which are off. Their outages change nothing."""
    return [
        frozenset((study.system.first_unit + np.flatnonzero(~is_running)).tolist())
        for is_running in study.fleet.has_capacity & plan.on
    ]


def _coverage(study: Study, plan: Plan) -> Codes:
    """[row, hour] GUARANTEED where the scheduler's check holds with no accepted overload."""
    hours, rows = plan.table.shift_mw.shape
    coverage = np.full((rows, hours), ON_TABLE if plan.basis else GUARANTEED, dtype=np.int8)
    coverage[plan.accepted.outage, plan.accepted.hour] = ON_TABLE
    if (study.security.ratings_mw < plan.study.security.ratings_mw).any():
        coverage[1:] = ON_TABLE  # It was checked against looser ratings after an outage.
    return coverage
