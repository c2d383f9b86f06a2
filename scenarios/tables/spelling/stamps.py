"""Time stamps as written: a date, a clock time, perhaps a zone, perhaps the end of a range."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from scenarios.tables.spelling.dates import DATE, read_dates
from scenarios.tables.spelling.names import quoted
from scenarios.tables.spelling.numbers import CellError
from scenarios.tables.spelling.zones import stated_offsets

DAY_S = 86_400

_CLOCK = r"(?:\d{1,3}|\d\d?[AB]):\d\d(?::\d\d(?:[.,]\d{1,9})?)?(?: ?[ap]\.?m\.?)?|\d\d? ?[ap]m"
_ZONE = r"(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?|Z|UTC|GMT|[A-Z]{2,3}T(?:/[A-Z]{3,4})?"
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
    rf"(?P<date>{DATE})?(?:(?:^|T|[ ,_]+| at )(?P<clock>{_CLOCK})(?: ?Uhr)?)?"
    rf"(?(clock)(?: ?\(?(?P<zone>{_ZONE})\)?)?)"
    rf"(?P<end>(?: ?[-–/] ?| to | bis )(?:(?:{DATE})[T ,]+)?(?:{_CLOCK})"
    rf"(?: ?\(?(?P<last_zone>{_ZONE})\)?)?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T _:]?(\d\d):?(\d\d)?:?(\d\d)?(Z)?)?")


@dataclass(frozen=True)
class Stamps:
    """What the cells say, before any time zone is applied."""

    day: NDArray[np.int64]
    """Days since 1970, or 0 throughout where the cells have no date."""
    clock_s: NDArray[np.int64]
    zones: list[str]
    """Each row's offset or abbreviation, or an empty string."""
    notes: list[str]
    passes: NDArray[np.str_]
    """``A`` or ``B`` where the hour that a clock change repeats is written as 2A and 2B."""

    @property
    def moments_s(self) -> NDArray[np.int64]:
        """Seconds since 1970, in UTC where a cell has an offset and else on the file's clock."""
        offsets_s = np.nan_to_num(stated_offsets(self.zones)).astype(np.int64)
        return self.day * DAY_S + self.clock_s - offsets_s


def stamp_kind(cell: str) -> Literal["moment", "date", "clock"] | None:
    """Whether a cell has a date and a clock time, only one of them, or neither."""
    found = _STAMP.fullmatch(cell)
    if not found or not (found["date"] or found["clock"]):
        return None
    if found["date"] and found["clock"]:
        return "moment"
    return "date" if found["date"] else "clock"


def spell_number(cell: str) -> str:
    """Spell out ``202401311200``, Unix time, a spreadsheet's day number or hours as ``13 - 14``."""
    hours = re.fullmatch(r"(\d\d?) ?[-–] ?(\d\d?)", cell)
    if hours and (int(hours[2]) - int(hours[1])) % 24 == 1:
        return f"{hours[1]}:00"
    if compact := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second, zone = compact.groups("00")
        clock = f" {hour}:{minute}:{second}{zone.strip('0')}" if compact[4] else ""
        return f"{year}-{month}-{day}{clock}"
    if re.fullmatch(r"[0-9]{5,19}(?:[.,][0-9]{1,20})?", cell):
        number = float(cell.replace(",", "."))
        if 20_000 < number < 80_000:
            return str(np.datetime64(round((number - 25_569) * DAY_S), "s"))
        for per_second in (1, 1e3, 1e6, 1e9):
            if 3e8 < number / per_second < 4e9:
                return f"{np.datetime64(round(number / per_second), 's')}Z"
    return cell


def read_stamps(cells: Sequence[str], day_first: bool | None) -> Stamps:
    """Read a column of stamps. A range counts as its start."""
    # In 04:00-05:00 the tail is an offset, of which a file has one or two, or else a range's end.
    tails_vary = len({cell[-6:] for cell in cells}) >= min(3, max(2, len(cells)))
    dates, clocks, zones, passes = [], [], [], []
    for row, cell in enumerate(cells):
        found = _STAMP.fullmatch(cell)
        if not found or not (found["date"] or found["clock"]):
            what = f"{quoted(cell)} is not a time" if cell else "the time is missing"
            raise CellError(row, f"{what}; write it like 2024-01-31 13:00")
        date, clock, zone, end, last_zone = found.groups("")
        if not end and clock.count(":") == 1 and re.fullmatch(r"-\d\d:\d\d", zone):
            zone = "" if tails_vary or not date else zone
        seconds = _seconds(clock)
        if seconds is None or (date and seconds > DAY_S):
            raise CellError(row, f"{quoted(cell)} has no valid clock time; correct it")
        dates.append(date)
        clocks.append(seconds)
        zones.append((zone or last_zone).upper())
        passes.append(clock.partition(":")[0][-1:].upper())
    if any(dates) and not all(dates):
        raise CellError(dates.index(""), "the date is missing; give every row its date")
    days, notes = read_dates(dates, day_first) if any(dates) else ([0] * len(dates), [])
    letters = np.where(np.isin(passes, ("A", "B")), passes, "")
    return Stamps(np.array(days, np.int64), np.array(clocks, np.int64), zones, notes, letters)


@lru_cache(maxsize=4096)
def _seconds(clock: str) -> int | None:
    numbers = [float(part.replace(",", ".")) for part in re.findall(r"\d+(?:[.,]\d+)?", clock)]
    hour, minute, second = [*numbers, 0, 0, 0][:3]
    if half := re.search("[ap](?!:)", clock.lower()):
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if half[0] == "p" else 0)
    return round(3600 * hour + 60 * minute + second) if minute < 60 and second < 60 else None
