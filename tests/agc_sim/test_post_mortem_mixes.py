"""AC flows and forks that change the system, in mixes with all other features."""

import copy

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.api.view import data_of
from tests.agc_sim import test_mixes as laws
from tests.support import oracle
from tests.support.cases import store
from tests.support.mixes import (
    BESIDE_DISPATCH,
    FEATURES,
    WITH_AC,
    WITH_LIMITS,
    features_of,
    random_mix,
)

QUICK = (1, 5, 1000, 600, 601, 1600)
FORKED = (*laws.HOURLY[:25], *laws.DISPATCHED[:14], *WITH_LIMITS[::20], *WITH_AC[::10])


def seeds(*numbers):
    return [pytest.param(seed, marks=() if seed in QUICK else pytest.mark.long) for seed in numbers]


class AcDay(laws.Day):
    """What a branch loses follows from the MW that it sends and the voltages at its ends."""

    def __init__(self, mix, play=None, **options):
        super().__init__(mix, play, **options)
        self.stands &= self.replay.voltages.notna().any(axis=1).to_numpy()

    def served_mw(self):
        served_mw = super().served_mw()
        voltages = self.replay.voltages
        for branch, sent_mw in self.replay.flows.items():
            from_bus, to_bus, r, x, *_, tap = self.mix.ppc["branch"][oracle.number(branch) - 1, :9]
            near, far, size = voltages[from_bus] / (tap or 1), voltages[to_bus], np.hypot(r, x)
            cosine = (near**2 * r / size - sent_mw / 100 * size) / (near * far)
            angle = np.arccos(cosine) - np.arctan2(x, r)
            lost_mw = 100 * r / size**2 * (near**2 + far**2 - 2 * near * far * np.cos(angle))
            served_mw[to_bus] -= (lost_mw * (sent_mw != 0)).fillna(0)
        return served_mw - (self.mix.ppc["bus"][:, 4] * (voltages**2 - 1)).fillna(0)


def assert_the_losses_are_covered(day):
    """With dynamics, where the flows hold between two power flows."""
    steps = day.steps
    given_mw = day.replay.generation.sum(axis=1) + day.fixed_mw().sum(axis=1)
    given_mw += day.is_live @ day.mix.ppc["bus"][:, 4] - steps["interchange_mw"]
    gap_mw = given_mw - steps["load_mw"] + steps["deficit_mw"] - steps["losses_mw"]
    assert (gap_mw.abs() <= 2e-4 + laws.damped_mw(day))[day.stands].all()


def assert_the_laws_hold(mix, play):
    is_ac = "ac" in mix.features
    day = (AcDay if is_ac else laws.Day)(mix, play)
    if is_ac and mix.has_dynamics:
        assert_the_losses_are_covered(day)
    else:
        laws.assert_each_island_balances(day)
        laws.assert_no_load_exports(day)
    laws.assert_stored_energy_adds_up(day)
    laws.assert_links_keep_their_limits_and_losses(day)
    assert day.replay.totals.get("failed_dispatches", 0) == 0
    if "ramps" in mix.features and not mix.has_dynamics:
        laws.assert_steps_keep_the_ramps(day)
    return day.replay


@pytest.mark.parametrize("seed", seeds(*WITH_AC))
def test_every_ac_step_keeps_the_laws(tmp_path, seed):
    mix = random_mix(tmp_path, seed)
    day = assert_the_laws_hold(mix, lambda: agc_sim.replay(mix.study, mix.plan, **mix.options()))
    hours = day.steps["duration_s"] / 3600
    is_unsolved = day.voltages.isna().all(axis=1) & (day.generation.abs().sum(axis=1) > 1e-6)
    is_beyond = (day.voltages.lt(0.97 - 1e-6) | day.voltages.gt(1.1 + 1e-6)).any(axis=1)
    assert day.totals["unsolved_h"] == pytest.approx(hours @ is_unsolved)
    assert day.totals["voltage_h"] == pytest.approx(hours @ is_beyond)
    assert day.totals["losses_mwh"] == pytest.approx(hours @ day.steps["losses_mw"])
    if "long_runs" not in mix.features:
        options = {"strategy": mix.strategy(), "dynamics": mix.has_dynamics, "seed": seed}
        result = agc_sim.simulate(mix.study, mix.plan, runs=1, **options)
        assert result.runs["operating_cost"].iloc[0] == pytest.approx(day.totals["operating_cost"])


def test_ac_meets_every_other_feature():
    assert set().union(*map(features_of, WITH_AC)) > {*FEATURES, *BESIDE_DISPATCH}


def fork_s(seed):
    return 3000 + 1800 * (seed % 3) + (600 if seed % 2 else 37 * seed % 500)


@pytest.mark.parametrize("seed", seeds(*FORKED))
def test_a_change_that_changes_nothing_leaves_the_run_as_it_was(tmp_path, seed):
    mix = random_mix(tmp_path, seed)
    day = agc_sim.replay(mix.study, mix.plan, **mix.options())
    keys = {"protection.pickup": 1.0} | ({"dynamics.droop": 0.05} if mix.has_dynamics else {})
    if "frequency_limits" in mix.features:  # Its dispatch would start from a new program.
        keys.pop("dynamics.droop", None)
    fork = day.fork(fork_s(seed), overrides=keys).fork
    held = day.generation.reindex(fork.generation.index, method="ffill")
    assert np.abs(fork.generation - held).max(axis=None) < 1e-5
    assert fork.totals.to_dict() == pytest.approx(day.totals.to_dict(), 1e-6, 1e-6, nan_ok=True)


@pytest.mark.parametrize("seed", seeds(*FORKED))
def test_idle_equipment_only_renumbers_the_elements(tmp_path, seed):
    """A link that can send nothing moves the loads and plants, and must change nothing else."""
    mix = random_mix(tmp_path, seed)
    mix = mix._replace(features=mix.features - {"actions", "rescheduling"})
    day = agc_sim.replay(mix.study, mix.plan, **mix.options())
    links = [*mix.sections.get("link", ()), {"from_bus": 3, "to_bus": 20, "max_mw": 0}]
    fork = day.fork(fork_s(seed), overrides={"link": links}).fork
    outages = "action in ('trip', 'repair', 'detected', 'misidentified') and cause != 'protection'"
    scripted = [
        run.events.query(outages).query("~element.str.contains('branch')") for run in (fork, day)
    ]
    assert scripted[0].to_numpy().tolist() == scripted[1].to_numpy().tolist()
    if not mix.has_dispatch:  # A new program may choose another of equally cheap answers.
        assert fork.totals.to_dict() == pytest.approx(day.totals.to_dict(), 1e-5, 1e-5, nan_ok=True)


@pytest.mark.parametrize("seed", seeds(*FORKED))
def test_a_fork_with_other_equipment_keeps_its_past_and_the_laws(tmp_path, seed):
    mix = random_mix(tmp_path, seed)
    at_s = fork_s(seed)
    sections = copy.deepcopy(mix.sections)
    battery = store(11, 12, 5, efficiency=0.95, initial_mwh=3)
    sections.setdefault("storage", []).append(battery)
    sections["storage"][0]["power_mw"] += 2
    sections.setdefault("link", []).append({"from_bus": 3, "to_bus": 20, "max_mw": 9, "loss": 0.02})
    keys = {key: sections[key] for key in ("storage", "link")}
    keys |= {"grid.rating_scale": 0.9, "protection.delay_s": 200}
    if mix.has_dynamics:
        turbine = {"units": ["gen:1"], "model": "reheat"}
        keys |= {"dynamics.agc_integral_s": 150, "dynamics.governor": [turbine]}
    if mix.has_dispatch:
        keys |= {"dispatch.lead_min": 3, "dispatch.forecast": "persistence"}
    transfer = f"02:11,transfer,link:{len(sections['link'])},-5"

    day = agc_sim.replay(mix.study, mix.plan, **mix.options())
    fork = assert_the_laws_hold(
        mix._replace(sections=sections), lambda: day.fork(at_s, overrides=keys, add=[transfer]).fork
    )
    for name in ("generation", "flows", "loading", "storage", "voltages"):
        before = getattr(day, name).loc[: at_s - 1]
        ours = getattr(fork, name).loc[: at_s - 1, before.columns]
        pd.testing.assert_frame_equal(ours, before, rtol=0, atol=1e-12, check_column_type=False)
    if mix.has_dispatch:
        assert set(np.diff(fork.base_points.index)) == {mix.study.dispatch.interval_s}
    if seed % 4 == 1 and "actions" not in mix.features:
        fork.save(tmp_path / "fork")
        again = agc_sim.load_result(tmp_path / "fork").fork(at_s)
        assert not again.totals["difference"].fillna(0).any()
        assert data_of(again.fork).recipe.changes[0].overrides.keys() == keys.keys()
