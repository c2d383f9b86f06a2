"""The frequency and the ACE as each real-time dispatch takes over from the AGC."""

import pytest

from tests.support.acting import logged, planned, replay
from tests.support.cases import case, line, store, unit, wind

TRIP = "00:12,trip,gen:2,"  # The dispatch of 00:20 is the first to know of each.
LOAD_STEP = "00:12,load_step,load:2,15"
LULL = "00:12,wind_error,wind:1,-15"


def two_areas(folder, security="table", **dynamics):
    """Each area has the reserve for its own disturbances."""
    units = [unit(bus, 120, 10, quadratic=0.1) for bus in (1, 2, 2, 1)]
    ppc = case({1: 60, 2: 120}, units, [line(1, 2, x=1)])
    ppc["bus"][1, 6] = 2
    return planned(
        folder,
        ppc,
        hours=1,
        wind=[wind(2, 40, [20], [-15], [15])],
        wind_model={"chain": "rts-gmlc"},
        schedule={"bounds": "given"},
        security={"outages": ["gen:2"]},
        reserves={"up_price": [3, 3, 1, 3], "down_price": 0.5},
        units={"ramp_mw_per_min": 30},
        dynamics=dynamics,
        dispatch={"security": security},
    )


@pytest.mark.parametrize("event", [TRIP, LOAD_STEP, LULL])
@pytest.mark.parametrize(
    ("security", "dynamics"),
    [
        ("table", {}),
        ("branches", {"feed_forward": False}),
        ("table", {"areas": "grid", "control": "by-area", "feed_forward": False}),
        ("branches", {"areas": "grid", "control": "by-area"}),
    ],
)
def test_the_base_points_take_over_what_the_agc_covered(tmp_path, security, dynamics, event):
    system = two_areas(tmp_path, security, **dynamics)
    day = replay(tmp_path, system, event, dynamics=True, until="00:40")
    reserve_used_mw = day.steps["reserve_used_mw"]
    assert reserve_used_mw[1199] > 14
    assert reserve_used_mw.loc[1800:].max() < 0.1
    assert day.steps["ace_mw"].loc[1199:].abs().max() < 1
    of_areas = day.areas.query("time_s >= 1199")
    assert (of_areas["ace_mw"].abs() < 1).all()
    settled_mw = day.generation.iloc[-1].filter(like="gen").tolist()
    assert settled_mw == pytest.approx(day.base_points.iloc[-1].tolist(), abs=0.1)


@pytest.mark.parametrize("lead_min", [0, 2, 5])
def test_a_store_ramps_to_rest_before_it_is_empty(tmp_path, lead_min):
    """It covers a load step that would otherwise take the dear unit."""
    ppc = case({1: 0, 2: 100}, [unit(1, 100, 10), unit(2, 100, 90)], [line(1, 2)])
    battery = store(2, 20, 20, initial_mwh=7)
    sections = {"storage": [battery], "dispatch": {"lead_min": lead_min}}
    system = planned(tmp_path, ppc, load={"scale": [0.7, 0.7]}, **sections)
    day = replay(tmp_path, system, "00:02,load_step,load:2,50", dynamics=True, until="01:00")
    assert day.generation["storage:1"].max() > 15
    assert day.storage["storage:1"].iloc[-1] < 0.1
    assert day.generation["storage:1"].loc[1200:].diff().min() > -1.5
    assert day.steps["ace_mw"].loc[1200:].abs().max() < 5  # a quarter of its power


def test_a_unit_that_is_started_ramps_in_with_its_first_base_point(tmp_path):
    ppc = case({1: 0, 2: 100}, [unit(1, 125, 10), unit(2, 60, 30, least=20)], [line(1, 2)])
    units = {"on": {"gen:2": [0]}, "start_time_min": 10, "ramp_mw_per_min": [60, 5]}
    requirements = [{"direction": way, "mw": 22} for way in ("up", "down")]
    reserves = {"up_price": 1, "down_price": 1, "requirement": requirements}
    system = planned(tmp_path, ppc, 1, units=units, reserves=reserves, dispatch={"lead_min": 0})
    day = replay(tmp_path, system, "00:02,load_step,load:2,15", dynamics=True, until="00:30")
    ((on_s, _, _),) = logged(day, "on_line")
    assert day.generation.loc[on_s + 150, "gen:2"] == pytest.approx(10, abs=0.5)
    assert day.steps["ace_mw"].loc[on_s:].abs().max() < 0.5
