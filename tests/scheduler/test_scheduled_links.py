"""Links that the schedule dispatches, against closed forms and enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import agc_sim
from agc_sim.api.view import data_of
from scheduler.guarantee import BrokenGuarantee, verify
from tests.support.cases import case, line, random_case, store, study_of, unit, wind

METHODS = {
    "benders": {},
    "extensive form": {"solver": "HIGHS"},
    "heuristic": {"method": "heuristic"},
    "rule": {"method": "rule", "rule": "3+5"},
}
FREE_RESERVES = {"up_price": 0, "down_price": 0}


def corridor(price=10):
    """A line of 40 MW from the cheap unit to the load of 100 MW and the dear unit."""
    return case({1: 0, 2: 100}, [unit(1, 200, price), unit(2, 200, 50)], [line(1, 2, rating=40)])


def link(from_bus=1, to_bus=2, max_mw=30, **more):
    return {"from_bus": from_bus, "to_bus": to_bus, "max_mw": max_mw} | more


def scheduled(folder, ppc, *links, **sections):
    usual = {"security": {"outages": []}, "link": list(links)}
    return agc_sim.schedule(study_of(folder, ppc, **usual | sections))


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_it_loses_its_share_in_either_direction(tmp_path, method, sign):
    ends = [1, 2][::sign]
    sections = {"schedule": METHODS[method], "reserves": FREE_RESERVES}
    plan = scheduled(tmp_path, corridor(), link(*ends, loss=0.1), **sections)
    assert plan.links.to_numpy().tolist() == [[0, "link:1", pytest.approx(30 * sign, abs=1e-4)]]
    assert plan.dispatch["unit"].tolist() == ["gen:1", "gen:2"]
    assert plan.dispatch["p_mw"].tolist() == pytest.approx([70, 33], abs=1e-4)
    assert plan.objective == pytest.approx(70 * 10 + 33 * 50)


@pytest.mark.parametrize("method", ["benders", "extensive form"])
def test_its_loss_is_a_default_contingency_with_its_own_corrections(tmp_path, method):
    sections = {"security": {"exclude": ["branch", "gen", "load"]}, "schedule": METHODS[method]}
    plan = scheduled(tmp_path, corridor(), link(loss=0.1), **sections)
    assert plan.correction(0, "link:1", 0).to_dict() == pytest.approx({"gen:1": -30, "gen:2": 27})
    assert plan.objective == pytest.approx(2350 + 27 * 1.0 + 30 * 0.5)
    assert set(plan.table(0)["unit"]) == {"gen:1", "gen:2"}


@pytest.mark.parametrize("method", ["benders", "extensive form"])
def test_below_its_limit_the_prices_at_its_ends_differ_by_its_loss(tmp_path, method):
    plan = scheduled(tmp_path, corridor(), link(max_mw=90, loss=0.2), schedule=METHODS[method])
    assert plan.prices["price"].tolist() == pytest.approx([10, 10 / 0.8])
    assert plan.payments["unit"].tolist() == ["gen:1", "gen:2"]
    assert set(plan.reserve_prices["unit"]) == {"gen:1", "gen:2"}


@pytest.mark.parametrize("product", ["secondary", "tertiary"])
def test_it_holds_no_reserve_and_is_not_the_largest_unit(tmp_path, product):
    """Area 2 gets 55 MW over the link. Its unit gives 5 MW, and holds r = (5 + r) / 2 + 1."""
    ppc = corridor()
    ppc["bus"][1, 6] = 2
    asked = {"product": product, "area": 2, "largest_unit": 0.5, "mw": 1}
    reserves = {"up_price": 1, "down_price": 1, "tertiary_price": [1, 1], "requirement": [asked]}
    plan = scheduled(tmp_path, ppc, link(max_mw=55), reserves=reserves, schedule={"method": "rule"})
    assert plan.objective == pytest.approx(95 * 10 + 5 * 50 + 7)
    with pytest.raises(agc_sim.InputError, match="'link:1' is no unit"):
        scheduled(tmp_path, ppc, link(), reserves={"requirement": [{"units": ["link:1"], "mw": 1}]})


def test_it_sends_nothing_for_no_gain(tmp_path):
    plan = scheduled(tmp_path, corridor(), link(), load={"scale": [0.3]})
    assert plan.links["mw"].tolist() == pytest.approx([0])


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"schedule": {"solver": "HIGHS"}},
        {"schedule": {"commitment": "optimised"}},
        {"load": {"scale": [0.3, 0.2] * 100}},
        {"schedule": {"window_h": 1}, "units": {"ramp_mw_per_min": 1}},
    ],
    ids=["benders", "extensive form", "commitment", "long", "windows"],
)
def test_it_never_burns_power_by_sending_both_ways(tmp_path, sections):
    """A unit that is paid to run gains from losses. The line takes 40 MW to the load at most."""
    sections = {"load": {"scale": [0.3, 0.2]}} | sections
    plan = scheduled(tmp_path, corridor(price=-10), link(loss=0.1), **sections)
    load_mw = 100 * np.array(sections["load"]["scale"])
    assert plan.links["mw"].tolist() == pytest.approx([30] * len(load_mw))
    assert plan.objective == pytest.approx(-10 * (load_mw + 3).sum())
    assert plan.prices["price"].to_numpy() == pytest.approx(-10)


def test_a_surplus_that_only_burning_could_take_is_infeasible(tmp_path):
    ppc = case({1: 0, 2: 100}, [unit(1, 200, least=105)], [line(1, 2)])
    with pytest.raises(agc_sim.InfeasibleError, match=r"hour 0.* 2 MW"):
        scheduled(tmp_path, ppc, link(loss=0.1))


def least_cost(ppc, links):
    """By angles, with every choice of the links' directions."""
    row = {number: position for position, number in enumerate(ppc["bus"][:, 0])}
    at = np.eye(len(row))
    branch = ppc["branch"][ppc["branch"][:, 10] > 0]
    is_on = ppc["gen"][:, 7] > 0
    gen = ppc["gen"][is_on]
    incidence = np.array([at[row[a]] - at[row[b]] for a, b in branch[:, :2]])
    susceptance = 100 / branch[:, 3] / np.where(branch[:, 8], branch[:, 8], 1)
    shifted_mw = -susceptance * np.deg2rad(branch[:, 9])
    flows = np.hstack([susceptance[:, None] * incidence, np.zeros((len(branch), len(gen) + 2))])
    costs = []
    for signs in product([1, -1], repeat=2):
        columns = [at[row[bus]] for bus in gen[:, 0]]
        for sign, own in zip(signs, links, strict=True):
            sending, receiving = [own["from_bus"], own["to_bus"]][::sign]
            columns.append((1 - own["loss"]) * at[row[receiving]] - at[row[sending]])
        solved = linprog(
            np.r_[np.zeros(len(row)), ppc["gencost"][is_on, 5], 0, 0],
            A_ub=np.vstack([flows, -flows]),
            b_ub=np.r_[branch[:, 5] - shifted_mw, branch[:, 5] + shifted_mw],
            A_eq=np.hstack([0 * at, np.transpose(columns)]) - incidence.T @ flows,
            b_eq=ppc["bus"][:, 2] + ppc["bus"][:, 4] + incidence.T @ shifted_mw,
            bounds=[(None, None)] * len(row)
            + gen[:, [9, 8]].tolist()
            + [(0, own["max_mw"]) for own in links],
        )
        costs.append(solved.fun if solved.success else np.inf)
    return min(costs) + ppc["gencost"][is_on, 6].sum()


@pytest.mark.long
@pytest.mark.parametrize("seed", range(8))
def test_the_cost_is_the_least_of_all_directions(tmp_path, seed):
    random = np.random.default_rng(seed)
    ppc = random_case(seed, (22, 50), quadratic=False)
    ppc["gencost"][:, :7] = [[2, 0, 0, 3, 0, price, 0] for price in random.uniform(-25, 30, 6)]
    ends = [random.choice(ppc["bus"][:, 0].astype(int), 2, replace=False) for _ in range(2)]
    links = [link(*pair, random.uniform(10, 40), loss=random.uniform(0, 0.2)) for pair in ends]
    assert scheduled(tmp_path, ppc, *links).objective == pytest.approx(least_cost(ppc, links))


def test_the_check_finds_ends_that_disagree(tmp_path):
    plan = data_of(scheduled(tmp_path, corridor(), link(loss=0.1))).plan
    with pytest.raises(BrokenGuarantee, match="a link's ends do not agree, by 1 MW"):
        verify(replace(plan, p_mw=plan.p_mw + np.array([0, 1, 0, -1])))


def test_it_is_saved_and_exported_beside_stores_and_lists_by_unit(tmp_path):
    sections = {"storage": [store(2, 5, 10)], "units": {"max_mw": [150, 150], "initial_h": 3}}
    plan = scheduled(tmp_path, corridor(), link(), **sections)
    plan.save(tmp_path / "plan.zip")
    agc_sim.load_schedule(tmp_path / "plan.zip").export(tmp_path / "tables")
    assert pd.read_csv(tmp_path / "tables/links.csv").to_numpy().tolist() == [[0, "link:1", 30]]
    units = pd.read_csv(tmp_path / "tables/table.csv")["unit"]
    assert units.tolist() == ["gen:1", "gen:2", "storage:1"]


def with_dc_line(**changes):
    """It takes 10 MW as given, may take -20 to 25, and loses 1 MW and 4%."""
    row = {"least": -20, "most": 25, "to_bus": 2} | changes
    line = [1, row["to_bus"], 1, 10, 0, 0, 0, 1, 1, row["least"], row["most"], 0, 0, 0, 0, 1, 0.04]
    return corridor() | {"dcline": np.array([line], dtype=float)}


DISPATCHED = {"grid_keys": {"links": "dispatched"}}


def test_a_dc_line_stays_fixed_unless_the_study_dispatches_it(tmp_path):
    fixed = scheduled(tmp_path, with_dc_line())
    assert fixed.links.empty
    assert fixed.objective == pytest.approx(50 * 10 + (60 - 8.6) * 50)
    plan = scheduled(tmp_path, with_dc_line(), link(2, 1, 5), **DISPATCHED)
    assert plan.links.set_index("link")["mw"].to_dict() == {"link:1": 25, "link:2": -5}
    assert plan.objective == pytest.approx(70 * 10 + (55 - 23) * 50)


@pytest.mark.parametrize("form", ["file", "arrays"])
def test_a_dc_line_has_its_cost(tmp_path, form):
    """At 2 + p per MWh it stops where that is the 0.96 · 50 - 10 that it saves."""
    ppc = with_dc_line(most=50)
    row = [2, 0, 0, 3, 0.5, 2, 0]
    grid = ppc | {"dclinecost": np.array([row])}
    if form == "file":
        study_of(tmp_path, ppc)
        grid = tmp_path / "grid.m"
        grid.write_text(f"{grid.read_text()}mpc.dclinecost = {row};\n")
    sections = {"grid": {"case": grid, "links": "dispatched"}, "load": {"scale": [1.0]}}
    plan = agc_sim.schedule(agc_sim.load_study(sections | {"security": {"outages": []}}))
    assert plan.links["mw"].tolist() == pytest.approx([36], abs=0.05)


def test_each_island_that_links_join_balances_by_itself(tmp_path):
    ppc = case({1: 10, 2: 100}, [unit(1, 200, 10), unit(2, 200, 50)], [])
    plan = scheduled(tmp_path, ppc, link(loss=0.1), security={"exclude": ["gen", "load"]})
    assert plan.dispatch["p_mw"].tolist() == pytest.approx([40, 73])
    assert plan.correction(0, "link:1", 0).tolist() == pytest.approx([-30, 27])
    assert set(plan.table(0)["outage"]) == {"base", "link:1"}
    with pytest.raises(agc_sim.InputError, match="overload_price.*AC islands"):
        scheduled(tmp_path, ppc, link(), schedule={"overload_price": 100})
    with pytest.raises(agc_sim.InfeasibleError, match=r"(?s)islands.* 20 MW.*help:\s+larger links"):
        scheduled(tmp_path, ppc, link(), units={"max_mw": [200, 50]})


@pytest.mark.long
def test_an_island_covers_its_own_forecast_error(tmp_path):
    ppc = case({1: 10, 2: 100}, [unit(1, 200, 10), unit(2, 200, 50)], [])
    farms = [wind(bus, 20, [10], [-4], [4]) for bus in (2, 1)]
    sections = {"schedule": {"bounds": "given"}, "reserves": {"up_price": [1, 9], "down_price": 1}}
    plan = scheduled(tmp_path, ppc, link(), wind=farms[:1], **sections)
    assert plan.correction(0, "base", -4).tolist() == pytest.approx([0, 4], abs=1e-5)
    with pytest.raises(agc_sim.InfeasibleError, match="gap between AC islands"):
        scheduled(tmp_path, ppc, link(), wind=farms, **sections)


@pytest.mark.parametrize(
    ("ppc", "sections", "words"),
    [
        (corridor(), {"link": [link(to_bus=7)]}, r"link\[1\].to_bus.*bus 7 is not in.*1 to 2"),
        (corridor(), {"link": [link(to_bus=1)]}, r"link\[1\].to_bus.*give another"),
        (corridor(), {"link": [link(min_mw=31)]}, r"link\[1\].min_mw.*at most max_mw \(30\)"),
        (corridor(), {"link": [link(max_mw=-3)]}, r"link\[1\].max_mw.*give 0 or more"),
        (corridor(), {"link": [link(loss=2)]}, r"link\[1\].loss.*below 1"),
        (corridor(), {"grid_keys": {"links": "free"}}, "grid.links.*'dispatched'"),
        (with_dc_line(), {"security": {"outages": ["link:1"]}}, 'grid.links = "dispatched"'),
        (with_dc_line(least=30), DISPATCHED, r"link:1 \(bus 1 to 2\).*least transfer is above"),
        (with_dc_line(to_bus=1), DISPATCHED, "link:1.*both its ends are at one bus"),
    ],
)
def test_bad_input_names_the_fix(tmp_path, ppc, sections, words):
    with pytest.raises(agc_sim.InputError, match=words):
        study_of(tmp_path, ppc, **sections)
