"""Every dispatch of a replay is the optimum of the reference solver, on seeded random grids.

The reference takes its inputs from the script and from the replay's tables. Only the prices of
stored energy, and bounds that are drawn or capped, come from the dispatch's own code.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from agc_sim.api.functions import plan_for
from scheduler.real_time.penalties import StoredEnergy
from tests.support import reference_dispatch, reference_table
from tests.support.cases import random_case, random_sections, store
from tests.support.dispatching import assert_close, play

RAMPS = [0.8, 0, 1.2, 0.6, 0, 1.0]
OUTAGES = ["gen:1", "gen:5", "branch:1", "branch:9", "branch:12", "branch:13", "load:3", "wind:1"]
MAY_FAIL = ["gen:3", "gen:1", "branch:2", "branch:8", "branch:12", "branch:13", "wind:1", "load:7"]
NUDGE_MW = 0.02


def plain(seed, hours, **case_options):
    sections = random_sections(seed, sites=2, hours=hours)
    sections["security"] = {"outages": OUTAGES}
    sections["schedule"] |= {"curtailment_price": 6, "overload_price": 1000}
    sections["units"] = {"ramp_mw_per_min": RAMPS, "start_time_min": 600}
    sections["reserves"] |= {"activation_min": 40, "tertiary_min": 15}
    return random_case(seed, **{"rating": (26, 48)} | case_options), sections


def equipped(seed, hours):
    """With stores, a link, requirements, a load error and look-ahead."""
    ppc, sections = plain(seed, hours)
    prices = {"up_price": 0.7, "down_price": 0.4}
    sections["storage"] = [
        store(10, 12, 8, efficiency=0.95, **prices),
        store(40, 6, 12, charge_mw=4, cost_per_mwh=1, **prices),
    ]
    sections["link"] = [{"from_bus": 3, "to_bus": 20, "max_mw": 9, "loss": 0.03}]
    sections["security"] = {"outages": ["gen:1", "branch:1", "branch:13", "storage:1", "link"]}
    sections["reserves"]["requirement"] = [
        {"largest_unit": 0.4, "wind_share": 0.2},
        {"product": "primary", "load_share": 0.05},
        {"product": "tertiary", "direction": "down", "mw": 12, "area": 2, "shortage_price": 9},
    ]
    no_bounds = {"error_low_mw": [0] * hours, "error_high_mw": [0] * hours}
    sections["load_error"] = [{"area": 1, "error_std": 0.02, **no_bounds}]
    sections["dispatch"] = {"look_ahead_min": 5, "lead_min": 5, "shape": "linear"}
    return ppc, sections


def piecewise(seed, hours):
    """With minimum outputs, a unit that stops and starts, and corrective redispatch."""
    ppc, sections = plain(seed, hours, least=5)
    quadratic, linear, constant = ppc["gencost"][:, 4:7].T
    costs = [[1, 0, 0, 4] for _ in linear]
    for share in (0, 0.2, 0.5, 1):
        mw = share * ppc["gen"][:, 8]
        for row, own_mw, cost in zip(
            costs, mw, quadratic * mw**2 + linear * mw + constant, strict=True
        ):
            row += [own_mw, cost]
    ppc["gencost"] = np.array(costs)
    sections["units"]["on"] = {"gen:4": [int(hour % 3 != 1) for hour in range(hours)]}
    sections["security"]["redispatch"] = True
    sections["dispatch"] = {"look_ahead_min": 10, "lead_min": 10}
    return ppc, sections


def congested(seed, hours):
    """With overloads, caps, and bounds that the wind model draws for each dispatch."""
    ppc, sections = plain(seed, hours, rating=(14, 34))
    for farm in sections["wind"]:
        del farm["error_low_mw"], farm["error_high_mw"]
    del sections["total_error"]
    sections["schedule"]["bounds"] = "tight"
    sections["wind_model"] = {"chain": "rts-gmlc"}
    return ppc, sections


def interval_s(sections):
    return 60 * sections["dispatch"]["interval_min"]


def random_events(seed, sections, end_s):
    """(time, action, element, value), each a little after the start of an interval."""
    random = np.random.default_rng([seed, 2])
    sites = ["wind:1", "wind:2", *(["area:1"] * ("load_error" in sections))]
    may_fail = MAY_FAIL + ["link:1", "storage:1"] * ("link" in sections)
    errors_mw = dict.fromkeys(sites, 0.0)
    out = []
    events = []
    for time_s in range(20, end_s, interval_s(sections)):
        for site in sites:
            errors_mw[site] = round(
                float(np.clip(errors_mw[site] + random.normal(0, 3), -11, 11)), 2
            )
            action = "load_error" if site == "area:1" else "wind_error"
            events.append((time_s, action, site, errors_mw[site]))
        if random.random() < 0.2:
            events.append((time_s + 1, "load_step", "load:11", round(random.normal(0, 1.5), 2)))
        if out and random.random() < 0.2 * len(out):
            events.append((time_s + 2, "repair", out.pop(0), ""))
        elif len(out) < 2 and random.random() < 0.3:
            out.append(str(random.choice([name for name in may_fail if name not in out])))
            events.append((time_s + 2, "trip", out[-1], ""))
    return events


def day_ahead_of(plan, sections):
    def by_hour(column):
        table = plan.dispatch.pivot(index="hour", columns="unit", values=column)
        return table.filter(regex="gen|storage").to_numpy(float)

    stores = sections.get("storage", [])
    initial_mwh = [each["energy_mwh"] / 2 for each in stores]
    stored_mwh = plan.storage["stored_mwh"].to_numpy().reshape(len(plan.hours), len(stores))
    prices = StoredEnergy(plan_for(plan.study, plan))
    return reference_dispatch.DayAhead(
        on=by_hour("on")[:, :5],
        reserves_mw={way: by_hour(f"reserve_{way}_mw") for way in ("up", "down")},
        stored_mwh=np.vstack([initial_mwh, stored_mwh]),
        worth_of_more=prices.worth_of_more,
        cost_of_less=prices.cost_of_less,
    )


def known_for(day, sections, events, start_s):
    lead_s = 60 * sections["dispatch"]["lead_min"]
    known_s = max(start_s - lead_s, 0)
    known = reference_dispatch.Known(start_s, [], Counter(), {}, {}, [])
    for time_s, action, element, value in events:
        if time_s > known_s:
            break
        if action == "trip":
            known.out.append(element)
        elif action == "repair":
            known.out.remove(element)
        elif action == "load_step":
            known.load_steps_mw[int(element[5:])] += value
        else:
            known.errors_mw[element] = value

    if start_s:
        known.output_mw = expected_mw(day, sections, known_s, start_s)
    for number, table in enumerate(sections.get("storage", []), 1):
        known.stored_mwh.append(expected_mwh(day, f"storage:{number}", table, known_s, start_s))
    return known


def expected_mw(day, sections, known_s, start_s):
    """By generator: as metered, and then moved towards each base point that stands.

    The replay's outputs are the metered ones only where there is no overgeneration.
    """
    ramps = {f"gen:{row}": ramp or np.inf for row, ramp in enumerate(RAMPS, 1)}
    reach_mw = pd.Series(ramps) * sections["dispatch"]["interval_min"]
    output_mw = day.at("generation", max(known_s - 1, 0))
    for _, base_mw in day.base_points.loc[known_s : start_s - 1].iterrows():
        output_mw = output_mw + (base_mw - output_mw).clip(-reach_mw, reach_mw)
    return output_mw.to_dict()


def expected_mwh(day, name, table, known_s, start_s):
    def drained_mwh(mw, seconds):
        efficiency = table.get("efficiency", 0.9)
        return (mw / efficiency if mw > 0 else mw * efficiency) * seconds / 3600

    row = day.at("storage", known_s)
    mwh = row[name] - drained_mwh(day.at("generation", known_s)[name], known_s - row.name)
    for base_mw in day.base_points.loc[known_s : start_s - 1, name]:
        mwh = np.clip(
            mwh - drained_mwh(base_mw, day.study.dispatch.interval_s), 0, table["energy_mwh"]
        )
    return mwh


class Interval:
    def __init__(self, day, ppc, sections, day_ahead, known):
        self.dispatch = day.dispatches[known.start_s]
        self.base_mw = day.base_points.loc[known.start_s].to_numpy()
        self.prices = day.prices.loc[known.start_s].to_numpy()
        self.day = day
        if sections["schedule"]["bounds"] != "given":
            known = replace(known, bounds=self.dispatch.bounds)
        self.inputs = (ppc, sections, day_ahead, known)
        self.reference = self.uncapped = self.model()
        if self.has_caps():
            self.inputs = (ppc, sections, day_ahead, replace(known, bounds=self.dispatch.bounds))
            self.reference = self.model()
        self.reference.solve()

    def has_caps(self):
        """In any period of a dispatch with a table. A cap leaves its plant no upward error."""
        study = self.uncapped.study
        high_mw = self.dispatch.bounds.high_mw[:, : len(study.farms)]
        return study.security == "table" and (high_mw[:, self.uncapped.intact.has_farm] == 0).any()

    def model(self, extra_demand_mw=0.0):
        return reference_dispatch.Model(reference_dispatch.Study(*self.inputs, extra_demand_mw))

    def check(self):
        tolerance = 2e-5 * abs(self.dispatch.cost_per_h) + 5e-3
        assert_close(self.dispatch.cost_per_h, self.reference.cost_per_h, tolerance)
        self.check_base_points(tolerance)
        self.check_prices()
        if self.reference.study.security == "table":
            self.check_table()

    def check_table(self):
        """It withstands all that it must, but for the overloads that the dispatch reports."""
        dispatch = self.dispatch
        units = slice(len(self.base_mw))
        names = [each.name for each in self.day.study.security.contingencies]
        from_mw, to_mw = dispatch.p_mw[units.stop :].reshape(-1, 2).T  # the ends of the links
        decided = reference_table.Decided(
            base_mw=self.base_mw,
            up_mw=dispatch.reserves_mw["secondary", "up"][units],
            down_mw=dispatch.reserves_mw["secondary", "down"][units],
            cap_mw=dispatch.cap_mw,
            sent_mw=np.where(from_mw < 0, -from_mw, to_mw),
            rows=dict(zip(names, zip(*dispatch.rows.of_units(units), strict=True), strict=True)),
        )
        breaches_mw = reference_table.breaches_mw(self.uncapped, decided)
        assert breaches_mw.pop("overload") <= dispatch.shortfalls.overload + 1e-4
        assert max(breaches_mw.values(), default=0) < 1e-4, breaches_mw

    def check_base_points(self, tolerance):
        """Where they differ, they must be just as good."""
        if np.abs(self.reference.output_mw.value[0] - self.base_mw).max() < 0.1:
            return
        model = self.model()
        model.add("base_points", 0, model.output_mw[0] <= self.base_mw + 1e-5)
        model.add("base_points", 1, model.output_mw[0] >= self.base_mw - 1e-5)
        assert_close(model.solve().cost_per_h, self.reference.cost_per_h, tolerance)

    def check_prices(self):
        """The one that is furthest from the duals must lie between the finite differences."""
        is_live = self.reference.intact.has_bus
        assert (np.isnan(self.prices) != is_live).all()
        gaps = np.abs(self.prices - self.reference.prices[0]) * self.reference.intact.has_load
        if np.nanmax(gaps) > 0.02 or self.dispatch.start_s % 7200 == 1800:
            bus = np.nanargmax(gaps)
            least, most = (self.slope(bus, mw) for mw in (-NUDGE_MW, NUDGE_MW))
            assert least - 0.05 <= self.prices[bus] <= most + 0.05

    def slope(self, bus, mw):
        nudged = self.model(mw * (np.arange(len(self.prices)) == bus)).solve()
        return (nudged.objective - self.reference.objective) / mw


def check_each_interval(folder, make, seed, security, hours, interval_min=5, until_s=None):
    ppc, sections = make(seed, hours)
    settings = {"interval_min": interval_min, "lead_min": 0, "security": security}
    sections["dispatch"] = settings | sections.get("dispatch", {})
    events = random_events(seed, sections, until_s or 3600 * hours)
    rows = [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02},{a},{e},{v}" for s, a, e, v in events]
    day = play(folder, ppc, *rows, until=until_s, **sections)
    assert day.totals["failed_dispatches"] == 0
    day_ahead = day_ahead_of(day.plan, sections)
    assert len(day.base_points) == (until_s or 3600 * hours) / interval_s(sections)
    for start_s in day.base_points.index:
        known = known_for(day, sections, events, start_s)
        try:
            Interval(day, ppc, sections, day_ahead, known).check()
        except AssertionError as error:
            error.add_note(f"{known}, {day.dispatches[start_s].shortfalls}")
            raise


@pytest.mark.parametrize("security", ["table", "branches"])
def test_the_first_intervals_match(tmp_path, security):
    check_each_interval(tmp_path, equipped, 8, security, hours=1, until_s=600)


@pytest.mark.long
@pytest.mark.parametrize(
    ("make", "security", "interval_min"),
    [(plain, "none", 5), (congested, "branches", 60), (plain, "table", 60)],
)
def test_every_interval_of_a_day_matches(tmp_path, make, security, interval_min):
    check_each_interval(tmp_path, make, 3, security, 24, interval_min)


@pytest.mark.long
@pytest.mark.parametrize(
    ("make", "seed", "security", "hours"),
    [
        (congested, 1, "table", 2),
        (equipped, 2, "table", 2),
        (equipped, 6, "branches", 2),
        (equipped, 2, "none", 1),
        (piecewise, 2, "table", 1),
        (piecewise, 5, "branches", 2),
    ],
)
def test_every_interval_matches_with_more_features(tmp_path, make, seed, security, hours):
    check_each_interval(tmp_path, make, seed, security, hours)
