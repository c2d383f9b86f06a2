"""What all runs of one study, schedule and strategy share."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import simpy

from agc_sim.engine.monitor import Watch, new_episodes
from agc_sim.engine.plant import Plant, States
from agc_sim.engine.strategy import Strategy
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.reschedule import reschedule
from scheduler.table import Rows

_REMEMBERED_ANSWERS = 20_000


class Simulator:
    def __init__(self, study: Study, plan: Plan, strategy: Strategy, dynamics: bool) -> None:
        self.study, self.plan, self.strategy, self.dynamics = study, plan, strategy, dynamics
        self.plant, self.states = Plant(study, plan, dynamics), States(study)
        self.replanned: Callable[[frozenset[int]], Plant | None] = lru_cache(256)(self._replan)
        self._clock = simpy.Environment()
        self._answers: dict[object, Rows | None] = {}
        protection, self._no_episodes = study.protection, new_episodes(len(study.grid.branches))
        self._protection = (
            float(protection.delay_s or np.inf),
            float(protection.pickup),
            float(protection.instant_above or np.inf),
        )

    def idle_clock(self) -> simpy.Environment:
        """The last run's environment, if nothing is left in it: a new one is slow to make."""
        if self._clock.peek() < np.inf:
            self._clock = simpy.Environment()
        return self._clock

    def new_watch(self) -> Watch:
        return Watch(self._no_episodes.copy(), *self._protection)

    def answers(self) -> dict[object, Rows | None]:
        """A memoryless strategy's answers so far, with room for one more."""
        if len(self._answers) * self.plant.p_mw.size > _REMEMBERED_ANSWERS * 150:
            self._answers.clear()
        return self._answers

    def _replan(self, out: frozenset[int]) -> Plant | None:
        """The whole day is solved, so the answer does not depend on which run asks first."""
        if not out:
            return self.plant
        new_plan = reschedule(self.plan, out)
        return Plant(self.study, new_plan, self.dynamics) if new_plan else None
