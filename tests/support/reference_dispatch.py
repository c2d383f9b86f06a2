"""One real-time dispatch, as the reference solver's problem. It uses none of agc-sim's code.

Its "hours" are the dispatch's intervals, and its costs are per hour. It never sheds load, lacks
the guarantee's reserve or starts a unit. Bounds that are drawn, or go with caps, are an input.
"""

import copy
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from pypower.idx_bus import BUS_AREA
from pypower.idx_gen import PMAX

from tests.support import reference_solver
from tests.support.oracle import energised

PENALTY = 1000  # the default price of an overload, and of a shortage of reserve


@dataclass
class Known:
    """What the control centre knows for one dispatch."""

    start_s: int
    out: list
    load_steps_mw: dict  # by bus number
    errors_mw: dict  # by site
    output_mw: dict  # by unit, as expected at the start; empty for the first dispatch
    stored_mwh: list
    bounds: object = None  # by interval, in place of the study's


@dataclass
class DayAhead:
    """What it takes from the schedule. Each array has a row for each hour."""

    on: np.ndarray  # by generator
    reserves_mw: dict  # by direction and unit
    stored_mwh: np.ndarray  # by store, with a last row for the end
    worth_of_more: np.ndarray  # by store, per MWh
    cost_of_less: np.ndarray


class Study(reference_solver.Study):
    def __init__(self, ppc, sections, day_ahead, known, extra_demand_mw=0.0):
        settings = sections["dispatch"]
        self.security = settings["security"]
        self.is_linear = settings.get("shape") == "linear"
        self.period_h = settings.get("interval_min", 5) / 60
        count = 1 + round(settings.get("look_ahead_min", 0) / 60 / self.period_h)
        middles_h = known.start_s / 3600 + self.period_h * (np.arange(count) + 0.5)
        self.middles_h = middles_h.clip(max=len(day_ahead.on) - self.period_h / 2)
        self.in_hours = self.middles_h.astype(int)
        self.day_ahead = day_ahead
        self.known = known
        self.out = known.out
        self.live = energised(ppc, known.out)
        self.links = sections.get("link", [])
        self.curtailment_price = sections["schedule"]["curtailment_price"]
        super().__init__(ppc, self.in_intervals(sections), 0.0)
        self.demand_mw = self.expected_demand_mw(sections)
        self.demand_mw[0] += extra_demand_mw
        required = {
            each["direction"] for each in self.requirements if each["product"] == "secondary"
        }
        self.kept = set() if self.security == "table" else {"up", "down"} - required

    def shaped(self, by_hour):
        if self.is_linear:
            return np.interp(self.middles_h, np.arange(len(by_hour)) + 0.5, by_hour)
        return np.asarray(by_hour)[self.in_hours]

    def is_connected(self, name, *buses):
        return name not in self.out and self.live.issuperset(buses)

    def in_intervals(self, hourly):
        """The sections of a schedule whose hours are the intervals."""
        modelled = hourly.keys() & reference_solver.MODELLED_KEYS.keys()
        sections = copy.deepcopy({name: hourly[name] for name in modelled})
        sections["load"]["scale"] = self.shaped(hourly["load"]["scale"])
        sections["schedule"] = {"method": "convex" if self.security == "table" else "rule"}
        if self.security != "table":  # It is preventive.
            sections["security"]["redispatch"] = False
        hours = np.full(len(self.in_hours), self.in_hours[0])
        for number, farm in enumerate(sections.get("wind", []), 1):
            self.update_farm(number, farm, hours)
        for side, mw in hourly.get("total_error", {}).items():
            sections["total_error"][side] = mw[hours]
        if bounds := self.known.bounds:
            sections["total_error"] = {
                "low_mw": bounds.total_low_mw,
                "high_mw": bounds.total_high_mw,
            }
        for store, mwh in zip(sections.get("storage", []), self.known.stored_mwh, strict=True):
            store["initial_mwh"] = mwh
        for requirement in sections["reserves"].get("requirement", []):
            requirement.setdefault("shortage_price", PENALTY)
        return sections

    def update_farm(self, number, farm, hours):
        """The error persists, and the given bounds apply around the new forecast."""
        name = f"wind:{number}"
        expected_mw = self.shaped(farm["forecast_mw"]) + self.known.errors_mw.get(name, 0)
        expected_mw = expected_mw.clip(0, farm["capacity_mw"])
        farm["forecast_mw"] = expected_mw * self.is_connected(name, farm["bus"])
        if bounds := self.known.bounds:
            farm["error_low_mw"] = bounds.low_mw[:, number - 1]
            farm["error_high_mw"] = bounds.high_mw[:, number - 1]
            return
        room_mw = farm["capacity_mw"] - expected_mw[0]
        farm["error_low_mw"] = np.maximum(farm["error_low_mw"][hours], -expected_mw[0])
        farm["error_high_mw"] = np.minimum(farm["error_high_mw"][hours], room_mw)

    def expected_demand_mw(self, sections):
        """The connected loads of an area share its error in proportion to their size."""
        has_load = [self.is_connected(f"load:{bus:.0f}", bus) for bus in self.buses]
        demand_mw = self.demand_mw.copy()
        for table in sections.get("load_error", []):
            in_area = self.ppc["bus"][:, BUS_AREA] == table["area"]
            own_mw = self.demand_mw.clip(min=0) * in_area * has_load
            error_mw = self.known.errors_mw.get(f"area:{table['area']}", 0)
            demand_mw += error_mw * own_mw / own_mw.sum(axis=1, keepdims=True)
        demand_mw += [self.known.load_steps_mw.get(bus, 0) for bus in self.buses]
        return demand_mw * has_load

    def contingencies(self):
        listed = super().contingencies()
        if "link" in self.setting("security", "outages"):
            listed += reference_solver.ids("link", self.links)
        kinds = {"table": "", "branches": ("base", "branch"), "none": "base"}[self.security]
        return [name for name in listed if name.startswith(kinds)]


class Model(reference_solver.Model):
    def __init__(self, study):
        shape = (study.hours, len(study.links))
        self.forward_mw = cp.Variable(shape, nonneg=True) if study.links else None
        self.backward_mw = cp.Variable(shape, nonneg=True) if study.links else None
        self.curtailed_mw = cp.Variable((study.hours, len(study.farms)), nonneg=True)
        # As the grid is, and after each branch's worst contingency.
        by_branch = (study.hours, len(study.ppc["branch"]))
        self.overloads_mw = [cp.Variable(by_branch, nonneg=True) for _ in range(2)]
        is_connected = list(map(study.is_connected, study.units, study.unit_buses))
        self.is_connected = np.array(is_connected)
        on = study.day_ahead.on[study.in_hours] * is_connected[: len(study.generators)]
        super().__init__(study, on=on)

        self.costs += [PENALTY * cp.sum(mw) for mw in self.overloads_mw]
        self.costs.append(study.curtailment_price * cp.sum(self.curtailed_mw))
        forecast_mw = np.transpose([farm["forecast_mw"] for farm in study.farms])
        self.add("curtailment", "all", self.curtailed_mw <= forecast_mw)
        for number, link in enumerate(study.links):
            self.add("forward", number, self.forward_mw[:, number] <= link["max_mw"])
            self.add("backward", number, self.backward_mw[:, number] <= link["max_mw"])
        for direction in study.kept:
            self.keep_reserve(direction)

    @property
    def cost_per_h(self):
        return self.objective / self.study.hours

    def keep_reserve(self, direction):
        """Part of the penalty is for what a live unit does not keep, the rest for the total."""
        ahead_mw = self.study.day_ahead.reserves_mw[direction][self.study.in_hours]
        held_mw = self.reserves_mw["secondary", direction]
        not_kept_mw = cp.sum(cp.pos(ahead_mw * self.is_connected - held_mw))
        short_mw = cp.sum(cp.pos(cp.sum(ahead_mw - held_mw, axis=1)))
        moving = min(self.dearest_mwh(), PENALTY / 2)
        self.costs.append(moving * not_kept_mw + (PENALTY - moving) * short_mw)

    def dearest_mwh(self):
        """The highest slope of any cost curve, at the unit's maximum."""
        ppc = self.study.ppc
        slopes = [
            reference_solver.energy_cost(gencost, cp.Constant([max_mw - 1e-4, max_mw]), 1).value
            for gencost, max_mw in zip(ppc["gencost"], ppc["gen"][:, PMAX], strict=True)
        ]
        return np.diff(slopes).max() / 1e-4

    def add_output_limits(self, unit, min_mw, max_mw):
        is_connected = float(self.is_connected[unit])
        super().add_output_limits(unit, is_connected * min_mw, is_connected * max_mw)

    def add_steps(self, unit, ramp_mw_per_min, min_mw, max_mw):
        """A unit may always reach its minimum, and stops from any output."""
        ramp_mw = 60 * ramp_mw_per_min * self.study.period_h
        output_mw = self.output_mw[:, unit]
        on = self.on.value[:, unit]
        before_mw = self.study.known.output_mw.get(self.study.units[unit])
        if on[0] and before_mw is not None:
            self.add("ramp_up", (0, unit), output_mw[0] <= max(before_mw + ramp_mw, min_mw))
            self.add("ramp_down", (0, unit), output_mw[0] >= before_mw - ramp_mw)
        for period in np.flatnonzero(on[1:]) + 1:
            most_mw = ramp_mw if on[period - 1] else max(ramp_mw, min_mw)
            step_mw = output_mw[period] - output_mw[period - 1]
            self.add("ramp", (period, unit), cp.abs(step_mw) <= most_mw)

    def add_final_energy(self, number, stored_mwh, final_mwh):
        """What differs from the schedule's has a price."""
        study = self.study
        ahead = study.day_ahead
        by_hour = ahead.stored_mwh[:, number]
        end_h = study.middles_h[-1] + study.period_h / 2
        less_mwh = np.interp(end_h, np.arange(len(by_hour)), by_hour) - stored_mwh
        prices = [
            each[study.in_hours[-1], number] for each in (ahead.worth_of_more, ahead.cost_of_less)
        ]
        self.costs.append(cp.maximum(prices[0] * less_mwh, prices[1] * less_mwh) / study.period_h)

    def wind_mw(self, hour, farm):
        return super().wind_mw(hour, farm) - self.curtailed_mw[hour, farm]

    def links_left(self, contingency):
        live = self.study.buses[contingency.has_bus]
        return [
            number
            for number, link in enumerate(self.study.links)
            if f"link:{number + 1}" not in (*self.study.out, contingency.name)
            and np.isin([link["from_bus"], link["to_bus"]], live).all()
        ]

    def loses_power(self, contingency):
        loses_link = self.links_left(contingency) != self.links_left(self.intact)
        return loses_link or super().loses_power(contingency)

    def links_mw(self, hour, contingency):
        return sum(
            self.link_mw(number, self.forward_mw[hour, number], self.backward_mw[hour, number])
            for number in self.links_left(contingency)
        )

    def link_mw(self, number, forward_mw, backward_mw):
        """By bus: what it injects."""
        link = self.study.links[number]
        start, end = self.study.at_buses([link["from_bus"], link["to_bus"]])
        arrives = 1 - link["loss"]
        return forward_mw * (arrives * end - start) + backward_mw * (arrives * start - end)

    def accepted_overload_mw(self, hour, contingency):
        return self.overloads_mw[contingency.name != "base"][hour, contingency.branches]
