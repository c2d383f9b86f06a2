"""Standard types, storage units and links, in a folder and in netCDF. Costs are PyPSA's own."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import agc_sim
from scenarios.grid.formats.pypsa import netcdf
from tests.support.cases import first_step, study_of, write_events, write_network

GRIDS = Path(__file__).parents[1] / "cases" / "grids"
COST = 18226.593365
USUAL = {"load": None, "security": {"outages": []}}


@pytest.fixture
def study(tmp_path):
    """The folder, with tables replaced, changed by (old, new), or removed by None."""

    def load(tables=None, **sections):
        shutil.rmtree(tmp_path / "net", ignore_errors=True)
        folder = shutil.copytree(GRIDS / "pypsa_full", tmp_path / "net")
        for name, change in (tables or {}).items():
            path = folder / f"{name}.csv"
            if change is None:
                path.unlink()
            elif isinstance(change, tuple):
                assert change[0] in path.read_text()
                path.write_text(path.read_text().replace(*change))
            else:
                path.write_text(change)
        return study_of(tmp_path, "net", **USUAL | sections)

    return load


@pytest.mark.parametrize("solver", [{}, {"solver": "HIGHS"}])
@pytest.mark.parametrize("name", ["pypsa_full", "pypsa_full.nc"])
def test_the_cost_is_pypsas(tmp_path, name, solver):
    study = study_of(tmp_path, str(GRIDS / name), schedule=solver, **USUAL)
    plan = agc_sim.schedule(study)
    assert plan.objective == pytest.approx(COST)
    day = agc_sim.replay(study, plan, events=write_events(tmp_path))
    assert day.totals["operating_cost"] == pytest.approx(COST)
    lake_mw = day.generation["storage:1"][[0, 3600, 7200, 10800]].to_numpy()
    assert [*lake_mw[:2], lake_mw[2:].sum()] == pytest.approx([-24, -24, 48 * 0.8 * 0.95])


def test_types_give_the_impedance(study):
    branches = study().grid.branches
    ohms = [80 * 0.301, 90 * 0.4 / 2, 30]
    transformer = 100 / (np.sqrt(0.12**2 - 0.0026**2) * 1.045)
    expected = [*(220**2 / x for x in ohms), transformer, 100 / 0.15]
    assert branches.susceptance_mw == pytest.approx(expected)
    assert branches.rating_mw("A").tolist() == [150, 200, 70, 100, 100]


def test_a_link_keeps_its_flow_whatever_the_study_says_of_units(study, tmp_path):
    units = {"min_mw": 0, "cost_per_mwh": [20, 70, 0, 0], "ramp_mw_per_min": 50}
    outages = {"gen": {"rate_per_year": 5}}
    linked = study(units=units, outages=outages, security={"outages": ["gen"]})
    ends = [id for id, name in linked.names.items() if name.startswith(("Cable", "Heat pump"))]
    assert ends == ["gen:5", "gen:6", "gen:7"]
    assert linked.fleet.max_mw[2, 4:7].tolist() == [-3, -30, 28.5]
    assert linked.fleet.min_mw[2, 4:7].tolist() == [-3, -30, 28.5]
    assert len(linked.security.contingencies) == 1 + 4
    failing = {linked.system.names[each.elements[0]] for each in linked.failures.components}
    assert failing.isdisjoint(ends)


def test_a_link_with_no_flow_gets_a_note_whose_advice_works(study):
    idle = study({"links-p0": None})
    assert any("2 link(s) have no p_set" in note for note in idle.notes)
    links = "name,bus0,bus1,efficiency,p_set\nCable,north,south,0.95,20\n"
    buses = study({"links-p0": None, "links": links}).grid.buses
    assert buses.transfer_mw.tolist() == [-20, 0, 19, 0]


def test_a_link_that_carries_power_gets_a_note_on_its_cost(study):
    assert any("links keep their flows, at no cost" in note for note in study().notes)


def test_a_generator_in_kw_is_the_same_as_in_mw(study):
    rest = "Gas,south,300,70,,\nDune,north,80,0,,\nHill,east,20,0,,\n"
    header = "name,bus,p_nom,marginal_cost,marginal_cost_quadratic,sign\n"
    in_kw = study({"generators": f"{header}Coal,north,300000,0.02,1e-8,0.001\n{rest}"})
    in_mw = study({"generators": f"{header}Coal,north,300,20,0.01,1\n{rest}"})
    assert in_kw.fleet.max_mw == pytest.approx(in_mw.fleet.max_mw)
    assert agc_sim.schedule(in_kw).objective == pytest.approx(agc_sim.schedule(in_mw).objective)


def test_a_series_of_set_points_comes_before_a_solved_flow(study, tmp_path):
    _, output = first_step(tmp_path, study({"links-p_set": ",Cable\n0,10\n1,0\n2,0\n3,0\n"}))
    assert (output["gen:6"], output["gen:7"]) == pytest.approx((-10, 9.5))


def test_a_cyclic_store_ends_as_it_began_and_what_is_unread_is_noted(study):
    units = "name,bus,p_nom,max_hours,cyclic_state_of_charge,inflow\nLake,south,10,2,True,1\n"
    cyclic = study({"storage_units": units})
    moves = agc_sim.schedule(cyclic).storage[["charge_mw", "discharge_mw"]].sum()
    assert moves["charge_mw"] == pytest.approx(moves["discharge_mw"])
    assert moves["charge_mw"] == pytest.approx(20)
    assert any("these are not read: inflow" in note for note in cyclic.notes)


def test_an_empty_list_leaves_out_the_stores(study):
    assert len(study(storage=[]).storage) == 0


def test_snapshots_give_the_hours_where_the_study_gives_none(study):
    static = dict.fromkeys(("links-p0", "loads-p_set", "generators-p_max_pu"))
    assert study(static).hours == 4
    assert study(static, load={"scale": [1, 1]}).hours == 2


def test_a_network_of_one_bus(study):
    tables = dict.fromkeys(("links", "links-p0", "lines", "transformers", "storage_units"))
    tables |= {"buses": "name,carrier\nall,power\n", "generators-p_max_pu": None}
    tables |= {"generators": "name,bus,p_nom,marginal_cost\ng,all,9,2\n", "loads-p_set": None}
    plan = agc_sim.schedule(study(tables | {"loads": "name,bus,p_set\nl,all,5\n"}))
    assert plan.objective == pytest.approx(4 * 5 * 2)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("lines", ("2-bundle 220.0", "2 bundle 220"), "write one such as 'Al/St 240/40 2-bundle"),
        ("lines", ("80.0", "0"), "line 2, column 'length': a line with a type needs its length"),
        ("storage_units", ("8.0", "18.0"), "state_of_charge_initial': must be 0 to p_nom"),
        ("storage_units", ("south", "west"), "'west' is no bus"),
        ("links", ("south", "west"), "'west' is no bus"),
        ("generators", ("Slack,300.0", "Slack,inf"), "line 2, column 'p_nom': is infinite"),
        ("generators", "name,bus,sign\nPump,north,-1\n", "for a consumer write sign 1"),
        ("generators", ("name,", "Report,,,,,,\nname,"), "line 1: has no column 'name'"),
    ],
)
def test_faults_are_named(study, name, change, words):
    with pytest.raises(agc_sim.InputError, match=f"{name}.csv: .*{words}"):
        study({name: change})


@pytest.mark.parametrize("length", [0, 7, 3000, 90_000])
def test_a_netcdf_file_that_is_cut_short_is_refused(tmp_path, length):
    (tmp_path / "a.nc").write_bytes((GRIDS / "pypsa_full.nc").read_bytes()[:length])
    with pytest.raises(agc_sim.InputError, match="a.nc: is damaged"):
        study_of(tmp_path, "a.nc")


def test_a_netcdf_table_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "MAX_VALUES", 10)
    with pytest.raises(agc_sim.InputError, match="has more than 10 values"):
        study_of(tmp_path, str(GRIDS / "pypsa_full.nc"))


@pytest.mark.long
@pytest.mark.skipif("AGC_SIM_DATA" not in os.environ, reason="AGC_SIM_DATA is not set")
def test_scigrid_costs_what_it_does_in_pypsa(tmp_path):
    """6,684,817.32 is PyPSA 1.4's optimum."""
    folder = Path(os.environ["AGC_SIM_DATA"]) / "pypsa"
    packed = study_of(tmp_path, str(folder / "scigrid-de.nc"), **USUAL)
    listed = study_of(tmp_path, str(folder / "scigrid-de"), **USUAL)
    assert listed.names == packed.names
    assert listed.load_mw == pytest.approx(packed.load_mw)
    assert listed.fleet.max_mw == pytest.approx(packed.fleet.max_mw)
    assert listed.grid.branches.susceptance_mw == pytest.approx(packed.grid.branches.susceptance_mw)
    assert agc_sim.schedule(packed).objective == pytest.approx(6_684_817.32, rel=1e-6)


@pytest.mark.parametrize(
    ("column", "value", "tables", "words"),
    [
        ("committable", "True", {}, "is committable"),
        ("ramp_limit_up", "0.1", {}, "has a ramp_limit_up"),
        ("efficiency", "1.5", {}, "make it one-way"),
        ("p_max_pu", "1", {"links__marginal_cost": ",cable\n0,1\n1,2\n"}, "changes by hour"),
    ],
)
def test_a_link_that_cannot_be_dispatched_is_refused(tmp_path, column, value, tables, words):
    network = write_network(
        tmp_path,
        buses="name,v_nom\na,380\nb,380\n",
        lines="name,bus0,bus1,x,s_nom\nab,a,b,10,500\n",
        loads="name,bus,p_set\ntown,b,100\n",
        generators="name,bus,p_nom,marginal_cost\ncoal,a,200,10\n",
        links=f"name,bus0,bus1,p_nom,p_min_pu,{column}\ncable,a,b,100,-1,{value}\n",
        **tables,
    )
    assert len(study_of(tmp_path, network, load=None).links) == 0
    with pytest.raises(agc_sim.InputError, match=f'link:1 "cable".*{words}.*"fixed"'):
        study_of(tmp_path, network, load=None, grid_keys={"links": "dispatched"})
