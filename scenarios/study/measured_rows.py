"""Read the table of [measured], and put its units' outputs on common intervals."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.errors import InputError
from scenarios.events import clock
from scenarios.grid.names import tidy
from scenarios.study.context import Context, read_options
from scenarios.study.model import Study
from scenarios.study.schema import MeasuredSection, StudyFile
from scenarios.system import System
from scenarios.tables.series.outputs import Output, Wanted, read_outputs
from scenarios.tables.series.regular import Grid, duration
from scenarios.tables.spelling.names import quoted

_KINDS = ("gen", "storage", "link", "wind", "solar")
_USUAL_LEAST_INTERVAL_S = 60
_FILL = "fill the gap, with 0 where the unit was off"


class Rows(NamedTuple):
    """The table, with no gaps."""

    name: str
    edges_s: Ints  # [row + 1]
    mw: dict[str, Floats]  # [row] by id
    labels: dict[str, str]  # by id, what the table calls it

    def place(self, id: str, row: int) -> str:
        return f"{quoted(self.labels[id])} at {clock(self.edges_s[row])}"


def read_rows(context: Context, file: StudyFile, section: MeasuredSection, study: Study) -> Rows:
    of_grid = file.grid.date[0] if file.grid.date else None
    wanted = Wanted(
        id_of=partial(_id_of, study.system),
        ignore=section.ignore,
        column=section.column,
        date=section.date,
        usual_date=of_grid or (file.load.date if file.load else None),
        horizon_s=3600 * study.hours,
    )
    data, name = context.data("measured", section)
    with context.at("measured.file"):
        outputs, notes = read_outputs(data, name, read_options(section, section.unit), wanted)
        if not outputs:
            raise InputError.at(name, "", "every unit is ignored; list fewer in measured.ignore")
        grids = [each.grid for each in outputs.values()]
        step_s = min(grid.step_s for grid in grids)
        start_s = min(grid.start_s for grid in grids)
        end_s = min(max(grid.end_s for grid in grids), wanted.horizon_s)
        for output in outputs.values():
            _require_step(output, step_s)
        for output in outputs.values():
            _require_no_gap(output, start_s, end_s)

    own_s = math.gcd(3600, start_s, step_s)
    interval_s = section.interval_s or max(own_s, _USUAL_LEAST_INTERVAL_S)
    edges_s = interval_s * np.arange(start_s // interval_s, math.ceil(end_s / interval_s) + 1)
    if own_s % interval_s:
        step = duration(step_s)
        notes.append(
            f"steps of {step} are averaged to {duration(interval_s)}; measured.interval_s sets that"
        )
    context.notes += [f"{name}: {note}" for note in notes]
    return Rows(
        name=name,
        edges_s=edges_s,
        mw={id: means_mw(each.grid, edges_s)[:, 0] for id, each in outputs.items()},
        labels={id: each.label for id, each in outputs.items()},
    )


def means_mw(grid: Grid, edges_s: Ints) -> Floats:
    """[interval, column] Each is the mean over the part of the interval that the grid covers."""
    edges_s = edges_s.clip(grid.start_s, grid.end_s)
    cuts_s = np.union1d(edges_s, np.arange(grid.start_s, grid.end_s, grid.step_s))
    cuts_s = cuts_s[(cuts_s >= edges_s[0]) & (cuts_s <= edges_s[-1])]
    interval = edges_s.searchsorted(cuts_s[:-1], "right") - 1
    shares = np.diff(cuts_s) / np.diff(edges_s)[interval]
    pieces_mw = grid.values[(cuts_s[:-1] - grid.start_s) // grid.step_s] * shares[:, None]
    return np.asarray(np.add.reduceat(pieces_mw, cuts_s.searchsorted(edges_s[:-1])))


def _id_of(system: System, name: str) -> str:
    """A store or a plant may share its name with the generator row that it stands for."""
    ids = [id for id in system.grid.names.ids_named(name, _KINDS) if id in system.names]
    is_id = tidy(name) in system.names
    if len(ids) == 1 and not is_id:
        return ids[0]
    return system.names[system.find_among(name, *_KINDS)]


def _require_step(output: Output, step_s: int) -> None:
    """In a long table, a unit with a longer step than the others lacks rows."""
    if output.grid.step_s != step_s:
        problem = f"does not have a row every {duration(step_s)}, as others do; {_FILL}"
        raise InputError.at(output.source, quoted(output.label), problem)


def _require_no_gap(output: Output, start_s: int, end_s: int) -> None:
    grid = output.grid
    gaps_s = (grid.start_s + grid.step_s * np.flatnonzero(np.isnan(grid.values))).tolist()
    gaps_s += [start_s] * (grid.start_s > start_s) + [grid.end_s] * (grid.end_s < end_s)
    if gaps_s:
        more = f", nor at {len(gaps_s) - 1:,} later time(s)" * (len(gaps_s) > 1)
        problem = f"has no value at {clock(min(gaps_s))}{more}"
        raise InputError.at(output.source, quoted(output.label), f"{problem}; {_FILL}")
