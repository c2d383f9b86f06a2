"""Each unit's governor and turbine, from the study's [[dynamics.governor]] tables."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from scenarios.errors import InputError, suggest
from scenarios.grid.model import Units
from scenarios.study.dynamics_settings import DynamicsSettings, GovernorModel, GovernorSettings

# The keys of each model, with their defaults. docs/turbines.md gives the transfer functions.
MODEL_KEYS: dict[GovernorModel, dict[str, float]] = {
    "lag": {},
    "none": {},
    "non-reheat": {"governor_s": 0.2, "turbine_s": 0.3},
    "reheat": {"governor_s": 0.2, "turbine_s": 0.3, "reheat_s": 7.0, "high_pressure_share": 0.3},
    "hydro": {"governor_s": 0.2, "water_s": 1.0, "transient_droop": 0.38, "reset_s": 5.0},
}
_TURBINE_KEYS = {key for keys in MODEL_KEYS.values() for key in keys} - {"governor_s"}
STORE_DROOP = 0.01
CONVERTER_LAG_S = 0.3  # of a store or a link


@dataclass(frozen=True)
class Governor:
    """The fields are the keys of ``GovernorSettings``. A time of 0 leaves its stage out."""

    model: GovernorModel
    rating_mw: float
    droop: float
    dead_band_hz: float
    governor_s: float
    opening_per_s: float = math.inf
    closing_per_s: float = math.inf
    trip_below_hz: float = math.inf
    turbine_s: float = 0.0
    reheat_s: float = 0.0
    high_pressure_share: float = 0.0
    water_s: float = 0.0
    transient_droop: float = 0.0
    reset_s: float = 0.0

    @property
    def response_mw(self) -> float:
        """Its settled response to a change of frequency of 100%."""
        return 0.0 if self.model == "none" else self.rating_mw / self.droop

    def settled_mw(self, step_hz: float, nominal_hz: float) -> float:
        """The size of its response long after a step of frequency, given enough headroom."""
        return self.response_mw * max(abs(step_hz) - self.dead_band_hz, 0) / nominal_hz

    def delivered_mw(self, step_hz: float, nominal_hz: float, time_s: float) -> float:
        """The same, so long after the step."""
        settled_mw = self.settled_mw(step_hz, nominal_hz)
        if not settled_mw:
            return 0.0
        rate_per_s = self.opening_per_s if step_hz < 0 else self.closing_per_s
        share = max(_step_response(self._stages_s, time_s), 0.0)
        return min(share * settled_mw, rate_per_s * time_s * self.rating_mw)

    @property
    def _stages_s(self) -> tuple[tuple[float, float], ...]:
        """The lead and the lag of each factor of its transfer function."""
        dashpot_s = self.reset_s * self.transient_droop / self.droop
        return (
            (self.reset_s, dashpot_s),
            (0.0, self.governor_s),
            (0.0, self.turbine_s),
            (self.high_pressure_share * self.reheat_s, self.reheat_s),
            (-self.water_s, self.water_s / 2),
        )


@lru_cache(maxsize=256)
def _step_response(stages_s: tuple[tuple[float, float], ...], time_s: float) -> float:
    """Of stages in series, each (1 + s·lead)/(1 + s·lag)."""
    from scipy import signal  # It is slow to import, and few studies need it.

    numerator = reduce(np.polymul, [np.array([lead_s, 1.0]) for lead_s, _ in stages_s])
    denominator = reduce(np.polymul, [np.array([lag_s, 1.0]) for _, lag_s in stages_s])
    system = (np.trim_zeros(numerator, "f"), np.trim_zeros(denominator, "f"))
    return float(signal.step(system, T=[0, time_s])[1][-1])


def governors_of(
    source: str, settings: DynamicsSettings, units: Units, brought: int = 0
) -> list[Governor]:
    """By unit. Each table is applied in turn, so a later one overrides an earlier one.

    The first ``brought`` tables are not in the study file, so errors do not count them.
    """
    usual = [_usual(settings, units, unit) for unit in range(len(units))]
    governors = usual.copy()
    names = units.names
    by_name: dict[str, list[int]] = {"gen": [], "storage": []}
    for unit, name in enumerate(names[units.shown]):
        by_name[name] = [unit]
        by_name[name.partition(":")[0]].append(unit)
    for number, table in enumerate(settings.governor, 1 - brought):
        place = f"dynamics.governor[{number}]"
        for unit in _selected(source, f"{place}.units", by_name, table.units):
            if fault := _fault(table, governors[unit], names[unit]):
                raise InputError.at(source, f"{place}.{fault[0]}", fault[1])
            governors[unit] = _changed(governors[unit], table, usual[unit])
    return governors


def _usual(settings: DynamicsSettings, units: Units, unit: int) -> Governor:
    """A generator with no inertia, such as a solar plant, has no governor."""
    rating_mw = max(float(units.max_mw[unit]), 0.0)
    if units.link[unit]:
        return Governor("none", rating_mw, settings.droop, settings.dead_band_hz, CONVERTER_LAG_S)
    if units.number[unit] < 0:
        return Governor("lag", rating_mw, STORE_DROOP, settings.dead_band_hz, CONVERTER_LAG_S)
    model: GovernorModel = "none" if units.inertia_mws[unit] == 0 else "lag"
    return Governor(model, rating_mw, settings.droop, settings.dead_band_hz, settings.lag_s)


def _selected(
    source: str, place: str, by_name: dict[str, list[int]], wanted: Iterable[str]
) -> list[int]:
    selected = []
    for name in wanted:
        if name not in by_name:
            fix = suggest(name, by_name)
            raise InputError.at(source, place, f"{name!r} is no unit in service; {fix}")
        selected += by_name[name]
    return selected


def _fault(table: GovernorSettings, before: Governor, name: str) -> tuple[str, str] | None:
    """The key at fault, and the problem with its fix."""
    model = table.model or before.model
    if name.startswith("storage:") and MODEL_KEYS[model]:
        return "model", f'is for turbines, and {name} is a store; use "lag" or "none"'
    for key in sorted(_given(table).keys() & _TURBINE_KEYS - MODEL_KEYS[model].keys()):
        having = " or ".join(f'"{other}"' for other, keys in MODEL_KEYS.items() if key in keys)
        return key, f'has no meaning for {name}, whose model is "{model}"; set model = {having}'
    return None


def _changed(governor: Governor, table: GovernorSettings, usual: Governor) -> Governor:
    """A new model starts from its own time constants."""
    keys: dict[str, Any] = {}
    if table.model and table.model != governor.model:
        keys = dict.fromkeys(_TURBINE_KEYS, 0.0) | {"governor_s": usual.governor_s}
        keys |= MODEL_KEYS[table.model]
    return replace(governor, **keys | _given(table))


def _given(table: GovernorSettings) -> dict[str, Any]:
    return table.model_dump(exclude={"units"}, exclude_none=True)
