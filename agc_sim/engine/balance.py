"""Kernels for the plant: what units, sites and loads do when a strategy asks for a correction.

``settled`` gives the state in which the AGC comes to rest, and ``transient`` the way there. They
share a file because they share the plant's rules, and Numba's cache does not see across files.
"""

from typing import Any, NamedTuple

import numpy as np

from agc_sim.engine import layout as at
from agc_sim.engine.layout import Live, Schedule, Steps
from agc_sim.engine.machines import (
    ACE,
    CALM_HZ,
    COMING_S,
    FREQUENCY,
    GREATEST,
    INTERCHANGE,
    LEAST,
    MILEAGE,
    OPERATOR_RAMP_S,
    RATE,
    SERIES,
    STAGE,
    Context,
    Control,
    Machines,
    Motion,
)
from scenarios.arrays import Bools, Floats, Ints, inner, kernel
from scheduler.table import Rows


class _Hour(NamedTuple):
    surplus_mw: float  # before any error or correction
    sheddable_mw: float
    disconnected_mw: float


@inner
def _load(s: Schedule, live: Live, hour: int, bus: int) -> float:
    return float(s.load_mw[hour, bus] + live.stepped_mw[bus]) if live.loads[bus] else 0.0


@kernel
def _changed_buses(live: Live) -> Ints:
    buses, count = np.empty(len(live.loads), dtype=np.int64), 0
    for bus in range(len(buses)):
        if not live.loads[bus] or live.stepped_mw[bus] != 0:
            buses[count], count = bus, count + 1
    return buses[:count]


@inner
def _losses(s: Schedule, live: Live, changed: Ints, hour: int, lost: Floats) -> _Hour:
    """Write into ``lost[bus]`` how the outages change the scheduled injections."""
    surplus, sheddable, disconnected = s.surplus_mw[hour], s.sheddable_mw[hour], 0.0
    for bus in changed:
        scheduled, load = s.load_mw[hour, bus], _load(s, live, hour, bus)
        lost[bus] = scheduled - load
        sheddable += max(load, 0.0) - max(scheduled, 0.0)
        if not live.buses[bus]:
            lost[bus] += s.shunt_mw[bus] - s.transfer_mw[bus]
            disconnected += max(scheduled + live.stepped_mw[bus], 0.0) + max(s.shunt_mw[bus], 0.0)
        surplus += lost[bus]
    for unit in range(len(live.units)):
        if not live.units[unit]:
            lost[s.unit_bus[unit]] -= s.p_mw[hour, unit]
            surplus -= s.p_mw[hour, unit]
    for site in range(len(live.sites)):
        if not live.sites[site] and s.site_bus[site] >= 0:
            lost[s.site_bus[site]] -= s.wind_mw[hour, site]
            surplus -= s.wind_mw[hour, site]
    return _Hour(surplus, sheddable if sheddable > 1e-9 else 0.0, disconnected)


@inner
def _ask(rows: Rows, movers: Ints, hour: int, error_mw: float, weight: float, out: Floats) -> None:
    """Add ``weight`` times the table's formula to ``out[mover]``."""
    row = min(hour, len(rows.shift_mw) - 1)
    mismatch = error_mw + rows.shift_mw[row]
    offset, vector = rows.offset_mw[row], rows.d_up[row] if mismatch < 0 else rows.d_down[row]
    for mover in range(len(movers)):
        unit = np.uint64(movers[mover])  # Unsigned, to spare the test for a negative index.
        out[mover] += weight * (offset[unit] - vector[unit] * mismatch)


@inner
def _share(correction: Floats, lowest: Floats, highest: Floats, need_mw: float) -> float:
    """Give what the reserves allow, spread the rest over the reserve left, return what is short."""
    short = need_mw
    for mover in range(len(lowest)):
        correction[mover] = min(max(correction[mover], lowest[mover]), highest[mover])
        short -= correction[mover]
    if abs(short) < 1e-11:
        return short
    limit, room = highest if short > 0 else lowest, 0.0
    for mover in range(len(lowest)):
        room += limit[mover] - correction[mover]
    part = min(short / room, 1.0) if room else 0.0
    for mover in range(len(lowest)):
        correction[mover] += part * (limit[mover] - correction[mover])
    return short - part * room


@inner
def _positive_loads(s: Schedule, live: Live, hour: int, shape: Floats) -> None:
    for bus in range(len(shape)):
        shape[bus] = max(_load(s, live, hour, bus), 0.0)


@inner
def _last_resort(
    s: Schedule, live: Live, hour: int, correction: Floats, sign: float, shape: Floats
) -> float:
    """Write the size of all else that feeds in (sign 1) or draws (-1), and return its sum."""
    for bus in range(len(shape)):
        fixed = sign * (s.transfer_mw[bus] - s.shunt_mw[bus]) if live.buses[bus] else 0.0
        shape[bus] = max(fixed, 0.0) + (max(-_load(s, live, hour, bus), 0.0) if sign > 0 else 0.0)
    mover = 0
    for unit in range(len(live.units)):
        output = s.p_mw[hour, unit]
        if mover < len(s.movers) and s.movers[mover] == unit:
            output, mover = output + correction[mover], mover + 1
        shape[s.unit_bus[unit]] += max(sign * output, 0.0) * live.units[unit]
    return max(shape.sum(), 1e-300)


@inner
def _beyond_reserves(
    s: Schedule,
    live: Live,
    hour: int,
    now: _Hour,
    short: float,
    weights: Floats,
    shape: Floats,
    amounts: Floats,
) -> None:
    """Step 4: shed load or curtail wind, and then turn down whatever else there is."""
    movers, sites = len(s.movers), len(s.site_bus)
    shaped, wind, sheddable = movers + sites, 0.0, now.sheddable_mw
    for site in range(sites):
        if live.sites[site] and s.site_bus[site] >= 0:
            wind += s.wind_mw[hour, site] + weights[movers + site]
        elif now.sheddable_mw:
            sheddable -= weights[movers + site]
    if short > 0:
        shed, amounts[at.DEFICIT] = min(short, max(sheddable, 0.0)), short
        _positive_loads(s, live, hour, shape[at.LOADS])
        weights[shaped + at.LOADS] = shed / now.sheddable_mw if shed else 0.0
        if short - shed > 1e-9:
            rest = _last_resort(s, live, hour, weights, -1.0, shape[at.TAKERS])
            weights[shaped + at.TAKERS] = (short - shed) / rest
        return
    cut = amounts[at.CURTAILMENT] = min(-short, wind)
    for site in range(sites):
        if cut and live.sites[site] and s.site_bus[site] >= 0:
            weights[movers + site] -= (s.wind_mw[hour, site] + weights[movers + site]) * (
                cut / wind
            )
    if -short - cut > 1e-9:
        rest = _last_resort(s, live, hour, weights, 1.0, shape[at.FEEDERS])
        weights[shaped + at.FEEDERS], amounts[at.OVERGENERATION] = (
            (short + cut) / rest,
            -short - cut,
        )


@inner
def _settle(
    s: Schedule,
    live: Live,
    rows: Rows,
    covered: Bools,
    errors_mw: Floats,
    changed: Ints,
    room: Floats,
    out: Steps,
) -> None:
    edges_s, weights, shapes, amounts, cleared = out
    (steps, sites), movers, step = errors_mw.shape, len(s.movers), 0
    lowest, highest = room[0], room[1]
    while step < steps:
        clock_hour = edges_s[step] // 3600
        hour, shape = clock_hour % len(s.p_mw), shapes[clock_hour - edges_s[0] // 3600]
        now, low, high = (
            _losses(s, live, changed, hour, shape[at.LOST]),
            s.bounds_mw[hour, 0],
            s.bounds_mw[hour, 1],
        )
        widest = 0
        for mover in range(movers):
            lowest[mover] = s.lowest_mw[hour, mover] * live.units[s.movers[mover]]
            highest[mover] = s.highest_mw[hour, mover] * live.units[s.movers[mover]]
            if highest[mover] - lowest[mover] > highest[widest] - lowest[widest]:
                widest = mover
        while step < steps and edges_s[step] < 3600 * (clock_hour + 1):
            own, error, total, withheld, inside = weights[step], 0.0, 0.0, 0.0, covered[hour]
            for site in range(sites):
                mw, taken = errors_mw[step, site], s.taken[hour, site]
                own[movers + site] = taken * mw * live.sites[site]
                error, total = error + own[movers + site], total + mw
                withheld += (1 - taken) * (s.forecast_mw[hour, site] + mw) * live.sites[site]
                inside &= (low[site] <= mw) & (mw <= high[site])
            _ask(rows, s.movers, hour, error, 1.0, own)
            short = _share(own, lowest, highest, -now.surplus_mw - error)
            if abs(short) > at.ROUNDING_MW:
                _beyond_reserves(s, live, hour, now, short, own, shape, amounts[step])
            elif abs(short) > 1e-11 and movers and highest[widest] > lowest[widest]:
                own[widest] += short
            used = 0.0
            for mover in range(movers):
                used += abs(own[mover])
            own[movers + sites + at.LOST], cleared[step] = (
                1.0,
                inside & (low[sites] <= total <= high[sites]),
            )
            amounts[step, at.RESERVE], amounts[step, at.WITHHELD] = used, withheld
            amounts[step, at.DISCONNECTED] = now.disconnected_mw
            step += 1


@kernel
def _settled(
    schedule: Any, connected: Any, table: Any, covered: Bools, edges_s: Ints, errors_mw: Floats
) -> tuple[Floats, Floats, Floats, Bools]:
    s, live, rows = Schedule(*schedule), Live(*connected), Rows(*table)
    (steps, sites), movers = errors_mw.shape, len(s.movers)
    weights, amounts = np.zeros((steps, movers + sites + 4)), np.zeros((steps, at.AMOUNTS))
    shapes = np.zeros((edges_s[steps - 1] // 3600 - edges_s[0] // 3600 + 1, 4, len(live.loads)))
    out = Steps(edges_s, weights, shapes, amounts, np.zeros(steps, dtype=np.bool_))
    _settle(s, live, rows, covered, errors_mw, _changed_buses(live), np.empty((2, movers)), out)
    return weights, shapes, amounts, out.cleared


def settled(
    s: Schedule,
    live: Live,
    rows: Rows,
    edges_s: Ints,
    errors_mw: Floats,
    covered: Bools | None = None,
) -> Steps:
    """Steps 1 to 4 of docs/model.md, for errors [step, site]. Hours past the last one repeat.

    ``covered`` marks the hours in which these rows, in this state, are under the guarantee.
    """
    covered = np.zeros(len(s.p_mw), dtype=bool) if covered is None else covered
    # Numba takes plain tuples twice as fast as named ones.
    return Steps(edges_s, *_settled(s[:], live[:], rows[:], covered, edges_s, errors_mw))


# What follows is the plant second by second. docs/dynamics.md gives its equations.


@inner
def _blend(table: Floats, c: Context, column: int, done: float) -> float:
    """Last hour's value, ``done`` of the way to this hour's."""
    return float(table[c.before, column] + done * (table[c.hour, column] - table[c.before, column]))


@inner
def _request(
    s: Schedule,
    rows: Rows,
    control: Control,
    m: Machines,
    c: Context,
    x: Any,
    done: float,
    dropped_mw: float,
) -> float:
    """Share the AGC's output out by the strategy, within the reserves. Returns what is unmet."""
    correction = c.correction
    correction[:] = 0.0
    _ask(rows, s.movers, c.hour, x.estimate_mw, done, correction)
    if done < 1:
        _ask(rows, s.movers, c.before, x.estimate_mw, 1 - done, correction)
    lost = control.lost_mw[c.before] + done * (control.lost_mw[c.hour] - control.lost_mw[c.before])
    for i in range(len(correction)):
        c.lowest[i] = _blend(s.lowest_mw, c, i, done) * control.units[s.movers[i]]
        c.highest[i] = _blend(s.highest_mw, c, i, done) * control.units[s.movers[i]]
        correction[i] = min(max(correction[i], c.lowest[i]), c.highest[i]) * (
            m.agc or control.direct
        )
    if control.direct:  # The integrator follows, so that it can take over without a jump.
        x.estimate_mw = x.integral_mw = lost - dropped_mw - correction.sum()
    elif m.agc:
        return _share(correction, c.lowest, c.highest, lost - dropped_mw - x.estimate_mw)
    return 0.0


@inner
def _steer(
    s: Schedule, live: Live, m: Machines, c: Context, state: Motion, done: float, set_points: Floats
) -> tuple[float, bool, bool]:
    """Move each reference towards its set point, for one second.

    Returns the MW that ramps will soon deliver, and whether any unit could rise, or fall, further.
    """
    coming, can_rise, can_fall = 0.0, False, False
    for i in range(len(s.movers)):
        if live.units[s.movers[i]]:
            start, target = (
                state.reference_mw[i],
                _blend(s.p_mw, c, s.movers[i], done) + c.correction[i],
            )
            switching = m.on[c.hour, i] != m.on[c.before, i] and c.done[0] < 1
            ramp = np.inf if switching else m.ramp_mw_per_s[i]
            rise = min(max(target - start, -ramp), ramp)
            c.start[i], c.rise[i], set_points[i], state.reference_mw[i] = (
                start,
                rise,
                target,
                start + rise,
            )
            c.floor[i] = min(m.min_mw[c.hour, i], start, start + rise)
            c.ceiling[i] = max(m.max_mw[c.hour, i], start, start + rise)
            coming += min(max(target - start - rise, -ramp * COMING_S), ramp * COMING_S)
            can_rise |= rise < ramp and c.correction[i] < c.highest[i]
            can_fall |= rise > -ramp and c.correction[i] > c.lowest[i]
    return coming, can_rise, can_fall


@inner
def _sites(
    s: Schedule, live: Live, m: Machines, c: Context, errors_mw: Floats, end: int, amounts: Floats
) -> None:
    """What the sites give at one end of the second, before the operator acts."""
    done, winds = c.done[end], c.winds[end]
    amounts[at.WITHHELD] = 0.0
    for site in range(len(winds)):
        taken, error = _blend(s.taken, c, site, done), errors_mw[end, site]
        winds[site] = (_blend(s.wind_mw, c, site, done) + taken * error) * live.sites[site]
        if s.site_bus[site] >= 0 and live.sites[site]:
            winds[site] = min(max(winds[site], 0.0), m.site_max_mw[site])
            amounts[at.WITHHELD] += (1 - taken) * max(
                _blend(s.forecast_mw, c, site, done) + error, 0.0
            )


@inner
def _reserve_margins(s: Schedule, live: Live, c: Context, dropped_mw: float) -> tuple[float, float]:
    """The up and the down reserve that is left once the area's real imbalance is covered.

    A margin below zero is what the reserves cannot cover. Neither depends on the controller.
    """
    done = c.done[1]
    surplus_mw = c.fixed[0] + done * (c.fixed[1] - c.fixed[0]) + c.winds[1].sum() + dropped_mw
    up_mw = down_mw = 0.0
    for i in range(len(s.movers)):
        if live.units[s.movers[i]]:
            surplus_mw += _blend(s.p_mw, c, s.movers[i], done)
            up_mw += c.highest[i]
            down_mw -= c.lowest[i]
    return up_mw + surplus_mw, down_mw - surplus_mw


@inner
def _shed_or_curtail(
    s: Schedule, m: Machines, c: Context, end: int, acting_mw: float, stage: int, amounts: Floats
) -> None:
    """The operator's action at one end of the second, and the infeed and loads that it leaves."""
    done, winds = c.done[end], c.winds[end]
    available = 0.0
    for site in range(len(winds)):
        if s.site_bus[site] >= 0:
            available += winds[site]
    loads = c.sheddable[0] + done * (c.sheddable[1] - c.sheddable[0])
    shed = min(max(acting_mw, 0.0), loads * (1 - stage * m.shed_share))
    cut = min(max(-acting_mw, 0.0), available)
    for site in range(len(winds)):
        if cut and s.site_bus[site] >= 0:
            winds[site] *= 1 - cut / available
    c.infeed[end] = c.fixed[0] + done * (c.fixed[1] - c.fixed[0]) + winds.sum() + shed
    c.loads[end] = loads - shed
    amounts[at.DEFICIT], amounts[at.CURTAILMENT] = shed, cut


@inner
def _rates(
    m: Machines,
    c: Context,
    part: float,
    dropped_mw: float,
    hz: float,
    outside: float,
    power: Floats,
    rate: Floats,
) -> tuple[float, float, float]:
    """The derivatives, ``part`` of the way through the second. The turbines' go into ``rate``.

    Returns those of the frequency and of the interconnection's governors, and the area's surplus.
    """
    response = (min(max(hz, -m.dead_band_hz), m.dead_band_hz) - hz) * m.response_per_hz
    for i in range(len(power)):
        wanted = c.start[i] + part * c.rise[i] + response * c.governed[i]
        rate[i] = (min(max(wanted, c.floor[i]), c.ceiling[i]) - power[i]) / m.lag_s
    loads = c.loads[0] + part * (c.loads[1] - c.loads[0]) - dropped_mw
    surplus = power.sum() + c.infeed[0] + part * (c.infeed[1] - c.infeed[0]) + dropped_mw
    surplus -= m.load_damping * loads * hz
    slope = (surplus + c.outside_mw * (outside - m.load_damping * hz)) / c.all_inertia
    return slope, (response - outside) / m.lag_s, surplus


@inner
def _integrate(
    m: Machines, c: Context, x: Any, power: Floats, sheddable_mw: float, series: Floats
) -> None:
    """One second by Heun's method, with the relays that shed load."""
    dt = 1 / m.steps_per_s
    series[LEAST] = series[GREATEST] = x.deviation_hz
    for step in range(m.steps_per_s):
        hz, outside, dropped = x.deviation_hz, x.outside_mw, x.stage * m.shed_share * sheddable_mw
        slope, drift, _ = _rates(m, c, step * dt, dropped, hz, outside, power, c.rate)
        for i in range(len(power)):
            c.trial[i] = power[i] + dt * c.rate[i]
        ahead = _rates(
            m,
            c,
            (step + 1) * dt,
            dropped,
            hz + dt * slope,
            outside + dt * drift,
            c.trial,
            c.next_rate,
        )
        for i in range(len(power)):
            power[i] += dt * (c.rate[i] + c.next_rate[i]) / 2
        hz = x.deviation_hz = min(
            max(hz + dt * (slope + ahead[0]) / 2, -m.collapse_hz), m.collapse_hz
        )
        x.outside_mw += dt * (drift + ahead[1]) / 2
        series[RATE] = max(series[RATE], abs(slope))
        series[LEAST], series[GREATEST] = min(series[LEAST], hz), max(series[GREATEST], hz)
        if not abs(hz) < m.collapse_hz:
            return
        low = x.stage < len(m.shed_below_hz) and hz < -m.shed_below_hz[x.stage]
        x.below_s = x.below_s + dt if low else 0.0
        if low and x.below_s > m.shed_delay_s - 1e-9:
            x.stage, x.below_s = x.stage + 1, 0.0


@inner
def _observe(
    s: Schedule,
    live: Live,
    m: Machines,
    c: Context,
    state: Motion,
    dropped_mw: float,
    weights: Floats,
    amounts: Floats,
    series: Floats,
) -> None:
    """Write down the state at the start of the second. Inertia's power enters at its unit."""
    x, power, movers = state.scalars[0], state.power_mw, len(s.movers)
    hz, shaped = x.deviation_hz, movers + len(s.site_bus)
    slope, _, surplus = _rates(m, c, 0.0, dropped_mw, hz, x.outside_mw, power, c.rate)
    interchange = (surplus - c.inertia.sum() * slope) * (c.ties > 0)
    series[FREQUENCY], series[INTERCHANGE] = hz, interchange
    series[ACE] = interchange + m.bias_mw_per_hz[c.hour] * hz
    for i in range(movers):
        running = live.units[s.movers[i]]
        weights[i] = power[i] - c.inertia[i] * slope - s.p_mw[c.hour, s.movers[i]] * running
        series[MILEAGE] += abs(c.correction[i] - state.correction_mw[i]) * running
        amounts[at.RESERVE] += abs(c.correction[i]) * running
        state.correction_mw[i] = c.correction[i]
    for site in range(len(s.site_bus)):
        weights[movers + site] = c.winds[0, site] - s.wind_mw[c.hour, site] * live.sites[site]
    amounts[at.DEFICIT] += dropped_mw
    relief = amounts[at.DEFICIT] - m.load_damping * (c.loads[0] - dropped_mw) * hz
    weights[shaped + at.LOST], weights[shaped + at.LAST_HOUR] = 1.0, 1 - c.done[0]
    weights[shaped + at.LOADS] = relief / c.sheddable[1] if c.sheddable[1] else 0.0
    weights[shaped + at.TIES] = -interchange / c.ties if c.ties else 0.0


@inner
def _seconds(
    s: Schedule,
    live: Live,
    rows: Rows,
    control: Control,
    m: Machines,
    c: Context,
    state: Motion,
    errors_mw: Floats,
    out: Steps,
    series: Floats,
    set_points: Floats,
) -> int:
    """Returns how many seconds passed before any collapse."""
    x = state.scalars[0]
    for second in range(len(series)):
        if not (c.all_inertia > 0 and abs(x.deviation_hz) < m.collapse_hz):
            return second
        time_s, amounts = out.edges_s[second], out.amounts_mw[second]
        for end in range(2):
            c.done[end] = min((time_s % 3600 + end) / m.schedule_ramp_s[c.hour], 1.0)
        sheddable = c.sheddable[0] + c.done[0] * (c.sheddable[1] - c.sheddable[0])
        dropped = x.stage * m.shed_share * sheddable
        unmet = _request(s, rows, control, m, c, x, c.done[1], dropped)
        coming, can_rise, can_fall = _steer(s, live, m, c, state, c.done[1], set_points[second])
        for end in (1, 0):
            _sites(s, live, m, c, errors_mw[second:], end, amounts)

        # Once the reserves have been too small for a while, the operator covers the rest.
        up_margin, down_margin = _reserve_margins(s, live, c, dropped)
        short = min(down_margin, 0.0) - min(up_margin, 0.0) if control.has_operator else 0.0
        x.saturated_s = x.saturated_s + 1 if abs(short) > at.ROUNDING_MW else 0
        acting = short * min(max((x.saturated_s - m.operator_delay_s) / OPERATOR_RAMP_S, 0.0), 1.0)
        for end in (1, 0):
            _shed_or_curtail(s, m, c, end, acting, x.stage, amounts)
        _observe(s, live, m, c, state, dropped, out.weights[second], amounts, series[second])
        _integrate(m, c, x, state.power_mw, sheddable, series[second])

        # Load comes back a stage at a time, once the frequency is calm and reserve can carry it.
        x.calm_s = x.calm_s + 1 if abs(x.deviation_hz) < CALM_HZ else 0
        if x.stage and x.calm_s >= m.restore_after_s and up_margin >= m.shed_share * sheddable:
            x.stage, x.calm_s = x.stage - 1, 0
        series[second, STAGE] = x.stage

        # PI on the ACE. It does not integrate what is on its way, or while nothing can follow.
        if m.agc and not control.direct and (time_s + 1) % m.agc_period_s == 0:
            left = series[second, ACE] + coming
            can_fall |= unmet > at.ROUNDING_MW
            can_rise |= unmet < -at.ROUNDING_MW
            if acting and unmet * np.sign(short) > at.ROUNDING_MW:
                # The ACE no longer shows what the operator covers, so the integral follows that.
                x.integral_mw += unmet - short
            elif can_fall if left > 0 else can_rise:
                x.integral_mw += left * m.agc_period_s / m.agc_integral_s
            x.estimate_mw = x.integral_mw + m.agc_gain * series[second, ACE]
    return len(series)


@kernel
def transient(
    s: Schedule,
    live: Live,
    rows: Rows,
    control: Control,
    m: Machines,
    c: Context,
    state: Motion,
    start_s: int,
    errors_mw: Floats,
) -> tuple[Steps, Floats, Floats]:
    """Advance ``state`` within one hour, given the errors [second + 1, site].

    Returns the steps, [second, SERIES], and the set points [second, mover]. They end early if the
    frequency collapses.
    """
    seconds, movers, changed = len(errors_mw) - 1, len(s.movers), _changed_buses(live)
    weights, amounts = (
        np.zeros((seconds, movers + len(s.site_bus) + 4)),
        np.zeros((seconds, at.AMOUNTS)),
    )
    series, set_points = np.zeros((seconds, SERIES)), np.zeros((seconds, movers))
    shapes, edges_s = np.zeros((1, 4, len(live.loads))), np.arange(start_s, start_s + seconds + 1)
    c.sheddable[0] = _losses(s, live, changed, c.before, shapes[0, at.TIES]).sheddable_mw
    now = _losses(s, live, changed, c.hour, shapes[0, at.LOST])
    _positive_loads(s, live, c.hour, shapes[0, at.LOADS])
    c.sheddable[1], c.fixed[:], amounts[:, at.DISCONNECTED] = (
        now.sheddable_mw,
        0.0,
        now.disconnected_mw,
    )
    for bus in range(len(live.loads)):
        steady = (s.transfer_mw[bus] - s.shunt_mw[bus]) * live.buses[bus]
        was, load = _load(s, live, c.before, bus), _load(s, live, c.hour, bus)
        c.fixed[0], c.fixed[1] = c.fixed[0] + steady - was, c.fixed[1] + steady - load
        shapes[0, at.LAST_HOUR, bus], shapes[0, at.TIES, bus] = (
            load - was,
            m.ties[bus] * live.buses[bus],
        )
    for i in range(movers):
        if not live.units[s.movers[i]]:
            state.power_mw[i] = state.reference_mw[i] = 0.0
    out = Steps(edges_s, weights, shapes, amounts, np.zeros(seconds, dtype=np.bool_))
    n = _seconds(s, live, rows, control, m, c, state, errors_mw, out, series, set_points)
    return (
        Steps(edges_s[: n + 1], weights[:n], shapes, amounts[:n], out.cleared[:n]),
        series[:n],
        set_points[:n],
    )
