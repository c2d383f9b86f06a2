import datetime as dt

import numpy as np
import pandas as pd
import pytest

import agc_sim
from scenarios.study.loading import BUILT_IN
from tests.support.cases import REFERENCE, case, line, study_of, unit, wind

CASE30 = REFERENCE / "case30.toml"


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"schedule.epsilom": 0.1}, "schedule.epsilom: unknown key; did you mean 'epsilon'?"),
        ({"wind.1.capacity": 4}, "wind[1].capacity: unknown key; did you mean 'capacity_mw'?"),
        ({"outage.rate_scale": 4}, "outage: unknown key; did you mean 'outages'?"),
        ({"schedule.epsilon": 1.5}, "schedule.epsilon: is 1.5; give a number between 0 and 1"),
        ({"schedule.epsilon": 0}, "schedule.epsilon: is 0; give a number between 0 and 1"),
        ({"schedule.epsilon": [0.1]}, "schedule.epsilon: has 1 value(s) but load.scale has 2"),
        (
            {"schedule.method": "best"},
            "schedule.method: is 'best'; use 'convex', 'heuristic' or 'rule'",
        ),
        ({"wind.1.bus": 99}, "wind[1].bus: bus 99 is not in case30"),
        ({"wind.1.bus": None}, "wind[1].bus: is missing; add it"),
        (
            {"wind.1.forecast_mw": [1, 2, 3]},
            "wind[1].forecast_mw: has 3 value(s) but load.scale has 2",
        ),
        ({"wind.1.forecast_mw": [1, 50]}, "wind[1].forecast_mw: is 50 MW in hour 1"),
        ({"wind.1.forecast_mw": [1, float("nan")]}, "wind[1].forecast_mw[2]: is nan"),
        ({"wind.1.capacity_mw": "40 MW"}, "write a number, without quotes or unit"),
        (
            {"wind.1.error_low_mw": [20, 0]},
            "wind[1].error_low_mw: is above the high bound in hour 0",
        ),
        ({"wind.1.error_low_mw": None}, 'wind[1].error_low_mw: is needed for bounds = "given"'),
        (
            {"schedule.bounds": "tight"},
            'wind[1].error_low_mw: counts only with schedule.bounds = "given"',
        ),
        (
            {"reserves.up_price": [1, 2]},
            "reserves.up_price: has 2 value(s) but case30 has 6 generator rows",
        ),
        ({"reserves.down_price": -1}, "reserves.down_price: is -1; it must be at least 0"),
        (
            {"grid.case": "case31"},
            "grid.case: 'case31' is no file and no PYPOWER case; did you mean",
        ),
        ({"grid.case": "gone.m"}, "gone.m does not exist"),
        ({"grid.case": "case4gs"}, "units.cost_per_mwh: case4gs gives gen:1 no cost"),
        ({"load.file": "gone.csv"}, "load.scale: give exactly one of scale and file"),
        ({"load": {"file": "gone.csv"}}, "gone.csv"),
        ({"load.scale": [1.0] * 9000}, "load.scale: has 9,000 hours; give 1 to 8,784"),
        ({"wind_model.chain": "german"}, "did you mean 'germany'?"),
        ({"wind.1.series": "north"}, "wind[1].series: 'north' is not in the wind model"),
        ({"outages.gen:9": {"repair_h": 1}}, "outages.gen:9: 'gen:9' does not exist"),
        (
            {"outages.gen:2": {"repair": 1}},
            "outages.gen:2.repair: unknown key; did you mean 'repair_h'?",
        ),
        (
            {"security.outages": ["lod:3"]},
            "security.outages: 'lod:3' is no element such as gen:2; did you mean 'load'?",
        ),
        (
            {"security.redispatch": True, "schedule.vectors": "shared"},
            "security.redispatch: needs method",
        ),
        ({"dynamics.tie_buses": [77]}, "dynamics.tie_buses: bus 77 is not in case30"),
        (
            {"load_error": [{"area": 9, "error_std": 0.1}]},
            "load_error[1].area: 9 has no load; use one of 1, 2, 3",
        ),
        ({"wind.2.bus": 3}, "wind.2.bus: is no key of the study"),
    ],
)
def test_a_fault_is_one_line_with_file_field_and_fix(overrides, words):
    with pytest.raises(agc_sim.InputError) as error:
        agc_sim.load_study(CASE30, overrides)
    assert str(error.value).startswith(f"{CASE30}: ")
    assert words in str(error.value)
    assert "\n" not in str(error.value)


def test_one_branch_is_given_its_own_rating(tmp_path):
    lines = [line(1, 2, rating=100, b_rating=120, c_rating=150), line(1, 2), line(1, 2, rating=80)]
    grid = case({1: 0, 2: 50}, [unit(1, 100)], lines)
    keys = {"rating_scale": 0.5, "rating_mw": {"branch:1": 200, "branch:2": 30}}
    ratings_mw = study_of(tmp_path, grid, grid_keys=keys).grid.branches.ratings_mw
    assert ratings_mw.tolist() == [[200, 240, 300], [30, 30, 30], [40, 40, 40]]
    with pytest.raises(agc_sim.InputError, match="grid.rating_mw.branch:4: is no branch"):
        study_of(tmp_path, grid, grid_keys={"rating_mw": {"branch:4": 1}})


def test_bad_toml_names_its_line(tmp_path):
    (tmp_path / "study.toml").write_text('[grid]\ncase = "case30"\nrating_scale = 1,5\n')
    with pytest.raises(agc_sim.InputError, match=r"study.toml: is not valid TOML: .*line 3"):
        agc_sim.load_study(tmp_path / "study.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    (tmp_path / "study.toml").write_text(
        'title = "Übung"\n' + CASE30.read_text(), encoding, newline="\r\n"
    )
    study = agc_sim.load_study(tmp_path)
    assert study.title == "Übung"
    assert np.array_equal(study.load_mw, agc_sim.load_study(CASE30).load_mw)


def test_profiles_from_files_beside_the_study(tmp_path):
    (tmp_path / "load.csv").write_text("hour;Load [MW]\n0;94,6\n1;189,2\n")
    (tmp_path / "wind.csv").write_text("factor\n0.25\n0.5\n")
    study = study_of(
        tmp_path,
        "case30",
        load={"file": "load.csv"},
        wind=[{"bus": 22, "capacity_mw": 40, "file": "wind.csv"}],
    )
    assert study.load_mw[:, 1].tolist() == pytest.approx([21.7 / 2, 21.7])
    assert study.sites.forecast_mw[:, 0].tolist() == [10, 20]


def test_a_load_file_in_no_stated_unit_is_not_guessed_at(tmp_path):
    (tmp_path / "load.csv").write_text("95\n150\n")
    with pytest.raises(agc_sim.InputError, match='set load.unit to "MW" or "factor"'):
        study_of(tmp_path, "case30", load={"file": "load.csv"})
    assert study_of(tmp_path, "case30", load={"file": "load.csv", "unit": "MW"}).load_mw.sum(
        axis=1
    ) == pytest.approx([95, 150])


def test_a_forecast_that_may_be_per_unit_is_not_guessed_at(tmp_path):
    (tmp_path / "wind.csv").write_text("0.25\n")
    farm = {"bus": 22, "capacity_mw": 40, "file": "wind.csv"}
    with pytest.raises(agc_sim.InputError, match='unit to "MW" or "factor"'):
        study_of(tmp_path, "case30", wind=[farm])
    for unit_name, mw in (("MW", 0.25), ("factor", 10)):
        assert (
            study_of(tmp_path, "case30", wind=[farm | {"unit": unit_name}]).sites.forecast_mw == mw
        )


@pytest.mark.parametrize(("date", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_days_on_which_the_clocks_change_schedule_correctly(tmp_path, date, hours):
    times = pd.date_range(
        pd.Timestamp(date) - pd.Timedelta("1D"), periods=72, freq="h", tz="Europe/Berlin"
    )
    frame = pd.DataFrame(
        {"load_mw": 100.0 + np.arange(72), "forecast_mw": 20.0},
        index=times.tz_localize(None).rename("time"),
    )
    frame.to_csv(tmp_path / "day.csv")
    keys = {"file": "day.csv", "date": date, "timezone": "Europe/Berlin"}
    study = study_of(
        tmp_path,
        "case30",
        load=keys | {"column": "load_mw"},
        wind=[{"bus": 22, "capacity_mw": 40, "column": "forecast_mw"} | keys],
    )
    plan = agc_sim.schedule(study)
    assert plan.dispatch.groupby("hour")["p_mw"].sum().tolist() == pytest.approx(
        104 + np.arange(hours)
    )
    assert agc_sim.replay(study, plan).steps["duration_s"].sum() == 3600 * hours


def test_defaults_that_matter_are_noted(tmp_path, caplog):
    study = study_of(
        tmp_path, "case30", reserves=None, load=None, wind=[wind(22, 40, [10, 10, 10])]
    )
    assert study.hours == 3
    assert "up costs 1 and down 0.5" in study.notes[0]
    assert study.notes[0] in caplog.text


def test_mangled_studies_give_a_study_or_an_input_error(tmp_path):
    random, text = np.random.default_rng(0), BUILT_IN["demo"].read_text()
    text = "\n".join(line.split(" #")[0] for line in text.splitlines() if not line.startswith("#"))
    pieces = [
        "",
        "0",
        "-1",
        "1e308",
        "nan",
        "[]",
        "{}",
        '"x"',
        "true",
        "[[",
        "2024-01-01",
        "99999999999999999999",
        "\n",
        ".",
    ]
    outcomes = set()
    for _ in range(300):
        words = text.split(" ")
        words[random.integers(len(words))] = random.choice(pieces)
        (tmp_path / "study.toml").write_text(" ".join(words))
        try:
            outcomes.add(type(agc_sim.load_study(tmp_path / "study.toml")))
        except agc_sim.InputError as error:
            outcomes.add(type(error))
    assert outcomes == {agc_sim.Study, agc_sim.InputError}


class TestRtsGmlc:
    @pytest.fixture(scope="class")
    @classmethod
    def study(cls):
        return agc_sim.load_study("rts-gmlc", {"grid.date": dt.date(2020, 1, 1)})

    def test_the_first_hour_has_the_figures_of_its_files(self, study):
        assert (len(study.grid.buses), len(study.grid.branches), study.errors.step_s) == (
            73,
            120,
            300,
        )
        areas = np.bincount(study.grid.buses.area, study.load_mw[0])[1:]
        assert areas == pytest.approx([985.0197922, 1102.675901, 1249.636191])
        assert study.sites.forecast_mw[0].tolist() == [142.8, 795.1, 480.8, 713.2]
        assert study.actual_error_mw[1] == pytest.approx(
            np.array([143.9, 787.8, 822.8, 701.6]) - study.sites.forecast_mw[0]
        )
        transfer = dict(zip(study.grid.buses.number, study.grid.buses.transfer_mw, strict=True))
        assert (transfer[113], transfer[316]) == (-100, 100)
        assert study.security.ratings_mw[:, 0].tolist() == [175, 193]

    def test_units_have_their_own_costs_ramps_and_rates(self, study):
        units = study.grid.units
        p_mw = np.where(np.arange(len(units)) == 0, 12.0, 0)
        assert units.cost(p_mw, p_mw > 0).sum() == pytest.approx(
            1477.23196, rel=1e-6
        )  # as in RTS_GMLC.m
        assert (units.ramp_mw_per_min[0], units.inertia_mws[0], units.in_agc[:-1].sum()) == (
            3,
            56,
            72 + 25,  # thermal units but the nuclear one, and utility PV
        )
        rates = {c.elements[0]: i for i, c in enumerate(study.failures.components)}
        first_unit = rates[study.system.find("gen:1")]
        assert (
            study.failures.rates_per_year[first_unit, 0],
            study.failures.repair_h[first_unit],
        ) == (8760 / 450, 50)
        assert study.failures.rates_per_year[rates[0], 0] == 0.24
        assert study.errors.correlation[1, 3] == pytest.approx(0.62, abs=0.02)

    def test_its_own_folder_gives_the_same_day(self, study, data_dir):
        own = agc_sim.load_study(
            "rts-gmlc", {"grid.date": "2020-01-01", "grid.case": str(data_dir / "rts_gmlc")}
        )
        assert np.array_equal(own.load_mw, study.load_mw)
        assert np.array_equal(own.fleet.max_mw, study.fleet.max_mw)

    def test_a_date_outside_the_year(self):
        with pytest.raises(
            agc_sim.InputError,
            match="grid.date: 2021-01-01 is not in the data; use one from 2020-01-01 to 2020-12-31",
        ):
            agc_sim.load_study("rts-gmlc", {"grid.date": "2021-01-01"})
