from dataclasses import replace

import numpy as np
import pytest

import agc_sim
from scenarios.grid.formats import rts_gmlc
from scenarios.wind import fitting
from scenarios.wind.fit import fit_chain
from scenarios.wind.model import BUILT_IN, built_in_model, read_model
from scenarios.wind.process import Purpose
from scenarios.wind.record import align, lagged_correlation, make_record
from tests.support.cases import study_of, wind
from tests.support.histories import history, write_history

GERMANY = "germany/germany_wind_2023_2024_hourly.csv"


def record(frame, step_s=3600):
    return make_record("test", "test", frame, step_s, None)


def skip_joint_margins(monkeypatch):
    """They take most of the time of a fit, and change nothing else in it."""
    monkeypatch.setattr(fitting, "joint_promises", lambda _: [])


@pytest.mark.parametrize(
    ("zone", "odd_days"),
    [
        ("America/Santiago", {"2022-04-02": 25, "2022-09-11": 23}),
        ("America/Havana", {"2022-03-13": 23, "2022-11-06": 25}),
        ("Asia/Kolkata", {}),
    ],
    ids=["skipped", "repeated", "within a step"],
)
def test_days_are_whole_whatever_happens_to_midnight(zone, odd_days):
    own = record(history(365).tz_convert(zone))
    hours = {str(own.times[day[0]].date()): len(day) for day in own.whole_days()}
    assert len(hours) == 364
    assert {date: count for date, count in hours.items() if count != 24} == odd_days


def sampled(folder, forecasts, runs=4000, **model):
    study = study_of(
        folder,
        "case30",
        load={"scale": [1] * len(forecasts)},
        wind=[wind(22, 100, forecasts)],
        wind_model=model,
    )
    return study.errors.sample(1, range(runs), Purpose.SIMULATION)[..., 0]


def test_the_plain_german_chain_has_the_datas_spread_and_correlation(tmp_path):
    errors = sampled(tmp_path, [50] * 24, chain="germany-plain")
    assert errors.std() == pytest.approx(2.90, rel=0.03)
    assert lagged_correlation(errors, 1) == pytest.approx(0.93, abs=0.02)
    assert sampled(tmp_path, [50] * 24, chain="germany-plain", error_scale=2) == pytest.approx(
        2 * errors
    )


def test_the_german_chain_spreads_with_the_forecast(tmp_path):
    errors = sampled(tmp_path, [6] * 12 + [55] * 12)
    assert errors[:, :12].std() == pytest.approx(1.4, rel=0.1)
    assert errors[:, 12:].std() == pytest.approx(4.1, rel=0.1)
    assert lagged_correlation(errors[:, 12:], 1) == pytest.approx(0.93, abs=0.03)


def test_wind_stays_between_zero_and_capacity_at_five_minutes(tmp_path):
    errors = sampled(tmp_path, [2, 97], chain="rts-gmlc", error_scale=3)
    assert errors.shape[1] == 24
    assert (errors[:, :12].min(), errors[:, 12:].max()) == (-2, 3)


@pytest.mark.parametrize(
    ("name", "source", "plain"),
    [
        ("germany", GERMANY, False),
        ("germany-plain", GERMANY, True),
        ("rts-gmlc", "rts_gmlc", False),
    ],
)
@pytest.mark.long
def test_the_built_in_chains_are_what_fit_wind_gives_and_match_their_data(
    data_dir, name, source, plain, monkeypatch
):
    if name == "rts-gmlc":  # It is shipped with no joint margins.
        skip_joint_margins(monkeypatch)
    fit, shipped = (
        agc_sim.fit_wind(data_dir / source, plain=plain, timezone="Europe/Berlin"),
        built_in_model(name),
    )
    for fresh, chain in zip(fit._data.model.chains, shipped.chains, strict=True):
        assert fresh.transitions == pytest.approx(chain.transitions, abs=1e-5)
        assert fresh.errors == pytest.approx(chain.errors, abs=1e-5)
        assert fresh.margin == pytest.approx(chain.margin, abs=0.011)
        for found, kept in zip(fresh.joint_margins, chain.joint_margins, strict=True):
            assert found.later == pytest.approx(kept.later, abs=0.011)
    match = fit.match.set_index("statistic")
    assert match.loc[["std"], "model"].tolist() == pytest.approx(
        match.loc[["std"], "data"].tolist(), rel=0.05
    )
    lag = match.loc[["correlation after 1 h"]]
    assert lag["model"].tolist() == pytest.approx(lag["data"].tolist(), abs=0.02)


def around_linear_forecast(record):
    """Each hour's forecast holds at its middle."""
    hourly = record.level[::12]
    middles_h = (np.arange(len(record.level)) + 0.5) / 12
    level = np.interp(middles_h, np.arange(len(hourly)) + 0.5, hourly)
    return replace(record, level=level, error=record.level + record.error - level)


@pytest.mark.long
def test_the_linear_chain_is_the_plain_fit_and_changes_as_fast_as_the_measured_wind():
    measured = align(rts_gmlc.read_wind(rts_gmlc.packaged_folder()))
    records = list(map(around_linear_forecast, measured))
    fresh = fitting.fit_model(records, by_level=False)
    shipped = built_in_model("rts-gmlc-linear")
    for record, fitted, chain in zip(records, fresh.chains, shipped.chains, strict=True):
        assert fitted.transitions == pytest.approx(chain.transitions, abs=1e-5)
        assert fitted.errors == pytest.approx(chain.errors, abs=1e-5)
        assert fitted.margin == pytest.approx(chain.margin, abs=0.011)
        drawn = np.quantile(np.diff(fitting.imitate(chain, record)), 0.002)
        assert drawn == pytest.approx(np.quantile(np.diff(record.error), 0.002), rel=0.25)


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_chains_have_41_states_a_credit_and_no_trap(name):
    model = built_in_model(name)
    assert "SMARD" in model.credit or "NREL" in model.credit
    for chain in model.chains:
        assert chain.transitions.shape == (41, 41)
        assert np.linalg.matrix_power(chain.transitions, 2**14) == pytest.approx(
            np.tile(chain.stationary, (41, 1)), abs=1e-6
        )


@pytest.mark.parametrize(("step", "step_s"), [("h", 3600), ("15min", 900)])
def test_a_fit_recovers_a_known_process(step, step_s):
    own = record(history(step=step), step_s)
    chain, _ = fit_chain(own, by_level=True)
    errors = chain.errors_at(np.array([0.2, 0.7]))
    assert np.sqrt(errors**2 @ chain.stationary) == pytest.approx([0.018, 0.038], rel=0.1)
    assert lagged_correlation(fitting.imitate(chain, own), 3600 // step_s) == pytest.approx(
        0.9, abs=0.02
    )


def test_empty_and_sparse_states_lead_back_to_the_centre():
    frame = history(60)
    frame.iloc[-1, 1] = frame.iloc[-1, 0] + 45  # a lone outlier, never left
    chain, states = fit_chain(record(frame), by_level=False)
    assert (np.bincount(states, minlength=41) == 0).sum() > 10
    assert chain.transitions.sum(axis=1) == pytest.approx(1)
    assert np.linalg.matrix_power(chain.transitions, 2000)[40] == pytest.approx(
        chain.stationary, abs=1e-6
    )
    assert chain.stationary[25:].sum() < 3 / len(frame)


def test_no_fit_bridges_a_gap():
    """Only across the gaps does the error jump from its highest to its lowest."""
    frame = history(80)
    for offset, error in ((21, 10), (22, 30), (23, np.nan), (0, -30), (1, -10)):
        frame.iloc[offset::24, 1] = frame.iloc[offset::24, 0] + error
    chain, _ = fit_chain(record(frame), by_level=False)
    assert chain.transitions[40, :20].sum() < 0.5
    assert chain.transitions[40, 0] == 0


def test_too_short_a_history_is_told_how_much_is_needed(tmp_path):
    with pytest.raises(agc_sim.InputError, match=r"short.csv: holds 10.0 days .* at least 30 days"):
        agc_sim.fit_wind(write_history(tmp_path / "short.csv", days=10))


def test_the_margin_grows_when_the_spread_drifts(tmp_path):
    steady, drifting = history(), history()
    season = 1 + 0.7 * np.sin(np.arange(len(steady)) / len(steady) * 4 * np.pi)
    drifting["actual_mw"] = (
        steady["forecast_mw"] + (steady["actual_mw"] - steady["forecast_mw"]) * season
    )
    margins = [
        fitting.fit_model([record(frame)], True).chains[0].margin_at(0.1)
        for frame in (steady, drifting)
    ]
    assert 1 <= margins[0] < 1.1
    assert margins[1] > margins[0] + 0.05


def test_sites_fitted_together_keep_their_correlation(tmp_path, monkeypatch):
    skip_joint_margins(monkeypatch)
    paths = [
        write_history(tmp_path / f"{name}.csv", seed=seed, shared=0.6)
        for seed, name in enumerate(("north", "south"))
    ]
    agc_sim.fit_wind(paths).save(tmp_path / "fit")
    assert [chain.name for chain in read_model(tmp_path / "fit/wind-model.json").chains] == [
        "total",
        "north",
        "south",
    ]
    farms = [wind(22, 20, [10] * 24, series="north"), wind(7, 20, [10] * 24, series="south")]
    study = study_of(
        tmp_path,
        "case30",
        load={"scale": [1] * 24},
        wind=farms,
        wind_model={"chain": "fit/wind-model.json"},
    )
    errors = study.errors.sample(1, range(3000), Purpose.SIMULATION)
    assert np.corrcoef(errors.reshape(-1, 2).T)[0, 1] == pytest.approx(0.6, abs=0.06)


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_sites_on_one_chain_get_the_correlation_asked_for(tmp_path, correlation):
    model = {"chain": "rts-gmlc", "correlation": correlation}
    study = study_of(
        tmp_path,
        "case30",
        load={"scale": [1] * 24},
        wind=[wind(bus, 20, [10] * 24) for bus in (7, 22, 15)],
        wind_model=model,
    )
    errors = study.errors.sample(1, range(1500), Purpose.SIMULATION).reshape(-1, 3)
    assert np.corrcoef(errors.T)[np.triu_indices(3, 1)] == pytest.approx(correlation, abs=0.06)


def test_a_run_draws_the_same_path_in_any_batch(demo):
    process = demo[0].errors
    assert np.array_equal(
        process.sample(4, range(17, 18), Purpose.SIMULATION)[0],
        process.sample(4, range(30), Purpose.SIMULATION)[17],
    )
    assert not np.array_equal(
        process.sample(4, range(30), Purpose.BOUNDS),
        process.sample(4, range(30), Purpose.SIMULATION),
    )
