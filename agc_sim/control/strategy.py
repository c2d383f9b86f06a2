"""What a corrective strategy is."""

from agc_sim.control.action import Action
from agc_sim.control.situation import Situation
from scenarios.arrays import Floats
from scenarios.errors import InputError
from scheduler.table import Rows


class StrategyError(InputError):
    """A strategy raised an exception, or gave an answer that cannot be used."""


class Strategy:
    """The lookup table. Subclass it, and override ``rows``, ``correction`` or ``act``."""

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
        """Called at events and dispatches: the rows until the next, for all hours or one each."""
        return now.table()

    def correction(self, now: Situation) -> Floats | None:
        """If overridden, called at every step: MW by unit, or None to follow ``rows``."""
        return None

    def act(self, now: Situation) -> Action | None:
        """If overridden, called at every step or control period. None lets the last one stand."""
        return None

    def stop(self) -> None:
        """Called after each run, however it ended."""
