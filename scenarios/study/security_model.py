"""What a schedule must withstand: the contingencies, the ratings and the bounds on the errors."""

from dataclasses import dataclass

import numpy as np

from scenarios.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Contingency:
    name: str
    elements: tuple[int, ...]

    @property
    def is_group(self) -> bool:
        """Whether the study named it. Otherwise it is the base case, or has its element's id."""
        return bool(self.elements) and ":" not in self.name


@dataclass(frozen=True, eq=False)
class Security:
    contingencies: tuple[Contingency, ...]  # the base case first
    ratings_mw: Floats  # [2, branch] with all in service, and after an outage, less the margin
    redispatch: bool
    rating_margin: float = 0.0  # the share of each rating that schedules and dispatches keep free

    @property
    def full_ratings_mw(self) -> Floats:
        """[2, branch] by which a run is judged."""
        return self.ratings_mw / (1 - self.rating_margin)

    def rating_mw(self, outage: int) -> Floats:
        """[branch] under the contingency at this position."""
        return self.outage_rating_mw if outage else self.normal_rating_mw

    @property
    def normal_rating_mw(self) -> Floats:
        return np.asarray(self.ratings_mw[0])

    @property
    def outage_rating_mw(self) -> Floats:
        return np.asarray(self.ratings_mw[1])


@dataclass(frozen=True, eq=False)
class Bounds:
    """The errors to withstand: a box on the sites' errors, cut by bounds on their total.

    With caps, these are the errors that pass them. In a schedule for a real-time dispatch they are
    the short-term errors, and ``day_ahead`` bounds the whole error.
    """

    low_mw: Floats  # [hour, site]
    high_mw: Floats
    total_low_mw: Floats  # [hour]
    total_high_mw: Floats
    cap_mw: Floats | None = None
    day_ahead: "Bounds | None" = None

    @property
    def caps_mw(self) -> Floats:
        """[hour, site] infinite where there is none."""
        return np.broadcast_to(np.inf, self.low_mw.shape) if self.cap_mw is None else self.cap_mw

    def with_no_error(self) -> "Bounds":
        """The caps stay."""
        by_site = np.broadcast_to(0.0, self.low_mw.shape)
        total = np.broadcast_to(0.0, len(by_site))
        return Bounds(by_site, by_site, total, total, self.cap_mw)

    def contain(self, hour: Ints, errors_mw: Floats) -> Bools:
        """Whether each of these errors [point, site] lies within the bounds of its hour."""
        total = errors_mw.sum(axis=1)
        slack = 1e-9
        box = (errors_mw >= self.low_mw[hour] - slack) & (errors_mw <= self.high_mw[hour] + slack)
        cut = (total >= self.total_low_mw[hour] - slack) & (
            total <= self.total_high_mw[hour] + slack
        )
        return np.asarray(box.all(axis=1) & cut)
