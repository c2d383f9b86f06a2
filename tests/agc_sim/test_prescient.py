"""A day of real-time dispatches on RTS-GMLC against Prescient's, with Prescient's commitment."""

from pathlib import Path

import pandas as pd
import pytest

import agc_sim
from benchmarks import prescient

FOLDER = Path(__file__).parents[1] / "cases" / "prescient"
# Of Prescient 2.2.3: python -m benchmarks prescient
TOTALS = {
    "variable cost": pytest.approx(442_021.9, rel=1e-4),
    "shed load, MWh": pytest.approx(38.74, abs=0.1),
    "curtailed, MWh": pytest.approx(1776.55, abs=0.1),
    "mean price": pytest.approx(167.389, abs=0.01),
}


@pytest.mark.long
def test_a_day_with_congestion_shedding_and_curtailment_has_prescients_totals_and_prices():
    study = prescient.with_commitment(pd.read_csv(FOLDER / "commitment.csv", index_col="unit").T)
    day = agc_sim.replay(study, agc_sim.schedule(study), actual=True)
    assert prescient.totals(study, day) == TOTALS
    theirs = pd.read_csv(FOLDER / "prices.csv", index_col="time_s")
    ours = day.prices.groupby("time_s")["price"].agg(lowest="min", highest="max")
    errors = (ours - theirs).abs().max(axis=1, skipna=False).to_numpy()
    assert errors.max() < 0.2
    assert (errors > 0.02).sum() <= 3
