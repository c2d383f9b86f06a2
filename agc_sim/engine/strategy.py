"""The interface between the engine and a corrective strategy."""

import traceback
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from agc_sim.engine import balance, monitor
from agc_sim.engine.plant import Plant, State
from scenarios.arrays import Bools, Floats
from scenarios.errors import InputError
from scenarios.events import clock
from scheduler.table import Rows

_T = TypeVar("_T")


class StrategyError(InputError):
    """A strategy raised an exception, or gave an answer that cannot be used."""


class Measured(NamedTuple):
    """The last second's telemetry, with dynamics."""

    frequency_hz: float
    ace_mw: float
    output_mw: Floats  # [unit]
    flows_mw: Floats  # [branch]


class Situation:
    """What the control centre knows. Arrays go by [hour, unit], in the order of ``units``.

    The outages are those detected so far, as they were identified.
    """

    def __init__(
        self,
        plant: Plant,
        state: State,
        time_s: int,
        errors_mw: Floats,
        measured: Measured | None = None,
    ) -> None:
        self._plant, self._state, self._errors_mw = plant, state, errors_mw
        self._trips: list[int] = []
        self._remarks: list[tuple[str, str]] = []
        self._time_s, self._measured = time_s, measured
        self._looked_at_the_moment = False  # If so, the answer may not hold at another.

    @property
    def time_s(self) -> int:
        self._looked_at_the_moment = True
        return self._time_s

    @property
    def hour(self) -> int:
        return self.time_s // 3600 % self._plant.study.hours

    @property
    def measured(self) -> Measured | None:
        self._looked_at_the_moment = True
        return self._measured

    @property
    def units(self) -> tuple[str, ...]:
        return self._plant.study.system.unit_names

    @property
    def branches(self) -> tuple[str, ...]:
        return self._plant.study.system.branch_names

    @property
    def outages(self) -> tuple[str, ...]:
        """The elements that are out, earliest first."""
        return tuple(self._plant.study.system.names[element] for element in self._state.out)

    @property
    def connected(self) -> Bools:
        """[unit]"""
        return self._state.live.units.copy()

    @property
    def p_mw(self) -> Floats:
        return self._plant.p_mw * self._state.live.units

    @property
    def scheduled_mw(self) -> Floats:
        """[unit] the dispatch now. With dynamics it ramps from the last hour's."""
        p_mw, hour = self.p_mw, self.hour
        if self.measured is None or self.time_s < 3600:
            return np.asarray(p_mw[hour])
        done = min((self.time_s % 3600 + 1) / self._plant.machines.schedule_ramp_s[hour], 1)
        return np.asarray(p_mw[hour - 1] + done * (p_mw[hour] - p_mw[hour - 1]))

    @property
    def reserve_up_mw(self) -> Floats:
        return self._plant.up_mw * self._state.live.units

    @property
    def reserve_down_mw(self) -> Floats:
        return self._plant.down_mw * self._state.live.units

    @cached_property
    def lost_mw(self) -> Floats:
        """[hour] generation lost, less load lost."""
        return self._state.lost_mw(self._plant.schedule)

    @property
    def error_mw(self) -> float:
        """The total forecast error now, as it reaches the grid from the connected sites."""
        return float(self._errors_mw * self._plant.taken[self.hour] @ self._state.live.sites)

    @property
    def ratings_mw(self) -> Floats:
        """[branch]"""
        return self._state.lines.rating_mw.copy()

    @property
    def sensitivity(self) -> Floats:
        """[unit, branch] flow per MW of a correction that sums to zero."""
        study = self._plant.study
        return self._state.left.topology.reroute(study.system.network.ptdf[study.grid.units.bus])

    def table(self) -> Rows:
        """The lookup table's rows for these outages, one an hour."""
        return Rows(*(part.copy() for part in self._plant.lookup(self._state.out)))

    def preview(self, correction_mw: Floats) -> tuple[Floats, Floats]:
        """What asking for this now would settle to: the corrections given, and the flows."""
        plant, state = self._plant, self._state
        edges_s = np.array([3600 * self.hour, 3600 * self.hour + 1])
        steps = balance.settled(
            plant.schedule, state.live, constant(correction_mw), edges_s, self._errors_mw[None]
        )
        given = np.zeros(len(self.units))
        given[plant.movers] = steps.weights[0, : len(plant.movers)]
        return given, monitor.all_flows(plant.flows, state.lines, steps)[0]

    def trip(self, element: str) -> None:
        """Open an element for the rest of the run.

        Load that this cuts off counts as deficit, and a site's output as curtailment.
        """
        self._trips.append(self._plant.study.system.find(element))

    def log(self, action: str, detail: str = "") -> None:
        """Add a line to the run's events."""
        self._remarks.append((str(action), str(detail)))


class Strategy:
    """The lookup table. Subclass it, and override ``rows`` or ``correction``."""

    memoryless = False
    """True promises that an answer follows from outages, hour and error, so it is reused."""

    reschedules = False
    """True has the scheduler called again after each change to the grid."""

    replaces_agc = False
    """True, with dynamics, sends ``correction`` to the units as it is, with no PI behind it."""

    @property
    def name(self) -> str:
        return type(self).__name__

    def start(self) -> None:
        """Called before each run. Reset here whatever is remembered from step to step."""

    def rows(self, now: Situation) -> Rows:
        """Called at events: the rows to follow until the next, one for all hours or one each."""
        return now.table()

    def correction(self, now: Situation) -> Floats | None:
        """If overridden, called at every step: MW by unit, or None to follow ``rows``."""
        return None

    def stop(self) -> None:
        """Called after each run, however it ended."""


def constant(correction_mw: Floats) -> Rows:
    zeros = np.zeros((1, len(correction_mw)))
    return Rows(zeros, zeros, np.array(correction_mw, dtype=float)[None], np.zeros(1))


class Guard:
    """Calls a strategy, and turns whatever goes wrong there into a StrategyError."""

    def __init__(self, strategy: Strategy, run: int | None) -> None:
        self.strategy, self._run = strategy, run
        self.is_table = type(strategy).rows is Strategy.rows
        self.every_step = type(strategy).correction is not Strategy.correction

    def call(self, time_s: int, method: Callable[..., _T], *arguments: object) -> _T:
        try:
            return method(*arguments)
        except InputError:
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:2]
            where = "".join(f" ({frame.filename}, line {frame.lineno})" for frame in frames)
            raise self.error(time_s, f"raised {type(error).__name__}: {error}{where}") from error

    def rows(self, now: Situation) -> Rows:
        answer: Any = self.call(now._time_s, self.strategy.rows, now)
        if not isinstance(answer, Rows):
            raise self.error(
                now._time_s, f"rows() gave {type(answer).__name__}; return agc_sim.Rows"
            )
        hours, units = now.p_mw.shape
        shapes = [(hours, units)] * 3 + [(hours,)]
        parts = zip(Rows._fields, answer, shapes, strict=True)
        return Rows(
            *(self._array(now, f"rows().{name}", part, shape) for name, part, shape in parts)
        )

    def correction(self, now: Situation) -> Rows | None:
        answer = self.call(now._time_s, self.strategy.correction, now)
        if answer is None:
            return None
        return constant(self._array(now, "correction()", answer, (len(now.units),)))

    def _array(self, now: Situation, what: str, value: Any, shape: tuple[int, ...]) -> Floats:
        try:
            array = np.asarray(value, dtype=float)
        except (TypeError, ValueError):
            raise self.error(
                now._time_s, f"{what} is not numbers; give an array of floats"
            ) from None
        allowed = {shape, shape[-1:]} | ({()} if what.endswith("_mw") else set())
        if array.shape not in allowed:
            problem = (
                f"{what} has shape {array.shape}; give {_either(sorted(allowed, reverse=True))}"
            )
            raise self.error(now._time_s, problem)
        if not (np.abs(array) < 1e15).all():
            raise self.error(now._time_s, f"{what} holds NaN or infinity; give finite numbers")
        return np.array(np.broadcast_to(array, shape), order="C")

    def error(self, time_s: int, problem: str) -> StrategyError:
        place = ("" if self._run is None else f"run {self._run}, ") + f"at {clock(time_s)}"
        return StrategyError(str(InputError.at(f"strategy {self.strategy.name}", place, problem)))


def _either(shapes: Iterable[tuple[int, ...]]) -> str:
    return " or ".join(str(shape) if shape else "one number" for shape in shapes)
