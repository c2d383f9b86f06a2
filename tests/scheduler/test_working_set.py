"""A program that sets rows aside, and a lean model, give what the whole program gives."""

import numpy as np
import pytest
from scipy.optimize import linprog

import agc_sim
from scheduler.errors import NoSolution
from scheduler.formulation import model
from scheduler.lp.working_set import WorkingSetProgram
from scheduler.time_limit import Deadline
from tests.support import oracle
from tests.support.cases import random_case, random_sections, study_of

NO_END = Deadline(None)


@pytest.fixture
def solved():
    random = np.random.default_rng(0)
    matrix = random.uniform(-1, 1, (200, 12))
    costs = random.uniform(-1, 1, 12)
    program = WorkingSetProgram()
    program.treat_as_large()
    x = program.add_columns(np.full(12, 10.0), -10.0)
    rows = program.add_rows(matrix @ x <= 1)
    program.add_cost(x @ costs)
    program.solve(NO_END)
    program.set_aside_slack_rows()
    return program, x, rows, matrix, costs


def test_rows_come_back_when_they_are_violated(solved):
    program, x, rows, matrix, costs = solved
    assert program._highs.getNumRow() == 12
    program.add_cost(x @ (-2 * costs))
    program.solve(NO_END)
    whole = linprog(-costs, matrix, np.ones(200), bounds=(-10, 10))
    assert program.value(x) == pytest.approx(whole.x)
    assert rows.dual == pytest.approx(whole.ineqlin.marginals, abs=1e-9)
    assert program.coefficients(rows.rows).toarray() == pytest.approx(matrix)


def test_a_solve_that_fails_leaves_the_last_solution(solved):
    program, x, rows, *_ = solved
    values = program.value(x)
    duals = rows.dual
    program.set_bounds(x[:1], -5.0, -5.0)
    assert not program.solve_if_below(np.inf, NO_END)
    with pytest.raises(NoSolution):
        program.solve(NO_END)
    assert program.value(x).tolist() == values.tolist()
    assert rows.dual.tolist() == duals.tolist()


VARIANTS = {
    "plain": {},
    "no reserves": {"wind": [], "total_error": None, "security": {"outages": ["branch"]}},
    "storage": {"storage": [{"bus": 3, "power_mw": 10, "energy_mwh": 20}]},
    "ramps": {"units": {"ramp_mw_per_min": 1.0}},
    "commitment": {"schedule": {"commitment": "optimised", "gap": 0}},
    "rule": {"schedule": {"method": "rule", "rule": "largest-unit"}},
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_lean_model_costs_the_same(tmp_path, monkeypatch, seed, variant):
    ppc = random_case(seed)
    sections = random_sections(seed, sites=2, hours=3)
    changes = VARIANTS[variant]
    settings = sections["schedule"] | changes.get("schedule", {})
    sections = {key: own for key, own in (sections | changes).items() if own is not None}
    sections["schedule"] = settings
    study = study_of(tmp_path, ppc, **sections)
    whole = agc_sim.schedule(study)
    monkeypatch.setattr(model, "_FEW_UNIT_PERIODS", 0)
    lean = agc_sim.schedule(study)
    assert lean.objective == pytest.approx(whole.objective, rel=1e-7)
    if variant == "plain":
        oracle.assert_secure(ppc, sections, lean)
        assert lean.prices["price"].tolist() == pytest.approx(whole.prices["price"], abs=1e-2)
