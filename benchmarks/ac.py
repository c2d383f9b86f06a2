"""AC flows: a step against a bare flow in lightsim2grid, and the guarantee on RTS-GMLC."""

import time

import numpy as np

import agc_sim
from benchmarks.common import CASE118, REPEATS, case118, say, spread

RUNS = 60


def _study(has_limits):
    """case118, with its reactive limits or with none that bind."""
    case = agc_sim.load_study(CASE118).grid.ac
    study = case118(**{"simulation.network": "ac"})
    if not has_limits:
        study.grid.ac.gen[:, 3:5] = 1e5, -1e5
    return study, {
        "baseMVA": case.base_mva,
        "bus": case.bus,
        "gen": case.gen,
        "branch": case.branch,
    }


def _changing_steps(study, plan, seed):
    """Steps with the same injections as the one before need no power flow, and do not count."""
    days = (agc_sim.replay(study, plan, seed=seed, run=run) for run in range(RUNS))
    return [day.generation[day.generation.diff().ne(0).any(axis=1)] for day in days]


def _bare_s(case, study, days):
    """The same outputs and loads, each from the last solution. Only the solver's call is timed."""
    from lightsim2grid.network import init_from_matpower

    grid = init_from_matpower(case)
    buses = np.array([load.bus_id for load in grid.get_loads()])
    grid.init_sgens(*np.zeros((6, 1)), study.sites.bus.astype(np.int32))
    voltages = np.ones(len(case["bus"]), dtype=complex)
    seconds = 0.0
    for day in days:
        for time_s, output_mw in zip(day.index, day.to_numpy(np.float32), strict=True):
            load_mw = study.load_mw[time_s // 3600, buses].astype(np.float32)
            grid.update_gens_p(np.ones(len(output_mw) - 1, dtype=bool), output_mw[:-1])
            grid.update_sgens_p(np.ones(1, dtype=bool), output_mw[-1:])
            grid.update_loads_p(np.ones(len(buses), dtype=bool), load_mw)
            start = time.perf_counter()
            voltages = grid.ac_pf(voltages, 10, 1e-7)
            seconds += time.perf_counter() - start
            assert len(voltages)
    return seconds


def _whole_s(study, plan, seed):
    start = time.perf_counter()
    assert not agc_sim.simulate(study, plan, runs=RUNS, seed=seed).runs["unsolved_h"].any()
    return time.perf_counter() - start


def against_bare_flows():
    plan = agc_sim.schedule(case118())
    for has_limits, label in ((False, "no reactive limit"), (True, "the case's reactive limits")):
        study, case = _study(has_limits)
        _whole_s(study, plan, 0)
        pairs_us = []
        for seed in range(REPEATS):
            days = _changing_steps(study, plan, seed)
            pair_s = _whole_s(study, plan, seed), _bare_s(case, study, days)
            pairs_us.append(1e6 * np.array(pair_s) / sum(map(len, days)))
        whole_us, bare_us = np.transpose(pairs_us)
        say(f"A whole step with {label}, microseconds", spread(whole_us))
        say("  a bare flow in lightsim2grid", spread(bare_us))
        say("  times as long", spread(whole_us / bare_us))


CABLES = ["branch:10", "branch:51", "branch:89"]  # A10, B10 and C10, each with a reactor at one end
AT_THE_ENDS = ["107_CC_1", "207_CT_1", "207_CT_2", "307_CT_1", "307_CT_2"]
DAYS = ("2020-07-15", "2020-01-15", "2020-04-15", "2020-11-26")


def _reserve_for_losses(plan, share):
    wind_mw = -plan.hours["total_low_mw"].to_numpy()
    return {"reserves.requirement": [{"mw": wind_mw, "largest_unit": 1, "load_share": share}]}


def _voltage_support(study):
    """Each wind farm holds 1.03 per unit with up to a third of its capacity."""
    farms = {
        name: {"voltage_pu": 1.03, "reactive_mvar": mw / 3}
        for name, mw in zip(study.sites.names, study.sites.capacity_mw, strict=True)
    }
    return {"grid.voltage_control": farms, "units.on": dict.fromkeys(AT_THE_ENDS, [1] * 24)}


def _checked(label, keys):
    study = agc_sim.load_study("rts-gmlc", {"simulation.network": "ac"} | keys)
    plan = agc_sim.schedule(study)
    states = agc_sim.assess(study, plan, samples=1).ac.query("holds_in_dc")
    is_over = states["loading"] > 1 + 1e-4
    is_of_cable = states["outage"].isin(CABLES) | (is_over & states["element"].isin(CABLES))
    others = states[~is_of_cable]
    row = {
        "cost": round(plan.objective),
        "states": len(states),
        "fail %": round(100 * (~states["holds"]).mean(), 2),
        "of cables": (~states["holds"] & is_of_cable).sum(),
        "deficit": (others["deficit_mw"] > 0).sum(),
        "overload": (is_over & ~is_of_cable).sum(),
        "unsolved": (~others["solved"]).sum(),
        "most MW": round(others["deficit_mw"].max()),
        "most %": round(100 * others["loading"].max()),
        "below 0.95 %": round(100 * (states["lowest_pu"] < 0.95).mean()),
    }
    say(label, ", ".join(f"{name} {value:,}" for name, value in row.items()))
    return study, plan


def guarantee_on_rts_gmlc():
    """The first day gets the remedies one by one, and the others all at once."""
    for date in DAYS:
        day = {"grid.date": date}
        study, plan = _checked(f"{date}, as it is", day)
        reserve = day | _reserve_for_losses(plan, 0.04)
        margin = reserve | {"security.rating_margin": 0.1}
        support = margin | _voltage_support(study)
        if date == DAYS[0]:
            _checked("  4% more reserve", reserve)
            _checked("  and 10% of ratings", margin)
            _checked("  and voltage support", support)
        _checked("  all three, with 20% of ratings", support | {"security.rating_margin": 0.2})
