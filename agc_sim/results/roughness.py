"""When too few runs carry an estimate for its interval to be trusted, and what would settle it.

docs/results.md gives the rule, and the coverage that was measured with it.
"""

import math
from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats
from scenarios.study.model import Study

ENOUGH = 25  # carrying runs, after Cochran's rule: more runs than 25 times the squared skewness
_ALLOWANCE = 3  # on the runs advised, since more runs bring larger outliers
WARNING = "A figure marked rough rests on too few runs for its interval to be trusted."


def carrying_runs(terms: Floats) -> float:
    """How many runs of equal size would give the mean of these terms its shape.

    Ten equal hits among zeros give about 10. One hit far larger than the rest gives about 1.
    """
    deviations = np.abs(terms - terms.mean())
    if deviations.max() <= 1e-12 * np.abs(terms).max():
        return float(len(terms))
    deviations /= deviations.max()
    return float((deviations**2).sum() ** 3 / (deviations**3).sum() ** 2)


def carrying_runs_from_sums(total: float, squares: float) -> float:
    """The same where only sums were kept. They show outliers less, so the count is halved."""
    return total**2 / squares / 2 if total > 0 else math.inf


@dataclass(frozen=True, eq=False)
class Sampling:
    """How a batch of runs was drawn."""

    study: Study
    runs: int
    boost: float = 1.0

    @property
    def carried_by_weights(self) -> float:
        """``carrying_runs`` for the weights themselves, with outages as a Poisson process.

        It is not taken from the weights drawn: where they degenerate, the heavy ones never come up.
        """
        if self.boost == 1:
            return math.inf
        outages = self.study.failures.expected_outages
        boost = self.boost
        return self.runs * math.exp(-outages * (boost - 1) ** 2 * (boost + 2) / boost**2)

    @property
    def is_overboosted(self) -> bool:
        return self.carried_by_weights < ENOUGH and self.boost > self.study.failures.auto_boost

    def remedy(self, carrying: float) -> str:
        """What would settle a figure that this many runs carry. Empty if it is not rough."""
        carrying = min(carrying, self.carried_by_weights)
        if carrying >= ENOUGH:
            return ""
        if self.is_overboosted:
            return f"try a boost of {self.study.failures.auto_boost:.3g}"
        return f"try {_round_number(self.runs * _ALLOWANCE * ENOUGH / carrying):,} runs"

    def warning(self) -> str:
        """For a report that holds a rough figure."""
        if self.is_overboosted:
            return (
                "Every figure is rough, and may be far from the truth: the boost is too high for"
                " runs with this many outages, so the runs that matter most were hardly drawn."
            )
        if self.boost == 1 and self.study.failures.auto_boost >= 2:
            return (
                f"{WARNING} Where outages cause it, simulate and compare settle it in fewer runs"
                " with --boost auto."
            )
        return WARNING


def _round_number(least: float) -> int:
    """The next of 1, 2, 5, 10, 20, 50 and so on."""
    decade = 10 ** math.floor(math.log10(least))
    return int(next(step * decade for step in (1, 2, 5, 10) if step * decade >= least))
