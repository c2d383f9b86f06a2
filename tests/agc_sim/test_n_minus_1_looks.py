"""The measure of insecure time in the study of RTS-GMLC, against outages that really happen."""

import pytest

import agc_sim
from benchmarks.n_minus_1 import WatchedShares, WatchedTable
from tests.support.acting import at, replay

BEFORE = ("00:00,wind_error,wind:1,-3", "00:10,trip,branch:10,")


@pytest.mark.parametrize("watched", [WatchedTable, WatchedShares])
def test_it_finds_the_outages_that_do_harm_in_a_replay(tmp_path, watched):
    study = agc_sim.load_study("congested", {"simulation.detection_delay_s": 0})
    both = study, agc_sim.schedule(study)
    found = []

    class Listing(watched):
        def correction(self, now):
            if now.time_s == 600:
                found[:] = self.harmful_outages(now)

    def does_harm(outage):
        lines = (*BEFORE, f"00:20,trip,{outage},")
        day = replay(tmp_path, both, *lines, strategy=watched.name, until="00:30")
        return at(day.steps, 1500)[["deficit_mw", "overload_mw"]].max() > 1

    replay(tmp_path, both, *BEFORE, strategy=Listing(), until="00:30")
    outages = [each.name for each in study.security.contingencies[1:] if each.name != "branch:10"]
    harmful = [outage for outage in outages if does_harm(outage)]
    assert 0 < len(harmful) < len(outages)
    assert [outage for outage in found if outage in outages] == harmful
