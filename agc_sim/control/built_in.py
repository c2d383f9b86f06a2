"""The built-in strategies. They use the same interface as a user's."""

import numpy as np
from scipy import sparse

from agc_sim.control.strategy import Situation, Strategy
from agc_sim.engine.kernels.records import VIOLATION_MW
from scenarios.arrays import Floats
from scheduler import small_programs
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


class Redispatch(Strategy):
    """The least overload that any correction within the reserves allows, by an LP at each step.

    Of the corrections that reach it, the one nearest to the table's is taken.
    """

    name = "redispatch"
    memoryless = True

    def correction(self, now: Situation) -> Floats:
        table = Rows(*(part[now.hour] for part in now.table()))
        given, flows = now.preview(table.correction_mw(now.error_mw))
        ratings = now.ratings_mw
        low = -now.reserve_down_mw[now.hour]
        high = now.reserve_up_mw[now.hour]
        if (np.abs(flows) <= ratings + VIOLATION_MW).all():
            return given
        effect = now.sensitivity
        span = high - low
        reach = span @ np.abs(effect - span @ effect / max(span.sum(), 1e-300))
        sign, line = np.nonzero(np.array([flows, -flows]) + reach > ratings)
        matrix = (1 - 2 * sign)[:, None] * effect[:, line].T
        room = ratings[line] - (1 - 2 * sign) * flows[line] + matrix @ given
        box = np.minimum(low, given)[None], np.maximum(high, given)[None], np.array([given.sum()])
        program = small_programs.Program(*box, sparse.csr_array(matrix), room, line)
        best = small_programs.least_overload(small_programs.new_highs(), program)[0]
        room = np.maximum(room, matrix @ best[0] + 1e-9)
        near = small_programs.nearest(program._replace(room=room), given[None])
        return np.asarray((near if (matrix @ near[0] <= room + 1e-6).all() else best)[0])


BUILT_IN: dict[str, type[Strategy]] = {
    "lookup": Lookup,
    "fixed": Fixed,
    "redispatch": Redispatch,
    "reschedule": Reschedule,
}
