"""Random failures and repairs: each component alternates between exponential up and down times."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Floats, Ints
from scenarios.sampling import draw_outages

HOURS_PER_YEAR = 8760
AUTO_OUTAGES = 2.0  # What a boost of "auto" raises the expected outages of a run to.

# Failures a year and mean hours to repair. Means over the thermal units, lines and transformers of
# RTS-GMLC (DOE/NREL/ALLIANCE). It gives no rates for the other kinds, so they do not fail unasked.
DEFAULT_RATES = {
    "gen": (9.7, 42.0),
    "line": (0.39, 11.5),
    "transformer": (0.02, 768.0),
    "load": (0.0, 1.0),
    "wind": (0.0, 24.0),
    "solar": (0.0, 24.0),
}


@dataclass(frozen=True)
class Component:
    """What fails as one. With ``step_mw``, its load steps by that much instead of tripping."""

    cause: str
    elements: tuple[int, ...]
    step_mw: float | None = None


@dataclass(frozen=True, eq=False)
class FailureProcess:
    components: tuple[Component, ...]
    streams: Ints  # [component] made from its name, so that no other component affects it
    edges_s: Floats  # [window + 1] the times at which rates change, from 0 to the end of a run
    rates_per_year: Floats  # [component, window]
    repair_h: Floats  # [component]

    def sample(self, seed: int, runs: range, boost: float = 1.0) -> tuple[Ints, Floats]:
        """Rows of (run, time_s, component, failed) by run and time, and each run's weight."""
        weights = np.empty(len(runs))
        rates_per_s = self.rates_per_year / (HOURS_PER_YEAR * 3600)
        repair_s = self.repair_h * 3600
        events = draw_outages(
            seed, runs.start, self.streams, self.edges_s, rates_per_s, repair_s, boost, weights
        )
        return events[np.lexsort((events[:, 1], events[:, 0]))], weights

    @property
    def expected_failures(self) -> Floats:
        """[component] in one run, ignoring the time spent under repair."""
        return np.asarray(self.rates_per_year @ np.diff(self.edges_s) / (HOURS_PER_YEAR * 3600))

    @property
    def auto_boost(self) -> float:
        expected = float(self.expected_failures.sum())
        return max(AUTO_OUTAGES / expected, 1.0) if expected else 1.0
