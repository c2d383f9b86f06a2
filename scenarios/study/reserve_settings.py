"""The keys of a study's ``[reserves]``."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios.study.section import (
    Amounts,
    Flag,
    NonNegative,
    Positive,
    Section,
    Share,
    Whole,
    fault,
)

_TERMS = {"mw", "largest_unit", "load_share", "wind_share"}


class RequirementSection(Section):
    product: Literal["primary", "secondary", "tertiary"] = "secondary"
    direction: Literal["up", "down"] = "up"
    area: Whole | None = None
    units: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    mw: Amounts = 0.0
    largest_unit: NonNegative = 0.0
    load_share: Share = 0.0
    wind_share: Share = 0.0
    shortage_price: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.area is not None and self.units is not None:
            raise fault("units", "cannot be given together with area; remove one")
        if not self.model_fields_set & _TERMS:
            raise fault("mw", "is missing; add it, or largest_unit, load_share or wind_share")
        return self


class ReservesSection(Section):
    up_price: Amounts = 1.0
    down_price: Amounts = 0.5
    activation_min: Positive = 15.0
    primary_price: Amounts | None = None
    primary_hz: Positive = 0.5
    primary_s: Annotated[float, Field(strict=True, gt=0, le=3600)] = 10.0
    tertiary_price: Amounts | None = None
    tertiary_min: Positive = 15.0
    from_grid: Flag = False
    requirement: tuple[RequirementSection, ...] = ()
