"""What all runs of one study and plan share. Each thread needs its own."""

from collections.abc import Callable
from functools import lru_cache

from agc_sim.engine.buffers import Buffers
from agc_sim.engine.model import Model
from agc_sim.engine.plan import PreparedPlan
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.reschedule import reschedule


class Simulator:
    def __init__(self, study: Study, plan: Plan, dynamics: bool) -> None:
        self.model = Model(study, dynamics)
        self.plan = PreparedPlan(self.model, plan)
        self.plan_without: Callable[[frozenset[int]], PreparedPlan | None] = lru_cache(256)(
            self._reschedule
        )
        self.buffers = Buffers(study)

    def _reschedule(self, out: frozenset[int]) -> PreparedPlan | None:
        """The whole day is solved, so the answer does not depend on which run asks first."""
        if not out:
            return self.plan
        plan = reschedule(self.plan.scheduled, out)
        return PreparedPlan(self.model, plan) if plan else None
