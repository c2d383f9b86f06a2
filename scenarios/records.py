"""Tables for the kernels: NumPy arrays with named fields.

Python reads a column as ``steps["deficit_mw"]``, and a kernel reads one record's field as
``steps[0].deficit_mw``.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Table: TypeAlias = NDArray[Any]
Record: TypeAlias = Any


def fields(*bases: np.dtype[Any], **types: type) -> np.dtype[Any]:
    """Those of the ``bases``, and then these."""
    inherited = [(name, base[name]) for base in bases for name in base.names or ()]
    return np.dtype([*inherited, *types.items()], align=True)


def table(record: np.dtype[Any], **columns: ArrayLike) -> Table:
    """From a column for each field. They are broadcast against each other."""
    rows = np.zeros(np.broadcast(*columns.values()).shape, record)
    for name in record.names or ():
        rows[name] = columns[name]
    return rows
