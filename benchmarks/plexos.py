"""RTS-GMLC beside the PLEXOS solution published with it, for 5 to 18 July.

It needs the folder rts_gmlc, with PLEXOS's files in rts_gmlc/plexos, in AGC_SIM_DATA.
"""

import os
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from pypower.idx_brch import TAP

import agc_sim
from benchmarks.common import say

PLEXOS_COST = 27_012_409
PLEXOS_CURTAILED_MWH = {"wind": 10_867, "solar": 2555}
REQUIREMENTS = {
    "reserves": {"from_grid": True, "up_price": 0, "down_price": 0},
    "schedule.method": "rule",
}
THERMAL = "_CT_|_CC_|_STEAM_|_NUCLEAR_"


def folder():
    return Path(os.environ["AGC_SIM_DATA"], "rts_gmlc").resolve()


def published(name):
    return pd.read_csv(folder() / "plexos" / f"PLEXOS_DA_solution_{name}.csv", index_col="time")


def fortnight(hours=slice(None), **more):
    """With no outages or errors, and with the conventions that PLEXOS's results show.

    It ignores taps, has no storage, and pays for a cold start at each start and at each stop.
    """
    times = published("price").index[hours]
    units = pd.read_csv(folder() / "SourceData" / "gen.csv")
    cold_start_cost = (units["Start Heat Cold MBTU"] * units["Fuel Price $/MMBTU"]).tolist()
    overrides = {
        "grid": {"case": folder(), "date": f"{times[0][:10]}..{times[-1][:10]}"},
        "grid.links": "dispatched",
        "storage": [],
        "units.startup_cost": cold_start_cost,
        "units.shutdown_cost": cold_start_cost,
        "security.outages": [],
        "wind_model.error_scale": 0,
        "schedule": {"bounds": "given", "curtailment_price": 0},
    }
    study = agc_sim.load_study("rts-gmlc", overrides | more)
    grid = study.grid
    tap = grid.ac.branch[grid.branches.number - 1, TAP]
    susceptance_mw = grid.branches.susceptance_mw * np.where(tap == 0, 1, tap)
    branches = replace(grid.branches, susceptance_mw=susceptance_mw)
    return replace(study, grid=replace(grid, branches=branches))


def with_published_commitment(hours=slice(None), **more):
    """And its hydro and rooftop output. There are no ramps."""
    study = fortnight(hours, **more)
    names = pd.Series([study.names.get(unit, "") for unit in study.system.unit_names])
    is_thermal = names.str.contains(THERMAL).to_numpy()
    is_fixed = names.str.contains("_HYDRO_|_RTPV_").to_numpy()
    on = published("commitment")[hours].reindex(columns=names).to_numpy()
    output_mw = published("generation")[hours].reindex(columns=names).to_numpy()
    fleet = replace(
        study.fleet,
        status=np.where(is_thermal, on, 1).astype(int),
        min_mw=np.where(is_fixed, output_mw, study.fleet.min_mw),
        max_mw=np.where(is_fixed, output_mw, study.fleet.max_mw),
    )
    units = replace(study.grid.units, ramp_mw_per_min=np.full(len(names), np.inf))
    return replace(study, fleet=fleet, grid=replace(study.grid, units=units))


def price_errors(plan, hours=slice(None)):
    """[hour] the largest at any bus."""
    ours = plan.prices.pivot(index="hour", columns="bus", values="price")
    theirs = published("price")[hours][ours.columns.astype(str)]
    return np.abs(ours.to_numpy() - theirs.to_numpy()).max(axis=1)


def prices():
    if "AGC_SIM_DATA" not in os.environ:
        return say("PLEXOS", "skipped: AGC_SIM_DATA is not set")
    plan = agc_sim.schedule(with_published_commitment())
    errors = price_errors(plan)
    say("Hours with all 73 prices within 0.01 (target 330)", f"{(errors < 0.01).sum()} of 336")
    say("The largest error", f"{errors.max():.1e}")
    _describe(plan)
    print("With the reserve requirements:")
    try:
        return _describe(agc_sim.schedule(with_published_commitment(**REQUIREMENTS)))
    except agc_sim.InfeasibleError as error:
        return print(error)


def commitment():
    """agc-sim chooses the commitment, a day at a time, with RTS-GMLC's reserve requirements."""
    if "AGC_SIM_DATA" not in os.environ:
        return say("PLEXOS", "skipped: AGC_SIM_DATA is not set")
    began = time.perf_counter()
    settings = {"commitment": "optimised", "gap": 0.003, "window_h": 24}
    more = REQUIREMENTS | {f"schedule.{key}": value for key, value in settings.items()}
    plan = agc_sim.schedule(fortnight(**more))
    _describe(plan)
    return say("Seconds", f"{time.perf_counter() - began:.0f}")


def _describe(plan):
    study = plan.study
    say(
        f"Cost (PLEXOS {PLEXOS_COST / 1e6:.3f} million)",
        f"{plan.objective / 1e6:.3f} million, {plan.objective / PLEXOS_COST - 1:+.2%}",
    )
    say("  of which starts and stops", f"{plan.hours['start_up_cost'].sum():,.0f}")
    output_mw = plan.dispatch.pivot(index="hour", columns="unit", values="p_mw")
    solar = [unit for unit, name in study.names.items() if "_PV_" in name]
    available_mw = study.fleet.max_mw[:, [study.system.unit_names.index(unit) for unit in solar]]
    curtailed_mwh = {
        "wind": plan.hours["curtailed_share"] @ study.sites.forecast_mw.sum(axis=1),
        "solar": available_mw.sum() - output_mw[solar].to_numpy().sum(),
    }
    for kind, mwh in curtailed_mwh.items():
        say(f"Curtailed {kind} (PLEXOS {PLEXOS_CURTAILED_MWH[kind]:,} MWh)", f"{mwh:,.0f} MWh")
    congested = plan.binding.query("constraint == 'flow'").hour
    say("Congested hours (PLEXOS 13)", congested.nunique())
