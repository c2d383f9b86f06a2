"""Estimates on tiny systems with known answers."""

import numpy as np
import pytest
from scipy import stats

import agc_sim
from agc_sim.results import estimates
from agc_sim.results.estimates import Estimate
from tests.support.cases import case, line, study_of, unit


def twins(folder, per_year):
    """100 MW are lost when both lines are out. They are not repaired within the day."""
    ppc = case({1: 101, 2: 100}, [unit(1, 300)], [line(1, 2)] * 2)
    outages = {"gen": {"rate_per_year": 0}, "branch": {"rate_per_year": per_year, "repair_h": 1e9}}
    study = study_of(
        folder, ppc, load={"scale": [1] * 24}, security={"outages": ["branch"]}, outages=outages
    )
    a = per_year / 365
    energy = 100 * 24 * (1 - 2 * (1 - np.exp(-a)) / a + (1 - np.exp(-2 * a)) / (2 * a))
    return study, agc_sim.schedule(study), (1 - np.exp(-a)) ** 2, energy


def row(result, metric):
    return Estimate(*result.summary.set_index("metric").loc[metric, ["mean", "low", "high"]])


def test_the_mean_and_its_interval(tmp_path):
    study, plan, _, energy = twins(tmp_path, 100)
    found = row(agc_sim.simulate(study, plan, runs=20_000), "disconnected_mwh")
    assert found.low < energy < found.high
    assert found.high - found.low < 0.2 * energy


def test_importance_sampling_of_a_double_outage_near_1e_4(tmp_path):
    study, plan, chance, energy = twins(tmp_path, 3.65)
    assert chance == pytest.approx(1e-4, rel=0.02)
    result = agc_sim.simulate(study, plan, runs=5000, boost="auto")
    hits, found = (
        result.runs["weight"] * (result.runs["disconnected_mwh"] > 0),
        row(result, "disconnected_mwh"),
    )
    assert abs(hits.mean() - chance) < 3 * hits.std() / np.sqrt(5000)
    assert abs(found.mean - energy) < 3 / 4 * (found.high - found.low)
    assert hits.var() < chance * (1 - chance) / 20  # The runs needed go as the variance.
    assert 100 < result.effective_runs < 5000
    assert f"effective sample size is {result.effective_runs:,.0f}" in repr(result)
    assert result.replay(3).totals["outages"] == result.runs["outages"][3]


def test_what_was_never_seen_gets_an_upper_bound(tmp_path):
    result = agc_sim.simulate(*twins(tmp_path, 1e-6)[:2], runs=1000)
    assert row(result, "p_deficit") == (0, 0, pytest.approx(3 / 1000, rel=0.01))
    assert row(result, "deficit_mwh").high == pytest.approx(201 * 24 * 3 / 1000, rel=0.01)
    assert "under 0.3%" in repr(result)


def test_intervals_cover_a_rare_and_skewed_mean():
    random = np.random.default_rng(0)
    samples = (random.uniform(size=(2000, 1000)) < 0.02) * random.exponential(size=(2000, 1000))
    found = [estimates.from_sums(x.sum(), (x**2).sum(), 1000, 20, x.max()) for x in samples]
    assert 0.95 < np.mean([e.low <= 0.02 <= e.high for e in found]) < 0.99


def test_proportions_and_tails():
    assert estimates.proportion(7, 200)[1:] == pytest.approx(
        tuple(stats.binomtest(7, 200).proportion_ci())
    )
    values = np.random.default_rng(0).exponential(size=5000)
    assert estimates.tail_terms(values, np.ones(5000)).mean() == pytest.approx(
        np.sort(values)[-50:].mean()
    )


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        ((0.7412, 0.5233, 1.0311), "0.74 (0.52 to 1.03)"),
        ((1234.56, 1180.2, 1291.9), "1,230 (1,180 to 1,290)"),
        ((0, 0, 0.002996), "none seen (under 0.003)"),
    ],
)
def test_no_more_digits_than_the_interval_supports(estimate, text):
    assert str(Estimate(*estimate)) == text


def test_a_tail_needs_a_whole_run_in_it(tmp_path):
    study, plan, *_ = twins(tmp_path, 100)
    few, enough = (agc_sim.simulate(study, plan, runs=n).summary["metric"] for n in (99, 100))
    assert not few.str.contains("_tail_").any()
    assert enough.str.contains("_tail_").any()
