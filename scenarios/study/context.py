"""What resolving any section needs: where the file is, how long the day is, and how to refuse."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import ValidationError

from scenarios.arrays import Floats
from scenarios.errors import InputError, nearest
from scenarios.grid.model import Grid
from scenarios.limits import MAX_HOURS
from scenarios.study.schema import FromFile, StudyFile
from scenarios.study.section import describe
from scenarios.tables import Data, Profile, ReadOptions, read_profile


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

    def checked(self, document: dict[str, Any]) -> StudyFile:
        try:
            return StudyFile.model_validate(document)
        except ValidationError as error:
            raise self.error(*describe(error.errors()[0])) from None

    def bus(self, place: str, grid: Grid, bus: int | str) -> int:
        """The position of the bus with this number, or with this name in the grid's file."""
        numbers = grid.buses.number
        if isinstance(bus, str):
            number = self._number_of_bus(place, grid, bus)
        else:
            number = grid.names.bus_number(bus)
            if grid.names.ids_named(str(bus), ["bus"]) not in ([], [f"bus:{number}"]):
                self.notes.append(
                    f"{place} is {grid.names.beside(f'bus:{bus}')}; for the bus whose name is"
                    f' {bus}, write "{bus}" in quotes'
                )
        if number not in numbers:
            problem = f"bus {bus!r} is not in {grid.name}, or is not connected there"
            span = f"{numbers.min()} to {numbers.max()}"
            raise self.error(place, f"{problem}; use one of its buses ({span})")
        return grid.position_of(number)

    def _number_of_bus(self, place: str, grid: Grid, name: str) -> int:
        ids = grid.names.ids_named(name, ["bus"])
        numbers = [id.removeprefix("bus:") for id in ids]
        if len(numbers) > 1:
            problem = f"{len(numbers)} buses have the name {name!r}"
            raise self.error(place, f"{problem}; write one's number: {', '.join(numbers[:6])}")
        if not numbers:
            near = nearest(name, grid.names.of_kinds(["bus"]))
            fix = f"did you mean {near!r}?" if near else "write a whole number, without quotes"
            raise self.error(place, f"{grid.name} has no bus named {name!r}; {fix}")
        return int(numbers[0])

    def unit_ids(self, place: str, grid: Grid, names: Sequence[str]) -> tuple[str, ...]:
        """With an id in place of each name from the grid's file."""
        with self.at(place):
            return tuple(grid.names.id_of(name, ("gen", "storage")) for name in names)

    def horizon(self, snapshots: int) -> int:
        """The hours. Where no list has set them, they are the grid's snapshots."""
        if not self.hours and not snapshots:
            raise self.error(
                "load", "is missing; add [load] with scale = [1.0], one factor an hour"
            )
        if not self.hours:
            self.hourly("grid.case", np.zeros(snapshots))
        return self.hours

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

    def data(self, place: str, section: FromFile) -> tuple[Data, str]:
        """Its file or DataFrame, and what messages call that."""
        data = section.file
        if isinstance(data, str):
            return self.folder / data, data
        return data, f"the {type(data).__name__} of {place}"

    def profile(self, place: str, section: FromFile, kind: Literal["load", "forecast"]) -> Profile:
        factor = (section.unit or "").lower() == "factor"
        data, name = self.data(place, section)
        with self.at(f"{place}.file" if isinstance(data, Path) else ""):
            profile = read_profile(
                data,
                kind=kind,
                column=section.column,
                date=section.date,
                options=read_options(section, None if factor else section.unit),
                name=name,
            )
        self.notes += [f"{name}: {note}" for note in profile.notes]
        if factor and profile.unit == "mw":
            raise self.error(f"{place}.unit", "is factor, but the column is in MW; remove one")
        return replace(profile, unit="factor") if factor else profile


def read_options(section: FromFile, unit: str | None) -> ReadOptions:
    return ReadOptions(
        timezone=section.timezone,
        day_first=section.day_first,
        decimal=section.decimal,
        unit=unit,
        sheet=section.sheet,
        time_column=section.time_column,
        where=section.where,
    )
