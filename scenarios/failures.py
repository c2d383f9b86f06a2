"""Random failures and repairs: each component alternates between exponential up and down times."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
    "storage": (0.0, 24.0),
    "link": (0.0, 24.0),
    "load": (0.0, 1.0),
    "wind": (0.0, 24.0),
    "solar": (0.0, 24.0),
}

# A component goes down or comes up. ``is_initial`` marks one that is down before the run starts.
TRANSITION = np.dtype(
    [(name, np.int64) for name in ("run", "time_s", "component", "is_down", "is_initial")]
)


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
    start_odds: Floats | None = None  # [component] of being down at time 0; None if all start up

    def sample(self, seed: int, runs: range, boost: float = 1.0) -> tuple[NDArray[np.void], Floats]:
        """Rows of ``TRANSITION`` by run and time, the initial ones first; and each run's weight."""
        weights = np.empty(len(runs))
        table = draw_outages(
            seed,
            runs.start,
            self.streams,
            self.edges_s,
            self.rates_per_year / (HOURS_PER_YEAR * 3600),
            self.repair_h * 3600,
            self._start_odds,
            boost,
            weights,
        )
        rows = table.view(TRANSITION).ravel()
        order = np.lexsort((-rows["is_initial"], rows["time_s"], rows["run"]))
        return rows[order], weights

    @property
    def _start_odds(self) -> Floats:
        return np.zeros(len(self.components)) if self.start_odds is None else self.start_odds

    @property
    def chance_down_at_start(self) -> Floats:
        """[component]"""
        return self._start_odds / (1 + self._start_odds)

    @property
    def expected_failures(self) -> Floats:
        """[component] in one run, ignoring the time spent under repair."""
        return np.asarray(self.rates_per_year @ np.diff(self.edges_s) / (HOURS_PER_YEAR * 3600))

    @property
    def expected_outages(self) -> float:
        """In one run: the failures, and the components that are down at its start."""
        return float(self.expected_failures.sum() + self.chance_down_at_start.sum())

    @property
    def auto_boost(self) -> float:
        expected = self.expected_outages
        return max(AUTO_OUTAGES / expected, 1.0) if expected else 1.0
