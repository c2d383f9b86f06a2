"""What must hold in every step, whichever features meet. Seeds make the mixes."""

import copy
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.api.view import data_of
from agc_sim.control.controller import Controller
from agc_sim.control.finding import find_strategy
from agc_sim.engine.loop import start_run
from agc_sim.engine.model.script import in_intervals, random_scripts
from agc_sim.engine.recording.recorder import Recorder
from agc_sim.engine.run import Simulator
from agc_sim.results.timelines import timelines
from scenarios.links import Links
from scheduler.real_time.dispatcher import Market
from tests.support import oracle
from tests.support.cases import study_of
from tests.support.frequency import keeps, trips_of
from tests.support.mixes import (
    BESIDE_DISPATCH,
    FEATURES,
    FIRST_DISPATCHED,
    HOURS,
    PERIOD_S,
    START_COST,
    TIE_BUS,
    WITH_LIMITS,
    features_of,
    random_mix,
)

HOURLY = range(120)
DISPATCHED = range(FIRST_DISPATCHED, FIRST_DISPATCHED + 60)
DISPATCHED_WITH_LIMITS = [seed for seed in WITH_LIMITS if seed >= FIRST_DISPATCHED]
QUICK = (1, 3, 5, 6, 7, 8, 9, 10, FIRST_DISPATCHED, WITH_LIMITS[0])
SENSITIVE = 1212  # Under the table, its dispatches magnify the last bits of a store's energy.
HARMS = ["deficit_mw", "curtailment_mw", "overgeneration_mw", "disconnected_mw", "operator_mw"]


def seeds(*numbers):
    return [pytest.param(seed, marks=() if seed in QUICK else pytest.mark.long) for seed in numbers]


def spy_on(owner, name):
    return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


class Day:
    """A replay by row and bus, worked out from the case, the script and the events log."""

    def __init__(self, mix, play=None, **options):
        # The tables give only what a link sends, and the balance needs both its ends.
        with spy_on(Links, "sent_mw") as spy, spy_on(Recorder, "recording") as recorded:
            replay = play() if play else agc_sim.replay(mix.study, mix.plan, **options)
        self.ends_mw = spy.call_args.args[1].transpose(1, 2, 0)  # [link, end, row]
        self.recording = recorded.call_args.args[0].recording()  # with each step's cost
        self.mix = mix
        self.replay = replay
        self.steps = replay.steps
        self.time_s = self.steps.index.to_numpy()
        self.buses = mix.ppc["bus"][:, 0].astype(int).tolist()
        changes_s = np.union1d(0, replay.events.query("action in ('trip', 'repair')")["time_s"])
        outs = [data_of(replay).out_at(time_s) for time_s in changes_s]
        latest = changes_s.searchsorted(self.time_s, "right") - 1
        live = [np.isin(self.buses, list(oracle.energised(mix.ppc, out))) for out in outs]
        self.is_live = pd.DataFrame(np.array(live)[latest], self.steps.index, self.buses)
        names = [*replay.generation, *replay.links, *(f"load:{bus}" for bus in self.buses)]
        self.is_out = pd.DataFrame(np.array([np.isin(names, out) for out in outs])[latest])
        self.is_out = self.is_out.set_axis(self.steps.index).set_axis(names, axis=1)
        script = data_of(replay).recipe.script
        if mix.has_dispatch:  # With a linear shape, a plant's error ends at its limits then.
            script = in_intervals(script, Market(mix.study, data_of(mix.plan).plan))
        self.errors_mw = script.errors_mw[script.edges_s.searchsorted(self.time_s, "right") - 1]
        collapse_s = replay.events.query("action == 'collapse'")["time_s"]
        self.stands = self.time_s < min(collapse_s, default=np.inf)

    def bus_of(self, source):
        if source.startswith("wind"):
            return self.mix.sections["wind"][oracle.number(source) - 1]["bus"]
        return int(oracle.unit_data(self.mix.ppc, self.mix.sections, source)[0])

    def is_connected(self, source):
        return (self.is_live[self.bus_of(source)] & ~self.is_out[source]).to_numpy()

    def fixed_mw(self):
        """What DC lines, links and shunts feed in."""
        fixed_mw = -self.mix.ppc["bus"][:, 4] * self.is_live
        for sending, receiving, _, mw, *_, loss in self.mix.ppc.get("dcline", ()):
            runs = self.is_live[sending] & self.is_live[receiving]
            fixed_mw[sending] -= mw * runs
            fixed_mw[receiving] += mw * (1 - loss) * runs
        for _, own, (first_mw, second_mw) in self.links():
            fixed_mw[own["from_bus"]] += first_mw
            fixed_mw[own["to_bus"]] += second_mw
        return fixed_mw

    def links(self):
        return zip(self.replay.links, self.mix.sections.get("link", ()), self.ends_mw, strict=True)

    def served_mw(self):
        """What is left at each bus for its load."""
        served_mw = self.fixed_mw()
        for source, mw in self.replay.generation.items():
            served_mw[self.bus_of(source)] += mw
        for branch, mw in self.replay.flows.items():
            from_bus, to_bus = self.mix.ppc["branch"][oracle.number(branch) - 1, :2]
            served_mw[from_bus] -= mw
            served_mw[to_bus] += mw
        if self.mix.has_dynamics:
            served_mw[TIE_BUS] -= self.steps["interchange_mw"].fillna(0)
        return served_mw

    def shaped(self, by_hour):
        """[row] A linear shape joins the middles of the hours, and holds for each interval."""
        by_hour = np.resize(by_hour, self.mix.study.run_hours)
        dispatch = self.mix.sections.get("dispatch", {})
        if dispatch.get("shape") != "linear":
            return by_hour[self.time_s // 3600]
        middles_s = (self.time_s // self.interval_s + 0.5) * self.interval_s
        return np.interp(middles_s, 3600 * np.arange(len(by_hour)) + 1800, by_hour)

    @property
    def interval_s(self):
        return 60 * self.mix.sections.get("dispatch", {}).get("interval_min", 60)

    def asked_mw(self):
        """Without dynamics: each connected load, with its share of its area's error."""
        nominal_mw = self.mix.ppc["bus"][:, 2]
        is_connected = self.is_live.to_numpy() & ~self.is_out.filter(like="load:").to_numpy()
        asked_mw = np.outer(self.shaped(self.mix.sections["load"]["scale"]), nominal_mw)
        asked_mw *= is_connected
        for area, fall_mw in enumerate(self.errors_mw[:, 2:].T, 1):
            own_mw = asked_mw.clip(min=0) * (self.mix.ppc["bus"][:, 6] == area)
            total_mw = own_mw.sum(axis=1).clip(min=1e-12)
            asked_mw -= own_mw * np.minimum(fall_mw / total_mw, 1)[:, None]
        for step in self.replay.events.query("action == 'load_step'").itertuples():
            bus = self.buses.index(oracle.number(step.element))
            asked_mw[self.time_s >= step.time_s, bus] += float(step.detail.split()[0])
        return asked_mw * is_connected


def assert_each_island_balances(day):
    """A dead one has no power at all. The live one serves its load, less the deficit."""
    served_mw = day.served_mw().to_numpy()
    steps = day.steps
    nominal_mw = day.mix.ppc["bus"][:, 2]
    is_dead = ~day.is_live.to_numpy()
    assert np.abs(served_mw[is_dead]).max(initial=0) < 1e-6
    for source, mw in day.replay.generation.items():
        assert not mw[~day.is_connected(source)].any(), source

    # The very last resorts also turn down shunts, DC lines and negative loads.
    serves_some = served_mw[:, nominal_mw > 0].sum(axis=1) > 1
    is_whole = (steps["overgeneration_mw"] == 0).to_numpy() & serves_some & day.stands
    assert np.abs(served_mw[is_whole][:, nominal_mw == 0]).max(initial=0) < 2e-4
    shunts_mw = day.is_live @ day.mix.ppc["bus"][:, 4]
    gap_mw = steps["load_mw"] - steps["deficit_mw"] - shunts_mw - served_mw.sum(axis=1)
    assert (gap_mw.abs() <= 2e-4 + damped_mw(day))[is_whole].all()
    if not day.mix.has_dynamics:
        unserved_mw = (day.asked_mw() - served_mw)[is_whole]
        assert unserved_mw.min(initial=0) > -2e-4
        assert (unserved_mw.sum(axis=1) <= steps["deficit_mw"][is_whole] + 2e-4).all()


def damped_mw(day):
    """The most by which the frequency changes the load."""
    if not day.mix.has_dynamics:
        return np.zeros(len(day.steps))
    return 200 * deviation_hz(day).to_numpy() / 50


def deviation_hz(day):
    """The largest of any area. They swing against each other."""
    areas = day.replay.areas
    largest_hz = (areas["frequency_hz"] - 50).abs().groupby(areas["time_s"]).max()
    return largest_hz.reindex(day.steps.index).fillna(0)


def assert_no_load_exports(day):
    is_load = day.mix.ppc["bus"][:, 2] > 0
    served_mw = day.served_mw().to_numpy()
    fixed_mw = day.fixed_mw().to_numpy()
    # A shortage beyond all load turns down what DC lines and shunts draw.
    is_beyond_load = (served_mw - fixed_mw.clip(max=0))[:, is_load].sum(axis=1) < 30
    slack_mw = 2e-4 + damped_mw(day)[:, None] - fixed_mw.clip(max=0) * is_beyond_load[:, None]
    assert (served_mw >= -slack_mw)[day.stands][:, is_load].all()


def assert_stored_energy_adds_up(day):
    for number, own in enumerate(day.mix.sections.get("storage", ()), 1):
        mw = day.replay.generation[f"storage:{number}"].to_numpy()
        drain_mw = np.where(mw > 0, mw / own["efficiency"], mw * own["efficiency"])
        drained_mwh = (drain_mw * day.steps["duration_s"].to_numpy()).cumsum() / 3600
        held_mwh = own["initial_mwh"] - np.append(0, drained_mwh)
        logged_mwh = day.replay.storage[f"storage:{number}"].to_numpy()
        assert logged_mwh == pytest.approx(held_mwh[:-1], abs=1e-6)
        assert held_mwh.min() > -1e-6
        assert held_mwh.max() < own["energy_mwh"] + 1e-6
        assert np.abs(mw).max() < own["power_mw"] + 2e-4


def assert_links_keep_their_limits_and_losses(day):
    for name, own, (first_mw, second_mw) in day.links():
        sent_mw = day.replay.links[name]
        runs = day.is_live[own["from_bus"]] & day.is_live[own["to_bus"]] & ~day.is_out[name]
        assert not sent_mw[~runs].any()
        assert sent_mw.abs().max() < own["max_mw"] + 1e-6

        # With dynamics the ends go straight to their new values, also where the link reverses.
        is_moving = (sent_mw.diff().abs() > 1e-9) | (sent_mw.diff(-1).abs() > 1e-9)
        is_blend = is_moving & day.mix.has_dynamics
        most_lost_mw = own["loss"] * np.where(is_blend, own["max_mw"], sent_mw.abs())
        lost_mw = -first_mw - second_mw
        assert (lost_mw > own["loss"] * sent_mw.abs() - 1e-6).all()
        is_turned_down = day.steps["overgeneration_mw"] > 0  # as all else that feeds in
        assert (lost_mw < most_lost_mw + 1e-6)[~is_turned_down].all()


def generators(day):
    """Each one's name, output, and ramp in MW a second."""
    for name, mw in day.replay.generation.filter(like="gen:").items():
        ramp_mw_per_min = day.mix.sections["units"]["ramp_mw_per_min"][oracle.number(name) - 1]
        yield name, mw.to_numpy(), ramp_mw_per_min / 60


def assert_steps_keep_the_ramps(day):
    """A second's ramp. Only a gradual change of the errors, or a period's step, comes at once."""
    sites = np.column_stack([day.is_connected(f"wind:{number}") for number in (1, 2)])
    stays = np.ones(day.errors_mw[1:].shape, dtype=bool)
    stays[:, :2] = sites[1:] & sites[:-1]
    gradual_mw = np.abs(np.diff(day.errors_mw, axis=0) * stays).sum(axis=1)
    is_scheduled = day.time_s[1:] % day.interval_s == 0
    is_whole = (day.steps["overgeneration_mw"] == 0).to_numpy()
    for name, mw, ramp_mw in generators(day):
        most_mw = ramp_mw + np.minimum(gradual_mw, ramp_mw * PERIOD_S)
        most_mw += day.interval_s * ramp_mw * is_scheduled
        most_mw += 2 * (np.abs(mw[:-1]) < 2)  # It comes on line at its minimum output.
        is_bound = day.is_connected(name)[1:] & is_whole[1:] & is_whole[:-1]
        if day.mix.has_dispatch and name == "gen:5":  # A schedule stops it from any output.
            is_bound &= ~(is_scheduled & (mw[1:] == 0))
        assert (np.abs(np.diff(mw)) <= most_mw + 2e-4)[is_bound].all(), name


def assert_minutes_keep_the_ramps(day):
    """With dynamics. Governors and inertia come on top, and the schedule's starts are free."""
    lately_hz = deviation_hz(day).rolling(120, min_periods=1).max().to_numpy()[60:]
    for name, mw, ramp_mw in generators(day):
        capacity_mw = day.mix.ppc["gen"][oracle.number(name) - 1, 8]
        response_mw = 2 * capacity_mw / (0.05 * 50) * lately_hz
        inertia_mw = capacity_mw * 2 * 5 / 50 * 2 * day.replay.totals["rocof_hz_per_s"]
        runs = pd.Series(day.is_connected(name) & day.stands).rolling(61).min().to_numpy()[60:] == 1
        if name != "gen:5":
            change_mw = np.abs(mw[60:] - mw[:-60])
            assert (change_mw <= 60 * ramp_mw + response_mw + inertia_mw + 1e-3)[runs].all(), name


def assert_all_energy_is_paid_for(day):
    """Without dynamics. A unit that gives power is on, and costs what its curve says."""
    fuel_per_h = 0.0
    for name, mw in day.replay.generation.filter(like="gen:").items():
        quadratic, linear, no_load = day.mix.ppc["gencost"][oracle.number(name) - 1, 4:7]
        fuel_per_h += quadratic * mw**2 + linear * mw
        fuel_per_h += no_load * (mw > 1e-6)
    is_whole = day.steps["overgeneration_mw"] == 0
    steps = day.recording.steps
    paid_per_h = steps["cost_per_h"][steps["start_s"].searchsorted(day.time_s, "right") - 1]
    assert (paid_per_h >= fuel_per_h - 1e-3)[is_whole].all()


def assert_each_start_is_paid_once(day):
    """Without dynamics. A unit that comes back from an outage may or may not have been started.

    That may be as late as the first dispatch that knows of its repair.
    """
    steps = day.recording.steps
    totals = day.replay.totals
    paid = totals["operating_cost"] - 1e4 * totals["unserved_mwh"] - 1e3 * totals["overload_mwh"]
    paid -= steps["cost_per_h"] @ (steps["end_s"] - steps["start_s"]) / 3600
    is_on = day.replay.generation["gen:5"].to_numpy() > 1e-6
    has_started = is_on[1:] & ~is_on[:-1]
    out_s = np.where(day.is_connected("gen:5"), -np.inf, day.time_s + day.steps["duration_s"])
    known_after_s = day.mix.study.simulation.detection_delay_s + day.mix.study.dispatch.lead_s
    was_connected = (
        day.time_s[1:] > np.maximum.accumulate(out_s)[:-1] + known_after_s + day.interval_s
    )
    starts = paid / START_COST
    assert starts == pytest.approx(round(starts), abs=1e-3)
    if not day.steps["overgeneration_mw"].any():
        assert (has_started & was_connected).sum() <= round(starts) <= has_started.sum()


@pytest.mark.parametrize("seed", seeds(*HOURLY, *DISPATCHED, *WITH_LIMITS))
def test_every_step_keeps_the_laws(tmp_path, seed):
    mix = random_mix(tmp_path, seed)
    day = Day(mix, **mix.options())
    assert_each_island_balances(day)
    assert_no_load_exports(day)
    assert_stored_energy_adds_up(day)
    assert_links_keep_their_limits_and_losses(day)
    assert day.replay.totals.get("failed_dispatches", 0) == 0
    if not mix.has_dynamics:
        assert_all_energy_is_paid_for(day)
    if mix.has_dispatch and not (mix.has_dynamics or "actions" in mix.features):
        assert_each_start_is_paid_once(day)
    if "ramps" in mix.features:
        (assert_minutes_keep_the_ramps if mix.has_dynamics else assert_steps_keep_the_ramps)(day)


@pytest.mark.parametrize("seed", seeds(*HOURLY))
def test_a_day_with_no_outage_and_no_error_is_quiet(tmp_path, seed):
    mix = random_mix(tmp_path, seed)
    strategy = "reschedule" if "rescheduling" in mix.features else "relieve"
    if "actions" not in mix.features or len(mix.plan.overloads):
        strategy = "lookup"
    day = agc_sim.replay(mix.study, mix.plan, strategy=strategy, dynamics=mix.has_dynamics)
    assert day.steps.filter(HARMS).abs().max().max() < 1e-6
    assert set(day.events["action"]) <= {"empty", "full"}
    if mix.has_dynamics:
        assert (day.generation.filter(like="storage").diff().iloc[1:].abs() < 0.3).all(axis=None)
        assert (day.steps["frequency_hz"] - 50).abs().max() < 0.05
    else:
        assert day.totals["reserve_used_mwh"] == pytest.approx(0, abs=1e-4)
        penalties = mix.plan.hours.filter(["overloads_cost", "shortages_cost"]).sum(axis=None)
        fuel_and_reserves = day.totals["operating_cost"] - 1000 * day.totals["overload_mwh"]
        assert fuel_and_reserves == pytest.approx(mix.plan.objective - penalties)


@pytest.mark.parametrize("seed", seeds(*DISPATCHED))
def test_a_dispatched_day_with_no_outage_and_no_error_is_quiet(tmp_path, seed):
    mix = random_mix(tmp_path, seed)
    day = agc_sim.replay(mix.study, mix.plan, dynamics=mix.has_dynamics, until=3600 * HOURS)
    expects_errors = mix.study.dispatch.forecast == "model"  # The chain's mean is not 0.
    if day.totals["insecure_h"] == 0:
        assert day.steps.filter(HARMS).abs().max().max() < 1e-4
    if mix.has_dynamics:
        assert (day.steps["frequency_hz"] - 50).abs().max() < 0.05
    elif "ramps" not in mix.features and day.totals["insecure_h"] == 0 and not expects_errors:
        assert day.totals["reserve_used_mwh"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", seeds(*DISPATCHED[:20], *DISPATCHED_WITH_LIMITS[:8], SENSITIVE))
def test_pauses_copies_and_earlier_runs_change_nothing(tmp_path, seed):
    mix = random_mix(tmp_path, seed)
    if seed == SENSITIVE:
        mix = mix._replace(features=mix.features - {"actions", "rescheduling"})
    plan = data_of(mix.plan).plan
    earlier, script = random_scripts(mix.study, seed, range(2))

    def started(simulator, script):
        run = start_run(simulator, script, end_s=mix.end_s, records=True)
        controller = Controller(find_strategy(mix.strategy()))
        controller.take_over(run)
        return run, controller

    whole, controller = started(Simulator(mix.study, plan, mix.has_dynamics), script)
    controller.advance(whole, whole.end_s)

    used = Simulator(mix.study, plan, mix.has_dynamics)
    run, controller = started(used, earlier)
    controller.advance(run, 3600)
    run, controller = started(used, script)
    for time_s in (1, 1800, 3600, 5023, 8100):
        controller.advance(run, time_s)
        original, run = run, run.copy()
        Controller(copy.deepcopy(controller.strategy)).advance(original, time_s + 1000)
    controller.advance(run, run.end_s)
    assert run.log.entries == whole.log.entries
    assert run.log.totals["operating_cost"] == pytest.approx(whole.log.totals["operating_cost"])
    ours, theirs = (timelines(each)["generation"] for each in (run, whole))
    held = theirs.reindex(ours.index, method="ffill")  # A pause splits a step.
    assert np.abs(ours - held).max(axis=None) < 1e-9


@pytest.mark.long
@pytest.mark.parametrize("seed", [*DISPATCHED[:10], *DISPATCHED_WITH_LIMITS[:4]])
def test_a_batch_a_fork_and_a_saved_replay_agree_with_the_replay(tmp_path, seed):
    mix = random_mix(tmp_path, seed)
    day = agc_sim.replay(mix.study, mix.plan, **mix.options())
    before = day.fork(5000, add=["01:30,load_step,load:7,9"]).fork.generation.loc[:4999]
    pd.testing.assert_frame_equal(before, day.generation.loc[:4999], check_exact=True)

    day.save(tmp_path / "day")
    again = agc_sim.load_result(tmp_path / "day")
    pd.testing.assert_frame_equal(again.generation, day.generation)
    if "long_runs" not in mix.features:
        options = {"strategy": mix.strategy(), "dynamics": mix.has_dynamics, "seed": seed}
        workers = 2 if seed in (DISPATCHED[0], DISPATCHED_WITH_LIMITS[0]) else 1
        result = agc_sim.simulate(mix.study, mix.plan, runs=2, workers=workers, **options)
        assert result.runs["operating_cost"].iloc[0] == pytest.approx(day.totals["operating_cost"])


@pytest.mark.parametrize("seed", seeds(*HOURLY[:40], *DISPATCHED[:20], *WITH_LIMITS[::6]))
def test_a_late_start_has_the_earlier_events_in_force(tmp_path, seed):
    """Where nothing remembers the past, it also has the same steps as the whole run."""
    mix = random_mix(tmp_path, seed)
    start_s = 4000 + 7 * seed % 3000
    options = mix.options() | {"strategy": "lookup"}
    whole = agc_sim.replay(mix.study, mix.plan, **options)
    late = agc_sim.replay(mix.study, mix.plan, **mix.options(), start=start_s)
    assert late.steps.index[0] == start_s
    assert late.steps["duration_s"].sum() == mix.end_s - start_s
    assert late.totals.get("failed_dispatches", 0) == 0
    if not mix.features & {"protection", "actions", "dynamics"}:
        assert data_of(late).out_at(start_s) == data_of(whole).out_at(start_s)
    remembers = {"storage", "operator", "ramps", "protection", "dynamics", "dispatch"}
    if not mix.features & {*remembers, "actions", "rescheduling"}:
        expected = whole.generation.reindex(late.steps.index, method="ffill")
        assert np.abs(late.generation - expected).max(axis=None) < 1e-6
    late.save(tmp_path / "late")
    assert agc_sim.load_result(tmp_path / "late").steps.equals(late.steps)


@pytest.mark.parametrize("seed", seeds(*WITH_LIMITS))
def test_every_listed_trip_keeps_the_limits_with_governors_alone(tmp_path, seed):
    mix = random_mix(tmp_path, seed)
    alone = {"agc": False, "shed_below_hz": []}
    dynamics = mix.sections.get("dynamics", {}) | alone
    study = study_of(tmp_path, mix.ppc, **mix.sections | {"dynamics": dynamics, "protection": None})
    assert keeps(mix.sections["frequency_limits"], trips_of(study, mix.plan))


def test_each_two_features_meet_in_some_mix():
    for numbers, names in ((HOURLY, FEATURES), (DISPATCHED, FEATURES + BESIDE_DISPATCH)):
        mixes = [features_of(seed) for seed in numbers]
        assert all(any({a, b} <= mix for mix in mixes) for a in names for b in names)
    assert set().union(*(features_of(seed) for seed in QUICK if seed in HOURLY)) == set(FEATURES)
    with_limits = set().union(*map(features_of, WITH_LIMITS))
    assert with_limits > {*FEATURES, *BESIDE_DISPATCH}
    assert any("dispatch" in features_of(seed) for seed in QUICK)
