"""A study's ``[frequency_limits]``. docs/frequency-limits.md describes each key."""

import math
from dataclasses import dataclass
from typing import Self

from pydantic import model_validator

from scenarios.study.section import Positive, Section, fault


class FrequencyLimitsSection(Section):
    rocof_hz_per_s: Positive | None = None
    deviation_hz: Positive | None = None
    settled_hz: Positive | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not (self.rocof_hz_per_s or self.deviation_hz or self.settled_hz):
            raise fault("deviation_hz", "is missing; add it, or rocof_hz_per_s or settled_hz")
        return self


@dataclass(frozen=True)
class FrequencyLimits:
    """In every area, after any listed contingency, with no help from the AGC or from relays."""

    rocof_hz_per_s: float | None = None
    deviation_hz: float | None = None
    settled_hz: float | None = None
    shortage_price: float | None = None  # a MW of loss beyond them. None: they must be kept.

    @property
    def given(self) -> dict[str, float]:
        """By key."""
        return {key: limit for key in KEYS if (limit := getattr(self, key))}

    @property
    def most_settled_hz(self) -> float:
        """The frequency cannot settle beyond its largest deviation. Infinite with no such limit."""
        return min(self.settled_hz or math.inf, self.deviation_hz or math.inf)

    @property
    def widest_hz(self) -> float:
        """The deviation up to which governors are counted on; 0 if they are not."""
        return self.deviation_hz or self.settled_hz or 0.0


KEYS = tuple(FrequencyLimitsSection.model_fields)
