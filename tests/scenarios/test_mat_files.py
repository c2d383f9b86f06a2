"""MATPOWER cases in .mat files and dicts, against the same case as text."""

import numpy as np
import pytest
from pypower.api import case9, savecase
from scipy.io import savemat

import agc_sim
from scenarios.grid.formats import mat
from scenarios.grid.formats.sources import read_grid
from tests.support.cases import case_text, first_step, random_case, study_of

NO_OUTAGES = {"outages": []}
BUS_NAMES = [f"Bus {letter}" for letter in "abcdefghi"]


def with_dc_line():
    return random_case(1) | {"dcline": np.array([[3, 20, 1, 9, *[0] * 11, 0.4, 0.05]])}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("variable", ["mpc", "my_grid", None])
def test_it_has_the_flows_of_the_text(tmp_path, variable, packed):
    ppc = with_dc_line()
    savemat(tmp_path / "a.mat", {variable: ppc} if variable else ppc, do_compression=packed)
    expected = first_step(tmp_path, study_of(tmp_path, ppc, security=NO_OUTAGES))
    assert first_step(tmp_path, study_of(tmp_path, "a.mat", security=NO_OUTAGES)) == expected


def test_pypowers_own_file(tmp_path):
    savecase(str(tmp_path / "a.mat"), case9())
    assert read_grid(tmp_path / "a.mat").buses.load_mw.sum() == 315


def test_a_table_of_one_row(tmp_path):
    ppc = case9()
    savemat(tmp_path / "a.mat", {"mpc": ppc | {key: ppc[key][:1] for key in ("gen", "gencost")}})
    assert read_grid(tmp_path / "a.mat").units.max_mw.tolist() == [250]


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_names_and_fuels_are_read(tmp_path, suffix):
    ppc = case9()
    texts = {"bus_name": BUS_NAMES, "gen_name": ["It's", "B", "C"], "genfuel": ["coal", "wind", ""]}
    cells = {key: np.array(names, dtype=object) for key, names in texts.items()}
    savemat(tmp_path / "a.mat", {"mpc": ppc | cells})
    rows = {key: ";\n".join("'" + n.replace("'", "''") + "'" for n in texts[key]) for key in texts}
    listed = "".join(f"mpc.{key} = {{\n{text}\n}};\n" for key, text in rows.items())
    (tmp_path / "a.m").write_text(case_text(ppc) + listed)
    farms = [{"carrier": "wind"}, {"bus": "Bus e", "capacity_mw": 1, "forecast_mw": [1]}]
    study = study_of(tmp_path, f"a{suffix}", wind=farms)
    assert study.names == {"gen:1": "It's", "gen:3": "C", "wind:1": "B"}
    assert study.grid.buses.number[study.sites.bus].tolist() == [2, 5]


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"x": np.eye(2)}, "baseMVA: is missing"),
        ({"a": case9(), "b": case9()}, r"holds several cases \(a, b\)"),
        ({"mpc": case9() | {"bus": "text"}}, "bus: is no table of numbers"),
        ({"mpc": case9() | {"gen": np.ones((3, 4))}}, "gen: .* at least 10 columns"),
        ({"mpc": case9() | {"gencost": np.ones((2, 7))}}, r"gencost: has 2 row\(s\) for 3"),
        ({"mpc": case9() | {"vsc": np.ones((1, 7))}}, "vsc: is not read here"),
    ],
)
def test_what_is_no_case_is_refused(tmp_path, variables, words):
    savemat(tmp_path / "a.mat", variables)
    with pytest.raises(agc_sim.InputError, match=f"a.mat: {words}"):
        read_grid(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "is damaged"), (b"mpc.bus = [];" * 20, "is damaged"), (b"MATLAB 7.3 MAT", "'-v7'")],
)
def test_other_bytes_are_refused(tmp_path, content, words):
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(agc_sim.InputError, match=words):
        read_grid(tmp_path / "a.mat")


def test_a_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(mat, "MAX_FILE_BYTES", 10**6)
    savemat(tmp_path / "a.mat", {"mpc": case9(), "x": np.zeros(10**6)}, do_compression=True)
    assert (tmp_path / "a.mat").stat().st_size < 10**5
    with pytest.raises(agc_sim.InputError, match="unpacks to more than 1 MB"):
        read_grid(tmp_path / "a.mat")


def test_a_pickle_is_not_opened(tmp_path):
    (tmp_path / "net.p").write_bytes(b"")
    with pytest.raises(agc_sim.InputError, match="can run code .* to_json"):
        read_grid(tmp_path / "net.p")
