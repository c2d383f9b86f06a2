"""The scheduling problem of docs/model.md, written out in CVXPY without any of agc-sim's code.

Every limit is stated for every contingency and every vertex of the error set, so it suits small
grids only. The input is a PYPOWER case and the sections of a study, with given error bounds.
Variables have a row for each hour. The units are the generators in service, then the storage units.
"""

from collections import defaultdict

import cvxpy as cp
import numpy as np
from pypower.api import makeBdc, makePTDF
from pypower.idx_brch import BR_STATUS, F_BUS, RATE_A, T_BUS
from pypower.idx_bus import BUS_I, GS, PD
from pypower.idx_cost import COST, MODEL, NCOST, POLYNOMIAL, SHUTDOWN, STARTUP
from pypower.idx_gen import GEN_BUS, GEN_STATUS, PMAX, PMIN

from tests.support import reference_reserves
from tests.support.oracle import corners, energised

MODELLED_KEYS = {
    "load": "scale",
    "wind": "bus capacity_mw forecast_mw error_low_mw error_high_mw",
    "total_error": "low_mw high_mw",
    "storage": "bus power_mw charge_mw energy_mwh efficiency initial_mwh final_mwh cost_per_mwh "
    "sustain_h up_price down_price",
    "reserves": "up_price down_price activation_min primary_price primary_hz primary_s "
    "tertiary_price tertiary_min requirement",
    "dynamics": "droop lag_s",
    "units": "ramp_mw_per_min startup_cost shutdown_cost min_up_h min_down_h on initially_off "
    "start_time_min",
    "security": "outages redispatch",
    "schedule": "method bounds commitment overload_price gap solver",
}


def solve(ppc, sections, extra_demand_mw=0.0):
    """The optimal schedule. ``extra_demand_mw``, by hour and bus, is for finite differences.

    Integer decisions are fixed for a last solve, so the result always has duals. They need linear
    or piecewise linear costs, because HiGHS solves no mixed-integer quadratic program.
    """
    study = Study(ppc, sections, extra_demand_mw)
    model = Model(study).solve()
    if model.wastes_energy():
        modes = cp.Variable(model.charge_mw.shape, boolean=True)
        model = Model(study, is_charging=modes).solve()
    if model.problem.is_mixed_integer():
        modes = None if model.is_charging is None else model.is_charging.value.round()
        model = Model(study, on=model.on.value.round(), is_charging=modes).solve()
    return model


class Study:
    """The data of the problem, with the defaults of docs/study-file.md."""

    period_h = 1
    out = ()  # the elements that are out already

    def __init__(self, ppc, sections, extra_demand_mw):
        for name, section in sections.items():
            for table in section if isinstance(section, list) else [section]:
                unknown = set(table) - set(MODELLED_KEYS.get(name, "").split())
                assert not unknown, f"the reference solver does not model {name}: {unknown}"
        self.ppc = ppc
        self.sections = sections
        self.buses = ppc["bus"][:, BUS_I]
        self.demand_mw = np.outer(sections["load"]["scale"], ppc["bus"][:, PD]) + extra_demand_mw
        self.hours = len(self.demand_mw)
        self.farms = sections.get("wind", [])
        self.stores = sections.get("storage", [])
        self.requirements = [
            {"product": "secondary", "direction": "up"} | table
            for table in self.setting("reserves", "requirement", [])
        ]
        self.free_reserve_mw = {}  # [hour, unit] by product and direction, for finite differences
        self.is_by_rule = self.setting("schedule", "method") == "rule"
        self.gen_rows = np.flatnonzero(ppc["gen"][:, GEN_STATUS])
        self.generators = [f"gen:{row + 1}" for row in self.gen_rows]
        self.units = self.generators + ids("storage", self.stores)
        self.unit_buses = [*ppc["gen"][self.gen_rows, GEN_BUS], *(s["bus"] for s in self.stores)]

    def setting(self, section, key, default=None):
        return self.sections.get(section, {}).get(key, default)

    def of_generator(self, unit, section, key, default):
        by_row = np.broadcast_to(self.setting(section, key, default), len(self.ppc["gen"]))
        return by_row[self.gen_rows[unit]]

    def at_buses(self, buses):
        """The matrix that takes MW by element to MW by bus."""
        return np.equal.outer(buses, self.buses).astype(float)

    def contingencies(self):
        branches = np.flatnonzero(self.ppc["branch"][:, BR_STATUS])
        elements = [
            *(f"branch:{row + 1}" for row in branches),
            *self.units,
            *(f"load:{bus:.0f}" for bus in self.buses[self.ppc["bus"][:, PD] != 0]),
            *ids("wind", self.farms),
        ]
        listed = self.setting("security", "outages", ["branch", "gen", "storage", "load"])
        return ["base", *(name for name in elements if {name, name.split(":")[0]} & set(listed))]

    def error_vertices(self, hour, is_connected):
        """A row for each vertex of the connected farms' errors, on each side of the breakpoint."""
        if self.is_by_rule:
            return np.zeros((1, is_connected.sum()))
        low = np.array([farm["error_low_mw"][hour] for farm in self.farms])
        high = np.array([farm["error_high_mw"][hour] for farm in self.farms])
        least, most = low.sum(), high.sum()
        if "total_error" in self.sections:
            least = self.setting("total_error", "low_mw")[hour]
            most = self.setting("total_error", "high_mw")[hour]
        # The bounds on the total include the errors of farms that are lost.
        least -= high[~is_connected].sum()
        most -= low[~is_connected].sum()
        return corners(low[is_connected], high[is_connected], least, most, kink=[0.0])


def ids(kind, elements):
    return [f"{kind}:{number}" for number in range(1, len(elements) + 1)]


class Contingency:
    """What stays connected after an outage, and PYPOWER's PTDF of that grid."""

    def __init__(self, study, name):
        out = [*study.out, name]
        live = energised(study.ppc, out)

        def connected(names, buses):
            pairs = zip(names, buses, strict=True)
            return np.array([each not in out and bus in live for each, bus in pairs], dtype=bool)

        self.name = name
        self.has_bus = np.isin(study.buses, list(live))
        self.has_load = connected([f"load:{bus:.0f}" for bus in study.buses], study.buses)
        self.has_unit = connected(study.units, study.unit_buses)
        self.has_farm = connected(ids("wind", study.farms), [farm["bus"] for farm in study.farms])
        self.has_element = np.concatenate([self.has_load, self.has_unit, self.has_farm])

        bus = study.ppc["bus"][self.has_bus]
        branch = study.ppc["branch"]
        is_closed = connected(ids("branch", branch), branch[:, F_BUS]) & (branch[:, BR_STATUS] > 0)
        branch = branch[is_closed]
        for end in (F_BUS, T_BUS):  # PYPOWER numbers the buses from 0.
            branch[:, end] = [list(bus[:, BUS_I]).index(number) for number in branch[:, end]]
        bus[:, BUS_I] = range(len(bus))
        base_mva = study.ppc["baseMVA"]
        ptdf = np.asarray(makePTDF(base_mva, bus, branch, slack=0))
        _, _, shifters_by_bus, shifters_by_branch = makeBdc(base_mva, bus, branch)
        is_rated = branch[:, RATE_A] > 0
        self.branches = np.flatnonzero(is_closed)[is_rated]
        self.rating_mw = branch[is_rated, RATE_A]
        self.ptdf = ptdf[is_rated]
        self.shifter_flow_mw = base_mva * (shifters_by_branch - ptdf @ shifters_by_bus)[is_rated]


class Model:
    """``constraints[name][key]`` is a CVXPY constraint. The key is its hour, unit or both.

    The constraints of a contingency have the key (hour, contingency).
    """

    def __init__(self, study, on=None, is_charging=None):
        self.study = study
        self.is_charging = is_charging
        self.constraints = defaultdict(dict)
        self.costs = []
        by_unit = (study.hours, len(study.units))
        self.output_mw = cp.Variable(by_unit)
        self.reserve_up_mw = cp.Variable(by_unit, nonneg=True)
        self.reserve_down_mw = cp.Variable(by_unit, nonneg=True)
        # By product and direction. "off line" is the tertiary reserve of units that are off.
        self.reserves_mw = {
            (product, direction): cp.Constant(np.zeros(by_unit))
            for product in ("primary", "tertiary", "off line")
            for direction in ("up", "down")
        }
        for table in study.requirements:
            kind = (table["product"], table["direction"])
            self.reserves_mw[kind] = cp.Variable(by_unit, nonneg=True)
            if kind == ("tertiary", "up"):
                self.reserves_mw["off line", "up"] = cp.Variable(by_unit, nonneg=True)
        self.reserves_mw["secondary", "up"] = self.reserve_up_mw
        self.reserves_mw["secondary", "down"] = self.reserve_down_mw
        self.charge_mw = cp.Variable((study.hours, len(study.stores))) if study.stores else None
        self.demand_mw = cp.Variable(study.demand_mw.shape)
        self.intact = Contingency(study, "base")

        self.add("demand", "all", self.demand_mw == study.demand_mw)
        self.add_commitment(on)
        for unit in range(len(study.generators)):
            self.add_generator(unit)
        for number in range(len(study.stores)):
            self.add_storage_unit(number)
        if study.requirements:
            reference_reserves.add_to(self)
        for name in study.contingencies():
            contingency = Contingency(study, name)
            if study.is_by_rule and self.loses_power(contingency):
                continue
            for hour in range(study.hours):
                self.add_contingency(hour, contingency)

    def add(self, name, key, constraint):
        assert key not in self.constraints[name]
        self.constraints[name][key] = constraint

    def solve(self):
        constraints = [each for by_key in self.constraints.values() for each in by_key.values()]
        self.problem = cp.Problem(cp.Minimize(cp.sum(cp.hstack(self.costs))), constraints)
        if self.problem.is_mixed_integer():
            self.objective = self.problem.solve(solver="HIGHS", mip_rel_gap=1e-9)
        else:
            self.objective = self.problem.solve(solver="CLARABEL")
        assert self.problem.status in (cp.OPTIMAL, cp.INFEASIBLE), self.problem.status
        return self

    @property
    def prices(self):
        """By hour and bus: the cost of one more MW of demand, in every constraint that has it."""
        return -self.constraints["demand"]["all"].dual_value

    def loses_power(self, contingency):
        return (contingency.has_element != self.intact.has_element).any()

    def wind_mw(self, hour, farm):
        return self.study.farms[farm]["forecast_mw"][hour]

    def links_mw(self, hour, contingency):
        """By bus: what links inject."""
        return 0

    def spinning_mw(self, direction, unit):
        """By hour: all that the unit holds while it runs."""
        products = ("primary", "secondary", "tertiary")
        return sum(self.reserves_mw[product, direction][:, unit] for product in products)

    def wastes_energy(self):
        """Whether a storage unit charges and discharges in the same hour."""
        if not self.study.stores or self.problem.status == cp.INFEASIBLE:
            return False
        discharge_mw = self.output_mw.value[:, len(self.study.generators) :] + self.charge_mw.value
        return np.minimum(self.charge_mw.value, discharge_mw).max() > 1e-5

    def add_commitment(self, on):
        study = self.study
        given = study.setting("units", "on", {})
        if on is None and study.setting("schedule", "commitment") == "optimised":
            self.on = cp.Variable((study.hours, len(study.generators)), boolean=True)
            for unit, name in enumerate(study.generators):
                if name in given:
                    self.add("given_commitment", name, self.on[:, unit] == np.array(given[name]))
                else:
                    self.add_minimum_times(unit)
            return
        if on is None:
            on = np.transpose([given.get(name, [1] * study.hours) for name in study.generators])
        self.on = cp.Constant(on)

    def was_on(self, unit):
        """By hour: the unit's commitment in the hour before."""
        off = self.study.setting("units", "initially_off")
        at_first = self.on[0, unit] if not off else float(self.study.generators[unit] not in off)
        return cp.hstack([at_first, *(self.on[hour, unit] for hour in range(self.study.hours - 1))])

    def add_minimum_times(self, unit):
        study = self.study
        on = self.on[:, unit]
        change = on - self.was_on(unit)
        min_up_h = study.of_generator(unit, "units", "min_up_h", 0)
        min_down_h = study.of_generator(unit, "units", "min_down_h", 0)
        for hour in range(study.hours):
            key = (hour, study.generators[unit])
            if min_up_h:
                self.add("minimum_up", key, on[hour : hour + min_up_h] >= change[hour])
            if min_down_h:
                self.add("minimum_down", key, 1 - on[hour : hour + min_down_h] >= -change[hour])

    def add_generator(self, unit):
        study = self.study
        row = study.gen_rows[unit]
        min_mw, max_mw = study.ppc["gen"][row, [PMIN, PMAX]]
        on = self.on[:, unit]
        self.add_output_limits(unit, min_mw * on, max_mw * on)
        self.add_ramp_limits(unit, min_mw, max_mw)

        gencost = study.ppc["gencost"]
        change = on - self.was_on(unit)
        startup_cost = study.of_generator(unit, "units", "startup_cost", gencost[:, STARTUP])
        shutdown_cost = study.of_generator(unit, "units", "shutdown_cost", gencost[:, SHUTDOWN])
        self.costs += [
            energy_cost(gencost[row], self.output_mw[:, unit], on),
            startup_cost * cp.pos(change),
            shutdown_cost * cp.neg(change),
            study.of_generator(unit, "reserves", "up_price", 1) * self.reserve_up_mw[:, unit],
            study.of_generator(unit, "reserves", "down_price", 0.5) * self.reserve_down_mw[:, unit],
        ]

    def add_output_limits(self, unit, min_mw, max_mw):
        name = self.study.units[unit]
        output_mw = self.output_mw[:, unit]
        self.add("maximum", name, output_mw + self.spinning_mw("up", unit) <= max_mw)
        self.add("minimum", name, output_mw - self.spinning_mw("down", unit) >= min_mw)

    def add_ramp_limits(self, unit, min_mw, max_mw):
        study = self.study
        name = study.units[unit]
        ramp_mw_per_min = study.of_generator(unit, "units", "ramp_mw_per_min", 0)
        if not ramp_mw_per_min:
            return
        reach_mw = ramp_mw_per_min * study.setting("reserves", "activation_min", 15)
        self.add("activation_up", name, self.reserve_up_mw[:, unit] <= reach_mw)
        self.add("activation_down", name, self.reserve_down_mw[:, unit] <= reach_mw)
        self.add_steps(unit, ramp_mw_per_min, min_mw, max_mw)

    def add_steps(self, unit, ramp_mw_per_min, min_mw, max_mw):
        study = self.study
        name = study.units[unit]
        output_mw = self.output_mw[:, unit]
        on = self.on[:, unit]
        ramp_mw = 60 * ramp_mw_per_min
        switching_mw = max(ramp_mw, min_mw)
        self.add("first_hour_on", name, output_mw <= switching_mw + max_mw * self.was_on(unit))
        for hour in range(1, study.hours):
            key = (hour, name)
            self.add("last_hour_on", key, output_mw[hour - 1] <= switching_mw + max_mw * on[hour])
            rise_mw = output_mw[hour] - output_mw[hour - 1]
            self.add("ramp_up", key, rise_mw <= ramp_mw + max_mw * (1 - on[hour - 1]))
            self.add("ramp_down", key, -rise_mw <= ramp_mw + max_mw * (1 - on[hour]))

    def add_storage_unit(self, number):
        store = self.study.stores[number]
        unit = len(self.study.generators) + number
        name = self.study.units[unit]
        max_discharge_mw = store["power_mw"]
        max_charge_mw = store.get("charge_mw", max_discharge_mw)
        self.add_output_limits(unit, -max_charge_mw, max_discharge_mw)

        charge_mw = self.charge_mw[:, number]
        discharge_mw = self.output_mw[:, unit] + charge_mw
        if self.is_charging is not None:
            max_charge_mw = max_charge_mw * self.is_charging[:, number]
            max_discharge_mw = max_discharge_mw * (1 - self.is_charging[:, number])
        self.add("least_charge", name, charge_mw >= 0)
        self.add("most_charge", name, charge_mw <= max_charge_mw)
        self.add("least_discharge", name, discharge_mw >= 0)
        self.add("most_discharge", name, discharge_mw <= max_discharge_mw)

        efficiency = store.get("efficiency", 0.9)
        initial_mwh = store.get("initial_mwh", store["energy_mwh"] / 2)
        stored_mwh = cp.Variable(self.study.hours + 1)
        gain_mwh = self.study.period_h * (efficiency * charge_mw - discharge_mw / efficiency)
        self.add("initial_energy", name, stored_mwh[0] == initial_mwh)
        self.add("stored_energy", name, stored_mwh[1:] == stored_mwh[:-1] + gain_mwh)
        self.add_final_energy(number, stored_mwh[-1], store.get("final_mwh", initial_mwh))

        # These also keep the stored energy between 0 and the capacity.
        sustain_h = store.get("sustain_h", 0.25)
        up_mwh = self.spinning_mw("up", unit) * sustain_h / efficiency
        down_mwh = self.spinning_mw("down", unit) * sustain_h * efficiency
        for when, level_mwh in {"start": stored_mwh[:-1], "end": stored_mwh[1:]}.items():
            self.add(f"sustain_up_at_{when}", name, up_mwh <= level_mwh)
            self.add(f"sustain_down_at_{when}", name, down_mwh <= store["energy_mwh"] - level_mwh)

        self.costs += [
            store.get("cost_per_mwh", 0) * discharge_mw,
            store["up_price"] * self.reserve_up_mw[:, unit],
            store["down_price"] * self.reserve_down_mw[:, unit],
        ]

    def add_final_energy(self, number, stored_mwh, final_mwh):
        self.add("final_energy", f"storage:{number + 1}", stored_mwh >= final_mwh)

    def add_contingency(self, hour, contingency):
        """One row of the lookup table. Expressions here have a row for each vertex."""
        study = self.study
        key = (hour, contingency.name)
        units = np.flatnonzero(contingency.has_unit)
        farms = np.flatnonzero(contingency.has_farm)
        units_at_buses = study.at_buses(study.unit_buses)[units]
        farms_at_buses = study.at_buses([study.farms[farm]["bus"] for farm in farms])
        farms_and_buses = zip(farms, farms_at_buses, strict=True)
        at_forecast_mw = (
            self.output_mw[hour, units] @ units_at_buses
            + sum(self.wind_mw(hour, farm) * at for farm, at in farms_and_buses)
            + self.links_mw(hour, contingency)
            - cp.multiply(contingency.has_load, self.demand_mw[hour])
            - contingency.has_bus * study.ppc["bus"][:, GS]
        )

        may_redispatch = contingency.name != "base" and study.setting("security", "redispatch")
        if self.loses_power(contingency) or may_redispatch:
            offset_mw = cp.Variable(len(units))
            self.add("offsets_cover_losses", key, cp.sum(offset_mw) == -cp.sum(at_forecast_mw))
        else:
            offset_mw = np.zeros(len(units))
        if contingency.name == "base":
            self.add("power_balance", hour, cp.sum(at_forecast_mw) == 0)

        d_up = cp.Variable(len(units))
        d_down = cp.Variable(len(units))
        self.add("participation_up", key, cp.sum(d_up) == 1)
        self.add("participation_down", key, cp.sum(d_down) == 1)

        errors_mw = study.error_vertices(hour, contingency.has_farm)
        mismatch_mw = errors_mw.sum(axis=1)

        def at_each_vertex(vector):
            return cp.outer(np.ones(len(errors_mw)), vector)

        correction_mw = (
            at_each_vertex(offset_mw)
            + cp.outer(np.maximum(-mismatch_mw, 0), d_up)
            - cp.outer(np.maximum(mismatch_mw, 0), d_down)
        )
        reserve_up_mw = at_each_vertex(self.reserve_up_mw[hour, units])
        reserve_down_mw = at_each_vertex(self.reserve_down_mw[hour, units])
        self.add("reserve_up", key, correction_mw <= reserve_up_mw)
        self.add("reserve_down", key, -correction_mw <= reserve_down_mw)

        if not contingency.rating_mw.size:
            return
        change_mw = correction_mw @ units_at_buses + errors_mw @ farms_at_buses
        injection_mw = (at_each_vertex(at_forecast_mw) + change_mw)[:, contingency.has_bus]
        flow_mw = injection_mw @ contingency.ptdf.T + at_each_vertex(contingency.shifter_flow_mw)
        overload_mw = self.accepted_overload_mw(hour, contingency)
        limit_mw = at_each_vertex(contingency.rating_mw + overload_mw)
        self.add("flow_forward", key, flow_mw <= limit_mw)
        self.add("flow_backward", key, -flow_mw <= limit_mw)

    def accepted_overload_mw(self, hour, contingency):
        price = self.study.setting("schedule", "overload_price")
        if price is None:
            return 0
        overload_mw = cp.Variable(len(contingency.rating_mw), nonneg=True)
        self.costs.append(price * overload_mw)
        return overload_mw


def energy_cost(gencost, output_mw, on):
    """By hour, from a row of MATPOWER's cost table. A unit that is off costs nothing."""
    count = int(gencost[NCOST])
    if gencost[MODEL] == POLYNOMIAL:
        quadratic, linear, constant = np.pad(gencost[COST : COST + count], (3 - count, 0))
        cost = linear * output_mw + constant * on
        return cost + quadratic * cp.square(output_mw) if quadratic else cost
    mw, cost = gencost[COST : COST + 2 * count].reshape(count, 2).T
    slopes = np.diff(cost) / np.diff(mw)
    lines = [slope * output_mw + (cost[i] - slope * mw[i]) * on for i, slope in enumerate(slopes)]
    return cp.max(cp.vstack(lines), axis=0)
