"""Time whichever agc-sim is on the path. For each line "SITES SCALE SEED", print steps a second.

It uses only the public interface, so that it also runs on the release.
"""

import sys
from functools import cache

from common import STEPS_A_DAY, case118, timed

import agc_sim


@cache
def prepared(sites, scale):
    study = case118(sites, scale)
    plan = agc_sim.schedule(case118(sites))
    agc_sim.simulate(study, plan, runs=10)
    return study, plan


if __name__ == "__main__":
    for line in sys.stdin:
        sites, scale, seed = map(int, line.split())
        runs = 5000 // scale
        seconds = timed(agc_sim.simulate, *prepared(sites, scale), runs=runs, seed=seed)
        print(runs * STEPS_A_DAY / seconds, flush=True)
