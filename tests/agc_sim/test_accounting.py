"""The rules and prices by which strategies are compared fairly. Each is worked out by hand."""

import numpy as np
import pytest

import agc_sim
from agc_sim import Action
from tests.support.acting import Scripted, at, logged, planned, replay, three_units, two_buses
from tests.support.cases import case, line, store, unit

EACH_MINUTE = {"control_period_s": 60}


def reserves(up_mw, down_mw):
    """The second unit holds the up reserve, and the first the down reserve."""
    requirements = [
        {"units": ["gen:2"], "mw": up_mw},
        {"units": ["gen:1"], "direction": "down", "mw": down_mw},
    ]
    return {"requirement": requirements, "up_price": 1, "down_price": 1}


def test_overgeneration_has_a_price(tmp_path):
    def totals(price):
        system = planned(tmp_path, three_units(), prices={"overgeneration": price})
        return replay(tmp_path, system, "01:30,load_step,load:2,-30").totals

    assert totals(200)["overgeneration_mwh"] == pytest.approx(15)
    assert totals(200)["operating_cost"] - totals(0)["operating_cost"] == pytest.approx(3000)
