"""The table of [measured], as people have it: each form is read alike, and each fault is named."""

import numpy as np
import pandas as pd
import pytest

import agc_sim
from tests.support.cases import store, wind
from tests.support.measured import GRID, at, measured_study, table_of

HEAD = "time,gen:1,gen:2,gen:3\n"
ROWS = "17:00,70.5,60,20\n17:15,90,60,0\n"
DATED = "2024-07-01 17:00,70.5,60,20\n2024-07-01 17:15,90,60,0\n"
OTHER_DAY = DATED.replace("07-01", "07-02").replace("60", "61")
LONG = "".join(
    f"{time},gen:{number},{mw},7\n"
    for time, *outputs in (row.split(",") for row in ROWS.split())
    for number, mw in enumerate(outputs, 1)
)
EXPECTED_MW = [[70.5, 60, 20], [90, 60, 0]]
FORMS = {
    "clock": (HEAD + ROWS, {}),
    "dates": (HEAD + DATED, {}),
    "one of two days": (HEAD + OTHER_DAY + DATED, {"date": "2024-07-01"}),
    "German": ("Zeit;gen:1;gen:2;gen:3\n01.07.2024 17:00;70,5;60;20\n01.07.2024 17:15;90;60;0", {}),
    "UTC": (
        HEAD + "2024-07-01T15:00Z,70.5,60,20\n2024-07-01T15:15Z,90,60,0",
        {"timezone": "Europe/Berlin"},
    ),
    "offsets": (HEAD + DATED.replace(":00,", ":00+02:00,").replace(":15,", ":15+02:00,"), {}),
    "units": ("time,GEN:1 [kW],gen:2 (MWh),gen:3_mw\n17:00,70500,15,20\n17:15,9e4,15,0", {}),
    "a row of units": (HEAD + ",MW,MW,MW\n" + ROWS, {}),
    "ends": ("interval end,gen:1,gen:2,gen:3\n17:15,70.5,60,20\n17:30,90,60,0", {}),
    "seconds": ("time_s,gen:3,gen:2,gen:1\n61200,20,60,70.5\n62100,0,60,90", {}),
    "ignored": (HEAD.replace("\n", ",Hz\n") + ROWS.replace("\n", ",50\n"), {"ignore": "hz"}),
    "long": ("time,unit,MW\n" + LONG.replace(",7\n", "\n"), {}),
    "long, with more": (
        "time,unit,P,Q\n" + LONG + "17:00,pump,1,1\n",
        {"column": "P", "ignore": ["pump"]},
    ),
    "where": (
        HEAD.replace("\n", ",kind\n") + ROWS.replace("\n", ",P\n") + "17:00,1,1,1,Q",
        {"where": {"kind": "P"}},
    ),
}
FAULTS = {
    "column 'gen:4': 'gen:4' does not exist.*measured.ignore": (HEAD.replace("3", "4") + ROWS, {}),
    "column 'load:2': .* is no gen or": (HEAD.replace("gen:3", "load:2") + ROWS, {}),
    "are both gen:2": (HEAD.replace("gen:3", "gen:2 MW") + ROWS, {}),
    "no output for gen:3.*missing_units": ("time,gen:1,gen:2\n17:00,90,60", {}),
    "'gen:2': has no value at 17:15": (HEAD + ROWS.replace("90,60", "90,"), {}),
    "'gen:1': has no value at 17:30": (HEAD + ROWS + "17:45,90,60,0", {}),
    "'gen:3': does not have a row every 15 min": (
        "time,unit,P,Q\n" + LONG[:-16] + "17:30,gen:3,0,0",
        {"column": "P"},
    ),
    "'gen:3' at 17:00: is 200 MW, but gen:3 gives 0 to 80": (HEAD + "17:00,70,60,200", {}),
    "'gen:1' at 17:00: is -70 MW": (HEAD + "17:00,-70,60,20", {}),
    "gives the loads 30.0 MW on average, but the study has 150.0": (HEAD + "17:00,30,0,0", {}),
    "17:30: leaves 0.0 MW for loads": (HEAD + ROWS + "17:30,0,0,0", {}),
    "more days than the study has; set date": (HEAD + DATED + OTHER_DAY, {}),
    "nothing in the study's 24 h from 2024-07-03": (HEAD + DATED, {"date": "2024-07-03"}),
    "has no dates": (HEAD + ROWS, {"date": "2024-07-03"}),
    "has no times": ("gen:1,gen:2,gen:3\n70,60,20", {}),
    "'P'.* 'Q' have numbers; set column": ("time,unit,P,Q\n" + LONG, {}),
    "line 3, column 'gen:1'": (HEAD + ROWS.replace("90", "ninety"), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_outputs(tmp_path, form):
    measured = measured_study(tmp_path, *FORMS[form]).measured
    assert (measured.start_s, measured.interval_s) == (at("17:00"), 900)
    assert measured.unit_mw == pytest.approx(np.array(EXPECTED_MW))


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named(tmp_path, message):
    with pytest.raises(agc_sim.InputError, match=message) as error:
        measured_study(tmp_path, *FAULTS[message])
    assert "outputs.csv" in str(error.value)


def test_a_dataframe_needs_no_load_section():
    times = pd.date_range("2024-07-01 17:00", periods=2, freq="15min", tz="Europe/Berlin")
    frame = pd.DataFrame(EXPECTED_MW, times, ["gen:1", "gen:2", "gen:3"])
    study = agc_sim.load_study({"grid": {"case": GRID}, "measured": {"file": frame}})
    assert (study.hours, study.measured.start_s) == (24, at("17:00"))
    assert study.measured.unit_mw.tolist() == EXPECTED_MW


@pytest.mark.parametrize("step_s", [4, 7, 45])
def test_fine_steps_are_averaged_to_minutes_unless_asked(tmp_path, step_s):
    outputs_mw = np.random.default_rng(step_s).uniform(30, 70, (100, 3))
    table = table_of("17:00:20", step_s, *outputs_mw)
    study = measured_study(tmp_path, table)
    by_second = table.reindex(range(table.index[0], table.index[-1] + step_s), method="ffill")
    means_mw = by_second.groupby(by_second.index // 60).mean()
    assert study.measured.unit_mw == pytest.approx(means_mw.to_numpy())
    assert f"steps of {step_s} s are averaged to 1 min" in " ".join(study.notes)
    exact = measured_study(tmp_path, table, {"interval_s": 1}).measured
    assert exact.unit_mw == pytest.approx(by_second.to_numpy())


def test_each_choice_has_a_note(tmp_path):
    study = measured_study(
        tmp_path,
        "time,gen:1,gen:2,storage:1\n17:00,155,-0.4,10\n17:15,100,5,10\n17:30,150,0.1,10",
        {"missing_units": "off"},
        storage=[store(1, 10, 8, efficiency=1), store(2, 10, 8)],
        wind=[wind(1, 40, [20] * 24), wind(1, 40, [20] * 24, actual_mw=[5] * 24)],
        units={"ramp_mw_per_min": 1},
        schedule={"epsilon": 0.2},
    )
    assert study.measured.unit_mw[:, :3].tolist() == [[155, 0, 0], [100, 5, 0], [150, 0, 0]]
    assert study.measured.site_mw.tolist() == [[20, 5]] * 3
    notes = "\n".join(study.notes)
    for note in (
        "no output for gen:3; each is off",
        "no output for storage:2; each is idle",
        "no output for wind:1; each is at its forecast",
        "no output for wind:2; each is at its actual_mw",
        "'gen:2' at 17:00 (-0.4 MW) is near or below 0, and off; the same goes for 1 more value",
        "'gen:1' at 17:00 (155 MW) is outside its limits, and is kept",
        "by +21.7 MW (+14.4%) on average, and at most by +40.0 MW, at 17:00; that is much",
        "storage:1 is empty before 17:30",
        "passes the ramp limit of gen:1",
        "not used: [schedule]",
    ):
        assert note in notes


def test_a_real_time_dispatch_is_refused_beside_it(tmp_path):
    with pytest.raises(agc_sim.InputError, match=r"dispatch: .*remove \[dispatch\] or"):
        measured_study(tmp_path, HEAD + ROWS, dispatch={"interval_min": 5})


def test_names_of_the_grid_find_its_stores_and_plants():
    names = {"313_STORAGE_1": -20.0, "317_WIND_1": 700.0, "121_nuclear_1": 400.0}
    frame = pd.DataFrame(names, pd.date_range("2020-07-15 03:00", periods=2, freq="5min"))
    overrides = {"measured.file": frame, "measured.missing_units": "off"}
    study = agc_sim.load_study("rts-gmlc", overrides)
    outputs_mw = dict(zip(study.system.unit_names, study.measured.unit_mw[0], strict=True))
    assert (outputs_mw["storage:1"], outputs_mw["gen:74"]) == (-20, 400)
    assert study.measured.site_mw[0, 1] == 700
