"""How well frequency and interchange were held. docs/dynamics.md gives the formulas' sources."""

import numpy as np

from agc_sim.engine.kernels.records import SECOND, Table
from agc_sim.engine.run import Run
from scenarios.arrays import Bools, Floats

NAMES = (
    *("nadir_hz", "zenith_hz", "rocof_hz_per_s", "time_to_restore_s", "outside_50mhz_s"),
    *("ace_std_mw", "ace_energy_mwh", "cps1_percent", "cps2_percent", "baal_minutes"),
    *("baal_violations", "mileage_mw", "collapsed", "outside_band_s", "not_restored"),
)
BAAL_LIMIT_MIN = 30
RESTORED_WITHIN = 0.02  # of the MW lost
STAYS_S = 300


def of_run(run: Run) -> dict[str, float]:
    """The figures in ``NAMES``, for a run with dynamics."""
    settings = run.model.study.dynamics
    machines = run.simulator.plan.machines
    seconds = run.log.seconds[: run.log.seconds_played]
    hours = run.model.hour_of[np.arange(len(seconds)) // 3600]
    bias = machines.hours["bias_mw_per_hz"][hours]
    if not len(seconds):  # It collapsed at once.
        seconds = np.zeros(1, SECOND)
        bias = np.ones(1)
    hz = seconds["deviation_hz"]
    ace_mw = seconds["ace_mw"]
    has_collapsed = bool(run.state.dynamic and run.state.dynamic.has_collapsed)
    lowest_hz = seconds["lowest_hz"].min()
    if has_collapsed and hz[-1] <= 0:
        lowest_hz = -settings.collapse_hz
    is_beyond_baal = beyond_baal(ace_mw, hz, bias, settings.epsilon1_hz)
    return _restoration(run, seconds, bias) | {
        "nadir_hz": settings.frequency_hz + lowest_hz,
        "zenith_hz": settings.frequency_hz + seconds["highest_hz"].max(),
        "rocof_hz_per_s": seconds["rocof_hz_per_s"].max(),
        "outside_50mhz_s": (np.abs(hz) > 0.05).sum(),
        "outside_band_s": (np.abs(hz) > settings.normal_band_hz).sum(),
        "ace_std_mw": ace_mw.std(),
        "ace_energy_mwh": np.abs(ace_mw).sum() / 3600,
        "cps1_percent": cps1(ace_mw, hz, bias, settings.epsilon1_hz),
        "cps2_percent": cps2(ace_mw, bias, _outside_bias(run), settings.epsilon10_hz),
        "baal_minutes": is_beyond_baal.sum(),
        "baal_violations": (_spell_lengths(is_beyond_baal) > BAAL_LIMIT_MIN).sum(),
        "mileage_mw": seconds["mileage_mw"].sum(),
        "collapsed": has_collapsed,
    }


def _restoration(run: Run, seconds: Table, bias_mw_per_hz: Floats) -> dict[str, float]:
    """From a collapse on, all load counts as shed."""
    end_s = run.state.time_s
    after_collapse = (0, end_s - len(seconds))
    ace_mw = np.pad(seconds["ace_mw"], after_collapse)
    margin_mw = np.pad(bias_mw_per_hz, after_collapse) * run.model.study.dynamics.normal_band_hz
    is_shed = np.ones(end_s, dtype=bool)
    is_shed[: run.log.seconds_played] = seconds["has_deficit"][: run.log.seconds_played]
    longest_s = 0
    not_restored = 0
    for time_s, lost_mw in run.log.disturbances:
        restored_s = time_to_restore(ace_mw, time_s, lost_mw, margin_mw[time_s], is_shed)
        longest_s = max(longest_s, restored_s)
        not_restored += time_s + restored_s == end_s
    return {"time_to_restore_s": longest_s, "not_restored": not_restored}


def _outside_bias(run: Run) -> float:
    """The interconnection's own response, in MW/Hz."""
    if not run.model.arrays.buses["is_tie"].any():
        return 0.0
    (settings,) = run.simulator.plan.machines.settings
    per_hz = settings["response_per_hz"] + settings["damping_per_hz"]
    return float(settings["interconnection_mw"] * per_hz)


def _spell_lengths(is_in_spell: Bools) -> Floats:
    changes = np.flatnonzero(np.diff(is_in_spell, prepend=False, append=False))
    return np.asarray(changes[1::2] - changes[::2])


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
