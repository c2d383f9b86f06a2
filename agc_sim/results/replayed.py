"""One run, step by step."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from agc_sim.results import files
from agc_sim.results.caveats import UNSOLVED, caveats, run_penalties
from agc_sim.results.control_metrics import area_column
from agc_sim.results.digits import duration, significant
from agc_sim.results.dispatches import dispatch_tables, dispatches_in_words
from agc_sim.results.frequency import system_in_words
from agc_sim.results.logs import Tables, logs_of, no_voltage_violations
from agc_sim.results.metrics import AC, DISPATCHED, METRICS
from agc_sim.results.origin import Origin
from agc_sim.results.recipe import SCRIPT_FILE, Recipe
from agc_sim.results.saved_folder import SavedFolder, write_manifest
from agc_sim.results.settlement import no_settlement
from agc_sim.results.summary import Summary
from agc_sim.results.timelines import no_areas
from scenarios.archive import replacing
from scenarios.errors import counted
from scenarios.events import clock, events_text
from scenarios.study.model import Study

TIMELINES = ("steps", "flows", "ratings", "generation", "set_points")
HEADLINE = (
    *("operating_cost", "charges", "unserved_mwh"),
    *("deficit_mwh", "curtailment_mwh", "overload_mwh", "disconnected_mwh", "off_table_h"),
    *("failed_reschedules", *DISPATCHED, *AC),
    *("nadir_hz", "rocof_hz_per_s", "time_to_restore_s", "not_restored"),
    "ace_energy_mwh",
)
STANDARDS = ("cps1_percent",)
RESPONSE = ("itae", "overshoot_hz", "settling_time_s")
SHORT_S = 900


def _timelines(study: Study) -> tuple[str, ...]:
    """Those that are saved."""
    counts = {"storage": len(study.storage), "links": len(study.links)}
    dispatched = ("base_points", "dispatches") if study.intervals else ()
    of_ac = ("apparent", "voltages") if study.is_ac else ()
    return (*TIMELINES, *(name for name, count in counts.items() if count), *dispatched, *of_ac)


def _listings(origin: Origin) -> tuple[str, ...]:
    """The saved tables that have no index."""
    return (
        "runs",
        *logs_of(origin.study),
        *(("prices", "settlement") if origin.study.dispatch else ()),
    )


def imbalance_in_words(study: Study) -> str:
    if len(study.area_numbers) == 1:
        return "the area's imbalance (ACE)"
    is_joint = study.dynamics.control == "joint"
    return "the areas' joint imbalance (ACE)" if is_joint else "the areas' imbalances (ACE)"


class ReplayData(Summary):
    """A row of ``steps``, ``flows`` and ``generation`` holds from its time until the next."""

    def __init__(
        self, recipe: Recipe, tables: Tables, timing: dict[str, Any] | None = None
    ) -> None:
        self.recipe = recipe
        self.origin = recipe.origin
        self.study = recipe.study
        self.tables = tables
        self.steps, self.flows, self.generation = (
            tables[n] for n in ("steps", "flows", "generation")
        )
        self.set_points = tables["set_points"]
        """With dynamics, what the AGC asked of each unit."""
        self.storage = tables.get("storage", self.steps[[]])
        self.links = tables.get("links", self.steps[[]])
        self.areas = tables.get("areas", no_areas())
        dispatched = dispatch_tables(self.study) | tables
        self.base_points = dispatched["base_points"]
        self.prices = dispatched["prices"]
        self.dispatches = dispatched["dispatches"]
        self.violations, self.events = (
            tables[n].drop(columns="run") for n in ("violations", "events")
        )
        self.voltages = tables.get("voltages", self.steps[[]])
        spells = tables.get("voltage_violations", no_voltage_violations())
        self.voltage_violations = spells.drop(columns="run")
        self.totals: pd.Series[float] = (
            tables["runs"].drop(columns=["run", "weight"]).iloc[0].rename("total")
        )
        self.ac: pd.DataFrame | None = None
        self.timing = timing
        """When paced to the clock: ticks, missed deadlines, worst lateness, and any interrupt."""

    @property
    def settlement(self) -> pd.DataFrame:
        study = self.study
        return self.tables["settlement"] if study.dispatch else no_settlement(study)

    @property
    def loading(self) -> pd.DataFrame:
        """Each flow as a share of the rating then in force. In AC, that is of apparent power."""
        return self.tables.get("apparent", self.flows).abs() / self.tables["ratings"]

    def export_events(self, path: Path) -> None:
        """Write the events file that replays this run exactly."""
        if self.recipe.changes:
            note = "An events file holds no change of the system. To replay this exactly, save it."
            logging.getLogger("agc_sim").warning("%s", note)
        self._write_events(path)

    def _write_events(self, path: Path) -> None:
        with replacing(path) as scratch:
            text = events_text(self.study, self.recipe.all_events())
            scratch.write_text(text, encoding="utf-8")

    @property
    def end_s(self) -> int:
        return int(self.steps.index[-1] + self.steps["duration_s"].iloc[-1])

    def out_at(self, time_s: int) -> list[str]:
        """The elements out at a time, earliest first."""
        out: list[str] = []
        events = self.events[self.events["element"] != ""]  # A strategy's remark has no element.
        for event in events[events["time_s"] <= time_s].to_dict("records"):
            if event["action"] in ("trip", "out"):
                out.append(event["element"])
            elif event["action"] == "repair":
                out.remove(event["element"])
        return out

    def outcome(self) -> str:
        words = {"deficit": "deficit", "curtailment": "curtailment", "overload": "overload"}
        words |= {"disconnected": "disconnected load", "overgeneration": "overgeneration"}
        found = {text: self.totals[f"{name}_mwh"] for name, text in words.items()}
        harms = [f"{significant(mwh)} MWh of {text}" for text, mwh in found.items() if mwh]
        if unsolved_h := self.totals.get("unsolved_h"):
            harms.append(f"no AC solution for {duration(unsolved_h)}")
        if voltage_h := self.totals.get("voltage_h"):
            harms.append(f"a voltage beyond its limits for {duration(voltage_h)}")
        return ", ".join(harms) or "no deficit, curtailment or overload"

    def lead(self) -> list[str]:
        origin = self.origin
        run = self.recipe.run
        totals = self.totals
        which = "A replay" if run is None else f"Run {run} (seed {origin.seed})"
        lead = [
            f"{which} of {origin.study.title}, with the {origin.strategy_name} strategy, had "
            f"{counted(totals['outages'], 'outage')} and {self.outcome()}."
        ]
        if start_s := self.recipe.start_s:
            lead.append(
                f"It ran from {clock(start_s)} to {clock(self.end_s)}, starting in the steady state"
                " with the earlier events in force."
            )
        lead += [f"From {clock(each.time_s)} on: {each.words}." for each in self.recipe.changes]
        lead += [
            f"The {switch.name} strategy took over at {clock(switch.time_s)}."
            for switch in self.recipe.switches
            if switch.time_s < self.end_s
        ]
        lead += self._on_voltages() if origin.study.is_ac else []
        lead += dispatches_in_words(self.study, self.tables["runs"])
        lead += run_penalties(origin.study, dict(totals))
        if origin.study.dispatch and totals["withheld_mwh"] > 0.05:
            lead.append(
                f"The dispatches withheld {significant(totals['withheld_mwh'])} MWh of wind and"
                " solar, which is not in the curtailment."
            )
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
                f" Hz, and {imbalance_in_words(origin.study)} came to"
                f" {significant(totals['ace_energy_mwh'])} MWh.{ending}"
            )
            lead += [*self._on_areas(), system_in_words(origin.study)]
        elif origin.study.replay.reported:
            lead.append("Add --dynamics, or dynamics=True, to see the frequency.")
        if self.ac is not None and len(self.ac):
            failed = (~self.ac["converged"]).sum()
            gaps = self.ac["largest_gap"].abs()
            apart = f"DC loadings were off by up to {gaps.max():.0%} of a rating; " * bool(
                gaps.notna().any()
            )
            lead.append(
                f"In the AC check of {counted(len(gaps), 'state')}, {apart}{failed} did not"
                " converge."
            )
        if timing := self.timing:
            stopped = f" It was stopped at {clock(self.end_s)}." if timing["interrupted"] else ""
            lead.append(
                f"It missed {timing['missed']:,} of {timing['ticks']:,} deadlines, and was at most "
                f"{1000 * timing['worst_late_s']:,.0f} ms late.{stopped}"
            )
        return lead + caveats(origin.plan, origin.study)

    def _on_voltages(self) -> list[str]:
        lines = []
        if len(solved := self.voltages.dropna(how="all").dropna(axis=1, how="all")):
            by_bus = solved.min()
            bus = by_bus.idxmin()
            name = self.study.grid.names.beside(f"bus:{bus}").replace(":", " ", 1)
            when = clock(solved.index[int(solved[bus].argmin())])
            lines.append(
                f"The lowest voltage was {by_bus.min():.3f} per unit, at {name} at {when}, and the"
                f" highest {solved.max().max():.3f} at bus {solved.max().idxmax()}."
                f" The losses came to {significant(self.totals['losses_mwh'])} MWh."
            )
        return lines + [UNSOLVED] * bool(self.totals["unsolved_h"])

    def _on_areas(self) -> list[str]:
        study = self.study
        lines = []
        for number in study.area_numbers.tolist() if not self.totals["collapsed"] else ():
            if blackout_s := self.totals.get(area_column(number, "blackout_s")):
                lines.append(f"Area {number} was cut off and blacked out for {blackout_s:,.0f} s.")
            is_late = self.totals.get(area_column(number, "bal002_missed"))
            if is_late and study.dynamics.control == "by-area":
                lines.append(
                    f"Area {number} did not clear its ACE within 15 minutes. Under control by area"
                    " it has only its own reserves."
                )
        return lines

    @property
    def is_short(self) -> bool:
        """With dynamics, it then shows a response, and is too short for the standards."""
        return self.origin.dynamics and self.end_s - self.recipe.start_s <= SHORT_S

    @property
    def headline(self) -> tuple[str, ...]:
        return (*HEADLINE, *(RESPONSE if self.is_short else STANDARDS))

    def overview(self) -> pd.DataFrame:
        return self.in_words(self.headline)

    def in_words(self, names: Iterable[str]) -> pd.DataFrame:
        rows = [
            (METRICS[n].label, METRICS[n].total_text(self.totals[n]))
            for n in names
            if n in self.totals
        ]
        return pd.DataFrame(rows, columns=["In this run", "Total"])

    def document(self) -> dict[str, Any]:
        recipe = self.recipe
        document: dict[str, Any] = {
            "run": recipe.run,
            "start_s": recipe.start_s,
            "until_s": recipe.until_s,
            "changes": recipe.changes_as_data(),
            "timing": self.timing,
        }
        if self.ac is not None:
            document["ac_check"] = files.records(self.ac)
        return recipe.origin.document() | document | {"totals": self.totals.to_dict()}

    def write(self, folder: Path, format: files.Format) -> None:
        origin = self.origin
        origin.write(folder)
        self._write_events(folder / SCRIPT_FILE)
        tables = {name: self.tables[name] for name in _listings(origin)}
        for name in _timelines(self.study):
            tables[name] = self.tables[name].rename(columns=str).reset_index()
        if len(self.areas):
            tables["areas"] = self.areas
        written = [files.write_table(folder / n, table, format) for n, table in tables.items()]
        written.append(files.Written(folder / SCRIPT_FILE, len(self.recipe.all_events())))
        if self.ac is not None:
            written.append(files.write_table(folder / "ac_check", self.ac, "csv"))
        head = {
            "tables": format,
            "fingerprint": origin.fingerprint,
            "switched": bool(self.recipe.switches),
            "has_areas": bool(len(self.areas)),
        }
        write_manifest(folder, "replay", head | self.document(), written)

    @classmethod
    def read(cls, saved: SavedFolder) -> "ReplayData":
        manifest = saved.manifest
        origin = Origin.read(saved)
        recipe = Recipe.read(saved, origin)
        tables = {name: saved.table(name) for name in _listings(origin)}
        tables |= {name: saved.table(name).set_index("time_s") for name in _timelines(recipe.study)}
        if origin.study.is_ac:
            tables["voltages"] = tables["voltages"].rename(columns=int)
        if manifest.get("has_areas"):
            tables["areas"] = saved.table("areas")
        return cls(recipe, tables, manifest["timing"])
