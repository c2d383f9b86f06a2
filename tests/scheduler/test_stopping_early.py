"""What a search shows as it goes, and what it says when Ctrl-C or the time limit ends it."""

import re
import signal

import pytest

import agc_sim
from scheduler.errors import OutOfTime
from scheduler.methods.benders.commitment_search import CommitmentSearch
from scheduler.methods.benders.cut_loop import CutLoop
from scheduler.methods.benders.master import Master
from tests.scheduler.test_diving import fleet_study
from tests.support.cases import case, line, study_of, unit, wind


def ctrl_c_at(text, times=1):
    left = [times]

    def progress(task, *_):
        while text in task and left[0]:
            left[0] -= 1
            signal.raise_signal(signal.SIGINT)

    return progress


def test_the_best_cost_falls_and_the_gap_bounds_it(tmp_path):
    tasks = []
    plan = agc_sim.schedule(fleet_study(tmp_path, gap=0), progress=lambda t, *_: tasks.append(t))
    shown = re.findall(r"best ([\d,]+), gap ([\d.]+)%", "\n".join(tasks))
    costs = [float(cost.replace(",", "")) for cost, _ in shown]
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] == round(plan.objective)
    assert float(shown[0][1]) > float(shown[-1][1]) == 0
    for cost, (_, gap) in zip(costs, shown, strict=True):
        assert cost * (1 - (float(gap) + 0.01) / 100) <= plan.objective


def test_ctrl_c_keeps_the_best_schedule(tmp_path):
    study = fleet_study(tmp_path, gap=0)
    plan = agc_sim.schedule(study, progress=ctrl_c_at("best"))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert plan.timed_out
    assert 0 < plan.gap < 0.05
    plan.save(tmp_path / "plan.zip")
    assert "The search was interrupted" in repr(agc_sim.load_schedule(tmp_path / "plan.zip"))
    assert agc_sim.replay(study, plan).totals["operating_cost"] == pytest.approx(plan.objective)


@pytest.mark.parametrize(("text", "times"), [("Scheduling", 1), ("best", 2)])
def test_ctrl_c_with_no_schedule_or_a_second_one_aborts(tmp_path, text, times):
    with pytest.raises(KeyboardInterrupt):
        agc_sim.schedule(fleet_study(tmp_path, gap=0), progress=ctrl_c_at(text, times))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_within_a_milp_is_not_lost(tmp_path, monkeypatch):
    """Windows have no schedule to keep."""
    commit = Master.commit

    def interrupted(master, deadline, gap, start, _):
        return commit(master, deadline, gap, start, lambda _: signal.raise_signal(signal.SIGINT))

    monkeypatch.setattr(Master, "commit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        agc_sim.schedule(fleet_study(tmp_path, gap=0, window_h=12))


def test_ctrl_c_that_leaves_no_schedule_is_not_blamed_on_the_time_limit(tmp_path, monkeypatch):
    def too_soon(loop, *_, **__):
        loop.problem.limit.has_schedule = True
        signal.raise_signal(signal.SIGINT)
        raise OutOfTime

    monkeypatch.setattr(CutLoop, "make_secure", too_soon)
    with pytest.raises(KeyboardInterrupt):
        agc_sim.schedule(fleet_study(tmp_path, commitment="given"))


def test_the_gap_is_unknown_if_the_caps_were_rushed(tmp_path, monkeypatch):
    run = CommitmentSearch.run

    def cut_short(search):
        run(search)
        if search._problem.options.chooses_caps:
            raise OutOfTime

    study = study_of(
        tmp_path,
        case({1: 0, 2: 200}, [unit(2, 300, least=50)], [line(1, 2, rating=60)]),
        wind=[wind(1, 100, [80], [-10], [10])],
        security={"outages": []},
        schedule={"bounds": "given", "curtailment_price": 1, "commitment": "optimised"},
    )
    assert "What other caps could save is not known" in repr(agc_sim.schedule(study))
    monkeypatch.setattr(CommitmentSearch, "run", cut_short)
    plan = agc_sim.schedule(study)
    assert plan.timed_out
    assert plan.gap is None
    assert "distance from the optimum is not known" in repr(plan)


@pytest.mark.parametrize(("rating", "said"), [(60, True), (99.9, False)])
def test_summaries_say_when_penalties_are_a_large_part(tmp_path, rating, said):
    """100 MW at 10 cross the line."""
    ppc = case({1: 0, 2: 100}, [unit(1, 300)], [line(1, 2, rating=rating)])
    sections = {"security": {"outages": []}, "outages": {"rate_scale": 0}}
    study = study_of(
        tmp_path, ppc, schedule={"overload_price": 25}, prices={"overload": 75}, **sections
    )
    plan = agc_sim.schedule(study)
    scheduled = (
        "Penalties are 50% of the scheduled cost: 1,000 for overloads. Without them, it is 1,000."
    )
    assert (scheduled in repr(plan)) == ("Penalties are" in repr(plan)) == said
    for played in (agc_sim.replay(study, plan), agc_sim.simulate(study, plan, runs=2)):
        assert ("Penalties are 75% of the operating cost" in repr(played)) == said
