"""The solver's side of the AC power flow: its inputs, the reactive limits, and the flows."""

import math

import numpy as np

from scenarios.ac import Phasors
from scenarios.arrays import Floats, inner, kernel
from scenarios.records import Record, Table

_VIOLATION_PU = 1e-6  # A voltage counts as beyond its limit from here on.
_LIMIT_MVAR = 1e-6  # beyond a reactive limit
_SET_POINT_PU = 1e-9
_MOST_RELEASES = 3  # in one power flow. A bus that goes back and forth has no stable state.

SETTLED = 0  # what a solution calls for
SWITCHED = 1  # another one, with other buses at their limits
UNSTABLE = 2  # nothing: no unit is left to hold a voltage, or one goes back and forth


@inner
def _holds_voltage(bus: Record) -> bool:
    return bool(bus.is_live and bus.limit == 0 and not math.isnan(bus.set_point_pu))


@inner
def _load_mvar(bus: Record) -> float:
    return float(bus.mvar_per_mw * bus.asked_load_mw + bus.constant_mvar)


@kernel
def write_problem(
    buses: Table, base_mva: float, power_pu: Phasors, voltages: Phasors, slack: Floats
) -> None:
    """The solver can share its slack only among the buses that hold their voltage.

    So a bus that goes to a limit keeps the share that it has. Otherwise the shift of active power
    could bring it off its limit again.
    """
    total = 0.0
    for number, bus in enumerate(buses):
        units_mvar = bus.max_mvar if bus.limit > 0 else bus.min_mvar
        slack[number] = 0.0
        if _holds_voltage(bus):
            units_mvar = 0.0
            voltages[number] *= bus.set_point_pu / abs(voltages[number])
            slack[number] = max(bus.loss_share, 0.0)
        total += slack[number]
        power_mva = complex(bus.solved_mw + bus.shunt_mw, units_mvar - _load_mvar(bus))
        power_pu[number] = power_mva / base_mva
    for number, bus in enumerate(buses):
        if total < 1e-6:
            slack[number] = _holds_voltage(bus)
    slack /= slack.sum()


@kernel
def read_solution(
    status: Table,
    buses: Table,
    branches: Table,
    base_mva: float,
    voltages: Phasors,
    one_by_one: bool,
) -> int:
    """Write the flows and the losses, and switch buses at their reactive limits."""
    injected_mva = _write_flows(buses, branches, base_mva, voltages)
    status[0].losses_mw = 0.0
    status[0].lowest_pu = math.inf
    for number, bus in enumerate(buses):
        if _holds_voltage(bus):
            bus.solved_mw = injected_mva[number].real - bus.shunt_mw
        status[0].losses_mw += bus.solved_mw
        if bus.is_live:
            status[0].lowest_pu = min(status[0].lowest_pu, bus.voltage_pu)
    return _switch_at_limits(buses, injected_mva, one_by_one)


@kernel
def _write_flows(buses: Table, branches: Table, base_mva: float, voltages: Phasors) -> Phasors:
    """Returns what each bus injects into its branches and its shunt."""
    injected_mva = np.zeros(len(buses), np.complex128)
    for number, bus in enumerate(buses):
        squared_pu = voltages[number].real ** 2 + voltages[number].imag ** 2
        bus.voltage_pu = math.sqrt(squared_pu) if bus.is_live else math.nan
        beyond_pu = max(bus.voltage_pu - bus.max_pu, bus.min_pu - bus.voltage_pu)
        bus.beyond_pu = beyond_pu if bus.is_live and beyond_pu > _VIOLATION_PU else 0.0
        bus.loss_mw = bus.shunt_mw * (squared_pu - 1)
        injected_mva[number] = base_mva * squared_pu * bus.shunt_pu.conjugate()
    for branch in branches:
        at_from = voltages[branch.from_bus] * branch.is_live
        at_to = voltages[branch.to_bus] * branch.is_live
        from_mva = base_mva * at_from * (branch.y_ff * at_from + branch.y_ft * at_to).conjugate()
        to_mva = base_mva * at_to * (branch.y_tf * at_from + branch.y_tt * at_to).conjugate()
        from_squared = from_mva.real**2 + from_mva.imag**2
        to_squared = to_mva.real**2 + to_mva.imag**2
        size_mva = math.sqrt(max(from_squared, to_squared))
        branch.sent_mw = from_mva.real
        branch.flow_mva = math.copysign(size_mva, from_mva.real - to_mva.real)
        branch.flow_mvar = from_mva.imag if from_squared >= to_squared else to_mva.imag
        for end, power_mva in ((branch.from_bus, from_mva), (branch.to_bus, to_mva)):
            injected_mva[end] += power_mva
            buses[end].loss_mw += (from_mva.real + to_mva.real) / 2
    return injected_mva


@inner
def _excess_mvar(bus: Record, injected_mva: complex) -> float:
    """Of its units over their upper limit, or below 0 under their lower one."""
    units_mvar = injected_mva.imag + _load_mvar(bus)
    excess_mvar = units_mvar - min(max(units_mvar, bus.min_mvar), bus.max_mvar)
    return float(excess_mvar) if _holds_voltage(bus) and abs(excess_mvar) > _LIMIT_MVAR else 0.0


@inner
def _switch_at_limits(buses: Table, injected_mva: Phasors, one_by_one: bool) -> int:
    """Units beyond a limit go to it. Only if none is, those that can hold their voltage again do.

    The worst goes alone if that is asked for, or if no bus would be left to hold a voltage.
    """
    holding = 0
    beyond = 0
    worst_mvar = 0.0
    for number, bus in enumerate(buses):
        excess_mvar = abs(_excess_mvar(bus, injected_mva[number]))
        holding += _holds_voltage(bus)
        beyond += excess_mvar > 0
        worst_mvar = max(worst_mvar, excess_mvar)
    if not beyond or holding == 1:
        verdict = _release(buses)
        return UNSTABLE if beyond and verdict == SETTLED else verdict
    goes_alone = one_by_one or beyond == holding
    for number, bus in enumerate(buses):
        excess_mvar = _excess_mvar(bus, injected_mva[number])
        if excess_mvar and (abs(excess_mvar) == worst_mvar or not goes_alone):
            bus.limit = 1 if excess_mvar > 0 else -1
            if goes_alone:
                break
    return SWITCHED


@inner
def _release(buses: Table) -> int:
    """The buses at a limit whose voltage has passed its set point."""
    verdict = SETTLED
    for bus in buses:
        if bus.limit * (bus.voltage_pu - bus.set_point_pu) > _SET_POINT_PU:
            if bus.releases == _MOST_RELEASES:
                return UNSTABLE
            bus.limit = 0
            bus.releases += 1
            verdict = SWITCHED
    return verdict
