"""What all runs of one study and plan share. Each thread needs its own."""

from collections.abc import Callable
from functools import cached_property, lru_cache

from agc_sim.engine.buffers import Buffers
from agc_sim.engine.kernels.records import Manual
from agc_sim.engine.manual import initial_arrays
from agc_sim.engine.model import Model
from agc_sim.engine.plan import PreparedPlan
from scenarios.study.model import Study
from scheduler.plan import Plan
from scheduler.rescheduler import Rescheduler

_PREPARED_HOURS = 6144  # of new plans, all together


class Simulator:
    def __init__(self, study: Study, plan: Plan, dynamics: bool) -> None:
        self.model = Model(study, dynamics)
        self.plan = PreparedPlan(self.model, plan, all_units=self.model.is_manual)
        self.buffers = Buffers(study)
        remembering = lru_cache(min(_PREPARED_HOURS // study.hours + 1, 256))
        self.prepared: Callable[[Plan], PreparedPlan] = remembering(self._prepare)

    @cached_property
    def initial_manual(self) -> Manual:
        """Copy it before use."""
        return initial_arrays(self.model, self.plan.scheduled)

    @cached_property
    def rescheduler(self) -> Rescheduler:
        return Rescheduler(self.plan.scheduled)

    def _prepare(self, plan: Plan) -> PreparedPlan:
        if plan is self.plan.scheduled:
            return self.plan
        return PreparedPlan(self.model, plan, all_units=self.model.is_manual)
