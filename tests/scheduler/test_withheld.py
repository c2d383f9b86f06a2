"""The energy that a schedule withholds has one value: priced, reported and simulated."""

import json
from pathlib import Path

import pytest

import agc_sim
from tests.support.cases import case, line, unit, wind, write_study

PRICE = 7


def write(folder, last_error_mw=None):
    """A farm behind a weak line. Its forecast is near capacity, so its mean error is below 0."""
    start = {} if last_error_mw is None else {"last_error_mw": last_error_mw}
    return write_study(
        folder,
        case({1: 0, 2: 200}, [unit(2, 400)], [line(1, 2, rating=40)]),
        load={"scale": [1, 1, 1]},
        wind=[wind(1, 100, [90, 80, 70], **start)],
        wind_model={"chain": "rts-gmlc"},
        security={"outages": []},
        schedule={"curtailment_price": PRICE},
        outages={"rate_scale": 0},
    )


@pytest.mark.parametrize("last_error_mw", [None, -60, 10])
def test_the_energy_priced_is_the_simulated_mean(tmp_path, last_error_mw):
    study = agc_sim.load_study(write(tmp_path, last_error_mw))
    plan = agc_sim.schedule(study)
    priced_mwh = plan.hours["curtailment_cost"].sum() / PRICE
    simulated = agc_sim.simulate(study, plan, runs=10_000).summary.set_index("metric")
    assert simulated.loc["withheld_mwh", "low"] < priced_mwh < simulated.loc["withheld_mwh", "high"]


def test_the_text_the_page_and_the_json_give_the_energy_priced(tmp_path, cli):
    status, out, _ = cli("schedule", write(tmp_path), "--json")
    assert status == 0
    found = json.loads(out)
    plan = agc_sim.load_schedule(found["out"])
    priced_mwh = plan.hours["curtailment_cost"].sum() / PRICE
    at_forecast_mwh = plan.hours["curtailed_share"] @ [90, 80, 70]
    assert priced_mwh < 0.95 * at_forecast_mwh
    assert found["expected_withheld_mwh"] == pytest.approx(priced_mwh)
    words = f"is expected to withhold {priced_mwh:.3g} MWh"
    assert words in repr(plan)
    assert words in Path(found["report"]).read_text(encoding="utf-8")
