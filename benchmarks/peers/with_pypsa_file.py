"""PyPSA's optimum for the network in a file."""

import json
import sys
import time

import pypsa

began = time.perf_counter()
network = pypsa.Network(sys.argv[1])
network.optimize(solver_name="highs", solver_options={"threads": 1, "output_flag": False})
print(json.dumps({"seconds": time.perf_counter() - began, "objective": network.objective}))
