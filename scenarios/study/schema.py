"""The keys of a study file. docs/study-file.md describes each."""

import datetime as dt
import re
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import PydanticCustomError

from scenarios.limits import MAX_SITES
from scenarios.study.dynamics_settings import DynamicsSettings
from scenarios.study.frequency_limits import FrequencyLimitsSection
from scenarios.study.reserve_settings import ReservesSection
from scenarios.study.section import (
    Amounts,
    Bus,
    Count,
    Flag,
    NonNegative,
    Number,
    Numbers,
    Positive,
    Section,
    Share,
    Whole,
    fault,
)
from scenarios.study.settings import (
    DispatchSettings,
    OperatorSettings,
    Prices,
    ProtectionSettings,
    ReplaySettings,
    ScheduleSettings,
    SimulationSettings,
)

Names = tuple[str, ...]
OneOrMore = Annotated[Names, BeforeValidator(lambda x: (x,) if isinstance(x, str) else x)]
Hourly = Annotated[tuple[NonNegative, ...], Field(min_length=1)]
Rate = Annotated[float, Field(strict=True, ge=0, le=1e6)]
Autocorrelation = Annotated[float, Field(strict=True, ge=0, le=0.99)]


def _first_and_last(value: object) -> tuple[dt.date, dt.date]:
    """Of one day, or of a range as "FIRST..LAST" or as a list of the two."""
    ends = value.split("..") if isinstance(value, str) else value
    ends = list(ends) if isinstance(ends, list | tuple) else [ends]
    try:
        days = TypeAdapter(Annotated[list[dt.date], Field(min_length=1, max_length=2)])
        first, *later = days.validate_python(ends)
    except ValidationError:
        fix = 'give a day, as 2020-07-15, or a range, as "2020-07-05..2020-07-11"'
        raise PydanticCustomError("days", fix) from None
    if later and later[0] < first:
        raise PydanticCustomError("days", "the range ends before it begins; swap its ends")
    return first, later[0] if later else first


Days = Annotated[tuple[dt.date, dt.date], BeforeValidator(_first_and_last)]


class VoltageSection(Section):
    voltage_pu: Annotated[float, Field(strict=True, ge=0.5, le=1.5)]
    reactive_mvar: Positive


class GridSection(Section):
    case: Any  # a name, a path, or another library's network
    rating_scale: Positive = 1.0
    rating_mw: dict[str, Positive] = Field(default_factory=dict)
    voltage_control: dict[str, VoltageSection] = Field(default_factory=dict)
    copper_plate: Flag = False
    date: Days | None = None
    links: Literal["fixed", "dispatched"] = "fixed"
    measured: Literal["wind", "all"] = "wind"


def _path_or_frame(value: object) -> object:
    if not isinstance(value, str | pd.Series | pd.DataFrame):
        raise PydanticCustomError(
            "profile", "give a path in quotes, or a pandas Series or DataFrame"
        )
    return value


class FromFile(Section):
    """Hourly values that may come from a file, and the options that settle how it is read."""

    file: Annotated[Any, AfterValidator(_path_or_frame)] = None
    where: dict[str, Any] | None = None
    column: str | None = None
    date: dt.date | None = None
    timezone: str | None = None
    day_first: Flag | None = None
    decimal: Literal[".", ","] | None = None
    time_column: str | None = None
    sheet: str | None = None
    unit: str | None = None

    def require_one(self, key: str) -> None:
        if (getattr(self, key) is None) == (self.file is None):
            raise fault(key, f"give exactly one of {key} and file")
        stray = sorted(self.model_fields_set & set(FromFile.model_fields))
        if self.file is None and stray:
            raise fault(stray[0], "applies only to a file; remove it, or give file")


class MeasuredSection(FromFile):
    ignore: OneOrMore = ()
    missing_units: Literal["error", "off"] = "error"
    interval_s: Count | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.file is None:
            raise fault("file", "is missing; name the table of measured outputs")
        if self.interval_s and 3600 % self.interval_s:
            raise fault("interval_s", "does not divide the hour; give one such as 4, 10 or 300")
        return self


class LoadSection(FromFile):
    scale: Hourly | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        self.require_one("scale")
        return self


class Uncertain(Section):
    error_low_mw: tuple[Number, ...] | None = None
    error_high_mw: tuple[Number, ...] | None = None
    last_error_mw: Number | None = None
    actual_mw: Hourly | None = None


class Plant(Uncertain, FromFile):
    bus: Bus | None = None
    generators: OneOrMore = ()
    carrier: OneOrMore = ()
    largest: Count | None = None
    capacity_mw: Positive | None = None
    forecast_mw: Hourly | None = None
    curtailable: Flag = True

    @property
    def is_from_grid(self) -> bool:
        return bool(self.generators or self.carrier)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.is_from_grid and self.bus is not None:
            raise fault("bus", "comes from the generators; remove it")
        if self.largest and not self.is_from_grid:
            raise fault(
                "largest", "chooses among the grid's generators; give carrier, or remove it"
            )
        for key in () if self.is_from_grid else ("bus", "capacity_mw"):
            if getattr(self, key) is None:
                raise fault(key, "is missing; add it, or name generators or a carrier of the grid")
        own_keys = self.model_fields_set & {"forecast_mw", *FromFile.model_fields}
        if own_keys or not self.is_from_grid:
            self.require_one("forecast_mw")
        return self


class WindSection(Plant):
    series: str | None = None


class OwnError(Uncertain):
    """An error with a model of its own: a fitted chain or a normal one, or none if measured."""

    chain: str | None = None
    error_std: Share | None = None
    error_autocorrelation: Autocorrelation = 0.9

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        models = (self.chain is not None) + (self.error_std is not None)
        if models > 1 or not (models or self.actual_mw):
            raise fault("error_std", "give exactly one of error_std and chain")
        return self


class SolarSection(OwnError, Plant):
    pass


class LoadErrorSection(OwnError):
    area: Whole


class StorageSection(Section):
    bus: Bus
    power_mw: Positive
    energy_mwh: Positive
    efficiency: Annotated[float, Field(strict=True, ge=0.01, le=1)] = 0.9
    initial_mwh: NonNegative | None = None
    final_mwh: NonNegative | None = None
    charge_mw: NonNegative | None = None
    cost_per_mwh: NonNegative = 0.0
    sustain_h: Positive = 0.25
    up_price: NonNegative | None = None
    down_price: NonNegative | None = None

    @property
    def starts_with_mwh(self) -> float:
        return self.energy_mwh / 2 if self.initial_mwh is None else self.initial_mwh

    @property
    def ends_with_mwh(self) -> float:
        return self.starts_with_mwh if self.final_mwh is None else self.final_mwh

    @property
    def draws_mw(self) -> float:
        return self.power_mw if self.charge_mw is None else self.charge_mw

    @model_validator(mode="after")
    def _within_its_energy(self) -> Self:
        for key, mwh in (("initial_mwh", self.starts_with_mwh), ("final_mwh", self.ends_with_mwh)):
            if mwh > self.energy_mwh:
                raise fault(key, f"is {mwh:g}; give 0 to energy_mwh ({self.energy_mwh:g})")
        return self


class LinkSection(Section):
    from_bus: Bus
    to_bus: Bus
    max_mw: Number
    min_mw: Number | None = None
    loss: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.0

    @property
    def least_mw(self) -> float:
        return -self.max_mw if self.min_mw is None else self.min_mw

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min_mw is None and self.max_mw < 0:
            raise fault("max_mw", f"is {self.max_mw:g}; give 0 or more, or give min_mw too")
        if self.min_mw is not None and self.min_mw > self.max_mw:
            raise fault("min_mw", f"is {self.min_mw:g}; give at most max_mw ({self.max_mw:g})")
        return self


class WindModelSection(Section):
    chain: str = "germany"
    capacity_scale: Positive = 1.0
    error_scale: NonNegative = 1.0
    correlation: Share = 0.5


class TotalErrorSection(Section):
    low_mw: tuple[Number, ...]
    high_mw: tuple[Number, ...]


class UnitsSection(Section):
    min_mw: Numbers | None = None
    max_mw: Numbers | None = None
    cost_per_mwh: Amounts | None = None
    cost_per_mw2h: Amounts | None = None
    ramp_mw_per_min: Amounts | None = None
    case_ramps: Flag | None = None
    startup_cost: Amounts | None = None
    shutdown_cost: Amounts | None = None
    min_up_h: Amounts | None = None
    min_down_h: Amounts | None = None
    start_time_min: Amounts | None = None
    inertia_s: Amounts | None = None
    no_agc: Names = ()
    on: dict[str, tuple[Literal[0, 1], ...]] = Field(default_factory=dict)
    initially_off: Names | None = None
    initial_mw: Numbers | None = None
    initial_h: Numbers | None = None

    @model_validator(mode="after")
    def _one_source_of_ramps(self) -> Self:
        if self.case_ramps and self.ramp_mw_per_min is not None:
            raise fault("case_ramps", "leaves no use for ramp_mw_per_min; remove one")
        return self


class SecuritySection(Section):
    rating: Literal["A", "B", "C"] = "A"
    rating_margin: Annotated[float, Field(strict=True, ge=0, le=0.9)] = 0.0
    outages: Names = ("branch", "gen", "storage", "link", "load")
    exclude: Names = ()
    groups: dict[str, Annotated[Names, Field(min_length=1)]] = Field(default_factory=dict)
    redispatch: Flag = False


class Rates(Section):
    rate_per_year: Rate | None = None
    repair_h: Positive | None = None


class Recurring(Section):
    rate_per_year: Rate
    repair_h: Positive


class CommonMode(Recurring):
    name: str
    elements: Annotated[Names, Field(min_length=2)]


class LoadStep(Section):
    element: str
    size_mw: Number
    rate_per_year: Rate
    duration_h: Positive


class Storm(Section):
    start_h: NonNegative
    end_h: Positive
    factor: Rate
    elements: Names = ("branch",)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end_h <= self.start_h:
            raise fault("end_h", "is not after start_h; raise it")
        return self


class OutagesSection(Section):
    rate_scale: Rate = 1.0
    gen: Rates = Rates()
    storage: Rates = Rates()
    link: Rates = Rates()
    branch: Rates = Rates()
    line: Rates = Rates()
    transformer: Rates = Rates()
    load: Rates = Rates()
    wind: Rates = Rates()
    solar: Rates = Rates()
    by_element: dict[str, Rates] = Field(default_factory=dict)
    common: tuple[CommonMode, ...] = ()
    storm: tuple[Storm, ...] = ()
    load_step: tuple[LoadStep, ...] = ()

    @classmethod
    def takes(cls, key: str, value: object) -> bool:
        """An element's id, or its name with a table of rates."""
        has_rates = isinstance(value, dict) and key not in cls.model_fields
        return has_rates or re.fullmatch(r"\w+:\d+", key) is not None

    @model_validator(mode="before")
    @classmethod
    def _gather_elements(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        named = {key: value for key, value in data.items() if cls.takes(key, value)}
        return {key: value for key, value in data.items() if key not in named} | {
            "by_element": named
        }


class StudyFile(Section):
    title: str | None = None
    credit: str = ""
    grid: GridSection
    load: LoadSection | None = None
    wind: Annotated[tuple[WindSection, ...], Field(max_length=MAX_SITES)] = ()
    solar: Annotated[tuple[SolarSection, ...], Field(max_length=MAX_SITES)] = ()
    load_error: Annotated[tuple[LoadErrorSection, ...], Field(max_length=MAX_SITES)] = ()
    storage: Annotated[tuple[StorageSection, ...], Field(max_length=MAX_SITES)] = ()
    link: Annotated[tuple[LinkSection, ...], Field(max_length=MAX_SITES)] = ()
    total_error: TotalErrorSection | None = None
    wind_model: WindModelSection = WindModelSection()
    reserves: ReservesSection | None = None
    units: UnitsSection = UnitsSection()
    security: SecuritySection = SecuritySection()
    schedule: ScheduleSettings = ScheduleSettings()
    outages: OutagesSection = OutagesSection()
    simulation: SimulationSettings = SimulationSettings()
    protection: ProtectionSettings = ProtectionSettings()
    dynamics: DynamicsSettings = DynamicsSettings()
    frequency_limits: FrequencyLimitsSection | None = None
    dispatch: DispatchSettings | None = None
    measured: MeasuredSection | None = None
    operator: OperatorSettings | None = None
    prices: Prices = Prices()
    replay: ReplaySettings = ReplaySettings()
