"""Intervals that are not marked as rough hold, and those that are say so everywhere."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.results import metrics
from agc_sim.results.roughness import Sampling, carrying_runs

POOL = 40_000


@pytest.fixture(scope="module")
def congested():
    study = agc_sim.load_study("congested")
    return study, agc_sim.schedule(study)


def truths(runs, hours):
    """Of the pool, without the product's estimators."""
    found = {}
    for name, metric in metrics.METRICS.items():
        if metric.column in runs:
            values = runs[metric.column].to_numpy() * (8760 / hours if metric.is_yearly else 1)
            worst = np.sort(values)[-len(values) // 100 :]
            found[name] = {"chance": values > 0, "tail": worst}.get(metric.kind, values).mean()
    return pd.Series(found)


@pytest.mark.long
@pytest.mark.parametrize("name", ["demo", "congested"])
def test_intervals_that_are_not_rough_cover_the_truth(request, name):
    """A pool of real runs is the whole population, and batches are drawn from it."""
    study, plan = request.getfixturevalue(name)
    results = agc_sim.compare(study, plan, runs=POOL, seed=3).results
    table = results["lookup"].runs
    fixed = results["fixed"].runs
    of_table = truths(table, study.hours)
    truth = {"summary": of_table, "difference": truths(fixed, study.hours) - of_table}
    random = np.random.default_rng(0)
    found = []
    for runs in [500, 1000, 3000] * 60 + [20_000] * 40:
        drawn = random.integers(POOL, size=runs)
        sampling = Sampling(study, runs)
        for kind, figures in (
            ("summary", metrics.summarise(table.iloc[drawn], sampling)),
            ("difference", metrics.differences(fixed.iloc[drawn], table.iloc[drawn], sampling)),
        ):
            for metric, figure in figures.items():
                mean, low, high = figure.estimate
                covers = low - 1e-9 <= truth[kind][metric] <= high + 1e-9
                if mean:  # What was never seen would only flatter the count.
                    found.append((kind, metrics.METRICS[metric].kind, figure.is_rough, covers))
    found = pd.DataFrame(found, columns=["figure", "kind", "rough", "covers"])

    trusted = found[~found["rough"]]
    for key, groups in (("figure", 2), ("kind", 4)):
        coverage = trusted.groupby(key)["covers"].agg(["mean", "size"])
        assert len(coverage) == groups
        assert (coverage["mean"] >= 0.93).all(), coverage
        assert (coverage["size"] >= 50).all(), coverage


def test_the_demos_overload_is_rough_at_the_default_runs(demo):
    for seed in range(10):
        summary = agc_sim.simulate(*demo, seed=seed).summary.set_index("metric")
        assert summary.loc[["overload_mwh", "overload_tail_mwh"], "rough"].all()
        assert not summary.loc[["p_overload", "outages", "reserve_used_mwh"], "rough"].any()


def test_equal_hits_each_carry_the_mean_and_an_outlier_carries_it_alone():
    hits = np.r_[np.ones(40), np.zeros(100_000)]
    assert carrying_runs(hits) == pytest.approx(40, rel=0.01)
    assert carrying_runs(np.r_[hits, 1000]) == pytest.approx(1, rel=0.01)


@pytest.mark.long
def test_the_runs_advised_settle_the_figure(congested):
    few = agc_sim.simulate(*congested, runs=1000)
    advised = int(re.search(r"Overload .*try ([\d,]+) runs", repr(few))[1].replace(",", ""))
    enough = agc_sim.simulate(*congested, runs=advised)
    assert few.summary.set_index("metric")["rough"]["overload_mwh"]
    assert not enough.summary.set_index("metric")["rough"]["overload_mwh"]


def test_degenerate_weights_make_every_figure_rough(congested):
    study = agc_sim.load_study("congested", {"simulation.days": 10})
    boosted = agc_sim.simulate(study, congested[1], runs=100, boost=3)
    assert boosted.summary["rough"].all()
    assert boosted.hours["rough"].all()
    assert "[rough: try a boost of 1]" in repr(boosted)
    assert "the boost is too high" in repr(boosted)


def test_the_weights_carrying_runs_follow_from_the_rates(demo):
    study = agc_sim.load_study("demo", {"outages.gen.repair_h": 0.01})
    weights = study.failures.sample(1, range(400_000), boost=5)[1]
    expected = len(weights) * (weights**2).mean() ** 3 / (weights**3).mean() ** 2
    assert Sampling(study, 400_000, 5).carried_by_weights == pytest.approx(expected, rel=0.02)


def test_a_boosted_share_waits_for_the_heavy_runs_that_wind_and_one_outage_give(demo):
    for seed in range(8):
        summary = agc_sim.simulate(*demo, runs=300, seed=seed, boost="auto").summary
        assert summary.set_index("metric")["rough"]["p_deficit"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("words", "table"),
    [
        (["simulate", "congested"], "summary.csv"),
        (["compare", "congested"], "differences.csv"),
        (["sweep", "congested"], "sweep.csv"),
    ],
)
def test_a_rough_figure_says_so_wherever_it_is_shown(cli, words, table):
    advice = r"rough: try [\d,]+ runs"
    assert "[rough:" in cli(*words, "--runs", 150, "--out", "a")[1]
    page = Path("a/report.html").read_text(encoding="utf-8")
    assert re.search(rf"<td[^>]*>[^<]*{advice}", page)
    assert re.search(rf'"text":\["{advice}"', page)
    assert pd.read_csv(f"a/{table}").set_index("metric")["rough"]["overload_mwh"]
    assert (
        "runs" in json.dumps(json.loads(cli(*words, "--runs", 150, "--json")[1])).split("try ")[1]
    )


def test_a_summary_says_what_was_simulated(congested):
    text = repr(agc_sim.simulate(*congested, runs=100))
    assert "Each starts with everything in service" in text
    assert "The reserves fell short on" in text
    assert "shed" not in text
