"""Energy and cost balance whatever is done, and ``relieve`` finds what a plain LP does."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import agc_sim
from tests.support import oracle
from tests.support.acting import AtRandom, at, planned, replay, two_buses
from tests.support.cases import random_case, random_sections, study_of, unit

HOURS = 4
PRICES = {"lost_load": 3000, "overload": 70, "imbalance": 400}
START_COST = 90
STOP_COST = 11
CURTAILMENT_PRICE = 4
OFTEN = {"rate_per_year": 400, "repair_h": 1}
MODES = {
    "plain": {},
    "operator": {"operator": {"delay_s": 200}},
    "ramps": {"operator": {"delay_s": 200}, "simulation": {"control_period_s": 240}},
    "dynamics": {"operator": {"delay_s": 200}, "dynamics": {"steps_per_s": 4}},
}


def busy_system(folder, mode):
    """Two units are off in some hours, and every unit has a minimum output and a ramp."""
    ppc = random_case(3, (12, 30), least=3)
    sections = random_sections(3, sites=2, hours=HOURS) | MODES[mode]
    sections["schedule"] |= {"overload_price": 30, "curtailment_price": CURTAILMENT_PRICE}
    units = {
        "on": {"gen:3": [1, 0, 0, 1], "gen:5": [0, 0, 0, 0]},
        "ramp_mw_per_min": 4,
        "start_time_min": 7,
        "startup_cost": START_COST,
        "shutdown_cost": STOP_COST,
    }
    study = study_of(
        folder,
        ppc,
        units=units,
        prices=PRICES,
        outages={"gen": OFTEN, "branch": OFTEN},
        wind_model={"chain": "rts-gmlc"},
        security={"outages": []},
        **sections,
    )
    return ppc, sections, study, agc_sim.schedule(study)


def energy_mwh(day, mw):
    return float(mw @ day.steps["duration_s"]) / 3600


def live_buses(ppc, day):
    """By row."""
    times_s = np.union1d(0, day.events.query("action in ('trip', 'repair')")["time_s"])
    live = [oracle.energised(ppc, day._data.out_at(time_s)) for time_s in times_s]
    return [live[latest] for latest in times_s.searchsorted(day.steps.index, "right") - 1]


def fuel_cost(ppc, day, is_running):
    total = 0.0
    for name, runs in is_running.items():
        quadratic, slope, constant = ppc["gencost"][oracle.number(name) - 1, 4:7]
        mw = day.generation[name]
        total += energy_mwh(day, (quadratic * mw**2 + slope * mw + constant) * runs)
    return total


def commitment(ppc, plan, day):
    """From the schedule and the events: by row, which units run, and what switching them cost."""
    scheduled = plan.dispatch.pivot(index="hour", columns="unit", values="on").astype(bool)
    bus = {name: ppc["gen"][oracle.number(name) - 1, 0] for name in scheduled}
    out = []
    started = set()

    def on_line(hour, started=started):
        live = oracle.energised(ppc, out)
        is_on = {name for name in scheduled if scheduled.loc[hour, name] or name in started}
        return {name for name in is_on if name not in out and bus[name] in live}

    def switching_cost(before, after):
        return START_COST * len(after - before) + STOP_COST * len(before - after)

    cost = 0.0
    running = {}
    events = dict(list(day.events.groupby("time_s")))
    for time_s in np.union1d(list(events), range(0, day._data.end_s, 3600)).astype(int):
        hour = time_s // 3600
        is_on_the_hour = hour and time_s % 3600 == 0  # Orders and the schedule then act as one.
        started_before = set(started)
        for event in events[time_s].itertuples() if time_s in events else ():
            before = on_line(hour)
            if event.action in ("trip", "repair"):
                (out.append if event.action == "trip" else out.remove)(event.element)
            elif event.action == "on_line" or event.detail == "kept on":
                started.add(event.element)
            elif event.action == "stop":
                started.discard(event.element)
            is_order = event.action in ("on_line", "stop") and not is_on_the_hour
            if is_order or event.detail in ("opened", "closed"):
                cost += switching_cost(before, on_line(hour))
        if is_on_the_hour:
            cost += switching_cost(on_line(hour - 1, started_before), on_line(hour))
        running[time_s] = [name in on_line(hour) for name in scheduled]
    by_row = pd.DataFrame.from_dict(running, "index", columns=scheduled.columns)
    by_row = by_row.reindex(day.steps.index, method="ffill")
    return {name: by_row[name].to_numpy() for name in by_row}, cost


def with_those_ramping_off(day, is_running):
    return {name: runs | (day.generation[name].abs() > 1e-4) for name, runs in is_running.items()}


@pytest.mark.parametrize("mode", ["plain", "operator", "ramps"])
def test_energy_and_cost_balance_under_random_actions(tmp_path, mode):
    ppc, sections, study, plan = busy_system(tmp_path, mode)
    demand_mw = np.outer(sections["load"]["scale"], ppc["bus"][:, 2].clip(min=0)).sum(axis=1)
    demand_mw += ppc["bus"][:, 4].sum()
    seen = set()
    for run in range(4):
        strategy = AtRandom(run, ["wind:1", "wind:2"], rarity=3)
        day = agc_sim.replay(
            study,
            plan,
            seed=5,
            run=run,
            strategy=strategy,
            until="03:00" if mode == "ramps" else None,
        )
        steps = day.steps
        totals = day.totals
        hours = steps.index // 3600

        # All demand is either produced or unserved. One bus has a negative load, which may be cut.
        short_mw = demand_mw[hours] - day.generation.sum(axis=1) - steps["unserved_mw"]
        infeed_mw = 4 * np.array(sections["load"]["scale"])[hours]
        is_whole = (steps["overgeneration_mw"] == 0).to_numpy()
        has_infeed = [15 in buses for buses in live_buses(ppc, day)]
        assert short_mw[is_whole].to_numpy() == pytest.approx(
            (infeed_mw * has_infeed)[is_whole], abs=1e-6
        )
        assert ((short_mw > -1e-6) & (short_mw < infeed_mw + 1e-6)).all()
        assert totals["unserved_mwh"] == pytest.approx(energy_mwh(day, steps["unserved_mw"]))

        is_running, switching_cost = commitment(ppc, plan, day)
        for name, runs in is_running.items():
            mw = day.generation[name][is_whole]
            most_mw = ppc["gen"][oracle.number(name) - 1, 8]
            assert (mw >= 3 * runs[is_whole] - 1e-4).all()
            assert (mw <= most_mw + 1e-4).all()
            may_give_mw = mw.shift(fill_value=0) if mode == "ramps" else 0  # It ramps off.
            assert (mw <= may_give_mw + 1e-4)[~runs[is_whole]].all()
        cost = fuel_cost(ppc, day, with_those_ramping_off(day, is_running)) + switching_cost
        cost += plan.hours["reserves_cost"][: hours[-1] + 1].sum()
        cost += CURTAILMENT_PRICE * (totals["curtailment_mwh"] + totals["withheld_mwh"])
        cost += PRICES["lost_load"] * totals["unserved_mwh"]
        cost += PRICES["overload"] * totals["overload_mwh"]
        assert totals["operating_cost"] == pytest.approx(cost, rel=1e-9)
        seen |= set(day.events["action"])
    assert {"shed", "cap", "correction", "on_line", "stop", "refused", "repair"} <= seen


def test_with_dynamics_every_import_is_in_the_ace_and_is_paid_for(tmp_path):
    ppc, _, study, plan = busy_system(tmp_path, "dynamics")
    strategy = AtRandom(1, ["wind:1", "wind:2"], rarity=40)
    day = agc_sim.replay(study, plan, strategy=strategy, dynamics=True, until="01:00")
    steps = day.steps
    totals = day.totals
    served_mw = steps["load_mw"] - steps["deficit_mw"]
    short_mw = served_mw - day.generation.sum(axis=1) + steps["interchange_mw"]
    assert (short_mw.abs() <= 1e-6 + (steps["frequency_hz"] / 50 - 1).abs() * 200).all()
    assert totals["ace_energy_mwh"] >= energy_mwh(day, (-steps["interchange_mw"]).clip(lower=0)) > 1

    is_running, switching_cost = commitment(ppc, plan, day)
    is_running = with_those_ramping_off(day, is_running)
    cost = fuel_cost(ppc, day, is_running) + switching_cost + plan.hours["reserves_cost"][0]
    cost += CURTAILMENT_PRICE * (totals["curtailment_mwh"] + totals["withheld_mwh"])
    cost += (
        PRICES["lost_load"] * totals["unserved_mwh"] + PRICES["overload"] * totals["overload_mwh"]
    )
    cost += PRICES["imbalance"] * totals["ace_energy_mwh"]
    assert totals["operating_cost"] == pytest.approx(cost, rel=1e-9)


@pytest.mark.parametrize("dynamics", [False, True])
def test_turning_every_unit_down_costs_more_than_it_saves(tmp_path, dynamics):
    class Shirks(agc_sim.Strategy):
        replaces_agc = True

        def act(self, now):
            return agc_sim.Action(correction_mw=-now.p_mw[now.hour])

    system = planned(
        tmp_path, two_buses(unit(1, 120, 10)), 1, reserves={"up_price": 0, "down_price": 0}
    )
    honest = agc_sim.replay(*system, dynamics=dynamics).totals
    shirked = agc_sim.replay(*system, dynamics=dynamics, strategy=Shirks).totals
    assert honest["operating_cost"] == pytest.approx(1000)
    if dynamics:
        assert shirked["operating_cost"] > 50 * 1000
    else:  # The AGC takes the unit back up.
        assert shirked["operating_cost"] == pytest.approx(1000)


def test_a_quiet_day_costs_what_the_schedule_does(tmp_path):
    units = (
        unit(1, 90, 10, fixed=40),
        unit(2, 80, cost=[1, 0, 0, 3, 10, 500, 40, 1400, 80, 3400], least=10),
    )
    keys = {"startup_cost": 120, "shutdown_cost": 7, "initially_off": ["gen:1", "gen:2"]}
    study, plan = planned(
        tmp_path,
        two_buses(*units),
        load={"scale": [0.5, 1.5, 0.6, 1.1]},
        units=keys,
        schedule={"commitment": "optimised"},
    )
    assert plan.hours["start_up_cost"].tolist() == [120, 120, 7, 120]
    assert agc_sim.replay(study, plan).totals["operating_cost"] == pytest.approx(plan.objective)


def cheapest_cost(ppc, out, scale, wind_mw, farms):
    """For an hour with no overload, by a plain LP on PYPOWER's flows. None if there is no way."""
    demand = oracle.loads(ppc, out, scale)
    units = [row for row in range(len(ppc["gen"])) if ppc["gen"][row, 7]]
    shed_buses = [bus for bus, mw in demand.items() if mw > 0]
    buses = [*ppc["gen"][units, 0], *(farm["bus"] for farm in farms), *shed_buses]
    most_mw = [*ppc["gen"][units, 8], *wind_mw, *(demand[bus] for bus in shed_buses)]
    prices = [*ppc["gencost"][units, 5], *[0] * len(farms), *[10_000] * len(shed_buses)]

    def flows(extra_bus):
        injections = {bus: -mw for bus, mw in demand.items()}
        injections[extra_bus] = injections.get(extra_bus, 0) + (extra_bus is not None)
        injections.pop(None, None)
        found = oracle.dc_flows(ppc, out, injections)[0]
        return np.array([found.get(f"branch:{n + 1}", 0) for n in range(len(ppc["branch"]))])

    base_mw = flows(None)
    ptdf = np.array([flows(bus) - base_mw for bus in buses]).T
    rating_mw = np.where(ppc["branch"][:, 5] > 0, ppc["branch"][:, 5], 1e6)
    total_mw = sum(demand.values()) + ppc["bus"][:, 4].sum()
    answer = linprog(
        prices,
        np.vstack([ptdf, -ptdf]),
        np.append(rating_mw - base_mw, rating_mw + base_mw),
        np.ones((1, len(buses))),
        [total_mw],
        [(0, mw) for mw in most_mw],
    )
    return answer.fun + ppc["gencost"][units, 6].sum() if answer.success else None


def test_relieve_costs_what_a_plain_lp_does(tmp_path):
    uses = set()
    for seed in range(4):
        ppc = random_case(seed, (9, 26), quadratic=False)
        sections = random_sections(seed, sites=2, hours=1)
        sections["schedule"]["overload_price"] = 1
        system = planned(tmp_path, ppc, security={"outages": []}, **sections)
        reserves_cost = system[1].hours["reserves_cost"].sum()
        wind_mw = [farm["forecast_mw"][0] for farm in sections["wind"]]
        for name in ("branch:1", "branch:5", "branch:7"):
            row = f"00:00,trip,{name},"
            best = cheapest_cost(
                ppc, [name], sections["load"]["scale"][0], wind_mw, sections["wind"]
            )
            if best is None or not replay(tmp_path, system, row).totals["overload_mwh"]:
                continue
            day = replay(tmp_path, system, row, strategy="relieve")
            assert day.totals["overload_mwh"] == 0
            assert day.totals["operating_cost"] - reserves_cost == pytest.approx(best, rel=1e-5)
            uses |= set(day.events["action"])
    assert {"correction", "shed", "cap"} <= uses


def test_relieve_sheds_until_the_ramps_have_caught_up(tmp_path):
    system = planned(
        tmp_path,
        two_buses(unit(1, 120, 10), unit(2, 100, 30), rating=60),
        units={"ramp_mw_per_min": [0, 2]},
        simulation={"control_period_s": 300},
    )
    day = replay(tmp_path, system, "00:10,trip,branch:1,", strategy="relieve")
    assert [at(day.steps, t)["deficit_mw"] for t in (899, 1199, 1499, 1799)] == pytest.approx(
        [30, 20, 10, 0]
    )
    assert at(day.generation, 1800).tolist() == pytest.approx([60, 40])


@pytest.mark.long
def test_a_replay_has_the_totals_of_its_run_in_the_batch(tmp_path):
    _, _, study, plan = busy_system(tmp_path, "ramps")
    alone = agc_sim.simulate(study, plan, runs=12, strategy="relieve")
    pd.testing.assert_series_equal(
        alone.replay(2).totals, alone.runs.iloc[2].drop(["run", "weight"]), check_names=False
    )
    assert alone.events["action"].isin(["shed", "correction"]).any()
