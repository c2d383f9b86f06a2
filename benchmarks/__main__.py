"""Run the benchmarks named, or all of them: python -m benchmarks [NAME ...]"""

import os
import signal
import sys

# Every figure is for one thread, unless it says otherwise.
os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

from benchmarks import (
    ac,
    adequacy,
    campaigns,
    cases,
    dispatch,
    dispatch_costs,
    dynamics,
    environment,
    frequency_limits,
    kundur,
    large_grids,
    plexos,
    prescient,
    published,
    rts_days,
    scheduling,
    scoreboard,
    short_term,
    simulating,
    worth,
)

ALL = {
    "start": campaigns.start,
    "schedule": scheduling.against_pypsa,
    "storage": scheduling.storage_against_pypsa,
    "prices": scheduling.prices,
    "simulate": simulating.against_stepping,
    "assess": simulating.against_screening,
    "grids": simulating.by_grid,
    "dynamics": dynamics.real_time,
    "ac": ac.against_bare_flows,
    "ac-guarantee": ac.guarantee_on_rts_gmlc,
    "dispatch": dispatch.day_and_week,
    "dispatch-costs": dispatch_costs.both_grids,
    "short-term": short_term.misses,
    "prescient": prescient.against_prescient,
    "environment": environment.against_grid2op,
    "scoreboard": scoreboard.baselines,
    "adequacy": adequacy.rts_79,
    "kundur": kundur.against_andes,
    "growth": campaigns.growth,
    "workers": campaigns.workers,
    "million": campaigns.million,
    "pegase": scheduling.pegase,
    "texas": large_grids.texas,
    "france": large_grids.france,
    "limits": large_grids.time_limits,
    "rts-days": rts_days.twelve_days,
    "frequency-limits": frequency_limits.windy_island,
    "worth": worth.four_seasons,
    "plexos": plexos.prices,
    "plexos-commitment": plexos.commitment,
    "scigrid": published.scigrid,
    "cases": cases.every_case,
}

if __name__ == "__main__":
    signal.signal(signal.SIGINT, lambda *_: sys.exit(130))  # No figure of half a search is wanted.
    if unknown := set(sys.argv[1:]) - set(ALL):
        sys.exit(f"unknown benchmark {unknown.pop()}; use {', '.join(ALL)}")
    for name in sys.argv[1:] or ALL:
        print(f"\n## {name}", flush=True)
        ALL[name]()
