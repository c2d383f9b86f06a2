"""assess, the backtest and the paper's study."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import agc_sim
from agc_sim.analyses.backtesting import bounds_record
from agc_sim.analyses.histories import read_records
from agc_sim.analyses.measured_days import Calendar
from scenarios.wind.days import whole_days
from scenarios.wind.fitting import fit_model
from scenarios.wind.process import Purpose
from tests.support.cases import random_case, random_sections, study_of
from tests.support.histories import history, write_history
from tests.support.oracle import lookup, plain_step


@pytest.mark.parametrize(("sites", "chain", "samples"), [(1, "germany", 12), (2, "rts-gmlc", 2)])
def test_assess_equals_a_plain_loop(tmp_path, sites, chain, samples):
    ppc, sections = random_case(2, (22, 45)), random_sections(2, sites, hours=1)
    sections["schedule"]["overload_price"] = 15
    model = {"chain": chain, "error_scale": 9 if sites == 1 else 1.5}
    study = study_of(tmp_path, ppc, wind_model=model, security={"exclude": ["gen:3"]}, **sections)
    plan, paths = (
        agc_sim.schedule(study),
        study.errors.sample(7, range(samples), Purpose.ASSESSMENT),
    )
    sizes, causes, known = np.zeros((samples, 3)), {}, {}
    for outage in ["base", *study.system.names[: study.system.first_plant]]:
        ask = lookup(plan, 0, [outage])
        for sample, errors in (
            (sample, tuple(e)) for sample, path in enumerate(paths) for e in path
        ):
            if (outage, errors) not in known:
                known[outage, errors] = plain_step(
                    ppc,
                    sections["wind"],
                    plan,
                    0,
                    sections["load"]["scale"][0],
                    [outage],
                    errors,
                    ask,
                )
            step = known[outage, errors]
            found = np.array([step["deficit"], step["surplus"], sum(step["over"].values())])
            sizes[sample] = np.maximum(sizes[sample], found * (found > 1e-4))
            for key in [
                *(("overload", name) for name in step["over"]),
                *((kind, "") for kind in ("deficit", "surplus") if step[kind] > 1e-4),
            ]:
                causes[outage, *key] = causes.get((outage, *key), 0) + 1 / paths[..., 0].size
    assessment = agc_sim.assess(study, plan, samples=samples, seed=7)
    hour = assessment.hours.iloc[0]
    assert sizes[:, 2].any()
    assert sizes[:, :2].any()
    assert hour[["deficit_mw", "surplus_mw", "overload_mw"]].tolist() == pytest.approx(
        sizes.mean(axis=0)
    )
    assert hour[["p_deficit", "p_surplus", "p_overload", "p_violation"]].tolist() == pytest.approx(
        [*(sizes > 0).mean(axis=0), sizes.any(axis=1).mean()]
    )
    assert assessment.causes.set_index(["outage", "kind", "element"])[
        "share"
    ].to_dict() == pytest.approx(causes)


@pytest.mark.parametrize(
    "settings", [{}, {"bounds": "tight"}, {"bounds": "tight", "model_margin": False}]
)
def test_the_violation_probability_is_at_most_epsilon(settings):
    study = agc_sim.load_study("demo", {"schedule": settings})
    hours = agc_sim.assess(study, agc_sim.schedule(study)).hours
    assert hours.columns[:4].tolist() == ["hour", "p_violation", "p_deficit", "p_surplus"]
    assert (hours["p_violation_low"] <= 0.1).all()
    assert hours["p_violation"].mean() > (0.03 if settings else 0.001)


def test_a_backtest_replays_each_day_against_its_real_wind(tmp_path):
    frame = history(100).tz_convert("Europe/Berlin")
    frame.loc["2022-03-28 12:00", "actual_mw"] = frame.loc["2022-03-28 12:00", "forecast_mw"] + 25
    frame.loc["2022-03-29 05:00", "actual_mw"] = np.nan
    path, study = (
        write_history(tmp_path / "wind.csv", frame),
        agc_sim.load_study("demo", {"schedule.bounds": "tight", "wind_model.error_scale": 2}),
    )
    tested = agc_sim.backtest(
        study,
        path,
        train="2022-01-01..2022-03-20",
        test="2022-03-26..2022-03-30",
        timezone="Europe/Berlin",
    )
    hours = tested.hours.set_index(["date", "hour"])
    assert hours.groupby("date").size().to_dict() == {
        "2022-03-26": 24,
        "2022-03-27": 23,
        "2022-03-28": 24,
        "2022-03-30": 24,
    }
    day = frame.loc["2022-03-26"]
    assert hours.loc["2022-03-26", "error_mw"].tolist() == pytest.approx(
        (0.8 * (day["actual_mw"] - day["forecast_mw"])).tolist()
    )
    assert hours["missed"].equals(
        (hours["error_mw"] < hours["low_mw"]) | (hours["error_mw"] > hours["high_mw"])
    )
    assert hours.loc[("2022-03-28", 12), "missed"]
    beyond = (hours["error_mw"] - hours["reserve_down_mw"]).clip(lower=0)
    assert hours["curtailment_mwh"].tolist() == pytest.approx(beyond.tolist(), abs=1e-4)
    assert hours["unserved_mwh"].tolist() == pytest.approx(hours["deficit_mwh"].tolist())
    is_calm = hours["error_mw"].abs() < 1  # The fuel then differs by under 5 a MWh.
    assert is_calm.any()
    extra_cost = hours["operating_cost"] - hours["cost"]
    assert (extra_cost.abs() <= 5 * hours["error_mw"].abs() + 1e-6)[is_calm].all()
    assert (extra_cost * hours["error_mw"] < 0)[is_calm].all()
    assert tested.overall["operating_cost"].item() == pytest.approx(hours["operating_cost"].sum())
    assert tested.by_level["hours"].sum() == tested.by_month["hours"].sum() == 95
    with pytest.raises(agc_sim.InputError, match="overlaps the period fitted"):
        agc_sim.backtest(study, path, train=2022, test="2022-03-26..2022-03-30")


@pytest.mark.long
def test_tight_bounds_hold_on_german_wind_at_half_the_width(data_dir):
    """Fitted on 2023, and tried on each day of 2024."""
    (record,) = read_records(
        data_dir / "germany/germany_wind_2023_2024_hourly.csv",
        None,
        None,
        {"timezone": "Europe/Berlin"},
    )
    first, last = (pd.Timestamp(f"{year}-12-31").date() for year in (2023, 2024))
    study = agc_sim.load_study("demo", {"schedule.bounds": "tight", "wind_model.error_scale": 1})
    calendar = Calendar(study, 1, fit_model([record.between(None, first)], by_level=True))
    days = list(whole_days([record], first + pd.Timedelta("1D"), last))
    tight = pd.concat(bounds_record(calendar.on(day)) for day in days)
    assert len(tight) == 8784
    assert tight["missed"].mean() <= 0.10
    assert tight.groupby(np.digitize(tight["level"], [0.1, 0.4]))["missed"].mean().max() <= 0.12
    # The paper's bounds: the extremes of just enough paths of the plain chain.
    study = agc_sim.load_study("demo", {"schedule.bounds": "scenario", "wind_model.error_scale": 1})
    calendar = Calendar(study, 1, fit_model([record.between(None, first)], by_level=False))
    papers = pd.concat(bounds_record(calendar.on(day)) for day in days)
    assert len(papers) == len(tight)
    assert tight["width_percent"].mean() <= 0.56 * papers["width_percent"].mean()


@pytest.mark.long
def test_the_papers_orderings(cli):
    status, out, _ = cli("paper", "--days", 1, "--json")
    found = json.loads(out)
    cost, risk = (
        {(row["method"], row["bounds"]): row[key] for row in found["table_1"]}
        for key in ("cost", "p_violation")
    )
    assert status == 0
    for bounds in ("scenario", "quantile"):
        assert cost["convex", bounds] <= cost["heuristic", bounds]
    for method in ("convex", "heuristic"):
        assert cost[method, "quantile"] < cost[method, "scenario"]
        assert risk[method, "quantile"] > risk[method, "scenario"]
    page = Path(found["report"]).read_text()
    assert all(f"Fig. {n}:" in page for n in (2, 4, 5, 6, 7, 8))


@pytest.mark.long
def test_a_sweep_over_epsilon_trades_cost_for_risk():
    vary = {"schedule.epsilon": [0.02, 0.3], "grid.rating_scale": [1, 0.7]}
    table = agc_sim.sweep(
        "demo",
        vary,
        overrides={"schedule.bounds": "tight"},
        strategies=["lookup", "fixed"],
        runs=300,
    ).table
    figures = (
        table[table["grid.rating_scale"] == 1]
        .query("strategy == 'lookup'")
        .pivot(index="metric", columns="schedule.epsilon", values="mean")
    )
    assert figures.loc["cost", 0.02] > figures.loc["cost", 0.3]
    assert figures.loc["p_violation", 0.02] <= 0.02 < figures.loc["p_violation", 0.3] <= 0.3
    failed = table[table["grid.rating_scale"] == 0.7]
    assert len(failed) == 4
    assert failed["note"].str.contains("over its rating").all()
