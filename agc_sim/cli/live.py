"""The terminal view of a run that is paced to the clock."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from rich.live import Live

from agc_sim.cli.output import console
from agc_sim.cli.text_tables import as_table
from agc_sim.control.pacing import Show, Timing
from agc_sim.engine.run import Run
from scenarios.events import clock


@contextmanager
def live_view() -> Iterator[Show]:
    """Where there is no terminal, a line for each new event instead."""
    screen = console(stderr=True)
    printed = 0
    with Live(console=screen, auto_refresh=False, transient=True, redirect_stdout=False) as live:

        def show(run: Run, timing: Timing) -> None:
            nonlocal printed
            names = [*run.model.study.system.names, ""]
            for entry in run.log.entries[printed:]:
                words = (clock(entry.time_s), entry.action, names[entry.element], entry.detail)
                screen.print(" ".join(filter(None, words)))
            printed = len(run.log.entries)
            if screen.is_terminal:
                live.update(as_table(_status(run, timing)), refresh=True)

        yield show


def _status(run: Run, timing: Timing) -> pd.DataFrame:
    assert run.log.recorder is not None
    state = run.state
    study = run.model.study
    latest = run.log.recorder.parts[-1]
    step = latest.steps[-1]
    rows = {"Out": ", ".join(study.system.names[e] for e in state.grid.out) or "nothing"}
    if state.dynamic and not state.dynamic.has_collapsed:
        second = run.log.seconds[run.log.seconds_played - 1]
        rows["Frequency"] = f"{study.dynamics.frequency_hz + second['deviation_hz']:.3f} Hz"
        rows["Frequency"] += ", islanded" if study.dynamics.islanded else ", interconnected"
        rows["ACE"] = f"{second['ace_mw']:+,.2f} MW"
    rows["Forecast error"] = f"{latest.error_mw[-1]:+,.1f} MW"
    rows["Deficit, curtailment"] = f"{step['deficit_mw']:,.1f} MW, {step['curtailment_mw']:,.1f} MW"
    loading = np.abs(latest.flows_mw[-1]) / latest.ratings_mw[-1]
    for rank, line in enumerate(np.argsort(-loading)[:3]):
        bar = "█" * min(round(20 * loading[line]), 30)
        label = "Most loaded" if rank == 0 else " " * rank
        rows[label] = f"{loading[line]:4.0%} {bar} {study.system.names[line]}"
    rows["Missed deadlines"] = f"{timing.missed} of {timing.ticks}"
    time = clock(state.time_s) if state.time_s % 60 else f"{clock(state.time_s)}:00"
    return pd.DataFrame(rows.items(), columns=[time, "Ctrl-C stops, and keeps the log"])
