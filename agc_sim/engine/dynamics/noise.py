"""A run's noise, in the loads and in the telemetry. Each kind and area has its own stream."""

from enum import IntEnum

import numpy as np
from scipy.special import ndtri

from agc_sim.engine.kernels.dynamic.records import METER_NOISE, Noise
from scenarios.arrays import Floats
from scenarios.events import NoiseKey
from scenarios.records import Table, table
from scenarios.sampling import draw_drift, draw_normals
from scenarios.study.model import Study

_NOISE_STREAMS = 18 << 40


class _Kind(IntEnum):
    LOAD = 0
    INTERCONNECTION = 1
    FREQUENCY = 2
    INTERCHANGE = 3
    LOSS = 4


def draw_noise(study: Study, key: NoiseKey, first_s: int, end_s: int) -> Noise:
    """A run that starts earlier or ends later has the same noise in these seconds."""
    settings = study.dynamics
    numbers = study.area_numbers.tolist()
    load = np.empty((0, len(numbers)))
    if settings.load_noise:
        load = settings.load_noise * _drifts(study, key, _Kind.LOAD, numbers, end_s)
    outside = np.empty(0)
    if settings.interconnection_noise:
        drift = _drifts(study, key, _Kind.INTERCONNECTION, [0], end_s)
        outside = settings.interconnection_noise * drift.ravel()
    meters = np.empty((0, len(numbers)), METER_NOISE)
    if settings.telemetry.is_random:
        meters = _of_meters(study, key, numbers, end_s)
    return Noise._make(each[first_s:].copy() for each in (load, outside, meters))


def _of_meters(study: Study, key: NoiseKey, numbers: list[int], end_s: int) -> Table:
    telemetry = study.dynamics.telemetry
    lost_below = ndtri(telemetry.lost_share)
    frequency = _normals(key, _Kind.FREQUENCY, numbers, end_s)
    interchange = _normals(key, _Kind.INTERCHANGE, numbers, end_s)
    return table(
        METER_NOISE,
        frequency_hz=telemetry.frequency_noise_hz * frequency,
        interchange_mw=telemetry.interchange_noise_mw * interchange,
        is_lost=_normals(key, _Kind.LOSS, numbers, end_s) < lost_below,
    )


def _drifts(study: Study, key: NoiseKey, kind: _Kind, numbers: list[int], end_s: int) -> Floats:
    return draw_drift(_normals(key, kind, numbers, end_s), study.dynamics.noise_time_s)


def _normals(key: NoiseKey, kind: _Kind, numbers: list[int], end_s: int) -> Floats:
    """[second + 1, one of ``numbers``]"""
    streams = [_NOISE_STREAMS + len(_Kind) * number + kind for number in numbers]
    return np.column_stack([draw_normals(key.seed, key.run, each, end_s + 1) for each in streams])
