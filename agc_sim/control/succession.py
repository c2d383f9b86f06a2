"""One run in which, at given times, another strategy takes over or the system is changed."""

from collections.abc import Iterable
from typing import NamedTuple

from agc_sim.control.controller import Controller
from agc_sim.control.strategy import Strategy
from agc_sim.engine.changing import change_system
from agc_sim.engine.model.script import Script
from agc_sim.engine.run import Run
from scenarios.study.model import Study


class NewSystem(NamedTuple):
    study: Study
    script: Script  # with its elements
    words: str


class Succession:
    def __init__(
        self, run: Run, first: Strategy, later: Iterable[tuple[int, Strategy | NewSystem]]
    ) -> None:
        self._run = run
        self._controller = Controller(first)
        self._later = sorted(later, key=lambda each: each[0])

    def __enter__(self) -> "Succession":
        self._controller.take_over(self._run)
        return self

    def __exit__(self, *_: object) -> None:
        self._controller.let_go(self._run)

    def advance(self, until_s: int) -> None:
        """Each comes before any event of its time."""
        run = self._run
        while self._later and self._later[0][0] < min(until_s, run.end_s):
            time_s, new = self._later.pop(0)
            self._controller.advance(run, time_s)
            if isinstance(new, NewSystem):
                self._change(new)
            else:
                self._hand_over(new)
        self._controller.advance(run, until_s)

    def _hand_over(self, strategy: Strategy) -> None:
        self._controller.let_go(self._run)
        self._controller = Controller(strategy)
        self._controller.take_over(self._run)
        self._run.note("strategy", detail=strategy.name)

    def _change(self, new: NewSystem) -> None:
        """With more units the strategy starts anew, since it may have arrays by unit."""
        run = self._run
        has_more_units = len(new.study.grid.units) > len(run.model.study.grid.units)
        change_system(run, new.study, new.script)
        run.note("change", cause="what-if", detail=new.words)
        if has_more_units:
            self._controller.restart(run)
