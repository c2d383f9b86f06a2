"""What a user can say about a file that the file does not say itself."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeGuard
from zoneinfo import ZoneInfo

from scenarios.errors import InputError
from scenarios.tables.spelling.units import UNITS


@dataclass(frozen=True)
class ReadOptions:
    """Each field settles one ambiguity. None leaves it to the file."""

    timezone: str | None = None
    """Zone of the times that name none, such as ``Europe/Berlin`` or ``UTC``."""
    day_first: bool | None = None
    """Whether ``01/02/2024`` is 1 February."""
    decimal: str | None = None
    """The decimal mark, ``.`` or ``,``."""
    unit: str | None = None
    """Unit of the columns that name none: kW, MW, GW, or kWh, MWh, GWh per row."""
    sheet: str | None = None
    """The one sheet of a workbook to read."""
    time_column: str | None = None
    """The column of start times; ``"date + time"`` joins two."""
    forecast_column: str | None = None
    """The forecast's column; ``"onshore + offshore"`` adds two."""
    actual_column: str | None = None
    """The actual output's column or columns."""
    capacity_column: str | None = None
    """The installed capacity's column or columns."""
    where: Mapping[str, object] | None = None
    """The rows to read: a value for each key column, or a list of values whose rows are added."""

    @property
    def wanted(self) -> dict[str, list[object]]:
        """``where``, with a list of values for every column."""
        return {
            str(column): list(value) if _is_several(value) else [value]
            for column, value in (self.where or {}).items()
        }

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name not in ("day_first", "where"):
                _require_text(name, value)
        if self.where is not None and not isinstance(self.where, Mapping):
            problem = (
                f'must give a value for a column, as {{"Region": "North"}}, not {self.where!r}'
            )
            raise InputError.at("", "where", problem)
        for column, values in self.wanted.items():
            if not values or any(value is None or _is_several(value) for value in values):
                problem = f"{column!r} needs a value; give one, or a list of them"
                raise InputError.at("", "where", problem)
        if self.decimal not in (None, ".", ","):
            raise InputError.at("", "decimal", f"must be '.' or ',', not {self.decimal!r}")
        if self.unit is not None and self.unit.lower() not in UNITS:
            problem = f"must be kW, MW, GW, kWh, MWh or GWh, not {self.unit!r}"
            raise InputError.at("", "unit", problem)
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                problem = f"{self.timezone!r} is unknown; use a name such as Europe/Berlin or UTC"
                raise InputError.at("", "timezone", problem) from None


def _require_text(name: str, value: object) -> None:
    """A DataFrame's label may be a number or a tuple, but the reader names its columns by text."""
    if value is None or isinstance(value, str):
        return
    if isinstance(value, tuple):
        text = " ".join(map(str, value))
    elif isinstance(value, list):
        text = " + ".join(map(str, value))
    else:
        text = str(value)
    raise InputError.at("", name, f"must be text; write it as {text!r}")


def _is_several(value: object) -> TypeGuard[Iterable[object]]:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


NO_OPTIONS = ReadOptions()
