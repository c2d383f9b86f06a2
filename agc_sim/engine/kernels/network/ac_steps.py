"""A step's side of the AC power flow: what it asks for, and its accounts.

Python solves the power flow, so a kernel stops when a step needs one. The losses change what the
units give, and that changes the losses. So the step is balanced twice, the second time with a
little more loss. The power flow then shares new losses as the step would, and the two agree at
once unless a unit meets a limit in between.
"""

from agc_sim.engine.kernels.common.ac_records import AcArrays
from agc_sim.engine.kernels.common.accounting import follow_episode
from agc_sim.engine.kernels.common.injections import connected_load
from agc_sim.engine.kernels.common.records import (
    AREA_PATTERNS,
    EPISODE_KINDS,
    LOAD_RAMP,
    LOADS,
    NEEDS_POWER_FLOW,
    PATTERNS,
    ROUNDING_MW,
    VOLTAGE,
    Inputs,
    Steps,
)
from agc_sim.engine.kernels.network.flows import Screen
from scenarios.arrays import Floats, apart, inner
from scenarios.records import Record, Table

_PROBE_MW = 0.01
_SAME_MW = 1e-6
_STRICT_SOLVES = 15  # After these, a mismatch that the balance takes for rounding will do.


@inner
def losses_to_cover_mw(ac: AcArrays) -> float:
    return float(ac.status[0].losses_mw + ac.status[0].probe_mw) if len(ac.status) else 0.0


@apart
def has_power_flow(inputs: Inputs, block: Steps, patterns_mw: Floats, progress: Record) -> bool:
    """Whether the latest one is of this block's step. If not, it probes, or stops for another."""
    status = inputs.ac.status[0]
    buses = inputs.ac.buses
    write_injections(inputs, block, patterns_mw, progress.hour)
    if status.probe_mw:
        for bus in buses:
            bus.loss_share = (bus.net_mw - bus.asked_mw) / status.probe_mw
        status.probe_mw = 0.0
        progress.stop = NEEDS_POWER_FLOW
        return False
    same_mw = _SAME_MW if status.solves < _STRICT_SOLVES else 2 * ROUNDING_MW
    if status.is_current and _largest_change_mw(buses) <= same_mw:
        status.solves = 0
        return True
    ask_for_injections(inputs.ac)
    status.probe_mw = _PROBE_MW
    return False


@inner
def ask_for_injections(ac: AcArrays) -> None:
    ac.status[0].is_current = False
    for bus in ac.buses:
        bus.asked_mw = bus.solved_mw = bus.net_mw
        bus.asked_load_mw = bus.load_mw


@inner
def _largest_change_mw(buses: Table) -> float:
    change_mw = 0.0
    for bus in buses:
        change_mw = max(change_mw, abs(bus.net_mw - bus.solved_mw))
        change_mw = max(change_mw, abs(bus.load_mw - bus.asked_load_mw))
    return change_mw


@apart
def write_injections(inputs: Inputs, block: Steps, patterns_mw: Floats, hour: int) -> None:
    """Each bus's ``net_mw`` and ``load_mw`` in the block's first step."""
    model = inputs.model
    plan = inputs.plan
    buses = inputs.ac.buses
    site_mw = block.site_mw[0]
    for number, bus in enumerate(buses):
        own = model.buses[number]
        error_mw = bus.error_share * site_mw[own.error_site] if own.error_site >= 0 else 0.0
        bus.net_mw = own.transfer_mw - own.shunt_mw - model.load_mw[hour, number] + error_mw
        bus.load_mw = connected_load(model.load_mw[hour], inputs.grid, number) - error_mw
    for unit in range(len(model.units)):
        buses[model.units[unit].bus].net_mw += plan.dispatch_mw[hour, unit]
    for position, unit in enumerate(plan.regulating):
        buses[model.units[unit].bus].net_mw += block.unit_mw[0, position]
    for site in range(len(model.sites)):
        if model.sites[site].is_plant:
            output_mw = plan.sites[hour, site].scheduled_mw + site_mw[site]
            buses[model.sites[site].bus].net_mw += output_mw
    for pattern, weight in enumerate(block.pattern_weights[0]):
        for number in range(len(buses) if weight else 0):
            change_mw = weight * patterns_mw[pattern, number]
            buses[number].net_mw += change_mw
            buses[number].load_mw -= change_mw * _is_of_loads(pattern)


@inner
def _is_of_loads(pattern: int) -> bool:
    """The last of each area's is that of its ties."""
    if pattern < PATTERNS:
        return pattern in (LOADS, LOAD_RAMP)
    return (pattern - PATTERNS) % AREA_PATTERNS < AREA_PATTERNS - 1


@inner
def take_ac_flows(branches: Table, steps: int, screen: Screen) -> int:
    """List all live lines in ``screen``, with their apparent power. Returns their count."""
    count = 0
    for line, branch in enumerate(branches):
        if branch.is_live:
            screen.lines[count] = line
            for step in range(steps):
                screen.flows_mw[step, count] = branch.flow_mva
            count += 1
    return count


@apart
def add_ac_accounts(inputs: Inputs, step: Record, progress: Record) -> None:
    """In a state with no solution, all the load is priced as lost."""
    status = inputs.ac.status[0]
    spells = inputs.monitoring.amounts
    totals = inputs.totals[progress.run_hour]
    hours = (step.end_s - step.start_s) / 3600
    is_violated = False
    served_mw = 0.0
    for number, bus in enumerate(inputs.ac.buses):
        beyond_pu = bus.beyond_pu
        spell = spells[EPISODE_KINDS + number]
        if beyond_pu and not (spell.is_open and beyond_pu <= spell.peak_mw):
            spell.worst_pu = bus.voltage_pu
        spell.branch = number
        follow_episode(spell, VOLTAGE, beyond_pu, step, inputs.output.episodes, progress)
        is_violated |= beyond_pu > 0
        served_mw += max(bus.asked_load_mw, 0.0)
    step.losses_mw = status.losses_mw
    totals.losses_mwh += status.losses_mw * hours
    totals.voltage_h += hours * is_violated
    if not status.is_solved:
        totals.unsolved_h += hours
        totals.unsolved_mwh += served_mw * hours
        totals.operating_cost += inputs.prices.lost_load * served_mw * hours
