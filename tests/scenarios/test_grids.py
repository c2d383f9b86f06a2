"""A small case for each quirk of real grid files, with its right value."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import agc_sim
from scenarios.grid.formats.sources import read_grid
from scenarios.grid.network import Network
from tests.support.cases import case, case_text, line, study_of, unit, write_events

GRIDS = Path(__file__).parents[1] / "cases" / "grids"
NO_OUTAGES = {"outages": []}


def triangle(*, units=None, **third):
    """90 MW from bus 1 to bus 3: 60 go the direct way, over the third line."""
    return case(
        {1: 0, 2: 0, 3: 90}, units or [unit(1, 200)], [line(1, 2), line(2, 3), line(1, 3, **third)]
    )


def first_step(folder, ppc, *events, **sections):
    study = study_of(folder, ppc, **{"security": NO_OUTAGES} | sections)
    plan = agc_sim.schedule(study)
    day = agc_sim.replay(study, plan, events=write_events(folder, *events))
    return plan, day.flows.iloc[0].to_dict(), day.generation.iloc[0].to_dict(), day.steps.iloc[0]


@pytest.mark.parametrize(
    ("third", "direct_mw"),
    [
        ({}, 60),
        ({"tap": 2}, 45),
        ({"shift": np.rad2deg(0.03)}, 50),
        ({"x": -0.05}, 120),
    ],
    ids=["rating 0", "tap", "phase shift", "negative reactance"],
)
def test_the_direct_flow_and_that_the_scheduler_sees_the_same(tmp_path, third, direct_mw):
    assert first_step(tmp_path, triangle(**third))[1]["branch:3"] == pytest.approx(direct_mw)
    plan = first_step(tmp_path, triangle(rating=40, **third), schedule={"overload_price": 1})[0]
    assert plan.overloads["overload_mw"].tolist() == pytest.approx([direct_mw - 40])


def test_zero_reactance_merges_buses_only_in_service(tmp_path):
    assert len(study_of(tmp_path, triangle(x=0)).grid.buses) == 2
    assert len(study_of(tmp_path, triangle(x=0, on=0)).grid.branches) == 2


def test_a_twin_line_is_no_bridge_and_a_lone_one_is(tmp_path):
    ppc = case(
        {1: 0, 2: 50, 3: 20}, [unit(1, 200), unit(2, 200, 20)], [line(1, 2), line(1, 2), line(2, 3)]
    )
    _, flows, _, step = first_step(
        tmp_path, ppc, "00:00,trip,branch:1,", "00:00,trip,branch:3,", security={}
    )
    assert flows == pytest.approx({"branch:1": 0, "branch:2": 50, "branch:3": 0})
    assert (step["disconnected_mw"], step["deficit_mw"]) == (20, 0)


def test_isolated_buses_and_islands_are_left_out_with_a_note(tmp_path):
    ppc = case(
        {9: 0, 5: 10, 6: 0, 1: 0, 2: 50, 8: 999},
        [unit(6, 50, 1), unit(1, 200)],
        [line(5, 6), line(1, 2), line(2, 8)],
    )
    ppc["bus"][5, 1] = 4
    plan, flows, output, _ = first_step(tmp_path, ppc)
    assert (flows, output) == ({"branch:2": pytest.approx(50)}, {"gen:2": pytest.approx(50)})
    assert "4 bus(es), first bus 9, are not connected" in plan.study.notes[0]


def test_rows_out_of_service_shift_neither_ids_nor_costs_nor_prices(tmp_path):
    units = [unit(70, 200, 1, on=0), unit(70, 30, 20), unit(70, 200, 30)]
    ppc = case({70: 0, 500: 50}, units, [line(70, 500, on=0), line(70, 500)])
    area = {"area": 1, "error_std": 0, "error_low_mw": [0], "error_high_mw": [4]}
    plan, flows, output, _ = first_step(
        tmp_path,
        ppc,
        load_error=[area],
        schedule={"bounds": "given"},
        reserves={"up_price": [100, 7, 3], "down_price": 0},
    )
    assert output == pytest.approx({"gen:2": 30, "gen:3": 20})
    assert list(flows) == ["branch:2"]
    assert plan.objective == pytest.approx(30 * 20 + 20 * 30 + 4 * 3)


@pytest.mark.parametrize("event", ["00:00,trip,branch:1,", "00:00,trip,gen:1,"])
def test_a_reference_bus_that_is_cut_off_or_loses_its_unit(tmp_path, event):
    ppc = case(
        {1: 0, 2: 0, 3: 40}, [unit(1, 99), unit(2, 99, 20)], [line(1, 2), line(2, 3), line(2, 3)]
    )
    _, flows, output, step = first_step(tmp_path, ppc, event, security={})
    assert output == pytest.approx({"gen:1": 0, "gen:2": 40})
    assert flows == pytest.approx({"branch:1": 0, "branch:2": 20, "branch:3": 20}, abs=1e-9)
    assert step["deficit_mw"] == 0


def test_padded_and_reactive_cost_rows(tmp_path):
    ppc = triangle(
        units=[
            unit(1, 50, cost=[2, 0, 0, 2, 10, 5]),
            unit(1, 100, cost=[1, 0, 0, 3, 0, 0, 20, 300, 100, 1900]),
        ]
    )
    ppc["gencost"] = np.vstack([ppc["gencost"], [[2, 0, 0, 3, 9, 9, 9, 0, 0, 0]] * 2])
    assert first_step(tmp_path, ppc)[0].objective == pytest.approx(505 + 300 + 20 * 20)


def test_slightly_non_convex_costs_take_their_hull_and_others_are_refused(tmp_path):
    plan = first_step(
        tmp_path, triangle(units=[unit(1, 100, cost=[1, 0, 0, 3, 0, 0, 50, 503, 100, 1000])])
    )[0]
    assert plan.objective == pytest.approx(900)
    assert "gen:1: its cost is 0.30% off convex" in plan.study.notes[0]
    with pytest.raises(agc_sim.InputError, match="gen:1: its piecewise cost is 20.0% off convex"):
        study_of(
            tmp_path, triangle(units=[unit(1, 100, cost=[1, 0, 0, 3, 0, 0, 50, 700, 100, 1000])])
        )


def test_a_negative_load_is_scaled_and_never_shed(tmp_path):
    ppc = case({1: 0, 2: -20, 3: 90}, [unit(1, 200)], [line(1, 2), line(2, 3)])
    _, flows, _, step = first_step(tmp_path, ppc, "00:00,trip,gen:1,", load={"scale": [0.5]})
    assert (step["deficit_mw"], flows["branch:2"]) == pytest.approx((35, 10))


def test_a_shunt_is_neither_scaled_nor_lost_with_its_load(tmp_path):
    ppc = triangle(units=[unit(1, 200)])
    ppc["bus"][2, 4] = 6
    assert first_step(tmp_path, ppc, load={"scale": [0.5]})[2] == pytest.approx({"gen:1": 51})
    assert first_step(tmp_path, ppc, "00:00,trip,load:3,", security={"outages": ["load"]})[
        2
    ] == pytest.approx({"gen:1": 6})


def test_negative_pmin_draws_power_when_that_pays(tmp_path):
    plan, _, output, _ = first_step(
        tmp_path, triangle(units=[unit(1, 200, 10), unit(3, 0, 30, least=-25)])
    )
    assert output == pytest.approx({"gen:1": 115, "gen:2": -25})
    assert plan.objective == pytest.approx(1150 - 750)


def test_a_dc_line_carries_its_transfer_less_its_losses(tmp_path):
    ppc = triangle() | {
        "dcline": np.array([[1, 3, 1, 32, 0, 0, 0, 1, 1, 0, 50, 0, 0, 0, 0, 0.4, 0.05]])
    }
    _, flows, output, _ = first_step(tmp_path, ppc)
    assert (output["gen:1"], flows["branch:3"]) == pytest.approx((92, 40))


def test_costs_and_limits_from_the_study(tmp_path):
    ppc = triangle(units=[unit(1, np.inf), unit(1, 99)])
    del ppc["gencost"]
    with pytest.raises(agc_sim.InputError, match="gen:1 has no finite limits"):
        study_of(tmp_path, ppc)
    plan = first_step(tmp_path, ppc, units={"cost_per_mwh": [5, 9], "max_mw": [50, 99]})[0]
    assert plan.objective == pytest.approx(250 + 360)


class TestMatpowerText:
    TEXT = case_text(triangle())

    @pytest.mark.parametrize(
        "change",
        [
            lambda t: t.replace(
                "mpc.bus = [\n", "mpc.bus = [\n%{\n4 1 500 0 0 0 1 1 0 230 1 1.1 0.9;\n%}\n"
            ),
            lambda t: t.replace("\t", ","),
            lambda t: (
                "% Zürich, 50 % d'énergie\n"
                + t
                + "mpc.bus_name = {\n'Genève; 100%';\n'b';\n'c'};\n"
            ),
            lambda t: t.replace("mpc", "grid").replace("\t90.0", " ...\n 9d1"),
            lambda t: t.replace(";\n", "\r\n"),
        ],
        ids=["block comment", "commas", "latin-1", "continuation", "no semicolons"],
    )
    def test_other_ways_of_writing_the_same_case(self, tmp_path, change):
        (tmp_path / "a.m").write_bytes(change(self.TEXT).encode("latin-1"))
        grid = read_grid(tmp_path / "a.m")
        assert grid.buses.load_mw.tolist() == [0, 0, 90]
        assert grid.branches.susceptance_mw.tolist() == [1000] * 3

    @pytest.mark.parametrize(
        ("change", "words"),
        [
            (
                lambda t: t + "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;\n",
                r"line 20: `mpc.bus\(:, 3\) = .*` is code",
            ),
            (lambda t: t + "mpc = scale_load(2, mpc);\n", "line 20: `mpc = scale_load"),
            (lambda t: t + "mpc.bus = mpc.bus * 2;\n", "line 20: bus is computed"),
            (
                lambda t: t.replace("\t90.0", "\t180/2"),
                "line 7: '180/2' in bus is not a plain number",
            ),
            (lambda t: t.replace("\t90.0", ""), "line 7: this row of bus has 12 values"),
            (lambda t: t.replace("2.0\t3.0\t0.0", "2.0\t8.0\t0.0"), "8"),
            (lambda t: t.replace("mpc.branch", "mpc.brunch"), "mpc.branch: is missing"),
        ],
    )
    def test_what_could_be_misread_is_refused(self, tmp_path, change, words):
        (tmp_path / "a.m").write_text(change(self.TEXT))
        with pytest.raises(agc_sim.InputError, match=words):
            read_grid(tmp_path / "a.m")


@pytest.mark.parametrize(
    "name", ["a.m", "three_winding.raw", pytest.param("pandapower.json", marks=pytest.mark.long)]
)
def test_mangled_grids_give_a_study_or_an_input_error(tmp_path, name):
    random, text = (
        np.random.default_rng(1),
        TestMatpowerText.TEXT if name == "a.m" else (GRIDS / name).read_text(),
    )
    refused = 0
    for _ in range(250):
        start = random.integers(len(text))
        piece = random.choice(
            ["", "0", "-", "NaN", "Inf", "1e999", "]", "\n", "'", ";", "9" * 25, ","]
        )
        (tmp_path / name).write_text(text[:start] + piece + text[start + random.integers(4) :])
        try:
            assert study_of(tmp_path, name, units={"cost_per_mwh": 1}).hours == 1
        except agc_sim.InputError:
            refused += 1
    assert 0 < refused < 250


def flows_of(grid, units_mw):
    injections = grid.buses.transfer_mw - grid.buses.load_mw - grid.buses.shunt_mw
    np.add.at(injections, grid.units.bus, units_mw)
    assert injections.sum() == pytest.approx(0, abs=1e-9)
    return Network(grid).flows(injections)


def test_psse_with_a_three_winding_transformer_and_a_load_out_of_service():
    grid = read_grid(GRIDS / "three_winding.raw")
    assert grid.buses.load_mw.tolist() == [0, 37, 40, 10, 0]
    assert not grid.buses.shunt_mw.any()
    # Around the one loop, with y on the first line: the star's legs are 0.15·1.05 and 0.05.
    y = (0.3 * 37 + 0.1575 * 87 + 0.05 * 77 - 100 * np.deg2rad(3)) / (0.1 + 0.3 + 0.1575 + 0.05)
    assert flows_of(grid, [87]) == pytest.approx([y, y - 37, 87 - y, y - 77, -10])


class TestPandapower:
    def test_it_has_pandapowers_own_flows(self):
        """From pandapower 3.5's rundcpp, in which the file's storage draws 3 MW."""
        grid = read_grid(GRIDS / "pandapower.json")
        assert flows_of(grid, [5, 15.6, 2, 3]) == pytest.approx([4.24, 4.24, 6.36])
        assert grid.branches.ratings_mw[0, 0] == pytest.approx(
            np.sqrt(3) * 110 * 0.5 * 2 * 0.8 * 0.5
        )
        assert (grid.units.min_mw[2], grid.units.max_mw[2], grid.units.max_mw[3]) == (2, 2, 9)
        assert any("1 storage unit(s) are not controllable, and draw 3 MW" in n for n in grid.notes)

    def test_an_open_switch_is_not_passed_over(self, tmp_path):
        net = json.loads((GRIDS / "pandapower.json").read_text())
        table = {
            "columns": ["bus", "element", "et", "closed"],
            "index": [0],
            "data": [[0, 0, "l", False]],
        }
        net["_object"]["switch"] = net["_object"]["bus"] | {"_object": json.dumps(table)}
        (tmp_path / "net.json").write_text(json.dumps(net))
        assert read_grid(tmp_path / "net.json").branches.number.tolist() == [2, 3]

    @pytest.mark.parametrize(
        "tap", [{"tap_dependency_table": True}, {"tap2_pos": 5, "tap2_neutral": 0}]
    )
    def test_a_tap_that_is_not_read_is_refused(self, tmp_path, tap):
        net = json.loads((GRIDS / "pandapower.json").read_text())
        row = {
            "hv_bus": 0,
            "lv_bus": 7,
            "sn_mva": 40,
            "vn_hv_kv": 110,
            "vn_lv_kv": 110,
            "vk_percent": 10,
        }
        row |= {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 2, "tap_step_percent": 1.5} | tap
        table = {"columns": list(row), "index": [0], "data": [list(row.values())]}
        net["_object"]["trafo"] = net["_object"]["bus"] | {"_object": json.dumps(table)}
        (tmp_path / "net.json").write_text(json.dumps(net))
        with pytest.raises(agc_sim.InputError, match="net.json: trafo: tabular and second tap"):
            read_grid(tmp_path / "net.json")


class TestPypsa:
    def test_ramps_that_are_not_read_get_a_note(self, tmp_path):
        units = shutil.copytree(GRIDS / "pypsa", tmp_path / "net") / "generators.csv"
        head, *rows = units.read_text().splitlines()
        units.write_text("\n".join([f"{head},ramp_limit_up", *(f"{row},0.1" for row in rows)]))
        assert any("not read: ramp_limit_up" in note for note in read_grid(tmp_path / "net").notes)

    def test_it_has_pypsas_own_flows(self, tmp_path):
        """From PyPSA 1.4's lpf with the static loads, so without the folder's series."""
        static = shutil.ignore_patterns("loads-p_set.csv")
        grid = read_grid(shutil.copytree(GRIDS / "pypsa", tmp_path / "net", ignore=static))
        assert flows_of(grid, [70, 40]) == pytest.approx([15, 55, 50, 25])
        assert grid.branches.ratings_mw[:, 0].tolist() == [100, 84, 90, 200]
        assert any("loads-p_set.csv" in note for note in read_grid(GRIDS / "pypsa").notes)

    def test_a_line_with_no_capacity_is_not_taken_as_unlimited(self, tmp_path):
        lines = shutil.copytree(GRIDS / "pypsa", tmp_path / "net") / "lines.csv"
        lines.write_text(lines.read_text().replace("120.0", "0"))
        with pytest.raises(agc_sim.InputError, match="lines.csv: line 3: has no capacity"):
            read_grid(tmp_path / "net")
