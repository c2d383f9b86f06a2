"""The Gymnasium environment: one more caller of the resumable run."""

import copy
import pickle
from collections.abc import Mapping
from operator import index
from typing import Any, ClassVar

import gymnasium
import numpy as np

from agc_sim.control.agent_actions import Options, Steering
from agc_sim.control.agent_observations import LIMIT, Observation
from agc_sim.engine.events import strategy_answers
from agc_sim.engine.loop import Pause, proceed, start_run
from agc_sim.engine.model.script import random_scripts
from agc_sim.engine.run import Run
from agc_sim.results.logs import Collector
from agc_sim.results.origin import Origin, whole
from agc_sim.results.tasks import TRAINING_SEEDS
from scenarios.errors import InputError, suggest
from scenarios.limits import MAX_RUNS

_NAME = "agent"


class AgcEnv(gymnasium.Env[Observation, Observation]):
    """Make one with ``agc_sim.make_env``. docs/gymnasium.md gives the layouts."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(self, origin: Origin, options: Options) -> None:
        self._made_from = (origin, options)
        self._study = origin.study
        self._simulator = origin.simulator()
        self._steering = Steering(self._simulator.model, options)
        observer = self._steering.observer
        self.period_s = self._steering.control.period_s
        self.observation_layout = observer.layout
        self.action_layout = self._steering.layout
        self.action_names = self._steering.names
        self.observation_space = gymnasium.spaces.Box(-LIMIT, LIMIT, (observer.size,))
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(self.action_names),))
        self._seed: int | None = None
        self._next_run = 0
        self._run: Run | None = None
        self._cost = 0.0  # that has been rewarded

    def __reduce__(self) -> tuple[Any, ...]:
        """For pickle. The simulator is made again, and the seed and the next run are kept."""
        if self._run:
            problem = "an episode that has started cannot be pickled; pickle before reset()"
            raise pickle.PicklingError(f"{problem}, or use copy.deepcopy")
        made_again = ("_made_from", "_study", "_simulator", "_steering")
        state = {name: value for name, value in vars(self).items() if name not in made_again}
        return type(self), self._made_from, state

    def __copy__(self) -> "AgcEnv":
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> "AgcEnv":
        """It goes on apart from this one. The two share a simulator, so keep them in one thread."""
        memo[id(self._made_from)] = self._made_from
        memo[id(self._study)] = self._study
        memo[id(self._simulator)] = self._simulator
        memo[id(self._steering)] = self._steering
        memo[id(self.spec)] = self.spec
        if self._run:
            memo[id(self._run)] = self._run.copy()
        other = copy.copy(self)
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Run 0 of this seed, or the next run of the last. ``options={"run": 17}`` picks one."""
        if not isinstance(options, Mapping | None):
            raise InputError.at("", "options", f'is {options!r}; give a dict, as {{"run": 17}}')
        for key in (options or {}).keys() - {"run"}:
            raise InputError.at("", "options", f"has no key {key!r}; {suggest(str(key), ['run'])}")
        if seed is not None:
            self._seed = whole("seed", seed, 0, 2**63 - 1)
            self._next_run = 0
        super().reset(seed=None if seed is None else index(seed))
        if self._seed is None:
            self._seed = int(self.np_random.integers(TRAINING_SEEDS))
        number = whole("run", (options or {}).get("run", self._next_run), 0, MAX_RUNS - 1)
        self._next_run = (number + 1) % MAX_RUNS

        script = next(random_scripts(self._study, self._seed, range(number, number + 1)))
        run = start_run(self._simulator, script)
        strategy_answers.hand_over(run, self._steering.control, _NAME)
        proceed(run, run.end_s)
        self._run = run
        self._cost = 0.0
        return self._steering.observer.observe(run), {"seed": self._seed, "run": number}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """After a collapse, the last reward holds the blackout until the end of the run."""
        run = self._run
        if run is None:
            raise InputError.at("", "step", "there is no episode, or it has ended; call reset()")
        try:
            values = self._steering.checked(action)
        except ValueError as fault:
            raise InputError.at("", "action", str(fault)) from None
        if run.state.time_s < run.end_s:  # It may have collapsed before the first step.
            self._steering.apply(run, values, _NAME)
        has_ended = proceed(run, run.end_s) is Pause.REACHED

        cost = float(np.add.reduce(run.log.totals["operating_cost"]))
        reward = self._cost - cost
        self._cost = cost
        observation = self._steering.observer.observe(run)
        if not has_ended:
            return observation, reward, False, False, {}
        self._run = None
        has_collapsed = bool(run.state.dynamic and run.state.dynamic.has_collapsed)
        return observation, reward, has_collapsed, not has_collapsed, {"totals": _totals(run)}


def _totals(run: Run) -> dict[str, float]:
    """Its row of a result's runs."""
    collector = Collector(run.simulator.model.study)
    collector.add(run)
    return {name: np.asarray(column)[0].item() for name, column in collector.runs().items()}
