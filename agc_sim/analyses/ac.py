"""How far the DC loadings of a replay are from an AC power flow of the same state."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pypower import idx_brch as br
from pypower import idx_bus as bs
from pypower import idx_gen as gn
from pypower.ppoption import ppoption
from pypower.runpf import runpf

from agc_sim.analyses.replaying import seconds
from agc_sim.results.origin import whole
from agc_sim.results.replayed import ReplayData
from scenarios.arrays import Floats
from scenarios.errors import InputError
from scenarios.system import PostContingencyGrid

COLUMNS = (
    *(
        "time_s",
        "converged",
        "dc_loading",
        "ac_loading",
        "ac_element",
        "largest_gap",
        "gap_element",
    ),
    *("largest_gap_mw", "losses_mw", "lowest_voltage"),
)


def ac_check(
    replay: ReplayData, times: Iterable[str | int] | None, worst: int | None
) -> pd.DataFrame:
    """Loadings are shares of the rating: MW in the DC model, and MVA at the heavier end in AC."""
    study = replay.origin.study
    index = replay.steps.index
    if isinstance(times, str | int):
        raise InputError.at("", "times", f"is one time; give a list, such as [{times!r}]")
    chosen = [seconds(study, "times", time, index[0], replay.end_s - 1) for time in times or ()]
    if worst is not None or times is None:
        peak = replay.loading.max(axis=1).sort_values(ascending=False, kind="stable")
        apart = peak[~(peak.index // 300).duplicated()]
        count = whole("worst", 5 if worst is None else worst, 1, 10**4)
        chosen = sorted({*chosen, *apart.head(count).index.tolist()})
    return pd.DataFrame(
        [(t, *_compare(replay, int(index[index <= t].max()))) for t in chosen],
        columns=list(COLUMNS),
    )


def _compare(replay: ReplayData, time_s: int) -> tuple[Any, ...]:
    study = replay.origin.study
    dc_mw = replay.flows.loc[time_s].to_numpy()
    rating = replay.tables["ratings"].loc[time_s].to_numpy()
    names = study.system.branch_names
    left = study.system.without([study.system.find(name) for name in replay.out_at(time_s)])
    dc = np.abs(dc_mw) / rating
    solved = _solve(ac_case(replay, time_s, left))
    if solved is None:
        return False, dc.max(), np.nan, "", np.nan, "", np.nan, np.nan, np.nan
    flows = solved["branch"]
    live = left.topology.live_branches
    mva = np.maximum(
        np.hypot(flows[:, br.PF], flows[:, br.QF]), np.hypot(flows[:, br.PT], flows[:, br.QT])
    )
    ac, gap_mw = np.zeros((2, len(dc)))
    ac[live] = mva / rating[live]
    gap_mw[live] = (flows[:, br.PF] - flows[:, br.PT]) / 2 - dc_mw[live]
    gap = int(np.abs(ac - dc).argmax())
    losses_mw = (flows[:, br.PF] + flows[:, br.PT]).sum()
    voltage = solved["bus"][:, bs.VM].min()
    return (
        True,
        dc.max(),
        ac.max(),
        names[ac.argmax()],
        (ac - dc)[gap],
        names[gap],
        np.abs(gap_mw).max(),
        losses_mw,
        voltage,
    )


def ac_case(replay: ReplayData, time_s: int, left: PostContingencyGrid) -> dict[str, Any]:
    """The same injections, as a PYPOWER case. Loads keep their power factor; wind has none."""
    study = replay.origin.study
    hour = study.hour_of[time_s // 3600]
    grid = study.grid
    ac = study.grid.ac
    live = left.topology.live_buses
    flows_mw = replay.flows.loc[time_s].to_numpy()
    output = replay.generation.loc[time_s].to_numpy()
    units_mw, plants_mw = np.split(output, [len(study.system.shown_unit_names)])
    ends_mw = np.empty(0)
    if len(study.links):
        ends_mw = study.links.ends_mw(replay.links.loc[time_s].to_numpy(), hour).ravel()
    units_mw = np.append(units_mw, ends_mw) * left.units
    count = len(grid.buses)

    def at_buses(bus: Any, mw: Floats) -> Floats:
        return np.bincount(bus, mw, count).astype(float)

    # What leaves a bus on its branches is its injection, whatever was shed or came over the ties.
    leaving = at_buses(grid.branches.from_bus, flows_mw) - at_buses(grid.branches.to_bus, flows_mw)
    demand = at_buses(grid.units.bus, units_mw) - leaving - grid.buses.shunt_mw
    plants = at_buses(study.sites.bus[study.sites.is_plant], plants_mw)
    row = {int(number): position for position, number in enumerate(ac.bus[:, bs.BUS_I])}
    bus = ac.bus[[row[number] for number in grid.buses.number]].copy()
    nominal = grid.buses.load_mw
    served = demand + plants + left.transfer_mw
    scale = np.divide(served, nominal, out=np.ones(count), where=nominal != 0)
    bus[:, bs.PD] = demand
    bus[:, bs.QD] *= scale * left.loads
    running = left.units & (replay.origin.plan.on[hour] | (np.abs(units_mw) > 1e-3))
    is_generator = grid.units.is_generator  # A store or a link holds no voltage.
    running &= is_generator
    gen = np.zeros((len(grid.units), 21))
    gen[is_generator, :10] = ac.gen[grid.units.number[is_generator] - 1, :10]
    gen[:, gn.PG] = units_mw
    bus[:, bs.PD] -= at_buses(grid.units.bus, units_mw * ~running)
    regulating = np.isin(np.arange(count), grid.units.bus[running]) & (bus[:, bs.BUS_TYPE] != bs.PQ)
    slack = np.flatnonzero(regulating & (bus[:, bs.BUS_TYPE] == bs.REF))
    bus[:, bs.BUS_TYPE] = np.where(regulating, bs.PV, bs.PQ)
    # The case's reference takes the losses if it still has a unit, or else the largest unit left.
    bus[
        slack[0] if len(slack) else grid.units.bus[(grid.units.max_mw * running).argmax()],
        bs.BUS_TYPE,
    ] = bs.REF
    branch = ac.branch[grid.branches.number - 1, :13][left.topology.live_branches]
    return {
        "version": "2",
        "baseMVA": ac.base_mva,
        "bus": bus[live],
        "gen": gen[running],
        "branch": branch,
    }


def _solve(case: dict[str, Any]) -> dict[str, Any] | None:
    if not len(case["gen"]):
        return None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # A state with no solution makes the Jacobian singular.
        solved, success = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_MAX_IT=30))
    return solved if success else None
