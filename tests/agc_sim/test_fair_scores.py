"""No strategy can make lost load or lost wind vanish from its score."""

import numpy as np
import pytest

import agc_sim
from tests.support.cases import (
    case,
    line,
    random_case,
    random_sections,
    study_of,
    unit,
    wind,
    write_events,
)
from tests.support.oracle import energised, loads, number

# The loads at buses 2 and 3, and the farm at bus 4, each hang on one line.
STAR = case({1: 50, 2: 30, 3: 20, 4: 0}, [unit(1, 200)], [line(1, 2), line(1, 3), line(1, 4)])


def opening(*elements):
    class Opens(agc_sim.Strategy):
        def rows(self, now):
            for element in {*elements} - {*now.outages}:
                now.trip(element)
            return now.table()

    return Opens


@pytest.fixture(scope="module")
def star(tmp_path_factory):
    farm = wind(4, 40, [10, 10], [-10, -10], [30, 30])
    study = study_of(
        tmp_path_factory.mktemp("star"),
        STAR,
        load={"scale": [1, 1]},
        wind=[farm],
        schedule={"bounds": "given"},
        security={"outages": ["load", "branch"]},
    )
    return study, agc_sim.schedule(study)


@pytest.mark.parametrize("dynamics", [False, True])
@pytest.mark.parametrize(
    ("element", "deficit_mwh", "curtailment_mwh"),
    [("load:2", 60, 0), ("branch:1", 60, 0), ("wind:1", 0, 26), ("branch:3", 0, 26)],
)
def test_what_a_strategy_opens_counts(
    star, tmp_path, dynamics, element, deficit_mwh, curtailment_mwh
):
    events = write_events(tmp_path, "00:00,wind_error,wind:1,3")
    day = agc_sim.replay(*star, events=events, strategy=opening(element), dynamics=dynamics)
    found = day.totals[["deficit_mwh", "curtailment_mwh", "disconnected_mwh"]]
    assert found.tolist() == pytest.approx([deficit_mwh, curtailment_mwh, 0])
    assert day.steps["load_mw"].to_numpy() == pytest.approx(100)
    assert day.steps["error_mw"].to_numpy() == pytest.approx(0 if curtailment_mwh else 3)


def test_while_an_outage_would_have_cut_it_off_anyway_it_does_not(star, tmp_path):
    rows = ("00:30,trip,load:2,", "01:00,repair,load:2,", "01:30,trip,branch:1,")
    day = agc_sim.replay(*star, events=write_events(tmp_path, *rows), strategy=opening("load:2"))
    assert day.steps["deficit_mw"].tolist() == [30, 0, 30, 0]
    assert day.steps["disconnected_mw"].tolist() == [0, 0, 0, 30]


@pytest.fixture(scope="module")
def two_units_lost(tmp_path_factory):
    study = agc_sim.load_study("congested")
    plan = agc_sim.schedule(study)
    folder = tmp_path_factory.mktemp("congested")
    events = write_events(folder, "02:00,trip,gen:1,", "02:00,trip,gen:2,")
    return lambda **options: agc_sim.replay(study, plan, events=events, **options)


def test_opening_loads_is_no_better_than_letting_them_be_shed(two_units_lost):
    class OpensLoads(agc_sim.Strategy):
        def rows(self, now):
            if len(now.outages) == 2:
                now.trip("load:8")
                now.trip("load:7")
            return now.table()

    def served_mwh(day):
        return day.generation.sum(axis=1) @ day.steps["duration_s"] / 3600

    table = two_units_lost()
    opens = two_units_lost(strategy=OpensLoads)
    more_deficit_mwh = opens.totals["deficit_mwh"] - table.totals["deficit_mwh"]
    assert more_deficit_mwh > 100
    assert more_deficit_mwh == pytest.approx(served_mwh(table) - served_mwh(opens))


class DoesNothing(agc_sim.Strategy):
    replaces_agc = True

    def correction(self, now):
        return np.zeros(len(now.units))


def test_the_operator_sheds_what_the_reserves_lack_under_any_controller(two_units_lost):
    settled = two_units_lost(until="04:00").steps["deficit_mw"]
    table = two_units_lost(until="04:00", dynamics=True)
    idle = two_units_lost(until="04:00", dynamics=True, strategy=DoesNothing)
    assert idle.steps["deficit_mw"].equals(table.steps["deficit_mw"])
    assert idle.steps["deficit_mw"].loc[[10_000, 14_000]].tolist() == pytest.approx(
        settled.loc[[7200, 10_800]].tolist()
    )
    assert settled.loc[7200] > 10


def test_a_controller_cannot_put_the_operator_off_by_pausing(tmp_path):
    class Pauses(DoesNothing):
        def correction(self, now):
            return None if now.time_s % 300 == 0 else super().correction(now)

    study = agc_sim.load_study("congested", {"dynamics.agc": False})
    plan = agc_sim.schedule(study)
    events = write_events(tmp_path, "00:10,trip,gen:1,", "00:10,trip,gen:2,")
    idle, pausing = (
        agc_sim.replay(study, plan, events=events, dynamics=True, until="01:00", strategy=strategy)
        for strategy in (DoesNothing, Pauses)
    )
    assert pausing.totals["deficit_mwh"] == idle.totals["deficit_mwh"] > 1


def test_what_a_controller_imports_shows_in_the_verdict(demo, tmp_path):
    events = write_events(tmp_path, "00:10,trip,gen:2,")
    idle = agc_sim.replay(*demo, events=events, dynamics=True, until="01:00", strategy=DoesNothing)
    imported_mwh = -idle.steps["interchange_mw"].sum() / 3600
    assert idle.totals["ace_energy_mwh"] > imported_mwh > 10
    assert f"imbalance (ACE) came to {idle.totals['ace_energy_mwh']:.1f} MWh" in repr(idle)
    assert "MWh less imbalance (ACE)" in repr(idle.fork("00:30", strategy="lookup"))


class Erratic(agc_sim.Strategy):
    """Asks for random corrections, and now and then opens something."""

    def __init__(self, seed, elements):
        self.random = np.random.default_rng(seed)
        self.elements = elements
        self.opened = {}

    def correction(self, now):
        if self.random.uniform() < 0.08:
            kind = self.random.choice(["branch", "gen", "load", "wind"])
            element = str(self.random.choice([e for e in self.elements if e.startswith(kind)]))
            self.opened.setdefault(element, now.time_s)
            now.trip(element)
        return self.random.normal(0, 20, len(now.units))


def outages_at(script, system, time_s):
    out = set()
    for event in script.events:
        if event.time_s <= time_s:
            out ^= {system.names[event.element]}
    return out


def demand_mw(ppc, out, scale):
    """Of the loads and shunts that these outages leave connected."""
    live = energised(ppc, out)
    shunts = sum(mw for bus, mw in ppc["bus"][:, [0, 4]] if bus in live)
    return sum(max(mw, 0) for mw in loads(ppc, out, scale).values()) + shunts


@pytest.mark.parametrize("seed", range(3))
def test_energy_balances_under_random_strategies(tmp_path, seed):
    ppc = random_case(seed)
    ppc["bus"][:, 2] = np.abs(ppc["bus"][:, 2])
    sections = random_sections(seed, sites=2, hours=3)
    sections["schedule"]["overload_price"] = 30
    often = {"rate_per_year": 600, "repair_h": 1}
    outages = dict.fromkeys(("gen", "branch", "load", "wind"), often)
    outages["branch:13"] = {"rate_per_year": 3000}  # the spur to the load at bus 40
    study = study_of(tmp_path, ppc, outages=outages, wind_model={"chain": "rts-gmlc"}, **sections)
    plan = agc_sim.schedule(study)
    dispatch = plan.dispatch.set_index(["hour", "unit"])
    most_mw = dispatch["p_mw"] + dispatch["reserve_up_mw"]
    met = set()
    for run in range(8):
        strategy = Erratic([seed, run], study.system.names)
        day = agc_sim.replay(study, plan, seed=seed, run=run, strategy=strategy)
        script = day._data.recipe.script
        for time_s, step in day.steps.iterrows():
            hour = time_s // 3600
            scale = sections["load"]["scale"][hour]
            out = outages_at(script, study.system, time_s)
            opened = {name for name, at_s in strategy.opened.items() if at_s <= time_s}
            live = energised(ppc, out)
            if not energised(ppc, out | opened) <= live:
                continue  # The openings have made another island the one that stays energised.

            demanded_mw = demand_mw(ppc, [], scale)
            served_mw = day.generation.loc[time_s].sum()
            tripped_mw = sum(
                mw * scale
                for bus, mw in ppc["bus"][:, [0, 2]]
                if bus in live and f"load:{bus:.0f}" in out
            )
            accounted_mw = served_mw + step["deficit_mw"] + step["disconnected_mw"] + tripped_mw
            assert accounted_mw == pytest.approx(demanded_mw, abs=2e-4)

            units_mw = sum(
                mw
                for name, mw in most_mw[hour].items()
                if name not in out and ppc["gen"][number(name) - 1, 0] in live
            )
            wind_mw = sum(
                farm["forecast_mw"][hour] + script.errors_mw[time_s // 300, site]
                for site, farm in enumerate(sections["wind"])
                if f"wind:{site + 1}" not in out and farm["bus"] in live
            )
            assert step["deficit_mw"] >= demand_mw(ppc, out, scale) - units_mw - wind_mw - 2e-4
            wind_used_mw = day.generation.loc[time_s, ["wind:1", "wind:2"]].sum()
            assert wind_used_mw + step["curtailment_mw"] == pytest.approx(wind_mw)

            met |= {name.partition(":")[0] for name in opened - out}
            met |= {name for name in ("deficit_mw", "disconnected_mw") if step[name] > 0}
    assert met == {"branch", "gen", "load", "wind", "deficit_mw", "disconnected_mw"}
