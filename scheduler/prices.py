"""A schedule's prices, and the constraints that bind. docs/prices.md defines them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scenarios.arrays import Floats, Ints

NONE = -1  # in place of an outage or a branch


@dataclass(frozen=True, eq=False)
class Binding:
    """The flow limits and the reserve requirements that have a shadow price, a row each."""

    hour: Ints
    label: Ints  # its position in ``labels``
    outage: Ints  # NONE for a flow after any non-critical outage, or a requirement that has none
    branch: Ints
    shadow_price: Floats
    labels: tuple[str, ...]

    @classmethod
    def of(cls, rows: list[tuple[int, str, int, int, float]]) -> Self:
        """From rows with the fields in their order, and each label as text."""
        hour, label, outage, branch, price = np.array(rows, dtype=object).reshape(-1, 5).T
        labels, label = np.unique(label.astype(str), return_inverse=True)
        return cls(
            hour=hour.astype(np.int64),
            label=label,
            outage=outage.astype(np.int64),
            branch=branch.astype(np.int64),
            shadow_price=price.astype(float),
            labels=tuple(labels.tolist()),
        )


@dataclass(frozen=True, eq=False)
class MarginalPrices:
    """Per MWh, or per MW and hour. They are NaN in an hour for which the solver gave none."""

    energy: Floats  # [hour]
    congestion: Floats  # [hour, bus]
    reserve: Floats  # [hour, bus]
    of_reserves: dict[str, Floats]  # [hour, unit] by product and direction, as "secondary up"
    binding: Binding
    of_stored_energy: Floats | None = None  # [hour, store] what a MWh more in it would save
    of_inertia: Floats | None = None  # [hour, area] per MW·s and hour, with frequency limits

    @property
    def at_buses(self) -> Floats:
        """[hour, bus] the cost of one more MW of demand."""
        return self.energy[:, None] + self.congestion + self.reserve
