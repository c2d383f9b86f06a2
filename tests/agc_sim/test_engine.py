"""The engine against a plain statement of its five steps, with flows from PYPOWER."""

import numpy as np
import pandas as pd
import pytest
from pypower.api import case30

import agc_sim
from tests.support.cases import (
    case,
    line,
    random_case,
    random_sections,
    study_of,
    unit,
    wind,
    write_events,
)
from tests.support.oracle import lookup, plain_step

HARSH = {
    "rate_scale": 400,
    "gen": {"rate_per_year": 2, "repair_h": 1},
    "branch": {"rate_per_year": 1.5, "repair_h": 1},
}
HARSH |= {"load": {"rate_per_year": 1}, "wind": {"rate_per_year": 2, "repair_h": 1}}


def harsh(folder, seed, sites=2, **more):
    ppc, sections = random_case(seed, (16, 40)), random_sections(seed, sites, hours=4) | more
    sections["schedule"]["overload_price"] = 30
    study = study_of(folder, ppc, outages=HARSH, wind_model={"chain": "rts-gmlc"}, **sections)
    return ppc, sections, study, agc_sim.schedule(study)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_every_step_equals_the_plain_computation(tmp_path, seed):
    ppc, sections, study, plan = harsh(tmp_path, seed)
    seen = dict.fromkeys(("deficit", "curtailment", "over", "double"), 0)
    days = [agc_sim.replay(study, plan, seed=seed, run=run) for run in range(8)]
    days.append(days[0].fork(add="00:00,trip,load:40", wind_error_mw=36).fork)
    for run, day in enumerate(days):
        script = day._data.recipe.script
        for time_s, step in day.steps.iloc[run % 3 :: 3].iterrows():
            hour = time_s // 3600
            out = day._data.out_at(time_s)
            errors = script.errors_mw[time_s // 300]
            plain = plain_step(
                ppc,
                sections["wind"],
                plan,
                hour,
                sections["load"]["scale"][hour],
                out,
                errors,
                lookup(plan, hour, out),
            )
            if (
                abs(plain["slack"]) > 1e-6
            ):  # Beyond all load or all wind, which the plain step leaves out.
                assert step["overgeneration_mw"] > 0 or step["deficit_mw"] > 0
                continue
            assert day.flows.loc[time_s].to_dict() == pytest.approx(
                {n: plain["flows"][n] for n in day.flows}, abs=1e-6
            )
            assert day.generation.loc[time_s, plain["output"].index].tolist() == pytest.approx(
                plain["output"].tolist(), abs=1e-6
            )
            expected = plain["deficit"], plain["curtailment"], sum(plain["over"].values())
            assert step[["deficit_mw", "curtailment_mw", "overload_mw"]].tolist() == pytest.approx(
                expected, abs=1e-6
            )
            for key in seen:
                seen[key] += (
                    len(out) > 1
                    if key == "double"
                    else bool(np.any(plain[key]) and step.get(f"{key}_mw", 1))
                )
    assert min(seen.values()) > 0, seen


@pytest.mark.parametrize("dynamics", [False, True])
def test_power_balances_at_every_step_and_bus(tmp_path, dynamics):
    areas = [
        {"area": a, "error_std": 0.05, "error_low_mw": [-2] * 4, "error_high_mw": [2] * 4}
        for a in (1, 2)
    ]
    _, _, study, plan = harsh(tmp_path, 0, load_error=areas)
    branches, lone = study.grid.branches, list(study.grid.buses.number).index(31)
    for run in range(4 if dynamics else 40):
        day = agc_sim.replay(study, plan, seed=2, run=run, dynamics=dynamics)
        steps = day.steps
        short = steps["load_mw"] - day.generation.sum(axis=1) - steps["deficit_mw"]
        if dynamics:  # Inertia's share is in the units' output, and load follows the frequency.
            short += steps["interchange_mw"]
            assert (short.abs() <= 1e-6 + (steps["frequency_hz"] / 50 - 1).abs() * 200).all()
        else:
            assert short.abs().max() < 1e-6
        (spur,) = np.flatnonzero(branches.to_bus == lone)
        assert (day.flows.iloc[:, spur] + day.generation["gen:6"]).abs().max() < 1e-6


def test_one_outage_with_wind_inside_the_bounds_does_no_harm(demo, tmp_path):
    study, plan = demo
    random, bounds = np.random.default_rng(0), plan.bounds.set_index("hour")
    for element in study.system.names[: study.system.first_plant]:
        rows = [f"00:{random.integers(60):02},trip,{element},"]
        for hour, (_, low, high) in bounds.iterrows():
            rows += [
                f"{hour:02}:{m:02},wind_error,wind:1,{e!r}"
                for m, e in ((0, low), (20, float(random.uniform(low, high))), (40, high))
            ]
        day = agc_sim.replay(study, plan, events=write_events(tmp_path, *rows))
        assert (
            day.totals[["deficit_mwh", "curtailment_mwh", "overload_mwh", "off_table_h"]].sum() == 0
        )
        assert day.violations.empty


@pytest.mark.parametrize("strategy", ["lookup", "fixed"])
def test_a_run_alone_equals_that_run_of_the_batch(tmp_path, strategy):
    """The batch skips the lines that its bound clears, and the replay works out every one."""
    _, _, study, plan = harsh(
        tmp_path, 1, sites=3, protection={"delay_s": 700, "reclose_after_s": 900}
    )
    result = agc_sim.simulate(study, plan, runs=60, seed=5, strategy=strategy)
    assert len(result.violations) > 20
    for run in range(60):
        day = agc_sim.replay(study, plan, seed=5, run=run, strategy=strategy)
        assert day.totals.to_dict() == result.runs.iloc[run].drop(["run", "weight"]).to_dict()
        for name in ("violations", "events"):
            own = (
                getattr(result, name)
                .query("run == @run")
                .drop(columns="run")
                .reset_index(drop=True)
            )
            pd.testing.assert_frame_equal(getattr(day, name), own, check_exact=True)
    for log, total in (
        ("violations", "overload"),
        ("deficits", "deficit"),
        ("curtailments", "curtailment"),
        ("disconnections", "disconnected"),
    ):
        assert getattr(result, log)["energy_mwh"].sum() == pytest.approx(
            result.runs[f"{total}_mwh"].sum()
        )
    by_hour = result.hours.query("metric == 'overload_mwh'")["mean"]
    assert by_hour.sum() == pytest.approx(result.runs["overload_mwh"].mean())


def test_rows_start_at_every_event_and_hour(demo, tmp_path):
    events = write_events(
        tmp_path, "05:00:30,repair,gen:2,", "00:00,wind_error,wind:1,-5", "02:30,trip,gen:2,"
    )
    day = agc_sim.replay(*demo, events=events)
    assert day.steps.index.tolist() == sorted([*range(0, 86_400, 3600), 9000, 18_030])
    assert day.steps["error_mw"].tolist() == pytest.approx([-5] * 26)
    assert (day.generation.loc[9000:18_000, "gen:2"] == 0).all()
    scheduled = demo[1].dispatch.query("hour == 2").set_index("unit")["p_mw"]
    expected = (scheduled + demo[1].correction(2, "gen:2", -5.0)).drop("gen:2")
    assert day.generation.loc[9000, expected.index].tolist() == pytest.approx(expected.tolist())


def test_a_double_outage_on_case30_is_off_table_and_matches_pypower(demo, tmp_path):
    study, plan = demo
    day = agc_sim.replay(
        study,
        plan,
        events=write_events(
            tmp_path, "14:10,trip,gen:1,", "14:40,trip,branch:36,", "15:10,repair,gen:1,"
        ),
    )
    farms, out = [wind(22, 40, study.sites.forecast_mw[:, 0])], ["gen:1", "branch:36"]
    plain = plain_step(case30(), farms, plan, 15, 1.0, out, [0], lookup(plan, 15, out))
    assert day.flows.loc[54_000].to_dict() == pytest.approx(plain["flows"], abs=1e-6)
    assert day.totals["off_table_h"] == 0.5
    assert set(day.violations["outages"]) == {"gen:1 + branch:36"}
    assert day.violations.groupby("element")["peak_mw"].max().to_dict() == pytest.approx(
        plain["over"]
    )


class TestSaturation:
    @pytest.fixture
    def step(self, tmp_path):
        ppc = case({1: 0, 2: 60, 3: 40}, [unit(1, 200, least=30)], [line(1, 2), line(1, 3)])
        study = study_of(
            tmp_path,
            ppc,
            wind=[wind(1, 50, [20], [-5], [5])],
            schedule={"bounds": "given"},
            security={"outages": []},
        )
        plan = agc_sim.schedule(study)

        def play(*rows):
            day = agc_sim.replay(study, plan, events=write_events(tmp_path, *rows))
            return day.steps.iloc[0], day.flows.iloc[0].tolist(), day.generation.iloc[0].tolist()

        return play

    def test_deficit_is_shed_in_proportion(self, step):
        amounts, flows, output = step("00:00,wind_error,wind:1,-99")
        assert (amounts["deficit_mw"], *flows, *output) == pytest.approx((15, 51, 34, 85, 0))

    def test_surplus_is_curtailed(self, step):
        amounts, _, output = step("00:00,wind_error,wind:1,99")
        assert (amounts["curtailment_mw"], *output) == pytest.approx((25, 75, 25))

    def test_beyond_the_wind_it_is_overgeneration(self, step):
        amounts, flows, output = step("00:00,trip,load:2,")
        assert (
            amounts["curtailment_mw"],
            amounts["overgeneration_mw"],
            amounts["disconnected_mw"],
        ) == pytest.approx((20, 35, 0))
        assert (*flows, *output) == pytest.approx((0, 40, 40, 0))


def test_scheduled_curtailment_is_kept_apart_from_the_real_time_kind(tmp_path):
    ppc = case({1: 0, 2: 100}, [unit(2, 200)], [line(1, 2, rating=30)] * 2)
    study = study_of(
        tmp_path,
        ppc,
        wind=[wind(1, 60, [40], [-10], [20])],
        security={"outages": ["branch"]},
        schedule={"bounds": "given", "curtailment_price": 0},
    )
    day = agc_sim.replay(
        study,
        agc_sim.schedule(study),
        events=write_events(tmp_path, "00:00,wind_error,wind:1,20", "00:00,trip,branch:1,"),
    )
    assert day.generation.iloc[0].tolist() == pytest.approx([70, 30])
    assert day.totals[
        ["withheld_mwh", "curtailment_mwh", "overload_mwh"]
    ].tolist() == pytest.approx([30, 0, 0])


class TestTheTripOfAUnitThatIsOff:
    """gen:3 runs in hour 1 alone. After a line's trip, only gen:2 may make up for the wind."""

    @pytest.fixture
    def play(self, tmp_path):
        units = [unit(1, 200), unit(2, 200, 30), unit(2, 50, 40)]
        ppc = case({1: 0, 2: 100}, units, [line(1, 2, rating=70)] * 2)

        def play(*rows, **sections):
            study = study_of(
                tmp_path,
                ppc,
                load={"scale": [1] * 3},
                wind=[wind(2, 50, [30] * 3, [-20] * 3, [0] * 3)],
                schedule={"bounds": "given"},
                security={"outages": ["branch", "gen:3"]},
                units={"on": {"gen:3": [0, 1, 0]}},
                **sections,
            )
            events = write_events(tmp_path, "00:00,wind_error,wind:1,-20", *rows)
            return agc_sim.replay(study, agc_sim.schedule(study), events=events)

        return play

    def test_it_leaves_the_other_outage_its_row(self, play):
        alone = play("00:00,trip,branch:1,")
        both = play("00:00,trip,branch:1,", "00:00,trip,gen:3,")
        assert both.totals["off_table_h"] == 1
        assert both.flows.loc[[0, 7200]].equals(alone.flows.loc[[0, 7200]])

    def test_it_need_not_be_detected(self, play):
        day = play("00:50,trip,gen:3,", simulation={"detection_delay_s": 900})
        assert day.totals["off_table_h"] == 300 / 3600


def test_a_named_group_uses_its_own_row(tmp_path):
    ppc = case({1: 0, 2: 100}, [unit(1, 200), unit(2, 200, 30)], [line(1, 2, rating=55)] * 3)
    study = study_of(
        tmp_path,
        ppc,
        security={
            "outages": ["branch"],
            "groups": {"tower": ["branch:1", "branch:2"]},
            "redispatch": True,
        },
    )
    plan = agc_sim.schedule(study)
    listed, other = (
        agc_sim.replay(
            study,
            plan,
            events=write_events(tmp_path, "00:10,trip,branch:2,", f"00:30,trip,branch:{n},"),
        )
        for n in (1, 3)
    )
    assert listed.totals[["overload_mwh", "off_table_h"]].tolist() == [0, 0]
    assert other.totals[["overload_mwh", "off_table_h"]].tolist() == pytest.approx([22.5, 0.5])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("03:00,trip,gen:9,", "line 3: 'gen:9' does not exist"),
        ("03:00,repair,gen:1,", "line 3: gen:1 is in service at 03:00; trip it first"),
        ("03:00,trip,gen:2,", "line 3: gen:2 is already out at 03:00"),
        ("24:00,trip,gen:1,", "line 3: 24:00 is past the horizon"),
        ("3h,trip,gen:1,", "line 3: '3h' is no time"),
        ("03:00,tirp,gen:1,", "line 3: 'tirp' is no action; did you mean 'trip'?"),
        ("03:00,wind_error,wind:1,", "line 3: wind_error needs a value in MW"),
        ("03:00,wind_error,gen:1,4", "line 3: 'gen:1' is no site with a wind error"),
        ("03:00,wind_error,wind:1,lots", "line 3"),
        ("03:00,shed,load:8,nan", "line 3, column 'value': is no number"),
        ("03:00,trip,gen:1,5", "line 3: a trip takes no amount"),
        ("03:00,load_step,gen:1,5", "line 3: 'gen:1' is no load"),
    ],
)
def test_a_bad_event_is_refused_with_its_line(demo, tmp_path, row, words):
    with pytest.raises(agc_sim.InputError, match="events.csv: ") as error:
        agc_sim.replay(*demo, events=write_events(tmp_path, "01:00,trip,gen:2,", row))
    assert words in str(error.value)


def test_events_as_a_german_spreadsheet_saves_them(demo, tmp_path):
    (tmp_path / "a.csv").write_text(
        "Time;Action;Element;Value\r\n2:30:00;Trip;Gen:2\r\n;;;\r\n0:00:00;Wind"
        " error;wind:1;-5,5\r\n",
        "utf-16",
    )
    clean = write_events(tmp_path, "00:00,wind_error,wind:1,-5.5", "02:30,trip,gen:2,")
    assert agc_sim.replay(*demo, events=tmp_path / "a.csv").flows.equals(
        agc_sim.replay(*demo, events=clean).flows
    )


def test_mangled_events_give_a_replay_or_an_input_error(demo, tmp_path):
    random, refused = np.random.default_rng(2), 0
    text = write_events(
        tmp_path,
        "00:00,wind_error,wind:1,-5",
        "02:30,trip,gen:2,gen:3",
        "03:00,load_step,load:8,4",
        "05:00:30,repair,gen:2,",
    ).read_text()
    for _ in range(200):
        start, piece = (
            random.integers(len(text)),
            random.choice(["", "9", ":", ",", "\n", "-", "e9", '"', "nan", "²", "\0"]),
        )
        (tmp_path / "a.csv").write_text(text[:start] + piece + text[start + random.integers(3) :])
        try:
            assert np.isfinite(
                agc_sim.replay(*demo, events=tmp_path / "a.csv").flows.to_numpy()
            ).all()
        except agc_sim.InputError:
            refused += 1
    assert 0 < refused < 200


def test_a_schedule_is_judged_by_the_study_that_it_meets(tmp_path):
    ppc = case(
        {1: 0, 2: 100}, [unit(1, 200), unit(2, 200, 50)], [line(1, 2, 0.1, 60, c_rating=110)] * 2
    )
    plan = agc_sim.schedule(study_of(tmp_path, ppc, security={"rating": "C"}))
    study = study_of(
        tmp_path, ppc, outages={"gen": {"rate_per_year": 0}, "line": {"rate_per_year": 3000}}
    )
    result = agc_sim.simulate(study, plan, runs=50)
    assert result.violations["peak_mw"].max() == pytest.approx(40)
    assert agc_sim.assess(study, plan, samples=10).hours["p_violation"].tolist() == [1]
    for units, problem in (
        ({"on": {"gen:1": [0]}}, "commitment"),
        ({"no_agc": ["gen:2"]}, "reserve"),
    ):
        with pytest.raises(agc_sim.InputError, match=f"units: .* {problem} .* in hour 0"):
            agc_sim.simulate(study_of(tmp_path, ppc, units=units), plan)
