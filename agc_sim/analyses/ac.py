"""How far the DC loadings of a replay are from an AC power flow of the same state."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption

from agc_sim.analyses.replaying import seconds
from agc_sim.results.origin import whole
from agc_sim.results.replayed import ReplayData
from scenarios.ac import AcNetwork, Circuit, Phasors
from scenarios.arrays import Bools, Floats
from scenarios.errors import InputError
from scenarios.system import PostContingencyGrid

COLUMNS = (
    *("time_s", "converged", "dc_loading", "ac_loading", "ac_element"),
    *("largest_gap", "gap_element", "largest_gap_mw", "losses_mw"),
    *("lowest_voltage", "lowest_voltage_bus"),
)


def ac_check(
    replay: ReplayData, times: Iterable[str | int] | None, worst: int | None
) -> pd.DataFrame:
    """Loadings are shares of the rating: MW in the DC model, and MVA at the heavier end in AC."""
    study = replay.study
    index = replay.steps.index
    if study.is_ac:
        problem = 'is for a DC run, and this has network = "ac"; see its loading and voltages'
        raise InputError.at("", "ac_check", problem)
    if isinstance(times, str | int):
        raise InputError.at("", "times", f"is one time; give a list, such as [{times!r}]")
    chosen = [seconds(study, "times", time, index[0], replay.end_s - 1) for time in times or ()]
    if worst is not None or times is None:
        peak = replay.loading.max(axis=1).sort_values(ascending=False, kind="stable")
        apart = peak[~(peak.index // 300).duplicated()]
        count = whole("worst", 5 if worst is None else worst, 1, 10**4)
        chosen = sorted({*chosen, *apart.head(count).index.tolist()})
    network = AcNetwork(study.grid, study.sites)
    rows = [{"time_s": t} | _compare(replay, network, int(index[index <= t].max())) for t in chosen]
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype({"lowest_voltage_bus": "Int64"})


def _compare(replay: ReplayData, network: AcNetwork, time_s: int) -> dict[str, Any]:
    system = replay.study.system
    dc_mw = replay.flows.loc[time_s].to_numpy()
    rating_mw = replay.tables["ratings"].loc[time_s].to_numpy()
    left = system.without([system.find(name) for name in replay.out_at(time_s)])
    dc = np.abs(dc_mw) / rating_mw
    voltages = _solve(network, left, *_state(replay, time_s, left))
    if voltages is None:
        return {"converged": False, "dc_loading": dc.max(), "ac_element": "", "gap_element": ""}
    power_mva = network.branch_power_mva(voltages) * left.topology.live_branches
    ac = np.abs(power_mva).max(axis=0) / rating_mw
    gap = int(np.abs(ac - dc).argmax())
    sent_mw, returned_mw = power_mva.real
    size_pu = np.where(left.topology.live_buses, np.abs(voltages), np.inf)
    return {
        "converged": True,
        "dc_loading": dc.max(),
        "ac_loading": ac.max(),
        "ac_element": system.branch_names[ac.argmax()],
        "largest_gap": (ac - dc)[gap],
        "gap_element": system.branch_names[gap],
        "largest_gap_mw": np.abs((sent_mw - returned_mw) / 2 - dc_mw).max(),
        "losses_mw": power_mva.real.sum(),
        "lowest_voltage": size_pu.min(),
        "lowest_voltage_bus": system.grid.buses.number[size_pu.argmin()],
    }


def _state(
    replay: ReplayData, time_s: int, left: PostContingencyGrid
) -> tuple[Floats, Floats, Bools]:
    """[bus] the net injection before the shunts, [bus] the load served, and [unit] what runs."""
    study = replay.study
    hour = study.hour_of[time_s // 3600]
    grid = study.grid
    flows_mw = replay.flows.loc[time_s].to_numpy()
    output_mw = replay.generation.loc[time_s].to_numpy()
    units_mw, plants_mw = np.split(output_mw, [len(study.system.shown_unit_names)])
    ends_mw = np.empty(0)
    if len(study.links):
        ends_mw = study.links.ends_mw(replay.links.loc[time_s].to_numpy(), hour).ravel()
    units_mw = np.append(units_mw, ends_mw) * left.units

    def at_buses(bus: Any, mw: Floats) -> Floats:
        return np.bincount(bus, mw, len(grid.buses)).astype(float)

    # What leaves a bus on its branches is its injection, whatever was shed or came over the ties.
    net_mw = at_buses(grid.branches.from_bus, flows_mw) - at_buses(grid.branches.to_bus, flows_mw)
    net_mw += grid.buses.shunt_mw
    given_mw = at_buses(grid.units.bus, units_mw) + left.transfer_mw
    given_mw += at_buses(study.sites.bus[study.sites.is_plant], plants_mw)
    is_running = np.abs(units_mw) > 1e-3
    generators = slice(np.count_nonzero(grid.units.is_generator))
    is_running[generators] |= replay.origin.plan.on[hour, generators]
    return net_mw, given_mw - net_mw, is_running


def _solve(
    network: AcNetwork, left: PostContingencyGrid, net_mw: Floats, load_mw: Floats, runs: Bools
) -> Phasors | None:
    """By PYPOWER, with no reactive limits. One bus supplies the losses."""
    live_buses = left.topology.live_buses
    circuit = Circuit(network, left.topology.live_branches)
    units = network.grid.units
    runs = (runs | network.is_condenser | units.is_store) & left.units
    if not (runs & units.is_generator).any():
        return None
    control = network.voltage_control(runs, left.sites)
    holds = control.holds_voltage
    largest = units.bus[(units.max_mw * runs * units.is_generator).argmax()]
    slack = [*np.flatnonzero(holds & network.is_reference), largest][0]
    is_other = live_buses & (np.arange(len(holds)) != slack)

    load_mvar = (network.mvar_per_mw * load_mw + network.constant_mvar) * left.loads
    power_pu = (net_mw + 1j * (np.where(holds, 0, control.min_mvar) - load_mvar)) / network.base_mva
    guess = circuit.first_guess(net_mw * live_buses)
    guess *= np.where(holds, control.set_point_pu, 1.0)
    kinds = [slack], np.flatnonzero(is_other & holds), np.flatnonzero(is_other & ~holds)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # A state with no solution makes the Jacobian singular.
        options = ppoption(VERBOSE=0, PF_MAX_IT=30)
        voltages, success, _ = newtonpf(circuit.matrix.tocsr(), power_pu, guess, *kinds, options)
    return np.asarray(voltages) if success else None
