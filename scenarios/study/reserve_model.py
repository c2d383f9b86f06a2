"""A study's reserve requirements, and the products that they ask for beside secondary reserve."""

from dataclasses import dataclass, replace

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.grid.model import Grid, Units

DIRECTIONS = ("up", "down")
RULE_TAIL = 0.01  # of the errors, on each side, that the rule "99%" leaves out


@dataclass(frozen=True, eq=False)
class ReserveRequirement:
    """Some units must hold the sum of four terms. docs/reserve-rules.md defines them."""

    name: str
    product: str
    direction: str
    counted_mw: Floats  # [unit] the most of its reserve that counts; 0 for a unit that is left out
    zone: Bools  # [bus] those whose units, loads and plants the terms refer to
    mw: Floats  # [hour]
    largest_unit: float = 0.0
    load_share: float = 0.0
    wind_share: float = 0.0
    shortage_price: float | None = None  # None: it must be met
    rule: str | None = None  # the built-in rule that it states

    @property
    def kind(self) -> tuple[str, str]:
        return self.product, self.direction

    def units_in_zone(self, units: Units) -> Bools:
        """[unit] those that may be its largest unit. A link is none."""
        return np.asarray(self.zone[units.bus] & ~units.is_link_end)

    @property
    def covers_errors(self) -> bool:
        """Whether it also asks, by itself, for the bound on the total forecast error."""
        return self.rule == "99%"


@dataclass(frozen=True, eq=False)
class Product:
    """Primary or tertiary reserve, in one direction. Arrays are [unit]."""

    name: str
    direction: str
    price: Floats
    limit_mw: Floats  # while the unit runs
    with_secondary_mw: Floats  # the limit on the sum of the two, where they share the unit's ramp
    after_start_mw: Floats  # reached in time, above its minimum; -inf if it cannot start in time

    @property
    def kind(self) -> tuple[str, str]:
        return self.name, self.direction

    def of_units(self, units: Bools) -> "Product":
        return replace(
            self,
            price=self.price[units],
            limit_mw=self.limit_mw[units],
            with_secondary_mw=self.with_secondary_mw[units],
            after_start_mw=self.after_start_mw[units],
        )


@dataclass(frozen=True, eq=False)
class Reserves:
    """The prices and limits of secondary reserve are in the fleet."""

    requirements: tuple[ReserveRequirement, ...] = ()  # without those of ``schedule.rule``
    products: tuple[Product, ...] = ()  # only those that a schedule needs
    tertiary_min: float = 15.0

    def in_hours(self, hours: Ints) -> "Reserves":
        requirements = tuple(replace(each, mw=each.mw[hours]) for each in self.requirements)
        return replace(self, requirements=requirements)

    def part(self, buses: Bools, units: Bools) -> "Reserves":
        """For the grid of just these elements."""
        requirements = tuple(
            replace(each, counted_mw=each.counted_mw[units], zone=each.zone[buses])
            for each in self.requirements
        )
        products = tuple(each.of_units(units) for each in self.products)
        return replace(self, requirements=requirements, products=products)

    def with_shortages_at(self, price: float) -> "Reserves":
        """Those that must be met may fall short too, at this price."""
        requirements = tuple(
            replace(each, shortage_price=each.shortage_price or price) for each in self.requirements
        )
        return replace(self, requirements=requirements)


def requirement_for_dispatch(
    direction: str, grid: Grid, mw: Floats, shortage_price: float
) -> ReserveRequirement:
    """What a real-time dispatch deploys. A store does not count: the error lasts for hours."""
    return ReserveRequirement(
        name=f"{direction} reserve for the dispatch",
        product="tertiary",
        direction=direction,
        counted_mw=np.where(grid.units.is_store, 0.0, np.inf),
        zone=np.ones(len(grid.buses), dtype=bool),
        mw=mw,
        shortage_price=shortage_price,
    )


def requirement_of_rule(
    rule: str, direction: str, grid: Grid, hours: int, secured_load_buses: Ints
) -> ReserveRequirement:
    """Downward, a rule's largest loss is that of a load whose trip is a contingency."""
    everywhere = ReserveRequirement(
        name=f"{direction} reserve by rule",
        product="secondary",
        direction=direction,
        counted_mw=np.full(len(grid.units), np.inf),
        zone=np.ones(len(grid.buses), dtype=bool),
        mw=np.zeros(hours),
        rule=rule,
    )
    if rule == "3+5":
        return replace(everywhere, load_share=0.03, wind_share=0.05)
    if direction == "up":
        return replace(everywhere, largest_unit=1.0)
    is_secured = np.isin(range(len(grid.buses)), secured_load_buses)
    return replace(everywhere, largest_unit=1.0, zone=is_secured)
