"""Schedules with [frequency_limits], against closed forms, enumeration and the simulator."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import agc_sim
from agc_sim.api.view import data_of
from scheduler.formulation import model
from scheduler.guarantee import BrokenGuarantee, verify
from scheduler.methods.benders import master
from tests.support.areas import three_areas
from tests.support.cases import case, line, store, study_of, unit, wind
from tests.support.frequency import (
    GOVERNORS_ALONE,
    cheapest_that_passes,
    island,
    keeps,
    random_island,
    trips_of,
)

# With the defaults at 50 Hz, a unit of 200 MW has 40 MW·s/Hz of inertia and 80 MW/Hz of response.
FOUR = [unit(1, 200, price) for price in (10, 20, 30, 40)]
OPTIMISED = {"commitment": "optimised", "gap": 1e-4}
KUNDUR = Path(__file__).parents[1] / "cases" / "kundur" / "study.toml"


def scheduled(folder, gens=FOUR, load_mw=200.0, **sections):
    study = island(folder, gens, load_mw, **sections)
    return study, agc_sim.schedule(study)


def outputs(plan):
    return plan.dispatch["p_mw"].tolist()


def test_the_largest_infeed_comes_down_to_the_closed_form_of_the_rocof(tmp_path):
    study, plan = scheduled(tmp_path, frequency_limits={"rocof_hz_per_s": 0.6})
    most_mw = 0.6 * 2 * (3 * 5 * 200) / 50
    assert outputs(plan) == pytest.approx([most_mw, most_mw, 200 - 2 * most_mw, 0])
    assert trips_of(study, plan)["rocof_hz_per_s"].max() == pytest.approx(0.6)
    assert plan.hours.loc[0, ["inertia_mws", "largest_loss_mw"]].tolist() == pytest.approx(
        [4000, 72]
    )
    assert "primary_up_mw" not in plan.dispatch


def test_the_settled_deviation_meets_its_closed_form(tmp_path):
    sections = {"frequency_limits": {"settled_hz": 0.3}, "reserves": {"primary_price": 0.1}}
    study, plan = scheduled(tmp_path, **sections)
    governor_mw = 80 * (0.3 - 0.02)
    most_mw = 3 * governor_mw + 200 / 50 * 0.3
    assert outputs(plan) == pytest.approx([most_mw, most_mw, 200 - 2 * most_mw, 0])
    assert plan.dispatch["primary_up_mw"].tolist() == pytest.approx([governor_mw] * 4)
    assert trips_of(study, plan)["settled_hz"].max() == pytest.approx(0.3)
    (tmp_path / "trip.csv").write_text("time,action,element,value\n00:01,trip,gen:1,\n")
    day = agc_sim.replay(study, plan, events=tmp_path / "trip.csv", dynamics=True, until="00:10")
    assert day.steps["frequency_hz"].iloc[-1] == pytest.approx(49.7, abs=1e-4)


def test_the_nadir_just_passes_in_an_independent_integration(tmp_path):
    _, plan = scheduled(tmp_path, frequency_limits={"deviation_hz": 0.7})

    def rates(_, state):
        hz, response_mw = state
        wanted_mw = 240 * max(-hz - 0.02, 0)
        return [(response_mw - outputs(plan)[0] - 4 * hz) / 120, (wanted_mw - response_mw) / 5]

    fall_hz = -solve_ivp(rates, (0, 20), [0, 0], max_step=0.01).y[0].min()
    assert 0.99 * 0.7 < fall_hz < 0.7


@pytest.mark.parametrize(
    "seed", [4, *(pytest.param(n, marks=pytest.mark.long) for n in (3, 8, 13))]
)
def test_the_cost_is_that_of_the_cheapest_commitment_that_passes(tmp_path, seed):
    gens, sections, limits = random_island(seed)
    free = island(tmp_path, gens, **sections, schedule=OPTIMISED)
    study, plan = scheduled(tmp_path, gens, **sections, schedule=OPTIMISED, frequency_limits=limits)
    assert not keeps(limits, trips_of(free, agc_sim.schedule(free)))
    assert keeps(limits, trips_of(study, plan))
    assert plan.objective <= 1.005 * cheapest_that_passes(free, limits, plan.objective)


@pytest.mark.parametrize("seed", range(30, 54))
def test_random_islands_pass_in_the_simulator_by_any_search(tmp_path, monkeypatch, seed):
    if seed % 2:
        monkeypatch.setattr(model, "_FEW_UNIT_PERIODS", 0)
        monkeypatch.setattr(master, "_EASY_CHOICES", 0)
    gens, sections, limits = random_island(seed // 2)
    sections |= {"load": {"scale": [1, 0.8, 1.1]}, "reserves": {"primary_price": 1.0}}
    study, plan = scheduled(tmp_path, gens, **sections, schedule=OPTIMISED, frequency_limits=limits)
    assert keeps(limits, trips_of(study, plan))
    assert plan.gap <= 1e-3


def test_the_loss_of_a_load_needs_down_reserve(tmp_path):
    ppc = case({1: 0, 2: 140, 3: 60}, FOUR, [line(1, 2), line(1, 3)])
    sections = {"dynamics": GOVERNORS_ALONE, "schedule": {"method": "rule"}}
    limits = {"deviation_hz": 0.7}
    study = study_of(
        tmp_path, ppc, **sections, security={"outages": ["load:3"]}, frequency_limits=limits
    )
    plan = agc_sim.schedule(study)
    trip = trips_of(study, plan).iloc[0]
    assert trip["lost_mw"] == -60
    assert 50.69 < trip["zenith_hz"] < 50.7
    assert plan.dispatch["primary_up_mw"].sum() == 0
    assert (plan.dispatch["p_mw"] > 1).sum() >= 3  # A unit at 0 MW cannot come down.


def test_a_farm_is_capped_for_its_own_trip(tmp_path):
    study, plan = scheduled(
        tmp_path,
        wind=[wind(2, 190, [190], [0], [0])],
        security={"outages": ["wind"]},
        schedule={"curtailment_price": 5, "bounds": "given"},
        frequency_limits={"rocof_hz_per_s": 0.5},
    )
    assert plan.caps["cap_mw"].tolist() == pytest.approx([0.5 * 160])
    assert trips_of(study, plan)["rocof_hz_per_s"].tolist() == pytest.approx([0.5])


def test_a_battery_counts_with_its_headroom_and_its_energy(tmp_path):
    def plan_with(**battery):
        keys = {"security": {"outages": ["gen"]}, "frequency_limits": {"settled_hz": 0.3}}
        return scheduled(tmp_path, storage=[store(1, efficiency=1, **battery)], **keys)[1]

    alone_mw = 3 * 80 * 0.28 + 1.2
    assert outputs(plan_with(power=10, energy=100))[0] == pytest.approx(alone_mw + 20 * 0.28)
    assert outputs(plan_with(power=100, energy=4))[0] == pytest.approx(alone_mw + 2 / 0.25)
    empty = plan_with(power=100, energy=4, initial_mwh=0)
    assert outputs(empty)[0] == pytest.approx(alone_mw)


def test_a_store_gives_no_more_than_its_trip_allows(tmp_path):
    battery = store(1, 150, 400, initial_mwh=400, final_mwh=0)
    _, plan = scheduled(tmp_path, storage=[battery], frequency_limits={"rocof_hz_per_s": 0.5})
    assert outputs(plan)[-1] == pytest.approx(0.5 * 160)


def areas_study(folder, limits, **sections):
    ppc = three_areas()
    ppc["gencost"][:, 5] = 5, 8, 12, 20
    ppc["gen"] = np.vstack([ppc["gen"], ppc["gen"][2:]])
    ppc["gencost"] = np.vstack([ppc["gencost"], ppc["gencost"][2:]])
    dynamics = GOVERNORS_ALONE | {"areas": "grid", "tie_damping": 0.05, "lag_s": 2}
    usual = {"dynamics": dynamics, "security": {"outages": ["gen"]}, "schedule": {"method": "rule"}}
    return study_of(folder, ppc, **usual | sections, frequency_limits=limits)


def test_each_area_has_its_own_rocof(tmp_path):
    study = areas_study(tmp_path, {"rocof_hz_per_s": 2.0})
    plan = agc_sim.schedule(study)
    assert outputs(plan)[0] == pytest.approx(2.0 * 2 * 5 * 400 / 50)
    assert trips_of(study, plan)["rocof_hz_per_s"].max() == pytest.approx(2.0)
    prices = plan.hours.filter(like="inertia_price").iloc[0]
    assert (
        prices["inertia_price"] == prices["area_1_inertia_price"] > prices["area_3_inertia_price"]
    )


def test_each_area_keeps_the_deviation(tmp_path):
    limits = {"deviation_hz": 0.5}
    study = areas_study(tmp_path, limits)
    assert 0.49 < trips_of(study, agc_sim.schedule(study))["deviation_hz"].max() <= 0.5


@pytest.mark.parametrize("model", ["reheat", "hydro"])
def test_areas_that_swing_ever_wider_need_damping(tmp_path, model):
    limits = {"rocof_hz_per_s": 2.0}
    dynamics = GOVERNORS_ALONE | {"areas": "grid", "governor": [{"units": ["gen"], "model": model}]}
    undamped = areas_study(tmp_path, limits, dynamics=dynamics)
    with pytest.raises(agc_sim.InfeasibleError, match=r"dynamics\.tie_damping = 0\.05"):
        agc_sim.schedule(undamped)
    damped = areas_study(tmp_path, limits, dynamics=dynamics | {"tie_damping": 0.05})
    plan = agc_sim.schedule(damped)
    assert keeps(limits, trips_of(damped, plan))
    assert not keeps(limits, trips_of(undamped, plan))


def test_a_link_between_areas_sends_no_more_than_its_trip_allows(tmp_path):
    link = {"from_bus": 1, "to_bus": 4, "max_mw": 900, "min_mw": 300}
    sections = {"link": [link], "security": {"outages": ["link"]}}
    free = areas_study(tmp_path, None, **sections)
    reached = trips_of(free, agc_sim.schedule(free))["rocof_hz_per_s"].max()
    assert reached == pytest.approx(300 / 200)
    with pytest.raises(agc_sim.InfeasibleError, match=r"link:1.*1\.5 Hz/s"):
        agc_sim.schedule(areas_study(tmp_path, {"rocof_hz_per_s": 1.4}, **sections))
    study = areas_study(tmp_path, {"rocof_hz_per_s": 1.6, "deviation_hz": 0.5}, **sections)
    assert keeps(study.frequency_limits.given, trips_of(study, agc_sim.schedule(study)))


def test_governors_from_a_dyr_file_count():
    keys = {"security.outages": ["gen"], "schedule.method": "rule", "load.scale": [0.5]}
    free = agc_sim.load_study(KUNDUR, overrides=keys)
    limit_hz = round(0.9 * trips_of(free, agc_sim.schedule(free))["deviation_hz"].max(), 2)
    study = agc_sim.load_study(KUNDUR, overrides=keys | {"frequency_limits.deviation_hz": limit_hz})
    reached_hz = trips_of(study, agc_sim.schedule(study))["deviation_hz"].max()
    assert 0.9 * limit_hz < reached_hz <= limit_hz


def test_an_interconnection_counts_and_keeps_its_size_in_each_window(tmp_path):
    _, plan = scheduled(
        tmp_path,
        load={"scale": [1.0, 0.8]},
        dynamics={"islanded": False},
        schedule=OPTIMISED | {"window_h": 1, "look_ahead_h": 0},
        frequency_limits={"rocof_hz_per_s": 0.1},
    )
    most_mw = 0.1 * (120 + 2 * 5 * 4000 / 50)
    assert plan.hours["largest_loss_mw"].tolist() == pytest.approx([most_mw] * 2)


@pytest.mark.parametrize(
    "settings",
    [
        {"solver": "HIGHS"},
        {"solver": "HIGHS", "commitment": "optimised"},
        {"vectors": "shared"},
        {"reserve_cost": "summed"},
        {"method": "heuristic"},
    ],
    ids=str,
)
def test_every_method_keeps_the_limits(tmp_path, settings):
    limits = {"rocof_hz_per_s": 0.6, "deviation_hz": 0.7}
    keys = {"frequency_limits": limits, "reserves": {"primary_price": 1.0}}
    _, by_benders = scheduled(tmp_path, **keys, schedule={"method": "convex"})
    study, plan = scheduled(tmp_path, **keys, schedule={"method": "convex"} | settings)
    assert keeps(limits, trips_of(study, plan))
    assert outputs(plan) == pytest.approx(outputs(by_benders), abs=0.5)
    assert plan.hours["inertia_price"].item() > 0


def test_a_requirement_counts_only_what_a_governor_delivers_in_time(tmp_path):
    delivered_mw = 80 * 0.48 * (1 - np.exp(-10 / 5))
    limits = {"frequency_limits": {"deviation_hz": 0.9}}
    asked = {"requirement": [{"product": "primary", "mw": 4 * delivered_mw - 1}]}
    _, plan = scheduled(tmp_path, **limits, reserves=asked)
    assert plan.dispatch["primary_up_mw"].max() > 1.5 * delivered_mw
    asked = {"requirement": [{"product": "primary", "mw": 4 * delivered_mw + 1}]}
    with pytest.raises(agc_sim.InfeasibleError, match="requirement:1 is 1 MW short"):
        scheduled(tmp_path, **limits, reserves=asked)


def test_prices_are_the_slopes_of_the_cost(tmp_path):
    def plan_with(load_mw=200.0, more_inertia_mws=0.0, **limits):
        inertia_s = [5, 5, 5, 5 + more_inertia_mws / 200]
        keys = {"units": {"inertia_s": inertia_s}, "reserves": {"primary_price": 2.0}}
        return scheduled(tmp_path, FOUR, load_mw, **keys, frequency_limits=limits)[1]

    plan = plan_with(rocof_hz_per_s=0.6)
    saved = plan.objective - plan_with(more_inertia_mws=1, rocof_hz_per_s=0.6).objective
    assert plan.hours["inertia_price"].item() == pytest.approx(saved) == 0.6 * 2 / 50 * (20 + 10)
    binding = plan.binding[["constraint", "outage", "shadow_price"]].to_numpy().tolist()
    name = "frequency_limits.rocof_hz_per_s"
    assert binding == [[name, "gen:1", pytest.approx(20)], [name, "gen:2", pytest.approx(10)]]

    plan = plan_with(settled_hz=0.3)
    added = plan_with(201.0, settled_hz=0.3).objective - plan.objective
    assert plan.prices["price"].tolist() == pytest.approx([added] * 2)
    assert (plan.prices["reserve"] < 0).all()  # Load damps the frequency.
    primary = plan.reserve_prices.query("product == 'primary' and direction == 'up'")["price"]
    by_trip = plan.binding.set_index("outage")["shadow_price"].reindex(plan.dispatch["unit"])
    assert primary.tolist() == pytest.approx((by_trip.sum() - by_trip.fillna(0)).tolist())
    assert (primary >= 2 - 1e-9).all()


def test_inertia_is_priced_with_the_commitment_relaxed(tmp_path):
    gens = [unit(1, 200, 10), *(unit(1, 200, 10, fixed=fixed) for fixed in (100, 200, 300, 400))]
    keys = {"security": {"outages": ["gen:1"]}, "frequency_limits": {"rocof_hz_per_s": 1.0}}
    units = {"min_mw": [100, 0, 0, 0, 0], "on": {"gen:1": [1]}}
    _, plan = scheduled(tmp_path, gens, 100.0, **keys, units=units, schedule=OPTIMISED)
    assert plan.dispatch["on"].tolist() == [True] * 4 + [False]
    assert plan.hours["inertia_price"].item() == pytest.approx(300 / (5 * 200))


def test_the_last_machine_is_never_alone(tmp_path):
    gens = [unit(1, 200, 10, fixed=50), unit(1, 200, 20, fixed=50)]
    keys = {"storage": [store(1, 100, 400)], "frequency_limits": {"settled_hz": 0.5}}
    study, plan = scheduled(tmp_path, gens, 30.0, **keys, schedule=OPTIMISED)
    assert plan.dispatch["on"].all()
    assert not trips_of(study, plan)["collapsed"].any()
    with pytest.raises(agc_sim.InfeasibleError, match=r"gen:1.*no unit with inertia is left"):
        scheduled(tmp_path, gens[:1], 30.0, **keys)


@pytest.mark.parametrize("key", ["rocof_hz_per_s", "deviation_hz", "settled_hz"])
@pytest.mark.parametrize("settings", [{}, {"method": "convex", "solver": "CLARABEL"}], ids=str)
def test_the_error_names_hour_outage_and_limit_and_its_advice_works(tmp_path, key, settings):
    gens = [unit(1, 200, 10, least=120), *FOUR[1:]]
    keys = {"units": {"on": {"gen:1": [0, 1]}}, "load": {"scale": [0.25, 1]}, "schedule": settings}
    with pytest.raises(agc_sim.InfeasibleError) as refusal:
        scheduled(tmp_path, gens, **keys, frequency_limits={key: 0.4})
    message = str(refusal.value)
    assert "hour 0" not in message
    assert "hour 1: with gen:1 (bus 1) out, 120 MW of infeed is lost" in message
    assert f"frequency_limits.{key} is 0.4" in message
    assert "a lower units.min_mw" in message
    advised = float(re.search(rf"wider limits: {key} = ([\d.]+)", message)[1])
    scheduled(tmp_path, gens, **keys, frequency_limits={key: advised})
    with pytest.raises(agc_sim.InfeasibleError):
        scheduled(tmp_path, gens, **keys, frequency_limits={key: 0.95 * advised})


def test_the_error_blames_the_loss_that_cannot_come_down(tmp_path):
    keys = {"wind": [wind(2, 90, [90])], "security": {"outages": ["gen", "wind"]}}
    with pytest.raises(agc_sim.InfeasibleError, match=r"wind:1 \(bus 2\) out, 90 MW of infeed"):
        scheduled(tmp_path, **keys, frequency_limits={"rocof_hz_per_s": 0.4})


def test_a_mw_of_headroom_counts_for_one_product(tmp_path):
    keys = {"frequency_limits": {"settled_hz": 0.5}}
    scheduled(tmp_path, **keys, reserves={"requirement": [{"mw": 500}]})
    with pytest.raises(agc_sim.InfeasibleError, match="too little room for primary reserve"):
        scheduled(tmp_path, **keys, reserves={"requirement": [{"mw": 590}]})


def test_a_schedule_beyond_a_limit_fails_its_check(tmp_path):
    _, plan = scheduled(tmp_path, frequency_limits={"deviation_hz": 0.7})
    plan = data_of(plan).plan
    verify(plan)
    with pytest.raises(BrokenGuarantee, match=r"hour 0: after gen:1, deviation_hz is 0\.71"):
        verify(replace(plan, p_mw=plan.p_mw + np.array([1, 0, -1, 0])))


@pytest.mark.parametrize(
    ("sections", "problem"),
    [
        ({"frequency_limits": {}}, "deviation_hz: is missing"),
        ({"frequency_limits": {"nadir_hz": 49}}, "unknown key"),
        ({"frequency_limits": {"deviation_hz": 49.2}}, "is 49.2, but the system collapses"),
        ({"frequency_limits": {"settled_hz": 0}}, "must be above 0"),
        (
            {
                "frequency_limits": {"deviation_hz": 0.8},
                "dynamics": {"governor": [{"units": ["gen:2"], "trip_below_hz": 0.5}]},
            },
            "gen:2 trips at its trip_below_hz = 0.5",
        ),
        (
            {"frequency_limits": {"deviation_hz": 0.8}, "units": {"inertia_s": 0}},
            "has no inertia in hour 0",
        ),
    ],
)
def test_limits_that_make_no_sense_are_refused(tmp_path, sections, problem):
    with pytest.raises(agc_sim.InputError, match=problem):
        scheduled(tmp_path, **sections)
