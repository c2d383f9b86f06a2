"""PSS/E files, against flows worked out by hand.

The grid is a triangle of reactances 0.1. Buses 1 and 2 give 60 and 40 MW, and bus 3 takes 100.
"""

import re
from pathlib import Path

import numpy as np
import pytest

import agc_sim
from scenarios.errors import InputError
from scenarios.grid.formats.psse import case as psse
from scenarios.grid.formats.sources import read_grid
from scenarios.grid.network import Network

GRIDS = Path(__file__).parents[1] / "cases" / "grids"
CONTROL = [20 / 3, 160 / 3, 140 / 3]
WITH_DC_LINE = [-10.0167, 20.0167, 30.0333]
TABLE = "1,0.9,2.0,1.1,2.0"
WINDING = "1,0,0,200,220,240,0,0,1.1,0.9,1.1,0.9,33,1,0,0,0"
BREAKER = "1,2,'1','CB',2,0,1"


def text_of(name, *changes):
    """A sample's text, with the first place of each (old, new) pair replaced."""
    text = (GRIDS / "psse" / f"{name}.raw").read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    return text


def added(section, record):
    """The change that puts a record at the end of a section."""
    return f"0 / END OF {section} DATA", f"{record}\n0 / END OF {section} DATA"


def without_comments(text):
    return re.sub(r"(?m)^0 /.*", "0", text)


def with_reactance(x):
    """The flows when the transformer from bus 1 to bus 3 has this reactance."""
    direct = (0.1 * 60 + 0.1 * 100) / (0.2 + x)
    return [60 - direct, direct, 100 - direct]


@pytest.fixture
def read(tmp_path):
    def grid_of(text):
        (tmp_path / "a.raw").write_bytes(text.encode())
        return read_grid(tmp_path / "a.raw")

    return grid_of


def flows(grid):
    """With 60 MW from the first unit, and the rest from the second."""
    injections = grid.buses.transfer_mw - grid.buses.load_mw - grid.buses.shunt_mw
    np.add.at(injections, grid.units.bus, [60, -injections.sum() - 60])
    return Network(grid).flows(injections)


@pytest.mark.parametrize(
    "change",
    [
        str,
        without_comments,
        lambda text: re.sub(r"(?m)^0 /.*", "0 / END OF BUS DATA, BEGIN LOAD DATA", text),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: without_comments(text).replace(",", "  "),
        lambda text: text.replace("'A'", "'0 / A, B'").replace("'T'", "'ST JOHN'S'"),
        lambda text: "@!IC,SBASE,REV\n" + text.replace("\n3,'1'", "\n@! I,'ID\n\n3,'1'"),
        lambda text: text.replace("three buses\n\n", "0 / it's a title\nQ\n") + "left 'over\n",
    ],
    ids=["as it is", "bare", "false comments", "CRLF", "blanks", "names", "headings", "titles"],
)
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("control", CONTROL),
        ("comment_wording", CONTROL),
        ("bare_zero_load", CONTROL),
        ("bare_zero_all", CONTROL),
        ("statcom", CONTROL),
        ("negj", CONTROL),
        ("control_dc", WITH_DC_LINE),
        ("bare_zero_dc", WITH_DC_LINE),
        ("correction", [20, 40, 60]),
        ("open_breaker", [-40, 100, 0]),
    ],
)
def test_flows_do_not_depend_on_how_the_file_is_written(read, name, expected, change):
    assert flows(read(change(text_of(name)))) == pytest.approx(expected, abs=1e-4)


class TestSections:
    def test_version_32(self, read):
        text = text_of("bare_zero_dc", (",33,0,1", ",32,0,1"))
        assert flows(read(text)) == pytest.approx(WITH_DC_LINE, abs=1e-4)

    @pytest.mark.parametrize("settings", ["", "0\n", 'GENERAL, THRSHZ=0.0001\nRATING, 1, "A"\n0\n'])
    @pytest.mark.parametrize("switches", ["", "0\n", "1,3,'2',0.0001" + ",0" * 13 + "\n0\n"])
    def test_version_34_with_and_without_its_new_sections(self, read, settings, switches):
        text = text_of(
            "bare_zero_all",
            (",33,0,1", ",34,0,1"),
            ("1,'A'", f"{settings}1,'A'"),
            ("0,200,220,240,0,0,0,0,1,1,0,1,1\n0\n", f"0,'',200,220,240\n0\n{switches}"),
        )
        assert flows(read(text)) == pytest.approx(CONTROL)

    def test_a_version_35_branch_that_stops_before_its_status(self, read):
        grid = read(text_of("open_breaker", (",0,0,0,0,1,1,0,1,1\n", "\n")))
        assert flows(grid) == pytest.approx([-40, 100, 0])
        assert grid.branches.ratings_mw[0].tolist() == [200, 220, 240]

    def test_q_ends_the_data_anywhere(self, read):
        text = text_of("control").partition("0 / END OF TRANSFORMER")[0]
        assert flows(read(text + "Q\n")) == pytest.approx(CONTROL)
        assert "check that it is whole" in read(text + "0\n").notes[0]

    @pytest.mark.parametrize("lines", [15, 16, 18, 20, 23])
    def test_a_file_that_is_cut_short(self, read, lines):
        with pytest.raises(InputError, match=f"line {lines}: the file ends within the"):
            read("\n".join(text_of("control").split("\n")[:lines]))

    @pytest.mark.parametrize(
        ("change", "words"),
        [
            (("0 / END OF FIXED", "/"), "line 11: is in the fixed shunt data, but it has more"),
            (("0 / END OF BUS", "0\n0 /"), "line 9: is in the fixed shunt data"),
            (("0 / END OF AREA", "/"), "line 26: is in the area data"),
            (("3,'1',1,1,1,100", "3,'1',1,1,1,1OO"), "line 8: is in the load data, but PL is 1OO"),
            (("3,'1',1,1,1,100", "9,'1',1,1,1,100"), "line 8: bus 9 is not in the bus data"),
            (("'B'", "'B"), "line 5: a quote is never closed"),
            (("'1',1,1,1,0,0,2", "'1',1,7,1,0,0,2"), "line 16: CZ is 7"),
            ((",33,0,1", ",30,0,1"), "line 1: version 30 is not read"),
        ],
    )
    def test_a_record_that_does_not_fit_is_refused_by_its_line(self, read, change, words):
        with pytest.raises(InputError, match=words):
            read(text_of("control_dc", change))

    @pytest.mark.parametrize(
        "buses_and_loads",
        [
            "1,3,0,0,0,0,1,1.0,0.0,'NORTH',220.0,1\n2,1,70,0,0,0,1,1.0,0.0,'SOUTH',220.0,1",
            "1,'NORTH',220,3,0,0,1,1,1.0,0\n2,'SOUTH',220,1,0,0,1,1,1.0,0\n0\n2,'1',1,1,1,70,0",
        ],
        ids=["version 23", "version 30"],
    )
    def test_an_old_file_that_states_no_version_is_called_too_old(self, read, buses_and_loads):
        generator = "1,'1',70,0,99,-99,1.0,0,100,0,1,0,0,1,1,100,200,0"
        branch = "1,2,'1',0,0.1,0,200,200,200,0,0,0,0,0,0,1"
        with pytest.raises(InputError, match="line 1: it states no version, .* too old"):
            read(f"0  100.0\n\n\n{buses_and_loads}\n0\n{generator}\n0\n{branch}\n0\n0\n0\n")

    def test_a_newer_file_that_states_no_version_is_read_or_told_its_own_fault(self, read):
        no_version = (",33,0,1", ",,0,1")
        assert flows(read(text_of("control_dc", no_version))) == pytest.approx(
            flows(read(text_of("control_dc")))
        )
        with pytest.raises(InputError, match="line 8: is in the load data, but PL is 1OO"):
            read(text_of("control_dc", no_version, ("3,'1',1,1,1,100", "3,'1',1,1,1,1OO")))

    @pytest.mark.parametrize("section", ["LOAD", "GENERATOR", "BRANCH", "TWO-TERMINAL DC"])
    def test_records_that_the_converter_loses_are_missed(self, read, monkeypatch, section):
        write = psse._for_powerio
        monkeypatch.setattr(
            psse, "_for_powerio", lambda raw: write(raw).replace(f"BEGIN {section}", "BEGIN ZONE")
        )
        with pytest.raises(InputError, match=rf"(?i){section}.* data: has \d record\(s\), but \d"):
            read(text_of("control_dc"))


class TestEquipment:
    @pytest.mark.parametrize(
        ("section", "record", "words"),
        [
            ("MULTI-TERMINAL DC", "'M',1,1,1,{}\n1,2\n1,1\n1,2,'1'", "a multi-terminal DC line"),
            ("FACTS DEVICE", "'F',1,3,{},50", "a series FACTS device"),
            ("INDUCTION MACHINE", "3,'1',{},1,2,1,1,1,1,1,10,0,1,8", "an induction machine"),
        ],
    )
    def test_what_is_not_read_is_refused_only_in_service(self, read, section, record, words):
        def text(status):
            return without_comments(text_of("open_breaker", added(section, record.format(status))))

        assert flows(read(text(0))) == pytest.approx([-40, 100, 0])
        with pytest.raises(InputError, match=rf"a.raw: line \d+: {words}"):
            read(text(1))

    def test_a_gne_device_is_refused(self, read):
        with pytest.raises(InputError, match="a GNE device is not read"):
            read(without_comments(text_of("control", added("GNE", "'G','M',1,3,0,0,0\n1,1,1"))))

    def test_a_lines_shunts_draw_power(self, read):
        grid = read(text_of("control", ("240,0,0,0,0,1", "240,0.02,0,0.03,0,1")))
        assert grid.buses.shunt_mw == pytest.approx([2, 3, 0])

    def test_a_generator_with_no_limits_has_the_default(self, read):
        grid = read(text_of("control", (",40,0,99,-99,1,0,100,0,1,0,0,1,1,100,300,0,1,1", ",40")))
        assert grid.units.max_mw.tolist() == [300, 9999]
        assert "first gen:2, have PSS/E's default limit" in grid.notes[0]

    def test_a_phase_shifter_that_controls_its_flow_gets_a_note(self, read):
        grid = read(text_of("control", ("240,0,0,1.1", "240,3,0,1.1")))
        assert "first in line 18, keep their angle" in grid.notes[0]


class TestImpedanceCorrection:
    @pytest.mark.parametrize(
        ("code", "voltage", "ratio", "factor"),
        [
            (1, "1.05,0", 1.05, 2.5),
            (2, "231,0", 1.05, 2.5),
            (3, "1,231", 1.05, 2.5),
            (1, "1.2,0", 1.2, 3),
        ],
    )
    def test_by_ratio(self, read, code, voltage, ratio, factor):
        text = text_of(
            "correction",
            (TABLE, "1,0.9,1,1.1,3,0,0,0,0"),
            ("1,3,0,'1',1", f"1,3,0,'1',{code}"),
            (f"{WINDING}\n1,0", f"{voltage}{WINDING[3:]}\n{110 if code == 2 else 1},0"),
        )
        assert flows(read(text)) == pytest.approx(with_reactance(0.1 * ratio * factor))

    def test_by_angle(self, read):
        def text(control):
            winding = f"1,0,15,200,220,240,{control},0,30,-30,9,-9,33,1"
            return text_of("correction", (TABLE, "1,-30,3,0,1,30,3"), (WINDING, winding))

        assert read(text(-3)).branches.susceptance_mw == pytest.approx([1000, 500, 1000])
        with pytest.raises(InputError, match="line 18: impedance correction table 1 and COD"):
            read(text(0))

    def test_complex_factors_over_several_lines(self, read):
        """(0.05 + 0.1j)·(2 + 1j) has a reactance of 0.25. A line of a table may begin with 0."""
        points = "".join(f",{angle},9,0" for angle in range(-60, 0, 10))
        text = text_of(
            "open_breaker",
            (BREAKER, "1,2,'1','CB',2,1,1"),
            ("0,0.1,100", "0.05,0.1,100"),
            ("0,0,0,1.1,0.9,1.1,0.9,33,0", "-3,0,0,1.1,0.9,1.1,0.9,33,7"),
            added("IMPEDANCE CORRECTION", f"7{points}\n0,2,1,10,9,0\n0,0,0\n8,0.9,1,0,1.1,1,0"),
        )
        assert flows(read(text)) == pytest.approx(with_reactance(0.25))

    def test_one_winding_of_three(self, read):
        text = (GRIDS / "three_winding.raw").read_text()
        plain = read(text).branches.susceptance_mw
        text = text.replace(
            "1,0,3,150,0,0,0,0,1.1,0.9,1.1,0.9,33,0", "1,0,3,150,0,0,0,0,1,1,1,1,3,1"
        )
        text = text.replace("Q", f"0\n0\n{TABLE}\nQ")
        assert read(text).branches.susceptance_mw == pytest.approx(plain / [1, 1, 1, 2, 1])
        with pytest.raises(InputError, match=r"between buses \(ZCOD = 1\)"):
            read(text.replace("'T',1,1,1", "'T',1,1,1,0,1,0,1,0,1,'',1"))

    def test_a_table_that_is_missing_or_out_of_order(self, read):
        assert "table 1 is not in the file" in read(text_of("correction", (TABLE, ""))).notes[0]
        with pytest.raises(InputError, match="line 28: an impedance correction table needs"):
            read(text_of("correction", (TABLE, "1,1.1,2,0.9,2")))


class TestSubstations:
    def test_an_open_breaker_splits_off_a_bus(self, read):
        grid = read(text_of("open_breaker"))
        assert grid.buses.load_mw.tolist() == [0, 0, 100, 0]
        assert grid.notes == ("open switches split off new buses: bus 3 gives 4",)

    @pytest.mark.parametrize(
        ("changes", "expected"),
        [
            ([(BREAKER, "1,2,'1','CB',2,1,1")], CONTROL),
            ([added("SUBSTATION SWITCHING DEVICE", "2,1,'2','BYPASS',3,1,1")], CONTROL),
            ([("3,1,'L'", "3,2,'L'")], [60, 0, 100]),
            ([(BREAKER, "1,2,'1','CB',2,1,1"), ("'BAY',3,1", "'BAY',3,0")], [-40, 100]),
        ],
        ids=["closed", "bypassed", "load on the other node", "node out of service"],
    )
    def test_flows_follow_the_switches(self, read, changes, expected):
        assert flows(read(text_of("open_breaker", *changes))) == pytest.approx(expected)

    def test_a_line_that_is_open_at_both_ends_is_left_out(self, read):
        def substation(bus, other):
            return (
                f"{bus + 1},'S'\n1,'',{bus},1\n2,'',{bus},1\n0\n{BREAKER}\n0\n{bus},1,'M','1'\n"
                f"{bus},1,'2',3,'1'\n{bus},2,'B',{other},'1 '\n0"
            )

        text = text_of(
            "open_breaker",
            (BREAKER, "1,2,'1','CB',2,1,1"),
            added("SUBSTATION", f"{substation(1, 2)}\n{substation(2, 1)}"),
        )
        assert flows(read(text)) == pytest.approx([60, 40])

    @pytest.mark.parametrize(
        ("changes", "words"),
        [
            ([("3,1,'L','1'\n", "")], "line 9: open switches split bus 3, and no terminal record"),
            ([("3,1,'L'", "3,5,'L'")], "node 5 is not in this substation"),
        ],
    )
    def test_what_is_left_open_to_doubt_is_refused(self, read, changes, words):
        with pytest.raises(InputError, match=words):
            read(text_of("open_breaker", *changes))


@pytest.mark.parametrize("name", ["open_breaker", "correction", "control_dc"])
def test_mangled_files_give_a_grid_or_an_input_error(read, name):
    random = np.random.default_rng(1)
    text = without_comments(text_of(name))
    loaded = 0
    for _ in range(200):
        start = random.integers(len(text))
        piece = random.choice(
            ["", "0", "-", ".5", "NaN", "1e99", "\n", "\n0\n", "'", "/", ",", "Q"]
        )
        try:
            read(text[:start] + piece + text[start + random.integers(4) :])
        except InputError:
            continue
        loaded += 1
    assert 0 < loaded < 200


class TestLinksAndCouplers:
    @pytest.mark.parametrize(
        ("converters", "transfer_mw"),
        [
            ("1,1,1,100\n3,2,1,50", [-50.25, 0, 50]),
            ("1,2,1,-50\n3,1,1,100", [-50, 0, 49.75]),
            ("1,1,1,100,1,100,0.2,0\n3,2,1,50,1,0,0,300", [-50.75, 0, 50]),
            ("1,0,1,100\n3,2,1,50", [0, 0, 0]),
        ],
        ids=["fed", "drawn", "converter losses", "converter off"],
    )
    def test_a_vsc_line_is_a_transfer_less_its_losses(self, read, converters, transfer_mw):
        """500 A flow through 1 ohm."""
        grid = read(text_of("control", added("VSC DC LINE", f"'V',1,1\n{converters}")))
        assert grid.buses.transfer_mw == pytest.approx(transfer_mw)

    def test_a_dispatched_vsc_line_keeps_its_lower_smax(self, tmp_path):
        converters = "1,1,1,100,1,0,0,0,80\n3,2,1,50,1,0,0,0,70"
        path = tmp_path / "vsc.raw"
        path.write_text(text_of("control", added("VSC DC LINE", f"'V',1,1\n{converters}")))
        sections = {"load": {"scale": [1.0]}, "units": {"cost_per_mwh": 10}}
        links = agc_sim.load_study({"grid": {"case": path, "links": "dispatched"}} | sections).links
        assert (links.min_mw.item(), links.max_mw.item()) == (-70, 70)
        assert links.efficiency.item() == pytest.approx(50 / 50.25)

    def test_a_vsc_line_needs_a_converter_of_each_type(self, read):
        with pytest.raises(InputError, match=r"line \d+: one converter .* needs TYPE 1"):
            read(text_of("control", added("VSC DC LINE", "'V',1,1\n1,2,1,-50\n3,2,1,50")))

    @pytest.mark.parametrize(("status", "expected"), [(1, [0, 50, 50]), (0, CONTROL)])
    def test_a_closed_switch_merges_two_buses(self, read, status, expected):
        switch = added("SYSTEM SWITCHING DEVICE", "1,2,'2',0.0001" + ",0" * 12 + f",{status}")
        text = text_of("open_breaker", (BREAKER, "1,2,'1','CB',2,1,1"), switch)
        assert flows(read(text)) == pytest.approx(expected)

    def test_so_does_one_within_a_substation(self, read):
        changes = (BREAKER, "1,2,'1','CB',2,1,1"), ("'BAY',3", "'BAY',2"), ("3,2,'2'", "3,1,'2'")
        assert flows(read(text_of("open_breaker", *changes))) == pytest.approx([30, 30, 0])

    def test_units_are_named_by_bus_and_id(self, read):
        names = read(text_of("control")).names
        assert [names.name_of(id) for id in ("gen:2", "bus:3", "branch:2")] == ["B 1", "C", "T"]
