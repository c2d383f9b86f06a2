"""The built-in strategies. They use the same interface as a user's."""

import numpy as np
from scipy import sparse

from agc_sim.control.action import Action
from agc_sim.control.situation import Situation
from agc_sim.control.strategy import Strategy
from agc_sim.engine.kernels.common.records import VIOLATION_MW
from scenarios.arrays import Floats
from scheduler.lp import redispatch
from scheduler.table import Rows


class Lookup(Strategy):
    """The schedule's table."""

    name = "lookup"
    memoryless = True


class Reschedule(Lookup):
    """The table, made again after a delay for the grid as it then is."""

    name = "reschedule"
    reschedules = True


class Fixed(Strategy):
    """Today's practice: shares in proportion to the reserves, blind to the grid."""

    name = "fixed"
    memoryless = True

    def rows(self, now: Situation) -> Rows:
        up, down = (
            reserve / reserve.sum(axis=1, keepdims=True).clip(min=1e-300)
            for reserve in (now.reserve_up_mw, now.reserve_down_mw)
        )
        return Rows(up, down, shift_mw=-now.lost_mw)


class Nothing(Strategy):
    """No correction is ever asked for. With dynamics, that leaves only the governors.

    Without them the system must still balance, so the mismatch falls on the reserves that are left.
    """

    name = "nothing"
    memoryless = True
    replaces_agc = True

    def correction(self, now: Situation) -> Floats:
        return np.zeros(len(now.units))


class Redispatch(Strategy):
    """The least overload that any correction within the reserves allows, by an LP at each step.

    Of the corrections that reach it, the one nearest to the table's is taken.
    """

    name = "redispatch"
    memoryless = True

    def correction(self, now: Situation) -> Floats:
        table = Rows(*(part[now.hour] for part in now.table()))
        table_mw, flows_mw = now.preview(table.correction_mw(now.error_mw))
        if (np.abs(flows_mw) <= now.ratings_mw + VIOLATION_MW).all():
            return table_mw
        program = _flow_limits(now, table_mw, flows_mw)
        (least_mw,), _ = redispatch.least_overload(program)

        # Allow the overloads that are left, and come as near to the table as that permits.
        room_mw = np.maximum(program.room, program.matrix @ least_mw + 1e-9)
        (nearest_mw,) = redispatch.nearest(program._replace(room=room_mw), table_mw[None])
        fits = (program.matrix @ nearest_mw <= room_mw + 1e-6).all()
        return np.asarray(nearest_mw if fits else least_mw)


class Relieve(Strategy):
    """The table while it overloads nothing. Else the cheapest action that clears the lines."""

    name = "relieve"
    memoryless = True

    def act(self, now: Situation) -> Action:
        return now.relief()


def _flow_limits(now: Situation, table_mw: Floats, flows_mw: Floats) -> redispatch.Limits:
    """The corrections within the reserves and with the table's total, and the lines at risk."""
    reserves_mw = np.array([-now.reserve_down_mw[now.hour], now.reserve_up_mw[now.hour]])
    is_store = np.char.startswith(now.units, "storage:") & now.connected
    within_energy_mw = reserves_mw.clip(*(now.range_mw - now.p_mw[now.hour]))
    lowest_mw, highest_mw = np.where(is_store, within_energy_mw, reserves_mw)
    range_mw = highest_mw - lowest_mw
    ptdf = now.sensitivity  # [unit, branch]
    mean_ptdf = range_mw @ ptdf / max(range_mw.sum(), 1e-300)
    greatest_change_mw = range_mw @ np.abs(ptdf - mean_ptdf)

    both_ways_mw = np.array([flows_mw, -flows_mw])
    is_backward, line = np.nonzero(both_ways_mw + greatest_change_mw > now.ratings_mw)
    sign = np.where(is_backward, -1, 1)
    matrix = sign[:, None] * ptdf[:, line].T
    return redispatch.Limits(
        lower=np.minimum(lowest_mw, table_mw)[None],
        upper=np.maximum(highest_mw, table_mw)[None],
        sums=np.array([table_mw.sum()]),
        matrix=sparse.csr_array(matrix),
        room=now.ratings_mw[line] - sign * flows_mw[line] + matrix @ table_mw,
        pair=line,
    )


BUILT_IN: dict[str, type[Strategy]] = {
    "lookup": Lookup,
    "fixed": Fixed,
    "redispatch": Redispatch,
    "reschedule": Reschedule,
    "relieve": Relieve,
    "nothing": Nothing,
}
