"""Limits on the frequency in runs and reports, and the screening of any schedule."""

import json

import pandas as pd
import pytest

import agc_sim
from agc_sim.api.view import data_of
from tests.support.cases import unit, wind, write_events
from tests.support.frequency import island, keeps, trips_of

FOUR = [unit(1, 200, price) for price in (10, 20, 30, 40)]
WITH_AGC = {"agc": True, "shed_below_hz": [1.0, 1.2]}
SECURE = {"method": "convex"}
ISLAND = "the grid alone, as an island"


def lead(value):
    return " ".join(data_of(value).lead())


@pytest.fixture
def exposed(tmp_path):
    """N-1 secure, but the trip of gen:1 sheds load in hour 1."""
    keys = {"load": {"scale": [0.3, 0.7]}, "dynamics": WITH_AGC, "schedule": SECURE}
    study = island(tmp_path, FOUR, **keys)
    return study, agc_sim.schedule(study)


@pytest.mark.compiles_dynamics
def test_the_screening_equals_replays_of_the_whole_day(tmp_path, exposed):
    table = trips_of(*exposed).set_index(["hour", "outage"])
    assert len(table) == 2 * 4
    assert table["lost_mw"].tolist() == pytest.approx([60, 0, 0, 0, 140, 0, 0, 0])
    for hour in (0, 1):
        events = write_events(tmp_path, f"0{hour}:50,trip,gen:1,")
        day = agc_sim.replay(*exposed, events=events, dynamics=True, until=f"0{hour}:51")
        row = table.loc[hour, "gen:1"]
        names = ["nadir_hz", "rocof_hz_per_s"]
        assert row[names].tolist() == pytest.approx(day.totals[names].tolist(), abs=0.01)
        assert row["shed_mw"] == pytest.approx(day.steps["deficit_mw"].max())
    assert table["shed_mw"].max() > 0
    assert agc_sim.assess(*exposed, samples=1).frequency.empty


def test_the_command_replays_the_worst_trip(cli, tmp_path, exposed):
    status, said, _ = cli("assess", tmp_path / "study.toml", "--dynamics", "--out", "seen")
    assert status == 0
    assert "1 shed load. The worst is gen:1 in hour 1." in said
    assert "Over 500 fresh wind paths" in said
    command = said.partition("To replay the worst trip: agc-sim ")[2].splitlines()[0]
    totals = json.loads(cli(*command.split(), "--json")[1])["totals"]
    assert totals["nadir_hz"] == pytest.approx(pd.read_csv("seen/frequency.csv")["nadir_hz"].min())
    page = (tmp_path / "seen" / "report.html").read_text()
    assert '"type":"heatmap"' in page
    assert "agc-sim replay worst" in page


def test_a_schedule_that_would_shed_load_says_so(tmp_path, exposed):
    assert "In 1 of 2 hours, one outage takes the frequency below 49 Hz" in lead(exposed[1])
    assert "gen:1 in hour 1" in lead(exposed[1])
    keys = {"dynamics": WITH_AGC, "schedule": SECURE, "frequency_limits": {"deviation_hz": 0.9}}
    study = island(tmp_path, FOUR, 140.0, **keys)
    plan = agc_sim.schedule(study)
    assert "below 49 Hz" not in lead(plan)
    assert "within a largest deviation of 0.9 Hz" in lead(plan)
    assert not trips_of(study, plan)["shed_mw"].any()


def test_a_farm_that_is_larger_than_any_listed_loss_is_named(tmp_path):
    keys = {"wind": [wind(2, 150, [150])], "frequency_limits": {"deviation_hz": 0.9}}
    assert "wind:1 gives up to 150 MW" in lead(agc_sim.schedule(island(tmp_path, FOUR, **keys)))


def test_stress_with_dynamics_finds_what_the_relays_shed(tmp_path, exposed):
    assert agc_sim.stress(*exposed, depth=1).sequences.empty
    found = agc_sim.stress(*exposed, depth=1, dynamics=True)
    worst = found.sequences.iloc[0]
    assert (worst["sequence"], worst["hour"]) == ("gen:1", 1)
    (tmp_path / "worst.csv").write_text(found.events(1))
    day = agc_sim.replay(*exposed, events=tmp_path / "worst.csv", dynamics=True, start="01:00")
    names = ["deficit_mwh", "nadir_hz", "rocof_hz_per_s"]
    assert worst[names].tolist() == pytest.approx(day.totals[names].tolist())
    assert worst["deficit_mwh"] > 0
    assert f"{worst['nadir_hz']:.3f} Hz, after gen:1 in hour 1" in lead(found)


@pytest.mark.parametrize(
    ("dynamics", "words"),
    [
        ({}, ISLAND),
        ({"islanded": False}, "an interconnection of 2,000 MW, 20 times the peak load"),
        ({"islanded": False, "interconnection_mw": 900}, "an interconnection of 900 MW, which"),
    ],
)
def test_every_summary_and_page_says_which_system_it_assumed(tmp_path, dynamics, words):
    keys = {"dynamics": WITH_AGC | dynamics, "frequency_limits": {"deviation_hz": 0.9}}
    study = island(tmp_path, FOUR, 100.0, **keys, schedule=SECURE)
    plan = agc_sim.schedule(study)
    day = agc_sim.replay(study, plan, dynamics=True, until=60)
    values = [
        plan,
        day,
        day.fork(10, add=["00:00:20,trip,gen:1"]),
        agc_sim.simulate(study, plan, runs=2, dynamics=True),
        agc_sim.compare(study, plan, runs=2, dynamics=True),
        agc_sim.assess(study, plan, samples=1, dynamics=True),
        agc_sim.stress(study, plan, depth=1, dynamics=True),
    ]
    for value in values:
        assert words in lead(value)
    for value in (plan, values[-2]):
        assert words in agc_sim.report(value, tmp_path / "page.html").read_text()
    assert "frequency" not in lead(agc_sim.replay(study, plan))


def test_the_limits_are_a_step_of_the_security_cost(tmp_path):
    limits = {"frequency_limits": {"rocof_hz_per_s": 0.6}}
    added = 72 * 20 + 56 * 30 - 128 * 10
    by_rule = agc_sim.schedule(island(tmp_path, FOUR, **limits)).security_cost()
    assert dict(by_rule[["step", "cost"]].to_numpy()) == pytest.approx(
        {"reserve rule": 2000, "frequency": added}
    )
    plan = agc_sim.schedule(island(tmp_path, FOUR, **limits, schedule=SECURE))
    split = plan.security_cost()
    assert split["step"].tolist() == ["plain dispatch", "N-1", "error bounds", "frequency"]
    assert split["cost"].sum() == pytest.approx(plan.objective)
    assert split["cost"][:3].tolist() == pytest.approx([2000, 200, 0])
    assert "The limits on the frequency add" in lead(plan)


def test_a_saved_schedule_keeps_its_limits_and_prices(tmp_path):
    plan = agc_sim.schedule(island(tmp_path, FOUR, frequency_limits={"deviation_hz": 0.7}))
    plan.save(tmp_path / "plan.zip")
    again = agc_sim.load_schedule(tmp_path / "plan.zip")
    assert again.study.frequency_limits == plan.study.frequency_limits
    assert again.hours.equals(plan.hours)
    assert plan.hours["inertia_price"].item() > 0


@pytest.mark.parametrize("settings", [SECURE, {"method": "heuristic"}, {}], ids=str)
def test_any_schedule_has_its_inertia_and_its_largest_loss(tmp_path, settings):
    keys = {"load": {"scale": [0.5, 1.3]}, "units": {"on": {"gen:4": [0, 1]}}}
    hours = agc_sim.schedule(island(tmp_path, FOUR, **keys, schedule=settings)).hours
    assert hours["inertia_mws"].tolist() == [3000, 4000]
    assert hours["largest_loss_mw"].tolist() == pytest.approx([100, 200], abs=1e-3)
    assert hours["inertia_price"].tolist() == [0, 0]


@pytest.mark.parametrize("security", ["table", "branches", "none"])
def test_the_dispatch_keeps_the_limits_as_the_wind_falls(tmp_path, security):
    limits = {"rocof_hz_per_s": 0.6, "deviation_hz": 0.75}
    keys = {
        "wind": [wind(2, 150, [150], [0], [0])],
        "schedule": {"method": "convex", "bounds": "given"},
        "dispatch": {"security": security},
        "dynamics": WITH_AGC,
    }
    events = write_events(tmp_path, "00:01,wind_error,wind:1,-150", "00:50,trip,gen:1,")
    days = []
    for own in (limits, None):
        study = island(tmp_path, FOUR, **keys, frequency_limits=own)
        plan = agc_sim.schedule(study)
        days.append(agc_sim.replay(study, plan, events=events, dynamics=True, until="00:51"))
    limited, free = days
    assert limited.base_points.loc[2700].sum() == pytest.approx(200)
    assert (limited.dispatches.loc[1200:2700, "status"] == "secure").all()
    assert 0.7 < 50 - limited.steps.loc[3000:, "frequency_hz"].min() < 0.75
    assert free.steps.loc[3000:, "frequency_hz"].min() < 49
    assert "frequency_short_mw" not in free.dispatches


def test_the_dispatch_starts_a_unit_for_its_inertia_or_else_counts_the_shortfall(tmp_path):
    def replayed(start_time_min):
        gens = [*FOUR, unit(1, 200, 50, fixed=100)]
        keys = {"units": {"on": {"gen:5": [0]}, "start_time_min": start_time_min}}
        keys |= {"dispatch": {}, "frequency_limits": {"rocof_hz_per_s": 0.6}}
        study = island(tmp_path, gens, **keys)
        events = write_events(tmp_path, "00:07,trip,gen:4,")
        return agc_sim.replay(study, agc_sim.schedule(study), events=events)

    slow = replayed(600)
    assert slow.dispatches["frequency_short_mw"].iloc[-1] == pytest.approx(200 / 3 - 0.6 * 80)
    assert slow.totals["insecure_h"] == pytest.approx(0.75)
    assert "Loss beyond the frequency" in agc_sim.report(slow, tmp_path / "page.html").read_text()
    fast = replayed(5)
    assert fast.events.query("action == 'start'")["element"].tolist() == ["gen:5"]
    assert fast.dispatches["status"].iloc[-1] == "secure"
    assert fast.base_points.iloc[-1].tolist() == pytest.approx([72, 72, 56, 0, 0])


def test_a_new_schedule_after_an_outage_keeps_the_limits_as_far_as_it_can(tmp_path):
    governors = [{"units": ["gen:1", "gen:4"], "model": "reheat"}]
    keys = {"schedule": SECURE, "dynamics": {"governor": governors}}
    study = island(tmp_path, FOUR, 120.0, **keys, frequency_limits={"rocof_hz_per_s": 0.6})
    events = write_events(tmp_path, "00:01,trip,gen:4,", "00:30,trip,gen:3,")
    day = agc_sim.replay(study, agc_sim.schedule(study), events=events, strategy="reschedule")
    assert day.generation.asof(1500).tolist() == pytest.approx([48, 48, 24, 0])
    assert day.generation.iloc[-1].tolist() == pytest.approx([60, 60, 0, 0])
    assert day.totals["failed_reschedules"] == 0


@pytest.mark.long
def test_no_trip_sheds_load_on_the_windy_day_of_rts_gmlc():
    limits = {"rocof_hz_per_s": 1.5, "deviation_hz": 0.9}
    keys = {"grid.date": "2020-11-26", "dynamics.islanded": True, "frequency_limits": limits}
    keys |= {"schedule.method": "rule", "schedule.rule": "largest-unit"}
    study = agc_sim.load_study("rts-gmlc", overrides=keys)
    plan = agc_sim.schedule(study)
    trips = trips_of(study, plan)
    assert len(trips) == 24 * 324
    assert keeps(limits, trips)
    assert not trips["shed_mw"].any()
    assert plan.objective < 1e6
