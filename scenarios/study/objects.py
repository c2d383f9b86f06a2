"""A study that was given in Python, as the values that its TOML file would hold."""

from collections.abc import Iterator, Mapping
from os import PathLike, fspath
from typing import Any

import pandas as pd

from scenarios.study.context import Context

# The lists by hour that a profile can stand for, and the unit of each.
_UNIT_OF_LIST = {"scale": "factor", "forecast_mw": "MW"}


def plain(value: Any, key: str = "") -> Any:
    """A copy, with lists for arrays and text for paths. A key whose value is None is left out.

    A grid, a profile, and a series with times or labels stay as they are.
    """
    if isinstance(value, PathLike):
        return fspath(value)
    if key in ("case", "file") or _has_times(value) or _has_labels(value):
        return value
    if isinstance(value, Mapping):
        return {str(name): plain(each, name) for name, each in value.items() if each is not None}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value.tolist() if hasattr(value, "tolist") else value


def settle_series(context: Context, document: dict[str, Any]) -> None:
    """Each series with times becomes its table's profile, or else a list."""
    starts: dict[str, pd.Timestamp] = {}  # by place
    for place, table, key in list(_series_in(document)):
        series = table[key]
        if not _has_times(series):
            fix = "sort it in the order of the grid's rows or the hours, and give .to_numpy()"
            raise context.error(place, f"has labels, but a list is read by position; {fix}")
        if len(series) and "date" not in table:
            starts[place] = _times(series).min()
        if key in _UNIT_OF_LIST and "file" not in table:
            table["file"] = table.pop(key).rename(None)
            table.setdefault("unit", _UNIT_OF_LIST[key])
        else:
            table[key] = _as_list(context, place, series)
    if len(set(starts.values())) > 1:
        each = ", ".join(f"{place} at {start}" for place, start in starts.items())
        context.notes.append(f"series start at different times ({each}); each start is hour 0")


def _series_in(table: Any, place: str = "") -> Iterator[tuple[str, dict[str, Any], str]]:
    """The place, the table and the key of each series that stands for a list."""
    if isinstance(table, list):
        for number, each in enumerate(table, 1):
            yield from _series_in(each, f"{place}[{number}]")
    if not isinstance(table, dict):
        return
    for key, value in table.items():
        own_place = f"{place}.{key}".lstrip(".")
        if key in ("case", "file"):
            continue
        if isinstance(value, pd.Series):
            yield own_place, table, key
        else:
            yield from _series_in(value, own_place)


def _has_labels(value: object) -> bool:
    """Whether it holds numbers by name, such as costs by generator."""
    return (
        isinstance(value, pd.Series)
        and pd.api.types.is_numeric_dtype(value)
        and pd.api.types.is_string_dtype(value.index)
    )


def _times(series: "pd.Series[Any]") -> "pd.Series[Any]":
    index = series.index
    return pd.Series(index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index)


def _has_times(value: object) -> bool:
    times = (pd.DatetimeIndex, pd.PeriodIndex)
    return isinstance(value, pd.Series) and isinstance(value.index, times)


def _as_list(context: Context, place: str, series: "pd.Series[Any]") -> list[Any]:
    """The study checks the list's length, so only the order and gaps are checked here."""
    steps = _times(series).diff().dropna()
    if steps.nunique() > 1 or (steps <= pd.Timedelta(0)).any():
        raise context.error(place, "has times out of order, or gaps; sort it, and fill the gaps")
    return series.tolist()
