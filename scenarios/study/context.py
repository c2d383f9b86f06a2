"""What resolving any section needs: where the file is, how long the day is, and how to refuse."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.grid.model import Grid
from scenarios.limits import MAX_HOURS
from scenarios.study.schema import FromFile
from scenarios.tables import Profile, ReadOptions, read_profile


@dataclass
class Context:
    source: str
    folder: Path
    notes: list[str] = field(default_factory=list)
    hours: int = 0
    hours_from: str = ""  # the first hourly list sets the horizon

    def error(self, place: str, problem: str) -> InputError:
        return InputError.at(self.source, place, problem)

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Report a ValueError from within as a fault at this place in the study file."""
        try:
            yield
        except ValueError as error:
            raise self.error(place, str(error)) from None

    def bus(self, place: str, grid: Grid, number: int) -> int:
        """The position of the bus with this number."""
        numbers = grid.buses.number
        if number not in numbers:
            problem = f"bus {number} is not in {grid.name}, or is not connected there"
            span = f"{numbers.min()} to {numbers.max()}"
            raise self.error(place, f"{problem}; use one of its buses ({span})")
        return int(np.flatnonzero(numbers == number)[0])

    def hourly(self, place: str, values: Sequence[float] | Floats) -> Floats:
        if not self.hours:
            if not 0 < len(values) <= MAX_HOURS:
                raise self.error(place, f"has {len(values):,} hours; give 1 to {MAX_HOURS:,}")
            self.hours = len(values)
            self.hours_from = place
        if len(values) != self.hours:
            problem = f"has {len(values)} value(s) but {self.hours_from} has {self.hours}"
            raise self.error(place, f"{problem}; give one for each hour")
        return np.array(values, dtype=float)

    def profile(self, place: str, section: FromFile, kind: Literal["load", "forecast"]) -> Profile:
        factor = (section.unit or "").lower() == "factor"
        with self.at(f"{place}.file"):
            options = ReadOptions(
                timezone=section.timezone,
                day_first=section.day_first,
                decimal=section.decimal,
                unit=None if factor else section.unit,
                sheet=section.sheet,
                time_column=section.time_column,
            )
            profile = read_profile(
                self.folder / str(section.file),
                kind=kind,
                column=section.column,
                date=section.date,
                options=options,
            )
        self.notes += [f"{section.file}: {note}" for note in profile.notes]
        if factor and profile.unit == "mw":
            raise self.error(f"{place}.unit", "is factor, but the column is in MW; remove one")
        return replace(profile, unit="factor") if factor else profile
