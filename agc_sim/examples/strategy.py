"""Try it: agc-sim compare study.toml --strategy lookup --strategy strategy.py:Hybrid"""

import agc_sim


class Hybrid(agc_sim.Strategy):
    """The table for one outage. For more, shares in proportion to the reserves that are left."""

    memoryless = True

    def rows(self, now: agc_sim.Situation) -> agc_sim.Rows:
        if len(now.outages) <= 1:
            return now.table()
        up = now.reserve_up_mw + 1e-9  # [hour, unit]
        down = now.reserve_down_mw + 1e-9
        d_up = up / up.sum(axis=1)[:, None]
        d_down = down / down.sum(axis=1)[:, None]
        return agc_sim.Rows(d_up, d_down, shift_mw=-now.lost_mw)
