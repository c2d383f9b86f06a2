"""The IEEE Reliability Test System of 1979: PYPOWER's grid, with a year of load and outage rates.

The figures are those of the IEEE Reliability Test System Task Force, "IEEE Reliability Test
System", 1979. The branches' rates are as RTS-GMLC repeats them for its first area.
"""

import numpy as np

from scenarios.arrays import Floats
from scenarios.failures import HOURS_PER_YEAR
from scenarios.grid.formats.operation import Operation
from scenarios.grid.formats.sources import pypower_grid
from scenarios.grid.model import Grid

NAME = "rts-79"
CREDIT = "RTS-79: IEEE Reliability Test System Task Force, 1979"

# Each week's peak as a percentage of the year's.
_WEEKS = (
    *(86.2, 90.0, 87.8, 83.4, 88.0, 84.1, 83.2, 80.6, 74.0, 73.7, 71.5, 72.7, 70.4),
    *(75.0, 72.1, 80.0, 75.4, 83.7, 87.0, 88.0, 85.6, 81.1, 90.0, 88.7, 89.6, 86.1),
    *(75.5, 81.6, 80.1, 88.0, 72.2, 77.6, 80.0, 72.9, 72.6, 70.5, 78.0, 69.5, 72.4),
    *(72.4, 74.3, 74.4, 80.0, 88.1, 88.5, 90.9, 94.0, 89.0, 94.2, 97.0, 100.0, 95.2),
)
_SEASON_OF_WEEK = 8 * ["winter"] + 9 * ["mild"] + 13 * ["summer"] + 13 * ["mild"] + 9 * ["winter"]
# Each day's peak as a percentage of the week's, from Monday.
_DAYS = (93, 100, 98, 96, 94, 77, 75)
_KIND_OF_DAY = 5 * ["weekday"] + 2 * ["weekend"]
# Each hour's load as a percentage of the day's peak, from midnight. Spring and autumn are "mild".
_HOURS = {
    ("winter", "weekday"): (
        *(67, 63, 60, 59, 59, 60, 74, 86, 95, 96, 96, 95),
        *(95, 95, 93, 94, 99, 100, 100, 96, 91, 83, 73, 63),
    ),
    ("winter", "weekend"): (
        *(78, 72, 68, 66, 64, 65, 66, 70, 80, 88, 90, 91),
        *(90, 88, 87, 87, 91, 100, 99, 97, 94, 92, 87, 81),
    ),
    ("summer", "weekday"): (
        *(64, 60, 58, 56, 56, 58, 64, 76, 87, 95, 99, 100),
        *(99, 100, 100, 97, 96, 96, 93, 92, 92, 93, 87, 72),
    ),
    ("summer", "weekend"): (
        *(74, 70, 66, 65, 64, 62, 62, 66, 81, 86, 91, 93),
        *(93, 92, 91, 91, 92, 94, 95, 95, 100, 93, 88, 80),
    ),
    ("mild", "weekday"): (
        *(63, 62, 60, 58, 59, 65, 72, 85, 95, 99, 100, 99),
        *(93, 92, 90, 88, 90, 92, 96, 98, 96, 90, 80, 70),
    ),
    ("mild", "weekend"): (
        *(75, 73, 69, 66, 65, 65, 68, 74, 83, 89, 92, 94),
        *(91, 90, 90, 86, 85, 88, 92, 100, 97, 95, 90, 85),
    ),
}

# Mean hours to failure and to repair, by the unit's size in MW.
_UNIT_TIMES_H = {
    12: (2940, 60),
    20: (450, 50),
    50: (1980, 20),
    76: (1960, 40),
    100: (1200, 50),
    155: (960, 40),
    197: (950, 50),
    350: (1150, 100),
    400: (1100, 150),
}
# Permanent outages a year and their mean hours, by the branch's row in the case.
_BRANCH_OUTAGES_PER_YEAR = (
    *(0.24, 0.51, 0.33, 0.39, 0.48, 0.38, 0.02, 0.36, 0.34, 0.33, 0.30, 0.44, 0.44),
    *(0.02, 0.02, 0.02, 0.02, 0.40, 0.39, 0.40, 0.52, 0.49, 0.38, 0.33, 0.41, 0.41),
    *(0.41, 0.35, 0.34, 0.32, 0.54, 0.35, 0.35, 0.38, 0.38, 0.34, 0.34, 0.45),
)
_BRANCH_REPAIR_H = (16, 10, 10, 10, 10, 10, 768, 10, 10, 35, 10, 10, 10, *4 * [768], *21 * [11])


def read() -> tuple[Grid, Operation]:
    grid = pypower_grid("case24_ieee_rts")
    share = _share_of_peak()
    peaks_mw = zip(grid.buses.number.tolist(), grid.buses.load_mw, strict=True)
    load_mw = {bus: peak_mw * share for bus, peak_mw in peaks_mw}
    return grid, Operation(hours=len(share), load_mw=load_mw, rates=_rates(grid), credit=CREDIT)


def _share_of_peak() -> Floats:
    """[hour] over 52 weeks. Percentages are multiplied as whole numbers, so equal loads tie."""
    days = [
        round(10 * week) * day * np.array(_HOURS[season, kind])
        for week, season in zip(_WEEKS, _SEASON_OF_WEEK, strict=True)
        for day, kind in zip(_DAYS, _KIND_OF_DAY, strict=True)
    ]
    return np.asarray(np.concatenate(days) / (1000 * 100 * 100))


def _rates(grid: Grid) -> dict[str, tuple[float, float]]:
    rates: dict[str, tuple[float, float]] = {}
    for row, pair in enumerate(zip(_BRANCH_OUTAGES_PER_YEAR, _BRANCH_REPAIR_H, strict=True), 1):
        rates[f"branch:{row}"] = pair
    for number, size_mw in zip(grid.units.number, grid.units.max_mw, strict=True):
        if size_mw:  # One row is a synchronous condenser.
            to_failure_h, to_repair_h = _UNIT_TIMES_H[round(size_mw)]
            rates[f"gen:{number}"] = (HOURS_PER_YEAR / to_failure_h, to_repair_h)
    return rates
