"""How well frequency and interchange were held. docs/dynamics.md gives the formulas' sources."""

from collections.abc import Sequence

import numpy as np

from agc_sim.engine import machines
from scenarios.arrays import Bools, Floats
from scenarios.study.settings import DynamicsSettings

NAMES = (
    *("nadir_hz", "zenith_hz", "rocof_hz_per_s", "time_to_restore_s", "outside_50mhz_s"),
    *("ace_std_mw", "ace_energy_mwh", "cps1_percent", "cps2_percent", "baal_minutes"),
    *("baal_violations", "mileage_mw", "collapsed", "outside_band_s", "not_restored"),
)
BAAL_LIMIT_MIN = 30
RESTORED_WITHIN = 0.02  # of the MW lost
STAYS_S = 300


def performance(
    series: Floats,
    bias_mw_per_hz: Floats,
    outside_bias_mw_per_hz: float,
    disturbances: Sequence[tuple[int, float]],
    shed: Bools,
    settings: DynamicsSettings,
    collapsed: bool,
) -> list[float]:
    """The figures in ``NAMES``, from the kernel's series and the bias in each second.

    ``shed`` marks the seconds with a deficit. After a collapse it goes on beyond the series.
    """
    if not len(series):  # It collapsed at once.
        series, bias_mw_per_hz = np.zeros((1, series.shape[1])), np.ones(1)
    hz, ace = series[:, machines.FREQUENCY], series[:, machines.ACE]
    beyond = beyond_baal(ace, hz, bias_mw_per_hz, settings.epsilon1_hz)
    lengths = np.diff(np.flatnonzero(np.diff(beyond, prepend=False, append=False)))[::2]
    nadir = -settings.collapse_hz if collapsed and hz[-1] <= 0 else series[:, machines.LEAST].min()
    whole_ace = np.pad(ace, (0, len(shed) - len(ace)))
    margins_mw = np.pad(bias_mw_per_hz, (0, len(shed) - len(ace))) * settings.normal_band_hz
    restored_s = [
        time_to_restore(whole_ace, time_s, lost_mw, margins_mw[time_s], shed)
        for time_s, lost_mw in disturbances
    ]
    left_s = [len(shed) - time_s for time_s, _ in disturbances]
    return [
        settings.frequency_hz + nadir,
        settings.frequency_hz + series[:, machines.GREATEST].max(),
        series[:, machines.RATE].max(),
        max(restored_s, default=0),
        (np.abs(hz) > 0.05).sum(),
        ace.std(),
        np.abs(ace).sum() / 3600,
        cps1(ace, hz, bias_mw_per_hz, settings.epsilon1_hz),
        cps2(ace, bias_mw_per_hz, outside_bias_mw_per_hz, settings.epsilon10_hz),
        beyond.sum(),
        (lengths > BAAL_LIMIT_MIN).sum(),
        series[:, machines.MILEAGE].sum(),
        collapsed,
        (np.abs(hz) > settings.normal_band_hz).sum(),
        np.equal(restored_s, left_s).sum(),
    ]


def _means(by_second: Floats, period_s: int) -> Floats:
    starts = np.arange(0, len(by_second), period_s)
    return np.asarray(np.add.reduceat(by_second, starts) / np.diff(starts, append=len(by_second)))


def cps1(ace_mw: Floats, hz: Floats, bias_mw_per_hz: Floats, epsilon1_hz: float) -> float:
    """NERC writes the bias as -10B, with B negative and in MW per 0.1 Hz."""
    bias = _means(bias_mw_per_hz, 60)
    counted = bias > 0  # An area with no load and no unit on has no share to keep.
    factors = (_means(ace_mw, 60) * _means(hz, 60))[counted] / bias[counted]
    return float(100 * (2 - factors.sum() / max(len(factors), 1) / epsilon1_hz**2))


def cps2(
    ace_mw: Floats, bias_mw_per_hz: Floats, outside_mw_per_hz: float, epsilon10_hz: float
) -> float:
    bias = _means(bias_mw_per_hz, 600)
    limit_mw = 1.65 * epsilon10_hz * np.sqrt(bias * (bias + outside_mw_per_hz))
    return float(100 * (np.abs(_means(ace_mw, 600)) <= limit_mw).mean())


def beyond_baal(ace_mw: Floats, hz: Floats, bias_mw_per_hz: Floats, epsilon1_hz: float) -> Bools:
    """By clock minute. BAAL is bias·(3ε₁)²/Δf, on the side where the ACE worsens the frequency."""
    harm = _means(ace_mw, 60) * _means(hz, 60)
    return np.asarray(harm > _means(bias_mw_per_hz, 60) * (3 * epsilon1_hz) ** 2)


def time_to_restore(
    ace_mw: Floats, time_s: int, lost_mw: float, margin_mw: float = 0.0, shed: Bools | None = None
) -> int:
    """Until the ACE is back and stays so, with no load ``shed``; else until the end of the run.

    Back is at zero, or at its value before if that was on the same side. To stay is to keep within
    ``margin_mw`` of there for ``STAYS_S``.
    """
    if abs(lost_mw) < 1e-6 or time_s >= len(ace_mw):
        return 0
    shortage_mw = -np.sign(lost_mw) * ace_mw
    before_mw = shortage_mw[time_s - 1] if time_s else 0.0
    after_mw = shortage_mw[time_s:]
    tolerance_mw = RESTORED_WITHIN * abs(lost_mw)

    is_back = after_mw <= max(before_mw, 0) + tolerance_mw
    if not is_back[:60].all():  # An island's ACE takes a moment to leave.
        is_back[: is_back.argmin()] = False

    distance_mw = np.abs(after_mw - after_mw.clip(min(before_mw, 0), max(before_mw, 0)))
    is_upset = distance_mw > max(margin_mw, tolerance_mw)
    if shed is not None:
        is_upset |= shed[time_s:]
    upsets_so_far = np.append(0, is_upset.cumsum())
    window_ends = (np.arange(len(after_mw)) + STAYS_S).clip(max=len(after_mw))
    stays = upsets_so_far[window_ends] == upsets_so_far[:-1]

    restored = is_back & stays
    return int(restored.argmax()) if restored.any() else len(after_mw)
