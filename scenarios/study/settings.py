"""The sections of a study file that pass into the study as they are."""

import math
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator
from pydantic_core import PydanticCustomError

from scenarios.limits import MAX_SAMPLES
from scenarios.study.section import (
    Count,
    Flag,
    NonNegative,
    Positive,
    Probabilities,
    Probability,
    Section,
    Share,
    Whole,
    fault,
)

Rule = Literal["largest-unit", "3+5", "99%"]


class RecentFile(Section):
    """One wind site's recent forecast and output, and the options that settle how it is read."""

    file: str
    actual: str | None = None
    capacity_mw: Positive | None = None
    timezone: str | None = None
    day_first: Flag | None = None
    decimal: Literal[".", ","] | None = None
    unit: str | None = None
    sheet: str | None = None
    time_column: str | None = None
    forecast_column: str | None = None
    actual_column: str | None = None
    capacity_column: str | None = None
    where: dict[str, Any] | None = None


def _as_tables(value: object) -> list[object]:
    """One file needs no list around it, and a file with no options needs no table."""
    entries = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(entry, str | PurePath | dict | RecentFile) for entry in entries):
        raise PydanticCustomError("files", 'give a path in quotes, such as "recent.csv"')
    return [{"file": str(each)} if isinstance(each, str | PurePath) else each for each in entries]


RecentFiles = Annotated[tuple[RecentFile, ...], BeforeValidator(_as_tables)]


class ScheduleSettings(Section):
    method: Literal["convex", "heuristic", "rule"] = "convex"
    rule: Rule | None = None
    bounds: Literal["scenario", "quantile", "tight", "given"] = "scenario"
    epsilon: Probabilities = 0.1
    beta: Probability = 1e-4
    guarantee: Literal["hour", "day"] = "hour"
    samples: Annotated[int, Field(strict=True, ge=1, le=MAX_SAMPLES)] | None = None
    model_margin: Flag = True
    recent_history: RecentFiles = ()
    seed: Whole = 0
    vectors: Literal["per-outage", "shared"] = "per-outage"
    reserve_cost: Literal["procured", "summed"] = "procured"
    commitment: Literal["given", "optimised"] = "given"
    overload_price: Positive | None = None
    curtailment_price: NonNegative | None = None
    gap: Share = 0.01
    time_limit_s: Positive | None = None
    max_iterations: Count = 50
    solver: str | None = None
    window_h: Count | None = None
    look_ahead_h: Annotated[int, Field(strict=True, ge=0, le=10**9)] = 12

    @property
    def is_by_rule(self) -> bool:
        """Whether ``rule`` and the study's requirements size the reserves, with no guarantee."""
        return self.method == "rule"

    @property
    def rows_are_free(self) -> bool:
        """Whether each outage's row of the table can be chosen apart from the others."""
        return self.method == "convex" and self.vectors == "per-outage"

    @property
    def shares_vectors(self) -> bool:
        return self.vectors == "shared" and not self.is_by_rule

    @property
    def uses_benders(self) -> bool:
        """Whether Benders decomposition solves it."""
        is_plain = self.rows_are_free and self.reserve_cost == "procured" and not self.solver
        return is_plain or self.is_by_rule

    @property
    def why_not_adaptive(self) -> str:
        """What keeps these bounds from adapting to recent misses, and the fix. Empty if nothing."""
        if self.is_by_rule:
            return "does not apply to a reserve rule; remove it, or schedule.method and rule"
        if self.bounds != "tight":
            return 'needs tight bounds; set schedule.bounds = "tight"'
        return ""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.is_by_rule and self.rule is not None:
            raise fault("rule", 'counts only with method = "rule"; set that, or remove this')
        if self.guarantee == "day" and self.bounds not in ("scenario", "tight"):
            raise fault("guarantee", 'for the day needs bounds = "scenario" or "tight"; set one')
        if self.guarantee == "day" and isinstance(self.epsilon, tuple):
            raise fault("epsilon", "is by hour, but the guarantee is for the day; give one number")
        if self.recent_history and self.why_not_adaptive:
            raise fault("recent_history", self.why_not_adaptive)
        return self


class SimulationSettings(Section):
    days: Annotated[int, Field(strict=True, ge=1, le=366)] | None = None
    detection_delay_s: Whole = 0
    misidentification: Share = 0.0
    reschedule_delay_s: Whole = 900
    start: Literal["intact", "steady"] = "intact"
    control_period_s: Count | None = None
    network: Literal["dc", "ac"] = "dc"
    ac_interval_s: Count = 10  # between power flows, with dynamics
    order_delay_s: Whole | None = None  # None: a strategy has all capacity at once, without orders.
    min_shed_s: Whole = 0
    reset_s: Whole = 0  # After a shorter break, a delay goes on from where it was.

    def run_hours(self, horizon_h: int) -> int:
        return max(24 * (self.days or 0), horizon_h)


class ReportedPoint(Section):
    time_s: NonNegative
    frequency_hz: Positive


class ReplaySettings(Section):
    """The study's own events, and what was reported of them."""

    events: tuple[str, ...] = ()
    reported: tuple[ReportedPoint, ...] = ()


class OperatorSettings(Section):
    delay_s: Whole = 900


class DispatchSettings(Section):
    interval_min: Positive = 5.0
    lead_min: Annotated[float, Field(strict=True, ge=0, le=60)] = 5.0
    look_ahead_min: Annotated[float, Field(strict=True, ge=0, le=360)] = 0.0
    security: Literal["table", "branches", "none"] | None = None  # See ``Study.dispatch_security``.
    forecast: Literal["persistence", "model", "perfect"] = "persistence"
    shape: Literal["steps", "linear"] = "steps"

    @property
    def interval_s(self) -> int:
        return round(60 * self.interval_min)

    @property
    def lead_s(self) -> int:
        return round(60 * self.lead_min)

    @property
    def periods(self) -> int:
        """The intervals that one dispatch solves. Only the first is carried out."""
        return 1 + round(60 * self.look_ahead_min) // self.interval_s

    @model_validator(mode="after")
    def _fits_the_clock(self) -> Self:
        for key in ("interval_min", "lead_min", "look_ahead_min"):
            minutes = getattr(self, key)
            if not math.isclose(60 * minutes, round(60 * minutes)):
                raise fault(key, f"is {minutes:g}, which is no whole number of seconds; round it")
        if 3600 % self.interval_s:
            problem = f"is {self.interval_min:g}, which does not divide the hour"
            raise fault("interval_min", f"{problem}; use one that does, such as 5, 10 or 15")
        if round(60 * self.look_ahead_min) % self.interval_s:
            fix = f"give a multiple of interval_min ({self.interval_min:g})"
            raise fault("look_ahead_min", f"is {self.look_ahead_min:g}; {fix}")
        return self


class Prices(Section):
    """For the operating cost. They are per MWh, unless a remark says otherwise."""

    lost_load: NonNegative = 10_000.0
    overload: NonNegative = 1000.0
    imbalance: NonNegative = 1000.0
    overgeneration: NonNegative = 0.0
    reserve_shortage: NonNegative = 1000.0  # in the real-time dispatch
    switching: NonNegative = 0.0  # each time, as are the next two
    fault_closing: NonNegative = 0.0
    unit_trip: NonNegative = 0.0
    mileage: NonNegative = 0.0  # per MW
    lasting_imbalance: NonNegative = 0.0
    unavailable_reserve: NonNegative = 0.0  # per MW and hour
    premium: NonNegative = 0.0
    final_energy: NonNegative | None = None  # None: the end of a run is not settled.

    @property
    def has_charges(self) -> bool:
        """Whether any of the prices of docs/accounting.md is set."""
        penalties = {"lost_load", "overload", "imbalance", "overgeneration", "reserve_shortage"}
        return bool(self.model_dump(exclude=penalties, exclude_defaults=True))


class ProtectionSettings(Section):
    """Loadings are shares of the rating in force."""

    delay_s: Count | None = None
    pickup: Annotated[float, Field(strict=True, ge=1)] = 1.0
    instant_above: Annotated[float, Field(strict=True, ge=1)] | None = None
    reclose_after_s: Count | None = None
    lockout: Flag = False

    @model_validator(mode="after")
    def _lockout_ends(self) -> Self:
        if self.lockout and not self.reclose_after_s:
            raise fault("lockout", "lasts until the line is reclosed; add reclose_after_s")
        return self

    @property
    def enabled(self) -> bool:
        return self.delay_s is not None or self.instant_above is not None
