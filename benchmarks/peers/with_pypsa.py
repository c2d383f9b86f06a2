"""PyPSA's security-constrained dispatch, on the arrays in in.npz."""

import json
import time

import numpy as np
import pandas as pd
import pypsa

data, network = np.load("in.npz"), pypsa.Network()
network.set_snapshots(range(len(data["load_mw"])))
buses = [f"b{i}" for i in range(data["load_mw"].shape[1])]
lines = [f"l{i}" for i in range(len(data["rating_mw"]))]
units = [f"g{i}" for i in range(len(data["max_mw"]))]
start, end, at = ([buses[i] for i in data[key]] for key in ("from_bus", "to_bus", "unit_bus"))
network.add("Bus", buses)
network.add(
    "Line", lines, bus0=start, bus1=end, x=1e3 / data["susceptance_mw"], s_nom=data["rating_mw"]
)
network.add("Generator", units, bus=at, p_nom=data["max_mw"], marginal_cost=data["price"])
network.add("Load", buses, bus=buses, p_set=pd.DataFrame(data["load_mw"], columns=buses))
if "store_bus" in data:
    energy_mwh, power_mw = data["energy_mwh"], data["power_mw"]
    network.add(
        "StorageUnit",
        "store",
        bus=buses[data["store_bus"]],
        p_nom=float(power_mw),
        max_hours=float(energy_mwh / power_mw),
        efficiency_store=float(data["efficiency"]),
        efficiency_dispatch=float(data["efficiency"]),
        state_of_charge_initial=float(energy_mwh / 2),
        state_of_charge_set=pd.Series({len(data["load_mw"]) - 1: float(energy_mwh / 2)}).reindex(
            network.snapshots
        ),
    )

began = time.perf_counter()
outages = pd.Index([lines[i] for i in data["outages"]])
network.optimize.optimize_security_constrained(
    branch_outages=outages, solver_name="highs", solver_options={"threads": 1, "output_flag": False}
)
print(json.dumps({"seconds": time.perf_counter() - began, "objective": network.objective}))
