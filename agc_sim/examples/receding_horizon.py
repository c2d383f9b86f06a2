"""Try it: agc-sim compare study.toml --strategy lookup,receding_horizon.py:RecedingHorizon

When the table would leave an overload or a shortage, a linear program plans the next hours. Only
its first step is applied, and it plans again when the base points, the wind or the grid change.
To stay short, the plan assumes that:

- outages last, and the forecast error decays;
- any change in net load, which is load less wind, is spread over the loads by their size;
- every unit costs the same to move, has no ramp limit, and keeps its present range;
- a store loses nothing in charging, and has room for whatever is planned.

It starts no units and caps no wind. With dynamics it leaves everything to the AGC.
"""

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import agc_sim

Floats = NDArray[np.float64]
NEGLIGIBLE_MW = 1e-3


class RecedingHorizon(agc_sim.Strategy):
    hours_ahead = 4  # after the present one
    lost_load_price = 10_000.0  # Prices are per MWh.
    overload_price = 1_000.0
    move_price = 1.0  # away from the schedule
    discount = 0.9  # per hour, since a later harm may never come
    error_decay = 0.7  # the share of the error that is left after an hour
    efficiency = 0.9  # of a store, as it discharges

    def start(self) -> None:
        self.planned_for: object = None

    def act(self, now: agc_sim.Situation) -> agc_sim.Action | None:
        if now.measured is not None:  # There are dynamics.
            return None
        table_mw, flows_mw = now.preview()
        shortage_mw = now.lost_mw[now.hour] - now.error_mw - table_mw.sum()
        overload_mw = np.abs(flows_mw) - now.ratings_mw
        if max(shortage_mw, overload_mw.max(initial=0)) < NEGLIGIBLE_MW:
            self.planned_for = None
            return agc_sim.Action()
        range_mw = now.range_mw * now.running
        conditions = (now.hour, now.outages, shortage_mw, *overload_mw, *range_mw.flat)
        conditions += tuple(now.base_points_mw)
        if conditions == self.planned_for:
            return None  # Nothing has changed, so the last action stands.
        self.planned_for = conditions
        return self.plan(now, now.scheduled_mw + table_mw, flows_mw)

    def plan(self, now: agc_sim.Situation, table_mw: Floats, flows_mw: Floats) -> agc_sim.Action:
        """``table_mw`` and ``flows_mw`` are the outputs and flows that the table would give now."""
        # The steps are the rest of this hour, then whole hours. Only a store links them.
        hours_ahead = self.hours_ahead if now.stored_mwh else 0
        hours = np.arange(len(now.p_mw))[now.hour : now.hour + hours_ahead + 1]
        ahead_h = hours - now.hour
        length_h = np.ones(len(hours))
        length_h[0] -= now.time_s % 3600 / 3600
        scheduled_mw = now.p_mw[hours]
        error_mw = now.error_mw * self.error_decay**ahead_h
        net_load_mw = scheduled_mw.sum(axis=1) + now.lost_mw[hours] - error_mw

        # Arrays go by [step, unit], [step, load] or [step, branch].
        output = cp.Variable(scheduled_mw.shape, bounds=unit_ranges_mw(now, hours))
        load_mw = np.tile(now.load_mw.clip(min=0), (len(hours), 1))
        shed = cp.Variable(load_mw.shape, bounds=[0, load_mw])

        constraints = [cp.sum(output, axis=1) + cp.sum(shed, axis=1) == net_load_mw]
        for store, stored_mwh in now.stored_mwh.items():
            given_mwh = cp.multiply(length_h, output[:, now.units.index(store)])
            constraints.append(cp.cumsum(given_mwh) <= self.efficiency * stored_mwh)

        # Flows are the table's, plus changes. The table spreads its own shortage over the loads.
        load_share = load_mw[0] / max(load_mw[0].sum(), NEGLIGIBLE_MW)
        more_load_mw = np.outer(net_load_mw - table_mw.sum(), load_share)
        change = cp.hstack([output - table_mw[None], shed - more_load_mw])
        ptdf = np.vstack([now.sensitivity, load_ptdf(now)])

        weight_h = length_h * self.discount**ahead_h
        cost = self.lost_load_price * cp.sum(weight_h @ shed)
        cost += self.move_price * cp.sum(weight_h @ cp.abs(output - scheduled_mw))
        is_priced = np.zeros(len(now.branches), dtype=bool)
        while True:  # For speed, a branch enters the problem only once a solution overloads it.
            problem = cp.Problem(cp.Minimize(cost), constraints)
            problem.solve(solver=cp.HIGHS, canon_backend=cp.SCIPY_CANON_BACKEND)
            if problem.status != cp.OPTIMAL:  # as when the units' minimum outputs exceed the load
                return agc_sim.Action()
            peak_mw = np.abs(flows_mw + change.value @ ptdf).max(axis=0)
            is_new = (peak_mw > now.ratings_mw + NEGLIGIBLE_MW) & ~is_priced
            if not is_new.any():
                break
            flows = flows_mw[None, is_new] + change @ ptdf[:, is_new]
            overload = cp.Variable(flows.shape, nonneg=True)
            limit = now.ratings_mw[None, is_new] + overload
            constraints += [flows <= limit, flows >= -limit]
            cost += self.overload_price * cp.sum(weight_h @ overload)
            is_priced |= is_new

        shed_mw = dict(zip(now.loads, shed.value[0], strict=True))
        return agc_sim.Action(
            correction_mw=output.value[0] - now.scheduled_mw,
            shed_mw={load: mw for load, mw in shed_mw.items() if mw > NEGLIGIBLE_MW},
        )


def unit_ranges_mw(now: agc_sim.Situation, hours: NDArray[np.int_]) -> list[Floats]:
    """The least and the most by [step, unit]. Later hours also allow what their schedule does."""
    least_now_mw, most_now_mw = now.range_mw * now.running
    least_mw = np.minimum(least_now_mw, (now.p_mw - now.reserve_down_mw)[hours])
    most_mw = np.maximum(most_now_mw, (now.p_mw + now.reserve_up_mw)[hours])
    least_mw[0] = least_now_mw
    most_mw[0] = most_now_mw
    return [least_mw, most_mw]


def load_ptdf(now: agc_sim.Situation) -> Floats:
    """[load, branch] flow per MW shed, without the units giving way as in ``load_sensitivity``."""
    reserve_mw = now.reserve_down_mw[now.hour]
    weight = reserve_mw if reserve_mw.any() else now.p_mw[now.hour].clip(min=0)
    of_units = weight @ now.sensitivity / max(weight.sum(), NEGLIGIBLE_MW)
    return np.asarray(now.load_sensitivity + of_units)
