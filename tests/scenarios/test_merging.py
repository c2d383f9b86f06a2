"""Branches with no reactance. Buses 2 and 3 are one, between two paths from bus 1 to bus 4."""

import numpy as np
import pytest

import agc_sim
from tests.support.cases import case, first_step, line, store, study_of, unit, wind, write_events

NO_OUTAGES = {"outages": []}


def ring(x=0, loads=(0, 0, 30, 60), **coupler):
    branches = [line(1, 2), line(2, 3, x=x, **coupler), line(3, 4), line(1, 4), line(2, 3, x=0.2)]
    return case(dict(enumerate(loads, 1)), [unit(1, 200), unit(2, 200, 20)], branches)


@pytest.mark.parametrize("events", [(), ("00:00,trip,branch:3,",), ("00:00,trip,branch:5,",)])
def test_the_flows_are_those_of_a_tiny_reactance(tmp_path, events):
    merged, _ = first_step(tmp_path, study_of(tmp_path, ring()), *events)
    apart, _ = first_step(tmp_path, study_of(tmp_path, ring(x=1e-9)), *events)
    del apart["branch:2"]
    assert merged == pytest.approx(apart, abs=1e-5)


def test_both_numbers_name_the_bus_and_its_load(tmp_path):
    sections = {"wind": [wind(2, 10, [6])], "storage": [store(2, 5, 5)], "security": NO_OUTAGES}
    study = study_of(tmp_path, ring(), dynamics={"tie_buses": [2]}, **sections)
    assert study.grid.buses.number.tolist() == [1, 3, 4]
    assert study.dynamics.tie_buses == (3,)
    flows, _ = first_step(tmp_path, study)
    assert flows["branch:1"] == pytest.approx(24 * 2 / 3 + 60 / 3)
    assert study.system.find("load:2") == study.system.find("load:3")
    assert "first bus 2 with bus 3; their numbers and names still work" in study.notes[0]


def test_loads_and_dc_lines_of_merged_buses_add_up(tmp_path):
    ppc = ring(loads=(0, 10, 30, 60))
    ppc["dcline"] = np.array([[1, 2, 1, 7, *[0] * 13]], dtype=float)
    study = study_of(tmp_path, ppc)
    assert study.grid.buses.load_mw.tolist() == [0, 40, 60]
    assert study.grid.buses.transfer_mw.tolist() == [-7, 7, 0]
    assert any("load:2 means all of load:3" in note for note in study.notes)


def test_the_ac_check_works_on_the_merged_grid(tmp_path):
    study = study_of(tmp_path, ring(), security=NO_OUTAGES)
    day = agc_sim.replay(study, agc_sim.schedule(study), events=write_events(tmp_path))
    checked = day.ac_check([0]).iloc[0]
    assert checked["converged"]
    assert checked["largest_gap_mw"] < 0.1


@pytest.mark.long
def test_a_grid_that_is_one_bus_runs(tmp_path):
    ppc = case({1: 0, 2: 50}, [unit(1, 80), unit(2, 80, 20)], [line(1, 2, x=0)])
    study = study_of(tmp_path, ppc)
    plan = agc_sim.schedule(study)
    assert plan.objective == pytest.approx(500 + 50 * 1 + 50 * 0.5)
    assert agc_sim.report(agc_sim.simulate(study, plan, runs=5), tmp_path / "a.html").exists()


def test_a_coupler_cannot_trip_and_the_error_says_why(tmp_path):
    with pytest.raises(agc_sim.InputError, match="'branch:2' does not exist .* has no reactance"):
        study_of(tmp_path, ring(), security={"outages": ["branch:2"]})


def test_a_phase_shift_with_no_reactance_is_refused_with_advice_that_works(tmp_path):
    with pytest.raises(agc_sim.InputError, match="branch:2: has a phase shift .* such as 1e-5"):
        study_of(tmp_path, ring(shift=2))
    assert len(study_of(tmp_path, ring(x=1e-5, shift=2)).grid.branches) == 5
