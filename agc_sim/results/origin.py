"""What a result came from: enough to play any of its runs again."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agc_sim.control.finding import StrategyLike, find_strategy, reference, with_code
from agc_sim.control.strategy import Strategy
from agc_sim.engine.run import Simulator
from agc_sim.results import files
from agc_sim.results.caveats import EXTENSION_NOTE, missing_dispatch_note
from agc_sim.results.frequency import system_in_words, system_of
from agc_sim.results.saved_folder import SavedFolder
from scenarios import archive
from scenarios.dynamics.integration_step import steps_per_s
from scenarios.dynamics.machines import Equipment
from scenarios.errors import InputError
from scenarios.study.measured_limits import refuse_if_measured
from scenarios.study.model import Study
from scheduler.horizon.wrap_around import wrap_around_note
from scheduler.plan import Plan, load_plan


@dataclass(frozen=True, eq=False)
class Origin:
    study: Study
    plan: Plan
    strategy: StrategyLike | None  # None for an object that a saved result could not keep
    strategy_name: str
    dynamics: bool
    seed: int = 0
    boost: float = 1.0
    strategy_identity: str = ""  # of a campaign: the strategy as it was before the first run

    @classmethod
    def of(
        cls,
        study: Study,
        plan: Plan,
        strategy: StrategyLike,
        dynamics: bool,
        seed: int = 0,
        boost: float = 1.0,
    ) -> "Origin":
        """From a user's arguments, which are checked."""
        plan.require_fit(study, study.source)
        for note in filter(
            None, [wrap_around_note(plan, study), missing_dispatch_note(plan, study)]
        ):
            logging.getLogger("agc_sim").warning("%s", note)
        if dynamics:  # A model that cannot be integrated is refused before anything is written.
            steps_per_s(Equipment(study), plan.on)
        seed = whole("seed", seed, 0, 2**63 - 1)
        strategy = with_code(strategy)
        found = find_strategy(strategy)
        if found.reschedules:
            refuse_if_measured(study, f"the strategy {found.name}")
        if plan.is_extended and (found.reschedules or study.dispatch):
            logging.getLogger("agc_sim").warning("%s", EXTENSION_NOTE)
        return cls(
            study,
            plan,
            strategy,
            found.name,
            bool(dynamics),
            seed,
            boost,
        )

    def require_strategy(self) -> StrategyLike:
        if self.strategy is None:
            problem = (
                "cannot be restored: saved output keeps no code; give its name, or --strategy"
                " file.py:Name"
            )
            raise InputError.at(f"strategy {self.strategy_name}", "", problem)
        return self.strategy

    def premise(self) -> str:
        """How each run starts, and who may use spare capacity. It follows "Each"."""
        study = self.study
        start = "starts with everything in service"
        if study.simulation.start == "steady":
            start = "starts with elements out at their long-run chance"
        if study.measured:
            start += ", follows the measured outputs"
        if study.dispatch and study.operator:
            start += ", has a real-time dispatch"
        if study.operator:
            return f"{start}, and has an operator who acts after {study.operator.delay_s:,} s"
        if study.dispatch:
            return f"{start}, and has a real-time dispatch"
        reserves = "the running units' headroom" if study.measured else "the scheduled reserves"
        return f"{start}, and has no operator: the AGC uses nothing beyond {reserves}"

    def on_frequency(self) -> list[str]:
        """With dynamics, the system that it is of."""
        return [system_in_words(self.study)] if self.dynamics else []

    def simulator(self, start_s: int = 0) -> Simulator:
        return Simulator(self.study, self.plan, self.dynamics, start_s)

    def new_strategy(self) -> Strategy:
        return find_strategy(self.require_strategy())

    @property
    def fingerprint(self) -> str:
        built_in = self.strategy if isinstance(self.strategy, str) else ""
        code = self.strategy_identity or built_in or f"own {self.strategy_name}"
        inputs = self.study.fingerprint, archive.fingerprint(self.plan), code
        return archive.digest(*inputs, self.dynamics, self.seed, self.boost)

    def document(self) -> dict[str, Any]:
        return {
            "study": self.study.title,
            "strategy": self.strategy_name,
            "strategy_source": None if self.strategy is None else reference(self.strategy),
            "dynamics": self.dynamics,
            "seed": self.seed,
            "boost": self.boost,
        } | (system_of(self.study) if self.dynamics else {})

    def write(self, folder: Path) -> None:
        archive.save(folder / files.STUDY, "study", self.study)
        self.plan.save(folder / files.SCHEDULE)

    @classmethod
    def read(cls, saved: SavedFolder) -> "Origin":
        """Only a built-in strategy is taken from a saved result: opening one must run no code."""
        manifest = saved.manifest
        source = manifest["strategy_source"]
        return cls(
            archive.load(saved.checked(files.STUDY), "study", Study),
            load_plan(saved.checked(files.SCHEDULE)),
            source if source and ":" not in source else None,
            str(manifest["strategy"]),
            bool(manifest["dynamics"]),
            int(manifest["seed"]),
            float(manifest["boost"]),
        )


def whole(name: str, value: object, least: int, most: int) -> int:
    """A user's whole number, checked."""
    number = (
        value.__index__() if hasattr(value, "__index__") and not isinstance(value, bool) else None
    )
    if number is None or not least <= number <= most:
        raise InputError.at(
            "", name, f"is {value!r}; give a whole number from {least:,} to {most:,}"
        )
    return int(number)
