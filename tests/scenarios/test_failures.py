"""Counts and unavailability against the closed forms of a two-state Markov process."""

import numpy as np
import pytest

import agc_sim
from tests.support.cases import study_of

RUNS = 20_000


def within_three_errors(values, expected):
    assert abs(values.mean() - expected) < 3 * values.std(ddof=1) / np.sqrt(len(values))


def history(study, element, runs=RUNS):
    """For each run: its failures, and hours down."""
    index = [c.elements for c in study.failures.components].index((study.system.find(element),))
    events, _ = study.failures.sample(3, range(runs))
    own = events[events["component"] == index]
    run = own["run"]
    time_s = own["time_s"]
    failed = own["is_down"]
    down_s = np.bincount(run, np.where(failed, 1, -1) * (3600 * study.run_hours - time_s), runs)
    return np.bincount(run, failed, runs), down_s / 3600


@pytest.mark.parametrize(
    ("overrides", "element", "per_year", "repair_h"),
    [
        ({}, "gen:1", 9.7, 42),
        ({"outages.rate_scale": 200}, "branch:7", 78, 11.5),
        ({"outages.gen": {"rate_per_year": 1500, "repair_h": 3}}, "gen:4", 1500, 3),
        ({"outages.load:8": {"rate_per_year": 400}, "simulation.days": 3}, "load:8", 400, 1),
    ],
)
def test_counts_and_unavailability(overrides, element, per_year, repair_h):
    study = agc_sim.load_study("demo", overrides)
    fail, repair, hours = per_year / 8760, 1 / repair_h, study.run_hours
    down_h = (
        fail / (fail + repair) * (hours - (1 - np.exp(-(fail + repair) * hours)) / (fail + repair))
    )
    counts, down = history(study, element)
    within_three_errors(down, down_h)
    within_three_errors(counts, fail * (hours - down_h))


def test_an_elements_own_rate_overrides_its_kinds_and_disturbs_no_other():
    plain = agc_sim.load_study("demo", {"outages.gen": {"rate_per_year": 100}})
    changed = agc_sim.load_study(
        "demo", {"outages.gen": {"rate_per_year": 100}, "outages.gen:2": {"rate_per_year": 0}}
    )
    assert len(changed.failures.components) == len(plain.failures.components) - 1
    assert np.array_equal(history(plain, "gen:5", 500), history(changed, "gen:5", 500))


def test_transformers_have_their_own_default(tmp_path):
    study = study_of(tmp_path, "case24_ieee_rts")
    rates = {
        study.system.names[c.elements[0]]: r
        for c, r in zip(study.failures.components, study.failures.rates_per_year[:, 0], strict=True)
    }
    assert (rates["branch:1"], rates["branch:7"]) == (0.39, 0.02)


def test_a_storm_raises_rates_within_its_window_only():
    outages = {
        "branch": {"rate_per_year": 8.76, "repair_h": 0.001},
        "storm": [{"start_h": 6, "end_h": 8, "factor": 50}],
    }
    study = agc_sim.load_study("demo", {"outages": outages})
    events, _ = study.failures.sample(1, range(2000))
    trips = events[(events["is_down"] == 1) & (events["component"] < 41)]
    during = (trips["time_s"] >= 6 * 3600) & (trips["time_s"] < 8 * 3600)
    within_three_errors(np.bincount(trips["run"][during], minlength=2000), 41 * 0.001 * 50 * 2)
    within_three_errors(np.bincount(trips["run"][~during], minlength=2000), 41 * 0.001 * 22)
    within_three_errors(history(study, "gen:1")[0], 24 * 9.7 / 8760 * 0.99)


def test_weights_undo_a_boost():
    study = agc_sim.load_study("demo")
    events, weights = study.failures.sample(1, range(RUNS), boost=8)
    within_three_errors(weights, 1)
    quiet = np.bincount(events["run"], minlength=RUNS) == 0
    within_three_errors(weights * quiet, np.exp(-24 / 8760 * (6 * 9.7 + 41 * 0.39)))
