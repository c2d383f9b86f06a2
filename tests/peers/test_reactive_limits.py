"""AC runs in which reactive limits bind, against pandapower's power flow."""

import numpy as np
import pytest

from tests.support import ac

pytestmark = [pytest.mark.peer, pytest.mark.filterwarnings("ignore")]


def solved_by_pandapower(state):
    """Its slack has no limits, so one far from them takes that part.

    It never takes a unit off a limit again. If that leaves one at its upper limit with a voltage
    above its set point, or the reverse, it solves again with that limit out of the way.
    """
    pandapower = pytest.importorskip("pandapower")
    from pandapower.converter.pypower import from_ppc

    bus, gen = state["bus"], state["gen"]
    bus[:, 9] = 100
    bus[bus[:, 1] == 3, 1] = 2
    bus[bus[:, 0] == gen[((gen[:, 3] - gen[:, 4]) * gen[:, 7]).argmax(), 0], 1] = 3
    state |= {"gen": gen[gen[:, 7] > 0], "branch": state["branch"][state["branch"][:, 10] > 0]}
    net = from_ppc(state)
    options = {"enforce_q_lims": True, "tolerance_mva": 1e-9, "trafo_model": "pi", "numba": False}
    limits = net.gen[["min_q_mvar", "max_q_mvar"]].copy()
    while True:
        pandapower.runpp(net, **options)
        mvar = net.res_gen["q_mvar"]
        above_pu = net.res_gen["vm_pu"] - net.gen["vm_pu"]
        is_stuck_high = (above_pu > 1e-8) & np.isclose(mvar, net.gen["max_q_mvar"])
        is_stuck_low = (above_pu < -1e-8) & np.isclose(mvar, net.gen["min_q_mvar"])
        if not (is_stuck_high | is_stuck_low).any():
            assert mvar.between(limits["min_q_mvar"] - 1e-4, limits["max_q_mvar"] + 1e-4).all()
            return net
        net.gen.loc[is_stuck_high, "max_q_mvar"] = 1e5
        net.gen.loc[is_stuck_low, "min_q_mvar"] = -1e5


@pytest.mark.parametrize(
    ("name", "farm_bus", "scale", "rate_per_year"),
    [("case30", 22, [1.0, 1.25], 300), ("case118", 69, [0.7, 1.0, 1.1], 100)],
)
def test_voltages_equal_those_of_pandapower(tmp_path, name, farm_bus, scale, rate_per_year):
    ppc = ac.tables_of(name)
    if name == "case30":
        ppc["gen"][1:, 3] /= 2
    day, sections = ac.stormy_day(tmp_path, ppc, farm_bus, scale, rate_per_year)
    at_limits = 0
    for time_s in day.steps.index:
        net = solved_by_pandapower(ac.case_at(day, ppc, sections, time_s))
        theirs_pu = net.res_bus["vm_pu"].to_numpy()
        assert day.voltages.loc[time_s].to_numpy() == pytest.approx(
            theirs_pu, abs=1e-6, nan_ok=True
        )
        losses_mw = sum(
            net[f"res_{kind}"]["pl_mw"].sum() for kind in ("line", "trafo", "impedance")
        )
        assert day.steps.loc[time_s, "losses_mw"] == pytest.approx(losses_mw, abs=1e-4)
        at_limits += (net.res_gen["vm_pu"] - net.gen["vm_pu"]).abs().gt(1e-6).sum()
    assert at_limits >= 4
