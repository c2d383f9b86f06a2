"""Call a strategy, and turn whatever goes wrong there into a StrategyError."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

from agc_sim.control import validation
from agc_sim.control.situation import Situation
from agc_sim.control.strategy import Strategy, StrategyError
from agc_sim.engine.events.actions import Commands
from agc_sim.engine.kernels.common.records import SetPoints
from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.events import clock
from scenarios.study.model import Study

_T = TypeVar("_T")


@contextmanager
def guarding(source: str, failure: str, fix: str) -> Iterator[None]:
    """For a strategy's code outside a run. Not even ``sys.exit`` there may end the program."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        problem = f"{failure} ({_in_words(error)}); {fix}"
        raise StrategyError.at(source, "", problem) from error


def _in_words(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


class Guard(NamedTuple):
    """For one strategy at one time."""

    strategy: Strategy
    study: Study
    run_number: int | None
    time_s: int

    def call(self, method: Callable[..., _T], *arguments: object) -> _T:
        try:
            return method(*arguments)
        except (InputError, KeyboardInterrupt):
            raise
        except BaseException as error:  # also that of sys.exit
            frames = traceback.extract_tb(error.__traceback__)[1:2]
            where = "".join(f" ({frame.filename}, line {frame.lineno})" for frame in frames)
            raise self.error(f"raised {_in_words(error)}{where}") from error

    def rows(self, now: Situation) -> SetPoints:
        return self.checked(validation.checked_rows, self.study, self.call(self.strategy.rows, now))

    def correction(self, now: Situation) -> Floats | None:
        answer = self.call(self.strategy.correction, now)
        return self.checked(validation.checked_correction, self.study, answer)

    def act(self, now: Situation) -> Commands | None:
        return self.checked(
            validation.checked_action, self.study, self.call(self.strategy.act, now)
        )

    def checked(self, check: Callable[..., _T], *arguments: object, prefix: str = "") -> _T:
        """Reading an answer can run the strategy's code too, as that of a generator."""
        try:
            return check(*arguments)
        except ValueError as fault:
            raise self.error(f"{prefix}{fault}") from None
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            raise self.error(f"reading its answer raised {_in_words(error)}") from error

    def error(self, problem: str) -> StrategyError:
        place = f"at {clock(self.time_s)}"
        if self.run_number is not None:
            place = f"run {self.run_number}, {place}"
        return StrategyError.at(f"strategy {self.strategy.name}", place, problem)
