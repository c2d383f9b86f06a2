"""With reserve products and requirements, every method has the reference's costs and prices."""

from functools import cache

import numpy as np
import pytest

import agc_sim
from tests.scheduler.test_prices import assert_between, by_bus, slopes
from tests.support import reference_solver
from tests.support.cases import random_case, random_sections, store, study_of

FEW_OUTAGES = {"outages": ["gen:1", "gen:4", "branch:1", "branch:12"]}


def zones(seed):
    sections = random_sections(seed, sites=2)
    sections["security"] = FEW_OUTAGES
    sections["reserves"]["requirement"] = [
        {"area": 2, "mw": [9, 4], "largest_unit": 0.5, "load_share": 0.1, "wind_share": 0.2},
        {"units": ["gen:3", "gen:4"], "largest_unit": 0.8, "wind_share": 0.3},
        {"direction": "down", "area": 1, "largest_unit": 0.7, "load_share": 0.05},
        {"units": ["gen:6"], "mw": 150, "shortage_price": 6},
    ]
    return random_case(seed, rating=(45, 60)), sections


def products(seed):
    sections = random_sections(seed, hours=3)
    sections["security"] = FEW_OUTAGES
    sections["storage"] = [store(10, 12, 10, sustain_h=1, up_price=0.2, down_price=0.1)]
    sections["units"] = {"ramp_mw_per_min": [1, 0, 1.2, 0.8, 0, 0.6]}
    sections["dynamics"] = {"droop": 0.06, "lag_s": 8}
    sections["reserves"] |= {
        "primary_price": [1, 9, 3, 2, 4, 5],
        "tertiary_min": 20,
        "requirement": [
            {"product": "primary", "mw": 12, "load_share": 0.1},
            {"product": "primary", "direction": "down", "mw": 14, "area": 1},
            {"product": "tertiary", "largest_unit": 0.9, "shortage_price": 40},
            {"product": "tertiary", "direction": "down", "mw": 18},
            {"load_share": 0.3},
        ],
    }
    return random_case(seed), sections


def units_that_are_off(seed):
    sections = random_sections(seed, hours=4)
    sections["load"]["scale"] = [1.3, 0.7, 0.8, 1.2]
    sections["security"] = {"outages": ["branch:1"]}
    sections["units"] = {
        "on": {"gen:1": [1, 0, 0, 0], "gen:4": [0, 0, 1, 1]},
        "initially_off": ["gen:4"],
        "ramp_mw_per_min": [1, 0, 0.8, 1.5, 0.7, 0.9],
        "start_time_min": [5, 0, 10, 0, 20, 15],
        "min_down_h": [2, 1, 2, 1, 1, 2],
    }
    sections["reserves"]["requirement"] = [
        {"product": "tertiary", "mw": 75, "shortage_price": 30},
        {"product": "primary", "mw": 8},
    ]
    return random_case(seed, quadratic=False, least=12), sections


def optimised_commitment(seed):
    ppc, sections = units_that_are_off(seed)
    sections["units"] |= {"on": {}, "startup_cost": 15}
    sections["schedule"] |= {"commitment": "optimised", "gap": 1e-7}
    return ppc, sections


def posed(make_study, seed, method):
    ppc, sections = make_study(seed)
    is_quadratic = ppc["gencost"][:, 4].any()
    sections["schedule"] |= {
        "Benders": {},
        "extensive form": {"solver": "CLARABEL" if is_quadratic else "HIGHS"},
        "heuristic": {"method": "heuristic"},
        "rule": {"method": "rule"},
    }[method]
    if method == "heuristic":  # It is exact where no outage loses anything.
        sections["security"] = {"outages": ["branch:1", "branch:2"]}
    return ppc, sections


@cache
def reference_of(make_study, seed, method):
    if method == "extensive form":
        return reference_of(make_study, seed, "Benders")
    return reference_solver.solve(*posed(make_study, seed, method))


# Each kind of study, and the constraints that must bind for it to test anything.
BINDING = {
    zones: ["requirement"],
    products: ["governor", "sustain"],
    units_that_are_off: ["off_line"],
    optimised_commitment: ["off_line"],
}
CASES = [
    pytest.param(*case, marks=[] if case == (zones, 0, "rule") else pytest.mark.long)
    for case in (
        (make_study, seed, method)
        for make_study in BINDING
        for seed in range(2)
        for method in ("Benders", "extensive form", "heuristic", "rule")
    )
]


@pytest.mark.parametrize(("make_study", "seed", "method"), CASES)
def test_the_objective_is_that_of_the_reference(tmp_path, make_study, seed, method):
    reference = reference_of(make_study, seed, method)
    ppc, sections = posed(make_study, seed, method)
    plan = agc_sim.schedule(study_of(tmp_path, ppc, **sections))
    assert plan.objective == pytest.approx(reference.objective, rel=1e-6)
    for prefix in BINDING[make_study]:
        named = [each for name, each in reference.constraints.items() if name.startswith(prefix)]
        assert any(np.max(row.dual_value) > 1e-3 for rows in named for row in rows.values())


def slopes_of(make_study, method, change):
    """Of the reference's cost, as ``change(study, mw)`` acts on its data with commitment held."""
    reference = reference_of(make_study, 0, method)

    def cost_with(mw):
        if not mw:
            return reference.objective
        study = reference_solver.Study(*posed(make_study, 0, method), extra_demand_mw=0.0)
        change(study, mw)
        return reference_solver.Model(study, on=reference.on.value.round()).solve().objective

    return slopes(cost_with)


def priced_plans(folder, make_study, method):
    methods = ["Benders", "extensive form"] if method == "Benders" else [method]
    posings = (posed(make_study, 0, each) for each in methods)
    return [agc_sim.schedule(study_of(folder, ppc, **sections)) for ppc, sections in posings]


@pytest.mark.long
@pytest.mark.parametrize("method", ["Benders", "rule"])
@pytest.mark.parametrize("make_study", [zones, products])
def test_a_bus_pays_for_the_reserve_that_its_load_asks_for(tmp_path, make_study, method):
    plans = priced_plans(tmp_path, make_study, method)
    part = by_bus(plans[0], "reserve")[0]
    assert part.max() > 0.1
    without_load = 1
    for bus in (part.argmax(), without_load):

        def add_load(study, mw, bus=bus):
            study.demand_mw[0, bus] += mw

        ends = slopes_of(make_study, method, add_load)
        for plan in plans:
            assert_between(by_bus(plan)[0, bus], ends)


@pytest.mark.long
@pytest.mark.parametrize(
    ("make_study", "method", "kind"),
    [
        (zones, "rule", ("secondary", "up")),
        (zones, "rule", ("secondary", "down")),
        (products, "Benders", ("primary", "up")),
        (products, "heuristic", ("tertiary", "down")),
        (products, "rule", ("tertiary", "up")),
        (optimised_commitment, "Benders", ("tertiary", "up")),
    ],
)
def test_a_reserve_price_is_what_a_free_mw_saves(tmp_path, make_study, method, kind):
    plans = priced_plans(tmp_path, make_study, method)
    by_plan = [
        plan.reserve_prices.set_index(["product", "direction"])["price"][[kind]]
        .to_numpy()
        .reshape(plan.study.hours, -1)
        for plan in plans
    ]
    prices = by_plan[0]
    assert prices.max() > 0.1
    for flat in {prices.argmax(), np.where(prices > 1e-6, prices, np.inf).argmin()}:
        is_there = (np.arange(prices.size) == flat).reshape(prices.shape)

        def take_reserve(study, mw, is_there=is_there):
            study.free_reserve_mw[kind] = -mw * is_there

        ends = slopes_of(make_study, method, take_reserve)
        for each in by_plan:
            assert_between(each.flat[flat], ends)
