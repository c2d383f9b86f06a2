"""Bounds that adapt: in a backtest, and from a study's file of recent history."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agc_sim
from tests.support.histories import history, with_error, write_history

TIGHT = {"schedule.bounds": "tight", "schedule.samples": 2000, "wind_model.error_scale": 1}
SMALL = {"security.outages": ["gen:2"], "grid.copper_plate": True}  # quick to schedule
PERIODS = {"train": "2022-01-01..2022-02-09", "test": "2022-02-10..2022-02-23"}
FIRST_TESTED = 40 * 24


def demo(**overrides):
    return agc_sim.load_study("demo", TIGHT | SMALL | overrides)


def with_recent(recent, **overrides):
    return demo(**{"schedule.recent_history": recent}, **overrides)


def rough_days(path, days=4, **options):
    """Far rougher than German wind, so each day widens the bounds."""
    return write_history(path, with_error(history(days, **options), lambda error: 4 * error))


@pytest.fixture(scope="module")
def doubling(tmp_path_factory):
    """A history whose error doubles as the test begins, and its backtest."""
    is_tested = np.arange(54 * 24) >= FIRST_TESTED
    frame = with_error(history(54), lambda error: error * (1 + is_tested))
    path = write_history(tmp_path_factory.mktemp("wind") / "wind.csv", frame)
    return frame, path, agc_sim.backtest(demo(), path, adapt=True, **PERIODS)


@pytest.mark.long
def test_a_backtests_factor_follows_its_own_misses(doubling, tmp_path):
    _, path, adapted = doubling
    hours = adapted.hours
    for own in (hours[hours["hour"] < 3], hours[hours["hour"] >= 3]):
        days = own.groupby("date")[["missed", "adaptation"]].mean()
        expected = np.exp(0.25 * (days["missed"] - 0.09).cumsum().shift(fill_value=0))
        assert days["adaptation"].tolist() == pytest.approx(expected.tolist())
    fixed = agc_sim.backtest(demo(), path, **PERIODS)
    assert (fixed.hours["adaptation"] == 1).all()
    assert adapted.overall["missed"].item() < 0.8 * fixed.overall["missed"].item()
    assert adapted.overall["reserve_down_mw"].item() > fixed.overall["reserve_down_mw"].item()
    overall = adapted.overall.iloc[0]
    assert overall["days_missed"] == hours.loc[hours["missed"], "date"].nunique() / 14
    assert overall["early_missed"] == hours.loc[hours["hour"] < 3, "missed"].sum() / 42
    assert "How the bounds adapted" in agc_sim.report(adapted, tmp_path / "a.html").read_text()
    assert "use --adapt" in agc_sim.report(fixed, tmp_path / "b.html").read_text()


@pytest.mark.long
def test_no_days_bounds_use_that_day_or_a_later_one(doubling, tmp_path):
    frame, _, adapted = doubling
    is_changed = frame.index >= "2022-02-15"
    changed = with_error(frame, lambda error: error + 12 * is_changed)
    again = agc_sim.backtest(
        demo(), write_history(tmp_path / "w.csv", changed), adapt=True, **PERIODS
    )
    columns = ["low_mw", "high_mw", "adaptation", "cost"]
    is_same = (again.hours[columns] == adapted.hours[columns]).all(axis=1)
    assert is_same.tolist() == (adapted.hours["date"] <= "2022-02-15").tolist()


@pytest.mark.long
def test_workers_change_nothing(doubling):
    _, path, adapted = doubling
    shared = agc_sim.backtest(demo(), path, adapt=True, workers=2, **PERIODS)
    pd.testing.assert_frame_equal(shared.hours, adapted.hours, check_exact=True)


@pytest.mark.long
def test_a_file_of_the_days_before_gives_the_backtests_factor(doubling, tmp_path):
    frame, path, adapted = doubling
    agc_sim.fit_wind(path, end="2022-02-09").save(tmp_path / "fit")
    recent = write_history(tmp_path / "recent.csv", frame.iloc[FIRST_TESTED - 1 : -24])
    study = with_recent(recent, **{"wind_model.chain": str(tmp_path / "fit/wind-model.json")})
    last_day = adapted.hours["adaptation"].iloc[[-24, -1]].tolist()
    assert [study.adaptation.early, study.adaptation.later] == pytest.approx(last_day)


@pytest.mark.long
def test_the_command_adapts_for_the_whole_day(doubling, cli):
    status, out, errors = cli(
        *("backtest", "demo", doubling[1], "--adapt", "--json"),
        *("--train", PERIODS["train"], "--test", "2022-02-10..2022-02-12"),
        *("--set", "schedule.bounds=tight", "--set", "schedule.guarantee=day"),
        *("--set", "wind_model.error_scale=1", "--set", "grid.copper_plate=true"),
    )
    assert status == 0, errors
    found = json.loads(out)
    days = pd.DataFrame(found["hours"]).groupby("date")[["missed", "adaptation"]].max()
    assert days["missed"].any()
    expected = np.exp(0.15 * (days["missed"] - 0.08).cumsum().shift(fill_value=0))
    assert days["adaptation"].tolist() == pytest.approx(expected.tolist())
    assert "Days missed" in Path(found["report"]).read_text()


@pytest.mark.long
def test_a_recent_history_widens_the_schedule_and_is_saved_with_it(tmp_path):
    usual = {"schedule.samples": None}  # With few, the proven bounds are wider than the margin.
    study = with_recent(rough_days(tmp_path / "recent.csv"), **usual)
    factor = study.adaptation.later
    assert factor > 1.2
    assert "4 days from 2022-01-01 to 2022-01-04, the margin" in study.notes[-2]
    adapted = agc_sim.schedule(study)
    widths = [
        (plan.bounds["high_mw"] - plan.bounds["low_mw"]).to_numpy()
        for plan in (adapted, agc_sim.schedule(demo(**usual)))
    ]
    assert widths[0] == pytest.approx(factor * widths[1])
    adapted.save(tmp_path / "plan.zip")
    (tmp_path / "recent.csv").unlink()
    saved = agc_sim.load_schedule(tmp_path / "plan.zip").study
    assert saved.fingerprint == study.fingerprint
    assert saved.adaptation == study.adaptation


@pytest.mark.long
@pytest.mark.parametrize(
    "kind",
    [
        {"schedule.curtailment_price": 20},
        {"schedule.window_h": 12, "schedule.commitment": "optimised"},
        {"schedule.epsilon": [0.05] * 12 + [0.2] * 12},
    ],
)
def test_every_kind_of_schedule_takes_the_adaptation(tmp_path, kind):
    study = with_recent(rough_days(tmp_path / "recent.csv"), **kind)
    adapted = agc_sim.schedule(study)
    fixed = agc_sim.schedule(demo(**kind))
    assert (adapted.bounds["low_mw"] < 1.15 * fixed.bounds["low_mw"]).all()
    assert len(agc_sim.simulate(study, adapted, runs=3, strategy="reschedule").runs) == 3


def test_days_from_the_studys_date_on_are_left_out(tmp_path):
    path = rough_days(tmp_path / "all.csv")
    before = write_history(tmp_path / "before.csv", pd.read_csv(path, index_col=0).iloc[:48])
    dated = {"wind.1.forecast_mw": None, "wind.1.file": str(path), "wind.1.capacity_mw": 100}
    dated["wind.1.column"] = "forecast_mw"
    on_the_third = dated | {"wind.1.date": "2022-01-03"}
    adaptation = with_recent(path, **on_the_third).adaptation
    assert adaptation == with_recent(before, **on_the_third).adaptation
    with pytest.raises(agc_sim.InputError, match="has no whole day before 2022-01-01"):
        with_recent(path, **dated, **{"wind.1.date": "2022-01-01"})


def test_a_finer_file_is_averaged_and_takes_the_readers_options(tmp_path):
    fine = with_error(history(3, step="15min"), lambda error: 4 * error)
    hourly = write_history(tmp_path / "hourly.csv", fine.resample("h").mean())
    bare = fine.drop(columns="capacity_mw").tz_localize(None).rename_axis("time")
    path = str(write_history(tmp_path / "fine.csv", bare))
    with pytest.raises(agc_sim.InputError, match=r"history\[1\]: .*set timezone.*go in a table"):
        with_recent(path)
    with pytest.raises(agc_sim.InputError, match="above the capacity of 40 MW; .*capacity_mw"):
        with_recent({"file": path, "timezone": "UTC"})
    study = with_recent({"file": path, "timezone": "UTC", "capacity_mw": 100})
    assert study.adaptation == with_recent(hourly).adaptation


def test_a_file_far_below_the_sites_capacity_gets_a_note(tmp_path, caplog):
    per_unit = history(2).drop(columns="capacity_mw") / 100
    path = str(write_history(tmp_path / "per-unit.csv", per_unit))
    with_recent({"file": path, "capacity_mw": 1})
    assert "peaks at only" not in caplog.text
    with_recent(path)
    assert "of the site's 40 MW, so the bounds may become too narrow" in caplog.text


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"schedule.bounds": "scenario"}, 'needs tight bounds; set schedule.bounds = "tight"'),
        ({"schedule.method": "rule", "schedule.rule": "99%"}, "does not apply to a reserve rule"),
        ({"load_error": [{"area": 1, "error_std": 0.02}]}, r"no \[\[solar\]\] or \[\[load_error"),
        ({"schedule.recent_history": ["a.csv", "b.csv"]}, "has 2 files for 1 wind site"),
        ({"schedule.recent_history": "gone.csv"}, "gone.csv"),
        ({"schedule.recent_history": True}, "give a path in quotes"),
        ({"schedule.recent_history": {"file": "a", "time_zone": "UTC"}}, "mean 'timezone'"),
        ({"wind_model.chain": "rts-gmlc"}, "step of 3600 s and the wind model 300 s"),
        (
            {"schedule.guarantee": "day", "load.scale": [1], "wind.1.forecast_mw": [9]},
            "learns from single days",
        ),
    ],
)
def test_what_cannot_adapt_is_refused_by_name(tmp_path, overrides, words):
    recent = {"schedule.recent_history": rough_days(tmp_path / "recent.csv", days=1)}
    with pytest.raises(agc_sim.InputError, match=f"schedule.recent_history.*{words}"):
        demo(**recent | overrides)


def test_a_backtest_refuses_what_it_cannot_adapt(tmp_path):
    path = write_history(tmp_path / "wind.csv", days=54)
    with pytest.raises(agc_sim.InputError, match="adapt: needs tight bounds"):
        agc_sim.backtest(agc_sim.load_study("demo"), path, adapt=True, **PERIODS)
    study = with_recent(rough_days(tmp_path / "recent.csv", days=1))
    with pytest.raises(agc_sim.InputError, match="recent_history: belongs to one day.*--adapt"):
        agc_sim.backtest(study, path, **PERIODS)


@pytest.mark.long
def test_a_long_table_serves_the_command_and_a_site_from_a_generator(tmp_path, cli):
    calm = history(40).assign(region="calm")
    rough = with_error(history(40), lambda error: 4 * error).assign(region="rough")
    path = write_history(tmp_path / "both.csv", pd.concat([calm, rough]))
    assert cli("fit-wind", path, "--where", "region=calm", "--out", tmp_path / "fit")[0] == 0
    agc_sim.fit_wind(calm).save(tmp_path / "frame")
    fitted = [pd.read_csv(tmp_path / name / "match.csv")["model"] for name in ("fit", "frame")]
    assert fitted[0].tolist() == pytest.approx(fitted[1].tolist(), nan_ok=True)

    def factor(region):
        recent = {"file": str(path), "where": {"region": region}}
        document = {
            "grid": {"case": Path(__file__).parents[1] / "cases" / "grids" / "pypsa_full"},
            "wind": [{"generators": "Dune"}],
            "wind_model": {"chain": tmp_path / "fit" / "wind-model.json"},
            "schedule": {"bounds": "tight", "samples": 2000, "recent_history": recent},
        }
        return agc_sim.load_study(document).adaptation.later

    assert factor("calm") < 1.3
    assert factor("rough") > 2
