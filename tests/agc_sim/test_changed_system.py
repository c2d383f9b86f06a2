"""Forks that change the system."""

import numpy as np
import pandas as pd
import pytest

import agc_sim
from tests.support.acting import at, logged, planned, replay, two_buses
from tests.support.cases import store, study_of, unit

BATTERY = store(2, 30, 20, efficiency=1, initial_mwh=15)
LINK = {"from_bus": 1, "to_bus": 2, "max_mw": 50}
ISLAND = {"islanded": True, "dead_band_hz": 0, "load_damping": 0, "agc": False}


def one_short(folder, **sections):
    """gen:2 gives 20 MW of the 100, and nothing holds reserve."""
    return planned(folder, two_buses(unit(1, 80, 10), unit(2, 60, 30)), **sections)


def congested(folder, **sections):
    """With one of the two lines out, the other carries 100 MW on a rating of 70."""
    grid = two_buses(unit(1, 120, 10), unit(2, 60, 30), rating=70)
    return planned(folder, grid, **sections)


def test_an_added_battery_covers_a_trip_until_it_is_empty(tmp_path):
    day = replay(tmp_path, one_short(tmp_path), "00:30,trip,gen:2,")
    what_if = day.fork("00:10", overrides={"storage": [BATTERY]})
    fork = what_if.fork
    assert fork.generation["storage:1"].loc[[0, 1800]].tolist() == [0, 20]
    assert logged(fork, "empty")[0][0] == 1800 + 15 / 20 * 3600
    assert what_if.totals.loc["deficit_mwh"].tolist() == pytest.approx([30, 15, -15])
    assert what_if.changes == ("storage:1 is added at bus 2, with 30 MW and 20 MWh",)
    reserve_cost = 30 * (1 + 0.5) * 110 / 60
    assert what_if.totals.loc["operating_cost", "difference"] == pytest.approx(reserve_cost - 15e4)
    assert "storage:1" not in day.generation


@pytest.mark.parametrize(
    ("keys", "covered_mwh"),
    [
        ({"storage.1.power_mw": 12}, 6 * 1.5),  # It had no reserve, and gains 6 MW.
        ({"storage:1.power_mw": 40}, 15),
        ({"storage:1.power_mw": 40, "storage:1.energy_mwh": 4}, 4),
    ],
)
def test_a_store_is_resized(tmp_path, keys, covered_mwh):
    small = BATTERY | {"power_mw": 6, "cost_per_mwh": 99}
    day = replay(tmp_path, one_short(tmp_path, storage=[small]), "00:30,trip,gen:2,")
    what_if = day.fork("00:10", overrides=keys)
    assert what_if.fork.storage["storage:1"].iloc[0] == 15
    assert what_if.totals.loc["deficit_mwh", "difference"] == pytest.approx(-covered_mwh)


def test_an_added_link_takes_an_overload_and_later_elements_keep_their_names(tmp_path):
    day = replay(tmp_path, congested(tmp_path), "00:30,trip,branch:1,", "01:30,trip,load:2,")
    what_if = day.fork("00:20", overrides={"link": [LINK]}, add=["00:40,transfer,link:1,40"])
    fork = what_if.fork
    assert [at(fork.flows, s)["branch:2"] for s in (0, 1800, 2400)] == pytest.approx([50, 100, 60])
    assert what_if.totals.loc["overload_mwh"].tolist() == pytest.approx([30, 5, -25])
    assert [element for _, element, _ in logged(fork, "trip")] == ["branch:1", "load:2"]
    with pytest.raises(agc_sim.InputError, match="link:1 is added only at 00:20"):
        fork.fork("00:05", add=["00:10,transfer,link:1,5"])
    wider = fork.fork("01:00", overrides={"link:1.max_mw": 90}, add=["01:00,transfer,link:1,80"])
    assert wider.fork.links["link:1"].loc[[2400, 3600]].tolist() == [40, 80]


@pytest.mark.parametrize(
    ("keys", "over_mw"),
    [
        ({"grid.rating_scale": 1.2}, 100 - 1.2 * 140),
        ({"grid.rating_scale": 0.6}, 100 - 0.6 * 140),
        ({"grid": {"rating_mw": {"branch:2": 95}}}, 5),
        ({"security.rating": "B"}, 100 - 0.5 * 180),
    ],
)
def test_ratings_change_from_the_fork_on(tmp_path, keys, over_mw):
    grid = two_buses(unit(1, 120, 10), unit(2, 60, 30), rating=140)
    grid["branch"][:, 6] = 180
    halved = planned(tmp_path, grid, grid_keys={"rating_scale": 0.5})
    day = replay(tmp_path, halved, "00:30,trip,branch:1,")
    fork = day.fork("01:00", overrides=keys).fork
    assert fork.steps["overload_mw"].loc[[1800, 3600]].tolist() == pytest.approx(
        [30, max(over_mw, 0)]
    )


def test_a_new_scale_leaves_the_branches_that_the_study_rates_itself(tmp_path):
    day = replay(tmp_path, congested(tmp_path, grid_keys={"rating_mw": {"branch:1": 60}}))
    fork = day.fork("00:10", overrides={"grid.rating_scale": 2}).fork
    assert fork.loading.loc[600].tolist() == pytest.approx([50 / 60, 50 / 140])


def test_the_words_name_every_change(tmp_path):
    day = replay(tmp_path, one_short(tmp_path, storage=[BATTERY]))
    keys = {"storage": [BATTERY | {"power_mw": 40}, store(1, 5, 6)], "protection": {"pickup": 1.2}}
    assert day.fork(5, overrides=keys).changes == (
        "storage:1 has power_mw = 40; storage:2 is added at bus 1, with 5 MW and 6 MWh;"
        " protection.pickup = 1.2",
    )


def test_a_policy_is_refused_more_units(tmp_path):
    policy = agc_sim.Policy(lambda _: np.zeros(2))
    day = replay(tmp_path, one_short(tmp_path), strategy=policy)
    with pytest.raises(agc_sim.InputError, match="cannot add a unit under a policy"):
        day.fork(5, overrides={"storage": [BATTERY]})
    assert day.fork(5, overrides={"storage": [BATTERY]}, strategy="lookup").changes
    assert not day.fork(5, overrides={"protection.delay_s": 9}).totals["difference"].any()


def test_relieve_answers_a_lower_rating_at_once(tmp_path):
    day = replay(tmp_path, congested(tmp_path), strategy="relieve")
    fork = day.fork("00:20:07", overrides={"grid.rating_scale": 0.5}).fork
    assert fork.generation.loc[1207].tolist() == pytest.approx([70, 30], abs=0.01)
    assert fork.totals["overload_mwh"] == 0


def test_a_relay_that_has_picked_up_keeps_its_time_under_a_new_delay(tmp_path):
    day = replay(tmp_path, congested(tmp_path, protection={"delay_s": 900}), "00:30,trip,branch:1,")

    def trips_s(**keys):
        return [time_s for time_s, *_ in logged(day.fork("00:35", overrides=keys).fork, "trip")]

    assert trips_s(protection={"delay_s": 400}) == [1800, 2200]
    assert trips_s(protection={"pickup": 1.5}) == [1800]
    assert trips_s(protection=None) == [1800]


def test_a_new_droop_gives_its_own_settled_frequency(tmp_path):
    units = planned(tmp_path, two_buses(unit(1, 200, 10), unit(2, 200, 30)), dynamics=ISLAND)
    day = replay(tmp_path, units, "00:01,load_step,load:2,8", dynamics=True, until="00:20")
    table = {"units": ["gen:2"], "droop": 0.025, "model": "reheat"}
    what_if = day.fork("00:10", overrides={"dynamics.governor": [table]})
    hz = what_if.fork.steps["frequency_hz"]
    assert [hz[599], hz[1199]] == pytest.approx([50 - 8 / 160, 50 - 8 / 240], abs=1e-5)
    assert hz.loc[600:].between(hz[599] - 1e-5, 49.98).all()
    assert what_if.difference["frequency_hz"].iloc[-1] == pytest.approx(8 / 160 - 8 / 240, abs=1e-5)


@pytest.mark.parametrize("at", ["00:00", "00:00:30"])
def test_new_gains_and_a_battery_act_as_in_a_study_that_had_them_all_along(tmp_path, at):
    """There, requirements give the battery the reserve that the fork gives it."""

    def reserves(*units):
        each = [{"mw": 30, "units": [u], "direction": d} for u in units for d in ("up", "down")]
        return {"requirement": each}

    grid = two_buses(unit(1, 200, 10), unit(2, 200, 30, least=20))
    gains = {"agc_gain": 0.05, "agc_integral_s": 120, "bias_mw_per_hz": 200}
    options = {"dynamics": True, "until": "00:10"}
    step = "00:01,load_step,load:2,8"
    before = planned(tmp_path, grid, reserves=reserves("gen:1"), dynamics={"islanded": True})
    keys = {"dynamics": gains, "storage": [BATTERY]}
    fork = replay(tmp_path, before, step, **options).fork(at, overrides=keys).fork
    after = planned(
        tmp_path,
        grid,
        reserves=reserves("gen:1", "storage:1"),
        dynamics={"islanded": True} | gains,
        storage=[BATTERY | {"cost_per_mwh": 99, "sustain_h": 0.1}],
    )
    expected = replay(tmp_path, after, step, **options)
    assert fork.set_points["storage:1"].iloc[-1] == pytest.approx(8 / 2, abs=0.5)
    assert np.abs(fork.steps["frequency_hz"] - expected.steps["frequency_hz"]).max() < 1e-6


def test_the_dispatch_takes_up_its_new_settings_and_a_new_battery(tmp_path):
    slow = {"interval_min": 15, "lead_min": 15, "security": "none"}
    day = replay(tmp_path, one_short(tmp_path, dispatch=slow), "00:31,trip,gen:2,", until="01:00")
    keys = {"dispatch.interval_min": 5, "dispatch.lead_min": 0, "storage": [BATTERY]}
    fork = day.fork("00:30", overrides=keys).fork
    assert fork.base_points.index.tolist() == [0, 900, *range(1800, 3600, 300)]
    assert fork.base_points["storage:1"].tolist() == pytest.approx([0, 0, 0, *[20] * 5])
    assert fork.totals["deficit_mwh"] == 0
    assert "storage:1" in agc_sim.report(fork, tmp_path / "fork.html").read_text(encoding="utf-8")
    battery = fork.settlement.set_index("unit").loc["storage:1"]
    assert (battery["day_ahead_mwh"], battery["day_ahead_reserve"]) == (0, 0)
    assert battery["deviation_mwh"] == pytest.approx(20 * 29 / 60)
    with pytest.raises(agc_sim.InputError, match="dispatch.interval_min: .*fork at 00:30"):
        day.fork("00:35", overrides=keys)


def test_a_battery_is_added_to_measured_outputs(tmp_path):
    rows = {"time": ["17:00", "17:05", "17:10", "17:15"], "gen:1": 80, "gen:2": [20, 20, 22, 22]}
    pd.DataFrame(rows).to_csv(tmp_path / "outputs.csv", index=False)
    grid = two_buses(unit(1, 80), unit(2, 60))
    study = study_of(tmp_path, grid, load=None, measured={"file": "outputs.csv"})
    day = replay(tmp_path, (study, agc_sim.schedule(study)), "17:07,trip,gen:2,")
    fork = day.fork("17:02", overrides={"storage": [BATTERY]}).fork
    assert day.totals["deficit_mwh"] == pytest.approx((20 * 3 + 22 * 10) / 60)
    assert fork.totals["deficit_mwh"] == 0
    assert fork.generation["storage:1"].iloc[-1] == pytest.approx(22)


def test_a_strategy_starts_anew_only_with_more_units(tmp_path):
    class Counting(agc_sim.Strategy):
        def start(self):
            starts.append(self)

        def correction(self, now):
            return np.zeros(len(now.units))

    starts = []
    day = replay(tmp_path, one_short(tmp_path), strategy=Counting())
    day.fork("00:10", overrides={"protection.delay_s": 5})
    assert len(starts) == 2
    day.fork("00:10", overrides={"storage": [BATTERY]})
    assert len(starts) == 4


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"load.scale": [1, 2]}, "load.scale: cannot be changed in a fork; only storage"),
        ({"protecton.delay_s": 1}, "protecton.delay_s: cannot be changed in a fork; did you mean"),
        ({"protection.delay": 1}, "protection.delay: unknown key; did you mean 'delay_s'"),
        ({"protection.delay_s": -1}, "protection.delay_s: is -1; it must be at least 1"),
        ({"dynamics.droop": 0.1}, "dynamics.droop: changes nothing in a run without dynamics"),
        (
            {"dispatch.lead_min": 1},
            "dispatch.lead_min: cannot be changed: the run has no real-time",
        ),
        ({"storage": []}, "storage: would remove or move storage:1 .bus 2."),
        ({"storage": [store(1, 5, 5)]}, "storage: would remove or move storage:1"),
        ({"storage": BATTERY}, "storage: is .*write a list"),
        ({"storage": [BATTERY, store(9, 5, 5)]}, r"storage\[2\].bus: bus 9 is not in"),
        ({"storage:2.power_mw": 1}, "storage:2.power_mw: is no key of a storage in the study"),
        ({"storage:1.initial_mwh": 1}, "storage:1.initial_mwh: belongs to the schedule"),
        ({"link": [LINK | {"to_bus": 1}]}, r"link\[1\].to_bus: is bus 1, as from_bus is"),
        ({"grid.rating_scale": 2}, "grid.rating_scale: changes nothing"),
        ({"grid.rating_mw.branch:3": 2}, "grid.rating_mw.branch:3: is no branch in service"),
        (["storage"], "is a list; give a dict"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused_by_its_key(tmp_path, keys, words):
    day = replay(tmp_path, one_short(tmp_path, storage=[BATTERY]))
    with pytest.raises(agc_sim.InputError, match=f"^overrides: {words}"):
        day.fork("00:10", overrides=keys)


def test_the_command_saves_a_fork_that_replays_exactly(tmp_path, cli):
    one_short(tmp_path)
    (tmp_path / "trip.csv").write_text("time,action,element,value\n00:30,trip,gen:2,\n")
    assert cli("replay", "study.toml", "--events", "trip.csv", "--out", "base")[0] == 0
    (tmp_path / "grid.m").unlink()
    battery = "storage=[{bus=2, power_mw=30, energy_mwh=20}]"
    words = ("--at", "00:10", "--change", battery, "--add", "01:00,trip,storage:1", "--out", "w")
    status, text, _ = cli("what-if", "base", *words)
    assert (status, "storage:1 is added at bus 2" in text) == (0, True)
    assert cli("replay", "w/fork", "--out", "again")[0] == 0
    saved, again = (agc_sim.load_result(tmp_path / name) for name in ("w/fork", "again"))
    pd.testing.assert_series_equal(saved.totals, again.totals)
    pd.testing.assert_frame_equal(saved.storage, again.storage)
    assert saved.totals["deficit_mwh"] == pytest.approx(30 - 9)
    assert cli("replay", "w/fork", "--until", "00:05", "--out", "early")[0] == 0
    assert cli("replay", "w/fork", "--from", "00:20", "--out", "late")[0] == 0
    assert agc_sim.load_result(tmp_path / "late").totals["deficit_mwh"] == pytest.approx(30 - 9)
