"""Runs in AC, and their steps as PYPOWER cases, from the tables that a user sees."""

import copy

import numpy as np
from pypower.api import runpf

import agc_sim
from agc_sim.api.view import data_of
from tests.support import oracle
from tests.support.cases import study_of, wind

AC = {"network": "ac"}
NO_OUTAGES = {"outages": []}


def tables_of(name):
    case = agc_sim.load_study({"grid": {"case": name}, "load": {"scale": [1.0]}}).grid.ac
    cost = [[2, 0, 0, 3, 0.01, 10 + row % 17, 0] for row in range(len(case.gen))]
    tables = {"bus": case.bus, "gen": case.gen, "branch": case.branch, "gencost": cost}
    return {"version": "2", "baseMVA": 100.0} | {k: np.array(v, float) for k, v in tables.items()}


def stormy_day(folder, ppc, farm_bus, scale, rate_per_year):
    """Units, branches and loads fail, and the wind changes every five minutes."""
    size_mw = round(0.03 * ppc["bus"][:, 2].sum())
    often = {"rate_per_year": rate_per_year, "repair_h": 0.4}
    sections = {
        "load": {"scale": scale},
        "wind": [wind(farm_bus, size_mw, [size_mw / 2] * len(scale))],
        "wind_model": {"chain": "rts-gmlc", "error_scale": 2},
        "reserves": {"requirement": [{"load_share": 0.1}, {"direction": "down", "mw": size_mw}]},
        "schedule": {"method": "rule", "overload_price": 100},
        "security": NO_OUTAGES,
        "outages": {
            "gen": often | {"rate_per_year": 5 * rate_per_year},
            "branch": often,
            "load": often,
        },
        "simulation": AC,
    }
    study = study_of(folder, ppc, **sections)
    return agc_sim.replay(study, agc_sim.schedule(study), seed=4, run=0), sections


def without_reactive_limits(ppc):
    ppc = copy.deepcopy(ppc)
    ppc["gen"][:, 3:5] = 1e5, -1e5
    return ppc


def case_at(day, ppc, sections, time_s):
    """The largest unit is the slack. Load is shed in proportion, and keeps its power factor."""
    ppc = {key: copy.deepcopy(ppc[key]) for key in ("version", "baseMVA", "bus", "gen", "branch")}
    bus, gen, branch = ppc["bus"], ppc["gen"], ppc["branch"]
    out = data_of(day).out_at(time_s)
    output_mw = day.generation.loc[time_s]
    is_live = np.isin(bus[:, 0], list(oracle.energised(ppc, out)))
    is_served = is_live & ~np.isin([f"load:{n:.0f}" for n in bus[:, 0]], out)
    scale = sections["load"]["scale"][time_s // 3600]
    factor = np.where(bus[:, 2] != 0, scale, 1.0) * is_served
    positive_mw = bus[:, 2].clip(min=0) @ factor
    factor *= np.where(bus[:, 2] > 0, 1 - day.steps.loc[time_s, "deficit_mw"] / positive_mw, 1)
    bus[:, 2:4] *= factor[:, None]
    for number, farm in enumerate(sections.get("wind", ()), 1):
        bus[bus[:, 0] == farm["bus"], 2] -= output_mw[f"wind:{number}"]

    names = [f"gen:{row}" for row in range(1, len(gen) + 1)]
    gen[:, 1] = output_mw.reindex(names, fill_value=0.0)
    gen[:, 7] *= ~np.isin(names, out) & np.isin(gen[:, 0], bus[is_live, 0])
    branch[:, 10] *= ~np.isin([f"branch:{row}" for row in range(1, len(branch) + 1)], out)
    holds = np.isin(bus[:, 0], gen[gen[:, 7] > 0, 0]) & (bus[:, 1] != 1)
    bus[:, 1] = np.where(is_live, 1 + holds, 4)
    bus[bus[:, 0] == gen[(gen[:, 8] * gen[:, 7]).argmax(), 0], 1] = 3
    return ppc


def largest_errors_pu(day, ppc, sections):
    """Over all steps: in voltage, MW, MVA, and what the slack had to add."""
    errors = []
    for time_s in day.steps.index:
        asked = case_at(day, ppc, sections, time_s)
        solved, success = runpf(copy.deepcopy(asked), oracle.QUIET | {"PF_TOL": 1e-10})
        assert success
        is_live = asked["bus"][:, 1] != 4
        voltages = day.voltages.loc[time_s, asked["bus"][:, 0].astype(int)].to_numpy()
        assert np.isnan(voltages[~is_live]).all()
        flows = solved["branch"][[oracle.number(name) - 1 for name in day.flows], 13:17]
        mva = np.maximum(np.hypot(*flows[:, :2].T), np.hypot(*flows[:, 2:].T))
        slack_mw = (solved["gen"][:, 1] - asked["gen"][:, 1]) @ asked["gen"][:, 7]
        errors.append(
            (
                np.abs(voltages - solved["bus"][:, 7])[is_live].max(),
                np.abs(day.flows.loc[time_s] - flows[:, 0]).max() / ppc["baseMVA"],
                np.abs(data_of(day).tables["apparent"].loc[time_s] - mva).max() / ppc["baseMVA"],
                abs(slack_mw) / ppc["baseMVA"],
            )
        )
    return np.max(errors, axis=0)
