"""What the second-by-second kernel needs to know, and what it carries from one call to the next."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Bools, Floats, Ints
from scenarios.study.model import Study

INTERCONNECTION_PER_PEAK = 20  # the default size of the rest, in peak loads of the area
COMING_S = 300  # The AGC counts on what ramps will deliver within this time.
OPERATOR_RAMP_S = 60  # Shedding and curtailment beyond the reserves are brought in over this time.
CALM_HZ = 0.1

# What is kept of each second. Frequencies are deviations; RATE is the greatest within the second.
FREQUENCY, ACE, LEAST, GREATEST, RATE, MILEAGE, INTERCHANGE, STAGE = range(8)
SERIES = 8


class Machines(NamedTuple):
    """Arrays go by mover, or by [hour, mover]."""

    on: Bools
    min_mw: Floats
    max_mw: Floats
    governed_mw: Floats
    inertia_mws: Floats
    ramp_mw_per_s: Floats
    schedule_ramp_s: Floats  # [hour]
    bias_mw_per_hz: Floats  # [hour]
    site_max_mw: Floats  # [site]
    ties: Floats  # [bus]
    shed_below_hz: Floats
    interconnection_mw: float
    frequency_hz: float
    inertia_s: float
    load_damping: float  # per Hz
    response_per_hz: float
    dead_band_hz: float
    lag_s: float
    agc: bool
    agc_period_s: int
    agc_gain: float
    agc_integral_s: float
    operator_delay_s: int
    shed_share: float
    shed_delay_s: float
    restore_after_s: int
    collapse_hz: float
    steps_per_s: int


class Control(NamedTuple):
    """What the control centre believes."""

    lost_mw: Floats  # [hour] fed forward
    units: Bools
    direct: bool  # the rows are a controller's own set points, which the AGC leaves alone
    has_operator: bool


class Context(NamedTuple):
    """What holds for one hour and one state of the grid, and the kernel's scratch space."""

    hour: int
    before: int  # the hour that the schedule ramps from
    inertia: Floats  # [mover] MW·s/Hz
    governed: Floats
    ties: float  # how many are live
    outside_mw: float
    all_inertia: float
    # By mover: this second's correction and its limits, the reference and its limits, and Heun's.
    correction: Floats
    lowest: Floats
    highest: Floats
    start: Floats
    rise: Floats
    floor: Floats
    ceiling: Floats
    trial: Floats
    rate: Floats
    next_rate: Floats
    # For last hour and this one: positive loads, and the infeed of all but units and sites.
    sheddable: Floats
    fixed: Floats
    # At the two ends of this second: how far the schedule has ramped, and what follows from it.
    done: Floats
    infeed: Floats
    loads: Floats
    winds: Floats  # [end, site]

    @classmethod
    def of(cls, m: Machines, running: Bools, live_buses: Bools, clock_hour: int) -> "Context":
        """Inertia and governors leave with their unit."""
        hour, before = clock_hour % len(m.on), max(clock_hour - 1, 0) % len(m.on)
        running = running & m.on[hour]
        inertia, ties = 2 * m.inertia_mws * running / m.frequency_hz, float(m.ties @ live_buses)
        outside_mw = m.interconnection_mw if ties else 0.0
        all_inertia = float(inertia.sum()) + 2 * m.inertia_s * outside_mw / m.frequency_hz
        scratch = (
            *np.zeros((10, len(running))),
            *np.zeros((5, 2)),
            np.zeros((2, len(m.site_max_mw))),
        )
        return cls(
            hour, before, inertia, m.governed_mw * running, ties, outside_mw, all_inertia, *scratch
        )


_SCALARS = np.dtype(
    [
        ("deviation_hz", float),
        ("outside_mw", float),  # the interconnection's governor response, per MW of its size
        ("integral_mw", float),
        ("estimate_mw", float),  # the AGC's output: the total error that it believes in
        ("below_s", float),
        ("saturated_s", np.int64),
        ("calm_s", np.int64),
        ("stage", np.int64),
    ]
)


class Motion(NamedTuple):
    scalars: NDArray[Any]
    power_mw: Floats
    reference_mw: Floats
    correction_mw: Floats

    @classmethod
    def at_rest(cls, power_mw: Floats, correction_mw: Floats, error_mw: float) -> "Motion":
        scalars = np.zeros(1, _SCALARS)
        scalars["integral_mw"] = scalars["estimate_mw"] = error_mw
        return cls(scalars, power_mw.copy(), power_mw.copy(), correction_mw.copy())

    def copy(self) -> "Motion":
        return Motion(*(array.copy() for array in self))


def machines(study: Study, movers: Ints, p_mw: Floats, on: Bools) -> Machines:
    settings, units, nominal_hz = study.dynamics, study.grid.units, study.dynamics.frequency_hz
    capacity_mw = units.max_mw.clip(min=0)
    inertia = np.where(
        np.isnan(units.inertia_mws), settings.inertia_s * capacity_mw, units.inertia_mws
    )
    usual_ramp = settings.ramp_share_per_min * np.maximum(
        units.max_mw - units.min_mw.clip(max=0), 1e-9
    )
    unstated = np.isinf(units.ramp_mw_per_min) & units.in_agc
    ramp_mw_per_s = np.where(unstated, usual_ramp, units.ramp_mw_per_min) / 60
    governed_mw = capacity_mw * (inertia > 0)
    load_mw = study.load_mw.clip(min=0).sum(axis=1)
    natural = (on @ governed_mw / settings.droop + settings.load_damping * load_mw) / nominal_hz
    change_mw = np.abs(p_mw - np.roll(p_mw, 1, axis=0)) * (on & np.roll(on, 1, axis=0))
    ramp_s = (change_mw / ramp_mw_per_s).max(axis=1).clip(settings.schedule_ramp_s, 3600)
    return Machines(
        on=np.ascontiguousarray(on[:, movers]),
        min_mw=np.ascontiguousarray((study.fleet.min_mw * on)[:, movers]),
        max_mw=np.ascontiguousarray((study.fleet.max_mw * on)[:, movers]),
        governed_mw=governed_mw[movers],
        inertia_mws=inertia[movers],
        ramp_mw_per_s=ramp_mw_per_s[movers],
        schedule_ramp_s=ramp_s,
        bias_mw_per_hz=np.full(len(on), settings.bias_mw_per_hz)
        if settings.bias_mw_per_hz
        else natural,
        site_max_mw=study.sites.capacity_mw,
        ties=np.isin(study.grid.buses.number, settings.tie_buses).astype(float),
        shed_below_hz=np.array(settings.shed_below_hz, dtype=float),
        interconnection_mw=float(
            settings.interconnection_mw or INTERCONNECTION_PER_PEAK * load_mw.max()
        ),
        frequency_hz=nominal_hz,
        inertia_s=settings.inertia_s,
        load_damping=settings.load_damping / nominal_hz,
        response_per_hz=1 / (settings.droop * nominal_hz),
        dead_band_hz=settings.dead_band_hz,
        lag_s=settings.lag_s,
        agc=settings.agc,
        agc_period_s=settings.agc_period_s,
        agc_gain=settings.agc_gain,
        agc_integral_s=settings.agc_integral_s,
        operator_delay_s=settings.operator_delay_s,
        shed_share=settings.shed_share,
        shed_delay_s=settings.shed_delay_s,
        restore_after_s=settings.restore_after_s,
        collapse_hz=settings.collapse_hz,
        steps_per_s=settings.steps_per_s,
    )
