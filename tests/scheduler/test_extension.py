"""A user's own constraints and costs, against closed forms."""

import numpy as np
import pandas as pd
import pytest

import agc_sim
from scheduler.lp.expressions import Linear
from scheduler.methods.benders.decomposition import Benders
from tests.support.cases import case, line, study_of, unit, wind, write_events

METHODS = [
    {},
    *(
        pytest.param(settings, marks=pytest.mark.long)
        for settings in [
            {"solver": "HIGHS"},
            {"method": "heuristic"},
            {"reserve_cost": "summed"},
            {"commitment": "optimised", "gap": 1e-6},
            {"method": "rule", "rule": "3+5"},
            {"curtailment_price": 0},
        ]
    ),
]


def three_hours(folder, **settings):
    """The units give 50, 80 and 60 MW, at 10 from the first or 30 from the second."""
    ppc = case({1: 0, 2: 100}, [unit(1, 100, price=10), unit(2, 100, price=30)], [line(1, 2)])
    return study_of(
        folder,
        ppc,
        load={"scale": [0.6, 0.9, 0.7]},
        wind=[wind(2, 20, [10] * 3, [0] * 3, [0] * 3)],
        security={"outages": []},
        reserves={"up_price": [1, 2], "down_price": 1},
        schedule={"bounds": "given"} | settings,
    )


def fuel_limit(model):
    model.add_constraint("fuel", model.output_mw["gen:1"].sum() <= 150)


@pytest.mark.parametrize("settings", METHODS, ids=str)
def test_a_fuel_limit_costs_the_difference_of_the_two_prices(tmp_path, settings):
    study = three_hours(tmp_path, **settings)
    plan = agc_sim.schedule(study, extend=fuel_limit)
    assert plan.objective - agc_sim.schedule(study).objective == pytest.approx(40 * 20)
    assert plan.duals == {"fuel": pytest.approx(-20)}
    assert (plan.prices.energy + plan.prices.congestion).to_numpy() == pytest.approx(30)


@pytest.mark.parametrize("settings", METHODS, ids=str)
def test_reserve_that_a_constraint_asks_for_is_held_and_priced(tmp_path, settings):
    def extend(model):
        model.add_constraint("local", model.reserve_up_mw["gen:2"] >= [15, 16, 17])

    plan = agc_sim.schedule(three_hours(tmp_path, **settings), extend=extend)
    assert plan.dispatch.query("unit == 'gen:2'").reserve_up_mw.tolist() == pytest.approx(
        [15, 16, 17]
    )
    assert plan.duals["local"] == pytest.approx([2, 2, 2])
    prices = plan.reserve_prices.query("unit == 'gen:2' and direction == 'up'").price
    assert prices.tolist() == pytest.approx([2, 2, 2])


def test_a_cost_changes_the_dispatch_and_counts_in_its_own_hours(tmp_path):
    def carbon(model):
        model.add_cost("carbon", pd.Series([0, 50, 10]) * model.output_mw["gen:1"] / 2 + 1)

    plan = agc_sim.schedule(three_hours(tmp_path), extend=carbon)
    assert plan.hours.extension_cost.tolist() == pytest.approx([1, 1, 301])
    assert plan.objective == pytest.approx(500 + 2400 + 900 + 3)
    assert plan.gap == pytest.approx(0, abs=1e-9)
    assert plan.prices.query("bus == 2").price.tolist() == pytest.approx([10, 30, 15])


@pytest.mark.parametrize(
    "operation",
    [
        lambda p: p[..., 1],
        lambda p: p @ np.tril(np.ones((3, 3))),
        lambda p: np.tril(np.ones((3, 3))) @ p,
    ],
)
def test_an_expression_has_the_value_that_numpy_gives(operation):
    values = np.array([2.0, 30.0, 500.0])
    expression = operation(Linear.of_columns(np.arange(3)))
    assert expression.at(values).tolist() == operation(values).tolist()


def test_a_constraint_can_commit_a_unit(tmp_path):
    def extend(model):
        model.add_constraint("two hours", model.on["gen:1"].sum() <= 2)

    plan = agc_sim.schedule(three_hours(tmp_path, commitment="optimised", gap=0), extend=extend)
    assert plan.dispatch.query("unit == 'gen:1'").on.tolist() == [False, True, True]


def test_duals_are_saved_and_a_run_says_that_its_new_schedules_are_without_them(tmp_path, caplog):
    study = three_hours(tmp_path)
    agc_sim.schedule(study, extend=fuel_limit).save(tmp_path / "plan.zip")
    plan = agc_sim.load_schedule(tmp_path / "plan.zip")
    assert plan.duals == {"fuel": pytest.approx(-20)}
    events = write_events(tmp_path, "00:30,trip,gen:2,")
    agc_sim.replay(study, plan, events=events)
    assert not caplog.text
    agc_sim.replay(study, plan, events=events, strategy="reschedule")
    assert "new schedules that a run makes are without them" in caplog.text
    with pytest.raises(agc_sim.InputError, match="without extend"):
        plan.security_cost()


@pytest.mark.parametrize("settings", METHODS, ids=str)
def test_a_constraint_that_cannot_be_met_is_named_with_its_miss(tmp_path, settings):
    def extend(model):
        fuel_limit(model)
        model.add_constraint("must run", model.output_mw["gen:2"][0] >= 130)

    with pytest.raises(agc_sim.InfeasibleError, match="'must run' is missed by") as caught:
        agc_sim.schedule(three_hours(tmp_path, **settings), extend=extend)
    assert "fuel" not in str(caught.value).partition("nearest")[2]


def test_a_study_with_no_schedule_is_not_blamed_on_the_constraints(tmp_path):
    ppc = case({1: 0, 2: 130}, [unit(1, 100)], [line(1, 2)])
    study = study_of(tmp_path, ppc, load={"scale": [1]}, security={"outages": []})
    with pytest.raises(agc_sim.InfeasibleError, match="30 MW short of the load"):
        agc_sim.schedule(study, extend=fuel_limit)


@pytest.mark.parametrize(
    "returned",
    [lambda c: c, lambda c: [c], lambda c: ("off", c), lambda c: {"off": c}, lambda c: iter([c])],
)
def test_a_constraint_that_is_returned_is_not_lost(tmp_path, returned):
    with pytest.raises(agc_sim.InputError, match="returns what it should add"):
        agc_sim.schedule(three_hours(tmp_path), extend=lambda m: returned(m.on["gen:1"] <= 0))


def test_a_lambda_may_add_constraints_in_a_list(tmp_path):
    plan = agc_sim.schedule(
        three_hours(tmp_path),
        extend=lambda m: [m.add_constraint(id, p <= 45) for id, p in m.output_mw.items()],
    )
    assert plan.duals["gen:1"] == pytest.approx([-20] * 3)


def test_duals_that_were_not_found_are_nan(tmp_path, monkeypatch):
    monkeypatch.setattr(Benders, "prices", lambda _: [])
    plan = agc_sim.schedule(three_hours(tmp_path), extend=fuel_limit)
    assert np.isnan(plan.duals["fuel"])
    assert "no prices for 3 hours" in repr(plan)
    plan.save(tmp_path / "plan.zip")
    assert np.isnan(agc_sim.load_schedule(tmp_path / "plan.zip").duals["fuel"])


def test_windows_are_refused(tmp_path):
    with pytest.raises(agc_sim.InputError, match=r"window_h.*extend needs them in one problem"):
        agc_sim.schedule(three_hours(tmp_path, window_h=2), extend=fuel_limit)


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (lambda p: p["gen:1"] * p["gen:2"] <= 1, "two variables is not linear"),
        (lambda p: p["gen:1"] ** 2 <= 1, "power of a variable is not linear"),
        (lambda p: abs(p["gen:1"]) <= 1, "vector by hour"),
        (lambda p: p["gen:1"] < 1, "by <=, >= or =="),
        (lambda p: 0 <= p["gen:1"] <= 1, "state each on its own"),
        (lambda p: p["gen:1"].between(50, 10), "give the lower one first"),
        (lambda p: p["gen:1"].between(10, np.nan), "nothing between its bounds"),
        (lambda p: p["gen:1"].between(10, [40, 50]), "has 3 hour"),
        (lambda p: p["gen:1"].sum().between(10, [40, 50, 60]), "vector by hour"),
        (lambda p: p["gen:1"] <= [1, 2], "has 3 hour"),
        (lambda p: p["gen:1"][3] <= 1, "has 3 hour"),
        (lambda p: p["gen:1"] <= np.ones((3, 1)), r"shape \(3, 3\); give its numbers as a flat"),
        (lambda p: p["gen:1"] <= np.nan, "missing or beyond"),
        (lambda p: p["gen:9"] <= 1, "gen:1 to gen:2"),
        (lambda p: p["wind:1"] <= 1, "is no gen or storage"),
        (lambda p: p["gen:1"], "compares no variables"),
    ],
)
def test_a_mistake_names_its_line_and_its_fix(tmp_path, constraint, message):
    def extend(model):
        model.add_constraint("mine", constraint(model.output_mw))

    with pytest.raises(agc_sim.InputError, match=rf"test_extension.py.*line \d+.*{message}"):
        agc_sim.schedule(three_hours(tmp_path), extend=extend)


def test_a_run_says_that_its_real_time_dispatch_is_without_the_constraints(tmp_path, caplog):
    study = three_hours(tmp_path)
    plan = agc_sim.schedule(study, extend=fuel_limit)
    agc_sim.replay(agc_sim.load_study(study.source, {"dispatch": {}}), plan)
    assert "so is a real-time dispatch" in caplog.text
