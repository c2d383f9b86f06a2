"""The [dynamics] section of a study file. docs/dynamics.md describes each key."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scenarios.arrays import Ints
from scenarios.study.section import (
    Bus,
    Count,
    Flag,
    NonNegative,
    Number,
    Positive,
    Section,
    Share,
    Whole,
    fault,
)

GovernorModel = Literal["lag", "non-reheat", "reheat", "hydro", "none"]
TimeConstant = Annotated[float, Field(strict=True, ge=0.002, le=1e4)]
Duration = Annotated[float, Field(strict=True, ge=0, le=1e4)]


class GovernorSettings(Section):
    """The governor and turbine of some units. A key that is left out keeps its value."""

    units: Annotated[tuple[str, ...], Field(min_length=1)]
    model: GovernorModel | None = None
    rating_mw: Positive | None = None
    droop: Positive | None = None
    dead_band_hz: NonNegative | None = None
    governor_s: TimeConstant | None = None
    opening_per_s: Positive | None = None
    closing_per_s: Positive | None = None
    trip_below_hz: Positive | None = None
    # Steam
    turbine_s: Duration | None = None
    reheat_s: TimeConstant | None = None
    high_pressure_share: Share | None = None
    # Hydro
    water_s: TimeConstant | None = None
    transient_droop: Positive | None = None
    reset_s: TimeConstant | None = None


class AreaSettings(Section):
    """What one area has in place of the values for all."""

    number: Whole
    bias_mw_per_hz: Positive | None = None
    damping_mw_per_hz: NonNegative | None = None
    agc_gain: Number | None = None
    agc_integral_s: Positive | None = None


class TelemetrySettings(Section):
    """How the control centre's view differs from the truth."""

    delay_s: Annotated[float, Field(strict=True, ge=0, le=600)] = 0.0
    frequency_noise_hz: NonNegative = 0.0
    interchange_noise_mw: NonNegative = 0.0
    lost_share: Share = 0.0
    hide_truth: Flag = False

    @property
    def is_random(self) -> bool:
        return bool(self.frequency_noise_hz or self.interchange_noise_mw or self.lost_share)


class DynamicsSettings(Section):
    frequency_hz: Positive = 50.0
    areas: Literal["one", "grid"] = "one"
    tie_damping: Share = 0.0
    islanded: Flag = False
    tie_buses: tuple[Bus, ...] = ()
    interconnection_mw: Positive | None = None
    inertia_s: Positive = 5.0
    load_damping: NonNegative = 1.0
    load_noise: Annotated[float, Field(strict=True, ge=0, le=0.1)] = 0.0
    interconnection_noise: Annotated[float, Field(strict=True, ge=0, le=0.1)] = 0.0
    noise_time_s: Positive = 400.0
    droop: Positive = 0.05
    dead_band_hz: NonNegative = 0.02
    lag_s: Annotated[float, Field(strict=True, ge=0.2, le=1e4)] = 5.0
    dyr: str | None = None
    ramp_share_per_min: Positive = 0.1
    agc: Flag = True
    control: Literal["joint", "by-area"] = "joint"
    feed_forward: Flag = True
    agc_period_s: Annotated[int, Field(strict=True, ge=0, le=10**9)] = 4
    agc_gain: Number = 0.1
    agc_integral_s: Positive = 60.0
    bias_mw_per_hz: Positive | None = None
    schedule_ramp_s: Annotated[int, Field(strict=True, ge=1, le=3600)] = 600
    wind_ramp_s: Count | None = None
    operator_delay_s: Whole = 600
    shed_below_hz: tuple[Positive, ...] = (1.0, 1.2, 1.4, 1.6, 1.8, 2.0)
    shed_share: Share = 0.075
    shed_delay_s: NonNegative = 0.2
    restore_after_s: Count = 900
    collapse_hz: Positive = 2.5
    short_term_rating: Literal["A", "B", "C"] = "C"
    short_term_s: Whole = 900
    normal_band_hz: Positive = 0.05
    epsilon1_hz: Positive = 0.018
    epsilon10_hz: Positive = 0.0057
    steps_per_s: Annotated[int, Field(strict=True, ge=2, le=1000)] | None = None
    record_s: Annotated[float, Field(strict=True, ge=0.01, le=1e9)] = 1
    governor: tuple[GovernorSettings, ...] = ()
    area: tuple[AreaSettings, ...] = ()
    telemetry: TelemetrySettings = TelemetrySettings()

    @property
    def is_continuous(self) -> bool:
        return self.agc_period_s == 0

    @property
    def is_noisy(self) -> bool:
        return bool(self.load_noise or self.interconnection_noise or self.telemetry.is_random)

    @property
    def samples_per_s(self) -> int:
        """Of the areas' frequencies and interchanges."""
        return max(round(1 / self.record_s), 1)

    @property
    def row_s(self) -> int:
        """Between a replay's rows of flows and outputs."""
        return max(round(self.record_s), 1)

    def area_numbers(self, of_buses: Ints) -> Ints:
        """A grid of several areas that is taken as one is area 1."""
        numbers = np.unique(of_buses)
        return numbers if self.areas == "grid" or len(numbers) == 1 else np.ones(1, dtype=np.int64)

    @model_validator(mode="after")
    def _stages_can_be_shed(self) -> Self:
        stages = list(self.shed_below_hz)
        if stages != sorted(stages) or max(stages, default=0) > self.frequency_hz / 2:
            raise fault("shed_below_hz", "must rise, and be Hz below nominal, as in [1.0, 1.2]")
        if len(stages) * self.shed_share > 1:
            raise fault("shed_share", "sheds more than all the load over the stages; lower it")
        return self

    @model_validator(mode="after")
    def _an_island_has_no_interconnection(self) -> Self:
        if self.islanded and (self.tie_buses or self.interconnection_mw):
            raise fault(
                "islanded", "leaves no use for tie_buses or interconnection_mw; remove them"
            )
        if self.islanded and self.interconnection_noise:
            raise fault("islanded", "leaves no use for interconnection_noise; remove it")
        return self

    @model_validator(mode="after")
    def _records_fall_on_steps(self) -> Self:
        if abs(self.record_s * self.samples_per_s - self.row_s) > 1e-9:
            fix = "give whole seconds, or a whole part of one, such as 0.5, 0.1 or 0.02"
            raise fault("record_s", f"is {self.record_s:g}; {fix}")
        if self.steps_per_s and self.steps_per_s % self.samples_per_s:
            fix = f"give a multiple of {self.samples_per_s}, or remove it"
            raise fault("steps_per_s", f"does not fit record_s = {self.record_s:g}; {fix}")
        return self
