"""All that makes a replay what it is, and the events file that it is saved as."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from agc_sim.control.built_in import BUILT_IN
from agc_sim.control.finding import StrategyLike, find_strategy, reference, with_code
from agc_sim.control.strategy import Strategy
from agc_sim.engine.model.script import Script, renumbered, scripted
from agc_sim.results.origin import Origin
from agc_sim.results.saved_folder import SavedFolder
from scenarios import archive
from scenarios.arrays import Floats
from scenarios.errors import InputError, suggest
from scenarios.events import Event, clock, read_events
from scenarios.study.changes import changed, in_words
from scenarios.study.model import Study
from scenarios.study.renumbering import Renumbering

SCRIPT_FILE = "script.csv"
_OWN = "own:"  # in an events file, before the name of a strategy that is not built in


class Switch(NamedTuple):
    """A strategy takes over."""

    time_s: int
    strategy: StrategyLike | None  # None for a user's own that a file has only named
    label: str  # as in an events file

    @classmethod
    def to(cls, strategy: StrategyLike, time_s: int) -> "Switch":
        strategy = with_code(strategy)
        label = reference(strategy)
        if label not in BUILT_IN:
            label = _own_label(find_strategy(strategy).name)
        return cls(time_s, strategy, label)

    @classmethod
    def named(cls, label: str, time_s: int) -> "Switch":
        """No file may name code to run, so it can give only a built-in strategy."""
        if label not in BUILT_IN and not label.startswith(_OWN):
            problem = f"{label!r} is neither built in nor {_OWN}Name; {suggest(label, BUILT_IN)}"
            raise InputError.at("events", f"strategy at {clock(time_s)}", problem)
        return cls(time_s, label if label in BUILT_IN else None, label)

    @property
    def name(self) -> str:
        return self.label.removeprefix(_OWN)

    def new_strategy(self) -> Strategy:
        if self.strategy is None:
            problem = (
                f"takes over at {clock(self.time_s)}, but saved output keeps no code; give it to"
                f" replay as --switch-to file.py:{self.name}, or as switch_to in Python"
            )
            raise InputError.at(f"strategy {self.name}", "", problem)
        return find_strategy(self.strategy)


class SystemChange(NamedTuple):
    """From this time on, the run is of ``study``."""

    time_s: int
    overrides: dict[str, object]
    study: Study
    words: str


def system_changes(
    study: Study, wanted: Sequence[tuple[int, dict[str, object]]]
) -> tuple[SystemChange, ...]:
    """By time. Each applies to the study as the earlier ones leave it. The last given is new."""
    changes = []
    for time_s, overrides in sorted(wanted, key=lambda each: each[0]):
        before = study
        try:
            study = changed(before, overrides)
        except InputError as error:
            if overrides is wanted[-1][1]:
                raise
            problem = f"the change at {clock(time_s)} no longer fits; fork the run without it"
            raise InputError(f"{problem} ({error})") from None
        changes.append(SystemChange(time_s, overrides, study, in_words(before, study, overrides)))
    return tuple(changes)


def _own_label(name: str) -> str:
    return _OWN + re.sub(r"[^\w.-]", "_", str(name))


@dataclass(frozen=True, eq=False)
class Recipe:
    origin: Origin
    script: Script  # with the elements of ``study``
    run: int | None = None
    until_s: int | None = None
    switches: tuple[Switch, ...] = ()
    start_s: int = 0
    changes: tuple[SystemChange, ...] = ()

    @classmethod
    def of_events(
        cls,
        origin: Origin,
        events: Sequence[Event],
        actual_mw: Floats | None = None,
        changes: tuple[SystemChange, ...] = (),
    ) -> "Recipe":
        switches = [Switch.named(e.strategy, e.time_s) for e in events if e.action == "strategy"]
        others = [event for event in events if event.action != "strategy"]
        return cls(
            origin,
            scripted(origin.study, others, actual_mw),
            switches=tuple(switches),
            changes=changes,
        )

    @classmethod
    def read(cls, saved: SavedFolder, origin: Origin) -> "Recipe":
        """That of a saved replay, to be played from ``origin``."""
        manifest = saved.manifest
        wanted = [(each["time_s"], each["overrides"]) for each in manifest.get("changes", ())]
        changes = system_changes(origin.study, wanted)
        study = changes[-1].study if changes else origin.study
        recipe = cls.of_events(
            origin, read_events(study, saved.checked(SCRIPT_FILE)), None, changes
        )
        if manifest["switched"] and not recipe.switches:
            recipe = replace(recipe, switches=tuple(_logged_switches(saved)))
        return replace(
            recipe,
            run=manifest["run"],
            until_s=manifest["until_s"],
            start_s=manifest.get("start_s", 0),
        )

    @property
    def study(self) -> Study:
        """With all its changes."""
        return self.changes[-1].study if self.changes else self.origin.study

    def script_for(self, study: Study) -> Script:
        """For one of the studies that it passes through."""
        script = self.script._replace(number=self.run)
        if study is self.study:
            return script
        return renumbered(script, Renumbering(self.study.system, study.system))

    def with_changes(self, changes: tuple[SystemChange, ...]) -> "Recipe":
        """In place of its own."""
        study = replace(self, changes=changes).study
        return replace(self, script=self.script_for(study), changes=changes)

    def changes_as_data(self) -> list[dict[str, object]]:
        return [{"time_s": each.time_s, "overrides": each.overrides} for each in self.changes]

    @property
    def end_s(self) -> int:
        return self.until_s or 3600 * self.origin.study.run_hours

    def all_events(self) -> list[Event]:
        """Those of the events file that gives this script and these switches."""
        switches = [Event(s.time_s, "strategy", -1, strategy=s.label) for s in self.switches]
        script = self.script
        if not self.origin.study.dispatch:  # Nothing else asks which sites are measured.
            script = script._replace(measured_sites=())
        return sorted([*switches, *script.all_events()], key=lambda event: event.time_s)

    def with_own(self, strategies: Sequence[StrategyLike]) -> "Recipe":
        """With these, in order, for the switches whose strategy was only named."""
        switches = list(self.switches)
        places = [place for place, switch in enumerate(switches) if switch.strategy is None]
        if len(strategies) > len(places):
            problem = "is only for a saved switch to your own strategy; for a new one, use what-if"
            raise InputError.at("", "switch_to", problem)
        for place, strategy in zip(places, strategies, strict=False):
            switches[place] = Switch.to(strategy, switches[place].time_s)
        return replace(self, switches=tuple(switches))

    def settings(self) -> dict[str, object]:
        """What decides the totals, beside the script."""
        origin = self.origin
        return {
            "study": origin.study.fingerprint,
            "schedule": archive.fingerprint(origin.plan),
            "strategy": origin.strategy_name,
            "change of strategy": [(switch.time_s, switch.label) for switch in self.switches],
            "change of the system": self.changes_as_data(),
            "setting of dynamics": origin.dynamics,
            "start": self.start_s,
            "end": self.end_s,
        }


def _logged_switches(saved: SavedFolder) -> Iterable[Switch]:
    """Formats 1 and 2 have them only in the log of events."""
    events = saved.table("events")
    logged = events[(events["action"] == "strategy") & (events["cause"] == "")]
    for time_s, name in zip(logged["time_s"], logged["detail"], strict=True):
        yield Switch.named(name if name in BUILT_IN else _own_label(name), int(time_s))
