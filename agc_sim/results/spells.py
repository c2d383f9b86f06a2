"""Episodes that touch or overlap, as unbroken spells."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Ints


class Spells(NamedTuple):
    run: Ints
    start_s: Ints
    end_s: Ints


def join_spells(run: Ints, start_s: Ints, end_s: Ints) -> Spells:
    """From episodes in any order."""
    period_s = end_s.max(initial=0) + 1  # The runs are laid end to end, with a gap between.
    # Sorted apart, a spell ends wherever the nth end comes before the next start.
    starts_s = np.sort(run * period_s + start_s)
    ends_s = np.sort(run * period_s + end_s)
    is_first = np.ones(len(run), dtype=bool)
    is_first[1:] = starts_s[1:] > ends_s[:-1]
    is_last = np.roll(is_first, -1)
    own_run, first_s = np.divmod(starts_s[is_first], period_s)
    return Spells(own_run, first_s, ends_s[is_last] % period_s)
