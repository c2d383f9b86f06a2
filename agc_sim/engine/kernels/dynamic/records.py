"""What the arrays of the dynamics hold, beyond those in ``scenarios.dynamics.kernels``.

Frequencies are deviations from nominal. A unit's row is its position among the regulating units.
"""

from typing import NamedTuple

import numpy as np

from agc_sim.engine.kernels.common.records import Manual
from scenarios.arrays import Bools, Floats, Ints
from scenarios.dynamics.kernels.records import SWING_SETTINGS, SWINGING_AREA
from scenarios.records import Table, fields

# What holds for one hour and one state of the grid

SETTINGS = fields(  # docs/dynamics.md describes most of these
    SWING_SETTINGS,
    hour=np.int64,
    previous_hour=np.int64,
    schedule_ramp_s=float,
    ramp_from_s=float,  # the second of the hour at which that begins
    steps_per_s=np.int64,
    samples_per_s=np.int64,
    has_inertia=bool,
    # The control centre
    agc=bool,
    is_by_area=bool,
    agc_period_s=np.int64,  # 0 for continuous control
    delay_s=float,
    operator_delay_s=np.int64,
    # The relays
    shed_share=float,
    shed_delay_s=float,
    restore_after_s=np.int64,
)
AREA = fields(
    SWINGING_AREA,
    first=np.int64,  # Its units are ``Machines.by_area[first:last]``.
    last=np.int64,
    is_live=bool,
    has_ties=bool,  # to other areas, or to the interconnection
    tie_buses=np.int64,  # those to the interconnection that are live
    own_inertia=float,  # MW·s/Hz
    all_inertia=float,  # with that of its share of the interconnection
    damping_per_hz=float,  # of its load
    damping_mw_per_hz=float,  # whatever its load
    bias_mw_per_hz=float,
    scheduled_mw=float,  # its net export
    previous_scheduled_mw=float,
    trip_below_hz=float,  # where the first of its units trips
)
MACHINE = fields(
    is_connected=bool,
    is_switching=bool,  # The schedule starts or stops it in this hour.
    min_mw=float,  # 0 unless it runs, as are the next three
    max_mw=float,
    inertia=float,  # MW·s/Hz
    response_mw_per_hz=float,
    ramp_mw_per_s=float,
)


class Machines(NamedTuple):
    settings: Table  # [1] SETTINGS
    areas: Table  # [area] AREA
    units: Table  # [unit] MACHINE
    governors: Table  # [unit] GOVERNOR
    by_area: Ints  # the units, area by area
    bus_area: Ints
    site_area: Ints
    synchronising: Floats  # [area, area] MW/s of export, per Hz
    tie_damping: Floats  # [area, area] MW of export, per Hz
    shed_below_hz: Floats  # [stage]


class AgcInputs(NamedTuple):
    """What the AGC has beside the set points."""

    feed_forward_mw: Floats  # [hour, area] the generation known to be lost, less the load
    not_fed_forward_mw: Floats  # [hour] what is known to be lost, and is left to the ACE
    unit_is_available: Bools  # [any unit] as far as is known
    is_bypassed: bool  # The set points are a controller's own.
    are_operators: bool  # The set points are the operator's.
    has_operator: bool


METER_NOISE = fields(frequency_hz=float, interchange_mw=float, is_lost=bool)


class Noise(NamedTuple):
    """A kind that the study does not have is empty."""

    load: Floats  # [second + 1, area] a share of its load
    outside: Floats  # [second + 1] a share of the interconnection's size
    meters: Table  # [second, area] METER_NOISE


# The state

SYSTEM_STATE = fields(
    beyond_reserves_s=np.int64,  # how long the reserves have fallen short, up or down
    operator_waits_s=np.int64,  # the same, with the load that the relays have shed counted in
    within_reserves_s=np.int64,  # the length of the present break in the first
    operator_rests_s=np.int64,  # and in the second
)
WATCH = fields(  # what is followed of an area's frequency and ACE
    mean_ace_mw=float,  # over the last minutes
    lowest_hz=float,  # so far in the run, as are the next two
    highest_hz=float,
    rocof_hz_per_s=float,
    dip_hz=float,  # the lowest in the latest second
    below_stage_s=float,  # how long it has been below the next stage of shedding
    calm_s=np.int64,  # how long it has been near enough to nominal to restore load
    stage=np.int64,  # how many stages of load the relays have shed
)
READING = fields(deviation_hz=float, interchange_mw=float)
METER = fields(  # what the control centre sees of an area
    deviation_hz=float,
    interchange_mw=float,
    scheduled_mw=float,
    ace_mw=float,
    ace_before_mw=float,
    false_hz=float,  # added by the script, as is the next
    false_mw=float,
    is_frozen=bool,
)
CONTROLLER = fields(
    gain=float,
    integral_s=float,
    integral_mw=float,
    estimate_mw=float,  # its output: the error that it believes in
    # How far its units are from doing what it asked
    unmet_mw=float,  # beyond their limits
    coming_mw=float,  # what their ramps will soon deliver
    can_rise=bool,  # Some unit could go up faster and further.
    can_fall=bool,
)
JOINT = -1  # Each area has a controller, and the last one is for all together.
UNIT_STATE = fields(
    power_mw=float,  # of its turbine
    reference_mw=float,  # of its governor
    correction_mw=float,  # the last one asked of it
    dashpot_mw=float,  # the states of its four stages
    valve_mw=float,
    chest_mw=float,
    turbine_mw=float,
)
UNIT_POWERS = ("power_mw", "dashpot_mw", "valve_mw", "chest_mw", "turbine_mw")


class DynamicState(NamedTuple):
    system: Table  # [1] SYSTEM_STATE
    swings: Table  # [area] SWING
    watches: Table  # [area] WATCH
    meters: Table  # [area] METER
    on_the_way: Table  # [slot, area] READING, a ring of the latest
    controllers: Table  # [area + 1] CONTROLLER
    units: Table  # [unit] UNIT_STATE


# The output

SECOND = fields(  # of all areas together. The first four hold at its start.
    deviation_hz=float,  # of the centre of inertia
    ace_mw=float,
    interchange_mw=float,
    noise_mw=float,  # in the load
    mileage_mw=float,
    has_deficit=bool,
)
SAMPLE = fields(
    deviation_hz=float,
    interchange_mw=float,
    scheduled_mw=float,
    ace_mw=float,
    measured_ace_mw=float,
    turbines_mw=float,
    stage=np.int32,  # in the first sample of each second: at that second's end
    is_live=bool,
)


class DynamicOutput(NamedTuple):
    seconds: Table  # [second of the run] SECOND
    samples: Table  # [sample of the run, area] SAMPLE
    set_points_mw: Floats  # [step, unit] in the shape of Steps.unit_mw


class DynamicInputs(NamedTuple):
    """What ``advance_dynamic`` needs beyond the ``Inputs``."""

    first_s: int  # The run began then, and its arrays by second count from there.
    machines: Machines
    agc_inputs: AgcInputs
    errors_mw: Floats  # [second of the run + 1, site]
    noise: Noise
    state: DynamicState
    manual: Manual
    output: DynamicOutput
