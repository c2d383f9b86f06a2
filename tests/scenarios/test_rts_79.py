"""The built-in RTS-79 against its published load and its exact risk."""

import numpy as np
import pandas as pd
import pytest

import agc_sim
from scenarios.grid.formats import rts_gmlc


@pytest.fixture(scope="module")
def study():
    return agc_sim.load_study("rts-79")


def test_the_load_is_the_published_one(study, data_dir):
    published = pd.read_csv(data_dir / "rts_79" / "rts79_load_8736h.csv")["load_mw"]
    assert study.load_mw.sum(axis=1) == pytest.approx(published.to_numpy(), abs=1e-4)


def test_convolution_gives_the_published_risk(study):
    failures = study.failures
    assert len(failures.components) == 32
    chance = np.ones(1)  # of each whole number of MW in service
    for component, down in zip(failures.components, failures.chance_down_at_start, strict=True):
        size_mw = round(study.grid.units.max_mw[component.elements[0] - study.system.first_unit])
        chance = np.convolve(chance, [down, *np.zeros(size_mw - 1), 1 - down])
    load_mw = study.load_mw.sum(axis=1).round(6)
    most_short = np.ceil(load_mw).astype(int) - 1
    chance_short = chance.cumsum()[most_short]
    served_mw = (chance * np.arange(len(chance))).cumsum()[most_short]
    assert chance_short.sum() == pytest.approx(9.394, abs=5e-4)
    assert (load_mw * chance_short - served_mw).sum() == pytest.approx(1176, abs=0.5)


def test_only_generation_limits_it(study):
    assert np.isinf(study.security.ratings_mw).all()
    assert len(study.security.contingencies) == 1
    assert not study.fleet.min_mw.any()
    assert study.operator.delay_s == 0


def test_a_copper_plate_keeps_the_rates_that_the_study_gives():
    overrides = {"grid.copper_plate": True, "outages.branch:3.rate_per_year": 5}
    study = agc_sim.load_study("demo", overrides)
    failing = [study.system.names[each.elements[0]] for each in study.failures.components]
    assert [name for name in failing if name.startswith("branch")] == ["branch:3"]


def test_its_branches_fail_as_in_the_first_area_of_rts_gmlc():
    pytest.importorskip("dispatches_data.packages.rts_gmlc")
    study = agc_sim.load_study("rts-79", {"grid.copper_plate": False})
    listed = pd.read_csv(rts_gmlc.packaged_folder() / "SourceData" / "branch.csv")
    listed = listed[listed["To Bus"].lt(200) & listed["From Bus"].lt(200)]
    assert (study.grid.ac.branch[:, :2] + 100 == listed[["From Bus", "To Bus"]]).all(axis=None)
    assert study.security.normal_rating_mw.tolist() == listed["Cont Rating"].tolist()
    assert study.failures.rates_per_year[:38, 0].tolist() == listed["Perm OutRate"].tolist()
    assert study.failures.repair_h[:38].tolist() == listed["Duration"].tolist()


def test_init_writes_a_study_that_checks(cli):
    assert cli("init", "year", "--like", "rts-79")[0] == 0
    status, output, _ = cli("check", "year")
    assert status == 0
    assert "8736 h" in output
