"""The real-time dispatch beside Prescient's, on RTS-GMLC's 15 July.

It needs the solver CBC on the PATH. docs/validation.md gives the conventions.
"""

import datetime as dt
import shutil
import statistics
import time
from dataclasses import replace

import numpy as np
import pandas as pd

import agc_sim
from benchmarks.common import REPEATS, peer, say, spread
from scenarios.grid.formats import rts_gmlc

DATE = dt.date(2020, 7, 15)
TIMES_S = np.arange(0, 86_400, rts_gmlc.STEP_S)
INTERVAL_H = rts_gmlc.STEP_S / 3600
THERMAL = "_CT_|_CC_|_STEAM_|_NUCLEAR_"
CONVENTIONS = {
    "grid": {"case": "rts-gmlc", "date": DATE, "measured": "all", "links": "dispatched"},
    "storage": [],
    "security.outages": [],
    "wind_model.error_scale": 0,
    "schedule": {"bounds": "given", "curtailment_price": 0},
    "dispatch": {"lead_min": 0, "forecast": "perfect", "security": "none"},
    "prices.overload": 1e6,  # Load is shed before a line is overloaded.
    "units.startup_cost": 1e7,  # No dispatch starts a unit, or keeps one on.
}


def against_prescient():
    if not shutil.which("cbc"):
        return say("Prescient", "skipped: the program cbc is not on the PATH")
    inputs = {"folder": str(rts_gmlc.packaged_folder()), "date": str(DATE)}
    return compare(*peer("prescient", "with_prescient.py", "day", **inputs))


def compare(seconds, arrays):
    """``seconds`` and ``arrays`` are what peers/with_prescient.py gives."""
    study = with_commitment(commitment_of(arrays))
    plan = agc_sim.schedule(study)
    day = agc_sim.replay(study, plan, actual=True)
    print(pd.DataFrame({"Prescient": _totals_of_prescient(arrays), "agc-sim": totals(study, day)}))
    prices = day.prices.pivot(index="time_s", columns="bus", values="price")
    errors = np.abs(prices.loc[TIMES_S, arrays["buses"]].to_numpy() - arrays["prices"]).max(axis=1)
    say("Intervals with all 73 prices within 0.01", f"{(errors < 0.01).sum()} of {len(errors)}")
    say("Prescient's commitment, CPU seconds", f"{seconds['commitment_s']:.0f}")
    say("Prescient's 288 dispatches, CPU seconds", f"{seconds['dispatch_s']:.0f}")
    ours_s = [_cpu_s_of_replay(study, plan) for _ in range(REPEATS)]
    say("agc-sim's replay with 288 dispatches, CPU seconds", spread(ours_s))
    say("  ratio (target 300)", f"{seconds['dispatch_s'] / statistics.median(ours_s):.0f}")


def commitment_of(arrays):
    """[hour, name] of the thermal units."""
    on = pd.DataFrame(arrays["commitment"][TIMES_S % 3600 == 0], columns=arrays["units"])
    return on.filter(regex=THERMAL).round().astype(int)


def with_commitment(on):
    """A thermal unit that ``on`` lacks is off. All begin the day on, at their minimum."""
    units = pd.read_csv(rts_gmlc.packaged_folder() / "SourceData" / "gen.csv", index_col="GEN UID")
    is_thermal = units.index.str.contains(THERMAL)
    on = on.reindex(columns=units.index[is_thermal], fill_value=0)
    overrides = {
        "units.on": on.to_dict("list"),
        "units.initial_mw": (units["PMin MW"] * is_thermal).tolist(),
        "solar": _hydro_sites(),
    }
    return _without_hydro_units(agc_sim.load_study("rts-gmlc", CONVENTIONS | overrides))


def _hydro_sites():
    """Prescient takes the 5-minute hydro series too, so those plants are entered as sites."""
    folder = rts_gmlc.packaged_folder()
    return [
        {
            "bus": farm.bus,
            "capacity_mw": farm.capacity_mw,
            "forecast_mw": farm.forecast_mw.tolist(),
            "actual_mw": farm.actual_mw.tolist(),
            "curtailable": False,
            "error_low_mw": [0] * 24,
            "error_high_mw": [0] * 24,
        }
        for unit_type in ("HYDRO", "ROR")
        for farm in rts_gmlc.read_farms_by_bus(folder, (DATE, DATE), unit_type)
    ]


def _without_hydro_units(study):
    stays = np.array(["_HYDRO_" not in study.names.get(id, "") for id in study.system.unit_names])
    fleet = study.fleet
    fleet = replace(fleet, min_mw=fleet.min_mw * stays, max_mw=fleet.max_mw * stays)
    return replace(study, fleet=fleet)


def totals(study, day):
    """The variable cost is that of the output above the running units' minimum."""
    units = study.grid.units
    output_mw = day.generation.reindex(index=TIMES_S, method="ffill")
    output_mw = output_mw.reindex(columns=study.system.unit_names, fill_value=0).to_numpy()
    on = study.fleet.status[TIMES_S // 3600] == 1
    variable_per_h = units.cost(output_mw, on) - units.cost(units.min_mw, on)
    return {
        "variable cost": variable_per_h.sum() * INTERVAL_H,
        "shed load, MWh": day.totals["deficit_mwh"],
        "curtailed, MWh": day.totals["withheld_mwh"] + day.totals["curtailment_mwh"],
        "mean price": day.prices["price"].mean(),
    }


def _totals_of_prescient(arrays):
    unused_mw = pd.DataFrame(arrays["p_max"] - arrays["pg"], columns=arrays["units"])
    return {
        "variable cost": arrays["production_cost"].sum(),
        "shed load, MWh": arrays["shed_mw"].clip(min=0).sum() * INTERVAL_H,
        "curtailed, MWh": unused_mw.filter(regex="_WIND_|_PV_").to_numpy().sum() * INTERVAL_H,
        "mean price": arrays["prices"].mean(),
    }


def _cpu_s_of_replay(study, plan):
    began = time.process_time()
    agc_sim.replay(study, plan, actual=True)
    return time.process_time() - began
