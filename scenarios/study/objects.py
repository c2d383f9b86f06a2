"""A study that was given in Python, as the values that its TOML file would hold."""

from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

import pandas as pd

from scenarios.study.context import Context

# The lists by hour that a profile can stand for, and the unit of each.
_UNIT_OF_LIST = {"scale": "factor", "forecast_mw": "MW"}


def plain(value: Any, key: str = "") -> Any:
    """A copy, with lists for arrays and text for paths. A key whose value is None is left out.

    A grid, a profile, and a series with times stay as they are.
    """
    if isinstance(value, PathLike):
        return fspath(value)
    if key in ("case", "file") or _has_times(value):
        return value
    if isinstance(value, Mapping):
        return {str(name): plain(each, name) for name, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value.tolist() if hasattr(value, "tolist") else value


def settle_series(context: Context, table: Any, place: str = "") -> None:
    """Each series with times becomes its table's profile, or else a list."""
    if isinstance(table, list):
        for number, each in enumerate(table, 1):
            settle_series(context, each, f"{place}[{number}]")
    if not isinstance(table, dict):
        return
    for key, value in list(table.items()):
        own_place = f"{place}.{key}".lstrip(".")
        if key in ("case", "file"):
            continue
        if not _has_times(value):
            settle_series(context, value, own_place)
        elif key in _UNIT_OF_LIST and "file" not in table:
            table["file"] = table.pop(key).rename(None)
            table.setdefault("unit", _UNIT_OF_LIST[key])
        else:
            table[key] = _as_list(context, own_place, value)


def _has_times(value: object) -> bool:
    times = (pd.DatetimeIndex, pd.PeriodIndex)
    return isinstance(value, pd.Series) and isinstance(value.index, times)


def _as_list(context: Context, place: str, series: "pd.Series[Any]") -> list[Any]:
    """The study checks the list's length, so only the order and gaps are checked here."""
    index = series.index
    times = pd.Series(index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index)
    steps = times.diff().dropna()
    if steps.nunique() > 1 or (steps <= pd.Timedelta(0)).any():
        raise context.error(place, "has times out of order, or gaps; sort it, and fill the gaps")
    return series.tolist()
