"""Prices against published values, PYPOWER, closed forms and finite differences."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pypower.api import case30, case118, ppoption, rundcopf
from pypower.idx_brch import RATE_A
from pypower.idx_bus import LAM_P

import agc_sim
from scheduler.errors import OutOfTime
from scheduler.methods import contingency_screening
from scheduler.methods.benders.cut_loop import CutLoop
from tests.scheduler import test_against_reference_solver as studies
from tests.support import reference_solver
from tests.support.cases import (
    case,
    line,
    random_case,
    random_sections,
    store,
    study_of,
    unit,
    wind,
    write_study,
)

PLAIN = {"load": {"scale": [1]}, "security": {"outages": []}}
METHODS = {
    "Benders": {},
    "extensive form": {"solver": "CLARABEL"},
    "summed": {"reserve_cost": "summed"},
    "shared": {"vectors": "shared"},
    "heuristic": {"method": "heuristic"},
}
STEP_MW = 0.02


def by_bus(plan, part="price"):
    return plan.prices[part].to_numpy().reshape(plan.study.hours, -1)


def pjm_five_bus():
    """MATPOWER's case5, after Li and Bo (2010)."""
    units = [
        unit(1, 40, 14),
        unit(1, 170, 15),
        unit(3, 520, 30),
        unit(4, 200, 40),
        unit(5, 600, 10),
    ]
    lines = [line(1, 2, 0.0281, 400), line(1, 4, 0.0304), line(1, 5, 0.0064), line(2, 3, 0.0108)]
    lines += [line(3, 4, 0.0297), line(4, 5, 0.0297, 240)]
    return case({1: 0, 2: 300, 3: 300, 4: 400, 5: 0}, units, lines)


@pytest.mark.parametrize("method", METHODS)
def test_the_prices_of_the_pjm_five_bus_system(tmp_path, method):
    plan = agc_sim.schedule(study_of(tmp_path, pjm_five_bus(), **PLAIN, schedule=METHODS[method]))
    assert plan.objective == pytest.approx(17479.90, abs=0.005)
    assert by_bus(plan)[0] == pytest.approx([16.98, 26.38, 30.00, 39.94, 10.00], abs=0.005)

    prices = plan.prices
    assert prices.price.to_numpy() == pytest.approx(prices.energy + prices.congestion)
    load_mw = np.array([0, 300, 300, 400, 0])
    assert prices.congestion @ load_mw == pytest.approx(0, abs=1e-6)
    (row,) = plan.binding.itertuples()
    assert (row.constraint, row.outage, row.element) == ("flow", "base", "branch:6")
    congestion_rent = prices.price @ load_mw - plan.payments.energy.sum()
    assert congestion_rent == pytest.approx(240 * row.shadow_price, rel=1e-6)


@pytest.mark.parametrize(
    ("make_case", "scale"), [(case30, 0.72), pytest.param(case118, 0.015, marks=pytest.mark.long)]
)
def test_without_contingencies_prices_are_those_of_pypower(tmp_path, make_case, scale):
    ppc = make_case()
    ppc["branch"][:, RATE_A] *= scale * np.linspace(1, 1.01, len(ppc["branch"]))  # no ties
    solved = rundcopf(ppc, ppoption(VERBOSE=0, OUT_ALL=0))
    assert solved["success"]
    assert np.ptp(solved["bus"][:, LAM_P]) > 0.1
    plan = agc_sim.schedule(study_of(tmp_path, ppc, **PLAIN))
    assert by_bus(plan)[0] == pytest.approx(solved["bus"][:, LAM_P], abs=1e-3)


def test_one_marginal_unit_sets_the_price_at_its_exact_slope(tmp_path):
    ppc = case({1: 0, 2: 37}, [unit(1, 100, price=10, quadratic=0.5)], [line(1, 2)])
    scale = np.linspace(0.5, 2, 8)
    sections = PLAIN | {"load": {"scale": scale.tolist()}}
    plan = agc_sim.schedule(study_of(tmp_path, ppc, **sections))
    assert by_bus(plan)[:, 1] == pytest.approx(10 + 37 * scale, abs=1e-3)


def slopes(cost_with):
    """The finite differences from below and from above. An infeasible side is infinite."""
    below, here, above = (cost_with(mw) for mw in (-STEP_MW, 0, STEP_MW))
    return (here - below) / STEP_MW, (above - here) / STEP_MW


def assert_between(price, ends):
    assert ends[0] - 2e-3 <= price <= ends[1] + 2e-3


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("make_study", studies.BINDING)
def test_prices_lie_between_the_finite_differences_of_the_reference(tmp_path, make_study, seed):
    ppc, sections = make_study(seed)
    plans = [studies.schedule(tmp_path, ppc, sections, m) for m in ("Benders", "extensive form")]
    reference = studies.reference_of(make_study, seed)
    prices = by_bus(plans[0])
    # An empty bus that an outage cuts off would gain a contingency with its first MW.
    has_load = np.broadcast_to(ppc["bus"][:, 2] > 0, prices.shape)
    extremes = [np.where(has_load, part, -np.inf) for part in (prices, -prices)]
    extremes.append(np.abs(by_bus(plans[0], "reserve")))
    for place in {np.unravel_index(each.argmax(), prices.shape) for each in extremes}:

        def cost_with(mw, place=place):
            if not mw:
                return reference.objective
            extra_mw = np.zeros(prices.shape)
            extra_mw[place] = mw
            study = reference_solver.Study(ppc, sections, extra_mw)
            return reference_solver.Model(study, on=reference.on.value.round()).solve().objective

        ends = slopes(cost_with)
        for plan in plans:
            assert_between(by_bus(plan)[place], ends)


def cost_with_demand(study, bus):
    def cost_with(mw):
        load_mw = study.load_mw.copy()
        load_mw[0, bus] += mw
        return agc_sim.schedule(replace(study, load_mw=load_mw)).objective

    return cost_with


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        {"reserve_cost": "summed"},
        {"vectors": "shared"},
        {"method": "rule", "rule": "3+5"},
        {"method": "rule", "rule": "largest-unit"},
    ],
    ids=str,
)
def test_other_formulations_give_their_own_finite_differences(tmp_path, settings):
    sections = random_sections(1, hours=1)
    sections["schedule"] |= settings | {"overload_price": 50}
    study = study_of(tmp_path, random_case(1, rating=(30, 42)), **sections)
    plan = agc_sim.schedule(study)
    assert np.abs(by_bus(plan, "reserve")).max() > 0.01
    for bus in study.grid.load_buses:
        assert_between(by_bus(plan)[0, bus], slopes(cost_with_demand(study, bus)))


@pytest.mark.parametrize("method", METHODS)
def test_the_loss_of_the_largest_load_is_in_its_price(tmp_path, method):
    ppc = case({1: 10, 2: 50}, [unit(1, 200, price=20)], [line(1, 2)])
    sections = {"load": {"scale": [1]}, "security": {"outages": ["load:2"]}}
    sections |= {"reserves": {"up_price": 1, "down_price": 3}, "schedule": METHODS[method]}
    plan = agc_sim.schedule(study_of(tmp_path, ppc, **sections))
    assert by_bus(plan)[0] == pytest.approx([20, 23], abs=1e-4)
    assert by_bus(plan, "reserve")[0] == pytest.approx([0, 3], abs=1e-4)
    (row,) = plan.binding.itertuples()
    assert (row.constraint, row.outage) == ("down reserve", "load:2")
    assert row.shadow_price == pytest.approx(3, abs=1e-4)
    assert plan.payments.reserve[0] == pytest.approx(3 * 50, abs=0.01)


@pytest.mark.parametrize("method", ["Benders", "extensive form"])
def test_the_trip_of_a_pump_prices_the_down_reserve(tmp_path, method):
    units = [unit(1, 200, price=20), unit(2, 0, price=40, least=-30)]
    sections = {"security": {"outages": ["gen:2"]}, "schedule": METHODS[method]}
    plan = agc_sim.schedule(
        study_of(tmp_path, case({1: 0, 2: 50}, units, [line(1, 2)]), **sections)
    )
    (row,) = plan.binding.itertuples()
    assert (row.constraint, row.outage) == ("down reserve", "gen:2")
    assert row.shadow_price == pytest.approx(0.5, abs=1e-4)
    assert plan.payments.reserve[0] == pytest.approx(0.5 * 30, abs=0.01)


@pytest.mark.parametrize("method", ["Benders", "extensive form"])
@pytest.mark.parametrize("constraint", ["up reserve", "requirement:1"])
def test_reserve_that_is_too_dear_for_a_cheap_unit_to_run_binds(tmp_path, method, constraint):
    """A free MW would save 20 - 10, and one more would cost 15."""
    ppc = case({1: 0, 2: 50}, [unit(1, 200, price=20), unit(2, 100, price=10)], [line(1, 2)])
    sections = {"security": {"outages": ["gen:2"]}, "schedule": METHODS[method]}
    sections["reserves"] = {"up_price": 15, "down_price": 1}
    if constraint == "requirement:1":
        ppc["bus"][1, 6] = 2
        sections["security"] = {"outages": []}
        sections["reserves"]["requirement"] = [{"area": 2, "largest_unit": 1}]
    plan = agc_sim.schedule(study_of(tmp_path, ppc, **sections))
    assert plan.objective == pytest.approx(50 * 20)
    (row,) = plan.binding.itertuples()
    assert row.constraint == constraint
    assert row.shadow_price >= 10 - 1e-4
    if constraint == "up reserve":
        assert_between(plan.reserve_prices.price[0], (10, 15))


@pytest.mark.long
@pytest.mark.parametrize("method", ["Benders", "extensive form"])
@pytest.mark.parametrize("seed", range(2))
def test_a_reserve_price_is_what_a_free_mw_at_that_unit_saves(tmp_path, seed, method):
    ppc, sections = studies.every_contingency(seed)
    plan = studies.schedule(tmp_path, ppc, sections, method)
    prices = plan.reserve_prices.set_index(["direction", "unit"]).price
    assert np.ptp(prices["up"]) > 0.01
    for direction in ("up", "down"):
        for name in {prices[direction].idxmin(), prices[direction].idxmax()}:

            def cost_with(mw, direction=direction, name=name):
                return WithFreeReserve(ppc, sections, direction, name, -mw).solve().objective

            assert_between(prices[direction, name], slopes(cost_with))


@pytest.mark.long
def test_with_shared_factors_a_reserve_that_is_held_earns_its_own_price(tmp_path):
    """To relieve a line after the group's outage, gen:5 moves up whenever a load trips."""
    asked = [
        {"direction": "down", "area": 1, "mw": 8, "largest_unit": 1, "load_share": 0.1},
        {"area": 2, "mw": 8, "load_share": 0.1},
    ]
    study = study_of(
        tmp_path,
        random_case(2215, rating=(30, 55), quadratic=False),
        load={"scale": [1.27]},
        reserves={"up_price": 1.5, "down_price": 0.7, "requirement": asked},
        schedule={"vectors": "shared"},
        security={"outages": ["load"], "groups": {"both": ["branch:1", "load:7"]}},
        storage=[store(10, 10, 20, efficiency=0.9, up_price=0.3, down_price=0.2)],
        link=[{"from_bus": 3, "to_bus": 20, "max_mw": 15, "loss": 0.03}],
    )
    plan = agc_sim.schedule(study)
    is_held = plan.dispatch.reserve_up_mw.to_numpy() > 1
    prices = plan.reserve_prices.query("direction == 'up'").price
    assert prices[is_held].tolist() == pytest.approx([1.5], abs=1e-4)


class WithFreeReserve(reference_solver.Model):
    """One unit's reserve counts for ``mw`` more in every contingency, at no cost."""

    def __init__(self, ppc, sections, direction, name, mw):
        study = reference_solver.Study(ppc, sections, 0.0)
        self.free = (f"reserve_{direction}_mw", mw * (np.array([study.units]) == name))
        super().__init__(study)

    def add_contingency(self, hour, contingency):
        variable, free_mw = self.free
        held_mw = getattr(self, variable)
        setattr(self, variable, held_mw + free_mw)
        super().add_contingency(hour, contingency)
        setattr(self, variable, held_mw)


@pytest.mark.parametrize("method", ["Benders", "extensive form"])
def test_curtailed_wind_sets_the_price_behind_its_line(tmp_path, method):
    ppc = case({1: 0, 2: 100}, [unit(2, 200, price=30)], [line(1, 2, rating=40)])
    settings = METHODS[method] | {"bounds": "given", "curtailment_price": 5}
    sections = PLAIN | {"wind": [wind(1, 100, [70], [0], [0])], "schedule": settings}
    plan = agc_sim.schedule(study_of(tmp_path, ppc, **sections))
    assert plan.caps.cap_mw[0] == pytest.approx(40)
    assert by_bus(plan)[0] == pytest.approx([-5, 30], abs=1e-3)
    assert plan.binding.shadow_price.tolist() == pytest.approx([35], abs=1e-3)
    paid = plan.payments.set_index("unit").loc["wind:1"]
    assert [paid.energy, paid.make_whole] == pytest.approx([-5 * 40, 0], abs=0.01)


@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_a_unit_that_runs_at_its_minimum_is_made_whole(tmp_path, solver):
    units = [unit(1, 100, price=10), unit(1, 60, price=30, least=40, fixed=7)]
    settings = {"commitment": "optimised", "gap": 1e-6} | ({"solver": solver} if solver else {})
    sections = PLAIN | {"load": {"scale": [0.5, 1]}, "schedule": settings}
    sections["units"] = {"startup_cost": 90, "initially_off": ["gen:2"]}
    plan = agc_sim.schedule(
        study_of(tmp_path, case({1: 0, 2: 120}, units, [line(1, 2)]), **sections)
    )
    assert by_bus(plan) == pytest.approx(10)
    payments = plan.payments.set_index("unit")
    assert payments.loc["gen:2"].tolist() == pytest.approx([400, 0, 1297, 897])
    assert payments.make_whole["gen:1"] == 0
    assert payments.cost.sum() == pytest.approx(plan.objective)
    assert "2,610 for fuel, 0 for reserves, 90 for starts and 0 for penalties" in repr(plan)


@pytest.mark.long
@pytest.mark.parametrize("hours", [6, 200])
def test_windows_and_equal_hours_keep_each_price_with_its_hour(tmp_path, hours):
    units = [unit(1, 100, price=10), unit(2, 100, price=30)]
    ppc = case({1: 0, 2: 100}, units, [line(1, 2, rating=60)])
    is_high = np.arange(hours) % 3 == 1
    sections = PLAIN | {"load": {"scale": np.where(is_high, 0.9, 0.5).tolist()}}
    if hours == 6:
        sections |= {"schedule": {"window_h": 2, "look_ahead_h": 1, "commitment": "optimised"}}
    plan = agc_sim.schedule(study_of(tmp_path, ppc, **sections))
    assert by_bus(plan)[:, 1] == pytest.approx(np.where(is_high, 30, 10))
    assert plan.binding.hour.tolist() == np.flatnonzero(is_high).tolist()


@pytest.mark.long
def test_a_shortlist_of_outages_gives_the_same_prices(tmp_path, monkeypatch):
    ppc, sections = studies.every_contingency(0)
    study = study_of(tmp_path, ppc, **sections)
    whole = agc_sim.schedule(study)
    monkeypatch.setattr(contingency_screening, "MOST_UNLISTED_OUTAGES", 3)
    listed = agc_sim.schedule(study)
    assert by_bus(listed) == pytest.approx(by_bus(whole), abs=0.01)
    assert set(listed.binding.outage) == set(whole.binding.outage)


def test_prices_from_before_the_overloads_were_found_say_so(tmp_path, monkeypatch):
    def out_of_time(*_):
        raise OutOfTime

    study = study_of(tmp_path, pjm_five_bus(), **PLAIN, schedule={"overload_price": 1})
    assert "may leave out" not in repr(agc_sim.schedule(study))
    monkeypatch.setattr(CutLoop, "_examine", out_of_time)
    plan = agc_sim.schedule(study)
    assert len(plan.overloads)
    assert plan.binding.empty
    assert "prices may leave out the overloads" in repr(plan)


def test_prices_have_the_names_of_the_buses(tmp_path):
    path = write_study(tmp_path, case({1: 0, 2: 50}, [unit(1, 100)], [line(1, 2)]), **PLAIN)
    with (tmp_path / "grid.m").open("a") as file:
        file.write("mpc.bus_name = {'North'; 'South'};\n")
    plan = agc_sim.schedule(agc_sim.load_study(path, {"load.scale": [1, 0.5]}))
    assert plan.prices.bus_name.tolist() == ["North", "South"] * 2


def test_a_unit_that_is_off_has_a_price_only_for_what_it_can_start_for(tmp_path):
    ppc = case({1: 0, 2: 50}, [unit(1, 100), unit(2, 100)], [line(1, 2)])
    asked = [{"mw": 5}, {"mw": 5, "product": "tertiary"}]
    reserves = {"up_price": 2, "down_price": 1, "tertiary_price": 3, "requirement": asked}
    study = study_of(tmp_path, ppc, **PLAIN, reserves=reserves, units={"on": {"gen:2": [0]}})
    prices = agc_sim.schedule(study).reserve_prices.query("direction == 'up'")
    prices = prices.set_index(["product", "unit"]).price
    assert prices["secondary"].tolist() == pytest.approx([2, 0])
    assert prices["tertiary"].tolist() == pytest.approx([3, 3])


def test_prices_are_saved_and_exported(tmp_path):
    plan = agc_sim.schedule(study_of(tmp_path, pjm_five_bus(), **PLAIN))
    plan.save(tmp_path / "plan.zip")
    loaded = agc_sim.load_schedule(tmp_path / "plan.zip")
    loaded.export(tmp_path / "tables")
    for name in ("prices", "reserve_prices", "binding", "payments"):
        assert getattr(loaded, name).equals(getattr(plan, name))
        assert (tmp_path / "tables" / f"{name}.csv").exists()


@pytest.mark.parametrize("name", ["prices", "reserve_prices", "binding", "payments"])
def test_an_older_schedule_says_that_it_has_no_prices(name):
    plan = agc_sim.load_schedule(
        next((Path(__file__).parents[1] / "cases/format-2").rglob("schedule.zip"))
    )
    with pytest.raises(agc_sim.InputError, match=r"has no prices.*schedule the study again"):
        getattr(plan, name)
