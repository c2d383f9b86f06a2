"""What the arrays hold that pass between Python and the kernels.

``hour`` is an hour of the schedule. A run can be longer, and then the schedule repeats:
``ModelArrays.run_hours`` says which hour of the schedule holds in each hour of the run. Under
real-time dispatch, the arrays have two such "hours": the last interval and this one.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from agc_sim.engine.kernels.common.ac_records import AcArrays
from agc_sim.engine.kernels.common.quantities import AC_TOTALS, QUANTITIES, SUMMED
from scenarios.arrays import Bools, Floats, Ints
from scenarios.records import Record, Table, fields

Codes: TypeAlias = NDArray[np.int8]

VIOLATION_MW = 1e-3  # A flow counts as over its rating from here on.
ROUNDING_MW = 1e-4  # A mismatch as small as this is the solver's, and a unit takes it up.
STORE_DEAD_BAND = 0.01  # The operator leaves a store within this share of its scheduled energy.
BLOCK_STEPS = 60  # The most steps that are solved and checked together.


# The model: what is fixed

RUN_HOUR = fields(
    hour=np.int64,
    previous_hour=np.int64,  # the one that the schedule ramps from, with dynamics
)
BUS = fields(
    shunt_mw=float,
    transfer_mw=float,  # net infeed from DC lines
    export_mw=float,  # what they take to places outside the grid
    error_site=np.int64,  # that of its area's load error, or -1 if none falls on it
    is_tie=bool,
    ptdf_row=np.int64,  # -1 where nothing is ever injected
)
UNKNOWN = -1
UNIT = fields(
    bus=np.int64,
    is_linked=bool,  # It is an end of a link whose other end is in the grid too.
    startup_cost=float,
    shutdown_cost=float,
    ramp_mw_per_s=float,  # without dynamics; infinite if there is no limit
    initial_status=np.int64,  # before the run: 1 on, 0 off, or UNKNOWN
)
COST_PIECE = fields(  # A running unit's cost for an hour is that of its highest piece.
    quadratic=float,
    slope=float,
    intercept=float,
)
SITE = fields(
    is_plant=bool,  # False for an area's load error
    is_curtailable=bool,
    bus=np.int64,
    capacity_mw=float,
)


class Protection(NamedTuple):
    """Loadings are shares of the rating. A stage that does not exist is infinite."""

    delay_s: float = np.inf
    pickup: float = 1.0
    instant_above: float = np.inf
    reset_s: float = 0.0


class Prices(NamedTuple):
    """As in the study."""

    lost_load: float
    overload: float
    imbalance: float
    curtailment: float
    overgeneration: float
    mileage: float
    lasting_imbalance: float
    unavailable_reserve: float
    premium: float


class ModelArrays(NamedTuple):
    run_hours: Table  # [hour of the run] RUN_HOUR
    load_mw: Floats  # [hour, bus]
    buses: Table  # [bus] BUS
    sites: Table  # [site] SITE
    units: Table  # [unit] UNIT
    costs: Table  # [unit, piece] COST_PIECE
    ptdf: Floats  # [ptdf_row, branch] with every branch in service


# The plan: what was scheduled

PLANNED_HOUR = fields(
    surplus_mw=float,  # what the schedule leaves unbalanced on the whole grid
    sheddable_mw=float,  # all positive loads
    total_low_mw=float,  # the bounds on the total error
    total_high_mw=float,
    energy_cost=float,
    reserve_cost=float,
    may_switch=bool,  # Some unit starts or stops.
    has_units_off=bool,  # that could be started
)
PLANNED_UNIT = fields(
    is_on=bool,
    position=np.int32,  # among the regulating units, or -1
    energy_cost=float,
)
PLANNED_SITE = fields(
    forecast_mw=float,
    cap_mw=float,  # infinite if there is none
    share_not_curtailed=float,  # below 1 only in schedules saved before there were caps
    scheduled_mw=float,  # its output at the forecast
    low_mw=float,  # the bounds on the error that passes the cap
    high_mw=float,
)
RESERVE = fields(  # the corrections that a unit's reserves and limits allow
    lowest_mw=float,
    highest_mw=float,
)


class PlanArrays(NamedTuple):
    """A regulating unit is a store, or holds reserve in some hour. Under manual control, any."""

    hours: Table  # [hour] PLANNED_HOUR
    sites: Table  # [hour, site] PLANNED_SITE
    units: Table  # [hour, unit] PLANNED_UNIT
    dispatch_mw: Floats  # [hour, unit]
    flows_mw: Floats  # [hour, branch] with every branch in service
    regulating: Ints  # [regulating unit] its number among all units
    reserves: Table  # [hour, regulating unit] RESERVE
    unit_ptdf: Floats  # [regulating unit, branch]


# The state: what changes

OUT = 0  # lost to an outage
CONNECTED = 1
OPENED = 2  # lost only because of what the strategy opened


class GridArrays(NamedTuple):
    """The grid as it now is. A status is OUT, CONNECTED or OPENED."""

    bus_status: Codes
    load_status: Codes  # [bus]
    unit_status: Codes
    site_status: Codes
    has_openings: bool
    has_other_loads: bool  # Some load is out, has stepped or is shed.
    load_step_mw: Floats  # [bus] added to its load
    shed_mw: Floats  # [bus] the most that actions shed
    load_error_mw: Floats  # [bus] its load above the forecast, which they can shed too
    transfer_mw: Floats  # [bus] net infeed from the DC lines that still run
    branch_is_live: Bools
    rating_mw: Floats  # [branch]
    open_branches: Ints  # those that are out and would otherwise carry a flow
    lodf: Floats  # [open branch, branch]
    site_ptdf: Floats  # [site, branch] with every branch in service


OFF_TABLE = 0  # The table has no row for these outages, or they are not known as they are.
ON_TABLE = 1
GUARANTEED = 2  # With errors within their bounds, no line can be over its rating.


ROW = fields(  # of a lookup table. The first three are positions in ``SetPoints.vectors``.
    d_up=np.int64,
    d_down=np.int64,
    offset=np.int64,
    shift_mw=float,
)
NO_ROW = -1


class SetPoints(NamedTuple):
    """What the control centre asks of the units, as rows of a lookup table.

    The rows in force add their offsets and shifts, and the last one gives the participation
    factors. Where an array has one hour, that stands for all.
    """

    table: Table  # [hour, row] ROW
    vectors: Floats  # [vector, unit]
    in_force: Ints  # [hour, any number] rows, followed by any NO_ROW


OVERLOAD = 0  # the kinds of episode
DEFICIT = 1
CURTAILMENT = 2
OVERGENERATION = 3
DISCONNECTED = 4
EPISODE_KINDS = 5  # of which a run has one at a time
VOLTAGE = 5

EPISODE = fields(  # an unbroken spell of one kind of harm
    is_open=bool,
    kind=np.int8,
    branch=np.int32,  # of an overload; or the bus, of a voltage
    start_s=np.int64,
    end_s=np.int64,
    peak_mw=float,  # of a voltage, per unit beyond its limit
    energy_mwh=float,
    worst_pu=float,  # the voltage then
)
RELAY = fields(
    has_picked_up=bool,
    since_s=np.int64,  # as if there had been no break
    dropped_s=np.int64,  # when it last dropped back
)


STORE = fields(
    unit=np.int64,
    energy_mwh=float,
    efficiency=float,
    stored_mwh=float,
    free_from_mwh=float,  # Between these two, its energy does not narrow its present limits.
    free_to_mwh=float,
    has_news=bool,  # It has run empty or full, and that is not yet logged.
    reported_mwh=float,  # what it held when that was last logged; NaN once it has moved away
)


class Monitoring(NamedTuple):
    """What is followed from one step to the next."""

    overloads: Table  # [branch] EPISODE
    amounts: Table  # EPISODE: one for each other kind, and in AC then one for each bus
    relays: Table  # [branch] RELAY


# Manual control: actions, the operator, and ramps without dynamics

RESERVES = 0  # The reach of the set points: they keep within the reserves,
ASKED = 1  # or go beyond as far as they ask,
ANY = 2  # or may use all of each unit's range.
ADDED = 3  # Each unit's ``added_mw`` comes on top of the set points, and widens its reserves.

MANUAL_STATUS = fields(
    reach=np.int64,
    needs_orders=bool,  # Then ASKED and ADDED do not widen the reserves.
    # The operator
    delay_s=float,  # infinite if there is none
    direction=np.int64,  # of the present spell beyond the reserves: 1 short, -1 in surplus, or 0
    since_s=float,  # as if there had been no break
    last_direction=np.int64,  # of the spell before, as are the next two
    last_since_s=float,
    ended_s=np.int64,
    reset_s=np.int64,
    beyond_reserves_mw=float,
    is_engaged=bool,  # It follows this spell from step to step, and it alone ends it.
    reviewed_until_s=np.int64,
    covered_mw=float,  # what its own set points cover
    is_steering=bool,  # Some unit's dispatch is shifted, for the stores' energy.
    is_refilling=bool,  # That is the operator's doing, and ends if a strategy takes over.
    steered_hour=np.int64,  # of the run, in which the stores were last looked at
    # The ramps
    period_s=np.int64,  # the control period, or 0
    ramps_bind=bool,
    moved_s=np.int64,  # the start of the latest step
    sudden_s=np.int64,  # the time of the latest change to the grid, or to what is shed
    need_mw=float,  # of all units together, over their dispatch, before any error
    need_before_mw=float,
    has_new_errors=bool,  # in the latest step
    error_changed_s=np.int64,
)
MANUAL_UNIT = fields(
    held_mw=float,  # the correction at which the script holds it, or NaN
    added_mw=float,  # by a learning agent
    ordered_mw=float,  # the order in force, which shifts both ends of its reserves
    steering_mw=float,  # the shift of its dispatch in this hour, for the stores' energy
    previous_steering_mw=float,
    offset_mw=float,  # its output less its dispatch, without dynamics
    from_mw=float,  # the same in the step before
    is_ramping=bool,
    was_ramping=bool,
)
SITE_LIMIT = fields(
    cap_mw=float,
    released_mw=float,  # the most that the operator takes of what the schedule withholds
)
SITE_ERROR = fields(  # as it reaches the grid; NaN while the site is not connected
    now_mw=float,
    before_mw=float,
)
RANGE = fields(min_mw=float, max_mw=float)
MERIT = fields(  # a piece of a unit's range
    unit=np.int64,
    from_mw=float,
    to_mw=float,
    price=float,
)


class Manual(NamedTuple):
    """The first five change in a run."""

    status: Table  # [1] MANUAL_STATUS
    units: Table  # [unit] MANUAL_UNIT
    is_started: Bools  # [unit] It runs outside the schedule.
    sites: Table  # [site] SITE_LIMIT
    errors: Table  # [site] SITE_ERROR, with a control period
    ranges: Table  # [hour, unit] RANGE
    merit: Table  # MERIT, by rising price
    scheduled_mwh: Floats  # [hour + 1, store] by the original schedule


# The output

# The quantities come first in both, so that a kernel can also go through them by position.
STEP = fields(**{each.field: float for each in QUANTITIES}, start_s=np.int64, end_s=np.int64)
TOTALS = fields(
    **{each.total: float for each in SUMMED},
    loss_of_load_h=float,
    overload_h=float,
    off_table_s=float,
    unserved_mwh=float,
    operating_cost=float,
    charges=float,  # a part of that
    **dict.fromkeys(AC_TOTALS, float),
)

# A pattern is an injection at many buses whose shape holds for an hour.
LOST = 0  # what outages and load steps change
LOADS = 1  # the positive loads, which are shed in proportion
INFEEDS = 2  # all that feeds in except wind and solar
DRAWS = 3  # all that draws power except the loads
LOAD_RAMP = 4  # with dynamics: this hour's loads less the previous hour's
PATTERNS = 5
AREA_PATTERNS = 3  # With dynamics, each area adds so many more.


class Steps(NamedTuple):
    """Consecutive steps. The injections are the schedule's, plus the last three parts.

    ``unit_mw`` has a column for every unit, so that it fits any plan. The first ones are used.
    """

    table: Table  # [step] STEP
    quantities: Floats  # [step, quantity] a view of the same
    unit_mw: Floats  # [step, regulating unit] its output less its dispatch
    site_mw: Floats  # [step, site] its output less what was scheduled
    pattern_weights: Floats  # [step, pattern]


class Row(NamedTuple):
    """One of those steps."""

    step: Record
    unit_mw: Floats
    site_mw: Floats
    pattern_weights: Floats


class Output(NamedTuple):
    """Where a kernel writes. Unless it keeps them, each block of steps overwrites the last."""

    steps: Steps
    keeps_steps: bool
    flows_mw: Floats  # [step, branch]; empty if flows are not kept
    episodes: Table  # EPISODE, those that have ended


class Inputs(NamedTuple):
    """What a kernel is called with, with or without dynamics."""

    model: ModelArrays
    plan: PlanArrays
    grid: GridArrays
    set_points: SetPoints
    coverage: Codes  # [hour] OFF_TABLE, ON_TABLE or GUARANTEED
    protection: Protection
    prices: Prices
    monitoring: Monitoring
    stores: Table  # [store] STORE; empty where their energy is not followed
    ac: AcArrays
    output: Output
    totals: Table  # [hour of the run] TOTALS
    sums: Any = None  # [hour of the run, total] a view of the same, which a kernel makes


REACHED = 0  # why a kernel stops
OUTPUT_FULL = 1
TRIPPED = 2
COLLAPSED = 3
CALLS_OPERATOR = 4
STORE_AT_LIMIT = 5
UNDER_FREQUENCY = 6
STORE_OFF_SCHEDULE = 7
NEEDS_POWER_FLOW = 8

PROGRESS = fields(  # of one call
    stop=np.int64,
    time_s=np.int64,
    steps_kept=np.int64,
    episodes_ended=np.int64,
    episodes_open=np.int64,
    tripped_branch=np.int64,
    tripped_loading=float,
    run_hour=np.int64,
    hour=np.int64,
    follows_a_line=bool,  # Some line is overloaded, or its relay has picked up.
    wakes_operator=bool,  # An overload in this step is the operator's to look at first.
)


class Stop(NamedTuple):
    """Why and when a kernel stopped, and how much of the output it filled."""

    reason: int  # REACHED, or one of the constants after it
    time_s: int
    steps_kept: int
    episodes_ended: int
    episodes_open: int
    tripped_branch: int
    tripped_loading: float
