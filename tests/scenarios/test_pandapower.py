"""pandapower's set points and limits. Costs are those of pandapower 3.5's rundcopp."""

import json
from pathlib import Path

import pytest

import agc_sim
from tests.support.cases import study_of, write_events

SAMPLE = Path(__file__).parents[1] / "cases" / "grids" / "fixed_draw.json"
GEN = {"bus": 1, "p_mw": 40.0, "scaling": 1.0, "in_service": True, "controllable": True}
DRAW = {"bus": 2, "p_mw": -30.0, "scaling": 1.0, "in_service": True, "controllable": False}
STORAGE = {"bus": 2, "p_mw": 20.0, "max_e_mwh": 100.0, "scaling": 0.5, "in_service": True}


def prices(**by_table):
    return [{"element": 0, "et": et, "cp1_eur_per_mw": price} for et, price in by_table.items()]


@pytest.fixture
def study(tmp_path):
    """The sample with some tables replaced.

    It has 150 MW of load and an sgen that draws 30. The ext_grid costs 10, and the gen 30.
    """

    def load(tables, **sections):
        net = json.loads(SAMPLE.read_text())
        for name, rows in tables.items():
            table = {
                "columns": list(rows[0]) if rows else ["bus"],
                "index": list(range(len(rows))),
                "data": [list(row.values()) for row in rows],
            }
            net["_object"][name] = net["_object"]["bus"] | {"_object": json.dumps(table)}
        (tmp_path / "net.json").write_text(json.dumps(net))
        return study_of(tmp_path, "net.json", security={"outages": []}, **sections)

    return load


@pytest.mark.parametrize("commitment", ["given", "optimised"])
@pytest.mark.parametrize(
    ("tables", "cost"),
    [
        ({}, 1800),
        ({"gen": [GEN | {"controllable": False, "min_p_mw": 0.0, "max_p_mw": 300.0}]}, 2600),
        ({"storage": [STORAGE]}, 1900),
        ({"storage": [STORAGE | {"p_mw": -40.0}]}, 1600),
        ({"storage": [STORAGE | {"in_service": False}]}, 1800),
        ({"gen": [GEN], "sgen": [], "poly_cost": prices(ext_grid=30, gen=10)}, 1500),
        (
            {
                "sgen": [DRAW | {"p_mw": 5.0, "controllable": True}, DRAW],
                "poly_cost": prices(ext_grid=10, gen=30, sgen=2),
            },
            360,
        ),
    ],
    ids=["draw", "gen", "charging", "discharging", "storage off", "no limits", "sgen no limits"],
)
def test_the_cost_is_pandapowers(study, tables, cost, commitment):
    plan = agc_sim.schedule(study(tables, schedule={"commitment": commitment}))
    assert plan.objective == pytest.approx(cost)


def test_a_unit_that_is_not_controllable_does_not_regulate(study, tmp_path):
    fixed = study({"sgen": [DRAW | {"p_mw": 30.0}]})
    assert fixed.grid.units.in_agc.tolist() == [True, True, False]
    events = write_events(tmp_path, "00:00,trip,gen:2,")
    day = agc_sim.replay(fixed, agc_sim.schedule(fixed), events=events)
    assert day.generation["gen:3"].to_numpy() == pytest.approx(30)


def test_limits_in_the_study_free_such_a_unit(study):
    assert study({}, units={"min_mw": 0, "max_mw": 300}).grid.units.in_agc.all()


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"gen": [GEN]}, "first gen:1, have no max_p_mw, so each may supply the case's whole"),
        (
            {"storage": [STORAGE | {"controllable": True}]},
            "1 controllable storage unit(s) are left",
        ),
        ({"load": [DRAW | {"p_mw": 150.0, "controllable": True}]}, "1 controllable load(s) are"),
    ],
)
def test_what_pandapower_would_dispatch_otherwise_gets_a_note(study, tables, words):
    assert any(words in note for note in study(tables).notes)
