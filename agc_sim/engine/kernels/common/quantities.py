"""What each step logs. One line gives a quantity's field, reset, total, column and metric.

docs/results.md defines those that users see.
"""

from typing import NamedTuple


class Quantity(NamedTuple):
    """One in ``SUMMED`` has a ``label``, a total in MWh, columns in the results and a metric."""

    name: str
    unit: str = "mw"
    label: str = ""

    @property
    def field(self) -> str:
        """In a step."""
        return f"{self.name}_{self.unit}"

    @property
    def total(self) -> str:
        return f"{self.name}_{self.unit}h"


SUMMED = (
    Quantity("deficit", label="Deficit"),
    Quantity("curtailment", label="Curtailment"),
    Quantity("overgeneration", label="Overgeneration"),
    Quantity("disconnected", label="Load disconnected"),
    Quantity("reserve_used", label="Reserve energy used"),
    Quantity("withheld", label="Curtailed by the schedule"),
    Quantity("overload", label="Overload"),
)
AC_TOTALS = ("losses_mwh", "voltage_h", "unsolved_h", "unsolved_mwh")
QUANTITIES = (
    *SUMMED,
    Quantity("opened_load"),  # the part of the deficit that the strategy's openings cause
    Quantity("opened_wind"),  # and that of the curtailment
    Quantity("shed_error"),  # the part of the areas' errors that went with load shed in proportion
    Quantity("released"),  # by the operator, of what the schedule withholds
    Quantity("operator"),  # the shortage that the operator covers, or below 0 the surplus
    Quantity("imbalance"),  # with dynamics, the ACE's magnitude
    Quantity("losses"),  # in AC
    Quantity("cost", "per_h"),  # of energy and reserves
    Quantity("charges", "per_h"),
    Quantity("switching", "cost"),  # of the schedule's starts and stops, as the step begins
)
