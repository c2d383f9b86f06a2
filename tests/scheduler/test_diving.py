"""Commitment by dives, on a fleet too large for a MILP to be tried first."""

import numpy as np
import pytest

import agc_sim
from scenarios.progress import silent
from scheduler.lp.working_set import WorkingSetProgram
from scheduler.methods.benders.branching import Tree
from scheduler.methods.benders.cut_loop import CutLoop, WarmStart
from scheduler.methods.benders.diving import Deadlines, dive
from scheduler.methods.benders.master import Master
from scheduler.problem import Problem
from scheduler.time_limit import Deadline
from scheduler.uncertainty.bounds import error_bounds
from tests.support.cases import case, line, study_of, unit

NO_END = Deadline(None)


def fleet_study(folder, **schedule):
    random = np.random.default_rng(1)
    sizes = np.linspace(30, 100, 13).round()
    units = [
        unit(1 + n % 2, mw, random.uniform(10, 40), least=0.4 * mw, fixed=random.uniform(20, 90))
        for n, mw in enumerate(sizes)
    ]
    return study_of(
        folder,
        case({1: 150, 2: 400}, units, [line(1, 2, rating=110)] * 2),
        load={"scale": (0.75 + 0.25 * np.sin(np.arange(24) / 3.8)).tolist()},
        units={"startup_cost": 100, "min_up_h": 3},
        security={"outages": ["branch"]},
        schedule={"commitment": "optimised"} | schedule,
    )


@pytest.fixture(scope="module")
def optimum(tmp_path_factory):
    """By the extensive form, which has no dives."""
    study = fleet_study(tmp_path_factory.mktemp("exact"), gap=0, solver="HIGHS")
    return agc_sim.schedule(study).objective


@pytest.mark.parametrize("gap", [0.02, 0.002, 0])
def test_the_gap_holds_against_the_true_optimum(tmp_path, optimum, gap):
    plan = agc_sim.schedule(fleet_study(tmp_path, gap=gap))
    assert plan.gap <= gap + 1e-7
    assert plan.objective * (1 - plan.gap) - 1e-3 <= optimum <= plan.objective + 1e-3
    assert not plan.timed_out


def test_a_dive_that_is_good_enough_spares_every_milp(tmp_path, monkeypatch, optimum):
    monkeypatch.delattr(Master, "commit")
    monkeypatch.delattr(Master, "improve")
    monkeypatch.delattr(Tree, "grow")
    assert agc_sim.schedule(fleet_study(tmp_path, gap=0.03)).objective < 1.02 * optimum


def test_branching_raises_the_bound_but_never_above_the_optimum(tmp_path, optimum):
    study = fleet_study(tmp_path)
    loop = CutLoop(Problem(study, error_bounds(study)), range(24), WarmStart(), silent)
    loop.tighten(NO_END, proves_bound=True)
    tree = Tree(loop.master, best_cost=1.05 * optimum)
    tree.grow(wanted_bound=optimum, deadline=NO_END)
    assert loop.lower_bound + 50 < tree.bound <= optimum + 1e-3


def test_a_milp_that_the_time_cuts_short_is_reported(tmp_path, monkeypatch):
    commit = Master.commit

    def cut_short(master, *arguments):
        commit(master, *arguments[:3])
        master.program.timed_out = True
        return -np.inf

    monkeypatch.setattr(Master, "commit", cut_short)
    plan = agc_sim.schedule(fleet_study(tmp_path, gap=0))
    assert plan.timed_out
    assert plan.gap > 0


@pytest.mark.parametrize(("hurry_s", "on", "cost"), [(None, [0, 1], 7), (0, [1, 0], 10)])
def test_the_other_way_is_tried_unless_time_is_short(hurry_s, on, cost):
    """6 MW are needed. The relaxation takes 0.6 of a unit of 10 MW, but that of 6 MW is cheaper."""
    program = WorkingSetProgram()
    units = program.add_columns(np.ones((1, 2)))
    size_mw = np.array([10.0, 6.0])
    program.add_rows(units @ size_mw >= 6)
    program.add_cost(units @ np.array([10.0, 7.0]))
    program.solve(NO_END)
    assert dive(program, units, size_mw, 1.0, Deadlines(Deadline(hurry_s), NO_END)).tolist() == [on]
    assert program.objective == pytest.approx(cost)
