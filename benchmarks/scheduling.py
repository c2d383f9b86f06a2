"""How long a day takes to schedule."""

import json
import sys
import time
from unittest import mock

import numpy as np

import agc_sim
from benchmarks.common import (
    CASE118,
    PEGASE,
    ROOT,
    bridges,
    case118,
    command,
    peer,
    process,
    say,
    spread,
)
from scheduler import solve
from scheduler.methods.benders.decomposition import Benders

_OURS = f"""
import time, agc_sim
from agc_sim import schedule
study = agc_sim.load_study({str(CASE118)!r})
began = time.perf_counter()
schedule(study)
print(time.perf_counter() - began)
"""


def _pypsas_problem(**more):
    """Branch outages without the bridges, and no wind error: as a study, and as arrays."""
    study = case118(**more)
    grid = study.grid
    generators = ~grid.units.is_store
    outages = np.setdiff1d(np.arange(len(grid.branches)), bridges(study))
    arrays = {key: getattr(grid.branches, key) for key in ("from_bus", "to_bus", "susceptance_mw")}
    arrays |= {
        "rating_mw": grid.branches.ratings_mw[:, 0],
        "unit_bus": grid.units.bus[generators],
        "outages": outages,
        "max_mw": grid.units.max_mw[generators],
        "price": grid.units.slopes[generators, 0],
        "load_mw": study.load_mw.copy(),
    }
    arrays["load_mw"][:, study.sites.bus[0]] -= study.sites.forecast_mw[:, 0]
    names = [study.system.names[branch] for branch in outages]
    return case118(**{"wind_model.error_scale": 0, "security.outages": names}, **more), arrays


def storage_against_pypsa():
    store = {"bus": 59, "power_mw": 200, "energy_mwh": 600, "efficiency": 0.95}
    load = {"scale": [0.25, 0.3, 0.8, 0.8, 0.2, 0.75]}  # It swings enough for the store to pay.
    day = {"load": load, "wind.1.forecast_mw": [200] * 6}
    study, arrays = _pypsas_problem(storage=[store], **day)
    cost = agc_sim.schedule(study).objective
    saving = agc_sim.schedule(_pypsas_problem(**day)[0]).objective - cost
    theirs, _ = peer(
        "pypsa", "with_pypsa.py", "", **arrays, **store, store_bus=study.grid.units.bus[-1]
    )
    say("Cost with a store: ours, PyPSA's", f"{cost:,.4f}, {theirs['objective']:,.4f}")
    say("What the store saves", f"{saving:,.4f}")


def against_pypsa():
    """Each in a new process, timing the one call."""
    same, arrays = _pypsas_problem()
    outages = arrays["outages"]
    cost, pairs = agc_sim.schedule(same).objective, []
    for _ in range(3):
        theirs, _ = peer("pypsa", "with_pypsa.py", "", **arrays)
        assert abs(theirs["objective"] / cost - 1) < 1e-6, (theirs, cost)
        _, peak_mb, seconds = process(sys.executable, "-c", _OURS, cwd=ROOT)
        pairs.append((theirs["seconds"], theirs["peak_mb"], float(seconds), peak_mb))
    their_s, their_mb, our_s, our_mb = np.array(pairs).T
    say(
        "Cost on PyPSA's problem, relative difference", f"{abs(theirs['objective'] / cost - 1):.0e}"
    )
    say(f"PyPSA, {len(outages)} branch outages: s, MB", f"{spread(their_s)}, {spread(their_mb)}")
    say("agc-sim, all 339 outages and wind: s, MB", f"{spread(our_s)}, {spread(our_mb)}")
    say("PyPSA's time over ours (target 10)", spread(their_s / our_s))
    say("PyPSA's memory over ours (target 4)", spread(their_mb / our_mb))


def pegase():
    settings = ["--set", 'grid={case="pglib_opf_case1354_pegase"}']
    settings += [word for key in list(PEGASE)[1:] for word in ("--set", f"{key}={PEGASE[key]}")]
    seconds, peak_mb, out = command("schedule", CASE118, *settings, "--json")
    found = json.loads(out)
    say(
        "1,354 buses, 24 h, whole command (targets 600 s, 4,096 MB)",
        f"{seconds:.0f} s, {peak_mb:,.0f} MB",
    )
    say("  gap, and overloads accepted", f"{found['gap']:.0e}, {found['accepted_overloads']}")


def prices():
    """The processor time that goes into prices, over the rest of the time to schedule."""
    study = case118()
    agc_sim.schedule(study)
    shares = []
    for _ in range(9):
        pricing_s = []
        whole_s = []
        with (
            mock.patch.object(Benders, "prices", _timing(Benders.prices, pricing_s)),
            mock.patch.object(solve, "of_all_hours", _timing(solve.of_all_hours, pricing_s)),
        ):
            _timing(agc_sim.schedule, whole_s)(study)
        shares.append(100 * sum(pricing_s) / (sum(whole_s) - sum(pricing_s)))
    say("Time that prices add on 118 buses, % (target 10)", spread(shares))


def _timing(function, seconds):
    def timed(*arguments):
        began = time.process_time()
        result = function(*arguments)
        seconds.append(time.process_time() - began)
        return result

    return timed
