"""RTS-79 for 2,000 years: beside gen-adequacy, and with the network's limits."""

import time

import numpy as np

import agc_sim
from agc_sim.results.estimates import Estimate, signed_mean
from benchmarks.common import peer, say

YEARS = 2000
SHOWN = (
    "lole_h_per_year",
    "eens_mwh_per_year",
    "lolf_per_year",
    "disconnected_mwh",
    "overload_mwh",
)
NETWORK = {"grid.copper_plate": False}
STUDIES = {
    "generation only": {},
    "with the network": NETWORK,
    "with the network, shedding before overloads": NETWORK | {"prices.overload": 1e6},
}


def rts_79():
    figures, years = peer("adequacy", "with_gen_adequacy.py", "sample", years=np.array(YEARS))
    say("gen-adequacy: LOLE by convolution", f"{figures['exact_lole_h']:.3f}")
    say(f"  {YEARS:,} sampled years, seconds", f"{figures['seconds']:.1f}")
    for name, values in years.items():
        say(f"  {name}", signed_mean(values))
    agc_sim.simulate(*_small_study(), runs=1)
    for label, overrides in STUDIES.items():
        study = agc_sim.load_study("rts-79", overrides)
        began = time.perf_counter()
        plan = agc_sim.schedule(study)
        scheduled = time.perf_counter()
        summary = agc_sim.simulate(study, plan, runs=YEARS).summary.set_index("metric")
        seconds = f"{scheduled - began:.0f} + {time.perf_counter() - scheduled:.0f}"
        say(f"agc-sim, {label}", "")
        say("  seconds to schedule + simulate", seconds)
        for name in SHOWN:
            say(f"  {name}", Estimate(*summary.loc[name, ["mean", "low", "high"]]))


def _small_study():
    """It has an operator too, so it compiles the same kernels."""
    study = agc_sim.load_study("congested", {"operator.delay_s": 0})
    return study, agc_sim.schedule(study)
