"""The end of a run: charge for getting back to what the original schedule leaves behind."""

from dataclasses import replace

import numpy as np

from agc_sim.engine.control_centre import commitment
from agc_sim.engine.kernels.common.records import OPENED
from agc_sim.engine.run import Run


def settle(run: Run) -> None:
    """Once the last step is played. A run that stops earlier is not settled."""
    study = run.model.study
    price = study.prices.final_energy
    if price is None or run.state.time_s < 3600 * len(run.log.totals):
        return
    missing_mwh = run.simulator.stores_at_end["stored_mwh"] - run.state.stores["stored_mwh"]
    run.charge(price * missing_mwh.clip(min=0).sum())
    in_last_second = replace(run.state, time_s=run.state.time_s - 1)
    run.charge(_commitment_cost(Run(run.simulator, in_last_second, run.log, run.end_s)))


def _commitment_cost(run: Run) -> float:
    """Units that an outage has taken are left out."""
    study = run.model.study
    units = study.grid.units
    connections = run.state.grid.connections
    is_due = run.simulator.plan.scheduled.on[run.schedule_hour]
    counts = connections.units | (connections.arrays.unit_status == OPENED)
    change = (is_due.astype(int) - commitment.on_line(run)) * counts
    up_h = (run.state.time_s + 1 - commitment.last_switch_s(run)) / 3600
    left_h = (units.min_up_h - up_h).clip(min=0) * (change < 0)
    cost_per_h = units.cost(study.fleet.min_mw[run.hour], np.ones(len(units), dtype=bool))
    return commitment.cost_of_change(run, change) + float(left_h @ cost_per_h.clip(min=0))
