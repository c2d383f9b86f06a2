"""The loop that puts a strategy in charge of a run."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from agc_sim.control.agent_actions import Steering
from agc_sim.control.guard import Guard
from agc_sim.control.policy import Policy
from agc_sim.control.situation import Requests, Situation
from agc_sim.control.strategy import Strategy
from agc_sim.engine.control_centre.preview import unit_range_mw
from agc_sim.engine.events import strategy_answers
from agc_sim.engine.events.actions import open_element
from agc_sim.engine.kernels.common.records import RESERVES
from agc_sim.engine.loop import Pause, proceed
from agc_sim.engine.model.power_system import Model
from agc_sim.engine.model.schedule import PreparedPlan
from agc_sim.engine.run import Run
from agc_sim.engine.state import Control
from scenarios.arrays import Floats
from scenarios.study.measured_limits import refuse_if_measured

_T = TypeVar("_T")
_REMEMBERED_NUMBERS = 3_000_000  # in each array of a memoryless strategy's answers, all together


class Controller:
    """One strategy, for any number of runs in turn. It keeps a memoryless strategy's answers."""

    def __init__(self, strategy: Strategy) -> None:
        self.strategy = strategy
        self._gives_rows = type(strategy).rows is not Strategy.rows
        self._corrects = type(strategy).correction is not Strategy.correction
        self._acts = type(strategy).act is not Strategy.act
        self.gives_corrections = self._corrects or self._acts or isinstance(strategy, Policy)
        self.is_slow = self.gives_corrections or strategy.reschedules  # Python does much of a run.
        self._answers: dict[Hashable, Any] = {}
        self._answers_plan: PreparedPlan | None = None  # the real-time dispatch that they hold for
        self._steerings: dict[Model, Steering] = {}  # of a policy

    def play(self, run: Run) -> None:
        """A whole run."""
        self.take_over(run)
        try:
            self.advance(run, run.end_s)
        finally:
            self.let_go(run)

    def take_over(self, run: Run) -> None:
        strategy = self.strategy
        if strategy.reschedules:
            refuse_if_measured(run.simulator.model.study, f"the strategy {strategy.name}")
        self._guard(run).call(strategy.start)
        control = Control(
            self._gives_rows,
            self.gives_corrections,
            bool(strategy.reschedules),
            bool(strategy.replaces_agc),
            self._acts,
            is_memoryless=bool(strategy.memoryless),
        )
        if isinstance(strategy, Policy):
            control = self._steering(run, strategy).control
        strategy_answers.hand_over(run, control, strategy.name)

    def _steering(self, run: Run, policy: Policy) -> Steering:
        model = run.simulator.model
        if model not in self._steerings:
            self._steerings = {model: Steering(model, policy.options)}
        return self._steerings[model]

    def let_go(self, run: Run) -> None:
        self._guard(run).call(self.strategy.stop)

    def restart(self, run: Run) -> None:
        """What it has ordered stands."""
        self.let_go(run)
        self._guard(run).call(self.strategy.start)

    def advance(self, run: Run, until_s: int) -> None:
        while (pause := proceed(run, until_s)) is not Pause.REACHED:
            if pause is Pause.NEEDS_ROWS:
                self._give_rows(run)
            elif isinstance(self.strategy, Policy):
                self._steer(run, self.strategy)
            elif self._acts:
                self._give_action(run)
            else:
                strategy_answers.give_correction(run, self._correction(run), self.strategy.name)

    def _give_rows(self, run: Run) -> None:
        strategy_answers.give_rows(run, self._ask(run, Guard.rows, moment=None))

    def _steer(self, run: Run, policy: Policy) -> None:
        steering = self._steering(run, policy)
        guard = self._guard(run)
        answer = guard.call(policy.decide, steering.observer.observe(run))
        action = guard.checked(steering.checked, answer, prefix="its action ")
        steering.apply(run, action, policy.name)

    def _correction(self, run: Run) -> Floats | None:
        return self._ask(run, Guard.correction, _moment(run), may_reuse=not run.model.dynamics)

    def _give_action(self, run: Run) -> None:
        """A strategy that has ``correction`` too is asked for that where its action has none."""
        name = self.strategy.name
        commands = self._ask(run, Guard.act, _moment(run), may_reuse=not run.model.dynamics)
        has_own_correction = run.state.centre.reach != RESERVES  # from an action that stands
        if commands is None and self._corrects and not has_own_correction:
            strategy_answers.give_correction(run, self._correction(run), name)
        elif commands is None:
            strategy_answers.give_nothing_new(run)
        elif commands.correction_mw is None and self._corrects:
            commands = commands._replace(correction_mw=self._correction(run))
            strategy_answers.give_commands(run, commands, name, reach=RESERVES)
        else:
            strategy_answers.give_commands(run, commands, name)

    def _ask(
        self,
        run: Run,
        question: Callable[[Guard, Situation], _T],
        moment: Hashable,
        may_reuse: bool = True,
    ) -> _T:
        """A memoryless strategy is asked once for each set of outages and ``moment``.

        With no moment, its answer is reused only if it did not look at the time. All answers
        expire with a real-time dispatch.
        """
        state = run.state
        is_altered = state.manual is not None and state.manual.has_standing_actions
        is_altered |= state.grid.load_step_mw is not None
        is_altered |= state.power_flow is not None  # Its last bits depend on the steps before.
        may_reuse = may_reuse and self.strategy.memoryless and not is_altered
        if state.centre.dispatching and state.centre.plan is not self._answers_plan:
            self._answers.clear()
            self._answers_plan = state.centre.plan
        key = (question, state.centre.plan, state.centre.believed_out, moment)
        if may_reuse and key in self._answers:
            return self._answers[key]  # type: ignore[no-any-return]
        requests = Requests()
        answer = question(self._guard(run), Situation(run, requests))
        self._carry_out(run, requests)
        holds_later = moment or not requests.looked_at_the_moment
        if may_reuse and holds_later and not requests.looked_at_outputs:
            if len(self._answers) * state.centre.plan.scheduled.p_mw.size > _REMEMBERED_NUMBERS:
                self._answers.clear()
            self._answers[key] = answer
        return answer

    def _carry_out(self, run: Run, requests: Requests) -> None:
        name = self.strategy.name
        if self.strategy.memoryless and (requests.trips or requests.remarks):
            raise self._guard(run).error("is memoryless, so it cannot trip or log; unset that")
        for action, detail in requests.remarks:
            run.note(action, cause=name, detail=detail)
        for element in requests.trips:
            if run.state.is_new:  # It must first come to rest, or the trip would disturb nothing.
                run.at(run.state.time_s, open_element, element, name)
            else:
                open_element(run, element, name)

    def _guard(self, run: Run) -> Guard:
        return Guard(
            self.strategy, run.simulator.model.study, run.state.script.number, run.state.time_s
        )


def _moment(run: Run) -> Hashable:
    """All that a memoryless answer may rest on, beside the outages."""
    moment = run.hour, run.state.errors_mw.tobytes()
    return (*moment, unit_range_mw(run).tobytes()) if len(run.state.stores) else moment
