"""Pass a kernel's inputs as plain tuples, which Numba reads three times as fast as named ones.

A short run is mostly calls. Both sides go by name, and the classes themselves fix the order.
A kernel returns its ``Stop`` as a plain tuple too.
"""

from functools import cached_property
from typing import Any

import numpy as np

from agc_sim.engine.kernels.common.ac_records import AcArrays
from agc_sim.engine.kernels.common.records import (
    Codes,
    GridArrays,
    Inputs,
    ModelArrays,
    Monitoring,
    Output,
    PlanArrays,
    Prices,
    Protection,
    SetPoints,
    Steps,
)
from scenarios.arrays import allocating
from scenarios.records import Table


class OutputBuffer(Output):
    """An output that serves many calls, and so is packed once."""

    @cached_property
    def plain(self) -> tuple[Any, ...]:
        steps: Any = self.steps[:]
        return self._replace(steps=steps)[:]


def packed(
    *,
    model: ModelArrays,
    plan: PlanArrays,
    grid: GridArrays,
    set_points: SetPoints,
    coverage: Codes,
    protection: Protection,
    prices: Prices,
    monitoring: Monitoring,
    stores: Table,
    ac: AcArrays,
    output: OutputBuffer,
    totals: Table,
) -> tuple[Any, ...]:
    new_inputs: Any = Inputs  # Its parts are not of their declared types here.
    inputs = new_inputs(
        model=model[:],
        plan=plan[:],
        grid=grid[:],
        set_points=set_points[:],
        coverage=coverage,
        protection=protection[:],
        prices=prices[:],
        monitoring=monitoring[:],
        stores=stores,
        ac=ac[:],
        output=output.plain,
        totals=totals,
    )
    return tuple(inputs)


@allocating
def unpacked(plain: Any) -> Inputs:
    inputs: Any = Inputs(*plain)
    output: Any = Output(*inputs.output)
    return Inputs(
        model=ModelArrays(*inputs.model),
        plan=PlanArrays(*inputs.plan),
        grid=GridArrays(*inputs.grid),
        set_points=SetPoints(*inputs.set_points),
        coverage=inputs.coverage,
        protection=Protection(*inputs.protection),
        prices=Prices(*inputs.prices),
        monitoring=Monitoring(*inputs.monitoring),
        stores=inputs.stores,
        ac=AcArrays(*inputs.ac),
        output=Output(
            steps=Steps(*output.steps),
            keeps_steps=output.keeps_steps,
            flows_mw=output.flows_mw,
            episodes=output.episodes,
        ),
        totals=inputs.totals,
        sums=inputs.totals.view(np.float64).reshape(len(inputs.totals), -1),
    )
