"""Call a strategy, and turn whatever goes wrong there into a StrategyError."""

import traceback
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from agc_sim.control.strategy import Situation, Strategy, StrategyError
from agc_sim.engine.kernels.records import Orders
from agc_sim.engine.orders import orders_of_rows
from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.events import clock
from scheduler.table import Rows

_T = TypeVar("_T")


class Guard(NamedTuple):
    """For one strategy at one time."""

    strategy: Strategy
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
        answer: Any = self.call(self.strategy.rows, now)
        if not isinstance(answer, Rows):
            raise self.error(f"rows() gave {type(answer).__name__}; return agc_sim.Rows")
        hours, units = now.p_mw.shape
        rows = Rows(
            d_up=self._array("rows().d_up", answer.d_up, (hours, units)),
            d_down=self._array("rows().d_down", answer.d_down, (hours, units)),
            offset_mw=self._array("rows().offset_mw", answer.offset_mw, (hours, units)),
            shift_mw=self._array("rows().shift_mw", answer.shift_mw, (hours,)),
        )
        return orders_of_rows(rows)

    def correction(self, now: Situation) -> Floats | None:
        answer = self.call(self.strategy.correction, now)
        return None if answer is None else self._array("correction()", answer, (len(now.units),))

    def error(self, problem: str) -> StrategyError:
        place = f"at {clock(self.time_s)}"
        if self.run_number is not None:
            place = f"run {self.run_number}, {place}"
        return StrategyError(str(InputError.at(f"strategy {self.strategy.name}", place, problem)))

    def _array(self, what: str, value: Any, shape: tuple[int, ...]) -> Floats:
        """One row may stand for all hours, and one number for all of an offset or a shift."""
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise self.error(f"{what} is not numbers; give an array of floats") from None
        allowed = {shape, shape[-1:]}
        if what.endswith("_mw"):
            allowed.add(())
        if array.shape not in allowed:
            shapes = [str(each) if each else "one number" for each in sorted(allowed, reverse=True)]
            raise self.error(f"{what} has shape {array.shape}; give {' or '.join(shapes)}")
        if not (np.abs(array) < 1e15).all():
            raise self.error(f"{what} holds NaN or infinity; give finite numbers")
        return np.array(np.broadcast_to(array, shape), order="C")
