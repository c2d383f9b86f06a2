"""What must hold in every step, whichever features meet. Seeds make the mixes."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.api.view import data_of
from scenarios.links import Links
from tests.support import oracle
from tests.support.mixes import FEATURES, PERIOD_S, TIE_BUS, features_of, random_mix

EVERY = range(120)
QUICK = (1, 3, 5, 6, 7, 8, 9, 10)
SEEDS = [pytest.param(seed, marks=() if seed in QUICK else pytest.mark.long) for seed in EVERY]
HARMS = ["deficit_mw", "curtailment_mw", "overgeneration_mw", "disconnected_mw", "operator_mw"]


class Day:
    """A replay by row and bus, worked out from the case, the script and the events log."""

    def __init__(self, mix, **options):
        # The tables give only what a link sends, and the balance needs both its ends.
        with mock.patch.object(Links, "sent_mw", autospec=True, side_effect=Links.sent_mw) as spy:
            replay = agc_sim.replay(mix.study, mix.plan, **options)
        self.ends_mw = spy.call_args.args[1].transpose(1, 2, 0)  # [link, end, row]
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

    def asked_mw(self):
        """Without dynamics: each connected load, with its share of its area's error."""
        nominal_mw = self.mix.ppc["bus"][:, 2]
        is_connected = self.is_live.to_numpy() & ~self.is_out.filter(like="load:").to_numpy()
        scale = self.mix.sections["load"]["scale"][self.time_s // 3600]
        asked_mw = np.outer(scale, nominal_mw) * is_connected
        for area, fall_mw in enumerate(self.errors_mw[:, 2:].T, 1):
            own_mw = asked_mw.clip(min=0) * (self.mix.ppc["bus"][:, 6] == area)
            total_mw = own_mw.sum(axis=1).clip(min=1e-12)
            asked_mw -= own_mw * np.minimum(fall_mw / total_mw, 1)[:, None]
        return asked_mw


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
    return 200 * np.abs(day.steps["frequency_hz"].fillna(50).to_numpy() / 50 - 1)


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
    """A second's ramp. Only a gradual change of the errors, or the hour's step, comes at once."""
    sites = np.column_stack([day.is_connected(f"wind:{number}") for number in (1, 2)])
    stays = np.ones(day.errors_mw[1:].shape, dtype=bool)
    stays[:, :2] = sites[1:] & sites[:-1]
    gradual_mw = np.abs(np.diff(day.errors_mw, axis=0) * stays).sum(axis=1)
    is_hourly = day.time_s[1:] % 3600 == 0
    is_whole = (day.steps["overgeneration_mw"] == 0).to_numpy()
    for name, mw, ramp_mw in generators(day):
        most_mw = ramp_mw + np.minimum(gradual_mw, ramp_mw * PERIOD_S) + 3600 * ramp_mw * is_hourly
        most_mw += 2 * (np.abs(mw[:-1]) < 2)  # It comes on line at its minimum output.
        is_bound = day.is_connected(name)[1:] & is_whole[1:] & is_whole[:-1]
        assert (np.abs(np.diff(mw)) <= most_mw + 2e-4)[is_bound].all(), name


def assert_minutes_keep_the_ramps(day):
    """With dynamics. Governors and inertia come on top, and the schedule's starts are free."""
    deviation_hz = (day.steps["frequency_hz"].fillna(50) - 50).abs()
    lately_hz = deviation_hz.rolling(120, min_periods=1).max().to_numpy()[60:]
    for name, mw, ramp_mw in generators(day):
        capacity_mw = day.mix.ppc["gen"][oracle.number(name) - 1, 8]
        response_mw = 2 * capacity_mw / (0.05 * 50) * lately_hz
        inertia_mw = capacity_mw * 2 * 5 / 50 * 2 * day.replay.totals["rocof_hz_per_s"]
        runs = pd.Series(day.is_connected(name) & day.stands).rolling(61).min().to_numpy()[60:] == 1
        if name != "gen:5":
            change_mw = np.abs(mw[60:] - mw[:-60])
            assert (change_mw <= 60 * ramp_mw + response_mw + inertia_mw + 1e-3)[runs].all(), name


@pytest.mark.parametrize("seed", SEEDS)
def test_every_step_keeps_the_laws(tmp_path, seed):
    mix = random_mix(tmp_path, seed)
    day = Day(mix, seed=seed, run=0, strategy=mix.strategy(), dynamics=mix.has_dynamics)
    assert_each_island_balances(day)
    assert_no_load_exports(day)
    assert_stored_energy_adds_up(day)
    assert_links_keep_their_limits_and_losses(day)
    if "ramps" in mix.features:
        (assert_minutes_keep_the_ramps if mix.has_dynamics else assert_steps_keep_the_ramps)(day)


@pytest.mark.parametrize("seed", SEEDS)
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


def test_each_two_features_meet_in_some_mix():
    mixes = [features_of(seed) for seed in EVERY]
    assert all(any({a, b} <= mix for mix in mixes) for a in FEATURES for b in FEATURES)
    assert set().union(*map(features_of, QUICK)) == set(FEATURES)
