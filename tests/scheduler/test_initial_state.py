"""The units' outputs and times before hour 0."""

import pytest

import agc_sim
from tests.support.acting import logged, planned, replay, two_buses
from tests.support.cases import unit

SOLVERS = [{}, {"solver": "HIGHS"}]


def outputs(plan, name):
    return plan.dispatch.query("unit == @name")["p_mw"].tolist()


def cheap_and_dear():
    return two_buses(unit(1, 120, 10, least=10), unit(2, 120, 30, least=10))


@pytest.mark.parametrize("settings", SOLVERS)
def test_hour_0_is_within_a_ramp_of_the_initial_output(tmp_path, settings):
    units = {"ramp_mw_per_min": 0.5, "initial_mw": [20, 80]}
    _, plan = planned(tmp_path, cheap_and_dear(), hours=3, units=units, schedule=settings)
    assert outputs(plan, "gen:1") == pytest.approx([50, 80, 90])


@pytest.mark.parametrize("settings", SOLVERS)
@pytest.mark.parametrize(
    ("units", "expected"),
    [
        ({"initial_h": [-1, 9]}, [0, 0, 100, 100]),
        ({"initial_h": [1, 9], "initially_off": ["gen:1"]}, [0, 0, 100, 100]),
        ({"initial_h": [2.5, 9], "initial_mw": [0, 100]}, [0, 100, 100, 100]),
        ({"initial_h": [9, 1]}, [90, 90, 100, 100]),
        ({"initial_mw": [0, 100]}, [100] * 4),
    ],
)
def test_a_spell_that_is_under_way_lasts_its_minimum_time(tmp_path, units, expected, settings):
    units = units | {"min_up_h": 3, "min_down_h": 3, "ramp_mw_per_min": 2}
    settings = settings | {"commitment": "optimised", "gap": 0}
    _, plan = planned(tmp_path, cheap_and_dear(), hours=4, units=units, schedule=settings)
    assert outputs(plan, "gen:1") == pytest.approx(expected)


@pytest.mark.long
def test_a_run_counts_minimum_times_from_before_it(tmp_path):
    units = {"on": {"gen:2": [0, 0]}, "min_down_h": 3, "initial_h": [9, -2]}
    day = replay(tmp_path, planned(tmp_path, cheap_and_dear(), units=units), "00:10,start,gen:2,")
    assert logged(day, "refused") == [
        [600, "gen:2", "start: its minimum down time lasts until 01:00"]
    ]


def test_a_given_commitment_that_ends_such_a_spell_gets_a_note(tmp_path):
    study, _ = planned(tmp_path, cheap_and_dear(), units={"min_down_h": 3, "initial_h": [9, -2]})
    assert "gen:2 is off for 2 h from hour -2, though its min_down_h is 3" in study.notes[0]


@pytest.mark.parametrize(
    ("units", "words"),
    [
        ({"initial_mw": [130, 0]}, "is 130 MW for gen:1; give 10 to 120, or 0 if it was off"),
        ({"initial_mw": [50, 5]}, "is 5 MW for gen:2; give 10 to 120"),
        ({"initial_mw": 50, "initial_h": [3, -3]}, "is 50 MW for gen:2, which was off; give 0"),
        ({"initial_mw": [50]}, "has 1 value"),
    ],
)
def test_a_state_that_cannot_be_gets_one_line(tmp_path, units, words):
    with pytest.raises(agc_sim.InputError, match=f"units.initial_mw: {words}") as caught:
        planned(tmp_path, cheap_and_dear(), units=units)
    assert "\n" not in str(caught.value)
