"""A strategy can neither end the program, nor write what looks like a real event."""

import ast
import os
import sys
from pathlib import Path

import pytest

import agc_sim
from agc_sim.control.situation import SIMULATOR_ACTIONS
from agc_sim.pages.action_marks import actions_of
from tests.support.cases import write_events

HEAD = "import sys, agc_sim\nclass Own(agc_sim.Strategy):\n"
EXITS = {
    "import": "    sys.exit()",
    "init": "    def __init__(self): sys.exit(0)",
    "name": "    name = property(lambda self: sys.exit())",
    **{
        method: f"    def {method}(self, *now): sys.exit()"
        for method in ("start", "rows", "correction", "act", "stop")
    },
    "answer": "    def act(self, now): return agc_sim.Action(open=(sys.exit() for _ in 'a'))",
    "another BaseException": "    def act(self, now): raise GeneratorExit",
}


@pytest.mark.parametrize("where", EXITS)
def test_an_exit_is_an_error_of_the_strategy(demo, cli, tmp_path, where):
    (tmp_path / "own.py").write_text(HEAD + EXITS[where])
    with pytest.raises(agc_sim.StrategyError, match="SystemExit|GeneratorExit"):
        agc_sim.simulate(*demo, runs=1, strategy="own.py:Own")
    demo[1].save("plan.zip")
    write_events(tmp_path, "02:30,trip,gen:2,")
    status, _, errors = cli("suite", "plan.zip", ".", "--strategy", "own.py:Own")
    assert status == 2
    assert "Exit" in errors


def test_so_is_that_of_a_policy(demo):
    with pytest.raises(agc_sim.StrategyError, match="raised SystemExit: 3"):
        agc_sim.replay(*demo, strategy=agc_sim.Policy(lambda _: sys.exit(3)))


@pytest.mark.long
def test_and_one_in_a_worker(demo):
    class Exits(agc_sim.Strategy):
        def act(self, now):
            sys.exit()

    class ExitsOnArrival(agc_sim.Strategy):
        def __reduce__(self):
            return sys.exit, ()

    class EndsItsProcess(agc_sim.Strategy):
        def __reduce__(self):
            return os._exit, (0,)

    for kind, words in (
        (Exits, "raised SystemExit"),
        (ExitsOnArrival, "failed to load in a worker"),
        (EndsItsProcess, "ended again and again"),
    ):
        with pytest.raises(agc_sim.StrategyError, match=words):
            agc_sim.simulate(*demo, runs=600, workers=2, strategy=kind())


def test_a_remark_is_not_taken_for_an_event(demo, tmp_path):
    words = [*SIMULATOR_ACTIONS, "Load step"]

    class Remarks(agc_sim.Strategy):
        def act(self, now):
            for action in [*words, "door"] * (now.time_s == 0):
                now.log(action, "opened")

    day = agc_sim.replay(*demo, strategy=Remarks, until="02:00")
    assert day.events["action"].tolist() == [*(f"log:{word}" for word in words), "door"]
    assert actions_of(day.events).empty
    agc_sim.report(day, tmp_path / "page.html")
    day.save(tmp_path / "day")
    assert agc_sim.load_result(tmp_path / "day").events.equals(day.events)
    assert (tmp_path / "day/script.csv").read_text() == "time,action,element,value\n"


def test_every_action_that_the_engine_logs_is_reserved():
    logged = set()
    for path in (Path(agc_sim.__file__).parent / "engine").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("run.note", "Remark"):
                parts = ast.walk(node.args[0])
                logged |= {part.value for part in parts if isinstance(part, ast.Constant)}
    assert {"trip", "full"} <= logged <= set(SIMULATOR_ACTIONS)
