"""Replays of measured load and solar output, and which sites a run knows to be measured."""

import pytest

import agc_sim
from tests.support.acting import Scripted, at, planned, replay, three_units, two_buses
from tests.support.cases import unit

FARM = {"bus": 2, "capacity_mw": 20, "forecast_mw": [10, 10]}
FARMS = [FARM, FARM | {"actual_mw": [8, 13]}]


def two_farms(folder, **sections):
    """Only the second has a measured output."""
    return planned(folder, three_units(), wind=FARMS, wind_model={"error_scale": 0}, **sections)


def measured_sites(day):
    return day._data.recipe.script.measured_sites


def test_the_measured_sites_survive_a_fork_an_export_and_a_saved_replay(tmp_path):
    system = two_farms(tmp_path, dispatch={"security": "none"})
    day = agc_sim.replay(*system, actual=True)
    day.export_events(tmp_path / "exported.csv")
    day.save(tmp_path / "saved")
    again = [
        day.fork("01:00", add=["01:10,load_step,load:2,1"]).fork,
        agc_sim.replay(*system, events=tmp_path / "exported.csv"),
        agc_sim.load_result(tmp_path / "saved").fork("01:00").fork,
    ]
    assert [measured_sites(each) for each in (day, *again)] == [(1,)] * 4
    assert "00:00,measured_site,wind:2,\n" in (tmp_path / "exported.csv").read_text()
    with pytest.raises(agc_sim.InputError, match="holds for a whole run"):
        day.fork("00:00", add=["00:00,measured_site,wind:1"])


def test_only_a_study_with_a_dispatch_exports_its_measured_sites(tmp_path):
    agc_sim.replay(*two_farms(tmp_path), actual=True).export_events(tmp_path / "exported.csv")
    assert "measured" not in (tmp_path / "exported.csv").read_text()


def test_no_site_is_measured_in_a_random_or_a_scripted_run(tmp_path):
    system = two_farms(tmp_path)
    assert measured_sites(agc_sim.replay(*system, run=0)) == ()
    assert measured_sites(replay(tmp_path, system, "00:10,wind_error,wind:2,3")) == ()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("00:05,measured_site,wind:1,", "is for the whole run"),
        ("00:00,measured_site,wind:1,5", "is for the whole run"),
        ("00:00,measured_site,gen:1,", "is no site with a forecast error"),
    ],
)
def test_a_wrong_row_on_a_measured_site_is_refused(tmp_path, row, message):
    with pytest.raises(agc_sim.InputError, match=message):
        replay(tmp_path, two_farms(tmp_path), row)


def sunny(folder, **more):
    """60 MW of load, a unit that cannot go below 20 MW, and two plants of 40 MW."""
    plant = {"bus": 2, "capacity_mw": 40, "forecast_mw": [20, 20], "actual_mw": [10, 30]}
    sections = {"solar": [plant, plant | {"curtailable": False}]} | more
    return planned(folder, two_buses(unit(1, 100, least=20), load=60), **sections)


def test_a_replay_has_the_measured_load(tmp_path):
    """It may be above the forecast's peak. The operator covers it."""
    load_error = [{"area": 1, "actual_mw": [110, 85]}]
    system = planned(tmp_path, three_units(), load_error=load_error, operator={"delay_s": 0})
    day = agc_sim.replay(*system, actual=True)
    assert [at(day.steps, t)["load_mw"] for t in (0, 3600)] == pytest.approx([110, 85])
    assert [at(day.generation, t).sum() for t in (0, 3600)] == pytest.approx([110, 85])
    assert measured_sites(day) == (0,)
    assert agc_sim.replay(*system, run=0).steps["error_mw"].abs().max() == 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"actual_mw": [90, 250]}, r"actual_mw: is 250 MW in hour 1; .* twice its forecast of 100"),
        ({"actual_mw": [90, 90, 90]}, r"actual_mw: has 3 values"),
        ({}, "give exactly one of error_std and chain"),
    ],
)
def test_a_wrong_measured_load_is_refused(tmp_path, table, message):
    with pytest.raises(agc_sim.InputError, match=message):
        planned(tmp_path, three_units(), load_error=[{"area": 1} | table])


@pytest.mark.parametrize(
    ("sections", "strategy"),
    [({}, "lookup"), ({"operator": {"delay_s": 0}}, "lookup"), ({}, "relieve")],
)
def test_a_surplus_spares_a_plant_that_is_not_curtailable(tmp_path, sections, strategy):
    day = agc_sim.replay(*sunny(tmp_path, **sections), actual=True, strategy=strategy)
    assert at(day.generation, 3600)[["solar:1", "solar:2"]].tolist() == pytest.approx([10, 30])


def test_relief_of_an_overload_spares_a_plant_that_is_not_curtailable(tmp_path):
    plant = {"bus": 1, "capacity_mw": 40, "forecast_mw": [30, 30], "error_std": 0}
    ppc = two_buses(unit(2, 100), rating=40)
    for order in (1, -1):
        solar = [plant, plant | {"curtailable": False}][::order]
        system = planned(tmp_path, ppc, solar=solar)
        day = replay(tmp_path, system, "00:10,trip,branch:1,", strategy="relieve")
        output_mw = at(day.generation, 7199)[["solar:1", "solar:2"]].tolist()
        assert output_mw[::order] == pytest.approx([10, 30], abs=0.01)


@pytest.mark.parametrize("order", [1, -1])
def test_a_schedule_spares_a_plant_that_is_not_curtailable(tmp_path, order):
    plant = {"bus": 2, "capacity_mw": 40, "forecast_mw": [30, 30], "error_std": 0}
    solar = [plant, plant | {"curtailable": False}][::order]
    _, plan = sunny(tmp_path, solar=solar, schedule={"curtailment_price": 5})
    assert plan.caps["cap_mw"][:2].tolist()[::order] == pytest.approx([10, 40], abs=0.01)


def test_a_cap_on_a_plant_that_is_not_curtailable_is_refused(tmp_path):
    system = sunny(tmp_path)
    with pytest.raises(agc_sim.InputError, match="'solar:2' is not curtailable"):
        replay(tmp_path, system, "00:10,cap,solar:2,5")
    with pytest.raises(agc_sim.InputError, match="'solar:2' is not curtailable"):
        agc_sim.replay(*system, strategy=Scripted({0: agc_sim.Action(cap_mw={"solar:2": 5})}))
