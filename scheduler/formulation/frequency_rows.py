"""The limits on the frequency in the terms of the model: their rows, and what a solution holds."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.records import Table
from scheduler.frequency.responders import Offers
from scheduler.frequency.tangents import Tangent, as_rows, from_rows
from scheduler.frequency.trips import OperatingPoint
from scheduler.lp.expressions import Linear
from scheduler.lp.program import Constraint
from scheduler.problem import TOLERANCE_MW

if TYPE_CHECKING:
    from scheduler.formulation.model import Model


class Variables(NamedTuple):
    """The part ``frequency`` describes them."""

    response: Linear
    total_response: Linear
    total_inertia: Linear
    shortfall_mw: dict[str, Linear]


class Cut(NamedTuple):
    """A row for each of these trips."""

    period: int  # of the study
    trips: Ints
    tangent: Tangent


class FrequencyRows:
    def __init__(self, model: "Model", offered: Offers, variables: Variables) -> None:
        assert model.problem.trips
        self.trips = model.problem.trips
        self.offers = offered
        self.variables = variables
        self.added: list[tuple[Cut, Constraint]] = []
        self.model = model
        self._has_row: dict[tuple[int, bytes], Bools] = {}

    def add(self, cut: Cut) -> None:
        """Each row has what all units give, less what those that the trip loses do."""
        model = self.model
        at = model.periods.index(cut.period)
        equipment = self.trips.equipment
        areas = equipment.areas
        variables = self.variables
        weights = from_rows(cut.tangent.weights, len(areas))
        lost_units = self.trips.lost_units[cut.trips]

        of_unit = weights.lost_mw[areas.of_unit] * model.output_mw[at]
        of_unit -= weights.inertia[areas.of_unit] * equipment.inertia * model.on[at]
        excess_mw = of_unit.weighted_sums(lost_units)
        of_site = weights.lost_mw[areas.of_site] * model.source_mw[at, len(areas.of_unit) :]
        excess_mw += of_site.weighted_sums(self.trips.lost_sites[cut.trips])
        excess_mw += variables.total_inertia[at] @ weights.inertia
        if weights.response_mw_per_hz.any():
            of_offer = variables.response[at] * weights.response_mw_per_hz[self.offers.responder]
            excess_mw -= of_offer.sum().sum().weighted_sums(lost_units[:, self.offers.unit])
            excess_mw += variables.total_response[at] @ weights.response_mw_per_hz
        excess_mw -= variables.shortfall_mw[cut.tangent.key][at]
        right_side = self._right_side(cut, self._fixed(cut.period))
        self.has_row(cut.period, cut.tangent)[cut.trips] = True
        self.added.append(
            (cut, model.add_constraint(_name(len(self.added)), excess_mw <= right_side))
        )

    def has_row(self, period: int, tangent: Tangent) -> Bools:
        """[trip]"""
        key = (period, np.append(tangent.weights, tangent.constant_mw).tobytes())
        return self._has_row.setdefault(key, np.zeros(len(self.trips), dtype=bool))

    def forget(self) -> None:
        """Once the program has dropped them."""
        for number in range(len(self.added)):
            del self.model.constraints[_name(number)]
        self.added = []
        self._has_row = {}

    def right_sides(self) -> Iterator[tuple[str, Floats]]:
        fixed = {period: self._fixed(period) for period in self.model.periods}
        for number, (cut, _) in enumerate(self.added):
            yield _name(number), self._right_side(cut, fixed[cut.period])

    def operating_point(self, period: int) -> OperatingPoint:
        """In the last solution, as are the next three."""
        model = self.model
        at = model.periods.index(period)
        value = model.program.value
        p_mw, less_mw = np.split(value(model.source_mw[at]), [model.problem.unit_count])
        stored = model.variables.get("stored_mwh")
        return OperatingPoint(
            study=model.study,
            period=period,
            p_mw=p_mw,
            on=value(model.on[at]).round(9).clip(0, 1),
            site_mw=model.study.sites.forecast_mw[period] + less_mw,
            stored_mwh=value(stored[at : at + 2]) if stored else np.empty((2, 0)),
        )

    def held_governors(self, period: int) -> tuple[Table, Floats]:
        """As ``running_governors``, but with no headroom beyond the primary reserve."""
        model = self.model
        response = model.program.value(self.variables.response[model.periods.index(period)])
        return self.offers.responders, self.offers.by_responder(response, model.problem.unit_count)

    def shortfall_mw(self, period: int) -> dict[str, float]:
        """By the key of each limit."""
        at = self.model.periods.index(period)
        by_key = self.variables.shortfall_mw.items()
        return {key: round(float(self.model.program.value(mw[at])), 6) for key, mw in by_key}

    def oversize_mw(self) -> Floats:
        """[period, unit] its least output, where that is more than its area now loses in any trip.

        It is 0 elsewhere, and in a period in which no limit has been reached.
        """
        periods = self.model.periods
        least_mw = self.model.study.fleet.min_mw[periods]
        largest_mw = np.full(least_mw.shape, np.inf)
        for period in {cut.period for cut, _ in self.added}:
            point = self.operating_point(period)
            largest_mw[periods.index(period)] = self.trips.largest_beside_mw(point)
        return np.asarray(least_mw * (least_mw > largest_mw + TOLERANCE_MW))

    def _fixed(self, period: int) -> Floats:
        return as_rows(self.trips.fixed(self.model.study, period, len(self.offers.responders)))

    @staticmethod
    def _right_side(cut: Cut, fixed: Floats) -> Floats:
        return np.asarray(-(fixed[cut.trips] @ cut.tangent.weights + cut.tangent.constant_mw))


def _name(number: int) -> str:
    return f"frequency_cut_{number}"
