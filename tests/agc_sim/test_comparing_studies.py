"""Schedules of different studies in one comparison."""

import json

import pytest
from scipy import stats

import agc_sim
from tests.support.cases import case, line, study_of, unit, wind

GRID = case({1: 0, 2: 80}, [unit(1, 100, 10), unit(2, 100, 30)], [line(1, 2), line(1, 2)])
STORMY = {"gen": {"rate_per_year": 2000, "repair_h": 1}}


@pytest.fixture
def scheduled(tmp_path):
    def make(factor=1, grid=GRID, **sections):
        usual = {
            "load": {"scale": [0.9, 1.0]},
            "wind": [wind(2, 20, [10, 12])],
            "wind_model": {"capacity_scale": factor},
            "security": {"outages": ["gen"]},
            "outages": STORMY,
        }
        return agc_sim.schedule(study_of(tmp_path, grid, **usual | sections))

    return make


def test_each_runs_on_its_own_study_with_the_same_random_numbers(scheduled):
    plans = {"today": scheduled(), "windy": scheduled(1.5)}
    today, windy = (agc_sim.simulate(plan.study, plan, runs=200).runs for plan in plans.values())
    assert today["outages"].any()
    assert today["outages"].equals(windy["outages"])
    interval = stats.ttest_rel(windy["operating_cost"], today["operating_cost"])
    for study in (None, plans["today"].study, plans["windy"].study):
        comparison = agc_sim.compare(study, plans, runs=200)
        assert comparison.results["windy"].runs.equals(windy)
        cost = comparison.differences.set_index("metric").loc["operating_cost"]
        assert (cost["low"], cost["high"]) == pytest.approx(tuple(interval.confidence_interval()))
    assert (
        "windy differs from today in the wind capacity (30 MW against 20), the forecast wind and"
        " solar (33 MWh against 22), the forecast errors."
    ) in repr(comparison)


@pytest.mark.long
def test_schedules_that_fit_the_study_run_on_it(scheduled):
    plans = {"stormy": scheduled(), "calm": scheduled(outages={"rate_scale": 0}, operator={})}
    on_one = agc_sim.compare(plans["stormy"].study, plans, runs=20)
    assert on_one.results["calm"].runs["outages"].any()
    assert "differs from" not in repr(on_one)
    on_own = agc_sim.compare(None, plans, runs=20)
    assert not on_own.results["calm"].runs["outages"].any()
    assert "in the random outages, operator.delay_s (900 against none)." in repr(on_own)


@pytest.mark.long
@pytest.mark.parametrize(
    ("added", "words"),
    [
        (
            {"storage": [{"bus": 2, "power_mw": 5, "energy_mwh": 8}]},
            "the storage (8 MWh against 0)",
        ),
        ({"link": [{"from_bus": 1, "to_bus": 2, "max_mw": 5}]}, "the links"),
        ({"units": {"max_mw": 120}}, "the generators or their reserves"),
    ],
)
def test_other_equipment_is_named_and_meets_the_same_outages(scheduled, added, words):
    both = {
        "outages": STORMY | {"wind": {"rate_per_year": 500}},
        "security": {"outages": ["gen", "wind"]},
        "reserves": {"requirement": [{"product": "tertiary", "mw": 1}]},
    }
    plans = {"today": scheduled(**both), "new": scheduled(**both, **added)}
    comparison = agc_sim.compare(None, plans, runs=50)
    assert f"new differs from today in {words}." in repr(comparison)
    today, new = (result.runs["outages"] for result in comparison.results.values())
    assert today.equals(new)


@pytest.mark.long
def test_with_dynamics_each_runs_on_its_own_study(scheduled):
    link = {"from_bus": 1, "to_bus": 2, "max_mw": 5}
    plans = {"today": scheduled(), "new": scheduled(1.5, link=[link])}
    comparison = agc_sim.compare(None, plans, runs=4, dynamics=True)
    for label, plan in plans.items():
        alone = agc_sim.simulate(plan.study, plan, runs=4, dynamics=True)
        assert comparison.results[label].runs.equals(alone.runs)
    plans["new"] = scheduled(dynamics={"frequency_hz": 60})
    with pytest.raises(agc_sim.InputError, match="another frequency than today"):
        agc_sim.compare(None, plans, dynamics=True)


THREE_BUSES = case({1: 0, 2: 80, 3: 0}, [unit(1, 100), unit(2, 100)], [line(1, 2), line(1, 3)])


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"grid": THREE_BUSES}, "other: grid: the schedule was made for another grid"),
        ({"simulation": {"days": 1}}, "a run has 24 h, and one of today has 2 h"),
        ({"prices": {"lost_load": 5}}, "other: prices: differ from those of today"),
    ],
)
def test_totals_that_measure_different_things_are_refused(scheduled, other, words):
    with pytest.raises(agc_sim.InputError, match=words):
        agc_sim.compare(None, {"today": scheduled(), "other": scheduled(**other)})


def test_a_study_whose_settings_would_be_lost_is_refused(scheduled):
    plans = {"today": scheduled(), "windy": scheduled(1.5)}
    delayed = scheduled(simulation={"detection_delay_s": 30}).study
    with pytest.raises(agc_sim.InputError, match=r"today in simulation.detection_delay_s \(30 ag"):
        agc_sim.compare(delayed, plans)
    with pytest.raises(agc_sim.InputError, match="made for another set of sites"):
        agc_sim.compare(plans["today"].study, plans["windy"])


@pytest.mark.long
def test_the_command_takes_labels(scheduled, cli, tmp_path):
    scheduled(1.5).save(tmp_path / "b.zip")
    scheduled().save(tmp_path / "a.zip")
    both = ["--schedule", "a.zip", "--schedule", "b.zip", "--runs", 20]
    for study in ([], ["study.toml"]):
        status, out, _ = cli("compare", *study, *both, "--label", "A", "--label", "B, 1", "--json")
        found = json.loads(out)
        assert (status, {row["strategy"] for row in found["summary"]}) == (0, {"A", "B, 1"})
        assert found["study_differences"]["B, 1"][0] == "the wind capacity (30 MW against 20)"
    for words, error in (
        ([*both, "--label", "A"], "gives 1 name for 2 schedules"),
        ([*both, "--label", "A", "--label", "A"], "is empty or repeated"),
        ([*both, "--set", "outages.rate_scale=2"], "--set: needs a study"),
        ([], "STUDY: is missing"),
    ):
        status, _, errors = cli("compare", *words)
        assert status == 2
        assert error in errors
