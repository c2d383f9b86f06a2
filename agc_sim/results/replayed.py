"""One run, step by step."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from agc_sim.control.finding import StrategyLike
from agc_sim.engine.script import Script, scripted
from agc_sim.results import files
from agc_sim.results.logs import LOGS, Tables
from agc_sim.results.metrics import METRICS
from agc_sim.results.origin import Origin
from agc_sim.results.scheduled import Schedule
from agc_sim.results.view import Saved
from scenarios.archive import replacing
from scenarios.errors import counted
from scenarios.events import clock, events_text, read_events

if TYPE_CHECKING:
    from agc_sim.analyses.what_if import WhatIf
    from agc_sim.pages.page import Page

TIMELINES = ("steps", "flows", "ratings", "generation", "set_points")
SCRIPT_FILE = "script.csv"
HEADLINE = (
    *("deficit_mwh", "curtailment_mwh", "overload_mwh", "disconnected_mwh", "off_table_h"),
    *("failed_reschedules", "nadir_hz", "rocof_hz_per_s", "time_to_restore_s", "not_restored"),
    *("ace_energy_mwh", "cps1_percent"),
)


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that makes a replay what it is."""

    origin: Origin
    script: Script
    run: int | None = None
    until_s: int | None = None
    switches: tuple[tuple[int, StrategyLike], ...] = ()


class Replay(Saved):
    """A row of ``steps``, ``flows`` and ``generation`` holds from its time until the next."""

    def __init__(
        self, recipe: Recipe, tables: Tables, timing: dict[str, Any] | None = None
    ) -> None:
        self._recipe, self._origin, self._tables = recipe, recipe.origin, tables
        self.steps, self.flows, self.generation = (
            tables[n] for n in ("steps", "flows", "generation")
        )
        self.set_points = tables["set_points"]
        """With dynamics, what the AGC asked of each unit."""
        self.violations, self.events = (
            tables[n].drop(columns="run") for n in ("violations", "events")
        )
        self.totals: pd.Series[float] = (
            tables["runs"].drop(columns=["run", "weight"]).iloc[0].rename("total")
        )
        self._ac: pd.DataFrame | None = None
        self.timing = timing
        """When paced to the clock: ticks, missed deadlines, worst lateness, and any interrupt."""

    @property
    def loading(self) -> pd.DataFrame:
        """Each flow as a share of the rating then in force."""
        return self.flows.abs() / self._tables["ratings"]

    def export_events(self, path: str | Path) -> None:
        """Write the events file that replays this run exactly."""
        with replacing(Path(path)) as scratch:
            text = events_text(self._origin.study, self._recipe.script.all_events())
            scratch.write_text(text, encoding="utf-8")

    def fork(
        self,
        at: str | int = 0,
        *,
        add: Iterable[str | Sequence[object]] = (),
        drop: Iterable[str | Sequence[object]] = (),
        move: Iterable[str | Sequence[object]] = (),
        strategy: StrategyLike | None = None,
        wind_error_mw: float | None = None,
    ) -> "WhatIf":
        """This run up to ``at``, and from there with changes. This replay is left as it is.

        ``add`` takes rows of an events file, as in ``"14:00,trip,gen:2"``. ``drop`` takes
        ``"trip,gen:2"``, and ``move`` ``"trip,gen:2,15:30"``: both mean the first such event from
        ``at`` on. ``wind_error_mw`` holds the total wind error there.
        """
        from agc_sim.analyses.what_if import Changes, fork

        return fork(self, at, Changes(add, drop, move, strategy, wind_error_mw))

    def ac_check(
        self, times: Iterable[str | int] | None = None, *, worst: int | None = None
    ) -> pd.DataFrame:
        """How far DC loadings are from AC ones, at these times and the most loaded steps.

        With neither given, it takes the five ``worst``. The last check made goes into the report,
        and into what is saved.
        """
        from agc_sim.analyses.ac import ac_check

        self._ac = ac_check(self, times, worst)
        return self._ac.copy()

    @property
    def _end_s(self) -> int:
        return int(self.steps.index[-1] + self.steps["duration_s"].iloc[-1])

    def _out_at(self, time_s: int) -> list[str]:
        """The elements out at a time, earliest first."""
        out: list[str] = []
        for event in self.events[self.events["time_s"] <= time_s].to_dict("records"):
            if event["action"] == "trip":
                out.append(event["element"])
            elif event["action"] == "repair":
                out.remove(event["element"])
        return out

    def _outcome(self) -> str:
        words = {"deficit": "deficit", "curtailment": "curtailment", "overload": "overload"}
        words |= {"disconnected": "disconnected load", "overgeneration": "overgeneration"}
        found = {text: self.totals[f"{name}_mwh"] for name, text in words.items()}
        harms = [
            f"{mwh:{',.0f' if mwh >= 100 else '.3g'}} MWh of {text}"
            for text, mwh in found.items()
            if mwh
        ]
        return ", ".join(harms) or "no deficit, curtailment or overload"

    def _lead(self) -> list[str]:
        origin, run, totals = self._origin, self._recipe.run, self.totals
        which = "A replay" if run is None else f"Run {run} (seed {origin.seed})"
        lead = [
            f"{which} of {origin.study.title}, with the {origin.strategy_name} strategy, had "
            f"{counted(totals['outages'], 'outage')} and {self._outcome()}."
        ]
        if origin.dynamics:
            ending = ""
            if totals["collapsed"]:
                ending = " The system collapsed."
            elif totals.get("not_restored"):
                ending = (
                    " It was not restored by the end, so the time to restore is longer than shown."
                )
            lead.append(
                f"The frequency ranged from {totals['nadir_hz']:.3f} to {totals['zenith_hz']:.3f}"
                f" Hz, and the area's imbalance (ACE) came to {totals['ace_energy_mwh']:,.1f}"
                f" MWh.{ending}"
            )
        if self._ac is not None and len(self._ac):
            failed, gaps = (~self._ac["converged"]).sum(), self._ac["largest_gap"].abs()
            apart = f"DC loadings were off by up to {gaps.max():.0%} of a rating; " * bool(
                gaps.notna().any()
            )
            lead.append(
                f"In the AC check of {counted(len(gaps), 'state')}, {apart}{failed} did not"
                " converge."
            )
        if timing := self.timing:
            stopped = f" It was stopped at {clock(self._end_s)}." if timing["interrupted"] else ""
            lead.append(
                f"It missed {timing['missed']:,} of {timing['ticks']:,} deadlines, and was at most "
                f"{1000 * timing['worst_late_s']:,.0f} ms late.{stopped}"
            )
        return lead + Schedule(origin.plan)._caveats()

    def _overview(self) -> pd.DataFrame:
        return self._in_words(HEADLINE)

    def _in_words(self, names: Iterable[str]) -> pd.DataFrame:
        rows = [
            (METRICS[n].label, f"{self.totals[n]:,.5g} {METRICS[n].unit}".rstrip())
            for n in names
            if n in self.totals
        ]
        return pd.DataFrame(rows, columns=["In this run", "Total"])

    def _document(self) -> dict[str, Any]:
        recipe = self._recipe
        document: dict[str, Any] = {
            "run": recipe.run,
            "until_s": recipe.until_s,
            "timing": self.timing,
        }
        if self._ac is not None:
            document["ac_check"] = files.records(self._ac)
        return recipe.origin.document() | document | {"totals": self.totals.to_dict()}

    def _page(self) -> "Page":
        from agc_sim.pages.replay_page import replay_page

        return replay_page(self)

    def _write(self, folder: Path, format: files.Format) -> None:
        origin = self._origin
        origin.write(folder)
        self.export_events(folder / SCRIPT_FILE)
        for name in ("runs", *LOGS):
            files.write_table(folder / name, self._tables[name], format)
        for name in TIMELINES:
            files.write_table(folder / name, self._tables[name].reset_index(), format)
        if self._ac is not None:
            files.write_table(folder / "ac_check", self._ac, "csv")
        head = {
            "tables": format,
            "fingerprint": origin.fingerprint,
            "switched": bool(self._recipe.switches),
        }
        files.write_manifest(folder, "replay", head | self._document())

    @classmethod
    def _read(cls, folder: Path, manifest: dict[str, Any]) -> "Replay":
        origin = Origin.read(
            folder, manifest | ({"strategy_source": None} if manifest["switched"] else {})
        )
        tables = {
            n: files.read_table(folder / n, manifest["tables"]) for n in ("runs", *LOGS, *TIMELINES)
        }
        tables |= {name: tables[name].set_index("time_s") for name in TIMELINES}
        script = scripted(origin.study, read_events(origin.study, folder / SCRIPT_FILE))
        return cls(
            Recipe(origin, script, manifest["run"], manifest["until_s"]), tables, manifest["timing"]
        )
