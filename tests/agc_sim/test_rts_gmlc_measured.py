"""RTS-GMLC's 5-minute load and solar output, against its files as pandas reads them."""

import shutil

import numpy as np
import pandas as pd
import pytest

import agc_sim
from scenarios.grid.formats import rts_gmlc

pytestmark = pytest.mark.long
pytest.importorskip("dispatches_data.packages.rts_gmlc")

DAYS = (15, 16)
SERIES = rts_gmlc.packaged_folder() / "timeseries_data_files"


def published(name, days=DAYS):
    frame = pd.read_csv(SERIES / f"{name}.csv").query("Month == 7 and Day in @days")
    return frame.drop(columns=["Year", "Month", "Day", "Period"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A copy with only these days, which is read faster."""
    folder = tmp_path_factory.mktemp("rts")
    shutil.copytree(SERIES.parent / "SourceData", folder / "SourceData")
    for kind in ("Load", "PV", "RTPV", "Hydro", "WIND"):
        (folder / SERIES.name / kind).mkdir(parents=True)
        for path in (SERIES / kind).glob("*.csv"):
            days = pd.read_csv(path).query("Month == 7 and Day in @DAYS")
            days.to_csv(folder / SERIES.name / kind / path.name, index=False)
    return folder


def measured(folder, **overrides):
    return agc_sim.load_study("rts-gmlc", {"grid.case": folder, "grid.measured": "all"} | overrides)


def test_a_replay_has_the_measured_load_and_solar_output(folder):
    """With reserves to spare and no ratings, so that nothing is curtailed."""
    study = measured(
        folder,
        **{
            "grid.date": "2020-07-15..2020-07-16",
            "grid.copper_plate": True,
            "wind_model.capacity_scale": 0.01,
            "load.scale": [1.2] * 48,
            "security.outages": [],
            "units.on": {"107_CC_1": [1] * 48},
            "schedule": {"bounds": "given", "commitment": "optimised", "gap": 0.05},
            "operator.delay_s": 0,
        },
    )
    day = agc_sim.replay(study, agc_sim.schedule(study), actual=True)
    times_s = np.arange(0, 48 * 3600, 300)
    load_mw = day.steps["load_mw"].reindex(times_s, method="ffill")
    expected_mw = 1.2 * published("Load/REAL_TIME_regional_Load").sum(axis=1)
    assert load_mw.to_numpy() == pytest.approx(expected_mw.to_numpy())
    output_mw = day.generation.reindex(times_s, method="ffill").rename(columns=study.names)
    for name in ("PV/REAL_TIME_pv", "RTPV/REAL_TIME_rtpv"):
        by_bus = published(name).T.groupby(lambda plant: plant.rpartition("_")[0]).sum().T
        assert output_mw[by_bus.columns].to_numpy() == pytest.approx(by_bus.to_numpy(), abs=1e-6)
    assert output_mw.filter(like="PV").shape[1] == 19


def test_the_forecasts_are_those_of_the_study_without_the_key(folder):
    plain = agc_sim.load_study("rts-gmlc", {"grid.case": folder})
    study = measured(folder)

    def most_mw(study):
        return study.fleet.max_mw.sum(axis=1) + study.sites.forecast_mw.sum(axis=1)

    assert most_mw(study) == pytest.approx(most_mw(plain))
    assert np.array_equal(study.load_mw, plain.load_mw)
    assert np.array_equal(study.actual_error_mw[:, :4], plain.actual_error_mw)
    assert not study.errors.levels_mw[:, 4:].any()
    assert [study.names[site][-4:] for site in study.sites.must_take] == ["RTPV"] * 5


def test_a_study_gives_the_sites_their_random_errors(folder):
    own = {"bus": 101, "capacity_mw": 5, "forecast_mw": [1] * 24, "error_std": 0.1}
    study = measured(
        folder,
        solar=[own, {"carrier": "RTPV", "error_std": 0.1}],
        load_error=[{"area": 2, "error_std": 0.03}],
    )
    is_random = study.errors.levels_mw.any(axis=(0, 2))
    expected = [*(f"solar:{number}" for number in range(15, 21)), "area:2"]
    assert np.compress(is_random, study.sites.names)[4:].tolist() == expected
    actual_mw = published("Load/REAL_TIME_regional_Load", [15])["2"].to_numpy()
    forecast_mw = published("Load/DAY_AHEAD_regional_Load", [15])["2"].to_numpy().repeat(12)
    error_mw = study.actual_error_mw[:, study.sites.names.index("area:2")]
    assert error_mw == pytest.approx(forecast_mw - actual_mw)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"solar": [{"carrier": "CSP", "error_std": 0.1}]}, r"solar\[1\].carrier: has 'CSP'"),
        ({"solar": [{"generators": "gen:1", "error_std": 0.1}]}, "generators: comes from RTS"),
        ({"wind_model.chain": "germany"}, "grid.measured: needs a step of 300 s"),
        ({"grid": {"case": "case30", "measured": "all"}}, "measured: applies only to RTS-GMLC"),
    ],
)
def test_what_does_not_go_with_the_key_is_refused(folder, overrides, message):
    with pytest.raises(agc_sim.InputError, match=message):
        measured(folder, **overrides)


@pytest.mark.parametrize("name", ["PV/REAL_TIME_pv", "Load/REAL_TIME_regional_Load"])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (None, "does not exist"),
        (lambda frame: frame.iloc[:, :-1], "has no column"),
        (lambda frame: frame.drop(index=7), "does not have one row for every 5 minutes"),
    ],
)
def test_a_folder_that_lacks_measurements_is_refused(folder, tmp_path, name, damage, message):
    copy = shutil.copytree(folder, tmp_path / "copy")
    path = copy / SERIES.name / f"{name}.csv"
    if damage:
        damage(pd.read_csv(path)).to_csv(path, index=False)
    else:
        path.unlink()
    with pytest.raises(agc_sim.InputError, match=f"{path.name}: {message}.*remove grid.measured"):
        measured(copy)
