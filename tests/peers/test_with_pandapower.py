"""Nets against pandapower's power flow. tests/cases/grids/equipment.json holds ``equipped``."""

import numpy as np
import pandas as pd
import pytest

import agc_sim
from tests.support.cases import write_events

pytestmark = [pytest.mark.peer, pytest.mark.filterwarnings("ignore")]


@pytest.fixture(scope="module")
def pp():
    pytest.importorskip("pandapower.networks")
    return pytest.importorskip("pandapower")


def equipped(pp):
    """A meshed net with one of everything, but for VSCs, which rundcpp cannot solve here."""
    net = pp.create_empty_network(sn_mva=10)
    for name, kv in zip("ABCDEFGHI", [110] * 4 + [20] * 3 + [10] * 2, strict=True):
        pp.create_bus(net, kv, name=name)
    pp.create_ext_grid(net, 0, name="Grid")
    for start, end in ((0, 1), (2, 3), (0, 3), (1, 3)):
        pp.create_line(net, start, end, 20 + end, "184-AL1/30-ST1A 110.0", name=f"L{start}{end}")
    pp.create_line(net, 4, 5, 3, "NA2XS2Y 1x240 RM/25 12/20 kV", name="Cable")
    pp.create_switch(net, 1, 2, "b", name="Coupler")
    pp.create_switch(net, 3, 3, "l", closed=False)
    pp.create_switch(net, 5, 6, "b", z_ohm=0.5, name="Reactor")
    pp.create_transformer(net, 3, 6, "40 MVA 110/20 kV", tap_pos=2, name="T2")
    pp.create_transformer(net, 0, 6, "25 MVA 110/20 kV", name="Spare")
    pp.create_switch(net, 0, 1, "t", closed=False)
    pp.create_transformer3w_from_parameters(
        *(net, 2, 4, 7, 110, 21, 10, 63, 38, 25, 10.4, 6.5, 18, 0.28, 0.32, 0.35, 35, 0.89),
        shift_mv_degree=150,
        shift_lv_degree=150,
        tap_side="mv",
        tap_pos=-3,
        tap_neutral=0,
        tap_step_percent=1.2,
        tap_changer_type="Ratio",
        name="T3",
    )
    pp.create_impedance(net, 7, 8, 0.01, 0.05, 20, name="Choke")
    pp.create_load(net, 2, 12, name="Town")
    pp.create_load(net, 1, 3, name="Village")
    pp.create_load(net, 5, 9, scaling=0.5)
    pp.create_motor(net, 8, 2, 0.9, efficiency_percent=80, loading_percent=50, name="Pump")
    pp.create_ward(net, 3, 2, 0, 1, 0)
    pp.create_xward(net, 4, 1, 0, 0.5, 0, 0, 10, 1.0)
    pp.create_gen(net, 6, 4, name="Hydro")
    pp.create_sgen(net, 7, 1.5, sn_mva=5, type="WP", name="Farm")
    pp.create_svc(net, 3, 1, -10, 1, 145)
    return net


def with_converters(pp):
    net = pp.networks.create_cigre_network_hv()
    for bus, mode, value in ((0, "vm_pu", 1.0), (3, "p_mw", 25)):
        dc_bus = pp.create_bus_dc(net, 110)
        pp.create_vsc(net, bus, dc_bus, 0.1, 5, 0.15, control_mode_dc=mode, control_value_dc=value)
    pp.create_line_dc_from_parameters(net, 0, 1, 100, 0.1, 1)
    return net


def fed_twice(pp):
    net = equipped(pp)
    pp.create_ext_grid(net, 3)
    return net


def with_odd_settings(pp):
    """DC lines that run backwards, a shunt with a table, and taps that lack a setting."""
    net = equipped(pp)
    for p_mw in (-6, 0, 3):
        pp.create_dcline(net, 0, 3, p_mw, 10, 0.2, 1, 1)
    pp.create_shunt(net, 3, 0, 1, step=2, max_step=2)
    table = {"step_dependency_table": True, "id_characteristic_table": 0}
    pp.create_shunt(net, 2, 0, 1, vn_kv=100, step=2, max_step=2, **table)
    steps = {"id_characteristic": 0, "step": [1, 2], "q_mvar": 0.0, "p_mw": [0.5, 7.0]}
    net["shunt_characteristic_table"] = pd.DataFrame(steps)
    net.trafo["tap_side"] = None
    net.trafo3w["tap_neutral"] = np.nan
    return net


def replayed(case, folder):
    document = {"grid": {"case": case}, "load": {"scale": [1]}, "security": {"outages": []}}
    study = agc_sim.load_study(document | {"schedule": {"overload_price": 1e-3}})
    return agc_sim.replay(study, agc_sim.schedule(study), events=write_events(folder))


def own_flows(pp, net):
    pp.rundcpp(net, numba=False)
    legs = net.res_trafo3w[["p_hv_mw", "p_mv_mw", "p_lv_mw"]].to_numpy() * [1, -1, -1]
    parts = (net.res_line.p_from_mw, net.res_trafo.p_hv_mw, legs, net.res_impedance.p_from_mw)
    return np.nan_to_num(np.concatenate([np.ravel(part) for part in parts]))


def our_flows(day, count):
    ids = [f"branch:{number}" for number in range(1, count + 1)]
    return day.flows.iloc[0].reindex(ids, fill_value=0).to_numpy()


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("example_simple", ()),
        ("example_multivoltage", ()),
        ("mv_oberrhein", ()),
        ("mv_oberrhein", ("generation",)),
        ("create_cigre_network_hv", ()),
        ("create_cigre_network_mv", ()),
        ("create_cigre_network_mv", ("all",)),
        ("create_cigre_network_lv", ()),
        (equipped, ()),
        (with_converters, ()),
        (fed_twice, ()),
        (with_odd_settings, ()),
    ],
)
def test_a_replay_has_the_flows_of_rundcpp(pp, tmp_path, name, arguments):
    net = name(pp) if callable(name) else getattr(pp.networks, name)(*arguments)
    day = replayed(net, tmp_path)
    expected = own_flows(pp, net)
    assert our_flows(day, len(expected)) == pytest.approx(expected, abs=1e-6)


def test_joined_ext_grids_do_not_trade_with_each_other(pp, tmp_path):
    net = pp.networks.mv_oberrhein()
    given_mw = replayed(net, tmp_path).generation.iloc[0][["gen:1", "gen:2"]]
    pp.rundcpp(net, numba=False)
    assert given_mw.abs().sum() == pytest.approx(net.res_ext_grid["p_mw"].sum())


def test_ext_grids_at_different_angles_get_a_note(pp, tmp_path):
    net = fed_twice(pp)
    net.ext_grid.loc[1, "va_degree"] = 2.0
    study = agc_sim.load_study({"grid": {"case": net}, "load": {"scale": [1]}})
    assert any("do not keep their va_degree" in note for note in study.notes)


@pytest.mark.parametrize("least_mw", [-50, 0, 5])
def test_a_piecewise_cost_is_that_of_rundcopp(pp, least_mw):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_line(net, 0, 1, 10, "184-AL1/30-ST1A 110.0")
    pp.create_load(net, 1, 40)
    pp.create_ext_grid(net, 0, min_p_mw=least_mw, max_p_mw=200)
    pp.create_pwl_cost(net, 0, "ext_grid", [[least_mw, 10, 30], [10, 200, 45]])
    ours, theirs = both_costs(pp, net)
    assert ours == pytest.approx(theirs)


def two_sources(pp):
    """40 MW of load. The ext_grid costs 10, and is behind a line of 19.05 MW. The gen costs 50."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, max_i_ka=0.1)
    pp.create_load(net, 1, 40)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=99), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=99), "gen", 50)
    return net


def both_costs(pp, net):
    document = {"grid": {"case": net}, "load": {"scale": [1]}, "security": {"outages": []}}
    ours = agc_sim.schedule(agc_sim.load_study(document)).objective
    pp.rundcopp(net)
    return ours, net.res_cost


def test_unlike_in_rundcopp_a_line_without_max_loading_percent_has_a_limit(pp):
    net = two_sources(pp)
    limited = 40 * 50 - 40 * 110 * 0.1 * np.sqrt(3)
    assert both_costs(pp, net) == pytest.approx((limited, 40 * 10))
    net.line["max_loading_percent"] = 100.0
    assert both_costs(pp, net) == pytest.approx((limited, limited))


def test_unlike_in_rundcopp_the_cost_of_a_fixed_sgen_counts(pp):
    net = two_sources(pp)
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 30), "sgen", 7)
    assert both_costs(pp, net) == pytest.approx((10 * 10 + 30 * 7, 10 * 10))


@pytest.mark.parametrize("name", ["case30", "example_multivoltage", "ieee_european_lv_asymmetric"])
def test_a_solved_example_has_nothing_unknown(pp, name):
    net = getattr(pp.networks, name)()
    pp.rundcpp(net, numba=False)
    study = agc_sim.load_study({"grid": {"case": net}, "load": {"scale": [1]}})
    assert not [note for note in study.notes if "not known here" in note]


def test_the_advice_for_a_second_tap_changer_works(pp, tmp_path):
    from pandapower.converter.matpower import to_mpc

    net = pp.networks.case14()
    second = {"pos": 3, "neutral": 0, "side": "hv", "step_percent": 2, "changer_type": "Ratio"}
    for key, value in second.items():
        net.trafo[f"tap2_{key}"] = value
    net.trafo["tap2_step_degree"] = 0.0
    with pytest.raises(agc_sim.InputError, match=r"to_mpc\(net, 'grid.mat', init='flat'\)"):
        replayed(net, tmp_path)
    to_mpc(net, str(tmp_path / "grid.mat"), init="flat")
    day = replayed(tmp_path / "grid.mat", tmp_path)
    net.gen["p_mw"] = day.generation.iloc[0].to_numpy()[1:]
    assert day.flows.iloc[0].to_numpy() == pytest.approx(own_flows(pp, net), abs=1e-6)


def test_a_net_in_place_of_a_study_gets_advice(pp):
    with pytest.raises(agc_sim.InputError, match="is a grid; give it within a study"):
        agc_sim.load_study(pp.networks.example_simple())


def test_a_dispatched_dcline_has_its_name_limit_and_cost(pp):
    net = pp.create_empty_network()
    a, b = pp.create_buses(net, 2, 110)
    pp.create_line_from_parameters(net, a, b, 10, 0.1, 0.4, 0, 0.2, max_loading_percent=100)
    pp.create_load(net, b, 100, controllable=False)
    limits = {"min_p_mw": 0, "max_p_mw": 200}
    pp.create_poly_cost(net, pp.create_ext_grid(net, a, **limits), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, b, 0, controllable=True, **limits), "gen", 50)
    cable = pp.create_dcline(net, a, b, 10, 0, 0, 1, 1, max_p_mw=25, name="Cable")
    pp.create_poly_cost(net, cable, "dcline", 2)
    sections = {"load": {"scale": [1.0]}, "security": {"outages": []}}
    study = agc_sim.load_study({"grid": {"case": net, "links": "dispatched"}} | sections)
    plan = agc_sim.schedule(study)
    pp.rundcopp(net)
    assert plan.objective == pytest.approx(net.res_cost, rel=1e-6)
    assert plan.links.iloc[0].tolist() == [0, "link:1", pytest.approx(25), "Cable"]
