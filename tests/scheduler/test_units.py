"""The units' rules over time: starts, stops, ramps and minimum times."""

from dataclasses import replace
from pathlib import Path

import pytest

import agc_sim
from scheduler.guarantee import BrokenGuarantee, verify

UNITS = Path(__file__).parents[1] / "cases" / "units"

on_every_path = pytest.mark.parametrize(
    "path",
    [{}, {"schedule.solver": "HIGHS"}, {"schedule.method": "heuristic"}],
    ids=["by cuts", "written out", "heuristic"],
)


def load(name, overrides=None):
    return agc_sim.load_study(UNITS / f"{name}.toml", overrides)


def schedule(name, overrides=None):
    return agc_sim.schedule(load(name, overrides))


def first_unit_mw(plan):
    return plan.dispatch.query("unit == 'gen:1'")["p_mw"].tolist()


class TestAStartInHour0:
    """gen:1 is the cheap unit. Its minimum is 40 MW, and it ramps by 30 MW an hour."""

    @on_every_path
    def test_keeps_to_the_ramp(self, path):
        plan = schedule("start_hour0", path)
        assert first_unit_mw(plan) == pytest.approx([40, 70, 100, 130])
        assert plan.objective == pytest.approx(16_400)

    @on_every_path
    @pytest.mark.parametrize("commitment", ["given", "optimised"])
    def test_in_a_study_of_one_hour(self, path, commitment):
        plan = schedule(
            "start_hour0", path | {"load.scale": [1.5], "schedule.commitment": commitment}
        )
        assert first_unit_mw(plan) == pytest.approx([40])

    @on_every_path
    @pytest.mark.parametrize("off", [None, []])
    def test_a_unit_that_may_have_been_running_is_free(self, path, off):
        plan = schedule("start_hour0", path | {"units.initially_off": off})
        assert first_unit_mw(plan) == pytest.approx([150] * 4)

    def test_the_check_refuses_one_that_is_too_fast(self):
        running = schedule("start_hour0", {"units.initially_off": []})._plan
        with pytest.raises(BrokenGuarantee, match="hour 0: a unit starts too fast, by 110 MW"):
            verify(replace(running, study=load("start_hour0")))

    @on_every_path
    def test_the_shortfall_that_it_causes_is_named(self, path):
        with pytest.raises(agc_sim.InfeasibleError, match="hour 0: .* 10 MW short of the load"):
            schedule("start_hour0", path | {"units.max_mw": [200, 100]})
