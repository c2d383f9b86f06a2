"""The time that each row covers, in a file whose step changes."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.tables.spelling.stamps import DAY_S

HOUR_S = 3600

_LONGEST_RUN = 4  # More equal gaps in a row than this are another step, not gaps.


def in_long_run(moves_s: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which of the distances between rows repeat often enough in a row to be a step."""
    starts = np.flatnonzero(np.diff(moves_s, prepend=0))
    counts = np.diff(starts, append=len(moves_s))
    return np.repeat(counts > _LONGEST_RUN, counts)


def changing_steps(starts_s: NDArray[np.int64]) -> NDArray[np.int64] | None:
    """The step of each of some sorted times. None if there is one step, or no clear change."""
    moves_s = np.diff(starts_s)
    is_step = in_long_run(moves_s)
    sizes_s = np.unique(moves_s[is_step])
    if len(sizes_s) < 2 or sizes_s[-1] > HOUR_S or (sizes_s[-1] % sizes_s).any():
        return None
    known = pd.Series(np.append(np.where(is_step, moves_s, np.nan), np.nan))
    before_s = known.ffill().bfill().to_numpy(np.int64)
    after_s = known.bfill().ffill().to_numpy(np.int64)
    origin_s = starts_s[known.argmax()]

    def fit(steps_s: NDArray[np.int64]) -> NDArray[np.bool_]:
        has_room = np.append(moves_s >= steps_s[:-1], True)
        return np.asarray(has_room & ((starts_s - origin_s) % steps_s == 0))

    # A row beside a gap keeps the earlier step, if that fits.
    steps_s = np.where(fit(before_s), before_s, after_s)
    return steps_s if fit(steps_s).all() and not _has_brief_coarse_part(steps_s) else None


def _has_brief_coarse_part(steps_s: NDArray[np.int64]) -> bool:
    """A longer step for less than a day, between shorter ones, is more likely lost rows."""
    starts = np.flatnonzero(np.diff(steps_s, prepend=0))
    sizes_s = steps_s[starts]
    spans_s = np.add.reduceat(steps_s, starts)
    is_coarser = (sizes_s[1:-1] > sizes_s[:-2]) & (sizes_s[1:-1] > sizes_s[2:])
    return bool((is_coarser & (spans_s[1:-1] < DAY_S)).any())
