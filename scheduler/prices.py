"""Prices of energy and reserve, and the constraints that bind. docs/prices.md defines them."""

from dataclasses import dataclass

from scenarios.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Binding:
    """The flows and the reserve requirements that have a shadow price, a row each."""

    hour: Ints
    label: tuple[str, ...]
    outage: Ints
    branch: Ints  # -1 for a requirement
    shadow_price: Floats


@dataclass(frozen=True, eq=False)
class MarginalPrices:
    """Per MWh, or per MW and hour. The price at a bus is the sum of the first three."""

    energy: Floats  # [hour]
    congestion: Floats  # [hour, bus]
    reserve: Floats  # [hour, bus]
    of_reserves: dict[str, Floats]  # [hour, unit] by product and direction, as "secondary up"
    binding: Binding
