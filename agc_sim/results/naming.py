"""Tables that go by id, with the names from the grid's file beside the ids."""

from typing import Any

import numpy as np
import pandas as pd

from scenarios.study.model import Study


def by_hour_and_id(study: Study, key: str, ids: tuple[str, ...], **columns: Any) -> pd.DataFrame:
    """Arrays [hour, id], or single values, as a row for each pair. A link's ends are no units."""
    if key == "unit":
        ids = ids[study.grid.units.shown]
        columns = {name: x[:, : len(ids)] if np.ndim(x) else x for name, x in columns.items()}
    index = {"hour": np.repeat(np.arange(study.hours), len(ids)), key: list(ids) * study.hours}
    flat = {name: np.ravel(each) if np.ndim(each) else each for name, each in columns.items()}
    return with_names(in_known_hours(pd.DataFrame(index | flat), study), study, key)


def in_known_hours(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Measured outputs may cover only some of the hours."""
    if study.measured is None:
        return table
    is_known = study.measured.covers(study.hours)[table["hour"].to_numpy(np.int64)]
    return table[is_known].reset_index(drop=True)


def with_names(table: pd.DataFrame, study: Study, *columns: str) -> pd.DataFrame:
    """With ``unit_name`` for the column ``unit``, and so on, if the study has any names."""
    if not study.names:
        return table
    named = {}
    for column in columns:
        names = {ids: study.grid.names.in_place_of(ids) for ids in table[column].unique()}
        named[f"{column}_name"] = table[column].map(names).astype("str")
    return table.assign(**named)
