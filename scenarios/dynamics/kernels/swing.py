"""The swing equation: each area's frequency, and the power over its ties.

The method is Heun's, but its second half already uses the ties' new power. That keeps it from
feeding the oscillations between areas, which have little damping of their own.
"""

from scenarios.arrays import Floats, inner
from scenarios.dynamics.kernels.arithmetic import clip
from scenarios.dynamics.kernels.records import TiedAreas
from scenarios.dynamics.kernels.turbines import Instant, outside_dead_band, step_turbines
from scenarios.records import Record, Table


@inner
def find_rates(system: TiedAreas, swings: Table, part: float, dt: float, balances: Table) -> None:
    """``part`` of the way through the second, and from them the prediction for a step."""
    settings = system.settings[0]
    if settings.has_followers:
        _follow_leaders(system.areas, balances, part, swings)
    for number, area in enumerate(system.areas):
        swing = swings[number]
        balance = balances[number]
        hz = swing.deviation_hz
        tie_mw = swing.tie_mw
        for other in range(len(swings) if settings.has_tie_damping else 0):
            tie_mw += system.tie_damping[number, other] * swings[other].deviation_hz
        balance.surplus_mw = _surplus_mw(balance, part, swing.turbines_mw, hz)
        from_outside_mw = outside_mw(settings, area, balance, part, swing.outside_response, hz)
        balance.hz_per_s = (balance.surplus_mw + from_outside_mw - tie_mw) * area.per_inertia
        balance.outside_per_s = _outside_per_s(settings, swing.outside_response, hz)
        balance.ahead_hz = hz + dt * balance.hz_per_s
        balance.mean_hz = hz + dt / 2 * balance.hz_per_s


@inner
def _follow_leaders(areas: Table, balances: Table, part: float, swings: Table) -> None:
    """An area with no inertia exports just its surplus, and its leader takes up the change."""
    for number, area in enumerate(areas):
        if area.leader != number:
            swing = swings[number]
            swing.deviation_hz = swings[area.leader].deviation_hz
            surplus_mw = _surplus_mw(balances[number], part, swing.turbines_mw, swing.deviation_hz)
            swings[area.leader].tie_mw -= surplus_mw - swing.tie_mw
            swing.tie_mw = surplus_mw


@inner
def _surplus_mw(balance: Record, part: float, turbines_mw: float, hz: float) -> float:
    infeed_mw = balance.infeed_mw + part * balance.infeed_rise_mw
    damping_mw_per_hz = balance.damping_mw_per_hz + part * balance.damping_rise_mw_per_hz
    return float(turbines_mw + infeed_mw - damping_mw_per_hz * hz)


@inner
def outside_mw(
    settings: Record, area: Record, balance: Record, part: float, response: float, hz: float
) -> float:
    """The surplus of the area's share of the interconnection."""
    noise_mw = balance.outside_noise_mw + part * balance.outside_noise_rise_mw
    return float(area.outside_mw * (response - settings.damping_per_hz * hz) - noise_mw)


@inner
def _outside_per_s(settings: Record, response: float, hz: float) -> float:
    wanted = -settings.response_per_hz * outside_dead_band(hz, settings.dead_band_hz)
    return float((wanted - response) * settings.governors_per_s)


@inner
def tie_mw_per_s(synchronising: Floats, balances: Table) -> float:
    """How fast an area's export rises in this step, from its row of the matrix."""
    rate = 0.0
    for other in range(len(balances)):
        rate += synchronising[other] * balances[other].mean_hz
    return rate


@inner
def finish_step(
    system: TiedAreas,
    bundles: Table,
    balances: Table,
    part: float,
    since_s: float,
    dt: float,
    swings: Table,
) -> None:
    """The one that ``find_rates`` began, ``since_s`` after the drives were set."""
    settings = system.settings[0]
    for number, area in enumerate(system.areas):
        swing = swings[number]
        balance = balances[number]
        ahead_hz = balance.ahead_hz
        own = bundles[balance.first_bundle : balance.last_bundle]
        now = Instant(since_s, swing.deviation_hz)
        predicted_mw, corrected_mw = step_turbines(own, now, Instant(since_s + dt, ahead_hz), dt)
        swing.turbines_mw = balance.resting_mw + corrected_mw

        if len(swings) > 1:
            swing.tie_mw += dt * tie_mw_per_s(system.synchronising[number], balances)
        tie_mw = swing.tie_mw
        for other in range(len(swings) if settings.has_tie_damping else 0):
            tie_mw += system.tie_damping[number, other] * balances[other].ahead_hz

        response = swing.outside_response + dt * balance.outside_per_s
        surplus_mw = _surplus_mw(balance, part + dt, balance.resting_mw + predicted_mw, ahead_hz)
        surplus_mw += outside_mw(settings, area, balance, part + dt, response, ahead_hz)
        hz = balance.mean_hz + dt / 2 * (surplus_mw - tie_mw) * area.per_inertia
        swing.deviation_hz = clip(hz, -settings.collapse_hz, settings.collapse_hz)
        both_ends = balance.outside_per_s + _outside_per_s(settings, response, ahead_hz)
        swing.outside_response += dt / 2 * both_ends
