"""PyPSA's networks against its own optimum. tests/cases/grids/pypsa_full(.nc) is ``network``."""

import pandas as pd
import pytest

import agc_sim
from tests.support.cases import write_events

pytestmark = [pytest.mark.peer, pytest.mark.filterwarnings("ignore")]


def network():
    """Standard types, series, two storage units, a link, a wind farm and a bus for heat."""
    n = pytest.importorskip("pypsa").Network()
    n.set_snapshots(pd.date_range("2024-01-01", periods=4, freq="h"))
    n.add("Bus", ["north", "east", "south"], v_nom=220, x=[9, 11, 10], y=[54, 52, 49])
    n.add("Bus", "town", v_nom=110, x=10.2, y=50)
    n.add("Bus", "heat", carrier="heat")
    n.add("LineType", "own", x_per_length=0.4, r_per_length=0.1)
    standard = "Al/St 240/40 2-bundle 220.0"
    n.add("Line", "NE", bus0="north", bus1="east", type=standard, length=80, s_nom=150)
    n.add("Line", "ES", bus0="east", bus1="south", type="own", length=90, num_parallel=2, s_nom=200)
    n.add("Line", "NS", bus0="north", bus1="south", x=30, s_nom=100, s_max_pu=0.7)
    n.add("Transformer", "T1", bus0="east", bus1="town", type="100 MVA 220/110 kV", tap_position=3)
    n.add("Transformer", "T2", bus0="south", bus1="town", x=0.15, s_nom=100)
    n.add("Generator", "Coal", bus="north", p_nom=300, marginal_cost=20, carrier="coal")
    n.add("Generator", "Gas", bus="south", p_nom=300, marginal_cost=70, carrier="gas")
    n.add("Generator", "Dune", bus="north", p_nom=80, carrier="wind", p_max_pu=[0.9, 0.7, 0.2, 0.1])
    n.add("Generator", "Hill", bus="east", p_nom=20, carrier="wind", p_max_pu=[0.5, 0.5, 0.4, 0.6])
    n.add("Load", "City", bus="south", p_set=[40, 60, 190, 230])
    n.add("Load", "Town", bus="town", p_set=50)
    n.add("Load", "Baths", bus="heat", p_set=[6, 12, 9, 3])
    n.add("Link", "Heat pump", bus0="town", bus1="heat", p_nom=10, efficiency=3)
    n.add("Link", "Cable", bus0="north", bus1="south", p_nom=30, efficiency=0.95)
    pumped = {"max_hours": 1.5, "efficiency_store": 0.8, "efficiency_dispatch": 0.95}
    n.add("StorageUnit", "Lake", bus="south", p_nom=40, p_min_pu=-0.6, marginal_cost=3, **pumped)
    n.add("StorageUnit", "Dam", bus="town", p_nom=10, p_min_pu=0, state_of_charge_initial=8)
    n.optimize(log_to_console=False)
    return n


@pytest.fixture(scope="module")
def solved():
    return network()


def study_from(n, form, folder, **sections):
    case = {"object": n, "folder": folder / "net", "netcdf": folder / "net.nc"}[form]
    if form == "folder":
        n.export_to_csv_folder(case)
    if form == "netcdf":
        n.export_to_netcdf(case)
    return agc_sim.load_study({"grid": {"case": case}, "security": {"outages": []}} | sections)


@pytest.mark.parametrize("form", ["object", "folder", "netcdf"])
def test_the_cost_is_pypsas(solved, tmp_path, form):
    study = study_from(solved, form, tmp_path)
    assert agc_sim.schedule(study).objective == pytest.approx(solved.objective, rel=1e-7)
    assert not [note for note in study.notes if "not known" in note or "not read" in note]


def triangle(**changes):
    """``changes`` are further attributes, by the element's name."""
    n = pytest.importorskip("pypsa").Network()
    n.set_snapshots(pd.date_range("2024-01-01", periods=4, freq="h"))
    n.add("Bus", ["a", "b", "c"], v_nom=220)
    for kind, name, usual in (
        ("Line", "ab", {"bus0": "a", "bus1": "b", "x": 10, "s_nom": 500}),
        ("Line", "ac", {"bus0": "a", "bus1": "c", "x": 30, "s_nom": 100}),
        ("Transformer", "bc", {"bus0": "b", "bus1": "c", "x": 0.2, "s_nom": 400, "tap_ratio": 1.1}),
        ("Generator", "cheap", {"bus": "a", "p_nom": 130, "marginal_cost": 10}),
        ("Generator", "dear", {"bus": "c", "p_nom": 300, "marginal_cost": 50}),
        ("Load", "town", {"bus": "c", "p_set": [170, 150, 60, 90]}),
        ("StorageUnit", "lake", {"bus": "c", "p_nom": 20, "max_hours": 2, "efficiency_store": 0.8}),
    ):
        n.add(kind, name, **usual | changes.get(name, {}))
    return n


ANY_RELEASE = {
    "cyclic": {"lake": {"cyclic_state_of_charge": True}},
    "idle store": {"lake": {"p_set": [0.0] * 4, "state_of_charge_initial": 30}},
    "constant series": {"ac": {"s_max_pu": [0.4] * 4}, "lake": {"efficiency_dispatch": [0.5] * 4}},
    "no room": {"cheap": {"committable": True, "p_min_pu": 0.5, "p_max_pu": [1, 0.2, 1, 0]}},
}
SINCE_1_4 = {
    "curves": {
        "cheap": {"marginal_cost": {0: 0, 0.3: 5, 0.8: 20, 1: 60}},
        "dear": {"marginal_cost": {0: 0, 0.1: 15, 1: 55}},
    },
    "committable curve": {
        "dear": {"marginal_cost": {0: 0, 0.1: 15, 1: 55}, "committable": True, "p_min_pu": 0.2}
    },
    "line angle": {"ac": {"v_ang_max": 1.0}},
    "transformer angle": {"bc": {"v_ang_max": 1.0}},
    "maintenance": {
        "cheap": {"maintainable": True, "maintenance_duration": 2, "maintenance_pu": 0.7}
    },
}


@pytest.mark.parametrize("name", ANY_RELEASE | SINCE_1_4)
def test_an_attribute_changes_the_cost_as_in_pypsa(tmp_path, name):
    pytest.importorskip("pypsa", minversion="1.4" if name in SINCE_1_4 else None)
    n = triangle(**(ANY_RELEASE | SINCE_1_4)[name])
    n.optimize(log_to_console=False, assign_all_duals=True)
    for form in ("folder", "netcdf"):
        study = study_from(n, form, tmp_path, schedule={"commitment": "optimised", "gap": 1e-7})
        assert agc_sim.schedule(study).objective == pytest.approx(n.objective, rel=1e-6)
        assert not [note for note in study.notes if "not known" in note or "not read" in note]


@pytest.mark.parametrize("form", ["folder", "netcdf"])
def test_an_attribute_of_a_later_release_gets_a_note(tmp_path, form):
    n = triangle(ac={"cooling": 0.0})
    n.generators_t["derating"] = pd.DataFrame({"dear": 0.5}, n.snapshots)
    notes = " ".join(study_from(n, form, tmp_path).notes)
    assert "not used: cooling in lines" in notes
    assert "not used: generators-derating" in notes


def test_the_advice_for_scenarios_works(tmp_path):
    n = triangle()
    n.set_scenarios({"dry": 0.5, "wet": 0.5})
    with pytest.raises(agc_sim.InputError, match="has scenarios.*get_scenario"):
        study_from(n, "netcdf", tmp_path)
    assert study_from(n.get_scenario("dry"), "netcdf", tmp_path).hours == 4


def test_the_flows_are_those_of_lpf(tmp_path):
    n = network()
    study = agc_sim.load_study({"grid": {"case": n}, "security": {"outages": []}})
    day = agc_sim.replay(study, agc_sim.schedule(study), events=write_events(tmp_path))
    hourly = [0, 3600, 7200, 10800]
    output = day.generation.rename(columns=study.names).loc[hourly].set_axis(n.snapshots)
    n.generators_t.p_set = output[n.generators.index]
    n.storage_units_t.p_set = output[n.storage_units.index]
    n.links_t.p_set = n.links_t.p0
    n.add("Generator", "slack", bus="heat")
    n.lpf()
    expected = pd.concat([n.lines_t.p0, n.transformers_t.p0], axis=1)
    flows = day.flows.rename(columns=study.names).loc[hourly, expected.columns]
    assert flows.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-6)


def linked(name):
    """The triangle with a full line, and these links, buses and lines beside it."""
    n = triangle(ac={"s_nom": 25}, cheap={"p_nom": 400}, lake={"p_nom": 0})
    if name in ("islands", "dc grid"):
        n.add("Bus", "isle", v_nom=220)
        n.add("Load", "port", bus="isle", p_set=[19, 35, 5, 50])
        n.add("Generator", "diesel", bus="isle", p_nom=60, marginal_cost=90)
    if name == "dc grid":
        n.add("Bus", ["p", "q", "r"], v_nom=320, carrier="DC")
        for ends, r, s_nom in (("pq", 2, 100), ("qr", 1, 100), ("pr", 4, 14)):
            n.add("Line", ends, bus0=ends[0], bus1=ends[1], r=r, s_nom=s_nom)
    for number, (bus0, bus1, more) in enumerate(LINKS[name]):
        n.add("Link", f"cable {number}", bus0=bus0, bus1=bus1, **{"p_nom": 30} | more)
    return n


TWO_WAY = {"p_min_pu": -1}
LINKS = {
    "two-way": [("c", "a", TWO_WAY | {"marginal_cost": 2})],
    "one-way": [("a", "c", {"efficiency": 0.9, "marginal_cost": 3}), ("c", "b", {})],
    "hourly": [
        ("a", "c", {"p_max_pu": [1, 0.2, 0.5, 0.9], "efficiency": [0.9, 0.8, 1, 0.95]}),
        ("c", "b", {"p_min_pu": [-1, -0.1, 0.3, -0.5]}),
    ],
    "p_set": [("a", "c", {"p_set": [5, 10, 0, 20], "marginal_cost": 4}), ("b", "c", {"p_nom": 9})],
    "islands": [("a", "isle", {"efficiency": 0.9}), ("isle", "c", TWO_WAY | {"p_nom": 7})],
    "dc grid": [(*ends, TWO_WAY | {"p_nom": 60}) for ends in ("ap", "cq", ("r", "isle"))],
}


def assert_pypsas_cost_and_prices(n):
    sections = {"grid": {"case": n, "links": "dispatched"}, "security": {"outages": []}}
    study = agc_sim.load_study(sections)
    plan = agc_sim.schedule(study)
    n.optimize(log_to_console=False)
    assert plan.objective == pytest.approx(n.objective, rel=1e-7)
    prices = plan.prices.pivot(index="hour", columns="bus", values="price").to_numpy()
    assert prices == pytest.approx(n.buses_t.marginal_price[n.buses.index].to_numpy(), abs=1e-4)
    assert plan.links["link_name"].unique().tolist() == n.links.index.tolist()
    assert not [note for note in study.notes if "not known" in note or "not read" in note]


@pytest.mark.parametrize("name", LINKS)
def test_dispatched_links_give_pypsas_cost_and_prices(name):
    assert_pypsas_cost_and_prices(linked(name))


def test_a_network_of_only_links_has_pypsas_cost_and_prices():
    n = linked("islands")
    n.remove("Line", n.lines.index)
    n.remove("Transformer", "bc")
    n.remove("Bus", "b")
    assert_pypsas_cost_and_prices(n)
