"""A learning agent's observations and actions. In NumPy they would outlast the simulation."""

import numpy as np
from numpy.typing import NDArray

from agc_sim.engine.kernels.common.records import CONNECTED, Codes
from scenarios.arrays import Floats, Ints, kernel
from scenarios.dynamics.kernels.arithmetic import clip
from scenarios.records import Table


@kernel
def read_step(
    steps: Table,
    unit_mw: Floats,
    flows_mw: Floats,
    row: int,
    run_hours: Table,
    dispatch_mw: Floats,
    regulating: Ints,
    unit_status: Codes,
) -> tuple[Floats, Floats, float]:
    """The fields of ``Recent``. Only the imbalance shows the last resorts."""
    step = steps[row]
    hour = run_hours[step.start_s // 3600].hour
    output_mw = np.empty((1, len(unit_status)))
    for unit in range(len(unit_status)):
        output_mw[0, unit] = dispatch_mw[hour, unit] if unit_status[unit] == CONNECTED else 0.0
    for position, unit in enumerate(regulating):
        output_mw[0, unit] += unit_mw[row, position]
    own_flows_mw = np.empty((1, flows_mw.shape[1]))
    for branch in range(flows_mw.shape[1]):
        own_flows_mw[0, branch] = flows_mw[row, branch]
    return output_mw, own_flows_mw, step.deficit_mw - step.curtailment_mw - step.overgeneration_mw


@kernel
def write_readings(
    time_s: float,
    imbalance_mw: float,
    vectors: tuple[Floats, ...],
    scales: Floats,
    limit: float,
    observation: NDArray[np.float32],
) -> None:
    """One after the other at the start of ``observation``, each divided by its scale."""
    observation[0] = time_s / scales[0]
    observation[1] = clip(imbalance_mw / scales[1], -limit, limit)
    position = 2
    for vector in vectors:
        for value in vector:
            observation[position] = clip(value / scales[position], -limit, limit)
            position += 1


@kernel
def hold_within_one(action: Floats) -> int:
    """Returns the position of the first value that is not finite, or -1."""
    for position, value in enumerate(action):
        if not abs(value) < np.inf:
            return position
        action[position] = clip(value, -1.0, 1.0)
    return -1


@kernel
def write_offsets(action: Floats, units: Ints, span_mw: Floats, offset_mw: Floats) -> bool:
    """Returns whether any is not 0."""
    is_any = False
    for position, unit in enumerate(units):
        offset_mw[unit] = action[position] * span_mw[position]
        is_any |= offset_mw[unit] != 0
    return is_any
