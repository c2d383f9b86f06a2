"""Play trips from rest, each until the frequency has passed its extremes."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats, Ints, inner, kernel
from scenarios.dynamics.kernels.records import BALANCE, GOVERNOR, SWING, SWINGING_AREA
from scenarios.dynamics.kernels.swing import find_rates, finish_step
from scenarios.dynamics.kernels.turbines import DRIVE, bring_to_rest, load_bundles, new_bundles
from scenarios.records import Table, fields

FALL_HZ, RISE_HZ, ROCOF = range(3)  # the extremes, each as a size
# A trip is over once, for so long, no area has had a new extreme or swung against another.
_QUIET_S = 15.0
_DIED_DOWN = 0.05  # of the widest swing
LONGEST_S = 600
_SHORTEST_STEP_S = 2e-4
_STEP_TIMES_RATE = 0.5  # as in the simulator
# That may take shorter steps for the sake of another hour, so each trip is played with both.
_STEP_SHARES = (1.0, 0.4)

RESPONDER = fields(  # a governor with its turbine, of any size
    GOVERNOR,
    DRIVE,
    area=np.int64,
    opening_hz_per_s=float,  # Times its response, these four give MW/s and MW.
    closing_hz_per_s=float,
    up_hz=float,
    down_hz=float,
    response_mw_per_hz=float,
    power_mw=float,
    dashpot_mw=float,
    valve_mw=float,
    chest_mw=float,
    turbine_mw=float,
)


class Aftermath(NamedTuple):
    """What some trips lose, and what they leave. Each field is linear in a schedule's decisions."""

    lost_mw: Floats  # [trip, area] below 0 where a load is lost
    inertia: Floats  # [trip, area] MW·s/Hz, with that of the interconnection
    damping_mw_per_hz: Floats  # [trip, area] of the load
    outside_mw: Floats  # [trip, area] its share of the interconnection's size
    response_mw_per_hz: Floats  # [trip, responder]


class Couplings(NamedTuple):
    """How each trip leaves the areas tied together."""

    leader: Ints  # [trip, area] as in SWINGING_AREA
    synchronising: Floats  # [trip, area, area] as in TiedAreas, as is the next
    tie_damping: Floats
    longest_step_s: Floats  # [trip]


class _System(NamedTuple):
    settings: Table
    areas: Table
    synchronising: Floats
    tie_damping: Floats


@kernel
def play_trips(
    settings: Table, responders: Table, aftermath: Aftermath, couplings: Couplings
) -> Floats:
    """[trip, extreme, area]. It writes to the first two. ``responders`` go area by area."""
    trips, area_count = aftermath.lost_mw.shape
    extremes = np.zeros((trips, 3, area_count))
    areas = np.zeros(area_count, SWINGING_AREA)
    bundles = new_bundles(area_count, len(responders))
    positions = np.arange(len(responders))
    for trip in range(trips):
        system = _System(
            settings, areas, couplings.synchronising[trip], couplings.tie_damping[trip]
        )
        balances = np.zeros(area_count, BALANCE)
        _set_areas(aftermath, couplings.leader[trip], trip, system, balances)
        _size_responders(aftermath.response_mw_per_hz[trip], responders)
        step_s = min(couplings.longest_step_s[trip], _step_s(areas, responders, balances))
        for share in _STEP_SHARES:
            _load_responders(responders, positions, bundles, balances)
            found = np.zeros((3, area_count))
            _play(system, bundles, balances, np.zeros(area_count, SWING), share * step_s, found)
            np.maximum(extremes[trip], found, extremes[trip])
    return extremes


@inner
def _set_areas(
    aftermath: Aftermath, leader: Ints, trip: int, system: _System, balances: Table
) -> None:
    system.settings[0].has_followers = False
    for number, area in enumerate(system.areas):
        area.leader = leader[number]
        area.outside_mw = aftermath.outside_mw[trip, number]
        area.per_inertia = 1 / aftermath.inertia[trip, number] if area.leader == number else 0.0
        system.settings[0].has_followers |= area.leader != number
        balances[number].infeed_mw = -aftermath.lost_mw[trip, number]
        balances[number].damping_mw_per_hz = aftermath.damping_mw_per_hz[trip, number]


@inner
def _size_responders(response_mw_per_hz: Floats, responders: Table) -> None:
    """Their powers count from the dispatch."""
    for position, responder in enumerate(responders):
        size = response_mw_per_hz[position]
        responder.response_mw_per_hz = size
        responder.opening_mw_per_s = size * responder.opening_hz_per_s
        responder.closing_mw_per_s = size * responder.closing_hz_per_s
        responder.ceiling_mw = size * responder.up_hz
        responder.floor_mw = -size * responder.down_hz
        bring_to_rest(responder, 0.0)


@inner
def _load_responders(responders: Table, positions: Ints, bundles: Table, balances: Table) -> None:
    first = 0
    used = 0
    for area, balance in enumerate(balances):
        last = first
        while last < len(responders) and responders[last].area == area:
            last += 1
        members = positions[first:last]
        count, _ = load_bundles(
            members, responders, responders, responders, responders, bundles[used:]
        )
        balance.first_bundle = used
        balance.last_bundle = used + count
        used += count
        first = last


@inner
def _step_s(areas: Table, responders: Table, balances: Table) -> float:
    """For how fast the damping, or the valves, can act on an area's inertia."""
    per_s = 0.0
    for number, area in enumerate(areas):
        valves = 0.0
        for each in responders:
            prompt_share = abs(each.dashpot_share * each.turbine_share) * (each.area == number)
            valves += each.response_mw_per_hz * each.valve_per_s * prompt_share
        by_damping = balances[number].damping_mw_per_hz * area.per_inertia
        per_s = max(per_s, by_damping, np.sqrt(max(valves, 0.0) * area.per_inertia))
    return max(_STEP_TIMES_RATE / per_s, _SHORTEST_STEP_S)


@inner
def _play(
    system: _System, bundles: Table, balances: Table, swings: Table, step_s: float, extremes: Floats
) -> None:
    time_s = 0.0
    until_s = _QUIET_S
    widest_hz = 0.0
    while time_s < min(until_s, LONGEST_S):
        find_rates(system, swings, 0.0, step_s, balances)
        finish_step(system, bundles, balances, 0.0, 0.0, step_s, swings)
        time_s += step_s
        for area, swing in enumerate(swings):
            hz = swing.deviation_hz
            apart_hz = abs(hz - swings[0].deviation_hz)
            widest_hz = max(widest_hz, apart_hz)
            is_new = hz < -extremes[FALL_HZ, area] or hz > extremes[RISE_HZ, area]
            if is_new or apart_hz > _DIED_DOWN * widest_hz:
                until_s = time_s + _QUIET_S
            extremes[FALL_HZ, area] = max(extremes[FALL_HZ, area], -hz)
            extremes[RISE_HZ, area] = max(extremes[RISE_HZ, area], hz)
            extremes[ROCOF, area] = max(extremes[ROCOF, area], abs(balances[area].hz_per_s))
            if abs(hz) >= system.settings[0].collapse_hz:
                return
