"""Short-term forecasts and bounds, against paths that the simulator's own sampler draws."""

from dataclasses import replace

import numpy as np
import pytest

import agc_sim
from benchmarks.short_term import is_missed
from scenarios.wind.process import Purpose
from scheduler.real_time.forecast import Known, ShortTermModel
from tests.support.cases import case, line, study_of, unit, wind

long = pytest.mark.long
GRID = case({1: 60, 2: 40}, [unit(1, 150, 10), unit(2, 100, 40)], [line(1, 2)])


def study_with(folder, farms=1, chain="rts-gmlc", schedule=None, **dispatch):
    return study_of(
        folder,
        GRID,
        load={"scale": [1, 1, 1]},
        wind=[wind(1, 40, [20, 30, 6])] * farms,
        wind_model={"chain": chain, "correlation": 0.5},
        schedule=schedule or {},
        dispatch=dispatch,
    )


def paths_from(study, states, count):
    """[path, step, site] whose step 0 follows these states."""
    process = replace(study.errors, start=np.array(states))
    return process.sample(1, range(count), Purpose.SIMULATION)


def test_the_mean_is_that_of_simulated_paths(tmp_path):
    study = study_with(tmp_path, interval_min=15)
    known_mw = study.errors.levels_mw[2, :, 27]  # in the last step of the day before
    paths_mw = paths_from(study, [27], 20_000).reshape(20_000, 12, 3).mean(axis=2)
    day_s = 3 * 3600
    means_mw = ShortTermModel(study).mean_errors_mw(
        day_s - 1, known_mw, day_s + 900 * np.arange(12)
    )
    standard_error = paths_mw.std(axis=0) / np.sqrt(20_000)
    assert (np.abs(means_mw[:, 0] - paths_mw.mean(axis=0)) < 4 * standard_error).all()
    assert means_mw[-1, 0] < known_mw[0] - 2


def test_an_error_between_states_stays_until_the_next_step(tmp_path):
    model = ShortTermModel(study_with(tmp_path, chain="germany"))
    known_mw = np.array([0.123])
    means_mw = model.mean_errors_mw(0, known_mw, np.array([300, 3300, 3600]))
    assert means_mw[:2, 0].tolist() == [0.123, 0.123]
    assert means_mw[2, 0] != 0.123
    still = model.bounds(3000, known_mw, 3300, known_mw)
    assert not np.any([still.low_mw[0], still.high_mw[0], still.total_low_mw, still.total_high_mw])
    moving = model.bounds(3300, known_mw, 3600, known_mw)
    assert moving.total_low_mw[0] < 0 < moving.total_high_mw[0]


def test_the_rule_has_the_chains_one_percent_tails(tmp_path):
    study = study_with(tmp_path, schedule={"method": "rule", "rule": "99%"})
    known_mw = study.errors.levels_mw[2, :, 24]
    bounds = ShortTermModel(study).bounds(3 * 3600 - 600, known_mw, 3 * 3600, known_mw)
    moved_mw = paths_from(study, [24], 20_000)[:, 1, 0] - known_mw
    for sign, bound_mw in ((-1, bounds.total_low_mw), (1, bounds.total_high_mw)):
        assert np.mean(sign * (moved_mw - bound_mw) > 1e-9) < 0.014
        assert np.mean(sign * (moved_mw - bound_mw) > -1e-9) > 0.006


def test_bounds_keep_the_output_between_zero_and_capacity(tmp_path):
    model = ShortTermModel(study_with(tmp_path))
    for known_mw in np.array([[-20.0], [-19.9], [19.5], [20.0]]):
        bounds = model.bounds(0, known_mw, 300, known_mw)
        assert 20 + known_mw + bounds.low_mw >= -1e-9
        assert 20 + known_mw + bounds.high_mw <= 40 + 1e-9
        assert bounds.high_mw - bounds.low_mw > 0.5


@pytest.mark.parametrize("output_mw", [0.0, 3.0, 9.0, 38.0, 40.0])
@pytest.mark.parametrize(("start_s", "forecast_mw"), [(6900, 19), (7200, 17)])
def test_so_they_do_with_a_linear_shape(tmp_path, start_s, forecast_mw, output_mw):
    """The hourly forecasts are 30 and 6 MW. A measured output may be anywhere."""
    model = ShortTermModel(study_with(tmp_path, shape="linear"))
    known_mw = np.array([output_mw - forecast_mw])
    bounds = model.bounds(start_s - 300, known_mw, start_s, known_mw)
    assert -1e-9 <= output_mw + bounds.low_mw <= max(output_mw - 0.3, 1e-9)
    assert min(output_mw + 0.3, 40 - 1e-9) <= output_mw + bounds.high_mw <= 40 + 1e-9


@pytest.mark.parametrize("room_mw", [[np.inf, np.inf], [-1.5, np.inf], [-1.0, -1.0], [0.5, -40]])
def test_the_total_that_passes_caps_has_the_chains_one_percent_tail(tmp_path, room_mw):
    study = study_with(tmp_path, farms=2, schedule={"method": "rule", "rule": "99%"})
    known_mw = study.errors.levels_mw[2, :, 24]
    known = Known(3 * 3600 - 600, known_mw)
    bound_mw = ShortTermModel(study).least_total_mw(known, 3 * 3600, known_mw, np.array(room_mw))
    expected_mw = 20 + known_mw
    cap_mw = expected_mw + room_mw
    outputs_mw = np.minimum(20 + paths_from(study, [24, 24], 20_000)[:, 1], cap_mw)
    moved_mw = (outputs_mw - np.minimum(expected_mw, cap_mw)).sum(axis=1)
    assert np.mean(moved_mw < bound_mw - 1e-9) < 0.014
    assert np.mean(moved_mw < bound_mw + 1e-9) > 0.006


def test_given_bounds_move_with_the_forecast(tmp_path):
    study = study_of(
        tmp_path,
        GRID,
        wind=[wind(1, 40, [20], [-5], [8])],
        schedule={"bounds": "given"},
        dispatch={},
    )
    model = ShortTermModel(study)
    for error_mw, ends_mw in ((0.0, (-5, 8)), (-18.0, (-2, 8)), (17.0, (-5, 3))):
        bounds = model.bounds(0, np.array([error_mw]), 300, np.array([error_mw]))
        assert (bounds.total_low_mw[0], bounds.total_high_mw[0]) == ends_mw


def test_an_answer_does_not_depend_on_earlier_calls(tmp_path):
    study = study_with(tmp_path)
    used = ShortTermModel(study)
    used.bounds(0, np.array([-7.0]), 1200, np.array([-7.0]))
    question = (600, np.array([3.0]), 900, np.array([2.0]))
    np.testing.assert_equal(
        vars(used.bounds(*question)), vars(ShortTermModel(study).bounds(*question))
    )


@long
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"farms": 3},
        {"farms": 2, "interval_min": 15, "lead_min": 10},
        {"chain": "germany", "lead_min": 12},
    ],
)
def test_at_most_epsilon_of_simulated_hours_are_missed(tmp_path, settings):
    study = study_with(tmp_path, **settings)
    model = ShortTermModel(study)
    paths_mw = study.errors.sample(2, range(400), Purpose.SIMULATION)
    missed = np.array([is_missed(model, study, path_mw) for path_mw in paths_mw])
    assert 0.02 < missed[:, 1:].mean() <= 0.1


@long
@pytest.mark.parametrize("chain", ["rts-gmlc", "rts-gmlc-linear"])
def test_at_most_epsilon_of_measured_hours_are_missed(chain):
    overrides = {"dispatch": {}, "grid.date": "2020-06-01..2020-06-14", "wind_model.chain": chain}
    study = agc_sim.load_study("rts-gmlc", overrides)
    missed = is_missed(ShortTermModel(study), study, study.actual_error_mw, persists_output=True)
    assert 0 < missed.mean() <= 0.1
