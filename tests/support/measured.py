"""A triangle with a unit at each bus, and tables of its measured outputs."""

import numpy as np
import pandas as pd

from scenarios.events import clock, parse_time
from tests.support.cases import case, line, study_of, unit

GRID = case(
    {1: 0, 2: 50, 3: 100},
    [unit(1, 150, 10), unit(2, 100, 20, least=20), unit(3, 80, 30, least=10)],
    [line(1, 2), line(2, 3, 0.2), line(1, 3, 0.15)],
)
at = parse_time


def table_of(start, step_s, *rows):
    times_s = at(start) + step_s * np.arange(len(rows))
    return pd.DataFrame(list(rows), times_s, ["gen:1", "gen:2", "gen:3"], dtype=float)


def with_times(table):
    return table.set_axis(pd.Index(list(map(clock, table.index)), name="time"))


def measured_study(folder, table, options=None, **sections):
    """``table`` is indexed by seconds, or is a file's text."""
    text = table if isinstance(table, str) else with_times(table).to_csv()
    (folder / "outputs.csv").write_text(text, encoding="utf-8")
    measured = {"file": "outputs.csv"} | (options or {})
    return study_of(folder, GRID, **{"load": {"scale": [1] * 24}} | sections, measured=measured)


# gen:2 trips at 17:07, so the row of 17:05 is a mean of before and after.
INCIDENT = table_of("16:55", 300, *[[70, 60, 20]] * 2, [94, 24, 32], *[[110, 0, 40]] * 4)
