"""A horizon that is solved window by window."""

from itertools import groupby

import numpy as np
import pytest

import agc_sim
from tests.support.acting import planned, two_buses
from tests.support.cases import store, unit, wind

SCALE = [0.5, 0.6, 1.3, 1.5, 0.6, 1.4, 0.5, 0.4, 1.2, 1.5, 0.7]
RAMP_MW = 60
LEAST_H = 3


def schedule(folder, **settings):
    units = [unit(1, 110, 10, least=10), unit(2, 80, 30, least=15), unit(2, 120, 70)]
    hours = len(SCALE)
    return planned(
        folder,
        two_buses(*units),
        load={"scale": SCALE},
        wind=[wind(1, 40, [20] * hours, [-5] * hours, [8] * hours)],
        storage=[store(2, 10, 25)],
        units={
            "ramp_mw_per_min": RAMP_MW / 60,
            "min_up_h": LEAST_H,
            "min_down_h": LEAST_H,
            "startup_cost": 150,
            "initial_mw": [40, 0, 0],
            "initial_h": [5, -1, 5],
        },
        schedule={"commitment": "optimised", "gap": 0, "bounds": "given"} | settings,
    )[1]


def test_with_all_hours_in_sight_windows_cost_the_same(tmp_path):
    whole = schedule(tmp_path)
    assert schedule(tmp_path, window_h=2).objective == pytest.approx(whole.objective, rel=1e-7)
    assert schedule(tmp_path, window_h=11).gap == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "settings", [{}, {"solver": "HIGHS"}, {"curtailment_price": 50}, {"window_h": 1}]
)
def test_outputs_minimum_times_and_charge_carry_over(tmp_path, settings):
    plan = schedule(tmp_path, **{"window_h": 3, "look_ahead_h": 1} | settings)
    by_hour = plan.dispatch.pivot(index="hour", columns="unit")
    for name, before_mw, before in (("gen:1", 40, [True] * 5), ("gen:2", 0, [False])):
        assert np.abs(np.diff(by_hour["p_mw", name], prepend=before_mw)).max() <= RAMP_MW + 1e-6
        spells = [len(list(hours)) for _, hours in groupby([*before, *by_hour["on", name]])]
        assert min(spells[:-1], default=LEAST_H) >= LEAST_H
    assert by_hour["on", "gen:2"].any()
    stored = plan.storage
    gained = 0.9 * stored["charge_mw"] - stored["discharge_mw"] / 0.9
    assert stored["stored_mwh"].tolist() == pytest.approx((12.5 + gained.cumsum()).tolist())
    assert stored["stored_mwh"].iloc[-1] >= 12.5 - 1e-6
    assert plan.gap is None
    assert "at a time, looking 1 h further" in repr(plan)


def test_a_short_look_ahead_costs_more(tmp_path):
    assert (
        schedule(tmp_path, window_h=3, look_ahead_h=1).objective > schedule(tmp_path).objective + 1
    )


def test_a_window_that_the_one_before_left_stranded_says_so(tmp_path):
    ppc = two_buses(unit(1, 100, 10), unit(2, 100, 30))
    sections = {"load": {"scale": [1, 1, 1.8]}, "units": {"ramp_mw_per_min": 0.75}}
    with pytest.raises(agc_sim.UnsolvedError, match="(?s)hour 2: .* 35 MW short.*look_ahead_h"):
        planned(tmp_path, ppc, schedule={"window_h": 2, "look_ahead_h": 0}, **sections)
    _, plan = planned(tmp_path, ppc, schedule={"window_h": 1, "look_ahead_h": 1}, **sections)
    assert plan.dispatch.query("unit == 'gen:2'")["p_mw"].tolist() == pytest.approx([0, 35, 80])
