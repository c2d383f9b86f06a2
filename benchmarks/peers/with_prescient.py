"""Prescient on the day of RTS-GMLC that in.npz names: one commitment, then 288 dispatches.

It needs the program cbc on the PATH.
"""

import json
import os
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from prescient.simulator import Prescient

series = defaultdict(list)  # by what, a row a dispatch
marks_s = {}
names = {}


def cpu_s():
    """With that of CBC, which runs as a process of its own."""
    return sum(os.times()[:4])


def copy_without_real_time_reserves(folder):
    """Prescient holds every reserve that has a row among the pointers to the time series."""
    Path("SourceData").mkdir()
    Path("timeseries_data_files").symlink_to(folder / "timeseries_data_files")
    for name in ("bus", "gen", "branch", "dc_branch", "simulation_objects"):
        Path("SourceData", f"{name}.csv").symlink_to(folder / "SourceData" / f"{name}.csv")
    pointers = pd.read_csv(folder / "SourceData" / "timeseries_pointers.csv")
    pointers = pointers.query("Category != 'Reserve' or Simulation == 'DAY_AHEAD'")
    pointers.to_csv("SourceData/timeseries_pointers.csv", index=False)


def first(value):
    return value["values"][0] if isinstance(value, dict) else value


def keep_dispatch(options, simulator, dispatch, pricing):
    units = dict(dispatch.elements("generator"))
    buses = dict(dispatch.elements("bus"))
    priced_buses = dict(pricing.elements("bus"))
    names.update(units=list(units), buses=[int(bus["id"]) for bus in buses.values()])
    for key in ("pg", "p_max", "commitment", "production_cost", "commitment_cost"):
        series[key].append([first(unit.get(key, 0.0)) for unit in units.values()])
    series["shed_mw"].append([first(bus["p_balance_violation"]) for bus in buses.values()])
    series["prices"].append([first(priced_buses[name]["lmp"]) for name in buses])
    series["link_mw"].append([first(link["pf"]) for _, link in dispatch.elements("dc_branch")])


def mark(name):
    return lambda *_: marks_s.update({name: cpu_s()})


def get_configuration(key):
    """This file is also Prescient's plug-in, which has no options."""


def register_plugins(context, options, plugin_config):
    context.register_before_ruc_solve_callback(mark("began"))
    context.register_after_ruc_generation_callback(mark("committed"))
    context.register_after_operations_callback(keep_dispatch)
    context.register_after_operations_callback(mark("dispatched"))


data = np.load("in.npz")
copy_without_real_time_reserves(Path(str(data["folder"])))
Prescient().simulate(
    data_path="SourceData",
    start_date=str(data["date"]),
    num_days=1,
    ruc_horizon=24,
    ruc_mipgap=0.02,
    sced_frequency_minutes=5,
    simulate_out_of_sample=True,  # Otherwise it dispatches on the forecasts.
    run_sced_with_persistent_forecast_errors=False,  # Otherwise it fails at 23:05.
    no_startup_shutdown_curves=True,  # They give free energy.
    disable_stackgraphs=True,
    plugin={"keep": {"module": sys.modules[__name__]}},
)
np.savez("out.npz", **series, **names)
commitment_s = marks_s["committed"] - marks_s["began"]
dispatch_s = marks_s["dispatched"] - marks_s["committed"]
print(json.dumps({"commitment_s": commitment_s, "dispatch_s": dispatch_s}))
