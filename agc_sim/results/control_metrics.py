"""How well frequency and interchange were held. docs/control-metrics.md defines each figure."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.dynamic.records import SAMPLE, SECOND
from agc_sim.engine.run import Run
from agc_sim.results import control_standards
from agc_sim.results.control_standards import NEGLIGIBLE_MW, beyond_baal, cps1, cps2
from scenarios.arrays import Bools, Floats
from scenarios.records import Table

Figures = dict[str, float]


class Response(NamedTuple):
    itae: float = 0.0
    iae: float = 0.0
    overshoot_hz: float = 0.0
    settling_time_s: float = 0.0


NAMES = (
    *("nadir_hz", "zenith_hz", "rocof_hz_per_s", "time_to_restore_s", "outside_50mhz_s"),
    *("ace_std_mw", "ace_energy_mwh", "cps1_percent", "cps2_percent", "baal_minutes"),
    *("baal_violations", "mileage_mw", "collapsed", "outside_band_s", "not_restored"),
    *("bal002_events", "bal002_missed", "frce_level1_percent", "frce_level2_percent"),
    *Response._fields,
    "blackout_s",
)
# The figures that each area has, and how the run's own follows from the areas'.
_OF_FREQUENCY: dict[str, Callable[[Iterable[float]], float]] = {
    "nadir_hz": min,
    "zenith_hz": max,
    "rocof_hz_per_s": max,
    "blackout_s": max,
}
_OF_ACE: dict[str, Callable[[Iterable[float]], float]] = {
    "ace_std_mw": max,
    "ace_energy_mwh": sum,
    "time_to_restore_s": max,
    "not_restored": sum,
    "cps1_percent": min,
    "cps2_percent": min,
    "baal_minutes": sum,
    "baal_violations": sum,
    "bal002_events": sum,
    "bal002_missed": sum,
    "frce_level1_percent": max,
    "frce_level2_percent": max,
}
BY_AREA = (*_OF_FREQUENCY, *_OF_ACE)
RESTORED_WITHIN = 0.02  # of the MW lost
STAYS_S = 300
SETTLED_WITHIN = 0.02  # of the largest deviation


class Zone(NamedTuple):
    """An area, or all of them together, by second of the run."""

    deviation_hz: Floats
    ace_mw: Floats
    bias_mw_per_hz: Floats
    others_mw_per_hz: Floats  # the bias of the rest of the synchronous area
    losses: list[tuple[int, float]]  # time_s, lost_mw


def area_column(number: int, name: str) -> str:
    return f"area_{number}_{name}"


def of_run(run: Run) -> Figures:
    """The figures in ``NAMES``; and with several areas, those in ``BY_AREA`` for each."""
    study = run.model.study
    seconds, samples = _played(run)
    whole, *areas = _zones(run, seconds, samples)
    of_ace = [_control(run, zone, seconds) for zone in areas]
    figures = _of_system(run, seconds) | frequency_extremes(run)
    if len(areas) == 1 or study.dynamics.control == "by-area":
        figures |= _combined(_OF_ACE, of_ace)
    else:
        figures |= _control(run, whole, seconds)
    figures = {name: figures[name] for name in NAMES}
    for area, number in enumerate(study.area_numbers.tolist() if len(areas) > 1 else ()):
        own = _extremes(run, area) | of_ace[area]
        figures |= {area_column(number, name): own[name] for name in BY_AREA}
    return figures


def frequency_extremes(run: Run) -> Figures:
    """Over all areas."""
    return _combined(
        _OF_FREQUENCY, [_extremes(run, a) for a in range(len(run.model.study.area_numbers))]
    )


def _played(run: Run) -> tuple[Table, Table]:
    """[second] and [second, area]. A run that collapsed at once is given one second."""
    log = run.log
    if log.seconds_played:
        return log.seconds[: log.seconds_played], log.by_second()
    return np.zeros(1, SECOND), np.zeros((1, log.samples.shape[1]), SAMPLE)


def _zones(run: Run, seconds: Table, samples: Table) -> list[Zone]:
    """All areas together, and then each."""
    hours = run.simulator.model.hour_of[(run.log.first_s + np.arange(len(seconds))) // 3600]
    bias = run.simulator.plan.by_area.bias_mw_per_hz[hours] * samples["is_live"]
    total_bias = bias.sum(axis=1)
    outside_bias = np.full(len(seconds), _outside_bias(run))
    disturbances = [(time_s - run.log.first_s, mw) for time_s, mw in run.log.disturbances]
    losses = [(time_s, float(lost_mw.sum())) for time_s, lost_mw in disturbances]
    zones = [Zone(seconds["deviation_hz"], seconds["ace_mw"], total_bias, outside_bias, losses)]
    for area, own in enumerate(samples.T):
        others = outside_bias + total_bias - bias[:, area]
        losses = [(time_s, float(lost_mw[area])) for time_s, lost_mw in disturbances]
        zones.append(Zone(own["deviation_hz"], own["ace_mw"], bias[:, area], others, losses))
    return zones


def _outside_bias(run: Run) -> float:
    """The interconnection's own response, in MW/Hz."""
    equipment = run.model.equipment
    per_hz = equipment.outside_response_per_hz + equipment.damping_per_hz
    return float(equipment.interconnection_mw * per_hz * equipment.is_tie.any())


def _combined(
    rules: dict[str, Callable[[Iterable[float]], float]], by_area: list[Figures]
) -> Figures:
    return {name: rule(own[name] for own in by_area) for name, rule in rules.items()}


def _has_collapsed(run: Run) -> bool:
    return bool(run.state.dynamic and run.state.dynamic.has_collapsed)


def _length_s(run: Run) -> int:
    return run.state.time_s - run.log.first_s


def _of_system(run: Run, seconds: Table) -> Figures:
    distance_hz = np.abs(seconds["deviation_hz"])
    return step_response(run)._asdict() | {
        "outside_50mhz_s": (distance_hz > 0.05).sum(),
        "outside_band_s": (distance_hz > run.model.study.dynamics.normal_band_hz).sum(),
        "mileage_mw": seconds["mileage_mw"].sum(),
        "collapsed": _has_collapsed(run),
    }


def _extremes(run: Run, area: int) -> Figures:
    assert run.state.dynamic is not None
    settings = run.model.study.dynamics
    watch = run.state.dynamic.state.watches[area]
    has_inertia = run.state.dynamic.machines.settings[0]["has_inertia"]
    lowest_hz = watch["lowest_hz"] if has_inertia else -settings.collapse_hz
    return {
        "nadir_hz": settings.frequency_hz + lowest_hz,
        "zenith_hz": settings.frequency_hz + watch["highest_hz"],
        "rocof_hz_per_s": watch["rocof_hz_per_s"],
        "blackout_s": _length_s(run) - run.log.by_second()["is_live"][:, area].sum(),
    }


def _control(run: Run, zone: Zone, seconds: Table) -> Figures:
    settings = run.model.study.dynamics
    hz, ace_mw, bias, others, losses = zone
    is_beyond_baal = beyond_baal(ace_mw, hz, bias, settings.epsilon1_hz)
    played_mw = ace_mw[: run.log.seconds_played]
    recovery = control_standards.recovery(played_mw, losses, has_collapsed=_has_collapsed(run))
    ranges = control_standards.frce_ranges(bias, bias + others, settings.normal_band_hz)
    frce = control_standards.frce_outside(ace_mw, *ranges)
    return _restoration(run, zone, seconds) | {
        "ace_std_mw": ace_mw.std(),
        "ace_energy_mwh": np.abs(ace_mw).sum() / 3600,
        "cps1_percent": cps1(ace_mw, hz, bias, settings.epsilon1_hz),
        "cps2_percent": cps2(ace_mw, bias, others, settings.epsilon10_hz),
        "baal_minutes": is_beyond_baal.sum(),
        "baal_violations": control_standards.baal_violations(is_beyond_baal),
        "bal002_events": recovery.events,
        "bal002_missed": recovery.not_recovered,
        "frce_level1_percent": frce.level1_percent,
        "frce_level2_percent": frce.level2_percent,
    }


def _restoration(run: Run, zone: Zone, seconds: Table) -> Figures:
    """From a collapse on, all load counts as shed."""
    end_s = _length_s(run)
    after_collapse = (0, end_s - len(seconds))
    ace_mw = np.pad(zone.ace_mw, after_collapse)
    margin_mw = (
        np.pad(zone.bias_mw_per_hz, after_collapse) * run.model.study.dynamics.normal_band_hz
    )
    is_shed = np.ones(end_s, dtype=bool)
    is_shed[: run.log.seconds_played] = seconds["has_deficit"][: run.log.seconds_played]
    longest_s = 0
    not_restored = 0
    for time_s, lost_mw in zone.losses:
        restored_s = time_to_restore(ace_mw, time_s, lost_mw, margin_mw[time_s], is_shed)
        longest_s = max(longest_s, restored_s)
        not_restored += time_s + restored_s == end_s
    return {"time_to_restore_s": longest_s, "not_restored": not_restored}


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


def step_response(run: Run) -> Response:
    """All are 0 if no power was lost or gained."""
    log = run.log
    first = next(
        (each for each in log.disturbances if np.abs(each.lost_mw).max() > NEGLIGIBLE_MW), None
    )
    if first is None or first.time_s - log.first_s >= log.seconds_played:
        return Response()
    per_s = run.model.study.dynamics.samples_per_s
    samples = log.samples[(first.time_s - log.first_s) * per_s : log.seconds_played * per_s]
    time_s = np.arange(len(samples)) / per_s
    hz = samples["deviation_hz"] * samples["is_live"]
    error = np.abs(hz).sum(axis=1) + _ties_mw(samples) / run.model.study.grid.ac.base_mva
    rebound_hz = hz if first.lost_mw.sum() >= 0 else -hz
    return Response(
        itae=_integral(time_s * error, 1 / per_s),
        iae=_integral(error, 1 / per_s),
        overshoot_hz=float(rebound_hz.max(initial=0)),
        settling_time_s=_settled_from(hz) / per_s,
    )


def _ties_mw(samples: Table) -> Floats:
    """[sample] the power that crosses between areas unscheduled. Each MW has two ends."""
    unscheduled_mw = samples["interchange_mw"] - samples["scheduled_mw"]
    of_interconnection_mw = np.abs(unscheduled_mw.sum(axis=1))
    return np.asarray((np.abs(unscheduled_mw).sum(axis=1) + of_interconnection_mw) / 2)


def _integral(values: Floats, step_s: float) -> float:
    """By the trapezoidal rule."""
    return float((values.sum() - (values[0] + values[-1]) / 2) * step_s)


def _settled_from(hz: Floats) -> int:
    """The first sample from which every area stays near its last value."""
    is_away = np.abs(hz - hz[-1]).max(axis=1) > SETTLED_WITHIN * np.abs(hz).max()
    return int(np.flatnonzero(is_away).max(initial=-1)) + 1
