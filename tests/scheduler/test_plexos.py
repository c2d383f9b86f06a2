"""The prices of RTS-GMLC against the PLEXOS solution that is published with it."""

import pytest

import agc_sim
from benchmarks import plexos


@pytest.mark.long
@pytest.mark.usefixtures("data_dir")
def test_a_day_with_congestion_and_curtailment_has_the_published_prices():
    july_15 = slice(240, 264)
    plan = agc_sim.schedule(plexos.with_published_commitment(july_15))
    assert plan.hours.curtailed_share.max() > 0.1
    assert plan.prices.congestion.abs().max() > 1
    assert plexos.price_errors(plan, july_15).max() < 0.01
