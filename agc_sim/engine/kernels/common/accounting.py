"""A step's cost, and its part in the run's totals and episodes. See docs/results.md."""

import numpy as np

from agc_sim.engine.kernels.common.quantities import SUMMED
from agc_sim.engine.kernels.common.records import (
    CONNECTED,
    CURTAILMENT,
    DEFICIT,
    DISCONNECTED,
    OFF_TABLE,
    OVERGENERATION,
    OVERLOAD,
    ROUNDING_MW,
    UNKNOWN,
    VIOLATION_MW,
    Codes,
    Inputs,
    ModelArrays,
    PlanArrays,
    Prices,
    Steps,
)
from scenarios.arrays import Bools, Floats, Ints, inner
from scenarios.records import Record, Table

_SUMMED = len(SUMMED)


@inner
def follow_episode(
    episode: Record, kind: int, mw: float, step: Record, ended: Table, progress: Record
) -> None:
    """Start or extend the episode while ``mw`` is above 0, and else move it to ``ended``."""
    if mw > 0:
        if not episode.is_open:
            episode.is_open = True
            episode.kind = kind
            episode.start_s = step.start_s
            episode.peak_mw = 0.0
            episode.energy_mwh = 0.0
            progress.episodes_open += 1
        episode.end_s = step.end_s
        episode.peak_mw = max(episode.peak_mw, mw)
        episode.energy_mwh += mw * (step.end_s - step.start_s) / 3600
    elif episode.is_open:
        episode.is_open = False
        ended[progress.episodes_ended] = episode
        progress.episodes_ended += 1
        progress.episodes_open -= 1


@inner
def follow_overloads(
    episodes: Table,
    lines: Ints,
    flows_mw: Floats,
    rating_mw: Floats,
    step: Record,
    ended: Table,
    progress: Record,
) -> None:
    """Also sets the step's overload."""
    for position in range(len(lines)):
        line = lines[position]
        over_mw = abs(flows_mw[position]) - rating_mw[line]
        if over_mw <= VIOLATION_MW:
            over_mw = 0.0
        step.overload_mw += over_mw
        episodes[line].branch = line
        follow_episode(episodes[line], OVERLOAD, over_mw, step, ended, progress)


@inner
def follow_amounts(episodes: Table, step: Record, ended: Table, progress: Record) -> None:
    follow_episode(episodes[DEFICIT], DEFICIT, step.deficit_mw, step, ended, progress)
    follow_episode(episodes[CURTAILMENT], CURTAILMENT, step.curtailment_mw, step, ended, progress)
    follow_episode(
        episodes[OVERGENERATION], OVERGENERATION, step.overgeneration_mw, step, ended, progress
    )
    follow_episode(
        episodes[DISCONNECTED], DISCONNECTED, step.disconnected_mw, step, ended, progress
    )


@inner
def add_to_totals(inputs: Inputs, block: Steps, index: int, progress: Record) -> None:
    totals = inputs.totals[progress.run_hour]
    step = block.table[index]
    hours = (step.end_s - step.start_s) / 3600
    for quantity in range(_SUMMED):
        inputs.sums[progress.run_hour, quantity] += block.quantities[index, quantity] * hours
    totals.unserved_mwh += (step.deficit_mw + step.disconnected_mw) * hours
    totals.operating_cost += (step.cost_per_h + penalties_per_h(inputs.prices, step)) * hours
    totals.operating_cost += step.switching_cost + step.charges_per_h * hours
    totals.charges += step.charges_per_h * hours
    if step.deficit_mw > 0:
        totals.loss_of_load_h += hours
    if step.overload_mw > 0:
        totals.overload_h += hours
    if inputs.coverage[progress.hour] == OFF_TABLE:
        totals.off_table_s += step.end_s - step.start_s


@inner
def unit_cost_per_h(pieces: Table, output_mw: float) -> float:
    cost = _on_piece(pieces[0], output_mw)
    if len(pieces) > 1:  # Most grids have one, and entering a loop would double the time.
        for position in range(1, len(pieces)):
            cost = max(cost, _on_piece(pieces[position], output_mw))
    return cost


@inner
def _on_piece(piece: Record, output_mw: float) -> float:
    return float((piece.quadratic * output_mw + piece.slope) * output_mw + piece.intercept)


@inner
def scheduled_cost_per_h(plan: PlanArrays, unit_status: Codes, hour: int) -> float:
    """The reserves bought, and the connected units at their dispatch."""
    cost = plan.hours[hour].reserve_cost + plan.hours[hour].energy_cost
    for unit in range(len(unit_status)):
        if unit_status[unit] != CONNECTED:
            cost -= plan.units[hour, unit].energy_cost
    return float(cost)


@inner
def corrections_cost_per_h(
    costs: Table,
    plan: PlanArrays,
    unit_status: Codes,
    is_started: Bools,
    hour: int,
    correction_mw: Floats,
) -> float:
    """What the regulating units add to that. With dynamics, one that is off may still be moving."""
    cost = 0.0
    for position in range(len(plan.regulating)):
        unit = np.uint64(plan.regulating[position])  # Unsigned, to spare the test for a negative.
        if correction_mw[position] == 0 and not is_started[unit]:
            continue
        planned = plan.units[hour, unit]
        is_running = planned.is_on or is_started[unit] or abs(correction_mw[position]) > ROUNDING_MW
        if is_running and unit_status[unit] == CONNECTED:
            output_mw = plan.dispatch_mw[hour, unit] + correction_mw[position]
            cost += unit_cost_per_h(costs[unit], output_mw) - planned.energy_cost
    return cost


@inner
def switching_cost(
    model: ModelArrays, plan: PlanArrays, unit_status: Codes, is_started: Bools, time_s: int
) -> float:
    """The schedule's starts and stops at this time. A unit that is out or started makes none."""
    hours = model.run_hours[time_s // 3600]
    if time_s % 3600 or not plan.hours[hours.hour].may_switch:
        return 0.0
    cost = 0.0
    for unit in range(len(unit_status)):
        was_on = plan.units[hours.previous_hour, unit].is_on
        if time_s == 0 and model.units[unit].initial_status != UNKNOWN:
            was_on = model.units[unit].initial_status == 1
        is_on = plan.units[hours.hour, unit].is_on
        if is_on != was_on and unit_status[unit] == CONNECTED and not is_started[unit]:
            cost += model.units[unit].startup_cost if is_on else model.units[unit].shutdown_cost
    return cost


@inner
def penalties_per_h(prices: Prices, step: Record) -> float:
    cost = prices.lost_load * (step.deficit_mw + step.disconnected_mw)
    cost += prices.overload * step.overload_mw
    cost += prices.imbalance * step.imbalance_mw
    cost += prices.curtailment * (step.withheld_mw + step.curtailment_mw)
    cost += prices.overgeneration * step.overgeneration_mw
    return float(cost)
