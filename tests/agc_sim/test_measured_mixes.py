"""Round trips: the outputs of a dispatched day, replayed as measured, with the features mixed."""

import numpy as np
import pandas as pd
import pytest

import agc_sim
from tests.agc_sim import test_mixes as laws
from tests.support.cases import study_of
from tests.support.mixes import FIRST_DISPATCHED, HOURS, random_mix

QUICK = range(FIRST_DISPATCHED, FIRST_DISPATCHED + 4)
SEEDS = [
    pytest.param(seed, marks=() if seed in QUICK else pytest.mark.long)
    for seed in range(FIRST_DISPATCHED, FIRST_DISPATCHED + 30)
]
END_S = 3600 * HOURS


def without(section, *keys):
    return {key: value for key, value in section.items() if key not in keys}


def quiet(sections):
    """Without ramps and relays, so that each row is reached at once and stays."""
    simulation = without(sections["simulation"], "control_period_s", "days")
    return sections | {"simulation": simulation, "protection": None}


def as_measured(folder, seed):
    """The mix with the outputs of its quiet day as a table, and that day."""
    mix = random_mix(folder, seed)
    # A linear shape would also move the negative loads, which a table of outputs does not tell.
    in_steps = mix.sections | {"dispatch": without(mix.sections["dispatch"], "shape")}
    day = agc_sim.replay(study_of(folder, mix.ppc, **quiet(in_steps)), mix.plan)
    times_s = pd.RangeIndex(0, END_S, 300, name="time_s")
    day.generation.join(day.links).reindex(times_s, method="ffill").to_csv(folder / "outputs.csv")

    sections = mix.sections | {"dispatch": None, "measured": {"file": "outputs.csv"}}
    sections["simulation"] = without(sections["simulation"], "days")
    study = study_of(folder, mix.ppc, **sections)
    features = mix.features - {"dispatch", "rescheduling", "long_runs"}
    plan = agc_sim.schedule(study)
    return mix._replace(features=features, sections=sections, study=study, plan=plan), day


@pytest.mark.parametrize("seed", SEEDS)
def test_a_quiet_day_comes_back(tmp_path, seed):
    mix, dispatched = as_measured(tmp_path, seed)
    study = study_of(tmp_path, mix.ppc, **quiet(mix.sections))
    day = agc_sim.replay(study, mix.plan, start=7 * seed % 5000 * (seed % 2))
    for name in ("generation", "flows", "links"):
        theirs = getattr(dispatched, name).reindex(day.steps.index, method="ffill")
        assert np.abs(getattr(day, name) - theirs).to_numpy().max(initial=0) < 1e-4, name


@pytest.mark.parametrize("seed", SEEDS)
def test_every_step_of_a_random_run_keeps_the_laws(tmp_path, seed):
    mix, _ = as_measured(tmp_path, seed)
    day = laws.Day(mix, **mix.options())
    laws.assert_no_load_exports(day)
    laws.assert_stored_energy_adds_up(day)
    laws.assert_links_keep_their_limits_and_losses(day)
    is_whole = (day.steps["overgeneration_mw"] == 0).to_numpy() & day.stands
    shunts_mw = day.is_live @ mix.ppc["bus"][:, 4]
    served_mw = day.steps["load_mw"] - day.steps["deficit_mw"] - shunts_mw
    gap_mw = served_mw - day.served_mw().sum(axis=1)
    assert (gap_mw.abs() <= 2e-4 + laws.damped_mw(day))[is_whole].all()
    for source, mw in day.replay.generation.items():
        assert not mw[~day.is_connected(source)].any(), source

    before = day.replay.fork(5100, add=["01:30,load_step,load:7,9"]).fork.generation.loc[:5099]
    pd.testing.assert_frame_equal(before, day.replay.generation.loc[:5099], check_exact=True)
    options = {"strategy": mix.strategy(), "dynamics": mix.has_dynamics, "seed": seed}
    runs = agc_sim.simulate(mix.study, mix.plan, runs=1, **options).runs
    assert runs["operating_cost"].iloc[0] == pytest.approx(day.replay.totals["operating_cost"])
    late = agc_sim.replay(mix.study, mix.plan, **mix.options(), start=4000 + seed)
    assert late.steps["duration_s"].sum() == END_S - 4000 - seed
