"""Numbers for people to read. Saved tables, JSON and DataFrames keep every digit."""

import math

DIGITS = 3
_LOWEST_GRID_HZ = 10  # A smaller value in Hz is a deviation, not a grid's frequency.


def decimals_for(value: float, digits: int) -> int:
    """The decimals that show so many digits of a value other than 0. Tens are -1."""
    return digits - 1 - math.floor(math.log10(abs(value)))


def with_decimals(value: float, decimals: int) -> str:
    rounded = round(float(value), decimals)
    return f"{rounded:z,.{max(decimals, 0)}f}"


def significant(value: float, digits: int = DIGITS) -> str:
    """As in 12,300, 45.7, 2 and 0.00123."""
    text = f"{value:z.{digits}g}"
    return f"{float(text):,.0f}" if "e+" in text or abs(float(text)) >= 1000 else text


def for_unit(value: float, unit: str) -> str:
    """A grid's frequency is given to the millihertz, since its first digits never change."""
    if unit == "Hz" and abs(value) >= _LOWEST_GRID_HZ:
        return with_decimals(value, 3)
    return significant(value)


def duration(hours: float) -> str:
    """In the largest of hours, minutes and seconds that gives at least 2."""
    for unit, length in (("h", hours), ("min", 60 * hours)):
        if length >= 2:
            return f"{length:,.1f} {unit}".replace(".0 ", " ")
    return f"{3600 * hours:.0f} s"
