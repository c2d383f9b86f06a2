"""The rules and prices by which strategies are compared fairly. Each is worked out by hand."""

import re

import numpy as np
import pytest

import agc_sim
from agc_sim import Action
from tests.support.acting import Scripted, at, logged, planned, replay, three_units, two_buses
from tests.support.cases import case, line, store, unit

EACH_MINUTE = {"control_period_s": 60}


def reserves(up_mw, down_mw):
    """The second unit holds the up reserve, and the first the down reserve."""
    requirements = [
        {"units": ["gen:2"], "mw": up_mw},
        {"units": ["gen:1"], "direction": "down", "mw": down_mw},
    ]
    return {"requirement": requirements, "up_price": 1, "down_price": 1}


def test_overgeneration_has_a_price(tmp_path):
    def totals(price):
        system = planned(tmp_path, three_units(), prices={"overgeneration": price})
        return replay(tmp_path, system, "01:30,load_step,load:2,-30").totals

    assert totals(200)["overgeneration_mwh"] == pytest.approx(15)
    assert totals(200)["operating_cost"] - totals(0)["operating_cost"] == pytest.approx(3000)


def spur(folder, **sections):
    """The second unit is behind a line of its own."""
    units = [unit(1, 120, 10), unit(3, 60, 30)]
    grid = case({1: 0, 2: 100, 3: 0}, units, [line(1, 2), line(1, 2), line(2, 3)])
    return planned(folder, grid, **sections)


@pytest.mark.parametrize(
    ("rows", "charges"),
    [
        (["00:10,open,branch:1,", "00:15,open,branch:1,", "00:20,close,branch:1,"], 2),
        (["00:10,close,branch:1,"], 0),
        (["00:10,trip,branch:1,", "00:20,close,branch:1,", "00:30,close,branch:1,"], 2 * 101),
        (["00:10,open,branch:3,", "01:20,close,branch:3,"], 10_002),
        (["00:10,trip,gen:2,", "00:20,open,branch:3,"], 1),
    ],
)
def test_switching_is_charged(tmp_path, rows, charges):
    prices = {"switching": 1, "fault_closing": 100, "unit_trip": 10_000}
    totals = replay(tmp_path, spur(tmp_path, prices=prices), *rows).totals
    free = replay(tmp_path, spur(tmp_path), *rows).totals
    assert totals["charges"] == charges
    assert totals["operating_cost"] == pytest.approx(free["operating_cost"] + charges)
    assert "charges" not in free


def test_summaries_show_the_charges(tmp_path):
    system = spur(tmp_path, prices={"switching": 17})
    opens = Scripted({0: Action(open=["branch:1"])})
    views = (
        agc_sim.replay(*system, strategy=opens),
        agc_sim.simulate(*system, strategy=opens, runs=3),
        agc_sim.compare(*system, strategies=["lookup", opens], runs=3),
    )
    assert all(re.search(r"Charges in that cost .*17", repr(view)) for view in views)


def one_line_too_few(folder, **sections):
    """With one of the two lines out, the other carries 100 MW on a rating of 70."""
    return planned(folder, two_buses(unit(1, 120, 10), unit(2, 60, 30), rating=70), **sections)


@pytest.mark.parametrize(("lockout", "closed_s"), [(False, 900), (True, 660 + 1800)])
def test_a_line_that_is_locked_out_waits_for_the_system(tmp_path, lockout, closed_s):
    protection = {"delay_s": 60, "reclose_after_s": 1800, "lockout": lockout}
    rows = "00:10,trip,branch:1,", "00:15,repair,branch:1,", "00:15,close,branch:2,"
    day = replay(tmp_path, one_line_too_few(tmp_path, protection=protection), *rows, until=2500)
    assert (
        day.events.query("action == 'repair' and element == 'branch:2'")["time_s"].min() == closed_s
    )
    assert len(logged(day, "refused")) == lockout


def test_a_lockout_needs_an_end():
    with pytest.raises(agc_sim.InputError, match=r"protection\.lockout.*add reclose_after_s"):
        agc_sim.load_study("demo", {"protection": {"delay_s": 60, "lockout": True}})


@pytest.mark.parametrize("control", ["joint", "by-area"])
def test_mileage_and_lasting_imbalance_are_charged(tmp_path, control):
    def day(**prices):
        keys = {"prices": prices, "dynamics.control": control, "dynamics.record_s": 1}
        study = agc_sim.load_study("two-area", keys)
        system = study, agc_sim.schedule(study)
        return replay(tmp_path, system, "00:01,load_step,load:1,50", dynamics=True, until=900)

    totals = day(mileage=0.5).totals
    assert totals["mileage_mw"] > 50
    assert totals["charges"] == pytest.approx(0.5 * totals["mileage_mw"])

    lasting = day(lasting_imbalance=700)
    ace_mw = lasting.areas.pivot(index="time_s", columns="area", values="ace_mw")
    mean_mw = ace_mw.ewm(alpha=1 / 300, adjust=False).mean()
    priced_mw = mean_mw.abs().sum(axis=1) if control == "by-area" else mean_mw.sum(axis=1).abs()
    assert lasting.totals["charges"] == pytest.approx(700 * priced_mw.sum() / 3600)
    assert lasting.totals["charges"] > 1


@pytest.mark.parametrize(("action", "charges"), [("open", 3 * 20 * 1.5), ("trip", 0)])
def test_reserve_that_an_action_cuts_off_is_charged(tmp_path, action, charges):
    system = spur(tmp_path, reserves=reserves(20, 5), prices={"unavailable_reserve": 3})
    day = replay(tmp_path, system, f"00:30,{action},branch:3,")
    assert day.totals["charges"] == pytest.approx(charges)


def with_battery(folder, **sections):
    """It holds 10 MW of up reserve, and 15 MWh."""
    battery = store(2, 20, 30, initial_mwh=15, efficiency=1, sustain_h=0.25)
    held = reserves(0, 0) | {"requirement": [{"units": ["storage:1"], "mw": 10}]}
    return planned(folder, three_units(), storage=[battery], reserves=held, **sections)


def test_the_reserve_of_an_empty_store_is_charged(tmp_path):
    system = with_battery(tmp_path, prices={"unavailable_reserve": 3})
    day = replay(tmp_path, system, "00:00,load_step,load:2,10")
    assert logged(day, "empty")[0][0] == 5400
    assert day.totals["charges"] == pytest.approx(3 * 10 * 0.5)


class AsksForEverything(agc_sim.Strategy):
    def act(self, now):
        return Action(correction_mw=(now.range_mw[1] - now.scheduled_mw) * now.connected)


def test_a_request_creates_no_reserve(tmp_path):
    def day(**simulation):
        system = planned(tmp_path, three_units(), reserves=reserves(10, 5), simulation=simulation)
        return replay(tmp_path, system, "01:00,load_step,load:2,40", strategy=AsksForEverything)

    assert day().steps[["deficit_mw", "overgeneration_mw"]].max(axis=None) == 0
    # The orders are 20, 50 and 80 MW, and the AGC can take back only 5 MW.
    surplus_mw = day(order_delay_s=0).steps["overgeneration_mw"]
    assert surplus_mw.loc[[0, 3600]].tolist() == pytest.approx([145, 105])


@pytest.mark.parametrize("dynamics", [False, True])
def test_an_order_and_its_cancellation_arrive_late_and_pay_the_premium(tmp_path, dynamics):
    sections = {"reserves": reserves(10, 10), "prices": {"premium": 7}}
    sections["simulation"] = EACH_MINUTE | {"order_delay_s": 900}
    sections["units"] = {"ramp_mw_per_min": 600}
    strategy = Scripted({600: Action(correction_mw=[-30, 30, 0]), 3000: Action()})
    system = planned(tmp_path, three_units(), **sections)
    day = replay(tmp_path, system, strategy=strategy, dynamics=dynamics)
    output_mw = [at(day.generation, time_s)["gen:2"] for time_s in (590, 1490, 2990, 3890, 7000)]
    assert output_mw == pytest.approx([0, 10, 30, 20, 0], abs=0.01)
    assert logged(day, "order_arrived")[1::2] == [
        [1500, "gen:2", "+20.0 MW"],
        [3900, "gen:2", "lifted"],
    ]
    assert day.totals["charges"] == pytest.approx(7 * 40 * 2400 / 3600)
    assert day.totals["deficit_mwh"] == 0


def test_relieve_orders_once_and_waits(tmp_path):
    system = one_line_too_few(tmp_path, simulation=EACH_MINUTE | {"order_delay_s": 600})
    day = replay(tmp_path, system, "00:30,trip,branch:1,", strategy="relieve")
    assert day.violations[["start_s", "end_s"]].to_numpy().tolist() == [[1800, 2400]]
    assert day.totals["overload_mwh"] == pytest.approx(30 / 6)


def test_an_agent_orders_what_it_adds_beyond_the_reserves(tmp_path):
    policy = agc_sim.Policy(lambda _: np.array([-30 / 120, 30 / 60, 0]))
    simulation = EACH_MINUTE | {"order_delay_s": 600}
    system = planned(tmp_path, three_units(), reserves=reserves(10, 10), simulation=simulation)
    output_mw = replay(tmp_path, system, strategy=policy).generation["gen:2"]
    assert [at(output_mw, 599), at(output_mw, 600)] == pytest.approx([10, 30])


def test_the_operator_pays_the_premium_too(tmp_path):
    sections = {"operator": {"delay_s": 1800}, "simulation": {"order_delay_s": 0}}
    system = planned(tmp_path, three_units(), prices={"premium": 7}, **sections)
    assert replay(tmp_path, system, "01:00,load_step,load:2,40").totals["charges"] == 7 * 40 / 2


def test_a_premium_needs_orders():
    with pytest.raises(agc_sim.InputError, match=r"prices\.premium.*add simulation\.order_delay_s"):
        agc_sim.load_study("demo", {"prices.premium": 5})


@pytest.mark.parametrize("dynamics", [False, True])
def test_shed_load_stays_off_for_the_minimum_time(tmp_path, dynamics):
    asked_mw = {600: 5, 660: 0, 900: 8, 960: 1, 3000: 0}
    strategy = Scripted({time_s: Action(shed_mw={"load:2": mw}) for time_s, mw in asked_mw.items()})
    simulation = EACH_MINUTE | {"min_shed_s": 600}
    system = planned(tmp_path, three_units(), reserves=reserves(10, 10), simulation=simulation)
    day = replay(tmp_path, system, strategy=strategy, dynamics=dynamics)
    shed = [(time_s, detail) for time_s, _, detail in logged(day, "shed")]
    assert shed == [
        *((600, "5.0 MW"), (900, "8.0 MW"), (1200, "3.0 MW"), (1500, "1.0 MW"), (3000, "lifted"))
    ]
    assert day.totals["deficit_mwh"] == pytest.approx((5 * 300 + 8 * 300 + 3 * 300 + 1500) / 3600)


@pytest.mark.parametrize(("reset_s", "trip_s"), [(0, 1500), (60, 1500), (61, 1260)])
@pytest.mark.parametrize(
    "rows",
    [
        ("00:14,repair,branch:1,", "00:15,trip,branch:1,"),
        ("00:14,open,branch:2,", "00:15,close,branch:2,"),
    ],
)
def test_a_relay_keeps_its_time_over_a_short_break(tmp_path, rows, reset_s, trip_s):
    sections = {"protection": {"delay_s": 600}, "simulation": {"reset_s": reset_s}}
    lines = [line(1, 2), line(1, 2, rating=70), line(1, 2, x=10)]
    grid = case({1: 0, 2: 100}, [unit(1, 120)], lines)
    day = replay(tmp_path, planned(tmp_path, grid, **sections), "00:10,trip,branch:1,", *rows)
    assert day.events.query("cause == 'protection'")["time_s"].tolist() == [trip_s]


BREAK = "00:10,load_step,load:2,15", "00:14,load_step,load:2,-15", "00:15,load_step,load:2,15"


@pytest.mark.parametrize("dynamics", [False, True])
@pytest.mark.parametrize(("reset_s", "acts_s"), [(60, 1500), (61, 1260)])
def test_the_operator_keeps_its_time_over_a_short_break(tmp_path, dynamics, reset_s, acts_s):
    sections = {"operator": {"delay_s": 600}, "simulation": {"reset_s": reset_s}}
    day = replay(tmp_path, planned(tmp_path, three_units(), **sections), *BREAK, dynamics=dynamics)
    assert day.steps.query("operator_mw > 0").index[0] == pytest.approx(acts_s, abs=dynamics)


@pytest.mark.parametrize(("reset_s", "sheds_s"), [(60, 1500), (61, 1260)])
def test_emergency_shedding_keeps_its_time_over_a_short_break(tmp_path, reset_s, sheds_s):
    sections = {"dynamics": {"operator_delay_s": 600}, "simulation": {"reset_s": reset_s}}
    day = replay(tmp_path, planned(tmp_path, three_units(), **sections), *BREAK, dynamics=True)
    assert day.steps.query("deficit_mw > 0").index[0] == sheds_s


@pytest.mark.parametrize(("output_mw", "charges"), [(8, 90 * 4), (-8, 0)])
def test_energy_that_a_store_lacks_at_the_end_is_charged(tmp_path, output_mw, charges):
    system = with_battery(tmp_path, prices={"final_energy": 90})
    rows = f"01:30,correction,storage:1,{output_mw}", f"01:30,load_step,load:2,{output_mw}"
    assert replay(tmp_path, system, *rows).totals["charges"] == pytest.approx(charges)
    assert replay(tmp_path, system, *rows, until=7199).totals["charges"] == 0


@pytest.mark.parametrize(
    ("row", "charges"),
    [
        ("01:30,start,gen:3,", 7 + 1.5 * (50 * 4 + 9)),
        ("01:30,open,branch:3,", 300),
        ("01:30,trip,branch:3,", 0),
    ],
)
def test_the_commitment_is_settled_at_the_end(tmp_path, row, charges):
    units = [unit(1, 120, 10), unit(3, 60, 30), unit(2, 80, 50, least=4, fixed=9)]
    grid = case({1: 0, 2: 100, 3: 0}, units, [line(1, 2), line(1, 2), line(2, 3)])
    grid["gencost"][:, 1:3] = [0, 0], [300, 0], [500, 7]
    keys = {"on": {"gen:3": [0, 0]}, "min_up_h": [0, 0, 2]}
    system = planned(tmp_path, grid, units=keys, prices={"final_energy": 0})
    assert replay(tmp_path, system, row).totals["charges"] == pytest.approx(charges)
