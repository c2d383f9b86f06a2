"""The names from the grid's file, beside the ids in a table."""

import pandas as pd

from scenarios.study.model import Study


def with_names(table: pd.DataFrame, study: Study, *columns: str) -> pd.DataFrame:
    """With ``unit_name`` for the column ``unit``, and so on, if the study has any names."""
    if not study.names:
        return table
    named = {}
    for column in columns:
        names = {ids: study.grid.names.in_place_of(ids) for ids in table[column].unique()}
        named[f"{column}_name"] = table[column].map(names).astype("str")
    return table.assign(**named)
