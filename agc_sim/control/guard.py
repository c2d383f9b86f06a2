"""Call a strategy, and turn whatever goes wrong there into a StrategyError."""

import traceback
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from agc_sim.control import checking
from agc_sim.control.strategy import Situation, Strategy, StrategyError
from agc_sim.engine.events.actions import Commands
from agc_sim.engine.kernels.records import Orders
from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.events import clock
from scenarios.study.model import Study

_T = TypeVar("_T")


class Guard(NamedTuple):
    """For one strategy at one time."""

    strategy: Strategy
    study: Study
    run_number: int | None
    time_s: int

    def call(self, method: Callable[..., _T], *arguments: object) -> _T:
        try:
            return method(*arguments)
        except InputError:
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:2]
            where = "".join(f" ({frame.filename}, line {frame.lineno})" for frame in frames)
            raise self.error(f"raised {type(error).__name__}: {error}{where}") from error

    def rows(self, now: Situation) -> Orders:
        return self._checked(checking.checked_rows, self.call(self.strategy.rows, now))

    def correction(self, now: Situation) -> Floats | None:
        return self._checked(checking.checked_correction, self.call(self.strategy.correction, now))

    def act(self, now: Situation) -> Commands | None:
        return self._checked(checking.checked_action, self.call(self.strategy.act, now))

    def _checked(self, check: Callable[[Study, object], _T], answer: object) -> _T:
        try:
            return check(self.study, answer)
        except ValueError as fault:
            raise self.error(str(fault)) from None

    def error(self, problem: str) -> StrategyError:
        place = f"at {clock(self.time_s)}"
        if self.run_number is not None:
            place = f"run {self.run_number}, {place}"
        return StrategyError(str(InputError.at(f"strategy {self.strategy.name}", place, problem)))
