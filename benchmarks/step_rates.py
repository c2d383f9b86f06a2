"""Print the steps a second of whichever agc-sim is on the path: python step_rates.py SEED

It uses only the public interface, so that it also runs on the release.
"""

import json
import sys
from itertools import product

from common import STEPS_A_DAY, case118, timed

import agc_sim


def rates(seed):
    found = {}
    for sites, scale in product((1, 10), (1, 10)):
        plan = agc_sim.schedule(case118(sites))
        study = case118(sites, scale)
        runs = 20_000 // scale
        agc_sim.simulate(study, plan, runs=10)
        seconds = timed(agc_sim.simulate, study, plan, runs=runs, seed=seed)
        found[f"{sites} site(s), outage rates times {scale}"] = runs * STEPS_A_DAY / seconds
    return found


if __name__ == "__main__":
    print(json.dumps(rates(int(sys.argv[1]))))
