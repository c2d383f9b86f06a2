"""Living with the solvers: their threads, their failures, and the settings that they take."""

import highspy
import pytest

import agc_sim
from tests.support.cases import case, line, study_of, unit, write_events


def corridor_study(folder, **settings):
    """A cheap unit behind two lines of 60 MW. With one line lost, the best costs 1,800."""
    ppc = case({1: 0, 2: 100}, [unit(1, 200, 10), unit(2, 200, 30)], [line(1, 2, rating=60)] * 2)
    return study_of(folder, ppc, security={"outages": ["branch"]}, schedule=settings)


def callers_own_solve(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(0, 1)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


class TestBesideTheCallersOwnHighs:
    PATHS = ({}, {"commitment": "optimised"}, {"vectors": "shared"}, {"method": "heuristic"})

    @pytest.fixture(autouse=True)
    def as_in_a_new_process(self):
        highspy.Highs.resetGlobalScheduler(True)
        yield
        highspy.Highs.resetGlobalScheduler(True)

    @pytest.mark.parametrize("settings", PATHS)
    def test_theirs_first(self, tmp_path, settings):
        callers_own_solve(threads=3)
        plan = agc_sim.schedule(corridor_study(tmp_path, **settings))
        assert plan.objective == pytest.approx(1800)
        callers_own_solve(threads=3)

    @pytest.mark.parametrize("settings", PATHS)
    def test_ours_first(self, tmp_path, settings):
        agc_sim.schedule(corridor_study(tmp_path, **settings))
        callers_own_solve(threads=3)

    def test_the_redispatch_strategy(self, tmp_path, demo):
        trips = write_events(tmp_path, "15:00,trip,branch:29,", "15:00,trip,branch:36,")
        alone = agc_sim.replay(*demo, events=trips, strategy="redispatch")
        highspy.Highs.resetGlobalScheduler(True)
        callers_own_solve(threads=3)
        beside = agc_sim.replay(*demo, events=trips, strategy="redispatch")
        callers_own_solve(threads=3)
        assert beside.totals.equals(alone.totals)

    def test_the_reschedule_strategy(self, tmp_path):
        study = corridor_study(tmp_path)
        plan = agc_sim.schedule(study)
        trip = write_events(tmp_path, "00:10,trip,branch:1,")
        highspy.Highs.resetGlobalScheduler(True)
        callers_own_solve(threads=3)
        day = agc_sim.replay(study, plan, events=trip, strategy="reschedule")
        assert day.events["action"].tolist() == ["trip", "rescheduled"]
