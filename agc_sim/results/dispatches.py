"""A run's real-time dispatches as tables: base points, prices and shortfalls."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from agc_sim.engine.recording.log import Cleared
from agc_sim.results.digits import significant
from agc_sim.results.logs import Tables
from scenarios.arrays import Ints
from scenarios.errors import counted
from scenarios.study.model import Study

SHORTFALLS = (
    *("energy_short_mw", "up_reserve_short_mw", "down_reserve_short_mw"),
    *("overload_mw", "frequency_short_mw"),
)


def dispatch_tables(study: Study, dispatches: Sequence[Cleared] = ()) -> Tables:
    """With no dispatches they have only their columns."""
    times_s = np.array([each.time_s for each in dispatches], dtype=np.int64)
    base_points = _base_points(study, dispatches, times_s)
    if study.measured:  # Its rows have no prices, and nobody has checked their security.
        dispatches = ()
        times_s = times_s[:0]
    return {
        "base_points": base_points,
        "prices": _prices(study, dispatches, times_s),
        "dispatches": _shortfalls(study, dispatches, times_s),
    }


def _base_points(study: Study, dispatches: Sequence[Cleared], times_s: Ints) -> pd.DataFrame:
    units = study.grid.units
    p_mw = np.reshape([each.p_mw for each in dispatches], (len(dispatches), len(units)))
    index = pd.Index(times_s, name="time_s")
    return pd.DataFrame(p_mw[:, units.shown] + 0.0, index, list(study.system.shown_unit_names))


def _prices(study: Study, dispatches: Sequence[Cleared], times_s: Ints) -> pd.DataFrame:
    buses = study.grid.buses.number
    columns = {
        "time_s": times_s.repeat(len(buses)),
        "bus": np.tile(buses, len(times_s)),
        "price": np.ravel([each.prices for each in dispatches]) + 0.0,
    }
    return pd.DataFrame(columns)


def _shortfalls(study: Study, dispatches: Sequence[Cleared], times_s: Ints) -> pd.DataFrame:
    """Those of a dispatch that failed are not known."""
    is_short = np.array([each.shortfalls.any for each in dispatches], dtype=bool)
    has_failed = np.array([each.has_failed for each in dispatches], dtype=bool)
    short_mw = np.reshape([each.shortfalls for each in dispatches], (-1, len(SHORTFALLS)))
    short_mw = np.where(is_short[:, None], short_mw, 0.0) + 0.0
    short_mw[has_failed] = np.nan
    table = pd.DataFrame(short_mw, pd.Index(times_s, name="time_s"), list(SHORTFALLS))
    status = np.select([has_failed, is_short], ["failed", "short"], "secure")
    table.insert(0, "status", pd.Series(status.tolist(), table.index, "str"))
    return table if study.frequency_limits else table.drop(columns=SHORTFALLS[-1])


def dispatches_in_words(study: Study, runs: pd.DataFrame) -> list[str]:
    """How often they fell short or failed in these runs. Nothing for a study that has none."""
    if not study.dispatch:
        return []
    insecure_h = runs["insecure_h"]
    dispatch = f"The real-time dispatch, every {study.dispatch.interval_min:g} min,"
    if not insecure_h.any():
        return [f"{dispatch} always found secure base points."]
    duration = f"{significant(insecure_h.sum())} h{_in_runs(insecure_h)}"
    lines = [f"{dispatch} was insecure for {duration}."]
    return lines + failures_in_words(runs)


def failures_in_words(runs: pd.DataFrame) -> list[str]:
    if "failed_dispatches" not in runs or not runs["failed_dispatches"].any():
        return []
    failed = runs["failed_dispatches"]
    return [
        f"The solver of the dispatch failed {counted(failed.sum(), 'time')}{_in_runs(failed)}: the"
        " units then kept their last base points."
    ]


def _in_runs(amounts: "pd.Series[float]") -> str:
    return f" in all, in {counted((amounts > 0).sum(), 'run')}" if len(amounts) > 1 else ""
