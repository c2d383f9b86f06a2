"""Progress, printing and the output folder, alike for every verb."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
from numba.core import event
from rich import progress as bars
from rich.console import Console

from agc_sim.cli.text_tables import as_tables
from agc_sim.pages.catalogue import page_of
from agc_sim.results import files
from agc_sim.results.summary import Summary
from scenarios.errors import printable
from scenarios.progress import Progress, without_note

REPORT = "report.html"


def console(stderr: bool = False) -> Console:
    """Names from users' files are printed as they are, never read as markup."""
    terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, highlight=False, emoji=False, width=None if terminal else 130
    )


class _Compiling(event.Listener):
    """Says why the first run stands still."""

    def __init__(self, display: bars.Progress) -> None:
        self._display = display
        self._has_told = False

    def on_start(self, _: event.Event) -> None:
        if not self._has_told:
            self._has_told = True
            self._display.console.print(
                "Compiling the numerical code, which can take a minute. It is kept for later runs."
            )

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """On standard error. It appears with the first report, so an early error stands alone."""
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    display = bars.Progress(*columns, console=console(stderr=True), redirect_stdout=False)
    tasks: dict[str, bars.TaskID] = {}

    def report(task: str, done: int, total: int) -> None:
        if not tasks:
            display.start()
        name = without_note(task)
        if name not in tasks:
            tasks[name] = display.add_task(printable(name))
        if done < total:  # A task that starts again keeps its clock running.
            next(bar for bar in display.tasks if bar.id == tasks[name]).finished_time = None
        display.update(tasks[name], description=printable(task), completed=done, total=total)

    try:
        with event.install_listener("numba:compile", _Compiling(display)):
            yield report
    except BaseException:
        if tasks:  # Leave the error on its own.
            display.live.transient = True
            display.live.stop()
        raise
    if tasks:
        display.stop()


def new_folder(verb: str) -> Path:
    names = (verb if number == 1 else f"{verb}-{number}" for number in count(1))
    return next(Path("out", name) for name in names if not Path("out", name).exists())


class Output:
    """Made before the work starts, so that a folder that cannot be used stops it early."""

    def __init__(
        self,
        verb: str,
        out: Path | None,
        as_json: bool,
        force: bool,
        report: str = REPORT,
    ) -> None:
        self.as_json = as_json
        self.force = force
        self.report = report
        self.folder = out or new_folder(verb)
        files.require_room(self.folder, [] if force else [report])

    def write(self, view: Summary, format: files.Format = "csv", tables: bool = True) -> None:
        with files.staging(self.folder, self.force) as stage:
            if tables:
                view.write(stage, format)
            (stage / self.report).write_text(page_of(view).html(), encoding="utf-8")

    def show(self, view: Summary, *notes: str, **more: Any) -> None:
        if self.as_json:
            print_json(
                {"out": str(self.folder), "report": str(self.folder / self.report)}
                | view.document()
                | more
            )
            return
        show(view.lead(), view.overview())
        for note in (*notes, f"Report: {self.folder / self.report}"):
            print(printable(note))

    def finish(self, view: Summary, format: files.Format = "csv") -> None:
        self.write(view, format)
        self.show(view)


def show(lead: list[str], overview: pd.DataFrame) -> None:
    screen = console()
    for line in lead:
        screen.print(printable(line), soft_wrap=not screen.is_terminal)
    for table in as_tables(overview, screen.width):
        screen.print(table)


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))
