"""The accounting's rules and prices, in mixes with all other features."""

import pandas as pd
import pytest

import agc_sim
from tests.agc_sim import test_mixes as laws
from tests.agc_sim import test_post_mortem_mixes as forks
from tests.support.cases import study_of
from tests.support.mixes import (
    BESIDE_DISPATCH,
    FEATURES,
    WITH_ACCOUNTING,
    features_of,
    random_mix,
)

QUICK = (700, 1700)


def seeds(*numbers):
    return [pytest.param(seed, marks=() if seed in QUICK else pytest.mark.long) for seed in numbers]


@pytest.mark.parametrize("seed", seeds(*WITH_ACCOUNTING))
def test_the_laws_hold_and_the_charges_change_only_the_cost(tmp_path, seed):
    mix = random_mix(tmp_path, seed)
    day = forks.assert_the_laws_hold(
        mix, lambda: agc_sim.replay(mix.study, mix.plan, **mix.options())
    )
    study = study_of(tmp_path, mix.ppc, **mix.sections | {"prices": {}})
    free = agc_sim.replay(study, mix.plan, **mix.options())
    pd.testing.assert_frame_equal(day.generation, free.generation, check_exact=True)
    assert day.totals["charges"] >= 0
    charges = day.totals["operating_cost"] - free.totals["operating_cost"]
    assert charges == pytest.approx(day.totals["charges"], abs=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("seed", WITH_ACCOUNTING[::3])
@pytest.mark.parametrize(
    "check",
    [
        laws.test_a_batch_a_fork_and_a_saved_replay_agree_with_the_replay,
        laws.test_a_late_start_has_the_earlier_events_in_force,
        forks.test_a_change_that_changes_nothing_leaves_the_run_as_it_was,
        forks.test_a_fork_with_other_equipment_keeps_its_past_and_the_laws,
    ],
)
def test_every_mode_agrees(tmp_path, check, seed):
    check(tmp_path, seed)


@pytest.mark.long
@pytest.mark.parametrize("seed", [s for s in WITH_ACCOUNTING[::3] if "ac" not in features_of(s)])
def test_pauses_and_copies_change_nothing(tmp_path, seed):
    laws.test_pauses_copies_and_earlier_runs_change_nothing(tmp_path, seed)


def test_the_accounting_meets_every_other_feature():
    met = set().union(*map(features_of, WITH_ACCOUNTING))
    assert met > {*FEATURES, *BESIDE_DISPATCH, "ac"}
