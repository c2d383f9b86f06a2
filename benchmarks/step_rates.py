"""Time whichever agc-sim is on the path. For each line "SITES SCALE SEED", print steps a second.

It uses only the public interface, so that it also runs on the release.
"""

import sys
from functools import cache

from common import STEPS_A_DAY, case118, timed

import agc_sim

TABLES = ("runs", "violations", "deficits", "curtailments", "disconnections", "events")


@cache
def prepared(sites, scale):
    study = case118(sites, scale)
    plan = agc_sim.schedule(case118(sites))
    agc_sim.simulate(study, plan, runs=10)
    return study, plan


def simulate_and_read(study, plan, **options):
    """A result makes its tables when they are first read, so that is timed too."""
    result = agc_sim.simulate(study, plan, **options)
    return [getattr(result, name) for name in TABLES]


if __name__ == "__main__":
    for line in sys.stdin:
        sites, scale, seed = map(int, line.split())
        runs = 5000 // scale
        seconds = timed(simulate_and_read, *prepared(sites, scale), runs=runs, seed=seed)
        print(runs * STEPS_A_DAY / seconds, flush=True)
