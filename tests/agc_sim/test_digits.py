"""People read about three digits. Programs get them all."""

import json

import pandas as pd
import pytest

import agc_sim
from agc_sim.pages.page import fragment
from agc_sim.results.digits import significant
from agc_sim.results.estimates import Estimate
from agc_sim.results.metrics import named
from tests.support.cases import write_events


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (2_117_491.2, "2,120,000"),
        (-10_359.21, "-10,400"),
        (999.7, "1,000"),
        (45.678, "45.7"),
        (2.0, "2"),
        (0.0012345, "0.00123"),
        (1.2345e-7, "1.23e-07"),
        (-0.0, "0"),
        (float("inf"), "inf"),
        (float("nan"), "nan"),
    ],
)
def test_a_total_has_three_digits(value, text):
    assert significant(value) == text


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        ((18_208.3, 15_741.0, 20_674.9), "18,200 (15,700 to 20,700)"),
        ((10_956.1, 10_843.0, 11_070.0), "11,000 (10,800 to 11,100)"),
        ((20_912.0, 6_680.0, 35_144.0), "21,000 (7,000 to 35,000)"),
        ((49.98123, 49.98081, 49.98165), "49.9812 (49.9808 to 49.9817)"),
        ((4.2, 0.1, 400.0), "4 (0 to 400)"),
        ((0.05, -0.001, 0.26), "0.05 (0.00 to 0.26)"),
        ((0.0, -123.0, 123.0), "0 (-120 to 120)"),
        ((10_359.21, 10_359.21, 10_359.21), "10,400"),
    ],
)
def test_an_estimate_has_more_only_to_show_its_interval(estimate, text):
    assert str(Estimate(*estimate)) == text


@pytest.mark.parametrize(
    ("metric", "total", "text"),
    [
        ("deficit_mwh", 123.456, "123 MWh"),
        ("nadir_hz", 49.98123, "49.981 Hz"),
        ("area_2_nadir_hz", 59.2293, "59.229 Hz"),
        ("overshoot_hz", 0.00041234, "0.000412 Hz"),
        ("outages", 1234.0, "1,234"),
        ("area_2_bal002_events", 1234.0, "1,234"),
    ],
)
def test_frequencies_and_counts_keep_the_digits_that_matter(metric, total, text):
    assert named(metric).total_text(total) == text


def test_a_frequency_that_is_the_same_in_every_run_keeps_its_millihertz():
    assert Estimate(49.98123, 49.98123, 49.98123).text(1, " Hz") == "49.981 Hz"


def test_a_table_on_a_page_rounds_amounts_but_not_whole_numbers():
    table = pd.DataFrame({"hour": [8735], "energy_mwh": [12_345.6], "peak_mw": [float("nan")]})
    assert "<td>8735</td><td>12,300</td><td></td>" in fragment([], table)


@pytest.mark.long
def test_only_what_people_read_is_rounded(demo, cli, tmp_path):
    events = write_events(tmp_path, "14:10,trip,gen:1,")
    day = agc_sim.replay(*demo, events=events)
    cost = day.totals["operating_cost"]
    rounded = f"{float(f'{cost:.3g}'):,.0f}"
    assert rounded != f"{cost:,.0f}"
    assert rounded in repr(day)
    assert f"<td>{rounded}</td>" in day._repr_html_()
    assert "The schedule costs 10,400 over" in repr(demo[1])

    printed = json.loads(cli("replay", "demo", "--events", events, "--json", "--format", "csv")[1])
    saved = pd.read_csv(f"{printed['out']}/runs.csv")
    assert printed["totals"]["operating_cost"] == pytest.approx(cost, rel=1e-9)
    assert saved["operating_cost"].item() == pytest.approx(cost, rel=1e-9)
