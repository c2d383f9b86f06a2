"""The hourly plan of a study with measured outputs. Nothing is solved, secured or priced."""

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.measured import MeasuredOutputs
from scenarios.study.model import Study
from scenarios.study.security_model import Bounds
from scheduler.plan import COSTS, NO_OVERLOADS, Plan
from scheduler.table import Rows, Table, TableBuilder


def measured_plan(study: Study, measured: MeasuredOutputs) -> Plan:
    """The table's means. An hour outside it repeats the nearest, but is free and never runs."""
    hours = study.hours
    headroom_mw = headrooms_mw(study, measured.times_s // 3600, measured.unit_mw, measured.on)
    up_mw, down_mw = (measured.hourly_means(mw, hours) for mw in headroom_mw)
    no_errors_mw = np.zeros((hours, len(study.sites)))
    return Plan(
        study=study,
        bounds=Bounds(no_errors_mw, no_errors_mw, np.zeros(hours), np.zeros(hours)),
        p_mw=measured.hourly_means(measured.unit_mw, hours),
        on=study.fleet.status == 1,
        up_mw=up_mw,
        down_mw=down_mw,
        taken=np.ones(hours),
        table=_in_proportion(up_mw, down_mw),
        accepted=NO_OVERLOADS,
        costs=_costs(study, measured),
        lower_bound=None,
        timed_out=False,
        trace=(),
    )


def headrooms_mw(study: Study, hours: Ints | int, p_mw: Floats, on: Bools) -> tuple[Floats, Floats]:
    """[..., unit] up and down, of the running units in the AGC, within their reserve limits."""
    fleet = study.fleet
    limit_mw = np.where(on, fleet.reserve_limit_mw, 0.0)
    up_mw = (fleet.max_mw[hours] - p_mw).clip(0, limit_mw)
    down_mw = (p_mw - fleet.min_mw[hours]).clip(0, limit_mw)
    return up_mw, down_mw


def _in_proportion(up_mw: Floats, down_mw: Floats) -> Table:
    """With one row an hour, for the base case."""
    hours, units = up_mw.shape
    builder = TableBuilder(units)
    for reserves_mw in np.stack([up_mw, down_mw], axis=1):
        d_up, d_down = reserves_mw / reserves_mw.sum(axis=1, keepdims=True).clip(min=1e-300)
        rows = Rows(d_up[None], d_down[None], np.zeros((1, units)), np.zeros(1))
        builder.add_hour(rows, np.arange(units))
    return builder.table(np.arange(hours))


def _costs(study: Study, measured: MeasuredOutputs) -> Floats:
    """[hour, one of COSTS] of the rows, and not of their means."""
    units = study.grid.units
    on = measured.on
    was_on = np.vstack([on[:1], on[:-1]])
    costs = np.zeros((len(on), len(COSTS)))
    fuel_per_h = units.cost(measured.unit_mw, on).sum(axis=1)
    costs[:, COSTS.index("energy")] = fuel_per_h * measured.interval_s / 3600
    costs[:, COSTS.index("start_up")] = (on & ~was_on) @ units.startup_cost
    costs[:, COSTS.index("start_up")] += (was_on & ~on) @ units.shutdown_cost
    return measured.hourly_sums(costs, study.hours)
